"""Several problems that one schedule has to solve together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.goal import Goal
from pp_robust_tep.model.grid.schedules import ScheduleSpace
from pp_robust_tep.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, and what is paid for in it."""

    problem: Problem
    period: int = 0
    samples: Floats | None = None
    """Points that must be served, whose mean cost is paid for in place of the set's worst."""
    is_spanned: bool = False
    """The set lies within the convex hull of the next case's samples, on the same grid."""


@dataclass(frozen=True, eq=False)
class Horizon(Goal):
    """Minimise the sum of the cases' objectives.

    A *case* is an operating state of a period, with its discounted hours and its share of the
    period's investment. Where the worst case is not what is paid for, a state has two: one that
    serves the set for nothing, and one that pays.
    """

    cases: tuple[Problem, ...]
    plans: ScheduleSpace
    operating_hours: float
    gap: float
    is_grid_gap: bool
    copper_plate_cost: float

    @property
    def cost_allowance(self) -> float:
        return sum(case.cost_allowance for case in self.cases)

    @property
    def least_cost_per_mw(self) -> float:
        return sum(case.least_cost_per_mw for case in self.cases)

    @property
    def can_earn(self) -> bool:
        return any(case.can_earn for case in self.cases)


def build_horizon(
    cases: Sequence[Problem], periods: Sequence[int], max_investment: float | None
) -> Horizon:
    """The cases are in the order of their periods, and each has its period's whole costs."""
    plans = ScheduleSpace([case.plans for case in cases], periods, max_investment)
    pairs = zip(cases, plans.shares(), strict=True)
    return Horizon(
        tuple(replace(case, plans=case.plans.priced(share)) for case, share in pairs),
        plans,
        operating_hours=sum(case.operating_hours for case in cases),
        gap=cases[0].gap,
        is_grid_gap=all(case.is_grid_gap for case in cases),
        copper_plate_cost=sum(case.copper_plate_cost for case in cases),
    )
