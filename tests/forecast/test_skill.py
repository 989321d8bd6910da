import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vectri_jax as vj
from tests.forecasts import as_seas5, keys_of, made_by, members, record
from tests.weather import saved
from vectri_jax.forecast.seasons import Season
from vectri_jax.forecast.skill import Case, case_sums, scores_of, with_intervals
from vectri_jax.forecast.verification import reporting_levels
from vectri_jax.inputs.log import Log

pytestmark = pytest.mark.filterwarnings("ignore:The scores rest on")


def test_each_score_on_a_case_worked_by_hand():
    # Four cells and an unobserved one. The other years were 1 to 5 in each: the mean is 3, the terciles 2 and 4.
    case = Case(
        members=np.array([[4, 6], [1, 3], [2, 4], [1, 2], [9, 9]], float).T[:, None],
        probabilities=np.array([[0, 0.5, 0.5], [0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]).T[:, None],
        anomaly=np.array([[2, -1, 0, -1.5, 7]]),
        observed=np.array([[5, 1.5, 3, 4.5, np.nan]]),
        climatology=np.arange(1.0, 6)[:, None, None] * np.ones((1, 5)),
    )
    sums, _ = case_sums(case)
    expected = {
        # The mean distance to the observation, less half that between two members: 1 - 1, 1 - 1, 1 - 1 and 3 - 0.5.
        "crps": 2.5 / 4,
        # For the other years: 2 - 1, 1.7 - 1, 1.2 - 1 and 1.7 - 1.
        "crpss": 1 - 2.5 / 2.6,
        # The observed terciles are upper, lower, middle, upper. A third each scores 5/9 for an outer one, else 2/9.
        "rpss": 1 - (0.25 + 0.25 + 0.25 + 2) / (17 / 9),
        "brier": (0.25 + 0 + 0.25 + 1) / 4,
        # The events had 0.5 and 0, as had the others: of the four pairs one is won, two are tied and one is lost.
        "roc_area": 0.5,
        # The observed anomalies are 2, -1.5, 0 and 1.5.
        "correlation": 3.5 / np.sqrt(7.1875 * 7.5),
        "spread": np.sqrt(1.5 * (2 + 2 + 2 + 0.5) / 4),
        "rmse": np.sqrt((0 + 0.25 + 0 + 9) / 4),
        "spread_error": np.sqrt(9.75 / 9.25),
    }
    assert {name: values.item() for name, values in scores_of(sums).items()} == pytest.approx(expected)
    np.testing.assert_allclose(sums["ranks"], [[0, 3, 1]])
    # With the last event forecast too, two pairs are won and two are tied.
    case.probabilities[:, 0, 3] = [0, 0.5, 0.5]
    assert scores_of(case_sums(case)[0])["roc_area"] == pytest.approx(0.75)


def test_a_reliable_ensemble_and_its_intervals():
    random, years = np.random.default_rng(0), []
    for _ in range(30):
        signal = 20 + random.normal(size=(1, 100))
        members, past = signal + random.normal(size=(9, 1, 100)), 20 + random.normal(0, 2**0.5, (20, 1, 100))
        case = Case(
            members, np.full((3, 1, 100), 1 / 3), members.mean(0) - 20, signal + random.normal(size=(1, 100)), past
        )
        years.append(case_sums(case)[0])
    by_year = {name: np.array([year[name] for year in years]) for name in years[0]}
    found = with_intervals(by_year, 1000, 0.99, seed=0)
    for score, truth in {"crpss": 1 - 0.5**0.5, "spread_error": 1, "rpss": 0, "roc_area": 0.5}.items():
        _, low, high = found[score][:, 0]
        assert low - 1e-9 <= truth <= high + 1e-9, score
        assert high - low < 0.1
    np.testing.assert_allclose(by_year["ranks"].sum(0) / 3000, 0.1, atol=0.02)
    error = (by_year["crps"] / by_year["pairs"]).std() / 30**0.5
    assert np.ptp(found["crps"]) == pytest.approx(2 * 2.576 * error, rel=0.15)


@pytest.fixture
def run():
    observed = record(8)
    saved(observed, "observed.nc")
    vj.run(**keys_of(output={"path": "run.zarr", "frequency": "month"}))
    return observed


def perfect_hindcast(observed, **keys):
    for year in range(2002, 2009):
        came = observed.sel(time=slice(f"{year}-03", f"{year}-05")).expand_dims(number=[0, 1])
        saved(as_seas5(came), f"centre_{year}.nc")
    vj.hindcast(**keys_of(forecast={"path": "centre_*.nc"}, **keys))


def test_perfect_weather_has_perfect_scores(run):
    perfect_hindcast(run)
    scores = vj.verify("result.zarr", observations={"path": "run.zarr"}).scores
    xr.testing.assert_allclose(xr.load_dataset("verification.nc"), scores)
    assert (scores.pairs == 7 * 4).all()
    for name in ("crpss", "crpss_low", "rpss", "roc_area", "correlation", "crpss_map"):
        np.testing.assert_allclose(scores[name].sel(variable="eir"), 1, atol=2e-3, err_msg=name)


@pytest.mark.parametrize("size", [2, 5, 25])
def test_the_terciles_scores_are_fair_to_a_small_ensemble(size):
    random = np.random.default_rng(0)
    drawn, came, past = (random.normal(20, 1, (count, 1, 20_000)) for count in (size, 1, 29))
    shares = (np.digitize(drawn, [20 - 0.4307, 20 + 0.4307]) == np.arange(3)[:, None, None, None]).mean(1)
    found = scores_of(case_sums(Case(drawn, shares, drawn.mean(0) - 20, came[0], past, are_draws=True))[0])
    assert found["rpss"] == pytest.approx(0, abs=0.02)
    assert found["brier"] == pytest.approx(2 / 9, abs=0.01)


@pytest.mark.parametrize("method", ["mean", "quantile"])
@pytest.mark.slow
def test_a_corrected_centre_with_no_skill_scores_as_such(method):
    years, place = 24, {"rows": 6, "columns": 8}
    saved(record(years + 1, **place), "observed.nc")
    for year in range(2002, 2002 + years):
        # The record's own climate, each cell's too, but other weather; and too warm and wet.
        other = members(f"{year}-01-01", 121, 25, seed=year, **place)
        usual = xr.load_dataset("observed.nc").temperature.mean("time") - other.temperature.mean("time")
        other["temperature"].values += usual.transpose("number", ...).values + 3
        other["rain"].values *= 1.4
        saved(as_seas5(other), f"centre_{year}.nc")
    keys = {"variables": ["eir"], "output": {"frequency": "month"}}
    vj.run(**keys_of(variables=["eir"], output={"path": "run.zarr", "frequency": "month"}))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The past forecasts are")
        found = made_by("hindcast", forecast={"path": "centre_*.nc"}, correction={"method": method}, **keys)
    scores = vj.verify("result.zarr", observations={"path": "run.zarr"}).scores.sel(variable="eir")
    assert float(scores.rpss[3]) == pytest.approx(0, abs=0.05)
    assert float(scores.roc_area[3]) == pytest.approx(0.5, abs=0.05)
    assert scores.rpss[0] > 0.2
    np.testing.assert_allclose(found.eir_climatology + found.eir_anomaly, found.eir_mean, atol=1e-5)


@pytest.mark.slow
def test_a_table_a_daily_run_and_a_monthly_one_give_the_same_scores(command, run):
    vj.hindcast(**keys_of(hindcast={"months": [3, 4]}, forecast={"days": 61}))
    expected = vj.verify("result.zarr", observations={"path": "run.zarr"}).scores
    vj.run(**keys_of(output={"path": "daily.nc"}))
    table = (
        xr.open_zarr("run.zarr")[["eir", "PR"]].drop_vars("days").to_dataframe().astype(float).melt(ignore_index=False)
    )
    table.to_csv("table.csv")
    for path in ("daily.nc", "table.csv"):
        found = vj.verify("result.zarr", observations={"path": path}, output={"path": f"{path}.zarr"}).scores
        xr.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-5)
    assert (
        "roc_area"
        in command.succeeds("verify", "result.zarr", "observations.path=table.csv", "output.path=scores.csv").out
    )
    np.testing.assert_allclose(pd.read_csv("scores.csv").crpss, expected.crpss.values.ravel(), rtol=1e-4)

    table[table.index.get_level_values("time").year < 2004].to_csv("short.csv")
    verify = ("verify", "result.zarr", "output.path=other.nc")
    assert "3 others for a climatology" in command.refuses(*verify, "observations.path=short.csv")
    assert "nothing to verify against" in command.refuses(*verify)
    assert "not a hindcast" in command.refuses("verify", "run.zarr", "observations.path=run.zarr")
    assert (
        "period has no effect" in command.succeeds(*verify, "observations.path=run.zarr", "observations.period=day").err
    )
    vj.run(**keys_of(species="funestus", output={"path": "funestus.nc"}))
    assert "species is funestus there" in command.refuses(*verify, "observations.path=funestus.nc")
    assert "different result" in command.refuses("verify", "result.zarr", "observations.path=daily.nc")


