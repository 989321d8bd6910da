"""The one reader of cases and other observations: any layout, as a row for each place, time and variable."""

import dataclasses
import difflib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from vectri_jax.config.observations import ObservationKeys
from vectri_jax.errors import InputError, unknown_name
from vectri_jax.inputs.files import names
from vectri_jax.inputs.files.opening import File, find_files
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import fold
from vectri_jax.inputs.tables import numbers
from vectri_jax.inputs.tables.cells import Score, Table, read_tables
from vectri_jax.inputs.tables.columns import Columns, headed, name_and_unit, place_headings, warn_of_unused
from vectri_jax.inputs.tables.meanings import CASES, INCIDENCE, is_weather, meanings_of
from vectri_jax.inputs.tables.meanings import Wanted as Wanted
from vectri_jax.inputs.tables.periods import TIME_KINDS, UNDATED, has_time_column, is_time, read_periods, time_headings
from vectri_jax.inputs.tables.pivots import NoYearError, period_headings, unpivoted
from vectri_jax.inputs.tables.strata import read_strata

_DHIS2_LABELS = re.compile(r"(period|organisationunit|orgunit|data)(id|name|code|description)")
_UID_HEADING = re.compile(r"(organi[sz]ationunit|orgunit|ou)u?id")
_FIRST_CELLS = 16  # of a row, which show whether it heads a column for each period


class _NothingWantedError(InputError):
    """No fault in one sheet or file of several."""


def observations_score(cells: Sequence[str]) -> int:
    """How much a row looks like the heading of a table of observations."""
    kinds = (*TIME_KINDS, "end", "variable", "data element", "value", "count", "sample_size", "lat", "lon", "site")
    worded = [cell for cell in cells if cell[:1].isalpha() or cell[1:2].isalpha()]
    named = sum(bool(headed(kind, worded)) for kind in (*kinds, "unit of DHIS2"))
    return named + any(names.has_name_of(CASES, cell) for cell in worded) + bool(period_headings(cells[:_FIRST_CELLS]))


def long_tables(file: File, score: Score, log: Log) -> list[Table]:
    """The file's tables, with a row for each period."""
    tables: list[Table] = []
    given = read_tables(file, score, log)
    for each_given in given:
        try:
            table = unpivoted(each_given)
        except NoYearError as error:
            if each_given is given[-1] and not tables:
                raise
            log.warn(f"{error} It is passed over.")
            continue
        # To DHIS2 `Data` is what was counted, and in Portuguese it is the date.
        data = [each for each in table.cells if fold(each) == "data" and not is_time(table.cells[each][0])]
        others = [each for each in table.cells if each not in data]
        if data and "dataname" not in others and has_time_column(others):
            cells = {"dataname" if each == data[0] else each: column for each, column in table.cells.items()}
            table = dataclasses.replace(table, cells=cells, units={"dataname": ""} | table.units)
        tables.append(table)
    return tables


def read_rows(keys: ObservationKeys, wanted: Wanted, log: Log) -> pd.DataFrame:
    """Blank values are kept, as NaN.

    The columns are file, row; site, lat, lon, DHIS2's `uid`; those of `read_periods` and `read_strata`; variable,
    and the `heading` and `unit` that it has in the table; value, count and sample_size.
    """
    parts, lacking = [], []
    for file in find_files(str(keys.path), "observations.path", log):
        if file.kind not in ("text", "xlsx"):
            raise InputError(f"observations.path: {file.label} is not a table. Give a CSV or .xlsx file.")
        for table in long_tables(file, observations_score, log):
            try:
                parts.append(_rows(Columns(table, log), keys, wanted, log))
            except _NothingWantedError as error:
                lacking.append((table, error))
    if all(part.variable.isin(list(wanted.extras)).all() for part in parts):
        raise InputError(str(lacking[0][1])) if lacking else _nothing_wanted(Columns(table, log), keys, wanted, [])
    for table, _ in lacking:
        if not any(map(wanted.read_elsewhere, table.cells)):
            log.warn(f"{table.label} holds no observations, and is passed over.")
    return pd.concat(parts, ignore_index=True)


