"""The real CF checker, at its strictest. The exceptions are those of docs/outputs.md."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.outputs.test_stores import RUN
from tests.weather import grid, saved, sites

MONTHLY, MEMBERS = "output.frequency=month", ("ensemble=perturbed", "ensemble.size=2")
SEASON = (*RUN[1:], "forcing.path=years.nc", "forecast.days=59", "output.variables=[eir]", MONTHLY)
ORDER, STAMP = "§2.4 Dimensions", "§7.1 Cell Boundaries"
CASES = {
    "grid": (RUN, []),
    "members": ((*RUN, *MEMBERS, MONTHLY, "state.save=state.nc"), []),
    "prepared": (("prepare", "weather.nc"), []),
    "forecast": (("forecast", *SEASON), []),
    "hindcast": (("hindcast", *SEASON, "hindcast.months=[1]"), [ORDER]),
    "sites": ((*RUN, "forcing.path=sites.nc", MONTHLY), [ORDER]),
    "late": ((*RUN, "period.start=2001-01-10", MONTHLY), [STAMP]),
}


@pytest.mark.slow
def test_outputs_pass_the_cf_checker(command):
    checker = Path(sys.executable).with_name("compliance-checker")
    if not checker.exists():
        pytest.skip("compliance-checker is in the dev extra")
    saved(grid())
    saved(grid(1826, 1, 2), "years.nc")
    saved(sites().assign_coords(lat=("site", [0.0, 1, 2]), lon=("site", [3.0, 4, 5])), "sites.nc")
    for name, (arguments, _) in CASES.items():
        command.succeeds(*arguments, f"output.path=out_{name}.nc")
    expected = {f"out_{name}.nc": findings for name, (_, findings) in CASES.items()} | {"state.nc": []}
    done = subprocess.run([checker, "-t", "cf:1.10", "-c", "strict", "-f", "json_new", "-o", "cf.json", *expected])
    assert done.returncode == 1  # 2 would be a check that crashed
    found = {
        name: [check["name"] for check in report["cf:1.10"]["all_priorities"] if check["msgs"]]
        for name, report in json.loads(Path("cf.json").read_text()).items()
    }
    assert found == expected
    assert xr.load_dataset("out_sites.nc").featureType == "timeSeries"


@pytest.mark.parametrize(
    ("path", "end", "edges"),
    [("out.zarr", "02-10", ["01-10", "02-01", "02-11"]), ("out.nc", "01-20", ["01-10", "01-21"])],
)
def test_time_bounds_are_the_days_of_each_mean(command, path, end, edges):
    saved(grid())
    command.succeeds(*RUN, MONTHLY, "period.start=2001-01-10", f"period.end=2001-{end}", f"output.path={path}")
    result, days = xr.load_dataset(path), np.array([f"2001-{edge}" for edge in edges], "M8[D]")
    np.testing.assert_array_equal(result.coords["time_bnds"], np.stack([days[:-1], days[1:]], 1))
