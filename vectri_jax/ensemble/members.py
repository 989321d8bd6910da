"""How the members of the model differ: in parameters drawn from priors or a posterior, in schemes and in noise."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from vectri_jax.config.keys import EnsembleKeys
from vectri_jax.engine.batch import Lanes
from vectri_jax.ensemble.noise import Noise, noise_names
from vectri_jax.ensemble.priors import perturbation_prior
from vectri_jax.ensemble.randomness import cell_keys, folded, named_key, uniform
from vectri_jax.errors import InputError
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import Domain, Window
from vectri_jax.model.parameters import SCHEMES, Parameters, check_bounds
from vectri_jax.outputs.folder import StoredFolder

_EDGE = 2.0**-40

_KEY = "ensemble.posterior"


class Members:
    """The parameters and schemes of each member. `params` are the control's, as scalars or arrays on the domain."""

    def __init__(self, keys: EnsembleKeys, seed: int, params: Parameters, log: Log) -> None:
        self.params, self.size, self._keys, self._seed = params, keys.size, keys, seed
        self._perturbed = range(keys.control, keys.size)
        self._posterior = (
            posterior_draws(keys.posterior, params.registry, self._perturbed, seed, log) if keys.posterior else {}
        )
        self._priors = {
            name: perturbation_prior(name, params.registry[name], given, np.asarray(getattr(params, name)))
            for name in params.registry
            if (given := keys.perturbations.get(name)) and name not in self._posterior
        }
        drawn = quantiles(keys, list(self._priors), self._perturbed, seed)
        self._scores = dict(zip(self._priors, ndtri(drawn.T), strict=True))

        # The control's schemes come first, whether or not they are listed, and then each combination in turn.
        names = [name for name in SCHEMES if name in keys.schemes]
        listed = [
            dict(zip(names, options, strict=True))
            for options in itertools.product(*(keys.schemes[name] for name in names))
        ]
        own = {name: getattr(params, name) for name in names}
        listed.sort(key=lambda schemes: schemes != own)
        self._schemes = [own if member < keys.control else listed[member % len(listed)] for member in range(self.size)]
        if len(listed) > self.size:
            log.warn(f"ensemble.schemes has {len(listed)} combinations, too many for ensemble.size={self.size}.")

    @functools.cached_property
    def _structures(self) -> list[Any]:
        return [jax.tree.structure(self.params.replace(**schemes)) for schemes in self._schemes]

    @property
    def has_axis(self) -> bool:
        return self.size > 1 or bool(self._priors or self._posterior)

    def value(self, name: str, member: int, centre: np.ndarray) -> np.ndarray:
        """A member's parameter, where the control has `centre`."""
        if member in self._perturbed and name in self._posterior:
            return np.full(centre.shape, self._posterior[name][member - self._perturbed.start])
        if member in self._perturbed and name in self._priors:
            prior = dataclasses.replace(self._priors[name], centre=np.asarray(centre, float))
            return prior.value(self._scores[name][member - self._perturbed.start])  # one quantile in every cell
        return centre

    def descriptions(self, numbers: Sequence[int]) -> dict[str, xr.Variable]:
        """`param_<name>` and `scheme_<name>` by member. Past `size`, they repeat."""
        members, described = [number % self.size for number in numbers], {}
        for name in (*self._priors, *self._posterior):
            centre, info = np.asarray(getattr(self.params, name)), self.params.registry[name]
            known = centre[~np.isnan(centre)]
            means = {member: self.value(name, member, known).mean() for member in set(members)}
            attrs = {
                "long_name": info.meaning + (", as the mean of its map" if centre.ndim else ""),
                "units": info.unit,
            }
            described[f"param_{name}"] = xr.Variable("member", [means[member] for member in members], attrs)
        for name in self._keys.schemes:
            options = np.array([str(self._schemes[member][name]).lower() for member in members], object)
            described[f"scheme_{name}"] = xr.Variable("member", options, {"long_name": SCHEMES[name].meaning})
        return described

    def lanes(
        self, numbers: Sequence[int], domain: Domain, window: Window, cells: np.ndarray, population: np.ndarray
    ) -> Lanes:
        """These members of some of a window's cells. Past `size`, parameters repeat and the noise does not."""
        schemes = [self._structures[number % self.size] for number in numbers]
        # The engine counts round by itself.
        members = [number % self.size for number in (numbers[: self.size] if isinstance(numbers, range) else numbers)]
        constants = np.empty((len(self.params.registry) + 1, len(members), len(cells)))
        for row, name in enumerate(self.params.registry):
            centre = np.asarray(getattr(self.params, name))
            centre = centre[window].ravel()[cells] if centre.ndim else centre[None]
            varies = name in self._priors or name in self._posterior
            constants[row] = [self.value(name, member, centre) for member in members] if varies else centre
        constants[-1] = population[window].ravel()[cells]
        if not noise_names(self._keys):
            return Lanes(constants, schemes, None)
        keys = cell_keys(domain, window)[cells]

        def noise(rows: np.ndarray, columns: np.ndarray) -> Noise:
            return Noise(self._keys, self._seed, np.array(numbers)[rows], keys[columns])

        return Lanes(constants, schemes, None, noise)


