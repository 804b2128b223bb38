"""Finding the table in a CSV file or a workbook: its separator, its sheet and its header."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain, islice
from typing import Any, NamedTuple

from pp_robust_tep.errors import InputError, option_error
from pp_robust_tep.io.files import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    FilePath,
    file_error,
    read_bytes,
)
from pp_robust_tep.io.sheets.workbook import MergedCells, Workbook, is_workbook
from pp_robust_tep.io.text import Encoding, clean, detect_encoding, fold

Row = tuple[int, list[Any]]
"""The row's number as a spreadsheet shows it, and its cells."""
HeaderFinder = Callable[[list[Row]], tuple[int, int]]
"""Given the first rows as text: the header's position, and how many of its cells are known.

A negative count marks a loose fit, which yields to any sheet that fits well."""

_SEPARATORS = ";\t|,"  # the comma last: in a single column it is a decimal comma
_HEAD_ROWS = 50
_COLUMNS_GLIMPSED = 500
_CHARACTERS_GLIMPSED = 300
_MAX_LINE_CHARACTERS = 5_000_000
_REMARK = re.compile(r"```\w*|# .*|\x1a")


@dataclass(frozen=True)
class Sheet:
    """A table found in a file.

    Attributes:
        rows: Those below the header that are not empty.
        above: Those above it, as text.
        remarks: The lines that begin with `#`. It grows while `rows` is read.
        name: That of the workbook's sheet.
        merged_cells: Finds the sheet's merged cells, which takes a pass over the file.
    """

    source: str
    header_row: int
    header: list[str]
    rows: Iterator[Row]
    above: list[Row] = field(default_factory=list)
    remarks: list[Row] = field(default_factory=list)
    comma_separated: bool = False
    encoding: Encoding | None = None
    name: str = ""
    merged_cells: Callable[[], MergedCells] = dict

    def unmerged(self, number: int, cells: list[str]) -> list[str]:
        """A row's cells, with the text of a merged cell in each column that it spans."""
        cells = cells + [""] * (len(self.header) - len(cells))
        for first, last in self.merged_cells().get(number, []):
            for position in range(first + 1, min(last + 1, len(cells))):
                cells[position] = cells[first]
        return cells


class _Choice(NamedTuple):
    """One way to read a file: a separator, or a sheet of a workbook."""

    choice: str
    known_cells: int
    table: Sheet


def open_sheet(
    path: FilePath,
    find_header: HeaderFinder,
    names: Iterable[str],
    encoding: str | None,
    sheet: str | int | None,
    as_shown: bool,
) -> Sheet:
    """Open the table in a file. `names` of the net help to tell its code page."""
    source, data = os.fspath(path), read_bytes(path)
    if is_workbook(path, data):
        book = Workbook(path, data)
        rows_of = partial(book.rows_as_shown, with_units=True) if as_shown else book.rows
        best = _best_sheet(source, _sheet_names(source, book, sheet), rows_of, find_header)
        if len(book.sheet_names) > 1:
            source += f" (sheet {best.choice})"
        merged_cells = cache(partial(book.merged_cells, best.choice))
        return replace(best.table, source=source, name=best.choice, merged_cells=merged_cells)
    if sheet is not None:
        raise option_error("sheet", f"{source} is not a workbook, so it has no sheets")
    detected = detect_encoding(path, data, encoding, names)
    best = _best_separator(source, partial(_csv_rows, source, data, detected), find_header)
    return replace(best.table, comma_separated=best.choice == ",", encoding=detected)


def glimpse(rows: list[Row]) -> list[Row]:
    """The start of each row and cell, as text: enough to tell a layout, and quick in any file."""
    return [
        (number, [clean(cell)[:_CHARACTERS_GLIMPSED] for cell in cells[:_COLUMNS_GLIMPSED]])
        for number, cells in rows
    ]


def _sheet_names(source: str, book: Workbook, sheet: str | int | None) -> list[str]:
    if sheet is None:
        return book.visible
    if isinstance(sheet, int) and 0 <= sheet < len(book.sheet_names):
        return [book.sheet_names[sheet]]
    named = [
        name for name in book.sheet_names if isinstance(sheet, str) and fold(name) == fold(sheet)
    ]
    if not named:
        raise file_error(source, f"has no sheet {sheet!r}, only {book.sheet_names}")
    return named


