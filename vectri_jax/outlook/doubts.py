"""Signs that a table of cases is not what it seems. Cases are [period, district], with NaN for no report."""

import difflib

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from vectri_jax.errors import counted
from vectri_jax.inputs.places.domain import fold
from vectri_jax.outlook.panel import Panel
from vectri_jax.outlook.statistical.reports import believed

_MOST_SUMS = 60  # of the largest places, which are tried as sums of others
_FEWEST_VALUES = 20  # different counts, which no sum matches by chance
_ALIKE, _MOST_TRIED = 0.8, 20  # of two names, by difflib's ratio; and the names that each is compared with
_SILENT_MONTHS = 3  # before a district is taken to have given way to those that followed it


def sums_of_others(cases: np.ndarray) -> np.ndarray:
    """[district]: whether it is a country or a province, whose cases are those of other places added up."""
    values, is_sum = np.nan_to_num(cases), np.zeros(cases.shape[1], bool)
    for place in np.argsort(values.sum(0))[-_MOST_SUMS:]:
        known = np.isfinite(cases[:, place])
        own, others = values[known, place], values[known][:, ~is_sum & (np.arange(len(is_sum)) != place)]
        if len(np.unique(own)) < _FEWEST_VALUES or others.shape[1] < 2:
            continue
        is_sum[place] = np.isclose(others.sum(1), own, 1e-3).mean() > 0.8  # a total may lag behind corrections
        parts = others[:, (others <= own[:, None]).all(0)]
        if parts.shape[1] > 1 and not is_sum[place]:
            chosen = nnls(parts, own, maxiter=50 * parts.shape[1])[0] > 0.5
            is_sum[place] = chosen.sum() > 1 and np.array_equal(parts @ chosen, own)
    return is_sum


def misspellings(districts: list[str], cases: np.ndarray) -> list[str]:
    """Two like names that never report in the same period may be one district."""
    reported = np.isfinite(cases)
    apart = np.triu(reported.T.astype(float) @ reported == 0) & np.outer(reported.any(0), reported.any(0))
    names = list(map(fold, districts))
    alphabet = sorted(set("".join(names)))
    letters = np.array([[name.count(letter) for letter in alphabet] for name in names], np.int16)
    lengths = letters.sum(1)

    def likest(one: int) -> int | None:
        """Shared letters bound the likeness from above, and rule out nearly all pairs at once."""
        others = np.flatnonzero(apart[one])
        most = 2 * np.minimum(letters[one], letters[others]).sum(1) / np.maximum(lengths[one] + lengths[others], 1)
        tried = others[np.argsort(-most, kind="stable")[: min((most >= _ALIKE).sum(), _MOST_TRIED)]]
        likeness = {other: difflib.SequenceMatcher(None, names[one], names[other]).ratio() for other in tried}
        return max((other for other in tried if likeness[other] >= _ALIKE), key=likeness.__getitem__, default=None)

    return [
        f"{districts[one]} and {districts[other]} never report in the same period, and are forecast as two districts. "
        "If they are one, spell it in one way."
        for one in np.flatnonzero(apart.any(1)).tolist()
        if (other := likest(one)) is not None
    ]


def still_reporting(panel: Panel) -> np.ndarray:
    """[district]. One that was split, merged or renamed would count twice in a total with those that followed it."""
    reported = np.isfinite(believed(panel).cases)
    silent = np.where(reported.any(0), reported[::-1].argmax(0), len(reported))
    is_followed = np.isin(len(reported) - silent, reported.argmax(0))
    months = (silent - silent.min()) * 12 / round(panel.periods_per_year)
    return months < np.where(is_followed, _SILENT_MONTHS, 12)


def incomplete_end(panel: Panel) -> str | None:
    """A sentence, if the latest reports look as if they were still coming in."""
    totals, year = np.nansum(panel.cases, 1), round(panel.periods_per_year)
    reports = np.isfinite(panel.cases).sum(1)[::-1][:year]
    thin, zeros = int((2 * reports >= reports.max()).argmax()), int((totals[::-1] > 0).argmax())
    if thin:
        sign = f"Most districts have no report for the last {counted(thin, panel.step).removeprefix('1 ')}"
    elif zeros and ((panel.cases[-1] == 0) & np.isnan(believed(panel).cases[-1])).any():
        sign = f"The table ends with {counted(zeros, panel.step)} of nothing but zeros"
    else:
        pairs = np.stack([panel.cases[:-1], panel.cases[1:]])
        before, after = np.nansum(np.where(np.isfinite(pairs).all(0), pairs, 0), 2)
        change = pd.Series(np.log((after + 25) / (before + 25)))  # small counts fall by chance
        surprise = change - change.groupby(change.index % year).transform(lambda same: same[:-1].median())
        if not max(change.iloc[-1], surprise.iloc[-1]) < -max(np.log(1.5), 3 * 1.48 * surprise.abs().median()):
            return None
        sign = f"The last {panel.step}'s cases are {1 - after[-1] / before[-1]:.0%} below the {panel.step} before"
    whole = panel.edges()[-1 - (thin or zeros or 1)] - np.timedelta64(1, "D")
    return f"{sign}. If the reports are not all in, set period.end={whole}."
