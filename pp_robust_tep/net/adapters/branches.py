"""Lines, transformers, impedances and switches as branches of the DC model."""

from dataclasses import replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools
from pp_robust_tep.model.grid.model import Branches
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.kinds import KINDS
from pp_robust_tep.net.adapters.kinds.base import allowed_share, plain_branches
from pp_robust_tep.net.adapters.records import joined, repeated, selected
from pp_robust_tep.net.adapters.transformers import SIDES, read_windings
from pp_robust_tep.net.tables.rows import POSITIVE, Rows
from pp_robust_tep.net.tables.schema import ALL_ENDS, ENDS
from pp_robust_tep.net.tables.topology import SWITCH_CODE, open_switches

_SWITCH_X_PER_Z = 1 / np.sqrt(1 + 2**2)  # rundcpp's default ratio of r to x is 2


def read_existing_branches(net: pandapowerNet, buses: Buses) -> tuple[Branches, int]:
    """The branches that can carry power today, and the number of nodes with star points."""
    parts = []
    for kind, ends in ENDS.items():
        table = Rows.of(net, kind, buses.findings)
        opened = _open_ends(table, ends, buses).any(axis=0)
        rows = table.where(table.flag("in_service") & ~opened)
        rows = rows.where(buses.live[buses.of(rows, ends[0])] & buses.live[buses.of(rows, ends[1])])
        part = read_branches(net, kind, rows, buses)
        parts.append(
            replace(part, switchable=rows.flag("switchable", False)) if kind == "line" else part
        )
    windings, n_star_points = _three_winding_branches(net, buses)
    branches = joined([*parts[:2], windings, parts[2], _coupler_branches(buses)])
    bypassed = (branches.from_node == branches.to_node) & (branches.shift_rad == 0)
    bypassed &= ~branches.is_steered
    return selected(branches, ~bypassed), len(buses.node_bus) + n_star_points


def read_branches(net: pandapowerNet, kind: str, rows: Rows, buses: Buses) -> Branches:
    """The branches of a table shaped like `net[kind]`."""
    ends = np.array([buses.of(rows, column) for column in ALL_ENDS[kind]])
    return KINDS[kind].read(net, rows, buses, ends)


def _open_ends(table: Rows, ends: tuple[str, ...], buses: Buses) -> Bools:
    """Ends × rows: whether a switch is open there."""
    opened = np.zeros((len(ends), len(table)), dtype=bool)
    if table.name not in SWITCH_CODE:
        return opened
    switches = open_switches(buses.switches, table.name)
    branch = switches.reference("element", table)
    switches, branch = switches.where(branch >= 0), branch[branch >= 0]
    at_end = np.array([buses.of(table.where(branch), end) == buses.of(switches) for end in ends])
    switches.refuse(at_end.sum(axis=0) == 0, "bus", f"is not an end of its {table.name}")
    side, switch = np.nonzero(at_end)
    opened[side, branch[switch]] = True
    return opened


def _three_winding_branches(net: pandapowerNet, buses: Buses) -> tuple[Branches, int]:
    """A branch per winding, around a star point: from the hv bus, and to the other two."""
    ends = tuple(f"{side}_bus" for side in SIDES)
    table = Rows.of(net, "trafo3w", buses.findings)
    in_service = table.flag("in_service")
    rows = table.where(in_service)
    bus = np.array([buses.of(rows, end) for end in ends])
    conducts = buses.live[bus] & ~_open_ends(table, ends, buses)[:, in_service]
    useful = conducts.sum(axis=0) >= 2
    rows, bus, conducts = rows.where(useful), bus[:, useful], conducts[:, useful]

    # The star point takes the voltage of the hv bus, even of one that is out of service.
    bus_kv = buses.vn_kv[bus]
    dead = ~buses.live[bus]
    bus_kv[dead] = buses.rows.where(bus[dead]).number("vn_kv", POSITIVE)
    susceptance, shift_rad = read_windings(net, rows, bus_kv)
    star = len(buses.node_bus) + np.arange(len(rows))
    share = allowed_share(rows)
    parts = []
    for winding, side in enumerate(SIDES):
        node = buses.node[bus[winding]]
        start, end = (node, star) if side == "hv" else (star, node)
        nominal_mw = rows.number(f"sn_{side}_mva", POSITIVE)
        part = replace(
            plain_branches(rows, start, end, susceptance[winding]),
            side=repeated(side, len(rows)),
            shift_rad=shift_rad[winding],
            rating_mw=nominal_mw * share,
            nominal_mw=nominal_mw,
        )
        parts.append(selected(part, conducts[winding]))
    windings = joined(parts)
    return selected(windings, np.argsort(windings.element, kind="stable")), len(rows)


def _coupler_branches(buses: Buses) -> Branches:
    rows = buses.couplers
    start, end = buses.of(rows), buses.of(rows, "element")
    susceptance = buses.vn_kv[start] ** 2 / (rows.number("z_ohm") * _SWITCH_X_PER_Z)
    return plain_branches(rows, buses.node[start], buses.node[end], susceptance)
