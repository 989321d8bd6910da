"""What a fit found, in the parameters' own units: best values, intervals, draws, maps and the file of parameters."""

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
from vectri_jax.inference.problem import Problem
from vectri_jax.inference.search import Calibration
from vectri_jax.inference.series import QUANTILES
from vectri_jax.inference.specification import values_in
from vectri_jax.model.state import MIN_POPULATION
from vectri_jax.outputs.variables import MODEL_VARIABLES

_OWN_MEANINGS = {
    "sigma": "Standard deviation of the errors, or for a lognormal likelihood of their logarithm",
    "reporting": "Count for each unit of the model's value and of effort",
    "dispersion": "Variance of a count beyond Poisson's, over its squared mean",
}
QUANTILE_ENDS = ("_q05", "_q95")  # of the names of a map's interval


def _attributes(problem: Problem) -> list[dict[str, str]]:
    """For each of the problem's names."""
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
    """On all populated cells. Far from any observation, a map returns to its start."""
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
