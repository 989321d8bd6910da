"""Tables of weather whose rows may be weeks or months, wide or tidy, on top of the readers of daily tables."""

import dataclasses
import functools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from vectri_jax.config.observations import ObservationKeys
from vectri_jax.inputs.calendars import DAY
from vectri_jax.inputs.files import names
from vectri_jax.inputs.files.opening import File
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import fold
from vectri_jax.inputs.tables.cells import Table
from vectri_jax.inputs.tables.columns import Columns, distinct_names, headed, place_headings, place_levels, read_places
from vectri_jax.inputs.tables.dates import read_times
from vectri_jax.inputs.tables.headers import split_unit, weather_score
from vectri_jax.inputs.tables.meanings import PER_PERIOD, is_weather
from vectri_jax.inputs.tables.numbers import large_values
from vectri_jax.inputs.tables.periods import period_of, read_periods, time_headings
from vectri_jax.inputs.tables.pivots import long_tables
from vectri_jax.inputs.tables.stations import Stations
from vectri_jax.inputs.tables.tidy import observations_score

_CHAP_UNITS = {"rainfall": "mm", "mean_temperature": "degC"}  # which its layout fixes
_GROUPED = re.compile(r"[1-9][,'\s]\d{3}(\.\d+)?|[1-9]\.\d{3},\d+")


def period_named(unit: str) -> str | None:
    """Week or month, if the unit is an amount for one."""
    return ("week" if per["period"][0] in "wW" else "month") if (per := PER_PERIOD.search(unit)) else None


class DatedTable(Stations):
    """Each row has a site and a time."""

    def __init__(self, table: Table, seconds: np.ndarray, log: Log) -> None:
        super().__init__(table, True, "auto", log)
        self.table = table
        self.period = period_of(seconds // DAY)
        months = seconds.astype("datetime64[s]").astype("datetime64[M]")
        self._seconds = months.astype("datetime64[s]").astype(np.int64) if self.period == "month" else seconds
        for heading, attrs in self.variables.items():
            name, unit = split_unit(PER_PERIOD.sub("", heading))
            if unit and (per := period_named(heading)):
                attrs.update(column=name, units=f"{unit}/{per}")
            elif heading in _CHAP_UNITS and "time_period" in table.cells:
                attrs["units"] = attrs["units"] or _CHAP_UNITS[heading]
            if names.has_name_of(names.MINIMUM, attrs["column"]):  # which a unit in the heading would hide
                attrs["cell_methods"] = "time: minimum"

    @functools.cached_property
    def _dated(self) -> tuple[Table, np.ndarray]:
        return self.table, self._seconds

    def series(self, heading: str, is_rain: bool) -> xr.Dataset:
        if self.period != "day" and is_rain and any(map(_GROUPED.fullmatch, self.table.distinct(heading)[1])):
            # A month's rain, unlike a day's, may reach a thousand.
            self.table.cells[heading] = np.char.mod("%.6f", large_values(self.table, heading)).astype(object)
        dataset = super().series(heading, is_rain)
        if period_named(unit := self.variables[heading]["units"]) or not dataset[heading].attrs["units"]:
            dataset[heading].attrs["units"] = unit
        return dataset


def _score(cells: Sequence[str]) -> int:
    """The weather may be in the table of the cases."""
    return weather_score(cells) + observations_score(cells)


def _split_by_variable(table: Table, seconds: np.ndarray, log: Log) -> list[DatedTable]:
    """A tidy table as one table for each variable, with its counts, or else its values, under that heading."""
    headings = list(table.cells)
    holders = headed("count", headings)[:1] + headed("value", headings)[:1]
    naming = next(iter(headed("variable", headings) + headed("data element", headings)), None)
    if not naming or not holders:
        return [DatedTable(table, seconds, log)]
    codes, texts = table.distinct(naming)
    spelling = {fold(text): text for text in reversed(texts)}
    variables = np.array([spelling[fold(text)] for text in texts])[codes]
    parts = []
    for variable in map(str, pd.unique(variables)):
        rows = variables == variable
        if not variable:
            raise table.error(int(rows.argmax()), "its variable is empty. Write cases, or the weather's name.")
        cells = {heading: column[rows] for heading, column in table.cells.items() if heading != naming}
        given = [cells.pop(heading) for heading in holders]
        cells[variable] = next((each for each in given if re.search(r"\d", "".join(filter(None, each)))), given[-1])
        stated = [text for heading in headed("unit", headings) for text in dict.fromkeys(cells[heading]) if text]
        if len(stated) > 1 and is_weather(variable):
            raise table.error(int(rows.argmax()), f"{variable} is in {' and '.join(stated)}. Give it one unit.")
        units = table.units | {variable: next(iter(stated), split_unit(variable)[1])}
        part = dataclasses.replace(table, cells=cells, units=units, rows=table.rows[rows])
        parts.append(DatedTable(part, seconds[rows], log))
    return parts


def read_dated_tables(file: File, date_order: str, log: Log, keys: ObservationKeys | None = None) -> list[DatedTable]:
    """The `keys` are those of the cases, if the weather is in their table."""
    parts, named = [], keys.place if keys else None
    for table in long_tables(file, _score, log):
        columns = Columns(table, log)
        columns.drop_totals(place_headings(columns.unused) + time_headings(columns.unused))
        seconds = read_periods(columns, date_order, "forcing.date_order", log, keys).start.to_numpy() * DAY
        if period_of(seconds // DAY) == "day":
            seconds = read_times(columns.table, date_order, log)[1]  # with any hours
        table, levels = columns.table, place_levels(columns, pd.factorize(seconds)[0], named)
        if levels:  # named as the places of the cases are
            sites = distinct_names(pd.DataFrame(read_places(columns, levels)).assign(start=seconds), bool(named))
            table = table.with_cells(table.cells | {"site": sites})
        parts += _split_by_variable(table, seconds, log)
    return parts
