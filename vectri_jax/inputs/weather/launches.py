"""The members that a weather centre started together, as daily weather on a run's cells."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vectri_jax.config.keys import ForcingKeys
from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY, date_of, overlap
from vectri_jax.inputs.files.axes import Piece, pieces_of
from vectri_jax.inputs.files.units import rain_unit
from vectri_jax.inputs.weather.fields import Field
from vectri_jax.inputs.weather.leads import Series

_CACHE_BYTES = 2**28
Variables = dict[str, list[list[Piece]]]  # of temperature, its mean or its two extremes; and of rain
FieldMaker = Callable[[Variables, ForcingKeys], dict[str, Field]]


class MemberSwitch:
    """Lets one chain of unit conversions and regridding serve every member, which is chosen here before a read.

    A file's chunk usually holds all members, so they are read together and kept until `forget`.
    """

    def __init__(self) -> None:
        self.member: Any = None
        self._cache: dict[Any, np.ndarray] = {}
        self._room = 0  # bytes

    def keep(self) -> None:
        self._cache, self._room = {}, _CACHE_BYTES

    def forget(self) -> None:
        self._cache, self._room = {}, 0

    def load(self, series: Series, where: dict[Any, slice]) -> np.ndarray:
        key = series, str(where)
        if key not in self._cache:
            variable = series.dataset.variables[series.name]
            lone = {dim: 0 for dim in variable.dims if dim not in where and dim != series.member_dim}
            part = variable.isel(where | lone)
            if series.member_dim is None:
                return np.asarray(part)
            if part.nbytes > self._room:
                return np.asarray(part.isel({series.member_dim: series.members[self.member]}))
            self._cache[key] = np.moveaxis(np.asarray(part), part.dims.index(series.member_dim), 0)
            self._room -= part.nbytes
        return self._cache[key][series.members[self.member]].copy()


class Launch:
    """`members` are labels. `prepare` gives the variables, the keys to read them by, and the first usable day."""

    def __init__(
        self,
        members: Sequence[Any],
        issued: int | None,
        switch: MemberSwitch,
        prepare: Callable[[], tuple[Variables, ForcingKeys, int | None]],
        make_fields: FieldMaker,
    ) -> None:
        self.members, self.switch = members, switch
        self._issued, self._prepare, self._make_fields = issued, prepare, make_fields

    @functools.cached_property
    def _opened(self) -> tuple[dict[str, Field], range]:
        variables, keys, first_day = self._prepare()
        fields = self._make_fields(variables, keys)
        days = overlap(fields["temperature"].days, fields["rain"].days)
        return fields, range(days.start if first_day is None else max(first_day, days.start), days.stop)

    @property
    def fields(self) -> dict[str, Field]:
        return self._opened[0]

    @property
    def days(self) -> range:
        return self._opened[1]

    @property
    def start(self) -> int:
        return self.days.start if self._issued is None else _midnight(self._issued) // DAY


def _midnight(seconds: Any) -> Any:
    """The nearest."""
    return (seconds + DAY // 2) // DAY * DAY


def prepared(
    temperature: list[list[Series]], rain: list[Series], keys: ForcingKeys, switch: MemberSwitch, members: Sequence[Any]
) -> tuple[Variables, ForcingKeys, int | None]:
    """One launch's series as pieces whose stamps mean what they do in observed weather."""
    rain = [_without_empty_hours(series) for series in rain]
    last = max(rain, key=lambda series: series.stamps[-1])
    switch.member, accumulates = _wettest_member(last, rain, members)
    unit = rain_unit(keys.rain_units or str(last.dataset[last.name].attrs.get("units", "")))
    if keys.rain_accumulation == "auto" and accumulates and not (unit and unit.seconds):  # a rate is no total
        keys = dataclasses.replace(keys, rain_accumulation="start")
    accumulates = keys.rain_accumulation == "start"

    issued = next((series.issued for series in [*rain, *temperature[0]] if series.issued is not None), None)
    first = min(rain, key=lambda series: series.stamps[0])
    if issued is None and accumulates and _is_daily(first) and first.stamps[0] % DAY:
        issued = int(first.stamps[0]) // DAY * DAY  # totals that are dated by their own day
        rain = [series.steps(np.arange(len(series.stamps)), series.stamps // DAY * DAY + DAY) for series in rain]
        first = min(rain, key=lambda series: series.stamps[0])
    elif issued is None and accumulates:
        issued = _evident_start(first)
    restamp = functools.partial(_restamped, issued=issued)
    variables = {
        "temperature": [_pieces(restamp(each, at_end=accumulates or None), switch) for each in temperature],
        "rain": [_pieces(restamp(rain, is_rain=True, at_end=False if accumulates else None), switch)],
    }
    if issued is None:
        return variables, keys, None
    # A first total that covers more than a day cannot be shared out among its days.
    late = accumulates and first.stamps[0] - issued > DAY
    return variables, keys, int(_midnight(first.stamps[0] if late else issued)) // DAY


def _is_daily(series: Series) -> bool:
    return len(series.stamps) < 2 or np.diff(series.stamps).min() >= DAY


def _without_empty_hours(series: Series) -> Series:
    """The Climate Data Store puts daily rain on the six-hourly axis of the temperature beside it."""
    if _is_daily(series):
        return series
    per_day = DAY // int(np.diff(series.stamps).min())
    second_day = series.read({series.time_dim: slice(per_day, 2 * per_day)}).notnull()
    filled = np.flatnonzero(second_day.any([dim for dim in second_day.dims if dim != series.time_dim]).values)
    if len(filled) != 1:
        return series
    steps = np.arange(filled[0], len(series.stamps), per_day)
    return series.steps(steps, series.stamps[steps])


def _wettest_member(rain: Series, parts: list[Series], members: Sequence[Any]) -> tuple[Any, bool]:
    """The member to judge units by, since a dry one cannot tell, and whether its rain is a running total."""
    own = {rain.member_dim: [rain.members[member] for member in members]} if rain.member_dim else {}
    final = rain.read({rain.time_dim: -1}).isel(own).fillna(0)
    where = dict(zip(final.dims, map(int, np.unravel_index(final.values.argmax(), final.shape)), strict=True))
    member = members[where[rain.member_dim]] if rain.member_dim else members[0]
    parts = [rain] if len(rain.stamps) > 2 else sorted(parts, key=lambda part: part.stamps[0])  # a file for each lead
    values = np.concatenate(
        [part.read(where | ({part.member_dim: part.members[member]} if part.member_dim else {})) for part in parts]
    )
    values = values[~np.isnan(values)]
    if len(values) < 3 or values[-1] <= 0:
        return member, False
    noise = 1e-3 * values[-1] + 2 * abs(float(rain.dataset[rain.name].encoding.get("scale_factor", 0)))
    return member, bool((np.diff(values) > -noise).all() and values[-2] > noise and values[-1] > values[0] + noise)


def _evident_start(rain: Series) -> int:
    """Of totals whose file does not say: a step before the first stamp, unless that is a month's start with no rain."""
    first = int(rain.stamps[0])
    if first % DAY == 0 and (date_of(first // DAY, rain.calendar).day == 1 or not _is_daily(rain)):
        packing = abs(float(rain.dataset[rain.name].encoding.get("scale_factor", 0)))
        if not (np.abs(rain.read({rain.time_dim: 0}).values) > packing).any():
            return first
    return first - (int(np.diff(rain.stamps).min()) if len(rain.stamps) > 1 else DAY)


def _restamped(parts: list[Series], issued: int | None, at_end: bool | None, is_rain: bool = False) -> list[Series]:
    """A forecast stamps a step at its end, so 06, 12, 18 and 24 h make the first day, as does 24 h alone.

    If `at_end` is None, daily values that begin at a lead of under a day are taken to carry their own date.
    """
    if issued is None:
        return parts
    times, moved = np.unique(np.concatenate([series.stamps for series in parts])), []
    first, narrowest = times[0], np.diff(times).min(initial=DAY)
    for series in parts:
        steps, stamps = np.arange(len(series.stamps)), series.stamps
        if narrowest < DAY:
            later = stamps > issued
            step = 0 if is_rain else narrowest  # the reader of rain knows that it is stamped at the end
            steps, stamps = steps[later], stamps[later] - step
        elif not (stamps[0] - issued) % DAY:
            stamps = _midnight(stamps) - DAY * (first > issued if at_end is None else at_end)
        if len(steps):
            moved.append(series.steps(steps, stamps))
    return moved


def _pieces(parts: list[Series], switch: MemberSwitch) -> list[Piece]:
    pieces = []
    for series in parts:
        found = list(pieces_of(series.dated(), series.name, series.source, True, 0))
        if len(found) > 1:
            raise InputError(f"{found[0].label} has several experiment versions (expver). Keep one and save it again.")
        load = functools.partial(switch.load, series)
        pieces.append(dataclasses.replace(found[0], load=load, backward=series.issued is not None))
    return pieces
