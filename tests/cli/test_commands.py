import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import vectri_jax as vj
from tests.weather import error_of_peak, grid, saved, sites
from vectri_jax.cli import terminal
from vectri_jax.config.parsing import all_key_names

RUN = ("run", "forcing.path=weather.nc", "surface.population=50", "spinup.years=0")


def configuration(command, *arguments):
    return yaml.safe_load(command.succeeds("run", "--cfg", *arguments).out)


def test_a_log_gets_each_tenth_of_the_progress(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", -1)
    with terminal.progress_bar("simulating") as advance:
        for share in (0.05, 0.05, 0.01, 0.89):
            advance(share)
    assert [line.split()[1] for line in capsys.readouterr().err.splitlines()] == ["10%", "100%"]


@pytest.mark.slow
def test_the_demo_runs_and_says_that_it_is_synthetic():
    optimised = os.environ | {"XLA_FLAGS": ""}
    done = subprocess.run([sys.executable, "-m", "vectri_jax", "run"], capture_output=True, text=True, env=optimised)
    assert done.returncode == 0, done.stderr
    summary = {line[:12].strip(): line[12:] for line in done.stdout.splitlines()}
    assert {"cells", "days", "members", "device", "speed", "annual EIR", "prevalence", "output"} <= set(summary)
    assert "synthetic" in summary["weather"]
    assert [path.name for path in Path().iterdir()] == [summary["output"]]
    result = xr.open_zarr(summary["output"])
    assert "synthetic" in result.title
    assert error_of_peak(result.eir, xr.open_zarr(vj.run(output={"path": "here.zarr"}).path).eir) < 2e-5
    assert float(summary["annual EIR"].split()[0]) == pytest.approx(365 * float(result.eir.mean()), rel=1e-3)
    sahel = result.eir.sel(lat=13.5).mean("lon").groupby("time.month").mean().values
    assert 8 <= sahel.argmax() + 1 <= 10
    assert sahel[2] < 0.01 * sahel.max()


def test_help_lists_the_commands_and_every_key(command):
    assert "inspect" in command.succeeds("--help").out
    text = command.succeeds("run", "--help").out
    assert [key for key in all_key_names() if f"  {key}" not in text] == []
    assert "params.flush_rain=50" in text
    assert "1 to 1000 mm/d" in text
    assert "params." not in command.succeeds("inspect", "--help").out


def test_cfg_prints_what_config_takes_back(command):
    arguments = [
        "model=v1_4",
        "model.resting_day=false",
        "ensemble=perturbed",
        "ensemble.size=4",
        "params.flush_min=1e-1",
    ]
    arguments += [
        "~ensemble.perturbations.flush_min",
        "ensemble.perturbations.pond_loss={scale:0.2}",
        "period.start=2001-02-03",
    ]
    Path("saved.yaml").write_text(command.succeeds("run", "--cfg", *arguments).out)
    keys = configuration(command, "--config", "saved.yaml")
    assert keys == configuration(command, *arguments)
    assert (keys["model"], keys["params"]) == ({"name": "v1_4", "resting_day": False}, {"flush_min": 0.1})
    assert keys["ensemble"]["perturbations"]["flush_min"] is None
    assert keys["ensemble"]["perturbations"]["pond_loss"]["scale"] == 0.2
    changed = configuration(command, "--config", "saved.yaml", "ensemble=single", "model=asare2016", "seed=3")
    assert (changed["ensemble"]["size"], changed["model"]["name"], changed["seed"]) == (1, "asare2016", 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_parameter_file_gives_way_to_keys(command, encoding):
    Path("fit.yaml").write_text("# fitted\r\nadult_floor: 1e-7\r\neggs_per_batch: 010\r\nflush_min: 0.3\r\n", encoding)
    found = configuration(command, "params_file=fit.yaml", "params.flush_min=0.5")["params"]
    assert found == {"adult_floor": 1e-7, "eggs_per_batch": 10, "flush_min": 0.5}


def test_paths_and_names_stay_text(command):
    path = "Thiès (final), v=2 [it's].nc"
    saved(sites(names=["Homa Bay", "Murang'a", "007", "1e3"]), path)
    command.succeeds(
        "run", f"forcing.path={path}", *RUN[2:], "region.sites=[Murang'a, Homa Bay,007,1e3]", f"output.path=out {path}"
    )
    assert xr.load_dataset(f"out {path}").site.values.tolist() == ["Murang'a", "Homa Bay", "007", "1e3"]


def test_multirun_gives_each_run_its_own_output(command):
    saved(grid())
    command.succeeds(*RUN, "--multirun", "params.eggs_per_batch=10,20", "seed=range(2)", "output.path=sweep.nc")
    configs = [json.loads(xr.load_dataset(f"sweep_{number}.nc").config) for number in range(4)]
    assert [(each["params"]["eggs_per_batch"], each["seed"]) for each in configs] == [
        (10, 0),
        (10, 1),
        (20, 0),
        (20, 1),
    ]
    command.succeeds(*RUN, "-m", "params.rain_factor=1,2", "output.path=rain_${params.rain_factor}.nc")
    assert xr.load_dataset("rain_2.nc").wpond.mean() > xr.load_dataset("rain_1.nc").wpond.mean()


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("forcing.pth=x", "Did you mean forcing.path?"),
        ("forcng.path=x", "Did you mean forcing.path?"),
        ("eggs_per_batch=3", "Did you mean params.eggs_per_batch?"),
        ("+params.egg_per_batch=3", "Did you mean params.eggs_per_batch?"),
        ("params.pond_scheme=runoff", "Did you mean model.pond_scheme?"),
        ("hydra.run.dir=x", "Unknown key"),
        ("model=v14", "Did you mean v1_4?"),
        ("model.pond_scheme=lake", "linear, runoff"),
        ("params.larval_survival=1.2", "params.larval_survival = 1.2 is out of bounds. Give a value from 0 to 1"),
        ("params.larval_survival=nan", "out of bounds"),
        ("params.larval_survival=0,9", "decimals with a point"),
        ("params.larval_survival=high", "there is no file high"),
        ("params=3", "is a section"),
        ("seed.x=3", "seed"),
        ("spinup.years=1.5", "whole number"),
        ("spinup.years=-1", "0 or more"),
        ("ensemble.size=5", "ensemble=perturbed"),
        ("ensemble.size=100000000", "over the limit"),
        ("output.frequency=monthly", "Did you mean month?"),
        ("output.variables=[EIR]", "Did you mean eir?"),
        ("output.path=out.txt", ".zarr or .nc or .csv"),
        ("output.path=${nothing}.nc", "cannot be composed"),
        ("forcing.path=absent.nc", "there is no file absent.nc"),
        ("forcing.rain_var=tp", "Choose from: temperature, rain"),
        ("surface.population=null", "There is no population"),
        ("surface.population=0.1", "There is no population"),
        ("surface.population=-4", "which no place has"),
        ("period.start=2000-12-01", "covers 2001-01-01 to 2001-03-01"),
        ("period.end=2001-02-30", "YYYY-MM-DD"),
        ("period.end=01/02/2001", "YYYY-MM-DD"),
        ("weather.nc", "not a key=value"),
        ("--seed", "no dashes"),
        ("--config=absent.yaml", "cannot read absent.yaml"),
    ],
)
def test_mistakes_exit_2_with_cause_and_remedy(command, argument, message):
    saved(grid())
    assert message in command.refuses(*RUN, argument)
    assert [path.name for path in Path().iterdir()] == ["weather.nc"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2", "line 2"),
        ("a: [", "not valid YAML"),
        ("", "holds no keys"),
        ("sead: 1", "Did you mean seed"),
    ],
)
def test_mistakes_in_a_saved_experiment(command, text, message):
    Path("saved.yaml").write_text(text)
    assert message in command.refuses("run", "--config", "saved.yaml")


def test_an_unknown_command_gets_the_nearest(command):
    assert "Did you mean run?" in command.refuses("runn")


def test_ntoum_ensemble(command, data):
    keys = "forcing.temperature_units=degC", "surface.population=60", "ensemble=perturbed", "ensemble.size=20"
    finished = command.succeeds("run", f"forcing.path={data}/gabon/ntoum_era5_data.nc", *keys, "output.path=ntoum.zarr")
    assert "warning" not in finished.err
    eir = xr.open_zarr("ntoum.zarr").eir.load()
    assert dict(eir.sizes) == {"member": 20, "time": 7671, "lat": 2, "lon": 3}
    assert len(np.unique(eir.mean(["time", "lat", "lon"]))) == 20
    by_month = eir[0].mean(["lat", "lon"]).groupby("time.month").mean()
    assert int(by_month.idxmin()) in (7, 8, 9)  # Gabon's dry season
