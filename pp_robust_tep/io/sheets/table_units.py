"""The unit of each column, from all places that state one. They must agree."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pp_robust_tep.io.files import Problems, file_error, quoted
from pp_robust_tep.io.sheets import units
from pp_robust_tep.io.sheets.cell_units import BARE, CellUnit, is_amount
from pp_robust_tep.io.sheets.fields import Column
from pp_robust_tep.io.sheets.headers import UNIT_HEADER
from pp_robust_tep.io.sheets.mentions import Mention, mentions
from pp_robust_tep.io.sheets.source import Row, Sheet
from pp_robust_tep.io.sheets.units import MONEY, ONE, Quantity, Unit, is_unit, parse_unit
from pp_robust_tep.io.text import clean, fold

MAX_NOTE_CHARACTERS = 500_000
_MAIN_QUANTITIES = (units.POWER, MONEY, units.LENGTH, *units.PRICES)
"""A title's MW or % may be about anything, so it contradicts no rating or loading limit."""


class Stated(NamedTuple):
    """A unit as written. A `general` EUR names the currency, and leaves room for M€."""

    text: str
    row: int
    place: str = ""
    general: bool = False

    def __str__(self) -> str:
        return f"{quoted(self.text)} in {self.place or f'row {self.row}'}"


class TableUnits:
    """Collects what a file says about the units of its columns.

    Attributes:
        notes: The titles and footnotes, each with its row, its place, and whether it binds.
        body: The rows from the first to the last that holds data.
        in_rows: For the columns that have a unit in a row of units, that row.
    """

    def __init__(
        self,
        sheet: Sheet,
        columns: list[Column],
        converts: Callable[[str, Column], bool],
        log: Problems,
    ) -> None:
        self._sheet, self._converts, self._log = sheet, converts, log
        self._quantities = {column: column.quantity for column in columns if column.quantity}
        self._own: dict[Column, list[Stated]] = defaultdict(list)
        self._currencies: dict[str, Stated] = {}
        self._mentions: dict[Quantity, dict[Mention, Stated]] = {}
        self._partial: set[Stated] = set()
        self._characters = 0
        self.notes: dict[str, tuple[int, str, bool]] = {}
        self.body = range(0)
        self.in_rows: dict[Column, int] = {}
        for column, quantity in self._quantities.items():
            implied = quantity.own.removeprefix("currency") if column.is_exact else ""
            for text in (implied, column.unit):
                if not units.says_nothing(text, quantity):
                    self._own[column].append(Stated(text, sheet.header_row, "the header"))

    def add_note(self, row: int, cells: list[Any], place: str = "", binding: bool = True) -> None:
        """Text that may give a unit for the whole table. That of a total is not `binding`."""
        if (text := ",".join(filter(None, map(clean, cells)))) not in self.notes:
            self.notes[text] = row, place, binding
            self._characters += len(text)
        if self._characters > MAX_NOTE_CHARACTERS:
            limit = f"the limit of {MAX_NOTE_CHARACTERS:,} characters"
            raise file_error(self._log.source, f"has titles and notes of more than {limit}")

    def read_around_header(self, head: list[Row]) -> list[Row]:
        """Take in the rows above the header and the units below it. Returns the other rows."""
        self.add_note(self._sheet.header_row, [self._sheet.name], "the sheet's name")
        for number, cells in self._sheet.above:
            if _is_label_and_unit(cells) or not self._read_row_above(number, cells):
                self.add_note(number, cells)
        for count, (number, row) in enumerate(head):
            cells = [clean(cell) for cell in row]
            if not self._quantities or any(map(is_amount, cells)):
                return head[count:]
            if _is_label_and_unit(cells):
                self.add_note(number, cells)
            elif not self._read_units_row(number, cells, below=True):
                return head[count:]
        return []

    def of_cells(self, column: Column, first_rows: dict[CellUnit, int]) -> dict[CellUnit, Unit]:
        """The unit of the stored numbers, for each way in which a column's cells show theirs.

        `first_rows` tells where each way first occurs. Call it once all notes are added.
        """
        quantity, own = self._quantities[column], self._own[column]
        if column.is_unit_told:
            own = [Stated(column.unit, self._sheet.header_row, "the option columns")]
        else:
            has_own = bool(own) or any(shown.text or shown.beside for shown in first_rows)
            own = own + self._from_notes(column, has_own)
        found, texts = {}, [stated.text for stated in own]
        for shown, row in first_rows.items():
            beside = [Stated(shown.beside, row, general=True)]
            stated = own if units.says_nothing(shown.beside) else own + beside
            found[shown] = self._of_cell(column, stated, shown, row)
            texts += [shown.beside, shown.text]
        column.read_in = ", ".join(dict.fromkeys(filter(None, texts))) or f"{quantity.own}, assumed"
        if found.get(BARE) == Unit():
            self._check_bare_cells(column, found, first_rows)
        return found

    def remedy(self, column: Column, unit: str = "") -> str:
        """The argument that sets a column's unit: `unit` if that would do, or else an example."""
        if not self._converts(unit, column):
            unit = re.split(", | or ", self._quantities[column].examples.removeprefix("W, "))[0]
        return f"set the unit like {column.say(f'[{unit}]')}"

    def _read_row_above(self, number: int, cells: list[str]) -> bool:
        if self._read_units_row(number, cells, below=False):
            return True
        captions = {
            column: [m.text for m in mentions(clean(column.cell(cells)), quantity) if m.binding]
            for column, quantity in self._quantities.items()
        }
        if len(captions) < 2 or not all(captions.values()):
            return False
        for column, (text, *_) in captions.items():  # each column has its own `Load in kW`
            self._own[column].append(Stated(text, number))
        return True

    def _read_units_row(self, number: int, cells: list[str], below: bool) -> bool:
        if any(map(is_unit, cells)):
            cells = self._sheet.unmerged(number, cells)
        of = self._quantities
        texts = {column: clean(column.cell(cells)) for column in of}
        texts = {c: text for c, text in texts.items() if not units.says_nothing(text, of[c])}
        if not texts:
            is_filler = below and all(units.says_nothing(cell) or is_unit(cell) for cell in cells)
            if is_filler:
                self.add_note(number, cells)
            return is_filler
        meant = {c: t for c, t in texts.items() if units.is_unit_for(t, of[c]) and not t.isdigit()}
        is_labelled = any(UNIT_HEADER.fullmatch(fold(cell).strip(":[]()")) for cell in cells)
        in_brackets = len(texts) > 1 and all(text[0] + text[-1] == "[]" for text in texts.values())
        # One letter, such as W or A, may be the name of a group of columns.
        is_clear = len(meant) == len(texts) or any(
            len(text) > 1 and parse_unit(text, of[column]) for column, text in meant.items()
        )
        is_split_sentence = any(len(cell.split()) > 2 and not is_unit(cell) for cell in cells[:1])
        if not (is_labelled or in_brackets or is_clear) or (is_split_sentence and not below):
            return False
        for column, text in texts.items():
            self._own[column].append(Stated(text, number))
            self.in_rows[column] = number
        return True

    def _from_notes(self, column: Column, has_own: bool) -> list[Stated]:
        quantity = self._quantities[column]
        if has_own and quantity not in _MAIN_QUANTITIES:
            return []
        binding = {m: stated for m, stated in self._mentioned(quantity).items() if m.binding}
        usable = [stated for stated in binding.values() if parse_unit(stated.text, quantity)]
        if not usable:
            # `Humidity in %` is about another column, and `Load in MVA` about this one.
            prices = units.PRICES if quantity in units.PRICES else ()
            foreign = [m for m in binding if not any(parse_unit(m.text, p) for p in prices)]
            decisive = [binding[m] for m in foreign if m.direct or not has_own]
            if foreign and not decisive:
                unused = binding[foreign[0]]
                self._log.warn(f"{unused} is not used, as the columns have their own units")
            return decisive[:1]
        for stated in [] if has_own else usable:
            unit = parse_unit(stated.text, quantity)
            if _changes_numbers(unit, quantity) and self._partial.issuperset(usable):
                message = f"{stated} may hold for part of the table only; {self.remedy(column)}"
                self._log.add("", stated.row, message, kind="unit")
            elif quantity is MONEY and unit and unit.per:
                self._log.warn(f"costs are multiplied by the length, because of {stated}")
        return usable

    def _mentioned(self, quantity: Quantity) -> dict[Mention, Stated]:
        if quantity not in self._mentions:
            found = self._mentions[quantity] = {}
            for text, (row, place, binding) in self.notes.items():
                for mention in mentions(text, quantity):
                    mention = mention if binding else Mention(mention.text, binding=False)
                    if mention not in found:
                        found[mention] = Stated(mention.text, row, place, general=True)
                        if row in self.body or self._singles_out(text, mention):
                            self._partial.add(found[mention])
        return self._mentions[quantity]

    def _singles_out(self, text: str, mention: Mention) -> bool:
        """Whether a note is like `* Harbour in kW`, in a table that has other loads too."""
        elements = [fold(c.label) for c in self._quantities if c.label and not c.label.isdigit()]
        start, found, _ = fold(text).partition(fold(mention.text))
        subject = re.sub(r"(\W|\b(in|is|are|load|values)\b){1,9}$", "", start[-200:])
        named = [element for element in elements if element in start]
        is_about_one = any(re.search(rf"(?<!\w){re.escape(name)}$", subject) for name in named)
        return bool(found) and is_about_one and len(named) < len(elements)

    def _of_cell(self, column: Column, stated: list[Stated], shown: CellUnit, row: int) -> Unit:
        agreed, own = self._agreed(column, stated), parse_unit(shown.text, self._quantities[column])
        if shown.divisor > 1 and not shown.text:
            if agreed.scale not in (None, shown.divisor):
                message = (
                    f"the number format shows 1/{shown.divisor:,} of the stored number, so "
                    f"{stated[0]} may mean either; remove the format's trailing commas"
                )
                self._log.add(column.title, row, message, kind="unit")
            return replace(agreed, scale=ONE)
        if own and own.scale and shown.divisor > 1 and agreed.scale == own.scale / shown.divisor:
            # The header says EUR of the stored 2400000, and the format shows 2.4 M€.
            self._check_currency(column, own, Stated(shown.text, row))
            return agreed
        if not shown.text:
            return agreed
        unit = self._agreed(column, [*stated, Stated(shown.text, row)])
        return replace(unit, scale=(unit.scale or ONE) / shown.divisor)

    def _agreed(self, column: Column, statements: list[Stated]) -> Unit:
        quantity, agreed, source = self._quantities[column], Unit(), None
        for stated in statements:
            unit = parse_unit(stated.text, quantity)
            if unit is None:
                message = (
                    f"the unit {stated} cannot be converted to {quantity.own}; convert the "
                    f"numbers to a unit such as {quantity.examples}; or "
                    + self.remedy(column, stated.text)
                )
                self._log.add("" if stated.general else column.title, stated.row, message, "unit")
                return Unit(ONE)
            self._check_currency(column, unit, stated)
            if stated.general and unit == Unit(ONE, currency=unit.currency) and unit.currency:
                continue
            both = _combined(agreed, unit, quantity) if source else unit
            if both is None:
                message = f"the units disagree: {source}, but {stated}"
                hint = self.remedy(column, stated.text)
                self._log.add(column.title, stated.row, f"{message}; {hint}", kind="unit")
                return agreed
            agreed, source = both, source if agreed == both else stated
        return agreed

    def _check_currency(self, column: Column, unit: Unit, stated: Stated) -> None:
        for currency, other in self._currencies.items() if unit.currency else ():
            if not units.same_currency(currency, unit.currency):
                message = f"the currencies disagree: {other}, but {stated}; use one for all costs"
                self._log.add(column.title, stated.row, message, kind="currency")
                return
        if unit.currency:
            self._currencies.setdefault(unit.currency, stated)

    def _check_bare_cells(
        self, column: Column, found: dict[CellUnit, Unit], first_rows: dict[CellUnit, int]
    ) -> None:
        """For numbers whose unit nothing states."""
        quantity = self._quantities[column]
        for shown, unit in found.items():
            if _changes_numbers(unit, quantity) or unit.is_mva:
                message = (
                    f"has no unit, while row {first_rows[shown]} has "
                    f"{quoted(shown.text or shown.beside)}; write one in each cell"
                )
                self._log.add(column.title, first_rows[BARE], message, kind="unit")
                return
        for mention, stated in self._mentioned(quantity).items():
            mentioned = parse_unit(stated.text, quantity)
            if not mention.binding and _changes_numbers(mentioned, quantity):
                self._log.warn(
                    f"{stated} is not taken for the table's unit, so numbers without one are read "
                    f"as {quantity.own}; {Column(header='*').say(f'[{stated.text}]')} takes it"
                )
                return


def _changes_numbers(unit: Unit | None, quantity: Quantity) -> bool:
    return unit is not None and (unit.factor != ONE or (quantity is MONEY and bool(unit.per)))


def _is_label_and_unit(cells: list[str]) -> bool:
    """Whether a row is like `Unit: | kW`, which holds for the table and not for one column."""
    filled = [position for position, cell in enumerate(cells) if cell]
    if len(filled) != 2 or filled[1] != filled[0] + 1:
        return False
    return not is_unit(cells[filled[0]]) and is_unit(cells[filled[1]])


def _combined(first: Unit, second: Unit, quantity: Quantity) -> Unit | None:
    """One unit that both describe, as `per km` and `M€` do, or `thousands` and `$`."""
    if quantity in units.PRICES:  # a price is always per something, said or not
        first = replace(first, per=first.per or second.per)
    if second.per not in (None, first.per):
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
