"""What operation would cost with all buses merged into one. No plan can save any of that."""

from dataclasses import replace

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InputError, option_error
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.proof.worst_case import by_vertices
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.recourse.hours import Hours
from pp_robust_tep.recourse.separation import ScenarioSearch, demand_extremes
from pp_robust_tep.solvers.clock import Clock

# Together about a tenth of a second. The cost only scales a gap, so it is worth no longer proof.
_STARTS, _FEW_VERTICES = 12, 200


def with_copper_plate(problem: Problem, clock: Clock, samples: Floats | None = None) -> Problem:
    """The problem with its `copper_plate_cost`, which is NaN if there is no finite one.

    That is for the worst case, or for the mean of `samples`.
    """
    if not problem.operating_hours:
        return replace(problem, copper_plate_cost=0.0)
    try:
        hourly = (
            _worst_hourly_cost(problem, clock)
            if samples is None
            else _mean_cost(problem, samples, clock)
        )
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


def _mean_cost(problem: Problem, points: Floats, clock: Clock) -> float:
    costs = np.full(len(points), np.nan)
    if (hours := Hours.of(problem, points, clock)) is not None:
        costs = np.where(hours.copper_plate.is_solved, hours.copper_plate.cost, np.nan)
    operation, is_open = Operation(problem.flow.copper_plate(), clock), np.isnan(costs)
    costs[is_open] = [operation.hourly_cost(point) for point in points[is_open]]
    return float(costs.mean())
