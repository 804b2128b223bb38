import copy

import openpyxl
import pandapower as pp
import pandas as pd
import pytest

from pp_robust_tep import create_candidate_line, create_candidate_line_from_parameters
from pp_robust_tep.errors import InputError, TepWarning
from pp_robust_tep.io import read_candidates
from pp_robust_tep.io.schemas.candidate_columns import Candidates
from pp_robust_tep.networks import garver6

TYPE = "149-AL1/24-ST1A 110.0"
CLEAN = (
    "name,from_bus,to_bus,length_km,std_type,construction_cost,max_circuits,in_service\n"
    f"North,Zürich,Bern,12.5,{TYPE},1250000,2,true\n"
    f"South,Bern,Chur,40,{TYPE},900,,false\n"
)
SEMICOLONS = CLEAN.replace(",", ";")
BRIEF = "from_bus,to_bus,length_km,std_type,construction_cost"


@pytest.fixture(scope="module")
def swiss_net():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 110, 110, 20], name=["Zürich", "Bern", "Chur", "Thun"])
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 10, TYPE, name="Old line", index=7)
    return net


@pytest.fixture
def net(swiss_net):
    return copy.deepcopy(swiss_net)


@pytest.fixture(scope="module")
def created(swiss_net):
    net = copy.deepcopy(swiss_net)
    create_candidate_line(
        net, 0, 1, 12.5, TYPE, construction_cost=1.25e6, max_circuits=2, name="North"
    )
    create_candidate_line(
        net, 1, 2, 40, TYPE, construction_cost=900, in_service=False, name="South"
    )
    return net.candidate_line


@pytest.fixture
def read(tmp_path):
    def read_content(net, content, **options):
        path = tmp_path / "candidates.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_candidates(net, path, **options))

    return read_content


