"""Lines, transformers, impedances and switches as branches of the DC model."""

from dataclasses import replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.grid.model import Branches
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.records import joined, repeated, selected
from pp_robust_tep.net.adapters.steering import as_links, with_shift_ranges
from pp_robust_tep.net.adapters.transformers import SIDES, read_windings
from pp_robust_tep.net.tables.rows import (
    NON_NEGATIVE_OR_INF,
    NON_ZERO,
    NUMBER,
    POSITIVE,
    POSITIVE_COUNT,
    Range,
    Rows,
)
from pp_robust_tep.net.tables.schema import ALL_ENDS, ENDS
from pp_robust_tep.net.tables.topology import SWITCH_CODE, open_switches

_SWITCH_X_PER_Z = 1 / np.sqrt(1 + 2**2)  # rundcpp's default ratio of r to x is 2
_CURRENT = Range(
    "above 0; for no limit, set max_loading_percent to 0", 0, zero=False, infinite=True
)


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
    start, end = (buses.of(rows, column) for column in ALL_ENDS[kind])
    if kind == "dcline":
        nothing = np.zeros(len(rows))
        return as_links(rows, _plain_branches(rows, buses.node[start], buses.node[end], nothing))
    share = _allowed_share(rows)
    shift_rad = np.zeros(len(rows))
    if kind == "line":
        x_ohm = rows.number("x_ohm_per_km", NON_ZERO) * rows.number("length_km", POSITIVE)
        susceptance = buses.vn_kv[start] ** 2 / x_ohm
        nominal_mw = np.sqrt(3) * buses.vn_kv[start] * _max_i_ka(rows, share) * _derating(rows)
    elif kind == "trafo":
        (susceptance,), (shift_rad,) = read_windings(net, rows, buses.vn_kv[np.array([start, end])])
        nominal_mw = rows.number("sn_mva", POSITIVE) * _derating(rows)
    else:
        nominal_mw = rows.number("sn_mva", POSITIVE)
        susceptance = nominal_mw / rows.number("xft_pu", NON_ZERO)

    min_degree = rows.number("min_angle_degree", NUMBER, -np.inf)
    max_degree = rows.number("max_angle_degree", NUMBER, np.inf)
    rows.refuse(
        (min_degree > max_degree) | (min_degree == np.inf) | (max_degree == -np.inf),
        "min_angle_degree",
        "leaves no angle up to max_angle_degree",
    )
    circuits = np.ones(len(rows))
    if kind != "impedance":
        circuits = rows.number("parallel", POSITIVE_COUNT, None if "parallel" in rows.frame else 1)
    branches = replace(
        _plain_branches(rows, buses.node[start], buses.node[end], susceptance),
        shift_rad=shift_rad,
        rating_mw=nominal_mw * share,
        nominal_mw=nominal_mw,
        min_angle_rad=np.deg2rad(min_degree),
        max_angle_rad=np.deg2rad(max_degree),
        circuits=np.nan_to_num(circuits).astype(np.int64),
    )
    return with_shift_ranges(rows, branches) if kind == "trafo" else branches


def _plain_branches(rows: Rows, from_node: Ints, to_node: Ints, susceptance: Floats) -> Branches:
    """Single circuits without shift or limits."""
    count = len(rows)
    return Branches(
        element_type=repeated(rows.name, count),
        element=rows.index,
        side=repeated("", count),
        from_node=from_node,
        to_node=to_node,
        susceptance_mw_per_rad=susceptance,
        shift_rad=np.zeros(count),
        rating_mw=np.full(count, np.inf),
        nominal_mw=np.full(count, np.inf),
        emergency_factor=rows.number("emergency_rating_percent", NUMBER, np.nan) / 100,
        short_term_factor=np.full(count, np.nan),
        min_angle_rad=np.full(count, -np.inf),
        max_angle_rad=np.full(count, np.inf),
        circuits=np.ones(count, dtype=np.int64),
        switchable=np.zeros(count, dtype=bool),
        max_push_mw=np.zeros(count),
        middle_shift_degree=np.full(count, np.nan),
    )


def _allowed_share(rows: Rows) -> Floats:
    percent = rows.number("max_loading_percent", NON_NEGATIVE_OR_INF, 100.0)
    return np.where(percent == 0, np.inf, percent / 100)


def _derating(rows: Rows) -> Floats:
    return rows.number("df", POSITIVE, None if "df" in rows.frame else 1.0)


def _max_i_ka(rows: Rows, share: Floats) -> Floats:
    """A line that has no limit needs no rated current."""
    limited = ~np.isinf(share)
    max_i_ka = np.empty(len(rows))
    max_i_ka[limited] = rows.where(limited).number("max_i_ka", _CURRENT)
    max_i_ka[~limited] = rows.where(~limited).number("max_i_ka", NON_NEGATIVE_OR_INF, np.inf)
    return np.where(max_i_ka == 0, np.inf, max_i_ka)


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
    share = _allowed_share(rows)
    parts = []
    for winding, side in enumerate(SIDES):
        node = buses.node[bus[winding]]
        start, end = (node, star) if side == "hv" else (star, node)
        nominal_mw = rows.number(f"sn_{side}_mva", POSITIVE)
        part = replace(
            _plain_branches(rows, start, end, susceptance[winding]),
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
    return _plain_branches(rows, buses.node[start], buses.node[end], susceptance)
