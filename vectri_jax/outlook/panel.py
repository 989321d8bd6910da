"""What an outlook is made from: plain arrays, already read and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

Step = Literal["day", "week", "month"]


def period_edges(start: np.datetime64, step: Step, count: int) -> np.ndarray:
    """The first days of `count` periods, and the day after the last."""
    if step == "month":
        return (start.astype("datetime64[M]") + np.arange(count + 1)).astype("datetime64[D]")
    return start.astype("datetime64[D]") + np.arange(count + 1) * (7 if step == "week" else 1)


@dataclass(frozen=True, eq=False)
class Weather:
    """Consecutive days, weeks or months from `start`, as [period, district], with NaN where nothing is known.

    A forecast's members are daily, as [member, day, district].
    """

    start: np.datetime64
    step: Step
    temperature: np.ndarray  # the period's mean, degC
    rain: np.ndarray  # mm in the period

    @property
    def edges(self) -> np.ndarray:
        return period_edges(self.start, self.step, self.rain.shape[-2])

    def before(self, day: np.datetime64) -> Weather:
        """The periods that are over when `day` begins."""
        kept = int((self.edges[1:] <= day).sum())
        return replace(self, temperature=self.temperature[..., :kept, :], rain=self.rain[..., :kept, :])


@dataclass(frozen=True, eq=False)
class Panel:
    """Reports by district, for consecutive weeks or months. NaN marks whatever is not known."""

    districts: tuple[str, ...]
    start: np.datetime64  # the first period's first day
    step: Literal["week", "month"]
    cases: np.ndarray  # [period, district]
    facilities: np.ndarray | None = None  # [period, district]: how many reported
    population: np.ndarray | None = None  # [district]: people
    density: np.ndarray | None = None  # [district]: people/km2
    coordinates: np.ndarray | None = None  # [district, 2]: latitude and longitude
    weather: Weather | None = None  # it may start before the cases, and end before or after them
    # The model's intervention drivers, as [day, district] from `start`. Beyond them, levels last and campaigns stop.
    drivers: Mapping[str, np.ndarray] = field(default_factory=dict)
    is_complete: bool = False  # the user vouches that no report is still to come

    @property
    def periods(self) -> np.ndarray:
        """Each period's first day."""
        return self.edges()[:-1]

    @property
    def periods_per_year(self) -> float:
        return 12 if self.step == "month" else 365.25 / 7

    def edges(self, leads: int = 0) -> np.ndarray:
        """The first days of the periods and of `leads` more, and the day after the last."""
        return period_edges(self.start, self.step, len(self.cases) + leads)

    def until(self, period: np.datetime64 | str) -> Panel:
        """The panel as it stood at the end of the period that holds this day: nothing later is left."""
        kept = int((self.periods <= np.array(period, "datetime64[D]")).sum())
        first, end = self.edges()[[0, kept]]
        return replace(
            self,
            cases=self.cases[:kept],
            facilities=None if self.facilities is None else self.facilities[:kept],
            weather=None if self.weather is None else self.weather.before(end),
            drivers={name: days[: (end - first).astype(int)] for name, days in self.drivers.items()},
        )
