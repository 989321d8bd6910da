"""The telescopic grid: square, fine at the centre, and coarser in rings around it."""

from dataclasses import dataclass

import numpy as np

from vectri_jax.config.village import GridKeys
from vectri_jax.errors import InputError

MAX_SIDE = 250  # cells
MAX_SPAN = 2500  # widths of the finest cell


@dataclass(frozen=True, eq=False)
class VillageGrid:
    """Rows run from south to north and columns from west to east, with the same `widths` (m) along both."""

    widths: np.ndarray
    west: float
    south: float
    crs: str  # as WKT; empty for the synthetic village, which lies nowhere

    @staticmethod
    def telescopic(keys: GridKeys, x: float = 0, y: float = 0, crs: str = "") -> "VillageGrid":
        """The grid that the keys describe, centred on `x`, `y`."""
        _check_size(keys)
        outwards = keys.cell_size * np.repeat(2.0 ** np.arange(1, len(keys.rings)), keys.rings[1:])
        widths = np.r_[outwards[::-1], np.full(keys.rings[0], keys.cell_size), outwards]
        return VillageGrid(widths, x - widths.sum() / 2, y - widths.sum() / 2, crs)

    def __str__(self) -> str:
        sizes = " to ".join(f"{size:g}" for size in sorted({self.finest, self.widths.max()}))
        return f"{len(self.widths)} x {len(self.widths)} cells of {sizes} m, {self.span:,.0f} m across"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.widths), len(self.widths)

    @property
    def span(self) -> float:
        return float(self.widths.sum())

    @property
    def finest(self) -> float:
        return float(self.widths.min())

    @property
    def centres(self) -> np.ndarray:
        """Metres from the western or the southern edge."""
        return np.cumsum(self.widths) - self.widths / 2

    @property
    def x(self) -> np.ndarray:
        return self.west + self.centres

    @property
    def y(self) -> np.ndarray:
        return self.south + self.centres

    @property
    def areas(self) -> np.ndarray:
        return np.outer(self.widths, self.widths)

    @property
    def lattice(self) -> np.ndarray:
        """For each step of the finest width along a side, the row or column that it lies in."""
        return np.repeat(np.arange(len(self.widths)), np.rint(self.widths / self.finest).astype(int))

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        east, north = x - self.west, y - self.south
        return (east >= 0) & (east <= self.span) & (north >= 0) & (north <= self.span)

    def cells_of(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The cells that hold these points, counted row by row."""
        inner_edges = np.cumsum(self.widths)[:-1]
        row, column = (np.searchsorted(inner_edges, offset, "right") for offset in (y - self.south, x - self.west))
        return row * len(self.widths) + column

    def means(self, fine: np.ndarray) -> np.ndarray:
        """Each cell's mean of values on the lattice."""
        _, starts, steps = np.unique(self.lattice, return_index=True, return_counts=True)
        return np.add.reduceat(np.add.reduceat(fine, starts, 0, float), starts, 1) / np.outer(steps, steps)

    def commonest(self, fine: np.ndarray) -> np.ndarray:
        """Each cell's commonest class of those on the lattice."""
        classes = np.unique(fine)
        return classes[np.argmax([self.means(fine == each) for each in classes], 0)]


def _check_size(keys: GridKeys) -> None:
    rings = list(keys.rings)
    if not rings or rings[0] < 4 or min(rings) < 1:
        raise InputError(
            f"grid.rings={rings} is no grid. Give 4 or more cells across the centre, then 1 or more for each ring, "
            "as in [50,10,10,5]."
        )
    side = rings[0] + 2 * sum(rings[1:])
    span = rings[0] + 2 * sum(count * 2**level for level, count in enumerate(rings[1:], 1))
    if side > MAX_SIDE:
        raise InputError(
            f"grid.rings={rings} makes {side:,} x {side:,} cells, over the limit of {MAX_SIDE} x {MAX_SIDE}. "
            "Give fewer cells, and a larger grid.cell_size to cover the same ground."
        )
    if span > MAX_SPAN:
        raise InputError(
            f"grid.rings={rings} spans {span:,} times grid.cell_size, over the limit of {MAX_SPAN:,}. Give fewer rings."
        )
