"""The weather that larvae and adults meet."""

import jax.numpy as jnp

from vectri_jax.model.state import DAYS_PER_YEAR, Cells, ParametersLike

MAX_RAIN = 200  # mm/day


def air_temperature(forcing: Cells, elapsed_days: Cells, p: ParametersLike) -> Cells:
    """The forcing's temperature (degC) with the scenario's offset and trend."""
    return forcing + p.temperature_offset + p.temperature_trend * (elapsed_days / DAYS_PER_YEAR)


def rainfall(forcing: Cells, p: ParametersLike) -> Cells:
    """The forcing's rain (mm/day) times the scenario's factor, from 0 to 200."""
    rain = p.rain_factor * forcing
    # jnp.clip would halve the gradient on every dry day, as it does at any tie.
    return jnp.where(rain < 0, 0, jnp.minimum(rain, MAX_RAIN))


def water_temperature(air: Cells, p: ParametersLike) -> Cells:
    """Shallow ponds are a fixed amount warmer than the air. Tompkins & Ermert 2013."""
    return air + p.water_temperature_offset


def resting_temperature(air: Cells, p: ParametersLike) -> Cells:
    """What adults feel (degC), between the open air and a house's milder climate. VECTRI v1.4."""
    return (1 - p.indoor_fraction) * air + p.indoor_fraction * (10.33 + 0.58 * air)
