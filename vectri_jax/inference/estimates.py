"""What a fit found: its parameters, draws and maps in their own units, and its series and scores beside baselines."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from vectri_jax.config.keys import Config
from vectri_jax.config.params_file import model_of, params_file_text
from vectri_jax.config.parsing import config_as_dict
from vectri_jax.experiment.experiment import Experiment
from vectri_jax.inference.diagnostics import Remark
from vectri_jax.inference.likelihoods import Likelihood, NegativeBinomial
from vectri_jax.inference.problem import Problem
from vectri_jax.inference.runs import Runs
from vectri_jax.inference.search import Calibration
from vectri_jax.inference.spatial import coordinates
from vectri_jax.inference.specification import site_names, values_in
from vectri_jax.inputs.calendars import format_day
from vectri_jax.inputs.weather.forcing import Forcing
from vectri_jax.model.state import DAYS_PER_YEAR, MIN_POPULATION
from vectri_jax.outputs.variables import MODEL_VARIABLES

_OWN_MEANINGS = {
    "sigma": "Standard deviation of the errors, or for a lognormal likelihood of their logarithm",
    "reporting": "Count for each unit of the model's value and of effort",
    "dispersion": "Variance of a count beyond Poisson's, over its squared mean",
}
QUANTILE_ENDS = ("_q05", "_q95")  # of the names of a map's interval
QUANTILES = (0.05, 0.95)
PREDICTORS = ("calibrated", "default", "seasonal")
_RUNS, _SCATTERS = 40, 25  # draws of the posterior that are run for the intervals, and of the scatter about each
_MONTH = 30  # days


def _attributes(problem: Problem) -> list[dict[str, str]]:
    """The meaning and the units of each of `problem.names`."""
    found = [_parameter_attributes(problem, prior.name) for prior in problem.scalars]
    for each in problem.own:
        likelihood = problem.likelihoods[each.likelihood]
        units = MODEL_VARIABLES[likelihood.variable].units if likelihood.name == "gaussian" else "1"
        found.append({"long_name": _OWN_MEANINGS[each.name], "units": units})
    return found


def _parameter_attributes(problem: Problem, name: str) -> dict[str, str]:
    info = problem.runs.inputs.params.registry[name]
    return {"long_name": info.meaning, "units": info.unit}


def posterior_of(problem: Problem, fit: Calibration) -> xr.Dataset | None:
    if fit.draws is None:
        return None
    chains, length, _ = fit.draws.shape
    values = problem.values(fit.draws.reshape(-1, problem.size))
    return xr.Dataset(
        {name: ("draw", values[name], attrs) for name, attrs in zip(values, _attributes(problem), strict=True)},
        {"draw": np.arange(chains * length), "chain": ("draw", np.arange(chains).repeat(length))},
    )


def estimates_table(problem: Problem, fit: Calibration, remarks: Sequence[Remark]) -> pd.DataFrame:
    names, own = problem.names, [np.nan] * len(problem.own)
    table = pd.DataFrame({"parameter": names, "units": [attrs["units"] for attrs in _attributes(problem)]})
    table["start"] = [float(prior.centre) for prior in problem.scalars] + own
    table["best"] = np.array(list(problem.values(fit.best).values()))
    for label, quantile in zip(("q05", "q95"), QUANTILES, strict=True):
        draws = np.full(problem.size, np.nan) if fit.draws is None else fit.draws
        table[label] = np.array([np.quantile(each, quantile) for each in problem.values(draws).values()])
    for label, quantile in zip(("prior_q05", "prior_q95"), QUANTILES, strict=True):
        table[label] = [float(prior.value(ndtri(quantile))) for prior in problem.scalars] + own
    for label in ("r_hat", "ess"):
        table[label] = fit.diagnostics[label][: len(names)] if fit.diagnostics else np.nan
    return table.assign(remark=["; ".join(remark for of, remark, _ in remarks if of == name) for name in names])


def reporting_facts(problem: Problem, estimates: pd.DataFrame) -> dict[str, str | float]:
    """For the manifest: the share of one output that is reported, if cases were counted among known people."""
    seen = problem.observations
    for each, value in zip(problem.own, estimates.best[len(problem.scalars) :], strict=False):
        rows = problem.likelihoods[each.likelihood].rows
        outputs = set(problem.observed.outputs[rows])
        are_cases = (seen.variable[rows] == "cases").all() and np.isfinite(seen.sample_size[rows]).all()
        if each.name == "reporting" and are_cases and len(outputs) == 1:
            return {"reported_output": str(outputs.pop()), "reporting": float(value)}
    return {}


def maps_of(problem: Problem, fit: Calibration, experiment: Experiment) -> xr.Dataset | None:
    """The fitted maps and their intervals on all populated cells. Far from observations, a map keeps its start."""
    if problem.process is None:
        return None
    domain, cells = experiment.forcing.domain, np.flatnonzero(experiment.population >= MIN_POPULATION)
    draws = fit.best[None] if fit.draws is None else fit.draws.reshape(-1, problem.size)
    maps = xr.Dataset(coords=domain.coords(), attrs={"map_length_km": problem.process.length})
    for number, observed in enumerate(problem.maps):
        name, parts = observed.name, (problem.map_part(points, number) for points in (fit.best, draws))
        prior = dataclasses.replace(observed, centre=values_in(experiment, name, cells))
        best, mean, deviation = problem.process.everywhere(cells, *parts)
        scores = {name: best}
        if fit.draws is not None:
            scores |= {f"{name}_q{100 * each:02.0f}": mean + ndtri(each) * deviation for each in QUANTILES}
        for label, score in scores.items():
            values = np.full(domain.shape, np.nan)
            values.flat[cells] = prior.value(score)
            maps[label] = domain.dims, values, _parameter_attributes(problem, name)
    return maps


def with_given_maps(maps: xr.Dataset | None, experiment: Experiment) -> xr.Dataset | None:
    """The fitted maps, and those that `params` gave, so that the folder is whole in itself."""
    domain, params = experiment.forcing.domain, experiment.params
    for name in params.expanded(experiment.config.params):
        if np.ndim(values := getattr(params, name)) and (maps is None or name not in maps):
            maps = xr.Dataset(coords=domain.coords()) if maps is None else maps
            maps = maps.assign({name: (domain.dims, values, {"units": params.registry[name].unit})})
    return maps


def parameters_text(config: Config, fitted: Mapping[str, float], maps: xr.Dataset | None, failure: str) -> str:
    """The run's own changes to the preset, with the fitted values over them."""
    values = {**config.params, **fitted}
    values |= {
        name: f"maps.nc:{name}" for name in map(str, () if maps is None else maps) if not name.endswith(QUANTILE_ENDS)
    }
    return params_file_text("Fitted by vectri-jax calibrate.", model_of(config_as_dict(config)), values, failure)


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
    """For each row, the mean of the other fitted rows of its place and season; failing those, of a wider group."""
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
