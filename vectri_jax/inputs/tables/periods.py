"""The days that a table's rows cover: dates, weeks, months, quarters or years, in one column or several."""

import datetime
import itertools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from vectri_jax.config.observations import ObservationKeys
from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import fold
from vectri_jax.inputs.tables import ethiopian
from vectri_jax.inputs.tables.cells import Table
from vectri_jax.inputs.tables.columns import Columns, headed, plain
from vectri_jax.inputs.tables.dates import read_times

_YEAR = r"(?P<year>(?:18|19|2[01])\d\d)"
_GREGORIAN = r"(?:jan|ene|f[eé][bv]|m[aä]r|mrz|a[pvb]r|ma[iy]|ju[inl]|a[ugo]|se[pt]|o[cku]t|nov|d[eéi][cz])[^\W\d_]*"
_MONTH = rf"(?:{_GREGORIAN}|{ethiopian.NAME})"
_WEEK = r"(?:w|wk|week|s(?=\d\d)|se|sem|semaine|semana) ?(?P<week>\d\d?)"
_QUARTER = r"(?:q|quarter ?)(?P<quarter>[1-4])"
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_ISO = r"\d{4}-\d\d-\d\d"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?:[.,]0+)?",
        rf"{_YEAR}(?:[-/. M]+|(?=\d\d))(?P<month>\d\d?)(?:\.0+)?",
        rf"{_YEAR}[-/. ]+(?P<month>{_MONTH})\.?",
        rf"(?P<month>\d\d?)[-/., ]+{_YEAR}",
        rf"(?P<month>{_MONTH})[-/., ']*(?:de )?(?P<year>\d{{4}}|\d\d)(?: ?E\.?C\.?)?",
        rf"{_YEAR}[-/ ]?(?P<weekday>{'|'.join(_WEEKDAYS)})?{_WEEK}",  # DHIS2 writes 2023W5 and 2023SunW5
        rf"{_WEEK}[-/, ]+{_YEAR}",
        rf"{_YEAR}[-/ ]?{_QUARTER}",
        rf"{_QUARTER}[-/, ]+{_YEAR}",
        rf"(?P<month>{_MONTH}) (?:-|to) (?P<last>{_MONTH}) {_YEAR}",
        rf"(?:(?:w|week ?)\d\d? )?(?P<first>{_ISO}) ?(?:/| - | to ) ?(?P<last>{_ISO})",
    )
]
_DATE = re.compile(
    rf"(?:[^\W\d]+(?:day|di),? )?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d{{4}}[-/. ]{_MONTH}[-/. ]\d\d?"
    rf"|(?:\d\d?[^\W\d]{{0,2}}[-/. ]*(?:de |of )?{_MONTH}"
    rf"|{_MONTH}\.? \d\d?(?!\d)[^\W\d]{{0,2}})[-/., ]*(?:de )?\d{{2,4}})"
    r"(?:[T, ]+\d\d?[:h].*)?",
    re.IGNORECASE,
)
_PART = re.compile(rf"\d\d?(?:[.,]0+)?|[^\W\d]+\.?|{_WEEK}|{_QUARTER}|\d\d?[:h]\d\d.*", re.IGNORECASE)  # of a date
_PERIODS = {"daily": "day", "annual": "year"} | {
    word + ending: word for word in ("day", "week", "month", "year") for ending in ("", "ly")
}
_PARTS = ("week", "month", "quarter")  # of a year, the shortest first
UNDATED = -98_250  # 1 January 1701, which stands for any year
TIME_KINDS = ("start", "date", "time", "period", "week", "month", "quarter", "day", "week ending", "year", "year start")


class Span(NamedTuple):
    first: str  # as the reader of dates takes it
    period: str = ""  # week, month or year, if no more than that is written
    last: str = ""  # if it is written too


