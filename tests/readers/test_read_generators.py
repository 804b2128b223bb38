import copy

import openpyxl
import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests.readers.exchange_files import raw, read

pytestmark = pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning")


@pytest.fixture(scope="module")
def plants():
    net = pp.create_empty_network()
    north, south = pp.create_buses(net, 2, 110, name=["North", "South"])
    pp.create_line_from_parameters(net, north, south, 1, 0.1, 1, 0, 10)
    pp.create_load(net, south, 100)
    pp.create_gen(net, north, 0, name="Coal", slack=True)
    pp.create_sgen(net, south, 0, name="Gas")
    pp.create_sgen(net, south, 0, name="Wind")
    pp.create_pwl_cost(net, 0, "gen", [[0, 100, 999]])
    return net


@pytest.fixture
def net(plants):
    return copy.deepcopy(plants)


def given(net, folder, text, **options):
    (folder / "units.csv").write_text(text, encoding="utf-8")
    tep.read_generators(net, folder / "units.csv", **options)


def assert_read(net):
    costs = net.poly_cost[["et", "element", "cp1_eur_per_mw"]].to_numpy().tolist()
    assert costs == [["gen", 0, 41], ["sgen", 0, 20.5]]
    assert (net.gen.max_p_mw[0], net.sgen.max_p_mw[0]) == (1200, 60)
    assert list(net.sgen.controllable) == [True, False]
    assert net.pwl_cost.empty


@pytest.mark.parametrize(
    "text",
    [
        "name,cost_per_mwh,max_p_mw\nCoal,41,1200\nGas,20.5,60\n",
        "Generator;Marginal cost (ct/kWh);Pmax [kW]\ncoal ;4,1;1.200.000\nGAS;2,05;60.000\n",
        "Unit,Price,Capacity\n,$/kWh,GW\nCoal,0.041,1.2\nGas,0.0205,0.06\nTotal,,1.26\n",
        "Plant,Cost,Max\nCoal,41 €/MWh,1.2 GW\nGas,0.0205 €/kWh,60 MW\n",
        "Costs in k€/MWh\n\nname,cost,pmax (MW)\nCoal,0.041,1200\nGas,0.0205,60\nSource: us\n",
        "name,cost,pmax (MW)\nCoal,4.1,1200\nGas,2.05,60\nNote: costs in ct/kWh\n",
        "name,cost,unit,pmax,unit\nCoal,41,EUR/MWh,1.2,GW\nGas,2.05,ct/kWh,60,MW\n",
        "element_type,element,cp1_eur_per_mw,max_p_mw\ngen,0,41,1200\nsgen,0,20.5,60\n",
        "bus,name,Cost per MWh (€),max_p_mw\nNorth,,41,1200\nSouth,Gas,20.5,60\n",
        "Unit ID,cost_per_mwh,max_p_mw\nCoal,41,1200\nGas,20.5,60\n",
    ],
    ids=range(10),
)
def test_layouts_and_units(net, tmp_path, text):
    given(net, tmp_path, text)
    assert_read(net)


def test_units_in_number_formats(net, tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "cost", "pmax"], ["Coal", 0.041, 1.2], ["Gas", 0.0205, 0.06]):
        book.active.append(row)
    for row in "23":
        book.active[f"B{row}"].number_format = '0.000 "€/kWh"'
        book.active[f"C{row}"].number_format = '0.00 "GW"'
    book.save(tmp_path / "units.xlsx")
    tep.read_generators(net, tmp_path / "units.xlsx")
    assert_read(net)


def test_the_plan_follows_costs_and_limits(net, tmp_path):
    header = "name,cost (€/MWh),quadratic cost (€/MW²h),no-load cost (k€/h),pmin (MW),pmax (MW)\n"
    given(net, tmp_path, header + "Coal,10,0.25,0.1,0,200\nGas,30,,,5,80\n")
    tep.run(net)
    planned = tep.apply_plan(net)
    # Coal's marginal cost, 10 + 0.5 p, reaches that of gas at 40 MW.
    assert (planned.gen.p_mw[0], planned.sgen.p_mw[0]) == pytest.approx((40, 60), abs=0.5)
    assert net.poly_cost.cp0_eur[0] == 100


