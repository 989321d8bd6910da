"""Files of monthly, weekly or daily weather. A period is spread over its days, so that the daily readers check it."""

import copy
import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from vectri_jax.config.keys import ForcingKeys
from vectri_jax.config.observations import ObservationKeys
from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY, is_time, to_seconds
from vectri_jax.inputs.files import names
from vectri_jax.inputs.files.axes import Piece, pieces_of
from vectri_jax.inputs.files.names import Role, month_of
from vectri_jax.inputs.files.opening import File
from vectri_jax.inputs.files.sources import Arrays, Source
from vectri_jax.inputs.files.units import MILLIMETRES, rain_unit
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import Window
from vectri_jax.inputs.tables.dated import DatedTable, period_named, read_dated_tables
from vectri_jax.inputs.tables.meanings import PER_PERIOD
from vectri_jax.inputs.tables.periods import are_weeks
from vectri_jax.inputs.tables.stations import Stations
from vectri_jax.inputs.weather.fields import Field
from vectri_jax.inputs.weather.splitting import split_rain

_UNITS = "forcing.rain_units"
_WET_CLIMATE, _WET_MONTH = 15, 50  # mm/day: few places' means pass these, and few places' monthly totals do not
_LENGTHS = {"week": (7,), "month": (28, 29, 30, 31)}


class PeriodicSource(Source):
    """A source whose weeks or months are spread over their days, with rain in mm/day.

    Such pieces name their period in the attribute `spread_from`.
    """

    def __init__(
        self,
        given: str | xr.Dataset,
        key: str,
        timed: bool,
        log: Log,
        keys: ForcingKeys | None = None,
        cases: ObservationKeys | None = None,
    ) -> None:
        self._cases = cases  # their keys, if the weather is in the table of cases
        super().__init__(given, key, timed, log, keys)
        self._wants_rain: bool | None = None
        self._found: dict[tuple[Role, str | None], list[Piece]] = {}

    def _tables(self, file: File, timed: bool) -> Sequence[Stations]:
        return read_dated_tables(file, self._keys.date_order, self.log, self._cases)

    def only(self, rain: bool) -> "PeriodicSource":
        """A view of this source with its rain alone, or all but that. The two need not cover the same periods."""
        view = copy.copy(self)
        view._wants_rain = rain
        return view

    def find(self, role: Role, named: str | None = None, timed: bool = True) -> list[Piece]:
        if self._wants_rain not in (None, role is names.RAIN):
            return []
        if (role, named) not in self._found:
            self._found[role, named] = super().find(role, named, timed)
        return self._found[role, named]

    def _pieces(self, part: Arrays | Stations, name: str, role: Role, timed: bool) -> list[Piece]:
        time: Hashable
        if timed and isinstance(part, DatedTable) and part.period != "day":
            dataset, time, period = part.series(name, is_rain=role is names.RAIN), "time", part.period
        elif timed and isinstance(part, Arrays) and (axis := _periodic_axis(part.datasets[name][name])):
            dataset, (time, period) = part.datasets[name], axis
        elif timed and isinstance(part, Arrays) and (month := month_of(part.datasets[name], name)) is not None:
            if role is names.RAIN and not (self._keys.rain_units or part.variables[name].get("units")):
                raise InputError(f"{name} in {part.label} has no units. Set {_UNITS} to mm/month or mm/day.")
            stamp, time, period = np.array([month], "datetime64[s]"), "its month", "month"
            dataset = part.datasets[name][[name]].chunk().expand_dims({time: stamp})
        else:
            return super()._pieces(part, name, role, timed)
        factor, is_total, units = 1.0, False, dataset[name].attrs.get("units", "")
        if role is names.RAIN:
            label, units = f"{name} in {part.label}", "mm/day"
            factor, is_total = _rain_scale(dataset[name], period, label, self._keys.rain_units, self.log)
        pieces: list[Piece] = []
        for length in _LENGTHS[period]:  # apart, since one factor for all values can be applied as they are read
            days = _as_days(dataset, name, time, length)
            if days.sizes[time]:
                scale = np.float64(factor / length if is_total else factor)
                days[name].attrs = {"units": units, "scale_factor": scale, "spread_from": period}
                decoded = xr.decode_cf(days, decode_timedelta=False)
                decoded[name].encoding, decoded.encoding = {}, dataset.encoding
                pieces += pieces_of(decoded, name, part.label, timed, self._keys.member)
        return pieces


def period_of(pieces: Sequence[Piece]) -> str:
    """The one period by which all the pieces were given: day, week or month."""
    first, *others = {piece.attrs.get("spread_from", "day"): piece for piece in pieces}.items()
    for period, piece in others:
        raise InputError(
            f"{first[1].label} is by {first[0]}, and {piece.label} by {period}. Give all the rain by one period."
        )
    return str(first[0])


