import math
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import vectri_jax as vj
from tests.weather import NO_SPINUP, error_of_peak, grid, saved

CLASSIC = ("classic", "-c", "climate.nc", "-d", "data.nc")


@pytest.fixture(autouse=True)
def _files(_in_scratch_folder):
    saved(grid(), "climate.nc")
    saved(xr.full_like(grid().rain[0], 80).drop_attrs().drop_vars("time").to_dataset(name="population"), "data.nc")


def assert_equals_printed_run(command, finished, path="vectri.nc"):
    (line,) = [line for line in finished.out.splitlines() if line.startswith("vectri-jax run ")]
    command.succeeds(*shlex.split(line)[1:])
    classic, run = xr.load_dataset(path), xr.load_dataset(path.replace(".nc", "_run.nc"))
    xr.testing.assert_equal(classic.rename(t2m="temperature").drop_vars("waterfrac"), run)
    xr.testing.assert_equal(classic.waterfrac, run.wpond)


@pytest.mark.parametrize("surface", ["vectri_fake_data.nc", "example_data.nc", "example_data_wperm.nc"])
@pytest.mark.slow
def test_the_workshops_files(command, data, surface):
    folder = data / "vectri_workshop"
    finished = command.succeeds(
        "classic", "-c", folder / "vectri_fake_clim.nc", "-d", folder / surface, "-v", "nloopspinup=3,nlenspinup=180"
    )
    assert_equals_printed_run(command, finished)
    expected = xr.load_dataset(folder / surface).population
    assert xr.load_dataset("vectri.nc").population.item() == pytest.approx(
        expected.sel(dict(zip(expected.dims, (10, 0), strict=True))).item()
    )


def test_it_is_v1_4_with_no_spin_up():
    vj.classic(CLASSIC[1:])
    np.testing.assert_array_equal(
        xr.load_dataset("vectri.nc").eir, vj.simulate(grid(), 80, model="v1_4", spinup=NO_SPINUP).eir
    )


def test_options_from_three_places_and_their_units(command):
    Path("input").mkdir()
    Path("input/vectri.options").write_bytes(
        "! réglages\r\nNEGGMN = 60, rhostclear=15\r\nwpond_max=0.1\r\nrvecsurv=.9\r\n".encode("cp1252")
    )
    Path("my.namelist").write_text(
        "&constants\n rwaterfrac_max=5.d-2, rvecsurv=0.8\n rzoophilic_tau=5e-5 loutput_cspr=F /\n"
    )
    saved(grid()[["rain"]] * 2, "it's rain.nc")
    options = "rvecsurv=0.95,rimmune_gain_eira=300,nlarv_scheme=1,nsurvival_scheme=3,nyearspinup=2,nlenspinup=30,dt=1"
    finished = command.succeeds(
        *CLASSIC, "-p", "it's rain.nc", "-n", "my.namelist", "-v", options, "-o", "out/my run.nc", "-u", "-g", "-x", "0"
    )
    assert_equals_printed_run(command, finished, "out/my run.nc")

    params = {"eggs_per_batch": 60, "clearance_days": 15, "pond_max_fraction": 0.05, "adult_survival": 0.95}
    params |= {"zoophily_density": 50, "immunity_per_bite": math.log(20) / 300, "rain_factor": 2}
    model = {"name": "v1_4", "larval_growth_scheme": "fixed", "adult_survival_scheme": "bayoh"}
    result = xr.load_dataset("out/my run.nc")
    assert (
        error_of_peak(
            result.eir, vj.simulate(grid(), 80, model=model, params=params, spinup={"years": 2, "days": 30}).eir
        )
        < 1e-5
    )
    assert "cspr" not in result
    expected = {
        "neggmn": 60,
        "wpond_max": 0.05,
        "rwaterfrac_max": 0.05,
        "nloopspinup": 2,
        "rzoophilic_tau": 5e-5,
        "dsporo": 111,
    }
    assert {name: result.attrs[name] for name in expected} == expected


def test_a_restart_a_log_and_a_second_run(command):
    vj.simulate(grid(), 80, model="v1_4", spinup=NO_SPINUP, period={"end": "2001-01-31"}, state={"save": "restart.nc"})
    finished = command.succeeds(*CLASSIC, "-i", "restart.nc", "-z", "logs/run.txt", "-e", "3")
    assert (finished.out, finished.err) == ("", "")
    assert all(
        words in Path("logs/run.txt").read_text()
        for words in ("annual EIR", "ensemble.daily_noise=true", "vectri-jax run")
    )
    assert xr.load_dataset("vectri.nc").sizes["time"] == 29
    assert "output.overwrite=true" in command.refuses(*CLASSIC)
    command.succeeds(*CLASSIC, "output.overwrite=true")
    assert xr.load_dataset("vectri.nc").sizes["time"] == 60


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-v rbednet_tau=700", "Unknown option 'rbednet_tau'"),
        ("-v negmn=60", "Did you mean neggmn?"),
        ("-v rbiteratio=0,6", "decimal point"),
        ("-v rbiteratio=2", "rbiteratio=2, as bite_success = 2 is out of bounds"),
        ("-v rbiteratio=1/2", "cannot read"),
        ("-v neggmn", "name=value"),
        ("-v dt=0.5", "Use 1"),
        ("-v nlarv_scheme=7", "1 or 2 or 3 or 4"),
        ("-v nloopspinup=1.5", "whole number"),
        ("-v loutput_eir=maybe", ".true. or .false."),
        ("-v loutput_vecthostratio=.true.", "no output"),
        ("-x 10", "Use -x 0"),
        ("-i absent.nc", "there is no file absent.nc"),
        ("-a absent.options", "cannot read absent.options"),
        ("-r absent", "not a folder"),
        ("-z climate.nc", "would write the log over"),
        ("-o data.nc output.overwrite=true", "would write over an input"),
        ("-q", "unrecognized"),
    ],
)
def test_what_is_not_offered_is_an_error(command, arguments, message):
    assert message in command.refuses(*CLASSIC, *arguments.split())
    assert not Path("vectri.nc").exists()
