"""Any bytes end in a result or an InputError. TEP_FUZZ=N runs N cases of each kind."""

import copy
import io
import math
import os
import random
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pytest

from pp_robust_tep import (
    InputError,
    read_candidates,
    read_operating_states,
    read_periods,
    read_samples,
)
from pp_robust_tep.io.sheets.cell_units import split_unit, with_unit
from pp_robust_tep.io.sheets.numbers import NumberReader, parse_number
from tests.readers import test_candidate_layouts, test_history_layouts
from tests.readers.utility_files import candidates, history, valley, write

CASES = int(os.environ.get("TEP_FUZZ", 25))
FIRST_SEED = int(os.environ.get("TEP_FUZZ_SEED", 0))
PIECES = [
    *",;\t|\n\r\"'. -+()[]/%*#:_=€$\0\x1a\xa0\ufeff²٣İß",
    *["", "0", "1", "1e308", "1e-320", "9" * 400, "1.234", "1,234", "nan", "inf", "n/a", "-0"],
    *["kW", "MW", "GW", "MVA", "M€", "km", "mi", "per", " in ", "Unit", "Total", "Source:", "ohm"],
    *["Ash", "Dam", "Upper", "zone:", "index:", "name:", "time", "load", "HE1", "2025-10-26 02:00"],
    *["index", "replaces", "Circuits", "parallel", "Rating (MVA)", "X (ohm)", "in_service"],
]
FORMAT_PIECES = [*'0#?.,;"\\_*[]%@ -', "General", "E+", "[>=1000]", "[$€-407]", "kW", "M€", "m"]
XML_PIECES = [*'<>/"= 0A-', "", ' t="s"', ' t="b"', ' t="e"', ' s="1"', "9" * 12, "1e999", "</row>"]
LONG_RUNS = ["1", "1,", "1 ", "(", "a ", "kW ", "1-", " ", "time", '""']
OTHERS = {
    "year,years,load growth (%),Peak demand (MW)\n2030,5,2.5\n2035-2044,10,12\n": read_periods,
    "State,Hours,load scaling,load q_mvar\npeak,0,1.05,2\nday,5000 h,80%\n": read_operating_states,
    "year,years,table,element,column,value,unit\n2030,5,load,Ash,p_mw,25,kW\n"
    "2030,,load,Lower,total,9\n2035,5,ext_grid,,in_service,no\n": read_periods,
    "Peak load (MW)\nZone,2030,2035\nUpper,90,95\nLower,45,46\n": read_periods,
    "Year,2030,2035\nyears,5,5\nload growth (%),0,10\n": read_periods,
    "Date,Hour Ending (CET),Time Zone,Ash\n10/26/25,2,CEST,5\n10/26/25,3,+01:00,6\n": partial(
        read_samples, on_read=str
    ),
    "From,To,Rating (MVA),uk (%),Cost,Lifetime\nDam,Ash,300,12,2 M€,40\n": partial(
        read_candidates, element_type="trafo"
    ),
    "From,To,max_p_mw,km,Cost (€/km),earliest_year\nDam,Ash,300,12,2,2030\n": partial(
        read_candidates, element_type="dcline"
    ),
}


def history_seeds():
    layouts = test_history_layouts
    return [
        *layouts.IN_KILOWATTS,
        layouts.WIDE + "2025-03-30 02:00,,,\nTotal,39.5,122.5,63\nSource: SCADA\n",
        "time;Upper;Lower\n1;100,5;7\n2;1.000;8\n",
        "Date,Site,HE1,HE2\n1/5/25,Ash,21.5,18\n1/5/25,Birch,64,58.5\n",
        *[layouts.long_form() + "2025-03-30 00:00,Total,115.5\n"] * 5,
    ]


def candidate_seeds():
    layouts = test_candidate_layouts
    more = "Rating (MVA),X (ohm),Circuits,index,in_service,name,exclusive_group,replaces"
    return [
        *(content for content in layouts.CONVERTED if isinstance(content, str)),
        *[layouts.with_column(more, "120,8,2,,yes,New,West,") + "\nTotal,,22.5,,4850000"] * 10,
    ]


def damaged(draw, text, pieces):
    for _ in range(draw.choice([1, 1, 2, 3, 8])):
        start = draw.randrange(len(text) + 1)
        end = start + draw.choice([0, 0, 1, 2, 10, len(text)])
        text = text[:start] + draw.choice([*pieces, text[start:end] * 2]) + text[end:]
    return text


def edited_rows(draw, text):
    """As a person edits: whole cells, rows and columns."""
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(draw.choice([0, 1, 1, 2, 5])):
        row, other = draw.choice(rows), draw.choice(rows)
        position = draw.randrange(len(row))
        action = draw.randrange(6)
        if action == 0:
            rows.insert(draw.randrange(len(rows) + 1), list(row))
        elif action == 1:
            rows = [[*cells[:position], *cells[position + 1 :]] or [""] for cells in rows]
        elif action == 2:
            rows = [[*cells, *cells[position : position + 1]] for cells in rows]
        else:
            row[position] = draw.choice(other if action == 3 else PIECES)
    return rows


