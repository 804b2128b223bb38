"""CGMES equipment that importers tend to lose, on a ring whose flows are worked by hand.

A supplies C over the direct line of 10 ohms, and over B with 30 ohms: 3/4 go directly.
"""

import json

import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests.readers.exchange_files import line_flows, read

CIM = {2: "http://iec.ch/TC57/2013/CIM-schema-cim16#", 3: "http://iec.ch/TC57/CIM100#"}
PROFILES = {2: "EquipmentCore/3/1", 3: "CoreEquipment-EU/3.0"}


def xml(version, profiles, objects):
    """An object is `(class, ID, values)`. A value that begins with # refers to another."""
    lines = [
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"',
        f' xmlns:cim="{CIM[version]}"',
        ' xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"><md:FullModel>',
        *(f"<md:Model.profile>{profile}</md:Model.profile>" for profile in profiles),
        "</md:FullModel>",
    ]
    for kind, key, values in objects:
        lines.append(f'<cim:{kind} rdf:ID="{key}">')
        for name, value in values.items():
            tag, is_link = f"cim:{kind}.{name}", str(value).startswith("#")
            lines.append(
                f'<{tag} rdf:resource="{value}"/>' if is_link else f"<{tag}>{value}</{tag}>"
            )
        lines.append(f"</cim:{kind}>")
    return "\n".join([*lines, "</rdf:RDF>"])


def device(kind, key, nodes, **values):
    terminals = [
        (
            "Terminal",
            f"{key}_{node}",
            {"ConductingEquipment": f"#{key}", "ConnectivityNode": f"#{node}"},
        )
        for node in nodes
    ]
    return [(kind, key, values), *terminals]


def line(ends, ohm):
    return device("ACLineSegment", ends, ends, r=0, x=ohm)


def load(node, mw, key="load"):
    return device("EnergyConsumer", key, node, p=mw)


def converter(kind, node, **values):
    """Between its pole and ground."""
    objects = device(
        kind, f"at{node}", node, ratedUdc=320, EquipmentContainer=f"#hall{node}", **values
    )
    objects += [("DCConverterUnit", f"hall{node}", {}), ("DCGround", f"ground{node}", {})]
    objects += dc_terminal("DCTerminal", f"ground{node}", f"zero{node}", 1)
    for number, pole in enumerate((f"pole{node}", f"zero{node}"), 1):
        objects.append(("DCNode", pole, {"DCEquipmentContainer": f"#hall{node}"}))
        objects += dc_terminal("ACDCConverterDCTerminal", f"at{node}", pole, number)
    return objects


def dc_terminal(kind, owner, node, number):
    values = {"DCConductingEquipment": f"#{owner}", "DCNode": f"#{node}", "sequenceNumber": number}
    return [(kind, f"{owner}_{node}", values)]


def cable(ends, **values):
    terminals = [
        dc_terminal("DCTerminal", ends, f"pole{e}", n)[0] for n, e in enumerate(ends.upper(), 1)
    ]
    return [("DCLineSegment", ends, values), *terminals]


@pytest.fixture
def ring(tmp_path):
    def read_ring(*more, version=3, middle="BC", **files):
        """Node b lies in B's voltage level, and node H in one of 380 kV."""
        objects = [("Substation", "station", {})]
        for kv, nodes in ((400, "ABbC"), (380, "H")):
            objects.append(("BaseVoltage", f"kv{kv}", {"nominalVoltage": kv}))
            objects.append(
                ("VoltageLevel", f"at{kv}", {"BaseVoltage": f"#kv{kv}", "Substation": "#station"})
            )
            objects += [
                ("ConnectivityNode", n, {"ConnectivityNodeContainer": f"#at{kv}"}) for n in nodes
            ]
        objects.append(("GeneratingUnit", "unit", {"minOperatingP": 0, "maxOperatingP": 500}))
        objects += device(
            "SynchronousMachine", "plant", "A", p=-120, GeneratingUnit="#unit", referencePriority=1
        )
        objects += [*line("AB", 10), *line(middle, 20), *line("AC", 10)]
        objects += [item for part in more for item in part]
        files["grid"] = xml(version, [PROFILES[version], "SteadyStateHypothesis"], objects)
        for name, text in files.items():
            (tmp_path / f"{name}.xml").write_text(text)
        net, said = read(tmp_path)
        return net, " ".join(said)

    return read_ring


VSC_LINK = [
    *converter("VsConverter", "A", pPccControl="pPcc", targetPpcc=40, p=0),
    *converter("VsConverter", "C", pPccControl="udc", targetUdc=320, p=0),
]
CASES = {
    "a link carries its target": ([load("C", 120), VSC_LINK, cable("ac")], 60),
    "but not if it is out": ([load("C", 120), VSC_LINK, cable("ac", inService="false")], 90),
    "a link with its target at the inverter": (
        [
            load("C", 120),
            converter("CsConverter", "A", pPccControl="dcVoltage", operatingMode="rectifier"),
            converter("CsConverter", "C", targetPpcc=-40, operatingMode="inverter"),
            cable("ac"),
        ],
        60,
    ),
    # C gets 40 + 20 MW. Of the 20 MW that B then draws, 1/4 pass C.
    "three converters": (
        [
            load("C", 120),
            VSC_LINK,
            converter("VsConverter", "B", targetPpcc=20),
            cable("ac"),
            cable("bc"),
        ],
        45 + 5,
    ),
}


