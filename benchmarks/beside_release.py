"""This checkout's speed beside another's: a forecast, `model=clinical` and a gradient, in turns and with a warm cache.

python benchmarks/beside_release.py OTHER_CHECKOUT
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import measure, weather, write_zarr
from forecast import YEARS, centres_forecast

_RUN = "forcing.path=weather.zarr", "output.variables=[eir,PR]", "output.overwrite=true", "device=cpu"
COMMANDS = {
    "forecast": ("forecast", *_RUN, "forecast.path=centre.nc", "output.frequency=month"),
    "clinical": ("run", *_RUN, "model=clinical", "output.frequency=month"),
}
GRADIENT = "from vectri_jax.benchmark.kernels import gradient_seconds; print(gradient_seconds('cpu', 1000, 1095, 1)[1])"


def seconds(case: str, checkout: Path, folder: str) -> float:
    os.environ["PYTHONPATH"] = str(checkout)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(folder, "compiled"))
    if case in COMMANDS:
        return measure(*COMMANDS[case], folder=folder).seconds
    return float(subprocess.run([sys.executable, "-c", GRADIENT], cwd=folder, capture_output=True, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    options, grid = parser.parse_args(), weather(100, 100, 365 * YEARS + 1)
    checkouts = options.other.resolve(), Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        write_zarr(grid, Path(folder, "weather.zarr"))
        centres_forecast(grid, f"{2001 + YEARS}-01-01").to_netcdf(Path(folder, "centre.nc"))
        for case in (*COMMANDS, "gradient"):  # the first turn compiles, and a median of three or more ignores it
            turns = [[seconds(case, each, folder) for each in checkouts] for _ in range(options.repeats)]
            theirs, ours = map(statistics.median, zip(*turns, strict=True))
            print(
                f"{case}: {ours:.3g} s here and {theirs:.3g} s there, so {theirs / ours:.1f} times as fast", flush=True
            )


if __name__ == "__main__":
    main()
