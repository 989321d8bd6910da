from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vectri_jax as vj
from tests.forecasts import as_seas5
from tests.forecasts import record as observed
from tests.weather import saved, sites
from vectri_jax.config.comparison import CompareConfig
from vectri_jax.config.parsing import parse_config
from vectri_jax.inputs.log import Log
from vectri_jax.planning.comparison import open_comparison

KEYS = {"surface": {"population": 80}, "spinup": {"years": 1}}
KEPT = {"variables": ["cases", "temperature", "rain"]}
AHEAD = {"period": {"end": "2005-12-31"}, "compare": {"rank": False}, "interventions": "nets", "output": KEPT}


def test_the_future_goes_on_from_the_record_on_its_whole_years():
    record = sites(1095)
    vj.compare(forcing={"path": saved(record)}, **KEYS, **AHEAD | {"compare": {}}, ensemble="single")
    arms = xr.load_dataset("comparison/arms.nc")
    assert (str(arms.time.values[0])[:10], arms.sizes["time"]) == ("2004-01-01", 731)
    years = record.rain.values.reshape(3, 365, -1)
    drawn = [
        next(number for number, year in enumerate(years) if np.array_equal(year, arms.rain.values[first:][:365]))
        for first in (0, 366)
    ]
    assert drawn[0] != drawn[1]
    whole = xr.concat([record, arms[["temperature", "rain"]]], "time")
    for arm, coverage in (("baseline", 1e-12), ("plan", 0.8)):
        nets = {"nets": {"coverage": coverage, "start": "2004-01-01"}}
        expected = vj.simulate(whole, **KEYS, interventions=nets).cases[1095:]
        np.testing.assert_allclose(arms[f"{arm}_cases"], expected, atol=1e-7)


def test_members_draw_their_own_years_and_both_arms_share_them():
    keys = KEYS | AHEAD | {"forcing": {"path": saved(sites(1095))}, "baseline": {"nets": {"coverage": 0.8}}}
    ensemble = {"name": "single", "size": 4, "perturbations": {"eggs_per_batch": {"scale": 1e-9}}}
    members = vj.compare(**keys, ensemble=ensemble).members
    assert members.baseline.std() > 1e-3 * members.baseline.mean()
    assert (members.averted == 0).all()


def test_a_forecast_comes_before_the_drawn_years():
    forecast = sites(60, seed=5).assign_coords(time=pd.date_range("2004-01-01", periods=60))
    keys = KEYS | AHEAD | {"forcing": {"path": saved(record := sites(1095))}, "ensemble": "single"}
    with pytest.raises(vj.InputError, match=r"no bias correction.*correction\.method=none"):
        vj.compare(**keys, forecast={"path": saved(forecast, "forecast.nc")})
    vj.compare(**keys, forecast={"path": "forecast.nc"}, correction={"method": "none"})
    rain = xr.load_dataset("comparison/arms.nc").rain.values
    np.testing.assert_array_equal(rain[:60], forecast.rain)
    assert any(np.array_equal(rain[60:365], year[60:]) for year in record.rain.values.reshape(3, 365, -1))


def test_a_centres_members_lose_their_bias():
    truth = observed(6)
    saved(truth.sel(time=slice("2005")))
    for year in range(2001, 2007):
        days = truth.sel(time=slice(f"{year}-01-01", f"{year}-04-10"))
        warmer = xr.DataArray([1.0, 3.0], {"number": [0, 1]})
        members = days.assign(temperature=days.temperature + warmer, rain=days.rain / 2 + 0 * warmer)
        saved(as_seas5(members.transpose("time", "number", ...)), f"centre_{year}.nc")
    keys = KEYS | AHEAD | {"forcing": {"path": "weather.nc"}, "period": {"end": "2006-06-30"}}
    correction = {"method": "mean", "hindcasts": "centre_*.nc"}
    keys |= {"forecast": {"path": "centre_2006.nc", "days": 90}, "correction": correction}
    ensemble = {"name": "single", "size": 3, "perturbations": {"eggs_per_batch": {"scale": 1e-9}}}
    vj.compare(**keys, ensemble=ensemble)
    first, came = xr.load_dataset("comparison/arms.nc"), truth.sel(time=slice("2006-01-01", "2006-04-10"))
    assert first.temperature.comment == "of member 0"
    warmth = (first.temperature - came.temperature).values
    np.testing.assert_allclose(warmth[:90], -1, atol=0.01)  # as it is colder than the members' mean
    assert np.abs(warmth[90:] + 1).mean() > 0.1  # a drawn year
    assert first.rain.values[:90].sum() == pytest.approx(came.rain.values[:90].sum(), 0.05)
    with Log() as log:
        job = open_comparison(parse_config(keys | {"ensemble": ensemble}, CompareConfig), log)
        days, window = job.period.days[:90], (slice(0, 2), slice(0, 2))
        for member, change in ((1, 1), (2, -1)):
            own = job.weather_of(member, days).fields["temperature"].read(days, window)
            np.testing.assert_allclose(own - came.temperature[:90], change, atol=0.01)


