"""The filters' forecasts from past origins and from the last, and what else bears on their errors."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from vectri_jax.outlook.statistical.filtering import SEASON, SENSITIVITY, Spreads, Track, loadings, track
from vectri_jax.outlook.statistical.reports import Reports

_ORIGINS = 96  # about a month apart
_NATIONAL = Spreads(level=0.03, slow=0.05, fast=0.08, noise=0.04, season=0.25, season_change=0.015)
_AGAINST_NATIONAL = Spreads(fast=0.115, season=0.1, season_change=0.012)
_LARGEST_VARIANCE = 1.1
_LARGE_COUNT = 1e4  # at which counting adds no noise


class Forecasts(NamedTuple):
    """Of log cases, as [origin, district, lead]. The last origin is the last period."""

    centre: np.ndarray
    spread: np.ndarray  # in all
    rate_spread: np.ndarray  # without counting, and once it is known whether the last report showed a change

    def moved(self, shift: np.ndarray, log_widening: np.ndarray) -> "Forecasts":
        widening = np.exp(log_widening)
        return Forecasts(self.centre + shift, self.spread * widening, self.rate_spread * widening)


class Predictors(NamedTuple):
    """As [origin, district, lead]."""

    of_centre: dict[str, np.ndarray]
    of_spread: dict[str, np.ndarray]


def origins_of(periods: int, per_year: float) -> np.ndarray:
    return np.arange(periods - 1, -1, -round(per_year / 12))[:_ORIGINS][::-1]


def ahead(values: np.ndarray, origins: np.ndarray, leads: int) -> np.ndarray:
    """[origin, district, lead] from [period, district], with NaN past the last period."""
    padded = np.concatenate([values, np.full((leads, values.shape[1]), np.nan)])
    return padded[origins[:, None] + np.arange(1, leads + 1)].swapaxes(1, 2)


def forecasts(found: Track, per_year: float, transmission: np.ndarray | None = None) -> Forecasts:
    """`transmission` goes on past the last period, for each lead."""
    origins, leads = origins_of(len(found.state), per_year), found.variance.shape[-1]
    centre = found.state[origins] @ loadings(origins, per_year, leads)[:, 1:].swapaxes(1, 2)
    if transmission is not None:
        centre += found.state[origins, :, SENSITIVITY, None] * ahead(transmission, origins, leads)
    changed = found.changed[origins, :, None]
    variance = np.minimum(found.variance[origins] + changed * found.unsettled[origins], _LARGEST_VARIANCE)
    others = changed * (1 - changed) * found.gap[origins] ** 2 + 1 / (np.exp(centre) + 1.5)
    return Forecasts(centre, np.sqrt(variance + others), np.sqrt(variance))


def through_the_nation(reports: Reports, found: Track, per_year: float) -> np.ndarray:
    """Another centre: the forecast of what all districts share, plus that of each one's departure from it."""
    index, leads = _national_index(reports, found.volatility)[:, None], found.variance.shape[-1]
    counts = np.where(np.isfinite(reports.cases).any(1, keepdims=True), _LARGE_COUNT * np.exp(index), np.nan)
    nation = track(Reports(counts, 0 * index, 0 * index), per_year, leads, _NATIONAL)
    departure = track(reports._replace(exposure=reports.exposure + index), per_year, leads, _AGAINST_NATIONAL)
    return forecasts(nation, per_year).centre - np.log(_LARGE_COUNT) + forecasts(departure, per_year).centre


def _national_index(reports: Reports, volatility: np.ndarray) -> np.ndarray:
    """The mean of the log cases, each against its district's recent place, so that a gap does not move it."""
    index, place = [0.0], np.full(reports.cases.shape[1], np.nan)
    for logs, own in zip(np.log(reports.cases + 0.5) - reports.exposure, volatility, strict=True):
        weights = np.isfinite(logs + place) / (own + 0.03 + 2 * np.exp(-np.nan_to_num(place) - index[-1]))
        index.append(weights @ np.nan_to_num(logs - place) / weights.sum() if weights.any() else index[-1])
        latest = logs - index[-1]
        place = np.where(np.isnan(place), latest, place + 0.3 * np.nan_to_num(latest - place))
    return np.array(index[1:])


