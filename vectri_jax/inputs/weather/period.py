"""Which days a run covers, given its sources and the `period` keys."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from vectri_jax.config.keys import PeriodKeys
from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY, Timeline, format_day, format_days, overlap, parse_day
from vectri_jax.inputs.files.mosaic import Mosaic
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.weather.fields import Field

_EVER = 10**7  # days


def asked_period(keys: PeriodKeys, mosaics: Sequence[Mosaic]) -> range:
    """The days that the keys allow, which each source must reach into."""
    first, calendar = mosaics[0], mosaics[0].calendar
    for other in mosaics:
        if other.calendar != calendar:
            raise InputError(
                f"{first.label} has the {calendar} calendar and {other.label} the {other.calendar}, "
                "so their days cannot be matched. Use sources with one calendar."
            )
    start = parse_day(keys.start, calendar, "period.start") if keys.start else -_EVER
    end = parse_day(keys.end, calendar, "period.end", last=True) if keys.end else _EVER
    if end < start:
        raise InputError(f"period.end={keys.end} is before period.start={keys.start}. Swap or correct them.")
    for mosaic in mosaics:
        stamped = range(mosaic.steps[0] * mosaic.step // DAY, mosaic.steps[-1] * mosaic.step // DAY + 1)
        if end < stamped[0] - 1 or start > stamped[-1]:  # the first stamp may close the day before
            raise _outside_record(keys, mosaic.label, stamped, calendar)
    return range(start, end + 1)


def _outside_record(keys: PeriodKeys, label: str, record: range, calendar: str) -> InputError:
    given = " and ".join(f"period.{name}={value}" for name, value in dataclasses.asdict(keys).items() if value)
    return InputError(
        f"{label} covers {format_days(record, calendar)}, which does not hold {given}. Choose days within it."
    )


def choose_period(
    fields: Sequence[Field], keys: PeriodKeys, asked: range, default_start: str | None, log: Log
) -> Timeline:
    """The asked days that all fields have, from `default_start` if it is among them and no key says otherwise."""
    calendar, record = fields[0].calendar, overlap(fields[0].days, fields[-1].days)
    covers = " and ".join(f"{field.label} covers {format_days(field.days, calendar)}" for field in fields)
    if not record:
        raise InputError(f"{covers}: they do not overlap in time. Use sources for the same days.")
    if (keys.start and asked.start not in record) or (keys.end and asked[-1] not in record):
        raise _outside_record(keys, "The forcing", record, calendar)
    days = overlap(asked, record)
    if max(len(overlap(asked, field.days)) for field in fields) > len(days) + 1:
        log.warn(f"{covers}, so the period is {format_days(days, calendar)}.")
    if default_start and not keys.start:
        days = range(next((day for day in days if format_day(day, calendar) == default_start), days.start), days.stop)
    return Timeline(days, calendar)


def refuse_absent_days(field: Field, days: range, max_gap_days: int) -> None:
    """A hole in the time axis is known before anything is read. The longest is named, so that its remedy fills all."""
    for run in sorted(np.split(field.absent, np.flatnonzero(np.diff(field.absent) > 1) + 1), key=len, reverse=True):
        if len(run) > max_gap_days and overlap(gap := range(run[0], run[-1] + 1), days):
            raise InputError(
                f"{field.label}: the days are not consecutive; there is a gap, as {format_days(gap, field.calendar)} "
                f"{'is' if len(gap) == 1 else 'are'} missing or incomplete.",
                gap_remedy(len(gap)),
            )


def gap_remedy(length: int) -> str:
    return f"Choose period.start and period.end to avoid it, or fill it with forcing.max_gap_days={length}."
