"""VECTRI's people: infection, incubation, immunity and recovery."""

import jax.numpy as jnp

from vectri_jax.model.bins import total
from vectri_jax.model.state import DAYS_PER_YEAR, Cells, ParametersLike, People

_UNDETECTABLE_DAYS = 8


def prevalence(people: People) -> Cells:
    """Share of people who carry the parasite."""
    return total(people.incubating) + people.infectious + people.immune


def detectable_prevalence(people: People) -> Cells:
    """The share that a blood test would find: from the ninth day after the bite."""
    return total(people.incubating[_UNDETECTABLE_DAYS:]) + people.infectious + people.immune


def infectiousness(people: People, p: ParametersLike) -> Cells:
    """Chance that a meal on a person infects the mosquito. Tompkins & Ermert 2013, eq. 6."""
    exposure = p.risk_ratio / (1 + (p.risk_ratio - 1) * (people.infectious + people.immune))
    return exposure * (p.host_to_vector * people.infectious + p.immune_to_vector * people.immune)


def infection_risk(people: People, eir: Cells, p: ParametersLike) -> Cells:
    """The chance that `eir` bites infect a susceptible person. Tompkins & Ermert 2013, eq. 11, in closed form."""
    bites = eir / (1 + (p.risk_ratio - 1) * prevalence(people))
    return -jnp.expm1(-p.vector_to_host * bites)


def new_infections(people: People, eir: Cells, p: ParametersLike) -> Cells:
    """Share of all people infected today."""
    return people.susceptible * infection_risk(people, eir, p)


def progress(people: People, eir: Cells, p: ParametersLike) -> People:
    """People a day later: infected, incubated, made immune, recovered or replaced."""
    staying = 1 - p.host_turnover / DAYS_PER_YEAR
    incubating = staying * jnp.concatenate([new_infections(people, eir, p)[None], people.incubating[:-1]])
    infectious = people.infectious + people.incubating[-1]
    made_immune = -infectious * jnp.expm1(-p.immunity_per_bite * eir)
    immune = staying * (people.immune + made_immune) * (1 - 1 / p.immunity_loss_days)
    infectious = staying * jnp.maximum(infectious - made_immune, 0) * (1 - 1 / p.clearance_days)
    # Taking the susceptible as the rest keeps the sum at 1 over any number of days.
    susceptible = jnp.maximum(1 - (total(incubating) + infectious + immune), 0)
    return People(susceptible, incubating, infectious, immune)


def import_infections(people: People, p: ParametersLike) -> People:
    """Travellers make up any shortfall below `imported_prevalence`. VECTRI v1.4."""
    shortfall = jnp.clip(p.imported_prevalence - prevalence(people), 0, people.susceptible)
    return people._replace(susceptible=people.susceptible - shortfall, infectious=people.infectious + shortfall)
