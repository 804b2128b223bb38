import datetime
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_robust_tep.errors import InputError, TepWarning
from pp_robust_tep.io import files, read_samples
from pp_robust_tep.io.sheets import reader as sheet_reader
from pp_robust_tep.io.sheets.numbers import NumberReader

CLEAN = "time,Zürich,Bern\n2020-01-01 00:00,1200.5,30\n2020-01-01 01:00,990.75,-3\n"
EXPECTED = {0: [1200.5, 990.75], 1: [30.0, -3.0]}
SEMICOLONS = CLEAN.replace(",", ";")
GERMAN = SEMICOLONS.replace(".", ",")


def net_with_loads(*names):
    loads = pd.DataFrame({"name": list(names), "bus": 0, "p_mw": 1.0})
    return pp.pandapowerNet({"load": loads})


@pytest.fixture
def read(tmp_path):
    def read_content(content, names=("Zürich", "Bern"), **options):
        path = tmp_path / "samples.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_samples(net_with_loads(*names), path, **options).to_dict("list")

    return read_content


def workbook(tmp_path, **sheet_rows):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheet_rows.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return (tmp_path / "book.xlsx").read_bytes()


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac_roman")},
    "semicolons": SEMICOLONS,
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\xa0200"),
    "thousands apostrophes": SEMICOLONS.replace("1200", "1'200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "capitals": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " , "),
    "empty rows": CLEAN.replace("\n", "\n\n , ,\n"),
    "title": "Load history, 2020\n\n" + CLEAN,
    "details": "Exported by,Ops\nYear,2020\nVersion,1\n" + CLEAN,
    "separator line": "sep=;\n" + SEMICOLONS,
    "group names": "When,North,North\n" + CLEAN,
    "units row": CLEAN.replace("Bern\n", "Bern\n,MW,[MW]\n"),
    "units in header": CLEAN.replace("Bern", "Bern (MW)"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "minus sign": CLEAN.replace(",-3", ",−3"),
    "brackets": CLEAN.replace(",-3", ",(3)"),
    "other time header": CLEAN.replace("time", "Horodatage"),
    "pandas index": ",0,1\n0,1200.5,30\n1,990.75,-3\n",
    "indices alone": "0,1\n1200.5,30\n990.75,-3",
    "index and name": CLEAN.replace("Bern", "1"),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them_read_as_the_clean_one(read, form):
    assert read(FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("name", "code_page"), [("Łódź", "cp1250"), ("Київ", "cp1251"), ("東京", "cp932")]
)
def test_the_nets_names_tell_the_code_page(read, name, code_page):
    assert read(CLEAN.replace("Zürich", name).encode(code_page), (name, "Bern")) == EXPECTED


def test_numeric_names_are_taken_where_indices_cannot_be_meant(read):
    content = "Year,Month,Day,Period,1,2,3\n2020,1,1,1,10.5,20,30\n2020,1,1,2,11,21,31\n"
    for names in (("1", "2", "3"), (1, 2, 3), (1.0, 2.0, 3.0)):
        assert read(content, names) == {0: [10.5, 11], 1: [20, 21], 2: [30, 31]}


def test_two_complete_readings_are_never_guessed(read):
    content, names = "1,2\n10,20\n", ("1", "2", "3")
    with pytest.raises(InputError, match=r"index of load 1 and the name of load 0.*option match"):
        read(content, names)
    assert read(content, names, match="name") == {0: [10], 1: [20]}
    assert read(content, names, match="index") == {1: [10], 2: [20]}
    assert read("index:1,name:3\n10,20\n", names) == {1: [10], 2: [20]}


def test_a_single_column_may_have_decimal_commas(read):
    assert read("Bern\n1,5\n2,25\n") == {1: [1.5, 2.25]}


def test_an_ambiguous_decimal_mark_needs_the_option(read):
    content = "0;1\n5;1.234\n"
    with pytest.raises(InputError, match=r"row 2: '1.234' may mean 1.234 or 1234"):
        read(content)
    assert read(content, decimal=".")[1] == [1.234]
    assert read(content, decimal=",")[1] == [1234]
    assert read(content.replace(";", ","))[1] == [1.234]


def test_a_late_cell_settles_the_decimal_mark_of_earlier_blocks(read, monkeypatch):
    monkeypatch.setattr(sheet_reader, "_BLOCK_CELLS", 1)
    assert read("0;1\n5;1.234\n6;7\n2,5;1.000\n") == {0: [5, 6, 2.5], 1: [1234, 7, 1000]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("Bern", "Bren"), "row 1: no load .* 'Bren'; did you mean 'Bern'"),
        ("a,b\n0,1\n5,6\n", "row 1: no load .* 'a'"),
        ("0,7\n0,1\n5,6\n", "row 1: no load .* '7'"),
        (CLEAN.replace("Bern", "0"), "same element as column 'Zürich'"),
        (CLEAN.replace("-3", ""), r"Bern \[3\]: row 3: the cell is empty"),
        *[(CLEAN.replace("-3", bad), "row 3: .* not a finite") for bad in ("nan", "1e999", "1_0")],
        (CLEAN.replace("-3", "3,5"), "row 3: '5' stands in a column without a header"),
        (SEMICOLONS.replace("-3", "3,5"), "'3,5' is no number if '.' is the decimal mark"),
        (CLEAN + "later,2191.25,28\n", "row 4: 'later' is no time"),
        ("t,0,1\n1,1,2\n2,3,4\n3,5,6\n4,9,12\n", "row 5: is the sum of the rows above"),
        (CLEAN.replace("1200.5", '"1200.5'), "row 2 is not valid CSV"),
        ("time,Bern\n", "no observations"),
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("Zürich,Zürich,Gen".encode() + b"\xe8ve\n1,2,3\n", "row 1 is not valid UTF-8"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
)
def test_mistakes_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_all_mistakes_come_at_once(read):
    with pytest.raises(InputError) as caught:
        read("0,1,Basel\nx,1,1\n2,,1\ny,3,1\n")
    found = {(problem.column, problem.indices) for problem in caught.value.problems}
    assert found == {("Basel", (1,)), ("0", (2, 4)), ("1", (3,))}


def test_a_shared_name_is_refused(read):
    with pytest.raises(InputError, match=r"name of each load of \[0, 1\]"):
        read("A\n1\n", ("A", "A"))


def test_other_columns_are_left_out_only_with_a_warning_or_on_request(read):
    with pytest.warns(TepWarning, match="'note' holds text"):
        assert read("Bern,note\n5,cold\n") == {1: [5]}
    assert read("Bern,Celsius\n5,-4\n", ignore=["celsius"]) == {1: [5]}


def test_a_workbook_with_notes_a_title_and_numbers_as_text(read, tmp_path):
    rows = [
        ["Load history"],
        [],
        [None, "Time", "Zürich", 1],
        [None, datetime.datetime(2020, 1, 1), 1200.5, 30],
        [None, datetime.datetime(2020, 1, 2), "990,75", -3],
    ]
    assert read(workbook(tmp_path, Notes=[["see the next sheet"]], Data=rows)) == EXPECTED


def test_two_fitting_sheets_need_the_option(read, tmp_path):
    content = workbook(tmp_path, Low=[["Bern"], [1]], High=[["Bern"], [2]])
    with pytest.raises(InputError, match="option sheet"):
        read(content)
    assert read(content, sheet="high") == read(content, sheet=1) == {1: [2]}


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused(read, tmp_path):
    workbook(tmp_path, Data=[["Bern"], [1]])
    with zipfile.ZipFile(tmp_path / "book.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="unpacks to 20 MB"):
        read((tmp_path / "book.xlsx").read_bytes())


def test_files_beyond_the_limits_are_refused(read, tmp_path):
    with pytest.raises(InputError, match="2,000,000 rows"):
        read("Bern\n" + "1\n" * files.MAX_ROWS)
    with pytest.raises(InputError, match="50,000 columns"):
        read("Bern" + ",1" * files.MAX_COLUMNS + "\n")
    with pytest.raises(InputError, match="larger than the limit"):
        files.read_bytes(tmp_path / "samples.csv", limit_bytes=10)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    cents=st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=6),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'", ",\u202f"]),
)
def test_any_spelling_of_numbers_reads_back(cents, marks):
    spelling = str.maketrans({".": marks[0], ",": marks[1:]})
    reader = NumberReader(None, comma_separated=False)
    assert reader.add([f"{cent / 100:,.2f}".translate(spelling) for cent in cents]) == []
    np.testing.assert_array_equal(reader.values(), np.array(cents) / 100)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(cell=st.text("0123456789.,+-eE _", max_size=7), mark=st.sampled_from(".,"))
def test_a_cell_reads_the_same_in_a_block_as_on_its_own(cell, mark):
    at_once, one_by_one = NumberReader(mark, False), NumberReader(mark, False)
    at_once.add([cell, "1"])
    one_by_one.add([cell, 1])
    np.testing.assert_array_equal(at_once.values(), one_by_one.values())
