"""A text file or a workbook as a table of text: encoding, separator, title, heading and empty rows."""

import csv
import io
import itertools
import re
import sys
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import charset_normalizer
import numpy as np
import pandas as pd

from vectri_jax.errors import InputError
from vectri_jax.inputs.files.opening import File, unreadable
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.tables.headers import is_unit, split_unit
from vectri_jax.inputs.tables.sections import Score, Section, find_heading, fixed_width, sections, separator_of
from vectri_jax.inputs.tables.workbooks import Row, frame_rows, read_sheets

MAX_TABLE_BYTES = 500 * 10**6
_ROWS_SEARCHED = 100  # for the heading
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_NOT_LINED_UP = (
    "The columns are separated by spaces but do not line up, so an empty cell, or one with a space in it, cannot be "
    "placed. Separate them with commas, or give each column one word in every row."
)


@dataclass(frozen=True, eq=False)
class Table:
    label: str
    cells: dict[str, np.ndarray]  # by heading; None where a row ends before the column
    units: dict[str, str]
    rows: np.ndarray  # each row's number in the file
    guessed_encoding: bool = False
    above: Sequence[list[str]] = ()  # the rows over its heading
    by_spaces: bool = False

    def distinct(self, heading: str) -> tuple[np.ndarray, list[str]]:
        """A column as indices into its distinct texts, so that each is parsed once."""
        codes, texts = pd.factorize(self.cells[heading])
        if (codes < 0).any():
            cut = "If the file was cut short, get it again; otherwise give the row all its separators."
            cause = _NOT_LINED_UP if self.by_spaces else cut
            raise self.error(codes < 0, f"it ends before the column {heading}. {cause}")
        if self.guessed_encoding:  # one line from another program must not spoil a UTF-8 file's other names
            import ftfy

            texts = map(ftfy.fix_encoding, texts)
        return codes, [unicodedata.normalize("NFC", text).strip() for text in texts]

    def parsed(self, heading: str, parse: Callable[[str], Any], complaint: str = "", dtype: Any = None) -> np.ndarray:
        """A text that `parse` fails on is refused by its row, with the `complaint` or with that of an InputError."""
        (codes, texts), values = self.distinct(heading), []
        for text in texts:
            try:
                values.append(parse(text))
            except (ValueError, OverflowError) as error:
                cause = error if isinstance(error, InputError) else complaint
                raise self.error(codes == len(values), f"{heading} is {text!r}, {cause}") from None
        return np.array(values, dtype)[codes]

    def error(self, where: int | np.ndarray, message: str) -> InputError:
        """An error that names a row: the one at this position, or the first that this mask marks."""
        return InputError(f"{self.label}, row {self.rows[where].flat[0]}: {message}")

    def warn_of_encoding(self, names: Sequence[str], log: Log) -> None:
        if self.guessed_encoding and (odd := [name for name in names if not name.isascii()]):
            remedy = f"If {odd[0]} is misspelt, save it as UTF-8."
            log.warn(f"{self.label} is not UTF-8, and is read as Windows-1252. {remedy}")

    def with_cells(self, cells: dict[str, np.ndarray]) -> "Table":
        return replace(self, cells=cells, units=dict.fromkeys(cells, "") | self.units)

    def renamed(self, headings: dict[str, str]) -> "Table":
        return self.with_cells({headings.get(each, each): column for each, column in self.cells.items()})

    def only(self, rows: slice | np.ndarray) -> "Table":
        return replace(self, cells={each: own[rows] for each, own in self.cells.items()}, rows=self.rows[rows])


def read_tables(file: File, score: Score, log: Log) -> list[Table]:
    """The file's tables, on whichever sheets they are. `score` says how much a row looks like a heading."""
    if file.value is not None:
        headings, rows = frame_rows(file.value)
        if not score(headings):
            raise InputError(f"{file.label} has no heading row with the usual names: it has {', '.join(headings)}.")
        return [_table(file.label, Section([], (0, headings), rows))]
    if file.kind == "xlsx":
        return _read_workbook(file, score, log)
    _check_size(Path(file.location).stat().st_size, file.label)
    lines, guessed = _lines(file)
    separator = separator_of(lines[:_ROWS_SEARCHED], score)
    words = [line.strip().replace("\t", " ") + "\n" for line in lines] if separator == " " else lines
    # Line by line, so that a quotation mark in a title stays there.
    first = [next(_split([line[:10_000]], separator, file.label))[1] for line in words[:_ROWS_SEARCHED]]
    if not (heading := find_heading(list(enumerate(first, 1)), score, separator == " ")):
        usual = "date,tmean,rain for weather, district,month,cases for cases, or site,lat,lon for sites"
        raise InputError(f"{file.label} has no heading row that names its columns. Head them as in {usual}.")
    top = heading[0]
    rows = _split(words[top:], separator, file.label, top)
    if separator == " " and (cut := fixed_width(heading, lines[top - 1 :])):
        heading, rows = cut[0], iter(cut[1])
    parts = sections(file.label, first[: top - 1], heading, rows, score)
    return _of_one_file([replace(_table(file.label, part, separator), guessed_encoding=guessed) for part in parts], log)


def _of_one_file(tables: list[Table], log: Log) -> list[Table]:
    """What stands above the first table holds for those below it too."""
    if len(tables) > 1:
        log.note(f"{tables[0].label} holds {len(tables)} tables, one below the other.")
    return [tables[0], *(replace(table, above=[*table.above, *tables[0].above]) for table in tables[1:])]


def _check_size(size: int, label: str) -> None:
    if size > MAX_TABLE_BYTES:
        cause = f"{label} holds {size / 1e6:,.0f} MB, over the limit of {MAX_TABLE_BYTES / 1e6:.0f} MB for one table."
        raise InputError(f"{cause} Split it by year or site and name the files with a glob, or convert it to netCDF.")


