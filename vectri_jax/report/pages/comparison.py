"""The page of `compare`: what a plan of interventions averts, when and where."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vectri_jax.config.districts import DistrictKeys
from vectri_jax.errors import counted
from vectri_jax.inputs.calendars import STANDARD, Timeline, months_later
from vectri_jax.inputs.places.districts import Districts
from vectri_jax.outputs.folder import StoredFolder
from vectri_jax.outputs.results import domain_of
from vectri_jax.planning.tables import contradiction
from vectri_jax.report import drawing, words
from vectri_jax.report.background import background, measures_in, model_limits, scenario
from vectri_jax.report.maps import Atlas, diverging
from vectri_jax.report.origins import find_districts
from vectri_jax.report.page import Chart, Page, Section, Table
from vectri_jax.report.pages.plans import MOST_ROWS, cautions_of, future_sentences, opening, ranged
from vectri_jax.report.zones import listed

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


def comparison_page(folder: StoredFolder) -> Page:
    config, totals = folder.config, folder.table("totals.csv", "quantity", *_COLUMNS).set_index("quantity")
    series = folder.table("series.csv", "time", "quantity", *_COLUMNS)
    places = folder.table("places.csv", "rank", "place", "people", _RANKED, *_COLUMNS, *_PREVALENCES, names=("place",))
    series["day"] = drawing.day_numbers(series.time).astype(int)
    timeline, members, share = _timeline(series), config["ensemble"]["size"], config["compare"]["interval"]
    interval, brackets = words.band(members, share) * (members > 1), words.brackets(members, share)
    maps, districts = folder.dataset("maps.nc"), find_districts(folder, DistrictKeys(), folder.log)
    cautions = cautions_of(folder.manifest, maps.people.values)
    cautions += filter(None, [contradiction(totals.reset_index(), places)])
    burden = _burden(totals)
    sections = [
        Section(
            "With and without the plan",
            charts=list(_over_time(series, timeline, interval)),
            tables=[_totals(totals, brackets)],
        ),
        Section(
            "Where it helps",
            charts=[*_map(maps, places, districts, burden), *_ranking(places, burden)],
            tables=[_places(places, districts, brackets, burden)] * (len(places) > 1),
        ),
    ]
    facts = {"Baseline": _described(config["baseline"])}
    facts["Members"] = str(config["ensemble"]["size"])
    limits = ["Costs, and whether the plan's coverage can be reached.", *model_limits(folder.manifest)]
    sentences = [*opening(folder.manifest), *_sentences(config, totals, places, timeline, brackets)]
    sentences += future_sentences(folder.manifest)
    return Page(
        "What the plan would avert",
        sentences,
        sections,
        background(folder.path, folder.manifest, cautions, limits, facts),
    )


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


def _burden(totals: pd.DataFrame) -> str:
    return str(totals.index[0]).replace("_", " ")


def _described(interventions: Mapping[str, Any]) -> str:
    return listed(measures_in(interventions), 8) or "no interventions"


def _sentences(
    config: Mapping[str, Any], totals: pd.DataFrame, places: pd.DataFrame, timeline: Timeline, brackets: str
) -> Iterator[str]:
    burden, prevalence = totals.iloc[0], totals.loc["prevalence"]
    yield (
        f"This page compares a plan of {_described(config['interventions'])} with a baseline of "
        f"{_described(config['baseline'])}, for {words.people(places.people.sum())} people "
        f"from {words.span(timeline)}. Both have the same weather."
        + "".join(f" {sentence}" for sentence in scenario(config))
    )
    share = f", or {words.percent(abs(burden.share_averted))}" * bool(np.isfinite(burden.share_averted))
    baseline = words.people(round(burden.baseline))
    yield f"In the model, the plan {_effect(burden)} the baseline's {baseline} {_burden(totals)}{share}.{brackets}"
    if "reported_cases" in totals.index:
        reported = totals.loc["reported_cases"]
        yield f"In reported cases, it {_effect(reported)} {words.people(reported.baseline)}."
    yield (
        f"The share of people who carry the parasite goes from {words.percent(prevalence.baseline)} to "
        f"{words.percent(prevalence.plan)}."
    )
    helped = places[(places[_RANKED] > 0) & (places.averted >= 1)].sort_values(_RANKED, ascending=False, kind="stable")
    if len(places) > 1 and len(helped):
        yield f"For each person covered, more of the plan does most in {listed(list(helped.place[:3]))}."


def _effect(total: pd.Series) -> str:
    if total.averted >= 0:
        return f"averts {ranged(total, 'averted')} of"
    turned = -total.rename({"averted_low": "averted_high", "averted_high": "averted_low"})
    return f"adds {ranged(turned, 'averted')} to"


def _over_time(series: pd.DataFrame, timeline: Timeline, interval: str) -> Iterator[Chart]:
    note = ""
    if "whole" in series and not series.whole.all():
        note = words.partial_note("month", series.whole.to_numpy())
        series = series[series.whole | ~series.whole.any()]
    for name in series.quantity.unique():
        (title, label, factor), own = _QUANTITIES[name], series[series.quantity == name]
        figure, axes = drawing.chart(title, y=label)
        for arm, colour, dashes in (("baseline", drawing.BLACK, "--"), ("plan", drawing.BLUE, "-")):
            if interval:
                drawing.band(
                    axes, own.day + 15, factor * own[f"{arm}_low"], factor * own[f"{arm}_high"], "", colour, 0.15
                )
            drawing.plume(axes, own.day + 15, factor * own[[arm]].to_numpy(), arm.capitalize(), colour, dashes)
        axes.yaxis.set_major_formatter("{x:,.10g}")
        drawing.from_zero(axes)
        drawing.date_axis(axes, timeline)
        drawing.legend(figure)
        overlap = f" Bands span {interval}. They may overlap though the plan helps in every member."
        yield Chart(name, figure, "Each month, over all people." + overlap * bool(interval) + note)


def _totals(totals: pd.DataFrame, brackets: str) -> Table:
    rows = []
    for name, row in totals.iterrows():
        _, label, factor = _QUANTITIES[name]
        arms = (words.people(factor * row[arm]) for arm in ("baseline", "plan"))
        rows.append([label.removesuffix(" a month"), *arms, ranged(row, "share_averted", 100)])
    return Table(f"Over the whole period.{brackets}", ["", "Baseline", "Plan", "Fall (%)"], rows)


def _map(maps: xr.Dataset, places: pd.DataFrame, districts: Districts | None, burden: str) -> Iterator[Chart]:
    atlas, cells = Atlas(domain_of(maps), districts), (1000 * maps.averted / maps.people).values.ravel()
    zones = cells
    if districts:
        zones = (1000 * places.averted / places.people).set_axis(places.place).reindex(districts.names).to_numpy()
    if atlas.can_draw:
        scale = diverging(cells if atlas.is_grid else zones, "signed_r")
        figure = atlas.draw(
            f"{burden.capitalize()} averted", "For each 1,000 people, over the period", scale, cells, zones
        )
        yield Chart(
            "averted_map", figure, f"Blue is fewer {burden} under the plan, and orange is more. Grey has no data."
        )


def _ranking(places: pd.DataFrame, burden: str) -> Iterator[Chart]:
    top = places.dropna(subset="rank").head(drawing.MOST_BARS)
    if len(top) > 1:
        label = f"{burden.capitalize()} averted for each further person covered"
        figure, _ = drawing.ranked_bars("Where to act first", label, list(top.place), top[_RANKED].to_numpy()[None])
        yield Chart("ranking", figure, f"The first {len(top)} of {counted(len(places), 'place')}.")


def _places(places: pd.DataFrame, districts: Districts | None, brackets: str, burden: str) -> Table:
    rows = [
        [
            row.place,
            ranged(row, "averted"),
            words.percent(row.share_averted) * (row.baseline >= 1),
            f"{row.people:,.0f}",
        ]
        for _, row in places.head(MOST_ROWS).iterrows()
    ]
    absent = sorted(set(districts.names) - set(places.place)) if districts else []
    rows += [[name, words.NO_DATA, "", ""] for name in absent[:MOST_ROWS]]
    order = "in the order in which to act" if places["rank"].notna().any() else "from the most averted"
    order += ". A negative number is a rise" * bool((places.averted < -0.5).any())
    caption = f"Each place, {order}.{brackets}" + " places.csv has the rest." * (len(places) > MOST_ROWS)
    return Table(caption, ["Place", f"{burden.capitalize()} averted", "Share averted", "People"], rows)
