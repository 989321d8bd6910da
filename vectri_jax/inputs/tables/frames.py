"""A pandas DataFrame as rows of text, so that it is read and checked as a file is."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vectri_jax.inputs.tables.headers import columns_of
from vectri_jax.inputs.tables.workbooks import Row, cell_text


def frame_rows(frame: pd.DataFrame) -> tuple[list[str], Iterator[Row]]:
    """The headings, and the rows numbered as `iloc` does. An index of dates or of names is a column too."""
    columns = [(_heading(name), column) for name, column in frame.items() if column.dtype.name != "geometry"]
    for level, name in enumerate(frame.index.names):
        values, headings = frame.index.get_level_values(level), [heading for heading, _ in columns]
        if name is None and values.dtype.kind not in "iuf":
            name = "site" if values.inferred_type == "string" and not values.str.match(r"\d{4}-").all() else "date"
            name = None if columns_of(name, headings) else name
        if name is not None and _heading(name) not in headings:
            columns.append((_heading(name), pd.Series(values)))
    shapes = next((column for _, column in frame.items() if column.dtype.name == "geometry"), None)
    if shapes is not None and (shapes.geom_type == "Point").all() and not columns_of("lat", list(map(str, frame))):
        points = shapes if shapes.crs is None else shapes.to_crs(4326)
        columns += [("lat", points.y), ("lon", points.x)]
    texts = [_texts(column) for _, column in columns]
    return [heading for heading, _ in columns], enumerate(map(list, zip(*texts, strict=True)))


def _heading(name: object) -> str:
    return " ".join(map(cell_text, name)).strip() if isinstance(name, tuple) else cell_text(name).strip()


def _texts(column: pd.Series) -> np.ndarray:
    holds_lists = column.dtype == object and not all(map(pd.api.types.is_hashable, column))
    codes, values = pd.factorize(column.map(str, na_action="ignore") if holds_lists else column)
    return np.array([*map(cell_text, values.tolist()), ""], object)[codes]  # a missing value has the code -1
