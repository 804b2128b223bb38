"""The shortcut for runs of numbers against openpyxl on its own."""

import datetime
import random

import openpyxl
import pandas as pd
import pytest

from pp_robust_tep.io.sheets import number_runs

ODD_CELLS = [None, "text", "<c>", True, datetime.datetime(2020, 1, 2, 3)]


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("chunk_bytes", [97, 5000])
def test_the_shortcut_changes_no_value(tmp_path, monkeypatch, engine, chunk_bytes):
    monkeypatch.setattr(number_runs, "_CHUNK_BYTES", chunk_bytes)
    draw = random.Random(chunk_bytes)
    rows = [[draw.choice([7, -1e-20, draw.random()]) for _ in range(30)] for _ in range(150)]
    for row in rows[::2]:
        row[draw.choice([0, 0, 1, 15, 29])] = draw.choice(ODD_CELLS)
    path = tmp_path / "numbers.xlsx"
    pd.DataFrame(rows, dtype=object).to_excel(path, engine=engine, index=False, startcol=1)
    sheet = openpyxl.load_workbook(path, read_only=True, data_only=True).active
    sheet.reset_dimensions()
    assert list(number_runs.sheet_values(sheet)) == [list(row) for row in sheet.values]
