"""A model's posterior: sampled by DREAM or by NUTS, and thinned for storage."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import xarray as xr

from vectri_jax.anomaly.dream import Chains, dream
from vectri_jax.anomaly.models import Model
from vectri_jax.anomaly.seasons import Seasons
from vectri_jax.ensemble.nuts import start_nuts

_NUTS_CHAINS, _NUTS_WARMUP, _NUTS_DRAWS = 4, 500, 2500
_DRAWS_KEPT = 200  # of each chain, evenly spaced


@dataclass(frozen=True, eq=False)
class Posterior:
    model: Model
    seasons: Seasons
    draws: np.ndarray  # [draw, chain, parameter], in the parameters' units
    log_likelihood: np.ndarray  # [draw, chain]

    @property
    def best(self) -> np.ndarray:
        return self.draws[np.unravel_index(self.log_likelihood.argmax(), self.log_likelihood.shape)]

    def on_bound(self, share: float) -> np.ndarray:
        """Whether each best value is within this share of its prior's range from one end."""
        corners = np.outer([0, 1], np.ones(len(self.model.parameters)))
        start, end = np.asarray(_from_unit_cube(self.model, corners, self.seasons))
        return np.abs((self.best - start) / (end - start) - 0.5) > 0.5 - share

    @functools.cached_property
    def cases(self) -> np.ndarray:
        """With the best parameters, in every month of the record."""
        return np.asarray(_cases(self.model, self.best, self.seasons))


_cases = jax.jit(Model.cases, static_argnums=0)
_from_unit_cube = jax.jit(Model.from_unit_cube, static_argnums=0)
_log_prior = jax.jit(Model.log_prior, static_argnums=0)


@functools.cache
def _log_posterior(model: Model) -> Any:
    """One function for equal models, so that all sites and years share a compilation."""
    return model.log_posterior


def _fit(model: Model, seasons: Seasons, chains: Chains) -> Posterior:
    draws = np.asarray(_from_unit_cube(model, chains.points, seasons))
    return Posterior(model, seasons, draws, chains.log_density - np.asarray(_log_prior(model, chains.points)))


def fit_by_dream(model: Model, seasons: Seasons, evaluations: int, random: np.random.Generator) -> Posterior:
    chains = dream(_log_posterior(model), jax.device_put(seasons), len(model.parameters), evaluations, random)
    return _fit(model, seasons, chains)


@functools.partial(jax.jit, static_argnums=0)
def _nuts_chain(model: Model, seasons: Seasons, logits: jax.Array, key: jax.Array) -> tuple[jax.Array, ...]:
    """Each draw's point in the unit cube, its log posterior, and whether its trajectory diverged."""

    def log_jacobian(logits: jax.Array) -> jax.Array:
        return (jax.nn.log_sigmoid(logits) + jax.nn.log_sigmoid(-logits)).sum(-1)

    def energy(logits: jax.Array) -> jax.Array:
        return -model.log_posterior(jax.nn.sigmoid(logits), seasons) - log_jacobian(logits)

    start, draw = start_nuts(energy, logits, _NUTS_WARMUP, key, "fit.sampler=nuts", target_accept_prob=0.95)
    logits, energies, diverged = (each[_NUTS_WARMUP:] for each in draw(start, _NUTS_WARMUP + _NUTS_DRAWS)[1])
    return jax.nn.sigmoid(logits), -energies - log_jacobian(logits), diverged


def fit_by_nuts(model: Model, seasons: Seasons, random: np.random.Generator) -> tuple[Posterior, int]:
    """The fit, and how many of its trajectories diverged."""
    starts = random.uniform(-1, 1, (_NUTS_CHAINS, len(model.parameters)))
    chains = [_nuts_chain(model, seasons, start, jax.random.PRNGKey(random.integers(2**31))) for start in starts]
    points, log_density, diverged = (np.stack(each, 1) for each in zip(*chains, strict=True))
    return _fit(model, seasons, Chains(points, log_density)), int(diverged.sum())


def posterior_of(site: str, fits: Sequence[Posterior]) -> xr.Dataset:
    variables = {}
    for fit in fits:
        kept = fit.draws[np.linspace(0, len(fit.draws) - 1, min(_DRAWS_KEPT, len(fit.draws))).round().astype(int)]
        for parameter, draws in zip(fit.model.parameters, kept.T, strict=True):
            variables[f"{fit.model.name}_{parameter.name}"] = ("chain", "draw"), draws, {"units": parameter.units}
    return xr.Dataset(variables).expand_dims(site=np.array([site], object))
