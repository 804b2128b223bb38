"""Rated switches in the planned grid. Planning does not limit them, so an overload is named."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.errors import InputError, InputProblem, TepWarning
from pp_robust_tep.model.grid.network import Laplacian, incidence_of
from pp_robust_tep.model.grid.steering import per_circuit_mw, pushes, unit_feed
from pp_robust_tep.model.uncertainty.space import read_uncertainty
from pp_robust_tep.net.adapters.buses import Buses, read_buses
from pp_robust_tep.net.adapters.dclines import read_dclines
from pp_robust_tep.net.results.snapshots import solved_snapshots
from pp_robust_tep.net.results.stored import element_keys, has_rule, result_table, uncertain_results
from pp_robust_tep.net.results.stored_plan import StoredPlan, stored_plan
from pp_robust_tep.net.tables.ne_line import has_original
from pp_robust_tep.net.tables.rows import FINITE, NUMBER, Findings, Rows
from pp_robust_tep.net.tables.schema import ALL_ENDS, CANDIDATE_KIND

_SWITCHED = {"b": "switch", "l": "line", "t": "trafo", "t3": "trafo3w"}
_TOLERANCE_MW = 1e-4  # ten times what a certified rule may exceed a branch's own limit by
_AT_ONCE = 256  # switches; each takes a dense row over all branches and elements


def warn_of_overloaded_switches(net: pandapowerNet) -> None:
    """Warn of switches above their `in_ka` in the intact grid, under DC flow. `net` is solved."""
    if "in_ka" in net.switch and net.switch["in_ka"].notna().any():
        for snapshot, solved in solved_snapshots(net):
            _warn_in(solved, snapshot.label)


def _warn_in(net: pandapowerNet, when: str) -> None:
    try:
        percent = switch_loading_percent(net, beyond_mw=_TOLERANCE_MW)
    except InputError as error:  # the plan is worth more than this check
        warnings.warn(f"switch.in_ka was not checked: {error}", TepWarning, stacklevel=4)
        return
    over = percent[percent > 100].sort_values(ascending=False, kind="stable")
    if len(over):
        where = "within the uncertainty set" if len(uncertain_results(net)) else "in the plan"
        message = (
            f"loaded to as much as {over.iloc[0]:.1f}% "
            f"{where if has_rule(net) else 'at the reference'}{f' in {when}' * bool(when)}; "
            "planning does not keep switches within their rating"
        )
        remark = InputProblem("switch", "in_ka", tuple(over.index), message)
        warnings.warn(str(remark), TepWarning, stacklevel=4)


def switch_loading_percent(net: pandapowerNet, beyond_mw: float = 0.0) -> pd.Series:
    """The worst loading of each rated switch: over the set, or without a rule at the reference."""
    plan, buses = stored_plan(net), read_buses(net, Findings())
    grid, switches = plan.grid, buses.switches
    rated = switches.where(switches.number("in_ka", NUMBER, np.nan) > 0)
    point = plan.operating_point(uncertain_results(net)["reference_p_mw"].to_numpy(float), None)
    powers_mw = np.concatenate([plan.flows_mw(point), point.unit_mw, point.fixed_mw])
    carried = _carrier(net, plan, buses)
    spread = _spread(net, plan) if has_rule(net) and len(grid.uncertain) else None
    worst_mw = np.zeros(len(rated))
    for first in range(0, len(rated), _AT_ONCE):
        part = np.arange(first, min(first + _AT_ONCE, len(rated)))
        terms = carried(rated.where(part))
        changes_mw = (0.0, 0.0) if spread is None else spread(terms)
        worst_mw[part] = np.abs([terms @ powers_mw + change for change in changes_mw]).max(axis=0)
    rating_mw = np.sqrt(3) * buses.vn_kv[buses.of(rated)] * rated.number("in_ka", NUMBER)
    return pd.Series(100 * worst_mw / (rating_mw + beyond_mw), rated.index)


def _carrier(net: pandapowerNet, plan: StoredPlan, buses: Buses) -> Callable[[Rows], Floats]:
    """Gives what switches carry, as rows over the branch flows, the units and the fixed powers."""
    branches, feed = plan.grid.branches, _bus_feed(net, plan, buses)
    joints = buses.switches.where(buses.switches.objects("et") == "b")
    joints = joints.where(joints.flag("closed") & (joints.number("z_ohm", FINITE, np.nan) == 0))
    joints = joints.where(buses.live[buses.of(joints)] & buses.live[buses.of(joints, "element")])
    # In a ring of switches without impedance any split is possible; this one takes them as alike.
    edges = incidence_of(
        np.column_stack([buses.of(joints), buses.of(joints, "element")]), len(buses.rows)
    )
    island = connected_components(edges.T @ edges, directed=False)[1]
    joined = Laplacian(edges, np.ones(len(joints)), np.unique(island, return_index=True)[1])
    keys = zip(branches.element_type, branches.element.tolist(), strict=True)
    places: dict[tuple[str, Any], list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    # A built `ne_line` is its idle original, put in service with its switches closed.
    copies, lines = (Rows.of(net, name, buses.findings) for name in ("ne_line", "line"))
    revived = set(copies.index[has_original(copies, lines.where(~lines.flag("in_service")))])

    def carried(switches: Rows) -> Floats:
        joint = joints.find(switches.index)
        chosen = np.zeros((len(switches), len(joints)))
        chosen[joint >= 0, joint[joint >= 0]] = 1.0
        terms = joined.by_injection(chosen) @ feed
        elements, bus = switches.number("element", FINITE, np.nan), buses.of(switches)
        for row, code in enumerate(switches.objects("et")):
            key = (_SWITCHED[code], (switches.index if code == "b" else elements)[row])
            if code == "l" and elements[row] in revived:
                key = ("ne_line", elements[row])
            for place in places.get(key, ()):  # of three windings, one ends at this bus
                terms[row, place] = feed[bus[row], place] != 0 if code == "t3" else 1.0
        return terms

    return carried


def _bus_feed(net: pandapowerNet, plan: StoredPlan, buses: Buses) -> Sparse:
    """Buses × (branches, units, fixed powers): the MW fed into a bus per MW of each."""
    entries = [np.broadcast_arrays(*entry) for entry in _terminals(net, plan, buses)]
    bus, column, value = (np.concatenate(own) for own in zip(*entries, strict=True))
    width = len(plan.grid.branches) + len(plan.grid.units) + len(plan.grid.fixed)
    return sparse.csr_array((value, (bus, column)), shape=(len(buses.rows), width))


def _terminals(
    net: pandapowerNet, plan: StoredPlan, buses: Buses
) -> Iterator[tuple[Ints, Ints, Any]]:
    branches, units, fixed = plan.grid.branches, plan.grid.units, plan.grid.fixed
    kinds = np.concatenate([branches.element_type, units.element_type, fixed.element_type])
    elements = np.concatenate([branches.element, units.element, fixed.element])
    signs = np.concatenate([np.zeros(len(branches)), units.injection.sum(axis=0), fixed.sign])
    for kind in dict.fromkeys(kinds):
        own, table = np.flatnonzero(kinds == kind), Rows.of(net, kind, buses.findings)
        rows = table.where(table.find(elements[own]))
        if kind == "trafo3w":
            for side, sign in (("hv", -1.0), ("mv", 1.0), ("lv", 1.0)):
                winding = branches.side[own] == side
                yield buses.of(rows.where(winding), f"{side}_bus"), own[winding], sign
        elif kind == "dcline":  # all of them are units; those with a constant loss come again
            links = read_dclines(net, buses)
            start, end = buses.of(links.rows, "from_bus"), buses.of(links.rows, "to_bus")
            yield start, own[: len(start)], np.where(links.forward, -1.0, -links.efficiency)
            yield end, own[: len(start)], np.where(links.forward, links.efficiency, 1.0)
            yield np.where(links.forward, end, start)[links.loss_mw != 0], own[len(start) :], -1.0
        elif own[0] < len(branches):
            own = own[own < len(branches)]  # the flow of a steered branch includes its push
            rows = table.where(table.find(elements[own]))
            ends = ALL_ENDS.get(CANDIDATE_KIND.get(kind, kind), ("bus", "element"))
            yield buses.of(rows, ends[0]), own, -1.0
            yield buses.of(rows, ends[1]), own, 1.0
        else:
            yield buses.of(rows), own, signs[own]


def _spread(net: pandapowerNet, plan: StoredPlan) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Gives how far rows over flows, units and fixed powers fall and rise under the rule."""
    grid, uncertainty = plan.grid, read_uncertainty(plan.grid)
    branches, fixed, n_uncertain = grid.branches, grid.fixed, len(grid.uncertain)
    columns = ["element_type", "element", "source_type", "source", "mw_per_mw"]
    rule = result_table(net, "res_dispatch_rule", columns)
    unit = {key: row for row, key in enumerate(element_keys(net.res_dispatch))}
    keys = zip(grid.uncertain.element_type, grid.uncertain.element.tolist(), strict=True)
    source = {key: place for place, key in enumerate(keys)}
    places = (
        [unit[k] for k in element_keys(rule)],
        [source[k] for k in element_keys(rule, "source")],
    )
    # Both matrices end with a row of zeros, which is where `NONE` points.
    slopes = sparse.csr_array(
        (rule["mw_per_mw"].to_numpy(float), places), shape=(len(unit) + 1, n_uncertain)
    )
    own_value = sparse.eye_array(n_uncertain + 1, n_uncertain, format="csr")
    per_circuit = sparse.diags_array(per_circuit_mw(grid, plan.circuits, np.ones(len(grid.units))))
    unit_slopes = per_circuit @ slopes[plan.unit_row]
    pushed = pushes(grid, plan.circuits) @ unit_slopes
    powers = sparse.vstack(
        [unit_slopes, own_value[fixed.uncertain] - slopes[plan.shedding_row]], "csr"
    )
    at_node = sparse.eye_array(grid.n_nodes, format="csc")[:, fixed.node] * fixed.sign
    injections = sparse.hstack([unit_feed(grid, plan.circuits), at_node], "csr") @ powers

    def spread(terms: Floats) -> tuple[Floats, Floats]:
        of_flows, of_powers = np.split(terms, [len(branches)], axis=1)
        shares = plan.network.laplacian.by_injection(of_flows[:, plan.network.branches])
        per_mw = shares @ injections + of_flows @ pushed + of_powers @ powers
        return uncertainty.set.extremes(per_mw @ uncertainty.basis_mw)

    return spread
