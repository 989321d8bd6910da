"""RTS,S, given to children as they reach an age. Its antibodies wane as in White et al. 2015, at their medians."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vectri_jax.model.bins import total
from vectri_jax.model.day import process
from vectri_jax.model.declaring import OURS, SHARE, lognormal, normal, number, uniform
from vectri_jax.model.hosts.ages import Ages
from vectri_jax.model.hosts.groups import ByBand, band_starts, younger
from vectri_jax.model.interventions.base import Intervention
from vectri_jax.model.state import DAYS_PER_YEAR, Field, Memory, ParametersLike

_WHITE = "White et al. 2015"
_PRIMARY, _BOOSTER = (584, 0.915), (261, 0.738)  # the peak titre in EU/mL, and the share of it that is short-lived
_SHORT_HALF_LIFE = 42.3  # days
_HALF_TITRE, _SHAPE = 99.4, 0.74  # of the curve from titre to efficacy
_POINTS = 3  # at which a band's efficacy is averaged


def efficacy(days: Array, dose: tuple[float, float], p: ParametersLike) -> Array:
    """The share of infections that a dose prevents, so many days after it."""
    (peak, short_lived), halvings = dose, -math.log(2) * days
    short, long = (jnp.exp(jnp.maximum(halvings / each, -30)) for each in (_SHORT_HALF_LIFE, p.vaccine_half_life))
    power = jnp.exp(_SHAPE * jnp.log(peak / _HALF_TITRE * (short_lived * short + (1 - short_lived) * long)))
    return p.vaccine_efficacy * power / (1 + power)


class Vaccine(Intervention, Ages):
    DRIVERS = ("vaccine",)
    LABEL, OTHER_NAMES = "vaccination", "vaccination rtss"
    FIELDS: ClassVar = {"vaccinated": Field()}
    # fmt: off
    PARAMETERS: ClassVar = {
        "vaccine_efficacy": number(0.93, "1", SHARE, normal(0.04), _WHITE, "",
            "Share of infections that the highest titre would prevent"),
        "vaccine_half_life": number(547, "d", (10, 36_500), lognormal(0.2), _WHITE, "",
            "Half-life of the vaccine's long-lived antibodies"),
        "vaccine_age": number(0.75, "yr", (0.1, 15), uniform(0.1), OURS, "",
            "Age at the third dose, from which it protects"),
        "booster_delay": number(1.5, "yr", (0.1, 10), uniform(0.25), _WHITE, "",
            "Time from the third dose to the fourth"),
        "booster_share": number(0.8, "1", SHARE, uniform(0.2), OURS, "",
            "Share of the vaccinated who get the fourth dose"),
    }
    # fmt: on
    UNCERTAIN = ("vaccine_efficacy", "vaccine_half_life")

    @classmethod
    def fields(cls, p: ParametersLike) -> dict[str, Field]:
        return super().fields(p) | {"vaccinated": Field({"age": band_starts(p)})}

    @process
    def memory(self) -> Memory:
        """The share of each band that is vaccinated, among those of it who are old enough."""
        groups, held = self.groups, self.state.memory["vaccinated"][:, None]
        starts, coverage = groups.along(0, groups.starts), self.drivers.get("vaccine", 0)
        arriving = jnp.where(starts <= self.p.vaccine_age * DAYS_PER_YEAR, coverage, younger(held))
        renewal = groups.renewal / jnp.maximum(groups.within(self.p.vaccine_age, math.inf), groups.renewal)
        return super().memory | {"vaccinated": (held + renewal * (arriving - held))[:, 0]}

    @process
    def unprotected(self) -> ByBand:
        p, groups = self.p, self.groups
        starts, ends = (groups.along(0, each) for each in (groups.starts, groups.ends))
        points = groups.along(1, (np.arange(_POINTS) + 0.5) / _POINTS)

        def mean(dose: tuple[float, float], given: Array, since: Array) -> Array:
            """Over a band, of the efficacy of a dose at the age `given`, counted from the age `since`."""
            first = jnp.maximum(starts, since * DAYS_PER_YEAR)
            span = jnp.maximum(ends - first, 0)
            each = efficacy(first + points * span - given * DAYS_PER_YEAR, dose, p)
            return total(jnp.moveaxis(each, 1, 0))[:, None] * span / (_POINTS * (ends - starts))

        third, fourth = p.vaccine_age, p.vaccine_age + p.booster_delay
        boost = mean(_BOOSTER, fourth, fourth) - mean(_PRIMARY, third, fourth)
        protection = mean(_PRIMARY, third, third) + p.booster_share * boost
        return super().unprotected * (1 - self.state.memory["vaccinated"][:, None] * protection)
