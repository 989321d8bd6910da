import hashlib

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import vectri_jax as vj
from tests.forecasts import TWO
from tests.weather import NO_SPINUP, assert_same_result, grid, saved
from vectri_jax.config.keys import EnsembleKeys
from vectri_jax.config.parsing import config_as_dict, parse_config
from vectri_jax.ensemble.members import quantiles
from vectri_jax.ensemble.noise import Noise
from vectri_jax.ensemble.randomness import folded, named_key
from vectri_jax.inputs.log import Log
from vectri_jax.model import noise
from vectri_jax.model.day import Day
from vectri_jax.outputs.folder import ResultFolder

NAMES = ["flush_min", "pond_loss", "eggs_per_batch"]
KEYS = {"population": 50, "spinup": NO_SPINUP, "output": {"variables": TWO}}
STOCHASTIC = {"name": "stochastic", "size": 3}


def design(count, **keys):
    return quantiles(EnsembleKeys(**keys), NAMES, range(1, count + 1), 0)


@pytest.mark.parametrize("name", ["lhs", "sobol"])
def test_designs_put_one_draw_in_each_stratum(name):
    np.testing.assert_array_equal(np.sort((64 * design(64, design=name)).astype(int), 0).T, [range(64)] * 3)


def test_sobol_members_do_not_depend_on_the_size():
    np.testing.assert_array_equal(design(5, design="sobol"), design(50, design="sobol")[:5])


def test_a_random_draw_is_a_hash_that_no_library_can_change():
    bits = int.from_bytes(hashlib.sha256(b"0/1/flush_min").digest()[:8], "big")
    assert design(1)[0, 0] == ((bits >> 12) + 0.5) / 2**52


@pytest.mark.parametrize("name", ["random", "lhs", "sobol"])
def test_correlated_draws_keep_their_own_distributions(name):
    drawn = design(2048, design=name, correlations={"eggs_per_batch": {"flush_min": -0.7}})
    np.testing.assert_allclose(np.corrcoef(stats.norm.ppf(drawn).T)[0], [1, 0, -0.7], atol=0.05)
    assert stats.kstest(drawn[:, 2], "uniform").pvalue > 0.01


def test_impossible_correlations_are_refused(command):
    run, key = ("run", "ensemble=perturbed"), "ensemble.correlations"
    assert "needs two parameters" in command.refuses(*run, f"{key}.flush_min.pond_loss=0.5")
    assert "strictly between" in command.refuses(*run, f"{key}.flush_min.eggs_per_batch=1.5")
    assert "positive definite" in command.refuses(
        *run, f"{key}.flush_min.eggs_per_batch=0.9", f"{key}.flush_min.adult_survival=0.9"
    )


@pytest.mark.slow
def test_members_that_differ_in_scheme_are_the_runs_with_those_schemes(command):
    options = "ensemble.schemes.adult_survival_scheme=[martens1,martens2]"
    run = (
        "run",
        f"forcing.path={saved(grid())}",
        "surface.population=50",
        "spinup.years=0",
        "output.variables=[eir,PR]",
    )
    command.succeeds(*run, options, "ensemble.size=3", "state.save=state.nc")
    found = xr.open_zarr("vectri.zarr")
    assert found.scheme_adult_survival_scheme.values.tolist() == ["martens2", "martens1", "martens2"]
    for member, scheme in enumerate(found.scheme_adult_survival_scheme.values):
        alone = vj.simulate(grid(), model={"adult_survival_scheme": scheme}, state={"save": f"{member}.nc"}, **KEYS)
        assert_same_result(found[TWO].isel(member=member), alone, 0)
        np.testing.assert_array_equal(
            xr.load_dataset("state.nc").adults[member], xr.load_dataset(f"{member}.nc").adults
        )
    assert "martens3" in command.refuses(*run, options.replace("2", "3"))


