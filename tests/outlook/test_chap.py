import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.outlook.country import made_up, outlook_of

MODEL = Path(__file__).parents[2]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


@pytest.fixture(autouse=True)
def _options():
    Path("options.yaml").write_text("user_option_values: {mechanism: false}")


@pytest.mark.slow
def test_weeks_keep_chaps_spelling_and_follow_the_last_row_though_it_has_no_report():
    weeks = pd.period_range("2021-01-04", periods=125, freq="W").astype(str)
    cases = np.random.default_rng(0).poisson(40, 125).astype(float)
    table = pd.DataFrame({"time_period": weeks, "location": "007", "disease_cases": cases, "parent": "-"})
    table.loc[121, "disease_cases"] = np.nan
    for name, rows in {
        "train": table[:110],
        "past": table[:122],
        "future": table[122:].drop(columns="disease_cases"),
    }.items():
        rows.to_csv(f"{name}.csv")
    for step, *files in (("train", "train.csv"), ("predict", "past.csv", "future.csv", "out.csv")):
        arguments = [sys.executable, MODEL / "chap/adapter.py", step, "options.yaml", "model", *files]
        subprocess.run(arguments, check=True, env=os.environ | {"PATH": PATH})
    given = pd.read_csv("out.csv", dtype={"location": str})
    assert given[["time_period", "location"]].to_numpy().tolist() == [[week, "007"] for week in weeks[122:]]
    own = outlook_of(table[:121].drop(columns="parent"), forecast={"weeks": 4}).samples
    np.testing.assert_array_equal(given.filter(like="sample_"), own.filter(like="sample_")[1:])


@pytest.mark.slow
def test_every_place_is_forecast_even_a_sum_of_others_and_after_months_without_reports():
    table = made_up().assign(humidity=80, min_temperature=-5)
    whole = table.groupby("time_period").disease_cases.sum().reset_index()
    table = pd.concat([table, table.query("location == 'Delta'").drop(columns="disease_cases").merge(whole)])
    table["location"] = [*table.location[: -len(whole)], *["Country"] * len(whole)]
    past, future = table.query("time_period <= '2024-05'"), table.query("time_period > '2024-05'")
    past.assign(disease_cases=past.disease_cases.where(past.time_period <= "2023-12")).to_csv("past.csv")
    future.drop(columns="disease_cases").to_csv("future.csv")
    for step, *files in (("train", "past.csv"), ("predict", "past.csv", "future.csv", "out.csv")):
        subprocess.run([sys.executable, MODEL / "chap/adapter.py", step, "options.yaml", "model", *files], check=True)
    given = future.merge(pd.read_csv("out.csv"))
    assert len(given) == len(future) == 12
    np.testing.assert_allclose(np.log(given.filter(like="sample_").median(axis=1) / given.disease_cases), 0, atol=0.7)


@pytest.mark.skipif(not (shutil.which("chap") and shutil.which("uv")), reason="CHAP (chap-core) and uv are not on PATH")
def test_chap_evaluates_it():
    (table := made_up()).to_csv("cases.csv", index=False)
    arguments = ["eval", "--model-name", MODEL, "--dataset-csv", "cases.csv", "--output-file", "scores.nc"]
    arguments += ["--model-configuration-yaml", "options.yaml", "--backtest-params.n-splits", "2"]
    subprocess.run(["chap", *arguments], check=True, env=os.environ | {"PATH": PATH})
    last = xr.load_dataset("scores.nc").forecast.sel(location="Harbour", horizon_distance=3).isel(time_period=-1)
    own = outlook_of(table[table.time_period <= "2024-05"]).samples.set_index(["location", "time_period"])
    np.testing.assert_array_equal(last, own.loc["Harbour", "2024-08"])
