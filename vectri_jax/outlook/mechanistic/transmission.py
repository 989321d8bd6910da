"""The outlook's only calls of the transmission model.

Days and districts go through it in pieces of few shapes, so that histories, origins and forecasts share programs.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from vectri_jax.engine.integrate import integrate
from vectri_jax.model.parameters import Parameters
from vectri_jax.model.state import State
from vectri_jax.model.step import cold_start

PIECE_DAYS, PIECE_DISTRICTS = 184, 48
FITTED_DAYS = 5 * PIECE_DAYS
_CYCLES_FOR_IMMUNITY = 3


class Conditions(NamedTuple):
    """For one group of districts, and a whole number of pieces' days."""

    weather: np.ndarray  # [day, district, 2]: temperature and rain
    drivers: Mapping[str, np.ndarray]  # [day, district]
    density: np.ndarray  # [district]

    def on(self, days: slice | np.ndarray) -> "Conditions":
        return Conditions(self.weather[days], {name: each[days] for name, each in self.drivers.items()}, self.density)


def _cycles(params: Parameters) -> int:
    """Of the first year, beforehand. Only people with ages need more than the year that leads up to the reports."""
    return _CYCLES_FOR_IMMUNITY * (params.hosts == "ages")


@functools.partial(jax.jit, static_argnums=3)
def _piece(params: Parameters, state: State | None, given: Conditions, cycles: int = 0) -> tuple[State, Array]:
    keys: dict[str, Any] = {"state": state, "drivers": given.drivers, "spinup_years": cycles, "variables": ["cases"]}
    state, outputs = integrate(params, given.weather[..., 0], given.weather[..., 1], given.density, **keys)
    return state, outputs["cases"]


def infections(params: Parameters, given: Conditions, state: State | None = None) -> tuple[np.ndarray, State]:
    """The share of people who become infectious [day, district], and the last state."""
    found, begun = [], 2 * PIECE_DAYS * (state is None and _cycles(params) > 0)
    if begun:  # with a whole year to cycle
        state, cases = _piece(params, None, given.on(slice(begun)), _cycles(params))
        found.append(cases)
    state = cold_start(params, given.density.shape, drivers=given.drivers) if state is None else state
    for first in range(begun, len(given.weather), PIECE_DAYS):
        state, cases = _piece(params, state, given.on(slice(first, first + PIECE_DAYS)))
        found.append(cases)
    return np.concatenate(found, dtype=float), state


@jax.jit
def _from_cold(params: Parameters, changes: dict[str, Array], given: Conditions) -> Array:
    return _piece(params.replace(**changes), None, given, _cycles(params))[1]


@jax.jit
def _slopes(params: Parameters, changes: dict[str, Array], given: Conditions, weights: Array) -> dict[str, Array]:
    return jax.vjp(lambda own: _from_cold(params, own, given), changes)[1](weights)[0]


def with_gradient(
    params: Parameters, changes: Mapping[str, float], given: Conditions
) -> tuple[np.ndarray, Callable[[np.ndarray], dict[str, Any]]]:
    """`infections` from a cold start with some parameters changed, and its vector-Jacobian product by those."""
    days, own = len(given.weather), {name: np.float32(value) for name, value in changes.items()}
    given = given.on(np.arange(days + -days % FITTED_DAYS) % days)  # so that histories of like length share a program

    def back(weights: np.ndarray) -> dict[str, Any]:
        return _slopes(params, own, given, np.pad(weights.astype(np.float32), [(0, len(given.weather) - days), (0, 0)]))

    return np.asarray(_from_cold(params, own, given), float)[:days], back
