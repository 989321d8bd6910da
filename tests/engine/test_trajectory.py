"""Spin-up, daily parameters, what a state remembers, and cells that are left out."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vectri_jax as vj
from tests.compiling import quick_jit
from tests.weather import error_of_peak, seasons
from vectri_jax.model.step import parameters_used

P = vj.preset()
TEMPERATURE, RAIN = seasons(400, 3)


@pytest.mark.slow
def test_a_spinup_cycles_the_first_year_without_interventions_and_restarts_the_trend():
    params, state = P.replace(temperature_trend=1.0), vj.cold_start(P, (3,), drivers=["nets"])
    for _ in range(2):
        state = vj.integrate(params, TEMPERATURE[:365], RAIN[:365], 50, state=state)[0]
        state = state._replace(elapsed_days=0 * state.elapsed_days)
    keys = {"drivers": {"nets": 0.3}, "variables": ["eir", "R0"]}
    last, expected = vj.integrate(params, TEMPERATURE, RAIN, 50, state=state, **keys)
    state, found = vj.integrate(params, TEMPERATURE, RAIN, 50, spinup_years=2, **keys)
    assert set(found) == {"eir", "R0"}
    for name in found:
        assert error_of_peak(found[name], expected[name]) < 1e-5
    np.testing.assert_array_equal(state.elapsed_days, 400)
    np.testing.assert_allclose(state.people.infectious, last.people.infectious, rtol=1e-4)


@pytest.mark.slow
def test_the_gradient_passes_through_the_spinup_to_coverages_daily_parameters_and_the_first_state():
    with jax.enable_x64(True):
        cold, days = vj.cold_start(P, (3,), float), np.arange(60)[:, None]

        def mean_eir(point):
            params = P.replace(eggs_per_batch=100 + point[0] * days)
            state = cold._replace(adults=cold.adults * point[1])
            keys = {"state": state, "drivers": {"larviciding": point[2]}, "spinup_years": 1, "variables": ["eir"]}
            return vj.integrate(params, TEMPERATURE[:60].astype(float), 5 + RAIN[:60], 50, **keys)[1]["eir"].mean()

        point, both = jnp.array([0.5, 2.0, 0.3]), quick_jit(jax.value_and_grad(mean_eir))
        differences = [(both(point + step)[0] - both(point - step)[0]) / 2e-6 for step in 1e-6 * jnp.eye(3)]
        assert np.all(differences)
        np.testing.assert_allclose(both(point)[1], differences, rtol=1e-4)


@pytest.mark.slow
def test_a_parameter_by_day_is_that_of_each_day():
    eggs = np.where(np.arange(400) < 200, 120.0, 30.0)[:, None]
    state = vj.integrate(P, TEMPERATURE[:200], RAIN[:200], 50)[0]
    expected = vj.integrate(P.replace(eggs_per_batch=30), TEMPERATURE[200:], RAIN[200:], 50, state=state)[1]
    found = vj.integrate(P.replace(eggs_per_batch=eggs), TEMPERATURE, RAIN, 50)[1]
    assert error_of_peak(found["vector"][200:], expected["vector"]) < 1e-5


@pytest.mark.slow
def test_nets_stay_in_a_state_though_no_more_are_given():
    state = vj.integrate(P, TEMPERATURE, RAIN, 50, drivers={"nets": 0.8})[0]
    expected = vj.integrate(P, TEMPERATURE, RAIN, 50, state=state, drivers={"nets": 0})[1]["eir"]
    later, found = vj.integrate(P, TEMPERATURE, RAIN, 50, state=state)
    assert error_of_peak(found["eir"], expected) < 1e-5
    np.testing.assert_allclose(later.memory["net_use"], 0.8 * np.exp(-400 / 365 / 5), rtol=1e-4)

    def day(state, row):
        return vj.step(P, state, vj.Weather(*row, 50))

    assert error_of_peak(jax.lax.scan(day, state, (TEMPERATURE, RAIN))[1]["eir"], expected) < 1e-4


def test_the_step_takes_drivers():
    def day(state, row):
        return vj.step(P, state, vj.Weather(*row, 50), {"nets": 0.3}, variables=["eir"])

    stepped = jax.lax.scan(day, vj.cold_start(P, (3,), drivers=["nets"]), (TEMPERATURE, RAIN))[1]
    expected = vj.integrate(P, TEMPERATURE, RAIN, 50, drivers={"nets": 0.3})[1]
    assert error_of_peak(stepped["eir"], expected["eir"]) < 1e-4
    with pytest.raises(vj.InputError, match="outside 0 to 1"):
        vj.step(P, vj.cold_start(P), vj.Weather(25, 0, 50), {"nets": 80})


def test_every_copy_of_a_state_keeps_its_memory():
    state = vj.cold_start(P, drivers=["nets"])
    copies = jax.tree.map(np.array, state), pickle.loads(pickle.dumps(state)), state._replace(pond=1.0)
    for copy in (*copies, vj.State(*state)):
        assert isinstance(copy, vj.State)
        assert set(copy.memory) == {"net_use", "net_insecticide"}


def test_a_nan_in_a_parameter_map_stays_in_its_cell():
    def eir(eggs, losses, population):
        params = P.replace(eggs_per_batch=eggs, pond_loss=losses)
        daily = vj.integrate(params, TEMPERATURE[:90], RAIN[:90], population)[1]["eir"]
        return jnp.nansum(daily), daily

    gradient = quick_jit(jax.grad(eir, has_aux=True))
    found, daily = gradient(120.0, np.array([250, np.nan, np.nan]), np.array([50, 50, 0]))
    assert np.isnan(daily).all(0).tolist() == [False, True, True]
    assert 0 != found == gradient(120.0, np.full(3, 250.0), np.array([50, 0, 0]))[0]


def test_the_parameters_in_use_follow_from_the_schemes_and_drivers():
    plain, other = parameters_used(P, ()), parameters_used(vj.preset("asare2016"), ("nets",))
    assert {"pond_loss", "larval_days", "initial_prevalence"} <= plain
    assert {"curve_number", "net_killing"} <= other - plain
    assert not {"pond_loss", "larval_degree_days", "spray_killing", "best_rain"} & other


def test_a_float32_model_stays_so_within_a_float64_program():
    """As it is in NUTS. Nothing is compiled."""
    weather = seasons(20, 2)
    with jax.enable_x64(True):
        params = jax.tree.map(np.float32, vj.preset("clinical"))
        found = jax.eval_shape(lambda p: vj.integrate(p, *weather, np.float32(100), spinup_years=1), params)
    assert {leaf.dtype for leaf in jax.tree.leaves(found)} == {np.dtype("float32")}
