"""Scores of forecasts. Each comes from sums over cells, so that blocks add up and whole years can be resampled."""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats
from scores.probability import brier_score, rank_histogram, roc_auc

from vectri_jax.forecast.products import terciles
from vectri_jax.forecast.seasons import FEWEST_YEARS
from vectri_jax.scoring import crps

SCORES = {
    "crps": "continuous ranked probability score, fair to the ensemble's size; 0 is perfect",
    "crpss": "its skill against climatology; 1 is perfect, and below 0 is worse",
    "rpss": "ranked probability skill score of the terciles, against a third each",
    "brier": "Brier score of the upper tercile; a third each would score 0.222",
    "roc_area": "area under the ROC curve of the upper tercile; 0.5 is no skill",
    "correlation": "of the anomalies of the ensemble's mean with those observed",
    "spread": "root of the mean variance of the members, with the correction for the ensemble's size",
    "rmse": "root mean square error of the ensemble's mean",
    "spread_error": "spread over rmse; 1 is right, and below 1 is overconfident",
}
IN_UNITS = ("crps", "spread", "rmse")
NEED_UNITS = (*IN_UNITS, "crpss", "spread_error")
FEWEST_RESAMPLED = 5  # years
_LEVELS = 101  # of probability, for the ROC curve


class Case(NamedTuple):
    """One start. Every array ends in [lead, cell], and has NaN for what is unknown."""

    members: np.ndarray  # [member, ...]
    probabilities: np.ndarray  # [tercile, ...]
    anomaly: np.ndarray
    observed: np.ndarray
    climatology: np.ndarray  # [other year, ...], observed
    are_draws: bool = False  # whether the probabilities are shares of members that were drawn apart from the usual


def _labelled(values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values.astype(float), dims=("member", "lead", "cell")[-values.ndim :])


def _brier(probability: np.ndarray, happened: np.ndarray, draws: int = 0) -> np.ndarray:
    """Of a share of so many `draws`, it is the fair score: less what their sampling adds."""
    share = np.clip(probability, 0, 1)
    plain = brier_score(_labelled(share), _labelled(happened), preserve_dims="all").values
    return plain - share * (1 - share) / (draws - 1) if draws > 1 else plain


def case_sums(case: Case) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Sums over cells, each as [lead, ...]; and the CRPS of the forecast and of climatology as [2, lead, cell]."""
    count, years = len(case.members), (~np.isnan(case.climatology)).sum(0)
    known = ~np.isnan(case.observed + case.members[0]) & (years >= FEWEST_YEARS)
    observed, members = np.where(known, case.observed, np.nan), np.where(known, case.members, np.nan).astype(float)
    by_cell = np.nan_to_num([crps(each, observed, fair=True) for each in (members, case.climatology)])
    predicted = case.anomaly.astype(float)
    actual = observed - np.nansum(case.climatology, 0) / np.maximum(years, 1)
    terms = {
        "pairs": known,
        "crps": by_cell[0],
        "crps_reference": by_cell[1],
        "variance": members.var(0, ddof=1) * (count + 1) / count if count > 1 else 0 * observed,
        "squared_error": (members.mean(0) - observed) ** 2,
        **{"x": predicted, "y": actual, "xx": predicted**2, "yy": actual**2, "xy": predicted * actual},
    }
    sums = {name: np.where(known, term, 0).sum(-1) for name, term in terms.items()}

    lower, upper = terciles(case.climatology)
    judged = known & ~np.isnan(lower + case.probabilities[0])
    below, above, chance = observed < lower, observed > upper, case.probabilities[2]
    draws = count * case.are_draws
    brier, third = _brier(chance, above, draws), np.full(observed.shape, 1 / 3)
    # With three categories, the two cumulative probabilities are those of the lower and, turned round, the upper.
    terms = {
        "judged": judged,
        "brier": brier,
        "rps": _brier(case.probabilities[0], below, draws) + brier,
        "rps_reference": _brier(third, below) + _brier(third, above),
    }
    sums |= {name: np.where(judged, term, 0).sum(-1) for name, term in terms.items()}
    lead, levels = np.nonzero(judged)[0], np.zeros((len(observed), 2, _LEVELS))
    np.add.at(levels, (lead, above[judged].astype(int), np.round(chance[judged] * (_LEVELS - 1)).astype(int)), 1)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered a NaN")  # the cases that are left out
        shares = rank_histogram(_labelled(members), _labelled(observed), "member", preserve_dims=["lead"])
    ranks = np.nan_to_num(shares.transpose("lead", "rank").values) * sums["pairs"][:, None]
    return sums | {"levels": levels, "ranks": ranks}, by_cell


def scores_of(sums: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each [..., lead], from sums over any cases."""
    with np.errstate(divide="ignore", invalid="ignore"):
        pairs = sums["pairs"]
        xx, yy, xy = (sums[a + b] - sums[a] * sums[b] / pairs for a, b in ("xx", "yy", "xy"))
        spread, rmse = np.sqrt(sums["variance"] / pairs), np.sqrt(sums["squared_error"] / pairs)
        found = {
            "crps": sums["crps"] / pairs,
            "crpss": 1 - sums["crps"] / sums["crps_reference"],
            "rpss": 1 - sums["rps"] / sums["rps_reference"],
            "brier": sums["brier"] / sums["judged"],
            "roc_area": _roc_area(sums["levels"]),
            "correlation": xy / np.sqrt(xx * yy),
            "spread": spread,
            "rmse": rmse,
            "spread_error": spread / rmse,
        }
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in found.items()}