@pytest.mark.parametrize(
    ("days", "keys", "message"),
    [
        (200, ["period.end=2003"], "no whole year"),
        (400, ["period.end=2203"], "years past the record"),
        (400, ["period.start=2003"], "Set period.end"),
        (400, ["period.start=1999", "period.end=2003"], "Choose days within it"),
        (400, ["forecast.path=weather.nc"], "Set period.end past"),
        (400, ["period.end=2003", "correction.method=mean"], "no forecast.path to correct"),
        (400, ["period.end=2003", "interventions.in_spinup=true"], "into the past"),
    ],
)
def test_bad_periods(command, days, keys, message):
    weather = f"forcing.path={saved(sites(days))}"
    assert message in command.refuses("compare", weather, "surface.population=80", "interventions=nets", *keys)


def arms(baseline, plan=None):
    """Each arm's drivers in 2001 to 2009, of which the record has three years, as tables of dates by sites."""
    keys = {"forcing": {"path": saved(sites(1095))}, "period": {"start": "2001", "end": "2009"}, "ensemble": "single"}
    keys |= {"baseline": baseline, "interventions": plan or {"draining": {"coverage": 0.1}}}
    with Log() as log:
        job = open_comparison(parse_config(KEYS | keys, CompareConfig), log)
        days, names = job.period.days, job.forcing.domain.names
        dates = pd.date_range("2001-01-01", periods=len(days))
        return [
            {
                name: pd.DataFrame(own.on(np.arange(3))(np.array(days)), dates, names)
                for name, own in arm.schedules.items()
            }
            for arm in job.arms
        ]


@pytest.mark.parametrize(
    "table",
    [
        "site,start,end,coverage\nKisumu,2001,2001,0.3\nKisumu,2003,2003,0.5\n",
        "site,year,net use\nKisumu,2001,30%\nKisumu,2003,50%\n",
    ],
)
def test_a_baseline_of_net_use_goes_on_until_it_is_told_to_end(table):
    Path("use.csv").write_text(table)
    use = arms({"nets": {"coverage": "use.csv"}})[0]["nets"].Kisumu
    assert use.groupby(use.index.year).min().tolist() == [0.3] * 2 + [0.5] * 7
    use = arms({"nets": {"coverage": "use.csv", "end": "2005"}})[0]["nets"].Kisumu
    assert use.groupby(use.index.year).max().tolist() == [0.3] * 2 + [0.5] * 3 + [0] * 4


def test_a_baselines_campaigns_recur_past_the_record_unless_they_had_stopped():
    Path("spray.csv").write_text("site,date,coverage\nKisumu,2003-03-01,0.8\nNyeri,2001-03-01,0.7\n")
    baseline = arms({"spraying": {"coverage": "spray.csv"}, "nets": {"coverage": 0.6, "campaigns": ["2002-05-01"]}})[0]

    def days(values):
        return values[values > 0].index.strftime("%Y-%m-%d").tolist()

    assert days(baseline["spraying"].Kisumu) == [f"{year}-03-01" for year in range(2003, 2010)]
    assert days(baseline["spraying"].Nyeri) == ["2001-03-01"]
    assert days(baseline["net_campaigns"].Nyeri) == ["2002-05-01", "2005-05-01", "2008-05-01"]


def test_a_plan_keeps_the_baseline_where_and_when_it_is_silent():
    Path("plan.csv").write_text("site,coverage\nKisumu,0.9\nNyeri,0\n")
    plan = arms({"nets": {"coverage": 0.4}}, {"nets": {"coverage": "plan.csv", "start": "2005"}})[1]["nets"]
    assert (plan[:"2004"] == 0.4).all(axis=None)
    assert plan["2005":].drop_duplicates().to_dict("records") == [{"Kisumu": 0.9, "Garissa": 0.4, "Nyeri": 0}]
