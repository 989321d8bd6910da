"""Counts of cases that are slips of the record, and no reports. Cases are [period, place], with NaN for none."""

import numpy as np
import pandas as pd

_FEWEST_BESIDE_FALSE_ZERO = 25  # cases
_SHORT_RUN_MONTHS = 3
_SPIKE_FACTOR, _SPIKE_DEVIATIONS = 4.0, 6.0


def without_slips(cases: np.ndarray, year: int) -> np.ndarray:
    """The cases with NaN for false zeros and typing errors. `year` is the number of periods in one."""
    cases = np.where(_false_zeros(cases, year), np.nan, cases)
    return np.where(_spikes(cases), np.nan, cases)


def _beside(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest known values before and after each one."""
    table = pd.DataFrame(values)
    return table.ffill().shift(1).to_numpy(), table.bfill().shift(-1).to_numpy()


def _false_zeros(cases: np.ndarray, year: int) -> np.ndarray:
    """Zeros between large counts stand for missing reports. The longer their run, the larger those must be.

    They are believed where they are the rule: in most of a place's record, at that time of year, or for two years.
    """
    zero, count = cases == 0, np.cumsum(cases == 0, 0)
    before, after = _beside(np.where(cases > 0, count, np.nan))
    months = (np.where(np.isnan(after), count[-1], after) - np.nan_to_num(before)) * 12 / year
    fewest = _FEWEST_BESIDE_FALSE_ZERO * np.maximum(months / _SHORT_RUN_MONTHS, 1)
    between_large = np.fmin(*_beside(np.where(cases > 0, cases, np.nan))) >= fewest
    same_season = pd.DataFrame(cases).groupby(np.arange(len(cases)) % year)
    quiet = (same_season.transform("max") < _FEWEST_BESIDE_FALSE_ZERO) & (same_season.transform("count") > 1)
    return zero & between_large & ~quiet.to_numpy() & (months < 24) & (count[-1] <= (cases > 0).sum(0))


def _spikes(cases: np.ndarray) -> np.ndarray:
    """A report far above, or far below, those on both sides is taken for a typing error."""
    logs = np.log(cases + 5)  # small counts jump by chance
    before, after = _beside(logs)
    deviation = 1.48 * pd.DataFrame(np.abs(logs - (before + after) / 2)).median().to_numpy()
    limit = np.fmax(np.log(_SPIKE_FACTOR), _SPIKE_DEVIATIONS * deviation)
    return (logs - np.maximum(before, after) > limit) | (np.minimum(before, after) - logs > limit)
