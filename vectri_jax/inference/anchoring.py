"""Each place's own scale of breeding sites that gives its prevalence or incidence, or else its imported infections.

Each has a level from 0 to `_TOP`, in half powers of ten. All places are searched at once: a scan gives each one's
curve, and that curve's inverse then corrects what a run misses. So districts may share cells.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from vectri_jax.cluster.job import Progress
from vectri_jax.cluster.tasks import Workers
from vectri_jax.config.calibration import CalibrationKeys
from vectri_jax.errors import InputError
from vectri_jax.experiment.experiment import Experiment
from vectri_jax.inference.observing import Observed
from vectri_jax.inference.runs import Runs
from vectri_jax.inference.spatial import coordinates
from vectri_jax.inference.specification import site_names, values_in
from vectri_jax.inputs.places.domain import as_maps
from vectri_jax.inputs.places.regrid import shares_of
from vectri_jax.model.state import DAYS_PER_YEAR
from vectri_jax.model.step import parameters_used
from vectri_jax.model.variables import MODEL_VARIABLES

SCALE, TOLERANCE = "breeding_scale", 0.05
MOST_EIR = 500  # a year. Of 174 surveys in West Africa, four pass it (Ermert et al. 2011)
_TOP, _UNSCALED = 14, 8  # the levels of a parameter's upper bound, and of a scale of 1
_AIM, _ROUNDS = 0.005, 30
_NEGLIGIBLE = 1e-5  # a prevalence, or episodes for each person in a year


class Targets(NamedTuple):
    places: np.ndarray  # their numbers
    first_rows: np.ndarray
    operator: sparse.csr_array  # [place, mean]
    values: np.ndarray  # a rate is by the year
    reporting: np.ndarray  # NaN but for cases


def targets_of(observed: Observed, keys: CalibrationKeys, experiment: Experiment) -> Targets:
    """A place's target is the mean of its rows, weighted by their samples and days."""
    rows = observed.rows
    if SCALE not in parameters_used(experiment.params, experiment.drivers):
        raise InputError("calibration=anchor scales breeding sites, and this model has none. Choose another model.")
    places, first, place = np.unique(rows.cell, return_index=True, return_inverse=True)
    units = np.array([MODEL_VARIABLES[name].units for name in observed.variables])
    units = units[np.searchsorted(observed.variables, observed.outputs)]
    are_cases = (rows.variable == "cases") | np.char.startswith(observed.outputs, "clinical")
    is_prevalence = np.char.startswith(np.char.lower(observed.outputs), "p")
    for wrong, message in (
        (~(are_cases | is_prevalence | (rows.variable == "eir")), "it is no prevalence, incidence or EIR. Remove it."),
        (
            (units != units[first][place]) | (are_cases != are_cases[first][place]),
            "its place has a target of another kind too. Keep either prevalence or cases for each place.",
        ),
        (np.isnan(rows.value), "a count needs the people at risk. Give a column population, or districts.path."),
        (
            are_cases & ~np.isnan(rows.count) & (keys.reporting is None),
            "only a share of the cases is reported, and the counts cannot show it. State it, as in "
            "calibration.reporting=0.4.",
        ),
    ):
        if wrong.any():
            raise rows.error(int(wrong.argmax()), message)
    if keys.reporting and not are_cases.any():
        experiment.log.warn("calibration.reporting has no effect, as no target is of cases. Leave it out.")
    reporting = np.where(are_cases, keys.reporting or 1, np.nan)
    weights = np.where(np.isnan(rows.sample_size).any(), rows.days, rows.effort)
    weights = weights / np.bincount(place, weights)[place] * np.where(units == "1", 1, DAYS_PER_YEAR)
    mean = sparse.csr_array((weights, (place, np.arange(len(rows)))))
    values = mean @ (rows.value / np.nan_to_num(reporting, nan=1))
    return Targets(places, first, sparse.csr_array(mean @ observed.operator), values, reporting[first])


