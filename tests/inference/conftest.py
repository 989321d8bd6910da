"""One small twin, whose shapes every test shares: each other preset or tile size would cost a compilation."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import vectri_jax as vj
from tests.weather import sites
from vectri_jax.config.composing import merged

TRUTH = {"pond_max_fraction": 0.002, "adult_survival": 0.98}


@pytest.fixture(scope="session")
def twin(tmp_path_factory):
    """Two years at three sites. `rows` holds the true model's monthly `hbr` and `PRd`, and `table` a noisy `hbr`."""
    folder, random = tmp_path_factory.mktemp("twin"), np.random.default_rng(0)
    weather = sites(730).assign_coords(lat=("site", [-0.1, -0.45, -0.42]), lon=("site", [34.75, 39.65, 36.95]))
    weather.to_netcdf(folder / "weather.nc")
    keys = {"forcing": {"path": folder / "weather.nc"}, "surface": {"population": 200}, "spinup": {"years": 0}}

    def monthly(**more):
        result = vj.simulate(folder / "weather.nc", **merged(keys, {"output": {"frequency": "month"}} | more))
        return result[["hbr", "PRd", "cases", "days"]].to_dataframe().reset_index()

    def fit(table=folder / "bites.csv", path="fit", **more):
        own = {"observations": {"path": table}, "output": {"path": path}, "calibration": {"starts": 1}}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", vj.InputWarning)
            result = vj.calibrate(**merged(keys | own, more))
        return result, "\n".join(str(each.message) for each in caught)

    rows = monthly(params=TRUTH)
    table = rows[["site", "time"]].assign(variable="hbr", value=rows.hbr * random.lognormal(0, 0.2, len(rows)))
    table.to_csv(folder / "bites.csv", index=False)
    words = [f"forcing.path={folder / 'weather.nc'}", "surface.population=200", "spinup.years=0"]
    return SimpleNamespace(
        truth=TRUTH, folder=folder, keys=keys, words=words, rows=rows, table=table, monthly=monthly, fit=fit
    )


@pytest.fixture(scope="session")
def fitted(twin):
    result, warned = twin.fit(path=twin.folder / "fit", calibration={"parameters": list(TRUTH), "starts": 2})
    assert warned == ""
    return result
