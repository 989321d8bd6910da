"""Which reports to believe, and how much of a district's cases each one covers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vectri_jax.inputs.slips import without_slips
from vectri_jax.outlook.panel import Panel


class Reports(NamedTuple):
    """As [period, district]."""

    cases: np.ndarray  # NaN where there is no report, or none to believe
    exposure: np.ndarray  # the log of the share that is reported, against a usual period to come
    doubt: np.ndarray  # the variance of `exposure`


def believed(panel: Panel) -> Reports:
    cases = without_slips(panel.cases, round(panel.periods_per_year))
    exposure = doubt = np.zeros(cases.shape)
    if panel.facilities is not None:
        cases = np.where((panel.facilities == 0) & (cases == 0), np.nan, cases)
        exposure, doubt = _completeness(panel.facilities, cases, round(panel.periods_per_year / 2))
    return Reports(cases, exposure, doubt)


def _completeness(facilities: np.ndarray, cases: np.ndarray, recent: int) -> tuple[np.ndarray, np.ndarray]:
    """Cases rise as a fitted power of the facilities that report, since those that fail to are often small."""
    logs = pd.DataFrame(np.log(np.where(facilities > 0, facilities, np.nan))).ffill().bfill().fillna(0)
    usual = logs.rolling(recent, min_periods=1).median().to_numpy()
    change = pd.DataFrame(np.log1p(cases)).diff()
    step = logs.diff().where(change.notna())
    if change.shape[1] > 2:  # what all districts share may be the season
        change, step = (each.sub(each.mean(axis=1), axis=0) for each in (change, step))
    power = np.clip((np.nansum(step * change) + 0.7) / (np.nansum(step**2) + 1), 0, 1)
    logs = logs.to_numpy()
    return power * (logs - usual[-1]), (0.5 * (logs - usual)) ** 2
