"""The columns and rows of a history.

In wide form a column holds one element's power. In long form a column names the element of each
row, whose power is in one further column, or in one for each hour.
"""

import re
from itertools import pairwise
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.sheets.cell_units import is_amount
from pp_robust_tep.io.sheets.fields import Column, Field, Options
from pp_robust_tep.io.sheets.headers import UNIT_HEADER, is_clear_unit, split_off_unit
from pp_robust_tep.io.sheets.numbers import is_number, whole_number
from pp_robust_tep.io.sheets.schema import (
    A_NOTE,
    A_SUMMARY,
    NOTE_START,
    SUMMARY,
    TOTAL,
    UNIT,
    Schema,
    leave_out,
)
from pp_robust_tep.io.sheets.source import Row, Sheet, glimpse
from pp_robust_tep.io.sheets.times import DATE_OR_TIME, are_points_in_time, is_time_header
from pp_robust_tep.io.sheets.units import POWER, RATIO, is_unit_for, parse_unit
from pp_robust_tep.io.sheets.zones import ZONE_HEADER, Members
from pp_robust_tep.io.text import clean, fold

DROP_HINT = "the option drop_incomplete=True leaves out such observations"
TIME, ELEMENT = Field("time", repeats=True), Field("element")
MEGAWATTS, PER_UNIT = (Field("power", kind=own, repeats=True) for own in (POWER, RATIO))
_FORECAST = r"forecast(ed)?|day[ _-]?ahead|prognose"
_QUALIFIER = rf"(?:active|real|actual|measured|metered|integrated|hourly|total|{_FORECAST})"
_NOUN = r"(?:load|demand|power|output|p|last|consumption|generation|values?|wert|leistung|reading)"
_POWER_WORDS = rf"(?:(?:{_QUALIFIER}[ _-])*{_NOUN}(?:[ _-]{_QUALIFIER})*|actual|{_FORECAST})"
_BEFORE_LABEL = re.compile(rf"^{_POWER_WORDS}[ _:-]+(?:(?:bzn|cta|cty)\|)?", re.IGNORECASE)
_AFTER_LABEL = re.compile(rf"[ _:.-]+{_POWER_WORDS}$", re.IGNORECASE)
_UNIT_BEFORE_LABEL = re.compile(
    r"(.{0,99}?) ?([(\[][^()\[\]]{1,9}[)\]]|^\w{2,4}(?= ))(\W+\w.{0,99})"
)
_ELEMENT_HEADER = re.compile(
    r"(load|s?gen|generator|storage|element)([ _]?(name|id|index|no|number))?|name"
)
_WORD = re.compile(r"[^\W\d_]{3}")


