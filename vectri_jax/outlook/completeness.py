"""Which districts still report, and whether the latest reports are all in."""

import numpy as np

from vectri_jax.errors import counted
from vectri_jax.outlook.panel import Panel
from vectri_jax.outlook.statistical.reports import believed, incomplete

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
    reports = np.isfinite(panel.cases).sum(1)[::-1][: round(panel.periods_per_year)]
    thin, late = int((2 * reports >= reports.max()).argmax()), np.flatnonzero(incomplete(panel).any(1))
    count = max(thin, len(panel.cases) - int(late.min(initial=len(panel.cases))))
    last = f"the last {counted(count, panel.step).removeprefix('1 ')}"
    earlier = f"To start the forecast there, set period.end={panel.edges()[-1 - count] - np.timedelta64(1, 'D')}."
    if len(late):
        return (
            f"The cases of {last} are far below what the season leads one to expect. They are taken to be incomplete, "
            f"and are left out. {earlier} If all reports are in, set outlook.complete=true."
        )
    return f"Most districts have no report for {last}. {earlier}" if thin else None
