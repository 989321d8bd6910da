"""Each adult female: her birth, her flight, her meals, her eggs and her death."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from vectri_jax.config.village import BiologyKeys
from vectri_jax.village.aquatic import OVARY, development_rate
from vectri_jax.village.surroundings import WIND_SECTORS, Cues, Hosts, Infections, Shelters, downwind_of, temperatures
from vectri_jax.village.weather import HourlyWeather

Slots = Float[Array, " slot"]
Chosen = Bool[Array, " slot"]
Positions = Float[Array, "2 cell"]  # metres from the grid's western and southern edges
NONE = -1.0  # no eggs, or no parasites
_SPEED_SPREAD = 1 / 3  # the standard deviation over the mean: 5 and 15 m/h in the paper
_CALM = 0.1  # m/s; eq. 16 has no limit in still air


class Swarm(NamedTuple):
    """A slot is free once its `life` is spent."""

    life: Slots  # the hazard that she will withstand; exponential at birth, so death needs no draw each hour
    east: Slots  # metres from the grid's edges
    north: Slots
    eggs: Slots  # ripe from 1
    rest: Slots  # hours to go
    parasites: Slots  # degree days since infection

    @property
    def alive(self) -> Chosen:
        return self.life > 0

    @property
    def hungry(self) -> Chosen:
        return self.alive & (self.eggs == NONE)

    @property
    def gravid(self) -> Chosen:
        return self.alive & (self.eggs >= 1) & (self.rest <= 0)


class Airspace(NamedTuple):
    lattice: Int[Array, " step"]  # see VillageGrid.lattice
    finest: Float[Array, ""]
    centres: Float[Array, " column"]  # see VillageGrid.centres
    cues: Cues
    shelters: Shelters
    pool_places: Float[Array, "2 pool_cell"]  # metres from the grid's western and southern edges
    house_places: Float[Array, "2 house"]


class Meals(NamedTuple):
    bites: Int[Array, " person"]
    infectious_bites: Int[Array, " person"]
    on_animals: Int[Array, ""]
    killed: Int[Array, ""]


def with_slots(swarm: Swarm | None, slots: int) -> Swarm:
    """The same females, if any, with free slots added at the end or dropped from it."""
    kept = (each[:slots] for each in swarm or jnp.zeros((len(Swarm._fields), 0)))
    return Swarm(*(jnp.pad(each, (0, slots - len(each))) for each in kept))


def cells_of(airspace: Airspace, swarm: Swarm) -> Int[Array, " slot"]:
    row, column = (
        airspace.lattice.at[(metres / airspace.finest).astype(jnp.int32)].get(mode="clip")
        for metres in (swarm.north, swarm.east)
    )
    return row * (airspace.lattice[-1] + 1) + column


def recruit(
    airspace: Airspace, swarm: Swarm, emerged: Int[Array, " pool_cell"], arriving: Array, key: Array
) -> tuple[Swarm, Array]:
    """The swarm with the females from each pool cell and those `arriving` at houses, and how many found no slot."""
    free = ~swarm.alive
    rank, ends = jnp.cumsum(free) - 1, jnp.cumsum(emerged)
    born = free & (rank < ends[-1] + arriving)
    chance = jax.random.uniform(key, (len(free), 2), minval=1e-7).T
    over_pool = airspace.pool_places[:, jnp.searchsorted(ends, rank, side="right", method="scan_unrolled")]
    at_house = airspace.house_places[:, (chance[1] * airspace.house_places.shape[1]).astype(jnp.int32)]
    east, north = jnp.where(rank < ends[-1], over_pool, at_house)
    newborn = Swarm(-jnp.log(chance[0]), east, north, *jnp.array([NONE, 0, NONE]))
    swarm = Swarm(*(jnp.where(born, new, old) for new, old in zip(newborn, swarm, strict=True)))
    return swarm, ends[-1] + arriving - born.sum()


def adult_hazard(recent_temperature: Array) -> Array:
    """The hourly hazard of death. Martens's daily survival (eq. 18) is exp(-24 times it), and 0 at 3.7 and 40 degC."""
    lifespan = -4.4 + 1.31 * recent_temperature - 0.03 * recent_temperature**2
    return 1 / (24 * jnp.maximum(lifespan, 1e-6))


def age(airspace: Airspace, swarm: Swarm, air: HourlyWeather, p: BiologyKeys) -> Swarm:
    """One hour of dying, ripening, resting and sporogony, in the air of her microhabitat."""
    now, recent = temperatures(airspace.shelters, air)
    own = airspace.shelters.kind[cells_of(airspace, swarm)]
    warmth = (jnp.maximum(now - p.sporogonic_threshold, 0) / 24)[own]
    return swarm._replace(
        life=swarm.life - adult_hazard(recent)[own],
        eggs=jnp.where(swarm.eggs == NONE, NONE, swarm.eggs + development_rate(OVARY, now)[own]),
        rest=swarm.rest - 1,
        parasites=jnp.where(swarm.parasites == NONE, NONE, swarm.parasites + warmth),
    )


