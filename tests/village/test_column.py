import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

from tests.village.references import column_of, infiltrate, modelled_infiltration, resolved_infiltration
from vectri_jax.village import landscape, soil
from vectri_jax.village.column import exchange, penman_monteith
from vectri_jax.village.weather import HourlyWeather

NOON = HourlyWeather(0.0, 30.0, 30.0, 2.0, 2.0, 0.0, 800.0, False)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of SciPy's trial Jacobians
def test_infiltration_matches_a_finely_resolved_solution():
    problem = column_of("fallow", "sand"), 1000, 10, 3
    assert modelled_infiltration(*problem, 1 / 6) == pytest.approx(resolved_infiltration(*problem), rel=0.05)


@pytest.mark.parametrize(
    ("cover", "kind", "ponding", "hours", "step", "resolved"),
    [("millet", "sand", 1, 1, 1 / 6, 21.1), ("bare", "sand", 1, 1, 1 / 6, 10.3), ("bare", "clogged", 300, 24, 1, 76.0)],
)
def test_so_does_infiltration_into_dry_soil(cover, kind, ponding, hours, step, resolved):
    """Its sharp front is slow to resolve, so `resolved` (mm) is as benchmarks/village_accuracy.py prints it."""
    modelled = modelled_infiltration(column_of(cover, kind), 150_000, ponding, hours, step)
    assert modelled == pytest.approx(resolved, rel=0.05)


def soaked(column, supply, openness):
    water = soil.water_at(column, 1000.0)
    boundary = soil.Boundary(jnp.full(1, supply), jnp.zeros(1), 0 * column.thickness, jnp.full(1, openness))
    for _ in range(900):
        water, entered, drained = infiltrate(column, water, boundary, 1.0)
    return (water.stored / column.thickness)[:, 0], entered.item(), drained.item()


def test_steady_light_rain_gives_campbells_moisture():
    moisture, entered, drained = soaked(column_of("millet", "sand"), 1.0, 1.0)
    assert (entered, drained) == pytest.approx((1, 1), rel=0.01)
    np.testing.assert_allclose(moisture[1:], 0.3 * (1 / 180) ** (1 / (2 * 2.9 + 3)), rtol=0.005)


def test_a_sealed_column_fills_and_takes_no_more():
    column = column_of("millet", "sand")
    moisture, entered, drained = soaked(column, 5.0, 0.0)
    np.testing.assert_allclose(moisture, column.porosity[:, 0], rtol=1e-3)
    assert (entered, drained) == pytest.approx((0, 0), abs=0.01)


def test_leaves_transpire_as_the_fao_reference_grass_does():
    """FAO-56's eq. 53 is the same equation with rounded constants, for resistances of 208 / wind and 70 s/m."""
    slope, deficit, net = 0.2434, 4.243 - 2.0, 500 * 3600e-6
    reference = (0.408 * slope * net + 0.066 * 37 / 303 * 2 * deficit) / (slope + 0.066 * (1 + 0.34 * 2))
    assert penman_monteith(500.0, 2 / 208, 1 / 70, NOON) == pytest.approx(reference, rel=0.02)


def exchanged(cover, kind, suction, ponding, hours):
    column = column_of(cover, kind)
    vegetation = landscape.vegetation_of(
        np.array([landscape.COVER_CODES[cover]]), np.array([landscape.SOIL_CODES[kind]])
    )
    stored, temperature = soil.water_at(column, suction).stored, jnp.full(1, 30.0)
    for _ in range(hours):
        result = jax.jit(exchange)(vegetation, column, stored, jnp.full(1, ponding), temperature, NOON, 1.0)
        temperature = result.temperature
    return result


def test_a_pool_settles_where_its_energy_balances():
    def latent(t):
        return 1170 / 0.066 * 2 / 300 * (0.6108 * np.exp(17.27 * t / (t + 237.3)) - 2)

    def balance(t):
        longwave = 5.67e-8 * (1.24 * (20 / 303.15) ** (1 / 7) * 303.15**4 - (t + 273.15) ** 4)
        return 0.9 * 800 + longwave - (1170 * 2 / 300 + 6) * (t - 30) - latent(t)

    result, expected = exchanged("bare", "clogged", 100.0, 100.0, 60), brentq(balance, 20, 60)
    assert result.temperature.item() == pytest.approx(expected, abs=0.01)
    assert result.open_water.item() == pytest.approx(latent(expected) * 3600 / 2.45e6, rel=0.002)


def test_deep_water_warms_slowly_and_roots_stop_in_dry_soil():
    shallow, deep = (exchanged("bare", "clogged", 100.0, depth, 1).temperature.item() - 30 for depth in (20.0, 500.0))
    assert 0 < deep < shallow / 3
    moist, dry = (exchanged("bush", "sand", suction, 0.0, 1).roots for suction in (1000.0, 150_000.0))
    assert 0.1 < moist.sum() < 1
    assert dry.sum() == pytest.approx(0, abs=1e-6)
