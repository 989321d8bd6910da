"""Check a GPU against the CPU, time what users do on it, and write one table. It needs no network and no data.

    make gpu-run
    make gpu-run OPTIONS='--device cpu --small'   # a rehearsal, with no card

A row that fails says why, and the others still run. The exit status is 1 if any failed.
"""

import argparse
import contextlib
import os
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import africa
import jax
import numpy as np
import xarray as xr
from common import measure, weather, write_zarr
from waiting import write_bites

import vectri_jax as vj
from vectri_jax.benchmark.cases import as_arrays
from vectri_jax.benchmark.kernels import TOLERANCE, gradient_seconds, mean_eir
from vectri_jax.engine.devices import choose_devices, usable_cores

LAST_START = 400  # seconds, after which no row is begun, so that the table comes within eight minutes
VARIABLES = ["eir", "PR", "vector"]


class Trial:
    """Each row gives its words, or raises."""

    def __init__(self, device: str, small: bool) -> None:
        self._device, self._small = device, small
        # Enough cells for a card to pick out those with stragglers, which the first rows have.
        self._grid = weather(*((8, 8) if small else (72, 64)), 300)
        self._grid.temperature.values[120:200, :4] -= 16

    def _simulated(self, device: str, grid: xr.Dataset | None = None, **keys: Any) -> xr.Dataset:
        own: dict[str, Any] = {"spinup": {"years": 0}, "output": {"variables": VARIABLES}, "device": device}
        return vj.simulate(self._grid if grid is None else grid, **own | keys)

    def _beside_cpu(self, **keys: Any) -> str:
        found, expected = (self._simulated(device, **keys) for device in (self._device, "cpu"))
        return _agreeing(*([each[name].values for name in VARIABLES] for each in (found, expected)))

    def parity(self) -> str:
        return self._beside_cpu(model="v1_4")

    def parity_with_ages(self) -> str:
        return self._beside_cpu(model="clinical", interventions="nets", spinup={"years": 1, "days": 100})

    def noise(self) -> str:
        return self._beside_cpu(ensemble={"name": "stochastic", "size": 2})

    def restart(self) -> str:
        self._simulated(self._device, self._grid.isel(time=slice(150)), model="v1_4", state={"save": "state.zarr"})
        later = self._simulated(self._device, model="v1_4", state={"load": "state.zarr"})
        unbroken = self._simulated("cpu", model="v1_4").sel(time=later.time)
        return _agreeing(*([each[name].values for name in VARIABLES] for each in (later, unbroken)))

    def gradient(self) -> str:
        def slopes(device: str) -> list[np.ndarray]:
            params, arrays = vj.preset("v1_4"), as_arrays(self._grid.isel(lat=slice(8), lon=slice(8)))
            with jax.default_device(choose_devices(device)[0]):
                by_params, by_temperature = jax.jit(jax.grad(mean_eir, (0, 1)))(params, *arrays)
            return [np.multiply(jax.tree.leaves(by_params), jax.tree.leaves(params)), np.asarray(by_temperature)]

        return _agreeing(slopes(self._device), slopes("cpu"))

    def _twice(self, *arguments: str) -> str:
        keys = f"device={self._device}", "output.overwrite=true"
        first, second = (measure(*arguments, *keys).seconds for _ in range(2))
        return f"{second:.1f} s; {first:.1f} s with nothing compiled"

    def time_run(self) -> str:
        side = 16 if self._small else 163
        write_zarr(weather(side, side, 1095), Path("run.zarr"))
        keys = "model=v1_4", "spinup.years=0", f"output.variables=[{','.join(VARIABLES)}]"
        return f"{side**2:,} cells x 1,095 days: {self._twice('run', 'forcing.path=run.zarr', *keys)}"

    def time_fit(self) -> str:
        write_zarr(grid := weather(3, 4, 730), Path("fit.zarr"))
        write_bites(grid, "bites.csv")
        keys = "forcing.path=fit.zarr", "observations.path=bites.csv", "spinup.years=1", "calibration.starts=1"
        return f"12 cells x 2 years: {self._twice('calibrate', *keys, 'calibration.parameters=[pond_max_fraction]')}"

    def time_forecast(self) -> str:
        degrees = 2 if self._small else 43  # which at 0.1 degrees is as many cells as Africa has
        (folder := Path("africa").absolute()).mkdir()
        cost = africa.forecast(
            folder, (0, -degrees / 2, degrees, degrees / 2), ["surface.population=100"], self._device
        )[1]
        return f"{100 * degrees**2:,} cells x 51 members x 215 days: {cost.seconds:.1f} s, {cost.megabytes:,.0f} MB"

    def time_gradient(self) -> str:
        cells = 64 if self._small else 16_384
        forward, gradient = gradient_seconds(self._device, cells, 365, 3)
        return f"{cells:,} cells x 365 days: {gradient:.3g} s, or {gradient / forward:.1f} forward runs"


def _agreeing(found: list[np.ndarray], expected: list[np.ndarray]) -> str:
    worst = np.max(
        [np.abs(own - right).max() / np.abs(right).max() for own, right in zip(found, expected, strict=True)]
    )
    if not worst <= TOLERANCE:  # a NaN too
        raise ArithmeticError(f"it differs from the CPU by {worst:.0e} of the peak")
    return f"within {worst:.0e} of the peak"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", choices=["gpu", "cpu"], default="gpu")
    parser.add_argument("--small", action="store_true", help="with tiny cases")
    parser.add_argument("--table", type=Path, default=Path("gpu-run.md"))
    options, began, failed = parser.parse_args(), time.perf_counter(), False
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = (
        "false"  # this process shares the card with the commands that it times
    )
    try:
        machine = f"{choose_devices(options.device)[0].device_kind}, {usable_cores()} cores, JAX {jax.__version__}"
    except vj.InputError as error:
        parser.error(str(error))
    table, trial = options.table.resolve(), Trial(options.device, options.small)
    rows: dict[str, Callable[[], str]] = {
        "parity": trial.parity,
        "parity with ages and nets": trial.parity_with_ages,
        "a gradient": trial.gradient,
        "a restart": trial.restart,
        "noise": trial.noise,
        "time of a run": trial.time_run,
        "time of a forecast": trial.time_forecast,
        "time of a gradient": trial.time_gradient,
        "time of a small fit": trial.time_fit,
    }
    lines = [f"| {machine} | result | seconds taken |", "|---|---|---|"]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(folder, "compiled"))
        for name, row in rows.items():
            start = time.perf_counter()
            try:
                if start - began > LAST_START:
                    raise TimeoutError("there was no time left for it")
                words = row()
            except Exception as error:
                traceback.print_exc()
                words, failed = f"FAILED: {' '.join(str(error).split())[-200:]}", True
            lines.append(f"| {name} | {words} | {time.perf_counter() - start:.0f} |")
            table.write_text("\n".join(lines) + "\n")
            print(lines[-1], flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
