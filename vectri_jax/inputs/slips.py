"""Counts of cases that are slips of the record, and no reports. Cases are [period, place], with NaN for none."""

import numpy as np
import pandas as pd

_FEWEST_BESIDE_FALSE_ZERO = 25  # cases
_SPIKE_FACTOR, _SPIKE_DEVIATIONS = 4.0, 6.0


def without_slips(cases: np.ndarray, year: int) -> np.ndarray:
    """`year` is the number of periods in one."""
    cases = np.where(_false_zeros(cases, year), np.nan, cases)
    return np.where(_spikes(cases), np.nan, cases)


def _beside(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest known values before and after each one."""
    table = pd.DataFrame(values)
    return table.ffill().shift(1).to_numpy(), table.bfill().shift(-1).to_numpy()


def _false_zeros(cases: np.ndarray, year: int) -> np.ndarray:
    """Zeros between large counts stand for missing reports, unless that time of year is usually near zero."""
    between_large = np.fmin(*_beside(np.where(cases > 0, cases, np.nan))) >= _FEWEST_BESIDE_FALSE_ZERO
    same_season = pd.DataFrame(cases).groupby(np.arange(len(cases)) % year)
    quiet = (same_season.transform("max") < _FEWEST_BESIDE_FALSE_ZERO) & (same_season.transform("count") > 1)
    return (cases == 0) & between_large & ~quiet.to_numpy()


def _spikes(cases: np.ndarray) -> np.ndarray:
    """A report far above, or far below, those on both sides is taken for a typing error."""
    logs = np.log(cases + 5)  # small counts jump by chance
    before, after = _beside(logs)
    deviation = 1.48 * pd.DataFrame(np.abs(logs - (before + after) / 2)).median().to_numpy()
    limit = np.fmax(np.log(_SPIKE_FACTOR), _SPIKE_DEVIATIONS * deviation)
    return (logs - np.maximum(before, after) > limit) | (np.minimum(before, after) - logs > limit)