def test_one_forecast_against_bare_counts(run):
    keys = {"forecast": {"start": "2008-03-01", "days": 92}, "output": {"frequency": "month"}}
    vj.forecast(**keys_of(products={"variables": ["hbr"]}, variables=["hbr"], **keys))
    bites = vj.simulate("observed.nc", 100, spinup={"years": 1}, output={"variables": ["hbr"], "frequency": "month"})
    counts = (1000 * bites.hbr * bites.days).round().drop_vars("days").to_dataframe("count")
    counts.assign(variable="hbr").to_csv("catches.csv")
    with pytest.warns(vj.InputWarning, match="no sample_size"):
        scores = vj.verify("result.zarr", observations={"path": "catches.csv"}).scores
    assert scores.crpss.isnull().all()
    assert scores.rpss.notnull().all()
    assert scores.rpss_low.isnull().all()


@pytest.mark.slow
def test_a_perfect_forecast_of_partly_reported_cases_scores_as_such():
    observed, people = record(8), 10**7
    saved(observed, "observed.nc")
    perfect_hindcast(observed, variables=["cases"])
    cases = made_by("run", variables=["cases"], output={"path": "run.nc", "frequency": "month"}).cases
    level = cases[0].drop_vars(["time", "days"]).copy(data=[[0.2, 0.2], [0.05, 0.6]])
    counts = (level * people * cases * cases.days).round().drop_vars("days").to_dataframe("count")
    counts.assign(variable="cases", sample_size=people).to_csv("reported.csv")
    skill = vj.verify("result.zarr", observations={"path": "reported.csv"})
    np.testing.assert_allclose(skill.scores.reporting_level, level, rtol=1e-3)
    np.testing.assert_allclose(skill.scores[["crpss", "correlation"]].to_dataarray("score"), 1, atol=2e-3)
    assert "0.2 of the model's cases in the median place (0.05 to 0.6)" in str(skill)

    # A forecast of episodes is scored against the same reports.
    stored = xr.load_dataset("result.zarr")
    stored.rename({name: name.replace("cases", "clinical") for name in stored}).to_netcdf("episodes.nc")
    episodes = vj.verify("episodes.nc", observations={"path": "reported.csv"}, output={"path": "clinical.nc"}).scores
    np.testing.assert_allclose(episodes.crpss.sel(variable="clinical"), skill.scores.crpss.sel(variable="cases"))

    vj.forecast(
        **keys_of(
            variables=["cases"],
            forecast={"path": "centre_2008.nc"},
            correction={"hindcasts": "centre_*.nc"},
            output={"frequency": "month"},
        )
    )
    counts.assign(variable="cases", sample_size=people).query("time >= '2002'").to_csv("reported.csv")
    alone = vj.verify("result.zarr", observations={"path": "reported.csv"}, output={"overwrite": True}).scores
    np.testing.assert_allclose(alone.reporting_level, level, rtol=1e-3)


