"""The columns of a file of candidates, and the values in their cells."""

import difflib
import re
import warnings
from collections.abc import Iterable
from typing import Any

from pp_robust_tep.errors import TepWarning
from pp_robust_tep.readers.files import Problems, quoted
from pp_robust_tep.readers.labels import Labels
from pp_robust_tep.readers.numbers import NumberReader, whole_number
from pp_robust_tep.readers.sheets import Row, Sheet, column_label
from pp_robust_tep.readers.text import clean, fold, folded, header_key, looks_western, parse_flag

Cells = dict[tuple[int, str], Any]
"""Cells that are not empty, by row number and column name."""

REQUIRED = ("from_bus", "to_bus", "length_km", "construction_cost")
PARAMETERS = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
_COUNTS = ("max_circuits", "min_circuits", "parallel", "index")
_NUMBERS = (
    *("length_km", "construction_cost", *PARAMETERS, "g_us_per_km", "df", "max_loading_percent"),
    *("min_angle_degree", "max_angle_degree", *_COUNTS),
)
_TEXTS = ("name", "std_type", "type", "exclusive_group")
COLUMNS = ("from_bus", "to_bus", *_NUMBERS, *_TEXTS, "in_service", "replaces")
_UNITS = {"length_km": "km", "max_i_ka": "kA", "max_loading_percent": "%"}
_CURRENCY = re.compile("[€$£¥]")


_COLUMN_OF_KEY = {header_key(column): column for column in COLUMNS}


def find_header(rows: list[Row]) -> tuple[int, int]:
    """The first row with the most known headers; a lone one, such as `Name`, makes no table."""
    known = [len(_COLUMN_OF_KEY.keys() & set(map(header_key, cells))) for _, cells in rows]
    if max(known) < 2:
        widths = [len(list(filter(None, cells))) for _, cells in rows]
        return widths.index(max(widths)), 0
    return known.index(max(known)), max(known)


def collect_cells(
    sheet: Sheet, rows: list[Row], ignore: Iterable[str], problems: Problems
) -> Cells:
    """The cells under the known headers. Raises if a header is wrong."""
    columns = _assign_columns(sheet, folded(ignore), problems)
    problems.raise_any()
    first_headed = next(position for position, header in enumerate(sheet.header) if header)
    if rows and _states_own_units(rows[0][1], columns):
        rows = rows[1:]
    cells: Cells = {}
    for number, row in rows:
        for position, cell in enumerate(row):
            if position < first_headed or not clean(cell):
                continue  # left of the table, pandas and people number the rows
            if position in columns:
                cells[number, columns[position]] = cell
            elif position >= len(sheet.header) or not sheet.header[position]:
                message = f"{quoted(cell)} stands in a column without a header"
                problems.add(column_label(position), number, message, kind="headless")
    return cells


def _assign_columns(sheet: Sheet, ignored: set[str], problems: Problems) -> dict[int, str]:
    headers = {p: text for p, text in enumerate(sheet.header) if text and fold(text) not in ignored}
    columns = {
        p: _COLUMN_OF_KEY[header_key(t)]
        for p, t in headers.items()
        if header_key(t) in _COLUMN_OF_KEY
    }
    absent = {key: name for key, name in _COLUMN_OF_KEY.items() if name not in columns.values()}
    seen: set[str | None] = set()
    for position, header in headers.items():
        if column := columns.get(position):
            if column in seen:
                problems.add(header, sheet.header_row, f"is a second column {column}")
        elif column := _probably_meant(header_key(header), absent):
            hint = f"did you mean {column}? If not, the option ignore leaves it out"
            problems.add(header, sheet.header_row, f"is no known column; {hint}")
        else:
            message = f"{sheet.source}: column {quoted(header)} is not known, and is left out"
            warnings.warn(message, TepWarning, stacklevel=4)
        seen.add(column)
    for column in REQUIRED:
        if column not in seen:
            problems.add(column, sheet.header_row, "the header lacks this column")
    for column in PARAMETERS:
        if seen.isdisjoint({column, "std_type"}):
            problems.add(column, sheet.header_row, "the header lacks this column, or std_type")
    return columns


