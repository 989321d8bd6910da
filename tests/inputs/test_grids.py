"""However a grid was saved, it gives the clean file's weather."""

import gzip
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import vectri_jax as vj
from tests.weather import NO_SPINUP, assert_same_weather, grid, read, saved, sites

CLEAN = grid(45, 3, 5)
TEMPERATURES = [("degC", 1, 0), ("K", 1, 273.15), ("degrees Fahrenheit", 1.8, 32), ("°C", 1, 0), ("deg C", 1, 0)]
RAINS = [
    ("mm", 1),
    ("m", 1e-3),
    ("inches", 1 / 25.4),
    ("kg m-2 s-1", 1 / 86400),
    ("mm hr**-1", 1 / 24),
    ("kg/m^2", 1),
    ("m s-1", 1e-3 / 86400),
]
NAMES = [("t2m", "tp"), ("tas", "pr"), ("2m_temperature", "total_precipitation"), ("TEMP", "Precip"), ("a", "b")]
AXES = [("time", "lat", "lon"), ("valid_time", "latitude", "longitude"), ("T", "Y", "X"), ("day", "row", "col")]


@settings(max_examples=60)
@given(st.data())
@pytest.mark.slow
def test_any_way_of_saving(data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    weather, random = CLEAN.astype(float), np.random.default_rng(pick(0, 1, 2))
    (unit, scale, shift), (rain_unit, factor) = pick(*TEMPERATURES), pick(*RAINS)
    weather["temperature"] = (weather.temperature * scale + shift).assign_attrs(units=unit)
    weather["rain"] = (weather.rain * factor).assign_attrs(units=rain_unit)
    weather = weather.isel(
        lat=slice(None, None, pick(1, -1)), time=pick(slice(None), slice(None, None, -1), random.permutation(45))
    )
    if pick(False, True):
        weather = weather.assign_coords(lon=weather.lon % 360).sortby("lon")
    weather = weather.assign_coords(
        time=weather.time + pd.Timedelta(hours=pick(0, 12, 6)), lat=weather.lat.astype(pick("f4", "f8"))
    )
    weather = weather.expand_dims(pick({}, {"height": [2.0]}, {"number": [0], "expver": [1]}))
    weather = weather.transpose(*random.permutation(list(weather.dims)))
    if packed := pick(False, True):
        for values in weather.values():
            step = float(values.max() - values.min()) / 65000
            values.encoding = {
                "dtype": "i2",
                "scale_factor": step,
                "add_offset": float(values.min()) + 32500 * step,
                "_FillValue": -32767,
            }

    names, axes = pick(*NAMES), pick(*AXES)
    if names == NAMES[-1]:
        weather.temperature.attrs["standard_name"], weather.rain.attrs["standard_name"] = (
            "air_temperature",
            "precipitation_amount",
        )
    if axes == AXES[-1]:
        weather.lat.attrs["units"], weather.lon.attrs["standard_name"] = "degrees_north", "longitude"
    parts = pick(
        [weather],
        [weather.isel(time=days) for days in (slice(30, None), slice(0, 1), slice(1, 33))],
        [weather[[name]].isel(time=days) for name in weather for days in (slice(20), slice(20, None))],
        [weather.sortby("lat").isel(lat=rows) for rows in (slice(1), slice(1, None))],
    )
    suffix, options = pick(
        (".nc", {}), (".nc", {"format": "NETCDF3_64BIT"}), (".zarr", {"zarr_format": 2}), (".zarr", {"zarr_format": 3})
    )
    renames = dict(zip(("temperature", "rain", "time", "lat", "lon"), names + axes, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        for number, part in enumerate(parts):
            saved(
                part.rename({old: new for old, new in renames.items() if old in part and old != new}),
                f"{folder}/{number}{suffix}",
                **options,
            )
        assert_same_weather(read(f"{folder}/*{suffix}"), CLEAN, 2e-3 if packed else 1e-4)


def test_the_mean_of_the_extremes_is_used_only_when_there_is_no_other():
    def extreme(shift, method):
        return (CLEAN.temperature + shift).assign_attrs(
            units="degC", standard_name="air_temperature", cell_methods=f"time: {method}"
        )

    extremes = CLEAN[["rain"]].assign(low=extreme(-4, "minimum"), high=extreme(4, "maximum"))
    assert_same_weather(read(saved(extremes)), CLEAN)
    assert_same_weather(read(saved(extremes.assign(high=extreme(9, "maximum"), tas=CLEAN.temperature))), CLEAN)
    named = CLEAN[["rain"]].assign(u=CLEAN.temperature - 2, v=CLEAN.temperature + 2)
    assert_same_weather(read(saved(named), {"temperature_var": "u,v"}), CLEAN)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_model_calendars(calendar):
    time = xr.date_range("2004-02-01 12:00", periods=45, calendar=calendar, use_cftime=True)
    keys = {"surface": {"population": 50}, "spinup": NO_SPINUP, "period": {"start": "2004-02-02"}}
    vj.run(
        forcing={"path": saved(CLEAN.assign_coords(time=time))},
        output={"frequency": "month", "variables": ["rain"]},
        **keys,
    )
    result, february = xr.open_zarr("vectri.zarr"), 28 if calendar == "noleap" else 30
    assert result.time.dt.calendar == calendar
    assert result.days.values.tolist() == [february - 1, 45 - february]
    np.testing.assert_allclose(result.rain[1], CLEAN.rain[february:].mean("time"), rtol=1e-6)


def test_time_bounds_win_over_a_stamp_at_the_days_end():
    ends = CLEAN.time + pd.Timedelta(days=1)
    weather = CLEAN.assign_coords(time=("time", ends.values, {"bounds": "time_bnds"}))
    weather["time_bnds"] = ("time", "nv"), np.c_[CLEAN.time, ends]
    assert_same_weather(read(saved(weather, encoding={"time": {"units": "days since 2000-01-01"}})), CLEAN)


def test_era5_and_its_preliminary_stream_are_merged():
    early = CLEAN.time < CLEAN.time[30]
    streams = xr.concat([CLEAN.where(early), CLEAN.where(~early)], pd.Index([1, 5], name="expver"))
    assert_same_weather(read(saved(streams)), CLEAN)


def test_an_undeclared_fill_value_is_missing():
    weather, expected = CLEAN.copy(deep=True), CLEAN.copy(deep=True)
    weather.temperature[:, 0, 0], weather.rain[:, 0, 0], expected.temperature[:, 0, 0], expected.rain[:, 0, 0] = (
        1e20,
        -9999,
        np.nan,
        np.nan,
    )
    assert_same_weather(read(saved(weather)), expected)


def test_archives_whatever_their_name():
    with zipfile.ZipFile("download.nc", "w") as archive:
        for name in CLEAN:
            archive.write(saved(CLEAN[[name]], f"{name}.nc"))
    assert_same_weather(read("download.nc"), CLEAN)
    with Path(saved(CLEAN)).open("rb") as plain, gzip.open("weather.nc.gz", "wb") as packed:
        shutil.copyfileobj(plain, packed)
    assert_same_weather(read("weather.nc.gz"), CLEAN)


@pytest.mark.parametrize("name", ["weather.zarr#2", "weather.zarr;2", "weather.zarr?2", "weather%2Ezarr"])
def test_a_stores_name_is_not_taken_for_a_url(name):
    Path(saved(CLEAN, "weather.zarr")).rename(name)
    saved(CLEAN.assign(rain=CLEAN.rain * 2), "weather.zarr")
    assert_same_weather(read(name), CLEAN)


def test_a_domain_across_the_date_line_stays_whole():
    pacific = grid(45, west=179.25)
    assert_same_weather(read(saved(pacific.assign_coords(lon=(pacific.lon + 180) % 360 - 180).sortby("lon"))), pacific)


def test_stations_in_cf_layout_and_a_single_point():
    weather = sites()
    stations = (
        weather.rename(site="station")
        .drop_vars("station")
        .assign(
            name=("station", weather.site.values.astype("S"), {"cf_role": "timeseries_id"}),
            latitude=("station", [0.1, 0.2, 0.3]),
            longitude=("station", [34, 39, 359.0]),
        )
    )
    found = read(saved(stations.transpose()))
    assert_same_weather(found, weather)
    assert found.lon.values.tolist() == [34, 39, -1]
    np.testing.assert_array_equal(read(saved(CLEAN.isel(lat=1, lon=2))).rain[:, 0], CLEAN.rain[:, 1, 2])


def test_a_dataset_opened_without_decoding_is_decoded():
    path = saved(
        CLEAN, encoding={"temperature": {"dtype": "i2", "scale_factor": 0.01, "add_offset": 25, "_FillValue": -1000}}
    )
    found = vj.simulate(
        xr.open_dataset(path, decode_cf=False), 50, spinup=NO_SPINUP, output={"variables": ["temperature", "rain"]}
    )
    assert_same_weather(found, CLEAN, 0.006)


def test_only_the_chosen_region_and_period_are_read():
    path = saved(grid(40, 4, 4).chunk(time=10, lat=2, lon=2), "weather.zarr", zarr_format=2)
    for chunk in Path(path).glob("*/?.?.?"):
        if chunk.name != "1.0.1":
            chunk.write_bytes(b"damaged")
    found = read(path, region={"bbox": [0, 5, 1, 6]}, period={"start": "2001-01-11", "end": "2001-01-20"})
    assert_same_weather(found, grid(40, 4, 4).isel(time=slice(10, 20), lat=slice(2), lon=slice(2, 4)))
    with pytest.raises(vj.InputError, match="truncated or damaged"):
        read(path)


def test_a_prepared_store_gives_the_same_run():
    water = xr.full_like(CLEAN.rain[0].drop_vars("time"), 1e-4).drop_attrs()
    surface, keys = (
        {"population": 70, "permanent_water": saved(water.to_dataset(name="wperm"), "water.nc")},
        {"spinup": NO_SPINUP},
    )
    prepared = vj.simulate(vj.prepare(saved(CLEAN), surface=surface), **keys)
    xr.testing.assert_equal(prepared, vj.simulate(CLEAN, surface=surface, **keys))
    assert prepared.vector.mean() > vj.simulate(CLEAN, 70, **keys).vector.mean()
    assert xr.open_zarr("forcing.zarr").format_version == 1


@pytest.mark.parametrize(
    ("product", "temperature", "rain"),
    [
        ("era5", "t2m", "tp"),
        ("arco_era5", "2m_temperature", "total_precipitation"),
        ("cmip6", "tas", "pr"),
        ("chirps", "tmean", "precip"),
    ],
)
def test_products_name_their_variables_among_others(product, temperature, rain):
    weather = CLEAN.rename(temperature=temperature, rain=rain).assign(rainfall=CLEAN.rain * 2)
    assert_same_weather(read(saved(weather), product), CLEAN)


@pytest.mark.parametrize("weather", [grid(), sites()], ids=["grid", "sites"])
def test_the_forcings_population_may_be_one_number_or_repeated_each_day(weather):
    repeated = xr.full_like(weather.rain, 40).drop_attrs(deep=False)
    for population in (40, repeated):
        assert (read(saved(weather.assign(population=population))).population == 40).all()
    with pytest.raises(vj.InputError, match="changes with time"):
        read(saved(weather.assign(population=repeated.cumsum("time"))))


@pytest.mark.parametrize("large", [1, 10**6])
def test_large_chunks_are_read_one_at_a_time_to_the_same_values(monkeypatch, large):
    monkeypatch.setattr("vectri_jax.inputs.files.mosaic._LARGE_CHUNK", large)
    shuffled = CLEAN.isel(time=np.random.default_rng(0).permutation(45))
    assert_same_weather(read(saved(shuffled.chunk(time=7), "weather.zarr")), CLEAN)
