"""A table of weather by site and time, or of the sites themselves, as arrays."""

import functools
import re

import numpy as np
import pandas as pd
import xarray as xr

from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import STANDARD, format_time
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import Sites, one_spelling
from vectri_jax.inputs.tables import numbers
from vectri_jax.inputs.tables.cells import Table
from vectri_jax.inputs.tables.columns import percentages_as_shares
from vectri_jax.inputs.tables.dates import read_times
from vectri_jax.inputs.tables.header_block import with_header_block
from vectri_jax.inputs.tables.headers import columns_of, split_unit
from vectri_jax.inputs.tables.places import site_heading

MAX_VALUES = 200_000_000  # sites times time steps, in one table
LONE_SITE = "site"
REORDERED = "sites_reordered"  # an attribute: whether sorting the names changed the table's order
SAME_SITE = 0.1  # degrees; stations are moved a little over the years


def place_name(lat: float, lon: float) -> str:
    return f"lat {lat:.7g} lon {lon:.7g}"


class Stations:
    """`timed` tables have a row for each site and time, the others one for each site."""

    def __init__(self, table: Table, timed: bool, date_order: str, log: Log) -> None:
        table = with_header_block(table, log) if timed else table
        self._log, self._timed, self._date_order, self._given = log, timed, date_order, table
        self.label = table.label
        self.variables = {
            heading: {"column": split_unit(re.sub(r" \[\d+]$", "", heading))[0], "units": table.units[heading]}
            for heading in table.cells
        }

    @functools.cached_property
    def _dated(self) -> tuple[Table, np.ndarray]:
        if self._timed:
            return read_times(self._given, self._date_order, self._log)
        return self._given, np.zeros(len(self._given.rows), np.int64)

    @property
    def _table(self) -> Table:
        return self._dated[0]

    def _coordinate(self, axis: str) -> np.ndarray:
        table, headings = self._table, list(self._table.cells)
        parts = [columns_of(axis + part, headings)[:1] for part in ("", " degrees", " minutes", " seconds")]
        whole = parts[1] if parts[2] and parts[1] else parts[0] or parts[1]
        if not whole:
            return np.full(len(table.rows), np.nan)
        degrees = numbers.angles(table, whole[0])
        for part, per_degree in ((parts[2], 60), (parts[3], 3600)):
            if part and whole is parts[1]:
                fraction = np.nan_to_num(numbers.angles(table, part[0])) / per_degree
                degrees = np.where(np.signbit(degrees) | (fraction < 0), -1, 1) * (np.abs(degrees) + np.abs(fraction))
        if (wrong := np.abs(degrees) > (90 if axis == "lat" else 360)).any():
            raise table.error(wrong, f"{whole[0]} is {degrees[wrong][0]:g}, which is not on Earth. Give degrees.")
        return degrees

    def _names_in(self, heading: str) -> tuple[np.ndarray, np.ndarray]:
        """Each row's site as an index into the sorted names. Slips of case, accents or spacing make no new site."""
        codes, texts = self._table.distinct(heading)
        texts = [" ".join(text.split()) for text in texts]
        names, positions = np.unique(one_spelling(texts, codes, self._dated[1]), return_inverse=True)
        return positions[codes], names

    def _site_of_rows(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table, times = self._table, pd.factorize(self._dated[1])[0]
        headings = list(table.cells)
        if (heading := site_heading(table, columns_of("site", headings), headings, times)) is None:
            if np.isnan(lat + lon).any() or max(np.ptp(lat), np.ptp(lon)) == 0:
                return np.zeros_like(times), np.array([LONE_SITE])
            places, sites = np.unique(np.c_[lat, lon], axis=0, return_inverse=True)
            return sites, np.array([place_name(y, x) for y, x in places])
        sites, names = self._names_in(heading)
        if names[0] == "":
            raise table.error(int(sites.argmin()), f"{heading} is empty. Give every row its site's name.")
        if table.guessed_encoding and (odd := [name for name in names if not name.isascii()]):
            remedy = f"If {odd[0]} is misspelt, save it as UTF-8."
            self._log.warn(f"{table.label} is not UTF-8, and is read as Windows-1252. {remedy}")
        return sites, names

    @functools.cached_property
    def _sites(self) -> tuple[np.ndarray, Sites]:
        lat, lon = self._coordinate("lat"), self._coordinate("lon")
        rows, names = self._site_of_rows(lat, lon)
        return rows, Sites(names, *(self._per_site(values, rows, names, "place", SAME_SITE) for values in (lat, lon)))

    @property
    def sites(self) -> Sites:
        return self._sites[1]

    def name_like(self, others: Sites) -> None:
        """Of the columns that name the sites, such as a name and a number, use the one that `others` go by."""
        rows, sites = self._sites
        first_rows = np.unique(rows, return_index=True)[1]
        aliases = [sites]
        for codes, names in map(self._names_in, columns_of("site", list(self._table.cells))):
            if len(names) == len(first_rows):
                aliases.append(Sites(names[codes[first_rows]], sites.lat, sites.lon))
        self._sites = rows, max(aliases, key=lambda alias: int((alias.find(others.names) >= 0).sum()))

    def _per_site(
        self, values: np.ndarray, rows: np.ndarray, names: np.ndarray, what: str, tolerance: float
    ) -> np.ndarray:
        typical = pd.Series(values).groupby(rows).median().to_numpy()
        if (astray := np.abs(values - typical[rows]) > tolerance).any():
            cause = f"the {what} of {names[rows[astray][0]]} is {values[astray][0]:g} here and differs in other rows."
            raise self._table.error(astray, f"{cause} Give each site one, and different sites different names.")
        return typical

    def constant(self, heading: str) -> xr.Dataset:
        """A column with one value for each site."""
        rows, sites = self._sites
        values = percentages_as_shares(self._table, heading, numbers.large_values)
        values = self._per_site(values, rows, sites.names, heading, 0)
        return xr.Dataset({heading: ("site", values, self.variables[heading])}, sites.coords())

    def series(self, heading: str, is_rain: bool) -> xr.Dataset:
        table, seconds = self._dated
        site_of_row, sites = self._sites
        values, unit = numbers.weather_values(table, heading, is_rain, self._log)
        if is_rain and (wrong := values < -0.01).any():
            raise table.error(wrong, f"{heading} is negative ({values[wrong][0]:g}). {numbers.IF_UNKNOWN}")
        times, time_of_row = np.unique(seconds, return_inverse=True)
        if len(times) * len(sites.names) > MAX_VALUES:
            size = f"{len(sites.names):,} sites and {len(times):,} times, over the limit of {MAX_VALUES:,} values"
            raise InputError(f"{table.label} has {size} for one table. Check its site and date columns, or split it.")
        series, known = np.full((len(times), len(sites.names)), np.nan), np.flatnonzero(~np.isnan(values))
        series[time_of_row[known], site_of_row[known]] = values[known]
        clashing = known[series[time_of_row[known], site_of_row[known]] != values[known]]
        if clashing.size:
            one = clashing[0]
            other = known[(time_of_row[known] == time_of_row[one]) & (site_of_row[known] == site_of_row[one])][-1]
            both = f"{values[one]:g} here, {values[other]:g} in row {table.rows[other]}"
            cause = f"{format_time(seconds[one], STANDARD)} is given twice with different values of {heading} ({both})."
            raise table.error(one, f"{cause} Remove one row or, if they are two places, name them in a column site.")
        coords = sites.coords() | {"time": xr.Variable("time", times.astype("datetime64[s]"))}
        attrs = {"units": unit, REORDERED: bool((np.diff(pd.unique(site_of_row)) < 0).any())}
        return xr.Dataset({heading: (("time", "site"), series, attrs)}, coords)
