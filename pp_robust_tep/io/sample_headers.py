"""The header of a history, and what each column is for.

In wide form a column holds one element's power. In long form a column names the element of each
row, whose power is in one further column, or in one for each hour.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pp_robust_tep.io.asides import TOTAL
from pp_robust_tep.io.cell_units import is_amount
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.numbers import is_number, whole_number
from pp_robust_tep.io.sheets import Row, Sheet, glimpse
from pp_robust_tep.io.table_units import UNIT_HEADER
from pp_robust_tep.io.text import clean, fold
from pp_robust_tep.io.times import DATE_OR_TIME, are_points_in_time, is_time_header
from pp_robust_tep.io.units import POWER, is_unit_for, parse_unit
from pp_robust_tep.io.zones import Members

_POWER_WORDS = r"(?:(?:active|real|actual|measured)[ _])?(?:load|demand|power|output|p|last)"
_AROUND_LABEL = re.compile(rf"^{_POWER_WORDS}[ _:-]+|[ _:.-]+{_POWER_WORDS}$", re.IGNORECASE)
_VALUE_HEADER = re.compile(rf"{_POWER_WORDS}|values?|wert|leistung|consumption|generation|reading|")
_ZONE_HEADER = re.compile(r"(load[ _]?)?(zone|region|area)([ _]?(name|id))?")
_ELEMENT_HEADER = re.compile(
    r"(load|s?gen|generator|storage|element)([ _]?(name|id|index|no|number))?|name"
)
_BRACKETED = re.compile(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]\*?")
_GLUED = re.compile(r"(.*[a-z\d])([kMG]W)")
_LONGEST_HEADER = 200


@dataclass
class Layout:
    """The columns of a history, by position.

    Attributes:
        labels: Those that hold power, each with its header less the unit.
        units: The unit in the header of each of these; may be empty.
        times: Those that tell the time.
        key: In long form, the one that names the elements.
        by_zone: Whether its header says that it names zones.
        is_timed: Whether the times are dates or counts, and not names of scenarios.
        is_dated: Whether they are dates or times of day.
        counters: Those that only count the rows of a long form.
        unit: The one that gives each row's unit, if any.
    """

    labels: dict[int, str] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    times: list[int] = field(default_factory=list)
    key: int | None = None
    by_zone: bool = False
    is_timed: bool = False
    is_dated: bool = False
    counters: list[int] = field(default_factory=list)
    unit: int | None = None


def find_header(members: Members, ignored: set[str], rows: list[Row]) -> tuple[int, int]:
    """The first row about as wide as the table that mostly names elements and times."""
    filled = [[cell for cell in cells if cell] for _, cells in rows]
    body = [cells for cells in filled if any(map(is_amount, cells[:3] + cells[-1:]))] or filled
    width = max(1, len(body[-1]) if len(body) < 3 else sorted(map(len, body[-5:]))[-2])
    first_wide: int | None = None
    long_form: int | None = None
    fallback = (0, 0, 0)
    for position, cells in enumerate(filled):
        if 2 * len(cells) < width:
            continue
        header, below = rows[position][1], rows[position + 1 :]
        is_full = len(cells) + (not header[0]) >= width
        if is_full and (key := _key_column(header, below, members, ignored)) is not None:
            if members.knows(_column(below, key)[0]):
                return position, len(cells)
            long_form = position  # or a title such as `Load, MW`, above the true header
        elements = [cell for cell in cells if members.knows(_split(cell, members)[0])]
        others = [cell for cell in cells if is_time_header(cell) or fold(cell) in ignored]
        known = len({*elements, *others})
        # Observations such as 1 and 2 look like indices, but never come before the header.
        has_words = bool(others) or not all(map(is_amount, elements))
        if has_words or first_wide is None:
            if elements and 2 * known > len(cells) and not _heads_groups(position, filled, members):
                return position, known
            rank = known + (len(cells) >= width)
            if rank > fallback[0]:
                fallback = (rank, position, known if elements else 0)
        is_title = position + 1 < len(rows) and rows[position + 1][0] > rows[position][0] + 1
        is_units = all(map(_is_clear_unit, cells[1:] or cells))
        if first_wide is None and len(cells) >= width and not (is_title or is_units):
            first_wide = position
    return fallback[1:] if long_form is None else (long_form, 1)


def assign_columns(
    sheet: Sheet, head: list[Row], members: Members, ignored: set[str], problems: Problems
) -> Layout:
    (_, headers), *below = glimpse([(sheet.header_row, sheet.header), *head])
    layout = Layout(key=_key_column(headers, below, members, ignored))
    layout.by_zone = layout.key is not None and _names_zones(sheet.header[layout.key])
    for position, header in enumerate(sheet.header):
        if position == layout.key or (header and fold(header) in ignored):
            continue
        cells = _column(head, position)
        is_text = bool(cells) and not any(map(is_amount, cells))
        is_date = is_text and any(DATE_OR_TIME.search(str(cell)) for cell in cells[:2])
        label, unit = _split(header, members)
        is_element = layout.key is None and members.knows(label)
        if is_element and not (is_date and is_time_header(header)):
            layout.labels[position], layout.units[position] = label, unit
        elif is_time_header(header) or is_date:
            layout.times.append(position)
        elif not header:
            if not layout.labels and (is_text or _counts_up(cells)):
                layout.times.append(position)  # as pandas writes its index
        elif UNIT_HEADER.fullmatch(fold(header)) or (is_text and _are_power_units(cells)):
            layout.unit = position
        elif is_text:
            problems.warn(f"column {quoted(header)} holds text, and is left out")
        elif TOTAL.search(fold(label)) and (layout.key is None or layout.labels):
            problems.warn(f"column {quoted(header)} holds totals, and is left out")
        else:
            layout.labels[position], layout.units[position] = label, unit
    if layout.key is None:
        _leave_out_other_quantities(sheet, layout, problems)
    else:
        _choose_long_columns(sheet, layout, problems)
    times = [str(cell) for position in layout.times for cell in _column(head, position)]
    counted = [any(map(str.isdigit, time)) for time in times]
    layout.is_dated = any(map(DATE_OR_TIME.search, times))
    layout.is_timed = layout.is_dated or any(counted[:1]) or 2 * sum(counted) > len(counted)
    return layout


def _split(header: str, members: Members) -> tuple[str, str]:
    """`North load [kW]` is the label `North` and the unit `kW`."""
    if members.knows(header) or len(header) > _LONGEST_HEADER:
        return header, ""
    header, readings = " ".join(header.split()), []
    if glued := _GLUED.fullmatch(header):
        readings.append((glued[1], glued[2]))
    if bracketed := _BRACKETED.fullmatch(header):
        readings.append((bracketed[1], bracketed[2]))
    for gap in re.finditer(r"(?: in |[ _,/:-])+", header):
        left, right = header[: gap.start()], header[gap.end() :]
        readings += [(a, b) for a, b in ((left, right), (right, left)) if _is_clear_unit(b)]
    for label, unit in [*readings, (header, "")]:
        for name in (label, _AROUND_LABEL.sub("", label)):
            # `Load 3` is likelier a name that the net lacks than the index 3.
            if members.knows(name) and (name == label or not is_number(name)):
                return name, unit
    if is_unit_for(header, POWER) and not is_number(header):
        return "", header
    return next(
        ((label, unit) for label, unit in readings if is_unit_for(unit, POWER)), (header, "")
    )


def _is_clear_unit(text: str) -> bool:
    """`North A` and `North W` are likelier other loads than amperes and watts."""
    return is_unit_for(text, POWER) and not text[0].isdigit() and (len(text) > 1 or text == "%")


def _heads_groups(position: int, filled: list[list[str]], members: Members) -> bool:
    """Whether a row of zones only groups the elements that the next row names."""
    cells, *below = filled[position : position + 2]
    if not below or any(members.is_element(_split(cell, members)[0]) for cell in cells):
        return False
    return any(not is_amount(c) and members.is_element(_split(c, members)[0]) for c in below[0])


def _column(rows: list[Row], position: int) -> list[Any]:
    return [row[position] for _, row in rows if position < len(row) and clean(row[position])]


def _counts_up(cells: list[Any]) -> bool:
    counts = [count for cell in cells if (count := whole_number(cell)) is not None]
    return 0 < len(counts) == len(cells) and all(a < b for a, b in pairwise(counts))


def _are_power_units(cells: list[Any]) -> bool:
    return all(_is_clear_unit(clean(cell)) and parse_unit(clean(cell), POWER) for cell in cells)


def _names_zones(header: str) -> bool:
    return bool(_ZONE_HEADER.fullmatch(fold(header)))


def _is_value_header(header: str, members: Members) -> bool:
    label, unit = _split(header, members)
    return bool(header) and not members.knows(label) and bool(unit or _is_value_label(label))


def _is_value_label(label: str) -> bool:
    return bool(_VALUE_HEADER.fullmatch(fold(label)))


def _key_column(
    header: list[str], below: list[Row], members: Members, ignored: set[str]
) -> int | None:
    """The column that names each row's element, if this is the header of a long form."""
    rest = {
        position: text
        for position, text in enumerate(header)
        if not (text and fold(text) in ignored) and not is_time_header(text)
    }
    texts = list(filter(None, rest.values()))
    # Hours follow the few columns that say whose they are, and may be followed by a total.
    hours = [text for text in texts if any(map(str.isdigit, text))]
    by_hour = are_points_in_time(hours) and not DATE_OR_TIME.search(header[0])
    if not by_hour and any(members.knows(_split(t, members)[0]) or is_amount(t) for t in texts):
        return None
    if not by_hour and (len(texts) < 2 or not any(_is_value_header(t, members) for t in texts)):
        return None
    ranked = []
    for position, text in rest.items():
        if (by_hour and text in hours) or parse_unit(text, POWER):
            continue
        cells = [clean(cell) for cell in _column(below, position)]
        known = [cell for cell in cells if members.knows(cell)]
        is_named = not all(map(is_number, known))
        is_headed = bool(_ELEMENT_HEADER.fullmatch(fold(text))) or _names_zones(text)
        if 2 * len(known) > len(cells) and (is_named or is_headed):
            of_elements = any(map(members.is_element, known)) and not _names_zones(text)
            ranked.append((not is_named, not of_elements, position))
        elif is_headed and cells and not (by_hour or any(map(is_amount, cells))):
            ranked.append((True, True, position))  # so that the message names what is unknown
    return min(ranked)[2] if ranked else None


