"""Each way to give the same cases and weather gives the same record."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.anomaly.series import read, record_of, simulated
from tests.weather import saved
from vectri_jax.errors import InputWarning

TABLE = simulated(years=4).round({"cases": 0, "rain_mm": 1, "tmin_c": 1}).astype({"cases": int})
DATES = pd.to_datetime(TABLE.month)


def assert_reads_as(record, table=TABLE):
    expected = record_of(table)
    np.testing.assert_array_equal(record.months, expected.months)
    np.testing.assert_allclose(record[2:], expected[2:], rtol=1e-5)


def daily(table=TABLE):
    days = pd.date_range("2001-01-01", "2004-12-31")
    months = table.set_index("month").loc[days.strftime("%Y-%m")]
    rain, low = months.rain_mm.values / days.days_in_month, months.tmin_c.values
    return pd.DataFrame({"date": days, "rain (mm)": rain, "tmin (C)": low, "tmax (C)": low + 9})


def on_grid(rain, rain_attrs, times=DATES.values):
    """The table's values are those of the north-eastern cell."""
    dims, shares = ("time", "lat", "lon"), np.array([[0.4, 0.6], [0.8, 1]])
    rain, low = (np.asarray(values)[:, None, None] * shares for values in (rain, TABLE.tmin_c))
    coords = {"time": times, "lat": [-0.5, 0.5], "lon": [30.5, 31.5]}
    return xr.Dataset({"precip": (dims, rain, rain_attrs), "t2m": (dims, low + 273.15, {"units": "K"})}, coords)


@pytest.mark.parametrize("heading", ["month", "Period"])
@pytest.mark.parametrize(
    "form", ["%Y-%m", "%Y%m", "%YM%m", "%m/%Y", "%b-%y", "%B %Y", "%Y %b", "%Y-%m-15", "01/%m/%Y", "%m/01/%y"]
)
@pytest.mark.slow
def test_ways_to_write_a_month(heading, form):
    TABLE.assign(month=DATES.dt.strftime(form)).rename(columns={"month": heading}).to_csv("cases.csv", index=False)
    assert_reads_as(*read())


def test_year_and_month_in_a_spreadsheet_export():
    table = TABLE.assign(Year=DATES.dt.year, month=DATES.dt.strftime("%b")).iloc[::-1]
    table = table.rename(columns={"cases": "Malaria cases", "rain_mm": "Rain (mm/month)"})
    text = table.to_csv(sep=";", decimal=",", index=False)
    with open("cases.csv", "w", encoding="utf-16") as file:
        file.write(f"District hospital\n\n{text}Total;99999;;;\n")
    with pytest.warns(InputWarning, match="row 52: rows of totals are passed over"):
        assert_reads_as(*read())


def test_thousands_in_cases_and_rain():
    table = TABLE.assign(rain_mm=(8 * TABLE.rain_mm).round())
    table.assign(**{name: table[name].map("{:,.0f}".format) for name in ("cases", "rain_mm")}).to_csv("cases.csv")
    assert table.rain_mm.max() > 1000
    assert_reads_as(*read(), table)


@pytest.mark.filterwarnings("ignore:.*not used. eir")
def test_tidy_table_of_two_sites_with_other_variables():
    other = TABLE.assign(cases=2 * TABLE.cases)[:42]
    wide = pd.concat([TABLE.assign(site="Búzi"), other.assign(site="Dondo")]).assign(eir=1)
    wide.assign(time=wide.pop("month") + "-01").melt(["site", "time"]).to_csv("cases.csv", index=False)
    with pytest.warns(InputWarning, match="these variables are not used: eir"):
        first, second = read()
    assert (first.site, second.site) == ("Búzi", "Dondo")
    assert_reads_as(first)
    assert_reads_as(*read(region__sites=["dondo"]), other)


def test_tidy_table_with_a_column_of_counts():
    tidy = TABLE.rename(columns={"month": "time"}).melt("time")
    counted = tidy.variable == "cases"
    tidy.assign(count=tidy.value.where(counted), value=tidy.value.mask(counted)).to_csv("cases.csv", index=False)
    assert_reads_as(*read())


def test_a_pivot_from_dhis2_with_its_weather():
    table = TABLE.assign(month=DATES.dt.strftime("%Y%m")).set_index("month").T.rename_axis("Data").reset_index()
    table.assign(orgunit="Kisumu").to_csv("cases.csv", index=False)
    (record,) = read()
    assert record.site == "Kisumu"
    assert_reads_as(record)


def test_missing_months_are_left_out():
    table = TABLE.astype({"cases": float})
    table.loc[[7, 30], "cases"] = np.nan
    table.to_csv("cases.csv", index=False)
    assert_reads_as(*read(), table)


def test_period_chooses_cases_and_keeps_the_weather_around_them():
    TABLE.to_csv("cases.csv", index=False)
    (record,) = read(period__start="2001-07", period__end="2004-08")
    assert list(record.months[record.observed][[0, -1]].astype(str)) == ["2001-07", "2004-08"]
    np.testing.assert_allclose(record.rain[~np.isnan(record.rain)], TABLE.rain_mm)


