"""The user's own executable of the Fortran VECTRI v1.4, timed on the benchmark's weather."""

import shutil
import subprocess
import time
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from vectri_jax.benchmark.cases import VARIABLES, as_arrays
from vectri_jax.errors import InputError

_SWITCHES = (
    *("population", "rain", "t2m", "vector", "larvae", "lbiomass", "PR", "PRd"),
    *("cspr", "hbr", "eir", "cases", "immunity", "waterfrac"),
)


def find_executable(given: str) -> Path:
    found = shutil.which(Path(given).expanduser().absolute()) or shutil.which(given)
    if found is None:
        raise InputError(f"benchmark.fortran={given} is no executable file. Give the path of a compiled VECTRI v1.4.")
    return Path(found).absolute()


class FortranRun:
    """A run of the Fortran in `folder`, to be timed. Its inputs are written once, with all cells in one row."""

    def __init__(self, executable: Path, grid: xr.Dataset, folder: Path) -> None:
        self._executable, self._folder = executable, folder
        inputs, arrays = folder / "input", dict(zip(("t2m", "rain", "population"), as_arrays(grid), strict=True))
        inputs.mkdir(parents=True)
        (folder / "output").mkdir()
        for name, values in arrays.items():
            _write_field(inputs / f"{'popufile' if name == 'population' else name}.nc", name, values)
        (inputs / "vectri.namelist").write_text(_namelist(*arrays["rain"].shape))

    def seconds(self) -> float:
        for earlier in self._folder.rglob("vectri.nc"):
            earlier.unlink()
        began = time.perf_counter()
        try:
            done = subprocess.run([self._executable], cwd=self._folder, capture_output=True, stdin=subprocess.DEVNULL)
        except OSError as error:
            raise self._failure(str(error)) from None
        seconds = time.perf_counter() - began
        # It reports some errors with a plain STOP, whose status is 0.
        if done.returncode or not any(self._folder.rglob("vectri.nc")):
            raise self._failure(" ".join((done.stderr or done.stdout).decode(errors="replace").split())[-200:])
        return seconds

    def mean_eir(self) -> float:
        with netCDF4.Dataset(next(self._folder.rglob("vectri.nc"))) as result:
            return float(result["eir"][:].mean(dtype=float))

    def _failure(self, words: str) -> InputError:
        return InputError(
            f"benchmark.fortran={self._executable} gave no result{f' ({words})' * bool(words)}. Give the compiled "
            "program of v1.4 itself, not the script that starts it."
        )


def _namelist(days: int, cells: int) -> str:
    groups: dict[str, dict[str, object]] = {
        "control": {"iclim_input": 3, "nday": days, "start_date": 20010101, "rundir": ".", "version": "1.4"}
        | {"output_file": "log", "ncout_file": "vectri.nc", "init_file": "none", "now": "-", "runcommand": "-"},
        "climate": {"tempfile": "input/t2m.nc", "rainfile": "input/rain.nc"},
        "station": {"rpopdensity2010": 100},
        "region": {"nlon": cells, "nlat": 1, "lon": 0, "lat": 0, "dlon": 0.001, "dlat": 1},
        "constants": {f"loutput_{name}": name in VARIABLES for name in _SWITCHES},
    }

    def written(value: object) -> str:
        return f".{str(value).lower()}." if isinstance(value, bool) else repr(value)

    return "".join(
        f"&{group}\n" + "".join(f" {name}={written(value)},\n" for name, value in settings.items()) + "/\n"
        for group, settings in groups.items()
    )


def _write_field(path: Path, name: str, values: np.ndarray) -> None:
    """The program looks a dimension up by its coordinate's number, so both are made in one order."""
    field = np.expand_dims(values, -2)
    dims = ("time", "lat", "lon")[-field.ndim :]
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        for dim, size in reversed(list(zip(dims, field.shape, strict=True))):
            file.createDimension(dim, size)
            file.createVariable(dim, np.float32, [dim])[:] = range(size)
        file.createVariable(name, np.float32, dims, fill_value=-9999)[:] = field