def test_a_posterior_gives_whole_draws():
    shares = np.linspace(0.1, 0.9, 9)
    posterior = xr.Dataset({"flush_min": ("draw", shares), "pond_loss": ("draw", 100 * shares)})
    files = {"posterior": posterior, "parameters.yaml": "flush_min: 0.5"}
    ResultFolder("fit", "calibration", "A fit", config_as_dict(parse_config({})), Log()).write(files)
    found = vj.simulate(grid(), ensemble={"posterior": "fit", "size": 9, "control": False}, **KEYS)
    np.testing.assert_array_equal(np.sort(found.param_flush_min), shares)
    np.testing.assert_array_equal(found.param_pond_loss, 100 * found.param_flush_min)
    params = {name: float(found[f"param_{name}"][4]) for name in ("flush_min", "pond_loss")}
    assert_same_result(found[TWO].isel(member=4), vj.simulate(grid(), params=params, **KEYS), 0)


def test_noise_has_the_stated_distributions():
    keys = EnsembleKeys(daily_noise=True, rate_noise=0.2, rate_noise_days=5)
    source = Noise(keys, 0, np.arange(200) % 10 + 1, folded(named_key(), np.arange(200) // 10))
    values = np.concatenate([source(range(day, day + 100), np.float32)[:, :100] for day in range(-200, 300, 100)], 1)
    jitter, factors = values[:3], values[3:]
    assert stats.kstest(jitter.ravel(), stats.uniform(-1, 2).cdf).pvalue > 0.01
    np.testing.assert_allclose(
        [factors.mean(), np.log(factors).std(), np.log(factors[:, 0]).std()], [1, 0.2, 0.2], atol=0.01
    )

    def correlation(first, second):
        return np.corrcoef(first.ravel(), second.ravel())[0, 1]

    assert correlation(np.log(factors[:, 5:]), np.log(factors[:, :-5])) == pytest.approx(np.exp(-1), abs=0.02)
    for first, second in (
        (jitter[0], jitter[1]),
        (jitter[:, 1:], jitter[:, :-1]),
        *((jitter[..., lag:], jitter[..., :-lag]) for lag in (1, 10)),
    ):
        assert abs(correlation(first, second)) < 0.01


def test_the_daily_noise_has_the_fortrans_sizes():
    drivers = dict.fromkeys(noise.DAILY, np.array([-1.0, 1.0]))
    calm = type("Calm", (Day,), {"adult_survival": np.array([[0.8], [0]]), "digestion_rate": 0.5})
    day = type("Noisy", (noise.Noise, calm), {})(None, None, None, drivers)
    np.testing.assert_allclose(day.adult_survival, [[0.75, 0.85], [0, 0]], rtol=1e-6)
    np.testing.assert_allclose(day.digestion_rate, [0.45, 0.55])
    np.testing.assert_allclose(day.resting_days, [0.5, 1.5])


def test_noise_depends_on_no_tile_region_or_restart():
    weather, keys = grid(500), KEYS | {"ensemble": STOCHASTIC, "spinup": {"years": 1}}
    whole = vj.simulate(weather, **keys)
    assert_same_result(whole.isel(member=0), vj.simulate(weather, **keys | {"ensemble": None}))
    assert float(abs(whole.eir[1] / whole.eir[0] - 1).median()) > 0.05
    assert not np.allclose(whole.eir[1], vj.simulate(weather, seed=1, **keys).eir[1])

    part = vj.simulate(weather, region={"bbox": [-0.5, 5.5, 1, 7]}, engine={"chunk_days": 37}, **keys)
    assert_same_result(part, whole.isel(lat=slice(1, None), lon=slice(1, None)), 1e-6)
    vj.simulate(weather, period={"end": "2002-02-11"}, state={"save": "state.nc"}, **keys)
    assert_same_result(
        vj.simulate(weather, state={"load": "state.nc"}, **keys), whole.sel(time=slice("2002-02-12", None))
    )
