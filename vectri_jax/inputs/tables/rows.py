"""What is settled across the rows of observations: the period that dates show, parts of a total, and duplicates."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vectri_jax.errors import InputError
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.tables.periods import period_of
from vectri_jax.inputs.tables.strata import age_group

PLACE_AND_TIME = ["site", "lat", "lon", "start", "end", "days", "period"]
_AGES = ["age_from", "age_to"]
_ONES = 5  # reports of one case, among which there would be one of none, if those were written
_SURELY_MISSED = 25  # cases in the reports on both sides of a period that has none


def refuse(rows: pd.DataFrame, wrong: Any, message: Callable[[Any], object]) -> None:
    """Raise for the first row that is `wrong`."""
    if np.any(wrong):
        row = rows.iloc[int(np.argmax(wrong))]
        raise InputError(f"{row.file}, row {row.row}: {message(row)}")


def refuse_duplicates(rows: pd.DataFrame, same: Sequence[str], message: Callable[[Any], str]) -> None:
    """The message may speak of the row's `earlier_file` and `earlier_row`."""
    groups = rows.groupby(list(same), dropna=False)
    earlier = rows.assign(earlier_row=groups.row.transform("first"), earlier_file=groups.file.transform("first"))
    refuse(earlier, groups.cumcount() > 0, message)


def with_periods(rows: pd.DataFrame, given: str, log: Log) -> pd.DataFrame:
    """Rows that do not say what they cover get the `given` period, or else the one that their dates show."""
    refuse(rows, rows.end < rows.start, lambda _: "it ends before it starts. Correct its dates.")
    refuse(
        rows,
        (rows.days < 1) | (rows.days % 1 > 0) | (rows.days > 1e6),
        lambda row: f"days is {row.days:g}. Give the whole number of days that the row covers.",
    )
    rows = rows.copy()
    is_open = (rows.period == "") & rows.days.isna() & rows.end.isna()
    for (file, variable), group in rows[is_open].groupby(["file", "variable"]):
        months = group.start.to_numpy().astype("datetime64[D]").astype("datetime64[M]")
        if given == "auto" and variable == "cases" and _is_monthly(group, months):
            period, rows.loc[group.index, "start"] = "month", months.astype("datetime64[D]").astype(int)
        else:
            period = "year" if variable == "annual_eir" else _evident_period(group, log) if given == "auto" else given
        rows.loc[group.index, "period"] = period
        log.note(f"{file}: each row of {variable} is read as a {period}.")
    return rows


def _is_monthly(rows: pd.DataFrame, months: np.ndarray) -> bool:
    """Cases are reported by the month under any of its days."""
    steps = np.diff(np.unique(months).astype(int))
    dates = rows.groupby([rows.site, months]).start.nunique()
    return len(steps) > 1 and np.median(steps) == 1 and dates.max() == 1


def _evident_period(rows: pd.DataFrame, log: Log) -> str:
    days = np.unique(rows.start)
    dates, steps = pd.DatetimeIndex(days.astype("datetime64[D]")), np.diff(days)
    period = "year" if dates.is_year_start.all() else "month" if dates.is_month_start.all() else "day"
    remedy = "Set observations.period, or add a column period or days."
    if period != "day" and len(days) == 1:
        log.warn(f"{rows.file.iloc[0]}: the one date of {rows.variable.iloc[0]} is read as a {period}. {remedy}")
    if period == "day" and len(days) > 2:
        refuse(
            rows,
            dates.is_month_end.all() or dates.day.nunique() == 1,
            lambda row: (
                f"the dates of {row.variable} look monthly, but are not first days, so a row may be "
                f"a day or a month. Date a month by its first day. {remedy}"
            ),
        )
        if steps.min() == 7 and not (steps % 7).any():
            return "week"
        # A mistyped date must not turn every week's total into a day's.
        weekday = np.bincount(days % 7).argmax()
        refuse(
            rows,
            (rows.start % 7 != weekday) & (np.mean(steps == 7) > 0.7) & (rows.variable == "cases"),
            lambda row: f"the other dates of cases are a week apart, and this one is not. Correct it. {remedy}",
        )
    return period


