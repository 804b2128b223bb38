"""What supplies reactive power or holds a voltage, and the limits of the voltages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.pf.makeYbus_facts import calc_y_svc_pu

from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.net.adapters.ac_branches import AcBranches, plain_branches
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.dclines import read_dclines
from pp_robust_tep.net.adapters.reading import Reading
from pp_robust_tep.net.adapters.records import joined, repeated, selected
from pp_robust_tep.net.adapters.sets import is_dispatched
from pp_robust_tep.net.tables.rows import FINITE, NON_ZERO, NUMBER, POSITIVE, Rows

_DEFAULT_VM_PU = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
_UNLIMITED_VM_PU = (0.0, 2.0)  # what pandapower writes into the gaps of these columns
_SAME_VM_PU = 1e-5  # as in runpp's own comparison of set points


@dataclass(frozen=True, eq=False)
class Sources:
    """Each feeds reactive power into `node`, within limits that may be infinite."""

    element_type: Texts
    element: Ints
    node: Ints
    min_mvar: Floats
    max_mvar: Floats
    capability: Texts
    """None, or two functions of the active power that take the place of the limits."""
    held_node: Ints
    held_pu: Floats
    """The voltage held at `held_node`; NaN for none."""


def read_sources(
    net: pandapowerNet, reading: Reading, buses: Buses, inner_nodes: Callable[[int], Ints]
) -> tuple[Sources, list[AcBranches]]:
    """The sources, and the impedances that some of them stand behind."""
    node = np.append(reading.bus_node, NONE)
    parts, impedances = list(_dispatched(net, buses, node)), []
    for kind in ("xward", "ssc"):
        rows = _on_grid(net, kind, buses, node)
        outer, inner = node[buses.of(rows)], inner_nodes(len(rows))
        ohm = rows.number("r_ohm") + 1j * rows.number("x_ohm", NON_ZERO)
        series_pu = buses.vn_kv[buses.of(rows)] ** 2 / ohm
        impedances.append(plain_branches(np.column_stack([outer, inner]), series_pu))
        part = _unlimited(rows, inner)
        if kind == "xward":
            part.held_pu[:] = rows.number("vm_pu", POSITIVE)
        else:
            controls = rows.flag("controllable", True)
            part.held_node[controls] = outer[controls]
            part.held_pu[controls] = rows.where(controls).number("set_vm_pu", POSITIVE)
            part.held_pu[~controls] = rows.where(~controls).number("vm_internal_pu", POSITIVE)
        parts.append(part)

    rows = _on_grid(net, "svc", buses, node)
    rows = rows.where(rows.flag("controllable", True))
    held_pu = rows.number("set_vm_pu", POSITIVE)
    ends = [_svc_mvar(rows, buses, f"{end}_angle_degree") for end in ("min", "max")]
    low, high = np.sort(ends, axis=0) * held_pu**2
    part = _unlimited(rows, node[buses.of(rows)])
    sources = joined([*parts, replace(part, min_mvar=low, max_mvar=high, held_pu=held_pu)])
    return sources, impedances


def uncontrolled_svc_mvar(net: pandapowerNet, reading: Reading, buses: Buses) -> Floats:
    """By node, at nominal voltage: at a given firing angle, an `svc` is a shunt."""
    rows = _on_grid(net, "svc", buses, np.append(reading.bus_node, NONE))
    rows = rows.where(~rows.flag("controllable", True))
    q_mvar = _svc_mvar(rows, buses, "thyristor_firing_angle_degree")
    return np.bincount(reading.bus_node[buses.of(rows)], q_mvar, reading.grid.n_nodes)


def read_voltage_limits(
    net: pandapowerNet, reading: Reading, buses: Buses, sources: Sources, n_nodes: int
) -> Floats:
    """Nodes × (least, greatest): a set point, or the tightest limits of the buses and gens."""
    node = np.append(reading.bus_node, NONE)
    used = buses.rows.where(reading.bus_node != NONE)
    bus_node, gens = reading.bus_node[reading.bus_node != NONE], buses.connected(net, "gen")
    nodes = np.append(bus_node, node[buses.of(gens)])
    limits = np.tile(_UNLIMITED_VM_PU, (n_nodes, 1))
    missing = np.zeros(len(used), dtype=bool)
    for end, (column, default) in enumerate(_DEFAULT_VM_PU.items()):
        given = pd.Series(np.concatenate([r.number(column, NUMBER, np.nan) for r in (used, gens)]))
        given = given.where(given.between(*_UNLIMITED_VM_PU, inclusive="neither"))
        tightest = given.groupby(nodes).agg("min" if end else "max").reindex(bus_node)
        missing |= tightest.isna().to_numpy()
        limits[bus_node, end] = tightest.fillna(default)
    used.remark(missing, "", "voltage limits are missing, so the AC check takes 0.9 and 1.1 pu")
    message = "leaves no voltage up to max_vm_pu, with the limits of gens and joined buses"
    used.refuse(limits[bus_node, 0] > limits[bus_node, 1], "min_vm_pu", message)

    held = selected(sources, ~np.isnan(sources.held_pu))
    low, high = limits[held.held_node].T
    outside = (held.held_pu < low - _SAME_VM_PU) | (held.held_pu > high + _SAME_VM_PU)
    limits[held.held_node] = held.held_pu[:, None]
    differing = np.abs(limits[held.held_node, 0] - held.held_pu) > _SAME_VM_PU
    clashing = np.isin(held.held_node, held.held_node[differing])
    for kind in dict.fromkeys(held.element_type):
        own = held.element_type == kind
        if (own & clashing).any():
            message = "elements at one node hold different voltages; give them one set point"
            buses.findings.refuse(kind, "", held.element[own & clashing], message)
        if (own & outside).any():
            message = "holds a voltage outside the limits of its bus, which the AC check allows"
            buses.findings.remark(kind, "", held.element[own & outside], message)
    return limits


def _dispatched(net: pandapowerNet, buses: Buses, node: Ints) -> Iterator[Sources]:
    for kind in ("ext_grid", "gen", "sgen", "load", "storage"):
        rows = buses.connected(net, kind)
        rows = rows if kind == "gen" else rows.where(is_dispatched(rows))
        part = _limited(rows, node[buses.of(rows)], "q_mvar")
        if kind in ("ext_grid", "gen"):
            holds = ~rows.flag("controllable", kind == "gen")
            part.held_pu[holds] = rows.where(holds).number("vm_pu", POSITIVE)
        if kind in ("gen", "sgen"):
            part = replace(part, capability=_capabilities(net, rows))
        if kind in ("load", "storage"):
            set_mvar = rows.number("q_mvar") * rows.number("scaling", FINITE, 1.0)
            set_mvar = np.clip(set_mvar, part.min_mvar, part.max_mvar)
            low, high = (rows.number(f"{end}_q_mvar", NUMBER, np.nan) for end in ("min", "max"))
            low, high = (np.where(np.isnan(limit), set_mvar, limit) for limit in (low, high))
            part = replace(part, min_mvar=-high, max_mvar=-low)
        yield part
    links = read_dclines(net, buses).rows
    for end in ("from", "to"):
        yield _limited(links, node[buses.of(links, f"{end}_bus")], f"q_{end}_mvar")


def read_converters(
    net: pandapowerNet, reading: Reading, buses: Buses, circuits: Ints
) -> Iterator[Sources]:
    """Both ends of each HVDC link that is built, with reactive limits as those of a `dcline`."""
    branches, table = reading.grid.branches, Rows.of(net, "candidate_dcline", buses.findings)
    built = np.flatnonzero(circuits * ~branches.is_ac)
    rows = table.where(table.find(branches.element[built]))
    for end, node in (("from", branches.from_node), ("to", branches.to_node)):
        one = _limited(rows, node[built], f"q_{end}_mvar")
        count = circuits[built]
        yield replace(one, min_mvar=count * one.min_mvar, max_mvar=count * one.max_mvar)


def _on_grid(net: pandapowerNet, kind: str, buses: Buses, node: Ints) -> Rows:
    rows = buses.connected(net, kind)
    return rows.where(node[buses.of(rows)] != NONE)


def _unlimited(rows: Rows, node: Ints) -> Sources:
    size = len(rows)
    return Sources(
        element_type=repeated(rows.name, size),
        element=rows.index,
        node=node,
        min_mvar=np.full(size, -np.inf),
        max_mvar=np.full(size, np.inf),
        capability=np.full(size, None),
        held_node=node.copy(),
        held_pu=np.full(size, np.nan),
    )


def _limited(rows: Rows, node: Ints, quantity: str) -> Sources:
    low = rows.number(f"min_{quantity}", NUMBER, -np.inf)
    high = rows.number(f"max_{quantity}", NUMBER, np.inf)
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    rows.refuse(empty, f"min_{quantity}", f"leaves no power up to max_{quantity}")
    return replace(_unlimited(rows, node), min_mvar=low, max_mvar=high)


def _capabilities(net: pandapowerNet, rows: Rows) -> Texts:
    capability = np.full(len(rows), None)
    follows = rows.flag("reactive_capability_curve", False)
    if follows.any():
        columns = ["q_min_characteristic", "q_max_characteristic"]
        table = net.get("q_capability_characteristic", pd.DataFrame()).reindex(columns=columns)
        curves = {index: pair for index, *pair in table.itertuples() if all(map(callable, pair))}
        named = rows.number("id_q_capability_characteristic", FINITE, np.nan)
        for row in np.flatnonzero(follows):
            capability[row] = curves.get(named[row])
        message = "names no row of net.q_capability_characteristic, so the fixed limits apply"
        rows.remark(follows & pd.isna(capability), "id_q_capability_characteristic", message)
    return capability


def _svc_mvar(rows: Rows, buses: Buses, angle_column: str) -> Floats:
    """What each feeds in at nominal voltage."""
    reactances_ohm = rows.number("x_l_ohm", NON_ZERO), rows.number("x_cvar_ohm", NON_ZERO)
    siemens = calc_y_svc_pu(np.deg2rad(rows.number(angle_column)), *reactances_ohm)
    return -siemens * buses.vn_kv[buses.of(rows)] ** 2
