"""A forecast file's variable, taken apart into one series for each start, however the centre laid it out."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY, as_times, is_time, to_seconds
from vectri_jax.inputs.files.axes import MEMBER_NAMES, check_not_monthly
from vectri_jax.inputs.files.opening import TRAILING, unreadable

_LEAD_NAMES = ("step", "forecast_period", "leadtime", "lead_time", "lead", "l", "prediction_timedelta")
_START_NAMES = ("forecast_reference_time", "reference_time", "init_time", "init", "time", "s", "indexing_time")
_SECONDS_IN = {"s": 1, "second": 1, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": DAY, "day": DAY}
_BETWEEN_HINDCASTS = 45 * DAY  # a longer jump along one time axis begins another year's forecast


@dataclass(frozen=True, eq=False)
class Series:
    """One variable of one start, not yet read."""

    source: str
    name: str
    dataset: xr.Dataset  # without any coordinate of time
    time_dim: Hashable
    stamps: np.ndarray  # seconds
    calendar: str
    issued: int | None  # the start in seconds, where the file says
    member_dim: Hashable | None
    members: dict[Any, int]  # by label, the position along `member_dim`

    def steps(self, which: np.ndarray, stamps: np.ndarray) -> "Series":
        """Some of its steps, which are evenly spaced, with new stamps."""
        first, stride = which[0], which[1] - which[0] if len(which) > 1 else 1
        dataset = self.dataset.isel({self.time_dim: slice(first, which[-1] + 1, stride)})
        return dataclasses.replace(self, dataset=dataset, stamps=stamps)

    def dated(self) -> xr.Dataset:
        return self.dataset.assign_coords({self.time_dim: as_times(self.stamps, self.calendar)})

    def read(self, where: dict[Any, Any]) -> xr.Variable:
        try:
            return self.dataset[self.name].variable.isel(where).compute()
        except Exception as error:  # each format's library has its own errors
            raise unreadable(self.source, error) from None


def is_forecast(array: xr.DataArray) -> bool:
    """Whether it has members or leads; otherwise it is plain weather."""
    has_start = any(is_time(coord.values) and not coord.ndim for coord in array.coords.values())
    return has_start or _member_dim(array) is not None or _lead(array) is not None


def series_of(dataset: xr.Dataset, name: str, source: str) -> Iterator[Series]:
    array, label = dataset[name], f"{name} in {source}"
    valid, start, along, calendar = _times(array, label)
    timed = [key for key, coord in dataset.variables.items() if _is_temporal(str(key), coord)]
    bare, start_dims = dataset.drop_vars(timed), [dim for dim in valid.dims if dim != along]
    for coord in (coord for key, coord in array.coords.items() if key in timed and coord.dims == (along,)):
        bounds = dataset.get(coord.attrs.get("bounds", coord.encoding.get("bounds")))
        if bounds is not None and (bounds[:, 1] == coord).all():
            lengths = (bounds[:, 1] - bounds[:, 0]).assign_attrs(coord.attrs)
            bare = bare.assign_coords({name + TRAILING: _lead_seconds(lengths, label)})
    for indices in itertools.product(*(range(valid.sizes[dim]) for dim in start_dims)):
        where = dict(zip(start_dims, indices, strict=True))
        part, stamps = bare.isel(where), valid.isel(where).values
        issued = None if start is None else int(start.isel(where, missing_dims="ignore"))
        check_not_monthly(array, xr.DataArray(as_times(stamps, calendar)), label)
        member_dim = _member_dim(part[name])
        whole = Series(
            source, name, part, along, stamps, calendar, issued, member_dim, _members(part, member_dim, label)
        )
        jumps = np.flatnonzero(np.diff(stamps) > _BETWEEN_HINDCASTS) + 1 if issued is None else np.zeros(0, int)
        for steps in np.split(np.arange(len(stamps)), jumps):
            series = whole.steps(steps, stamps[steps])
            series = _without_absent_members(series) if valid.size > len(stamps) else series
            if series.members:
                yield series


def _member_dim(array: xr.DataArray) -> Hashable | None:
    return next((dim for dim in array.dims if str(dim).lower() in MEMBER_NAMES), None)


def _lead(array: xr.DataArray) -> xr.DataArray | None:
    return next((coord for key, coord in array.coords.items() if coord.ndim == 1 and _is_lead(str(key), coord)), None)


def _is_lead(name: str, coord: xr.Variable | xr.DataArray) -> bool:
    named = name.lower() in _LEAD_NAMES or coord.attrs.get("standard_name") == "forecast_period"
    return coord.dtype.kind == "m" or (named and coord.dtype.kind in "fiu")


def _is_temporal(name: str, variable: xr.Variable) -> bool:
    return _is_lead(name, variable) or (variable.dtype.kind in "MO" and is_time(variable.values))


def _times(array: xr.DataArray, label: str) -> tuple[xr.Variable, xr.Variable | None, Hashable, str]:
    """In seconds, the time of each value and of its start; the axis of leads; and the calendar."""
    times, calendar = {}, ""
    for key, coord in array.coords.items():
        if is_time(coord.values):
            if coord.isnull().any():
                raise InputError(f"{label}: some of its times are missing. Remove those steps.")
            seconds, calendar = to_seconds(np.atleast_1d(coord.values))
            times[str(key).lower()] = xr.Variable(coord.dims, seconds.reshape(coord.shape))
    lead, valid = _lead(array), times.pop("valid_time", None)
    if valid is None and times and (lead is None or any(time.dims == lead.dims for time in times.values())):
        valid = times.pop(max(times, key=lambda key: times[key].size))
    start = next((times[key] for key in (*_START_NAMES, *times) if key in times), None)
    if lead is not None and start is not None and (valid is None or not set(start.dims) <= set(valid.dims)):
        valid = start + _lead_seconds(lead, label)
    if valid is None:
        raise InputError(
            f"{label} has no dates (its axes are {', '.join(map(str, array.dims))}). Give it a time axis, or a start "
            "time and a step."
        )
    along = lead.dims if lead is not None else [dim for dim in valid.dims if start is None or dim not in start.dims]
    if len(along) != 1 or (start is not None and along[0] in start.dims):
        raise InputError(f"{label} has no axis of lead times. Get every day of the forecast, in one file or one glob.")
    if start is None and lead is not None:
        start = (valid - _lead_seconds(lead, label)).isel({along[0]: 0})
    return valid, start, along[0], calendar


def _lead_seconds(lead: xr.DataArray, label: str) -> xr.Variable:
    if lead.dtype.kind == "m":
        return xr.Variable(lead.dims, lead.values.astype("timedelta64[s]").astype(np.int64))
    units = str(lead.attrs.get("units", "")).strip().lower()
    seconds = _SECONDS_IN.get(units) or _SECONDS_IN.get(units.removesuffix("s"))
    if seconds is None:
        monthly = " Monthly data are not daily." if "month" in units else ""
        raise InputError(
            f"{label}: its {lead.name} is in {units or 'no units'}.{monthly} Give it the units hours or days."
        )
    return xr.Variable(lead.dims, np.round(lead.values.astype(float) * seconds).astype(np.int64))


def _members(dataset: xr.Dataset, dim: Hashable | None, label: str) -> dict[Any, int]:
    if dim is None:
        own = [coord.item() for key, coord in dataset.coords.items() if key in MEMBER_NAMES and not coord.ndim]
        return {next(iter(own), 0): 0}
    members = {member: position for position, member in enumerate(dataset[dim].values.tolist())}
    if len(members) < dataset.sizes[dim]:
        raise InputError(f"{label} has two members with one {dim}. Give each its own.")
    return members


def _without_absent_members(series: Series) -> Series:
    """A lagged ensemble is a table of starts by members, in which most pairs were never run."""
    count = len(series.stamps)
    probes = sorted({0, min(3, count - 1), count // 2, count - 1})
    maps = [series.read({series.time_dim: step}).notnull() for step in probes]
    others = [dim for dim in maps[0].dims if dim != series.member_dim]
    present = np.any([np.atleast_1d(each.any(others).values) for each in maps], 0)
    members = {member: position for member, position in series.members.items() if present[position]}
    return dataclasses.replace(series, members=members)