def with_absent_zeros(rows: pd.DataFrame, absent: str, log: Log) -> pd.DataFrame:
    """With a zero for each week or month that has no row, if `absent` says so or the table leaves out its zeros."""
    is_case, counts = rows.variable == "cases", rows["count"].fillna(rows.value)
    if absent == "missing" or (absent == "auto" and (counts[is_case].min() != 1 or (counts == 1).sum() < _ONES)):
        return rows
    cases = rows[is_case].assign(reported=counts)
    cases = cases[
        cases.reported.notna() | ~cases.duplicated(["file", "row"], keep=False)
    ]  # a pivot's empty cell is no row
    unit, length = ("D", 7) if (period := period_of(cases.start)) == "week" else ("M", 1)
    numbers = cases.start.to_numpy().astype("datetime64[D]").astype(f"datetime64[{unit}]").astype(int)
    known = np.unique(numbers[cases.reported.notna()])
    if period == "day" or length not in np.diff(known) or np.diff(known).max() > {"M": 24, "D": 730}[unit]:
        return rows
    series = cases.groupby(["site", "lat", "lon", *_AGES, "replicate"], dropna=False).ngroup()
    every = np.arange(known[0], known[-1] + 1, length)
    held = cases.index.to_series().groupby([numbers, series]).first().unstack().reindex(every)  # [period, series]
    before, after = (each.to_numpy(int)[held.isna()] for each in (held.ffill().bfill(), held.bfill().ffill()))
    beside = np.fmin(counts.to_numpy()[before], counts.to_numpy()[after])
    if absent == "auto" and (len(beside) < 0.05 * held.size or not np.mean(beside <= 3) > 0.5):
        return rows
    start = np.array(every[np.nonzero(held.isna())[0]], f"datetime64[{unit}]").astype("datetime64[D]").astype(int)
    zeros = rows.iloc[before].assign(start=start, period=period, end=np.nan, days=np.nan, value=np.nan, count=0.0)
    (log.warn if absent == "auto" else log.note)(
        f"{rows.file.iloc[0]}: a {period} with no row is read as no cases. If it is no report, set "
        "observations.absent=missing."
    )
    return pd.concat([rows, zeros[(beside < _SURELY_MISSED) | (absent == "zero")]], ignore_index=True)


def added_up(cases: pd.DataFrame, by_age: bool, log: Log) -> pd.DataFrame:
    """Each place and time's `count` of cases, from its categories and, unless `by_age`, from groups of ages."""
    same = [*PLACE_AND_TIME, "method", "replicate"]
    if cases.category.nunique() > 1:
        # Species and tests share their people, where ages and sexes have their own.
        people = cases.sample_size.mask(cases.duplicated([*same, *_AGES, "sample_size"]))
        cases = _totals(cases.assign(sample_size=people), [*same, *_AGES], ["category"]).assign(category="")
    groups = cases[_AGES].drop_duplicates().sort_values(_AGES).to_numpy()
    if by_age or len(groups) < 2:
        return cases
    label, named = cases.file.iloc[0], "; ".join(age_group(*group) for group in groups)
    if np.isnan(groups).any():
        log.warn(f"{label} has cases by age ({named}). Only the rows for all ages are used.")
        return cases[cases.age_from.isna()]
    if (groups[1:, 0] < groups[:-1, 1]).any():
        raise InputError(
            f"{label} has cases for ages that overlap ({named}), so they cannot be added up. Keep the rows of one "
            "group, or of groups that do not overlap."
        )
    totals = _totals(cases, same, _AGES).assign(age_from=groups[0, 0], age_to=groups[-1, 1])
    whole = totals.parts == len(groups)
    if not whole.any():
        raise InputError(f"{label} has no place and time with cases for all its ages ({named}). Keep one group's rows.")
    lacking = f" Places and times that lack a group are passed over ({(~whole).sum():,} of them)." * (not whole.all())
    log.warn(f"{label}: the cases of these ages are added up: {named}.{lacking}")
    return totals[whole]


def _totals(cases: pd.DataFrame, same: list[str], parts: list[str]) -> pd.DataFrame:
    refuse_duplicates(
        cases, same + parts, lambda row: f"it is a duplicate of row {row.earlier_row}. Remove one, or add them up."
    )
    groups = cases.groupby(same, dropna=False)
    sums = {name: groups[name].transform("sum", min_count=1) for name in ("count", "sample_size")}
    return cases.assign(parts=groups["count"].transform("size"), **sums)[groups.cumcount() == 0]


def at_places_and_times(rows: pd.DataFrame, name: str) -> pd.Series:
    """One variable's values by place and time. Rows that differ only in their ages may repeat a value."""
    own = rows[(rows.variable == name) & rows.value.notna()].sort_values("age_from", na_position="first", kind="stable")
    own = own.drop_duplicates([*PLACE_AND_TIME, "value"])
    if name == "population":  # or give each group's own
        own = own[own.age_from.isna()] if own.age_from.isna().any() else own
        refuse_duplicates(own, [*PLACE_AND_TIME, *_AGES, "category"], _given_twice)
    else:
        refuse_duplicates(own, PLACE_AND_TIME, _given_twice)
    return own.groupby(PLACE_AND_TIME, dropna=False).value.sum().rename(name)


def _given_twice(row: Any) -> str:
    return f"it is a duplicate of row {row.earlier_row}, with another {row.heading}. Keep one row for a place and time."
