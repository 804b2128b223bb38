"""The best schedule, by trying every plan in every period."""

from dataclasses import dataclass, replace
from itertools import product
from math import inf

import numpy as np

from tests.oracle.cases import Case, Cvar
from tests.oracle.enumeration import investment, plans
from tests.oracle.operation import point_costs, worst_cost
from tests.oracle.vertices import elements, reference


@dataclass(frozen=True)
class Period:
    """Each state is a number of hours, and the case as it is then."""

    year: int
    n_years: int
    states: tuple[tuple[float, Case], ...]


def with_loads_times(case, factor):
    """Samples follow their loads. Deviations are in MW, so they stay."""

    def scaled(one):
        if not isinstance(one, Cvar):
            return one
        factors = [factor if kind == "load" else 1 for kind, _ in one.elements]
        return replace(one, samples_mw=tuple(map(tuple, np.multiply(one.samples_mw, factors))))

    loads = tuple(replace(load, p_mw=factor * load.p_mw) for load in case.loads)
    return replace(case, loads=loads, sets=tuple(map(scaled, case.sets)))


def hourly_cost(case, plan, method="affine", cost_at="worst", **options):
    worst = worst_cost(case, plan, method if case.sets else "exact", **options)
    if cost_at == "worst" or worst == inf:
        return worst
    if cost_at == "reference":
        return float(point_costs(case, plan, reference(case)[None], **options)[0])
    (history,) = (one for one in case.sets if isinstance(one, Cvar))
    points = np.tile(reference(case), (len(history.samples_mw), 1))
    points[:, [list(elements(case)).index(own) for own in history.elements]] = history.samples_mw
    return float(np.mean(point_costs(case, plan, points, **options | {"contingencies": None})))


def schedule_costs(periods, discount_rate=0.0, max_investment=None, earliest=(), **options):
    """The objective of every allowed schedule. `earliest` has a year for each candidate."""
    case, by_period = periods[0].states[0][1], []
    for period in periods:
        years = range(period.year, period.year + period.n_years)
        weight = sum((1 + discount_rate) ** -(year - periods[0].year) for year in years)
        costs = {}
        for plan in plans(case):
            if any(
                n and period.year < year for n, year in zip(plan.circuits, earliest, strict=False)
            ):
                continue
            hourly = [hourly_cost(own, plan, **options) for _, own in period.states]
            if max(hourly) < inf:
                operation = sum(
                    h * cost for (h, _), cost in zip(period.states, hourly, strict=True)
                )
                costs[plan] = weight * investment(case, plan), weight * operation
        by_period.append(costs)
    objectives = {}
    for schedule in product(*by_period):
        if (np.diff([plan.circuits for plan in schedule], axis=0) >= 0).all():
            costs = (own[plan] for own, plan in zip(by_period, schedule, strict=True))
            invested, operated = map(sum, zip(*costs, strict=True))
            if max_investment is None or invested <= max_investment:
                objectives[schedule] = invested + operated
    return objectives