def _form_of(text: str) -> re.Match[str] | None:
    text = unicodedata.normalize("NFKC", text)
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def span_of(text: str, week_start: str = "monday") -> Span:
    """Any text that is no period is left as it is."""
    match = _form_of(text)
    if not match:
        return Span(text)
    year, month, week, weekday, quarter, first, last = (
        match.groupdict().get(part) for part in ("year", "month", "week", "weekday", "quarter", "first", "last")
    )
    if first and last:
        return Span(first, last=last)
    if week and year:
        return _week(int(year), int(week), _WEEKDAYS.index((weekday or week_start)[:3].lower())) or Span(text)
    if quarter:
        return Span(f"{year}-{3 * int(quarter) - 2}-01", last=f"{year}-{3 * int(quarter)}")
    if not month:
        return Span(f"{year}-01-01", "year")
    day = f"{year}-{month}-01" if month.isdigit() else f"01 {month} {year}"
    return Span(day, last=f"{last} {year}") if last else Span(day, "month")


def _week(year: int, week: int, weekday: int) -> Span | None:
    """Week 1 holds 4 January, in ISO 8601 and for each of DHIS2's first days of the week."""
    fourth = datetime.date(year, 1, 4)
    first = fourth + datetime.timedelta(7 * (week - 1) - (fourth.weekday() - weekday) % 7)
    return Span(first.isoformat(), "week") if (first + datetime.timedelta(3)).year == year else None


def is_time(text: str | None) -> bool:
    """Whether it is written as a date or a period."""
    text = plain(text or "")
    return span_of(text) != Span(text) or bool(_DATE.fullmatch(text))


def part_of_year(text: str) -> str | None:
    """Month or week, if it names one without its year."""
    forms = {"month": rf"{_MONTH}\.?", "week": _WEEK}
    return next((kind for kind, form in forms.items() if re.fullmatch(form, text, re.IGNORECASE)), None)


def time_headings(headings: Sequence[str]) -> list[str]:
    return [each for kind in TIME_KINDS for each in headed(kind, headings)]


def period_of(days: np.ndarray) -> str:
    """Week, month or day, by the spacing of these dates."""
    days = np.unique(days)
    months = np.unique(days.astype("datetime64[D]").astype("datetime64[M]"))
    return "week" if are_weeks(days) else "month" if len(days) < 2.5 * len(months) else "day"


def are_weeks(days: np.ndarray) -> bool:
    steps = np.diff(np.unique(days))
    return bool(steps.size and steps.min() == 7 and not (steps % 7).any())


def read_periods(columns: Columns, order: str, key: str, log: Log, keys: ObservationKeys | None = None) -> pd.DataFrame:
    """A row for each of the table's, but for a footer. `key` is the one that gives the `order` of day and month.

    `start` and `end` are the first and the last day since 1970, and `days` their number; `period` is day, week, month
    or year. All but `start` are NaN or empty where the table does not say. `is_pagume` marks that short month.
    """
    keys = replace(keys or ObservationKeys(), date_order=order)  # type: ignore[arg-type]
    try:
        rows = _starts(_named_times(columns, keys.time, log) if keys.time else columns, keys, log)
        columns.keep(slice(len(rows)))
        heading, texts = _joined(columns, columns.take("year end"), "month end") or _own(columns, "end")
        last = np.where(texts == "", rows.pop("last"), texts)
        rows["end"] = _ends(columns.table, heading or "the period's end", last, keys, log)
    except InputError as error:
        raise InputError(str(error).replace("forcing.date_order", key)) from None
    rows["days"] = columns.numbers(heading := columns.take("days"))
    if heading and (rows.period != "").all() and not (rows.days > lengths(rows.start.to_numpy(), rows.period)).any():
        rows["days"], columns.used = np.nan, columns.used - {heading}  # such as the days of rain in a month
    worded = [each for each in headed("period", columns.unused) if not _is_whole(columns, each)]
    other = [
        each for each in worded if not any(fold(text or "") in _PERIODS for text in set(columns.table.cells[each]))
    ]
    if heading := next((each for each in worded if each not in other), None):
        stated = columns.words(heading, "period", _PERIODS | {"": ""})
        rows["period"] = np.where(stated == "", rows.period, stated)
    # Beside a date these only repeat it.
    repeating = {each for kind in ("period", "year", "fiscal year", *_PARTS) for each in headed(kind, columns.unused)}
    columns.used.update(repeating - set(other))
    return rows


