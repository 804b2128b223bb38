"""A shortcut for wide sheets of numbers, which openpyxl reads at several microseconds a cell.

Where a row ends in a run of plain numbers, the run is taken out of the XML before openpyxl sees
it, and put back afterwards. All other cells, and all rows of another shape, stay with openpyxl.
"""

import io
import re
from collections.abc import Iterator
from copy import copy
from typing import IO, Any

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils import get_column_letter

from pp_robust_tep.io.sheets.cell_units import shows_unit, with_unit

_NUMBER_CELL = re.compile(rb'<c r="([A-Z]+)\d+"(?: s="(\d+)")?(?: t="n")?><v>([-+.\deE]+)</v></c>')
_LETTERS = tuple(get_column_letter(column).encode() for column in range(1, 16_385))
_POSITION = {letters: position for position, letters in enumerate(_LETTERS)}
_ROW_END = b"</row>"
_SHORTEST_RUN = 8
_CHUNK_BYTES = 1 << 20

Runs = dict[int, tuple[int, list[float]]]
"""By row number: the position of a run's first cell, and its values."""


def sheet_values(sheet: Any) -> Iterator[list[Any]]:
    """The values of a read-only sheet, row by row; None for an empty cell."""
    runs: Runs = {}
    if hasattr(sheet, "_get_source") and hasattr(sheet.parent, "_date_formats"):  # both private
        date_styles = {b"%d" % style for style in sheet.parent._date_formats}
        if b"0" in date_styles:
            date_styles.add(b"")  # a cell that names no style has style 0
        formats = _formats_with_units(sheet)
        open_xml, sheet = sheet._get_source, copy(sheet)
        sheet._get_source = lambda: _WithoutRuns(open_xml(), date_styles, formats, runs)
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [with_unit(cell.value, cell.number_format) for cell in row]
        position, values = runs.pop(number, (len(cells), []))
        yield [*cells[:position], *[None] * (position - len(cells)), *values]
    if runs:
        raise ValueError(f"the cells of row {min(runs)} are out of order")


def _formats_with_units(sheet: Any) -> dict[bytes, str]:
    """The number formats that show a unit, by style as the XML writes it."""
    formats = {
        b"%d" % style: ReadOnlyCell(sheet, 1, 1, None, style_id=style).number_format
        for style in range(len(sheet.parent._cell_styles))
    }
    formats[b""] = formats.get(b"0", "General")
    return {style: text for style, text in formats.items() if shows_unit(text)}


class _WithoutRuns(io.RawIOBase):
    """A sheet's XML, less the runs of numbers, which go into `runs`."""

    def __init__(
        self, source: IO[bytes], date_styles: set[bytes], formats: dict[bytes, str], runs: Runs
    ) -> None:
        self._source, self._date_styles, self._runs = source, date_styles, runs
        self._formats = formats
        self._unfinished_row = b""

    def read(self, size: int = -1) -> bytes:
        """The next piece, of any size: the XML parser takes what it gets."""
        chunk = self._source.read(_CHUNK_BYTES)
        *rows, rest = (self._unfinished_row + chunk).split(_ROW_END)
        self._unfinished_row = rest if rows else b""
        return b"".join(self._shortened(row) + _ROW_END for row in rows) if rows else rest

    def close(self) -> None:
        self._source.close()
        super().close()

    def _shortened(self, row: bytes) -> bytes:
        cells = _NUMBER_CELL.findall(row)
        while cells and cells[0][1] in self._date_styles:
            del cells[0]
        if len(cells) < _SHORTEST_RUN or not row.endswith(b"</c>"):
            return row
        letters, styles, values = zip(*cells, strict=True)
        position = _POSITION.get(letters[0], len(_LETTERS))
        first = re.search(rb'<c r="%b(\d+)"' % letters[0], row)
        if (
            first is None
            or letters != _LETTERS[position : position + len(cells)]
            or row.count(b"<", first.start()) != 4 * len(cells)  # nothing else in between
            or not self._date_styles.isdisjoint(styles)
        ):
            return row
        numbers = list(map(float, values))
        if not self._formats.keys().isdisjoint(styles):
            formats = (self._formats.get(style, "General") for style in styles)
            numbers = list(map(with_unit, numbers, formats))
        self._runs[int(first[1])] = position, numbers
        return row[: first.start()]
