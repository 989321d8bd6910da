import numpy as np
import pytest
import xarray as xr

import vectri_jax as vj

SEASON = slice("2002-03-01", "2002-05-31")
SPUN_UP = {"spinup": {"years": 1}, "params": {"temperature_trend": 0.3}}


def mean_eir(weather, **changes):
    result = vj.simulate(weather, 200, spinup=SPUN_UP["spinup"], params=SPUN_UP["params"] | changes)
    return result.eir.sel(time=SEASON).astype(float).mean().item()


@pytest.fixture(scope="module")
def weather(twin):
    return xr.load_dataset(twin.folder / "weather.nc")


@pytest.fixture(scope="module")
def found(twin):
    keys = {"sensitivity": {"start": "2002-03", "end": "2002-05"}, "output": {"path": twin.folder / "ranked"}}
    return vj.sensitivity(**twin.keys | SPUN_UP | keys)


def test_elasticities_are_those_of_run_with_its_spinup(found, weather):
    table, mean = found.parameters.set_index("parameter"), mean_eir(weather)
    assert found.mean == pytest.approx(mean, rel=1e-4)
    for name in ("pond_loss", "clearance_days", "temperature_trend"):
        up, down = (mean_eir(weather, **{name: table.value[name] * factor}) for factor in (1.01, 0.99))
        assert table.elasticity[name] == pytest.approx((up - down) / 0.02 / mean, rel=0.02)
    assert table.effect.pond_loss == pytest.approx(0.4 * table.elasticity.pond_loss)
    assert table.effect.permanent_water == pytest.approx(
        mean_eir(weather, permanent_water=1e-5 / 3**0.5) / mean - 1, 0.01
    )
    assert table.elasticity.curve_number == 0
    assert table.effect.abs().is_monotonic_decreasing
    by_cell = found.maps.elasticity.sel(parameter="pond_loss").weighted(found.maps.eir).mean()
    assert by_cell == pytest.approx(table.elasticity.pond_loss, rel=1e-5)


def test_the_days_slopes_predict_a_wetter_and_a_warmer_month(found, weather):
    month, days = weather.time.dt.strftime("%Y-%m") == "2002-02", found.days[found.days.time.str.startswith("2002-02")]
    for name, change, slope in (("rain", weather.rain, days.rain_elasticity), ("temperature", 1, days.per_degree)):
        up, down = (
            mean_eir(weather.assign({name: (weather[name] + side * month * change).assign_attrs(weather[name].attrs)}))
            for side in (0.01, -0.01)
        )
        assert slope.sum() == pytest.approx((up - down) / 0.02 / found.mean, rel=0.03)
    assert found.days.time.iloc[-1] == "2002-05-31"


@pytest.mark.slow
def test_sobol_indices_find_the_one_parameter_that_matters(twin):
    """The ponds' area is in proportion to `pond_max_fraction`, and does not depend on the mosquitoes."""
    pytest.importorskip("SALib")
    keys = {"variable": "wpond", "sobol_samples": 1024, "parameters": ["larval_days", "pond_max_fraction"]}
    result = vj.sensitivity(**twin.keys, period={"end": "2001-01-31"}, sensitivity=keys)
    assert result.sobol.parameter.tolist() == ["pond_max_fraction", "larval_days"]
    np.testing.assert_allclose(result.sobol[["first_order", "total"]], [[1, 1], [0, 0]], atol=0.15)
    assert result.parameters.set_index("parameter").elasticity.pond_max_fraction == pytest.approx(1)


def test_changes_of_next_to_nothing_get_a_warning(twin, command):
    done = command.succeeds("sensitivity", *twin.words, "sensitivity.start=2002-06", "params.pond_max_fraction=1e-6")
    assert "next to no eir" in done.err


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("sensitivity.variable=EIR", "Did you mean eir?"),
        ("sensitivity.start=2005", "lies outside the period"),
        ("sensitivity.start=2002 sensitivity.end=2001", "is before"),
        ("sensitivity.sobol_samples=100", "power of 2"),
        ("sensitivity.parameters=[pond_loss]", "only for Sobol"),
        ("sensitivity.parameters=[pond_los] sensitivity.sobol_samples=8", "Did you mean pond_loss?"),
        ("sensitivity.variable=immunity period.end=2001-01", "is 0 or missing in every cell"),
    ],
)
def test_bad_input(twin, command, keys, expected):
    assert expected in command.refuses("sensitivity", *twin.words, *keys.split())
