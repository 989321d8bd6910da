"""Where a file's tables are: each one's heading, the rows above it, and columns that are lined up with spaces."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vectri_jax.errors import InputError
from vectri_jax.inputs.tables.workbooks import Row

Score = Callable[[Sequence[str]], int]  # how much a row looks like the heading of the table that is wanted

_is_value = functools.lru_cache(2**14)(re.compile(r"\d{4}|^\W*\d[\d\W]*$").search)  # a date or a number
_TWO_NUMBERS = re.compile(r"[-\d.,]+ +[-\d.,]+")


class Section(NamedTuple):
    above: list[list[str]]
    heading: Row
    body: Iterator[Row]  # to be used up before the next section is taken


def _holds_values(cells: list[str]) -> bool:
    return len(cells) - cells.count("") > 1 and any(map(_is_value, cells))


def _as_heading(cells: list[str], by_spaces: bool) -> list[str]:
    """Empty if it has fewer than two names."""
    cells = [cell.strip() for cell in cells]
    if sum(map(bool, cells)) < 2:
        return []
    if not by_spaces:
        return [cells[0].lstrip("# "), *cells[1:]]
    return re.findall(r"\S+?(?: ?[(\[][^)\]]*[)\]]\S*)*(?= |$)", " ".join(cells).lstrip("# "))  # with any unit


def separator_of(lines: Sequence[str], score: Score) -> str:
    """The commonest mark in the likeliest heading, if the rows below have it too. Otherwise spaces."""
    lines = [line.strip("# \n") for line in lines if any(map(str.isalnum, line))]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    points = {" ": 0}
    for index, line in enumerate(bare):
        mark, below = max("\t;|,", key=line.count), bare[index + 1 : index + 4] or [line]
        if 0 < line.count(mark) <= 2 * max(each.count(mark) for each in below):
            points[mark] = max(points.get(mark, 0), score([cell.strip('" ') for cell in lines[index].split(mark)]))
    return max(points, key=points.__getitem__)


def _two_rows(upper: list[str], lower: list[str]) -> list[str]:
    """As one heading, if a cell above stands over several below, as a year does over its months. Otherwise empty."""
    pairs = [(one.strip(), other.strip()) for one, other in itertools.zip_longest(upper, lower, fillvalue="")]
    spread: Iterator[str] = itertools.accumulate((one for one, _ in pairs), lambda left, own: own or left)
    pairs = [(over if other else one, other) for over, (one, other) in zip(spread, pairs, strict=True)]
    spans = any(all(left + right) and left[0] == right[0] for left, right in itertools.pairwise(pairs))
    has_corner = len(set(next(filter(any, pairs), ())) - {""}) == 1
    return [" ".join(dict.fromkeys(pair)).strip() for pair in pairs] if spans and has_corner else []


def find_heading(rows: Sequence[Row], score: Score, by_spaces: bool = False) -> Row | None:
    """The heading of the first table among these rows, numbered by its last row; None if there is none."""
    headings = [(number, _as_heading(cells, by_spaces)) for number, cells in rows]
    points = [score(cells) if cells else 0 for _, cells in headings]
    best = int(np.argmax(points or [0]))  # of equal headings the first is the table's, and the others are repeats
    for (_, upper), (number, lower) in itertools.pairwise(() if by_spaces else rows[max(best - 1, 0) : best + 2]):
        if (joined := _two_rows(upper, lower)) and score(joined) >= max(points[best], 1):
            return number, joined

    def heads_a_table(index: int) -> bool:
        width, below = len(headings[index][1]), [cells for _, cells in rows[index + 1 : min(best, index + 4)]]
        filled = len(below) == 3 and all(_holds_values(cells) and len(cells) == width for cells in below)
        return filled and 2 * points[index] > points[best] and not _holds_values(rows[index][1])

    return headings[next(filter(heads_a_table, range(best)), best)] if any(points) else None


def sections(label: str, above: list[list[str]], heading: Row, rows: Iterator[Row], score: Score) -> Iterator[Section]:
    """A file may hold one table below another, as Open-Meteo's holds hours and then days."""
    queue = [Section(above, heading, rows)]

    def body(section: Section) -> Iterator[Row]:
        waiting: list[Row] = []  # the rows of words since the last one with values
        last = None
        for row in section.body:
            if not _holds_values(row[1]):
                waiting.append(row)
                continue
            if waiting and last and (index := _next_heading(section, last, waiting, score)) is not None:
                number, cells = waiting[index][0], _as_heading(waiting[index][1], False)
                titles = [each for _, each in waiting[:index] if any(each)]
                if cells != section.heading[1]:
                    below = itertools.chain(waiting[index + 1 :], [row], section.body)
                    queue.append(Section(titles, (number, cells), below))
                    return
                if any(_is_title(each) and each not in section.above for each in titles):
                    cause = f"{label}, row {number}: a second table begins here, under a title of its own."
                    raise InputError(f"{cause} Make them one table, with a column such as site for the titles.")
                waiting = [each for each in waiting if not _is_title(each[1])]
            yield from (*waiting, row)
            waiting, last = [], row[0]
        yield from waiting

    while queue:
        section = queue.pop()
        yield section._replace(body=body(section))


def _is_title(cells: list[str]) -> bool:
    return sum(map(bool, cells)) == 1 and bool(re.match(r"\s*\w", "".join(cells).strip("_")))


def _next_heading(section: Section, last: int, waiting: list[Row], score: Score) -> int | None:
    """It stands apart from row `last`, or has a name in common with the heading before it."""
    points = {
        index: score(names)
        for index, (number, cells) in enumerate(waiting)
        if (names := _as_heading(cells, False)) and not cells[0].lstrip().startswith("#")
        if number > last + 1 or set(names) & set(section.heading[1]) - {""}
    }
    return max(points, key=points.__getitem__) if max(points.values(), default=0) > 1 else None


def fixed_width(heading: Row, lines: Iterable[str]) -> tuple[Row, list[Row]] | None:
    """The heading and the rows, cut where the heading's line, which is the first, and all lines of values are blank.

    None unless they need that, because a cell is empty or has a space, and it gives each column one value.
    """
    top, *below = (line.rstrip().expandtabs() for line in lines)
    top = re.sub(r"^(\s*)#", r"\1 ", top)
    valued = [line for line in below if _holds_values(line.split()) and not line.lstrip().startswith("#")]
    if all(len(line.split()) == len(heading[1]) for line in valued):
        return None
    shapes = {re.sub(r"\S", "x", line) for line in (top, *valued)}
    ink = "".join("x" if "x" in column else " " for column in itertools.zip_longest(*shapes))
    # What has no heading of its own, or only a unit, belongs to the column before it.
    starts = [run.start() for run in re.finditer("x+", ink) if top[run.start() : run.end()].strip()[:1] not in "(["]
    edges = [0, *starts[1:], None]

    def cut(line: str) -> list[str]:
        if any(line[edge - 1 : edge].strip() for edge in starts[1:]):
            return line.split()  # a title or a footer
        return [line[start:stop].strip() for start, stop in itertools.pairwise(edges)]

    if len(starts) < 2 or any(_TWO_NUMBERS.fullmatch(cell) for line in valued for cell in cut(line)):
        return None
    return (heading[0], cut(top)), list(enumerate(map(cut, below), heading[0] + 1))