def with_wet_days(rain: Field, period: str, seed: int) -> Field:
    """Each period's rain, which lies evenly on its days, is gathered on some of them."""
    if period == "week":
        edges = np.arange(rain.days.start, rain.days.stop + 1, 7)
    else:
        first, after = np.array([rain.days.start, rain.days.stop], "datetime64[D]").astype("datetime64[M]")
        edges = np.arange(first, after + 1).astype("datetime64[D]").astype(int)

    def read(days: range, window: Window) -> np.ndarray:
        own = edges[edges.searchsorted(days.start, "right") - 1 : edges.searchsorted(days.stop) + 1]
        even = rain.read(range(own[0], own[-1]), window)
        totals = np.add.reduceat(even, own[:-1] - own[0], dtype=float)
        return split_rain(totals, own, seed)[days.start - own[0] :][: len(days)].astype(even.dtype)

    return dataclasses.replace(rain, read=read)


def _periodic_axis(array: xr.DataArray) -> tuple[Hashable, str] | None:
    for dim in array.dims:
        if dim in array.coords and is_time(array[dim].values):
            seconds = np.sort(to_seconds(array[dim].values)[0])
            # A product that comes as one file for each month has no step to go by, but may have its unit.
            if len(seconds) == 1 and (period := period_named(str(array.attrs.get("units", "")))):
                return dim, period
            if len(seconds) > 1 and np.diff(seconds).min() >= 27 * DAY:
                return dim, "month"
            if array[dim].dtype.kind == "M" and are_weeks(seconds // DAY):
                return dim, "week"
    return None


def _as_days(dataset: xr.Dataset, name: str, time: Hashable, length: int) -> xr.Dataset:
    """The periods of this length, each repeated for its days. Nothing is read."""
    stamps = dataset[time].to_index()
    if length == 7:
        firsts, chosen = stamps.to_numpy().astype("datetime64[D]"), np.arange(len(stamps))
    else:
        months = np.asarray((stamps.year - 1970) * 12 + stamps.month - 1)
        firsts, nexts = np.array([months, months + 1], "datetime64[M]").astype("datetime64[D]")
        chosen = np.flatnonzero(nexts - firsts == np.timedelta64(length, "D"))
    others = [each for each, variable in dataset.variables.items() if time in variable.dims and each != name]
    days = dataset.drop_vars(others).isel({time: np.repeat(chosen, length)}).copy()
    days[name].encoding = {}
    return days.assign_coords(
        {time: (firsts[chosen, None] + np.arange(length).astype("timedelta64[D]")).ravel().astype("datetime64[s]")}
    )


def _rain_scale(array: xr.DataArray, period: str, label: str, given: str | None, log: Log) -> tuple[float, bool]:
    """The factor to millimetres, and whether those are the period's total or a day's mean."""
    said = given or str(array.attrs.get("units", "")).strip()
    unit = rain_unit(PER_PERIOD.sub("", said)) if said else MILLIMETRES
    if unit is None or period_named(said) not in (None, period):
        what = f"{_UNITS}={given} is not" if given else f"{label} is labelled {said}, which is not"
        raise InputError(
            f"{what} a known unit of {period}ly rain. Set {_UNITS} to mm/{period}, mm/day, m/day or 'kg m-2 s-1'."
        )
    factor = unit.millimetres * (DAY / unit.seconds if unit.seconds else 1)
    is_total = not unit.seconds
    if is_total and not given and not period_named(said):
        sample = array[tuple(slice(None, None, 1 + size // 200) for size in array.shape)] * factor
        # A dry place's weekly totals are as small as a wet one's daily means, so size tells nothing there.
        like_days = period == "month" and bool(sample.mean() < _WET_CLIMATE and sample.quantile(0.99) < _WET_MONTH)
        if not said:
            is_total = not like_days
            read = f"{'by its size ' * (period == 'month')}it is read as mm/{period if is_total else 'day'}"
            log.warn(f"{label} has no units: {read}. {_UNITS} overrides this.")
        elif array.attrs.get("GRIB_paramId") == 228 or (array.name == "tp" and said == "m"):
            is_total = False  # ECMWF's monthly means of rain are for one day
        elif like_days:
            log.warn(f"{label} is read as {said}/month, which is very dry. If it is not, set {_UNITS}={said}/day.")
    meaning = f"each {period}'s total" if is_total else f"each {period}'s mean rate"
    log.note(f"{label} is {meaning}, and is made into mm/day for the {period}'s days.")
    return factor, is_total
