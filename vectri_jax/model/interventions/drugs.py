"""Treatment of cases, mass drug administration and chemoprevention. Each cures, and then protects for a time.

The protected are a part of the susceptible, and the memory holds them as shares of all people.
"""

import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from vectri_jax.model.day import process
from vectri_jax.model.declaring import IMPERIAL, OURS, SHARE, lognormal, normal, number
from vectri_jax.model.hosts import vectri as hosts
from vectri_jax.model.interventions.base import Intervention
from vectri_jax.model.state import Cells, Field, Memory, People

_TINY = 1e-9


class _Dosed(NamedTuple):
    people: People
    protected: Memory  # by field
    gap: Cells | float  # prevalence, less that among those eligible for chemoprevention


def _cured(people: People, share: Cells) -> People:
    """With this share of the carriers cleared. The immune are carriers too, and lose their immunity."""
    left = 1 - share
    return People(share + left * people.susceptible, *(left * carriers for carriers in people[1:]))


class _Drug(Intervention):
    @process
    def dosed(self) -> _Dosed:
        """After the day's drugs, and before its bites."""
        held = self.state.memory
        protected = {name: share for name, share in held.items() if name.endswith("_protection")}
        return _Dosed(self.state.people, protected, held.get("chemoprevention_gap", 0))

    @process
    def bitten_people(self) -> People:
        people, protected, _ = self.dosed
        exposed = jnp.maximum(people.susceptible - sum(protected.values()), 0)
        return hosts.progress(people._replace(susceptible=exposed), self.inoculation, self.p)

    @process
    def memory(self) -> Memory:
        protected = self.dosed.protected.items()
        return super().memory | {name: share * (1 - 1 / getattr(self.p, f"{name}_days")) for name, share in protected}


class Treatment(_Drug):
    DRIVERS = ("treatment",)
    LABEL, USUAL_COVERAGE = "treatment", 0.5
    FIELDS: ClassVar = {"treatment_protection": Field()}
    # fmt: off
    PARAMETERS: ClassVar = {
        "drug_efficacy": number(0.95, "1", SHARE, normal(0.03), IMPERIAL, "",
            "Share of the courses of treatment or mass administration that cure"),
        "treatment_protection_days": number(10.1, "d", (1, 365), lognormal(0.2), IMPERIAL, "",
            "Mean protection after treatment (artemether-lumefantrine)"),
    }
    # fmt: on
    UNCERTAIN = ("drug_efficacy", "treatment_protection_days")

    @process
    def treated(self) -> Cells:
        """The share of cases that are cured."""
        return self.drivers.get("treatment", 0) * self.p.drug_efficacy

    @process
    def dosed(self) -> _Dosed:
        people, protected, gap = super().dosed
        cured = self.treated * people.incubating[-1]
        incubating = jnp.concatenate([people.incubating[:-1], people.incubating[-1:] - cured])
        people = people._replace(susceptible=people.susceptible + cured, incubating=incubating)
        return _Dosed(people, protected | {"treatment_protection": protected["treatment_protection"] + cured}, gap)

    @process
    def R0(self) -> Cells:
        return super().R0 * (1 - self.treated)


class MassAdministration(_Drug):
    DRIVERS = ("mda",)
    LABEL, BY_CAMPAIGNS = "mass drug administration", True
    FIELDS: ClassVar = {"mda_protection": Field()}
    # fmt: off
    PARAMETERS: ClassVar = {
        "mda_protection_days": number(25.6, "d", (1, 365), lognormal(0.2), IMPERIAL, "",
            "Mean protection after mass administration (dihydroartemisinin-piperaquine)"),
    }
    # fmt: on
    UNCERTAIN = ("drug_efficacy", "mda_protection_days")

    @process
    def dosed(self) -> _Dosed:
        (people, protected, gap), dosed = super().dosed, self.drivers.get("mda", 0) * self.p.drug_efficacy
        protected = {name: (1 - dosed) * share for name, share in protected.items()}
        protected["mda_protection"] += dosed
        return _Dosed(_cured(people, dosed), protected, (1 - dosed) * gap)


class Chemoprevention(_Drug):
    DRIVERS = ("chemoprevention",)
    LABEL, OTHER_NAMES, BY_CAMPAIGNS = "chemoprevention", "smc", True
    USUAL_MONTHS = (7, 8, 9, 10)  # the Sahel's season
    FIELDS: ClassVar = {"chemoprevention_protection": Field(), "chemoprevention_gap": Field(least=-math.inf)}
    # fmt: off
    PARAMETERS: ClassVar = {
        "chemoprevention_protection_days": number(34.7, "d", (1, 365), lognormal(0.2), IMPERIAL, "",
            "Mean protection after chemoprevention (sulfadoxine-pyrimethamine with amodiaquine)"),
        "chemoprevention_efficacy": number(0.9, "1", SHARE, normal(0.05), IMPERIAL, "",
            "Share of the courses of chemoprevention that cure"),
        "chemoprevention_share": number(0.17, "1", (0.001, 1), normal(0.02), OURS, "",
            "Share of people who are eligible for chemoprevention"),
    }
    # fmt: on
    UNCERTAIN = ("chemoprevention_efficacy", "chemoprevention_protection_days")

    @process
    def dosed(self) -> _Dosed:
        """Every round goes to the same part of the people, and so finds fewer carriers than the first did."""
        (people, protected, gap), eligible = super().dosed, self.p.chemoprevention_share
        dosed, carriers = (
            self.drivers.get("chemoprevention", 0) * self.p.chemoprevention_efficacy,
            hosts.prevalence(people),
        )
        among_eligible = jnp.clip(carriers - gap, 0, 1)
        people = _cured(people, dosed * jnp.minimum(eligible * among_eligible / jnp.maximum(carriers, _TINY), 1))
        own = protected["chemoprevention_protection"]
        protected = {name: (1 - dosed * eligible) * share for name, share in protected.items()}
        protected["chemoprevention_protection"] = own + dosed * (eligible - own)
        return _Dosed(people, protected, gap + dosed * among_eligible * (1 - eligible))

    @process
    def memory(self) -> Memory:
        """Recovery and infection close the gap, and the protection of the eligible widens it."""
        p, (people, protected, gap) = self.p, self.dosed
        risk = hosts.infection_risk(people, self.inoculation, p)
        better_protected = protected["chemoprevention_protection"] * (1 / p.chemoprevention_share - 1)
        gap = gap * (1 - 1 / p.clearance_days) * (1 - risk) + risk * better_protected
        return super().memory | {"chemoprevention_gap": gap}
