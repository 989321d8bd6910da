import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vectri_jax as vj
from tests.outlook.country import QUICK, made_up, outlook_of, written
from vectri_jax.config.params_file import read_params_file
from vectri_jax.outlook.tables import ALL


def draws(samples):
    return samples.set_index(["location", "time_period"]).filter(like="sample_")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return outlook_of(made_up(), tmp_path_factory.mktemp("made") / "outlook", backtest={"origins": 2})


def test_the_tables_follow_from_the_samples(recorded):
    samples = draws(pd.read_csv(Path(recorded.path, "samples.csv")))
    assert samples.shape == (9, 1000)
    assert list(samples.loc["Delta"].index) == ["2024-09", "2024-10", "2024-11"]
    forecast = recorded.forecast.set_index(["location", "time_period"])
    np.testing.assert_allclose(forecast.q90, samples.quantile(0.9, axis=1), atol=0.5)
    np.testing.assert_allclose(forecast.chance, samples.gt(forecast.threshold, axis=0).mean(axis=1))
    totals = recorded.totals.set_index(["location", "time_period"]).q90
    assert totals[ALL, ALL] == round(samples.sum().quantile(0.9))
    assert totals[ALL, "2024-10"] == round(samples.xs("2024-10", level=1).sum().quantile(0.9))
    assert totals["Harbour", ALL] == round(samples.loc["Harbour"].sum().quantile(0.9))
    values = pd.DataFrame(json.loads(Path(recorded.path, "dhis2.json").read_text())["dataValues"])
    sent = values.set_index(["dataElement", "orgUnit", "period"]).value
    assert float(sent["VECTRI_OUTLOOK_CASES", "Harbour", "202410"]) == forecast["median"]["Harbour", "2024-10"]


def test_the_record_is_of_forecasts_that_saw_nothing_later(recorded):
    table = made_up()
    then = outlook_of(table[table.time_period <= "2024-02"])
    past = recorded.backtest.query("forecaster == 'outlook'")
    assert list(past.origin.unique()) == ["2024-02", "2024-05"]
    columns = ["median", "q10", "q90", "threshold", "chance"]
    own = past.query("origin == '2024-02'")
    np.testing.assert_allclose(own[columns[:3]], then.forecast[columns[:3]], atol=0.5)
    np.testing.assert_array_equal(own[columns[3:]], then.forecast[columns[3:]])

    logs, came = np.log1p(draws(then.samples).to_numpy()[0]), np.log1p(own.cases.iloc[0])
    assert own.log_crps.iloc[0] == pytest.approx(np.abs(logs - came).mean() - np.abs(logs - logs[:, None]).mean() / 2)
    skill = recorded.skill.set_index(["forecaster", "location", "lead"]).sort_index()
    assert skill.log_crps["outlook", "Delta", "2"] == past.query("location == 'Delta' and lead == 2").log_crps.mean()
    whole = skill.loc["outlook", ALL, ALL]
    assert whole.hits + whole.misses == (past.cases > past.threshold).sum()
    assert whole.hits + whole.false_alarms == (past.chance >= 0.5).sum()
    marches = table.query("location == 'Delta' and time_period in ['2021-03', '2022-03', '2023-03']").disease_cases
    assert recorded.backtest.query("forecaster == 'past_years'")["median"].iloc[0] == marches.median()


@pytest.mark.slow
def test_nothing_after_the_origin_changes_a_forecast_with_the_transmission_model(command):
    def samples(table, name):
        keys = "period.end=2024-02", "backtest.origins=0", f"output.path={name}"
        command.succeeds("outlook", written(table, f"{name}.csv"), *keys)
        return Path(name, "samples.csv").read_bytes()

    def changed(rows):
        scale = np.where(rows, 3, 1)
        warmer = table.mean_temperature + scale - 1
        return table.assign(
            disease_cases=table.disease_cases * scale, rainfall=table.rainfall * scale, mean_temperature=warmer
        )

    table = made_up()
    first = samples(table, "first")
    assert samples(changed(table.time_period > "2024-02"), "later") == first
    parameters = pd.read_csv("first/parameters.csv")
    name, value = parameters.iloc[-1]
    assert float(read_params_file("first/parameters.yaml").values[name]) == pytest.approx(value)

    # An update keeps the parameters, and sees the last month's rain.
    wetter = table.assign(rainfall=table.rainfall.mask(table.time_period.between("2024-01", "2024-02"), 400))
    keys = {"outlook": {"load": "first", "mechanism": True}, "period": {"end": "2024-02"}}
    same, other = outlook_of(table, "same", **keys), outlook_of(wetter, "other", **keys)
    assert Path("same/samples.csv").read_bytes() == first
    assert not other.samples.equals(same.samples)
    np.testing.assert_allclose(other.parameters.value[1:], parameters.value[1:], 1e-6)