def test_cases_by_district_are_scored_against_a_grid(command):
    from tests.report.places import BOXES, WEIGHTS, by_district, write_districts, write_people

    saved(observed := record(8), "observed.nc")
    perfect_hindcast(observed, variables=["cases"])
    cases = made_by("run", variables=["cases"], output={"path": "run.nc", "frequency": "month"}).cases
    names, levels = ["South", "East", "Hills", "Island"], np.array([0.2, 0.05, 0.4, np.nan])
    counts = levels * WEIGHTS.sum(1) * by_district(cases) * cases.days.values[:, None]
    table = pd.DataFrame(counts.round(), cases.time.to_index(), pd.Index(names, name="district"))
    table.stack().dropna().rename("cases").to_csv("reported.csv")
    boundaries = write_districts(boxes=dict(zip(names, BOXES.values(), strict=True)))
    keys = {"districts": {"path": boundaries}, "surface": {"population": write_people()}}
    scores = vj.verify("result.zarr", observations={"path": "reported.csv"}, **keys).scores
    np.testing.assert_allclose(scores.reporting_level.sel(site=names), levels, rtol=5e-3)
    np.testing.assert_allclose(scores[["crpss", "correlation"]].to_dataarray(), 1, atol=0.02)
    assert "Leave it out" in command.refuses(
        "verify", "result.zarr", "observations.path=run.nc", f"districts.path={boundaries}"
    )


