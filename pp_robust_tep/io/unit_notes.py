"""What the titles and footnotes of a table say about its units."""

import re
from dataclasses import dataclass
from typing import Any

from pp_robust_tep.io.files import Problems, file_error, quoted
from pp_robust_tep.io.text import clean, fold
from pp_robust_tep.io.unit_mentions import Mention, mentions
from pp_robust_tep.io.units import LENGTH, MONEY, ONE, POWER, Quantity, Unit, parse_unit

MAX_NOTE_CHARACTERS = 500_000
_MAIN_QUANTITIES = (POWER, MONEY, LENGTH)
"""A title's MW or % may be about anything, so it contradicts no rating or loading limit."""


@dataclass(frozen=True)
class Stated:
    """A unit as written. A `general` EUR names the currency, and leaves room for M€."""

    text: str
    row: int
    place: str
    general: bool = False

    def __str__(self) -> str:
        return f"{quoted(self.text)} in {self.place}"


class Notes:
    """The text around a table. `elements` are the headers of its columns of power."""

    def __init__(self, elements: list[str], problems: Problems) -> None:
        self._problems = problems
        self._elements = [fold(header) for header in elements if not header.isdigit()]
        self._texts: dict[str, tuple[int, str, bool]] = {}
        self._characters = 0
        self._mentions: dict[Quantity, dict[Mention, Stated]] = {}
        self._partial: set[Stated] = set()
        self.body = range(0)
        """The rows from the first to the last that holds data."""

    def add(self, row: int, cells: list[Any], place: str = "", binding: bool = True) -> None:
        """Text that may give a unit for the whole table. That of a total is not `binding`."""
        text = ",".join(filter(None, map(clean, cells)))
        if text in self._texts:
            return
        self._texts[text] = row, place or f"row {row}", binding
        self._characters += len(text)
        if self._characters > MAX_NOTE_CHARACTERS:
            limit = f"the limit of {MAX_NOTE_CHARACTERS:,} characters"
            raise file_error(self._problems.source, f"has titles and notes of more than {limit}")

    def units(self, quantity: Quantity, has_own: bool) -> list[Stated]:
        """Those that hold for a column, which `has_own` if its header or cells give one too."""
        if has_own and quantity not in _MAIN_QUANTITIES:
            return []
        binding = {m: stated for m, stated in self._mentioned(quantity).items() if m.binding}
        usable = [stated for stated in binding.values() if parse_unit(stated.text, quantity)]
        if not usable:
            # `Humidity in %` is about another column, and `Load in MVA` about this one.
            decisive = [stated for m, stated in binding.items() if m.direct or not has_own]
            if binding and not decisive:
                unused = next(iter(binding.values()))
                self._problems.warn(f"{unused} is not used, as the columns have their own units")
            return decisive[:1]
        if not has_own:
            self._question(usable, quantity)
        return usable

    def warn_of_passing_mention(self, quantity: Quantity) -> None:
        """For numbers that are read in our own unit, since nothing states another."""
        for mention, stated in self._mentioned(quantity).items():
            if not mention.binding and _changes_numbers(parse_unit(stated.text, quantity)):
                self._problems.warn(
                    f"{stated} is not taken for the table's unit, so numbers without one are "
                    f"read as {quantity.own}; a unit in the header settles it"
                )
                return

    def _question(self, usable: list[Stated], quantity: Quantity) -> None:
        """Where notes alone give the unit, make sure that they speak of the whole table."""
        for stated in usable:
            unit = parse_unit(stated.text, quantity)
            if _changes_numbers(unit) and self._partial.issuperset(usable):
                message = f"{stated} may hold for part of the table only; write it in the header"
                self._problems.add("", stated.row, message, kind="unit")
            elif quantity is MONEY and unit and unit.per_km:
                self._problems.warn(f"costs are multiplied by the length, because of {stated}")

    def _mentioned(self, quantity: Quantity) -> dict[Mention, Stated]:
        if quantity not in self._mentions:
            found: dict[Mention, Stated] = {}
            for text, (row, place, binding) in self._texts.items():
                for mention in mentions(text, quantity):
                    mention = mention if binding else Mention(mention.text, binding=False)
                    if mention not in found:
                        found[mention] = Stated(mention.text, row, place, general=True)
                        if row in self.body or self._singles_out(text, mention):
                            self._partial.add(found[mention])
            self._mentions[quantity] = found
        return self._mentions[quantity]

    def _singles_out(self, text: str, mention: Mention) -> bool:
        """Whether a note is like `* Harbour in kW`, in a table that has other loads too."""
        start, found, _ = fold(text).partition(fold(mention.text))
        subject = re.sub(r"(\W|\b(in|is|are|load|values)\b){1,9}$", "", start[-200:])
        named = [element for element in self._elements if element in start]
        is_about_one = any(re.search(rf"(?<!\w){re.escape(name)}$", subject) for name in named)
        return bool(found) and is_about_one and len(named) < len(self._elements)


def _changes_numbers(unit: Unit | None) -> bool:
    return unit is not None and (unit.factor != ONE or unit.per_km is not None)
