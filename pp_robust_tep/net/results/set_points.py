"""Set points and slacks with which pandapower's power flow reproduces a planned dispatch."""

import numpy as np
import pandapower as pp
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.grid.model import NONE, BudgetData, Grid
from pp_robust_tep.net.adapters.buses import read_buses
from pp_robust_tep.net.adapters.kinds import KINDS
from pp_robust_tep.net.adapters.kinds.base import SetPoints
from pp_robust_tep.net.adapters.powers import shunt_power
from pp_robust_tep.net.adapters.reading import Reading
from pp_robust_tep.net.results.stored_plan import OperatingPoint, StoredPlan
from pp_robust_tep.net.tables.editing import set_column
from pp_robust_tep.net.tables.rows import Findings, Rows
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND, ENDS, UNCERTAIN_TYPES

_LEAST_FORWARD_MW = 1e-9  # at 0, pandapower takes a dcline to run backwards
_POWER_COLUMNS = {
    **dict.fromkeys(("motor", "asymmetric_load", "asymmetric_sgen"), ("scaling",)),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")),
    "shunt": ("p_mw", "q_mvar"),
    "dcline": ("loss_mw",),
}


def set_operating_point(
    net: pandapowerNet, reading: Reading, plan: StoredPlan, point: OperatingPoint
) -> None:
    grid = plan.grid
    units, fixed = grid.units, grid.fixed
    _keep_available_power(net, grid)
    is_varied = (fixed.uncertain != NONE) | (plan.shedding_row != NONE)
    is_varied[point.curtailed] = True
    for kind in UNCERTAIN_TYPES:
        dispatched = units.element_type == kind
        _set_power(net, kind, units.element[dispatched], point.unit_mw[dispatched])
        varied = (fixed.element_type == kind) & is_varied
        _set_power(net, kind, fixed.element[varied], point.fixed_mw[varied])
    for place in point.curtailed:
        if (kind := fixed.element_type[place]) not in UNCERTAIN_TYPES:
            _curtail(net, kind, fixed.element[[place]], point.fixed_mw[place] / fixed.p_mw[place])
    links = units.element_type == "dcline"
    if links.any():
        p_mw = point.unit_mw[links]
        one_way = units.min_mw[links] >= 0
        forward = one_way & (
            (units.max_mw[links] > 0) | (net.dcline.p_mw[units.element[links]] > 0)
        )
        p_mw = np.where(forward, np.maximum(p_mw, _LEAST_FORWARD_MW), p_mw)
        p_mw = np.where(~forward & (units.max_mw[links] <= 0), np.minimum(p_mw, 0), p_mw)
        set_column(net, "dcline", "p_mw", units.element[links], p_mw)
    _set_slacks(net, reading, plan, point)


def steer(net: pandapowerNet, reading: Reading, plan: StoredPlan, point: OperatingPoint) -> None:
    """Give the phase shifters and the candidate HVDC links their set points, before any is built.

    Each circuit is then a copy of its candidate's row.
    """
    grid, shift_degree = plan.grid, plan.shift_degree(point)
    kinds, elements = grid.units.element_type, grid.units.element
    for table, kind in ({kind: kind for kind in ENDS} | CANDIDATE_KIND).items():
        if (own := kinds == table).any():
            chosen = SetPoints(table, elements[own], point.unit_mw[own], shift_degree[own])
            KINDS[kind].steer(net, chosen, reading.node_of)


def _set_power(net: pandapowerNet, kind: str, elements: Ints, p_mw: Floats) -> None:
    """Make `p_mw * scaling` the given power. A load keeps its power factor."""
    rows = net[kind].loc[elements]
    old_mw, scaling = rows["p_mw"].to_numpy(float), rows["scaling"].to_numpy(float)
    changed = ~np.isclose(old_mw * scaling, p_mw, rtol=1e-12, atol=0)
    if not changed.any():
        return
    elements, old_mw, scaling = elements[changed], old_mw[changed], scaling[changed]
    scaling = np.where(np.isfinite(scaling) & (scaling != 0), scaling, 1.0)
    new_mw = p_mw[changed] / scaling
    set_column(net, kind, "scaling", elements, scaling)
    set_column(net, kind, "p_mw", elements, new_mw)
    if kind == "load":
        known = np.isfinite(old_mw) & (old_mw != 0)
        ratio = np.divide(new_mw, old_mw, out=np.ones(len(old_mw)), where=known)
        set_column(net, kind, "q_mvar", elements, rows["q_mvar"].to_numpy(float)[changed] * ratio)


