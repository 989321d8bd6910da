"""The one reader of cases and other observations: any layout, as a row for each place, time and variable."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace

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
from vectri_jax.inputs.tables.columns import (
    Columns,
    called,
    headed,
    name_and_unit,
    place_headings,
    setting,
    warn_of_unused,
)
from vectri_jax.inputs.tables.meanings import CASES, Fit, Meaning, is_weather, meaning_of, meanings_of
from vectri_jax.inputs.tables.meanings import Wanted as Wanted
from vectri_jax.inputs.tables.periods import TIME_KINDS, UNDATED, is_time, read_periods, time_headings
from vectri_jax.inputs.tables.pivots import (
    NoYearError,
    period_headings,
    unpivoted,
    with_places_as_rows,
    with_sheets_as_places,
)
from vectri_jax.inputs.tables.places import distinct_names, place_levels, read_places, repeats
from vectri_jax.inputs.tables.rows import with_absent_zeros
from vectri_jax.inputs.tables.strata import category_headings, read_strata

_DHIS2_LABELS = re.compile(r"(period|organisationunit|orgunit|data)(id|name|code|description)")
_UID_HEADING = re.compile(r"(organi[sz]ationunit|orgunit|ou)u?id")
_FIRST_CELLS = 16  # of a row, which show whether it heads a column for each period


class _NothingWantedError(InputError):
    """No fault in one sheet or file of several."""


def observations_score(cells: Sequence[str]) -> int:
    """How much a row looks like the heading of a table of observations."""
    kinds = (*TIME_KINDS, "end", "variable", "data element", "value", "count", "sample_size", "lat", "lon", "site")
    worded = [cell for cell in cells if cell[:1].isalpha() or cell[1:2].isalpha()]
    named = sum(bool(headed(kind, worded)) for kind in (*kinds, "unit of DHIS2", "district"))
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
        if data and "dataname" not in others and time_headings(others):
            table = table.with_cells(
                {"dataname" if each == data[0] else each: own for each, own in table.cells.items()}
            )
        tables.append(table)
    return with_sheets_as_places(tables)


def read_rows(keys: ObservationKeys, wanted: Wanted, log: Log) -> pd.DataFrame:
    """Blank values are kept, as NaN.

    The columns are file, row; site, province, lat, lon, DHIS2's `uid`; those of `read_periods` and `read_strata`;
    variable, and the `heading` and `unit` that it has in the table; value, count and sample_size.
    """
    named = [*(keys.place or ()), *(keys.time or ()), *(keys.variable or ())]

    def score(cells: Sequence[str]) -> int:
        return observations_score(cells) + sum(bool(called(name, cells)) for name in named)

    parts, lacking = [], []
    for file in find_files(str(keys.path), "observations.path", log):
        if file.kind not in ("text", "xlsx"):
            raise InputError(f"observations.path: {file.label} is not a table. Give a CSV or .xlsx file.")
        for table in long_tables(file, score, log):
            try:
                parts.append(_rows(_with_places(table, keys, wanted), keys, wanted, log))
            except _NothingWantedError as error:
                lacking.append((table, error))
    if all(part.variable.isin(list(wanted.extras)).all() for part in parts):
        raise InputError(str(lacking[0][1])) if lacking else _nothing_wanted(Columns(table, log), keys, wanted, [])
    for table, _ in lacking:
        if not any(map(wanted.read_elsewhere, table.cells)):
            log.warn(f"{table.label} holds no observations, and is passed over.")
    rows = pd.concat(parts, ignore_index=True)
    return with_absent_zeros(rows.assign(site=distinct_names(rows, bool(keys.place))), keys.absent, log)


def _holds_numbers(table: Table, heading: str) -> bool:
    texts = [text for text in table.cells[heading][:200] if text and text.strip()]
    return sum(not re.search(r"\d", text) and len(text) > 4 for text in texts) <= len(texts) / 2


def _with_places(table: Table, keys: ObservationKeys, wanted: Wanted) -> Table:
    """A table of nothing but times and columns of numbers under unknown names has a column for each place."""
    times = [
        *time_headings(list(table.cells)),
        *(each for name in keys.time or () for each in called(name, table.cells)),
    ]
    known = [*times, *filter(is_weather, table.cells), *headed("end", list(table.cells))]
    others = [each for each in table.cells if each not in known and not _DHIS2_LABELS.fullmatch(fold(each))]
    others = [each for each in others if not re.fullmatch(r"column \d+|Unnamed: 0|index", each)]
    others = others[not times and is_time(next(iter(table.cells.values()))[0]) :]
    if keys.place or observations_score(others) or any(called(name, others) for name in keys.variable or ()):
        return table
    own = [each for name in keys.variable or () for each in others if fold(name) in fold(each)] or others
    is_known = any(meaning and meaning.fit < Fit.MENTION for meaning in (meaning_of(each, wanted) for each in own))
    are_places = len(own) > 1 and not is_known and all(_holds_numbers(table, each) for each in own)
    return with_places_as_rows(table, own) if are_places else table


def _as_named(table: Table, keys: ObservationKeys) -> tuple[Table, ObservationKeys]:
    """A name in `observations.variable` that is a label, such as a species, chooses rows. The others stay in the key."""
    given, labels = list(keys.variable or ()), {}
    naming = headed("variable", list(table.cells)) + headed("data element", list(table.cells))
    variables = [*table.cells, *(text for each in naming for text in table.distinct(each)[1])] if given else []
    given = [",".join(given)] if called(",".join(given), variables) else given  # one name with a comma
    given = [name for name in given if name]
    for heading in table.cells if any(not called(name, variables) for name in given) else ():
        codes, texts = table.distinct(heading)
        if own := {name: called(name, texts) for name in given if called(name, texts) and not called(name, variables)}:
            labels[heading], given = own, [name for name in given if name not in own]
            table = table.only(np.isin(texts, [text for each in own.values() for text in each])[codes])
    kept = [*place_headings(list(labels)), *headed("age", list(labels))]
    cells = {
        f"species ({each})" if each in labels and each not in kept else each: own for each, own in table.cells.items()
    }
    return table.with_cells(cells), replace(keys, variable=tuple(given))


def _rows(table: Table, keys: ObservationKeys, wanted: Wanted, log: Log) -> pd.DataFrame:
    is_chosen, (table, keys) = len(keys.variable or ()) > 1, _as_named(table, keys)
    columns, label, headings = Columns(table, log), table.label, list(table.cells)
    columns.drop_totals(place_headings(headings) + category_headings(columns) + time_headings(headings))
    try:
        rows = read_periods(columns, keys.date_order, wanted.date_key, log, keys)
    except InputError:
        if not wanted.undated or keys.time or time_headings(list(columns.table.cells)):
            raise
        log.note(f"{label} has no dates, so each row is read as a usual year.")
        usual = {"start": UNDATED, "period": "year", "end": np.nan, "days": np.nan, "is_pagume": False}
        rows = pd.DataFrame(usual, range(len(columns.table.rows)))
    rows = rows.join(read_strata(columns, replicates=bool(wanted.variables)))
    naming = columns.take("variable") or columns.take("data element")
    rows["heading"] = columns.texts(naming)
    groups = rows.groupby(list(rows), dropna=False).ngroup().to_numpy()
    levels = place_levels(columns, groups, keys.place)
    rows = rows.assign(file=label, row=columns.table.rows, **read_places(columns, levels))
    for axis in ("lat", "lon"):
        rows[axis] = numbers.angles(columns.table, heading) if (heading := columns.take(axis)) else np.nan
    rows["unit"] = columns.texts(columns.take("unit"))
    rows["uid"] = columns.texts(next((each for each in headings if _UID_HEADING.fullmatch(fold(each))), None))

    parts, passed = _stacked(columns, rows, naming, keys, wanted, log) if naming else ([], [])
    parts += _side_by_side(columns, rows, keys, wanted, {name for part in parts for name in part.variable}, log)
    if not parts:
        raise _nothing_wanted(columns, keys, wanted, passed)
    rows, left = pd.concat(parts, ignore_index=True), columns.left_over()
    if (is_case := rows.variable == "cases").any():
        _refuse_unknown_parts(columns.table, groups, levels, left, keys)
    left = [each for each in left if not _DHIS2_LABELS.fullmatch(fold(each))]
    for kind, unused in (("columns", left), ("variables", passed)):
        warn_of_unused(label, kind, [each for each in unused if not wanted.read_elsewhere(each)], log)
    if rows.method[is_case].nunique() > 1:
        rows = rows.assign(category=rows.category + " " + rows.method, method=rows.method.mask(is_case, ""))
    if len(added := rows.category[is_case].str.strip().unique()) > 1:
        say = log.note if is_chosen else log.warn
        say(f"{label}: the cases of its {len(added)} categories are added up: {'; '.join(added[:8])}.")
    rows["category"] = rows.category.mask(rows.is_pagume, rows.category + " Pagume")
    return rows[is_case | ~rows.pop("is_pagume")]


def _refuse_unknown_parts(
    table: Table, groups: np.ndarray, levels: list[str], left: list[str], keys: ObservationKeys
) -> None:
    """Rows of one place and time that differ in a column of labels may be parts of the cases, or places."""
    labelled = [
        each for each in left if not _holds_numbers(table, each) and len(set(table.cells[each])) < len(groups) / 2
    ]
    for heading in labelled if labelled and repeats(table, groups, *levels) else ():
        if not repeats(table, groups, *levels, heading):
            labels = [*(keys.variable or ()), *filter(None, table.distinct(heading)[1][:12])]
            raise InputError(
                f"{table.label}: rows of one place and time differ only in {heading}. Choose the cases, as in "
                f"{setting('variable', labels[: len(keys.variable or ()) + 1])}, or add them up with "
                f"{setting('variable', labels)}. If it names places, set {setting('place', [heading, *levels[-1:]])}."
            )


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
    meanings = meanings_of(texts, wanted, keys.variable or (), columns.table.label, stacked=True)
    is_dhis2 = not headed("variable", [naming])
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
    found = pd.DataFrame(meanings.values(), list(meanings)).loc[rows.heading].set_axis(rows.index)
    units = np.where(rows.unit != "", rows.unit, found.unit.replace("", name_and_unit(value or "")[1]))
    values = own.numbers(value, units, all(_is_count(each, wanted) for each in meanings.values()))
    numbered = {"value": values, "count": own.numbers(count, counts=True), "sample_size": own.numbers(size)}
    category = rows.category.mask(found.is_part, rows.category + " " + rows.heading)
    return [rows.assign(variable=found.variable, unit=units, category=category, **numbered)], passed


def _side_by_side(
    columns: Columns, rows: pd.DataFrame, keys: ObservationKeys, wanted: Wanted, stacked: set[str], log: Log
) -> list[pd.DataFrame]:
    """The rows for the variables that head columns of their own."""
    label = columns.table.label
    count, size, value = (next(iter(headed(kind, columns.unused)), None) for kind in ("count", "sample_size", "value"))
    # A heading that only speaks of cases yields to one that holds counts, and must have numbers below it.
    loose = [each for each in columns.unused if (own := meaning_of(each, wanted)) and own.fit >= Fit.MENTION]
    loose = [
        each
        for each in loose
        if not keys.variable and (stacked or count or value or not _holds_numbers(columns.table, each))
    ]
    found = meanings_of(
        [each for each in columns.unused if each not in loose], wanted, keys.variable or (), label, False
    )
    if stacked:  # beside a column of variables, only what describes the place and time
        found = {text: each for text, each in found.items() if each.variable in set(wanted.extras) - stacked}
    observed = [heading for heading, each in found.items() if each.variable not in wanted.extras]
    if not (observed or stacked or keys.variable or rows.heading.any()):
        is_export = len(set(columns.table.rows)) < len(rows) or headed("unit of DHIS2", list(columns.table.cells))
        if count and size and "PR" in wanted.variables and re.search("pos", fold(count)):
            found[count] = Meaning(Fit.USUAL_NAME, "PR")
        elif (count or value) and not wanted.variables:
            found[str(count or value)] = Meaning(Fit.USUAL_NAME, "cases")
        elif value and is_export and not (Columns(columns.table, log).numbers(value) % 1 > 0).any():
            found[value] = Meaning(Fit.USUAL_NAME, "cases")
            log.warn(f"{label} does not say what it counts, and is read as the cases.")
        observed = [heading for heading in (count, value) if heading in found]
    shared, variables = {}, {found[heading].variable for heading in observed}
    if variables == {"cases"} and size and re.search("test|examin", fold(size)):  # those tested are not those at risk
        count, size = count if count in found else None, None
    if wanted.variables and observed and (count or size):
        if len(variables) > 1:
            raise columns.lacks("variable")
        columns.refuse_doubt("count")
        columns.refuse_doubt("sample_size")
        shared = {"count": columns.numbers(count), "sample_size": columns.numbers(size)}
    parts = []
    for heading, meaning in found.items():
        meaning = meaning._replace(unit=meaning.unit or columns.table.units.get(heading, ""))
        # A column of units is about what is observed, not about the weather beside it.
        units = np.where((rows.unit != "") & (heading in observed), rows.unit, meaning.unit)
        own = {"count": np.nan, "sample_size": np.nan} | (shared if heading in observed else {})
        own |= {"category": rows.category + " " + heading} if meaning.is_part else {}
        values = np.nan if shared and heading == count else columns.numbers(heading, units, _is_count(meaning, wanted))
        parts.append(rows.assign(variable=meaning.variable, heading=heading, unit=units, value=values, **own))
    return parts


def _is_count(meaning: Meaning, wanted: Wanted) -> bool:
    """In a series of cases. Beside a model's outputs they may be rates, and the people a density."""
    is_plain = not (wanted.variables or meaning.unit or meaning.fit is Fit.INCIDENCE)
    return is_plain and meaning.variable in ("cases", "population", "nets")


def _nothing_wanted(columns: Columns, keys: ObservationKeys, wanted: Wanted, variables: Sequence[str]) -> InputError:
    table = columns.table
    for name in (name for name in keys.variable or () if not called(name, variables or table.cells)):
        labels = [text for each in category_headings(Columns(table, Log())) for text in table.distinct(each)[1]]
        unknown = unknown_name(
            f"variable in {table.label}", name, [*(variables or table.cells), *labels], "Its heading"
        )
        return _NothingWantedError(f"observations.variable: {unknown}")
    held = variables or [each for each in columns.unused if _holds_numbers(table, each)]
    lacks = "no column variable, and " * bool(wanted.variables and not variables)
    return _NothingWantedError(
        f"{table.label} has {lacks}nothing that is known as cases of malaria; it holds "
        f"{', '.join(variables or table.cells)}. Name it with "
        f"{setting('variable', held) if len(held) == 1 else 'observations.variable=NAME'}, if it is the cases."
    )
