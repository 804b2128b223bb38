"""The cells of a file of periods or of operating states, as numbers in the units of the net."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from pp_robust_tep.io import units
from pp_robust_tep.io.asides import TOTAL, repeats_header, starts_a_note
from pp_robust_tep.io.cell_units import converted, is_amount, split_unit
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.number_formats import BARE, CellUnit
from pp_robust_tep.io.numbers import NumberReader
from pp_robust_tep.io.sheets import Row, Sheet, refuse_headless
from pp_robust_tep.io.table_units import TableUnits
from pp_robust_tep.io.text import clean, fold, header_key, parse_flag
from pp_robust_tep.io.year_headers import (
    GROWTH,
    LONG,
    NOT_YEARLY,
    RELATIVE,
    TABLES,
    YEARLY,
    Columns,
    Target,
    quantity_of,
)
from pp_robust_tep.net.tables.settable import SETTABLE

_OWN_NUMBERS = ("year", "last_year", "n_years", "hours")
_COLUMNS = {header_key(name): name for own in (*SETTABLE.values(), RELATIVE) for name in own}
_SPAN = re.compile(r"(\d{4}) ?(?:[-–—]|to|bis|\.\.) ?(\d{4})")
_INFINITE = {"inf": math.inf, "infinity": math.inf, "∞": math.inf, "-inf": -math.inf}
EMPTY_CELL = "the cell is empty, and needs a value"


@dataclass
class Cell:
    """A number for `target`, whose table is empty for the row's own year, years or hours.

    `value` is NaN if the cell is refused. `header` is empty in the long form, whose mistakes
    may lie in any of four columns.
    """

    row: int
    position: int
    header: str
    target: Target
    written: Any
    beside: str = ""
    value: float = math.nan


def read_cells(
    sheet: Sheet, rows: list[Row], columns: Columns, numbers: NumberReader, problems: Problems
) -> tuple[list[Row], list[Cell]]:
    """The rows that hold data, and their cells that hold numbers or flags."""
    # Each column that the long form names has units of its own, as if it stood beside the others.
    named = sorted(
        {_column_named(_text(row, columns, "column")) for _, row in rows} & {*_COLUMNS.values()}
    )
    place_of = {name: len(sheet.header) + count for count, name in enumerate(named)}
    names = {p: name for name, p in columns.fixed.items() if name in ("n_years", "hours")}
    names |= {p: target.column for p, target in columns.wide.items()}
    names |= {p: name for name, p in place_of.items()}
    quantities = {p: quantity_of(name) for p, name in names.items()}
    stated = TableUnits(replace(sheet, header=[*sheet.header, *named]), quantities, problems)
    for position in quantities:
        for text in columns.units[
            position if position in columns.units else columns.fixed["value"]
        ]:
            stated.add_header(position, text)
    padding = [""] * len(named)
    below = stated.read_around_header([(n, row[: len(sheet.header)] + padding) for n, row in rows])
    rows, texts = _data_rows(sheet, rows[len(rows) - len(below) :], columns, stated, problems)
    if GROWTH in names.values():
        _question_yearly_rates([*sheet.above, *sheet.remarks, *texts], problems)

    cells = [cell for row in rows for cell in _cells_of(sheet, row, columns, problems)]
    by_place: dict[int, list[Cell]] = defaultdict(list)
    for cell in _read_numbers(cells, numbers, problems):
        is_long = cell.position == columns.fixed.get("value")
        by_place[place_of.get(cell.target.column, -1) if is_long else cell.position].append(cell)
    for position in sorted(by_place.keys() & quantities.keys()):
        _convert(by_place[position], position, stated, problems)
    return rows, cells


def _text(row: list[Any], columns: Columns, name: str) -> str:
    position = columns.fixed.get(name, len(row))
    return clean(row[position]) if position < len(row) else ""


def _column_named(text: str) -> str:
    return _COLUMNS.get(header_key(text), text)


def _data_rows(
    sheet: Sheet, rows: list[Row], columns: Columns, stated: TableUnits, problems: Problems
) -> tuple[list[Row], list[Row]]:
    """Those that hold data, and the footnotes."""
    kept, notes = [], []
    for number, row in rows:
        if repeats_header(row, sheet.header):
            problems.leave_out("a repeated header", number, "")
        elif kind := _aside(row, columns):
            problems.leave_out(kind, number, next(filter(None, map(clean, row))))
            stated.notes.add(number, row, binding=kind == "a note")
            notes.append((number, row))
        else:
            kept.append((number, row))
            refuse_headless(sheet, number, row, problems)
    if kept:
        stated.finish(kept[0][0], kept[-1][0])
    return kept, notes


def _aside(row: list[Any], columns: Columns) -> str | None:
    """What a row is, if it holds no data."""
    owner = _text(row, columns, "year") or _text(row, columns, "operating_state")
    if header_key(_text(row, columns, "element_type")) in TABLES or _SPAN.fullmatch(owner):
        return None
    texts = list(filter(None, map(clean, row)))
    if starts_a_note(texts[0]):
        return "a note"
    measured = [*columns.wide, *(columns.fixed.get(name, -1) for name in (*_OWN_NUMBERS, "value"))]
    if not any(
        clean(row[p])[:1].isdigit() or is_amount(row[p]) for p in measured if 0 <= p < len(row)
    ):
        # One state without its hours is a mistake, and looks like a heading of a word or two.
        is_name = "hours" in columns.fixed and 0 < len(owner.split()) <= 2
        return None if is_name and not re.search(r"[\d.:(]", owner) else "a note"
    if "year" in columns.fixed and is_amount(owner):
        return None
    return "a summary" if TOTAL.match(fold(owner or texts[0])) else None


def _question_yearly_rates(notes: list[Row], problems: Problems) -> None:
    for number, row in notes:
        text = fold(" ".join(map(clean, row)))
        if "growth" in text and YEARLY.search(text):
            problems.warn(f"row {number} speaks of yearly growth, but {NOT_YEARLY}")


def _cells_of(sheet: Sheet, row: Row, columns: Columns, problems: Problems) -> Iterator[Cell]:
    number, cells = row[0], row[1] + [""] * (len(sheet.header) - len(row[1]))
    own = {p: Target("", name) for name, p in columns.fixed.items() if name in _OWN_NUMBERS}
    for position, target in (own | columns.wide).items():
        cell = Cell(number, position, sheet.header[position], target, cells[position])
        if target.column == "year" and (span := _SPAN.fullmatch(clean(cell.written))):
            yield replace(cell, written=span[1])
            yield replace(cell, written=span[2], target=Target("", "last_year"))
        elif clean(cell.written).strip("-–—"):  # but `#N/A` is a lookup that failed
            yield cell
    texts = {name: _text(cells, columns, name) for name in LONG}
    if not any(texts.values()):
        return
    table, label, column, _ = texts.values()
    if empty := [name for name in LONG if name != "element" and not texts[name]]:
        for name in empty:
            problems.add(sheet.header[columns.fixed[name]], number, EMPTY_CELL)
        return
    position = columns.fixed["value"]
    target = Target(TABLES.get(header_key(table), table), _column_named(column), label)
    beside = _text(cells, columns, "unit")
    yield Cell(number, position, "", target, cells[position], beside)


def _read_numbers(cells: list[Cell], numbers: NumberReader, problems: Problems) -> list[Cell]:
    """Fill in the values as written. Returns the cells in which a unit matters."""
    amounts = []
    for cell in cells:
        text = fold(clean(cell.written))
        if cell.target.column == "in_service":
            if (flag := parse_flag(cell.written)) is None:
                message = f"{quoted(cell.written)} is neither true nor false"
                problems.add(cell.header, cell.row, message, kind="flag")
            else:
                cell.value = float(flag)
        elif text in _INFINITE and cell.target.table and cell.target.column not in RELATIVE:
            cell.value = _INFINITE[text]
        else:
            amounts.append(cell)
    texts = [split_unit(cell.written, quantity_of(cell.target.column))[0] for cell in amounts]
    for place in numbers.add(texts):
        cell = amounts[place]
        problems.add(cell.header, cell.row, numbers.complaint(texts[place]), kind="number")
    if doubt := numbers.doubt():
        problems.add(amounts[doubt[0]].header, amounts[doubt[0]].row, doubt[1])
        return []
    for cell, value in zip(amounts, numbers.values().tolist(), strict=True):
        cell.value = value
    return [cell for cell in amounts if abs(cell.value) > 0]


def _convert(cells: list[Cell], position: int, stated: TableUnits, problems: Problems) -> None:
    """The cells of one column."""
    column = cells[0].target.column
    quantity = quantity_of(column)
    shown = [replace(split_unit(c.written, quantity)[1] or BARE, beside=c.beside) for c in cells]
    first_rows: dict[CellUnit, int] = {}
    for cell, own in zip(cells, shown, strict=True):
        first_rows.setdefault(own, cell.row)
    before = problems.count
    meant = stated.of_cells(position, first_rows)
    for cell, unit in zip(cells, map(meant.__getitem__, shown), strict=True):
        if unit.is_mva or unit.per_km:
            message = f"needs {'kA or A' if unit.is_mva else 'the cost of a whole circuit'}"
            problems.add(cell.header, cell.row, message)
        elif column == GROWTH and not unit.scale:
            message = f"growth needs a unit, such as {units.PERCENTAGE.examples}"
            problems.add(cell.header, cell.row, message)
        cell.value = converted(cell.value, float(unit.factor))
    for cell in cells if problems.count > before else ():
        cell.value = math.nan
