"""Researchers' own ponds and processes."""

import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import vectri_jax as vj
from tests.compiling import quick_jit
from tests.weather import NO_SPINUP, assert_same_result, error_of_peak, saved, seasons, sites

KEYS = {"spinup": NO_SPINUP, "output": {"variables": ["eir", "PR", "vector"]}}
RUN = ["forcing.path=weather.nc", "surface.population=100", "spinup.years=0", "output.variables=[eir,PR,vector]"]
OWN = "def adult_survival(survival, day, *, kept=(1.0, 1.0)):\n    return survival * kept[0] * kept[1]\n"


@pytest.mark.slow
def test_a_process_from_a_file_is_the_parameter_that_it_imitates_and_a_change_to_it_is_noticed(command):
    expected = vj.simulate(saved(sites(90)), 100, params={"adult_survival": 0.95}, **KEYS)
    Path("own.py").write_text(OWN)
    keys = *RUN, "processes.adult_survival=own.py", "params.kept=[1,0.95]", "output.path=own.nc"
    command.succeeds("run", *keys)
    assert_same_result(xr.load_dataset("own.nc"), expected)
    Path("saved.yaml").write_text(xr.load_dataset("own.nc").attrs["config"])
    command.succeeds("run", "--config", "saved.yaml", "output.path=again.nc", "cluster=local", "cluster.workers=1")
    assert_same_result(xr.load_dataset("again.nc"), expected)
    Path("own.py").write_text(OWN.replace("* kept[0]", "/ kept[0]"))
    assert "output.overwrite" in command.refuses("run", *keys)


def test_a_forecast_takes_a_function_and_draws_its_parameters():
    def rain(value, day, *, more=0.0):
        return value * (1 + more)

    keys = {"forcing": {"path": saved(sites(6 * 365))}, "surface": {"population": 100}, "spinup": NO_SPINUP}
    keys |= {"forecast": {"start": "2002-03-01", "days": 40}, "products": {"names": []}}
    ensemble = {"size": 2, "perturbations": {"more": {"scale": 0.1}}}
    output = {"path": "own.nc", "variables": ["eir"]}
    vj.forecast(**keys, processes={"rain": rain}, params={"more": 0.5}, ensemble=ensemble, output=output)
    vj.forecast(**keys, params={"rain_factor": 1.5}, output=output | {"path": "plain.nc"})
    own, plain = map(xr.load_dataset, ("own.nc", "plain.nc"))
    assert error_of_peak(own.eir[0], plain.eir[0]) < 1e-4 < error_of_peak(own.eir[1], plain.eir[1])
    assert own.param_more[0] == 0.5 != own.param_more[1]


@pytest.mark.slow
def test_a_process_that_the_compiler_cannot_take_runs_as_a_plain_scan_and_the_summary_says_so(command):
    def by_sorting(survival, day):
        return jnp.sort(jnp.stack([survival, 0.95 * survival]), 0)[0]

    keys = {"forcing": {"path": saved(sites(90))}, "surface": {"population": 100}, "spinup": NO_SPINUP}
    own = vj.run(**keys, processes={"adult_survival": by_sorting}, output={"path": "own.nc"})
    plain = vj.run(**keys, params={"adult_survival": 0.95}, output={"path": "plain.nc"})
    assert "as a plain scan, which is slower, since its compiler lacks `sort`" in str(own)
    assert "plain scan" not in str(plain)
    assert own.annual_eir == pytest.approx(plain.annual_eir, rel=1e-4)

    def slope(params):
        return quick_jit(jax.grad(lambda rain: vj.integrate(params, temperature, rain, 100)[1]["hbr"].sum()))(rain)

    temperature, rain = seasons(40, 2)
    found = slope(vj.preset().with_process("adult_survival", by_sorting))
    assert error_of_peak(found, slope(vj.preset().replace(adult_survival=0.95))) < 1e-4


MIXING = {
    "a mean": lambda rain, day: rain - rain.mean() + 5,
    "a neighbour": lambda rain, day: jnp.roll(rain, 1),
    "the first cell": lambda rain, day: rain + day.weather.temperature[0],
    "a running sum": lambda rain, day: jnp.cumsum(rain),
    "a ranking": lambda rain, day: jnp.sort(rain),
    "a reversal": lambda rain, day: rain[::-1],
    "a smoothing": lambda rain, day: jnp.convolve(rain, jnp.ones(3) / 3, "same"),
    "a choice of cells": lambda rain, day: rain[(rain > 1).astype(int)],
    "a cell's number": lambda rain, day: rain + jnp.arange(rain.size),
}