FORMS = {
    "clean": CLEAN,
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "german": SEMICOLONS.replace("12.5", "12,5")
    .replace("1250000", "1.250.000 €")
    .replace("true", "WAHR")
    .encode("cp1252"),
    "thousands commas": CLEAN.replace("1250000", '"1,250,000"'),
    "words": CLEAN.replace("from_bus", "From Bus").replace("length_km", "Length (km)"),
    "letter case": CLEAN.replace(TYPE, TYPE.lower()).replace("Bern", " BERN "),
    "title": "Name,Plan 2040\n\n" + CLEAN.replace("\n", "\r") + ",,,\r",
    "indices": CLEAN.replace("Zürich", "0").replace("Bern", "1.0").replace("Chur", "2"),
    "pandas index": "," + CLEAN.replace("North", "0,North").replace("South", "1,South"),
    "units row": CLEAN.replace("in_service\n", "in_service\n-,-,,[km],,EUR,-,-\n"),
    "unit": CLEAN.replace("12.5", "12.5 km"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_gives_the_rows_that_the_create_function_gives(net, read, created, form):
    assert read(net, FORMS[form]) == [0, 1]
    pd.testing.assert_frame_equal(net.candidate_line, created)


def test_parameters_and_planning_columns(net, read):
    create_candidate_line_from_parameters(net, 0, 1, 1, 0.1, 0.4, 0, 1, construction_cost=1)
    content = (
        f"{BRIEF},R (ohm/km),x_ohm_per_km,c_nf_per_km,max_i_ka,min_circuits,exclusive_group,"
        "replaces,index\n"
        "0,1,5,,10,0.1,0.3,9,0.7,1,West,old line,20\n"
        f"0,2,5,{TYPE},10,,,,2,,WEST,,\n"
    )
    assert read(net, content) == [20, 21]
    table = net.candidate_line.loc[[20, 21]]
    assert list(table.x_ohm_per_km) == [0.3, net.std_types["line"][TYPE]["x_ohm_per_km"]]
    assert list(table.max_i_ka) == [0.7, 2]
    assert list(table.min_circuits) == [1, 0]
    assert list(table.exclusive_group) == ["West", "West"]
    assert list(table.replaces.fillna(-1)) == [7, -1]


def test_numbers_that_are_both_names_and_indices(read):
    def ends(rows, **options):
        net = garver6()
        content = BRIEF + "".join(f"\n{row},1,{TYPE},1" for row in rows)
        indices = read(net, content, **options)
        return net.candidate_line.loc[indices, ["from_bus", "to_bus"]].to_numpy().tolist()

    with pytest.raises(InputError, match="option match"):
        ends(["1,2"])
    assert ends(["1,2"], match="name") == [[0, 1]]
    assert ends(["1,2"], match="index") == [[1, 2]]
    assert ends(["1,2", "5,6"]) == [[0, 1], [4, 5]]
    assert ends(["1,2", "0,5"]) == [[1, 2], [0, 5]]
    with pytest.raises(InputError, match="option match"):
        ends(["1,2", "0,6"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_circuits", "max_circuts", "row 1: is no known column; did you mean max_circuits"),
        ("max_circuits", "Length km", "is a second column length_km"),
        ("std_type", "make", "lacks this column, or std_type"),
        ("Chur", "Chr", r"to_bus \[3\]: row 3: no bus .* did you mean 'Chur'"),
        ("Chur", "Bern", "row 3: both ends are the same bus"),
        ("Chur", "Thun", "row 3: the buses have different vn_kv"),
        (",40,", ",,", r"length_km \[3\]: row 3: the cell is empty"),
        (",40,", ",-40,", r"length_km \[3\]: row 3: .*above 0"),
        (",40,", ",40 mi,", "disagree: 'km' in the header, but 'mi' in row 3"),
        ("900,", "900,1.5", "1.5 is not a whole number"),
        ("900,", "9,00,", "stands in a column without a header"),
        ("true\nSouth", "maybe\nSouth", "neither true nor false"),
        ("110.0,900", "11.0,900", "not a standard line type of the net; the nearest name is"),
        (
            "in_service\n",
            "in_service\n,,,m,,kEUR\n",
            "disagree: 'km' in the header, but 'm' in row 2",
        ),
        ("South,Bern,Chur", "South,,", "row 3: has no buses"),
        ("South", '"South', "quotation mark"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_added(net, swiss_net, read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(net, CLEAN.replace("false", "true").replace(old, new))
    assert set(net) == set(swiss_net)
    pd.testing.assert_frame_equal(net.bus, swiss_net.bus)


def test_an_unknown_column_draws_a_warning_unless_ignored(net, read):
    content = f"{BRIEF},remark\n0,1,1,{TYPE},1,soon\n"
    with pytest.warns(TepWarning, match="'remark' is not known"):
        assert read(net, content) == [0]
    assert read(net, content.replace("remark", "circuits"), ignore=["circuits"]) == [1]


def test_a_name_in_an_unproven_code_page_is_never_taken_in_silence(net, read):
    content = f"{BRIEF},name\n0,1,1,{TYPE},1,"
    with pytest.raises(InputError, match="option encoding"):
        read(net, (content + "Північ").encode("cp1251"))
    read(net, (content + "Північ").encode("cp1251"), encoding="cp1251")
    with pytest.warns(TepWarning, match="read as cp1252"):
        read(net, (content + "Süd").encode("cp1252"))
    assert list(net.candidate_line.name) == ["Північ", "Süd"]


def test_a_workbook_is_read_as_it_is_shown(net, tmp_path):
    book = openpyxl.Workbook()
    book.active.append([*BRIEF.split(","), "max_loading_percent", "max_circuits"])
    book.active.append(["Bern", 2, 1.5, TYPE, 10, 0.8, 3])
    book.active["F2"].number_format = "0%"
    book.save(tmp_path / "c.xlsx")
    read_candidates(net, tmp_path / "c.xlsx")
    assert list(net.candidate_line.loc[0, ["max_loading_percent", "max_circuits"]]) == [80, 3]
    book.active["G2"] = "=1+2"
    book.save(tmp_path / "c.xlsx")
    with pytest.raises(InputError, match=r"max_circuits .*FORMULA WITHOUT A SAVED RESULT"):
        read_candidates(net, tmp_path / "c.xlsx")


def test_too_many_candidates_are_refused(net, read, monkeypatch):
    monkeypatch.setattr(Candidates, "max_rows", 1)
    with pytest.raises(InputError, match="limit of 1 candidates"):
        read(net, CLEAN)
