"""The plan in the result tables, checked against the net as it is now."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.grid.islands import circuits_after, islands
from pp_robust_tep.model.grid.model import NO_OUTAGE, NONE, Grid, Outage, without_shedding_units
from pp_robust_tep.model.grid.network import AngleNetwork
from pp_robust_tep.model.grid.steering import per_circuit_mw, pushes, shift_terms, unit_feed
from pp_robust_tep.net.results.checksums import warn_of_edits
from pp_robust_tep.net.results.stored import (
    STALE,
    dispatch_results,
    element_keys,
    read_solved,
    result_table,
    uncertain_results,
)
from pp_robust_tep.net.tables.rows import COUNT, Findings, Rows
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND

_POWER_TOLERANCE = 1e-5
"""As a share of all power fed in and drawn: well above a solver's error."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    unit_mw: Floats
    """For a steered branch, the push on each circuit."""
    fixed_mw: Floats
    """Net of what is shed."""
    curtailed: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The fixed powers that an outage has cut."""


@dataclass(frozen=True, eq=False)
class StoredPlan:
    """A plan, with the places of the grid's elements in the result tables."""

    grid: Grid
    built: Ints
    opened_lines: Ints
    stored_mw: Floats
    """`res_dispatch.p_mw`."""
    unit_row: Ints
    shedding_row: Ints
    """For each fixed power, its row of `res_dispatch`, or `NONE`."""
    uncertain_row: Ints
    outage: Outage = NO_OUTAGE

    @cached_property
    def circuits(self) -> Ints:
        """Circuits of each branch in the planned grid, less those that `outage` takes."""
        branches, candidates = self.grid.branches, self.grid.candidates
        circuits = branches.circuits.copy()
        circuits[candidates.branch] = self.built * candidates.parallel
        circuits[candidates.replaces[(self.built > 0) & (candidates.replaces != NONE)]] = 0
        circuits[
            (branches.element_type == "line") & np.isin(branches.element, self.opened_lines)
        ] = 0
        return circuits_after(circuits, self.outage)

    @cached_property
    def island(self) -> Ints:
        """The island of each node in the planned grid."""
        return islands(self.grid, self.circuits)

    def operating_point(self, values_mw: Floats, dispatch_mw: Floats | None) -> OperatingPoint:
        """From columns in the order of `res_uncertain_element` and `res_dispatch`."""
        fixed = self.grid.fixed
        dispatch_mw = self.stored_mw if dispatch_mw is None else dispatch_mw
        fixed_mw, is_uncertain = fixed.p_mw.copy(), fixed.uncertain != NONE
        fixed_mw[is_uncertain] = values_mw[self.uncertain_row[fixed.uncertain[is_uncertain]]]
        shed_mw = np.append(dispatch_mw, 0.0)[self.shedding_row]
        unit_mw = per_circuit_mw(self.grid, self.circuits, dispatch_mw[self.unit_row])
        return OperatingPoint(unit_mw, fixed_mw - shed_mw)

    def injection_mw(self, point: OperatingPoint) -> Floats:
        grid = self.grid
        fed_mw = np.bincount(grid.fixed.node, grid.fixed.sign * point.fixed_mw, grid.n_nodes)
        return unit_feed(grid, self.circuits) @ point.unit_mw + fed_mw

    def shift_degree(self, point: OperatingPoint) -> Floats:
        """By unit; NaN but for the phase shifters in place."""
        middle_degree, degree_per_mw = shift_terms(self.grid, self.circuits)
        return middle_degree + degree_per_mw * point.unit_mw

    def angles_rad(self, point: OperatingPoint) -> Floats:
        """The DC power flow, with the first node of each island at 0."""
        network = self.network
        return network.angles_rad(self.injection_mw(point)) + network.loop_angles_rad

    def flows_mw(self, point: OperatingPoint) -> Floats:
        network, flows_mw = self.network, pushes(self.grid, self.circuits) @ point.unit_mw
        change_mw = network.flow_change_mw(self.injection_mw(point))
        flows_mw[network.branches] += change_mw + network.loop_flow_mw
        return flows_mw

    @cached_property
    def network(self) -> AngleNetwork:
        return AngleNetwork(self.grid, self.circuits)


def stored_plan(net: pandapowerNet) -> StoredPlan:
    """Of a plain net, such as `solved_in` gives. Raises `InputError` if it is stale."""
    return read_stored_plan(net, read_solved(net).grid)


