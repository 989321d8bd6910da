"""The link from the model's cells to what districts report: means over their people, and a level of reporting."""

import difflib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vectri_jax.errors import InputError
from vectri_jax.inputs.calendars import spans
from vectri_jax.inputs.places.districts import Districts
from vectri_jax.inputs.places.domain import Domain, Window, has_areas, split
from vectri_jax.inputs.places.regrid import ratio, shares_of
from vectri_jax.inputs.surface.people import Population, cell_areas, count_people, district_areas
from vectri_jax.inputs.weather.fields import VALUES_AT_ONCE, Field

_CELLS_AT_ONCE = 2**14


class Link(NamedTuple):
    """A district's count is `level * people * (shares @ rate)`, for a rate per person in each cell."""

    shares: sparse.csr_array  # [district, cell]: of each district's people; a row adds up to 1, or is empty
    people: np.ndarray  # [district]; NaN where it is not known

    @staticmethod
    def weighted(weights: sparse.csr_array, people: np.ndarray) -> "Link":
        return Link(shares_of(weights), people)

    @staticmethod
    def of(names: np.ndarray, districts: Districts, domain: Domain, population: Population | None) -> "Link":
        """For the districts with these names. Without a population, people are spread evenly."""
        rows = boundaries_of(names, districts)
        people, by_cell = people_by_cell(districts, domain, population)
        return Link.weighted(by_cell[rows], people[rows])

    def means(self, values: np.ndarray) -> np.ndarray:
        """[..., cell] as [..., district], over the people of the cells that have a value."""
        flat = values.reshape(-1, values.shape[-1]).T
        known = self.shares @ np.isfinite(flat)
        return ratio(self.shares @ np.nan_to_num(flat), known).T.reshape(*values.shape[:-1], -1)

    def means_by_window(
        self, domain: Domain, windows: Iterable[Window], read: Callable[[Window, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """`means` over a domain, a window at a time. Some district must have a cell.

        `read(window, cells)` gives [..., cell] for those of the window's cells that lie in a district.
        """
        numbers, shares = np.arange(np.prod(domain.shape)).reshape(domain.shape), self.shares.tocsc()
        sums, known = np.zeros(1), np.zeros(1)
        for window in windows:
            own = shares[:, numbers[window].ravel()]
            if (cells := np.flatnonzero(own.sum(0))).size:
                values, weights = read(window, cells), own[:, cells].T
                flat, shape = values.reshape(-1, len(cells)), (*values.shape[:-1], -1)
                sums = sums + (np.nan_to_num(flat) @ weights).reshape(shape)
                known = known + (np.isfinite(flat) @ weights).reshape(shape)
        return ratio(sums, known)


def people_by_cell(
    districts: Districts, domain: Domain, population: Population | None
) -> tuple[np.ndarray, sparse.csr_array]:
    """Each district's people, and their weights as [district, cell]. On a grid those are people too."""
    areas, total = cell_areas(domain), np.full(len(districts.names), np.nan)
    if population and population.raster:
        total, by_cell = count_people(districts, population.raster, domain if has_areas(domain) else None)
        if has_areas(domain):
            return total, by_cell
    density = np.nan_to_num(population.density.ravel()) if population else np.ones(np.prod(domain.shape))
    by_cell = districts.overlaps(domain) @ sparse.diags_array(density if areas is None else density * areas)
    if population and population.uniform is not None:
        total = population.uniform * district_areas(districts)
    elif population and areas is not None:
        total = by_cell.sum(1)
    return total, sparse.csr_array(by_cell)


def daily_sums(field: Field, days: range, weights: np.ndarray) -> np.ndarray:
    """[2, day]: the sum of a field's known values times their cells' `weights`, and the sum of those weights."""
    sums, shape = np.zeros((2, len(days))), field.domain.shape
    for window in split(shape, field.chunks[1:], _CELLS_AT_ONCE):
        own = weights.reshape(shape)[window].ravel().astype(float)
        for span in spans(days, VALUES_AT_ONCE // own.size) if own.any() else ():
            values = field.read(span, window).reshape(len(span), -1)
            sums[:, np.subtract(span, days.start)] += np.nan_to_num(values) @ own, ~np.isnan(values) @ own
    return sums


def boundaries_of(names: np.ndarray, districts: Districts) -> np.ndarray:
    """The position of each name among the boundaries, which must have them all."""
    rows = districts.find(names)
    if len(lost := names[rows < 0]):
        free = np.delete(districts.names, rows[rows >= 0])
        close = difflib.get_close_matches(lost[0], list(free) or list(districts.names), 1, 0.4)
        hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(districts.names[:3])} and the like."
        more = f" {len(lost) - 1:,} more have none, such as {', '.join(lost[1:6])}." * (len(lost) > 1)
        raise InputError(
            f"{districts.label} has no boundary for the district {lost[0]!r}. {hint}{more} "
            "Spell the names alike, or set districts.name_column."
        )
    return rows


def reporting_level(reported: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Reports for each simulated case, over the first axis where both are known. It is the Poisson estimate.

    It is NaN where there is neither, and infinite where there are only reports.
    """
    both = np.isfinite(reported + simulated)
    with np.errstate(divide="ignore", invalid="ignore"):
        return reported.sum(0, where=both) / simulated.sum(0, where=both)
