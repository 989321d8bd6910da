import numpy as np
import pandas as pd
import pytest

import vectri_jax as vj
from tests.forecasts import as_seas5, record
from tests.outlook.country import QUICK, made_up, written
from tests.weather import saved
from vectri_jax.config.outlook import OutlookConfig
from vectri_jax.config.parsing import parse_config
from vectri_jax.inputs.log import Log
from vectri_jax.outlook.inputs import read_inputs

WEATHER = ["rainfall", "mean_temperature"]


def inputs_of(table, **keys):
    with Log() as log:
        return read_inputs(parse_config({"observations": {"path": table}} | keys, OutlookConfig), log)


def wide(table, column):
    return table.pivot(index="time_period", columns="location", values=column).to_numpy(float)


def cases_of(names, end="2005-12"):
    months = pd.period_range("2003-01", end, freq="M").astype(str)
    return (
        pd.MultiIndex.from_product([names, months], names=["district", "month"]).to_frame(index=False).assign(cases=9)
    )


def test_a_table_with_gaps_and_its_own_weather():
    table = made_up().assign(facilities_reporting=12)
    table = table[(table.time_period != "2022-05") & ((table.location != "Delta") | (table.time_period < "2024-08"))]
    panel = inputs_of(table.sample(frac=1, random_state=0)).panel
    read = {"disease_cases": panel.cases, "facilities_reporting": panel.facilities, "rainfall": panel.weather.rain}
    for column, values in (read | {"mean_temperature": panel.weather.temperature}).items():
        np.testing.assert_allclose(values, np.insert(wide(table, column), 16, np.nan, 0), 1e-5)
    assert (panel.weather.step, str(panel.weather.start)) == ("month", "2021-01-01")
    np.testing.assert_array_equal(panel.population, wide(table, "population")[0])


@pytest.mark.filterwarnings("ignore:.*not used. Région")
def test_cases_and_weather_go_by_the_same_districts():
    table = made_up()
    french = table.rename(columns={"location": "District sanitaire"}).assign(Région="Sud")
    french.loc[:5, "District sanitaire"] = "Délta"
    panel = inputs_of(french).panel
    assert panel.districts == ("Delta", "Harbour", "Palm Coast")
    np.testing.assert_allclose(panel.weather.rain, wide(table, "rainfall"), 1e-5)


def test_weather_that_is_ahead_of_the_reports_is_kept_unless_the_period_ends():
    table = made_up()
    late = table.assign(disease_cases=table.disease_cases.mask(table.time_period == "2024-08"))
    panel = inputs_of(late).panel
    assert (len(panel.cases), len(panel.weather.rain)) == (43, 44)
    assert len(inputs_of(table, period={"end": "2024-07"}).panel.weather.rain) == 43


@pytest.mark.filterwarnings("ignore:Missing daily values were filled")
def test_a_gap_is_not_filled_from_weather_after_the_periods_end():
    table = made_up(1)
    table.loc[table.time_period == "2024-02", "mean_temperature"] = np.nan
    warmer = table.assign(mean_temperature=table.mean_temperature + 5 * (table.time_period > "2024-02"))
    keys = {"period": {"end": "2024-02"}, "forcing": {"max_gap_days": 31}}
    first, second = (inputs_of(each, **keys).panel.weather.temperature for each in (table, warmer))
    np.testing.assert_array_equal(first, second)


def test_a_misspelt_district_counts_once():
    table = made_up().drop(columns=WEATHER)
    right = wide(table, "disease_cases")
    table.loc[50, "location"] = "Harbor"
    with pytest.warns(vj.InputWarning, match="Harbor and Harbour never report in the same month"):
        np.testing.assert_array_equal(inputs_of(table).panel.cases, right)


def test_a_country_and_a_province_among_the_districts_are_passed_over():
    table = made_up(5)[["time_period", "location", "disease_cases"]]
    coast = table[table.location.isin(["Delta", "Lagoon"])]
    sums = [each.groupby("time_period", as_index=False).disease_cases.sum() for each in (coast, table)]
    mixed = pd.concat([table, sums[0].assign(location="Coast"), sums[1].assign(location="Country")])
    with pytest.warns(vj.InputWarning, match="sums of other places, and are passed over: Coast, Country"):
        np.testing.assert_array_equal(inputs_of(mixed).panel.cases, wide(table, "disease_cases"))
    assert inputs_of(mixed, region={"sites": ["Country"]}).panel.districts == ("Country",)


