"""A user's own options and groups, and sweeps through hydra's launchers."""

import os
from pathlib import Path

import pytest
import xarray as xr
import yaml

import vectri_jax as vj
from vectri_jax.config.parsing import config_as_dict, parse_config

OWN = {
    "ensemble/ours": "defaults: [perturbed, _self_]\nsize: 7\n",
    "ensemble/named": "name: named\nsize: 3\nrate_noise: 0.1\n",
    "cluster/ours": "name: slurm\naccount: malaria\n",
    "region/coast": "bbox: [39, -5, 41, -1]\n",
    "experiment/kenya": (
        "# @package _global_\ndefaults:\n  - override /model: clinical\n  - override /cluster: ours\n"
        "surface: {population: 250}\noutput: {path: 'kenya_${surface.population}.zarr'}\n"
    ),
}
QUICK = "period.end=2001-01-20", "spinup.years=0", "output.variables=[eir]"


@pytest.fixture
def mine():
    for name, text in OWN.items():
        (file := Path("mine", f"{name}.yaml")).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    return "mine"


def test_own_options_build_on_ours_from_the_command_line_and_from_python(mine, command):
    keys = "ensemble=ours", "ensemble.design=lhs", "region=coast", "cluster=ours"
    printed = yaml.safe_load(command.succeeds("run", "--cfg", "--config-dir", mine, *keys).out)
    given = {"ensemble": {"name": "ours", "design": "lhs"}, "region": "coast", "cluster": "ours", "config_dir": mine}
    assert printed == config_as_dict(parse_config(given))
    usual = config_as_dict(parse_config({"ensemble": "perturbed"}))["ensemble"]
    assert printed["ensemble"] == usual | {"size": 7, "design": "lhs"}
    assert printed["region"]["bbox"] == [39, -5, 41, -1]
    assert (printed["cluster"]["name"], printed["cluster"]["account"]) == ("slurm", "malaria")


def test_an_own_group_may_choose_among_the_others_and_keys_win_over_it(mine, command):
    keys = "-cd", mine, "+experiment=kenya", "surface.population=9"
    printed = yaml.safe_load(command.succeeds("run", "--cfg", *keys).out)
    assert (printed["model"]["name"], printed["cluster"]["account"]) == ("clinical", "malaria")
    assert printed["output"]["path"] == "kenya_9.zarr"
    assert yaml.safe_load(command.succeeds("run", "--cfg", *keys, "model=v1_4").out)["model"]["name"] == "v1_4"


def test_what_is_stored_runs_again_without_the_folder(mine):
    config = parse_config({"ensemble": "named", "config_dir": mine})
    assert config.ensemble.size == 3
    assert parse_config(config_as_dict(config)) == config


def test_a_wrong_option_or_folder_is_named(mine, command):
    assert "Did you mean kenya?" in command.refuses("run", "-cd", mine, "experiment=kenia")
    assert "does not exist" in command.refuses("run", "-cd", "theirs")
    assert "Add --multirun" in command.refuses("run", "hydra/launcher=joblib")
    assert "cannot be launched" in command.refuses("run", "-m", "seed=1,2", "hydra/launcher=joblibs")


def test_a_program_that_uses_hydra_itself_may_call_ours():
    hydra = pytest.importorskip("hydra")
    with hydra.initialize(version_base="1.3"):
        assert parse_config({"model": "clinical", "ensemble": "perturbed"}).ensemble.size > 1
        assert hydra.compose(overrides=["+mine=1"]) == {"mine": 1}


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_a_sweep_runs_side_by_side_and_one_failure_loses_no_other_run(launcher, command):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.removesuffix('_local')}_launcher")
    Path("out_1.nc").write_text("mine")
    said = command.refuses(
        "run", "-m", "params.temperature_offset=2,3", f"hydra/launcher={launcher}", "output.path=out.nc", *QUICK
    )
    assert "Run 1 of the sweep failed" in said
    assert sorted(os.listdir()) == ["out_0.nc", "out_1.nc"]
    keys = {
        "period": {"end": "2001-01-20"},
        "spinup": {"years": 0},
        "output": {"variables": ["eir"], "path": "alone.nc"},
    }
    vj.run(params={"temperature_offset": 2}, **keys)
    xr.testing.assert_allclose(xr.load_dataset("out_0.nc").eir, xr.load_dataset("alone.nc").eir)
