"""A fit's file: a NumPy archive of the panel's arrays, with the rest as JSON."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from vectri_jax.errors import InputError
from vectri_jax.outlook.panel import Panel, Weather

FORMAT_VERSION = 1
_ARRAYS = ("cases", "facilities", "population", "density", "coordinates")


def write(path: Path, panel: Panel, fitted: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {name: getattr(panel, name) for name in _ARRAYS if getattr(panel, name) is not None}
    arrays |= {f"driver_{name}": days for name, days in panel.drivers.items()}
    header = {
        "format_version": FORMAT_VERSION,
        "districts": panel.districts,
        "calendar": [str(panel.start), panel.step],
        "drivers": list(panel.drivers),
        "fitted": fitted,
    }
    if panel.weather is not None:
        header["weather"] = [str(panel.weather.start), panel.weather.step]
        arrays |= {"temperature": panel.weather.temperature, "rain": panel.weather.rain}
    partial = path.with_name(f".{path.name}.{os.getpid()}")  # so that a failure leaves the earlier fit whole
    try:
        with partial.open("wb") as file:
            np.savez_compressed(file, header=json.dumps(header), **arrays)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path) -> tuple[Panel, dict[str, Any]]:
    try:
        with path.open("rb") as file:
            arrays = dict(np.load(file))
        header = json.loads(str(arrays["header"]))
        if (version := header["format_version"]) <= FORMAT_VERSION:
            return _panel(header, arrays), header["fitted"]
    except Exception:  # zip, zlib, NumPy and JSON each have their own errors
        raise InputError(
            f"{path} cannot be read as an outlook's fit: it is missing or damaged. Copy it again, or leave "
            "outlook.load out to fit afresh."
        ) from None
    raise InputError(f"{path} has format {version}, from a later vectri-jax. Upgrade, or fit again.")


def _panel(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Panel:
    weather = None
    if "weather" in header:
        start, step = header["weather"]
        weather = Weather(np.datetime64(start), step, arrays["temperature"], arrays["rain"])
    start, step = header["calendar"]
    held: dict[str, Any] = {name: arrays[name] for name in _ARRAYS if name in arrays}
    return Panel(
        tuple(header["districts"]),
        np.datetime64(start),
        step,
        weather=weather,
        drivers={name: arrays[f"driver_{name}"] for name in header["drivers"]},
        **held,
    )
