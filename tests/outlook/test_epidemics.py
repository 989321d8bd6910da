"""Outbreaks, zeros, small counts and late reports; and what the tables and the page say of epidemics."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vectri_jax as vj
from tests.outlook.country import made_up, outlook_of
from vectri_jax.outlook.fitting import fit
from vectri_jax.outlook.panel import Panel
from vectri_jax.outlook.statistical.reports import believed

STEADY = list(np.random.default_rng(0).poisson(20, 60))


def panel_of(cases, step="month"):
    cases = np.array(cases, float).reshape(len(cases), -1)
    return Panel(tuple(map(str, range(cases.shape[1]))), np.datetime64("2018-01-01"), step, cases)


def next_month(cases):
    return fit(panel_of(cases)).forecast(1).ravel()


def test_one_surprise_is_held_as_an_error_and_as_a_change():
    samples = next_month([*STEADY, 800])
    assert (samples < 50).mean() > 0.4
    assert (samples > 300).mean() > 0.25
    assert "that the change is real" in fit(panel_of([*STEADY, 800])).notes["0"]


@pytest.mark.parametrize(
    ("cases", "low", "high"),
    [
        ([*STEADY, 800, 2000], 1000, 4000),
        ([*STEADY, 800, 20], 15, 25),
        ([0] * 81 + [30, 200, 900], 450, 4000),
        (list(np.multiply(STEADY, 3)) + [0] * 36, 0, 0),
        ([0] * 60 + [40, 120, 200, 60] + [0] * 7 + [50, 300], 50, 1000),
    ],
    ids=["an epidemic", "an error", "from nothing", "eliminated", "a second outbreak"],
)
def test_the_second_report_settles_it(cases, low, high):
    assert low <= np.median(next_month(cases)) <= high


@pytest.mark.parametrize(
    ("size", "zeros", "are_believed"), [(1, 3, True), (3, 2, False), (3, 12, True), (99, 16, False)]
)
def test_a_run_of_zeros_is_believed_unless_it_is_short_beside_the_cases_before(size, zeros, are_believed):
    cases = believed(panel_of([size * 20] * 40 + [0] * zeros)).cases
    assert np.isfinite(cases[-zeros:]).all() == are_believed


@pytest.mark.parametrize("rate", [0.05, 0.3, 3])
@pytest.mark.slow
def test_small_counts_are_forecast_without_bias(rate):
    tables = np.random.default_rng(1).poisson(rate, (4, 104, 10))
    means = [fit(panel_of(cases, "week")).forecast(13).mean() for cases in tables]
    assert np.mean(means) == pytest.approx(tables.mean(), rel=0.15)


def late(share, months=1):
    table = made_up(12, 84)
    is_late = table.time_period.isin(sorted(set(table.time_period))[-months:])
    steps = table.time_period[is_late].rank(method="dense").reindex(table.index, fill_value=0)
    return table.assign(disease_cases=(table.disease_cases * share**steps).round())


@pytest.mark.parametrize(("share", "months"), [(0.25, 1), (0.6, 1), (0.5, 2)])
@pytest.mark.slow
def test_an_incomplete_end_is_left_out(share, months):
    with pytest.warns(vj.InputWarning, match="taken to be incomplete"):
        made = outlook_of(late(share, months))
    assert made.reports.groupby("time_period").incomplete.any().sum() == months
    assert made.forecast.time_period[0] == "2024-09"
    assert made.totals["median"][0] == pytest.approx(outlook_of(late(1)).totals["median"][0], rel=0.1)


def test_a_fall_is_believed_once_the_user_vouches_for_it():
    fallen = outlook_of(late(0.6), outlook={"complete": True})
    assert fallen.totals["median"][1] < 0.85 * outlook_of(late(1)).totals["median"][1]


def test_an_outbreak_shows_through_an_incomplete_month():
    cases = late(0.4).pivot(index="time_period", columns="location", values="disease_cases").to_numpy(float, copy=True)
    cases[-1, 0] *= 10
    kept = np.isfinite(believed(panel_of(cases)).cases[-1])
    assert list(np.flatnonzero(kept)) == [0]
    counted = replace(panel_of(cases), facilities=np.full(cases.shape, 20.0))  # all of them reported
    assert np.isfinite(believed(counted).cases[-1]).all()


def test_c_sum_is_of_the_month_and_its_neighbours_in_five_years():
    table = made_up(1, 80)
    around = table.disease_cases[table.time_period.str[-2:].isin(["08", "09", "10"]) & (table.time_period < "2024")][
        -15:
    ]
    plain, raised = (outlook_of(table, alerts={"rule": rule}).forecast.threshold[0] for rule in ("c_sum", "c_sum_2sd"))
    assert (plain, raised) == pytest.approx((around.mean(), around.mean() + 2 * around.std()))


def country():
    """Delta's cases are tripled in the last two months, and Harbour's in the three before those."""
    table = made_up(4, 72)[["time_period", "location", "disease_cases"]]
    rises = "location == 'Delta' and time_period > '2024-06'"
    rises += " or location == 'Harbour' and '2024-03' < time_period < '2024-07'"
    table["disease_cases"] *= np.where(table.eval(rises), 3, np.where(table.time_period > "2024", 0.7, 1))
    table = table.assign(province=np.where(table.location.isin(["Delta", "Harbour"]), "South", "North"))
    return table.round().rename(columns={"disease_cases": "confirmed malaria", "location": "district"})


@pytest.fixture(scope="module")
def june_and_august(tmp_path_factory):
    folder, keys = tmp_path_factory.mktemp("epidemics"), {"backtest": {"origins": 3}}
    june = outlook_of(country(), folder / "june", period={"end": "2024-06"}, **keys)
    return june, outlook_of(country(), folder / "august", outlook={"load": june.path}, **keys)


def test_an_update_scores_the_last_forecast_and_lists_the_alerts_that_changed(june_and_august):
    june, august = june_and_august
    scored = august.last_forecast.merge(june.forecast, on=["location", "time_period"], suffixes=("", "_then"))
    assert sorted(set(scored.time_period)) == ["2024-07", "2024-08"]
    assert len(scored) == 8
    np.testing.assert_allclose(scored["median"], scored.median_then, atol=0.5)
    assert scored.loc[scored.log_crps.nlargest(4).index].location.isin(["Delta", "Harbour"]).all()
    assert dict(august.districts.query("alert != ''").set_index("location").alert) == {
        "Delta": "new",
        "Harbour": "lifted",
    }
    assert "over now       Delta\n" in repr(august)


def test_the_record_keeps_new_exceedances_apart(june_and_august):
    june = june_and_august[0]
    own = june.backtest.query("forecaster == 'outlook'").merge(
        june.reports, left_on=["location", "origin"], right_on=["location", "time_period"], suffixes=("", "_then")
    )
    assert own.continuing.equals(own.cases_then > own.threshold_then)
    new = own.query("cases > threshold and not continuing")
    assert len(new.query("location == 'Harbour' and origin == '2024-03'")) == 3
    assert june.skill.set_index("forecaster").iloc[:1].eval("new_hits + new_misses").item() == len(new)


def test_provinces_are_sums_of_the_samples(june_and_august):
    august = june_and_august[1]
    south = august.samples[august.samples.location.isin(["Delta", "Harbour"])].filter(like="sample_").sum()
    (row,) = august.provinces.query("location == 'South' and time_period == '(all)'").itertuples()
    assert (row.q10, row.median) == pytest.approx(tuple(south.quantile([0.1, 0.5])), abs=0.5)


def test_the_page_opens_with_the_districts_over_their_threshold(june_and_august, command):
    august = june_and_august[1]
    command.succeeds("report", august.path)
    page, judged = Path("report.html").read_text(), pd.read_csv(f"{august.path}/reports.csv").dropna(subset="threshold")
    assert page.index("1 district is over its epidemic threshold now: Delta") < page.index("(confirmed malaria)")
    assert page.index("Over the threshold now") < page.index("Since the last outlook") < page.index("By province")
    rate = round(100 * (judged.cases > judged.threshold).mean())
    assert f"In this table, {rate}" in page
    assert "newly passed" in page
