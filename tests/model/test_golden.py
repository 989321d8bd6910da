import numpy as np
import pytest
import xarray as xr

import vectri_jax as vj
from tests.weather import error_of_peak

KERNELS = ("tuned", "reference")
CLOSE = ("vector", "larvae", "lbiomass", "hbr", "wpond")


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("name", ["tompkins2013", "v1_4", "asare2016"])
@pytest.mark.slow
def test_golden_outputs(golden, golden_forcing, name, kernel):
    expected = xr.load_dataset(golden / f"{name}.nc")
    forcing = golden_forcing.sel(site=expected.site)
    arrays = (forcing[each].values for each in ("temperature", "rain", "population"))
    _, outputs = vj.integrate(vj.preset(name), *arrays, kernel=kernel)
    for variable in expected.data_vars:
        tolerance = 1e-2 if name == "asare2016" else 1e-4 if variable in CLOSE else 2e-3
        assert outputs[variable].dtype == np.float32
        assert error_of_peak(outputs[variable], expected[variable]) < tolerance, variable


def test_float64_matches_the_float64_golden_file_to_its_stored_digits(golden, golden_forcing):
    result = vj.simulate(golden_forcing, spinup={"years": 0}, engine={"precision": "float64"})
    for name, expected in xr.load_dataset(golden / "tompkins2013.nc").items():
        assert result[name].dtype == np.float64
        assert error_of_peak(result[name], expected) < 2e-7, name


@pytest.mark.parametrize("kernel", KERNELS)
def test_transmission_runs_from_18_to_37_degrees(kernel):
    degrees = np.arange(0, 48)
    weather = xr.Dataset(
        {
            "temperature": (("time", "site"), np.tile(degrees, (365, 1)), {"units": "degC"}),
            "rain": (("time", "site"), np.full((365, len(degrees)), 5), {"units": "mm/day"}),
        },
        {"time": xr.date_range("2001-01-01", periods=365), "site": degrees},
    )
    annual = vj.simulate(weather, population=32.2, engine={"kernel": kernel}).eir.sum("time")
    assert degrees[annual.values > 0.01].tolist() == list(range(18, 38))
