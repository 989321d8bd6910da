"""The weather of a run: its sources opened, put on one domain and one period, and checked as it is read."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from vectri_jax.config.keys import Config, ForcingKeys
from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import DAY, Timeline, format_days, overlap
from vectri_jax.inputs.files import names
from vectri_jax.inputs.files.axes import Piece
from vectri_jax.inputs.files.mosaic import Mosaic
from vectri_jax.inputs.files.sources import Source
from vectri_jax.inputs.files.units import FAHRENHEIT, TemperatureUnit
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import Domain, Grid, Sites, Window
from vectri_jax.inputs.places.region import choose_domain, has_cells, surrounding, western_limit
from vectri_jax.inputs.places.regrid import Weights, regridded
from vectri_jax.inputs.tables.stations import Stations
from vectri_jax.inputs.weather.fields import Field, GapFiller, daily_field, refuse_outside
from vectri_jax.inputs.weather.period import asked_period, choose_period, gap_remedy, refuse_absent_days
from vectri_jax.inputs.weather.periodic import PeriodicSource, period_of, with_wet_days
from vectri_jax.inputs.weather.rain import rain_field
from vectri_jax.inputs.weather.synthetic import SYNTHETIC_LABEL, synthetic_monsoon
from vectri_jax.inputs.weather.temperature import height_correction, range_field, temperature_field, temperature_units
from vectri_jax.model.diurnal import RANGE
from vectri_jax.model.ponds import PONDS

T = TypeVar("T")

_PONDS_KEY = "surface.pond_fraction"
_NEEDS = {RANGE: "forcing.diurnal needs Tmin and Tmax", PONDS: f"{_PONDS_KEY} is needed"}


@dataclass(frozen=True, eq=False)
class Forcing:
    """Daily `temperature` (degC) and `rain` (mm) on one domain. Nothing is read until a window is asked for."""

    domain: Domain
    timeline: Timeline
    fields: dict[str, Field]
    regridded: frozenset[str]  # the fields that come from other cells
    first: Mosaic  # of the sources' variables; it sets the longitudes' range and a plain array's layout
    sources: tuple[Source, ...]  # in which the forcing's own maps are looked for
    fillers: dict[str, GapFiller]
    log: Log
    at_coast: set[str] = dataclasses.field(default_factory=set)  # the fields extended to the population's coast
    on_request: dict[str, Field] = dataclasses.field(default_factory=dict)  # the drivers that go with the weather
    population_by_year: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)  # once loaded, if it changes
    rain_period: str = "day"  # or the week or month by which the source gives it

    @property
    def label(self) -> str:
        return self.sources[0].label

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(map(max, zip(*(field.chunks for field in self.fields.values()), strict=True)))

    def own_map(self, role: names.Role) -> Mosaic | None:
        pieces = next((found for source in self.sources if (found := source.find(role, timed=False))), None)
        return Mosaic.of(pieces, self.first.west) if pieces else None

    def driver(self, name: str, days: range, window: Window, cells: np.ndarray) -> np.ndarray:
        """One of `on_request`, as [day, cell] for some of a window's cells, which must have it."""
        field = self.on_request[name]
        values = field.read(days, window).reshape(len(days), -1)[:, cells]
        for day, cell in np.argwhere(np.isnan(values))[:1]:
            length = int(np.append(np.isnan(values[day:, cell]), False).argmin())
            raise InputError(
                f"{field.label} has a gap {field.place(days, window, day, cells[cell])}, and {_NEEDS[name]} for every "
                f"day. {gap_remedy(length)}"
            )
        return values

    def take_filled_counts(self) -> dict[str, int]:
        return {name: filler.take_count(self.timeline.days) for name, filler in self.fillers.items()}

    def report_filled_gaps(self, counts: Mapping[str, int] | None = None) -> None:
        """Call this when all has been read, with the `counts` if others have read it."""
        counts = self.take_filled_counts() if counts is None else counts
        if any(counts.values()):
            filled = " and ".join(f"{count:,} of {name}" for name, count in counts.items())
            self.log.warn(f"Missing daily values were filled, as forcing.max_gap_days allows: {filled}.")


