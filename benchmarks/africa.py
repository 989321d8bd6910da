"""A seasonal forecast of Africa at 0.1 degrees: 51 members x 215 days from a saved state, with monthly products.

    python benchmarks/africa.py afripop2020.tif

The weather is made up. The raster is WorldPop's population density for 2020, as in afrimapr's afrilearndata.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from common import Cost, measure, weather
from forecast import DAYS, MEMBERS, centres_forecast

WEST, SOUTH, EAST, NORTH = -18, -35, 52, 38
YEARS = 4  # of the record, for the climatology
START = f"{2001 + YEARS}-01-01"


def forecast(folder: Path, bounds: tuple[float, ...], population: list[str], device: str) -> tuple[Cost, Cost]:
    """The run that saves the state and the climatology, and then the forecast. `population` is its keys."""
    place = ["forcing.path=weather.zarr", *population, "region.resolution=0.1", f"device={device}"]
    west, south, east, north = bounds
    lat, lon = np.arange(south + 0.25, north, 0.5), np.arange(west + 0.25, east, 0.5)
    grid = weather(len(lat), len(lon), 365 * YEARS + 1).assign_coords(lat=lat, lon=lon).drop_vars("population")
    grid.chunk(time=366, lat=25, lon=25).to_zarr(folder / "weather.zarr", zarr_format=2)
    centres_forecast(grid, START, coarser=2).to_netcdf(folder / "centre.nc")
    daily = "output.variables=[eir,PR]", "output.path=record.zarr", "spinup.years=1"
    record = measure("run", *place, *daily, "state.save=state.zarr", folder=folder)
    given = "forecast.path=centre.nc", "state.load=state.zarr", "products.climatology=record.zarr"
    output = "output.variables=[eir,PR]", "output.frequency=month"
    return record, measure("forecast", *place, *given, *output, folder=folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("population", type=Path)
    people = [f"surface.population={parser.parse_args().population.resolve()}", "surface.population_units=density"]
    with tempfile.TemporaryDirectory() as folder:
        record, cost = forecast(Path(folder), (WEST, SOUTH, EAST, NORTH), people, "cpu")
        print(f"the run that saves the state and the climatology: {record.seconds:.0f} s, {record.megabytes:.0f} MB")
        with xr.open_zarr(Path(folder, "forecast.zarr")) as result:
            cells = int(result.eir_mean.isel(time=0).count())
            print(f"{cells:,} simulated cells of {result.eir_mean[0].size:,}; {', '.join(map(str, result.data_vars))}")
        size = sum(file.stat().st_size for file in Path(folder, "forecast.zarr").rglob("*"))
    rate = cost.seconds / (cells * MEMBERS * DAYS) * 1e9
    print(
        f"forecast: {cost.seconds:.0f} s, {rate:.0f} ns a cell-day, {cost.megabytes:.0f} MB; wrote {size / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    main()
