"""What a weather table says of itself outside its columns: units and coordinates above it, or a known layout."""

import dataclasses
import re
from collections import Counter

import numpy as np

from vectri_jax.inputs.files import names
from vectri_jax.inputs.files.units import rain_unit, temperature_unit
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import fold
from vectri_jax.inputs.tables.cells import Table
from vectri_jax.inputs.tables.headers import columns_of, split_unit

_GHCN_UNITS = {"PRCP": "0.1 mm", "TMAX": "0.1 degC", "TMIN": "0.1 degC", "TAVG": "0.1 degC"}
_GHCN_STATION = re.compile(r"[A-Z]{2}[0-9A-Z]{8}\d")
_HOTTEST_DEGF = 135
_PLACE_KINDS = ("lat", "lon", "utc offset")
_ANGLE = r"[-+\u2212]?\d+(?:[.,]\d+)?(?: ?[°º](?: ?[\d.]+ ?['\u2032](?: ?[\d.]+ ?[\"\u2033])?)?)?"
_NAMES = {"lat": "lat|latitude", "lon": "lon|long|longitude"}
_HEMISPHERES = {"north": "N", "south": "S", "east": "E", "west": "W"}


def with_header_block(table: Table, log: Log) -> Table:
    """The table as if its columns said all that. What they do say wins."""
    lines = [" ".join(" ".join(cells).split()).lstrip("# ") for cells in table.above]
    phrases = [*lines, *(cell.strip("# ") for cells in table.above for cell in cells)]
    units = {heading: unit or _stated_unit(heading, phrases) for heading, unit in table.units.items()}
    units |= {heading: unit for heading, unit in _ghcn_units(table, log).items() if not units[heading]}
    place = _listed_places(table) or (_stated_place(lines, len(table.rows)) if _is_one_site(table) else {})
    kinds = (*_PLACE_KINDS, "lat degrees", "lon degrees")
    own = {kind.partition(" d")[0] for kind in kinds if columns_of(kind, list(table.cells))}
    added = {heading: column for kind, (heading, column) in place.items() if kind not in own}
    if {"lat", "lon"} <= place.keys() - own:
        log.note(f"{table.label}: the coordinates are taken from the rows above the table.")
    return dataclasses.replace(table, cells=table.cells | added, units=units | dict.fromkeys(added, ""))


def _is_one_site(table: Table) -> bool:
    """A name that stands only once may be a footer's, or number the rows."""
    columns = (table.cells[heading] for heading in columns_of("site", list(table.cells)))
    return not any(sum(count > 1 for count in Counter(column).values()) > 1 for column in columns)


def _stated_unit(heading: str, phrases: list[str]) -> str:
    """From `T2M  Temperature at 2 metres (C)`, `Rain: mm` or `Daily rainfall in inches`."""
    role = next((role for role in names.WEATHER if names.has_name_of(role, heading)), None)
    parsers = (rain_unit,) if role is names.RAIN else (temperature_unit,) if role else (rain_unit, temperature_unit)
    roles = (role,) if role is names.RAIN else (role, names.TEMPERATURE) if role else ()
    for phrase in phrases:
        # A gauge's height is in metres too, so a line that only begins with the heading never gives that unit.
        closing = re.fullmatch(rf"{re.escape(heading)}[\s:=].*[(\[]([^()\[\]]+)[)\]]", phrase, re.IGNORECASE)
        found = [closing[1]] if closing and closing[1] != "m" else []
        for part in re.split(r"[;,]| and ", re.sub(r"(?i)^units?\b\W*", "", phrase)):
            name, unit = split_unit(" ".join(re.sub(r"[:=]|\bunits?\b", " ", part).split()).rstrip("."))
            if fold(name) == fold(heading) or any(names.has_name_of(each, name) for each in roles):
                found.append(unit)
        for unit in found:
            if any(parse(unit) for parse in parsers):
                return unit
    return ""


def _ghcn_units(table: Table, log: Log) -> dict[str, str]:
    """GHCN-Daily's own files hold whole tenths. Climate Data Online has the same columns with decimals, or degF."""
    columns = {heading.upper(): column for heading, column in table.cells.items()}
    stations = columns.get("STATION")
    if stations is None or not _GHCN_STATION.fullmatch((stations[0] or "").strip()):
        return {}
    highest = {}
    for heading in _GHCN_UNITS.keys() & columns.keys():
        texts = {text.strip() for text in set(columns[heading]) if re.search(r"\d", text or "")}
        if not all(re.fullmatch(r"-?\d+", text) for text in texts):
            return {}
        highest[heading] = max(map(int, texts), default=0)
    warmest = max((value for heading, value in highest.items() if heading != "PRCP"), default=0)
    if not any(highest.values()) or 0 < warmest <= _HOTTEST_DEGF:
        return {}
    say = log.note if warmest else log.warn  # rain alone may be whole millimetres
    say(f"{table.label} has the layout of GHCN-Daily and only whole numbers, so they are read as tenths.")
    return {heading: _GHCN_UNITS[heading.upper()] for heading in table.cells if heading.upper() in highest}


def _listed_places(table: Table) -> dict[str, tuple[str, np.ndarray]]:
    """From a small table above, with one row or with one for each site, as Open-Meteo writes it."""
    rows = [[cell.strip() for cell in cells] for cells in table.above]
    for index, headings in enumerate(rows):
        found = {kind: columns[0] for kind in _PLACE_KINDS if (columns := columns_of(kind, headings))}
        if not {"lat", "lon"} <= found.keys() or any(re.search(r"^\W*\d", cell) for cell in headings):
            continue
        places = [dict(zip(headings, row, strict=False)) for row in rows[index + 1 :]]
        places = [place for place in places if re.search(r"\d", place.get(found["lon"], ""))]
        site = next((heading for heading in columns_of("site", headings) if heading in table.cells), None)
        if site or (len(places) == 1 and _is_one_site(table)):
            by_site = {place.get(site, "") if site else "": place for place in places}
            codes, sites = table.distinct(site) if site else (np.zeros(len(table.rows), int), [""])
            return {
                kind: (heading, np.array([by_site.get(each, {}).get(heading, "") for each in sites], object)[codes])
                for kind, heading in found.items()
            }
    return {}


def _stated_place(lines: list[str], length: int) -> dict[str, tuple[str, np.ndarray]]:
    """From `Latitude 1.25  Longitude 34`, if each is given once. A range of them is no place."""
    place = {}
    for kind, name in _NAMES.items():
        side = "north|south|[ns]" if kind == "lat" else "east|west|[eow]"
        pattern = rf"\b(?:{name})\b\.? ?(?:\([^)sw]*\))?[ :=,;]*({_ANGLE}) ?(?:deg\w* ?)?({side})?\b(?![.,]\d)"
        found = [match for line in lines for match in re.finditer(pattern, line + " x", re.IGNORECASE)]
        if len(found) != 1 or re.match(r"[ \d.]*?(?:to|and|-|/|min) ?-?\d|[ :]*\d", found[0].string[found[0].end() :]):
            return {}
        side = (found[0][2] or "").lower()
        place[kind] = kind, np.full(length, found[0][1] + _HEMISPHERES.get(side, side), object)
    return place