def _rows(columns: Columns, keys: ObservationKeys, wanted: Wanted, log: Log) -> pd.DataFrame:
    label = columns.table.label
    headings = columns.unused
    columns.drop_totals(place_headings(headings) + headed("category", headings) + time_headings(headings))
    is_series = not wanted.variables
    try:
        rows = read_periods(columns, keys.date_order, wanted.date_key, log, regular=is_series)
    except InputError:
        if not wanted.undated or has_time_column(list(columns.table.cells)):
            raise
        log.note(f"{label} has no dates, so each row is read as a usual year.")
        rows = pd.DataFrame(
            {"start": UNDATED, "period": "year", "end": np.nan, "days": np.nan}, range(len(columns.table.rows))
        )
    rows = rows.join(read_strata(columns, replicates=not is_series)).assign(file=label, row=columns.table.rows)
    for axis in ("lat", "lon"):
        rows[axis] = numbers.angles(columns.table, heading) if (heading := columns.take(axis)) else np.nan
    naming = columns.take("variable") or columns.take("data element")
    rows["heading"] = columns.texts(naming)
    rows["site"] = columns.texts(_site_column(columns, rows.drop(columns=["row", "lat", "lon"])))
    rows["unit"] = columns.texts(columns.take("unit"))
    uids = [each for each in columns.table.cells if _UID_HEADING.fullmatch(fold(each))]
    rows["uid"] = columns.texts(next(iter(uids), None))

    parts, passed = _stacked(columns, rows, naming, keys, wanted, log) if naming else ([], [])
    parts += _side_by_side(columns, rows, keys, wanted, {name for part in parts for name in part.variable}, log)
    if not parts:
        raise _nothing_wanted(columns, keys, wanted, passed)
    left = [each for each in columns.left_over() if not _DHIS2_LABELS.fullmatch(fold(each))]
    for kind, unused in (("columns", left), ("variables", passed)):
        warn_of_unused(label, kind, [each for each in unused if not wanted.read_elsewhere(each)], log)
    return pd.concat(parts)


def _site_column(columns: Columns, others: pd.DataFrame) -> str | None:
    """Of a province, a district and a code, the first that tells apart the rows which `others` do not."""
    table = columns.table
    groups = others.groupby(list(others), dropna=False).ngroup().to_numpy()

    def repeats(heading: str | None) -> float:
        sites = table.distinct(heading)[0] if heading else 0
        return float(pd.Series(sites * len(groups) + groups).duplicated().mean())

    def names_sites(heading: str) -> bool:
        """An `id` may number the rows instead."""
        texts = table.distinct(heading)[1]
        numbers_rows = fold(heading) in ("id", "code") and len(texts) == len(groups) > 2 and repeats(None) == 0
        return any(texts) and not numbers_rows

    found = list(filter(names_sites, place_headings(columns.unused)))
    if own := [each for each in found if fold(each) == "site"]:
        return own[0]
    if not found and repeats(None) > 0.4 and not headed("lat", list(table.cells)):  # words under some other heading
        found = [each for each in columns.unused if re.match(r"[^\W\d]{2}", table.cells[each][0] or "")]
        found = [each for each in found if repeats(each) < 0.1]
    return min(found, key=lambda heading: round(repeats(heading), 1), default=None)


def _stacked(
    columns: Columns, rows: pd.DataFrame, naming: str, keys: ObservationKeys, wanted: Wanted, log: Log
) -> tuple[list[pd.DataFrame], list[str]]:
    """The rows of a table that has a column of variables, and the variables that are not wanted."""
    value, count, size = (columns.take(kind) for kind in ("value", "count", "sample_size"))
    if not (value or count):
        if wanted.variables and headed("variable", [naming]):
            raise columns.lacks("value")
        columns.used -= {naming, size or naming}
        return [], []
    texts = list(rows.heading.unique())
    found = meanings_of(texts, wanted, keys.variable, columns.table.label, stacked=True)
    meanings = {text: (each.variable, each.unit) for text, each in found.items()}
    is_dhis2 = not headed("variable", [naming])
    if is_dhis2 and len(texts) == 1 and not (meanings or keys.variable or is_weather(texts[0])):
        log.warn(f"{columns.table.label}: its one data element, {texts[0]}, is read as the cases.")
        meanings = {texts[0]: ("cases", "")}
    passed = [text for text in texts if text not in meanings]
    for text in () if is_dhis2 or keys.variable else passed:
        # What is neither weather nor far from `cases` may be a slip of the pen.
        doubtful = (
            wanted.variables or not (text and meanings) or difflib.get_close_matches(fold(text), ["cases"], 1, 0.75)
        )
        if doubtful and not is_weather(text) and not wanted.read_elsewhere(text):
            unknown = unknown_name("variable", text, wanted.variables or ["cases", *wanted.extras])
            remedy = "If it is the cases, name it with observations.variable."
            raise columns.table.error(int(np.argmax(rows.heading == text)), f"{unknown} {remedy}")
    kept = rows.heading.isin(list(meanings)).to_numpy()
    if not kept.any():
        return [], passed
    own, rows = Columns(columns.table.only(kept), log), rows[kept]
    variables, units = np.array([meanings[text] for text in rows.heading], object).T
    units = np.where(rows.unit != "", rows.unit, np.where(units != "", units, name_and_unit(value or "")[1]))
    values = own.numbers(value, units, all(_is_count(text, *meanings[text], wanted) for text in meanings))
    numbered = {"value": values, "count": own.numbers(count, counts=True), "sample_size": own.numbers(size)}
    return [rows.assign(variable=variables, unit=units, **numbered)], passed


