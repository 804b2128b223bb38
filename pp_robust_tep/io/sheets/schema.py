"""What the reader must know of a table, and how it gives each column and row its part."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import takewhile
from typing import Any

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.sheets.cell_units import is_amount
from pp_robust_tep.io.sheets.fields import EVERY_COLUMN, Column, Field, Options
from pp_robust_tep.io.sheets.headers import UNIT_HEADER, match, split_off_unit, splits
from pp_robust_tep.io.sheets.source import Row, Sheet
from pp_robust_tep.io.sheets.units import UNIT_IN_NAME, parse_unit
from pp_robust_tep.io.text import clean, fold, header_key, is_misspelling

_TOTAL = r"(grand |sub-? ?)?totals?|totale|totaal|sum|summe|summa|suma|gesamt(summe)?|insgesamt|σ"
_STATISTIC = r"mean|average|avg|median|max(imum)?|min(imum)?|peak|std|mittel(wert)?|count"
TOTAL = re.compile(rf"(?<![^\W_])({_TOTAL})(?![^\W_])")
SUMMARY = re.compile(rf"(?<![^\W_])({_TOTAL}|{_STATISTIC})(?![^\W_])")
NOTE_START = re.compile(
    r"(sources?|notes?|remarks?|comments?|quelle|hinweis|anmerkung|units?|nb)( \d)? ?:"
    r"|([*†#©]+|\(?\d\)|\[\d\]) ?[^\W\d]"
)
A_NOTE, A_SUMMARY, A_SUM = "a note", "a summary", "the sum of the rows above"
UNIT = Field("unit", "units, unit of measure, uom, einheit, unité", repeats=True)
_COLUMNS_HINTED = 200
"""Looking for a like name takes milliseconds, and a file may have 50,000 columns."""
_ALIKE = 0.75
"""Two headers that share this much of their letters mostly share a long word."""
_FALSE_FRIENDS = ("circuit", "conductors")
"""One letter from a synonym, but a circuit's number and the size of a bundle."""
_SHORTEST_MISSPELT = 6
"""One slip in a shorter header gives another word, such as Qmax for Pmax."""


