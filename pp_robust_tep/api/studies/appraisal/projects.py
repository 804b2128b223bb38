"""The projects of a plan, and what has been proven of each."""

import math
from dataclasses import dataclass

from pp_robust_tep.model.conditions import INTACT
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.diagnosis import branch_keys
from pp_robust_tep.net.results.freshness import Solved
from pp_robust_tep.search.appraisal import Breach

Key = tuple[str, int]
_SAME_MW = 1e-4  # failures this near differ by a solver's rounding, so the earlier one is kept


@dataclass(frozen=True, eq=False)
class Failing:
    """Where the plan fails without a project."""

    snapshot: Snapshot
    problem: Problem
    breach: Breach

    @property
    def outage(self) -> tuple[str, int | str] | None:
        return None if self.breach.condition == INTACT else self.breach.condition.outage.key

    @property
    def limiting(self) -> list[Key]:
        failure = self.breach.failure
        return branch_keys(self.problem.grid, failure.limiting_branches if failure else ())

    @property
    def overloads_mw(self) -> dict[Key, float]:
        """The largest first."""
        by_element: dict[Key, float] = {}
        for branch, mw in self.breach.overloads_mw.items():
            (key,) = branch_keys(self.problem.grid, [branch])
            by_element[key] = by_element.get(key, 0.0) + mw
        return dict(sorted(by_element.items(), key=lambda pair: -pair[1]))


@dataclass(eq=False)
class Project:
    """A built candidate, with all its circuits."""

    key: Key
    steps: dict[int | None, int]
    """The circuits added in each year."""
    investment_cost: float = 0.0
    is_prescribed: bool = False
    """By `min_circuits`."""
    needed: bool | None = None
    failing: Failing | None = None
    """The worst so far."""
    is_worst: bool = False
    """Whether every outage has been tried, in every year and state."""
    fails_intact: bool = False
    savings: tuple[float, float, float] = (-math.inf, math.nan, math.inf)
    """What it saves in the worst cases found, between its proven bounds."""

    @property
    def circuits(self) -> int:
        return sum(self.steps.values())

    @property
    def ratios(self) -> list[float]:
        """`savings` over the investment. Of a free project, only the sign is left."""
        cost = self.investment_cost
        return [own / cost if cost else own * math.inf for own in self.savings]

    def is_worse(self, shortfall_mw: float) -> bool:
        return self.failing is None or shortfall_mw > self.failing.breach.shortfall_mw + _SAME_MW

    def fails(self, failing: Failing) -> None:
        breach = failing.breach
        self.needed, self.savings = True, (math.inf,) * 3
        self.fails_intact |= breach.kind == "demand" and breach.condition == INTACT
        if self.is_worse(breach.shortfall_mw):
            self.failing = failing


def projects_of(parts: list[Solved]) -> list[Project]:
    """In the order in which they are built."""
    projects: dict[Key, Project] = {}
    paid = set()
    for part in parts:
        grid, snapshot, costs = part.plan.grid, part.snapshot, part.yearly_costs
        offers = grid.candidate_keys, part.plan.built, grid.candidates.min_circuits
        for key, circuits, least in (own for own in zip(*offers, strict=True) if own[1]):
            project = projects.setdefault(key, Project(key, {}))
            project.is_prescribed |= bool(least)
            if added := max(int(circuits) - project.circuits, 0):
                project.steps[snapshot.year] = added
            if (snapshot.period, key) not in paid:
                paid.add((snapshot.period, key))
                project.investment_cost += snapshot.weight * costs[key]
    return list(projects.values())
