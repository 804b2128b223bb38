"""The reader: from a file and a schema to checked cells, in the units of our tables."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from pp_robust_tep.arrays import Floats
from pp_robust_tep.io.files import FilePath, Problems, file_error, quoted
from pp_robust_tep.io.sheets.cell_units import BARE, CellUnit, split_unit
from pp_robust_tep.io.sheets.fields import Column, Reading, require_headers
from pp_robust_tep.io.sheets.labels import Labels
from pp_robust_tep.io.sheets.numbers import NumberReader, is_number
from pp_robust_tep.io.sheets.schema import A_NOTE, Schema, leave_out
from pp_robust_tep.io.sheets.source import Row, open_sheet
from pp_robust_tep.io.sheets.table_units import TableUnits
from pp_robust_tep.io.sheets.units import PRICES, Unit
from pp_robust_tep.io.text import clean, fold, looks_western, parse_flag

EMPTY_CELL = "the cell is empty, and needs a value"
Records = dict[int, dict[str, Any]]
"""By row number: the value of each field whose cell is not empty."""
_ROWS_INSPECTED = 50
_BLOCK_CELLS = 50_000
_MAX_MISTAKES = 10_000
_PLAIN = b"0123456789+-eE.,' "
_INFINITE = {"inf": math.inf, "infinity": math.inf, "∞": math.inf, "-inf": -math.inf}


class Table:
    """A file's rows of data. They are read block by block, so that their text is never all held.

    Mistakes in the header are raised at once. Others wait in `log`, for the caller to add to.

    Attributes:
        columns: Those that are read.
        numeric: Those of them that hold numbers.
        rows: The number of each row, as a spreadsheet shows it.
        numbers: A column for each of `numeric`, with NaN for a gap or a mistake.
        texts: The cells of each other column.
        unstated: The columns for whose numbers nothing states a unit.
        scaled: Those that are in another unit than our own.
    """

    def __init__(self, schema: Schema, path: FilePath) -> None:
        options, limit = schema.options, schema.max_rows
        self.schema = schema
        self.sheet = sheet = open_sheet(
            path, schema.find_header, schema.names, options.encoding, options.sheet, bool(limit)
        )
        self._reader = NumberReader(options.decimal, sheet.comma_separated)
        self.log = Problems(sheet.source)
        head = list(islice(sheet.rows, limit + 1 if limit else _ROWS_INSPECTED))
        if limit and len(head) > limit:
            raise file_error(sheet.source, f"has more than the limit of {limit:,} {schema.noun}")
        self._all = schema.assign(sheet, head, self.log)
        titles = [*filter(None, sheet.header), *(f"column {c.position + 1}" for c in self._all)]
        require_headers(options.columns, [p + title for p in schema.prefixes for title in titles])
        self.log.raise_any()
        self.columns = [column for column in self._all if column.field]
        self.numeric = [c for c in self.columns if c.holds_numbers]
        self.texts: dict[Column, list[str]] = {c: [] for c in self.columns if not c.holds_numbers}
        self.rows: list[int] = []
        self.unstated: dict[Column, None] = {}
        self.scaled: list[Column] = []
        self.units = TableUnits(sheet, self.columns, schema.converts, self.log)
        for caption in schema.captions:
            self.units.add_note(sheet.header_row, [caption], "the header")
        self._codes, self._code_blocks = {BARE: 0}, dict[int, Any]()
        self._meant: dict[Column, dict[int, Unit]] = {}
        self._mistakes: dict[tuple[int, int], tuple[Any, str]] = {}
        self.numbers = self._read(chain(self.units.read_around_header(head), sheet.rows))
        for number, cells in sheet.remarks:
            self.units.add_note(number, cells)
        self.units.body = range(self.rows[0], self.rows[-1]) if self.rows else range(0)
        for place, column in enumerate(self.numeric):
            if column.quantity:
                self._convert(column, self.numbers[:, place], self._codes_of(place))
        for (row, place), (cell, hint) in self._mistakes.items():
            column = self.numeric[place]
            if column.field and column.field.is_limit and fold(clean(cell)) in _INFINITE:
                self.numbers[row, place] = _INFINITE[fold(clean(cell))]
            elif column.field:
                complaint = self._reader.complaint(cell) + hint
                self.log.add(column.title, self.rows[row], complaint, kind="number")

    def cells(self, column: Column) -> Iterator[tuple[int, Any, Unit]]:
        """The row, value and unit of each cell that is not empty. A refused number is NaN."""
        if column.field and column in self.texts:
            for row, text in zip(self.rows, self.texts[column], strict=True):
                if column.field.kind == "flag" and text not in self.schema.gaps:
                    if (flag := parse_flag(text)) is None:
                        message = f"{quoted(text)} is neither true nor false"
                        self.log.add(column.title, row, message, kind="flag")
                    yield row, math.nan if flag is None else flag, Unit()
                elif text and column.field.kind != "flag":
                    self._question_encoding(column, row, text)
                    yield row, text, Unit()
        elif column.field:
            place, meant = self.numeric.index(column), self._meant.get(column, {})
            values = zip(self.numbers[:, place].tolist(), self._codes_of(place), strict=True)
            for count, (value, code) in enumerate(values):
                unit = meant.get(code, Unit()) if value else Unit()
                if unit.factor != 1:
                    value = float(f"{value:.15g}")  # or 4.1 M€ would be 4099999.9999999995
                if not column.quantity and value.is_integer() and abs(value) < 2**53:
                    value = int(value)
                elif not column.quantity and abs(value) > 0 and not self._reader.doubt():
                    message = f"{value:g} is not a whole number"
                    self.log.add(column.title, self.rows[count], message, kind="whole")
                if not math.isnan(value) or (count, place) in self._mistakes:
                    yield self.rows[count], value, unit

    def records(self) -> Records:
        found: Records = {row: {} for row in self.rows}
        for column in (column for column in self.columns if column.name != "unit"):
            for row, value, _ in self.cells(column):
                found[row][column.name] = value
        return found

    def resolve(self, records: Records, names: Sequence[str], labels: Labels) -> None:
        """Put the net's indices in place of the labels under `names`; None where one is refused."""
        places = [(row, name) for row, own in records.items() for name in names if name in own]
        indices, complaints = labels.resolve(records[row][name] for row, name in places)
        for row, name in places:
            if complaint := complaints.get(records[row][name]):
                # One remedy, the option match, serves all cells that can be read in two ways.
                self.log.add(name, row, complaint, "match" if "option match" in complaint else "")
            records[row][name] = indices.get(records[row][name])

    def finish(self) -> None:
        """Raise the mistakes, or else warn and tell what was read. Change the net only afterwards,
        as a caller may have turned warnings into errors."""
        self.log.raise_any()
        self.log.give_warnings()
        if self.schema.options.on_read:
            told = [
                (c.title, c.read_as or c.name, c.read_in if c.field else "", c.left_out)
                for c in self._all
                if c.field or c.left_out
            ]
            columns = pd.DataFrame(told, columns=["header", "field", "unit", "left_out"])
            left_out = self.log.rows_left_out()
            n_rows = len(set(self.rows) - left_out.keys())
            reading = Reading(self.sheet.source, self.sheet.header_row, n_rows, columns, left_out)
            self.schema.options.on_read(reading)

    def _read(self, rows: Iterable[Row]) -> Floats:
        data, width, gaps = self._data_rows(rows), len(self.numeric), []
        while self.log.count + len(self._mistakes) < _MAX_MISTAKES:
            start = len(self.rows)
            if not (block := list(islice(data, 1 + _BLOCK_CELLS // len(self._all)))):
                break
            if width:
                gaps.append(start * width + self._read_block(block, start))
        if doubt := self._reader.doubt():
            row, place = divmod(doubt[0], width)
            self.log.add(self.numeric[place].title, self.rows[row], doubt[1])
        values = self._reader.values()
        for positions in gaps:
            values[positions] = np.nan
        return values.reshape(len(self.rows), width)

    def _data_rows(self, rows: Iterable[Row]) -> Iterator[list[Any]]:
        """The rows at the header's width, less totals and footnotes."""
        header = list(filter(None, self.sheet.header))
        width = 1 + max(column.position for column in self._all)
        may_repeat = not all(map(is_number, header))  # below indices, the same row may be data
        headless = [c.position for c in self._all if not (c.header or c.field or c.left_out)]
        for number, cells in rows:
            cells = cells + [""] * (width - len(cells))
            pairs = zip_longest(filter(None, map(clean, cells)), header)
            if may_repeat and all(cell == text for cell, text in pairs):
                self.log.leave_out("a repeated header", number, header[0])
            elif kind := self.schema.aside(cells, self.columns):
                self.log.leave_out(kind, number, next(filter(None, map(clean, cells))))
                words = cells if kind == A_NOTE else [c for c in cells if not is_number(c)][:3]
                self.units.add_note(number, words, binding=kind == A_NOTE)
            else:
                for position in chain(headless, range(width, len(cells))):
                    if text := clean(cells[position]):
                        column = Column(position=position)
                        message = f"{quoted(text)} stands in a column without a header"
                        hint = f"; unless a separator is stray, {column.say(None)} leaves it out"
                        self.log.add(column.title, number, message + hint, kind="headless")
                self.rows.append(number)
                for column, texts in self.texts.items():
                    texts.append(clean(column.cell(cells)))
                yield cells

    def _read_block(self, block: list[list[Any]], start: int) -> Any:
        """Hand a block's numbers to their reader, and return the positions of its gaps."""
        width = len(self.numeric)
        if width == 1 or any(column.pick for column in self.numeric):
            cells = [column.cell(row) for row in block for column in self.numeric]
        else:
            pick = itemgetter(*(column.position for column in self.numeric))
            cells = list(chain.from_iterable(map(pick, block)))
        self._take_off_units(cells, block, start)
        written, is_gap = list(cells), np.zeros(len(cells), dtype=bool)
        if not all(cells):  # a stand-in keeps the block on the fast path
            for position in [p for p, cell in enumerate(cells) if cell is None or cell == ""]:
                cells[position], is_gap[position] = "0" if self.sheet.encoding else 0, True
        mistakes = self._reader.add(cells)
        is_gap[[p for p in mistakes if fold(clean(cells[p])) in self.schema.gaps]] = True
        mistakes = [position for position in mistakes if not is_gap[position]]
        if self.schema.gap_hint:
            in_blank_row = np.repeat(is_gap.reshape(-1, width).all(axis=1), width)
            mistakes = sorted([*mistakes, *np.flatnonzero(is_gap & ~in_blank_row).tolist()])
        for position in mistakes:
            hint = f"; {self.schema.gap_hint}" if is_gap[position] else ""
            self._mistakes[start + position // width, position % width] = written[position], hint
        return np.flatnonzero(is_gap)

    def _take_off_units(self, cells: list[Any], block: list[list[Any]], start: int) -> None:
        """Keep a code for the unit that each cell shows, but only for blocks that have any."""
        if _are_plain(cells) and all(column.beside is None for column in self.numeric):
            return
        width, codes = len(self.numeric), np.zeros(len(cells), dtype=np.int32)
        for place, column in enumerate(self.numeric):
            quantity, own = column.quantity, cells[place::width]
            is_plain = _are_plain(own)
            if not quantity or (is_plain and column.beside is None):
                continue
            positions = range(place, len(cells), width)
            for position, row, cell in zip(positions, block, own, strict=True):
                cells[position], shown = (cell, BARE) if is_plain else split_unit(cell, quantity)
                if column.beside is not None:
                    shown = CellUnit(shown.text, shown.divisor, clean(row[column.beside]))
                codes[position] = self._codes.setdefault(shown, len(self._codes))
        self._code_blocks[start] = codes.reshape(-1, width)

    def _codes_of(self, place: int) -> Any:
        codes = np.zeros(len(self.rows), dtype=np.int32)
        for start, block in self._code_blocks.items():
            codes[start : start + len(block)] = block[:, place]
        return codes

    def _convert(self, column: Column, values: Floats, codes: Any) -> None:
        assert column.field and column.quantity
        counted, shown_as = np.flatnonzero(abs(values) > 0), list(self._codes)  # 0 needs no unit
        firsts = counted[np.sort(np.unique(codes[counted], return_index=True)[1])]
        before, first_rows = self.log.count, {shown_as[codes[n]]: self.rows[n] for n in firsts}
        meant = self.units.of_cells(column, first_rows)
        self._meant[column] = {self._codes[shown]: unit for shown, unit in meant.items()}
        for code, unit in self._meant[column].items():
            if unit.factor != 1:
                self.scaled.append(column)
                with np.errstate(over="ignore"):
                    scaled = values * float(unit.factor.numerator) / float(unit.factor.denominator)
                np.copyto(values, scaled, where=codes == code)
        for count in np.flatnonzero(np.isinf(values))[:1]:
            self.log.add(column.title, self.rows[count], f"is not finite in {column.quantity.own}")
        is_price = column.quantity in PRICES
        if self.log.count > before or all(u.per if is_price else u.scale for u in meant.values()):
            return
        self.unstated[column] = None
        lack = "does not say per what" if is_price else "has no unit"
        remedy = f"; {self.units.remedy(column)}"
        if column.field.without_unit == "refuse":
            message = f"{column.name} needs a unit, such as {column.quantity.examples}{remedy}"
            self.log.add(column.title, self.sheet.header_row, message)
        elif column.field.without_unit == "warn":
            read_as = f"and is read as {column.quantity.own}"
            self.log.warn(f"column {quoted(column.title)} {lack}, {read_as}{remedy}")
        elif column.field.without_unit == "skip":
            leave_out(column, f"{lack}, and is left out", self.log, remedy)

    def _question_encoding(self, column: Column, row: int, text: str) -> None:
        """For new names in a code page that the net's names do not reveal."""
        encoding, is_new = self.sheet.encoding, column.field and column.field.kind == "text"
        if is_new and encoding and encoding.guessed and not text.isascii():
            remedy = "name the code page, like the option encoding='cp1250', or save it as UTF-8"
            if encoding.name == "cp1252" and not looks_western(text):
                message = f"read as cp1252, is {quoted(text)}; {remedy}"
                self.log.add(column.title, row, message, "encoding")
            self.log.warn(f"read as {encoding.name}; if {quoted(text)} is wrong, {remedy}", "page")


def _are_plain(cells: Sequence[Any]) -> bool:
    """A quick test of many cells, which spares large files the look at each."""
    try:
        return not "".join(cells).encode(errors="replace").translate(None, _PLAIN)
    except TypeError:
        return set(map(type, cells)) <= {int, float}
