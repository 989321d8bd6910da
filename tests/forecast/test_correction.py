import numpy as np
import pytest
import xarray as xr

import vectri_jax as vj
from tests.forecasts import as_seas5, forecast_weather, made_by, members, record
from tests.weather import saved

DAYS, TRAINING = 90, range(2002, 2014)
FORECAST = (
    "forecast",
    "forcing.path=observed.nc",
    "surface.population=100",
    "output.variables=[eir,PR]",
    "products.names=[mean]",
)


def biased(weather):
    """Too warm and too wet, the more so with lead, and by other amounts from each start month."""
    size = (1 + weather.time.dt.month.values[0] / 2) * xr.DataArray(
        1 + np.arange(weather.sizes["time"]) // 30 / 2, dims="time"
    )
    return weather.assign(temperature=weather.temperature + size, rain=weather.rain * (1 + size / 4))


def write_hindcasts(observed, bias=biased, months=(1,)):
    """Each has the weather that came, in another order of days, so that all its error is the bias."""
    order = np.concatenate([first + np.random.default_rng(0).permutation(30) for first in range(0, DAYS, 30)])
    for year in TRAINING:
        for month in months:
            came = observed.sel(time=slice(f"{year}-{month}", None)).isel(time=slice(DAYS))
            both = xr.concat([came, came.isel(time=order).assign_coords(time=came.time)], "number")
            saved(as_seas5(bias(both.assign_coords(number=[0, 1]))), f"past_{year}_{month}.nc")


@pytest.fixture
def observed():
    weather = record(13)
    saved(weather, "observed.nc")
    return weather


def by_lead(weather):
    return weather.coarsen(time=30).mean().mean([dim for dim in weather.dims if dim != "time"])


@pytest.mark.parametrize("method", ["mean", "quantile"])
@pytest.mark.slow
def test_a_known_bias_is_removed_in_a_year_that_was_not_trained_on(observed, method):
    write_hindcasts(observed, months=(1, 3))
    truth = members("2014-01-01", DAYS, 10)
    path = saved(as_seas5(biased(truth)), "coming.nc")
    found = forecast_weather(path, correction={"method": method, "hindcasts": "past_*.nc", "save": "correction.nc"})
    for name in ("temperature", "rain"):
        before, after = (abs(by_lead(each[name]) - by_lead(truth[name])) for each in (biased(truth), found))
        assert (after < 0.1 * before).all(), (name, (after / before).values)

    stored = xr.load_dataset("correction.nc")
    assert stored.start_month.values.tolist() == [1, 3]
    np.testing.assert_allclose(
        stored.temperature_shift.mean(["lat", "lon"]).values.reshape(2, 3, -1).mean(-1),
        -np.outer([1.5, 2.5], [1, 1.5, 2]),
        atol=1e-3,
    )
    xr.testing.assert_equal(forecast_weather(path, correction={"load": "correction.nc"}), found)


@pytest.mark.parametrize(
    "bias",
    [
        lambda weather: weather.assign(rain=weather.rain + 0.5 + weather.temperature % 1),
        lambda weather: weather.assign(rain=weather.rain.where(weather.rain > 8, 0)),
    ],
    ids=["drizzle", "too many dry days"],
)
@pytest.mark.slow
def test_quantile_mapping_restores_the_share_of_dry_days(observed, bias):
    write_hindcasts(observed, bias)
    truth = members("2014-01-01", DAYS, 10)
    keys = {"forecast": {"path": saved(as_seas5(bias(truth)), "coming.nc")}, "products": {"names": []}}
    keys |= {"correction": {"method": "quantile", "hindcasts": "past_*.nc"}, "variables": ["rain"]}
    found = made_by("forecast", **keys).rain
    assert abs((bias(truth).rain == 0).mean() - (truth.rain == 0).mean()) > 0.2
    assert abs((found == 0).mean() - (truth.rain == 0).mean()) < 0.03
    np.testing.assert_array_equal(made_by("forecast", region={"bbox": [-1, 5, 0, 5.5]}, **keys).rain, found[:, :, :1])


@pytest.mark.slow
def test_a_hindcast_leaves_its_own_year_out_of_the_correction(observed):
    write_hindcasts(observed)
    keys = {"forecast": {"path": "past_*.nc"}, "correction": {"method": "mean"}, "variables": ["temperature"]}
    before = made_by("hindcast", **keys).temperature
    observed["temperature"].loc["2005"] += 11
    saved(observed, "observed.nc")
    change = made_by("hindcast", **keys).temperature - before
    np.testing.assert_array_equal(change.sel(init_time="2005"), 0)
    np.testing.assert_allclose(change.sel(init_time="2006"), 1, atol=1e-3)


def test_mistakes(command, observed):
    write_hindcasts(observed)
    coming = (*FORECAST, f"forecast.path={saved(as_seas5(members('2014-01-01', DAYS)), 'coming.nc')}")
    assert "too few years for a correction" in command.refuses(*coming, "correction.method=mean")
    assert "no method" in command.refuses(*coming, "correction.hindcasts=past_*.nc")
    assert "no forecast.path" in command.refuses(*FORECAST, "correction.method=mean")
    command.succeeds(
        *coming,
        "correction.method=mean",
        "correction.hindcasts=past_*.nc",
        "correction.save=kept.zarr",
        "output.path=a.nc",
    )
    load = "correction.load=kept.zarr"
    assert "must not know" in command.refuses(*FORECAST, "forecast.path=past_2005_1.nc", load)
    assert "and not 12" in command.refuses(
        *FORECAST, f"forecast.path={saved(as_seas5(members('2013-12-01')), 'other.nc')}", load
    )
    assert "forecast.days=90" in command.refuses(
        *FORECAST, f"forecast.path={saved(as_seas5(members('2014-01-01', 200)), 'long.nc')}", load
    )
    assert "does not fit the domain" in command.refuses(*coming, load, "region.bbox=[-1,5,0,5.5]")
    with pytest.raises(vj.InputError, match="not a correction file"):
        forecast_weather("coming.nc", correction={"load": "a.nc"})
