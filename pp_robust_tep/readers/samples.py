"""Observed power from a spreadsheet: a row per observation, a column per element."""

import re
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import TepWarning, option_error
from pp_robust_tep.readers.files import FilePath, Problems, file_error, quoted
from pp_robust_tep.readers.labels import Labels, Match
from pp_robust_tep.readers.numbers import NumberReader, is_number, whole_number
from pp_robust_tep.readers.sheets import Row, Sheet, column_label, open_sheet
from pp_robust_tep.readers.text import clean, fold, folded

_TIME_HEADER = re.compile(
    r"(date[ _]?time|time[ _]?(stamp|step)?|date|year|month|week(day)?|day|hour|minute|period|step"
    r"|sample|scenario|snapshot|index|t|utc|unnamed: 0|zeit|datum|stunde)"
    r"([ _]?(utc|\(.*\)|\[.*\]))?"
)
_DATE_OR_TIME = re.compile(r"\d[-/. ]\w+[-/. ]\d|\d:\d\d")
_MEGAWATT = re.compile(r"\s*[(\[]mw[)\]]$|[ _]mw$|^mw$", re.IGNORECASE)
_NUMBER_OR_OTHER_UNIT = re.compile(r"\d|%|\b([kg]?w|[kmg]?(wh|var?|a|watts?)|p\.?u)\b", re.I)
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|gesamt|mean|average|avg|max(imum)?|min(imum)?"
)
_BLOCK_CELLS = 50_000
_ROWS_INSPECTED = 50
_MAX_MISTAKES = 10_000


def read_samples(
    net: pandapowerNet,
    path: FilePath,
    element_type: str = "load",
    *,
    match: Match = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
) -> pd.DataFrame:
    """Read observed power from a CSV or Excel file, for `create_cvar_uncertainty`.

    The file has a column in MW per element, headed by its index or name. Time columns are
    optional and are left out. The net is not changed.

    Args:
        net: The net whose elements the columns name.
        path: A CSV or .xlsx file.
        element_type: The table of those elements, such as `"load"` or `"sgen"`.
        match: `"index"` or `"name"`, where the headers could be either.
        decimal: `"."` or `","`, where the numbers do not show their decimal mark.
        encoding: The code page of a CSV file, where it cannot be told.
        sheet: A sheet's name or its position from 0, where several sheets fit.
        ignore: Headers of columns to leave out.

    Returns:
        MW, with a row per observation in the file's order and a column per element index.

    Raises:
        InputError: With the row and column of each mistake in the file.
    """
    table = net.get(element_type)
    if not isinstance(table, pd.DataFrame) or "p_mw" not in table or "bus" not in table:
        raise option_error("element_type", f"{element_type!r} is no table of elements with p_mw")
    labels = Labels(element_type, table, match)
    ignored = folded(ignore)
    finder = partial(_find_header, labels, ignored)
    found = open_sheet(path, finder, names=labels.names, encoding=encoding, sheet=sheet)
    numbers = NumberReader(decimal, found.comma_separated)
    head = _without_units_row(list(islice(found.rows, _ROWS_INSPECTED)))
    problems = Problems(found.source)
    elements, time_columns = _assign_columns(found, head, labels, ignored, problems)
    if not elements:
        problems.raise_any()
        raise file_error(found.source, f"has no column with the index or name of a {element_type}")
    if not head:
        problems.raise_any()
        raise file_error(found.source, "has no observations below its header")
    rows = _checked_rows(found, chain(head, found.rows), time_columns, problems)
    values_mw = _read_values(found, rows, list(elements), numbers, problems)
    return pd.DataFrame(values_mw, columns=list(elements.values()))


def _label(header: str, labels: Labels) -> str:
    return header if labels.knows(header) else _MEGAWATT.sub("", header)


def _is_time_header(header: str) -> bool:
    return bool(_TIME_HEADER.fullmatch(fold(header)))


def _find_header(labels: Labels, ignored: set[str], rows: list[Row]) -> tuple[int, int]:
    """The first row about as wide as the table that mostly names elements and times."""
    filled = [[cell for cell in cells if cell] for _, cells in rows]
    width = max(1, len(filled[-1]) if len(rows) < 3 else sorted(map(len, filled[-3:]))[1])
    first_wide: int | None = None
    fallback = (0, 0, 0)
    for position, cells in enumerate(filled):
        if 2 * len(cells) < width:
            continue
        elements = [cell for cell in cells if labels.knows(_label(cell, labels))]
        others = [cell for cell in cells if _is_time_header(cell) or fold(cell) in ignored]
        known = len({*elements, *others})
        # Observations such as 1 and 2 look like indices, but never come before the header.
        has_words = bool(others) or not all(map(is_number, elements))
        if has_words or first_wide is None:
            if elements and 2 * known > len(cells):
                return position, known
            rank = known + (len(cells) >= width)
            if rank > fallback[0]:
                fallback = (rank, position, known if elements else 0)
        is_title = position + 1 < len(rows) and rows[position + 1][0] > rows[position][0] + 1
        if first_wide is None and len(cells) >= width and not is_title:
            first_wide = position
    return fallback[1:]


