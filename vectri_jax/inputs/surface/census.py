"""A population that changes by year: a file for each year, a map with an axis of years, or a table with a column."""

import dataclasses
import glob
import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import is_time
from vectri_jax.inputs.files import names
from vectri_jax.inputs.files.axes import pieces_of
from vectri_jax.inputs.files.mosaic import Mosaic
from vectri_jax.inputs.files.opening import find_files
from vectri_jax.inputs.files.sources import Arrays, Source
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.surface.maps import file_and_variable, open_map
from vectri_jax.inputs.tables.cells import Table, read_tables
from vectri_jax.inputs.tables.headers import columns_of, sites_score
from vectri_jax.inputs.tables.stations import Stations

KEY, YEAR, ANY_YEAR = "surface.population", "{year}", 0


def population_maps(given: Any, open_one: Callable[[], Mosaic], west: float, log: Log) -> dict[int, Mosaic]:
    """The maps that `given` holds, by year. A single map, which `open_one` opens, is under the year `ANY_YEAR`."""
    if isinstance(given, str) and YEAR in given:
        return _maps_by_year(given, west, log)
    try:
        return {ANY_YEAR: open_one()}
    except InputError:
        if len(yearly := _maps_by_year(given, west, log)) < 2:
            raise
    return yearly


def _maps_by_year(given: Any, west: float, log: Log) -> dict[int, Mosaic]:
    """Empty if what is given has no years."""
    if isinstance(given, xr.DataArray):
        return _from_array(given, "the array", west)
    if not isinstance(given, str):
        return {}
    if YEAR in given:
        return {year: open_map(path, KEY, names.POPULATION, west, log) for year, path in _files(given).items()}
    path, named = file_and_variable(given)
    files = find_files(path, KEY, log)
    if len(files) > 1:
        return {}
    if files[0].kind in ("text", "xlsx"):
        return _from_table(read_tables(files[0], sites_score, log)[0], named, west, log)
    source = Source(path, KEY, False, log)
    only = next(iter(source.variables)) if len(source.variables) == 1 else None
    for part, name in source.holders(names.POPULATION, named or only):
        assert isinstance(part, Arrays)
        return _from_array(part.datasets[name][name], part.label, west)
    return {}


def _files(template: str) -> dict[int, str]:
    before, *rest = os.path.expanduser(template).split(YEAR)
    candidates = glob.glob("[0-9][0-9][0-9][0-9]".join(map(glob.escape, (before, *rest))))
    years = sorted({int(path[len(before) : len(before) + 4]) for path in candidates})
    if not years:
        raise InputError(f"{KEY}: no file matches {template}, with four digits for {YEAR}. Check the path.")
    return {year: template.replace(YEAR, f"{year:04}") for year in years}


def _from_array(array: xr.DataArray, label: str, west: float) -> dict[int, Mosaic]:
    for dim in (dim for dim in array.dims if dim in array.coords and array.sizes[dim] > 1):
        if is_time(array[dim].values):
            years = array[dim].dt.year.values
        elif str(dim).lower() in ("year", "years", "time") and all(_is_year(str(each)) for each in array[dim].values):
            years = array[dim].values.astype(float).astype(int)
        else:
            continue
        name = str(array.name or "population")
        steps = {int(year): array.isel({dim: int(np.argmax(years == year))}, drop=True) for year in np.unique(years)}
        return {
            year: Mosaic.of(list(pieces_of(step.to_dataset(name=name), name, f"{label} for {year}", False)), west)
            for year, step in steps.items()
        }
    return {}


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"[12]\d{3}([.,]0*)?", text))


def _from_table(table: Table, named: str | None, west: float, log: Log) -> dict[int, Mosaic]:
    headings = columns_of("year", list(table.cells))
    if not headings:
        return {}
    codes, texts = table.distinct(headings[0])
    for code, text in enumerate(texts):
        if not _is_year(text):
            raise table.error(int(np.argmax(codes == code)), f"{headings[0]} is {text!r}. Give a year, such as 2020.")
    years, found = np.array([int(text[:4]) for text in texts])[codes], {}
    for year in np.unique(years):
        cells = {heading: column[years == year] for heading, column in table.cells.items()}
        stations = Stations(dataclasses.replace(table, cells=cells, rows=table.rows[years == year]), False, "auto", log)
        if (name := names.choose(names.POPULATION, stations.variables, table.label, named)) is None:
            return {}
        pieces = pieces_of(stations.constant(name), name, f"{table.label} for {year}", False)
        found[int(year)] = Mosaic.of(list(pieces), west)
    return found