def scaled(factor, rows):
    return lambda table: table.assign(disease_cases=table.disease_cases * np.where(table.eval(rows), factor, 1) // 1)


DOUBTFUL = {
    "part of a month": (scaled(0.2, "time_period == '2024-08'"), "last month are far below.*period.end=2024-07-31"),
    "zeros to come": (scaled(0, "time_period > '2024-05'"), "last 3 months are far below.*period.end=2024-05-31"),
    "one early": (scaled(np.nan, "time_period > '2024-06' and location != 'Delta'"), "last 2 months.*=2024-06-30"),
}


@pytest.mark.parametrize(("spoil", "said"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_doubtful_tables(spoil, said):
    with pytest.warns(vj.InputWarning, match=said):
        inputs_of(spoil(made_up().drop(columns=WEATHER)))


def test_stations_by_name_and_then_by_nearness():
    days = pd.date_range("2003-01-01", "2005-12-31")
    stations = [("KISUMU", 0, 34, 1), ("Airport", 1, 36, 2), ("Far", 1.5, 36, 3)]
    parts = [
        pd.DataFrame({"date": days, "station": name, "lat": y, "lon": x, "rain (mm)": mm})
        for name, y, x, mm in stations
    ]
    pd.concat(parts).assign(**{"tmean (C)": 25}).to_csv("stations.csv", index=False)
    cases = cases_of(["Kisumu", "Nakuru", "Wajir"])
    cases = cases.assign(lat=1.1, lon=cases.district.map({"Kisumu": 36, "Nakuru": 36, "Wajir": 40}))
    with pytest.warns(vj.InputWarning, match=r"no weather for 1 district.*Wajir"):
        weather = inputs_of(cases, forcing={"path": "stations.csv"}).panel.weather
    assert weather.step == "day"
    np.testing.assert_array_equal(weather.rain[100], [1, 2, np.nan])


@pytest.fixture
def on_grid():
    from tests.report.places import BOXES, write_districts, write_people

    saved(record(5), "observed.nc")
    boundaries = write_districts(boxes=dict(zip("ABCD", BOXES.values(), strict=True)))
    return {
        "forcing": {"path": "observed.nc"},
        "districts": {"path": boundaries},
        "surface": {"population": write_people()},
    }


def test_a_grid_is_weighted_by_people(on_grid):
    from tests.report.places import WEIGHTS, by_district

    pd.DataFrame({"district": ["B"], "date": "2004-02-01", "coverage": 0.7}).to_csv("nets.csv", index=False)
    panel = inputs_of(cases_of(list("CBA")), interventions={"nets": {"coverage": "nets.csv"}}, **on_grid).panel
    np.testing.assert_allclose(panel.weather.rain, by_district(record(5).rain)[:, :3], 1e-4)
    np.testing.assert_allclose(panel.population, WEIGHTS.sum(1)[:3], 1e-4)
    assert list(np.flatnonzero(panel.drivers["net_campaigns"].any(1))) == [365 + 31]
    assert panel.drivers["net_campaigns"][365 + 31].argmax() == 1


def test_a_centres_forecast_loses_its_bias(on_grid):
    from tests.report.places import by_district

    truth = record(6)
    saved(truth.sel(time=slice("2005")), "observed.nc")
    for year in range(2001, 2007):
        days = truth.sel(time=slice(f"{year}-01-01", f"{year}-04-10"))
        biased = days.assign(temperature=days.temperature + 2, rain=days.rain / 2).expand_dims(number=2, axis=1)
        saved(as_seas5(biased.assign_coords(number=[0, 1])), f"centre_{year}.nc")
    keys = on_grid | {"forecast": {"path": "centre_2006.nc"}}
    members = inputs_of(
        cases_of(list("ABC")), correction={"method": "mean", "hindcasts": "centre_*.nc"}, **keys
    ).members
    came = truth.sel(time=slice("2006-01", "2006-03"))
    assert (str(members.start), members.rain.shape) == ("2006-01-01", (2, 90, 3))
    np.testing.assert_allclose(members.temperature[1], by_district(came.temperature)[:, :3], atol=0.01)
    assert members.rain[1].sum() == pytest.approx(by_district(came.rain)[:, :3].sum(), 0.05)
    with pytest.raises(vj.InputError, match="has no forecast for 2005-07-01 to 2005-09-30"):
        inputs_of(cases_of(list("ABC"), "2005-06"), **keys)


def test_a_column_of_nets_is_a_count_or_a_share():
    table = made_up(1)
    handed = inputs_of(
        table.assign(llin=np.where(table.time_period == "2021-02", table.population / 3, 0))
    ).panel.drivers
    assert handed["net_campaigns"][31, 0] == pytest.approx(0.6) == handed["net_campaigns"].sum()
    assert (inputs_of(table.assign(itn_coverage="40%")).panel.drivers["nets"] == 0.4).all()


def in_weeks(table):
    weeks = pd.date_range("2021-01-04", periods=120, freq="7D").strftime("%Y-%m-%d").to_list()
    return pd.DataFrame({"week": [*weeks[:-1], "2023-04-18"], "cases": 5})


BAD = {
    "a repeat": (lambda table: pd.concat([table, table[5:6]]), "2021-06 at Delta is a duplicate"),
    "negative cases": (
        lambda table: table.assign(disease_cases=table.disease_cases.mask(table.index == 7, -3)),
        "row 9",
    ),
    "negative people": (lambda table: table.assign(population=-1), "population is negative"),
    "short": (lambda table: table[table.time_period > "2022-09"], "no district has more than 23 months"),
    "old weather": (
        lambda table: table.assign(**table[WEATHER].where(table.time_period < "2023-07")),
        "ends on 2023-06-30, long before the cases",
    ),
    "days": (lambda _: pd.DataFrame({"date": pd.date_range("2020-01-01", periods=900), "cases": 1}), "cases by day"),
    "a stray week": (in_weeks, "row 121"),
    "a rate": (lambda table: table.rename(columns={"disease_cases": "Cases (per 1,000)"}), "no count of cases"),
    "a year": (lambda table: table.replace({"2021-03": "2012-03"}), "between 2012-03 and 2021-01"),
    "fractions": (lambda table: table.assign(disease_cases=table.disease_cases / 700), "looks like a rate"),
    "percent": (lambda table: table.assign(net_coverage=60), "looks like a percentage"),
}


@pytest.mark.parametrize(("spoil", "said"), BAD.values(), ids=BAD)
def test_bad_tables(spoil, said, command):
    assert said in command.refuses("outlook", written(spoil(made_up())), *QUICK)


def test_bad_places(on_grid, command):
    from tests.report.places import BOXES, write_districts

    write_districts("near.geojson", dict(zip(("Delta", "Harbor", "Palm Coast", "Other"), BOXES.values(), strict=True)))
    cases = written(made_up())
    assert "'Harbour'. Did you mean Harbor?" in command.refuses("outlook", cases, "districts.path=near.geojson")
    assert "districts.path" in command.refuses("outlook", cases, "forcing.path=observed.nc")
    assert "Did you mean Delta?" in command.refuses("outlook", cases, "region.sites=[Delt]")
    assert "forecast.months" in command.refuses("outlook", cases, "forecast.weeks=4")
    grid = "forcing.path=observed.nc", "districts.path=districts.geojson", "surface.population=50"
    later = written(made_up().replace({"Delta": "A", "Harbour": "B", "Palm Coast": "C"}))
    assert "in the years of the cases" in command.refuses("outlook", later, *grid)


def test_weather_in_the_table_is_dated_as_its_cases_are():
    table = made_up(1, 36).assign(time_period=[f"{2013 + each // 12}{each % 12 + 1:02d}" for each in range(36)])
    with Log() as log:
        keys = {"observations": {"path": table, "calendar": "ethiopian"}}
        panel = read_inputs(parse_config(keys, OutlookConfig), log).panel
    assert panel.start == panel.weather.start == np.datetime64("2020-09-01")
