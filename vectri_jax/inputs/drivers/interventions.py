"""Each intervention's coverage, on the run's cells and days."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from vectri_jax.config.interventions import CampaignKeys, InterventionKeys, MeasureKeys, coverage_error
from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import STANDARD, Timeline, date_of, format_day, months_later, overlap, parse_day
from vectri_jax.inputs.drivers.schedules import EVER, Schedule, Spell
from vectri_jax.inputs.files import names
from vectri_jax.inputs.files.opening import File, find_files
from vectri_jax.inputs.places.matching import Places
from vectri_jax.inputs.surface.loading import open_given
from vectri_jax.inputs.surface.maps import on_domain
from vectri_jax.inputs.tables.coverage import read_coverage_rows
from vectri_jax.inputs.tables.rows import refuse, refuse_duplicates
from vectri_jax.inputs.weather.forcing import Forcing
from vectri_jax.model.interventions import INTERVENTIONS

_LONGEST_PAST = 100  # years of a spin-up in which yearly campaigns recur
_ROUNDING = 1e-6
_NET_CYCLE = 3  # years between mass campaigns, as WHO recommends
_REPEATED = (
    "it has the same place and date as row {earlier_row}. Remove one; if they are different places or dates, head "
    "those columns site or district, and date."
)


@dataclass(frozen=True)
class Span:
    """The days that a run steps through, and what lies around them."""

    period: Timeline
    spinup_days: int = 0
    began: Mapping[str, int] = field(default_factory=dict)  # the first day of each intervention in a loaded state
    is_continued: bool = False  # whether its state is saved
    unobserved: int = EVER  # the first day whose weather is not the record's

    def first_day(self, measure: str) -> int:
        return min(self.began.get(measure, EVER), self.period.days.start)


class CoverageReader:
    """Reads the coverage of the intervention `name`. `section` is the key above it, such as `baseline`."""

    def __init__(self, name: str, keys: InterventionKeys, section: str, forcing: Forcing, span: Span) -> None:
        self._name, self._section, self._key, self._all = name, section, f"{section}.{name}", keys
        self._keys: MeasureKeys = getattr(keys, name)
        self._forcing, self._span, self._calendar, self._log = forcing, span, span.period.calendar, forcing.log
        self._by_campaigns = isinstance(self._keys, CampaignKeys)
        # Nothing acts before this day.
        self._earliest = -EVER if keys.in_spinup else span.first_day(name)
        self._is_baseline = section == "baseline"
        # Once `schedules` has run: the first day that the keys or the table speak of, and of which share of each cell.
        self.first_day, self.listed = -EVER, np.ones(math.prod(forcing.domain.shape))

    def schedules(self, places: Places, populated: np.ndarray) -> dict[str, Schedule]:
        """The coverage of each of the intervention's drivers, from a number, a table or a map."""
        given = self._keys.coverage
        if isinstance(given, float):
            weights = np.full(populated.size, given)
        elif tables := self._tables(given):
            rows = read_coverage_rows(tables, self._name, places.known, self._section, self._all.date_order, self._log)
            if rows.start.notna().any() or rows.end.notna().any():
                return self._dated(rows, places)
            zones, by_zone = places.weights(rows)
            refuse_duplicates(rows.assign(zone=zones), ["zone"], _REPEATED)
            weights = by_zone @ np.bincount(zones, rows.value, by_zone.shape[1])
            self.listed = by_zone[:, zones].sum(1).clip(0, 1)
        else:
            weights = self._map(given, populated)
        driver, spells = self._timing()
        own = [Spell(0, days, 1) for days in spells]
        own = self._carried_on(own, True) if getattr(self._keys, "campaigns", None) else own
        return {driver: Schedule.of(own, sparse.csr_array(weights[:, None]))}

    def _carried_on(self, spells: list[Spell], are_campaigns: bool) -> list[Spell]:
        """One place's spells, in order. What is in place goes on as it was, up to the key `end`.

        A lasting level holds. Campaigns and seasons recur, but only past the record: within it, they are history.
        """
        last, span, is_nets = spells[-1], self._span, self._name == "nets"
        if not are_campaigns and (is_nets or len(last.days) >= 360):
            if self._is_baseline and is_nets:  # surveys of use leave gaps
                stops = [*(each.days.start for each in spells[1:]), last.days.stop]
                spells = [each._replace(days=range(each.days.start, stops[n])) for n, each in enumerate(spells)]
            goes_on = self._is_baseline or last.days.stop == span.unobserved
            later = [last._replace(days=range(last.days.stop, EVER))] * goes_on
        elif self._is_baseline and span.unobserved < span.period.days.stop:
            gap = round((last.days.start - spells[-2].days.start) / 365) if len(spells) > 1 else 0
            months = 12 * ((gap or _NET_CYCLE) if is_nets else 1)
            cycle = [each for each in spells if last.days.start - each.days.start < 30 * months - 10]
            is_current = months_later(last.days.start, 2 * months, self._calendar) > span.unobserved
            repeats = range(months, (span.period.days.stop - cycle[0].days.start) // 28 + 1, months)
            later = [
                each._replace(days=range(day, day + len(each.days)))
                for shift in (repeats if is_current else ())
                for each in cycle
                if span.unobserved <= (day := months_later(each.days.start, shift, self._calendar))
            ]
        else:
            later = []
        end = self._day(self._keys.end, "end", last=True) + 1 if self._keys.end else EVER
        if any(each.level and each.days.start < min(end, span.period.days.stop) for each in later):
            self._log.note(f"{self._key} goes on as it was after its last date.")
        allowed = range(-EVER if are_campaigns else self._earliest, end)
        return [each._replace(days=overlap(each.days, allowed)) for each in spells + later]

    def _tables(self, given: Any) -> list[File]:
        if not isinstance(given, str) or (not os.path.exists(given) and re.search(r"\.\w+/?:[^:/\\]+$", given)):
            return []
        files = find_files(given, f"{self._key}.coverage", self._log)
        return files if all(file.kind in ("text", "xlsx") for file in files) else []

    def _map(self, given: Any, populated: np.ndarray) -> np.ndarray:
        key, domain = f"{self._key}.coverage", self._forcing.domain
        role = names.parameter_role(self._name)
        role = role._replace(pattern=re.compile(f"{role.pattern.pattern}(coverage)?|coverage"))
        mosaic = open_given(given, key, role, self._forcing)
        values = on_domain(mosaic, domain, key) / (100 if mosaic.pieces[0].units in ("%", "percent") else 1)
        if holes := int((np.isnan(values) & populated).sum()):
            self._log.warn(f"{key} has no value in {holes:,} populated cells, so it gives them nothing.")
        self.listed = ~(np.isnan(values) & populated).ravel() * 1.0
        values = np.where(populated & ~np.isnan(values), values, 0).ravel()
        cell = int(np.abs(values - 0.5).argmax())
        if abs(values[cell] - 0.5) > 0.5 + _ROUNDING:
            raise coverage_error(values[cell], f"{key} ({mosaic.label}) at {domain.describe(cell)}")
        return np.clip(values, 0, 1)

    def _driver(self, is_campaign: bool) -> str:
        return INTERVENTIONS[self._name].DRIVERS[-1] if is_campaign else self._name

    def _day(self, text: str, name: str, last: bool = False) -> int:
        return parse_day(text, self._calendar, f"{self._key}.{name}", last)

    def _timing(self) -> tuple[str, list[range]]:
        """The driver that the keys' dates call for, and the runs of days on which it acts."""
        keys = self._keys
        months = keys.months or INTERVENTIONS[self._name].USUAL_MONTHS
        if listed := getattr(keys, "campaigns", None):
            self.first_day, *_ = dates = sorted(self._day(text, "campaigns") for text in listed)
            return self._driver(True), [self._campaign(day, f"{self._key}.campaigns") for day in dates]
        start = self._day(keys.start, "start") if keys.start else self._earliest
        stop = self._day(keys.end, "end", last=True) + 1 if keys.end else EVER
        if keys.start and stop <= start:
            raise InputError(f"{self._key}.end={keys.end} is before its start, {keys.start}. Swap or correct them.")
        self.first_day = start
        allowed = range(max(start, self._earliest), stop)
        # Unless they are given dates, nets are kept up, and the other campaigns are yearly.
        is_campaign = self._by_campaigns and (self._name != "nets" or bool(months))
        if months:
            spells = [month[:1] if is_campaign else month for month in self._months(months)]
        elif is_campaign:
            first = (
                self._campaign(start, f"{self._key}.start").start if keys.start else self._span.first_day(self._name)
            )
            days = (
                months_later(first, 12 * (year - date_of(first, self._calendar).year), self._calendar)
                for year in self._years()
            )
            spells = [range(day, day + 1) for day in days]
        else:
            spells = [allowed]
        spells = [overlap(days, allowed) for days in spells]
        if not (keys.start and is_campaign and not months):
            self._require_some(spells, self._key)
        return self._driver(is_campaign), spells

    def _years(self) -> range:
        span = self._span
        first, last = (date_of(day, self._calendar).year for day in (span.first_day(self._name), span.period.days[-1]))
        return range(max(first - min(math.ceil(span.spinup_days / 360), _LONGEST_PAST), 1), last + 1)

    def _months(self, months: tuple[int, ...]) -> Iterator[range]:
        for text in (f"{year:04}-{month}" for year in self._years() for month in months):
            yield range(self._day(text, "months"), self._day(text, "months", last=True) + 1)

    def _stepped(self) -> range:
        span = self._span
        first = span.first_day(self._name) - span.spinup_days * self._all.in_spinup
        return range(-EVER if self._all.in_spinup and self._name in span.began else first, span.period.days.stop)

    def _campaign(self, day: int, where: str) -> range:
        stepped = self._stepped()
        problem = (
            f"{where}: the campaign of {format_day(day, self._calendar)} is outside the period, {self._span.period}."
        )
        if day >= stepped.stop and self._span.is_continued:
            self._log.warn(
                f"{self._key} has campaigns after the period. They are left to the run that loads its state."
            )
        elif day >= stepped.stop:
            raise InputError(f"{problem} Remove it, or use a period that holds it.")
        elif day < stepped.start:
            raise InputError(
                f"{problem} Remove it; or set {self._section}.in_spinup=true, with spinup.years enough to reach it."
            )
        return range(day, day + 1)

    def _require_some(self, spells: list[range], where: str) -> None:
        if not any(overlap(days, self._stepped()) for days in spells):
            problem = f"{where} acts on no day: its dates are outside the period, {self._span.period}."
            if not (self._span.is_continued or self._span.began):
                raise InputError(f"{problem} Correct them, or use a period that holds them.")
            self._log.warn(problem)

    def _dated(self, rows: pd.DataFrame, places: Places) -> dict[str, Schedule]:
        keys, label = self._keys, rows.file.iloc[0]
        if keys.start or (keys.end and not self._is_baseline) or keys.months or getattr(keys, "campaigns", None):
            raise InputError(
                f"{label} has its own dates. Leave out the start, end, months and campaigns of {self._key}."
            )
        refuse(rows, rows.start.isna(), "it has no first day. Give every row one, in a column date.")
        zones, weights = places.weights(rows)
        rows = rows.assign(
            zone=zones, first=self._in_calendar(rows, rows.start), stop=self._in_calendar(rows, rows.end + 1)
        )
        rows = rows.sort_values(["zone", "first"], kind="stable")
        refuse_duplicates(rows, ["zone", "first"], _REPEATED)
        rows["following"] = rows.groupby("zone")["first"].shift(-1, fill_value=EVER)

        self.first_day, self.listed = int(rows["first"].min()), weights[:, np.unique(zones)].sum(1).clip(0, 1)
        by_place: dict[tuple[bool, int], list[Spell]] = {}
        for row in rows.itertuples():
            where, has_end = f"{row.file}, row {row.row}", row.stop < EVER
            is_campaign = self._by_campaigns and not (self._name == "nets" and (has_end or row.is_use))
            if is_campaign:
                days = self._campaign(row.first, where)
            elif has_end and row.stop > row.following:
                raise InputError(f"{where}: it ends after the next row of its place begins. Correct its dates.")
            else:
                days = range(row.first, min(row.stop, row.following))
            by_place.setdefault((is_campaign, row.zone), []).append(Spell(row.zone, days, row.value))
        spells: dict[str, list[Spell]] = {}
        for (are_campaigns, _), own in by_place.items():
            spells.setdefault(self._driver(are_campaigns), []).extend(self._carried_on(own, are_campaigns))
        if not self._by_campaigns or set(spells) == {"nets"}:
            self._require_some([spell.days for spell in spells[self._name]], label)
        return {driver: Schedule.of(own, weights) for driver, own in spells.items()}

    def _in_calendar(self, rows: pd.DataFrame, days: pd.Series) -> list[int]:
        """Days of the standard calendar as those of the weather's; NaN is never."""
        found = {}
        for position, day in days.reset_index(drop=True).dropna().drop_duplicates().items():
            where = f"{rows.file.iloc[position]}, row {rows.row.iloc[position]}: date"
            found[day] = parse_day(format_day(day, STANDARD), self._calendar, where)
        return [found.get(day, EVER) for day in days]