def _named_times(columns: Columns, names: Sequence[str], log: Log) -> Columns:
    """Those alone. One of no known kind is the time, or else the next of a year, its month or week, and the day."""
    cells = {each: columns.table.cells[each] for each in columns.named(names, "observations.time")}
    columns.used.update(cells)
    kinds = ["year", "month", "day"][: len(cells)] if len(cells) > 1 else ["time"]
    if len(cells) == 2 and any(re.fullmatch(r"[ws]\D*\d+|[2-5]\d", text or "", re.I) for text in [*cells.values()][1]):
        kinds[1] = "week"
    for heading, kind in zip(list(cells), kinds, strict=False):
        if not time_headings([heading]):
            kind = "week ending" if headed("end", [heading]) and headed("week", list(columns.table.cells)) else kind
            cells[f"{kind} ({heading})"] = cells.pop(heading)
    return Columns(columns.table.with_cells(cells), log)


def _own(columns: Columns, kind: str) -> tuple[str | None, np.ndarray]:
    heading = columns.take(kind)
    return heading, columns.texts(heading)


def _is_whole(columns: Columns, heading: str) -> bool:
    """Whether the column holds times, not just parts of them or words."""
    first = itertools.islice(filter(None, (plain(text or "") for text in columns.table.cells[heading])), 5)
    whole = [not _PART.fullmatch(text) for text in first]
    return 2 * sum(whole) >= len(whole) > 0


def _joined(columns: Columns, year: str | None, *kinds: str) -> tuple[str, np.ndarray] | None:
    """A column of years with the first there is of some others, as one text."""
    if not year:
        return None
    years = _each(columns.texts(year), r"^([12])[.,' ]?(\d{3})([.,]0+)?$", r"\1\2")
    if not (kind := next((kind for kind in kinds if headed(kind, columns.unused)), None)):
        return year, years
    part, texts = _own(columns, kind)
    mark = {"week": "W", "quarter": "Q"}.get(kind, "")
    parts = _each(texts, r"^(\d+)([.,]0+)?$", rf"{mark}\1")
    if kind == "week" and (months := headed("month", columns.unused)):
        rows = pd.DataFrame({"year": years, "week": parts, "month": columns.table.cells[months[0]]})
        if len(weeks := rows.groupby(["year", "month"]).week.nunique()) >= 12 and weeks.max() == 1:
            return _joined(columns, year, "month")  # each month's row notes one of its weeks
        if rows.groupby(["year", "week"]).month.nunique().max() > 2:
            raise InputError(f"{columns.table.label}: {part} counts the weeks of a month. Give each week's first day.")
    texts = _each(years + " " + parts, "^ | $", "")
    for text in dict.fromkeys(texts):  # some slips would pass for a date, and a blank week for its year
        form = _form_of(text)
        if text[:1].isdigit() and (not form or (mark and kind not in form.groupdict())):
            wrong = f"{year} and {part} are {text!r}, which is no {kind.split()[0]} of a year."
            raise columns.table.error(int(np.argmax(texts == text)), f"{wrong} Correct or remove the row.")
    return f"{year} and {part}", texts


def _each(texts: np.ndarray, pattern: str, replacement: str) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    return np.array([re.sub(pattern, replacement, text) for text in distinct], object)[codes]