def _side_by_side(
    columns: Columns, rows: pd.DataFrame, keys: ObservationKeys, wanted: Wanted, stacked: set[str], log: Log
) -> list[pd.DataFrame]:
    """The rows for the variables that head columns of their own."""
    label = columns.table.label
    meanings = meanings_of(columns.unused, wanted, keys.variable, label, stacked=False)
    if stacked:  # beside a column of variables, only what describes the place and time
        meanings = {text: each for text, each in meanings.items() if each.variable in set(wanted.extras) - stacked}
    found = {heading: (each.variable, each.unit) for heading, each in meanings.items()}
    observed = [heading for heading, (variable, _) in found.items() if variable not in wanted.extras]
    count, size, value = (next(iter(headed(kind, columns.unused)), None) for kind in ("count", "sample_size", "value"))
    if not (observed or stacked or keys.variable or rows.heading.any()):
        is_pivot = len(set(columns.table.rows)) < len(rows)
        is_export = is_pivot or headed("unit of DHIS2", list(columns.table.cells))
        if count and size and "PR" in wanted.variables and re.search("pos", fold(count)):
            found[count] = ("PR", "")
        elif (count or value) and not wanted.variables:
            found[str(count or value)] = ("cases", "")
        elif value and is_export and not (Columns(columns.table, log).numbers(value) % 1 > 0).any():
            found[value] = ("cases", "")
            log.warn(f"{label} does not say what it counts, and is read as the cases.")
        observed = [heading for heading in (count, value) if heading in found]
    shared = {}
    of_cases = [found[heading][0] for heading in observed] == ["cases"]
    if of_cases and size and re.search("test|examin", fold(size)):  # those tested are not those at risk
        count, size = count if count in found else None, None
    if wanted.variables and observed and (count or size):
        if len(observed) > 1:
            raise columns.lacks("variable")
        columns.refuse_doubt("count")
        columns.refuse_doubt("sample_size")
        shared = {"count": columns.numbers(count), "sample_size": columns.numbers(size)}
    parts = []
    for heading, (variable, unit) in found.items():
        unit = unit or columns.table.units.get(heading, "")
        # A column of units is about what is observed, not about the weather beside it.
        units = np.where((rows.unit != "") & (heading in observed), rows.unit, unit)
        numbered = {"count": np.nan, "sample_size": np.nan} | (shared if heading in observed else {})
        counts = _is_count(heading, variable, unit, wanted)
        values = np.nan if shared and heading == count else columns.numbers(heading, units, counts)
        parts.append(rows.assign(variable=variable, heading=heading, unit=units, value=values, **numbered))
    return parts


def _is_count(text: str, variable: str, unit: str, wanted: Wanted) -> bool:
    """In a series of cases. Beside a model's outputs they may be rates, and the people a density."""
    is_plain = not (wanted.variables or unit or INCIDENCE.fullmatch(fold(text)))
    return is_plain and variable in ("cases", "population", "nets")


def _nothing_wanted(columns: Columns, keys: ObservationKeys, wanted: Wanted, variables: Sequence[str]) -> InputError:
    label, held = columns.table.label, variables or list(columns.table.cells)
    if keys.variable:
        unknown = unknown_name(f"variable in {label}", keys.variable, held, "Its heading")
        return _NothingWantedError(f"observations.variable: {unknown}")
    if wanted.variables and not variables:
        return _NothingWantedError(f"{columns.lacks('variable')} Or name the cases with observations.variable=NAME.")
    return _NothingWantedError(str(names.missing(CASES, {each: {} for each in held}, label)))