class History(Schema):
    """Of the elements of one or several tables.

    Attributes:
        key: In long form, the column that names the elements.
        drops: Whether incomplete observations are left out, and not refused.
    """

    max_rows = None
    gaps = frozenset(("", "-", "--", "–", "—", "n/a", "#n/a", "na", "n.a.", "n/e", "nan", "null"))

    def __init__(self, net: pandapowerNet, kinds: list[str], options: Options, drops: bool) -> None:
        if not isinstance(drops, bool | np.bool_):
            raise option_error("drop_incomplete", f"must be True or False; got {drops!r}")
        super().__init__([], options)
        self.members = {kind: Members(net, kind, options.match) for kind in kinds}
        self.names = [name for own in self.members.values() for name in own.names]
        self.prefixes = [*(f"{kind}:" for kind in kinds), ""]
        self.key: Column | None = None
        self._times: list[int] = []
        self.drops, self._is_dated, self._is_timed = drops, False, False

    def readings(self, label: str) -> list[tuple[str, str]]:
        """Each table that a label may be of, with the label there. `sgen:3` is of one."""
        kind, colon, rest = label.partition(":")
        if colon and fold(kind) in self.members:
            return [(fold(kind), rest.strip())]
        return [(kind, label) for kind in self.members]

    def has(self, label: str) -> bool:
        return any(self.members[kind].knows(own) for kind, own in self.readings(label))

    def is_element(self, label: str) -> bool:
        return any(self.members[kind].is_element(own) for kind, own in self.readings(label))

    def named(self, words: str) -> Column | None:
        """`North load` is the label `North`, and `Actual load` is power without one."""
        start, end = _AFTER_LABEL.sub("", words), _BEFORE_LABEL.sub("", words)
        for label in dict.fromkeys((words, start, end, _AFTER_LABEL.sub("", end))):
            # `Load 3` is likelier a name that the net lacks than the index 3.
            if self.has(label) and (label == words or not is_number(label)):
                return Column(MEGAWATTS, label)
        return Column(MEGAWATTS) if re.fullmatch(_POWER_WORDS, fold(words)) else None

    def meaning(self, header: str) -> Column:
        """A header that is nothing else is the label of an element that the net may lack."""
        if self.has(header):
            return Column(MEGAWATTS, header)
        if is_time_header(header) or UNIT_HEADER.fullmatch(fold(header)):
            return Column(TIME if is_time_header(header) else UNIT)
        if (found := _UNIT_BEFORE_LABEL.fullmatch(header)) and is_clear_unit(found[2]):
            header = f"{found[1]}{found[3]} {found[2]}".strip(" -")
        if column := super().meaning(header):
            return column
        if is_unit_for(header, POWER) and not is_number(header):
            return Column(MEGAWATTS, unit=header)
        return Column(MEGAWATTS, *split_off_unit(header, POWER))

    def converts(self, unit: str, column: Column) -> bool:
        return bool(column.quantity and (parse_unit(unit, POWER) or parse_unit(unit, RATIO)))

    def assign(self, sheet: Sheet, rows: list[Row], log: Problems) -> list[Column]:
        columns = super().assign(sheet, rows, log)
        for column in columns:
            if column.quantity and column.is_unit_told and parse_unit(column.unit, RATIO):
                column.field = PER_UNIT
        return columns

    def find_header(self, rows: list[Row]) -> tuple[int, int]:
        """The first row about as wide as the table that mostly names elements and times."""
        filled = [[cell for cell in cells if cell] for _, cells in rows]
        body = [cells for cells in filled if any(map(is_amount, cells[:3] + cells[-1:]))] or filled
        width = max(1, len(body[-1]) if len(body) < 3 else sorted(map(len, body[-5:]))[-2])
        long_form, fallback, is_first = None, (0, 0, 0), True
        for position, cells in enumerate(filled):
            if 2 * len(cells) < width:
                continue
            columns, below = self.columns_of(rows[position][1]), rows[position + 1 :]
            is_full = len(cells) + (not columns[0].header) >= width
            if is_full and (key := self._key_column(columns, below)):
                if any(map(self.has, _cells(key, below)[:1])):
                    return position, len(cells)
                long_form = position  # or a title such as `Load, MW`, above the true header
            elements = [c.header for c in columns if c.label and self.has(c.label)]
            others = [c.header for c in columns if c.field is TIME or c.left_out or c.told]
            known = len({*elements, *others} - {""})
            # Observations such as 1 and 2 look like indices, but never come before the header.
            if any(others) or is_first or not all(map(is_amount, elements)):
                if elements and 2 * known > len(cells) and not self._heads_groups(columns, below):
                    return position, known
                if (rank := known + (len(cells) >= width)) > fallback[0]:
                    fallback = (rank, position, known if elements else 0)
            is_title = below and below[0][0] > rows[position][0] + 1
            is_units = all(map(is_clear_unit, cells[1:] or cells))
            is_first &= bool(len(cells) < width or is_title or is_units)
        return fallback[1:] if long_form is None else (long_form, 1)

    def settle(self, columns: list[Column], sheet: Sheet, rows: list[Row], log: Problems) -> None:
        self.key = key = self._key_column(columns, glimpse(rows))
        self.gap_hint = "" if key or self.drops else DROP_HINT
        has_power = False
        for column in (c for c in columns if not c.left_out and (c is key or not c.told)):
            cells = _cells(column, rows)
            is_text = bool(cells) and not any(map(is_amount, cells))
            is_date = is_text and any(map(DATE_OR_TIME.search, cells[:2]))
            is_element = not key and column.label and self.has(column.label)
            if column is key:
                column.field = ELEMENT
            elif (is_date or is_time_header(column.header)) and not is_element:
                column.field = TIME
            elif is_element:
                column.field = TIME if is_date and is_time_header(column.header) else MEGAWATTS
            elif not column.header:  # as pandas writes its index
                column.field = TIME if not has_power and (is_text or _counts_up(cells)) else None
            elif is_text and all(is_clear_unit(c) and parse_unit(c, POWER) for c in cells):
                column.field = UNIT
            elif is_text and column.field is not UNIT:
                leave_out(column, "holds text, and is left out", log)
            has_power |= column.field is MEGAWATTS
        powers = [column for column in columns if column.field is MEGAWATTS]
        if key:
            self._choose_in_long_form(columns, powers, sheet.header_row, log)
        else:
            self._choose_in_wide_form(powers, log)
        for column in (c for c in powers if c.field and _doubts(c)[2] and not c.told):
            if re.search(_FORECAST, fold(column.header.replace(column.label, ""))):
                log.warn(f"column {quoted(column.title)} is a forecast, and is read", "forecast")
        for unit, column in ((u, c) for u in columns if u.field is UNIT for c in powers):
            column.beside = unit.position
        timing = [column for column in columns if column.field is TIME]
        times = [text for column in timing for text in _cells(column, rows)]
        counted = [any(map(str.isdigit, time)) for time in times]
        self._is_dated = any(map(DATE_OR_TIME.search, times))
        self._is_timed = self._is_dated or any(counted[:1]) or 2 * sum(counted) > len(counted)
        self._times = [column.position for column in timing]
        self.captions = [column.header for column in timing]

    def aside(self, row: list[Any], columns: list[Column]) -> str | None:
        time = " ".join(str(row[p]) for p in self._times if row[p] is not None).strip()
        if time[:1].isdigit() and time[1:2] != ")" and not _WORD.search(time):
            return None
        first = next(filter(None, map(clean, row)))
        has_numbers = any(is_amount(column.cell(row)) for column in columns if column.quantity)
        lacks_digits = self._is_timed and not any(map(str.isdigit, time))
        # `Peak` is a summary among dates or hours, but `2030 peak` is one of several scenarios.
        lacks_date = self._is_dated and not (DATE_OR_TIME.search(time) or time[:1].isdigit())
        if (SUMMARY if lacks_digits or lacks_date else TOTAL).search(fold(time)):
            return A_SUMMARY if has_numbers else A_NOTE
        if NOTE_START.match(fold(first)):
            return A_NOTE
        has_key = self.key and clean(self.key.cell(row))
        is_keyed = has_key and (time[:1].isdigit() or not self._is_timed)
        is_time = DATE_OR_TIME.search(time) and len(_WORD.findall(time)) <= 2
        if has_numbers or is_keyed or is_time or is_amount(first):
            return None
        return A_NOTE if len(first.split()) > 1 or lacks_digits else None

    def _heads_groups(self, columns: list[Column], below: list[Row]) -> bool:
        """Whether a row of zones only groups the elements that the next row names."""
        if not below or any(column.label and self.is_element(column.label) for column in columns):
            return False
        named = (c for c in self.columns_of(below[0][1]) if c.label and not is_amount(c.header))
        return any(self.is_element(column.label) for column in named)

    def _key_column(self, columns: list[Column], below: list[Row]) -> Column | None:
        """The column that names each row's element, if this is the header of a long form."""
        if told := [c for c in columns if fold(c.told) in ("element", "name", "zone")]:
            return told[0]
        rest = [c for c in columns if not (c.left_out or is_time_header(c.told or c.header))]
        headed = [column for column in rest if column.header or column.told]
        # Hours follow the few columns that say whose they are, and may be followed by a total.
        hours = [column.header for column in rest if any(map(str.isdigit, column.header))]
        by_hour = are_points_in_time(hours) and not DATE_OR_TIME.search(columns[0].header)
        is_wide = any((c.label and self.has(c.label)) or is_amount(c.header) for c in headed)
        has_power = any(c.field is MEGAWATTS and (c.unit or not c.label) for c in headed)
        if not by_hour and (is_wide or len(headed) < 2 or not has_power):
            return None
        ranked = []
        for column in rest:
            is_hour = by_hour and column.header in hours
            if column.told or is_hour or parse_unit(column.header, POWER):
                continue
            cells, header = _cells(column, below), fold(column.header)
            known = [cell for cell in cells if self.has(cell)]
            is_named = not all(map(is_number, known))
            is_headed = bool(_ELEMENT_HEADER.fullmatch(header) or ZONE_HEADER.fullmatch(header))
            if 2 * len(known) > len(cells) and (is_named or is_headed):
                of_zones = any(own.are_zones(header, known) for own in self.members.values())
                of_elements = any(map(self.is_element, known)) and not of_zones
                ranked.append((not is_named, not of_elements, column.position))
            elif is_headed and cells and not (by_hour or any(map(is_amount, cells))):
                ranked.append((True, True, column.position))  # so that the message names them
        return columns[min(ranked)[2]] if ranked else None

    def _choose_in_wide_form(self, powers: list[Column], log: Problems) -> None:
        """Leave out totals, and what stands beside an element's actual, active power."""
        own = {c: c.label if self.has(c.label) else "" for c in powers}  # a load may be `Total`
        totals = [c for c in powers if TOTAL.search(fold(c.header.replace(own[c], "")))]
        for column in totals:
            if not column.told and not (self.has(column.label) and len(totals) == len(powers)):
                leave_out(column, "holds totals, and is left out", log)
        best: dict[str, tuple[bool, ...]] = {}
        for column in sorted((column for column in powers if column.field), key=_doubts):
            if best.setdefault(column.label, _doubts(column)[:3]) < _doubts(column)[:3]:
                _leave_out_other(column, log)

    def _choose_in_long_form(
        self, columns: list[Column], powers: list[Column], row: int, log: Problems
    ) -> None:
        # A count of the rows, as pandas writes it, would make each row a time of its own.
        times = [column for column in columns if column.field is TIME]
        counters = [c for c in times if fold(c.told or c.header) in ("", "unnamed: 0", "index")]
        for column in counters if len(counters) < len(times) else ():
            column.field, column.left_out = None, "counts the rows"
        chosen = [column for column in powers if any(map(str.isdigit, column.header))]
        if not are_points_in_time([column.header for column in chosen]):
            chosen = [column for column in powers if column.told or column.unit or not column.label]
            chosen = [c for c in chosen if _doubts(c) == min(map(_doubts, chosen))]
            if len(chosen) > 1 or (powers and not chosen):
                headers = ", ".join(quoted(column.header) for column in (chosen or powers)[:10])
                remedy = f"say which like {(chosen or powers)[0].say('power')}"
                log.add("", row, f"each of {headers} may be the power; {remedy}")
        for column in (column for column in powers if column not in chosen):
            _leave_out_other(column, log)


def _doubts(column: Column) -> tuple[bool, ...]:
    """Of several columns that may be the power, that with the least doubts is."""
    header, is_power = fold(column.header), bool(parse_unit(column.unit, POWER))
    is_forecast, is_total = bool(re.search(_FORECAST, header)), bool(TOTAL.search(header))
    is_other = bool(column.unit) and not is_power and is_unit_for(column.unit, POWER)
    return not column.told, is_other, is_forecast, is_total, not is_power


def _leave_out_other(column: Column, log: Problems) -> None:
    what = "a forecast" if _doubts(column)[2] else "not the active power"
    leave_out(column, f"is {what}, and is left out", log)


def _cells(column: Column, rows: list[Row]) -> list[str]:
    return [text for _, row in rows if (text := clean(column.cell(row)))]


def _counts_up(cells: list[str]) -> bool:
    counts = [count for cell in cells if (count := whole_number(cell)) is not None]
    return 0 < len(counts) == len(cells) and all(a < b for a, b in pairwise(counts))