class Schema:
    """A table's fields. A subclass adds what a list of fields cannot say.

    Attributes:
        noun: What the rows are, for messages.
        lack: The message for a missing column.
        required: Each entry names the fields of which the header needs one.
        keys: The fields that say what a row is about.
        names: Those of the net, which help to tell a file's code page.
        max_rows: None for a table so large that it is read as it comes.
        remarks: A pattern for what may follow the header of a field without a unit.
        is_ranked: Whether an earlier synonym wins over a later one.
        summary: The labels of rows that sum up others.
        gaps: What a cell without a number may hold.
        gap_hint: If not empty, a gap beside numbers is a mistake, and this is the remedy.
        prefixes: What may stand before a header in the option `columns`.
        captions: Headers that may speak of the whole table, as `time (values in kW)` does.
    """

    noun = "rows"
    lack = "the header lacks this column"
    required: Sequence[tuple[str, ...]] = ()
    keys: Sequence[str] = ()
    names: Iterable[str] = ()
    max_rows: int | None = 100_000
    remarks = ""
    is_ranked = False
    summary = SUMMARY
    gaps = frozenset([""])
    gap_hint = ""
    prefixes: Sequence[str] = ("",)
    captions: Sequence[str] = ()

    def __init__(self, fields: Iterable[Field], options: Options) -> None:
        self.fields, self.options = {field.name: field for field in fields}, options
        self._spellings = {
            header_key(spelling): (field, spelling, rank if self.is_ranked else min(rank, 1))
            for field in self.fields.values()
            for rank, spelling in reversed([*enumerate([field.name, *field.synonyms.split(", ")])])
            if spelling
        }
        self._meaning = cache(self.meaning)

    def named(self, words: str) -> Column | None:
        """What some words mean that have no unit after them."""
        field, spelling, rank = self._spellings.get(header_key(words), (None, "", 0))
        is_exact = bool(UNIT_IN_NAME.search(spelling))
        return Column(field, is_exact=is_exact, rank=rank) if field else None

    def meaning(self, header: str) -> Column | None:
        return match(header, self.named, self.remarks)

    def columns_of(self, headers: list[str]) -> list[Column]:
        """What each header means by itself, or what the caller says that it does."""
        columns, told = [], self.options.told
        for position, header in enumerate(headers):
            own = self._meaning(header) if header else None
            column = replace(own or Column(), position=position, header=header)
            titles = (f"column {position + 1}", fold(header)) if told else ()
            keys = (prefix + title for prefix in self.prefixes for title in titles)
            said = next((told[key] for key in keys if key in told), "")
            if said is None:
                column.field, column.left_out = None, "on request"
            elif said:
                column = self._as_told(column, said.strip())
            columns.append(column)
        return columns

    def find_header(self, rows: list[Row]) -> tuple[int, int]:
        """The first row with the most known headers; a lone one, such as `Name`, makes no table."""
        found = [self.count_known(self.columns_of(cells)) for _, cells in rows]
        if max(found) < 2:
            widths = [len(list(filter(None, cells))) for _, cells in rows]
            return widths.index(max(widths)), 0
        return found.index(max(found)), max(found)

    def count_known(self, columns: list[Column]) -> int:
        return len({(column.name, column.label) for column in columns if column.field})

    def settle(self, columns: list[Column], sheet: Sheet, rows: list[Row], log: Problems) -> None:
        """Change or add to `columns`, where a header's meaning depends on the rest of the file."""

    def knows(self, key: str, text: str) -> bool:
        """Whether the cell of one of the `keys` shows that its row holds data."""
        return False

    def aside(self, row: list[Any], columns: list[Column]) -> str | None:
        """What a row is, if it holds no data."""
        cells = [(column, text) for column in columns if (text := clean(column.cell(row)))]
        keys = {column.name: text for column, text in cells if column.name in self.keys}
        known = [self.knows(key, text) for key, text in keys.items()]
        texts = [fold(text) for text in map(clean, row) if text]
        if NOTE_START.match(texts[0]) and not (known and all(known)):
            return A_NOTE
        if any(known):
            return None
        numbers = (text for column, text in cells if column.holds_numbers)
        if not any(is_amount(text) or re.fullmatch(r"\d\S* ?\S{0,5}", text) for text in numbers):
            return A_NOTE
        found = map(self.summary.match if keys else self.summary.search, texts)
        return A_SUMMARY if len(keys) < 2 and any(found) else None

    def assign(self, sheet: Sheet, rows: list[Row], log: Problems) -> list[Column]:
        """All columns of the file, each with its field or the reason why it has none."""
        width = max(len(cells) for _, cells in [(0, sheet.header), *rows])
        columns = self.columns_of(sheet.header + [""] * (width - len(sheet.header)))
        self.settle(columns, sheet, rows, log)
        for column in takewhile(lambda c: not c.header, columns if self.max_rows else ()):
            if not (column.field or column.left_out) and any(column.cell(r) for _, r in rows):
                column.left_out = "has no header, and is taken to number the rows"
        self._find_columns_of_units(columns)
        best: dict[str, Column] = {}
        for column in sorted(columns, key=lambda column: (not column.told, column.rank)):
            if not column.field or column.field.repeats:
                continue
            first = best.setdefault(column.name, column)
            is_tie = (first.rank, bool(first.told)) == (column.rank, bool(column.told))
            if first is not column and is_tie and not (column.name == "name" and column.rank):
                message = f"is a second column {column.name}; {column.say(None)} leaves it out"
                log.add(column.title, sheet.header_row, message)
            elif first is not column:
                leave_out(column, f"is left out, as another gives {column.name}", log)
        unknown = [c for c in columns if c.header and not (c.field or c.left_out)]
        present = {*best, *(self._place_unknown(c, best, sheet.header_row, log) for c in unknown)}
        for needed in (names for names in self.required if present.isdisjoint(names)):
            message = ", or ".join([self.lack, *needed[1:]])
            if len(needed) > 2:
                message = f"the header lacks a column {', '.join(needed[:-1])} or {needed[-1]}"
            if unknown:
                column = max(
                    unknown[:_COLUMNS_HINTED], key=lambda column: self._likeness(column, needed)
                )
                meant = max(needed, key=lambda name: self._likeness(column, [name]))
                message += f"; if another is it, say so like {column.say(meant)}"
            log.add(needed[0] if len(needed) < 3 else "", sheet.header_row, message)
        if every := self.options.told.get(EVERY_COLUMN):
            unit = every.strip("[] ")
            if not (fitting := [column for column in columns if self.converts(unit, column)]):
                raise option_error("columns", f"no column of {sheet.source} can be in {every!r}")
            for column in fitting:
                has_own = column.is_exact or Schema.converts(self, column.unit, column)
                if not (has_own or column.is_unit_told):
                    column.unit, column.is_unit_told = unit, True
        return columns

    def converts(self, unit: str, column: Column) -> bool:
        return bool(column.quantity and parse_unit(unit, column.quantity))

    def _as_told(self, own: Column, said: str) -> Column:
        """The header's unit still holds, unless `said` gives one."""
        is_unit = re.fullmatch(r"\[.*\]", said) or self.converts(said, own)
        if is_unit and own.field:
            return replace(own, unit=said.strip("[]"), is_unit_told=True, told=said)
        meant = self._meaning(f"{own.header} {said}" if is_unit else said)
        if meant is None:
            message = f"{said!r}, for {quoted(own.title)}, is no field or field [unit]"
            raise option_error("columns", f"{message}; choose from {', '.join(self.fields)}")
        column = replace(meant, position=own.position, header=own.header, told=said)
        column.is_unit_told = bool(column.unit)
        if column.quantity and not column.unit:
            column.unit = own.unit or split_off_unit(own.header, column.quantity)[1]
            if own.is_exact and own.quantity:
                column.unit = column.unit or own.quantity.own.removeprefix("currency")
            column.is_exact &= not column.unit
        return column

    def _find_columns_of_units(self, columns: list[Column]) -> None:
        """`Currency`, `Length unit`, and `Unit` to the right of its numbers."""
        measured = [column for column in columns if column.quantity]
        for column in columns:
            subject, _, last = fold(column.header).replace("_", " ").rpartition(" ")
            if column.told or column.left_out or column.name not in ("", "name"):
                continue
            owners = []
            if last in ("currency", "währung") and not subject:
                owners = [c for c in measured if c.quantity and c.quantity.is_money][:1]
            elif UNIT_HEADER.fullmatch(last) and not subject:
                owners = [c for c in measured if c.position == column.position - 1]
            elif UNIT_HEADER.fullmatch(last) and (meant := self._meaning(subject)):
                owners = [c for c in measured if c.name == meant.name]
            for owner in owners:
                owner.beside, column.field = column.position, UNIT

    def _place_unknown(
        self, column: Column, present: Iterable[str], row: int, log: Problems
    ) -> str:
        """Leave it out, or refuse it and return the absent field that it misses by a slip."""
        absent = self.fields.keys() - set(present) if column.position < _COLUMNS_HINTED else set()
        for words, rest in splits(column.header) if absent else ():
            if len(key := header_key(words)) < _SHORTEST_MISSPELT or key in _FALSE_FRIENDS:
                continue
            for known, (field, spelling, _) in self._spellings.items():
                is_close = key != known and field.name in absent and is_misspelling(words, spelling)
                if is_close and (meant := self._meaning(spelling + rest)) and meant.field is field:
                    hints = f"{column.say(spelling + rest)} says so, and {column.say(None)} not"
                    message = f"is no known column; did you mean {spelling + rest}? {hints}"
                    log.add(column.title, row, message)
                    return field.name
        close = [name for name in sorted(absent) if self._likeness(column, [name]) > _ALIKE]
        hint = f"; {column.say(close[0])} would read it" if close else ""
        leave_out(column, "is not known, and is left out", log, hint)
        return ""

    def _likeness(self, column: Column, names: Iterable[str]) -> float:
        """From 0 to 1. It only chooses what a message offers."""
        words = header_key(re.sub(r"[(\[].*", "", column.header[:100]))
        own = (key for key, (field, *_) in self._spellings.items() if field.name in names)
        return max(difflib.SequenceMatcher(None, words, key).ratio() for key in own)


def leave_out(column: Column, reason: str, log: Problems, hint: str = "") -> None:
    """With a warning. `reason` follows the column's header in it."""
    log.warn(f"column {quoted(column.title)} {reason}{hint}")
    column.field, column.left_out = None, re.sub(r"(, and )?(is )?left out(, as )?", "", reason)
