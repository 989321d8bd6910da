"""Eggs, four instars and pupae in each pool cell, and the pace of development. Bomblies et al. 2008, eqs. 14 and 15."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vectri_jax.config.village import BiologyKeys
from vectri_jax.village.column import WET_DEPTH

_GAS_CONSTANT = 1.987  # cal/mol/K

STAGES = 6
INSTARS = slice(1, 5)
PAPER_CELL = 100.0  # m2, to which the paper's rates "per cell" refer
_MASSES = np.array([0.02, 0.16, 0.30, 0.45])  # mg, Table 5
_LETHAL_WATER = 40.0  # degC
_FEMALE_SHARE = 0.5

PoolCells = Float[Array, " pool_cell"]
Counts = Int[Array, "stage pool_cell"]


class Kinetics(NamedTuple):
    rate: float  # per hour at 25 degC, were no enzyme inactive
    activation: float  # enthalpies in cal/mol, and the temperatures (K) that inactivate half the enzyme
    cold_enthalpy: float
    cold_limit: float
    heat_enthalpy: float
    heat_limit: float


# Depinay et al. 2004, at second hand: see docs/village_model.md.
EGG = Kinetics(0.0413, 1, -170_644, 288.8, 1_000_000, 313.3)
LARVA = Kinetics(0.0037, 15_684, -229_902, 286.4, 822_285, 310.3)  # all four instars together
PUPA = Kinetics(0.034, 1, -154_394, 289.0, 554_707, 313.8)
OVARY = Kinetics(0.02, 1000, -75_371, 293.1, 388_691, 313.4)


def development_rate(stage: Kinetics, temperature: Array) -> Array:
    """Share of a stage done in an hour: the r(T) of eq. 14, in the form of Schoolfield et al. 1981."""
    kelvin = temperature + 273.15

    def boltzmann(enthalpy: float, reference: float) -> Array:
        return jnp.exp(enthalpy / _GAS_CONSTANT * (kelvin - reference) / (reference * kelvin))

    inactive = boltzmann(stage.cold_enthalpy, stage.cold_limit) + boltzmann(stage.heat_enthalpy, stage.heat_limit)
    return stage.rate * kelvin / 298 * boltzmann(stage.activation, 298) / (1 + inactive)


class Habitat(NamedTuple):
    areas: PoolCells
    neighbours: Int[Array, "8 pool_cell"]  # a cell stands in for those of its neighbours that are no pool cells
    larvicide: PoolCells | float = 0.0  # deaths of larvae that it adds, per hour


class Brood(NamedTuple):
    counts: Counts
    wet_hours: PoolCells


def fit_for_eggs(ponding: Any, p: BiologyKeys) -> Any:
    """Whether females lay in water of this depth (mm)."""
    return (ponding >= WET_DEPTH) & (ponding <= 1000 * p.laying_depth)


def empty_brood(habitat: Habitat) -> Brood:
    return Brood(jnp.zeros((STAGES, len(habitat.areas)), jnp.int32), jnp.zeros_like(habitat.areas))


def advance_brood(
    habitat: Habitat, brood: Brood, ponding: PoolCells, temperature: PoolCells, p: BiologyKeys, key: Array
) -> tuple[Brood, Int[Array, " pool_cell"]]:
    """One hour, in water of this depth (mm) and temperature. Also gives the females that emerge."""
    wet = ponding >= WET_DEPTH
    counts, wet_hours = _follow_water(habitat, brood.counts, ponding), jnp.where(wet, brood.wet_hours + 1, 0)
    chance = jax.random.uniform(key, (2 * STAGES + 1, len(wet)))

    hazards = _hazards(habitat, counts, wet_hours, p)
    alive = counts - _whole(counts, -jnp.expm1(-hazards), chance[:STAGES])
    alive = alive.at[INSTARS].multiply(temperature <= _LETHAL_WATER) * wet

    instar = 4 * development_rate(LARVA, temperature) * _room(habitat, alive, p)
    rates = jnp.stack([development_rate(EGG, temperature), *[instar] * 4, development_rate(PUPA, temperature)])
    moulting = _whole(alive, rates, chance[STAGES:-1])
    counts = (alive - moulting).at[1:].add(moulting[:-1])
    return Brood(counts, wet_hours), _whole(moulting[-1], _FEMALE_SHARE, chance[-1])


def _whole(counts: Array, share: Array | float, chance: Array) -> Array:
    """That share of each count, rounded up or down at random so that no small rate is lost."""
    return jnp.minimum(jnp.floor(counts * share + chance).astype(counts.dtype), counts)


def _follow_water(habitat: Habitat, counts: Counts, ponding: PoolCells) -> Counts:
    """Those in a cell that has dried move to its deepest neighbour; if that is dry too, they will die there."""
    cells = jnp.arange(len(ponding))
    deepest = habitat.neighbours[ponding[habitat.neighbours].argmax(0), cells]
    return jnp.zeros_like(counts).at[:, jnp.where(ponding >= WET_DEPTH, cells, deepest)].add(counts)


def _hazards(habitat: Habitat, counts: Counts, wet_hours: PoolCells, p: BiologyKeys) -> Float[Array, "stage pool_cell"]:
    predators = jnp.minimum(wet_hours / p.predator_lag, 1)
    larval = p.larval_death + predators * p.larval_predation + habitat.larvicide
    eaten = p.cannibalism * counts[4] * PAPER_CELL / habitat.areas
    egg = jnp.full_like(larval, p.egg_death)
    return jnp.stack([egg, larval + eaten, larval, larval, larval, predators * p.pupal_predation])


def _room(habitat: Habitat, counts: Counts, p: BiologyKeys) -> PoolCells:
    """The competition coefficient C of eq. 15, which slows the stages that feed."""
    capacity = p.carrying_capacity * p.breeding_share * habitat.areas
    return jnp.maximum(1 - _MASSES @ counts[INSTARS] / jnp.maximum(capacity, 1e-9), 0)
