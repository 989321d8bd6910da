"""The page of `compare`: what a plan of interventions averts, when and where."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vectri_jax.errors import counted
from vectri_jax.inputs.calendars import STANDARD, Timeline, months_later
from vectri_jax.outputs.folder import StoredFolder
from vectri_jax.planning.tables import contradiction
from vectri_jax.report import drawing, words
from vectri_jax.report.background import model_limits, scenario
from vectri_jax.report.maps import diverging
from vectri_jax.report.page import Chart, Page, Section, Table
from vectri_jax.report.pages.plans import MOST_ROWS, PlanningPage, described, ranged
from vectri_jax.report.words import listed

_COLUMNS = [
    f"{name}{end}" for name in ("baseline", "plan", "averted", "share_averted") for end in ("", "_low", "_high")
]
_QUANTITIES = {  # title, label and factor
    "clinical_episodes": ("Clinical episodes", "Clinical episodes a month", 1),
    "episodes_under_five": ("Episodes under five", "Episodes under five a month", 1),
    "reported_cases": ("Reported cases", "Reported cases a month", 1),
    "infections": ("New infections", "New infections a month", 1),
    "prevalence": ("Prevalence", "People with the parasite (%)", 100),
    "annual_eir": ("Transmission (EIR)", "Infectious bites per person, at a yearly rate", 1),
}
_PREVALENCES = ("baseline_prevalence", "plan_prevalence")
_RANKED = "averted_per_person_covered"


class ComparisonPage(PlanningPage):
    def __init__(self, folder: StoredFolder) -> None:
        super().__init__(folder)
        self._totals = folder.table("totals.csv", "quantity", *_COLUMNS).set_index("quantity")
        self._series = folder.table("series.csv", "time", "quantity", *_COLUMNS)
        self._series["day"] = drawing.day_numbers(self._series.time).astype(int)
        columns = "rank", "place", "people", _RANKED, *_COLUMNS, *_PREVALENCES
        self._places = folder.table("places.csv", *columns, names=("place",))
        self._timeline, self._burden = _timeline(self._series), str(self._totals.index[0]).replace("_", " ")

    def page(self) -> Page:
        tables = [self._by_place()] * (len(self._places) > 1)
        sections = [
            Section("With and without the plan", charts=list(self._over_time()), tables=[self._whole()]),
            Section("Where it helps", charts=[*self._map(), *self._ranking()], tables=tables),
        ]
        limits = ["Costs, and whether the plan's coverage can be reached.", *model_limits(self.manifest)]
        facts = {"Baseline": described(self.config["baseline"])}
        sentences, caution = [*self._sentences(), *self.future], contradiction(self._totals.reset_index(), self._places)
        return self.framed("What the plan would avert", sentences, sections, limits, facts, caution)

    def _sentences(self) -> Iterator[str]:
        config, totals, places = self.config, self._totals, self._places
        burden, prevalence = totals.iloc[0], totals.loc["prevalence"]
        yield (
            f"This page compares a plan of {described(config['interventions'])} with a baseline of "
            f"{described(config['baseline'])}, for {words.people(places.people.sum())} people "
            f"from {words.span(self._timeline)}. Both have the same weather."
            + "".join(f" {sentence}" for sentence in scenario(config))
        )
        share = f", or {words.percent(abs(burden.share_averted))}" * bool(np.isfinite(burden.share_averted))
        baseline = f"{words.people(round(burden.baseline))} {self._burden}"
        yield f"In the model, the plan {_effect(burden)} the baseline's {baseline}{share}.{self.brackets}"
        if "reported_cases" in totals.index:
            reported = totals.loc["reported_cases"]
            yield f"In reported cases, it {_effect(reported)} {words.people(reported.baseline)}."
        yield (
            f"The share of people who carry the parasite goes from {words.percent(prevalence.baseline)} to "
            f"{words.percent(prevalence.plan)}."
        )
        helped = places[(places[_RANKED] > 0) & (places.averted >= 1)].nlargest(3, _RANKED)
        if len(places) > 1 and len(helped):
            yield f"For each person covered, more of the plan does most in {listed(list(helped.place))}."

    def _over_time(self) -> Iterator[Chart]:
        series, caption = self._series, "Each month, over all people."
        if self.members > 1:
            band = words.band(self.members, self.config["compare"]["interval"])
            caption += f" Bands span {band}. They may overlap though the plan helps in every member."
        if "whole" in series:
            caption += words.partial_note("month", series.whole.to_numpy())
            series = series[series.whole | ~series.whole.any()]
        for name, own in series.groupby("quantity", sort=False):
            (title, label, factor), days = _QUANTITIES[name], own.day + 15
            figure, axes = drawing.chart(title, y=label)
            for arm, colour, dashes in (("baseline", drawing.BLACK, "--"), ("plan", drawing.BLUE, "-")):
                if self.members > 1:
                    drawing.band(axes, days, factor * own[f"{arm}_low"], factor * own[f"{arm}_high"], "", colour, 0.15)
                drawing.plume(axes, days, factor * own[[arm]].to_numpy(), arm.capitalize(), colour, dashes)
            axes.yaxis.set_major_formatter("{x:,.10g}")
            drawing.from_zero(axes)
            drawing.date_axis(axes, self._timeline)
            drawing.legend(figure)
            yield Chart(name, figure, caption)

    def _whole(self) -> Table:
        rows = []
        for name, row in self._totals.iterrows():
            _, label, factor = _QUANTITIES[name]
            arms = (words.people(factor * row[arm]) for arm in ("baseline", "plan"))
            rows.append([label.removesuffix(" a month"), *arms, ranged(row, "share_averted", 100)])
        return Table(f"Over the whole period.{self.brackets}", ["", "Baseline", "Plan", "Fall (%)"], rows)

    def _map(self) -> list[Chart]:
        by_cell, by_place = (1000 * each.averted / each.people for each in (self.maps, self._places.set_index("place")))
        cells, zones = self.mapped(by_cell.values.ravel(), by_place)
        title, label = f"{self._burden.capitalize()} averted", "For each 1,000 people, over the period"
        caption = f"Blue is fewer {self._burden} under the plan, and orange is more. Grey has no data."
        scale = diverging(cells if self.atlas.is_grid else zones, "signed_r")
        return self.atlas.charts("averted_map", title, label, caption, scale, cells, zones)

    def _ranking(self) -> Iterator[Chart]:
        top = self._places.dropna(subset="rank").head(drawing.MOST_BARS)
        if len(top) > 1:
            label = f"{self._burden.capitalize()} averted for each further person covered"
            figure, _ = drawing.ranked_bars("Where to act first", label, list(top.place), top[_RANKED].to_numpy()[None])
            yield Chart("ranking", figure, f"The first {len(top)} of {counted(len(self._places), 'place')}.")

    def _by_place(self) -> Table:
        places, rows = self._places, []
        for _, row in places.head(MOST_ROWS).iterrows():
            share = words.percent(row.share_averted) * (row.baseline >= 1)
            rows.append([row.place, ranged(row, "averted"), share, f"{row.people:,.0f}"])
        absent = sorted(set(self.districts.names) - set(places.place)) if self.districts else []
        rows += [[name, words.NO_DATA, "", ""] for name in absent[:MOST_ROWS]]
        order = "in the order in which to act" if places["rank"].notna().any() else "from the most averted"
        order += ". A negative number is a rise" * bool((places.averted < -0.5).any())
        caption = f"Each place, {order}.{self.brackets}" + " places.csv has the rest." * (len(places) > MOST_ROWS)
        return Table(caption, ["Place", f"{self._burden.capitalize()} averted", "Share averted", "People"], rows)


def _timeline(series: pd.DataFrame) -> Timeline:
    """The first and the last month may be partial. A result of release 0.2.0 does not say so."""
    first, last = series.day.min(), series.day.max()
    start, stop = first, months_later(last, 1, STANDARD)
    for row in series[~series.whole].itertuples() if "whole" in series else ():
        if row.day == last:
            stop = last + row.days
        else:
            start = months_later(first, 1, STANDARD) - row.days
    return Timeline(range(start, stop), STANDARD)


def _effect(total: pd.Series) -> str:
    if total.averted >= 0:
        return f"averts {ranged(total, 'averted')} of"
    turned = -total.rename({"averted_low": "averted_high", "averted_high": "averted_low"})
    return f"adds {ranged(turned, 'averted')} to"
