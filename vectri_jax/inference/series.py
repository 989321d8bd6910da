"""Each observation beside the fit and two baselines, and the scores of all three."""

import numpy as np
import pandas as pd

from vectri_jax.experiment.experiment import Experiment
from vectri_jax.inference.likelihoods import Likelihood, NegativeBinomial
from vectri_jax.inference.problem import Problem
from vectri_jax.inference.runs import Runs
from vectri_jax.inference.search import Calibration
from vectri_jax.inference.spatial import coordinates
from vectri_jax.inference.specification import site_names
from vectri_jax.inputs.calendars import format_day
from vectri_jax.inputs.weather.forcing import Forcing
from vectri_jax.model.state import DAYS_PER_YEAR
from vectri_jax.outputs.variables import MODEL_VARIABLES

QUANTILES = (0.05, 0.95)
PREDICTORS = ("calibrated", "default", "seasonal")
_RUNS, _SCATTERS = 40, 25  # draws of the posterior that are run for the intervals, and of the scatter about each
_MONTH = 30  # days


def series_table(problem: Problem, fit: Calibration, forcing: Forcing, random: np.random.Generator) -> pd.DataFrame:
    seen, timeline = problem.observations, forcing.timeline
    draws = np.zeros((0, problem.size)) if fit.draws is None else fit.draws.reshape(-1, problem.size)
    points = np.r_[fit.best[None], draws[:: max(len(draws) // _RUNS, 1)][:_RUNS]]
    models, owns = problem.predict(points), [problem.own_by_likelihood(point) for point in points]
    unfitted_owns = problem.own_by_likelihood(np.zeros(problem.size))
    lat, lon = coordinates(problem.observed.places, seen.cell)
    dates = {day: format_day(day, timeline.calendar) for day in np.unique(seen.first_day)}
    places = pd.DataFrame({"site": site_names(seen, problem.observed.places), "lat": lat, "lon": lon})
    places = places.assign(time=[dates[day] for day in seen.first_day], days=seen.days, variable=seen.variable)
    outputs = problem.observed.outputs
    places = places.assign(output=outputs) if (outputs != seen.variable).any() else places
    groups = seen.cell * len(outputs) + np.unique(outputs, return_inverse=True)[1]  # ages have their own means
    # A season is the calendar month of a row's middle, among rows of about the same length.
    months = np.asarray(timeline.dates(seen.first_day + seen.days // 2).month)
    seasons = 12 * (np.maximum(seen.days - _MONTH // 2, 0) // _MONTH) + months

    parts = []
    for number, likelihood in enumerate(problem.likelihoods):
        rows, low, high = likelihood.rows, np.nan, np.nan
        if len(draws):
            possible = [
                likelihood.draw(random, model[rows], own[number]).astype(np.float32)
                for model, own in zip(np.nan_to_num(models[1:]), owns[1:], strict=True)
                for _ in range(_SCATTERS)
            ]
            low, high = np.quantile(possible, QUANTILES, axis=0, method="nearest")
        is_count = isinstance(likelihood, NegativeBinomial)
        columns = {
            "units": "count" if is_count else MODEL_VARIABLES[likelihood.variable].units,
            "likelihood": likelihood.name,
            "held_out": ~likelihood.fitted,
            "observed": likelihood.observed,
            "calibrated": likelihood.expected(models[0, rows], owns[0][number]),
            "q05": low,
            "q95": high,
            "default": likelihood.expected(problem.unfitted[rows], unfitted_owns[number]),
            "seasonal": seasonal_mean(likelihood, groups[rows], seasons[rows]),
        }
        parts.append(places.iloc[rows].assign(**columns))
    return pd.concat(parts).sort_index()


def seasonal_mean(likelihood: Likelihood, cells: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """That of the other fitted rows at the same place in the same season; failing those, of a wider group."""
    own = pd.DataFrame({"total": likelihood.observed, "effort": likelihood.effort, "rows": 1.0}).mul(
        likelihood.fitted, axis=0
    )
    rate = pd.Series(np.nan, own.index)
    for group in ([cells, seasons], [seasons], [cells], [np.zeros(len(cells))]):
        others = own.groupby(group).transform("sum") - own
        rate = rate.fillna((others.total / others.effort).where(others.rows > 0))
    return rate.to_numpy() * likelihood.effort


def implied_transmission(problem: Problem, fit: Calibration, experiment: Experiment) -> pd.DataFrame:
    """The annual EIR and the prevalence in each observed place, under the best values."""
    observed, days = problem.observed, len(experiment.period.days)
    variables = "eir", "pfpr_2_10" if experiment.params.hosts == "ages" else "PRd"
    runs = Runs(experiment, problem.runs.workers, observed.record, variables, np.full((1, days), 1 / days))
    means = runs.forward(problem.changes(fit.best[None]))[0, :, 0].T * [DAYS_PER_YEAR, 1]
    return pd.DataFrame(observed.shares[np.unique(observed.rows.cell)] @ means, columns=variables)


def scores_table(series: pd.DataFrame) -> pd.DataFrame:
    found = []
    for (variable, likelihood, held_out), rows in series.groupby(["variable", "likelihood", "held_out"]):
        errors = rows[list(PREDICTORS)].sub(rows.observed, axis=0)
        squared = (errors**2).mean()
        inside = (rows.observed >= rows.q05 * (1 - 1e-6)) & (rows.observed <= rows.q95 * (1 + 1e-6))  # float32's ties
        for name in PREDICTORS:
            varies = rows[name].nunique() > 1 and rows.observed.nunique() > 1
            found.append({
                "variable": variable,
                "units": rows.units.iloc[0],
                "likelihood": likelihood,
                "held_out": held_out,
                "predictor": name,
                "rows": len(rows),
                "rmse": np.sqrt(squared[name]),
                "mae": errors[name].abs().mean(),
                "bias": errors[name].mean(),
                "correlation": rows[name].corr(rows.observed) if varies else np.nan,
                "skill": 1 - squared[name] / squared["seasonal"] if squared["seasonal"] > 0 else np.nan,
                "coverage_90": inside.mean() if name == "calibrated" and rows.q05.notna().all() else np.nan,
            })  # fmt: skip
    return pd.DataFrame(found)