@pytest.mark.parametrize(("parts", "direct_mw"), CASES.values(), ids=CASES)
def test_converters_move_their_scheduled_power(ring, parts, direct_mw):
    assert line_flows(ring(*parts, version=2)[0])["AC"] == pytest.approx(direct_mw)


def test_power_is_neither_lost_nor_made_up(ring):
    """The powers differ so that no two mistakes cancel."""
    net, said = ring(
        load("C", 87),
        device("AsynchronousMachine", "motor", "C", p=40),
        device("AsynchronousMachine", "turbine", "C", p=-1),
        device("EnergySource", "wind", "C", activePower=-2, voltageMagnitude=400),
        device("PowerElectronicsConnection", "solar", "C", p=-4),
        device("ConformLoad", "idle", "C", p=8, inService="false"),
        load("b", 16, "unfed"),
        device("Breaker", "bay", "Bb", open="true"),
    )
    assert line_flows(net)["AC"] == pytest.approx(90)
    assert tep.run(net).objective == pytest.approx(120)  # at 1 per MWh
    assert "now out of service: unfed" in said


def test_any_kind_of_switch_joins_its_nodes(ring):
    kinds = {
        "Fuse": {"open": "false"},
        "Sectionaliser": {"normalOpen": "true"},
        "Breaker": {"open": "false", "inService": "false"},
        "ACLineSegment": {"r": 0, "x": 0},
    }
    switches = [device(kind, kind, "Bb", **values) for kind, values in kinds.items()]
    net, _ = ring(load("C", 120), *switches, middle="bC")
    assert line_flows(net)["AC"] == pytest.approx(90)
    closed = dict(zip(net.switch.origin_id, net.switch.closed, strict=True))
    assert closed == {"Fuse": True, "Sectionaliser": False, "Breaker": False, "ACLineSegment": True}


@pytest.mark.parametrize("has_boundary_set", [True, False])
def test_power_leaves_at_a_boundary_node(ring, has_boundary_set):
    nodes = [("ConnectivityNode", n, {"ConnectivityNodeContainer": "#border"}) for n in "XY"]
    files = {
        "dynamics": xml(3, ["Dynamics-EU/1.0"], [("SynchronousMachineSimplified", "rotor", {})])
    }
    if has_boundary_set:
        files["boundary"] = xml(3, ["EquipmentBoundary-EU/3.0"], [("Line", "border", {}), *nodes])
    net, said = ring(line("CX", 5), device("EquivalentInjection", "export", "X", p=120), **files)
    assert line_flows(net) == pytest.approx({"AB": 30, "BC": 30, "AC": 90, "CX": 120})
    assert dict(zip(net.bus["name"], net.bus.vn_kv, strict=True))["X"] == 400
    assert "Y" not in set(net.bus["name"])
    assert ("boundary set is missing" in said) != has_boundary_set


def test_two_models_meet_at_different_nominal_voltages(ring):
    """The exchanges are void, and 400 kV arrive as 400 kV on a line that carries nothing."""
    exchanges = [device("EquivalentInjection", f"e{p}", "X", p=p) for p in (50, -30)]
    net, said = ring(load("B", 0), line("CX", 5), line("XH", 5), *exchanges)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[net.bus["name"] == "H"].item() == pytest.approx(400 / 380)
    assert net.res_line.p_from_mw.abs().max() == pytest.approx(0, abs=1e-6)
    assert "do not cancel, of two models that meet at: X" in said


def test_a_base_voltage_that_no_file_defines_is_named(ring):
    level = ("VoltageLevel", "far", {"BaseVoltage": "#elsewhere"})
    node = ("ConnectivityNode", "F", {"ConnectivityNodeContainer": "#far"})
    assert "levels: far (400 kV)" in ring([level, node], line("CF", 5))[1]


def test_a_winding_without_impedance_leaves_ac_flow_solvable(ring):
    parts = device("PowerTransformer", "three", "CHb")
    for node, kv, ohm in (("C", 400, 90), ("H", 415, 0), ("b", 400, 200)):
        values = {"PowerTransformer": "#three", "Terminal": f"#three_{node}", "ratedU": kv}
        parts.append(("PowerTransformerEnd", f"end{node}", values | {"r": 0, "x": ohm}))
    net, said = ring(parts, load("H", 1))
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[net.bus["name"] == "H"].item() == pytest.approx(415 / 380, 1e-4)
    assert "reactance of 0" in said


def test_machines_share_their_unit_and_buses_lie_at_their_substation(ring):
    place = [
        ("Location", "place", {"PowerSystemResources": "#station"}),
        ("PositionPoint", "point", {"Location": "#place", "xPosition": 7.5, "yPosition": 51}),
    ]
    net, said = ring(device("SynchronousMachine", "twin", "B", p=0, GeneratingUnit="#unit"), place)
    assert [*net.gen.max_p_mw, *net.sgen.max_p_mw] == [250, 250]
    assert "equal share, of the units: unit" in said
    assert json.loads(net.bus.geo[0])["coordinates"] == [7.5, 51]


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (device("Breaker", "joint", "CH", open="false"), "different nominal voltages.*joint"),
        (device("ACLineSegment", "bare", "AB", r=1), "ACLineSegment.x is missing in: bare"),
        (device("PowerTransformer", "bare", "CH"), "needs one PowerTransformerEnd.*bare"),
        (load("Z", 1), "boundary set is missing.*load_Z"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_placed_is_refused(ring, part, message):
    with pytest.raises(tep.InputError, match=message):
        ring(part)
