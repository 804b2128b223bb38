"""The unit of each column, from all places that state one. They must agree."""

import re
from collections import defaultdict
from dataclasses import replace

from pp_robust_tep.io.cell_units import is_amount
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.number_formats import BARE, CellUnit
from pp_robust_tep.io.sheets import Row, Sheet
from pp_robust_tep.io.text import clean, fold
from pp_robust_tep.io.unit_mentions import mentions
from pp_robust_tep.io.unit_notes import Notes, Stated
from pp_robust_tep.io.units import (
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

UNIT_HEADER = re.compile(r"units?( of measure(ment)?)?|uom|einheit|unité")


class TableUnits:
    """Collects what a file says about the units of the columns at the given positions."""

    def __init__(self, sheet: Sheet, quantities: dict[int, Quantity], problems: Problems) -> None:
        self._sheet, self._quantities, self._problems = sheet, quantities, problems
        self._own: dict[int, list[Stated]] = defaultdict(list)
        self._currencies: dict[str, Stated] = {}
        elements = [sheet.header[p] for p, quantity in quantities.items() if quantity is POWER]
        self.notes = Notes(elements, problems)
        self.unstated: list[int] = []
        """The columns for which `of_cells` found no unit anywhere."""
        self.in_rows: dict[int, int] = {}
        """For the columns that have a unit in a row of units, that row."""

    def add_header(self, position: int, text: str) -> None:
        if not says_nothing(text, self._quantities[position]):
            self._own[position].append(Stated(text, self._sheet.header_row, "the header"))

    def read_around_header(self, head: list[Row]) -> list[Row]:
        """Take in the rows above the header and the units below it. Returns the other rows."""
        self.notes.add(self._sheet.header_row, [self._sheet.name], "the sheet's name")
        for number, cells in self._sheet.above:
            if not self._read_row_above(number, cells):
                self.notes.add(number, cells)
        for count, (number, row) in enumerate(head):
            cells = [clean(cell) for cell in row]
            if any(map(is_amount, cells)):
                return head[count:]
            if _is_label_and_unit(cells):
                self.notes.add(number, cells)
            elif not self._read_units_row(number, cells, below=True):
                return head[count:]
        return []

    def finish(self, first_row: int, last_row: int) -> None:
        """Call once all rows are read, with the first and the last that hold data."""
        self.notes.body = range(first_row, last_row)
        for number, cells in self._sheet.remarks:
            self.notes.add(number, cells)

    def of_cells(self, position: int, first_rows: dict[CellUnit, int]) -> dict[CellUnit, Unit]:
        """The unit of the stored numbers, for each way in which a column's cells show theirs.

        `first_rows` tells where each way first occurs. Mistakes go to the problems.
        """
        has_own = bool(self._own[position]) or any(s.text or s.beside for s in first_rows)
        column = [*self._own[position], *self.notes.units(self._quantities[position], has_own)]
        units = {}
        for shown, row in first_rows.items():
            stated = list(column)
            if not says_nothing(shown.beside):
                stated.append(Stated(shown.beside, row, f"row {row}", general=True))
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
            self._own[position].append(Stated(text, number, f"row {number}"))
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
                self.notes.add(number, cells)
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
            self._own[position].append(Stated(text, number, f"row {number}"))
            self.in_rows[position] = number
        return True

    def _of_cell(self, position: int, stated: list[Stated], shown: CellUnit, row: int) -> Unit:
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
            self._check_currency(header, own, Stated(shown.text, row, f"row {row}"))
            return column
        if not shown.text:
            return column
        unit = self._agreed(position, [*stated, Stated(shown.text, row, f"row {row}")])
        return replace(unit, scale=(unit.scale or ONE) / shown.divisor)

    def _agreed(self, position: int, statements: list[Stated]) -> Unit:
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

    def _check_currency(self, header: str, unit: Unit, stated: Stated) -> None:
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
        self.notes.warn_of_passing_mention(quantity)


def _is_label_and_unit(cells: list[str]) -> bool:
    """Whether a row is like `Unit: | kW`, which holds for the table and not for one column."""
    filled = [position for position, cell in enumerate(cells) if cell]
    if len(filled) != 2 or filled[1] != filled[0] + 1:
        return False
    return not is_unit(cells[filled[0]]) and is_unit(cells[filled[1]])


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
