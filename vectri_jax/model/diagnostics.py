"""How much transmission the day's mosquitoes and weather could keep up, if they lasted."""

import jax.numpy as jnp

from vectri_jax.model.state import DAYS_PER_YEAR, Cells, ParametersLike

SEASON_EIR = 12 / DAYS_PER_YEAR  # a bite a month; Tompkins & Ermert 2013
_SLOWEST = 1e-3  # of sporogony, in a day
_BEST_SURVIVAL = 0.999


def vectorial_capacity(hbr: Cells, infecting_meals: Cells, sporogony: Cells, survival: Cells) -> Cells:
    """Garrett-Jones's m a^2 p^n / -ln p, in which m a is `hbr` and the other a is `infecting_meals` a day."""
    possible = (survival > 0) & (sporogony > _SLOWEST)
    mortality = -jnp.log(jnp.where(possible, jnp.minimum(survival, _BEST_SURVIVAL), 0.5))
    days = 1 / jnp.clip(sporogony, _SLOWEST, 1)
    return jnp.where(possible, hbr * infecting_meals * jnp.exp(-mortality * days) / mortality, 0)


def reproduction_number(capacity: Cells, p: ParametersLike) -> Cells:
    """Infections that follow from one, among people who have none."""
    infectious_days = 1 / (1 / p.clearance_days + p.host_turnover / DAYS_PER_YEAR)
    return capacity * p.risk_ratio * p.host_to_vector * p.vector_to_host * infectious_days


def season_length(eir: Cells) -> Cells:
    """365 on a day in season and otherwise 0, so that its mean over a year is the number of days in season."""
    return (eir > SEASON_EIR).astype(eir.dtype) * DAYS_PER_YEAR