def damaged_csv(draw, text):
    text = "\n".join(map(draw.choice(",,,;\t").join, edited_rows(draw, text)))
    if draw.random() < 0.5:
        text = damaged(draw, text, PIECES)
    data = text.encode(draw.choice(["utf-8"] * 5 + ["utf-16", "utf-16-be", "cp1252"]), "replace")
    return damaged_bytes(draw, data) if draw.random() < 0.15 else data


def damaged_bytes(draw, data):
    noise = [draw.randbytes(size).decode("latin-1") for size in (1, 1, 2, 4, 50)]
    return damaged(draw, data.decode("latin-1"), noise).encode("latin-1")


def damaged_workbook(draw, text):
    book = openpyxl.Workbook()
    for row in edited_rows(draw, text):
        numbers = [parse_number(cell, ".") for cell in row]
        texts = ["".join(filter(str.isprintable, cell)) or None for cell in row]
        book.active.append([t if math.isnan(n) else n for t, n in zip(texts, numbers, strict=True)])
    cells = [cell for row in book.active for cell in row]
    for cell in draw.sample(cells, min(len(cells), draw.choice([0, 1, 5]))):
        cell.number_format = "".join(draw.choices(FORMAT_PIECES, k=draw.randint(1, 6)))
    if draw.random() < 0.3:
        book.active.merge_cells("B1:D1")
    saved, changed = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(changed, "w") as target:
        victim = draw.choice([None] * 12 + ["xl/worksheets/sheet1.xml"] * 6 + source.namelist())
        for name in source.namelist():
            xml = source.read(name).decode()
            target.writestr(name, damaged(draw, xml, XML_PIECES) if name == victim else xml)
    return damaged_bytes(draw, changed.getvalue()) if draw.random() < 0.1 else changed.getvalue()


def check_history(folder, content, **options):
    samples, _ = history(folder, content, **options)
    values_mw = np.array(list(samples.values()))
    assert values_mw.size and np.isfinite(values_mw).all() and set(samples) <= {0, 1, 2}


def check_candidates(folder, content):
    lines, _ = candidates(folder, content)
    if lines is not None:
        in_service = lines[lines.in_service]
        assert np.isfinite(in_service[["length_km", "x_ohm_per_km"]].to_numpy(float)).all()


@pytest.mark.parametrize("damage", [damaged_csv, damaged_workbook])
@pytest.mark.parametrize("kind", ["history", "candidates", "others"])
def test_a_damaged_file_is_read_or_refused(tmp_path, kind, damage):
    seeds = {"history": history_seeds(), "candidates": candidate_seeds()}.get(kind, list(OTHERS))
    failures = {}
    for seed in range(FIRST_SEED, FIRST_SEED + CASES):
        draw = random.Random(seed)
        content = damage(draw, text := draw.choice(seeds))
        try:
            if kind == "history":
                check_history(tmp_path, content, drop_incomplete=draw.random() < 0.3)
            elif kind == "candidates":
                check_candidates(tmp_path, content)
            else:
                OTHERS[text](copy.copy(valley()), write(tmp_path, content))
        except InputError as error:
            assert error.problems
        except Exception as error:
            failures.setdefault(repr(error)[:80], seed)
    assert not failures, f"TEP_FUZZ=1 TEP_FUZZ_SEED=<seed> repeats each of {failures}"


def test_any_cell_is_a_finite_number_or_none():
    for seed in range(FIRST_SEED, FIRST_SEED + CASES):
        draw = random.Random(seed)
        cells = [damaged(draw, draw.choice(["12.5", "1.234,5", "2 M€"]), PIECES) for _ in range(9)]
        cells.append(with_unit(2.5, "".join(draw.choices(FORMAT_PIECES, k=draw.randint(1, 12)))))
        for cell in (split_unit(cell)[0] for cell in cells):
            mark = draw.choice(".,")
            reader = NumberReader(mark, comma_separated=False)
            refused = reader.add([cell])
            np.testing.assert_array_equal(reader.values(), [parse_number(cell, mark)], repr(cell))
            assert bool(refused) != math.isfinite(reader.values()[0])


@pytest.mark.parametrize("run", LONG_RUNS)
def test_a_very_long_cell_is_read_or_refused(tmp_path, run):
    """These would stall a pattern that backtracks."""
    cell = '"' + run * (20_000 // len(run)) + '?"'
    wide, table = test_history_layouts.WIDE, test_candidate_layouts.table()
    for read, content, value in ((history, wide, "64"), (candidates, table, "750000")):
        with pytest.raises(InputError, match="not a finite number"):
            read(tmp_path, f"{cell}\n{content.replace(value, cell)}{cell}\n")
