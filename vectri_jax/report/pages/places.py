"""What the pages of a run and a forecast share: the result's places, and figures of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from vectri_jax.config.report import ReportConfig
from vectri_jax.errors import InputError, counted
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.districts import Districts
from vectri_jax.inputs.places.domain import Sites
from vectri_jax.inputs.surface.people import Population
from vectri_jax.outputs.results import Periods, Result
from vectri_jax.report import drawing, words
from vectri_jax.report.background import background, calibration_caution, model_limits
from vectri_jax.report.maps import Atlas, Scale, scale_for
from vectri_jax.report.origins import find_districts, find_population
from vectri_jax.report.page import Background, Chart, Table
from vectri_jax.report.words import Measure
from vectri_jax.report.zones import Zones, listed, zones_of

_MOST_ROWS = 1000
_PER_FIGURE, _MOST_SERIES = 8, 16


@dataclass(frozen=True, eq=False)
class ResultPlaces:
    result: Result
    districts: Districts | None
    population: Population | None
    zones: Zones  # the last is the whole
    atlas: Atlas
    noun: str  # district or site; empty for a grid without districts
    warnings: list[str]  # about the places, which the page's reader must know too

    @staticmethod
    def of(result: Result, config: ReportConfig, log: Log) -> "ResultPlaces":
        if not result.variables:
            raise InputError(
                f"{result.label} holds neither a variable of the model nor its mean, so there is nothing to show. "
                "Make it again with output.variables and products.names left out."
            )
        has_sites, population = isinstance(result.domain, Sites), None
        districts = find_districts(result, config.districts, log)
        try:
            population = find_population(result, config.surface, log) if districts or not has_sites else None
        except InputError as error:
            if districts or config.surface.population is not None:
                raise
            log.warn(f"{error} Until then, means are by area.")
        earlier = len(log.notes)
        zones, noun = zones_of(result, districts, population, log), "district" if districts else "site" * has_sites
        atlas = Atlas(result.domain, districts)
        return ResultPlaces(result, districts, population, zones.and_whole(), atlas, noun, log.notes[earlier:])

    @property
    def names(self) -> np.ndarray:
        return self.zones.names[:-1]

    @property
    def are_several(self) -> bool:
        return len(self.names) > 1

    @property
    def where(self) -> str:
        known = self.names[self.zones.has_data[:-1]]
        if not self.noun:
            place = f"a region of {counted(int(self.result.simulated.sum()), 'inhabited grid cell')}"
        else:
            place = known[0] if len(known) == 1 else counted(len(known), self.noun)
        count = np.nansum(self.zones.population[:-1][self.zones.has_data[:-1]])
        is_real = self.population and self.population.uniform is None and count > 0
        return place + f", home to {words.people(count)} people" * bool(is_real)

    @property
    def average(self) -> str:
        """What the whole's values are."""
        if self.noun == "site":
            return "the mean of the sites" if self.are_several else "at the site"
        return "the mean over all people" if self.population else "the mean over the area"

    def background(self, cautions: list[str], more: dict[str, str] | None = None) -> Background:
        result, facts = self.result, {"Places": str(self.result.domain)}
        if self.districts:
            facts["Boundaries"] = self.districts.label.partition("=")[2]
        if self.population:
            facts["Weights"] = self.population.label
        if result.members > 1:
            facts["Members"] = f"{result.members:,}"
        if self.districts and not self.atlas.is_grid:
            cautions = [*cautions, "The model ran at single points, which stand for their whole district."]
        cautions = [calibration_caution(result.config), *cautions, *self.warnings]
        attrs = result.dataset.attrs
        return background(result.path, attrs, cautions, model_limits(attrs), facts | (more or {}))

    def maps(
        self, name: str, title: str, label: str, caption: str, cells: np.ndarray, zones: np.ndarray, scale: Scale
    ) -> list[Chart]:
        if not self.atlas.can_draw:
            return []
        figure = self.atlas.draw(title, label, scale, cells, zones[:-1])
        return [Chart(name, figure, f"{caption} Grey has no data.")]

    def measure_maps(
        self, measure: Measure, per: str, caption: str, cells: np.ndarray, zones: np.ndarray
    ) -> list[Chart]:
        scale = scale_for(cells if self.atlas.is_grid else zones[:-1], measure.least, measure.is_rate)
        name = f"{measure.variable}_map"
        return self.maps(name, words.title_of(measure), measure.label(per), caption, cells, zones, scale)

    def district_map(self, measure: Measure, per: str, zones: np.ndarray) -> list[Chart]:
        """Beside a grid's map of cells."""
        if not (self.districts and self.atlas.is_grid):
            return []
        scale = scale_for(zones[:-1], measure.least, measure.is_rate)
        figure = self.atlas.draw(f"{words.title_of(measure)}, by district", measure.label(per), scale, None, zones[:-1])
        return [Chart("district_map", figure, "Each district's mean, over its people. Grey has no data.")]

    def extremes(self, values: np.ndarray, measure: Measure, per: str) -> list[str]:
        """A sentence on the highest and the lowest of the zones."""
        order = [zone for zone in drawing.descending(values[:-1]) if np.isfinite(values[zone])]
        if len(order) < 2 or values[order[0]] <= max(measure.least, values[order[-1]]):
            return []
        *highest, lowest = (
            f"{self.names[zone]} ({measure.text(values[zone])})" for zone in (*order[:-1][:3], order[-1])
        )
        least = int((values[:-1] < measure.least).sum())
        rest = f"under {measure.least:g} in {counted(least, self.noun)}" if least > 1 else f"lowest in {lowest}"
        return [f"{measure.label(per)}: highest in {listed(highest[: len(order) - least])}, and {rest}."]

    def table(self, caption: str, columns: dict[str, list[str]], order: np.ndarray) -> Table:
        if np.isfinite(self.zones.population).any():
            columns = columns | {"People": [f"{count:,.0f}" for count in self.zones.population]}
        caption = f"Each {self.noun}, from the highest. {caption}".strip()
        if len(order) > _MOST_ROWS:
            caption += f" These are the first {_MOST_ROWS:,} of {len(order):,}; `vectri-jax aggregate` gives them all."
        return Table(caption, list(columns), [[each[zone] for each in columns.values()] for zone in order[:_MOST_ROWS]])

    def series(
        self, measure: Measure, periods: Periods, order: np.ndarray, draw: Callable[[Axes, int], None]
    ) -> Iterator[Chart]:
        """Small panels for the first zones of the `order`."""
        known = [zone for zone in order if self.zones.has_data[zone]]
        shown = known[:_MOST_SERIES]
        for first in range(0, len(shown), _PER_FIGURE):
            some = shown[first : first + _PER_FIGURE]
            rows = -(-len(some) // 2)
            figure, every = drawing.panels(measure.label(), rows, min(len(some), 2), 1.2 + 1.15 * rows, sharey=True)
            for position, (axes, zone) in enumerate(zip(every, some, strict=False)):
                draw(axes, zone)
                axes.set_title(drawing.short(self.names[zone]))
                drawing.date_axis(axes, periods.timeline, 2)
                axes.tick_params(labelbottom=position >= len(some) - 2)
            drawing.from_zero(every[0])
            for axes in every[len(some) :]:
                axes.remove()
            if len(every[0].get_legend_handles_labels()[0]) > 1:
                drawing.legend(figure)
            ranks = f"{first + 1} to {first + len(some)} of {len(known):,}"
            yield Chart(
                f"series_{first // _PER_FIGURE + 1}",
                figure,
                f"{self.noun.capitalize()}s {ranks}, from the highest." + " Note the new scale." * bool(first),
            )


def middles(periods: Periods) -> np.ndarray:
    """The day in the middle of each."""
    return periods.timeline.days.start + np.cumsum(periods.days) - periods.days / 2


def drawn(periods: Periods) -> np.ndarray:
    """Of each period. A few days at either end do not stand for their month, unless there is nothing else."""
    return periods.are_whole | ~periods.are_whole.any()


def plume(axes: Axes, periods: Periods, members: np.ndarray, *style: str) -> None:
    """From [period, member]."""
    drawing.plume(axes, middles(periods)[drawn(periods)], members[drawn(periods)], *style)


def ordinary_frequency(result: Result) -> str:
    """Months, unless the result is too coarse or too short for them."""
    months = result.periods("month")
    is_short = len(months) < 3 or months.are_whole.sum() < 2
    return result.frequency if is_short or result.frequency == "year" else "month"