def test_an_update_takes_a_new_month_and_district_and_keeps_the_record(recorded, command):
    table = made_up()
    month = table.query("time_period == '2023-09'").assign(time_period="2024-09")
    table = pd.concat([table, month, month[:1].assign(location="New")])
    updated = outlook_of(table, outlook={"load": recorded.path}, backtest={})
    assert updated.samples.equals(outlook_of(table, "afresh").samples)
    assert list(updated.forecast.query("location == 'New'").time_period) == ["2024-10", "2024-11", "2024-12"]
    pd.testing.assert_frame_equal(updated.skill, recorded.skill, check_dtype=False)
    load = "outlook", written(table), f"outlook.load={recorded.path}"
    assert "has seen later cases" in command.refuses(*load, *QUICK, "period.end=2024-01")
    assert "another outlook.mechanism" in command.refuses(*load)


@pytest.mark.parametrize("change", ["rule", "thresholds", "reports", "months"])
@pytest.mark.slow
def test_an_update_makes_its_record_again_where_that_is_no_longer_true(change):
    table, keys = made_up(), {"backtest": {"origins": 2}, "alerts": {"path": "limits.csv"}}
    Path("limits.csv").write_text("district,threshold\nDelta,1e9\nHarbour,1e9\nPalm Coast,1e9\n")
    first = outlook_of(table, "first", **keys)
    if change == "rule":
        keys["alerts"] = {"rule": "mean_2sd"}
    elif change == "thresholds":
        Path("limits.csv").write_text(Path("limits.csv").read_text().replace("1e9", "1"))
    elif change == "reports":
        table.loc[table.time_period == "2024-07", "disease_cases"] *= 2
    else:
        keys["forecast"] = {"months": 2}
    updated, afresh = outlook_of(table, outlook={"load": "first"}, **keys), outlook_of(table, "afresh", **keys)
    pd.testing.assert_frame_equal(updated.skill, afresh.skill, check_dtype=False)
    assert not updated.skill.equals(first.skill)


def test_an_update_takes_up_weather_that_its_fit_had_not():
    keys = {"mechanism": True}
    outlook_of(made_up().drop(columns=["rainfall", "mean_temperature"]), "dry", outlook=keys)
    assert len(outlook_of(made_up(), outlook=keys | {"load": "dry"}).parameters) > 1


@pytest.mark.parametrize("damage", [lambda own: own[:500], lambda own: own[:150] + bytes(40) + own[190:]])
def test_a_damaged_fit_is_named(command, damage):
    fit = Path(outlook_of(made_up(), "first").path, "fit.npz")
    fit.write_bytes(damage(fit.read_bytes()))
    assert "fit.npz cannot be read" in command.refuses("outlook", written(made_up()), *QUICK, "outlook.load=first")


def test_a_district_may_not_be_called_as_all_are(command):
    assert "stands for all districts" in command.refuses("outlook", written(made_up(1).replace("Delta", ALL)), *QUICK)


def test_an_exports_own_units_and_friday_weeks_go_back_to_dhis2():
    uids = {"Bo": "O6uvpzGd5pu", "Bombali": "fdc6uOvgoji"}
    rows = [
        (f"{year}FriW{week}", uid, name, 40 + (week + len(name)) % 7)
        for year in (2022, 2023, 2024)
        for week in range(1, 53)
        for name, uid in uids.items()
    ]
    outlook_of(pd.DataFrame(rows, columns=["periodid", "organisationunitid", "organisationunitname", "cases"]))
    sent = json.loads(Path("outlook/dhis2.json").read_text())
    assert (sent["orgUnitIdScheme"], {each["orgUnit"] for each in sent["dataValues"]}) == ("UID", set(uids.values()))
    assert sent["dataValues"][0]["period"] == "2024FriW53"


def test_thresholds_by_each_rule():
    table = made_up(1, 80)
    septembers = table.disease_cases[table.time_period.str.endswith("-09")][-5:]
    assert outlook_of(table).forecast.threshold[0] == sorted(septembers)[-2]
    by_mean = outlook_of(table, alerts={"rule": "mean_2sd"}).forecast.threshold[0]
    assert by_mean == pytest.approx(septembers.mean() + 2 * septembers.std())