def quantiles(keys: EnsembleKeys, names: Sequence[str], members: range, seed: int) -> np.ndarray:
    """Where in its distribution each perturbed member's draw of each parameter lies, as [member, parameter]."""
    mixing = _mixing(keys.correlations, names)
    if not (names and members):
        return np.zeros((len(members), len(names)))
    drawn = _sobol(len(names), len(members), seed) if keys.design == "sobol" else _hashed(names, members, seed)
    if mixing is not None:
        drawn = ndtr(ndtri(drawn) @ mixing.T)
    if keys.design == "lhs":  # one draw in each of equal strata, in the order that has the correlations
        drawn = (drawn.argsort(0).argsort(0) + _hashed(names, members, seed, "stratum")) / len(members)
    return drawn


def _hashed(names: Sequence[str], members: range, seed: int, *purpose: str) -> np.ndarray:
    keys = [named_key(seed, member, name, *purpose) for member in members for name in names]
    return uniform(np.concatenate(keys)).reshape(len(members), len(names))


def _sobol(dimensions: int, count: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # the docs advise on the size
        return np.clip(qmc.Sobol(dimensions, seed=seed).random(count), _EDGE, 1 - _EDGE)


def _mixing(correlations: Mapping[str, Mapping[str, float]], names: Sequence[str]) -> np.ndarray | None:
    """The Cholesky factor of a Gaussian copula."""
    matrix, given = np.eye(len(names)), set()
    for name, others in correlations.items():
        for other, value in others.items():
            key = f"ensemble.correlations.{name}.{other}"
            if name == other or name not in names or other not in names:
                raise InputError(
                    f"{key} needs two parameters of ensemble.perturbations, which has {', '.join(names) or 'none'}. "
                    "Correct the names, or perturb both."
                )
            if not -1 < value < 1:
                raise InputError(f"{key}={value:g} is no usable correlation. Give one strictly between -1 and 1.")
            if (other, name) in given:
                raise InputError(f"{key} is given both ways round. Keep one.")
            given.add((name, other))
            matrix[names.index(name), names.index(other)] = matrix[names.index(other), names.index(name)] = value
    try:
        return np.linalg.cholesky(matrix) if given else None
    except np.linalg.LinAlgError:
        raise InputError(
            "ensemble.correlations cannot all hold at once: their matrix is not positive definite. "
            "Weaken them, or give the pairs that are left at 0."
        ) from None


def posterior_draws(folder: str, known: Iterable[str], members: range, seed: int, log: Log) -> dict[str, np.ndarray]:
    """A calibration's parameters, by name and member. A member takes one whole draw, which keeps their dependence."""
    stored, fitted = StoredFolder(folder, "calibration", _KEY, log), {}
    if "posterior.nc" in stored:
        posterior = stored.dataset("posterior.nc")
        fitted = {name: posterior[name].values for name in known if name in posterior}
        fitted = {name: values for name, values in fitted.items() if posterior[name].dims == ("draw",)}
    if not fitted:
        raise InputError(
            f"{_KEY}={folder} has no posterior of a single-valued parameter. Calibrate with calibration=gradient or "
            "nuts, or use its parameters.yaml as params_file."
        )
    count = len(next(iter(fitted.values())))
    if len(members) > count:
        log.warn(f"{_KEY} has {count:,} draws, so some of the {len(members):,} members repeat others.")
    shuffled = folded(named_key(seed, "posterior"), np.arange(count)).argsort()
    for name, values in fitted.items():
        check_bounds(name, values, f"{_KEY}: {name}")
    return {name: values[shuffled[np.array(members, int) % count]] for name, values in fitted.items()}
