"""Small PSS/E, UCTE and CGMES files, and a DC power flow to work out what they mean."""

import warnings

import numpy as np
import pandapower as pp

import pp_robust_tep as tep


def read(path, **options):
    """The net, and the text of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net = tep.read_net(path, **options)
    return net, [str(w.message) for w in caught if w.category is tep.TepWarning]


def dc_flows(branches, injections_mw):
    """MW by name, for branches `(start, end, MW per radian, degrees by which start leads)`."""
    nodes = list(dict.fromkeys(node for branch in branches.values() for node in branch[:2]))
    incidence = np.array([[(n == b[0]) - (n == b[1]) for n in nodes] for b in branches.values()])
    susceptance, shift = np.array([branch[2:] for branch in branches.values()]).T
    forced = susceptance * np.deg2rad(shift)
    power = np.array([injections_mw.get(node, 0) for node in nodes]) + incidence.T @ forced
    laplacian = incidence.T * susceptance @ incidence
    angles = np.r_[0, np.linalg.solve(laplacian[1:, 1:], power[1:])]  # the first is the slack
    return dict(zip(branches, susceptance * (incidence @ angles) - forced, strict=True))


def line_flows(net):
    pp.rundcpp(net, numba=False)
    return dict(zip(net.line["name"], net.res_line.p_from_mw, strict=True))


def raw(version=33, status=1, tertiary_mva=60):
    """A ring of 230 kV with a phase shifter, and 115 kV behind two transformers."""

    def ratings(*three):
        return ",".join(map(str, [*three, *[0] * 9 * (version > 33)]))

    def branch(ends, x, rated, status=1):
        name = "'  '," * (version > 33)
        return f"{ends},0.001,{x},0.02,{name}{ratings(*rated)},0,0,0,0,{status},1,0,1,1"

    def winding(ratio, angle, *rated):
        node = "0," * (version == 35)
        return f"{ratio},0,{angle},{ratings(*rated)},0,0,{node}1.1,0.9,1.1,0.9,33,0,0,0"

    def generator(key, mw, status, limits):
        return (
            f"{key},{mw},0,99,-99,1.0,0,{'0,' * (version == 35)}100,0,1,0,0,1,{status},100{limits}"
        )

    sections = {
        "SYSTEM-WIDE": ["GENERAL, THRSHZ=0.0001"],
        "BUS": [
            *("1,'North',230,3", "2,'East',230,2", "3,'Süd',230,1"),
            *("4,'Town',115,1", "5,'Works',13.8,1", "6,'Old',230,4"),
        ],
        "LOAD": [
            "3,'1',1,1,1,90,9",
            "4,'1',1,1,1,60,5,10,0,5,0",
            "5,'A',1,1,1,20,0",
            "3,'2',0,1,1,500,0",
        ],
        "FIXED SHUNT": ["3,'1',1,2,10"],
        "GENERATOR": [
            generator("1,'1'", 100, 1, ",300,10"),
            generator("2,'G1'", 50, 1, ",200,0"),
            generator("2,'G2'", 15, 1, ""),
            generator("2,'G3'", 70, 0, ",80,0"),
        ],
        "BRANCH": [
            branch("1,2,'1'", 0.1, (200, 240, 260)),
            branch("2,3,'1'", 0.2, (0, 0, 0)),
            branch("1,3,'1'", 0.25, (150, 0, 0)),
            branch("1,3,'2'", 0.01, (150, 0, 0), status=0),
        ],
        "SYSTEM SWITCHING DEVICE": [],
        "TRANSFORMER": [
            *("1,3,0,'P',1,1,1,0,0,2,'Shifter',1", "0,0.3,100", winding(1, -6, 120, 150, 0), "1,0"),
            # Windings in kV, from the low side, with the impedance on a base of its own.
            *("4,3,0,'1',2,2,1,0,0,2,' ',1", "0.002,0.1,50", winding(120.75, 2, 80, 0, 0), "230,0"),
            *("4,2,0,'9',1,1,1,0,0,2,' ',0", "0,0.01,100", winding(1, 0, 80, 0, 0), "1,0"),
            f"4,2,5,'1',1,1,1,0,0,2,'Three',{status}",
            "0.002,0.2,100,0.003,0.4,100,0.001,0.3,100,1,0",
            winding(0.98, 1, 100, 110, 0),
            winding(1.04, 4, 140, 168, 0),
            winding(1.02, 30, tertiary_mva, 1.5 * tertiary_mva, 0),
            *("5,4,0,'1',1,1,1,0,0,2,' ',1", "0,0.5,100", winding(1, 29, 70, 0, 0), "1,0"),
        ],
        "AREA": [],
        "TWO-TERMINAL DC": ["'Link',1,5,20,100", "2,1,90,5,0,1,230", "3,1,90,5,0,1,230"],
        "VSC DC LINE": ["'Cable',1,0.7", "1,1,1,150,1", "3,2,1,-20,1"],
    }
    if version <= 33:
        del sections["SYSTEM-WIDE"], sections["SYSTEM SWITCHING DEVICE"]
    lines = [f"0,100,{version},0,1,60 / a case", "A title", ""]
    for name, following in zip(
        sections, [*list(sections)[1:], "IMPEDANCE CORRECTION"], strict=True
    ):
        lines += [*sections[name], f"0 / END OF {name} DATA, BEGIN {following} DATA"]
    return "\n".join([*lines, "Q", ""])


UCTE = """\
##C 2007.05.01
A ring with shifters
##N
##ZDE
DNORTH11 North        0 3 400.00 0.00000 0.00000 -300.00 0.00000 -20.000 -900.00 300.000 -300.00
DEAST_11 East         0 2 400.00 0.00000 0.00000 -100.00 0.00000 0.00000 -9999.0 300.000 -300.00
DSOUTH11 Süd          0 0        350.000 10.0000 0.00000 0.00000 0.00000 -250.00
DSOUTH12              0 0        0.00000 0.00000 0.00000 0.00000
DTOWN_21 Town         0 0        120.000 0.00000 0.00000 0.00000
##ZXX
XBORD_11              0 0        0.00000 0.00000 -40.000 0.00000
##L
DNORTH11 DEAST_11 1 0 1.0000 20.000 100.0000   2000 Main
DEAST_11 DSOUTH11 1 1 1.0000 30.000 0.000000
DNORTH11 DSOUTH12 1 0 1.0000 40.000 100.0000   1000
DNORTH11 DSOUTH12 2 8 1.0000 1.0000 100.0000   1000
DSOUTH11 DSOUTH12 1 2 0.0000 0.0000 0.000000   3000
DEAST_11 DSOUTH12 1 7 0.0000 0.0000 0.000000   3000
XBORD_11 DEAST_11 1 0 0.1000 -5.000 0.000000    500
##T
DNORTH11 DSOUTH11 S 0 380.0 380.0 600.0 0.1000 50.000 0.000000 0.0000    900
DSOUTH11 DTOWN_21 1 0 400.0 231.0 300.0 0.1000 60.000 0.000000 0.0000    500
DEAST_11 DTOWN_21 1 0 380.0 220.0 250.0 0.1000 70.000 0.000000 0.0000
DNORTH11 DTOWN_21 1 8 380.0 220.0 250.0 0.1000 1.0000 0.000000 0.0000    500
##R
DNORTH11 DSOUTH11 S                    2.000 90.00 16   8       SYMM
DSOUTH11 DTOWN_21 1 1.250 10   4
DEAST_11 DTOWN_21 1                    1.000 60.00 12  -5       ASYM
##E
DE FR   100.0
"""

_PROFILES = {
    "2.4.15": {"EQ": "EquipmentCore/3/1", "SSH": "SteadyStateHypothesis/1/1", "TP": "Topology/4/1"},
    "3.0": {
        "EQ": "CoreEquipment-EU/3.0",
        "SSH": "SteadyStateHypothesis-EU/3.0",
        "TP": "Topology-EU/3.0",
    },
}


def cgmes(version="2.4.15", open_terminals=("Spare_2",)):
    """The text of each profile: a ring of 400 kV with a shifter, and 110 kV behind transformers."""
    is_new = version == "3.0"
    cim = "http://iec.ch/TC57/" + ("CIM100#" if is_new else "2013/CIM-schema-cim16#")
    parts = {"EQ": [], "SSH": [], "TP": []}

    def add(profile, kind, key, /, **values):
        is_defined = profile == "EQ" or kind == "TopologicalNode"
        identity = f'ID="_{key}"' if is_defined else f'about="#_{key}"'
        text = f"<cim:{kind} rdf:{identity}>"
        for name, value in (({"name": key} if is_defined else {}) | values).items():
            tag = f"cim:{kind}.{name}"
            if name[0].isupper():
                text += f'<{tag} rdf:resource="#_{value}"/>'
            elif name in ("mode", "kind", "limitType"):
                text += f'<{tag} rdf:resource="{cim}Kind.{value}"/>'
            else:
                text += f"<{tag}>{value}</{tag}>"
        parts[profile].append(f"{text}</cim:{kind}>")

    def equipment(kind, key, nodes, state=None, **values):
        add("EQ", kind, key, **values)
        if state or is_new:
            in_service = {"inService": "true"} if is_new else {}
            add("SSH", kind if state else "Equipment", key, **(state or {}), **in_service)
        for number, node in enumerate(nodes, 1):
            terminal = f"{key}_{number}"
            at = {"ConnectivityNode": f"{node}_node"} if is_new else {}
            add("EQ", "Terminal", terminal, ConductingEquipment=key, sequenceNumber=number, **at)
            add("SSH", "Terminal", terminal, connected=str(terminal not in open_terminals).lower())
            add("TP", "Terminal", terminal, TopologicalNode=node)

    def limit(terminal, kind, duration, value):
        key = f"{terminal}_{duration}"
        add("EQ", "OperationalLimitSet", f"{key}_set", Terminal=terminal)
        stated = {"normalValue" if is_new else "value": value}
        add(
            "EQ",
            kind,
            key,
            OperationalLimitSet=f"{key}_set",
            OperationalLimitType=duration,
            **stated,
        )

    def transformer(key, *ends):
        equipment("PowerTransformer", key, [end[0] for end in ends])
        for number, (node, kv, x, mva) in enumerate(ends, 1):
            values = {"ratedU": kv, "r": 0, "x": x, "b": 0, "g": 0, "endNumber": number}
            values |= {"PowerTransformer": key, "Terminal": f"{key}_{number}"}
            values |= {"BaseVoltage": f"kv{levels[node]}"} | ({"ratedS": mva} if mva else {})
            add("EQ", "PowerTransformerEnd", f"{key}_end{number}", **values)

    def tap(kind, end, step, **values):
        steps = {"lowStep": -20, "highStep": 20, "neutralStep": 1}
        add("EQ", kind, f"{end}_{kind}", TransformerEnd=end, **steps, **values)
        add("SSH", kind, f"{end}_{kind}", step=step + 1, controlEnabled="false")

    levels = {"North": 400, "East": 400, "South": 400, "Town": 110, "Works": 20}
    add("EQ", "GeographicalRegion", "Land")
    add("EQ", "SubGeographicalRegion", "County", Region="Land")
    add("EQ", "Substation", "Station", Region="County")
    for kv in (400, 110, 20):
        add("EQ", "BaseVoltage", f"kv{kv}", nominalVoltage=kv)
    for node, kv in levels.items():
        level = f"{node}_level"
        add("EQ", "VoltageLevel", level, BaseVoltage=f"kv{kv}", Substation="Station")
        add("TP", "TopologicalNode", node, BaseVoltage=f"kv{kv}", ConnectivityNodeContainer=level)
        if is_new:
            add("EQ", "ConnectivityNode", f"{node}_node", ConnectivityNodeContainer=level)
            add("TP", "ConnectivityNode", f"{node}_node", TopologicalNode=node)
    for duration in ("patl", "tatl"):
        add("EQ", "OperationalLimitType", duration, **{"kind" if is_new else "limitType": duration})
    for key, nodes, x, km in (
        ("Main", ("North", "East"), 20, 50),
        ("Cross", ("East", "South"), 30, 0),
        ("Capacitor", ("North", "South"), -200, 1),
        ("Spare", ("North", "South"), 1, 1),
    ):
        equipment("ACLineSegment", key, nodes, r=1, x=x, bch=0, length=km, BaseVoltage="kv400")
    equipment("SeriesCompensator", "Reactor", ("North", "South"), r=0, x=80, BaseVoltage="kv400")
    limit("Main_1", "CurrentLimit", "patl", 2000)
    limit("Main_2", "CurrentLimit", "patl", 1500)
    limit("Cross_1", "CurrentLimit", "tatl", 900)
    limit("Capacitor_2", "ApparentPowerLimit", "patl", 300)
    limit("Shifter_2", "CurrentLimit", "patl", 1000)
    limit("Three_2", "ApparentPowerLimit", "patl", 180)
    transformer("Shifter", ("North", 400, 50, 900), ("South", 400, 0, 900))
    tap("RatioTapChanger", "Shifter_end1", 2, stepVoltageIncrement=1)
    tap("PhaseTapChangerSymmetrical", "Shifter_end1", -8, voltageStepIncrement=2)
    transformer("Feeder", ("South", 400, 90, None), ("Town", 115.5, 0, None))
    tap(
        "PhaseTapChangerAsymmetrical",
        "Feeder_end2",
        3,
        voltageStepIncrement=1,
        windingConnectionAngle=60,
    )
    transformer("Tabled", ("North", 400, 100, 200), ("Town", 110, 0, 200))
    tap("PhaseTapChangerTabular", "Tabled_end1", 1, PhaseTapChangerTable="Steps")
    add("EQ", "PhaseTapChangerTable", "Steps")
    for step, angle in ((1, 0), (2, 3)):
        point = {"step": step, "angle": angle, "ratio": 1, "x": 10 * (step - 1)}
        add("EQ", "PhaseTapChangerTablePoint", f"Step{step}", PhaseTapChangerTable="Steps", **point)
    transformer("Three", ("East", 400, 64, 250), ("Town", 110, 1.21, 200), ("Works", 20, 0.2, 50))
    tap("RatioTapChanger", "Three_end1", 3, stepVoltageIncrement=1)
    tap("PhaseTapChangerLinear", "Three_end2", 2, stepPhaseShiftIncrement=1)
    for key, node, mw, priority in (("Coal", "North", 300, 1), ("Gas", "East", 100, 0)):
        add("EQ", "GeneratingUnit", f"{key}_unit", minOperatingP=10, maxOperatingP=2 * mw)
        control = {"RegulatingControl": f"{key}_control"} if priority else {}
        state = {"p": -mw, "q": 0, "referencePriority": priority, "controlEnabled": "true"}
        equipment("SynchronousMachine", key, [node], state, GeneratingUnit=f"{key}_unit", **control)
    add("EQ", "RegulatingControl", "Coal_control", mode="voltage", Terminal="Coal_1")
    add("SSH", "RegulatingControl", "Coal_control", enabled="true", targetValue=400)
    for node, mw in (("South", 250), ("Town", 130), ("Works", 20)):
        equipment("EnergyConsumer", f"{node}_load", [node], {"p": mw, "q": 0})
    equipment("PowerElectronicsConnection", "Battery", ["Town"], {"p": 0, "q": 0})
    return {
        profile: "\n".join(
            [
                '<?xml version="1.0" encoding="UTF-8"?>',
                '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"',
                f' xmlns:cim="{cim}"',
                ' xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">',
                f'<md:FullModel rdf:about="urn:uuid:{profile}"><md:Model.profile>',
                f"http://entsoe.eu/CIM/{_PROFILES[version][profile]}</md:Model.profile></md:FullModel>",
                *lines,
                "</rdf:RDF>",
            ]
        )
        for profile, lines in parts.items()
    }
