"""The opening of an outlook's page: the districts that are over their threshold now, each in its endemic channel."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vectri_jax.errors import counted
from vectri_jax.outlook.tables import over_now
from vectri_jax.report import drawing, words
from vectri_jax.report.page import Chart, Section, Table
from vectri_jax.report.words import listed

_MOST_CHANNELS, _TOGETHER, _DAYS_SHOWN = 60, 6, 365


def over_now_sentence(reports: pd.DataFrame) -> str:
    """`reports` is an outlook's table of them."""
    over = list(over_now(reports).location)
    if not over:
        return "No district is over its epidemic threshold now."
    are = "is over its" if len(over) == 1 else "are over their"
    return f"{counted(len(over), 'district')} {are} epidemic threshold now: {listed(over)}."


def district_panels(title: str, draw: Callable[[Axes, Any], str], districts: Sequence[Any], total: int) -> Figure:
    """A small panel for each of some `districts`, out of a `total`. `draw` fills one, and gives its title."""
    figure, every = drawing.panel_grid(title, len(districts), min(2, total), 0.9 + 1.2 * (total == 1), 1.4)
    for axes, district in zip(every, districts, strict=True):
        axes.set_title(draw(axes, district), fontsize=9)
        axes.tick_params(labelsize=8)
        drawing.from_zero(axes)
    drawing.legend(figure)
    return figure


def channels(reports: pd.DataFrame, step: str) -> Section:
    """`reports` also has each period's `day`."""
    over, by_district = over_now(reports), reports.groupby("location")
    section = Section(
        "Over the threshold now",
        f"A district's endemic channel is what the same {step} of earlier years leads one to expect: it runs from "
        "their lowest quarter up to the threshold. The districts with the most cases above it come first.",
    )

    def draw(axes: Axes, name: str) -> str:
        year = by_district.get_group(name).query("day > day.max() - @_DAYS_SHOWN")
        drawing.band(axes, year.day, np.fmin(year.low, year.threshold), year.threshold, "Channel", drawing.BLUE)
        axes.plot(year.day, year.threshold, color=drawing.BLUE, linewidth=1, label="Threshold")
        axes.plot(year.day, year.cases, color=drawing.BLACK, linewidth=1.1, label="Reported")
        axes.plot(year.day, year.cases.where(year.cases > year.threshold), ".", color=drawing.RED, label="Over")
        axes.xaxis.set_major_locator(dates.MonthLocator((1, 4, 7, 10)))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%b"))
        drawing.number_axis(axes.yaxis, 4, whole=True)
        return drawing.short(name, 20)

    for first in range(0, min(len(over), _MOST_CHANNELS), _TOGETHER):
        names = list(over.location[first : first + _TOGETHER])
        figure = district_panels(f"Cases a {step}", draw, names, len(over))
        section.charts.append(Chart(f"channels_{first + 1}", figure, f"The last year in {listed(names, _TOGETHER)}."))
    cells = []
    for row in over.itertuples():
        own = by_district.get_group(row.location).query("day <= @row.day").dropna(subset="cases")
        run = int((own.cases > own.threshold)[::-1].cummin().sum())
        counts = (words.number(np.round(each)) for each in (row.cases, row.threshold))
        cells.append([row.location, row.time_period, *counts, f"{run:,}"])
    headings = ["District", step.capitalize(), "Cases", "Threshold", f"{step.capitalize()}s in a row"]
    section.tables = [Table("Each district's latest report.", headings, cells, 2)] if cells else []
    return section