def _curtail(net: pandapowerNet, kind: str, rows: Ints, share: float) -> None:
    """Leave a share of its power to an element that has no plain set point."""
    if kind == "shunt":
        _write_out_steps(net, rows)
    for column in _POWER_COLUMNS[kind]:
        set_column(net, kind, column, rows, share * net[kind].loc[rows, column].to_numpy(float))


def _write_out_steps(net: pandapowerNet, shunts: Ints) -> None:
    """A shunt that follows a table ignores its own powers, so it gets the table's as one step."""
    buses, table = read_buses(net, Findings()), Rows.of(net, "shunt", Findings())
    rows = table.where(table.find(shunts))
    if rows.flag("step_dependency_table", False).any():
        values = {name: shunt_power(net, rows, buses, name) for name in _POWER_COLUMNS["shunt"]}
        others = {"vn_kv": buses.vn_kv[buses.of(rows)], "id_characteristic_table": np.nan * shunts}
        for column, value in (values | others).items():
            set_column(net, "shunt", column, shunts, value)
        net.shunt.loc[shunts, "step"], net.shunt.loc[shunts, "step_dependency_table"] = 1, False


def _keep_available_power(net: pandapowerNet, grid: Grid) -> None:
    """A generator's `p_mw` is about to hold its dispatch, and no longer what is available."""
    budgeted = [m for data in grid.sets if isinstance(data, BudgetData) for m in data.members]
    members = np.intersect1d(grid.units.available, budgeted).astype(np.int64)
    if len(members):
        rows, nominal_mw = grid.uncertain.index[members], grid.uncertain.reference_mw[members]
        set_column(net, "uncertain_element", "nominal_p_mw", rows, nominal_mw)


def _set_slacks(
    net: pandapowerNet, reading: Reading, plan: StoredPlan, point: OperatingPoint
) -> None:
    """Leave each energised island its external grids, or else one slack.

    A slack `gen` is held at angle 0, so two references in an island must both be external grids.
    """
    grid, island = plan.grid, plan.island
    grids, grid_nodes = _located(net, reading, "ext_grid")
    gens, gen_nodes = _located(net, reading, "gen")
    reference: dict[int, int] = {}
    for place, node in enumerate(grid_nodes):
        reference.setdefault(island[node], place)
    if len(reference) < len(grids):
        angle_degree = np.rad2deg(plan.angles_rad(point))[grid_nodes]
        first = np.array([reference[own] for own in island[grid_nodes]])
        given_degree = net.ext_grid.loc[grids, "va_degree"].to_numpy(float)
        va_degree = given_degree[first] + (angle_degree - angle_degree[first])
        set_column(net, "ext_grid", "va_degree", grids, va_degree)

    supplied = set(reference)
    was_slack = (net.gen.loc[gens, "slack"] == True).to_numpy(bool)  # noqa: E712
    is_dispatched = np.isin(gens, grid.units.element[grid.units.element_type == "gen"])
    slack = np.zeros(len(gens), dtype=bool)
    for place in np.lexsort((~is_dispatched, ~was_slack)):
        slack[place] = island[gen_nodes[place]] not in supplied
        supplied.add(island[gen_nodes[place]])
    net.gen.loc[gens, "slack"] = slack

    energised = np.diff(grid.units.injection.indptr) > 0
    links = (plan.circuits > 0) & ~grid.branches.is_ac
    energised[grid.branches.from_node[links]] = energised[grid.branches.to_node[links]] = True
    energised[grid.fixed.node[(point.fixed_mw != 0) | (grid.fixed.p_mw != 0)]] = True
    for node in np.flatnonzero(energised):
        if island[node] not in supplied:
            supplied.add(island[node])
            _add_reference(net, int(grid.node_bus[node]))


def _add_reference(net: pandapowerNet, bus: int) -> None:
    """An external grid that gives the island an angle, and may exchange no active power."""
    pp.create_ext_grid(net, bus, name="island reference", min_p_mw=0.0, max_p_mw=0.0)


def _located(net: pandapowerNet, reading: Reading, kind: str) -> tuple[Ints, Ints]:
    """The elements of a kind that are part of the grid, and their nodes."""
    units, fixed = reading.grid.units, reading.grid.fixed
    elements = np.union1d(
        units.element[units.element_type == kind], fixed.element[fixed.element_type == kind]
    )
    elements = elements[net[kind].loc[elements, "in_service"].to_numpy(bool)]  # but for an outage
    return elements, reading.node_of(net[kind].loc[elements, "bus"].to_numpy(np.int64))