def test_generators_left_without_a_cost_are_named(net, tmp_path):
    with pytest.warns(tep.TepWarning, match=r"no costs for sgen 0 \(Gas\), so they run for free"):
        given(net, tmp_path, "name,max_p_mw\nGas,60\n")


def test_a_cost_that_cannot_move_its_generator_is_named(net, tmp_path):
    with pytest.warns(tep.TepWarning, match=r"no upper limits for sgen 0 \(Gas\), so they stay"):
        given(net, tmp_path, "name,cost_per_mwh\nGas,60\n")


def test_a_limit_on_redispatch_is_read(net, tmp_path):
    given(net, tmp_path, "name,Max redispatch (kW)\nCoal,25000\nWind,0\n")
    assert (net.gen.max_redispatch_mw[0], net.sgen.max_redispatch_mw[1]) == (25, 0)
    assert list(net.sgen.max_redispatch_mw.isna()) == [True, False]


def test_names_of_bus_and_id_are_no_numbers(net, tmp_path):
    net.sgen["name"] = ["1_11", "11_1"]
    given(net, tmp_path, "name,max_p_mw\n11_1,5\n1_11,7\n")
    assert list(net.sgen.max_p_mw) == [7, 5]


def test_psse_machines_go_by_bus_and_id(tmp_path):
    (tmp_path / "a.raw").write_text(raw(), encoding="utf-8")
    rows = "Bus Number,Id,Cost ($/MWh),PMin (MW),PMax (MW)\n1,1,10,,\n2,'G1',20,,\n2,G2,30,0,40\n"
    (tmp_path / "units.csv").write_text(rows)
    net, (_, missing) = read(tmp_path / "a.raw", generators=tmp_path / "units.csv")
    assert list(net.poly_cost.cp1_eur_per_mw) == [10, 20, 30]
    assert (net.gen.max_p_mw[0], net.sgen.max_p_mw[0], net.sgen.controllable[0]) == (300, 40, True)
    assert "spreadsheet" not in missing


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,cost\nCoal,1\nOil,2", "row 3: no generator has the name 'Oil'"),
        ("bus,cost\nSouth,1", "sgen 0, sgen 1 all have the bus"),
        ("name,cost\nCoal,1\ncoal,2", "same generator as row 2"),
        ("name,cost\nCoal,cheap", "not a finite number"),
        ("name;cost\nCoal;1.234", "option decimal"),
        ("name,cost (€/kW)\nCoal,1", "cannot be converted"),
        ("name,cost ($/MMBtu)\nCoal,1", "cannot be converted"),
        ("Costs in $/MMBtu\nname,cost\nCoal,1", "cannot be converted"),
        ("name,cost (€/MWh)\nCoal,1 €/kWh", "units disagree"),
        ("name,cost\nCoal,1 €/MWh\nGas,2 $/MWh", "currencies disagree"),
        ("name,cost\nCoal,1 €/kWh\nGas,2", "has no unit"),
        ("name,pmax (MVA)\nCoal,1", "cannot be converted"),
        ("name,pmin,pmax\nCoal,5,1", "above the upper"),
        ("name,cost,cp2\nCoal,5,-1", "not convex"),
        ("name,cost,cp0\nCoal,,1", "needs a cost per MWh"),
        ("name,marginal cots,pmax\nCoal,1,2", "did you mean marginal cost"),
        ("name,fuel\nCoal,coal", "lacks a column cost_per_mwh"),
        ("name,cost\nCoal,1,5", "without a header"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(net, plants, tmp_path, text, message):
    with pytest.raises(tep.InputError, match=message):
        given(net, tmp_path, text)
    assert all(
        net[table].equals(plants[table]) for table in ("gen", "sgen", "poly_cost", "pwl_cost")
    )
