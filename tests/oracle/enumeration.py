"""The best plan or schedule, by trying every one. A schedule has a plan for each period."""

from dataclasses import dataclass
from itertools import compress, product
from math import inf

import numpy as np

from tests.oracle.cases import TIMELESS, Plan
from tests.oracle.operation import asked_of, hourly_cost, survives
from tests.oracle.outages import as_contingencies, everything_built, under_both_names
from tests.oracle.schedules import discounted_years, moments


@dataclass(frozen=True)
class Optimum:
    """`objectives` holds the value of every allowed plan or schedule, infinite where it fails."""

    objectives: dict
    set_aside: tuple[frozenset, ...]
    """For each moment."""

    @property
    def objective(self):
        return min(self.objectives.values(), default=inf)

    @property
    def plan(self):
        return min(self.objectives, key=self.objectives.get)

    @property
    def feasible(self):
        return self.objective < inf


def optimum(case, **options):
    """Takes the options of `tep.run`."""
    best = best_schedule(case, TIMELESS, **options)
    return Optimum({plan: cost for (plan,), cost in best.objectives.items()}, best.set_aside)


def best_schedule(
    case,
    horizon,
    set_aside=None,
    *,
    operating_hours=None,
    discount_rate=0.0,
    max_investment=None,
    **options,
):
    """`set_aside` has outages for each moment. By default they are those that fail alone."""
    every, years = moments(case, horizon, operating_hours), discounted_years(horizon, discount_rate)
    set_aside = set_aside or tuple(_set_aside(moment.case, **options) for moment in every)
    operating = [{} for _ in years]
    for moment, aside in zip(every, set_aside, strict=True):
        costs, hours = operating[moment.period], float(years[moment.period] * moment.hours)
        for plan in plans(moment.case):
            if (so_far := costs.get(plan, 0.0)) < inf:
                hourly = hourly_cost(moment.case, plan, set_aside=aside, **options)
                costs[plan] = so_far + hours * hourly if hourly < inf else inf
    objectives = {}
    for schedule in product(*operating):
        stays = (np.diff([plan.circuits for plan in schedule], axis=0) >= 0).all()
        invested = years @ [investment(case, plan) for plan in schedule]
        if stays and (max_investment is None or invested <= max_investment):
            objectives[schedule] = float(invested) + sum(map(dict.get, operating, schedule))
    return Optimum(objectives, set_aside)


def _set_aside(case, contingencies=None, method="affine", shedding_cost=None, **_):
    contingencies = as_contingencies(contingencies)
    if not contingencies or contingencies.unsurvivable == "raise":
        return frozenset()
    return unsurvivable(case, contingencies, method, shedding_cost)


def unsurvivable(case, contingencies, method="exact", shedding_cost=None):
    """The keys of the outages that fail with every candidate built, each taken alone."""
    plan = everything_built(case)
    failing = [
        outage.key
        for outage in asked_of(case, plan, contingencies)
        if not survives(case, plan, outage, contingencies, method, shedding_cost)
    ]
    return under_both_names(case, failing)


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
