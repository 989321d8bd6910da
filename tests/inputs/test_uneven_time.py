"""Weather whose time overlaps, widens, or is only in its files' names."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vectri_jax as vj
from tests.forecasts import as_seas5, forecast_weather, members, record
from tests.weather import assert_same_weather, grid, read, saved

DAYS, START, HOUR = 10, pd.Timestamp("2002-01-01"), pd.Timedelta(hours=1)
DAILY = grid(DAYS, 2, 2, start=START)
SHARES = np.random.default_rng(0).dirichlet(np.full(24, 0.5), (DAYS, 2, 2)).transpose(0, 3, 1, 2)
FALLEN = np.r_[np.zeros((1, 2, 2)), (DAILY.rain.values[:, None] * SHARES).reshape(-1, 2, 2).cumsum(0)]  # by each hour
IFS = np.r_[0:144:3, 144:241:6]
GFS = np.r_[0:48, 48:132:3, 132:241:6]
MM = {"rain_units": "mm"}
incomplete = pytest.mark.filterwarnings("ignore:.*2002-01-11 is incomplete")


def weather(hours, since, name="tp", closing=False, **attrs):
    """At these hours, with the rain since those. A `closing` temperature at 00:00 is that of the day before."""
    days = np.clip((hours - closing) // 24, 0, DAYS - 1)
    dims, rain = ("time", "lat", "lon"), FALLEN[hours] - FALLEN[np.maximum(since, 0)]
    variables = {"t2m": (dims, DAILY.temperature.values[days], {"units": "degC"})}
    variables[name] = (dims, rain, {"units": "mm"} | attrs)
    return xr.Dataset(variables, {"time": START + hours * HOUR, "lat": DAILY.lat, "lon": DAILY.lon})


def with_bounds(dataset, since):
    dataset["time_bnds"] = ("time", "ends"), np.c_[START + since * HOUR, dataset.time]
    dataset.time.attrs["bounds"], dataset.time.encoding["units"] = "time_bnds", "hours since 2000-01-01"
    return dataset


def by_lead(dataset):
    return dataset.rename(time="step").assign_coords(step=dataset.time.values - START.to_datetime64(), time=START)


def before(hours):
    return np.r_[2 * hours[0] - hours[1], hours[:-1]]


def assert_forecast(path, **keys):
    saved(record(1), "observed.nc")
    assert_same_weather(forecast_weather(path, **keys).squeeze("member"), DAILY, 2e-3)


def write_grib(path, hours, since):
    eccodes = pytest.importorskip("eccodes")
    values = weather(hours, since, closing=True)
    place = {"Ni": 2, "Nj": 2, "iDirectionIncrementInDegrees": 0.5, "jDirectionIncrementInDegrees": 0.5}
    place |= {"jScansPositively": 1, "latitudeOfFirstGridPointInDegrees": 5.25}
    place |= {"latitudeOfLastGridPointInDegrees": 5.75, "longitudeOfFirstGridPointInDegrees": 359.25}
    place |= {"longitudeOfLastGridPointInDegrees": 359.75, "dataDate": 20020101, "dataTime": 0, "bitsPerValue": 24}
    for row, (hour, start) in enumerate(zip(hours.tolist(), np.maximum(since, 0).tolist(), strict=True)):
        temperature = {"paramId": 167, "step": hour}, values.t2m.values[row].astype(float) + 273.15
        rain = {"paramId": 228228, "stepType": "accum", "stepRange": f"{start}-{hour}"}, values.tp.values[row]
        with Path(path.format(hour)).open("ab") as file:
            for keys, field in (temperature, rain):
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                for key, value in (place | keys).items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(message, field.ravel())
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    return path.format("*")


@incomplete
@pytest.mark.parametrize(
    ("step", "window", "name", "attrs"),
    [
        (6, 24, "total_precipitation_24hr", {}),
        (6, 12, "total_precipitation_12hr", {}),
        (6, 6, "total_precipitation_6hr", {}),
        (1, 6, "total_precipitation_6hr", {}),
        (3, 24, "rr24", {}),
        (6, 24, "tp", {"long_name": "Rain in the past 24 hours"}),
        (6, 24, "tp", {"cell_methods": "time: sum (interval: 1 day)"}),
        (6, 6, "tp", {"cell_methods": "time: sum (interval: 1 hour)"}),
        (6, 6, "tp", {"long_name": "Rain of the 12h UTC run"}),
    ],
)
def test_a_trailing_total_is_counted_once(step, window, name, attrs):
    hours = np.arange(0, 241, step)
    assert_same_weather(read(saved(weather(hours, hours - window, name, **attrs)), {"rain_var": name}), DAILY)


@pytest.mark.parametrize("window", [12, 24])
def test_bounds_that_overlap_are_counted_once(window):
    hours = np.arange(6, 241, 6)
    rain = saved(with_bounds(weather(hours, hours - window), hours - window).drop_vars("t2m"), "rain.nc")
    assert_same_weather(read(saved(DAILY[["temperature"]]), {"rain_path": rain}), DAILY)


@pytest.mark.parametrize(
    ("hours", "window", "cause"),
    [
        (np.arange(3, 241, 6), 24, "24 hours every 6 hours. These totals overlap.*own rain"),
        (np.arange(0, 241, 24), 48, "48 hours every 24 hours. These totals overlap"),
        (np.arange(0, 241, 12), 6, "6 hours every 12 hours, so a sum would miss some"),
        (IFS, 3, "3 hours every 6 hours, so a sum would miss some"),
    ],
)
def test_totals_that_make_no_day_are_refused(hours, window, cause):
    with pytest.raises(vj.InputError, match=cause):
        read(saved(weather(hours, hours - window, f"rain_{window}h")), {"rain_var": f"rain_{window}h"})


def test_daily_sums_that_kept_their_name_are_read_as_the_error_advises():
    path = saved(DAILY.rename(rain="tp06").assign(tp06=lambda days: days.tp06.assign_attrs(units="mm")))
    with pytest.raises(vj.InputError, match=r"forcing\.rain_accumulation=step"):
        read(path, {"rain_var": "tp06"})
    assert_same_weather(read(path, {"rain_var": "tp06", "rain_accumulation": "step"}), DAILY)


def test_a_missing_trailing_total_is_a_gap_only_if_a_day_needs_it():
    def without(hour):
        hours = np.setdiff1d(np.arange(0, 241, 6), hour)
        rain = saved(weather(hours, hours - 24, "tp24")[["tp24"]], "rain.nc")
        return read(saved(DAILY[["temperature"]]), {"rain_path": rain, "rain_var": "tp24"})

    assert_same_weather(without(66), DAILY)
    with pytest.raises(vj.InputError, match="2002-01-03 is missing"):
        without(72)


@incomplete
def test_six_hour_buckets_that_are_not_declared_are_refused_and_the_advice_works():
    hours = np.arange(0, 241, 3)
    buckets = weather(hours, (hours - 1) // 6 * 6)
    with pytest.raises(vj.InputError, match="Keep only those four hours"):
        read(saved(buckets))
    assert_same_weather(read(saved(buckets.isel(time=slice(None, None, 2)))), DAILY)


@incomplete
@pytest.mark.parametrize("hours", [IFS, GFS, 240 - GFS[::-1]], ids=["IFS", "GFS", "narrowing"])
@pytest.mark.parametrize("how", ["step", "day", "start", "rate"])
def test_a_record_whose_step_changes(hours, how):
    since = {"day": (hours - 1) // 24 * 24, "start": 0 * hours}.get(how, before(hours))
    given = weather(hours, since)
    if how == "rate":  # stamped at the start of its step
        given["tp"] = (given.tp / (hours - since)[:, None, None]).shift(time=-1).assign_attrs(units="mm/h")
        given = given.isel(time=slice(-1))
    assert_same_weather(read(saved(given)), DAILY)


@incomplete
def test_temperature_is_weighted_by_the_time_that_it_stands_for():
    given = weather(GFS, before(GFS))
    given["t2m"].values = 20.0 + 8 * (GFS >= 132)[:, None, None] + np.zeros((2, 2))  # four values, then two
    assert read(saved(given)).temperature.values[4:7, 0, 0].tolist() == [20, 24, 28]


@incomplete
@pytest.mark.parametrize(
    ("missing", "days"),
    [
        ([30], "2002-01-02 is"),
        ([198], "2002-01-09 is"),
        ([144], "2002-01-07 is"),
        (range(51, 96, 6), "03 to 2002-01-04"),
    ],
)
def test_a_gap_is_not_taken_for_a_wider_step(missing, days):
    given = weather(IFS, before(IFS)).drop_sel(time=START + np.array(missing) * HOUR)
    with pytest.raises(vj.InputError, match=days):
        read(saved(given))


@incomplete
def test_era5_hours_that_thin_out_are_refused():
    with pytest.raises(vj.InputError, match="each ERA5 value holds one hour's rain"):
        read(saved(weather(GFS, GFS - 1, GRIB_paramId=228)))


@pytest.mark.parametrize(
    ("path", "hours", "since"),
    [
        ("ifs.grib2", IFS, 0 * IFS),
        ("ifs_{}h.grib2", IFS, 0 * IFS),
        ("daily_{}h.grib2", IFS[IFS % 24 == 0][1:], np.zeros(DAYS, int)),
        ("steps.grib2", IFS, before(IFS)),
        ("gfs.grib2", GFS, (GFS - 1) // 6 * 6),
        ("gefs_f{}.grib2", IFS, (IFS - 1) // 6 * 6),
        ("trailing.grib2", IFS, IFS - 24),
    ],
)
@pytest.mark.slow
def test_forecasts_in_grib_are_read_by_their_step_ranges(path, hours, since):
    assert_forecast(write_grib(path, hours, since))


@pytest.mark.parametrize("path", ["gfs.grib2", "gfs_f{}.grib2"])
@pytest.mark.slow
def test_buckets_in_grib_are_counted_once_as_observed_weather_too(path):
    found = vj.inspect(write_grib(path, GFS, (GFS - 1) // 6 * 6))
    assert found.mean_rain == pytest.approx(float(DAILY.rain.mean()), rel=1e-5)


def test_a_forecast_that_lacks_a_lead_is_refused():
    hours = GFS[GFS != 96]
    with pytest.raises(vj.InputError, match="missing days, 1 from 2002-01-04"):
        assert_forecast(write_grib("gfs.grib2", hours, (hours - 1) // 6 * 6))


def test_forecasts_in_netcdf_with_trailing_totals():
    named = by_lead(weather(IFS, IFS - 24, "total_precipitation_24hr", closing=True))
    named = named.assign_coords(step=("step", IFS, {"units": "hours"})).rename(step="prediction_timedelta")
    assert_forecast(saved(named, "named.nc"), rain_var="total_precipitation_24hr")
    bounded = with_bounds(weather(IFS, IFS - 12, closing=True), IFS - 12)
    assert_forecast(saved(bounded.assign_coords(forecast_reference_time=START), "bounded.nc"))


def test_a_forecast_of_mean_rates_whose_steps_widen():
    given = weather(GFS, before(GFS), closing=True)
    given["tp"] = (given.tp / (GFS - before(GFS))[:, None, None]).assign_attrs(units="mm/h")
    assert_forecast(saved(by_lead(given), "rates.nc"))


def write_tif(path, values, **options):
    rasterio = pytest.importorskip("rasterio")
    profile = {"width": 2, "height": 2, "count": 1, "dtype": values.dtype, "crs": "EPSG:4326"} | options
    with rasterio.open(path, "w", transform=rasterio.Affine(0.5, 0, -1, 0, -0.5, 6), **profile) as raster:
        raster.write(values[::-1], 1)


def write_days(template, days=DAILY.rain):
    """One file for each day, with no time in it."""
    for day in days:
        path = Path(pd.Timestamp(day.time.values).strftime(template))
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".nc":
            saved(day.drop_vars("time").to_dataset(), path)
        else:
            write_tif(path, day.values)


def rain_of(path, **forcing):
    return read(saved(DAILY[["temperature"]]), {"rain_path": path} | MM | forcing)


@pytest.mark.parametrize(
    "name",
    [
        "chirps-v2.0.%Y.%m.%d.tif",
        "v2p0chirps%Y%m%d.tif",
        "rfe%Y_%m_%d.v3.1.nc",
        "rr_mrg_%Y%m%d_ALL.nc",
        "africa_arc.%Y%m%d.tif",
        "rain_v1.2_%Y-%m-%d.tif",
        "precip.A%Y%j.tif",
        "rain/%Y/%Y_%j.tif",
    ],
)
def test_files_are_dated_by_their_names(name):
    write_days(f"days/{name}")
    assert_same_weather(rain_of(f"days/**/*{Path(name).suffix}"), DAILY)


def test_packed_files_are_dated_too():
    write_days("chirps-v2.0.%Y.%m.%d.tif")
    for number, path in enumerate(sorted(Path().glob("*.tif"))):
        if number % 2:
            Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
        else:
            with zipfile.ZipFile(f"{path}.zip", "w") as archive:
                archive.write(path)
    assert_same_weather(rain_of("*.tif.*"), DAILY)


def test_one_glob_holds_rain_and_both_extremes_for_a_run_or_a_forecast():
    write_days("days/chirps.%Y.%m.%d.tif")
    write_days("days/Tmin.%Y.%m.%d.tif", DAILY.temperature - 5)
    write_days("days/t2m_max_%Y%m%d.tif", DAILY.temperature + 5)
    units = MM | {"temperature_units": "degC"}
    assert_same_weather(read("days/*", units), DAILY)
    assert_forecast("days/*", **units)


def test_a_band_that_no_name_explains_is_named_by_a_key():
    write_days("export_%Y%m%d.tif")
    with pytest.raises(vj.InputError, match="it holds band1"):
        vj.inspect("export_*.tif")
    found = vj.inspect("export_*.tif", forcing={"rain_var": "band1"})
    assert found.mean_rain == pytest.approx(float(DAILY.rain.mean()))


def test_a_population_map_with_a_date_in_its_name_is_still_a_map():
    write_tif("population_2018-10-01.tif", np.full((2, 2), 50, np.int16))
    assert vj.inspect("population_2018-10-01.tif", surface={"population_units": "count"}).people == pytest.approx(200)


@pytest.mark.parametrize(("code", "declared"), [(-9999, None), (255, 255), (np.nan, None)])
def test_no_data_is_a_gap(code, declared):
    write_days("rain_%Y%m%d.tif")
    write_tif("rain_20020104.tif", np.array([[code, 1], [1, 1]], np.float32), nodata=declared)
    with pytest.raises(vj.InputError, match=r"gap .* lat 5\.25.*2002-01-04"):
        rain_of("rain_*.tif")


def test_a_day_that_is_missing_or_given_twice():
    write_days("rain_%Y%m%d.tif")
    write_days("rain_%Y%m%d_copy.tif", DAILY.rain[3:4])
    assert_same_weather(rain_of("rain_*.tif"), DAILY)
    write_days("rain_%Y%m%d_copy.tif", DAILY.rain[3:4] + 1)
    with pytest.raises(vj.InputError, match="2002-01-04 is given twice"):
        rain_of("rain_*.tif")
    Path("rain_20020106.tif").unlink()
    with pytest.raises(vj.InputError, match="2002-01-06 is missing"):
        rain_of("rain_????????.tif")


@pytest.mark.parametrize(
    "name",
    [
        "rain_%d-%m-%Y.tif",
        "rain_%m%d%Y.tif",
        "rain_%Y%m%d_made_20030101.tif",
        "rain_%Y%m%d06.tif",
        "rain_%Y.13.%d.tif",
        "rain_5day_%Y%m%d.tif",
        "chirps-v2.0.%Y.%m.%-d.tif",
        "rr_mrg_%Y%m%-d_ALL.nc",
    ],
)
def test_a_date_in_doubt_is_refused(name):
    write_days(f"days/{name}", DAILY.rain[:3])
    with pytest.raises(vj.InputError, match=r"no date, or one in doubt.*rain_2021-04-01"):
        vj.inspect("days/*")


@pytest.mark.parametrize("where", ["axis", "variable", "attribute"])
def test_a_date_in_the_file_comes_before_its_name(where):
    for number, day in enumerate(DAILY.rain):
        bare = day.drop_vars("time").to_dataset()
        inside = {
            "axis": day.expand_dims("time").to_dataset(),
            "variable": bare.assign(time=day.time.variable),
            "attribute": bare.assign_attrs(time_coverage_start=str(day.time.values)),
        }
        saved(inside[where], f"rain_202104{20 - number}.nc")
    assert_same_weather(rain_of("rain_*.nc"), DAILY)


@pytest.mark.parametrize("name", ["chirps-v2.0.%Y.%m.tif", "rain_%Y%m%d.tif"])
def test_monthly_files_are_split_as_the_errors_advise(name):
    days = grid(90, 2, 2)
    months = days.rain.resample(time="MS").sum()
    write_days(f"months/{name}", months)
    forcing, temperature = {"rain_path": "months/*"}, saved(days[["temperature"]])
    for advice, keys in (("forcing.split=true", {"split": True}), ("mm/month", {"rain_units": "mm/month"})):
        with pytest.raises(vj.InputError, match=advice):
            read(temperature, forcing)
        forcing |= keys
    np.testing.assert_allclose(read(temperature, forcing).rain.resample(time="MS").sum(), months, rtol=1e-5)


def test_files_with_their_own_times_are_read_alike_if_their_names_have_dates():
    for start in ("2001-12-28", "2002-01-01"):
        saved(as_seas5(members(start, DAYS, 2)), f"seas5_{start}.nc")
    saved(record(1), "observed.nc")
    found = forecast_weather("seas5_*.nc", lag_days=0)
    np.testing.assert_allclose(found.rain, members(START, DAYS, 2).rain.transpose("number", ...), atol=1e-3)

    months = grid(90, 2, 2)[["rain"]].resample(time="MS").mean(keep_attrs=True)
    months.rain.attrs["units"] = "mm/month"
    for number in range(3):
        saved(months.isel(time=[number]), f"month_20010{number + 1}.nc")
    found = vj.inspect("month_*.nc", forcing={"split": True})
    assert found.mean_rain == pytest.approx(float(months.rain.sum("time").mean()) / 90, rel=1e-5)
