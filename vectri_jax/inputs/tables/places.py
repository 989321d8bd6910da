"""Which columns name a table's places, and one name for each place."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from vectri_jax.inputs.places.domain import fold, place_key
from vectri_jax.inputs.tables.cells import Table
from vectri_jax.inputs.tables.columns import Columns, headed, place_headings


def repeats(table: Table, groups: np.ndarray, *headings: str) -> float:
    """The share of the rows that are in the group of an earlier row, and have its cells under these headings."""
    return float(pd.DataFrame(dict(enumerate([groups, *(table.cells[each] for each in headings)]))).duplicated().mean())


def site_heading(table: Table, usual: Sequence[str], others: Sequence[str], groups: np.ndarray) -> str | None:
    """Of the `usual` headings, the first that tells apart the rows of each group; or else any column of words."""

    def names_sites(heading: str) -> bool:
        texts = table.distinct(heading)[1]
        return any(texts) and not (fold(heading) in ("id", "code") and len(texts) == len(groups) and groups.max() > 1)

    found = list(filter(names_sites, usual))
    if not found and repeats(table, groups) > 0.4:
        found = [each for each in others if re.match(r"[^\W\d]{2}", table.cells[each][0] or "")]
        found = [each for each in found if repeats(table, groups, each) < 0.1]
    return min(found, key=lambda each: len(found) > 1 and round(repeats(table, groups, each), 1), default=None)


def place_levels(columns: Columns, groups: np.ndarray, named: Sequence[str] | None) -> list[str]:
    """The headings of any province and then of the sites. Only their places tell apart the rows of a group."""
    table, usual = columns.table, place_headings(columns.unused)
    if named:
        return sorted(columns.named(named, "observations.place"), key=lambda each: not headed("province", [each]))
    provinces, others = headed("province", usual), [] if headed("lat", list(table.cells)) else columns.unused
    finest = [each for each in usual if fold(each) == "site"] or [each for each in usual if each not in provinces]
    if not (site := site_heading(table, finest, [], groups) or site_heading(table, provinces, others, groups)):
        return []
    sizes = {each: len(set(table.cells[each])) for each in (*usual, site)}
    above = [each for each in usual if each != site and (each in provinces or 1 < sizes[each] < sizes[site])]
    return [*sorted(above, key=sizes.__getitem__)[-1:], site]


def read_places(columns: Columns, levels: Sequence[str]) -> dict[str, np.ndarray]:
    *above, site = [*map(columns.texts, levels)] or [columns.texts(None)]
    return {"site": site, "province": np.array([*map(", ".join, zip(*above, strict=True))] or [""] * len(site), object)}


def distinct_names(rows: pd.DataFrame, always: bool) -> np.ndarray:
    """A `site` in two provinces takes each in brackets: `always`, or if both have a row with the same `start`.

    Otherwise it is one place, which has moved to another province.
    """
    own = rows.loc[rows.province != "", ["site", "province", "start"]]
    for name in ("site", "province"):
        own[name] = own[name].map({text: place_key(text) for text in own[name].unique()})
    pairs = own.assign(start=0 if always else own.start).drop_duplicates()
    shared = own.index[own.site.isin(pairs.site[pairs.duplicated(["site", "start"])])]
    return rows.site.mask(rows.index.isin(shared), rows.site[shared] + " (" + rows.province[shared] + ")").to_numpy()
