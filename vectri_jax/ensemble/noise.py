"""The random numbers of stochastic physics, keyed on the seed, the member, the cell and the day."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array

from vectri_jax.config.keys import EnsembleKeys
from vectri_jax.engine.programs import DAYS_PER_CALL
from vectri_jax.ensemble.randomness import folded, named_key, uniform
from vectri_jax.inputs.calendars import spans
from vectri_jax.model.noise import DAILY, PERSISTENT

_MEMORY = 25  # e-folding times, after which a series has forgotten its start to 1e-11


def noise_names(keys: EnsembleKeys) -> tuple[str, ...]:
    return DAILY * keys.daily_noise + PERSISTENT * bool(keys.rate_noise)


@functools.partial(jax.jit, static_argnums=(0, 1))
def draw(
    width: float, memory: float, streams: Array, perturbed: Array, last: Array, days: Array
) -> tuple[Array, Array]:
    """One call's drivers, [driver, day, lane], and the autoregressive series on the last day that counts.

    `days` are the first day and the number that count. It needs `jax.enable_x64` for its keys, but its floats are
    those of `last`, the series on the day before.
    """
    keys = folded(streams[:, None], (days[0] + jnp.arange(DAYS_PER_CALL))[:, None])
    daily, kept = len(streams) - len(last), math.exp(-1 / memory)
    jitter = (2 * uniform(keys[:daily], last.dtype) - 1) * perturbed
    if not width:
        return jitter, last

    def next_day(before: Array, shock: Array) -> tuple[Array, Array]:
        return (kept * before + shock,) * 2

    shocks = math.sqrt(1 - kept**2) * _normal(keys[daily:].swapaxes(0, 1), last.dtype)
    series, widths = jax.lax.scan(next_day, last, shocks)[1], width * perturbed
    return jnp.concatenate([jitter, jnp.exp(widths * series - widths**2 / 2).swapaxes(0, 1)]), series[days[1] - 1]


def _normal(keys: Array, dtype: np.dtype) -> Array:
    """The quantile of `uniform`. The upper half is mirrored, since float32 has few numbers close to 1."""
    upper = keys >= np.uint64(2**63)
    lower = ndtri(uniform(jnp.where(upper, ~keys, keys), dtype))
    return jnp.where(upper, -lower, lower)


@jax.jit
def lane_streams(roots: Array, members: Array, cells: Array) -> Array:
    """The keys of each driver and lane."""
    return folded(folded(roots, members), cells)


@functools.cache
def _roots(seed: int, names: tuple[str, ...]) -> np.ndarray:
    return np.stack([named_key(seed, name) for name in names])


class Noise:
    """The noise of lanes with these `members` and keys of `cells`. Called on days, it gives [driver, day, lane]."""

    def __init__(self, keys: EnsembleKeys, seed: int, members: np.ndarray, cells: np.ndarray) -> None:
        self._keys, self._key_parts = keys, (_roots(seed, noise_names(keys)), members, cells)
        self._perturbed = (members > 0) | (not keys.control)
        self._next_day: int | None = None
        self._last: Any = None

    def __call__(self, days: range, dtype: np.dtype) -> Array:
        """Begun long enough before, a series has the same values wherever a run starts."""
        with jax.enable_x64(True):
            if days.start != self._next_day:
                series = len(PERSISTENT) * bool(self._keys.rate_noise)
                own = (
                    lane_streams(*self._key_parts),
                    self._perturbed.astype(dtype),
                    np.zeros((series, len(self._perturbed)), dtype),
                )
                *self._sent, self._last = jax.device_put(own)
                before = range(days.start - math.ceil(_MEMORY * self._keys.rate_noise_days), days.start)
                for span in spans(before, DAYS_PER_CALL) if series else ():
                    self._continue(span)
            return self._continue(days)

    def _continue(self, days: range) -> Array:
        keys, span = self._keys, np.array([days.start, len(days)], np.int32)
        values, self._last = draw(keys.rate_noise, keys.rate_noise_days, *self._sent, self._last, span)
        self._next_day = days.stop
        return values