def test_daily_weather_by_site_gives_totals_and_the_mean_minimum():
    TABLE[["month", "cases"]].assign(district="Kisumu").to_csv("cases.csv", index=False)
    weather = [daily().assign(site="KISUMU"), daily(TABLE.assign(rain_mm=1)).assign(site="Garissa")]
    pd.concat(weather).to_csv("weather.csv", index=False)
    assert_reads_as(*read(forcing__path="weather.csv"))


def test_cases_and_daily_weather_on_two_sheets():
    with pd.ExcelWriter("cases.xlsx") as book:
        TABLE[["cases"]].assign(date=DATES).to_excel(book, sheet_name="cases", index=False)
        daily().to_excel(book, sheet_name="weather", index=False)
    assert_reads_as(*read("cases.xlsx"))


def test_a_month_with_some_of_its_days_is_not_used():
    TABLE[["month", "cases"]][1:-1].to_csv("cases.csv", index=False)
    daily()[1:-1].to_csv("weather.csv", index=False)
    assert_reads_as(*read(forcing__path="weather.csv"), TABLE[1:-1].reset_index())


@pytest.mark.parametrize(
    ("rain", "attrs"),
    [
        (TABLE.rain_mm, {"units": "mm/month"}),
        (TABLE.rain_mm / DATES.dt.days_in_month / 86400, {"units": "kg m-2 s-1"}),
        (TABLE.rain_mm / DATES.dt.days_in_month / 1000, {"units": "m", "GRIB_paramId": 228}),
    ],
)
def test_monthly_grid_at_the_cases_coordinates(rain, attrs):
    TABLE[["month", "cases"]].assign(site="A", lat=0.5, lon=31.5).to_csv("cases.csv", index=False)
    assert_reads_as(*read(forcing__path=saved(on_grid(rain, attrs))))


def test_grid_is_averaged_and_rain_may_come_from_elsewhere():
    TABLE.drop(columns="rain_mm").to_csv("cases.csv", index=False)
    times = xr.date_range("2001-01-16", periods=48, freq="30D", calendar="360_day", use_cftime=True)
    path = saved(on_grid(TABLE.rain_mm, {"units": "mm"}, times)[["precip"]], "rain.zarr")
    with pytest.warns(InputWarning, match="averaged over all its 2 x 2 cells"):
        assert_reads_as(*read(forcing__rain_path=path), TABLE.assign(rain_mm=0.7 * TABLE.rain_mm))


@pytest.mark.parametrize("unit", ["mm/day", "mm/month"])
def test_unlabelled_rain_is_told_by_its_size_with_a_warning(unit):
    rain = TABLE.rain_mm / (DATES.dt.days_in_month if unit == "mm/day" else 1)
    TABLE.drop(columns="rain_mm").assign(Rain=rain).to_csv("cases.csv", index=False)
    with pytest.warns(InputWarning, match=f"read as {unit}"):
        assert_reads_as(*read())
    assert_reads_as(*read(forcing__rain_units=unit))


def test_a_gap_is_filled_on_request():
    TABLE.assign(rain_mm=TABLE.rain_mm.where(TABLE.index != 17)).to_csv("cases.csv", index=False)
    with pytest.warns(InputWarning, match="30 of rain"):
        (record,) = read(forcing__max_gap_days=31)
    assert record.rain[record.observed][17] == pytest.approx(15 * (TABLE.rain_mm[16] + TABLE.rain_mm[18]) / 31)


@pytest.mark.filterwarnings("ignore:.*has no units", "ignore:.*columns are not used")
def test_real_files(data):
    (kericho,) = read(data / "cases/kericho_cases_climate.csv")
    first = kericho.observed.argmax()
    assert np.nansum(kericho.cases) == 34_225
    assert (kericho.rain[first], kericho.temperature[first]) == pytest.approx((3.7 * 31, 11.8))
    provinces = read(data / "cases/mozambique_provinces_2020_2024.csv")
    assert [each.site for each in provinces] == ["Gaza", "Inhambane", "Maputo"]
    assert sum(np.nansum(each.cases) for each in provinces) == 5_605_436
    assert provinces[0].rain[first] == pytest.approx(132.768219)
    assert not provinces[0].has_temperature


def test_real_monthly_era5_land(data):
    TABLE[["month", "cases"]].to_csv("cases.csv", index=False)
    path = data / "sierra_leone/era5-land-monthly-temp-precip-1990-2025-sierra-leone.nc"
    (record,) = read(forcing__path=path, region__bbox=[-11.52, 7.98, -11.48, 8.02])
    cell = xr.load_dataset(path).sel(latitude=8, longitude=-11.5, valid_time="2001-01-01", method="nearest")
    first = record.observed.argmax()
    assert record.rain[first] == pytest.approx(31_000 * float(cell.tp), rel=1e-5)
    assert record.temperature[first] == pytest.approx(float(cell.t2m) - 273.15, abs=1e-3)
