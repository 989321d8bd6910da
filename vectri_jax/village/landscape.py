"""The ground of a village, who lives on it, and what each class of land cover and of soil stands for."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from vectri_jax.config.village import SoilKeys
from vectri_jax.village.column import Vegetation
from vectri_jax.village.grid import VillageGrid
from vectri_jax.village.soil import Soil

LAYERS = np.array([50.0, 100, 150, 300, 600, 1200])  # mm; assumed, with centres near the paper's probes
LAYER_DEPTHS = np.cumsum(LAYERS) - LAYERS / 2
_CLOGGED_LAYERS = 4
_POOL_ROUGHNESS = 0.05

TOUCHING = np.ones((3, 3))  # cells that share a side or a corner
_SHALLOWEST_HOLLOW = 0.1  # m
_CLOGGED_HEIGHT = 0.5  # m above a hollow's bottom


class Material(NamedTuple):
    conductivity: float  # mm/h
    porosity: float
    exponent: float
    air_entry: float  # mm


class Cover(NamedTuple):
    crust: Material
    roughness: float  # Manning's n
    leaf_area: tuple[float, float]  # of the upper storey and the lower


# Bomblies et al. 2008, Table 4. It has no bare ground or bush, and no leaf areas: those are assumed.
_MILLET_CRUST, _FALLOW_CRUST = Material(1.98, 0.25, 6.0, 290), Material(6.84, 0.3, 6.0, 290)
_POOL_BOTTOM = Material(0.612, 0.3, 7.6, 370)
COVERS = {
    "bare": Cover(_MILLET_CRUST._replace(conductivity=_POOL_BOTTOM.conductivity), 0.05, (0, 0)),
    "millet": Cover(_MILLET_CRUST, 0.12, (0.05, 0.6)),
    "fallow": Cover(_FALLOW_CRUST, 0.17, (0.3, 0.8)),
    "bush": Cover(_MILLET_CRUST, 0.17, (0.8, 0.2)),
}
# Campbell & Norman 1998, Table 9.1, from memory; the porosities are assumed.
_LOAM, _CLAY = Material(13.3, 0.45, 4.5, 112), Material(0.612, 0.5, 7.6, 377)
COVER_CODES = {name: code for code, name in enumerate(COVERS, 1)}
SOIL_CODES = {"sand": 1, "clogged": 2, "loam": 3, "clay": 4}
_ROOT_DEPTHS = np.array([800.0, 300.0])  # mm over which each storey's roots thin by e; assumed


def soil_of(cover: np.ndarray, soil: np.ndarray, keys: SoilKeys) -> Soil:
    """The layers of cells with these codes: the cover's crust over the subsoil, or a clogged bottom over sand."""
    sand = Material(keys.conductivity, keys.porosity, keys.exponent, keys.air_entry)
    subsoil = np.array([sand, sand, _LOAM, _CLAY])[soil - 1]
    crust = np.array([each.crust for each in COVERS.values()])[cover - 1] * [keys.crust_factor, 1, 1, 1]
    layers = np.repeat(subsoil[None], len(LAYERS), 0)
    layers[0] = np.where(soil[:, None] == SOIL_CODES["clay"], subsoil, crust)
    layers[:_CLOGGED_LAYERS, soil == SOIL_CODES["clogged"]] = _POOL_BOTTOM
    return Soil(jnp.asarray(np.outer(LAYERS, np.ones(len(soil)))), *jnp.asarray(np.moveaxis(layers, 2, 0)))


def vegetation_of(cover: np.ndarray, soil: np.ndarray) -> Vegetation:
    """Nothing grows on a pool's clogged bottom."""
    leaf_area = np.array([each.leaf_area for each in COVERS.values()])[cover - 1].T * (soil != SOIL_CODES["clogged"])
    roots = -np.diff(np.exp(-np.r_[0, np.cumsum(LAYERS)] / _ROOT_DEPTHS[:, None]))
    return Vegetation(jnp.asarray(leaf_area), jnp.asarray(roots / roots.sum(1, keepdims=True)))


def roughness_of(cover: np.ndarray, soil: np.ndarray) -> np.ndarray:
    of_cover = np.array([each.roughness for each in COVERS.values()])[cover - 1]
    return np.where(soil == SOIL_CODES["clogged"], _POOL_ROUGHNESS, of_cover)


@dataclass(frozen=True, eq=False)
class Landscape:
    label: str
    grid: VillageGrid
    elevation: np.ndarray  # m
    cover: np.ndarray  # by `COVER_CODES`
    soil: np.ndarray
    terrain_crs: str = ""  # that of the user's raster, in which tables give x and y


@dataclass(frozen=True, eq=False)
class Points:
    """Houses, herds or probes, in the grid's coordinates."""

    names: np.ndarray
    x: np.ndarray
    y: np.ndarray
    people: np.ndarray
    animals: np.ndarray


def sand_with_clogged_hollows(elevation: np.ndarray) -> np.ndarray:
    """Soil codes where none were mapped: fines settle in the bottom of each closed hollow."""
    depth = _water_levels(elevation) - elevation
    hollows, _ = ndimage.label(depth > 0, TOUCHING)
    deep_enough = np.isin(hollows, hollows[depth >= _SHALLOWEST_HOLLOW])
    return np.where(deep_enough, SOIL_CODES["clogged"], SOIL_CODES["sand"])


def _water_levels(elevation: np.ndarray) -> np.ndarray:
    """Lay `_CLOGGED_HEIGHT` of water on all inner cells, and let each level sink to its lowest neighbour's."""
    levels = elevation + np.pad(np.full_like(elevation[1:-1, 1:-1], _CLOGGED_HEIGHT), 1)
    sides = ndimage.generate_binary_structure(2, 1)
    while ((lower := np.maximum(ndimage.minimum_filter(levels, footprint=sides), elevation)) < levels).any():
        levels = lower
    return levels
