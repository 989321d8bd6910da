"""What else drives a run from day to day: interventions, and a changing population."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vectri_jax.config.interventions import InterventionKeys
from vectri_jax.inputs.calendars import date_of, parse_day
from vectri_jax.inputs.drivers.interventions import CoverageReader, Span
from vectri_jax.inputs.drivers.schedules import Schedule
from vectri_jax.inputs.places.matching import Places
from vectri_jax.inputs.weather.forcing import Forcing
from vectri_jax.model.interventions import INTERVENTIONS
from vectri_jax.model.state import MIN_POPULATION


@dataclass(frozen=True, eq=False)
class Timetable:
    """The drivers that follow the calendar. A spin-up has the dates that lead up to the period."""

    schedules: Mapping[str, Schedule]

    def on(self, cells: np.ndarray) -> Callable[[range], np.ndarray]:
        """For some of the domain's cells, the function from days to [driver, day, cell]."""
        sources = [schedule.on(cells) for schedule in self.schedules.values()]

        def values(days: range) -> np.ndarray:
            numbers = np.arange(days.start, days.stop)
            return np.array([source(numbers) for source in sources]).reshape(-1, len(days), len(cells))

        return values


def coverages(
    keys: InterventionKeys,
    section: str,
    forcing: Forcing,
    population: np.ndarray,
    places: Places,
    span: Span,
    baseline: Mapping[str, Schedule] | None = None,
) -> dict[str, Schedule]:
    """Each driver's coverage. The `baseline` stays wherever and whenever the keys say nothing of an intervention."""
    found = dict(baseline or {})
    for name in keys.measures:
        measure = CoverageReader(name, keys, section, forcing, span)
        own = measure.schedules(places, population >= MIN_POPULATION)
        is_whole = measure.first_day <= span.period.days.start and (measure.listed > 1 - 1e-9).all()
        for driver in INTERVENTIONS[name].DRIVERS:
            if (earlier := found.pop(driver, None)) and not is_whole:
                left = earlier.ceding(measure.first_day, measure.listed)
                own[driver] = left.plus(own[driver]) if driver in own else left
        found |= own
    return found


def yearly_population(forcing: Forcing) -> dict[str, Schedule]:
    """Each calendar year has one value: linear between the years that are given, and constant beyond them."""
    given, calendar = forcing.population_by_year, forcing.timeline.calendar
    if not given:
        return {}
    known = sorted(given)
    years = range(max(known[0], min(known[-1], date_of(forcing.timeline.days.start, calendar).year)), known[-1] + 1)
    levels = np.empty((len(years), math.prod(forcing.domain.shape)), np.float32)
    for row, position in enumerate(np.interp(years, known, range(len(known)))):
        before, after = given[known[math.floor(position)]], given[known[math.ceil(position)]]
        levels[row] = np.fmax(before + position % 1 * (after - before), MIN_POPULATION).ravel()
    changes = np.array([parse_day(f"{year:04}", calendar, "surface.population") for year in years[1:]], int)
    return {"population": Schedule(changes, levels, sparse.eye_array(levels.shape[1], format="csr"))}
