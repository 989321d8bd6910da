"""What the model carries from day to day, and what drives it."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float

LAST_BIN = 25  # each development runs over bins 0 to 25
INCUBATION_DAYS = 19
DAYS_PER_YEAR = 365
MIN_POPULATION = 0.5  # people/km2; emptier cells are not simulated

Cells = Float[Array, "*cell"]
Drivers = dict[str, Cells]  # by name, what else may change from day to day; one that is absent costs nothing
Memory = dict[str, Array]  # by name, the fields that only some runs have
Outputs = dict[str, Cells]


class ParametersLike(Protocol):
    """`Parameters`, or a stand-in with the same attributes. The processes declare its fields, so cannot import it."""

    def __getattr__(self, name: str) -> Any: ...


class Weather(NamedTuple):
    """One day's forcing."""

    temperature: Cells  # daily mean, degC
    rain: Cells  # mm/day
    population: Cells  # people/km2


class People(NamedTuple):
    """Shares of the population, which sum to 1."""

    susceptible: Cells
    incubating: Float[Array, "19 *cell"]  # by days since the bite
    infectious: Cells
    immune: Cells


class Field(NamedTuple):
    """One array of the state. Cold starts, restart files and estimates of memory all follow from these."""

    axes: Mapping[str, Sequence[float]] = MappingProxyType({})  # before the cells', each with its labels
    units: str = "1"
    first: Callable[[ParametersLike], Any] = lambda _: 0  # at a cold start; it broadcasts to the field's shape
    least: float = -1e-6  # a restart file with less is damaged, by more than rounding
    of_mosquitoes: bool = False  # whether each species of a mixture has its own

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))


def _first_adults(p: ParametersLike) -> Array:
    seed = p.initial_prevalence * p.adult_floor
    return jnp.zeros((LAST_BIN + 1, *seed.shape), seed.dtype).at[0].set(100 * seed).at[LAST_BIN].set(10 * seed)


_BINS = range(LAST_BIN + 1)
FIELDS = {
    "larvae": Field({"larval_bin": _BINS}, "m-2", of_mosquitoes=True),
    "adults": Field({"gonotrophic_bin": _BINS, "sporogonic_bin": _BINS}, "m-2", _first_adults, of_mosquitoes=True),
    "susceptible": Field(first=lambda p: 1 - p.initial_prevalence),
    "incubating": Field({"incubation_day": range(1, INCUBATION_DAYS + 1)}),
    "infectious": Field(first=lambda p: p.initial_prevalence),
    "immune": Field(),
    "pond": Field(),
    "elapsed_days": Field(),
}


class State(NamedTuple):
    """The model's state. Every array ends in the cells' axes."""

    larvae: Float[Array, "26 *cell"]  # per m2, by growth stage
    adults: Float[Array, "26 26 *cell"]  # females per m2, by gonotrophic and then sporogonic bin
    people: Any  # `People`, or those with ages
    pond: Cells  # share of the cell under temporary ponds
    elapsed_days: Cells  # the clock of `temperature_trend`
    memory: Mapping[str, Array] = {}  # what only some runs have, such as nets


_OWN_PARTS = ("larvae", "adults", "pond", "elapsed_days")


def arrays_of(state: State) -> dict[str, Any]:
    """Every array of a state, by the name of its field."""
    return {name: getattr(state, name) for name in _OWN_PARTS} | state.people._asdict() | dict(state.memory)


def state_of(arrays: Mapping[str, Any], people: Any = People) -> State:
    """The inverse of `arrays_of`. `people` is the type that holds the hosts."""
    rest = dict(arrays)
    parts = {name: rest.pop(name) for name in _OWN_PARTS}
    return State(people=people(*map(rest.pop, people._fields)), memory=rest, **parts)