def open_forcing(
    config: Config, main: Source, default_start: str | None = None, to_run: bool = True, unbroken: bool = True
) -> Forcing:
    """The weather of `main`, on the region and period of `config`. It starts on `default_start` if the record has it.

    Unless it is `to_run`, the forcing may lack one of its two variables, and may have long gaps.
    A caller that does not need it `unbroken` looks for gaps itself, in the days that it uses.
    """
    keys, log = config.forcing, main.log
    found = find_weather(main, keys, to_run)
    west = western_limit(next(iter(found.values()))[0], config.region)
    mosaics = {name: [Mosaic.of(pieces, west) for pieces in variables] for name, variables in found.items()}
    every = [mosaic for variables in mosaics.values() for mosaic in variables]
    asked = asked_period(config.period, every)

    sites_source = Source(keys.sites_path, "forcing.sites_path", False, log) if keys.sites_path else None
    listed = _listed_sites(sites_source, every[0].domain) if sites_source else None
    domain = choose_domain(every, listed, config.region, log)
    cropped = {name: crop(variables, domain) for name, variables in mosaics.items()}
    daily = daily_fields(cropped.get("temperature"), cropped.get("rain"), keys, asked, log)
    timeline = choose_period(list(daily.values()), config.period, asked, default_start, log)
    if keys.diurnal:
        daily[RANGE] = _daily_range(main, keys, mosaics.get("temperature", []), daily, domain, timeline)

    if config.surface.pond_fraction and to_run:
        (given,) = crop([_find_ponds(config.surface.pond_fraction, keys, west, log)], domain)
        daily[PONDS] = _pond_field(given, timeline, log)

    fields, fillers, period = {}, {}, period_of(found["rain"][0]) if "rain" in found else "day"
    for name, field in daily.items():
        if to_run and unbroken:
            refuse_absent_days(field, timeline.days, keys.max_gap_days)
        if keys.max_gap_days:
            fillers[name] = GapFiller(field, keys.max_gap_days, is_rain=name == "rain")
            field = fillers[name].field
        if name == "rain" and keys.split and period != "day":
            field = with_wet_days(field, period, config.seed)
        fields[name] = field_on_domain(field, domain, name, timeline.days.start, log)
    moved = frozenset(name for name, field in daily.items() if field.domain is not domain)
    sources = (main, *filter(None, [sites_source]))
    on_request = {name: fields.pop(name) for name in _NEEDS if name in fields}
    forcing = Forcing(
        domain, timeline, fields, moved, every[0], sources, fillers, log, on_request=on_request, rain_period=period
    )
    if config.surface.elevation is not None and "temperature" in fields:
        cells = daily["temperature"].domain
        own = forcing.own_map(names.ELEVATION) if isinstance(cells, Grid) else None
        fields["temperature"] = height_correction(
            fields["temperature"], cells, own, config.surface.elevation, west, log
        )
    return forcing


def _daily_range(
    main: Source, keys: ForcingKeys, used: list[Mosaic], daily: Mapping[str, Field], domain: Domain, timeline: Timeline
) -> Field:
    """Each day's range of temperature, from the variables `used` for the mean, or else from the file's extremes."""
    mosaics = used
    if len(used) == 1 and used[0].step == DAY:
        mosaics = [
            Mosaic.of(found, used[0].west) for role in (names.MINIMUM, names.MAXIMUM) if (found := main.find(role))
        ]
        mosaics = mosaics if len(mosaics) == 2 else []
    if not mosaics:
        raise InputError(
            f"forcing.diurnal needs each day's Tmin and Tmax, or hourly temperature, and {main.label} has no such "
            "variables. Add them, name them with forcing.temperature_var=MIN,MAX, or leave forcing.diurnal out."
        )
    mosaics = crop(mosaics, domain)
    shifted = used[0].step == DAY and daily["temperature"].days.start < min(mosaic.steps.start for mosaic in used)
    units = temperature_units(mosaics, keys.temperature_units, timeline.days, main.log)
    field = range_field(mosaics, units, shifted, main.log)
    _require_period(field, RANGE, timeline)
    return field


def _require_period(field: Field, driver: str, timeline: Timeline) -> None:
    if field.calendar != timeline.calendar or overlap(timeline.days, field.days) != timeline.days:
        raise InputError(
            f"{_NEEDS[driver]} for all of {timeline}, in the weather's calendar, and {field.label} covers "
            f"{format_days(field.days, field.calendar)}. Choose period.start and period.end within that."
        )


def main_source(keys: ForcingKeys, log: Log, dataset: xr.Dataset | None = None) -> Source:
    """The source of the weather: `dataset`, or else `forcing.path`, or else the synthetic demo."""
    kind = PeriodicSource if keys.split else Source
    if dataset is not None:
        return kind(dataset, "the dataset", True, log, keys)
    if keys.path is not None:
        return kind(keys.path, "forcing.path", True, log, keys)
    if keys != ForcingKeys(diurnal=keys.diurnal):
        raise InputError("Some forcing keys are set, but not forcing.path. Give the weather's file as forcing.path.")
    return Source(synthetic_monsoon(), SYNTHETIC_LABEL, True, log)


def find_temperature(
    main: Source, named: str | None, find: Callable[[names.Role, str | None], list[T]]
) -> list[list[T]]:
    """What `find` gives of the mean, or else of the minimum and of the maximum."""
    if named and "," in named and named not in main.variables:
        return [find(names.TEMPERATURE, name.strip()) for name in named.split(",", 1)]
    mean = find(names.TEMPERATURE, named)
    return [mean] if mean else [find(names.MINIMUM, None), find(names.MAXIMUM, None)]


def find_weather(main: Source, keys: ForcingKeys, needs_both: bool) -> dict[str, list[list[Piece]]]:
    """The pieces of `temperature`, as one variable or its two extremes, and of `rain`, as one variable."""
    temperature = find_temperature(main, keys.temperature_var, main.find)
    rain_source = type(main)(keys.rain_path, "forcing.rain_path", True, main.log, keys) if keys.rain_path else main
    rain = rain_source.find(names.RAIN, keys.rain_var)
    if not all(temperature) and (needs_both or not rain):
        raise main.missing(names.TEMPERATURE, ", or the minimum and the maximum with forcing.temperature_var=MIN,MAX")
    if not rain and (needs_both or keys.rain_path):
        raise rain_source.missing(names.RAIN, "" if keys.rain_path else ", or give its file as forcing.rain_path")
    return {name: pieces for name, pieces in (("temperature", temperature), ("rain", [rain])) if all(pieces)}


