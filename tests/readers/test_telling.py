"""The caller tells a reader what a column is, and the reader tells what it has read."""

import ast
import copy
import re

import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests.readers.utility_files import TYPE, candidates, history, valley, write

pytestmark = pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning")
LINE = f"\nDam,Ash,{TYPE},2,3\n"


@pytest.fixture(scope="module")
def with_coal():
    net = copy.deepcopy(valley())
    pp.create_gen(net, 0, 0, name="Coal")
    return net


@pytest.fixture
def net(with_coal):
    return copy.copy(with_coal)  # a reader replaces tables, and alters none


@pytest.mark.parametrize(
    ("header", "columns", "length_km", "cost"),
    [
        ("Span,Outlay", {"span": "length [mi]", "Outlay": "cost [k€/km]"}, 3.218688, 9656.064),
        ("Span (m),Outlay M€", {"Span (m)": "length_km", "Outlay M€": "cost"}, 0.002, 3e6),
        ("length_km,Cost (M€)", {"length_km": "[m]", "Cost (M€)": "k€"}, 0.002, 3e3),
        ("Cost,km", {"Cost": "length_km", "km": "cost [€]"}, 2, 3),
        (",", {"column 4": "length_km", "column 5": "cost"}, 2, 3),
    ],
)
def test_the_caller_has_the_last_word(tmp_path, header, columns, length_km, cost):
    lines, _ = candidates(tmp_path, f"From,To,Type,{header}{LINE}", columns=columns)
    assert [lines.length_km[0], lines.construction_cost[0]] == pytest.approx([length_km, cost])


def test_a_history_is_read_as_told(tmp_path):
    told = {"When": "time", "F7": "Ash [kW]", "Birch": "Lower", "°C": None}
    assert history(tmp_path, "When,F7,Birch,°C\n1,500,7,-4\n", columns=told)[0] == {
        0: [0.5],
        2: [7],
    }
    assert history(tmp_path, "Load in GW\nAsh\n500\n", columns={"*": "[kW]"})[0] == {0: [0.5]}
    told = {"a": "time", "b": "zone", "c": "power [GW]"}
    assert history(tmp_path, "a,b,c,d\n1,Upper,0.1,5\n", columns=told)[0] == {0: [25], 1: [75]}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Cots": "cost"}, "no column is headed 'Cots'; did you mean 'Cost'"),
        ({"Cost": "colour"}, "'colour', for 'Cost', is no field"),
        ({"Cost": "cost [kg]"}, "'kg' in the option columns cannot be converted"),
        ({"*": "[kg]"}, "no column of .* can be in"),
        (["Cost"], "must be a dict"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, columns, message):
    with pytest.raises(tep.InputError, match=message):
        candidates(tmp_path, f"From,To,Type,km,Cost{LINE}", columns=columns)


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (tep.read_candidates, f"From,To,Type,km,Annual cost (M€){LINE}"),
        (tep.read_candidates, f"From,To,Type,Lenght (m),Cost{LINE}"),
        (tep.read_candidates, f"Lengths in miles\nFrom,To,Type,length_km,Cost{LINE}"),
        (tep.read_candidates, f"From,To,Type,km,Cost,Max loading{LINE[:-1]},80"),
        (tep.read_candidates, f"From,To,Type,km,Cost,Price{LINE[:-1]},4"),
        (tep.read_generators, "name,Output cap\nCoal,50\n"),
        (tep.read_generators, "name,cost (€/MW)\nCoal,50\n"),
        (tep.read_periods, "year,years,Uplift\n2030,5,2\n"),
        (tep.read_periods, "year,years,Annual growth (%)\n2030,5,0\n2035,5,2\n"),
        (tep.read_periods, "Zone,2030,2035\nUpper,90,95\n"),
        (tep.read_periods, "year,years,element,load growth (%)\n2030,5,Ash,1\n"),
        (tep.read_operating_states, "name,Weight\nday,5\n"),
        (tep.read_samples, "time,Feeder 7\n1,5\n"),
        (tep.read_samples, "time,Ash (p.u.)\n1,0.5\n"),
        (tep.read_samples, "time,load,MW,kW\n1,Ash,5,5000\n"),
        (tep.read_samples, "Ash,\n5,1.5\n"),
    ],
)
def test_a_refusal_shows_the_argument_that_resolves_it(net, tmp_path, read, text):
    with pytest.raises(tep.InputError) as refusal:
        read(net, path := write(tmp_path, text))
    columns = ast.literal_eval(re.search(r"columns=(\{.*?\})", str(refusal.value))[1])
    read(net, path, columns=columns, on_read=(readings := []).append)
    assert readings[0].n_rows == len(text.strip().splitlines()) - readings[0].header_row


def test_read_net_passes_columns_on_to_its_generators(net, tmp_path):
    pp.to_json(net, grid := tmp_path / "net.json")
    units, told = write(tmp_path, "name,Cap\nCoal,2\n"), {"Cap": "max_p_mw [GW]"}
    assert tep.read_net(grid, generators=units, columns=told).gen.max_p_mw[0] == 2000
    with pytest.raises(tep.InputError, match="which is not given"):
        tep.read_net(grid, columns=told)


def test_a_reading_accounts_for_every_column_and_row(net, tmp_path):
    text = f"Costs in M€\nFrom,To,Type,Length,Cost,Owner,Old{LINE}Total,,,2,3\n"
    tep.read_candidates(net, write(tmp_path, text), ignore="Old", on_read=(found := []).append)
    assert found[0].columns.to_numpy().tolist() == [
        ["From", "from_bus", "", ""],
        ["To", "to_bus", "", ""],
        ["Type", "std_type", "", ""],
        ["Length", "length_km", "km, assumed", ""],
        ["Cost", "construction_cost", "M€", ""],
        ["Owner", "", "", "is not known"],
        ["Old", "", "", "on request"],
    ]
    assert (found[0].n_rows, found[0].rows_left_out) == (1, {4: "a summary"})


def test_a_reading_of_a_history_tells_zones_of_both_kinds(net, tmp_path):
    text = "Hour Ending (EST),Upper [kW]\n1/15/2025 1:00,5\n"
    tep.read_samples(net, write(tmp_path, text), on_read=(found := []).append)
    assert str(found[0]).splitlines()[1:] == [
        "  'Hour Ending (EST)' -> time [EST, interval ending, month first]",
        "  'Upper [kW]' -> load 0, 1 [kW]",
    ]