def test_no_reporting_level_knows_the_reports_that_it_is_scored_on():
    # Three months from each November and January, so that forecasts of two years share a month.
    firsts = [360 * year + day for year in range(4) for day in (0, 300)]
    seasons = [Season(tuple(range(first, first + 91, 30)), "360_day", True) for first in firsts]
    days, ones = np.array([season.edges[:-1] for season in seasons]), np.ones((8, 3, 1))
    for start, season in enumerate(seasons):
        reported = np.where(np.isin(days, season.days), 5, 0.2)[..., None]
        levels = reporting_levels(seasons, ones, ones, reported, ones)
        assert levels[start] == pytest.approx(0.2)
        assert levels.max() > 0.5


@pytest.mark.parametrize(
    ("skill", "said"),
    [
        ([-2, -3, -3], "clearly worse than assuming a usual year throughout."),
        ([0.5, 0, -1], "clearly better than assuming a usual year for the first month, but clearly worse for the last"),
        ([0, -1, 0], "clearly worse than assuming a usual year in 1 of their 3 months, and never clearly better."),
        ([0.5, 0.3, 0], "clearly better than assuming a usual year for the first 2 months, and not after."),
        ([0, -0.05, 0], "not clearly better than assuming a usual year."),
    ],
)
def test_the_page_says_which_way_a_forecast_differs_from_a_usual_year(skill, said):
    page = pytest.importorskip("vectri_jax.report.pages.skill")
    scores = {"crpss": 0, "crpss_low": -0.1, "crpss_high": 0.1}
    stored = xr.Dataset(
        {name: (("variable", "lead_time"), np.add([skill], offset)) for name, offset in scores.items()},
        {"variable": ["eir"], "lead_time": ("lead_time", range(3), {"long_name": "months since the start"})},
        {"vectri_jax_format": "verification", "complete": 1, "config": '{"verification": {"confidence": 0.9}}'},
    )
    with Log() as log:
        assert f"were {said}" in page.SkillPage(saved(stored, "scores.nc"), "path", log).verdict()
