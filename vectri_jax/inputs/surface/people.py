"""How many people live in each part of a district."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vectri_jax.errors import InputError
from vectri_jax.inputs.files.mosaic import Mosaic
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.districts import Districts
from vectri_jax.inputs.places.domain import EARTH_RADIUS, Axis, Domain, Grid, has_areas, split
from vectri_jax.inputs.surface.maps import Factor, read_map
from vectri_jax.inputs.surface.population import density_factor, population_density

_PIXELS_AT_ONCE = 2**19
_SAME_EDGE = 1e-3  # of a pixel
_EQUAL_AREA = f"+proj=cea +R={EARTH_RADIUS * 1000} +over"


class Raster(NamedTuple):
    mosaic: Mosaic
    factor: Factor  # to people/km2


class Population(NamedTuple):
    label: str
    density: np.ndarray  # people/km2 on the model's cells
    raster: Raster | None = None  # the map as it was published
    uniform: float | None = None


def population_from_map(mosaic: Mosaic, label: str, units: str, domain: Domain, log: Log) -> Population:
    """The map's density on the domain, with its own pixels if it has any."""
    unit, factor = density_factor(mosaic, units, False, log)
    settled = {"km2": "density", "count": "count"}.get(unit, units)
    density = population_density(mosaic, domain, settled, False, log)
    return Population(label, density, raster=Raster(mosaic, factor) if has_areas(mosaic.domain) else None)


def cell_areas(domain: Domain) -> np.ndarray | None:
    """Each cell's km2, row by row. Sites and a lone point have none."""
    return domain.areas().ravel() if has_areas(domain) else None


def district_areas(districts: Districts) -> np.ndarray:
    return districts.shapes.to_crs(_EQUAL_AREA).area.to_numpy() / 1e6


def count_people(districts: Districts, raster: Raster, grid: Grid | None) -> tuple[np.ndarray, sparse.csr_array]:
    """The people of a map in each district, and in each [district, cell] of the grid if there is one.

    Pixels are cut along the grid's lines, so each piece has one density and lies in one cell. Spreading a cell's people
    evenly over it would put a coastal city in the sea.
    """
    import shapely

    pixels = raster.mosaic.domain
    assert isinstance(pixels, Grid)
    totals = np.zeros(len(districts.names))
    by_cell = sparse.csr_array((len(totals), int(np.prod(grid.shape)) if grid else 0))
    for window in split(pixels.shape, raster.mosaic.chunks[1:], _PIXELS_AT_ONCE):
        lat, lon = pixels.lat[window[0]], pixels.lon[window[1]]
        west, south, east, north = Grid(lat, lon).extent
        boxes = [shapely.box(west + turn, south, east + turn, north) for turn in (0, -360, 360)]
        near = np.unique(districts.shapes.sindex.query(boxes)[1])
        pieces = Grid(_cut(lat, grid.lat.edges), _cut(lon, _beside(grid.lon.edges, lon))) if grid else Grid(lat, lon)
        shares = None
        with contextlib.suppress(InputError):  # this window lies between the districts
            some = Districts(districts.label, districts.path, districts.names[near], districts.shapes.iloc[near])
            shares = some.overlaps(pieces).tocoo() if len(near) else None
        if shares is None:
            continue
        density = np.nan_to_num(read_map(raster.mosaic, window)[0] * raster.factor(pixels, window))
        row, column = np.divmod(shares.col, len(pieces.lon))
        y, x = pieces.lat.centres, pieces.lon.centres
        people = density[_holding(lat, y)[row], _holding(lon, x)[column]] * shares.data
        people *= pieces.areas()[row, column]
        totals += np.bincount(near[shares.row], people, len(totals))
        if grid:
            x = (x - grid.lon.edges[0]) % 360 + grid.lon.edges[0]
            row, column = _holding(grid.lat, y)[row], _holding(grid.lon, x)[column]
            inside = (row >= 0) & (column >= 0)
            where = near[shares.row][inside], (row * len(grid.lon) + column)[inside]
            by_cell += sparse.csr_array((people[inside], where), by_cell.shape)
    return totals, by_cell


def _beside(edges: np.ndarray, axis: Axis) -> np.ndarray:
    """Longitudes in the same turn of the globe as the axis."""
    return (edges - axis.edges[0]) % 360 + axis.edges[0]


def _cut(axis: Axis, cuts: np.ndarray) -> Axis:
    cuts = cuts[(cuts > axis.edges[0]) & (cuts < axis.edges[-1])]
    after = np.searchsorted(axis.edges, cuts)
    apart = np.minimum(axis.edges[after] - cuts, cuts - axis.edges[after - 1]) > _SAME_EDGE * axis.spacing
    edges = np.union1d(axis.edges, cuts[apart].round(9))
    return Axis((edges[1:] + edges[:-1]) / 2, edges)


def _holding(axis: Axis, places: np.ndarray) -> np.ndarray:
    """The cell of each place, or -1."""
    cells = np.searchsorted(axis.edges, places) - 1
    return np.where(cells < len(axis), cells, -1)
