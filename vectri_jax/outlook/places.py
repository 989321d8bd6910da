"""Places in a table that are no districts of their own. Cases are [period, district], with NaN for no report."""

import difflib

import numpy as np
from scipy.optimize import nnls

from vectri_jax.inputs.places.domain import fold

_MOST_SUMS = 60  # of the largest places, which are tried as sums of others
_FEWEST_VALUES = 20  # different counts, which no sum matches by chance
_ALIKE, _MOST_TRIED = 0.8, 20  # of two names, by difflib's ratio; and the names that each is compared with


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