def test_a_zero_for_a_missing_report_does_not_lower_a_threshold():
    table = made_up(1, 80)
    lost = table.time_period.isin(["2022-09", "2023-09"])
    blank, zero = (outlook_of(table.assign(disease_cases=table.disease_cases.mask(lost, each))) for each in (np.nan, 0))
    pd.testing.assert_frame_equal(zero.forecast, blank.forecast)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("District;Threshold\ndelta;50\n", [50, 50, 50]),
        ("district,month,threshold\nDelta,Nov,3\nDelta,9,1\nDelta,October,2\nDelta,1,9\n", [1, 2, 3]),
        (
            "location,time_period,threshold\nDelta,2024-09,4\nDelta,2024-10,5\nDelta,2024-11,6\nDelta,2030-09,9",
            [4, 5, 6],
        ),
        ("district,month,threshold\nDelta,2024-09,4\nDelta,2024-10,5\nDelta,2024-11,6\n", [4, 5, 6]),
    ],
)
def test_the_users_thresholds(text, expected, recorded):
    Path("thresholds.csv").write_text(text)
    with pytest.warns(vj.InputWarning, match="lacks a threshold for the coming months in 2 of"):
        thresholds = outlook_of(made_up(), alerts={"path": "thresholds.csv"}).forecast.threshold
    assert list(thresholds) == [*expected, *recorded.forecast.threshold[3:]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("district,threshold\nHarbor,5\n", "Did you mean Harbour?"),
        ("district,threshold\nDelta,5\nDelta,6\n", "repeats row 2"),
        ("district,threshold\nDelta,-5\n", "negative"),
        ("district,month,threshold\nDelta,13,5\n", "is not a month"),
        ("district,threshold (per 1000)\nDelta,5\n", "is no count"),
        ("district,limit\nDelta,5\n", "no column threshold"),
    ],
)
def test_bad_thresholds(text, said, command):
    Path("thresholds.csv").write_text(text)
    assert said in command.refuses("outlook", written(made_up()), "alerts.path=thresholds.csv", *QUICK)


def test_a_district_that_was_split_counts_once_in_the_totals():
    table = made_up().drop(columns=["rainfall", "mean_temperature"])
    parent = table.query("location == 'Delta' and time_period > '2024-03'")
    halves = [parent.assign(location=name, disease_cases=parent.disease_cases // 2) for name in ("East", "West")]
    with pytest.warns(vj.InputWarning, match=r"the totals leave out 1 district \(Delta\)"):
        made = outlook_of(pd.concat([table.drop(parent.index), *halves]))
    assert made.totals["median"][0] == round(draws(made.samples).drop("Delta").sum().median())
    september = made.forecast.query("lead == 1").set_index("location")["median"]
    old = table.query("location != 'Delta' and time_period in ['2021-09', '2022-09', '2023-09']")
    usual = old.groupby("time_period").disease_cases.sum().median() + september.East + september.West
    assert made.totals.usual[1] == pytest.approx(usual, abs=1)
    vj.report(made.path, output={"path": "page.html"})
    assert all(text in Path("page.html").read_text() for text in ("in the 4 districts", "The totals leave out Delta"))


def test_the_page_says_when_past_years_did_better():
    table = pd.DataFrame({"month": pd.period_range("2021-01", periods=36, freq="M").astype(str)})
    outlook_of(table.assign(cases=[90, 40, 70, 50, 99, 60] * 6), backtest={"origins": 1})
    assert "did worse than the same month of past years" in Path(vj.report("outlook").path).read_text()


def test_a_jump_in_the_last_report_is_noted():
    table = made_up()
    table.loc[43, "disease_cases"] *= 100
    notes = outlook_of(table).districts.note
    assert [note.startswith("Its last report is far above") for note in notes] == [True, False, False]


def test_short_and_empty_districts_get_a_forecast_and_a_note():
    table = made_up(4)
    lacking = (table.location == "Lagoon") | ((table.location == "Harbour") & (table.time_period < "2024-04"))
    with pytest.warns(vj.InputWarning, match=r"the totals leave out 1 district \(Lagoon\)"):
        made = outlook_of(table.assign(disease_cases=table.disease_cases.mask(lacking)), backtest={"origins": 1})
    assert list(made.districts.query("note != ''").location) == ["Harbour", "Lagoon"]
    assert made.forecast["median"].ge(0).all()
    assert list(made.forecast.dropna(subset="chance").location.unique()) == ["Delta", "Palm Coast"]
    assert set(made.backtest.location) == {"Delta", "Palm Coast"}


@pytest.mark.parametrize(
    ("name", "places", "first", "leads"),
    [("kakuma_weekly", 1, "2025-09-08", 13), ("nuqui", 1, "2005-05", 3), ("mozambique", 159, "2019-01", 3)],
)
@pytest.mark.slow
def test_weekly_lone_and_short_files(name, places, first, leads, data, command):
    path = data / "surveillance" / f"{name}.csv"
    assert "past_years" in command.succeeds("outlook", path, "outlook.mechanism=false", "backtest.origins=1").out
    samples = pd.read_csv("outlook/samples.csv")
    assert (len(samples), samples.time_period[0]) == (places * leads, first)


@pytest.mark.parametrize(
    ("damage", "said"),
    [(lambda text: text[: len(text) // 2], "was written with 9"), (lambda text: text.replace("Delta", "x"), "changed")],
)
def test_a_damaged_table_is_named_and_makes_no_page(command, damage, said):
    table = Path(outlook_of(made_up()).path, "forecast.csv")
    table.write_text(damage(table.read_text()))
    message = command.refuses("report", "outlook")
    assert "forecast.csv" in message
    assert said in message
