"""By how much a built grid fails: the least power that is short, or in surplus, and where."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.methods.problem import INTACT, Condition, Problem, build_problem
from pp_robust_tep.methods.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.methods.recourse.search import ScenarioSearch
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.model.flows.circuits import BranchLimits
from pp_robust_tep.model.flows.linked import keeps_dispatch
from pp_robust_tep.model.flows.path import PathModel, PowerPaths
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.model import NONE, CostCurve, Grid, with_units
from pp_robust_tep.solvers.clock import Clock

VISIBLE_MW = 1e-6  # less is a solver's rounding
_UNNATURAL_PRICE = (
    1e3  # of a shortfall where nothing is consumed, or a surplus where nothing is made
)


@dataclass(frozen=True, eq=False)
class Failure:
    """The least shortfall and surplus, by node, that make one point work."""

    point: Floats
    condition: Condition
    shortfall_mw: dict[int, float] = field(default_factory=dict)
    surplus_mw: dict[int, float] = field(default_factory=dict)
    binding_branches: tuple[int, ...] = ()
    """At their limit."""
    limiting_branches: tuple[int, ...] = ()
    """Those of them in a corridor where more rating would lessen the failure."""

    @property
    def total_mw(self) -> float:
        return sum(self.shortfall_mw.values(), 0.0) + sum(self.surplus_mw.values())


class Shortfalls:
    """The grid of `stages`, in which power may go missing, or be spilled, at any bus."""

    shared = ()

    def __init__(self, stages: Stages, clock: Clock) -> None:
        self.stages, self.clock = stages, clock

    @property
    def twin(self) -> type["Shortfalls"]:
        return Shortfalls

    def near(self, condition: Condition, failed: Dispatch, climbs: bool = True) -> Failure:
        """At the failed point; or if it `climbs`, at the worst one that it finds from there."""
        problem = self.stages.problem
        if problem.flow.name == "current":
            return Failure(failed.point, condition)
        stages, short, spare = self._relieved
        n_units, units = len(problem.grid.units), stages.problem.grid.units
        stage = stages.of(condition)
        if condition != INTACT and keeps_dispatch(problem.grid, condition.outage):
            stage = stages.linked([condition], stages.of(INTACT))
        stage = replace(stage, cost=np.pad(self._prices, (0, stage.n_variables - len(units))))
        operation = Operation(stage, self.clock, failed.y[:n_units])
        if climbs:
            search = ScenarioSearch(operation, problem.uncertainty.set)
            search.climb([failed.point])
        worst = search.worst if climbs else operation.at(failed.point)
        shortfall_mw, surplus_mw = (
            {int(nodes[i]): float(mw[i]) for i in np.flatnonzero(mw > VISIBLE_MW)}
            for nodes, mw in zip(
                (short, spare), np.split(worst.y[n_units : len(units)], [len(short)]), strict=True
            )
        )
        branches, binding = problem.grid.branches, _at_limit(stages, stage, worst)
        ends = {b: {branches.from_node[b], branches.to_node[b]} for b in binding}
        priced = [ends.get(branch) for branch in operation.binding_branches(worst)]
        limiting = tuple(branch for branch in binding if ends[branch] in priced)
        links = _limiting_links(problem.grid, worst)
        binding, limiting = (
            tuple(dict.fromkeys(binding + links)),
            tuple(dict.fromkeys(limiting + links)),
        )
        return Failure(worst.point, condition, shortfall_mw, surplus_mw, binding, limiting)

    @cached_property
    def _relieved(self) -> tuple[Stages, Ints, Ints]:
        flow = self.stages.problem.flow
        grid, short, spare = _with_imbalance(self.stages.problem)
        problem = build_problem(grid, flow.options if isinstance(flow, PathModel) else flow.name)
        return Stages(problem, self.stages.topology), short, spare

    @cached_property
    def _prices(self) -> Floats:
        return np.array([curve.slopes[0] for curve in self._relieved[0].problem.grid.units.cost])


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


def _limiting_links(grid: Grid, dispatch: Dispatch) -> tuple[int, ...]:
    """The limit of an HVDC link is the bound of its unit, which has the price."""
    has_price = np.abs(dispatch.reduced_cost[grid.steering_units]) > VISIBLE_MW
    return tuple(grid.steered[has_price & ~grid.branches.is_ac[grid.steered]].tolist())


def _at_limit(stages: Stages, stage: Stage, dispatch: Dispatch) -> tuple[int, ...]:
    flow = stages.problem.flow
    if isinstance(flow, PowerPaths):
        own = stage.constraints.get("corridor_limit", slice(0))
        room_mw = stage.rows.upper[own] - stage.rows.y_terms[own] @ dispatch.y
        full = np.isin(flow.paths.corridor_of_branch, np.flatnonzero(room_mw < 10 * VISIBLE_MW))
        return tuple(np.flatnonzero(full & (stages.topology.circuits > 0)))
    branches: list[int] = []
    for lazy in stage.lazy:
        if isinstance(limits := lazy.source, BranchLimits):
            value = lazy.values(dispatch.y, dispatch.point)
            room_mw = np.minimum(lazy.upper - value, value - lazy.lower)
            branches += limits.network.branches[room_mw < 10 * VISIBLE_MW].tolist()
    return tuple(dict.fromkeys(branches))
