"""The rows of a history: which are observations, and their numbers in MW."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.io.asides import SUMMARY, TOTAL, repeats_header, starts_a_note
from pp_robust_tep.io.cell_units import is_amount, split_units
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.number_formats import BARE, CellUnit
from pp_robust_tep.io.numbers import NumberReader
from pp_robust_tep.io.sample_headers import Layout
from pp_robust_tep.io.sheets import Row, Sheet, column_label
from pp_robust_tep.io.table_units import TableUnits
from pp_robust_tep.io.text import clean, fold
from pp_robust_tep.io.times import DATE_OR_TIME
from pp_robust_tep.io.units import ONE

DROP_HINT = "the option drop_incomplete leaves out such observations"
_GAPS = frozenset(("", "-", "--", "–", "—", "n/a", "#n/a", "na", "n.a.", "n/e", "nan", "null"))
_DIGIT = re.compile(r"\d")
_WORD = re.compile(r"[^\W\d_]{3}")
_BLOCK_CELLS = 50_000
_MAX_MISTAKES = 10_000


@dataclass
class Readings:
    """The rows that hold data, each with its number, its time and, in long form, its label.

    `values_mw` has a column for each column of power, and NaN for a gap.
    """

    rows: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    values_mw: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def without(self, totals: set[str], problems: Problems) -> "Readings":
        """These readings, less the rows of a long form that have one of the labels `totals`."""
        is_kept = [label not in totals for label in self.labels]
        for row, label in zip(self.rows, self.labels, strict=True):
            if label in totals:
                problems.leave_out("a summary", row, label)
        return Readings(
            list(compress(self.rows, is_kept)),
            list(compress(self.times, is_kept)),
            list(compress(self.labels, is_kept)),
            self.values_mw[is_kept],
        )


class RowReader:
    """Reads the rows below the header block by block, so that their text is never all held."""

    def __init__(self, sheet: Sheet, layout: Layout, units: TableUnits, problems: Problems) -> None:
        self._sheet, self._layout, self._units, self._problems = sheet, layout, units, problems
        self._columns = list(layout.labels)
        self._readings = Readings()
        self._codes = {BARE: 0}
        self._code_blocks: dict[int, Any] = {}

    def read(self, rows: Iterable[Row], numbers: NumberReader, refuse_gaps: bool) -> Readings:
        """With `refuse_gaps`, a gap in a row that has numbers is a mistake."""
        readings, width = self._readings, len(self._columns)
        data = self._data_rows(rows)
        gaps: list[Any] = []
        while self._problems.count < _MAX_MISTAKES:
            start = len(readings.rows)
            block = list(islice(data, 1 + _BLOCK_CELLS // len(self._sheet.header)))
            if not block:
                break
            gaps.append(start * width + self._read_block(block, start, numbers, refuse_gaps))
        if doubt := numbers.doubt():
            row, column = divmod(doubt[0], width)
            self._problems.add(self._header(column), readings.rows[row], doubt[1])
        values = numbers.values()
        for positions in gaps:
            values[positions] = np.nan
        readings.values_mw = values.reshape(-1, width)
        if readings.rows:
            self._units.finish(readings.rows[0], readings.rows[-1])
            self._convert()
        return readings

    def _header(self, column: int) -> str:
        return self._sheet.header[self._columns[column]]

    def _data_rows(self, rows: Iterable[Row]) -> Iterator[list[Any]]:
        """The rows at the header's width, less totals and footnotes."""
        layout, header = self._layout, self._sheet.header
        used = {*layout.times, *layout.counters, layout.key}
        headless = [p for p, text in enumerate(header) if not text and p not in used]
        for number, cells in rows:
            cells = cells + [""] * (len(header) - len(cells))
            time = " ".join(str(cells[p]) for p in layout.times if cells[p] is not None).strip()
            if kind := self._aside(cells, time):
                self._problems.leave_out(kind, number, next(filter(None, map(clean, cells))))
                if kind == "a note":
                    self._units.notes.add(number, cells)
                elif kind == "a summary" and not DATE_OR_TIME.search(time):
                    self._units.notes.add(number, [time], binding=False)
                continue
            for position in chain(headless, range(len(header), len(cells))):
                if clean(cells[position]):
                    message = f"{quoted(cells[position])} stands in a column without a header"
                    self._problems.add(column_label(position), number, message, kind="headless")
            self._readings.rows.append(number)
            self._readings.times.append(time)
            if layout.key is not None:
                self._readings.labels.append(clean(cells[layout.key]))
            yield cells

    def _aside(self, cells: list[Any], time: str) -> str | None:
        """What a row is, if it holds no data."""
        key = self._layout.key
        if time[:1].isdigit() and time[1:2] != ")" and not _WORD.search(time):
            return None
        if repeats_header(cells, self._sheet.header):
            return "a repeated header"
        first = next(cell for cell in cells if clean(cell))
        if self._is_summary(time):
            has_numbers = any(is_amount(cells[position]) for position in self._columns)
            return "a summary" if has_numbers else "a note"
        if starts_a_note(first):
            return "a note"
        if is_amount(first) or any(is_amount(cells[position]) for position in self._columns):
            return None
        if (
            key is not None
            and clean(cells[key])
            and (time[:1].isdigit() or not self._layout.is_timed)
        ):
            return None
        is_time = DATE_OR_TIME.search(time) and len(_WORD.findall(time)) <= 2
        is_prose = len(clean(first).split()) > 1 or (
            self._layout.is_timed and not _DIGIT.search(time)
        )
        return "a note" if is_prose and not is_time else None

    def _is_summary(self, time: str) -> bool:
        """`Peak` is a summary among dates or hours, but `2030 peak` is one of several scenarios."""
        if self._layout.is_dated:
            lacks_time = not DATE_OR_TIME.search(time) and not time[:1].isdigit()
        else:
            lacks_time = self._layout.is_timed and not _DIGIT.search(time)
        return bool((SUMMARY if lacks_time else TOTAL).search(fold(time)))

    def _read_block(
        self, block: list[list[Any]], start: int, numbers: NumberReader, refuse_gaps: bool
    ) -> Any:
        """Hand a block's cells to `numbers`, and return the positions of its gaps."""
        width = len(self._columns)
        pick = itemgetter(*self._columns) if width > 1 else lambda row: (row[self._columns[0]],)
        written = list(chain.from_iterable(map(pick, block)))
        cells, units = split_units(written)
        self._keep_units(block, start, units)
        is_gap = np.zeros(len(cells), dtype=bool)
        if not all(cells):  # a stand-in keeps the block on the fast path
            stand_in = "0" if self._sheet.encoding else 0
            for position in [p for p, cell in enumerate(cells) if cell is None or cell == ""]:
                cells[position], is_gap[position] = stand_in, True
        mistakes = numbers.add(cells)
        is_gap[[p for p in mistakes if fold(clean(cells[p])) in _GAPS]] = True
        mistakes = [position for position in mistakes if not is_gap[position]]
        if refuse_gaps:
            in_blank_row = np.repeat(is_gap.reshape(-1, width).all(axis=1), width)
            mistakes = sorted([*mistakes, *np.flatnonzero(is_gap & ~in_blank_row).tolist()])
        for position in mistakes:
            row, column = divmod(position, width)
            complaint = numbers.complaint(
                written[position] if is_gap[position] else cells[position]
            )
            complaint += f"; {DROP_HINT}" if is_gap[position] else ""
            number = self._readings.rows[start + row]
            self._problems.add(self._header(column), number, complaint, kind="number")
        return np.flatnonzero(is_gap)

    def _keep_units(self, block: list[list[Any]], start: int, units: dict[int, CellUnit]) -> None:
        """As a code for each cell, but only for blocks that have any."""
        if not units and self._layout.unit is None:
            return
        codes = np.zeros((len(block), len(self._columns)), dtype=np.int32)
        beside = [""] * len(block)
        if self._layout.unit is not None:
            beside = [clean(row[self._layout.unit]) for row in block]
            codes[:] = [[self._code(CellUnit(beside=text))] for text in beside]
        for position, unit in units.items():
            text = beside[position // len(self._columns)]
            codes.flat[position] = self._code(replace(unit, beside=text) if text else unit)
        self._code_blocks[start] = codes

    def _code(self, unit: CellUnit) -> int:
        return self._codes.setdefault(unit, len(self._codes))

    def _convert(self) -> None:
        values, rows, shown_as = self._readings.values_mw, self._readings.rows, list(self._codes)
        scaled = []
        for column, position in enumerate(self._columns):
            codes = np.zeros(len(rows), dtype=np.int32)
            first_rows = {BARE: rows[0]}
            if self._code_blocks:
                for start, block in self._code_blocks.items():
                    codes[start : start + len(block)] = block[:, column]
                counted = np.flatnonzero(np.nan_to_num(values[:, column]))  # 0 needs no unit
                present, first = np.unique(codes[counted], return_index=True)
                first_rows = {
                    shown_as[c]: rows[counted[f]] for c, f in zip(present, first, strict=True)
                }
            units = self._units.of_cells(position, first_rows)
            factors = {self._codes[s]: u.factor for s, u in units.items() if u.factor != ONE}
            if factors:
                scaled.append(position)
                above, below = np.ones((2, len(shown_as)))
                for code, factor in factors.items():
                    above[code], below[code] = factor.numerator, factor.denominator
                with np.errstate(over="ignore"):
                    values[:, column] = values[:, column] * above[codes] / below[codes]
                for row in np.flatnonzero(np.isinf(values[:, column]))[:1]:
                    self._problems.add(self._header(column), rows[row], "is not finite in MW")
        if scaled and self._units.unstated:
            self._doubt_unstated(scaled)

    def _doubt_unstated(self, scaled: list[int]) -> None:
        """Some columns are in another unit, and the others do not say that they are in MW."""
        header = self._sheet.header
        in_row = next((position for position in scaled if position in self._units.in_rows), None)
        if in_row is None:
            self._problems.warn(
                f"column {quoted(header[self._units.unstated[0]])} has no unit and is read as MW, "
                f"unlike {quoted(header[scaled[0]])}"
            )
            return
        for position in self._units.unstated:
            message = f"has no unit; that of {quoted(header[in_row])} may or may not hold for it"
            self._problems.add(header[position], self._units.in_rows[in_row], message)
