"""Tables as CSV files and workbooks, in which text stays text."""

import io
import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_robust_tep.io.text import FORMULA_STARTS

_SHEET_ROWS = 1_048_575
"""What a sheet holds below its header."""


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with the mark by which Excel knows it. The index is left out."""
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        safe[column] = table[column].astype(object).map(_inert)
    safe.rename(columns=_inert).to_csv(
        path, index=False, encoding="utf-8-sig", lineterminator="\r\n"
    )


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a sheet per table, or several for a table too long for one."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(1, len(table)), _SHEET_ROWS), 1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                _fill(sheet, table.iloc[start : start + _SHEET_ROWS], bold)
    path.write_bytes(content.getvalue())


def _inert(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(value, str) and (
        value.startswith(FORMULA_STARTS) or value.lstrip().startswith(FORMULA_STARTS)
    )
    return f"'{value}" if is_formula else value


def _fill(sheet: Any, table: pd.DataFrame, header_format: Any) -> None:
    for column, (header, values) in enumerate(table.items()):
        sheet.write_string(0, column, str(header), header_format)
        sheet.set_column(column, column, max(12, len(str(header)) + 2))
        for row, (value, is_missing) in enumerate(zip(values, values.isna(), strict=True), 1):
            if isinstance(value, bool | np.bool_):
                sheet.write_boolean(row, column, bool(value))
            elif isinstance(value, Real) and math.isfinite(value):
                sheet.write_number(row, column, value)
            elif not is_missing:
                _write_text(sheet, row, column, str(value))
    sheet.freeze_panes(1, 0)


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # xlsxwriter takes this shape for its own markup, and would copy it in unescaped.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text)
