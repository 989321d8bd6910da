"""Corrections to the filters' centre and spread, shared by all districts and fitted by gradient to the CRPS."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from vectri_jax.outlook.statistical.predictors import Forecasts, Predictors
from vectri_jax.outlook.statistical.surprises import explain

LOGISTIC_SCALE = 3**0.5 / np.pi  # of a standard deviation of 1
_FEW_CASES = 3  # expected: below that, a count's log is far from logistic, and its likelihood is the score
_MOST_ROWS = 20_000

# Each coefficient's prior mean and spread, from backtests on earlier years (docs/outlook_model.md).
_OF_CENTRE = {
    "small": (0.0, 0.2),
    "national": (0.27, 0.06),
    "turn": (-0.07, 0.03),
    "own_turn": (-0.15, 0.05),
    "others_season": (0.14, 0.05),
    "others_surprise": (0.15, 0.05),
    "jolt": (-0.12, 0.05),
}
_OF_SPREAD = {
    "constant": (-0.03, 0.1),
    "small": (-0.05, 0.05),
    "young": (-0.2, 0.05),
    "own_spread": (0.05, 0.1),
    "unrest": (0.33, 0.07),
    "own_unrest": (0.08, 0.05),
    "turn": (0.11, 0.05),
    "surprise": (-0.05, 0.05),
}
_WEIGHT_PRIOR = (0.5, 0.2)  # the mean and spread of the mechanism's weight


class Outcomes(NamedTuple):
    """What past forecasts are trained on."""

    rows: tuple[np.ndarray, ...]  # the origin, district and lead of each
    cases: np.ndarray
    exposure: np.ndarray
    weights: np.ndarray
    few: np.ndarray  # whether few cases were expected


def outcomes(cases: np.ndarray, exposure: np.ndarray, usable: np.ndarray, made: Forecasts) -> Outcomes:
    """From [origin, district, lead]. The weights put each score on the scale of a log likelihood."""
    found = np.flatnonzero(usable & np.isfinite(cases))
    kept = found if len(found) <= _MOST_ROWS else np.random.default_rng(0).choice(found, _MOST_ROWS, replace=False)
    rows = np.unravel_index(kept, cases.shape)
    # One origin's errors are much alike, across leads and across districts.
    independent = 1.5 / cases.shape[2] / (1 + usable.any((0, 2)).sum() / 20) * len(found) / max(len(kept), 1)
    recency = np.exp((rows[0] - len(cases)) / 60)
    few = made.centre[rows] + exposure[rows] < np.log(_FEW_CASES)
    typical = 1 if few.all() else np.median(made.spread[rows][~few])
    return Outcomes(rows, cases[rows], exposure[rows], independent * recency * np.where(few, 1, 2 / typical), few)


def _loss(made: Forecasts, past: Outcomes) -> tuple[float, np.ndarray, np.ndarray]:
    """The weighted score of forecasts by row, and its gradients by each centre and by the log of each one's spreads."""
    centre, scale, few = made.centre + past.exposure, LOGISTIC_SCALE * made.spread, past.few
    location = np.logaddexp(centre, np.log(0.6))  # of log(1 + cases), which counting lowers
    miss = (np.log1p(past.cases) - location) / scale
    value, slope = scale * (2 * np.logaddexp(0, miss) - miss - 1), 2 * expit(miss) - 1  # a logistic's CRPS
    by_centre, by_spread = -slope * np.exp(centre - location), value - scale * miss * slope
    variance = made.rate_spread[few] ** 2
    chance, _, slope, curvature, likelihood = explain(past.cases[few], centre[few], variance, *np.zeros((2, few.sum())))
    value[few], by_centre[few] = -likelihood, -(chance * slope).sum(0)
    by_spread[few] = (chance * (curvature - slope**2)).sum(0) * variance
    return past.weights @ value, past.weights * by_centre, past.weights * by_spread


def earned_weight(without: Forecasts, with_mechanism: Forecasts, past: Outcomes) -> float:
    """The share of the way from one forecast to the other that did best."""
    ends = [Forecasts(*(part[past.rows] for part in each)) for each in (without, with_mechanism)]

    def loss(weight: float) -> float:
        between = Forecasts(*((1 - weight) * one + weight * other for one, other in zip(*ends, strict=True)))
        return _loss(between, past)[0] + ((weight - _WEIGHT_PRIOR[0]) / _WEIGHT_PRIOR[1]) ** 2 / 2

    return float(min(np.linspace(0, 1, 11), key=loss))


def corrected(made: Forecasts, given: Predictors, past: Outcomes, lead_months: np.ndarray) -> Forecasts:
    """Each coefficient has a value two months ahead, and a slope in the log of the lead."""
    by_lead = np.stack([np.ones(len(lead_months)), np.log(np.maximum(lead_months, 0.5) / 2)])
    columns = [given.of_centre[name] for name in _OF_CENTRE] + [given.of_spread[name] for name in _OF_SPREAD]
    design = np.stack([np.broadcast_to(column, made.centre.shape)[past.rows] for column in columns])
    means, spreads = np.transpose([*_OF_CENTRE.values(), *_OF_SPREAD.values()])
    prior, leeway = np.outer(means, [1, 0]), np.outer(spreads, [1, 0.5])
    leads, split = by_lead[:, past.rows[2]], len(_OF_CENTRE)
    scored = Forecasts(*(part[past.rows] for part in made))

    def loss(departure: np.ndarray) -> tuple[float, np.ndarray]:
        terms = (prior + leeway * departure.reshape(prior.shape)) @ leads * design
        value, by_centre, by_spread = _loss(scored.moved(terms[:split].sum(0), terms[split:].sum(0)), past)
        gradient = np.concatenate([design[:split] * by_centre, design[split:] * by_spread]) @ leads.T
        return value + departure @ departure / 2, (leeway * gradient).ravel() + departure

    best = minimize(loss, np.zeros(prior.size), jac=True, method="L-BFGS-B", options={"maxfun": 25, "ftol": 1e-5}).x
    coefficients = (prior + leeway * best.reshape(prior.shape)) @ by_lead
    terms = np.stack(np.broadcast_arrays(*columns), -1) * coefficients.T
    return made.moved(terms[..., :split].sum(-1), terms[..., split:].sum(-1))
