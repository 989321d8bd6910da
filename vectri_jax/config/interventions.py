"""The keys that say where and when each intervention acts. What it does there is a matter of parameters."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

from vectri_jax.config.declaring import key
from vectri_jax.errors import InputError
from vectri_jax.model.interventions import INTERVENTIONS


@dataclass(frozen=True)
class MeasureKeys:
    coverage: Any = key(None, "From 0 to 1: a number, a map, or a table by site or district and by date")
    start: str | None = key(None, "First day; the period's if unset")
    end: str | None = key(None, "Last day, included")
    months: tuple[int, ...] | None = key(None, "Only in these months of each year, 1 to 12")


@dataclass(frozen=True)
class CampaignKeys(MeasureKeys):
    months: tuple[int, ...] | None = key(None, "A campaign on the first of these months of each year, 1 to 12")
    campaigns: tuple[str, ...] | None = key(None, "The campaigns' days, such as [2021-03-01,2024-03-01]")


MEASURES = tuple(INTERVENTIONS)
_SECTIONS = {name: CampaignKeys if each.BY_CAMPAIGNS else MeasureKeys for name, each in INTERVENTIONS.items()}
_Measures: Any = dataclasses.make_dataclass(
    "Measures", [("name", str, "none"), *((name, kind, kind()) for name, kind in _SECTIONS.items())], frozen=True
)


@dataclass(frozen=True)
class InterventionKeys(_Measures):
    in_spinup: bool = key(False, "They were there before the period, and act in the spin-up too")
    date_order: Literal["auto", "day_first", "month_first", "year_first"] = key(
        "auto", "Of a table's dates such as 01/02/2024"
    )

    @property
    def measures(self) -> dict[str, MeasureKeys]:
        """Those that have a coverage."""
        return {name: keys for name in MEASURES if (keys := getattr(self, name)).coverage is not None}


def coverage_error(value: float, where: str) -> InputError:
    if 1 < value <= 100:
        return InputError(
            f"{where} is {value:g}, outside 0 to 1, and looks like a percentage. Give a fraction: {value / 100:g}."
        )
    return InputError(f"{where} is {value:g}, outside 0 to 1. Give a fraction, such as 0.6 for 60 %.")


def check_interventions(keys: InterventionKeys, section: str) -> None:
    for name in MEASURES:
        own, where = getattr(keys, name), f"{section}.{name}"
        if own.coverage is None and own != type(own)():
            raise InputError(f"{where} has dates but no coverage. Set {where}.coverage.")
        if isinstance(own.coverage, float) and not 0 <= own.coverage <= 1:
            raise coverage_error(own.coverage, f"{where}.coverage")
        if own.months is not None and not (own.months and all(1 <= month <= 12 for month in own.months)):
            raise InputError(f"{where}.months={list(own.months)} is not a list of months. Give numbers from 1 to 12.")
        if getattr(own, "campaigns", None) == ():
            raise InputError(f"{where}.campaigns is empty. Give a day, or leave the key out.")
        if getattr(own, "campaigns", None) and (own.start or own.months or (own.end and section != "baseline")):
            raise InputError(f"{where}.campaigns gives every date. Leave out its start, end and months.")