def _best_sheet(
    source: str,
    names: list[str],
    rows_of: Callable[[str], Iterator[list[Any]]],
    find_header: HeaderFinder,
) -> _Choice:
    readings = [r for name in names if (r := _read(source, name, rows_of(name), find_header))]
    if not readings:
        raise file_error(source, "is empty")
    fitting = [reading for reading in readings if reading.known_cells]
    tables = [reading for reading in fitting if reading.known_cells > 0] or fitting
    if len(tables) > 1:
        choices = [table.choice for table in tables]
        message = f"the sheets {choices} all fit; the option sheet={choices[0]!r} picks the first"
        raise file_error(source, message)
    return (tables or readings)[0]


def _best_separator(
    source: str, rows_of: Callable[[str], Iterator[list[str]]], find_header: HeaderFinder
) -> _Choice:
    readings, errors = [], []
    for separator in _SEPARATORS:
        try:
            if reading := _read(source, separator, rows_of(separator), find_header):
                readings.append(reading)
        except InputError as error:
            errors.append(error)
    best = max(readings, key=lambda r: (abs(r.known_cells), len(r.table.header)), default=None)
    if errors and (best is None or not best.known_cells):
        raise errors[-1]
    if best is None:
        raise file_error(source, "is empty")
    return best


def _read(
    source: str, choice: str, cells: Iterator[list[Any]], find_header: HeaderFinder
) -> _Choice | None:
    remarks: list[Row] = []
    rows = _filled_rows(source, cells, remarks)
    head = list(islice(rows, _HEAD_ROWS))
    if not head:
        return None
    texts = [(number, [clean(cell) for cell in row]) for number, row in head]
    position, known_cells = find_header(glimpse(texts))
    below = chain(head[position + 1 :], rows)
    table = Sheet(source, *texts[position], below, texts[:position], remarks)
    return _Choice(choice, known_cells, table)


def _filled_rows(source: str, rows: Iterator[list[Any]], remarks: list[Row]) -> Iterator[Row]:
    cells = 0
    for number, row in enumerate(rows, 1):
        cells += len(row)
        if number > MAX_ROWS or len(row) > MAX_COLUMNS or cells > MAX_CELLS:
            raise _too_large(source)
        filled = list(islice(filter(None, (clean(c) for c in row if c is not None)), 2))
        if len(filled) == 2 or (filled and not _REMARK.fullmatch(filled[0])):
            yield number, row
        elif filled:
            remarks.append((number, filled))


def _too_large(source: str) -> InputError:
    limits = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
    return file_error(source, f"is beyond the limit of {limits}")


def _csv_rows(source: str, data: bytes, encoding: Encoding, separator: str) -> Iterator[list[str]]:
    if len(data) > MAX_ROWS:
        # Counting bytes refuses an oversized file at once, not after minutes of reading.
        lines = max(data.count(b"\n"), data.count(b"\r"))
        if lines > MAX_ROWS or data.count(separator.encode()) > MAX_CELLS:
            raise _too_large(source)
    text = io.TextIOWrapper(io.BytesIO(data), encoding.name, errors="replace", newline="")
    lines_read: list[str] = []

    def read_lines() -> Iterator[str]:
        while line := text.readline(_MAX_LINE_CHARACTERS):
            if len(line) == _MAX_LINE_CHARACTERS:
                raise _too_large(source)
            lines_read.append(line)
            yield line.replace("\0", "")

    number = 1
    try:
        for row in csv.reader(read_lines(), delimiter=separator, skipinitialspace=True):
            if len(lines_read) > 1 or (row and row[-1].endswith(("\n", "\r"))):
                _require_closed_quotes(lines_read, separator)
            lines_read.clear()
            yield row
            number += 1
    except csv.Error as error:
        message = f"row {number} is not valid CSV; is a quotation mark left open? ({error})"
        raise file_error(source, message) from error


def _require_closed_quotes(lines: list[str], separator: str) -> None:
    """An open quotation mark would swallow the following rows into one cell."""
    trimmed = [line.rstrip() + "\n" if line.rstrip().endswith('"') else line for line in lines]
    list(csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True))
