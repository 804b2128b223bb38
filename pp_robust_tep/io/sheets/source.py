"""Finding the table in a CSV file or a workbook: its separator, its sheet and its header."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, islice
from typing import Any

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
        known_cells: The header's, as its `HeaderFinder` counts them.
        name: That of the workbook's sheet.
        merged_cells: Finds the sheet's merged cells, which takes a pass over the file.
    """

    source: str
    header_row: int
    header: list[str]
    rows: Iterator[Row]
    above: list[Row]
    remarks: list[Row]
    known_cells: int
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
        return _best_sheet(source, Workbook(path, data), find_header, sheet, as_shown)
    if sheet is not None:
        raise option_error("sheet", f"{source} is not a workbook, so it has no sheets")
    return _best_separator(source, data, detect_encoding(path, data, encoding, names), find_header)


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
    named = [name for name in book.sheet_names if fold(name) == fold(str(sheet))]
    if not (named and isinstance(sheet, str)):
        raise file_error(source, f"has no sheet {sheet!r}, only {book.sheet_names}")
    return named


def _best_sheet(
    source: str, book: Workbook, find_header: HeaderFinder, sheet: str | int | None, as_shown: bool
) -> Sheet:
    rows_of = partial(book.rows_as_shown, with_units=True) if as_shown else book.rows
    names = _sheet_names(source, book, sheet)
    found = {name: own for name in names if (own := _read(source, rows_of(name), find_header))}
    if not found:
        raise file_error(source, "is empty")
    fitting = [name for name in found if found[name].known_cells]
    fitting = [name for name in fitting if found[name].known_cells > 0] or fitting
    if len(fitting) > 1:
        message = f"the sheets {fitting} all fit; the option sheet={fitting[0]!r} picks the first"
        raise file_error(source, message)
    name = next(iter(fitting or found))
    if len(book.sheet_names) > 1:
        source += f" (sheet {name})"
    merged_cells = cache(partial(book.merged_cells, name))
    return replace(found[name], source=source, name=name, merged_cells=merged_cells)


def _best_separator(source: str, data: bytes, encoding: Encoding, finder: HeaderFinder) -> Sheet:
    found, error = [], None
    for separator in _SEPARATORS:
        try:
            if table := _read(source, _csv_rows(source, data, encoding, separator), finder):
                found.append(replace(table, comma_separated=separator == ",", encoding=encoding))
        except InputError as refusal:
            error = refusal
    best = max(found, key=lambda own: (abs(own.known_cells), len(own.header)), default=None)
    if best is None or (error and not best.known_cells):
        raise error or file_error(source, "is empty")
    return best


def _read(source: str, cells: Iterator[list[Any]], find_header: HeaderFinder) -> Sheet | None:
    remarks: list[Row] = []
    rows = _filled_rows(source, cells, remarks)
    if not (head := list(islice(rows, _HEAD_ROWS))):
        return None
    texts = [(number, [clean(cell) for cell in row]) for number, row in head]
    position, known_cells = find_header(glimpse(texts))
    below = chain(head[position + 1 :], rows)
    return Sheet(source, *texts[position], below, texts[:position], remarks, known_cells)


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
