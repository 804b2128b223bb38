"""What operation would cost with all buses merged into one. No plan can save any of that."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_robust_tep.errors import InputError, option_error
from pp_robust_tep.methods.certify.exact.worst_case import by_vertices
from pp_robust_tep.methods.problem import Problem
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.search import ScenarioSearch, demand_extremes
from pp_robust_tep.solvers.clock import Clock

# Together about a tenth of a second. The cost only scales a gap, so it is worth no longer proof.
_STARTS, _FEW_VERTICES = 12, 200


def with_copper_plate(
    problem: Problem, clock: Clock, hourly_cost: Callable[[], float] | None = None
) -> Problem:
    """The problem with its `copper_plate_cost`, which is NaN if there is no finite one.

    `hourly_cost` takes the place of the worst case's. It is infinite if demand is not served.
    """
    if not problem.operating_hours:
        return replace(problem, copper_plate_cost=0.0)
    try:
        hourly = hourly_cost() if hourly_cost else _worst_hourly_cost(problem, clock)
    except InputError:
        # Only the branches keep one unlimited unit from feeding another.
        if problem.is_grid_gap:
            message = "needs min_p_mw and max_p_mw on all units, or a copper plate has no cost"
            raise option_error("grid_gap", message) from None
        hourly = np.inf
    if hourly == np.inf:  # a problem whose copper plate fails has no plan, by either gap
        return replace(problem, copper_plate_cost=np.nan, is_grid_gap=False)
    return replace(problem, copper_plate_cost=problem.operating_hours * hourly)


def _worst_hourly_cost(problem: Problem, clock: Clock) -> float:
    stage, points = problem.flow.copper_plate(), problem.uncertainty.set
    search = ScenarioSearch(Operation(stage, clock), points)
    search.climb(demand_extremes(stage, points))
    worst = search.worst
    # The cost is convex, so it peaks at an extreme of total demand if nothing else is uncertain.
    if np.count_nonzero(np.diff(stage.rows.xi_terms.indptr)) > 1 and worst.served:
        search.climb(points.maximisers(-stage.rows.xi_terms[:_STARTS].toarray()))
        worst = search.worst
        if points.count_vertices() <= _FEW_VERTICES:
            worst = by_vertices(search.operation, points, worst).dispatch
    return worst.hourly_cost if worst.served else np.inf