def _starts(columns: Columns, keys: ObservationKeys, log: Log) -> pd.DataFrame:
    table = columns.table
    found = {kind: each[0] for kind in (*TIME_KINDS, "day of year") if (each := headed(kind, columns.unused))}
    if "date" in found and "day" not in found and not _is_whole(columns, found["date"]):
        found["day"] = found["date"]  # the day of the month
    parts = ("year", "month", "day") if "month" in found and "day" in found else ("year", "day of year")
    if all(kind in found for kind in parts) and keys.calendar == "auto":
        columns.used.update([*(found[kind] for kind in parts), *headed("date", columns.unused)])
        seconds = read_times(table.with_cells({kind: table.cells[found[kind]] for kind in parts}), "auto", log)[1]
        return pd.DataFrame({"start": seconds // DAY, "period": "", "last": "", "is_pagume": False})

    columns.refuse_doubt("start")
    usual = [each for kind in TIME_KINDS[:-2] for each in headed(kind, columns.unused)]
    whole = [each for each in usual if _is_whole(columns, each)]
    heading = min(whole, key=lambda each: not re.search(r"\d\d", table.cells[each][0] or ""), default=None)
    # A code such as 201301 does not show its calendar, as the name beside it does.
    if named := [each for each in usual if ethiopian.month_in(table.cells[each][0] or "")]:
        keys = keys if heading and _DATE.fullmatch(table.cells[heading][0]) else replace(keys, calendar="ethiopian")
    if heading is None:
        year = columns.take("year start") or columns.take("year") or (columns.take("fiscal year") if named else None)
        if joined := _joined(columns, year, "month start", *_PARTS):
            return _dates(table, *joined, keys, log)
        heading = _unheaded_times(columns)
    texts = columns.texts(heading)
    if span_of(texts[0]).period == "year" and (joined := _joined(columns, heading, *_PARTS)):
        return _dates(table, *joined, keys, log)
    if headed("week", [heading]):
        texts = _each(texts, r"^(\d{4})[-/. ]?(\d\d?)(\.0+)?$", r"\1W\2")
    rows = _dates(table, heading, texts, keys, log)
    is_last_day = headed("week ending", [heading]) and (rows.period == "").all()
    return rows.assign(start=rows.start - 6, period="week") if is_last_day else rows


def _unheaded_times(columns: Columns) -> str:
    for heading in columns.unused:
        texts = [plain(text or "") for text in columns.table.cells[heading][:3]]
        is_first = heading == next(iter(columns.table.cells))
        timed = all(is_time(text) and (not text.isdigit() or len(text) == 8 or is_first) for text in texts)
        if timed and not headed("end", [heading]) and span_of(texts[0]).period != "year":
            return heading
    raise columns.lacks("time")


def _order_of_monthly_dates(texts: Sequence[str]) -> str:
    """In years of dates such as 01/02/2024, the number that never changes is the day."""
    found = [match for text in texts if (match := re.match(r"(\d\d?)[-/.](\d\d?)[-/.](\d{2,4})\b", text))]
    firsts, seconds, years = (len({int(match[part]) for match in found}) for part in (1, 2, 3))
    return {(1, 12): "day_first", (12, 1): "month_first"}.get((firsts, seconds), "auto") if years > 1 else "auto"


def _from_decimal_years(texts: np.ndarray) -> np.ndarray:
    """Others stay as they are, such as 2020.1 to 2020.12, which are a year and its month."""
    found = [re.fullmatch(rf"{_YEAR}(?:[.,](\d+))?", text) for text in texts]
    if not all(found) or not any(len(text) > 7 or int(text[5:] or 0) > 12 for text in texts):
        return texts
    values = np.array([float(text.replace(",", ".")) for text in texts])
    years, step = np.floor(values).astype(int), np.median(np.diff(np.unique(values)))
    if 0.07 < step < 0.1:  # a month may be marked at its start or its middle
        return (np.floor(12 * (values - 1970) + 0.25).astype("datetime64[M]")).astype(str).astype(object)
    if np.allclose(weeks := 52 * (values % 1), weeks.round(), atol=0.03):
        return np.array([f"{year}W{week + 1:.0f}" for year, week in zip(years, weeks, strict=True)], object)
    first, following = (np.array(years - each, "datetime64[Y]").astype("datetime64[D]") for each in (1970, 1969))
    return (first + np.floor(values % 1 * (following - first).astype(int) + 0.25).astype(int)).astype(str)


def _dates(table: Table, heading: str, texts: np.ndarray, keys: ObservationKeys, log: Log) -> pd.DataFrame:
    codes, distinct = pd.factorize(texts)

    def refuse(wrong: Sequence[object], cause: str) -> None:
        for code in np.flatnonzero(wrong):
            raise table.error(int(np.argmax(codes == code)), f"{heading} is {distinct[code]!r}, {cause}.")

    seasons = [re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in distinct]
    if len(seasons) > 1 and all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in seasons):
        refuse([True], "a season of two years. Give columns start and end")
    distinct = _from_decimal_years(distinct)
    if keys.calendar == "ethiopian" or ethiopian.month_in(distinct[0]):
        forms = [form.groupdict() if (form := _form_of(text)) else {} for text in distinct]
        names = [form.get("month", "") for form in forms]
        months = np.array([int(name) if name.isdigit() else ethiopian.month_in(name) for name in names])
        refuse((months < 1) | (months > ethiopian.PAGUME), "which is no Ethiopian month. Write it as Meskerem 2013")
        years, months = np.array([int(form["year"]) % 2000 + 2000 for form in forms])[codes], months[codes]
        days = ethiopian.first_days(years, months, bool(re.search("efy|fiscal|budget", heading, re.IGNORECASE)))
        log.note(f"{table.label}: each Ethiopian month is read as the Gregorian month that holds most of its days.")
        return pd.DataFrame({"start": days, "period": "month", "last": "", "is_pagume": months == ethiopian.PAGUME})

    def lacking(day: str) -> list[bool]:
        return [span_of(text, day) == Span(text) and bool(_form_of(text)) for text in distinct]

    day = keys.week_start.replace("auto", "monday")
    if any(lacking(day)):
        fitting = [each for each in ("sunday", "saturday", "monday") if not any(lacking(each))]
        if keys.week_start != "auto" or "sunday" not in fitting:
            other = f"set observations.week_start={fitting[0]}" if fitting else "give each week's first day"
            refuse(lacking(day), f"and that year has no such week. Correct it; or, if it is counted otherwise, {other}")
        day = "sunday"
        log.note(f"{table.label}: its week 53 shows that its weeks start on Sunday.")
    first, period, last = np.array([span_of(text, day) for text in distinct], object)[codes].T
    order = _order_of_monthly_dates(list(distinct)) if keys.date_order == "auto" else keys.date_order
    try:
        days = read_times(Table(table.label, {"date": first}, {}, table.rows), order, log)[1] // DAY
    except InputError as error:
        raise InputError(str(error).replace(": date is", f": {heading} is")) from None
    return pd.DataFrame({"start": days, "period": period[: len(days)], "last": last[: len(days)], "is_pagume": False})


def _ends(table: Table, heading: str, texts: np.ndarray, keys: ObservationKeys, log: Log) -> np.ndarray:
    ends, given = np.full(len(texts), np.nan), np.flatnonzero(texts != "")
    if given.size:
        last = _dates(table.only(given), heading, texts[given], keys, log)
        if len(last) < len(given):
            raise table.error(given[len(last)], f"{heading} is not a date. Write it as YYYY-MM-DD.")
        ends[given] = last.start + lengths(last.start.to_numpy(), last.period.to_numpy()) - 1
    return ends


def lengths(starts: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """In days of the standard calendar, of the week from each start, or of the month or the year that holds it."""
    days = np.where(periods == "week", 7, 1)
    for period, unit in (("month", "M"), ("year", "Y")):
        whole = starts.astype("datetime64[D]").astype(f"datetime64[{unit}]")
        following = whole + np.array(1, f"timedelta64[{unit}]")
        days = np.where(periods == period, (following.astype("datetime64[D]") - whole).astype(int), days)
    return days
