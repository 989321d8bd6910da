import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vectri_jax as vj
from tests.compiling import quick_jit
from tests.weather import error_of_peak, seasons
from vectri_jax.model.parameters import PARAMETERS


def hard_weather():
    """Two years with dry seasons, and cells with no rain, frost, 45 degC and 200 mm, no people, and a NaN."""
    temperature, rain = seasons(730, 7)
    rain[:, 1], rain[::40, 3], rain[:, 4] = 0, 200, 5
    temperature[100:130, 2], temperature[300:310, 3] = -5, 45
    temperature[9, 6] = np.nan
    return temperature, rain, np.array([30, 100, 1000, 2, 50, 0, 50], np.float32)


@pytest.mark.parametrize(
    ("name", "kernel"), [("tompkins2013", "tuned"), ("asare2016", "tuned"), ("v1_4", "tuned"), ("v1_4", "reference")]
)
@pytest.mark.slow
def test_gradients_are_finite(name, kernel):
    temperature, rain, population = hard_weather()

    def loss(params, temperature, rain):
        _, outputs = vj.integrate(params, temperature, rain, population, kernel=kernel)
        return sum(jnp.nanmean(values) for values in outputs.values())

    gradient, *by_weather = quick_jit(jax.grad(loss, (0, 1, 2)))(vj.preset(name), temperature, rain)
    assert [key for key in PARAMETERS if not np.isfinite(getattr(gradient, key))] == []
    assert np.isfinite(by_weather).all()
    assert gradient.sporogonic_degree_days < 0 < gradient.carrying_capacity


def test_gradients_match_differences_across_tiles():
    names = ["sporogonic_degree_days", "gonotrophic_threshold", "larval_degree_days", "flush_rain", "pond_loss"]
    base, (temperature, rain) = vj.preset("v1_4"), seasons(250, 50)
    with jax.enable_x64(True):

        @jax.jit
        def mean_eir(values):
            params = base.replace(**dict(zip(names, values, strict=True)))
            return vj.integrate(params, temperature.astype(float), rain, 80.0)[1]["eir"].mean()

        values = jnp.array([getattr(base, name) for name in names])
        differences = [(mean_eir(values + h) - mean_eir(values - h)) / (2 * h.sum()) for h in jnp.diag(values * 1e-7)]
        np.testing.assert_allclose(jax.grad(mean_eir)(values), differences, rtol=1e-3)


def test_threads_tiles_vmap_and_the_step_all_agree():
    temperature, rain = seasons(120, 101)
    eggs = np.linspace(60, 180, 101)
    params = vj.preset().replace(eggs_per_batch=eggs)
    state, on_threads = vj.integrate(params, temperature, rain, 70)
    assert state.adults.shape == (26, 26, 101)

    def member(factor):
        return vj.integrate(params.replace(eggs_per_batch=eggs * factor), temperature, rain, 70)[1]["eir"]

    members = jax.jit(jax.vmap(member))(jnp.array([1.0, 2.0]))
    assert error_of_peak(members[0], on_threads["eir"]) < 1e-5
    assert error_of_peak(members[1], on_threads["eir"]) > 0.1

    def day(state, row):
        return vj.step(params.replace(eggs_per_batch=eggs[-1]), state, vj.Weather(*row, 70))

    _, stepped = jax.lax.scan(day, vj.cold_start(params), (temperature[:, -1], rain[:, -1]))
    for name, values in stepped.items():
        assert error_of_peak(values, on_threads[name][:, -1]) < 1e-5, name


def test_a_state_carries_on_and_empty_cells_are_nan():
    (temperature, rain), params = seasons(200, 4), vj.preset().replace(temperature_trend=1)
    population = np.array([50, 0.4, np.nan, 0.5])
    state, first = vj.integrate(params, temperature[:100], rain[:100], population)
    _, second = vj.integrate(params, temperature[100:], rain[100:], population, state=state)
    _, whole = vj.integrate(params, temperature, rain, population)
    assert np.isnan(whole["eir"]).all(0).tolist() == [False, True, True, False]
    for name in whole:
        assert error_of_peak(np.r_[first[name], second[name]], whole[name]) < 1e-5, name


def test_wrong_shapes_are_named():
    temperature, rain = seasons(5, 3)
    with pytest.raises(vj.InputError, match=r"rain \(3, 5\)"):
        vj.integrate(vj.preset(), temperature, rain.T, 1)
    with pytest.raises(vj.InputError, match=r"pond_loss has shape \(2,\)"):
        vj.integrate(vj.preset().replace(pond_loss=[1, 2]), temperature, rain, 1)
    with pytest.raises(vj.InputError, match="state is for cells"):
        vj.integrate(vj.preset(), temperature, rain, 1, state=vj.cold_start(vj.preset(), (4,)))


@pytest.mark.slow
def test_importing_changes_no_setting_of_jax_and_loads_no_hydra():
    script = """
import sys, jax
before = dict(jax.config.values)
import vectri_jax
names = [getattr(vectri_jax, name) for name in vectri_jax.__all__]
assert all(jax.config.values[key] == value for key, value in before.items())
assert "hydra" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
