"""The planning problem as the methods see it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, nan

import numpy as np

from pp_robust_tep.arrays import Floats, rounded_key
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.model.conditions import Condition, steps_of
from pp_robust_tep.model.flows.base import FlowModel
from pp_robust_tep.model.flows.current import CurrentPaths
from pp_robust_tep.model.flows.cycle import CycleFlow
from pp_robust_tep.model.flows.dc import DcFlow
from pp_robust_tep.model.flows.path import PowerPaths
from pp_robust_tep.model.goal import GAP_FLOOR, Goal
from pp_robust_tep.model.grid.costs import can_earn
from pp_robust_tep.model.grid.model import NONE, BudgetData, Grid
from pp_robust_tep.model.grid.plans import PlanSpace
from pp_robust_tep.model.uncertainty.space import Uncertainty, read_uncertainty
from pp_robust_tep.options import CurrentFlow, PathFlow

# Chords may take a quarter of the gap, but no more than this: a loose gap should not coarsen
# the dispatch that is reported.
_MAX_COST_TOLERANCE = 1e-4
# Chords are fixed before anyone knows what the grid adds to the copper plate's cost. On PGLib's
# networks it is a thousandth or more.
_LEAST_GRID_SHARE = 1e-3


class NoPlan(Exception):
    """A method has proven that no plan solves its problem."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A point of the set, and the conditions beside the intact one that matter there."""

    point: Floats
    conditions: tuple[Condition, ...] = ()

    @cached_property
    def key(self) -> tuple[bytes, frozenset[Condition]]:
        return rounded_key(self.point), frozenset(self.conditions)

    @property
    def is_priced(self) -> bool:
        """Whether it has a dispatch of the intact grid. Otherwise it has one free condition."""
        return all(condition.is_linked for condition in self.conditions)


@dataclass(frozen=True, eq=False)
class Problem(Goal):
    """Minimise `plans.cost @ x + operating_hours × the worst hourly cost over the set`.

    `flow.stage(plans.open_topology)` is the hour with the plan as binaries, and
    `flow.stage(plans.topology(x))` the hour under one plan. A lower bound from those stages
    holds for the true costs once `cost_allowance` is taken off.
    """

    grid: Grid
    uncertainty: Uncertainty
    plans: PlanSpace
    flow: FlowModel
    operating_hours: float
    gap: float
    is_grid_gap: bool = False
    copper_plate_cost: float = nan

    @cached_property
    def steps(self) -> dict[Condition, tuple[Condition, ...]]:
        """The conditions of each outage, by the last of them, which stands for the outage."""
        each = (steps_of(self.grid, outage) for outage in self.grid.security.outages)
        return {own[-1]: own for own in each}

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """Those beside `INTACT`."""
        return tuple(condition for own in self.steps.values() for condition in own)

    @cached_property
    def is_coupled(self) -> bool:
        """Whether some outage restricts the intact dispatch, other than by shedding."""
        return not all(condition.can_stand_alone for condition in self.conditions)

    def setting_aside(self, conditions: Iterable[Condition]) -> "Problem":
        """Without the outages that these conditions follow."""
        security, keys = self.grid.security, {own.outage.key for own in conditions}
        outages = security.set_aside | {own for own in security.outages if own.key in keys}
        return replace(self, grid=replace(self.grid, security=replace(security, set_aside=outages)))

    def with_linked_outages_alone(self) -> "Problem":
        """Only those bear on the cost."""
        steps = self.steps.items()
        return self.setting_aside(last for last, own in steps if not any(c.is_linked for c in own))

    def at_the_reference(self) -> "Problem":
        """With nothing uncertain, and only the outages that bear on the cost."""
        count = len(self.grid.uncertain)
        certain = BudgetData(np.arange(count), np.zeros(count), kappa=0.0, tau=1.0)
        grid = self.with_linked_outages_alone().grid
        grid = replace(grid, sets=(certain,) if count else ())
        uncertainty, flow = read_uncertainty(grid), self.flow
        own = _flow_model(grid, uncertainty, flow.tolerance, getattr(flow, "options", flow.name))
        return replace(self, grid=grid, uncertainty=uncertainty, flow=own)

    def without_hours(self) -> "Problem":
        """The set has to be served, and its operation is free."""
        return replace(self, operating_hours=0.0, copper_plate_cost=0.0)

    def without_costs(self) -> "Problem":
        """Solved by any plan that serves the set."""
        return replace(self.without_hours(), gap=1.0, is_grid_gap=False)

    @property
    def cost_allowance(self) -> float:
        return self.operating_hours * self.flow.cost_error

    @property
    def least_cost_per_mw(self) -> float:
        return self.operating_hours * self.flow.least_price

    @property
    def can_earn(self) -> bool:
        return can_earn(self.grid)

    def objective(self, plan: Floats, hourly_cost: float) -> float:
        if hourly_cost in (inf, -inf):
            return hourly_cost
        return float(self.plans.cost @ plan + self.operating_hours * hourly_cost)


def build_problem(
    grid: Grid,
    flow: str | PathFlow | CurrentFlow = "dc",
    *,
    operating_hours: float = 1.0,
    gap: float = 1e-4,
    grid_gap: float | None = None,
    max_investment: float | None = None,
    weight: float = 1.0,
    check: Callable[[], None] = lambda: None,
) -> Problem:
    """`flow` is `"dc"`, `"cycle"` or an options object. All costs count `weight` times.
    `check` may raise to stop long work."""
    uncertainty = read_uncertainty(grid)
    _refuse_negative_caps(grid, uncertainty)
    is_grid_gap, gap = grid_gap is not None, gap if grid_gap is None else grid_gap
    tolerance = min(gap / 4 * (_LEAST_GRID_SHARE if is_grid_gap else 1), _MAX_COST_TOLERANCE)
    model = _flow_model(grid, uncertainty, tolerance, flow, check)
    plans = PlanSpace(grid, max_investment, weight)
    return Problem(
        grid, uncertainty, plans, model, weight * operating_hours, max(gap, GAP_FLOOR), is_grid_gap
    )


def _flow_model(
    grid: Grid,
    uncertainty: Uncertainty,
    tolerance: float,
    flow: str | PathFlow | CurrentFlow,
    check: Callable[[], None] = lambda: None,
) -> FlowModel:
    if isinstance(flow, str):
        return {"dc": DcFlow, "cycle": CycleFlow}[flow](grid, uncertainty, tolerance)
    kind = PowerPaths if isinstance(flow, PathFlow) else CurrentPaths
    return kind(grid, uncertainty, tolerance, flow, check)


def _refuse_negative_caps(grid: Grid, uncertainty: Uncertainty) -> None:
    problems = []
    for kind, source in zip(grid.units.element_type, grid.units.available, strict=True):
        if source != NONE and (lowest_mw := uncertainty.lowest_mw[source]) < -1e-9:
            what = "a load that can be shed" if kind == "shedding" else "available power"
            message = f"{what} cannot be negative, but falls to {lowest_mw:.6g} MW in the set"
            index = int(grid.uncertain.index[source])
            problems.append(InputProblem("uncertain_element", "", (index,), message))
    if problems:
        raise InputError(problems)