@pytest.mark.parametrize("name", MIXING)
def test_a_process_that_mixes_cells_is_refused(name):
    with pytest.raises(vj.InputError, match="The process rain lets one cell depend on others"):
        vj.integrate(vj.preset().with_process("rain", MIXING[name]), *seasons(5, 3), 100)


def test_a_process_may_work_along_its_own_axes_and_look_values_up():
    def rain(value, day, *, weights=((1.0, 2.0), (3.0, 4.0))):
        layer = jnp.einsum("ij...,j...->i...", weights, jnp.stack([value, day.weather.temperature]))
        return jnp.cumsum(layer, 0)[::-1].mean(0) * jnp.interp(value, jnp.arange(4.0), jnp.arange(4.0) ** 2)

    found = jax.eval_shape(lambda: vj.integrate(vj.preset().with_process("rain", rain), *seasons(5, 3), 100))
    assert found[1]["eir"].shape == (5, 3)


def layer(value, day, *, weights=((1.0, 2.0), (3.0, 4.0))):
    return value


def test_an_array_of_parameters_is_held_by_its_elements():
    params = pickle.loads(pickle.dumps(vj.preset().with_process("rain", layer).replace(weights_1_0=7)))
    np.testing.assert_array_equal(params.weights, [[1, 2], [7, 4]])
    assert params.replace(weights=np.eye(2)).weights_1_1 == 1
    with pytest.raises(vj.InputError, match="like its default's"):
        params.replace(weights=[1, 2, 3])
    with pytest.raises(vj.InputError, match="not an array of numbers"):
        params.replace(weights="weights.nc")


def test_a_function_is_compiled_again_once_what_it_reads_has_changed():
    def rain(value, day):
        return factor * value

    ponds = []
    for factor in (1, 0):  # noqa: B007
        params = vj.preset().with_process("rain", rain)
        ponds.append(float(vj.integrate(params, [[25.0]], [[10.0]], 100, variables=["wpond"])[1]["wpond"][0, 0]))
    assert ponds[0] > 0 == ponds[1]


FACTOR = 1.0


def scaled_rain(value, day):
    return FACTOR * value


def test_a_lazy_result_is_of_the_function_as_it_was_given(monkeypatch):
    def simulated(**keys):
        return vj.simulate(sites(), 100, spinup=NO_SPINUP, output={"variables": ["wpond"]}, **keys)

    wet = simulated(processes={"rain": scaled_rain}, lazy=True)
    monkeypatch.setitem(globals(), "FACTOR", 0.25)
    dry = simulated(processes={"rain": scaled_rain}, lazy=True)
    monkeypatch.setitem(globals(), "FACTOR", 1.0)
    assert_same_result(dry.compute(), simulated(params={"rain_factor": 0.25}))
    for found in (wet.compute(), simulated(processes={"rain": scaled_rain})):
        assert_same_result(found, simulated())


@pytest.mark.slow
def test_a_process_is_known_by_what_it_computes_wherever_that_is_written():
    def run():
        words = [sys.executable, "-B", "-m", "vectri_jax", "run", *RUN, "processes.rain=own.py"]
        return subprocess.run(words, capture_output=True, text=True)

    saved(sites())
    Path("own.py").write_text("import helper\ndef rain(value, day):\n    return helper.scaled(value)\n")
    helper = "import numpy as np\ndef scaled(value):\n    return value * np.array([{}])\n"
    Path("helper.py").write_text(helper.format(1.0))
    assert run().returncode == 0
    assert "already whole" in run().stdout
    Path("helper.py").write_text(helper.format(0.1))
    assert "different result" in run().stderr


