"""DREAM, differential evolution adaptive Metropolis (Vrugt et al. 2008), on the unit cube.

Each half of the chains moves by differences within the other half. That keeps detailed balance while a half is
evaluated at once.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

CHAINS = 20
BURN_IN = 0.4  # as in Montosi et al. 2012
_HALF = CHAINS // 2
_GENERATIONS_AT_ONCE = 40
_MOST_PAIRS = 3
_CROSSOVERS = np.array([1, 2, 3]) / 3  # the chances that a parameter takes part in a move
_WHOLE_JUMPS = 0.2  # the share of moves by a whole difference, which can reach another mode
_STRETCH, _JITTER = 0.1, 1e-6
_OUTLYING = 15  # of log density below the best; a chain that is closer may be in a broad, low mode that matters

LogDensity = Callable[[Float[Array, "parameter"], Any], Float[Array, ""]]


class Chains(NamedTuple):
    points: np.ndarray  # [draw, chain, parameter]
    log_density: np.ndarray  # [draw, chain]


class _Moves(NamedTuple):
    """The random numbers for some generations' proposals, as [generation, half, chain, ...]."""

    signs: np.ndarray  # of each chain of the other half in the difference
    scale: np.ndarray  # of the difference; 0 for a parameter that stays
    jitter: np.ndarray
    log_threshold: np.ndarray


def _draw_moves(random: np.random.Generator, crossover: np.ndarray, size: int) -> _Moves:
    shape = (*crossover.shape, 1)
    whole = random.random(shape) < _WHOLE_JUMPS
    pairs = np.where(whole, 1, random.integers(1, _MOST_PAIRS + 1, shape))
    rank = random.random((*crossover.shape, _HALF)).argsort()
    signs = np.where(rank < pairs, 1.0, np.where(rank < 2 * pairs, -1.0, 0.0))
    lots = random.random((*crossover.shape, size))
    moved = (lots < crossover[..., None]) | (lots == lots.min(-1, keepdims=True))
    jump = np.where(whole, 1, 2.38 / np.sqrt(2 * pairs * moved.sum(-1, keepdims=True)))
    scale = moved * jump * random.uniform(1 - _STRETCH, 1 + _STRETCH, lots.shape)
    jitter = moved * random.normal(0, _JITTER, lots.shape)
    return _Moves(signs, scale, jitter, -random.exponential(size=crossover.shape))


@functools.partial(jax.jit, static_argnums=0)
def _evolve(log_density: LogDensity, data: Any, points: Array, densities: Array, moves: _Moves) -> tuple[Array, Array]:
    """Applies the `moves` to chains given as [half, chain, ...], and gives each generation's points and densities."""

    def move_first_half(state: tuple[Array, Array], move: _Moves) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (own, others), (density, other_density) = state
        proposal = (own + move.scale * (move.signs @ others) + move.jitter) % 1  # wrapping keeps the move symmetric
        proposed = jax.vmap(log_density, (0, None))(proposal, data)
        accepted = proposed > density + move.log_threshold
        own, density = jnp.where(accepted[:, None], proposal, own), jnp.where(accepted, proposed, density)
        return (jnp.stack([others, own]), jnp.stack([other_density, density])), (own, density)

    in_turn = jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:]), moves)
    _, (points, densities) = jax.lax.scan(move_first_half, (points, densities), in_turn)
    return points.reshape(-1, CHAINS, points.shape[-1]), densities.reshape(-1, CHAINS)


def _rescue(points: np.ndarray, densities: np.ndarray, recent: Chains, random: np.random.Generator) -> None:
    """Move each chain that is far below the best to a place where one of the others has lately been.

    The usual rule, by the interquartile range, fails when a quarter of the chains share one poor mode.
    """
    means = recent.log_density.mean(0)
    lost = means < means.max() - _OUTLYING
    places = random.integers(len(recent.points), size=lost.sum()), random.choice(np.flatnonzero(~lost), lost.sum())
    points[lost], densities[lost] = recent.points[places], recent.log_density[places]


def dream(log_density: LogDensity, data: Any, size: int, evaluations: int, random: np.random.Generator) -> Chains:
    """Draws of `size` parameters from `log_density(point, data)`, after the burn-in. Only the burn-in adapts."""
    rounds = math.ceil(evaluations / (CHAINS * _GENERATIONS_AT_ONCE))
    burn_in = round(BURN_IN * rounds)
    # No density is known yet, so each chain's first proposal is its start.
    points, densities = random.random((CHAINS, size)), np.full(CHAINS, -np.inf)
    distance, uses, kept = np.ones(len(_CROSSOVERS)), np.ones(len(_CROSSOVERS)), []
    for number in range(rounds):
        worth = distance / uses
        choice = random.choice(len(_CROSSOVERS), (_GENERATIONS_AT_ONCE, 2, _HALF), p=worth / worth.sum())
        moves = _draw_moves(random, _CROSSOVERS[choice], size)
        evolved = _evolve(log_density, data, points.reshape(2, _HALF, size), densities.reshape(2, _HALF), moves)
        chains = Chains(*map(np.asarray, evolved))
        steps = np.diff(chains.points, axis=0, prepend=points[None]) / (chains.points.std(1, keepdims=True) + _JITTER)
        points, densities = chains.points[-1].copy(), chains.log_density[-1].copy()
        if number >= burn_in:
            kept.append(chains)
            continue
        # Crossovers that carry the chains far are chosen more often.
        distance += np.bincount(choice.ravel(), (steps**2).sum(-1).ravel(), len(_CROSSOVERS))
        uses += np.bincount(choice.ravel(), minlength=len(_CROSSOVERS))
        if number >= burn_in // 3:  # until then, every chain is free to explore
            _rescue(points, densities, Chains(*(each[_GENERATIONS_AT_ONCE // 2 :] for each in chains)), random)
    return Chains(*map(np.concatenate, zip(*kept, strict=True)))


def gelman_rubin(draws: Float[np.ndarray, "draw chain parameter"]) -> Float[np.ndarray, "parameter"]:
    """The R statistic of Gelman & Rubin 1992. It nears 1 as the chains come to agree.

    NumPyro has one, but is an extra, which DREAM must run without.
    """
    length, chains = draws.shape[:2]
    within, between = draws.var(0, ddof=1).mean(0), draws.mean(0).var(0, ddof=1)
    return np.sqrt((length - 1) / length + (chains + 1) / chains * between / np.maximum(within, 1e-300))
