"""The tables of a workbook saved by pandapower's `to_excel`, and perhaps edited since.

pandapower's own loader takes the text FALSE for true, and a title for the header.
"""

import json
import math
import os
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pp_robust_tep.errors import InputError, InputProblem, TepWarning
from pp_robust_tep.io.files import MAX_CELLS, FilePath, Problems, file_error, quoted
from pp_robust_tep.io.sheets.numbers import parse_number, whole_number
from pp_robust_tep.io.sheets.source import Row
from pp_robust_tep.io.sheets.workbook import Workbook
from pp_robust_tep.io.text import clean, header_key, parse_flag

MAX_SHEETS = 300
"""A net has under 200 tables, empty ones included, and each sheet slows the reading of the rest."""
_HARMLESS_EMPTY_CELLS = 2_000_000
_EMPTY_PER_FILLED_CELL = 50
"""Empty cells take time to read but no room in the file. A net has a few for each filled one."""
_MAX_CELL_BYTES = 32
"""That of numpy's widest number."""
_OBJECT_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic")
"""pandapower decodes these, and `geo`, as JSON."""


def read_tables(path: FilePath, data: bytes) -> dict[str, pd.DataFrame]:
    """A table for each sheet, with cells checked against the workbook's sheet `dtypes`."""
    book = Workbook(path, data)
    if not {"bus", "dtypes"} <= set(book.sheet_names):
        message = "lacks the sheet 'bus' or 'dtypes', so is no net saved by pandapower's to_excel"
        raise file_error(path, message)
    if len(book.sheet_names) > MAX_SHEETS:
        raise file_error(path, f"has more than the limit of {MAX_SHEETS} sheets")
    sheets = _filled_sheets(path, book)
    tables = {"dtypes": _declared(sheets.pop("dtypes", []), _problems(path, "dtypes"))}
    if missing := sorted(set(tables["dtypes"]["element"]) - set(book.sheet_names)):
        message = f"{os.fspath(path)}: was saved with, and now lacks, the sheets {missing}"
        warnings.warn(message, TepWarning, stacklevel=2)
    found = list[InputProblem]()
    for name, rows in sheets.items():
        own = tables["dtypes"][tables["dtypes"]["element"] == name]
        dtypes = dict(zip(own["column"].map(str), own["dtype"], strict=True))
        problems = _problems(path, name)
        tables[name] = _table(rows, dtypes, problems)
        found += problems.found()
    if found:
        raise InputError(found)
    return tables


def _problems(path: FilePath, sheet: str) -> Problems:
    return Problems(f"{os.fspath(path)} (sheet {sheet})")


def _filled_sheets(path: FilePath, book: Workbook) -> dict[str, list[Row]]:
    """The rows that hold anything, all of one length, of each sheet that has such rows."""
    sheets = {}
    spare_cells = _HARMLESS_EMPTY_CELLS
    for name in book.sheet_names:
        rows: list[Row] = []
        width = 0
        for number, cells in enumerate(book.rows_as_shown(name), 1):
            filled = [at for at, cell in enumerate(cells, 1) if cell is not None and clean(cell)]
            spare_cells += _EMPTY_PER_FILLED_CELL * len(filled) - max(len(cells), 1)
            if filled:
                # The rows so far are padded to this one's length, or this one to theirs.
                spare_cells -= max(len(rows) * (filled[-1] - width), width - filled[-1])
                width = max(width, filled[-1])
                rows.append((number, cells[: filled[-1]]))
            if len(rows) * width > MAX_CELLS:
                raise file_error(path, f"sheet {name} spans over the limit of {MAX_CELLS:,} cells")
            if spare_cells < 0:
                message = "is almost all empty cells; delete the rows and columns beyond its table"
                raise file_error(path, f"sheet {name} {message}")
        if rows:
            sheets[name] = [(n, cells + [None] * (width - len(cells))) for n, cells in rows]
    return sheets


def _declared(rows: list[Row], problems: Problems) -> pd.DataFrame:
    """The sheet `dtypes`. pandapower converts to whatever it names, such as texts of 4 GB each."""
    columns = ["element", "column", "dtype"]
    for position, (_, header) in enumerate(rows):
        names = [header_key(clean(cell)) for cell in header]
        if set(columns) <= set(names):
            body = {
                n: [cells[names.index(c)] for c in columns] for n, cells in rows[position + 1 :]
            }
            break
    else:
        raise file_error(problems.source, f"needs the columns {', '.join(columns)}")
    for number, cells in body.items():
        cells[0], cells[2] = clean(cells[0]), clean(cells[2])
        if (cells[0] and cells[1] is not None) and not _is_dtype(cells[2]):
            problems.add("dtype", number, f"{quoted(cells[2])} is not a type of column", "dtype")
    problems.raise_any()
    return pd.DataFrame([c for c in body.values() if c[0] and c[1] is not None], columns=columns)


def _is_dtype(name: str) -> bool:
    try:
        dtype = pd.api.types.pandas_dtype(name)
    except (TypeError, ValueError, SyntaxError, ImportError):
        return False
    return not isinstance(dtype, np.dtype) or dtype.itemsize <= _MAX_CELL_BYTES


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
    if column in _OBJECT_COLUMNS or (column == "geo" and not is_empty):
        _check_json(column, row, cell, problems)
    if is_empty and not dtype.startswith(("int", "uint")):
        return math.nan
    whole_type = re.match(r"u?int(8|16|32|64|$)", dtype.lower())
    if not (whole_type or dtype.lower().startswith("float")):
        return cell
    readings = {n for mark in ".," if not math.isnan(n := parse_number(cell, mark))}
    if cell in ("inf", "-inf"):
        readings = {float(cell)}
    if len(readings) != 1 or (whole_type and not min(readings).is_integer()):
        expected = "a whole number" if whole_type else "a number"
        problems.add(column, row, f"{quoted(clean(cell))} is not clearly {expected}", "number")
        return math.nan
    number = min(readings)
    if not whole_type:
        return number
    if not np.iinfo(whole_type[0]).min <= number <= np.iinfo(whole_type[0]).max:
        # pandas would wrap it round, and bus 4294967297 would be bus 1.
        problems.add(column, row, f"{quoted(clean(cell))} is out of range for {dtype}", "range")
        return math.nan
    return int(number)


def _check_json(column: str, row: int, cell: Any, problems: Problems) -> None:
    try:
        json.loads(cell)
    except (TypeError, ValueError):
        problems.add(column, row, f"{quoted(clean(cell))} is damaged JSON", "json")
