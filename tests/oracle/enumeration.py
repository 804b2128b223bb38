"""The best plan, by trying every one."""

from dataclasses import dataclass
from itertools import compress, product
from math import inf

from tests.oracle.cases import Plan
from tests.oracle.operation import survives, worst_cost
from tests.oracle.outages import as_contingencies, everything_built, outages_of


@dataclass(frozen=True)
class Optimum:
    """`objectives` holds the value of every allowed plan, infinite where it fails."""

    objectives: dict[Plan, float]
    set_aside: frozenset = frozenset()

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
    objectives, method, set_aside = {}, method if case.sets else "exact", frozenset()
    if contingencies := as_contingencies(options.pop("contingencies", None)):
        if contingencies.unsurvivable == "report":
            set_aside = unsurvivable(case, contingencies, method, options.get("shedding_cost"))
        options |= {"contingencies": contingencies, "set_aside": set_aside}
    for plan in plans(case):
        if max_investment is None or investment(case, plan) <= max_investment:
            hourly = worst_cost(case, plan, method, **options)
            operating = operating_hours * hourly if hourly < inf else inf
            objectives[plan] = investment(case, plan) + operating
    return Optimum(objectives, set_aside)


def unsurvivable(case, contingencies, method="exact", shedding_cost=None):
    """The keys of the outages that fail with every candidate built, each taken alone."""
    plan = everything_built(case)
    return frozenset(
        outage.key
        for outage in outages_of(case, plan, contingencies)
        if not (outage.cut_off and contingencies.islanding == "skip")
        and not survives(case, plan, outage, contingencies, method, shedding_cost)
    )


def investment(case, plan):
    return sum(one.cost * n for one, n in zip(case.candidates, plan.circuits, strict=True))


def plans(case):
    """Every choice of circuits and of lines to open."""
    switchable = [i for i, branch in enumerate(case.branches) if branch.switchable]
    counts = [range(one.min_circuits, one.max_circuits + 1) for one in case.candidates]
    for circuits in product(*counts):
        built = list(compress(case.candidates, circuits))
        groups = [one.exclusive_group for one in built if one.exclusive_group is not None]
        replaced = [one.replaces for one in built if one.replaces is not None]
        for is_open in product((False, True), repeat=len(switchable)):
            opened = tuple(compress(switchable, is_open))
            # A branch goes only once: it is opened, or one candidate replaces it.
            if all(len(own) == len(set(own)) for own in (groups, [*replaced, *opened])):
                yield Plan(circuits, opened)
