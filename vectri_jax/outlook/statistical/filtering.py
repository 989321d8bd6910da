"""Each district's state, updated by each report: a bank of Kalman filters for the log of the expected cases.

The state is a level, a slow and a fast anomaly, a rise still to come, a sensitivity to the transmission model, and
seasonal harmonics. The filters differ in their variances. Each is weighted by how well it has foretold this district,
and all districts.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import qmc

from vectri_jax.outlook.statistical.reports import Reports
from vectri_jax.outlook.statistical.surprises import CHANGES, expected_jump, explain

SENSITIVITY, SEASON = 4, slice(5, None)  # places in the state
_FILTERS = 32
_HARMONICS = np.arange(1, 7)
_FADING_MONTHS = np.array([10.0, 1.7, 1.35])  # e-folding times of the anomalies, and of a rise to come
SENSITIVITY_SPREAD = 0.4  # between districts, as a share of the shared one
_TAIL = 8  # degrees of freedom of the errors, as a district's scale is learned
_FEW_CASES = 3.2  # below which counts cluster most
_LARGEST_LOG = 25.0
# A change moves the level, with more to follow, or one anomaly; or it starts a rise, which shows only later.
_MOVES = np.array([[1.5, 0, 0, -0.5], [0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, -1]])
_SHARES = np.array([[0.1, 0.6, 0.3, 0.1], [0.35, 0.45, 0.2, 0.15]])  # an ordinary change fades more than a gross one
_JUMPS = np.einsum("mi,km,mj->kij", _MOVES, _SHARES, _MOVES)  # their covariances, for a variance of 1 in this period
_SEEN = np.einsum("kia,kjb->kij", _JUMPS, _JUMPS)  # the parts of those that show at once


class Spreads(NamedTuple):
    """The middle of the bank, as standard deviations of log cases. Those of changes are for one month."""

    level: float = 0.045
    slow: float = 0.08
    fast: float = 0.135
    noise: float = 0.08
    season: float = 0.2  # of the first harmonic, before any report
    season_change: float = 0.02


class Track(NamedTuple):
    """What was known at the end of each period."""

    state: np.ndarray  # [period, district, component]
    variance: np.ndarray  # [period, district, lead]: of the log of the expected cases, if there was no change
    surprise: np.ndarray  # [period, district]: the report's error, less what counting explains; 0 without one
    volatility: np.ndarray  # [period, district]: the variance of one period's change
    changed: np.ndarray  # [period, district]: the chance that the report showed a change
    gap: np.ndarray  # [period, district, lead]: how much higher the log of the expected cases is if it did
    unsettled: np.ndarray  # [period, district, lead]: and how much higher their variance


class _Bank(NamedTuple):
    first: np.ndarray  # [filter, component]: variances before any report
    change: np.ndarray  # [filter, component]: what a period adds to them
    noise: np.ndarray  # [filter]
    clustering: np.ndarray  # [filter]: how far small counts vary beyond Poisson's law


def loadings(periods: np.ndarray, per_year: float, leads: int) -> np.ndarray:
    """[period, lead from 0, component]: each component's part in a forecast. The sensitivity's is left at 0."""
    ahead = np.arange(leads + 1)
    angle = 2 * np.pi * (periods[:, None] + ahead)[..., None] * _HARMONICS / per_year
    plain = np.broadcast_to(np.arange(SEASON.start) < SENSITIVITY, (*angle.shape[:2], SEASON.start))
    return np.concatenate([plain, np.cos(angle), np.sin(angle)], -1) * _kept(per_year) ** ahead[:, None]


def _kept(per_year: float) -> np.ndarray:
    return np.r_[1, np.exp(-12 / per_year / _FADING_MONTHS), 1, np.ones(2 * len(_HARMONICS))]


def _bank(spreads: Spreads, per_year: float) -> _Bank:
    draws = 2 * (qmc.Sobol(8, scramble=False).random(_FILTERS) + 0.5 / _FILTERS).T - 1
    level, slow, fast, noise, season, season_change = (
        (middle * np.exp(width * draw)) ** 2
        for middle, width, draw in zip(spreads, (1.4, 1.4, 0.9, 1.4, 1.15, 1.4), draws, strict=False)
    )
    spectrum = np.tile(_HARMONICS ** -(1.7 + draws[6, :, None]), 2)
    months, one = 12 / per_year, np.ones(_FILTERS)
    change = months * np.c_[level, slow, fast, 0 * one, 0 * one, season_change[:, None] * spectrum]
    anomalies = change[:, 1:3] / (1 - _kept(per_year)[1:3] ** 2)
    first = np.c_[5 * one, anomalies, 0 * one, SENSITIVITY_SPREAD**2 * one, season[:, None] * spectrum]
    return _Bank(first, change, noise / months**0.5, np.exp(1.7 * draws[7]))


def track(
    reports: Reports, per_year: float, leads: int, spreads: Spreads, transmission: np.ndarray | None = None
) -> Track:
    """`transmission` [period, district] is the transmission model's part in the log of the cases."""
    periods, districts = reports.cases.shape
    months, kept, bank = 12 / per_year, _kept(per_year), _bank(spreads, per_year)
    ahead, diagonal = loadings(np.arange(periods), per_year, leads), np.arange(len(kept))
    gathered = np.cumsum(kept ** (2 * np.arange(leads)[:, None]), 0)
    usual_change, jumping = bank.change[:, :SENSITIVITY].sum(1) + bank.noise, slice(SENSITIVITY)
    # As [district, filter, ...].
    mean = np.zeros((districts, _FILTERS, len(kept)))
    covariance = np.zeros((*mean.shape, len(kept)))
    ways = np.zeros((districts, _FILTERS, 3, len(kept)))  # that the state moves: as usual, and with each change
    ways[..., 1:, jumping] = _JUMPS.sum(2)
    log_scale, evidence, score, changed = np.zeros((4, districts, _FILTERS))
    begun = np.zeros(districts, bool)
    found = Track(
        *(np.zeros((periods, districts, *axes)) for axes in ([len(kept)], [leads], [], [], [], [leads], [leads]))
    )
    for period, (cases, exposure, doubt) in enumerate(zip(*reports, strict=True)):
        seen, cases, scale = np.isfinite(cases), np.nan_to_num(cases)[:, None], np.exp(log_scale)
        loading = np.tile(ahead[period, 0], (districts, 1))
        if transmission is not None:
            loading[:, SENSITIVITY] = transmission[period]
        mean *= kept
        covariance *= np.outer(kept, kept)
        covariance[..., diagonal, diagonal] += scale[..., None] * bank.change
        new, begun = seen & ~begun, seen | begun
        mean[new, :, 0] = np.log(cases[new] + 0.5) - (exposure + loading[:, SENSITIVITY])[new, None]
        mean[new, :, SENSITIVITY] = 1
        covariance[new] = bank.first[..., None] * np.eye(len(kept))

        ways[..., 0, :] = (covariance.reshape(districts, -1, len(kept)) @ loading[..., None]).reshape(mean.shape)
        expected = ((mean @ loading[..., None])[..., 0] + exposure[:, None]).clip(-_LARGEST_LOG, _LARGEST_LOG)
        variance = (ways[..., 0, :] @ loading[..., None])[..., 0] + scale * bank.noise + doubt[:, None]
        variance += bank.clustering / (np.exp(expected) + _FEW_CASES)
        ordinary = scale * usual_change + 0.012 / (np.exp(expected) + 1)
        chance, jump, slope, curvature, likelihood = explain(cases, expected, variance, ordinary, changed)

        # The explanations are merged into one Gaussian. It is wide where they disagree, so the next report decides.
        chance, along = chance * seen[:, None], np.concatenate([np.ones((*chance.shape, 1)), jump], -1)
        steps = along * slope[..., None]
        step, changed = np.einsum("edf,edfi->dfi", chance, steps), chance[CHANGES].sum(0)
        widening = np.einsum("edfi,edfj->dfij", along * (chance * (slope**2 - curvature))[..., None], along)
        moved = (step[..., None, :] @ ways)[..., 0, :]
        mean += moved
        covariance += ways.swapaxes(2, 3) @ ((widening - step[..., None] * step[..., None, :]) @ ways)
        # A report tells how far the state jumped, but not how much of that will last. That doubt goes with the size.
        jumped, seen_size = (
            np.einsum("edf,edfk->dfk", chance, own) for own in (jump, np.minimum(jump, steps[..., 1:] ** 2))
        )
        covariance[..., jumping, jumping] += np.tensordot(jumped, _SEEN, 1) + np.tensordot(seen_size, _JUMPS - _SEEN, 1)

        # Each district's scale takes a scoring step on its likelihood, and is drawn towards that of all.
        squared = slope[0] ** 2 / np.maximum(curvature[0], 1e-6)
        telling = seen[:, None] * np.minimum(1.3 * scale * usual_change * curvature[0], 1)
        evidence = 0.95**months * evidence + telling**2
        log_scale += telling * ((_TAIL + 1) * squared / (_TAIL + squared) - 1) / (3 + evidence)
        if begun.any():
            log_scale += 0.05 * months * (log_scale[begun].mean(0) - log_scale)
        score = 0.98**months * score + seen[:, None] * (likelihood - likelihood.mean(1, keepdims=True))
        weights = softmax(0.3 * score + min(4 / max(begun.sum(), 1), 0.3) * score.sum(0), axis=1)

        state, scaled, future = (weights[:, None] @ mean)[:, 0], weights * np.exp(log_scale), ahead[period, 1:]
        blurred = (weights[:, None] @ covariance.reshape(districts, _FILTERS, -1)).reshape(districts, len(kept), -1)
        coming = future + (loading * (diagonal == SENSITIVITY))[:, None]
        size = np.exp((coming @ state[..., None])[..., 0].clip(max=_LARGEST_LOG))
        beyond = np.einsum("edf,edfi->dfi", chance[CHANGES], steps[CHANGES]) - changed[..., None] * step
        shown = (weights * changed).sum(1)[:, None]
        split = (coming @ np.einsum("dfi,dfic->dc", weights[..., None] * beyond, ways)[..., None])[..., 0]
        gap = split / np.maximum(shown * (1 - shown), 1e-6)
        later = future[:, jumping]
        unsettled = (weights[:, None] @ seen_size)[:, 0] @ ((later @ (_JUMPS - _SEEN)) * later).sum(2)
        found.state[period], found.changed[period] = state, shown[:, 0]
        found.gap[period], found.unsettled[period] = gap, unsettled / np.maximum(shown, 1e-6)
        found.variance[period] = (
            np.maximum(((coming @ blurred) * coming).sum(-1) - split * gap - unsettled, 0)
            + scaled @ bank.change @ (gathered * (future / kept ** np.arange(1, leads + 1)[:, None]) ** 2).T
            + (scaled @ bank.noise + (weights * expected_jump(ordinary, changed)).sum(1))[:, None]
            + (weights @ bank.clustering)[:, None] / (size + _FEW_CASES)
        )
        found.surprise[period] = (weights * (step[..., 0] * variance + step[..., 1:].sum(2))).sum(1)
        found.volatility[period] = scaled @ usual_change
    return found