def test_a_module_that_changes_under_a_lazy_result_is_refused(monkeypatch):
    Path("shares.py").write_text("SHARE = 0.9")
    monkeypatch.syspath_prepend(Path.cwd())
    import shares

    lazy = vj.simulate(sites(), 100, lazy=True, processes={"rain": lambda value, day: shares.SHARE * value}, **KEYS)
    shares.SHARE = 0.1
    with pytest.raises(vj.InputError, match="no longer computes what it did"):
        lazy.compute()


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("adult_survival", lambda value, day: value * jnp.nan),
        ("adult_survival", lambda value, day: value + 0.5),
        # In the spin-up alone, and in a rate, whose NaN no comparison would pass on.
        ("sporogonic_rate", lambda value, day: jnp.where(day.state.people.infectious == 0.05, jnp.nan, value)),
    ],
)
@pytest.mark.slow
def test_a_process_that_leaves_its_range_is_refused(name, function):
    keys = {"forcing": {"path": saved(sites(60))}, "surface": {"population": 100}, "spinup": {"days": 30}}
    with pytest.raises(vj.InputError, match=f"The process {name} gives NaN or leaves its range at .*Kisumu"):
        vj.run(**keys, processes={name: function}, params={"initial_prevalence": 0.05})
    assert not Path("vectri.zarr").exists()


def test_a_traced_value_must_be_a_parameter():
    with pytest.raises(vj.InputError, match="reads a traced value"):
        jax.grad(lambda factor: vj.preset().with_process("rain", lambda value, day: factor * value).rain_factor)(1.0)


def test_a_lone_name_serves_for_a_list_and_slips_are_explained():
    params = vj.preset().replace(mixture=None)
    state = vj.cold_start(params, drivers="nets")
    assert "net_use" in state.memory
    assert list(vj.step(params, state, vj.Weather(25, 3, 100), variables="eir")[1]) == ["eir"]
    with pytest.raises(vj.InputError, match="Did you mean nets"):
        vj.cold_start(params, drivers=["net"])
    with pytest.raises(vj.InputError, match=r"cold_start\(params, shape\)"):
        vj.step(params, state, vj.Weather(np.full(3, 25), 3, 100))


def test_ponds_are_said_to_be_idle_in_the_liverpool_model():
    weather = sites()
    ponds = (0 * weather.rain).assign_attrs(units="1")
    with pytest.warns(vj.InputWarning, match="pond_fraction changes no mosquito"):
        vj.simulate(weather, 100, lazy=True, model="lmm2010", surface={"pond_fraction": ponds}, **KEYS)


def test_parameters_come_back_from_their_fields():
    params = vj.preset("v1_4")
    assert vj.Parameters(**dataclasses.asdict(params)) == vj.Parameters(**vars(params.replace())) == params


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("adult_survivl", lambda value, day: value, "adult_survival"),
        ("rain", lambda value: value, "two arguments"),
        ("rain", lambda value, day, *, factor: value, "as its default"),
        ("rain", lambda value, day, *, rain_factor=1.0: value, "name that is taken"),
        ("rain", lambda value, day, *, nets=1.0: value, "name that is taken"),
        ("rain", lambda value, day: value + day.pond, "depends on itself"),
        ("rain", lambda value, day: value if value > 1 else 0, r"test_extending.py, line \d+.*jax.numpy"),
        ("rain", "absent.py", "cannot read absent.py"),
    ],
)
def test_a_bad_process_is_explained(name, function, message):
    with pytest.raises(vj.InputError, match=message):
        vj.simulate(sites(), 100, processes={name: function}, **KEYS)


def test_a_file_of_parameters_asks_for_its_process_and_does_not_run_it():
    Path("own.py").write_text("raise SystemExit")
    Path("fit.yaml").write_text("fitted_with:\n  processes.rain: own.py:rain\neggs_per_batch: 100\n")
    with pytest.raises(vj.InputError, match=r"fitted with processes\.rain=own\.py:rain\. Give that key"):
        vj.simulate(sites(), 100, params_file="fit.yaml", **KEYS)


def test_the_models_own_ponds_given_back_change_nothing():
    weather, keys = sites(90), KEYS | {"output": {"variables": ["eir", "PR", "wpond"]}}
    expected = vj.simulate(weather, 100, model="asare2016", **keys)
    (100 * expected.wpond.to_series()).rename("Ponds (%)").to_csv("ponds.csv")
    keys["params"] = {"breeding_share": 0.003}
    for given in ("ponds.csv", expected.wpond.isel(site=[2, 0, 1])):
        assert_same_result(vj.simulate(weather, 100, surface={"pond_fraction": given}, **keys), expected)
    for given, message in ((expected.wpond[:50], "needed for all of"), (expected.wpond + 1, "is no share")):
        with pytest.raises(vj.InputError, match=message):
            vj.simulate(weather, 100, surface={"pond_fraction": given.assign_attrs(units="1")}, **keys)
