"""The tables of a workbook saved by pandapower's `to_excel`, and perhaps edited since.

pandapower's own loader takes the text FALSE for true, and a title for the header.
"""

import math
import os
import warnings
from typing import Any

import pandas as pd

from pp_robust_tep.errors import InputError, InputProblem, TepWarning
from pp_robust_tep.readers.files import MAX_CELLS, FilePath, Problems, file_error, quoted
from pp_robust_tep.readers.numbers import parse_number, whole_number
from pp_robust_tep.readers.sheets import Row
from pp_robust_tep.readers.text import clean, header_key, parse_flag
from pp_robust_tep.readers.workbook import Workbook


def read_tables(path: FilePath, data: bytes) -> dict[str, pd.DataFrame]:
    """A table for each sheet, with cells checked against the workbook's sheet `dtypes`."""
    book = Workbook(path, data)
    if not {"bus", "dtypes"} <= set(book.sheet_names):
        message = "lacks the sheet 'bus' or 'dtypes', so is no net saved by pandapower's to_excel"
        raise file_error(path, message)
    declared = _table(_filled_rows(path, book, "dtypes"), {}, Problems(os.fspath(path)))
    tables, found = {}, list[InputProblem]()
    for name in book.sheet_names:
        own = declared[declared["element"] == name]
        dtypes = dict(zip(own["column"].map(str), own["dtype"], strict=True))
        problems = Problems(f"{os.fspath(path)} (sheet {name})")
        if rows := _filled_rows(path, book, name):
            tables[name] = _table(rows, dtypes, problems)
        found += problems.found()
    if found:
        raise InputError(found)
    return tables


def _filled_rows(path: FilePath, book: Workbook, name: str) -> list[Row]:
    rows, width = [], 0
    for number, cells in enumerate(book.rows_as_shown(name), 1):
        width = max(width, len(cells))
        if number * width > MAX_CELLS:
            raise file_error(path, f"sheet {name} spans over the limit of {MAX_CELLS:,} cells")
        if any(map(clean, cells)):
            rows.append((number, cells))
    return [(number, cells + [None] * (width - len(cells))) for number, cells in rows]


def _table(rows: list[Row], dtypes: dict[str, str], problems: Problems) -> pd.DataFrame:
    column_of = {header_key(column): column for column in dtypes}
    known = [
        len(column_of.keys() & {header_key(clean(c)) for c in cells}) for _, cells in rows[:50]
    ]
    (header_row, header), *body = rows[known.index(max(known)) :]
    names = [clean(cell) for cell in header]
    names = [name if name in dtypes else column_of.get(header_key(name), name) for name in names]
    if missing := [column for column in dtypes if column not in names]:
        message = f"{problems.source}: was saved with, and now lacks, {', '.join(missing)}"
        warnings.warn(message, TepWarning, stacklevel=2)
    columns: dict[str, list[Any]] = {}
    headless: list[list[Any]] = []
    for position, name in enumerate(names):
        cells = [(number, row[position]) for number, row in body]
        if name in columns:
            problems.add(name, header_row, "is there twice")
        elif name:
            columns[name] = [_value(name, dtypes.get(name, ""), *cell, problems) for cell in cells]
        elif any(clean(cell) for _, cell in cells):
            n_whole = sum(whole_number(cell) is not None for _, cell in cells)
            dtype = "int64" if dtypes and 2 * n_whole >= len(cells) else ""
            headless.append([_value("index", dtype, *cell, problems) for cell in cells])
    if dtypes and body and len(headless) != 1:
        if headless or not names[0] or names[0] in dtypes:
            problems.add("", header_row, "needs one column without a header, for the index")
        else:
            headless = [columns.pop(names[0])]  # a named index
    table = pd.DataFrame(columns, index=headless[0] if headless else None, dtype=object)
    return table.infer_objects()


def _value(column: str, dtype: str, row: int, cell: Any, problems: Problems) -> Any:
    is_empty = not clean(cell) or (column, cell) == ("geo", "null")
    if dtype == "bool" or (dtype == "boolean" and not is_empty):
        if (flag := parse_flag(cell)) is None:
            problems.add(column, row, f"{quoted(clean(cell))} is neither true nor false", "flag")
        return flag
    if is_empty and not dtype.startswith(("int", "uint")):
        return math.nan
    if not dtype.lower().startswith(("float", "int", "uint")):
        return cell
    readings = {n for mark in ".," if not math.isnan(n := parse_number(cell, mark))}
    if cell in ("inf", "-inf"):
        readings = {float(cell)}
    is_whole = "int" in dtype.lower()
    if len(readings) != 1 or (is_whole and not min(readings).is_integer()):
        expected = "a whole number" if is_whole else "a number"
        problems.add(column, row, f"{quoted(clean(cell))} is not clearly {expected}", "number")
        return math.nan
    return int(min(readings)) if is_whole else min(readings)
