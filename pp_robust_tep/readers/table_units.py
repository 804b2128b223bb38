"""The unit of each column, from all places that state one. They must agree."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from pp_robust_tep.readers.cell_units import is_amount
from pp_robust_tep.readers.files import Problems, file_error, quoted
from pp_robust_tep.readers.number_formats import BARE, CellUnit
from pp_robust_tep.readers.sheets import Row, Sheet
from pp_robust_tep.readers.text import clean, fold
from pp_robust_tep.readers.unit_mentions import Mention, mentions
from pp_robust_tep.readers.units import (
    LENGTH,
    MONEY,
    ONE,
    POWER,
    Quantity,
    Unit,
    is_unit,
    is_unit_for,
    parse_unit,
    same_currency,
    says_nothing,
)

MAX_NOTE_CHARACTERS = 500_000
UNIT_HEADER = re.compile(r"units?( of measure(ment)?)?|uom|einheit|unité")
_MAIN_QUANTITIES = (POWER, MONEY, LENGTH)
"""A title's MW or % may be about anything, so it contradicts no rating or loading limit."""


@dataclass(frozen=True)
class _Stated:
    """A unit as written. A `general` EUR names the currency, and leaves room for M€."""

    text: str
    row: int
    place: str
    general: bool = False

    def __str__(self) -> str:
        return f"{quoted(self.text)} in {self.place}"


