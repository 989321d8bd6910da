"""What a table's column headings say."""

import functools
import re
from collections.abc import Sequence

from vectri_jax.inputs.files import names
from vectri_jax.inputs.files.units import population_unit, rain_unit, temperature_unit
from vectri_jax.inputs.places.domain import fold

# Each kind's usual headings, the most telling first.
_HEADINGS = {
    "date": "date datetime timestamp validtime obsdate dateobs observationdate yyyymmdd datum fecha data dates tarehe",
    "time": "time hour hr hh heure hora",
    "utc offset": "utcoffsetseconds",
    "year": "year yyyy yr yy annee an ano anio jahr epiyear isoyear yearec ecyear ethiopianyear",
    "month": "month mm mo mon mth monthabbr monthname mois mes monat",
    "day": "day dd dy da dayinmonth dayofmonth dom jour dia tag",
    "day of year": "doy dayofyear yday julianday jday",
    "site": "site sitename stationname name station nom location place village town city facility ward district county "
    "province region poste estacao estacion siteid stationid locationid id code",
    "lat": "lat latitude",
    "lon": "lon longitude long lng",
    "lat degrees": "latd latdeg latdegrees latitudedeg",
    "lat minutes": "latm latmin latminutes",
    "lat seconds": "lats latsec latseconds",
    "lon degrees": "lond longd londeg longdeg londegrees longitudedeg",
    "lon minutes": "lonm longm lonmin longmin lonminutes",
    "lon seconds": "lons longs lonsec longsec lonseconds",
}
_KINDS = {heading: (kind, rank) for kind, listed in _HEADINGS.items() for rank, heading in enumerate(listed.split())}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def is_unit(text: str) -> bool:
    return bool(temperature_unit(text) or rain_unit(text) or population_unit(text) not in (None, "count"))


@functools.lru_cache(maxsize=4096)
def split_unit(heading: str) -> tuple[str, str]:
    """`Rain (mm)` or `rain_mm` as the name and the unit."""
    for bracket in _BRACKETS.finditer(heading):
        if is_unit(bracket[1]):
            return heading.replace(bracket[0], " ").strip(), bracket[1]
    for gap in re.finditer(r"[\s_,.\-]+|(?=°)", heading):
        name, unit = heading[: gap.start()], heading[gap.end() :]
        of_people = names.has_name_of(names.POPULATION, name) and is_unit(unit) and fold(unit) != "density"
        if name and (temperature_unit(unit) or rain_unit(unit) or of_people):
            return name, unit
    return heading, ""


def _kind(heading: str) -> tuple[str, int]:
    return _KINDS.get(fold(_BRACKETS.sub("", heading)), ("", 0))


def columns_of(kind: str, headings: Sequence[str]) -> list[str]:
    return sorted((heading for heading in headings if _kind(heading)[0] == kind), key=_kind)


def weather_score(cells: Sequence[str]) -> int:
    """How much a row looks like the heading of a weather table."""
    dated = any(_kind(cell)[0] in ("date", "time", "year") for cell in cells)
    plain = [split_unit(cell)[0] for cell in cells]
    return 3 * dated + sum(any(names.has_name_of(role, name) for name in plain) for role in names.WEATHER)


def sites_score(cells: Sequence[str]) -> int:
    """How much a row looks like the heading of a table of sites."""
    kinds = {_kind(cell)[0].partition(" ")[0] for cell in cells}
    peopled = any(names.has_name_of(names.POPULATION, split_unit(cell)[0]) for cell in cells)
    return len(kinds & {"site", "lat", "lon"}) + peopled