def fly(airspace: Airspace, swarm: Swarm, water: Positions, air: HourlyWeather, p: BiologyKeys, key: Array) -> Swarm:
    """An hour's random walk. The hungry follow a plume or a house in sight, and the gravid the nearest `water`."""
    bearing_key, speed_key = jax.random.split(key)
    cues, cells = airspace.cues, cells_of(airspace, swarm)
    sector = jnp.rint(air.wind_direction * WIND_SECTORS / 360).astype(jnp.int32) % WIND_SECTORS
    smelling = swarm.hungry & (cues.co2[sector][cells] > p.co2_threshold * jnp.maximum(air.wind_speed, _CALM))
    bearing = jax.random.uniform(bearing_key, cells.shape, maxval=2 * jnp.pi)
    bearing = jnp.where(smelling, cues.co2_bearing[sector][cells], bearing)
    reach = p.flight_speed * jnp.maximum(1 + _SPEED_SPREAD * jax.random.normal(speed_key, cells.shape), 0)

    to_goal = [
        jnp.where(swarm.hungry, house[cells], pool[cells]) - start
        for house, pool, start in zip(cues.nearest_house, water, (swarm.east, swarm.north), strict=True)
    ]
    distance = jnp.hypot(*to_goal)
    pull = jnp.where(swarm.hungry, (distance < p.visual_range) * p.visual_weight, distance < p.water_range)
    span = len(airspace.lattice) * airspace.finest

    def moved(start: Slots, heading: Slots, onwards: Slots, downwind: Array) -> Slots:
        step = (1 - pull) * reach * heading + pull * onwards * jnp.minimum(reach / (distance + 1e-6), 1)
        end = start + step + p.wind_drift * air.wind_speed * downwind
        reflected = jnp.clip(span - jnp.abs(span - jnp.abs(end)), 0, span)  # none leaves the grid
        return jnp.where(swarm.hungry | swarm.gravid, reflected, start)

    to_east, to_north = downwind_of(air.wind_direction)
    return swarm._replace(
        east=moved(swarm.east, jnp.cos(bearing), to_goal[0], to_east),
        north=moved(swarm.north, jnp.sin(bearing), to_goal[1], to_north),
    )


def feed(
    swarm: Swarm, cells: Int[Array, " slot"], hosts: Hosts, infections: Infections, p: BiologyKeys, key: Array
) -> tuple[Swarm, Meals]:
    """A female that tries to feed picks any one of her cell's hosts."""
    tries, pick, outcome = jax.random.uniform(key, (len(cells), 3)).T
    chance = p.bite_chance * hosts.occupied[cells]
    trying = swarm.hungry & (tries < chance)
    people = hosts.people[cells]
    host = (pick * (people + hosts.animals[cells])).astype(jnp.int32)
    person, at_person = hosts.first_person[cells] + host, trying & (host < people)

    killed = at_person & hosts.netted[person] & (outcome < p.net_kill)
    stopped = hosts.netted[person] & (outcome < p.net_kill + (1 - p.net_kill) * p.net_repel)
    biting, on_animal = at_person & ~stopped, trying & ~at_person & (outcome < p.animal_acceptance)
    taking = tries < chance * p.host_to_vector  # among those that try, `tries` is still an even draw
    infected = biting & taking & (swarm.parasites == NONE) & (infections[person] >= p.gametocyte_hours)
    infectious = biting & (swarm.parasites >= p.sporogonic_degree_days)

    def by_person(chosen: Chosen) -> Int[Array, " person"]:
        return jnp.zeros_like(infections).at[person].add(chosen.astype(infections.dtype), mode="drop")

    fed = swarm._replace(
        life=jnp.where(killed, 0, swarm.life),
        eggs=jnp.where(biting | on_animal, 0, swarm.eggs),
        rest=jnp.where(biting | on_animal, p.resting_hours, swarm.rest),
        parasites=jnp.where(infected, 0, swarm.parasites),
    )
    return fed, Meals(by_person(biting), by_person(infectious), on_animal.sum(), killed.sum())


def lay(swarm: Swarm, over_water: Chosen, p: BiologyKeys, key: Array) -> tuple[Swarm, Chosen]:
    laying = swarm.gravid & over_water & (jax.random.uniform(key, over_water.shape) < p.laying_chance)
    return swarm._replace(eggs=jnp.where(laying, NONE, swarm.eggs)), laying
