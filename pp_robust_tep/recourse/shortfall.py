"""By how much a built grid fails: the least power that is short, or in surplus, and where."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import INTACT, Condition, tripping_units
from pp_robust_tep.model.flows.path import PathModel, PowerPaths
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.model import NONE, CostCurve, Grid, with_units
from pp_robust_tep.model.problem import Problem, build_problem
from pp_robust_tep.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.recourse.separation import ScenarioSearch
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock

VISIBLE_MW = 1e-6  # less is a solver's rounding
_UNNATURAL_PRICE = 1e3  # of a shortfall where nothing is consumed, or a surplus where none is made
_EARLY_SURCHARGE = 1e-3  # power should go missing after the outage rather than before it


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
        """For an outage in all its steps. At the failed point; or if it `climbs`, at the worst one
        that it finds from there."""
        problem = self.stages.problem
        if problem.flow.name == "current":
            return Failure(failed.point, condition)
        stages, short, spare = self._relieved
        n_units, units = len(problem.grid.units), stages.problem.grid.units
        steps, own = self.stages.steps(condition), np.arange(len(units))
        if all(step.can_stand_alone for step in steps):
            cost = np.zeros((stage := stages.of(condition)).n_variables)
        else:
            # What goes missing before the outage stays missing, so the last step has it all.
            cost = np.zeros((stage := stages.linked(steps, stages.of(INTACT))).n_variables)
            cost[own], own = _EARLY_SURCHARGE * self._prices, stage.links[steps[-1]].columns[own]
            # But not in a part that trips, so there it counts apart, and comes last.
            tripping = tripping_units(stages.problem.grid, condition.outage)
            cost[tripping] += self._prices[tripping]
        cost[own] += self._prices
        stage = replace(stage, cost=cost)
        operation = Operation(stage, self.clock, failed.y[:n_units])
        if climbs:
            search = ScenarioSearch(operation, problem.uncertainty.set)
            search.climb([failed.point])
        worst = search.worst if climbs else operation.at(failed.point)
        relief_mw = np.maximum(worst.y[: len(own)], worst.y[own])[n_units:]
        shortfall_mw, surplus_mw = (
            {int(nodes[i]): float(mw[i]) for i in np.flatnonzero(mw > VISIBLE_MW)}
            for nodes, mw in zip((short, spare), np.split(relief_mw, [len(short)]), strict=True)
        )
        branches, binding = problem.grid.branches, _at_limit(stages, stage, worst)
        ends = {b: {branches.from_node[b], branches.to_node[b]} for b in binding}
        priced = [ends.get(branch) for _, branch in operation.binding_limits(worst)]
        limiting = tuple(branch for branch in binding if ends[branch] in priced)
        links = _limiting_links(problem.grid, worst)
        binding = tuple(dict.fromkeys(binding + links))
        limiting = tuple(dict.fromkeys(limiting + links))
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
        grid = with_units(
            grid, kind, own, sign * nodes[:, own], np.full(len(own), np.inf), prices, may_rise=True
        )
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
        if lazy.branches is not None:
            value = lazy.values(dispatch.y, dispatch.point)
            room_mw = np.minimum(lazy.upper - value, value - lazy.lower)
            branches += lazy.branches[room_mw < 10 * VISIBLE_MW].tolist()
    return tuple(dict.fromkeys(branches))


def overloads_mw(
    stages: Stages, last: Condition, point: Floats, near: Floats, clock: Clock
) -> dict[int, float]:
    """With the least sum, if only branches may exceed their limits; empty if that is no help."""
    stage, start = stages.on_its_own(stages.steps(last)), near[: len(stages.problem.grid.units)]
    if (y := Operation(stage, clock, start).least_overloading(point)) is None:
        return {}
    found: dict[int, float] = {}
    for family, lazy in enumerate(stage.lazy):
        value = lazy.values(y, point)
        excess_mw = np.maximum(value - lazy.upper, lazy.lower - value)
        for row in np.flatnonzero(excess_mw > 10 * VISIBLE_MW).tolist():
            if lazy.branches is None or (stage.links and stage.owner(family, row) is None):
                return {}
            branch = int(lazy.branches[row])
            found[branch] = max(found.get(branch, 0.0), float(excess_mw[row]))
    return found
