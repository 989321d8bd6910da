"""Each site's monthly rain and temperature, from whatever the daily readers take."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vectri_jax.anomaly.cases import SiteCases
from vectri_jax.config.anomaly import AnomalyConfig
from vectri_jax.config.keys import Config, ForcingKeys, RegionKeys
from vectri_jax.config.observations import ObservationKeys
from vectri_jax.errors import InputError, unknown_name
from vectri_jax.inputs.calendars import spans
from vectri_jax.inputs.files import names
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import Domain, Grid, split, window_shape
from vectri_jax.inputs.tables.cases import UNNAMED
from vectri_jax.inputs.weather.fields import VALUES_AT_ONCE, Field
from vectri_jax.inputs.weather.forcing import Forcing, open_forcing
from vectri_jax.inputs.weather.periodic import PeriodicSource


@dataclass(frozen=True, eq=False)
class MonthlyWeather:
    label: str
    covered: tuple[np.datetime64, np.datetime64]  # the first and the last whole month of its source
    values: pd.DataFrame  # by month since 1970 and site of the cases; NaN unless every day is known

    def at(self, site: str, months: np.ndarray) -> np.ndarray:
        return self.values[site].reindex(months.astype(int)).to_numpy(float)


def read_weather(
    cases: list[SiteCases], months: np.ndarray, config: AnomalyConfig, log: Log
) -> tuple[MonthlyWeather, MonthlyWeather | None]:
    """Rain in mm a month, and any temperature, in as many of `months` as the sources have."""
    keys = config.forcing
    path, key = (keys.path, "forcing.path") if keys.path else (str(config.observations.path), "observations.path")
    main = PeriodicSource(
        path, key, True, log, keys, None if keys.path else ObservationKeys(**vars(config.observations))
    )
    wet = PeriodicSource(keys.rain_path, "forcing.rain_path", True, log, keys) if keys.rain_path else main
    if not wet.find(names.RAIN, keys.rain_var):
        raise wet.missing(names.RAIN, "" if keys.path or keys.rain_path else ", or give the weather as forcing.path")
    rain_keys: ForcingKeys = dataclasses.replace(keys, rain_path=None, temperature_var=None)
    rain = _monthly(_open(wet.only(rain=True), rain_keys, cases, config), "rain", cases, months)

    # The paper found the minimum to be the temperature that matters.
    chosen = keys.temperature_var or names.choose(names.MINIMUM, main.variables, main.label)
    if not chosen and not names.candidates(names.TEMPERATURE, main.variables):
        log.note(f"{main.label} has no temperature, so the models do without.")
        return rain, None
    temperature_keys = dataclasses.replace(keys, rain_path=None, temperature_var=chosen)
    return rain, _monthly(_open(main.only(rain=False), temperature_keys, cases, config), "temperature", cases, months)


def _open(source: PeriodicSource, keys: ForcingKeys, cases: list[SiteCases], config: AnomalyConfig) -> Forcing:
    # region.sites has already chosen among the cases' sites, if they have names.
    region = RegionKeys(config.region.bbox, sites=config.region.sites if cases[0].site == UNNAMED else None)
    forcing = open_forcing(Config(forcing=keys, region=region), source, to_run=False)
    if not isinstance(forcing.domain, Grid):
        return forcing
    if all(each.has_coordinates for each in cases) and (len(cases) > 1 or region.bbox is None):
        keys = dataclasses.replace(keys, sites_path=config.observations.path)
        return open_forcing(Config(forcing=keys, region=region), source, to_run=False)
    if len(cases) > 1:
        raise InputError(
            f"{source.label} is a grid, and the cases have {len(cases)} sites with no coordinates. Give them columns "
            "lat and lon, or forcing.sites_path; or fit one at a time, with region.sites and region.bbox."
        )
    if region.bbox is None and math.prod(forcing.domain.shape) > 1:
        source.log.warn(f"{source.label} is averaged over all its {forcing.domain}. region.bbox chooses a part.")
    return forcing


def _positions(domain: Domain, cases: list[SiteCases], label: str) -> np.ndarray:
    """Of each site of the cases among the weather's. One series of each belong together, unless both have names."""
    if isinstance(domain, Grid):
        return np.zeros(1, int)
    numbered = domain.names.dtype.kind in "iu"  # as a file of arrays without names is
    if len(cases) == len(domain.names) == 1 and (numbered or UNNAMED in (cases[0].site, domain.names[0])):
        return np.zeros(1, int)
    if cases[0].site == UNNAMED:
        raise InputError(f"{label} has {domain}, and the cases name none. Choose one, as in region.sites=[NAME].")
    positions = domain.find(np.array([each.site for each in cases]))
    if (positions < 0).any():
        lost = cases[positions.argmin()]
        unknown = unknown_name("site", lost.site, map(str, domain.names), label)
        raise InputError(f"{lost.rows[0]}: {unknown} Spell it as {label} does, or leave it out with region.sites.")
    return positions


def _daily(field: Field, days: range) -> np.ndarray:
    """[day, site], or [day, 1] for the mean by area of a grid's cells that have values."""
    domain = field.domain
    if not isinstance(domain, Grid):
        whole = (slice(0, domain.shape[0]),)
        return np.concatenate([field.read(span, whole) for span in spans(days, VALUES_AT_ONCE // domain.shape[0])])
    sums, areas = np.zeros((2, len(days)))
    for window in split(domain.shape, field.chunks[1:], 2**14):
        weights = np.broadcast_to(np.cos(np.radians(domain.lat.centres[window[0], None])), window_shape(window))
        for span in spans(days, VALUES_AT_ONCE // weights.size):
            values, rows = field.read(span, window), slice(span.start - days.start, span.stop - days.start)
            sums[rows] += np.nansum(values * weights, (1, 2), float)
            areas[rows] += (~np.isnan(values) * weights).sum((1, 2), float)
    return (sums / np.where(areas, areas, np.nan))[:, None]


def _monthly(forcing: Forcing, name: str, cases: list[SiteCases], wanted: np.ndarray) -> MonthlyWeather:
    field, days = forcing.fields[name], np.array(forcing.timeline.days)
    positions = _positions(forcing.domain, cases, forcing.label)
    dates = forcing.timeline.dates(days)
    months = np.asarray((dates.year - 1970) * 12 + dates.month - 1)
    first = months[0] + (dates.day[0] > 1)
    last = months[-1] - (dates.day[-1] < dates.days_in_month[-1])
    used = (months >= max(first, wanted[0].astype(int))) & (months <= min(last, wanted[-1].astype(int)))
    daily = _daily(field, range(days[used][0], days[used][-1] + 1))[:, positions] if used.any() else None
    by_month = pd.DataFrame(daily, months[used], [each.site for each in cases], float).groupby(level=0)
    is_whole = by_month.count().eq(by_month.size(), axis=0)
    values = (by_month.sum() if name == "rain" else by_month.mean()).where(is_whole)
    forcing.report_filled_gaps()
    return MonthlyWeather(field.label, (np.datetime64(int(first), "M"), np.datetime64(int(last), "M")), values)
