"""What one cycle of a spin-up tells of the immunity that a lifetime of such cycles would leave.

Bites that come in a season boost less than if they were spread evenly. A group that gets a share s of an adult's bites
E is boosted by s E / (1 + gap s E), so sums of E / (1 + g E) at a few values of g serve every group and immunity.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vectri_jax.model.hosts.griffin import Immunity, lifelong_immunity
from vectri_jax.model.hosts.groups import ByBand, ByGroup, Groups
from vectri_jax.model.state import Cells

GAPS = np.geomspace(0.01, 300, 18)  # the values of g, in days
_TINY = 1e-12


def _gaps(like: Cells) -> Array:
    return jnp.asarray(GAPS.reshape(-1, *[1] * like.ndim), like.dtype)


def _at(gap: ByGroup, values: Float[Array, "gap *cell"]) -> ByGroup:
    place = jnp.clip(jnp.log(gap / GAPS[0]) / math.log(GAPS[1] / GAPS[0]), 0, len(GAPS) - 1)
    below = jnp.minimum(place.astype(jnp.int32), len(GAPS) - 2)
    low, high = (jnp.take_along_axis(values[:, None], below + step, 0, mode="clip") for step in (0, 1))
    return low + (place - below.astype(place.dtype)) * (high - low)


class Exposure(NamedTuple):
    """Sums since the cycle began, of an adult's infectious bites."""

    summed_bites: Cells
    summed_unprotected: Float[Array, "band *cell"]  # those that no drug or vaccine would stop
    summed_boosts: Float[Array, "gap *cell"]
    boost_days: Float[Array, "gap *cell"]  # each boost times the days since

    @staticmethod
    def none(groups: Groups, like: Cells) -> Exposure:
        by_band, by_gap = (jnp.zeros((len(each), *like.shape), like.dtype) for each in (groups.starts, GAPS))
        return Exposure(jnp.zeros_like(like), by_band, by_gap, by_gap)

    def with_day(self, bites: Cells, unprotected: ByBand | float) -> Exposure:
        return Exposure(
            self.summed_bites + bites,
            (self.summed_unprotected[:, None] + bites * unprotected)[:, 0],
            self.summed_boosts + bites / (1 + _gaps(bites) * bites),
            self.boost_days + self.summed_boosts,
        )

    def lifelong(self, groups: Groups, days: Cells) -> Immunity:
        """The immunity that a lifetime of such cycles would leave on the last of the cycle's `days`.

        It is above its mean if the season has just ended, and below if the season is due.
        """
        bites, summed = self.summed_bites + _TINY, self.summed_boosts + _TINY
        # Both change slowly with the gap, and so can be interpolated.
        evenness = summed * (1 + _gaps(bites) * bites / days) / bites
        lateness = (days - 1) / 2 - self.boost_days / summed
        lived_through = jnp.minimum(groups.along(0, groups.ends) / days, 1)

        def boosts(share: ByGroup, gap: Cells) -> tuple[ByGroup, ByGroup]:
            daily = _at(share * gap, evenness) * share * bites / (days + gap * share * bites)
            return daily, daily * _at(share * gap, lateness) * lived_through

        return lifelong_immunity(boosts, (self.summed_unprotected[:, None] + _TINY) / bites, groups)
