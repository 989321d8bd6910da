import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vectri_jax as vj
from tests.weather import NO_SPINUP, assert_same_result, grid, saved, sites
from vectri_jax.model.variables import OF_AGES, OF_ALL_HOSTS
from vectri_jax.outputs.variables import VARIABLES

RUN = ("run", "forcing.path=weather.nc", "surface.population=50", "spinup.years=0")


def contents(path):
    return {each: each.read_bytes() for each in [Path(path), *Path(path).rglob("*")] if each.is_file()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "weather",
    [grid(150, 9, 7), sites(150).assign_coords(lat=("site", [0.0, 1, 2]), lon=("site", [3.0, 4, 5]))],
    ids=["grid", "sites"],
)
@pytest.mark.parametrize("suffix", ["zarr", "nc", "csv"])
@pytest.mark.slow
def test_each_format_holds_what_simulate_returns(weather, suffix):
    keys = {
        "ensemble": {"name": "perturbed", "size": 2},
        "spinup": NO_SPINUP,
        "engine": {"block_size": 48, "chunk_days": 4},
    }
    output = {"variables": [name for name in VARIABLES if name not in OF_AGES], "frequency": "week"}
    expected = vj.simulate(weather, population=50, output=output, **keys)
    summary = vj.run(
        forcing={"path": saved(weather)}, surface={"population": 50}, output=output | {"path": f"out.{suffix}"}, **keys
    )
    assert summary.annual_eir == pytest.approx(365 * float(expected.eir.weighted(expected.days).mean()), rel=1e-5)
    if suffix == "csv":
        table = pd.read_csv("out.csv", parse_dates=["time"]).set_index(list(expected.eir.dims))
        found = xr.Dataset.from_dataframe(table).reindex_like(expected.eir)
        for name in expected.data_vars:
            np.testing.assert_allclose(found[name], expected[name].broadcast_like(found[name]), rtol=1e-6, err_msg=name)
        return
    found = xr.open_zarr("out.zarr") if suffix == "zarr" else xr.load_dataset("out.nc")
    xr.testing.assert_equal(found.drop_vars("time_bnds"), expected)
    assert (found.complete, found.format_version, found.version) == (1, 1, vj.__version__)
    assert json.loads(found.config)["ensemble"]["size"] == 2
    assert json.loads(found.parameters)["eggs_per_batch"] == 120
    assert all(found[name].units and found[name].long_name for name in found.data_vars)


def test_by_default_the_twelve_variables_are_written_with_no_member_axis(command):
    saved(grid())
    command.succeeds(*RUN)
    result = xr.open_zarr("vectri.zarr")
    assert {name: result[name].dims for name in result.data_vars} == dict.fromkeys(OF_ALL_HOSTS, ("time", "lat", "lon"))
    assert sorted(path.name for path in Path().iterdir()) == ["vectri.zarr", "weather.nc"]


def test_a_sites_name_stays_text_in_csv(command):
    saved(sites(names=["=1+1", "@x", 'Murang\'a, "north"', "Thiès", "-2"]))
    command.succeeds(*RUN, "output.path=out.csv")
    assert pd.read_csv("out.csv").site[:5].tolist() == ["'=1+1", "'@x", 'Murang\'a, "north"', "Thiès", "'-2"]


@pytest.mark.parametrize("path", ["out.zarr", "out.nc", "out.csv"])
def test_a_different_result_is_replaced_only_on_request(command, path):
    weather, run = grid(), (*RUN, f"output.path={path}")
    saved(weather)
    command.succeeds(*run)
    command.succeeds(*run)
    before = contents(path)
    assert "output.overwrite=true" in command.refuses(*run, "params.eggs_per_batch=10")
    weather["rain"] *= 2
    saved(weather)
    assert "different result" in command.refuses(*run)
    weather["rain"][50, 1, 1] = np.nan
    saved(weather)
    assert "gap" in command.refuses(*run, "output.overwrite=true", "engine.chunk_days=10")
    assert contents(path) == before
    command.succeeds(*run, "output.overwrite=true", "period.end=2001-01-20")
    assert contents(path) != before


def test_inputs_and_other_folders_are_never_replaced(command):
    saved(grid())
    Path("thesis.zarr").mkdir()
    Path("thesis.zarr/chapter.txt").write_text("years of work")
    assert "would write over an input" in command.refuses(*RUN, "output.path=./weather.nc", "output.overwrite=true")
    assert "would write over an input" in command.refuses(*RUN, "state.save=weather.nc", "output.overwrite=true")
    assert "would write over output.path" in command.refuses(*RUN, "state.save=a.nc", "output.path=a.nc")
    assert "other files" in command.refuses(*RUN, "output.path=thesis.zarr", "output.overwrite=true")
    assert "cannot write" in command.refuses(*RUN, "output.path=thesis.zarr/chapter.txt/a/b.nc")
    assert_same_result(xr.load_dataset("weather.nc"), grid(), 0)


def test_a_file_size_limit_leaves_the_earlier_result(command):
    saved(grid(3000, 8, 8))
    command.succeeds(*RUN, "period.end=2001-01-09")
    before = contents("vectri.zarr")
    limited = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
runpy.run_module("vectri_jax", run_name="__main__")
"""
    again = [sys.executable, "-B", "-c", limited, *RUN, "output.overwrite=true"]
    full = subprocess.run(again, capture_output=True, text=True)
    assert (full.returncode, "cannot write vectri.zarr" in full.stderr) == (2, True), full.stderr
    assert contents("vectri.zarr") == before
