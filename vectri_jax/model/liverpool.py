"""Where the Liverpool Malaria Model of 2010 differs from VECTRI. Ermert et al. 2011, Table 1.

It follows the mosquitoes of 100 people. They are held here as densities over the one km2 that these people are given.
"""

from typing import ClassVar

import jax.numpy as jnp

from vectri_jax.model import adults
from vectri_jax.model.bins import total
from vectri_jax.model.day import Day, process
from vectri_jax.model.state import Cells, Field, Memory, ParametersLike

_POPULATION = 100.0  # people/km2
_DENSITIES = ("vector", "larvae", "lbiomass", "emergence", "indoor_resting")  # scaled to a cell's own population
_ONE_MOSQUITO = 1e-6  # per m2
_DRY = 10  # mm in ten days
_TRICKLE_INTERVAL = 4  # days
_TINY = 1e-9


def suitability(ten_days: Cells, p: ParametersLike) -> Cells:
    """How well ten days' rain suits breeding: 0 with none, 1 at `best_rain`, and 0 again from `flooding_rain`."""
    shortfall = 1 - ten_days / p.best_rain
    excess = (ten_days - p.best_rain) / jnp.maximum(p.flooding_rain - p.best_rain, 1)
    distance = jnp.where(shortfall > 0, shortfall, excess)
    return jnp.where(distance < 1, jnp.cos(distance * (jnp.pi / 2)) ** 2, 0)


class Liverpool(Day):
    # Infectious strangers start transmission. They are kept apart so that the outputs do not count them.
    FIELDS: ClassVar = {
        "recent_rain": Field({"days_ago": range(1, 10)}, "mm day-1"),
        "strangers": Field(units="m-2", of_mosquitoes=True),
    }

    def output(self, name: str) -> Cells:
        value = super().output(name)
        return value * (self.weather.population / _POPULATION) if name in _DENSITIES else value

    @process
    def memory(self) -> Memory:
        held = self.state.memory
        strangers = held["strangers"] + self.p.trickle * (_ONE_MOSQUITO / _TRICKLE_INTERVAL)
        recent = jnp.concatenate([self.rain[None], held["recent_rain"][:-1]])
        return super().memory | {"recent_rain": recent, "strangers": self.survival_with_control * strangers}

    @process
    def population(self) -> Cells:
        return jnp.full_like(super().population, _POPULATION)

    @process
    def ten_day_rain(self) -> Cells:
        return self.rain + total(self.state.memory["recent_rain"])

    @process
    def strangers_fed(self) -> Cells:
        return self.state.memory["strangers"] * self.meals

    @process
    def inoculation(self) -> Cells:
        return super().inoculation + self.bites_per_person(self.strangers_fed / jnp.maximum(self.fed_share, _TINY))

    @process
    def infectiousness(self) -> Cells:
        return super().infectiousness * self.p.gametocyte_share

    @process
    def digestion_rate(self) -> Cells:
        warmth = jnp.maximum(self.resting_temperature - self.p.dry_gonotrophic_threshold, 0)
        dry = self.daily(warmth / self.p.dry_gonotrophic_degree_days)
        return jnp.where(self.ten_day_rain < _DRY, dry, super().digestion_rate)

    @process
    def adult_survival(self) -> Cells:
        dry = jnp.maximum(adults.survival(self.resting_temperature, self.p) - self.p.dry_survival_loss, 0)
        return jnp.where(self.ten_day_rain < _DRY, self.daily(dry), super().adult_survival)

    @process
    def laying(self) -> Cells:
        fertile = jnp.minimum(super().laying + self.strangers_fed, self.p.laying_cap * _ONE_MOSQUITO)
        return fertile * suitability(self.ten_day_rain, self.p) * self.undrained

    @process
    def pond(self) -> Cells:
        return jnp.zeros_like(self.state.pond)

    @process
    def larval_survival(self) -> Cells:
        return self.p.larval_survival * suitability(self.ten_day_rain, self.p)

    @process
    def flushing(self) -> Cells:
        return jnp.ones_like(self.rain)

    @process
    def R0(self) -> Cells:
        return super().R0 * self.p.gametocyte_share
