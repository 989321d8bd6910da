"""What an adult female meets: her hosts and their infections, the cues that guide her, and her shelters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.spatial import KDTree

from vectri_jax.config.village import BiologyKeys, MicrohabitatKeys
from vectri_jax.village.aquatic import PAPER_CELL
from vectri_jax.village.grid import VillageGrid
from vectri_jax.village.landscape import COVER_CODES, Points
from vectri_jax.village.weather import HourlyWeather

Infections = Int[Array, " person"]  # hours since each began
HEALTHY = -1

WIND_SECTORS = 36
_NOWHERE = 1e9  # m
_SENSED_AT, _EXHALED_AT = 1.0, 1.5  # m above the ground
_PERSON, _ANIMAL = 275 / 60, 3925 / 60  # mL of CO2 a second, which over m3/s of air gives ppm

_HOUSE = 0  # covers count from 1


class Hosts(NamedTuple):
    """People and animals, who stay at home. People are numbered cell by cell."""

    first_person: Int[Array, " cell"]
    people: Int[Array, " cell"]
    animals: Int[Array, " cell"]
    occupied: Float[Array, " cell"]  # share of the cell, with each house taking as much as in the paper
    house: Int[Array, " person"]
    netted: Bool[Array, " person"]


def hosts_of(grid: VillageGrid, points: Points, netted: np.ndarray) -> Hosts:
    cells = grid.cells_of(points.x, points.y)

    def by_cell(counts: np.ndarray) -> np.ndarray:
        return np.bincount(cells, counts, grid.areas.size).astype(int)

    people, order = by_cell(points.people), np.argsort(cells, kind="stable")
    house = np.repeat(order, points.people[order])
    occupied = np.minimum(by_cell(points.people + points.animals > 0) * PAPER_CELL / grid.areas.ravel(), 1)
    arrays = np.cumsum(people) - people, people, by_cell(points.animals), occupied, house, netted[house]
    return Hosts(*map(jnp.asarray, arrays))


def choose_netted(points: Points, share: float, seed: int) -> np.ndarray:
    """Which houses have nets. With one seed, a larger share keeps the houses of a smaller."""
    houses = np.random.default_rng(seed).permutation(np.flatnonzero(points.people))
    return np.isin(np.arange(len(points.people)), houses[: round(share * len(houses))])


def first_infections(hosts: Hosts, p: BiologyKeys, key: Array) -> Infections:
    infected = jax.random.permutation(key, len(hosts.house)) < round(p.initial_prevalence * len(hosts.house))
    # A weakly typed array would have the second day compiled afresh.
    return jnp.where(infected, p.gametocyte_hours, HEALTHY).astype(jnp.int32)


def advance_infections(infections: Infections, bites: Int[Array, " person"], p: BiologyKeys, key: Array) -> Array:
    """One hour with these infectious bites, and neither immunity nor superinfection."""
    chance = jax.random.uniform(key, infections.shape)
    inoculated, cleared = (bites > 0) & (chance >= (1 - p.vector_to_host) ** bites), chance < p.clearance
    return jnp.where(
        infections == HEALTHY, jnp.where(inoculated, 0, HEALTHY), jnp.where(cleared, HEALTHY, infections + 1)
    )


class Cues(NamedTuple):
    """What guides a hungry female: the hosts' plumes of CO2 (eqs. 16 and 17), and the sight of houses."""

    co2: Float[Array, "sector cell"]  # ppm in a wind of 1 m/s
    co2_bearing: Float[Array, "sector cell"]  # radians from east, in which it rises fastest
    nearest_house: Float[Array, "2 cell"]  # metres from the grid's western and southern edges


