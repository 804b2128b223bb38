"""Dispatch at one point that survives outages: before one, and after it."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import INTACT, Condition, Coupling, max_moves_mw, tripping_units
from pp_robust_tep.model.flows.circuits import OutageLimits, branch_limits_of
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.model import NONE, Grid, UncertainElements
from pp_robust_tep.model.problem import Scenario
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock

_ALLOWED_MW = 20 * TOLERANCE_MW  # a certified rule may use up its margin, and saving rounds it


def pinned(grid: Grid, values_mw: Floats) -> Grid:
    """The grid with no uncertainty left: its elements take these values, in the set or not."""
    fixed, units, nothing = grid.fixed, grid.units, np.zeros(0, dtype=int)
    p_mw = np.where(fixed.uncertain == NONE, fixed.p_mw, np.append(values_mw, 0.0)[fixed.uncertain])
    max_mw = np.minimum(units.max_mw, np.append(values_mw.clip(0), np.inf)[units.available])
    return replace(
        grid,
        fixed=replace(fixed, p_mw=p_mw, uncertain=np.full(len(fixed), NONE)),
        units=replace(units, max_mw=max_mw, available=np.full(len(units), NONE)),
        uncertain=UncertainElements(nothing, nothing.astype(object), nothing, np.zeros(0)),
        sets=(),
        uncertain_costs=(),
    )


class SecureOperation:
    """The cheapest intact dispatch from which each of `conditions` is served.

    A condition is linked only once a dispatch is seen to fail it, as most never bind.
    """

    def __init__(
        self,
        stages: Stages,
        conditions: Iterable[Condition],
        clock: Clock,
        linked: Iterable[Condition] = (),
    ) -> None:
        self.stages, self.clock, self.linked = stages, clock, list(linked)
        self._screen = DispatchScreen(stages, list(conditions))
        self.operation = Operation(stages.linked(self.linked), clock)
        self._after: dict[Condition, Operation] = {}

    def at(self, point: Floats) -> Dispatch:
        n_units = len(self.stages.problem.grid.units)
        while (dispatch := self.operation.at(point)).served:
            before_mw = dispatch.y[:n_units]
            suspects = (
                c for c in self._screen.overloaded(before_mw, point) if c not in self.linked
            )
            failing = (c for c in suspects if not self._can_answer(c, before_mw, point))
            if not (
                more := list(itertools.islice(failing, tuning.OUTAGES_PER_ROUND + len(self.linked)))
            ):
                break
            binding = self.operation.binding_limits(dispatch)
            self.linked += more
            self.operation = Operation(self.stages.linked(self.linked), self.clock)
            self.operation.expect(binding)
        return dispatch

    def _can_answer(self, condition: Condition, before_mw: Floats, point: Floats) -> bool:
        if condition.coupling is Coupling.FIXED:
            return False
        if condition not in self._after:
            self._after[condition] = Operation(self.stages.of(condition), self.clock)
        after = self._after[condition]
        reach = _within_reach(self.stages.problem.grid, condition, after.stage, before_mw)
        after.program.set_bounds(after.block.columns, reach.lower, reach.upper)
        return after.hourly_cost(point) < np.inf


class DispatchScreen:
    """Finds the conditions in which a dispatch that serves the intact grid cannot stay as it is."""

    def __init__(self, stages: Stages, conditions: list[Condition]) -> None:
        own = {condition.without_lost_load(): condition for condition in conditions}
        self._limits: list[tuple[list[Condition], OutageLimits]] = []
        if conditions:
            normal = branch_limits_of(stages.of(INTACT))
            found = stages.outage_limits(list(own), np.array([normal.lower, normal.upper]))
            self._limits = [([own.pop(c) for c in chunk], limits) for chunk, limits in found]
        self._others = {condition: stages.of(strict) for strict, condition in own.items()}

    def overloaded(self, power_mw: Floats, point: Floats) -> list[Condition]:
        """The worst first."""
        excess_mw = {c: stage.excess_mw(power_mw, point) for c, stage in self._others.items()}
        for conditions, limits in self._limits:
            value = limits.values(power_mw, point)
            beyond_mw = np.maximum(value - limits.upper, limits.lower - value)
            rows = np.flatnonzero(beyond_mw > TOLERANCE_MW)
            excess_mw |= {
                conditions[limits.outage[r]]: beyond_mw[r] for r in rows[beyond_mw[rows].argsort()]
            }
        failing = [condition for condition, mw in excess_mw.items() if mw > TOLERANCE_MW]
        return sorted(failing, key=excess_mw.__getitem__, reverse=True)


def conflicting(stages: Stages, failed: Dispatch, clock: Clock) -> Iterator[Scenario]:
    """Sets of conditions that no dispatch serves together at a failed point. Each is as small as
    it can be, and they share none. The empty one stands for the intact grid."""
    point, near = failed.point, failed.y[: len(stages.problem.grid.units)]

    def binding(conditions: list[Condition]) -> list[Condition] | None:
        dispatch = Operation(stages.linked(conditions, stages.of(INTACT)), clock, near).at(point)
        return None if dispatch.served else list(dispatch.conditions)

    if binding([]) is not None:
        yield Scenario(point)
        return
    alone = [condition for condition in failed.conditions if binding([condition]) is not None]
    yield from (Scenario(point, (condition,)) for condition in alone)
    left = [condition for condition in failed.conditions if condition not in alone]
    while len(left) > 1 and (group := binding(left)):
        for condition in list(group):
            if condition in group and len(group) > 2:
                group = binding([other for other in group if other != condition]) or group
        yield Scenario(point, tuple(group))
        left = [condition for condition in left if condition not in group]


def dispatch_after(
    stages: Stages, condition: Condition, before_mw: Floats, point: Floats
) -> tuple[Stage, Floats] | None:
    """A stage and its y, checked against every limit. None if nothing serves the point.

    The intact dispatch stays if it can. Otherwise the least load is lost, and the least is moved.
    """
    grid, strict = stages.problem.grid, condition.without_lost_load()
    stage = _within_reach(grid, strict, stages.of(strict), before_mw)
    if _serves(stage, before_mw, point):
        return stage, before_mw
    if condition.coupling is Coupling.FIXED:
        return None
    if (y := _solved(stage, point, before_mw)) is None and strict != condition:
        stage = _within_reach(grid, condition, stages.of(condition), before_mw)
        kept, cost = stage.variables.get("kept_mw", slice(0)), np.zeros(stage.n_variables)
        cost[kept] = -np.sign(stage.lower[kept] + stage.upper[kept])
        cost[
            [
                u
                for u in tripping_units(grid, condition.outage)
                if grid.units.element_type[u] == "load"
            ]
        ] = -1.0
        cost[stage.variables.get("free_shed_mw", slice(0))] = 1.0
        y = _solved(replace(stage, cost=cost), point, before_mw)
    return None if y is None else (stage, y)


def _within_reach(grid: Grid, condition: Condition, stage: Stage, before_mw: Floats) -> Stage:
    (down_mw, up_mw), own = max_moves_mw(grid, condition.outage), slice(len(before_mw))
    lower, upper = stage.lower.copy(), stage.upper.copy()
    reach_mw = np.array([before_mw - down_mw, before_mw + up_mw])
    is_near = (reach_mw[0] <= upper[own] + _ALLOWED_MW) & (reach_mw[1] >= lower[own] - _ALLOWED_MW)
    reach_mw = reach_mw.clip(lower[own], upper[own])
    lower[own], upper[own] = np.where(is_near, reach_mw, reach_mw + np.array([[1.0], [-1.0]]))
    return replace(stage, lower=lower, upper=upper)


def _solved(stage: Stage, point: Floats, near: Floats) -> Floats | None:
    if (stage.lower > stage.upper).any():  # a unit cannot get within its limits
        return None
    y = Operation(stage, Clock(), near).at(point).y
    return y if _serves(stage, y, point) else None


def _serves(stage: Stage, y: Floats, point: Floats) -> bool:
    return bool(np.isfinite(y).all()) and stage.excess_mw(y, point) <= _ALLOWED_MW
