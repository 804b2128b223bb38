"""The planning problem as the methods see it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, isnan, nan

from pp_robust_tep.arrays import Floats, rounded_key
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.flows.base import FlowModel
from pp_robust_tep.flows.current import CurrentPaths
from pp_robust_tep.flows.cycle import CycleFlow
from pp_robust_tep.flows.dc import DcFlow
from pp_robust_tep.flows.linked import is_linked
from pp_robust_tep.flows.path import PowerPaths
from pp_robust_tep.grid.costs import can_earn
from pp_robust_tep.grid.model import NO_OUTAGE, NONE, Grid, Outage
from pp_robust_tep.grid.plans import PlanSpace
from pp_robust_tep.options import CurrentFlow, PathFlow
from pp_robust_tep.uncertainty.space import Uncertainty, read_uncertainty

GAP_FLOOR = 1e-9
"""Bounds this close are equal, as far as floating point can tell."""

# Chords may take a quarter of the gap, but no more than this: a loose gap should not coarsen
# the dispatch that is reported.
_MAX_COST_TOLERANCE = 1e-4
# Chords are fixed before anyone knows what the grid adds to the copper plate's cost. On PGLib's
# networks it is a thousandth or more.
_LEAST_GRID_SHARE = 1e-3
_RULE_PRECISION = 1e-6  # of a rule's cost, as the interior-point method leaves it


class NoPlan(Exception):
    """A method has proven that no plan solves its problem."""


@dataclass(frozen=True)
class Condition:
    """The unit of work: a plan must serve the whole set in each of a problem's conditions.

    A problem has one period and one operating state, so only the outage varies.
    """

    outage: Outage
    period: int = 0
    state: int = 0

    def without_tripping(self) -> "Condition":
        """Stricter: whatever survives this survives the condition itself."""
        return replace(self, outage=replace(self.outage, may_trip=False))


INTACT = Condition(NO_OUTAGE)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A point of the set, and the conditions beside the intact one that matter there."""

    point: Floats
    conditions: tuple[Condition, ...] = ()

    @cached_property
    def key(self) -> tuple[bytes, frozenset[Condition]]:
        return rounded_key(self.point), frozenset(self.conditions)


@dataclass(frozen=True, eq=False)
class Problem:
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
    """Whether `gap` is a share of what the objective adds to the copper plate's cost."""
    copper_plate_cost: float = nan

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """Those beside `INTACT`."""
        return tuple(map(Condition, self.grid.security.outages))

    def is_linked(self, condition: Condition) -> bool:
        """Whether its dispatch is tied to that of the intact grid, and so bears on the cost."""
        return condition != INTACT and is_linked(self.grid, condition.outage)

    def is_priced(self, scenario: Scenario) -> bool:
        return all(map(self.is_linked, scenario.conditions))

    def setting_aside(self, conditions: Iterable[Condition]) -> "Problem":
        outages = self.grid.security.set_aside | {condition.outage for condition in conditions}
        security = replace(self.grid.security, set_aside=outages)
        return replace(self, grid=replace(self.grid, security=security))

    def without_costs(self) -> "Problem":
        """Solved by any plan that serves the set."""
        return replace(self, operating_hours=0.0, gap=1.0, is_grid_gap=False, copper_plate_cost=0.0)

    @property
    def cost_allowance(self) -> float:
        return self.operating_hours * self.flow.cost_error

    def true_bound(self, bound: float) -> float:
        """A lower bound from the stages, made to hold for the true costs."""
        lowered = bound - self.cost_allowance
        # No relative gap could close on an objective of 0.
        is_below_0 = -inf < lowered < 0 < self.cost_allowance
        return 0.0 if is_below_0 and not can_earn(self.grid) else lowered

    def gap_scale(self, objective: float) -> float:
        """The amount of which `gap` is a share."""
        return abs(objective - self.copper_plate_cost if self.is_grid_gap else objective)

    def allowed_gap(self, objective: float) -> float:
        """In money."""
        return self.gap * self.gap_scale(objective)

    def grid_gap(self, lower: float, upper: float) -> float:
        """0 where the objective is the copper plate's, as nearly as chords and rules can tell."""
        added = upper - self.copper_plate_cost
        if upper == inf or isnan(added):
            return added
        # What a circuit costs is never rounding.
        circuit = self.plans.cost[self.plans.cost > 0].min(initial=inf)
        is_equal = added <= min(self._resolution(upper), circuit / 2)
        return 0.0 if is_equal or upper <= lower else (upper - lower) / added

    def is_closed(self, lower: float, upper: float) -> bool:
        if self.is_grid_gap and self.grid_gap(lower, upper) == 0:
            return upper - lower <= 2 * self._resolution(upper)
        return upper - lower <= self.allowed_gap(upper) < inf

    def _resolution(self, objective: float) -> float:
        return self.cost_allowance + _RULE_PRECISION * abs(objective)

    def closing_bound(self, upper: float) -> float:
        """The bound from the stages that brings `upper`, a plan's objective, within the gap."""
        if upper == inf:
            return upper
        # A little inside the gap, or rounding could leave the run just short of `optimal`.
        return min(upper - 0.999 * self.allowed_gap(upper) + self.cost_allowance, upper)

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
    check: Callable[[], None] = lambda: None,
) -> Problem:
    """`flow` is `"dc"`, `"cycle"` or an options object. `check` may raise to stop long work."""
    uncertainty = read_uncertainty(grid)
    _refuse_negative_caps(grid, uncertainty)
    is_grid_gap, gap = grid_gap is not None, gap if grid_gap is None else grid_gap
    tolerance = min(gap / 4 * (_LEAST_GRID_SHARE if is_grid_gap else 1), _MAX_COST_TOLERANCE)
    model: FlowModel
    if isinstance(flow, str):
        model = {"dc": DcFlow, "cycle": CycleFlow}[flow](grid, uncertainty, tolerance)
    else:
        kind = PowerPaths if isinstance(flow, PathFlow) else CurrentPaths
        model = kind(grid, uncertainty, tolerance, flow, check)
    plans = PlanSpace(grid, max_investment)
    return Problem(
        grid, uncertainty, plans, model, operating_hours, max(gap, GAP_FLOOR), is_grid_gap
    )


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