def anchor(
    experiment: Experiment, observed: Observed, targets: Targets, workers: Workers, progress: Progress
) -> tuple[pd.DataFrame, xr.Dataset]:
    """A row for each place, and the two parameters' maps. A cell with no target keeps its values."""
    # The EIR of the whole period follows the observed means.
    days, variables = observed.periods.shape[1], [*dict.fromkeys([*observed.variables, "eir"])]
    periods = np.vstack([observed.periods, np.full(days, DAYS_PER_YEAR / days)])
    runs = Runs(experiment, workers, observed.record, variables, periods)
    eir_row = variables.index("eir")
    outputs, shares = observed.outputs[targets.first_rows], observed.shares[targets.places]
    imported = "imported_eir" if experiment.params.hosts == "ages" else "imported_prevalence"
    registry, wanted = experiment.params.registry, np.log(targets.values + _NEGLIGIBLE)
    before = {name: values_in(experiment, name, runs.cells) for name in (SCALE, imported)}
    mixing = shares_of(shares.T)  # a cell in several districts takes from each

    def by_place(levels: np.ndarray, importing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale, imports = (registry[name].bounds[1] * 10 ** ((levels - _TOP) / 2) for name in before)
        return np.where(importing, 1, scale), np.where(importing, imports, 0)

    def by_cell(levels: np.ndarray, importing: np.ndarray) -> dict[str, np.ndarray]:
        scale, imports = by_place(levels, importing)
        found = np.exp(mixing @ np.log(scale)), before[imported] + mixing @ imports
        return {name: np.minimum(each, registry[name].bounds[1]) for name, each in zip(before, found, strict=True)}

    def run(*sets: dict[str, np.ndarray]) -> np.ndarray:
        """The targets' variable and the annual EIR, each as [set, place]."""
        found = []
        for first in range(0, len(sets), runs.sets_at_once):
            some = sets[first : first + runs.sets_at_once]
            means = runs.forward({name: np.array([each[name] for each in some]) for name in before})
            found += [
                (targets.operator @ each[: len(observed.variables), :-1].ravel(), shares @ each[eir_row, -1])
                for each in means
            ]
            progress(len(some) / (2 * _TOP + _ROUNDS + 3))
        return np.nan_to_num(found, nan=0, posinf=0).clip(0).swapaxes(0, 1)

    def scan(importing: np.ndarray) -> np.ndarray:
        """The log of the target's variable and of the EIR, each as [level, place].

        Both are held constant past a peak, as illness falls again where bites are many.
        """
        sets = (by_cell(np.full(len(wanted), float(level)), importing) for level in range(_TOP + 1))
        return np.maximum.accumulate(np.log(run(*sets) + _NEGLIGIBLE), 1)

    importing = np.zeros(len(wanted), bool)
    curves, bites = scan(importing)
    # Where bites are many already, it is not the cold that keeps the model short.
    if (short := (curves[-1] < wanted + np.log1p(-TOLERANCE)) & (bites[-1] < np.log(MOST_EIR))).any():
        others = scan(short)
        importing = short & (others[0, -1] > curves[-1] + TOLERANCE)
        curves, bites = np.where(importing, others, [curves, bites])
    # A thousand times the water would be no nearer to the truth where it gives under a tenth of the target.
    highest = np.where(~importing & (curves[-1] < wanted - np.log(10)), _UNSCALED, curves.argmax(0))
    # Illness levels off, so a target near its peak would be met by any number of bites.
    is_limited = (bites[-1] > np.log(MOST_EIR)) & (outputs != "eir")
    limit = np.where(is_limited, _inverse(bites, np.full(len(wanted), np.log(MOST_EIR))), np.inf)
    highest = np.minimum(highest, limit)
    levels = np.minimum(np.where(curves[-1] < wanted, highest, _inverse(curves, wanted)), highest)
    gain, last = np.ones(len(wanted)), np.zeros(len(wanted))
    for round_ in range(_ROUNDS):
        (met,), (eir,) = run(by_cell(levels, importing))
        errors = wanted - np.log(met + _NEGLIGIBLE)
        done = (np.abs(errors) < _AIM) | np.where(errors > 0, levels >= highest, levels <= 0)
        if done.all() or round_ == _ROUNDS - 1:
            break
        gain *= np.select([errors * last < 0, errors * last > 0], [0.5, 1.3], 1)
        step = _inverse(curves, wanted) - _inverse(curves, wanted - errors)
        levels, last = np.clip(levels + np.where(done, 0, gain * step), 0, highest), np.where(done, 0, errors)

    (scale, imports), (lat, lon) = by_place(levels, importing), coordinates(observed.places, targets.places)
    is_met = np.abs(met - targets.values) <= TOLERANCE * targets.values + 10 * _NEGLIGIBLE
    is_met &= levels < limit
    table = pd.DataFrame({
        "site": site_names(observed.rows, observed.places)[targets.first_rows],
        "lat": lat,
        "lon": lon,
        "variable": outputs,
        "units": [MODEL_VARIABLES[name].units.replace("day", "year") for name in outputs],
        "reporting": targets.reporting,
        "target": targets.values,
        "default": run(before)[0, 0],
        "anchored": met,
        "annual_eir": eir,
        SCALE: scale,
        imported: imports,
        "met_by": np.where(is_met, np.where(importing, "imports", "breeding"), "nothing"),
    })  # fmt: skip
    maps = {}
    for name, found in by_cell(levels, importing).items():
        values = values_in(experiment, name, np.arange(experiment.population.size))
        values[runs.cells] = found
        maps[name] = values, registry[name].meaning, registry[name].unit
    return table, as_maps(experiment.forcing.domain, maps)


def _inverse(curves: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The lowest level at which each place's curve has its value."""
    values = np.clip(values, curves[0], curves[-1])
    below, places = np.maximum((curves < values).sum(0) - 1, 0), np.arange(len(values))
    low, high = curves[below, places], curves[below + 1, places]
    return below + (values - low) / np.maximum(high - low, 1e-12)
