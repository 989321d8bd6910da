"""Means over periods of days, made as the days stream by."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


class Stretch(NamedTuple):
    """Some days of a series of periods, as `period_means` takes them."""

    positions: np.ndarray  # of each day in its period, from 1; 0 for a row after the last day
    ends: np.ndarray  # the rows that end a period, filled up so that few programs serve all
    periods: range  # that end in these days

    @staticmethod
    def of(days_per_period: np.ndarray, days: range, rows: int) -> "Stretch":
        """`days` count from the first period's first."""
        edges, numbers = np.r_[0, np.cumsum(days_per_period)], np.arange(days.start, days.stop + 1)
        period = np.searchsorted(edges, numbers, "right") - 1
        ends = edges[period[0] + 1 : period[-1] + 1] - 1 - days.start
        room = -(-max(len(ends), rows // days_per_period.max() + 2) // 8) * 8
        return Stretch(
            np.pad((numbers - edges[period] + 1)[:-1], (0, rows - len(days))).astype(np.int32),
            np.pad(ends, (0, room - len(ends))).astype(np.int32),
            range(period[0], period[-1]),
        )


@jax.jit
def period_means(
    running: Float[Array, "2 variable lane"] | None,
    daily: Float[Array, "variable day lane"],
    positions: Int[Array, " day"],
    ends: Int[Array, " period"],
) -> tuple[Float[Array, "2 variable lane"], Float[Array, "variable period lane"]]:
    """`running` is the sum of a period that has begun, with what rounding has added to it.

    Days are added one by one, so that no tile or chunk changes a mean. Kahan's compensation then does the work of
    float64, in which most GPUs are slow.
    """

    def add(before: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
        (values, position), (total, excess) = today, jnp.where(today[1] == 1, 0, before)
        after = total + (values - excess)
        return jnp.where(position > 0, jnp.stack([after, after - total - (values - excess)]), before), after

    running = jnp.zeros((2, *daily.shape[::2]), daily.dtype) if running is None else running
    running, totals = jax.lax.scan(add, running, (daily.swapaxes(0, 1), positions))
    return running, totals[ends].swapaxes(0, 1) / positions[ends, None].astype(daily.dtype)


def period_means_on_host(running: Any, daily: np.ndarray, stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
    """The same by NumPy, which has float64 for nothing. `running` is then [variable, lane]."""
    days, means = np.count_nonzero(stretch.positions), np.empty_like(daily[:, : len(stretch.periods)])
    edges = np.unique([0, *stretch.ends[: len(stretch.periods)] + 1, days])
    for period, (first, stop) in enumerate(itertools.pairwise(edges)):
        running = daily[:, first:stop].sum(1, dtype=float) + (running if stretch.positions[first] > 1 else 0)
        if period < len(stretch.periods):
            means[:, period] = running / stretch.positions[stop - 1]
    return running, means


def summed(means: np.ndarray, days_per_period: np.ndarray) -> np.ndarray:
    """Over the days, from [variable, period, lane]."""
    return (means if (days_per_period == 1).all() else means * days_per_period[:, None]).sum(1, dtype=float)


class PeriodMeans:
    """Turns chunks of daily values, [variable, day, cell], into slabs of means, [variable, period, cell].

    A period may span chunks. Every slab but the last holds `slab_length` periods, to fill one chunk of a store.
    """

    def __init__(self, days_per_period: np.ndarray, slab_length: int) -> None:
        self._days_per_period, self._slab_length = days_per_period, slab_length
        self._daily = bool((days_per_period == 1).all())
        self._period = self._days_summed = 0
        self._sum: np.ndarray | float = 0.0
        self._means: list[np.ndarray] = []

    def add(self, daily: np.ndarray) -> list[np.ndarray]:
        """The slabs that this chunk completes."""
        wanted = min(self._slab_length, len(self._days_per_period) - self._period)
        if self._daily and not self._means and daily.shape[1] == wanted:
            self._period += wanted
            return [daily]
        slabs = []
        while daily.shape[1]:
            length = self._days_per_period[self._period]
            part, daily = np.split(daily, [length - self._days_summed], axis=1)
            self._sum = self._sum + part.sum(1, dtype=np.float64)
            self._days_summed += part.shape[1]
            if self._days_summed == length:
                self._means.append(np.asarray(self._sum / length, part.dtype))
                self._period, self._days_summed, self._sum = self._period + 1, 0, 0.0
                if len(self._means) == self._slab_length or self._period == len(self._days_per_period):
                    slabs.append(np.stack(self._means, axis=1))
                    self._means = []
        return slabs