def _without_units_row(rows: list[Row]) -> list[Row]:
    texts = [clean(cell) for cell in rows[0][1]] if rows else []
    has_units = any(map(_MEGAWATT.fullmatch, texts)) or "-" in texts
    # A row with another unit, such as kW, stays and is refused as no number.
    if has_units and not any(map(_NUMBER_OR_OTHER_UNIT.search, texts)):
        return rows[1:]
    return rows


def _assign_columns(
    sheet: Sheet, head: list[Row], labels: Labels, ignored: set[str], problems: Problems
) -> tuple[dict[int, int], list[int]]:
    """The element of each column that has one, and the columns that tell the time."""
    named: dict[int, str] = {}
    time_columns: list[int] = []
    for position, header in enumerate(sheet.header):
        cells = [row[position] for _, row in head if position < len(row) and clean(row[position])]
        is_text = bool(cells) and not any(map(is_number, cells))
        is_date = is_text and bool(_DATE_OR_TIME.search(str(cells[0])))
        is_element = labels.knows(_label(header, labels))
        if header and fold(header) in ignored:
            continue
        if is_element and not (is_date and _is_time_header(header)):
            named[position] = _label(header, labels)
        elif _is_time_header(header) or is_date:
            time_columns.append(position)
        elif not header:
            if not named and (is_text or _counts_up(cells)):
                time_columns.append(position)  # as pandas writes its index
        elif is_text:
            message = f"{sheet.source}: column {quoted(header)} holds text, and is left out"
            warnings.warn(message, TepWarning, stacklevel=3)
        else:
            named[position] = _label(header, labels)
    indices, complaints = labels.resolve(named.values())
    elements: dict[int, int] = {}
    first_header: dict[int, str] = {}
    for position, label in named.items():
        header = sheet.header[position]
        if label in complaints:
            hint = "" if labels.knows(label) else " (the option ignore leaves a column out)"
            problems.add(header, sheet.header_row, complaints[label] + hint)
        elif indices[label] in first_header:
            message = f"means the same element as column {quoted(first_header[indices[label]])}"
            problems.add(header, sheet.header_row, message)
        else:
            elements[position] = indices[label]
            first_header[indices[label]] = header
    return elements, time_columns


def _counts_up(cells: list[Any]) -> bool:
    counts = [count for cell in cells if (count := whole_number(cell)) is not None]
    return 0 < len(counts) == len(cells) and all(a < b for a, b in pairwise(counts))


def _checked_rows(
    sheet: Sheet,
    rows: Iterable[Row],
    time_columns: list[int],
    problems: Problems,
) -> Iterator[Row]:
    """The rows at the header's width, noting those that cannot be observations."""
    width = len(sheet.header)
    headless = [p for p, text in enumerate(sheet.header) if not text and p not in time_columns]
    was_timed: bool | None = None
    for number, cells in rows:
        cells = cells + [""] * (width - len(cells))
        for position in chain(headless, range(width, len(cells))):
            if clean(cells[position]):
                message = f"{quoted(cells[position])} stands in a column without a header"
                problems.add(column_label(position), number, message, kind="headless")
        times = " ".join(str(cells[p]) for p in time_columns if cells[p] is not None).strip()
        if was_timed is None:
            was_timed = bool(re.search(r"\d", times))
        if (was_timed and not re.search(r"\d", times)) or _SUMMARY.fullmatch(times.lower()):
            column = sheet.header[time_columns[0]] or column_label(time_columns[0])
            message = f"{quoted(times)} is no time; delete a row that is not an observation"
            problems.add(column, number, message, kind="untimed")
        yield number, cells


def _read_values(
    sheet: Sheet, rows: Iterator[Row], columns: list[int], numbers: NumberReader, problems: Problems
) -> Floats:
    pick = itemgetter(*columns) if len(columns) > 1 else lambda cells: (cells[columns[0]],)
    row_numbers: list[int] = []
    last_row: list[Any] = []
    while problems.count < _MAX_MISTAKES:
        block = list(islice(rows, 1 + _BLOCK_CELLS // len(sheet.header)))
        if not block:
            break
        cells = list(chain.from_iterable(pick(row) for _, row in block))
        for position in numbers.add(cells):
            row, column = divmod(position, len(columns))
            complaint = numbers.complaint(cells[position])
            problems.add(sheet.header[columns[column]], block[row][0], complaint, kind="number")
        row_numbers += [number for number, _ in block]
        last_row = block[-1][1]
    if doubt := numbers.doubt():
        row, column = divmod(doubt[0], len(columns))
        problems.add(sheet.header[columns[column]], row_numbers[row], doubt[1])
    problems.raise_any()
    values_mw = numbers.values().reshape(-1, len(columns))
    is_dated = any(_DATE_OR_TIME.search(str(cell)) and not is_number(cell) for cell in last_row)
    if not is_dated and _ends_in_total(values_mw):
        problems.add("", row_numbers[-1], "is the sum of the rows above it; delete a row of totals")
        problems.raise_any()
    return values_mw


def _ends_in_total(values_mw: Floats) -> bool:
    """Three rows or more must add up, so that 10, 20, 30 remain observations."""
    above, last = values_mw[:-1], values_mw[-1]
    adds_up = np.allclose(above.sum(axis=0), last, rtol=1e-4, atol=0)
    return bool(adds_up and above.any(axis=1).sum() >= 3 and last.any())
