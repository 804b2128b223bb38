"""What operation would cost with all buses merged into one. No plan can save any of that."""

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


def with_copper_plate(problem: Problem, clock: Clock) -> Problem:
    """The problem with its `copper_plate_cost`, which is NaN if there is no finite one."""
    try:
        cost = _worst_case_cost(problem, clock)
    except InputError:
        # Only the branches keep one unlimited unit from feeding another.
        if problem.is_grid_gap:
            message = "needs min_p_mw and max_p_mw on all units, or a copper plate has no cost"
            raise option_error("grid_gap", message) from None
        cost = np.nan
    # A problem whose copper plate fails has no plan, by either gap.
    is_grid_gap = problem.is_grid_gap and not np.isnan(cost)
    return replace(problem, copper_plate_cost=cost, is_grid_gap=is_grid_gap)


def _worst_case_cost(problem: Problem, clock: Clock) -> float:
    if not problem.operating_hours:
        return 0.0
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
    return problem.operating_hours * worst.hourly_cost if worst.served else np.nan