def daily_fields(
    temperature: list[Mosaic] | None, rain: list[Mosaic] | None, keys: ForcingKeys, period: range, log: Log
) -> dict[str, Field]:
    units = temperature_units(temperature, keys.temperature_units, period, log) if temperature else {}
    fields, shifted = {}, False
    if rain:
        if not (keys.rain_path or keys.rain_units or rain[0].pieces[0].units):
            _refuse_unlabelled_rain(rain[0].label, list(units.values()))
        if period_of(rain[0].pieces) != "day":  # its unit was settled as it was spread over the days
            keys = dataclasses.replace(keys, rain_units=None, rain_accumulation="auto")
        fields["rain"], accumulation = rain_field(rain[0], keys, period, log)
        # A forecast's daily steps are stamped at each day's end, for temperature as for rain.
        shifted = accumulation == "start" and rain[0].step == DAY and fields["rain"].days.start < rain[0].steps.start
        shifted = shifted and temperature is not None and temperature[0].steps == rain[0].steps
    return ({"temperature": temperature_field(temperature, units, shifted, log)} if temperature else {}) | fields


def _refuse_unlabelled_rain(label: str, beside: list[TemperatureUnit]) -> None:
    """A source with an unusual unit of temperature has one for rain too."""
    for unit in beside:
        if unit.scale != 1:
            name, value = ("inches", "in") if unit is FAHRENHEIT else ("tenths of a mm", "'0.1 mm'")
            raise InputError(
                f"{label} has no units, and beside {unit.name} it may be {name}. Set forcing.rain_units={value} or mm."
            )


def _listed_sites(source: Source, weather: Domain) -> Sites:
    table = source.parts[0]
    if len(source.parts) > 1 or not isinstance(table, Stations) or np.isnan(table.sites.lat + table.sites.lon).all():
        raise InputError(
            f"forcing.sites_path: {source.label} is not one table of sites. Give it columns site, lat and lon."
        )
    if isinstance(weather, Grid):
        return table.sites
    table.name_like(weather)
    if (table.sites.find(weather.names) < 0).all() and len(table.sites.names) + len(weather.names) > 2:
        raise InputError(
            f"forcing.sites_path: {source.label} has none of the weather's {weather}. Spell the names alike."
        )
    return table.sites


def crop(mosaics: list[Mosaic], domain: Domain) -> list[Mosaic]:
    own = mosaics[0].domain
    cells = surrounding(own, domain) if isinstance(own, Grid) and not has_cells(own, domain) else domain
    return [mosaic.on(cells) for mosaic in mosaics]


def field_on_domain(field: Field, domain: Domain, name: str, first_day: int, log: Log) -> Field:
    if field.domain is domain:
        return field
    assert isinstance(field.domain, Grid)
    is_amount = name in ("rain", PONDS)
    weights, how = (Weights.by_area, "by area, keeping its total") if is_amount else (Weights.bilinear, "bilinearly")
    how = "from the cell that holds each site" if is_amount and isinstance(domain, Sites) else how
    log.note(f"{name.capitalize().replace('_', ' ')} is regridded from {field.domain.lon.spacing:.3g} degrees, {how}.")
    return regridded(field, domain, weights(field.domain, domain), first_day)


def _find_ponds(given: str, keys: ForcingKeys, west: float, log: Log) -> Mosaic:
    """The user's own daily record of the share of each cell under ponds."""
    source = Source(given, _PONDS_KEY, True, log, ForcingKeys(date_order=keys.date_order, member=keys.member))
    lone = next(iter(source.variables)) if len(source.variables) == 1 else None
    pieces = source.find(names.PONDS) or source.find(names.PONDS, lone)
    if not pieces:
        raise InputError(
            f"{_PONDS_KEY}: {source.label} holds {', '.join(source.variables)}. Call the ponds' pond_fraction."
        )
    mosaic = Mosaic.of(pieces, west)
    if mosaic.step != DAY:
        raise InputError(f"{_PONDS_KEY}: {mosaic.label} is not daily. Give each day's mean.")
    return mosaic


def _pond_field(mosaic: Mosaic, timeline: Timeline, log: Log) -> Field:
    field, piece = daily_field(mosaic, False, mosaic.read, log), mosaic.pieces[0]
    scale = 100 if re.search("%|per ?cent|pct", f"{piece.attrs['name']} {piece.units}", re.IGNORECASE) else 1
    _require_period(field, PONDS, timeline)

    def read(days: range, window: Window) -> np.ndarray:
        values = field.read(days, window) / scale
        refuse_outside(field, values, days, window, (0, 1), lambda value: f"{value:g} is no share. Give 0 to 1.")
        return values

    return dataclasses.replace(field, read=read)
