"""Why no plan exists: a demand and outage that fail with every candidate built."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.circuits import BranchLimits
from pp_robust_tep.flows.linked import keeps_dispatch, link
from pp_robust_tep.flows.path import PathModel, PowerPaths
from pp_robust_tep.flows.stage import Stage
from pp_robust_tep.grid.model import NONE, CostCurve, Grid, Outage, with_units
from pp_robust_tep.grid.plans import Topology
from pp_robust_tep.methods.operation import Dispatch, Operation
from pp_robust_tep.methods.problem import Problem, Scenario, build_problem
from pp_robust_tep.methods.search import ScenarioSearch
from pp_robust_tep.solvers.clock import Clock

_VISIBLE_MW = 1e-5
_UNNATURAL_PRICE = 1e3
_LINES_SEARCHED = 4


@dataclass(frozen=True, eq=False)
class Failure:
    """The least shortfall and surplus, by node, that make one scenario work."""

    point: Floats
    outage: Outage | None
    shortfall_mw: dict[int, float] = field(default_factory=dict)
    surplus_mw: dict[int, float] = field(default_factory=dict)
    binding_branches: tuple[int, ...] = ()


def diagnose(problem: Problem, scenarios: Sequence[Scenario], clock: Clock) -> Failure | None:
    """None if the fully built grid serves each of these scenarios, taken one outage at a time."""
    topology = problem.plans.topology(problem.plans.everything_built())
    outages = dict.fromkeys([None, *(o for scenario in scenarios for o in scenario.outages)])
    starts = [scenario.point for scenario in scenarios]
    for outage in outages:
        worst = _worst(problem, _stage(problem, topology, outage), starts, clock)
        if not worst.served:
            if problem.flow.name == "current":
                return Failure(worst.point, outage)
            return _explain(problem, topology, outage, worst.point, clock)
    return None


def _stage(problem: Problem, topology: Topology, outage: Outage | None) -> Stage:
    stage = problem.flow.stage(topology, outage)
    if outage is not None and keeps_dispatch(problem.grid, outage):
        return link(problem.grid, problem.flow.stage(topology), {outage: stage})
    return stage


def _worst(problem: Problem, stage: Stage, starts: list[Floats], clock: Clock) -> Dispatch:
    search = ScenarioSearch(Operation(stage, clock), problem.uncertainty.set)
    search.explore(starts, _LINES_SEARCHED)
    return search.worst


def _explain(
    problem: Problem, topology: Topology, outage: Outage | None, point: Floats, clock: Clock
) -> Failure:
    flow, n_units = problem.flow, len(problem.grid.units)
    grid, short, spare = _with_imbalance(problem)
    relieved = build_problem(grid, flow.options if isinstance(flow, PathModel) else flow.name)
    stage = _stage(relieved, topology, outage)
    cost = np.zeros(stage.n_variables)
    cost[: len(grid.units)] = [curve.slopes[0] for curve in grid.units.cost]
    stage = replace(stage, cost=cost)
    worst = _worst(relieved, stage, [point], clock)
    short_mw, spare_mw = np.split(worst.y[n_units : len(grid.units)], [len(short)])
    return Failure(
        point=worst.point,
        outage=outage,
        shortfall_mw={n: mw for n, mw in zip(short, short_mw, strict=True) if mw > _VISIBLE_MW},
        surplus_mw={n: mw for n, mw in zip(spare, spare_mw, strict=True) if mw > _VISIBLE_MW},
        binding_branches=_at_limit(relieved, topology, stage, worst),
    )


def _with_imbalance(problem: Problem) -> tuple[Grid, Ints, Ints]:
    """The grid with free units, and priced ones that add or take power at a node.

    Power is short where it is consumed and spare where it is made, unless nothing else helps.
    """
    grid, units = problem.grid, problem.grid.units
    entries, fixed = units.injection.tocoo(), grid.fixed
    draws = entries.data * np.where(entries.data > 0, units.min_mw[entries.col], 1.0) < 0
    consuming = np.union1d(fixed.node[fixed.sign * fixed.p_mw < 0], entries.row[draws])
    making = (entries.data > 0) & (units.element_type[entries.col] != "shedding")
    producing = np.union1d(fixed.node[fixed.sign * fixed.p_mw > 0], entries.row[making])
    short, spare = consuming, producing
    if not isinstance(problem.flow, PathModel):
        short = spare = np.flatnonzero(grid.node_bus != NONE)
    free = CostCurve(np.zeros(1), np.zeros(1))
    grid = replace(grid, units=replace(units, cost=(free,) * len(units)))
    nodes = sparse.eye_array(grid.n_nodes, format="csc")
    for kind, own, sign, natural in (
        ("shedding", short, 1, consuming),
        ("surplus", spare, -1, producing),
    ):
        prices = np.where(np.isin(own, natural), 1.0, _UNNATURAL_PRICE)
        grid = with_units(grid, kind, own, sign * nodes[:, own], np.full(len(own), np.inf), prices)
    return grid, short, spare


def _at_limit(
    problem: Problem, topology: Topology, stage: Stage, dispatch: Dispatch
) -> tuple[int, ...]:
    flow = problem.flow
    if isinstance(flow, PowerPaths):
        own = stage.constraints.get("corridor_limit", slice(0))
        room_mw = stage.rows.upper[own] - stage.rows.y_terms[own] @ dispatch.y
        full = np.isin(flow.paths.corridor_of_branch, np.flatnonzero(room_mw < _VISIBLE_MW))
        return tuple(np.flatnonzero(full & (topology.circuits > 0)))
    branches: list[int] = []
    for lazy in stage.lazy:
        limits = lazy.source
        if isinstance(limits, BranchLimits):
            value = lazy.values(dispatch.y, dispatch.point)
            room_mw = np.minimum(lazy.upper - value, value - lazy.lower)
            branches += list(limits.network.branches[room_mw < _VISIBLE_MW])
    return tuple(dict.fromkeys(branches))
