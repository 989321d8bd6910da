"""`anomaly` as a user meets it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vectri_jax as vj
from tests.anomaly.series import QUICK, B, M, anomalies, simulated

TABLE = simulated()
NAMED = TABLE.assign(site="Kisumu")
CASES = "observations.path=cases.csv"


def efficiency(observed, modelled):
    return 1 - np.mean((observed - modelled) ** 2) / np.var(observed)


@pytest.mark.slow
def test_tables_hold_what_the_paper_defines():
    TABLE.to_csv("cases.csv", index=False)
    result = vj.anomaly(
        observations={"path": "cases.csv"},
        fit={"evaluations": 16_000, "held_out_years": 1, "models": ["soil_water", "transfer"]},
    )
    scores, cases = result.scores.set_index(["model", "form"]), TABLE.cases.values
    assert len(scores) == 17  # the rows of Table 1
    rain = anomalies(TABLE.rain_mm)
    expected = {
        ("seasonal", "raw"): efficiency(cases, cases - anomalies(cases)),
        ("rain_lag1", "anomalies"): np.corrcoef(np.r_[0, rain[:-1]], anomalies(cases))[0, 1] ** 2,
        ("temperature_lag0", "raw"): np.corrcoef(TABLE.tmin_c, cases)[0, 1] ** 2,
        ("soil_water", "seasonal+anomalies"): efficiency(cases, result.series.soil_water),
    }
    np.testing.assert_allclose(scores.nse_fitted[list(expected)], list(expected.values()), atol=1e-6)
    earlier_mean = cases[:-12].reshape(-1, 12).mean(0)
    np.testing.assert_allclose(result.series.seasonal_held_out.dropna(), earlier_mean)
    assert scores.nse_held_out["seasonal", "raw"] == pytest.approx(efficiency(cases[-12:], earlier_mean))
    assert scores.nse_held_out.idxmax() == ("soil_water", "seasonal+anomalies")

    fitted = result.parameters.set_index("parameter").loc[["m", "b"]]
    assert not fitted.on_bound.any()
    assert ((fitted.q025 < [M, B]) & (fitted.q975 > [M, B])).all()
    np.testing.assert_allclose(
        result.series.soil_water - result.series.seasonal, fitted.best["b"] * result.series.water_anomaly
    )
    ahead = result.predictions.query("model == 'soil_water'")
    assert list(ahead.time.dt.strftime("%Y-%m")) == [f"2011-0{month}" for month in range(1, 7)]
    assert (ahead[["q05", "q25", "median", "q75", "q95"]].diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    assert list(result.skill.query("model == 'soil_water'").predictions) == [12, 11, 10, 9, 8, 7]
    pd.testing.assert_frame_equal(pd.read_csv("anomaly/scores.csv"), result.scores, rtol=1e-6)
    assert float(xr.load_dataset("anomaly/posterior.nc").soil_water_m.median()) == pytest.approx(M, rel=0.15)


def test_the_folder_is_versioned_repeatable_and_kept(command):
    pd.concat([NAMED, NAMED.assign(site="=Siaya")]).to_csv("cases.csv", index=False)
    arguments = ("anomaly", CASES, *QUICK, "fit.held_out_years=0")
    assert "Kisumu" in command.succeeds(*arguments).out
    manifest, first = json.loads(Path("anomaly/manifest.json").read_text()), Path("anomaly/predictions.csv").read_text()
    assert (manifest["vectri_jax_format"], manifest["format_version"], manifest["complete"]) == ("anomaly", 1, 1)
    assert first.splitlines()[1].startswith("'=Siaya,")
    assert "output.overwrite=true" in command.refuses(*arguments, "seed=1")
    command.succeeds(*arguments)
    assert Path("anomaly/predictions.csv").read_text() == first


def test_three_years_are_fitted_with_warnings(command):
    simulated(years=3, m=1.1, noise=1).to_csv("cases.csv", index=False)
    finished = command.succeeds("anomaly", CASES, *QUICK)
    assert "Nothing is scored out of sample" in finished.err
    assert "1/month, on its bound" in finished.out
    assert "persistence (untested)" in finished.out


def test_a_real_file_of_three_provinces(command, data):
    """benchmarks/anomaly.py fits this and Kericho's in full."""
    path, seasonal = data / "cases/mozambique_provinces_2020_2024.csv", [0.109, 0.231, 0.835]
    command.succeeds("anomaly", f"observations.path={path}", *QUICK, "fit.held_out_years=1")
    scores = pd.read_csv("anomaly/scores.csv")
    assert np.isfinite(scores[["nse_fitted", "nse_held_out"]]).all(axis=None)
    np.testing.assert_allclose(scores.query("model == 'seasonal'").nse_fitted, seasonal, atol=1e-3)
    assert (scores.query("model == 'soil_water' and form != 'anomalies'").nse_fitted > seasonal).all()


