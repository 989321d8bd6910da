"""GeoTIFFs, as lazy datasets on latitude and longitude. Needs the `geo` extra."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import rasterio
import rasterio.vrt
import xarray as xr
from xarray.core import indexing


@contextlib.contextmanager
def _opened(path: str) -> Iterator[tuple[Any, Any]]:
    """The raster, and the same in degrees. GDAL would list the whole folder for each of its thousands of files."""
    with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="TRUE"), rasterio.open(path) as raster:
        if raster.crs is None or not raster.crs.is_projected:
            yield raster, raster
            return
        blank = {} if raster.nodata is not None else {"nodata": float("nan"), "dtype": "float32"}
        with rasterio.vrt.WarpedVRT(
            raster, crs="EPSG:4326", resampling=rasterio.enums.Resampling.average, **blank
        ) as to:
            yield raster, to


class _Band(xr.backends.BackendArray):
    def __init__(self, path: str, band: int, shape: tuple[int, int], dtype: str) -> None:
        self._path, self._band, self.shape, self.dtype = path, band, shape, np.result_type(dtype, np.float32)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        sides = [side if isinstance(side, slice) else slice(side, side + 1) for side in key]
        with _opened(self._path) as (raster, grid):
            window = tuple(side.indices(size)[:2] for side, size in zip(sides, self.shape, strict=True))
            values = grid.read(self._band + 1, window=window, masked=True).astype(self.dtype).filled(np.nan)
            values = values * raster.scales[self._band] + raster.offsets[self._band]
        return values[tuple(slice(None, None, side.step) if isinstance(side, slice) else 0 for side in key)]


def open_raster(path: str, indexed: bool) -> xr.Dataset:
    """One variable for each band. A projected raster is warped, and keeps its own pixel's area as `pixel_km2`."""
    with _opened(path) as (raster, grid):
        corner, tags, bands = grid.transform, raster.tags(), {}
        if (raster.crs is None and corner.is_identity) or corner.b or corner.d:
            raise ValueError("it has no georeference, or a rotated one")
        for band, dtype in enumerate(grid.dtypes):
            attrs = {
                "long_name": f"{raster.descriptions[band] or ''} {tags.get('TIFFTAG_IMAGEDESCRIPTION', '')}".strip(),
                "units": raster.units[band] or raster.tags(band + 1).get("units") or tags.get("units", ""),
            }
            if grid is not raster:
                attrs["pixel_km2"] = abs(raster.transform.determinant) * raster.crs.linear_units_factor[1] ** 2 / 1e6
            values = indexing.LazilyIndexedArray(_Band(path, band, grid.shape, dtype))
            blocks = {"preferred_chunks": dict(zip(("lat", "lon"), grid.block_shapes[band], strict=True))}
            bands[f"band{band + 1}"] = xr.Variable(("lat", "lon"), values, attrs, blocks)
        lat = corner.f + corner.e * (np.arange(grid.height) + 0.5)
        lon = corner.c + corner.a * (np.arange(grid.width) + 0.5)
    coords = xr.Coordinates({"lat": lat, "lon": lon}, indexes=None if indexed else {})
    return xr.Dataset(bands, coords, {key: tags[key] for key in tags.keys() & {"time_coverage_start"}})
