"""A block's arrays, kept where its tiles can take their columns from them.

A GPU gets each array once, and gathers by itself. A CPU's small tiles take theirs with NumPy: the memory is the same,
and no program has to be compiled for each shape of block.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from vectri_jax.engine.devices import Device
from vectri_jax.engine.programs import DAYS_PER_CALL

_MOST_PIECES = 16


def rounded_up(size: int) -> int:
    """To one of four sizes in each octave, so that blocks with more or less sea share a few programs."""
    step = max(32, 2 ** (size.bit_length() - 3))
    return -(-size // step) * step


def padded(values: np.ndarray, dtype: np.dtype, width: int | None = None) -> np.ndarray:
    """With zeros after the last axis, up to `width` or else to a size that is `rounded_up`."""
    count = values.shape[-1]
    result = np.empty((*values.shape[:-1], width or rounded_up(count)), dtype)
    result[..., :count], result[..., count:] = values, 0
    return result


@jax.jit
def gather(arrays: Any, numbers: Array) -> Any:
    return jax.tree.map(lambda leaf: leaf.take(numbers, -1, mode="clip"), arrays)


@jax.jit
def gather_days(fields: Sequence[Array], first: Array, numbers: Array) -> Array:
    """The last day stands in for any after it."""
    days = first + jnp.arange(DAYS_PER_CALL, dtype=first.dtype)
    return jnp.stack([gather(field.take(days, 0, mode="clip").reshape(len(days), -1), numbers) for field in fields])


class OnDevices:
    """A tree of arrays that end in the same columns. One that is on a device already has been padded."""

    def __init__(self, arrays: Any, dtype: np.dtype, devices: Sequence[Device]) -> None:
        arrays = jax.tree.map(lambda leaf: leaf if isinstance(leaf, jax.Array) else padded(leaf, dtype), arrays)
        self._arrays = {device: jax.device_put(arrays, device) for device in devices}

    def take(self, numbers: np.ndarray, device: Device) -> Any:
        return gather(self._arrays[device], numbers.astype(np.int32))

    def days(self, rows: range, numbers: np.ndarray, device: Device) -> Array | np.ndarray:
        """Of a list of fields, [day, *column], one call's rows: [field, day, lane]."""
        return gather_days(self._arrays[device], np.int32(rows.start), numbers.astype(np.int32))


class OnHost:
    """The same for a CPU's tiles."""

    def __init__(self, arrays: Any, dtype: np.dtype, devices: Sequence[Device]) -> None:
        leaves, self._structure = jax.tree.flatten(arrays)
        self._leaves, self._dtype = [np.ascontiguousarray(leaf, dtype) for leaf in leaves], dtype

    def take(self, numbers: np.ndarray, device: Device) -> Any:
        taken = [np.empty((*leaf.shape[:-1], len(numbers)), self._dtype) for leaf in self._leaves]
        _copy_columns(self._leaves, numbers, taken)
        return jax.tree.unflatten(self._structure, taken)

    def days(self, rows: range, numbers: np.ndarray, device: Device) -> Array | np.ndarray:
        values = np.empty((len(self._leaves), DAYS_PER_CALL, len(numbers)), self._dtype)  # later days are not stepped
        fields = [field.reshape(len(field), -1)[rows.start : rows.stop] for field in self._leaves]
        _copy_columns(fields, numbers, list(values[:, : len(rows)]))
        return values


def _copy_columns(sources: Sequence[np.ndarray], numbers: np.ndarray, targets: Sequence[np.ndarray]) -> None:
    """Most tiles lie in a few pieces, and then copies of their last lane. Pieces are far quicker to copy."""
    count = len(numbers) - int((numbers[::-1] != numbers[-1]).argmax() or len(numbers)) + 1
    edges = [0, *np.flatnonzero(np.diff(numbers[:count]) != 1) + 1, count]
    for source, target in zip(sources, targets, strict=True):
        if len(edges) > _MOST_PIECES:
            target[:] = source.take(numbers, -1)
            continue
        for first, stop in itertools.pairwise(edges):
            target[..., first:stop] = source[..., numbers[first] : numbers[first] + stop - first]
        target[..., count:] = source[..., numbers[-1], None]
