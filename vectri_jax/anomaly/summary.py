"""The result in words, for the terminal."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vectri_jax.anomaly.analysis import Tables
from vectri_jax.anomaly.prediction import BASELINES
from vectri_jax.inputs.tables.cases import UNNAMED

_MOST_COLUMNS, _MOST_ROWS = 3, 20  # of sites
_SIGNIFICANT = 0.05
_REJECTED = {"kolmogorov_smirnov": "not Gaussian", "bartlett": "unequal by month", "portmanteau": "autocorrelated"}


def _grid(rows: list[list[str]], text_columns: int = 1) -> str:
    columns = []
    for number, cells in enumerate(zip(*rows, strict=True)):
        pad = str.ljust if number < text_columns else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _score(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:.3f}"


def _efficiencies(scores: pd.DataFrame, sites: list[str]) -> str:
    rows = [["Nash efficiency", "", *(text for site in sites for text in ("" if site == UNNAMED else site, ""))]]
    rows.append(["model", "form", *["fitted", "held out"] * len(sites)])
    for (model, form), each in scores.groupby(["model", "form"], sort=False):
        values = each.set_index("site").reindex(sites)[["nse_fitted", "nse_held_out"]].to_numpy().ravel()
        rows.append([model, form, *map(_score, values)])
    return _grid(rows, 2)


def _fits(tables: Tables) -> Iterator[str]:
    for model, each in tables.parameters.groupby("model", sort=False):
        yield f"{model}: best values and 95 % intervals; Gelman-Rubin {each.gelman_rubin.max():.3f}"
        for row in each.itertuples():
            units = "" if row.units == "1" else f" {row.units}"
            remark = ", on its bound" * row.on_bound
            if row.parameter in ("b", "d") and row.q025 <= 0:
                remark += ", so rain is not shown to raise cases"
            yield f"  {row.parameter} = {_figure(row.best)} ({_figure(row.q025)} to {_figure(row.q975)}){units}{remark}"
        tests = tables.residual_tests
        failed = tests.test[(tests.model == model) & (tests.p_value < _SIGNIFICANT)].map(_REJECTED)
        yield f"  errors are {', '.join(failed)}" if len(failed) else "  errors pass all three tests"


def mean_skill(by_lead: pd.DataFrame) -> pd.DataFrame:
    """Each model's CRPS, coverage and skill against the seasonal mean, over all leads."""
    means = by_lead.groupby("model", sort=False)[["crps", "coverage_90"]].mean()
    return means.assign(skill=1 - means.crps / means.crps.get("seasonal", np.nan))


def best_predictor(skill: pd.DataFrame) -> str:
    return skill.crps.idxmin() if len(skill) else "persistence"


def _one_site(tables: Tables) -> Iterator[str]:
    series, skill = tables.series, mean_skill(tables.skill)
    heading = (
        f"{_figure(series.cases.sum())} cases in {series.cases.count()} months, {series.time.min():%Y-%m} to "
        f"{series.time.max():%Y-%m}; {series.seasonal_held_out.count()} months are scored out of sample"
    )
    yield "\n".join([heading, *_fits(tables)])
    if len(skill):
        rows = [[row.Index, _score(row.skill), f"{row.coverage_90:.0%}"] for row in skill.itertuples()]
        yield _grid([["held-out predictions", "CRPS skill", "within 90 % interval"], *rows])
    model, why = best_predictor(skill), "the best of those" if len(skill) else "untested"
    rows = [[f"cases by {model} ({why})", "median", "90 % interval", ""]]
    for row in tables.predictions[tables.predictions.model == model].itertuples():
        rain = "" if model in BASELINES else "with the rain given" if row.rain_given else "with other years' rain"
        rows.append([f"{row.time:%Y-%m}", _figure(row.median), f"{_figure(row.q05)} to {_figure(row.q95)}", rain])
    yield _grid(rows)


def _several_sites(tables: Tables, sites: list[str]) -> str:
    rows = [["site", "best predictor", "CRPS skill", "within interval", "next month", "median", "90 % interval"]]
    for site in sites[:_MOST_ROWS]:
        own = Tables(*(table[table.site == site] for table in tables))
        skill = mean_skill(own.skill)
        model = best_predictor(skill)
        tested = [_score(skill.skill[model]), f"{skill.coverage_90[model]:.0%}"] if len(skill) else ["-", "-"]
        month = next(own.predictions[own.predictions.model == model].itertuples())
        interval = f"{_figure(month.q05)} to {_figure(month.q95)}"
        rows.append([site, model, *tested, f"{month.time:%Y-%m}", _figure(month.median), interval])
    return _grid(rows, 2)


def summary(tables: Tables, label: str) -> str:
    sites = list(tables.scores.site.unique())
    table = _efficiencies(tables.scores[tables.scores.site.isin(sites[:_MOST_COLUMNS])], sites[:_MOST_COLUMNS])
    if len(sites) == 1:
        return "\n\n".join([table, *_one_site(tables), f"wrote {label}"])
    closing = f"wrote {label}, which has the parameters, tests and later months of all {len(sites)} sites"
    return "\n\n".join([table, _several_sites(tables, sites), closing])
