"""Each command that runs the model, from a restart, with nets and the diurnal cycle, on worker processes."""

import numpy as np
import pytest
import xarray as xr

import vectri_jax as vj
from tests.weather import error_of_peak, saved, sites

DAYS = slice("2004-04-01", "2004-05-30")


def weather(swing):
    """Four equal years, so that a forecast from other years' weather has the true weather."""
    found = sites(1247)
    found = found.map(lambda each: each.copy(data=each.values[(np.arange(1247) - (np.arange(1247) > 1153)) % 365]))
    return found.assign(
        {
            name: found.temperature.copy(data=found.temperature + step)
            for name, step in (("tmin", -swing), ("tmax", swing))
        }
    )


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """The keys, and the EIR that they give in this process, as [day, site]."""
    folder = tmp_path_factory.mktemp("engine")
    keys = {"forcing": {"path": saved(weather(5), folder / "weather.nc"), "diurnal": True}}
    keys |= {"surface": {"population": 200}, "interventions": {"nets": {"coverage": 0.6, "start": "2004-04-10"}}}
    earlier = {"period": {"end": "2004-03-31"}, "state": {"save": folder / "state.nc"}, "interventions": None}
    vj.simulate(folder / "weather.nc", **keys | earlier, params={"pond_max_fraction": 0.02})
    keys |= {"state": {"load": folder / "state.nc", "allow_changes": True}, "period": {"end": DAYS.stop}}
    return keys, vj.simulate(folder / "weather.nc", **keys).eir


def by_run(keys, expected):
    vj.run(**keys, output={"path": "run.nc"})
    return xr.load_dataset("run.nc").eir, expected


def by_forecast(keys, expected):
    own = {"period": {"end": "2004-03-31"}, "forecast": {"days": 60}, "products": {"names": ["mean"]}}
    vj.forecast(**keys | own, output={"path": "forecast.nc"})
    return xr.load_dataset("forecast.nc").eir_mean, expected


def by_hindcast(keys, expected):
    """It takes no state, so it is set beside a run of its own."""
    keys = keys | {"state": None, "period": None, "interventions": None}
    own = {"hindcast": {"months": [4], "first_year": 2004}, "forecast": {"days": 60}, "products": {"names": ["mean"]}}
    vj.hindcast(**keys | own, output={"path": "hindcast.nc", "frequency": "day"})
    vj.run(**keys, output={"path": "run.nc"})
    return xr.load_dataset("hindcast.nc").eir_mean.squeeze("init_time").values, xr.load_dataset("run.nc").eir.sel(
        time=DAYS
    ).values


def by_compare(keys, expected):
    vj.compare(**keys, ensemble="single", compare={"rank": False}, output={"variables": ["eir"]})
    return xr.load_dataset("comparison/arms.nc").plan_eir, expected


def by_calibrate(keys, expected):
    expected.rename("value").to_dataframe().assign(variable="eir")[["variable", "value"]].to_csv("eir.csv")
    own = {"parameters": ["pond_max_fraction"], "starts": 2, "steps": 3, "holdout": []}
    series = vj.calibrate(**keys, observations={"path": "eir.csv"}, calibration=own).series
    return series.default.to_numpy().reshape(expected.shape), expected


def by_sensitivity(keys, expected):
    return vj.sensitivity(**keys).maps.eir.values[None], expected.mean("time").values[None]


@pytest.mark.filterwarnings("ignore::vectri_jax.errors.InputWarning")
@pytest.mark.parametrize("command", [by_run, by_forecast, by_hindcast, by_compare, by_calibrate, by_sensitivity])
@pytest.mark.slow
def test_every_command_gives_the_same_trajectory(case, command, monkeypatch):
    keys, expected = case
    monkeypatch.setattr("vectri_jax.engine.batch.Batch.stream", None)  # so that only another process can step
    assert error_of_peak(*command(keys | {"cluster": {"name": "local", "workers": 1}}, expected)) < 1e-4


@pytest.mark.filterwarnings("ignore::vectri_jax.errors.InputWarning")
def test_the_restart_the_nets_and_the_cycle_each_change_it(case):
    keys, expected = case
    for without in (
        {"state": None, "period": {"start": "2003-04-01", "end": DAYS.stop}},
        {"interventions": {"nets": {"coverage": 1e-9}}},
        {"forcing": {"path": saved(weather(0.01)), "diurnal": True}},
    ):
        changed = keys | without
        found = vj.simulate(changed["forcing"]["path"], **changed).eir.sel(time=DAYS)
        assert error_of_peak(found, expected) > 0.01
        assert error_of_peak(found.mean("time").values[None], expected.mean("time").values[None]) > 0.01
