"""A table's dates. The order of day and month is settled by the whole column, and never guessed."""

import datetime
import itertools
import re

import numpy as np

from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY
from vectri_jax.inputs.files.axes import not_daily
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import fold
from vectri_jax.inputs.tables.cells import Table
from vectri_jax.inputs.tables.headers import columns_of
from vectri_jax.inputs.tables.numbers import large_values

# English, French, Portuguese, Spanish and German; any start of three letters or more that fits one month will do.
_MONTHS = (
    "january janvier janeiro enero januar", "february fevrier fevereiro febrero februar", "march mars marco marzo "
    "marz mrz",
    "april avril abril", "may mai maio mayo", "june juin junho junio juni", "july juillet julho julio juli",
    "august aout agosto", "september septembre setembro septiembre", "october octobre outubro octubre oktober",
    "november novembre novembro noviembre", "december decembre dezembro diciembre dezember",
)  # fmt: skip
_IDLE_WORDS = re.compile(
    r"st|nd|rd|th|er|de|of|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
)
# A time zone is passed over: a station's day is its local day.
_CLOCK = re.compile(
    r"[T ,]*(?<!\d)(\d\d?)[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt)? ?(?:[+-]\d\d:?\d*)?$", re.I
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
_ORDERS = {"day_first": "dmy", "month_first": "mdy", "year_first": "ymd"}


class _MonthlyError(ValueError):
    pass


def _month(word: str) -> int:
    months = {
        n
        for n, names in enumerate(_MONTHS, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    }
    if len(months) != 1:
        raise ValueError
    return months.pop()


def _clock(text: str) -> tuple[str, int]:
    """The text without its time of day, and that time in seconds."""
    match = _CLOCK.search(text)
    if not match:
        return text, 0
    hour = int(match[1]) if not match[4] else int(match[1]) % 12 + 12 * (match[4].lower() == "pm")
    if hour > 24 or int(match[2]) > 59:
        raise ValueError
    return text[: match.start()], hour * 3600 + int(match[2]) * 60 + int(match[3] or 0)


def _parts(text: str) -> tuple[list[str], str | None]:
    """A date's three numbers, and their order where the text itself shows it."""
    if match := re.fullmatch(r"((?:18|19|2[01])\d\d)(\d\d)(\d\d)?(?:\.0+)?", text):
        if not match[3]:
            raise _MonthlyError
        return list(match.groups()), "ymd"
    if re.fullmatch(r"\d{5}(\.0+)?", text):
        return datetime.date.fromordinal(_EXCEL_EPOCH + int(float(text))).isoformat().split("-"), "serial"
    tokens = [token for token in map(fold, re.findall(r"\d+|[^\W\d_]+", text)) if not _IDLE_WORDS.fullmatch(token)]
    named = [position for position, token in enumerate(tokens) if not token.isdigit()]
    numbers = [token if token.isdigit() else str(_month(token)) for token in tokens]
    if len(tokens) == 2 and any(len(token) == 4 and token.isdigit() for token in tokens):
        raise _MonthlyError
    if len(tokens) != 3 or named not in ([], [0], [1]) or not re.fullmatch(r"[\w\s./,'-]+", text):
        raise ValueError
    return numbers, "mdy" if named == [0] else "ymd" if len(numbers[0]) == 4 else "dmy" if named else None


def _day_number(numbers: list[str], order: str) -> int:
    year, month, day = (int(numbers[order.index(part)]) for part in "ymd")
    if len(numbers[order.index("y")]) <= 2:
        year += 2000 if 2000 + year <= datetime.date.today().year + 1 else 1900
    elif not 1700 <= year <= 2400:
        raise ValueError
    return datetime.date(year, month, day).toordinal() - _EPOCH


def _fits(numbers: list[str], order: str) -> bool:
    try:
        _day_number(numbers, order)
    except ValueError:
        return False
    return True


def _settle_order(
    table: Table, heading: str, open_dates: dict[int, list[str]], codes: np.ndarray, texts: list[str]
) -> str:
    """The one order in which every all-number date is a date."""
    short_years = all(len(numbers[2]) <= 2 for numbers in open_dates.values())
    misfits = {
        order: [index for index, numbers in open_dates.items() if not _fits(numbers, order)]
        for order in (("dmy", "mdy", "ymd") if short_years else ("dmy", "mdy"))
    }
    readings = {order: [_day_number(n, order) for n in open_dates.values()] for order in misfits if not misfits[order]}
    if "ymd" in readings and len(readings) > 1:
        # Taking the day for the year scatters a daily record over decades, so that is no reading of it.
        spread = {order: max(days) - min(days) for order, days in readings.items()}
        others = min(spread[order] for order in readings if order != "ymd")
        readings = {o: days for o, days in readings.items() if (o == "ymd") == (spread["ymd"] < others)}
    if not readings:
        return min(misfits, key=lambda order: len(misfits[order]))  # the rows that do not fit it are reported
    first, *rest = readings.values()
    differing = [
        index for days in rest for index, one, other in zip(open_dates, first, days, strict=True) if one != other
    ]
    if differing:
        raise table.error(
            int(np.argmax(codes == differing[0])),
            f"{heading} is {texts[differing[0]]!r}, and no date in the column shows whether the day or the month comes "
            "first. Set forcing.date_order=day_first or month_first, or write dates as YYYY-MM-DD.",
        )
    return next(iter(readings))


def _unix_seconds(texts: list[str]) -> np.ndarray | None:
    """If the column counts seconds, or milliseconds, since 1970. Dates in digits are not all whole minutes."""
    if not all(re.fullmatch(r"-?\d{1,13}", text) for text in texts):
        return None
    counts = np.array(texts, np.int64)
    per_second = 1000 if np.abs(counts).max() > 10**11 else 1
    return counts // per_second if np.abs(counts).max() >= 10**8 and not (counts % (60 * per_second)).any() else None


def _on_local_clock(table: Table, heading: str, seconds: np.ndarray, log: Log) -> np.ndarray:
    log.note(f"{table.label}: {heading} is read as seconds since 1970.")
    if offsets := columns_of("utc offset", list(table.cells)):
        return seconds + np.nan_to_num(large_values(table, offsets[0])).astype(np.int64)
    if len(times := np.unique(seconds % DAY)) <= 2 and times.min() > DAY // 2:  # two, with summer time
        log.note(f"{table.label}: the times of {heading} are taken for midnights east of Greenwich.")
        return seconds + -seconds % DAY
    return seconds


def _from_date_column(table: Table, heading: str, date_order: str, log: Log) -> np.ndarray:
    codes, texts = table.distinct(heading)
    if (unix := _unix_seconds(texts)) is not None:
        return _on_local_clock(table, heading, unix[codes], log)
    seconds = np.zeros(len(texts), np.int64)
    by_date: dict[str, list[int]] = {}  # hourly rows share their date
    parts: dict[int, tuple[list[str], str | None]] = {}
    index, order = 0, _ORDERS.get(date_order)
    try:
        for index, text in enumerate(texts):
            date, seconds[index] = _clock(" ".join(text.split()).lstrip("'"))
            if date not in by_date:
                parts[index] = _parts(date)
            by_date.setdefault(date, []).append(index)
        open_dates = {index: numbers for index, (numbers, shown) in parts.items() if shown is None}
        if open_dates:
            order = order or _settle_order(table, heading, open_dates, codes, texts)
            log.note(f"{table.label}: dates are read as {'/'.join(order).upper()}.")
        for indices in by_date.values():
            index = indices[0]
            numbers, shown = parts[index]
            if shown == "serial":
                log.warn(
                    f"{table.label}: {heading} is read as a spreadsheet's day numbers, in which 36526 is 2000-01-01."
                )
            seconds[indices] += DAY * _day_number(numbers, "ymd" if shown == "serial" else shown or order or "")
    except InputError:
        raise
    except _MonthlyError:
        raise not_daily(table.label, 30 * DAY) from None
    except (ValueError, OverflowError):
        like = f" in the order of the others ({'/'.join(order).upper()})" if order else ""
        raise table.error(
            int(np.argmax(codes == index)),
            f"{heading} is {texts[index]!r}, which is not a date{like}. Write it as YYYY-MM-DD.",
        ) from None
    return seconds[codes]


def _number(text: str) -> int:
    if not (digits := re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", text)):
        raise ValueError
    return int(digits[1])


def month_number(text: str) -> int:
    return _number(text) if text[:1].isdigit() else _month(fold(text))


def _time_of_day(text: str) -> int:
    """Seconds, from a clock's time, an hour, or hours and minutes as 0930."""
    if (text := re.sub(r"^(\d+)[.,]0$", r"\1", text)).isdigit():
        text = f"{text}:00" if len(text) < 3 else f"{text[:-2]}:{text[-2:]}"
    rest, seconds = _clock(text)
    if rest or not text:
        raise ValueError
    return seconds


def _whole_numbers(table: Table, heading: str, kind: str) -> np.ndarray:
    parse = {"month": month_number, "time": _time_of_day}.get(kind, _number)
    codes, texts = table.distinct(heading)
    values = np.zeros(len(texts), np.int64)
    for index, text in enumerate(texts):
        try:
            values[index] = parse(text)
        except ValueError:
            row = int(np.argmax(codes == index))
            raise table.error(row, f"{heading} is {text!r}, not a {kind}. Correct it.") from None
    return values[codes]


def _from_columns(table: Table, found: dict[str, str]) -> np.ndarray:
    by_month = "month" in found and "day" in found
    if not by_month and "day of year" not in found and "day" not in found:
        raise not_daily(table.label, 30 * DAY)
    day_column = found["day"] if by_month else found.get("day of year") or found["day"]
    year, day = _whole_numbers(table, found["year"], "year"), _whole_numbers(table, day_column, "day")
    month = _whole_numbers(table, found["month"], "month") if by_month else np.ones_like(year)
    start = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = start.astype("datetime64[D]") + (day - 1)
    unit = "datetime64[M]" if by_month else "datetime64[Y]"
    wrong = (date.astype(unit) != start.astype(unit)) | (month < 1) | (month > 12) | (year < 1700) | (year > 2400)
    if wrong.any():
        row = int(wrong.argmax())
        raise table.error(
            row,
            f"year {year[row]}, month {month[row]}, day {day[row]} is no date. Correct or remove the row; "
            "years need four digits.",
        )
    return date.astype(np.int64) * DAY


def _looks_like_date(text: str | None) -> bool:
    try:
        return _parts(_clock((text or "").strip().lstrip("'"))[0])[1] != "serial"
    except _MonthlyError:
        return True
    except ValueError:
        return False


def _date_columns(table: Table) -> dict[str, str]:
    headings = list(table.cells)
    kinds = ("date", "time", "year", "month", "day", "day of year")
    found = {kind: columns[0] for kind in kinds if (columns := columns_of(kind, headings))}
    dated = [heading for heading in headings if all(map(_looks_like_date, table.cells[heading][:3]))]
    if "date" in found and found["date"] not in dated and {"year", "month"} <= set(found) and "day" not in found:
        found["day"] = found.pop("date")  # the day of the month
    elif "date" not in found and not ("year" in found and ({"day", "day of year"} & set(found))):
        dated = sorted(dated, key=lambda heading: heading not in found.values())
        if dated or ("time" in found and "year" not in found):
            found = {kind: heading for kind, heading in found.items() if heading not in dated[:1]}
            found["date"] = dated[0] if dated else found.pop("time")
    if "time" in found and found["time"] in dated:  # the date again, with its time
        found["date"] = found.pop("time")
    if "date" not in found and "year" not in found:
        raise InputError(
            f"{table.label} has no dates; its columns are {', '.join(headings)}. "
            "Head one of them date, or three of them year, month and day."
        )
    return found


def read_times(table: Table, date_order: str, log: Log) -> tuple[Table, np.ndarray]:
    """The table without any footer, and each row's time in seconds since 1970."""
    found = _date_columns(table)
    column = table.cells[found.get("date") or found["year"]]

    def is_footer(text: str | None) -> bool:
        return not (_looks_like_date(text) or re.match(r"\s*-?\d", text or ""))

    footer = sum(1 for _ in itertools.takewhile(is_footer, column[:0:-1][:20]))
    if footer:
        log.warn(f"{table.label}: from row {table.rows[-footer]} on there is no date, so that part is passed over.")
        table = table.only(slice(-footer))
    seconds = (
        _from_date_column(table, found["date"], date_order, log) if "date" in found else _from_columns(table, found)
    )
    # A time of reading on a daily row may be blank or loosely written, and does not matter.
    if "time" in found and len(np.unique(seconds)) < 0.75 * len(seconds) and not (seconds % DAY).any():
        seconds = seconds + _whole_numbers(table, found["time"], "time")
    return table, seconds
