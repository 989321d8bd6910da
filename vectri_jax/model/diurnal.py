"""The day's cycle of temperature: a sine about the mean, with the range that the driver `temperature_range` gives."""

import jax.numpy as jnp

from vectri_jax.model.bins import numbered, total
from vectri_jax.model.day import Day, Moments, process
from vectri_jax.model.state import Cells

RANGE = "temperature_range"
_MOMENTS = 6  # two hours apart while it warms; the same temperatures return as it cools


class Diurnal(Day):
    DRIVERS = (RANGE,)

    @process
    def air_temperature(self) -> Moments:
        """The day's temperatures (degC), each of which lasts equally long."""
        mean = super().air_temperature
        swing = jnp.cos((numbered(_MOMENTS, mean) + 0.5) * (jnp.pi / _MOMENTS)) / 2
        return mean + swing * self.drivers[RANGE]

    def daily(self, rate: Moments) -> Cells:
        """Cold hours stop a development, and do not undo it."""
        return total(jnp.maximum(rate, 0)) / _MOMENTS