def plume(downwind: Array, crosswind: Array) -> Array:
    """Concentration at these distances (m) from a unit source, in a wind of 1 m/s on a stable night."""
    growth = jnp.exp(0.71 * jnp.log(jnp.maximum(downwind, 1e-3)))
    across, vertical = 0.31 * growth, 0.06 * growth
    direct, reflected = (jnp.exp(-(((_SENSED_AT + side * _EXHALED_AT) / vertical) ** 2) / 2) for side in (-1, 1))
    spread = jnp.exp(-((crosswind / across) ** 2) / 2) / (2 * jnp.pi * across * vertical)
    return jnp.where(downwind > 0, spread * (direct + reflected), 0)


def cues_of(grid: VillageGrid, hosts: Points) -> Cues:
    """Hosts stay put and concentration falls in step with wind speed, so a map for each direction is enough."""
    east, north = (axis.ravel() for axis in np.meshgrid(grid.centres, grid.centres))
    breath = np.bincount(grid.cells_of(hosts.x, hosts.y), _PERSON * hosts.people + _ANIMAL * hosts.animals)
    sources = np.flatnonzero(breath)
    co2 = np.asarray(_summed_plumes(east, north, (east[sources], north[sources], breath[sources])))
    northwards, eastwards = (np.gradient(co2.reshape(-1, *grid.shape), grid.centres, axis=axis) for axis in (1, 2))

    houses = np.c_[hosts.x - grid.west, hosts.y - grid.south][hosts.people > 0]
    nearest = houses[KDTree(houses).query(np.c_[east, north])[1]]
    bearings = np.arctan2(northwards, eastwards).reshape(co2.shape)
    return Cues(jnp.asarray(co2), jnp.asarray(bearings), jnp.asarray(nearest.T))


def nearest_water(centres: np.ndarray, water: np.ndarray) -> np.ndarray:
    """For each cell, the nearest of these places, which are [2, place]. With none, one beyond any female's range."""
    east, north = (axis.ravel() for axis in np.meshgrid(centres, centres))
    if not water.size:
        return np.full((2, len(east)), _NOWHERE, centres.dtype)
    return np.asarray(water[:, KDTree(water.T).query(np.c_[east, north])[1]])


def downwind_of(direction: Array) -> tuple[Array, Array]:
    """East and north, for a wind that comes from this many degrees east of north."""
    return -jnp.sin(jnp.radians(direction)), -jnp.cos(jnp.radians(direction))


@jax.jit
def _summed_plumes(east: Array, north: Array, sources: tuple[Array, Array, Array]) -> Float[Array, "sector cell"]:
    to_east, to_north = downwind_of(jnp.arange(WIND_SECTORS)[:, None] * 360 / WIND_SECTORS)

    def add(total: Array, source: tuple[Array, Array, Array]) -> tuple[Array, None]:
        x, y = east - source[0], north - source[1]
        return total + source[2] * plume(x * to_east + y * to_north, x * to_north - y * to_east), None

    return jax.lax.scan(add, jnp.zeros((WIND_SECTORS, len(east))), sources)[0]


class Shelters(NamedTuple):
    """The air that a female feels in a house, or under each cover. Bomblies et al. 2008, paragraph 34."""

    kind: Int[Array, " cell"]
    warming: Float[Array, " kind"]  # K above the weather's temperature
    swing: Float[Array, " kind"]  # share of the day's cycle that is felt


def shelters_of(cover: np.ndarray, inhabited: np.ndarray, keys: MicrohabitatKeys) -> Shelters:
    warming = [getattr(keys, name) for name in ("house", *COVER_CODES)]
    swing = [keys.house_swing, *[1] * len(COVER_CODES)]
    kind = np.where(inhabited, _HOUSE, cover.ravel())
    return Shelters(jnp.asarray(kind, jnp.int32), jnp.asarray(warming, float), jnp.asarray(swing, float))


def temperatures(shelters: Shelters, air: HourlyWeather) -> tuple[Float[Array, " kind"], Float[Array, " kind"]]:
    """This hour's, and the mean of the last 24."""
    damped = air.temperature - (1 - shelters.swing) * (air.temperature - air.recent_temperature)
    return damped + shelters.warming, air.recent_temperature + shelters.warming
