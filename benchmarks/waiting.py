"""How long a user waits for each command and Python entry, start-up included, on a small and a large made-up input.

    python benchmarks/waiting.py [--only PATTERN] [--size small|large]

Each is timed cold, with no compiled programs in the cache, and then warm. A case may need the files of an earlier one,
and those are then made untimed.
"""

import argparse
import contextlib
import re
import runpy
import shlex
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from common import measure, measure_python, weather, write_zarr
from forecast import centres_forecast

from vectri_jax.commands import NAMES

DEMO = runpy.run_path(str(Path(__file__).parents[1] / "docs/demo.py"))
YEARS = 6


class Size(NamedTuple):
    side: int  # of the grid
    copies: int  # of the demo's twelve districts, for `outlook`
    village_days: int


SIZES = {"small": Size(4, 1, 10), "large": Size(40, 10, 40)}

_WEATHER = "forcing.path=weather.zarr spinup.years=1"
_TWO_YEARS, _DISTRICTS = f"{_WEATHER} period.end=2002", "districts.path=districts.geojson"
_FIT = f"calibrate {_TWO_YEARS} observations.path=bites.csv calibration.parameters=[pond_max_fraction,adult_survival]"
_HINDCAST = f"hindcast {_WEATHER} forecast.path=centre_*.nc hindcast.months=[1] forecast.days=90"
_ARRAYS = """import jax, xarray as xr, vectri_jax as vj
grid = xr.open_zarr("weather.zarr")
days = [grid[name].values.reshape(grid.sizes["time"], -1) for name in ("temperature", "rain")]
"""
_MEAN_EIR = "lambda params: vj.integrate(params, *days, 100)[1]['eir'].mean()"


class Case(NamedTuple):
    line: str  # a command's arguments, or Python
    needs: tuple[str, ...] = ()
    is_python: bool = False


CASES = {
    "inspect": Case("inspect weather.zarr"),
    "prepare": Case("prepare weather.zarr"),
    "run": Case(f"run {_WEATHER} output.path=run.zarr"),
    "run model=clinical": Case(f"run {_WEATHER} model=clinical"),
    "classic": Case("classic -c weather.nc -d population.nc -o classic.nc"),
    "status": Case("status run.zarr", ("run",)),
    "aggregate": Case(f"aggregate run.zarr {_DISTRICTS}", ("run",)),
    "report": Case(f"report run.zarr {_DISTRICTS}", ("run",)),
    "forecast": Case(f"forecast {_WEATHER} forecast.path=centre_2006.nc forecast.days=90"),
    "hindcast, mean": Case(f"{_HINDCAST} correction.method=mean output.path=hindcast.zarr"),
    "hindcast, quantile": Case(f"{_HINDCAST} correction.method=quantile output.path=quantile.zarr"),
    "verify": Case("verify hindcast.zarr observations.path=run.zarr", ("run", "hindcast, mean")),
    "calibrate": Case(_FIT),
    "calibrate, NUTS": Case(f"{_FIT} calibration=nuts calibration.warmup=20 calibration.draws=20 calibration.starts=1"),
    "calibrate, anchor": Case(f"calibrate calibration=anchor {_TWO_YEARS} observations.path=known.csv"),
    "sensitivity": Case(f"sensitivity {_TWO_YEARS}"),
    "compare": Case(f"compare {_TWO_YEARS} interventions=nets"),
    "allocate": Case(f"allocate {_TWO_YEARS} {_DISTRICTS} budget.total=20000 budget.costs.nets=4"),
    "outlook": Case("outlook observations.path=cases.csv"),
    "anomaly": Case("anomaly observations.path=district.csv"),
    "village": Case("village period.start=2001-07-01 period.end={village_end}"),
    "validate": Case("validate"),
    "vj.simulate": Case(f"{_ARRAYS}vj.simulate(grid, spinup={{'years': 1}})", is_python=True),
    "vj.integrate": Case(f"{_ARRAYS}print(({_MEAN_EIR})(vj.preset()))", is_python=True),
    "jax.grad of it": Case(f"{_ARRAYS}print(jax.grad({_MEAN_EIR})(vj.preset()).pond_loss)", is_python=True),
    "vj.step": Case(
        f"{_ARRAYS}p = vj.preset()\nstate = vj.cold_start(p, days[0].shape[1:])\n"
        "print(vj.step(p, state, vj.Weather(days[0][0], days[1][0], 100))[1])",
        is_python=True,
    ),
}