def changed(row, **values):
    table = NAMED.astype(object)
    table.loc[row - 2, list(values)] = list(values.values())
    return table


def tidy(table):
    return table.rename(columns={"month": "time"}).melt(["site", "time"])


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (changed(9, cases=-3), [], "cases.csv, row 9: cases is negative (-3)"),
        (changed(9, cases="12a"), [], "cases.csv, row 9: cases is '12a'"),
        (changed(9, month="2001-13"), [], "cases.csv, row 9: month is '2001-13"),
        (changed(9, rain_mm=-4), [], "cases.csv, row 9: rain_mm is negative"),
        (changed(9, rain_mm=None), [], "row 9: rain_mm in cases.csv has a gap at Kisumu in 2001-08"),
        (pd.concat([NAMED, NAMED[4:5]]), [], "row 122: 2001-05 at Kisumu is a duplicate of cases.csv, row 6"),
        (NAMED[:35], [], "cases.csv, row 36: the series at Kisumu is too short"),
        (NAMED.assign(cases=NAMED.cases.where(NAMED.index % 12 > 0)), [], "fewer than two values for January"),
        (NAMED.assign(cases=0), [], "the cases are the same every year"),
        (NAMED.assign(rain_mm=np.tile(NAMED.rain_mm[:12], 10)), [], "the rain is the same every year"),
        (tidy(NAMED.assign(csaes=1)), [], "cases.csv, row 362: Unknown variable 'csaes'. Did you mean cases?"),
        (tidy(NAMED.rename(columns={"cases": "fever"})), [], "cases.csv, row 2: Unknown variable 'fever'"),
        (changed(9, site="Kisumo"), ["forcing.path=weather.csv"], "row 9: Unknown site 'Kisumo'. Did you mean Kisumu?"),
        (NAMED.assign(site="Busia"), ["forcing.path=weather.csv"], "row 2: Unknown site 'Busia'"),
        (changed(121, month="2011-01"), ["forcing.path=weather.csv"], "row 121: 2011-01 is outside the forcing"),
        (NAMED[::12].assign(year=range(2001, 2011)).drop(columns="month"), [], "has years but no months"),
        (NAMED.drop(columns="cases"), [], "observations.variable=NAME"),
        (NAMED.assign(malaria_cases=1), [], "cases and malaria_cases could each be"),
        (NAMED.drop(columns="rain_mm"), [], "give the weather as forcing.path"),
        (NAMED, ["observations.variable=case"], "Did you mean cases?"),
        (NAMED, ["region.sites=[Kisii]"], "Unknown site in region.sites 'Kisii'"),
        (NAMED, ["period.start=2015"], "its rows cover 2001-01 to 2010-12"),
        (NAMED, ["fit.held_out_years=8"], "Give 7 or less"),
        (NAMED, ["fit.models=[soilwater]"], "Did you mean soil_water?"),
        (NAMED, ["forcing.rain_units=litres"], "not a known unit of monthly rain"),
    ],
)
@pytest.mark.slow
def test_bad_input_is_refused_and_nothing_is_written(command, table, keys, message):
    table.to_csv("cases.csv", index=False)
    NAMED.drop(columns="cases").to_csv("weather.csv", index=False)
    assert message in command.refuses("anomaly", CASES, *keys)
    assert not Path("anomaly").exists()


def test_no_cases_given(command):
    assert "observations.path=cases.csv" in command.refuses("anomaly")
