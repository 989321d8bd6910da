"""A site's monthly record, and its split into a seasonal cycle and anomalies."""

from typing import Any, NamedTuple

import numpy as np

from vectri_jax.inputs.tables.cases import UNNAMED

YEAR = 12
MONTH = np.timedelta64(1, "M")
LEAD_IN = 24  # months before the first cases, in which the models fill their stores
FEWEST_MONTHS = 36
_LEAST_SPREAD = 0.1  # of the mean month's


class SiteRecord(NamedTuple):
    """Consecutive months, from the lead-in to the last one predicted. What is unknown is NaN."""

    site: str
    months: np.ndarray  # datetime64[M]
    cases: np.ndarray
    rain: np.ndarray  # mm in the month
    temperature: np.ndarray  # degC

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.cases)

    @property
    def calendar_month(self) -> np.ndarray:
        """0 for January."""
        return self.months.astype(int) % YEAR

    @property
    def has_temperature(self) -> bool:
        return not np.isnan(self.temperature).all()


class Cycle(NamedTuple):
    """Values for each month of a record, with the mean and standard deviation of each one's calendar month."""

    values: Any  # the mean stands in where a value is unknown
    mean: Any
    spread: Any

    @property
    def anomaly(self) -> Any:
        return self.values - self.mean


class Seasons(NamedTuple):
    """What a model may know. Every statistic comes from the `fitted` months, and so do the cases."""

    fitted: Any
    cases: Cycle
    rain: Cycle
    temperature: Cycle

    def mean_of(self, values: Any) -> Any:
        return (values * self.fitted).sum() / self.fitted.sum()


def at_site(site: str) -> str:
    """The words " at SITE" for a message, or nothing if the site has no name."""
    return "" if site == UNNAMED else f" at {site}"


def counts_by_calendar_month(record: SiteRecord, chosen: np.ndarray) -> np.ndarray:
    return np.bincount(record.calendar_month[chosen], minlength=YEAR)


def seasons_of(record: SiteRecord, fitted: np.ndarray) -> Seasons:
    """Splits a record by the statistics of the `fitted` months, which must hold each calendar month twice."""

    def cycle(values: np.ndarray) -> Cycle:
        groups = [values[fitted & (record.calendar_month == month)] for month in range(YEAR)]
        mean = np.array([group.mean() for group in groups])[record.calendar_month]
        spread = np.array([group.std(ddof=1) for group in groups])
        # A month that is always dry has no spread, and one shower in it would outweigh every wet season.
        spread = np.maximum(spread, _LEAST_SPREAD * spread.mean() or 1)
        return Cycle(np.where(np.isnan(values), mean, values), mean, spread[record.calendar_month])

    temperature = record.temperature if record.has_temperature else np.zeros(len(fitted))
    return Seasons(fitted, cycle(np.where(fitted, record.cases, np.nan)), cycle(record.rain), cycle(temperature))
