"""What a count says of its log rate, when a surprise may be chance, an error in the report or a real change."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

_NODES, _NODE_WEIGHTS = hermegauss(3)
_GROSS_VARIANCE = 6.0  # of the log: a misplaced digit, or an epidemic. It is more where under one case is expected.
_ERROR_SIZE, _CHANGE_SIZE = 6.0, 3.2  # variances, in those of an ordinary period's change
_PRIOR_ODDS = np.array([1, 0.014, 0.001, 0.012, 0.0007])  # of chance, an error, a gross one, a change, a gross one
CHANGES = slice(3, None)
_AFTER_CHANGE = 12.0  # how much likelier a change is in the period after one


class Explanations(NamedTuple):
    """As [explanation, ...]. The first is chance alone."""

    chance: np.ndarray  # given the count
    jump: np.ndarray  # [explanation, ..., kind of change]: the variance that it adds to the state
    slope: np.ndarray  # of the count's log likelihood, by the expected log rate
    curvature: np.ndarray  # of the same, as a positive number
    log_likelihood: np.ndarray  # [...]: of all together, less a term that depends on the count alone


def expected_jump(ordinary: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """The variance that changes are expected to add in the next period. `changed` is the chance of one in the last."""
    return _PRIOR_ODDS[3] * (1 + _AFTER_CHANGE * changed) * _CHANGE_SIZE * ordinary


def explain(
    cases: np.ndarray, mean: np.ndarray, variance: np.ndarray, ordinary: np.ndarray, changed: np.ndarray
) -> Explanations:
    """`cases` are Poisson, and their log rate has this `mean` and `variance`. `ordinary` is that of a usual change."""
    gross, each = _GROSS_VARIANCE + np.minimum(mean, 0) ** 2, (slice(None), *[None] * mean.ndim)
    added = np.stack([0 * gross, _ERROR_SIZE * ordinary, gross, _CHANGE_SIZE * ordinary, gross])
    kinds = np.eye(len(added))[:, CHANGES][each]
    odds = _PRIOR_ODDS[each] * (1 + _AFTER_CHANGE * kinds.sum(-1) * changed)
    slope, curvature, likelihood = _poisson_lognormal(cases, mean, variance + added)
    likelihood += np.log(odds / odds.sum(0))
    best = likelihood.max(0)
    chance = np.exp(likelihood - best)
    return Explanations(
        chance / chance.sum(0), added[..., None] * kinds, slope, curvature, best + np.log(chance.sum(0))
    )


def _poisson_lognormal(cases: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """The slope, curvature and value of a count's log likelihood, by Gauss-Hermite quadrature around its mode."""
    precision = 1 / variance
    mode = (mean * precision + (cases + 0.5) * np.log(cases + 0.5)) / (precision + cases + 0.5)
    for _ in range(4):
        rate = np.exp(mode)
        mode += (cases - rate - (mode - mean) * precision) / (rate + precision)
    rate = np.exp(mode)
    width = (rate + precision) ** -0.5
    steps = np.multiply.outer(_NODES, width)
    heights = np.exp(steps**2 * rate / 2 + steps * rate - rate * np.expm1(steps))  # over the Gaussian's at the mode
    mass = np.tensordot(_NODE_WEIGHTS, heights, 1)
    shift = mode - mean + np.tensordot(_NODE_WEIGHTS, heights * steps, 1) / mass
    at_mode = cases * mode - rate - (mode - mean) ** 2 * precision / 2
    return shift * precision, rate * width**2 * precision, at_mode + np.log(mass * width * precision**0.5)
