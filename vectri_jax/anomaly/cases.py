"""The monthly cases of the sites and months that were asked for."""

from dataclasses import dataclass

import numpy as np

from vectri_jax.config.anomaly import AnomalyConfig, MonthKeys
from vectri_jax.config.observations import ObservationKeys
from vectri_jax.errors import InputError, unknown_name
from vectri_jax.inputs.calendars import STANDARD, parse_day
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.places.domain import Sites, fold
from vectri_jax.inputs.tables.cases import UNNAMED, read_cases
from vectri_jax.inputs.tables.meanings import Wanted, is_weather


@dataclass(frozen=True, eq=False)
class SiteCases:
    """In order of time, and only the months that have a value."""

    site: str
    months: np.ndarray  # datetime64[M]
    values: np.ndarray
    rows: np.ndarray  # each value's file and row, in words
    has_coordinates: bool


def read_monthly_cases(config: AnomalyConfig, log: Log) -> list[SiteCases]:
    label, weather = str(config.observations.path), config.forcing
    named = {fold(name) for name in (weather.rain_var or "", *(weather.temperature_var or "").split(",")) if name}
    wanted = Wanted(read_elsewhere=lambda text: is_weather(text) or fold(text) in named, date_key="forcing.date_order")
    keys = ObservationKeys(**vars(config.observations), period="month", date_order=weather.date_order)
    table = read_cases(keys, log, wanted)
    if table.period != "month":
        raise InputError(f"{label} has {table.period}s but no months. Give a row for each, with a column headed month.")
    rows = table.rows.assign(
        month=table.rows.start.to_numpy().astype("datetime64[M]").astype(int),
        row=table.rows.file + ", row " + table.rows.row.astype(str),
    )
    if config.region.sites is not None and set(rows.site) != {UNNAMED}:
        rows = rows[rows.site.isin(_chosen_sites(config.region.sites, rows.site.unique(), label))]
    first, last = _asked_months(config.period)
    used = rows[rows.cases.notna() & rows.month.between(first, last)].sort_values(["site", "month"])
    if used.empty:
        covered = " to ".join(str(np.datetime64(int(month), "M")) for month in (rows.month.min(), rows.month.max()))
        raise InputError(
            f"{label} has no cases to fit: its rows cover {covered}. Check their values, and period.start "
            "and period.end."
        )
    if left_out := sorted(set(rows.site) - set(used.site)):
        log.warn(f"{label} has no cases in the period for {', '.join(left_out)}, so they are left out.")
    return [
        SiteCases(
            str(site), each.month.to_numpy().astype("datetime64[M]"), each.cases.to_numpy(), each.row.to_numpy(),
            bool(np.isfinite(each.lat + each.lon).all()),
        )
        for site, each in used.groupby("site")
    ]  # fmt: skip


def _chosen_sites(asked: tuple[str, ...], present: np.ndarray, label: str) -> np.ndarray:
    if not asked:
        raise InputError("region.sites is empty. Name at least one site, or leave the key out.")
    nowhere = np.full(len(present), np.nan)
    found = Sites(np.array(present), nowhere, nowhere).find(np.array(asked))
    if (found < 0).any():
        raise unknown_name("site in region.sites", asked[found.argmin()], present, label)
    return present[found]


def _asked_months(keys: MonthKeys) -> tuple[float, float]:
    def month(text: str, key: str, last: bool) -> int:
        return int(np.datetime64(parse_day(text, STANDARD, key, last), "D").astype("datetime64[M]").astype(int))

    first = month(keys.start, "period.start", False) if keys.start else -np.inf
    last = month(keys.end, "period.end", True) if keys.end else np.inf
    if last < first:
        raise InputError(f"period.end={keys.end} is before period.start={keys.start}. Swap or correct them.")
    return first, last