def _lines(file: File) -> tuple[list[str], bool]:
    """The file's lines, and whether their encoding is Windows-1252, which any bytes would pass for."""
    decoded = charset_normalizer.from_path(file.location, threshold=1, cp_isolation=_ENCODINGS).best()
    text = str(decoded).rstrip("\x00\x1a").replace("\ufeff", "")
    if decoded is None or "\x00" in text:
        raise InputError(f"{file.label} is not text, nor netCDF, zarr, GRIB, GeoTIFF or xlsx. Save it as one of these.")
    if not text.strip():
        raise InputError(f"{file.label} is empty. Save or download it again.")
    return io.StringIO(text, newline=None).readlines(), decoded.encoding == "cp1252"


def _split(lines: list[str], separator: str, label: str, skipped: int = 0) -> Iterator[Row]:
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num - number > 1 and "".join(cells).count(separator) >= len(cells) - 1:
                raise csv.Error  # one cell has swallowed whole rows
            yield skipped + number + 1, cells
            number = reader.line_num
    except csv.Error:
        message = "a quotation mark is not closed. Close or remove it."
        raise InputError(f"{label}, row {skipped + number + 1}: {message}") from None


def _table(label: str, section: Section, separator: str | None = None) -> Table:
    """With no `separator` it is a sheet, which leaves out a row's last empty cells, and may have notes beside it."""
    above, (_, heading), rows = section
    names, width = [cell or f"column {number}" for number, cell in enumerate(heading, 1)], len(heading)
    headings = [f"{name} [{index + 1}]" if name in names[:index] else name for index, name in enumerate(names)]
    # Separators after the last heading make room for a row's surplus cells, which must still be noticed.
    named = max(position for position, cell in enumerate(heading) if cell) + 1
    kept, lacking = {}, [None if separator else ""] * width
    for number, cells in rows:
        if not _is_data(cells, heading):
            continue
        is_longer = len(cells) > named and "".join(cells[named:]).strip()
        if separator and is_longer and (len(cells) > width or _is_number(cells[named])):
            cause = _surplus_cause(cells, separator)
            raise InputError(f"{label}, row {number}: it has more cells than the heading's {named}. {cause}")
        if separator == " " and len(cells) < width:
            cells = cells[:1]  # nothing tells which of the others is missing
        kept[number] = (*map(sys.intern, cells), *lacking)[:width]  # one copy of each text
    grid = np.array([*kept.values()], object)
    units = {each: split_unit(name)[1] for each, name in zip(headings, names, strict=True)}
    first = [(cell or "").strip(" ()[]") for cell in grid[:1].ravel()]
    if has_units_row := any(map(is_unit, first)) and not any(map(_is_number, first)):
        units |= {name: unit for name, unit in zip(headings, first, strict=True) if is_unit(unit)}
    if len(grid) <= has_units_row:
        raise InputError(f"{label} has a heading but no rows of data. Save or download it again.")
    table = Table(label, dict(zip(headings, grid.T, strict=True)), units, np.array([*kept]), False, above)
    return replace(table.only(slice(has_units_row, None)), by_spaces=separator == " ")


def _surplus_cause(cells: list[str], separator: str) -> str:
    if separator == " ":
        return _NOT_LINED_UP
    if not any(map(_is_number, cells)):
        return "If it heads a second table, or is a note, move that to a file of its own."
    line = separator.join(cells)
    if re.search(r"(^|,)-?\d+,\d+(,|$)", line) and separator == "," and not re.search(r"\d\.\d", line):
        return "If a number has a decimal comma, put it in quotation marks, or separate the cells with semicolons."
    return f"Give every column a heading, and put any cell that holds a {separator!r} in quotation marks."


def _is_data(cells: list[str], headings: list[str]) -> bool:
    """Not an empty row, a rule, a comment or the heading again."""
    if not "".join(cells).strip(" \t\xa0-=_`"):
        return False
    first = cells[0].strip()
    if first.startswith("#"):  # a site may be called #3, but a row that is commented out starts with a space or a year
        return first[1:2] not in " #" and not re.match(r"#\d{4}", first) and any(map(_is_number, cells))
    return first != headings[0] or [cell.strip() for cell in cells] != headings


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"\s*-?\d[\d.,:/ -]*", text))


def _read_workbook(file: File, score: Score, log: Log) -> list[Table]:
    with zipfile.ZipFile(file.location) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), file.label)
    tables: list[Table] = []
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # openpyxl's, of styles and extensions
            sheets = read_sheets(file.location)
            firsts = {title: list(itertools.islice(rows, _ROWS_SEARCHED)) for title, rows in sheets.items()}
            headings = {title: own for title, first in firsts.items() if (own := find_heading(first, score))}
            least = min(2, max((score(cells) for _, cells in headings.values()), default=0))
            for title, rows in sheets.items():
                label = file.label if len(sheets) == 1 else f"{file.label}, sheet {title}"
                if not (heading := headings.get(title)) or score(heading[1]) < least:
                    log.note(f"{label} has no table that is needed, and is passed over.")
                    continue
                above = [cells for number, cells in firsts[title] if number < heading[0]]
                parts = sections(label, above, heading, itertools.chain(firsts[title][len(above) + 1 :], rows), score)
                tables += _of_one_file([_table(label, part) for part in parts], log)
    except InputError:
        raise
    except Exception as error:  # the XML and zip libraries have their own errors
        raise unreadable(file.label, error) from None
    if not tables:
        raise InputError(f"{file.label} has no sheet with a heading row. Head the columns, as in date, tmean, rain.")
    return tables