def _roc_area(levels: np.ndarray) -> np.ndarray:
    """From counts as [..., whether it happened, level of probability]."""
    counts = levels.reshape(-1, 2, _LEVELS)
    usable, areas = (counts.sum(-1) > 0).all(-1), np.full(len(counts), np.nan)
    if usable.any():
        used = counts.any((0, 1))
        happened, chance = (each[:, used].ravel() for each in np.mgrid[:2, :_LEVELS])
        weights = xr.DataArray(counts[usable][..., used].reshape(usable.sum(), -1), dims=("group", "case"))
        chance, happened = (
            xr.DataArray(each, dims="case").broadcast_like(weights) for each in (chance / (_LEVELS - 1), 1.0 * happened)
        )
        areas[usable] = roc_auc(chance, happened, preserve_dims=["group"], weights=weights).values
    return areas.reshape(levels.shape[:-2])


def with_intervals(
    by_year: dict[str, np.ndarray], resamples: int, confidence: float, seed: int
) -> dict[str, np.ndarray]:
    """Each score as [value or low or high, lead], from sums as [year, lead, ...].

    Whole years are resampled, since neither neighbouring cells nor a year's overlapping forecasts are independent.
    Few years give resamples that vary too little, so the percentiles are widened by Student's t.
    """
    years, found = len(by_year["pairs"]), scores_of({name: sums.sum(0) for name, sums in by_year.items()})
    bounds = np.full((len(found), 2, by_year["pairs"].shape[1]), np.nan)
    weights = np.random.default_rng(seed).multinomial(years, np.full(years, 1 / years), resamples)
    counts = (by_year["pairs"] > 0).sum(0)
    for lead in np.flatnonzero(counts >= FEWEST_RESAMPLED):
        freedom = counts[lead] - 1
        tail = stats.norm.cdf(np.sqrt(counts[lead] / freedom) * stats.t.ppf((1 - confidence) / 2, freedom))
        drawn = scores_of({name: np.tensordot(weights, sums[:, lead], 1) for name, sums in by_year.items()})
        for row, values in enumerate(drawn.values()):
            if np.isfinite(values).any():
                bounds[row, :, lead] = np.nanquantile(values, [tail, 1 - tail])
    return {name: np.vstack([values, bounds[row]]) for row, (name, values) in enumerate(found.items())}
