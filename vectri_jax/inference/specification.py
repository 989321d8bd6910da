"""What a fit is asked to do: its priors, likelihoods and held-out rows, all checked before the model runs."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vectri_jax.config.calibration import DEFAULT_PARAMETERS, CalibrateConfig, CalibrationKeys
from vectri_jax.ensemble.priors import TruncatedPrior
from vectri_jax.errors import InputError, counted, unknown_name
from vectri_jax.experiment.experiment import Experiment
from vectri_jax.inference.likelihoods import Likelihood, choose_likelihoods
from vectri_jax.inference.observing import Observed, observe
from vectri_jax.inference.spatial import GaussianProcess
from vectri_jax.inputs.calendars import Timeline
from vectri_jax.inputs.places.domain import Domain, Sites, place_key
from vectri_jax.inputs.tables.observations import Observations
from vectri_jax.model.parameters import Parameters

_HOLDOUT = "calibration.holdout"
_LEAST_LEFT = 12  # rows of each kind, for the last year to be held out unasked


class Specification(NamedTuple):
    observed: Observed
    likelihoods: list[Likelihood]
    scalars: list[TruncatedPrior]
    maps: list[TruncatedPrior]
    process: GaussianProcess | None
    held_out: tuple[str, ...]  # years and sites


def checked_names(names: Iterable[str], key: str, params: Parameters) -> tuple[str, ...]:
    for name in (names := params.expanded(names)):
        if name not in params.registry:
            raise unknown_name(f"parameter in {key}", name, params.registry)
    return tuple(dict.fromkeys(names))


def values_in(experiment: Experiment, name: str, cells: np.ndarray) -> np.ndarray:
    """A parameter in each of these cells."""
    return np.broadcast_to(np.asarray(getattr(experiment.params, name), float), experiment.population.shape).flat[cells]


def _chosen_names(keys: CalibrationKeys, params: Parameters) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the parameters to fit as numbers, and of those to fit as maps."""
    maps = checked_names(keys.maps, "calibration.maps", params)
    unset = () if maps else DEFAULT_PARAMETERS
    scalars = checked_names(unset if keys.parameters is None else keys.parameters, "calibration.parameters", params)
    if not scalars + maps:
        raise InputError("calibration.parameters is empty. Name at least one, as in [pond_max_fraction].")
    if both := [name for name in scalars if name in maps]:
        raise InputError(f"{both[0]} is in both calibration.parameters and calibration.maps. Keep it in one.")
    for name in ("prior_width", "map_length"):
        if (value := getattr(keys, name)) is not None and value <= 0:
            raise InputError(f"calibration.{name}={value:g} is too small. Give a number above 0.")
    return scalars, maps


def specify(config: CalibrateConfig, experiment: Experiment) -> Specification:
    keys, forcing, params = config.calibration, experiment.forcing, experiment.params
    scalars, maps = _chosen_names(keys, params)
    if mapped := [name for name in scalars if np.ndim(getattr(params, name))]:
        raise InputError(
            f"{mapped[0]} is given as a map, so it cannot be fitted as one number. Put it in calibration.maps, "
            f"or set params.{mapped[0]} to a number."
        )
    if keys.reporting:
        forcing.log.warn("calibration.reporting is only for calibration=anchor. A fit finds the level for itself.")
    observed = observe(config, experiment)
    observations, cells = observed.rows, observed.record.cells
    held, held_out = held_out_rows(observations, keys.holdout, observed.places, forcing.timeline)
    likelihoods = choose_likelihoods(observations, ~held, keys.likelihood)
    _refuse_too_few(observations, likelihoods, len(scalars + maps))

    def prior(name: str, centre: np.ndarray) -> TruncatedPrior:
        return TruncatedPrior.of(name, params.registry[name], centre, keys.prior_width).check()

    return Specification(
        observed,
        likelihoods,
        [prior(name, getattr(params, name)) for name in scalars],
        [prior(name, values_in(experiment, name, cells)) for name in maps],
        GaussianProcess(forcing.domain, cells, keys.map_length) if maps else None,
        held_out,
    )


def _refuse_too_few(observations: Observations, likelihoods: Sequence[Likelihood], parameters: int) -> None:
    """There must be more rows than unknowns, over all and for each likelihood's own."""
    groups = [(likelihoods, parameters), *(([each], 0) for each in likelihoods)]
    for group, shared in groups:
        rows = np.concatenate([each.rows[each.fitted] for each in group])
        unknowns = shared + sum(len(each.unknowns) for each in group)
        if len(rows) <= unknowns:
            variables = " and ".join(dict.fromkeys(each.variable for each in group))
            or_fewer = ", or fit fewer parameters" if shared > 1 else ""
            raise observations.error(
                rows.max(),
                f"the series ends here and is too short: {counted(len(rows), 'fitted row')} of {variables}, for "
                f"{counted(unknowns, 'unknown')} with the likelihood's own. "
                f"Give at least {unknowns + 1} rows{or_fewer}.",
            )


def site_names(observations: Observations, domain: Domain) -> np.ndarray:
    """Each row's place: as the table names it on a grid, and as the weather does otherwise."""
    return domain.names[observations.cell].astype(str) if isinstance(domain, Sites) else observations.site


def held_out_rows(
    observations: Observations, asked: Sequence[str] | None, domain: Domain, timeline: Timeline
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Whether each row is held out, and the years and sites that are. A row that reaches into such a year is too."""
    first, last = (
        np.asarray(timeline.dates(observations.first_day + days).year) for days in (0, observations.days - 1)
    )
    if asked is None:
        held = last >= first.max()
        left = pd.Series(~held).groupby([observations.variable, np.isnan(observations.count)]).agg(["sum", "mean"])
        enough = (left["sum"] >= _LEAST_LEFT).all() and (left["mean"] >= 0.5).all()
        return held & enough, (str(first.max()),) * int(enough)

    names, held = site_names(observations, domain), np.zeros(len(observations), bool)
    folded = pd.Series(names).map(place_key).to_numpy()
    for entry in asked:
        rows = names == entry if entry in names else (folded == place_key(entry)) & (folded != "")
        if not rows.any() and re.fullmatch(r"\d{4}", entry):
            rows = (first <= int(entry)) & (int(entry) <= last)
            if not rows.any():
                raise InputError(
                    f"{_HOLDOUT}: nothing is observed in {entry}. Give a year from {first.min()} to {last.max()}."
                )
        if not rows.any():
            known = [*filter(None, map(str, np.unique(names))), *map(str, np.unique(first))]
            raise unknown_name(f"observed site or year in {_HOLDOUT}", entry, known, "observations.path")
        held |= rows
    if held.all():
        raise InputError(
            f"{_HOLDOUT} holds out all {counted(len(held), 'row')}, so nothing is left to fit. Hold out less."
        )
    return held, tuple(asked)
