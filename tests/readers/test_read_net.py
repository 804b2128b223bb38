import json

import openpyxl
import pandapower as pp
import pandapower.control
import pytest

from pp_robust_tep.errors import InputError, TepWarning
from pp_robust_tep.io import read_net
from pp_robust_tep.networks import garver6y


@pytest.fixture(scope="module")
def net():
    net = garver6y()
    net.bus["name"] = ["01", "NA", "Genève", "[x", "{}", "6"]
    pandapower.control.ConstControl(net, "load", "p_mw", 0)
    return net


@pytest.fixture
def module_that_leaves_a_mark(tmp_path, monkeypatch):
    """A serialised object from a module whose import would create a file."""
    mark = tmp_path / "imported"
    (tmp_path / "marking_module.py").write_text(f"open({str(mark)!r}, 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "marking_module", "_class": "Thing", "_object": "{}"}
    assert not mark.exists()


@pytest.mark.filterwarnings("error::pp_robust_tep.TepWarning")
@pytest.mark.parametrize("file", ["net.JSON", "net.xlsx"])
def test_a_saved_net_comes_back(net, tmp_path, file):
    (pp.to_excel if file.endswith("xlsx") else pp.to_json)(net, str(tmp_path / file))
    loaded = read_net(tmp_path / file)
    assert list(loaded.bus.name) == list(net.bus.name)
    assert list(loaded.candidate_line.to_bus) == list(net.candidate_line.to_bus)
    assert isinstance(loaded.controller.object[0], pandapower.control.ConstControl)


def test_a_workbook_edited_by_hand(net, tmp_path):
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    sheet = book["load"]
    column = {cell.value: cell.column for cell in sheet[1]}
    sheet.cell(1, column["p_mw"], " P (MW)")
    sheet.cell(2, column["p_mw"], "12,5")
    sheet.cell(2, column["in_service"], "FALSE")
    sheet.insert_rows(3)
    sheet.insert_rows(1)
    sheet["A1"] = "Loads of 2040"
    book.save(tmp_path / "net.xlsx")
    expected = net.load.copy()
    expected.loc[0, ["p_mw", "in_service"]] = 12.5, False
    columns = ["bus", "p_mw", "in_service"]
    assert read_net(tmp_path / "net.xlsx").load[columns].equals(expected[columns])
    sheet.cell(3, column["scaling"], "#DIV/0!")
    book.save(tmp_path / "net.xlsx")
    with pytest.raises(InputError, match=r"sheet load\).scaling \[3\]"):
        read_net(tmp_path / "net.xlsx")


@pytest.mark.parametrize("row", [2, 3])
def test_text_in_the_index_of_a_workbook_is_refused_with_its_row(net, tmp_path, row):
    pp.to_excel(net, tmp_path / "net.xlsx")
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    book["bus"].cell(row, 1, "n/a")
    book.save(tmp_path / "net.xlsx")
    with pytest.raises(InputError, match=rf"sheet bus\).index \[{row}\]"):
        read_net(tmp_path / "net.xlsx")


def small_workbook():
    book = openpyxl.Workbook()
    book.active.title = "bus"
    book.create_sheet("load")
    book.create_sheet("dtypes")
    for sheet, rows in {
        "bus": [[None, "vn_kv", "geo"], [0, 110, "null"]],
        "load": [[None, "bus"], [0, 0]],
        "dtypes": [[None, "element", "column", "dtype"], [0, "load", "bus", "uint32"]],
    }.items():
        for row in rows:
            book[sheet].append(row)
    return book


@pytest.mark.parametrize(
    ("sheet", "cells", "message"),
    [
        ("load", {"B2": 2**32}, r"sheet load\).bus \[2\].*out of range"),
        ("load", {"B2": -1}, "out of range"),
        ("bus", {"C2": "near the river"}, r"sheet bus\).geo \[2\].*damaged JSON"),
        ("dtypes", {"D2": "U99999999"}, r"dtype \[2\].*not a type"),
        ("dtypes", {"D2": "number"}, "not a type"),
        ("dtypes", {"B1": None}, "needs the columns element, column, dtype"),
        ("bus", {f"A{n}": 1 for n in range(3, 300)} | {"XFD300": 1}, "almost all empty cells"),
    ],
)
def test_a_damaged_workbook_is_refused_with_the_place(tmp_path, sheet, cells, message):
    book = small_workbook()
    for place, value in cells.items():
        book[sheet][place] = value
    book.save(tmp_path / "net.xlsx")
    with pytest.raises(InputError, match=message):
        read_net(tmp_path / "net.xlsx")


def test_a_renamed_sheet_is_missed(tmp_path):
    book = small_workbook()
    book["load"].title = "Loads"
    book.save(tmp_path / "net.xlsx")
    with pytest.warns(TepWarning, match="now lacks, the sheets.*load"):
        assert read_net(tmp_path / "net.xlsx").load.empty


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_saved_again_by_an_editor(net, tmp_path, encoding):
    text = pp.to_json(net).replace("\\\\u00e8", "è")
    assert "è" in text
    (tmp_path / "net.json").write_bytes(text.encode(encoding))
    assert read_net(tmp_path / "net.json").bus.name[2] == "Genève"


@pytest.mark.parametrize("place", ["net", "table"])
def test_json_cannot_import_a_module(net, tmp_path, module_that_leaves_a_mark, place):
    content = json.loads(pp.to_json(net))
    if place == "net":
        content["_object"]["extra"] = module_that_leaves_a_mark
    else:
        table = json.loads(content["_object"]["bus"]["_object"])
        table["data"][0][0] = module_that_leaves_a_mark
        content["_object"]["bus"]["_object"] = json.dumps(table)
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="could run code"):
        read_net(tmp_path / "net.json")


@pytest.mark.parametrize("tail", ["", " and more"])
def test_a_workbook_cannot_import_a_module(tmp_path, module_that_leaves_a_mark, tail):
    book = openpyxl.Workbook()
    book.active.title = "bus"
    book.create_sheet("dtypes").append([None, "element", "column", "dtype"])
    book.active.append([None, "object"])
    book.active.append([0, json.dumps(module_that_leaves_a_mark) + tail])
    book.save(tmp_path / "net.xlsx")
    with pytest.raises(InputError, match=r"could run code|damaged JSON"):
        read_net(tmp_path / "net.xlsx")


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("net.p", "x", "pickle"),
        ("net.txt", "x", "a net is a .json"),
        ("net.json", "{", "not valid JSON.*line 1"),
        ("net.json", "[1]", "not a net saved by pandapower"),
        ("net.mat", "x" * 200, "not a readable .mat"),
        ("net.json", None, "cannot be read"),
    ],
)
def test_other_files_are_refused(tmp_path, file, content, message):
    if content:
        (tmp_path / file).write_text(content)
    with pytest.raises(InputError, match=message):
        read_net(tmp_path / file)