def read_stored_plan(net: pandapowerNet, grid: Grid, *, warns: bool = True) -> StoredPlan:
    """The plan of the last run. `grid` is the net as read now.

    Raises `InputError` if the plan does not fit it, and `warns` of any other edit.
    """
    findings = Findings()
    # Which loads could be shed depended on an option of the run, so `res_dispatch` decides.
    as_read, grid = grid, without_shedding_units(grid)
    units, stored = grid.units, dispatch_results(net)
    row = {key: i for i, key in enumerate(element_keys(stored))}
    unit_keys = list(zip(units.element_type, units.element.tolist(), strict=True))
    shedding_keys = [
        ("shedding" if kind == "load" else "", element)
        for kind, element in zip(grid.fixed.element_type, grid.fixed.element.tolist(), strict=True)
    ]
    strangers = (set(unit_keys) - set(row)) | (set(row) - {*unit_keys, *shedding_keys})
    if strangers:
        names = [f"{kind} {element}" for kind, element in sorted(strangers)]
        findings.refuse("res_dispatch", "element", names, STALE)
    switched = Rows.of(net, "res_switched_line", findings)
    opened = switched.where(switched.flag("opened"))
    switchable = grid.branches.element[grid.branches.switchable]
    opened.refuse(~np.isin(opened.index, switchable), "opened", STALE)
    plan = StoredPlan(
        grid,
        built=_built_circuits(net, grid, findings),
        opened_lines=opened.index,
        stored_mw=stored["p_mw"].to_numpy(dtype=float),
        unit_row=np.array([row.get(key, NONE) for key in unit_keys], dtype=np.int64),
        shedding_row=np.array([row.get(key, NONE) for key in shedding_keys], dtype=np.int64),
        uncertain_row=_uncertain_rows(net, grid, findings),
    )
    if not np.isfinite(plan.stored_mw).all():
        findings.refuse("res_dispatch", "p_mw", (), "the run stored no dispatch")
    findings.raise_problems()
    _check_flows(net, plan, findings)
    findings.raise_problems()
    if warns:
        warn_of_edits(net, as_read)
    return plan


def _built_circuits(net: pandapowerNet, grid: Grid, findings: Findings) -> Ints:
    branches, candidates = grid.branches, grid.candidates
    built = np.zeros(len(candidates), dtype=np.int64)
    for name in CANDIDATE_KIND:
        results = Rows.of(net, f"res_{name}", findings)
        offered = branches.element_type[candidates.branch] == name
        elements = branches.element[candidates.branch[offered]]
        column = "circuits" if "circuits" in results.frame else "built"
        circuits = np.nan_to_num(results.number(column, COUNT))
        place = results.find(elements)
        built[offered] = np.append(circuits, 0)[place]
        allowed = (candidates.min_circuits <= built) & (built <= candidates.max_circuits)
        withdrawn = results.index[(circuits > 0) & ~np.isin(results.index, elements)]
        stale = np.append(elements[(place < 0) | ~allowed[offered]], withdrawn)
        if len(stale):
            findings.refuse(results.name, "", stale, STALE)
    return built


def _uncertain_rows(net: pandapowerNet, grid: Grid, findings: Findings) -> Ints:
    stored = Rows.from_frame("res_uncertain_element", uncertain_results(net), findings)
    strangers = np.setxor1d(stored.index, grid.uncertain.index)
    if len(strangers):
        findings.refuse(stored.name, "", strangers, STALE)
    else:
        same = np.isclose(stored.number("reference_p_mw"), grid.uncertain.reference_mw, rtol=1e-7)
        stored.refuse(~same, "reference_p_mw", STALE)
    return stored.positions


def _check_flows(net: pandapowerNet, plan: StoredPlan, findings: Findings) -> None:
    """Edited branches, loads or numbers show as flows other than the stored ones."""
    columns = ["element_type", "element", "side", "circuits", "p_mw"]
    stored = result_table(net, "res_tep_branch", columns)
    if not len(stored) or net.res_tep["flow"].iloc[0] not in ("dc", "cycle"):
        return
    branches = plan.grid.branches
    sides = [side if isinstance(side, str) else "" for side in stored["side"]]
    keys = zip(branches.element_type, branches.element.tolist(), strict=True)
    position = {key: i for i, key in enumerate(zip(keys, branches.side, strict=True))}
    stored_keys = zip(element_keys(stored), sides, strict=True)
    branch = np.array([position.get(key, NONE) for key in stored_keys])

    point = plan.operating_point(uncertain_results(net)["reference_p_mw"].to_numpy(float), None)
    tolerance_mw = _POWER_TOLERANCE * (
        1 + np.abs(point.unit_mw).sum() + np.abs(point.fixed_mw).sum()
    )
    error_mw = np.append(plan.flows_mw(point), np.inf)[branch] - stored["p_mw"].to_numpy(float)
    if (np.abs(error_mw) > tolerance_mw).any():
        findings.refuse(
            "res_tep_branch", "p_mw", stored.index[np.abs(error_mw) > tolerance_mw], STALE
        )
    elif (np.abs(np.bincount(plan.island, plan.injection_mw(point))) > tolerance_mw).any():
        findings.refuse("res_dispatch", "p_mw", (), f"no longer meets demand: {STALE}")
