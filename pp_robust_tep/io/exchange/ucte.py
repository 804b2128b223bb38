"""A UCTE-DEF file as a net, from the tables of pandapower's parser.

pandapower's own conversion of those tables is not used. It makes up ratings and reactances, loses
idle generators and the limits of PQ nodes, and takes a symmetrical shifter for an asymmetrical one.
Nor is pypowsybl's, which widens a generator's limits to its set point, raises small reactances,
and refuses files that are read here.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.exchange import bus_branch
from pp_robust_tep.io.exchange.conversion import BASE_MVA, Conversion, settle_dispatch
from pp_robust_tep.io.files import file_error, quoted, read_bytes
from pp_robust_tep.io.matpower.case import MAX_CASE_BYTES
from pp_robust_tep.io.matpower.elements import arrays
from pp_robust_tep.io.text import read_text

_VOLTAGE_KV = dict(zip("0123456789", (750, 380, 220, 150, 120, 110, 70, 27, 330, 500), strict=True))
_BLOCKS = ("##N", "##L", "##T", "##R", "##TT", "##E")
_BLANK_COLUMNS = {
    "##N": (8, 21, 23, 25, 32, 40, 48, 56, 64, 72, 80, 88),
    "##L": (8, 17, 19, 21, 28, 35, 44, 51),
    "##T": (8, 17, 19, 21, 27, 33, 39, 46, 53, 62, 69, 76),
    "##R": (8, 17, 19, 25, 28, 32, 38, 44, 50, 53, 57, 63),
}
_CLOSED, _OPEN, _COUPLER = (0, 1, 2), (7, 8, 9), (2, 7)
_PV, _SLACK = 2, 3
_KEY = ["node1", "node2", "order_code"]


def from_ucte(conversion: Conversion) -> pp.pandapowerNet:
    """A bus is named by its node code."""
    tables = _parse(conversion)
    nodes = tables["N"].assign(vn_kv=tables["N"].node.str[6:7].map(_VOLTAGE_KV))
    conversion.refuse("these nodes occur twice", nodes.node[nodes.node.duplicated()])
    message = "the seventh character of a node code is a voltage level from 0 to 9, but not in"
    conversion.refuse(message, nodes.node[nodes.vn_kv.isna()])
    net = pp.create_empty_network(name=Path(conversion.path).stem, sn_mva=BASE_MVA)
    columns = nodes[["vn_kv", "node", "ucte_country", "node_name"]]
    names = {"node": "name", "ucte_country": "zone", "node_name": "geographical_name"}
    pp.create_buses(net, len(nodes), **arrays(columns.rename(columns=names)))
    _add_powers(net, nodes)
    lines, trafos = (_connected(tables[block], nodes, conversion) for block in "LT")
    if len(nodes) > 1 and lines.empty and trafos.empty:
        raise file_error(conversion.path, "has nodes, but no line or transformer; is it cut short?")
    is_coupler = lines.status.isin(_COUPLER) | ((lines.r == 0) & (lines.x == 0))
    couplers = lines[is_coupler]
    switches = {"buses": couplers.bus1, "elements": couplers.bus2, "closed": couplers.in_service}
    switches |= {"name": couplers["name"], "in_ka": couplers.i.where(couplers.i > 0) / 1e3}
    bus_branch.add_couplers(net, pd.DataFrame(switches))
    parts = [_lines(lines[~is_coupler]), _transformers(trafos, tables["R"], conversion)]
    branches = pd.concat([part[bus_branch.BRANCH_COLUMNS].astype(object) for part in parts])
    message = "a resistance, reactance or rated voltage is blank in"
    conversion.refuse(message, branches["name"][branches.isna().any(axis=1)])
    bus_branch.add_branches(net, branches)
    settle_dispatch(net)

    conversion.drop("the impedance of the busbar couplers", couplers["name"][couplers.x.abs() > 0])
    conversion.drop("the conductance to ground of", trafos["name"][trafos.g.abs() > 0])
    message = "the tap tables (##TT), which change flows, of"
    conversion.drop(message, _names(tables["TT"]).unique())
    conversion.drop(
        "the scheduled exchanges (##E)", tables["E"].country1 + "-" + tables["E"].country2
    )
    return net


def _parse(conversion: Conversion) -> dict[str, pd.DataFrame]:
    from pandapower.converter.ucte.ucte_parser import UCTEParser

    path = conversion.path
    text = read_text(path, read_bytes(path, MAX_CASE_BYTES))[0].rstrip("\x1a")
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    if "##N" not in lines or not lines[0].startswith("##"):
        raise file_error(path, "is not UCTE-DEF, which begins with ##C and has a block ##N")
    marks = [line for line in lines if line.startswith("##") and line[2:3] not in ("C", "Z")]
    # The parser would add their records to the block before.
    conversion.refuse("has unknown blocks", [mark for mark in marks if mark not in _BLOCKS])
    records = [line for line in lines[lines.index("##N") :] if not line.startswith("##")]
    if not records:
        raise file_error(path, "holds no buses")
    conversion.refuse("the fields are not in their fixed columns in", _slipped(lines))
    if not text.endswith("\n") and _ends_within_a_field(lines[-1], marks[-1]):
        raise file_error(path, f"ends within a field of {quoted(lines[-1])}; is it cut short?")
    with tempfile.TemporaryDirectory() as folder, conversion.in_library():
        copy = Path(folder, "case.uct")
        copy.write_text(
            "\n".join(lines), errors="replace"
        )  # the parser takes the locale's encoding
        parser = UCTEParser(str(copy))
        parser.parse_file()
    return parser.get_data()


def _slipped(lines: list[str]) -> Iterator[str]:
    """The records that have moved sideways, and would lose digits or signs without an error."""
    blanks: tuple[int, ...] = ()
    for line in lines:
        if line.startswith("##"):
            blanks = blanks if line.startswith("##Z") else _BLANK_COLUMNS.get(line, ())
        elif any(line[column : column + 1].strip() for column in blanks):
            yield quoted(line)


def _ends_within_a_field(line: str, block: str) -> bool:
    blanks = () if line.startswith("##") else _BLANK_COLUMNS.get(block, ())
    return len(line) < max(blanks, default=0) and len(line) not in blanks


def _names(table: pd.DataFrame) -> pd.Series:
    return table.node1 + " " + table.node2 + " " + table.order_code


def _add_powers(net: pp.pandapowerNet, nodes: pd.DataFrame) -> None:
    """Generation is negative in the file. At an X node it is an exchange, and so a load."""
    powers = nodes[["p_load", "q_load", "p_gen", "q_gen"]].fillna(0.0)
    kind = nodes.node_type.fillna(0).astype(int)
    is_border = nodes.node.str.startswith("X") & (kind != _SLACK)
    loads = pd.DataFrame({"buses": nodes.index, "name": nodes.node}).assign(
        p_mw=powers.p_load + powers.p_gen * is_border,
        q_mvar=powers.q_load + powers.q_gen * is_border,
    )
    pp.create_loads(net, **arrays(loads[(loads.p_mw != 0) | (loads.q_mvar != 0)]))
    units = pd.DataFrame({"buses": nodes.index, "name": nodes.node, "in_service": True}).assign(
        p_mw=0 - powers.p_gen, q_mvar=0 - powers.q_gen, vm_pu=nodes.voltage / nodes.vn_kv
    )
    for power, unit in (("p", "mw"), ("q", "mvar")):
        low, high = 0 - nodes[f"min_{power}_gen"], 0 - nodes[f"max_{power}_gen"]
        # Writers differ on whether the minimum is that of the generation or of the signed number.
        units[f"min_{power}_{unit}"] = low.mask(low > high, high)
        units[f"max_{power}_{unit}"] = high.mask(low > high, low)
    has_power = (units[["p_mw", "q_mvar", "min_p_mw", "max_p_mw"]].abs() > 0).any(axis=1)
    is_regulated = (kind == _SLACK) | ((kind == _PV) & (units.vm_pu > 0))
    units = units[(has_power | is_regulated) & ~is_border]
    bus_branch.add_generators(net, units, nodes.index[is_regulated], nodes.index[kind == _SLACK])


def _connected(table: pd.DataFrame, nodes: pd.DataFrame, conversion: Conversion) -> pd.DataFrame:
    """With the bus and the nominal voltage of each end, and a name that is unique."""
    bus_of = pd.Series(nodes.index, nodes.node)
    table = table.assign(name=(_names(table) + " " + table["name"]).str.strip())
    for end in "12":
        table[f"bus{end}"] = table[f"node{end}"].map(bus_of)
        table[f"kv{end}"] = table[f"bus{end}"].map(nodes.vn_kv)
    for what, where in (
        ("a node that ##N lacks is an end of", table.bus1.isna() | table.bus2.isna()),
        ("the status is none of 0, 1, 2, 7, 8 and 9 in", ~table.status.isin(_CLOSED + _OPEN)),
        ("these branches occur twice", table.duplicated(_KEY)),
    ):
        conversion.refuse(what, table["name"][where])
    return table.assign(in_service=table.status.isin(_CLOSED).astype(bool))


def _lines(table: pd.DataFrame) -> pd.DataFrame:
    """Ohms, siemens and amperes are those at node 1."""
    base_ohm = table.kv1**2 / BASE_MVA
    return table.assign(
        from_bus=table.bus1,
        to_bus=table.bus2,
        r=table.r / base_ohm,
        x=table.x / base_ohm,
        b=table.b.fillna(0.0) * 1e-6 * base_ohm,
        tap=1.0,
        shift=0.0,
        rate_a=np.sqrt(3) * table.kv1 * table.i.fillna(0.0).clip(lower=0) / 1e3,
    )


def _transformers(trafos: pd.DataFrame, taps: pd.DataFrame, conversion: Conversion) -> pd.DataFrame:
    """Node 2 has the regulated winding, so it is the end with tap and shift."""
    is_stray = ~_names(taps).isin(_names(trafos)) | taps.duplicated(_KEY)
    conversion.refuse(
        "##R repeats a transformer, or names one that ##T lacks", _names(taps)[is_stray]
    )
    table = _lines(trafos).merge(taps.drop(columns=0), how="left", on=_KEY)
    lacks_tap = (table.phase_reg_delta_u.abs() > 0) & table.phase_reg_n2.isna()
    lacks_tap |= (table.angle_reg_delta_u.abs() > 0) & table.angle_reg_n2.isna()
    conversion.drop("the regulation, which has no tap position, of", table["name"][lacks_tap])
    in_phase = (table.phase_reg_delta_u * table.phase_reg_n2).fillna(0.0) / 100
    boost = (table.angle_reg_delta_u * table.angle_reg_n2).fillna(0.0) / 100
    is_symmetrical = table.angle_reg_type == "SYMM"
    lacks_angle = (boost != 0) & ~is_symmetrical & table.angle_reg_theta.isna()
    conversion.refuse("the angle regulation has no angle in", table["name"][lacks_angle])
    # A symmetrical shifter has half of its quadrature voltage on each side, as in pypowsybl.
    added = boost * np.exp(1j * np.deg2rad(table.angle_reg_theta.fillna(90.0)))
    half_shift = np.arctan2(np.imag(added) / 2, 1 + np.real(added))
    ratio = np.where(is_symmetrical, np.exp(2j * half_shift), 1 + added)
    is_idle = is_symmetrical & (boost != 0) & (table.angle_reg_theta % 180 == 0)
    conversion.drop("the symmetrical regulation, which its angle voids, of", table["name"][is_idle])
    has_target = table.phase_reg_u.notna() | table.angle_reg_p.notna()
    message = "the automatic control of tap or shift, which stay as they are, of"
    conversion.drop(message, table["name"][has_target])
    rated1, rated2 = (table[column].where(table[column] > 0) for column in ("voltage1", "voltage2"))
    return table.assign(
        from_bus=table.bus2,
        to_bus=table.bus1,
        tap=(1 + in_phase) * np.abs(ratio) * (rated2 / table.kv2) / (rated1 / table.kv1),
        shift=np.angle(ratio, deg=True),
        rate_a=table.rate_a.where(table.rate_a > 0, table.s.fillna(0.0)),
    )