def write_bites(grid: xr.Dataset, path: str, step: int = 1) -> None:
    """Monthly biting rates that follow the rain, in every `step`th row and column, for two years."""
    rain = grid.rain.isel(time=slice(730), lat=slice(None, None, step), lon=slice(None, None, step))
    table = rain.resample(time="MS").mean().to_dataframe("value").reset_index()
    noise = np.random.default_rng(0).lognormal(0, 0.3, len(table))
    table = table.assign(time=table.time.dt.strftime("%Y-%m"), variable="hbr", value=(1 + table.value) * noise)
    table.to_csv(path, index=False)


def write_inputs(size: Size) -> None:
    grid = weather(size.side, size.side, 365 * YEARS + 1)
    grid = grid.assign_coords(lat=np.linspace(9.4, 11.6, size.side), lon=np.linspace(-29.6, -26.4, size.side))
    write_zarr(grid, Path("weather.zarr"))
    grid[["temperature", "rain"]].to_netcdf("weather.nc")
    grid[["population"]].to_netcdf("population.nc")
    for year in range(2002, 2001 + YEARS):
        centres_forecast(grid, f"{year}-01-01", 90, coarser=4).to_netcdf(f"centre_{year}.nc")
    write_bites(grid, "bites.csv", step=2 if size.side < 10 else 5)
    known = grid.population[::2, ::2].to_dataframe().reset_index()[["lat", "lon"]]
    known.assign(time=2002, prevalence=np.linspace(0.1, 0.5, len(known))).to_csv("known.csv", index=False)
    Path("districts.geojson").write_text(DEMO["made_up_boundaries"]())
    copies = [DEMO["made_up_cases"](seed=copy) for copy in range(size.copies)]
    pd.concat(each.assign(location=each.location + f" {copy}") for copy, each in enumerate(copies)).to_csv(
        "cases.csv", index=False
    )
    copies[0][copies[0].location == "Delta"].to_csv("district.csv", index=False)


def seconds(name: str, size: Size, cache: Path) -> float:
    case = CASES[name]
    if case.is_python:
        return measure_python("-c", case.line, cache=cache).seconds
    end = pd.Timestamp("2001-06-30") + pd.Timedelta(days=size.village_days)
    arguments = shlex.split(case.line.format(village_end=end.date()))
    overwrite = ["output.overwrite=true"] * (name not in ("inspect", "status"))
    return measure(*arguments, *overwrite, cache=cache).seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", help="a pattern for the cases' names")
    parser.add_argument("--size", choices=SIZES)
    options = parser.parse_args()
    if untimed := set(NAMES) - {"benchmark", *(case.line.split()[0] for case in CASES.values())}:
        parser.error(f"no case times {', '.join(untimed)}")
    for label, size in SIZES.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            names = [name for name in CASES if re.search(options.only, name) and options.size in (None, label)]
            if names:
                write_inputs(size)
            for number, name in enumerate(names):
                for earlier in set(CASES[name].needs) - set(names):
                    seconds(earlier, size, Path(folder, "untimed"))
                cold, warm = (seconds(name, size, Path(folder, f"compiled{number}")) for _ in range(2))
                print(f"{name:<20}{label:<7}cold {cold:5.1f} s   warm {warm:5.1f} s", flush=True)


if __name__ == "__main__":
    main()