class TableUnits:
    """Collects what a file says about the units of the columns at the given positions."""

    def __init__(self, sheet: Sheet, quantities: dict[int, Quantity], problems: Problems) -> None:
        self._sheet, self._quantities, self._problems = sheet, quantities, problems
        self._own: dict[int, list[_Stated]] = defaultdict(list)
        self._notes: dict[str, tuple[int, str, bool]] = {}
        self._mentions: dict[Quantity, list[tuple[Mention, _Stated]]] = {}
        self._currencies: dict[str, _Stated] = {}
        self._body = range(0)
        self._note_characters = 0
        self.unstated: list[int] = []
        """The columns for which `of_cells` found no unit anywhere."""
        self.in_rows: dict[int, int] = {}
        """For the columns that have a unit in a row of units, that row."""

    def add_header(self, position: int, text: str) -> None:
        if not says_nothing(text, self._quantities[position]):
            self._own[position].append(_Stated(text, self._sheet.header_row, "the header"))

    def add_note(self, row: int, cells: list[Any], place: str = "", binding: bool = True) -> None:
        """Text that may give a unit for the whole table. That of a total is not `binding`."""
        text = ",".join(filter(None, map(clean, cells)))
        if text in self._notes:
            return
        self._notes[text] = row, place or f"row {row}", binding
        self._note_characters += len(text)
        if self._note_characters > MAX_NOTE_CHARACTERS:
            limit = f"the limit of {MAX_NOTE_CHARACTERS:,} characters"
            raise file_error(self._sheet.source, f"has titles and notes of more than {limit}")

    def read_around_header(self, head: list[Row]) -> list[Row]:
        """Take in the rows above the header and the units below it. Returns the other rows."""
        self.add_note(self._sheet.header_row, [self._sheet.name], "the sheet's name")
        for number, cells in self._sheet.above:
            if not self._read_row_above(number, cells):
                self.add_note(number, cells)
        for count, (number, row) in enumerate(head):
            cells = [clean(cell) for cell in row]
            if any(map(is_amount, cells)):
                return head[count:]
            if _is_label_and_unit(cells):
                self.add_note(number, cells)
            elif not self._read_units_row(number, cells, below=True):
                return head[count:]
        return []

    def finish(self, first_row: int, last_row: int) -> None:
        """Call once all rows are read, with the first and the last that hold data."""
        self._body = range(first_row, last_row)
        for number, cells in self._sheet.remarks:
            self.add_note(number, cells)

    def of_cells(self, position: int, first_rows: dict[CellUnit, int]) -> dict[CellUnit, Unit]:
        """The unit of the stored numbers, for each way in which a column's cells show theirs.

        `first_rows` tells where each way first occurs. Mistakes go to the problems.
        """
        column = [*self._own[position], *self._noted(position, set(first_rows) != {BARE})]
        units = {}
        for shown, row in first_rows.items():
            stated = list(column)
            if not says_nothing(shown.beside):
                stated.append(_Stated(shown.beside, row, f"row {row}", general=True))
            units[shown] = self._of_cell(position, stated, shown, row)
        if units.get(BARE) == Unit():
            self._check_bare_cells(position, units, first_rows)
        return units

    def _read_row_above(self, number: int, cells: list[str]) -> bool:
        if _is_label_and_unit(cells):
            return False
        if self._read_units_row(number, cells, below=False):
            return True
        captions = {
            position: found[0]
            for position, quantity in self._quantities.items()
            if position < len(cells)
            and (found := [m.text for m in mentions(cells[position], quantity) if m.binding])
        }
        if len(captions) < 2 or len(captions) < len(self._quantities):
            return False
        for position, text in captions.items():  # each column has its own `Load in kW`
            self._own[position].append(_Stated(text, number, f"row {number}"))
        return True

    def _read_units_row(self, number: int, cells: list[str], below: bool) -> bool:
        if any(map(is_unit, cells)):
            cells = self._sheet.unmerged(number, cells)
        quantities = self._quantities
        texts = {p: cells[p] for p in quantities if p < len(cells)}
        texts = {p: text for p, text in texts.items() if not says_nothing(text, quantities[p])}
        if not texts:
            is_filler = below and all(says_nothing(cell) or is_unit(cell) for cell in cells)
            if is_filler:
                self.add_note(number, cells)
            return is_filler
        units = {
            p: t for p, t in texts.items() if is_unit_for(t, quantities[p]) and not t.isdigit()
        }
        is_labelled = any(UNIT_HEADER.fullmatch(fold(cell).strip(":[]()")) for cell in cells)
        in_brackets = len(texts) > 1 and all(text[0] + text[-1] == "[]" for text in texts.values())
        # One letter, such as W or A, may be the name of a group of columns.
        is_clear = len(units) == len(texts) or any(
            len(text) > 1 and parse_unit(text, quantities[p]) for p, text in units.items()
        )
        is_split_sentence = any(len(cell.split()) > 2 and not is_unit(cell) for cell in cells[:1])
        if not (is_labelled or in_brackets or is_clear) or (is_split_sentence and not below):
            return False
        for position, text in texts.items():
            self._own[position].append(_Stated(text, number, f"row {number}"))
            self.in_rows[position] = number
        return True

    def _mentioned(self, quantity: Quantity) -> list[tuple[Mention, _Stated]]:
        if quantity not in self._mentions:
            found: dict[Mention, _Stated] = {}
            for text, (row, place, binding) in self._notes.items():
                for mention in mentions(text, quantity):
                    stated = _Stated(mention.text, row, place, general=True)
                    found.setdefault(mention if binding else Mention(mention.text, False), stated)
            self._mentions[quantity] = list(found.items())
        return self._mentions[quantity]

    def _noted(self, position: int, cells_have_units: bool) -> list[_Stated]:
        """What titles and footnotes say about a column."""
        quantity = self._quantities[position]
        has_own = bool(self._own[position]) or cells_have_units
        if has_own and quantity not in _MAIN_QUANTITIES:
            return []
        binding = [stated for mention, stated in self._mentioned(quantity) if mention.binding]
        usable = [stated for stated in binding if parse_unit(stated.text, quantity)]
        direct = [s for m, s in self._mentioned(quantity) if m.binding and m.direct]
        if direct and not usable:
            return direct[:1]
        if binding and not usable and has_own:
            self._problems.warn(f"{binding[0]} is not used, as the columns have their own units")
        elif binding and not usable:
            return binding[:1]
        inside = [stated for stated in usable if stated.row in self._body]
        if not has_own and inside == usable:
            for stated in (stated for stated in inside if _changes_numbers(stated.text, quantity)):
                message = f"{stated} may hold for some rows only; write the unit in the header"
                self._problems.add("", stated.row, message, kind="unit")
        for stated in usable:
            unit = parse_unit(stated.text, quantity)
            if quantity is MONEY and not has_own and unit and unit.per_km:
                self._problems.warn(f"costs are multiplied by the length, because of {stated}")
        return usable

    def _of_cell(self, position: int, stated: list[_Stated], shown: CellUnit, row: int) -> Unit:
        quantity, header = self._quantities[position], self._sheet.header[position]
        column = self._agreed(position, stated)
        own = parse_unit(shown.text, quantity)
        if shown.divisor > 1 and not shown.text:
            if column.scale not in (None, shown.divisor):
                message = (
                    f"the number format shows 1/{shown.divisor:,} of the stored number, so "
                    f"{stated[0]} may mean either; remove the format's trailing commas"
                )
                self._problems.add(header, row, message, kind="unit")
            return replace(column, scale=ONE)
        if own and own.scale and shown.divisor > 1 and column.scale == own.scale / shown.divisor:
            # The header says EUR of the stored 2400000, and the format shows 2.4 M€.
            self._check_currency(header, own, _Stated(shown.text, row, f"row {row}"))
            return column
        if not shown.text:
            return column
        unit = self._agreed(position, [*stated, _Stated(shown.text, row, f"row {row}")])
        return replace(unit, scale=(unit.scale or ONE) / shown.divisor)

    def _agreed(self, position: int, statements: list[_Stated]) -> Unit:
        quantity, header = self._quantities[position], self._sheet.header[position]
        agreed, source = Unit(), None
        for stated in statements:
            unit = parse_unit(stated.text, quantity)
            if unit is None:
                message = (
                    f"the unit {stated} cannot be converted to {quantity.own}; convert the "
                    f"numbers to a unit such as {quantity.examples}"
                )
                self._problems.add("" if stated.general else header, stated.row, message, "unit")
                return Unit(ONE)
            self._check_currency(header, unit, stated)
            if stated.general and unit == Unit(ONE, currency=unit.currency) and unit.currency:
                continue
            both = _combined(agreed, unit) if source else unit
            if both is None:
                message = f"the units disagree: {source}, but {stated}"
                self._problems.add(header, stated.row, message, kind="unit")
                return agreed
            agreed, source = both, source if agreed == both else stated
        return agreed

    def _check_currency(self, header: str, unit: Unit, stated: _Stated) -> None:
        if not unit.currency:
            return
        for currency, other in self._currencies.items():
            if not same_currency(currency, unit.currency):
                message = f"the currencies disagree: {other}, but {stated}; use one for all costs"
                self._problems.add(header, stated.row, message, kind="currency")
                return
        self._currencies.setdefault(unit.currency, stated)

    def _check_bare_cells(
        self, position: int, units: dict[CellUnit, Unit], first_rows: dict[CellUnit, int]
    ) -> None:
        """For numbers whose unit nothing states."""
        quantity, header = self._quantities[position], self._sheet.header[position]
        for shown, unit in units.items():
            if unit.factor != ONE or unit.is_mva or (unit.per_km and not quantity.is_per_km):
                message = (
                    f"has no unit, while row {first_rows[shown]} has "
                    f"{quoted(shown.text or shown.beside)}; write one in each cell"
                )
                self._problems.add(header, first_rows[BARE], message, kind="unit")
                return
        if len(units) == 1:
            self.unstated.append(position)
        for mention, stated in self._mentioned(quantity):
            if not mention.binding and _changes_numbers(stated.text, quantity):
                self._problems.warn(
                    f"{stated} is not taken for the table's unit, so numbers without one are "
                    f"read as {quantity.own}; a unit in the header settles it"
                )
                return


def _is_label_and_unit(cells: list[str]) -> bool:
    """Whether a row is like `Unit: | kW`, which holds for the table and not for one column."""
    filled = [position for position, cell in enumerate(cells) if cell]
    if len(filled) != 2 or filled[1] != filled[0] + 1:
        return False
    return not is_unit(cells[filled[0]]) and is_unit(cells[filled[1]])


def _changes_numbers(text: str, quantity: Quantity) -> bool:
    unit = parse_unit(text, quantity)
    return unit is not None and (unit.factor != ONE or unit.per_km is not None)


def _combined(first: Unit, second: Unit) -> Unit | None:
    """One unit that both describe, as `per km` and `M€` do, or `thousands` and `$`."""
    if second.per_km not in (None, first.per_km):
        return None
    currency = first.currency or second.currency
    if first.scale is None or second.scale is None:
        return replace(first, scale=first.scale or second.scale, currency=currency)
    if (first.scale, first.is_mva) == (second.scale, second.is_mva):
        return replace(first, currency=currency)
    for plain, multiple in ((first, second), (second, first)):
        if plain.currency and plain.scale == ONE and not multiple.currency:
            return replace(first, scale=multiple.scale, currency=currency)
    return None