def months_reported(reports: Reports, per_year: float) -> np.ndarray:
    return np.cumsum(np.isfinite(reports.cases), 0) * 12 / per_year


def predictors(reports: Reports, found: Track, made: Forecasts, national: np.ndarray, per_year: float) -> Predictors:
    """`national` is the way from the filters' centre to the centre through the nation."""
    origins, months = origins_of(len(found.state), per_year), 12 / per_year
    age = months_reported(reports, per_year)

    def recent(values: np.ndarray, e_folding_months: float) -> np.ndarray:
        kept = np.exp(-months / e_folding_months)
        return lfilter([1 - kept], [1, -kept], values, axis=0)[origins, :, None]

    parts = loadings(origins, per_year, made.centre.shape[-1]).swapaxes(1, 2)
    season = found.state[origins][..., SEASON] @ parts[:, SEASON]
    present, turn = season[..., :1], season[..., 1:] - season[..., :1]
    surprise = found.surprise.clip(-1, 1) * (age > 6)  # the filters see to larger ones
    standard = (surprise / np.sqrt(found.volatility)).clip(-4, 4)
    unrest = recent(np.abs(standard) - 0.75 * (standard != 0), 2)
    latest = recent(surprise, 0.5) / months

    level = (found.state * loadings(np.arange(len(age)), per_year, 0)).sum(-1)
    weights = (age > 0)[origins] / np.sqrt(found.volatility + np.exp(-level) + 0.02)[origins] + 1e-12
    alike = _among_the_alike(level * (age > 0), age, origins, weights, np.concatenate([latest, present, turn], -1))

    def overall(values: np.ndarray) -> np.ndarray:
        return (weights[..., None] * values).sum(1, keepdims=True) / weights.sum(1)[:, None, None]

    of_centre = {
        "small": expit(1 - made.centre),
        "national": national,
        "turn": overall(turn),
        "own_turn": turn - alike[..., 2:],
        "others_season": alike[..., 1:2] - present,
        "others_surprise": alike[..., :1] - overall(latest),
        "jolt": recent(np.abs(surprise) - 0.8 * np.sqrt(found.volatility) * (surprise != 0), 0.5) / months,
    }
    of_spread = {
        "constant": np.ones(1),
        "small": of_centre["small"],
        "young": 24 / (age[origins, :, None] + 12) - 0.5,
        "own_spread": np.log(made.spread) - overall(np.log(made.spread)),
        "unrest": overall(unrest),
        "own_unrest": unrest - overall(unrest),
        "turn": turn,
        "surprise": recent(standard, 2),
    }
    return Predictors(of_centre, of_spread)


def _among_the_alike(
    level: np.ndarray, age: np.ndarray, origins: np.ndarray, weights: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """For each origin and district, the mean of `values` over the others that had risen and fallen with it."""
    changes = np.diff(level, axis=0, prepend=level[:1]) * (np.roll(age, 1, 0) > 0)
    products, means = np.zeros((level.shape[1],) * 2), np.empty_like(values)
    for row, (previous, origin) in enumerate(zip([-1, *origins], origins, strict=False)):
        products = 0.983 * products + changes[previous + 1 : origin + 1].T @ changes[previous + 1 : origin + 1]
        size = np.sqrt(np.diag(products)) + 1e-6
        correlation = np.maximum(products / size / size[:, None], 0)
        likeness = correlation * correlation * correlation + 1e-4
        np.fill_diagonal(likeness, 1e-6)
        likeness *= weights[row]
        means[row] = likeness @ values[row] / likeness.sum(1, keepdims=True)
    return means
