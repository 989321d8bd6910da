"""Small made-up weather, and ways to read it back."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import vectri_jax as vj

NO_SPINUP = {"years": 0}


def seasons(days, cells, seed=0):
    """Temperature and rain as [day, cell], with a wet and a dry season."""
    random, day = np.random.default_rng(seed), np.arange(days)[:, None]
    temperature = 26 + 3 * np.sin(day / 58) + random.normal(0, 1.5, (days, cells)) + random.uniform(-3, 3, cells)
    wet = (day % 365 < 200) & (random.random((days, cells)) < 0.5)
    return temperature.astype(np.float32), (wet * random.gamma(1, 12, (days, cells))).astype(np.float32)


def grid(days=60, rows=3, columns=4, seed=0, start="2001-01-01", spacing=0.5, south=5.25, west=-0.75):
    temperature, rain = (values.reshape(days, rows, columns) for values in seasons(days, rows * columns, seed))
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {"temperature": (dims, temperature, {"units": "degC"}), "rain": (dims, rain, {"units": "mm/day"})},
        {
            "time": pd.date_range(start, periods=days),
            "lat": south + spacing * np.arange(rows),
            "lon": west + spacing * np.arange(columns),
        },
    )


def sites(days=60, names=("Kisumu", "Garissa", "Nyeri"), seed=0):
    temperature, rain = seasons(days, len(names), seed)
    dims = ("time", "site")
    return xr.Dataset(
        {"temperature": (dims, temperature, {"units": "degC"}), "rain": (dims, rain, {"units": "mm/day"})},
        {"time": pd.date_range("2001-01-01", periods=days), "site": list(names)},
    )


def saved(dataset, path="weather.nc", **options):
    if str(path).endswith(".zarr"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of consolidated metadata in zarr 3
            dataset.to_zarr(path, mode="w", **options)
    else:
        dataset.to_netcdf(path, **options)
    return str(path)


def read(path, forcing=None, **keys):
    """The forcing as a run would get it."""
    with tempfile.TemporaryDirectory() as folder:
        return xr.load_dataset(vj.prepare(path, forcing=forcing, output={"path": Path(folder, "read.nc")}, **keys))


def assert_same_weather(found, expected, tolerance=1e-4):
    for name in ("time", *expected.temperature.dims[1:]):
        if expected[name].dtype.kind == "f":
            np.testing.assert_allclose(found[name], expected[name], atol=1e-4)
        else:
            np.testing.assert_array_equal(found[name], expected[name])
    for name in ("temperature", "rain"):
        np.testing.assert_allclose(found[name], expected[name], atol=tolerance, rtol=1e-6, err_msg=name)


def error_of_peak(found, expected):
    """The largest error in any cell, as a share of the peak there. Time is the first axis."""
    found, expected = np.asarray(found), np.asarray(expected)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    found, expected = np.nan_to_num(found), np.nan_to_num(expected)
    return float((np.abs(found - expected).max(0) / np.maximum(np.abs(expected).max(0), 1e-30)).max())


def assert_same_result(found, expected, tolerance=2e-5):
    assert set(found.data_vars) == set(expected.data_vars)
    for name in expected.data_vars:
        if "time" in expected[name].dims:
            pair = (each[name].transpose("time", ...) for each in (found, expected))
            assert error_of_peak(*pair) <= tolerance, name


def shown_as_percent(table, heading, path="table.xlsx"):
    """A workbook that holds the column's shares, and shows 0.8 as 80%."""
    with pd.ExcelWriter(path) as book:
        table.to_excel(book, index=False)
        for cell in list(book.sheets["Sheet1"].columns)[table.columns.get_loc(heading)][1:]:
            cell.number_format = "0%"
    return path


def insisted_on(params_file):
    """A copy that serves even if its fit has failed."""
    lines = Path(params_file).read_text().splitlines(keepends=True)
    Path("insisted.yaml").write_text("".join(line for line in lines if not line.startswith("failed:")))
    return "insisted.yaml"
