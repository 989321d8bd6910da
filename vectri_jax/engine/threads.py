"""A compiled function of cells, shared among threads. Within one program, XLA would run the shares in turn."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vectri_jax.engine.batch import Engine
from vectri_jax.engine.kernels import SMALL_TILE_SIZE, tiles
from vectri_jax.engine.programs import precision


def on_threads(function: Callable[[Any], Any], arrays: Any, cells: int, engine: Engine) -> Any:
    """`function` takes and gives arrays that end in the cells' axis, or scalars, and gets a tile at a time."""
    spec = engine.spec
    size = min(spec.size, SMALL_TILE_SIZE) or cells

    def run(numbers: np.ndarray) -> Any:
        def select(leaf: Any) -> Any:
            return np.asarray(leaf)[..., numbers] if np.shape(leaf)[-1:] == (cells,) else leaf

        with precision(spec), jax.default_device(spec.device):
            return jax.device_get(function(jax.tree.map(select, arrays)))

    first, *others = tiles(cells, size)  # the first goes alone, or every thread would compile the same program
    found = [run(first), *engine.pool.map(run, others)]
    return jax.tree.map(lambda *parts: np.concatenate(parts, -1)[..., :cells], *found)
