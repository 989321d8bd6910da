"""The keys that say how a table of observations is read."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from vectri_jax.config.keys import key


@dataclass(frozen=True)
class TableKeys:
    path: str | None = key(None, "A table with the columns site, time, variable and value; or a glob of such tables")
    place: tuple[str, ...] | None = key(
        None, "The column of places, if the table leaves doubt; a list, such as [province,district], is one name"
    )
    time: tuple[str, ...] | None = key(
        None, "The column of dates or periods, if the table leaves doubt; or a list, such as [year,month]"
    )
    variable: tuple[str, ...] | None = key(
        None, "The cases' column, data element or label in a column, such as a species; a list is summed"
    )
    absent: Literal["auto", "zero", "missing"] = key(
        "auto", "The cases of a period with no row; auto takes zero in a table of small counts that has no zero"
    )
    calendar: Literal["auto", "ethiopian"] = key(
        "auto", "Of months that are numbered, such as 201301; auto is Gregorian unless the table names Ethiopian months"
    )


@dataclass(frozen=True)
class ObservationKeys(TableKeys):
    period: Literal["auto", "day", "week", "month", "year"] = key(
        "auto", "What a row covers, if the table does not say; auto goes by each variable's dates"
    )
    week_start: Literal["auto", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] = key(
        "auto", "The first day of numbered weeks; auto is Monday, unless a week 53 shows that it is Sunday"
    )
    date_order: Literal["auto", "day_first", "month_first", "year_first"] = key("auto", "Of dates such as 01/02/2024")


def setting(name: str, values: Sequence[str]) -> str:
    """A key of `observations` with one value or several, as it is typed at a shell."""
    listed = ",".join(f'"{each}"' if "," in each else each for each in values)
    return f"observations.{name}={shlex.quote(listed if list(values) == [listed] else f'[{listed}]')}"