def _leave_out_other_quantities(sheet: Sheet, layout: Layout, problems: Problems) -> None:
    """Such as `North (Mvar)` beside `North (MW)`."""
    in_power = {layout.labels[p] for p, unit in layout.units.items() if parse_unit(unit, POWER)}
    others = [
        position
        for position, unit in layout.units.items()
        if layout.labels[position] in in_power
        and is_unit_for(unit, POWER)
        and not parse_unit(unit, POWER)
    ]
    _leave_out(others, sheet, layout, problems)


def _choose_long_columns(sheet: Sheet, layout: Layout, problems: Problems) -> None:
    # A count of the rows, as pandas writes it, would make each row a time of its own.
    counters = [p for p in layout.times if fold(sheet.header[p]) in ("", "unnamed: 0", "index")]
    if times := [position for position in layout.times if position not in counters]:
        layout.times, layout.counters = times, counters
    chosen = [p for p in layout.labels if any(map(str.isdigit, sheet.header[p]))]
    if not are_points_in_time([sheet.header[position] for position in chosen]):
        chosen = [p for p, unit in layout.units.items() if parse_unit(unit, POWER)]
        chosen = chosen or [p for p, label in layout.labels.items() if _is_value_label(label)]
        chosen = chosen or list(layout.labels)
        if len(chosen) > 1:
            headers = ", ".join(quoted(sheet.header[position]) for position in chosen[:10])
            message = f"each of {headers} may be the power; the option ignore leaves a column out"
            problems.add("", sheet.header_row, message)
    _leave_out(sorted(layout.labels.keys() - chosen), sheet, layout, problems)


def _leave_out(positions: list[int], sheet: Sheet, layout: Layout, problems: Problems) -> None:
    for position in positions:
        del layout.labels[position], layout.units[position]
    if positions:
        more = f" and {len(positions) - 1} more are" if len(positions) > 1 else " is"
        header = quoted(sheet.header[positions[0]])
        problems.warn(f"column {header}{more} not the active power, and left out")
