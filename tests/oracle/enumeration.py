"""The best plan, by trying every one."""

from dataclasses import dataclass
from itertools import compress, product
from math import inf

from tests.oracle.cases import Plan
from tests.oracle.operation import worst_cost


@dataclass(frozen=True)
class Optimum:
    """`objectives` holds the value of every allowed plan, infinite where it fails."""

    objectives: dict[Plan, float]

    @property
    def objective(self):
        return min(self.objectives.values(), default=inf)

    @property
    def plan(self):
        return min(self.objectives, key=self.objectives.get)

    @property
    def feasible(self):
        return self.objective < inf


def optimum(case, *, method="affine", operating_hours=1.0, max_investment=None, **options):
    """Takes the options of `tep.run`."""
    objectives = {}
    for plan in plans(case):
        if max_investment is None or investment(case, plan) <= max_investment:
            hourly = worst_cost(case, plan, method if case.sets else "exact", **options)
            operating = operating_hours * hourly if hourly < inf else inf
            objectives[plan] = investment(case, plan) + operating
    return Optimum(objectives)


def investment(case, plan):
    return sum(one.cost * n for one, n in zip(case.candidates, plan.circuits, strict=True))


def plans(case):
    """Every choice of circuits and of lines to open."""
    switchable = [i for i, branch in enumerate(case.branches) if branch.switchable]
    counts = [range(one.min_circuits, one.max_circuits + 1) for one in case.candidates]
    for circuits in product(*counts):
        built = compress(case.candidates, circuits)
        groups = [one.exclusive_group for one in built if one.exclusive_group is not None]
        if len(groups) == len(set(groups)):
            for is_open in product((False, True), repeat=len(switchable)):
                yield Plan(circuits, tuple(compress(switchable, is_open)))
