"""The planning problem as the methods see it."""

from collections.abc import Callable
from dataclasses import dataclass

from pp_robust_tep.arrays import Floats, rounded_key
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.flows.base import FlowModel
from pp_robust_tep.flows.current import CurrentPaths
from pp_robust_tep.flows.cycle import CycleFlow
from pp_robust_tep.flows.dc import DcFlow
from pp_robust_tep.flows.path import PowerPaths
from pp_robust_tep.grid.model import NONE, Grid, Outage
from pp_robust_tep.grid.plans import PlanSpace
from pp_robust_tep.options import CurrentFlow, PathFlow
from pp_robust_tep.uncertainty.space import Uncertainty, read_uncertainty

GAP_FLOOR = 1e-9
"""Bounds this close are equal, as far as floating point can tell."""

_MAX_COST_TOLERANCE = 1e-4


class NoPlan(Exception):
    """A method has proven that no plan solves its problem."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A point of the set, and the outages that matter there."""

    point: Floats
    outages: tuple[Outage, ...] = ()

    @property
    def key(self) -> tuple[bytes, frozenset[Outage]]:
        return rounded_key(self.point), frozenset(self.outages)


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

    @property
    def cost_allowance(self) -> float:
        return self.operating_hours * self.flow.cost_error

    def closing_bound(self, upper: float) -> float:
        """The bound from the stages that brings `upper`, a plan's objective, within the gap."""
        if upper == float("inf"):
            return upper
        return min(upper - 0.999 * self.gap * abs(upper) + self.cost_allowance, upper)

    def objective(self, plan: Floats, hourly_cost: float) -> float:
        if hourly_cost in (float("inf"), float("-inf")):
            return hourly_cost
        return float(self.plans.cost @ plan + self.operating_hours * hourly_cost)


def build_problem(
    grid: Grid,
    flow: str | PathFlow | CurrentFlow = "dc",
    *,
    operating_hours: float = 1.0,
    gap: float = 1e-4,
    max_investment: float | None = None,
    check: Callable[[], None] = lambda: None,
) -> Problem:
    """`flow` is `"dc"`, `"cycle"` or an options object. `check` may raise to stop long work."""
    uncertainty = read_uncertainty(grid)
    _refuse_negative_caps(grid, uncertainty)
    tolerance = min(gap / 4, _MAX_COST_TOLERANCE)
    model: FlowModel
    if isinstance(flow, str):
        model = {"dc": DcFlow, "cycle": CycleFlow}[flow](grid, uncertainty, tolerance)
    else:
        kind = PowerPaths if isinstance(flow, PathFlow) else CurrentPaths
        model = kind(grid, uncertainty, tolerance, flow, check)
    plans = PlanSpace(grid, max_investment)
    return Problem(grid, uncertainty, plans, model, operating_hours, max(gap, GAP_FLOOR))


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