def _states_own_units(row: list[Any], columns: dict[int, str]) -> bool:
    """Whether a row holds only the units that the columns have anyway: km, but not miles."""
    for position, cell in enumerate(row):
        column, unit = columns.get(position, ""), header_key(clean(cell))
        if column == "construction_cost" and unit in ("eur", "usd", "gbp", "chf"):
            continue
        words = column.split("_")
        own_units = {"".join(words[start:]) for start in range(1, len(words))}
        if column and unit and unit not in own_units:
            return False
    return True


def _probably_meant(key: str, absent: dict[str, str]) -> str | None:
    close = difflib.get_close_matches(key[:100], absent, n=1, cutoff=0.75)
    close += [name for name in absent if len(key) > 3 and key in name]
    close += [name for name in absent if len(name) > 5 and name in key]
    return absent[close[0]] if close else None


def _under(cells: Cells, columns: Iterable[str]) -> Cells:
    wanted = set(columns)
    return {place: cell for place, cell in cells.items() if place[1] in wanted}


def read_numbers(cells: Cells, numbers: NumberReader, problems: Problems) -> Cells:
    texts = _without_units(_under(cells, _NUMBERS))
    places = list(texts)
    for row, column in (places[position] for position in numbers.add(list(texts.values()))):
        problems.add(column, row, numbers.complaint(texts[row, column]), kind="number")
    if doubt := numbers.doubt():
        row, column = places[doubt[0]]
        problems.add(column, row, doubt[1])
    values: Cells = dict(zip(places, numbers.values().tolist(), strict=True))
    for (row, column), value in _under(values, _COUNTS).items():
        if value.is_integer() and abs(value) < 2**53:
            values[row, column] = int(value)
        elif abs(value) > 0 and not doubt:  # not NaN, which is noted above
            problems.add(column, row, f"{value:g} is not a whole number", kind="whole")
    return values


def _without_units(cells: Cells) -> Cells:
    """A column's own unit may follow its numbers, and one currency may stand by all costs."""
    costs = " ".join(map(str, _under(cells, ["construction_cost"]).values()))
    currencies = set(_CURRENCY.findall(costs))
    bare = dict(cells)
    for (row, column), cell in cells.items():
        if isinstance(cell, str) and column in _UNITS:
            bare[row, column] = clean(cell).removesuffix(_UNITS[column]) or cell
        elif isinstance(cell, str) and column == "construction_cost" and len(currencies) == 1:
            bare[row, column] = _CURRENCY.sub("", cell)
    return bare


def read_flags(cells: Cells, problems: Problems) -> Cells:
    values: Cells = {}
    for (row, column), cell in _under(cells, ["in_service"]).items():
        values[row, column] = parse_flag(cell)
        if values[row, column] is None:
            problems.add(column, row, f"{quoted(cell)} is neither true nor false", kind="flag")
    return values


def read_references(cells: Cells, columns: list[str], labels: Labels, problems: Problems) -> Cells:
    texts = {place: clean(cell) for place, cell in _under(cells, columns).items()}
    indices, complaints = labels.resolve(texts.values())
    for (row, column), text in texts.items():
        if text in complaints:
            # One remedy, the option match, serves all cells that can be read in two ways.
            kind = "match" if "option match" in complaints[text] else ""
            problems.add(column, row, complaints[text], kind)
    return {place: indices.get(text) for place, text in texts.items()}


def read_texts(cells: Cells, sheet: Sheet, problems: Problems) -> Cells:
    texts = {place: clean(cell) for place, cell in _under(cells, _TEXTS).items()}
    groups: dict[str, str] = {}
    for place, group in _under(texts, ["exclusive_group"]).items():
        number = whole_number(group)  # 1 and 1.0, or North and NORTH, are one group
        label = group if number is None else str(number)
        texts[place] = groups.setdefault(fold(label), label)
    guessed = {place: text for place, text in texts.items() if not text.isascii()}
    if guessed and sheet.encoding and sheet.encoding.guessed:
        remedy = "name the file's code page with the option encoding, or save it as UTF-8"
        read_as = f"read as {sheet.encoding.name}"
        for (row, column), text in guessed.items():
            if not looks_western(text) and sheet.encoding.name == "cp1252":
                problems.add(column, row, f"{read_as}, is {quoted(text)}; {remedy}", "encoding")
        if not problems.count:
            example = quoted(next(iter(guessed.values())))
            message = f"{sheet.source}: {read_as}; if {example} is wrong, {remedy}"
            warnings.warn(message, TepWarning, stacklevel=3)
    return texts
