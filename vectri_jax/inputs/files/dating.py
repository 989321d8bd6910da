"""What the name of a file with no time axis says: its day or month, and which weather it holds."""

import re
from collections.abc import Collection, Sequence
from pathlib import PurePath

import numpy as np
import xarray as xr

from vectri_jax.inputs.calendars import is_time
from vectri_jax.inputs.files import names

DATE = "date"  # in the encoding of a dataset with no time axis: its day or month
_YEAR = r"(?<!\d)((?:19|20)\d\d)"
_DAY = re.compile(rf"{_YEAR}([-._]?)(\d\d)\2(\d\d)(?!\d)")
_DAY_OF_YEAR = re.compile(rf"{_YEAR}([-._]?(?:doy|d)?)((?!000)[0-2]\d\d|3[0-5]\d|36[0-6])(?![-._]?\d)")
_MONTH = re.compile(rf"{_YEAR}[-._]?(\d\d)(?![-._]?(?:dk|pt)?\d)")  # CHIRPS's 2021.04.1 is a dekad or a pentad
_SEVERAL_DAYS = re.compile(r"(?<!\d)([2-9]|[1-9]\d)day", re.IGNORECASE)
_USUAL_NAMES = dict(zip(names.WEATHER, ("temperature", "tmin", "tmax", "rain"), strict=True))


def _date(name: str) -> np.datetime64 | None:
    try:
        found = (
            {np.datetime64(f"{year}-{month}-{day}") for year, _, month, day in _DAY.findall(name)}
            or {np.datetime64(year, "D") + int(day) - 1 for year, _, day in _DAY_OF_YEAR.findall(name)}
            or {np.datetime64(f"{year}-{month}") for year, month in _MONTH.findall(name)}
        )
    except ValueError:
        return None
    return found.pop() if len(found) == 1 and not _SEVERAL_DAYS.search(name) else None


def dates_in(labels: Sequence[str]) -> list[np.datetime64 | None]:
    """Each file's day or month, or None if its name has none or leaves doubt."""
    files = [PurePath(label).name for label in labels]
    # ENACTS writes April's first dekad as 2021041, which is also the year's 41st day. Pentads go up to 6.
    packed = {match[3] for name in files if (match := _DAY_OF_YEAR.search(name)) and not match[2]}
    are_dekads = packed and all(re.match(f"(0[1-9]|1[012])[1-{6 if len(packed) > 6 else 3}]", each) for each in packed)
    dates = [None if are_dekads and _DAY_OF_YEAR.search(name) else _date(name) for name in files]
    are_months = len({*dates} - {None}) > 1 and all(date == date.astype("M8[M]") for date in dates if date is not None)
    return [date.astype("M8[M]") if are_months and date is not None else date for date in dates]


def dated(dataset: xr.Dataset, label: str, date: np.datetime64 | None, asked_for: Collection[str | None]) -> xr.Dataset:
    """With its own date or else `date`, if it has no time axis. A lone band is called after the weather in its name."""
    maps = [str(name) for name, variable in dataset.variables.items() if variable.ndim > 1]
    is_band = len(maps) == 1 and maps[0] not in asked_for and re.fullmatch("[bB]and_?(1|data)|__xarray.*", maps[0])
    if is_band and (name := _variable_in(PurePath(label))):
        dataset = dataset.rename_vars({maps[0]: name})
    stamps = [each for name, each in dataset.variables.items() if str(name).lower() in ("time", "t", "date")]
    if all(each.size == 1 for each in stamps) and dataset.sizes.get("time", 1) == 1:
        own = [str(each.values.flat[0]) for each in stamps] + [str(dataset.attrs.get("time_coverage_start"))]
        inner = next((found for text in own if (found := _date(text)) is not None), None)
        dataset.encoding[DATE] = date if inner is None else inner if date is None else inner.astype(date.dtype)
    return dataset


def month_of(dataset: xr.Dataset, name: str) -> np.datetime64 | None:
    """The month that it holds, if it is dated by its name."""
    date = dataset.encoding.get(DATE)
    is_month = date is not None and date.dtype == "M8[M]"
    return date if is_month and not any(is_time(coord.values) for coord in dataset[name].coords.values()) else None


def _variable_in(path: PurePath) -> str | None:
    folder = next((part for part in reversed(path.parent.parts) if not part.isdigit()), "")
    for text in (path.name, "" if folder.lower() in ("tmp", "temp") else folder):
        words = {each for word in names.words(text) for each in (word, *re.findall(r"[a-z]{2,}", word))}
        roles = {role for role in names.WEATHER for word in words if names.has_name_of(role, word)}
        roles |= {names.RAIN for _ in words & {"chirps", "chirp", "tamsat", "arc"}}
        if names.TEMPERATURE in roles and (extreme := names.extreme_in_name(text)):
            roles = roles - {names.TEMPERATURE} | {extreme}
        if roles:
            return _USUAL_NAMES[roles.pop()] if len(roles) == 1 else None
    return None
