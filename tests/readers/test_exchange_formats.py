"""PSS/E, UCTE and CGMES files against flows and limits worked out from the formats' definitions."""

import cmath
import math
import re
import sys
import zipfile

import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.adapters.reading import read_net as read_grid
from pp_robust_tep.net.tables.schema import FORMAT_VERSION
from tests.readers.exchange_files import UCTE, cgmes, dc_flows, line_flows, raw, read

pytestmark = pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning")
ROOT3 = math.sqrt(3)


def written(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def model(folder, profiles):
    for profile, text in profiles.items():
        written(folder, f"{profile}.xml", text)
    return folder


def limits_mw(net):
    """As planning sees them, by the branch's name and side."""
    found = read_grid(net).grid.branches
    rows = zip(found.element_type, found.element, found.side, found.rating_mw, strict=True)
    return {f"{net[et]['name'][index]} {side}".strip(): mw for et, index, side, mw in rows}


def assert_flows(net, expected, names, rel=None):
    flows = line_flows(net)
    assert [flows[name] for name in names] == pytest.approx([expected[name] for name in names], rel)


def assert_raw_flows(net, open_winding=None, legs=(0.05, 0.15, 0.25), rel=None):
    branches = {
        "1-2_1": (1, 2, 100 / 0.1, 0),
        "2-3_1": (2, 3, 100 / 0.2, 0),
        "1-3_1": (1, 3, 100 / 0.25, 0),
        "shifter": (1, 3, 100 / 0.3, -6),
        "feeder": (4, 3, 50 / 0.1 / 1.05, 2),
        "works": (5, 4, 100 / 0.5, 29),
        "winding 1": (4, "star", 100 / legs[0] / 0.98, 1),
        "winding 2": (2, "star", 100 / legs[1] / 1.04, 4),
        "winding 3": (5, "star", 100 / legs[2] / 1.02, 30),
    }
    for number in open_winding or ():
        del branches[f"winding {number}"]
    # The DC line sends 20 MW, and loses (0.2 kA)² × 5 Ω.
    expected = dc_flows(branches, {2: 50 + 15 - 20, 3: -90 - 2 + 19.8, 4: -75, 5: -20})
    assert_flows(net, expected, ["1-2_1", "2-3_1", "1-3_1"], rel)


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_psse_flows_limits_and_messages(tmp_path, version):
    net, (unrated, dropped, missing) = read(
        written(tmp_path, "a.raw", raw(version)), emergency_rating="rateB"
    )
    assert "1-3_1, 4-3_1, 5-4_1: rateB is 0" in unrated
    assert_raw_flows(net)
    assert limits_mw(net) == pytest.approx(
        {
            "1-2_1": 200,
            "2-3_1": math.inf,
            "1-3_1": 150,
            "1-3_P Shifter": 120,
            "4-3_1": 80,
            "5-4_1": 70,
        }
        | {"4-2-5_1 Three hv": 140, "4-2-5_1 Three mv": 100, "4-2-5_1 Three lv": 60}
    )
    assert list(net.line.emergency_rating_percent.fillna(0)) == [120, 0, 0, 0]
    assert net.trafo3w.emergency_rating_percent[0] == pytest.approx(110)
    assert (net.f_hz, net.bus["name"][3], net.bus.in_service[6]) == (60, "Süd", False)
    assert net.gen[["min_p_mw", "max_p_mw"]].to_numpy().tolist() == [[10, 300], [0, 200]]
    assert list(net.sgen.controllable) == [False, True]
    assert net.poly_cost.empty
    for part in ("VSC DC LINE data, which changes flows", "loads: 4_1", "lowest emergency_rating"):
        assert part in dropped
    for part in ("no costs", "upper limits for sgen 0 (2_G2)", "line 1 (2-3_1)", "dcline 0 (Link)"):
        assert part in missing


@pytest.mark.parametrize("tertiary_mva", [60, 0])
def test_psse_short_term_ratings(tmp_path, tertiary_mva):
    path = written(tmp_path, "a.raw", raw(tertiary_mva=tertiary_mva))
    net, said = read(path, emergency_rating="rateC", short_term_rating="rateB")
    assert list(net.line.short_term_rating_percent.fillna(0)[:3]) == [120, 0, 0]
    windings = net.trafo3w if tertiary_mva else net.trafo.tail(3)
    expected = [110] if tertiary_mva else [120, 110, 0]
    assert list(windings.short_term_rating_percent.fillna(0)) == pytest.approx(expected)
    assert any("1-2_1: the short-term rating, rateB, is below" in text for text in said)
    assert net.tep_format_version == FORMAT_VERSION


@pytest.mark.parametrize("tertiary_mva", [60, 0])
@pytest.mark.parametrize(
    ("status", "opened"), [(0, [1, 2, 3]), (1, []), (2, [2]), (3, [3]), (4, [1])]
)
def test_psse_windings_out_of_service(tmp_path, status, opened, tertiary_mva):
    net, _ = read(written(tmp_path, "a.raw", raw(33, status, tertiary_mva)))
    assert_raw_flows(net, opened)
    if status == 1:
        limits = [limits_mw(net)[f"4-2-5_1 Three {side}"] for side in ("hv", "mv", "lv")]
        assert limits == pytest.approx([140, 100, tertiary_mva or math.inf])


@pytest.mark.parametrize("version", [33, 35])
@pytest.mark.parametrize(
    ("pattern", "replacement", "encoding"),
    [
        (r"(?m)^0 /.*", "0", "utf-8"),
        (r", BEGIN .*", "", "utf-16"),
        (r"\n", "\r\n", "cp1252"),
        (r",0,0,0,0,1,1,0,1,1\n", "\n", "utf-8-sig"),
        (r",", " ", "utf-8"),
    ],
    ids=["bare terminators", "short comments", "Windows", "short records", "blanks"],
)
def test_psse_as_other_programs_write_it(tmp_path, version, pattern, replacement, encoding):
    text = re.sub(pattern, replacement, raw(version))
    net, (dropped, _) = read(written(tmp_path, "A.RAW", text, encoding))
    assert_raw_flows(net)
    assert net.line.max_i_ka[0] == pytest.approx(200 / ROOT3 / 230)
    assert "VSC DC LINE" in dropped


def test_psse_machines_keep_ids_that_are_numbers(tmp_path):
    text = raw().replace("'G1'", "'1 '").replace("'G2'", "'2 '").replace("'G3'", "11")
    net, _ = read(written(tmp_path, "a.raw", text))
    assert [*net.gen["name"], *net.sgen["name"]] == ["1_1", "2_1", "2_2", "2_11"]


@pytest.mark.parametrize(("is_on", "p_mw"), [(1, 60), (0, 90)])
def test_psse_distributed_generation_is_named(tmp_path, is_on, p_mw):
    text = raw(35).replace("1,1,1,90,9", f"1,1,1,90,9,0,0,0,0,1,1,0,30,2,{is_on}")
    net, (dropped, _) = read(written(tmp_path, "a.raw", text))
    assert net.load.p_mw[0] == p_mw
    assert re.search("distributed generation.*: 3_1", dropped)


def test_psse_switches_join_buses_and_corrections_are_named(tmp_path):
    switches = "".join(f"2,3,'{n}',0.0001,{'400,' * 12}{n}\n" for n in (0, 1))
    text = raw(35).replace("0 / END OF SYSTEM SW", switches + "0 / END OF SYSTEM SW")
    text = text.replace("33,0,0,0", "33,1,0,0", 1).replace(
        "\nQ", "\n1,-30,1.2,0,30,1.2,0,0,0,0\n0\nQ"
    )
    net, (dropped, _) = read(written(tmp_path, "a.raw", text))
    assert list(net.switch.closed) == [False, True]
    assert line_flows(net)["2-3_1"] == pytest.approx(0)
    assert "correction, which changes flows, of: 1-3_P Shifter" in dropped
    assert "reactance of the switches: 2-3-1" in dropped


def with_substation(version, opened, dead=()):
    """Bus 3 has the bars 1 and 2, and a bay for each of 2-3_1, 1-3_1 and the load."""
    bays = {3: (1, "'B',2,'1'"), 4: (2, "'B',1,'1'"), 5: (2, "'L','1'")}
    breakers = [(1, 2), *((bar, bay) for bay, (bar, _) in bays.items())]
    lines = [
        "0 / END OF IMPEDANCE CORRECTION DATA, BEGIN SUBSTATION DATA",
        "1,'South',0,0,0.1",
        *(f"{n},'N{n}',3,{int(n not in dead)},1,0" for n in range(1, 6)),
        "0 / END OF SUBSTATION NODE DATA, BEGIN SUBSTATION SWITCHING DEVICE DATA",
        *(f"{a},{b},'1','',2,{int(b not in opened)},1,0.0001,0,0,0" for a, b in breakers),
        "0 / END OF SUBSTATION SWITCHING DEVICE DATA, BEGIN SUBSTATION EQUIPMENT TERMINAL DATA",
        *(f"3,{bay},{element}" for bay, (_, element) in bays.items()),
        *("3,1,'2',1,'P'", "3,1,'2',4,'1'", "3,1,'F','1'", "3,1,'D','Link'"),
        "0 / END OF SUBSTATION EQUIPMENT TERMINAL DATA",
        "0 / END OF SUBSTATION DATA",
    ]
    return raw(version).replace("\nQ", "\n".join(["", *lines, "Q"]))


@pytest.mark.parametrize(
    ("version", "opened", "dead", "direct_mw", "said"),
    [
        (35, [2], [], 90, "split, with their new parts: 3 (bus 7)"),
        (34, [4], [], 0, "out of service: 1-3_1"),
        (35, [], [4], 0, "out of service: 1-3_1"),
        (35, [2, 5], [], 0, "out of service: 1-3_1, 3_1"),
    ],
)
def test_psse_open_switches_in_a_substation_count(tmp_path, version, opened, dead, direct_mw, said):
    net, (dropped, _) = read(written(tmp_path, "a.raw", with_substation(version, opened, dead)))
    assert line_flows(net)["1-3_1"] == pytest.approx(direct_mw)
    assert said in dropped


def test_psse_substations_need_no_comments_on_their_terminators(tmp_path):
    text = re.sub(r"(?m)^0 / END OF SUBSTATION.*", "0", with_substation(35, [2]))
    assert line_flows(read(written(tmp_path, "a.raw", text))[0])["1-3_1"] == pytest.approx(90)


def test_psse_closed_switches_in_a_substation_change_nothing(tmp_path):
    assert_raw_flows(read(written(tmp_path, "a.raw", with_substation(35, [])))[0])


@pytest.mark.parametrize("tertiary_mva", [60, 0])
def test_psse_a_winding_may_have_no_reactance(tmp_path, tertiary_mva):
    text = raw(33, 1, tertiary_mva).replace("0.001,0.3,100,1,0", "0.001,0.6,100,1,0")
    net, (dropped, _) = read(written(tmp_path, "a.raw", text))
    assert_raw_flows(net, legs=(0.2, 1e-9, 0.4), rel=1e-3)
    assert limits_mw(net)["4-2-5_1 Three hv"] == pytest.approx(140)
    assert "reactance of 0" in dropped


def test_ucte_flows_limits_and_messages(tmp_path):
    text = UCTE.replace("##L", "\n##L").replace("\n", "\r\n")
    net, (dropped, missing) = read(written(tmp_path, "a.uct", text, "cp1252"))
    boost = 1 - 0.05 * cmath.rect(1, math.radians(60))
    branches = {
        "DNORTH11 DEAST_11 1 Main": ("north", "east", 380**2 / 20, 0),
        "DEAST_11 DSOUTH11 1": ("east", "south", 380**2 / 30, 0),
        "DNORTH11 DSOUTH12 1": ("north", "south", 380**2 / 40, 0),
        "XBORD_11 DEAST_11 1": ("border", "east", 380**2 / -5, 0),
        "symmetrical": ("south", "north", 380**2 / 50, math.degrees(2 * math.atan(0.16 / 2))),
        # pandapower's DC flow refers the reactance to the low side, and divides by the ratio.
        "tapped": ("town", "south", 380**2 / 60 / (1.05 * 231 / 220 * 380 / 400), 0),
        "asymmetrical": (
            "town",
            "east",
            380**2 / 70 / abs(boost),
            math.degrees(cmath.phase(boost)),
        ),
    }
    expected = dc_flows(branches, {"east": 100, "south": -350, "town": -120, "border": 40})
    assert_flows(net, expected, list(branches)[:4])
    per_ka = ROOT3 * 380
    assert list(limits_mw(net).values()) == pytest.approx(
        [2 * per_ka, math.inf, per_ka, 0.5 * per_ka, 0.9 * per_ka, 0.5 * per_ka, 250]
    )
    assert (net.gen.min_p_mw[0], net.gen.max_p_mw[0], net.sgen.max_p_mw[0]) == (20, 900, 250)
    assert [*net.gen.controllable, *net.sgen.controllable] == [True, False, True]
    assert "DE-FR" in dropped
    assert "upper limits for gen 1 (DEAST_11)" in missing
    assert "ratings for line 1 (DEAST_11 DSOUTH11 1)" in missing


def test_a_ucte_regulation_without_its_position_is_named(tmp_path):
    _, (dropped, _) = read(written(tmp_path, "a.uct", UCTE.replace("1.250 10   4", "1.250 10")))
    assert "no tap position, of: DSOUTH11 DTOWN_21 1" in dropped


@pytest.mark.parametrize(
    ("version", "opened"), [("2.4.15", ""), ("3.0", ""), ("2.4.15", "Three_2")]
)
def test_cgmes_flows_limits_and_messages(tmp_path, version, opened):
    net, (dropped, missing) = read(model(tmp_path, cgmes(version, ("Spare_2", opened))))
    boost = 1 + 0.03 * cmath.rect(1, math.radians(60))
    branches = {
        "Main": ("north", "east", 400**2 / 20, 0),
        "Cross": ("east", "south", 400**2 / 30, 0),
        "Capacitor": ("north", "south", 400**2 / -200, 0),
        "Reactor": ("north", "south", 400**2 / 80, 0),
        "Shifter": ("north", "south", 400**2 / 50 / 1.02, math.degrees(2 * math.atan(-0.16 / 2))),
        "Feeder": (
            "town",
            "south",
            400**2 / 90 / 1.05 / abs(boost),
            math.degrees(cmath.phase(boost)),
        ),
        "Tabled": ("north", "town", 400**2 / 110, 3),
        "Three_1": ("east", "star", 400**2 / 64 / 1.03, 0),
        "Three_2": ("town", "star", 110**2 / 1.21, 2),
        "Three_3": ("works", "star", 20**2 / 0.2, 0),
    }
    branches.pop(opened, None)
    expected = dc_flows(branches, {"east": 100, "south": -250, "town": -130, "works": -20})
    assert_flows(net, expected, ["Main", "Cross", "Capacitor"])
    assert limits_mw(net) == pytest.approx(
        {"Main": ROOT3 * 400 * 1.5, "Capacitor": 300, "Shifter": ROOT3 * 400, "Tabled": 200}
        | dict.fromkeys(["Cross", "Reactor", "Feeder"], math.inf)
        | {"Three hv": 250, "Three lv": 50}
        | ({} if opened else {"Three mv": 180})
    )
    assert (net.gen.max_p_mw[0], net.sgen.max_p_mw[0], net.sgen.controllable[0]) == (600, 200, True)
    assert "PowerElectronicsConnection: Battery" in dropped
    assert "no lengths for line 1 (Cross)," in missing
    for name in ("Coal", "Cross", "Feeder", "Reactor"):
        assert f"({name})" in missing


def test_a_zip_of_zipped_profiles_is_planned_and_saved(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as outer:
        for profile, text in cgmes().items():
            with outer.open(f"day/{profile}.zip", "w") as file, zipfile.ZipFile(file, "w") as inner:
                inner.writestr(f"{profile}.xml", text)
    prices = written(tmp_path, "prices.csv", "name,cost_per_mwh\nCoal,30\nGas,20\n")
    net, (_, missing) = read(tmp_path / "model.zip", generators=prices)
    assert "no costs" not in missing
    pp.to_json(net, tmp_path / "net.json")
    net = tep.read_net(tmp_path / "net.json")
    net.trafo["max_loading_percent"] = net.trafo3w["max_loading_percent"] = 0.0
    tep.run(net)
    planned = tep.apply_plan(net)
    assert (planned.gen.p_mw[0], planned.sgen.p_mw[0]) == pytest.approx((200, 200))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.raw", raw().replace("100,33", "100,30"), "versions 32 to 35"),
        ("a.raw", "1" + raw()[1:], "changes to another case"),
        ("a.raw", raw().partition("1,3,'1'")[0], "cut short"),
        ("a.raw", raw().replace("'East',230", "'East',0"), "BASKV .* 2"),
        ("a.raw", raw().replace("'1',2,2,1", "'1',2,7,1"), "CZ=7"),
        ("a.raw", raw().replace("2,3,'1'", "2,9,'1'"), "not readable as PSS/E.*9"),
        ("a.raw", raw().replace("0.25", "0.2x"), "0.2x"),
        ("a.uct", "a,b\n", "is not UCTE-DEF"),
        ("a.uct", UCTE.replace("XBORD_11 DEAST", "XOTHER11 DEAST"), "##N lacks.*XOTHER11"),
        ("a.uct", UCTE.replace("20.000 100", "       100"), "is blank in: DNORTH11 DEAST_11"),
        ("a.uct", UCTE.replace("1.0000 20.000", "1.0 20.0"), "fixed columns"),
        ("a.uct", UCTE.replace("1 1 1.0", "1 5 1.0"), "status"),
        ("a.uct", UCTE.replace("##E", "##DD"), "unknown blocks: ##DD"),
        ("a.uct", UCTE.partition("##L")[0], "no line or transformer"),
        ("a.uct", UCTE.partition("00 Main")[0], "ends within a field"),
        ("a.zip", "text", "not readable as CGMES"),
        ("a.xml", cgmes()["EQ"], "folder or a .zip.*SSH"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_refused(tmp_path, name, text, message):
    with pytest.raises(tep.InputError, match=message):
        tep.read_net(written(tmp_path, name, text))


@pytest.mark.parametrize(
    ("profile", "pattern", "replacement", "message"),
    [
        ("TP", '.*ID="_Works".*', "", "boundary set is missing.*Three_3"),
        ("SSH", '.*"#_Town_load".*', "", "no power .*Town_load"),
        ("EQ", '.*ID="_Main_2".*', "", "_Main has 1 Terminals"),
        ("EQ", r"x>30<", "x>3,0<", "x is no number in: _Cross"),
        ("EQ", "</rdf:RDF>", "", "EQ.xml is not a readable"),
        ("SSH", ".*Tabular.*", "", "the step.*Tabled"),
    ],
)
def test_a_faulty_cgmes_model_is_refused(tmp_path, profile, pattern, replacement, message):
    profiles = cgmes()
    profiles[profile] = re.sub(pattern, replacement, profiles[profile])
    with pytest.raises(tep.InputError, match=message):
        tep.read_net(model(tmp_path, profiles))


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("a.raw", "powerio", "psse"), ("a.zip", "lxml", "cgmes"), ("a.zip", "pypowsybl", "cgmes")],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(tep.InputError, match=re.escape(f"pp_robust_tep[{extra}]")):
        tep.read_net(written(tmp_path, name, "text"))
