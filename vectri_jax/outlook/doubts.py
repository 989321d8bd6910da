"""Signs that a table of cases is not what it seems. Cases are [period, district], with NaN for no report."""

import numpy as np
import pandas as pd

from vectri_jax.errors import counted
from vectri_jax.outlook.panel import Panel
from vectri_jax.outlook.statistical.reports import believed

_SILENT_MONTHS = 3  # before a district is taken to have given way to those that followed it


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
