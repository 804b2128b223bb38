"""Paying for the mean of the cheapest intact dispatch over all samples: its problem and parts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import option_error
from pp_robust_tep.methods.certify.hours import HourlyCertifier, HourlyMean
from pp_robust_tep.methods.certify.samples import SampleMean
from pp_robust_tep.methods.copper_plate import with_copper_plate
from pp_robust_tep.methods.evidence import Certifier, Exclusion, MasterBound
from pp_robust_tep.methods.master.extensive import ExtensiveMaster
from pp_robust_tep.methods.master.mean import MeanMaster
from pp_robust_tep.methods.master.program import Master
from pp_robust_tep.methods.problem import Problem, build_problem
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.hours import Hours
from pp_robust_tep.model.grid.model import BudgetData, CvarData, Grid, Security
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.pyomo import PyomoSolver


def mean_problem(problem: Problem, clock: Clock) -> tuple[Problem, Floats]:
    """The problem over the convex hull of the samples, without outages; and they, as its points.

    Samples lie outside a CVaR set, so all ranges and big-Ms are proven anew, over that hull.
    """
    grid, flow = problem.grid, problem.flow
    hull = _hull(grid)
    still = (replace(data, kappa=0.0) for data in grid.sets if isinstance(data, BudgetData))
    own = build_problem(
        replace(grid, sets=(hull, *still), security=Security()),
        getattr(flow, "options", flow.name),
        operating_hours=problem.operating_hours,
        gap=problem.gap,
        grid_gap=problem.gap if problem.is_grid_gap else None,
        check=clock.check,
    )
    change_mw = hull.samples_mw - grid.uncertain.reference_mw[hull.members]
    points = np.ascontiguousarray(change_mw @ own.uncertainty.coordinates_per_mw[:, hull.members].T)
    own = replace(own, plans=problem.plans)
    return with_copper_plate(own, clock, partial(_copper_plate_cost, own, points, clock)), points


def mean_parts(
    problem: Problem,
    points: Floats,
    clock: Clock,
    on_bound: Callable[[MasterBound | Exclusion], None],
    solver: PyomoSolver | None = None,
) -> tuple[Master, Callable[[Floats], Certifier]]:
    """The master, and what makes a plan's certifier. `points` are rows, within the set."""
    if (hours := Hours.of(problem, points, clock)) is not None:
        hourly = HourlyMean(hours)
        return MeanMaster(hourly, clock, on_bound, solver), partial(HourlyCertifier, hourly)
    mean = SampleMean(problem, points, clock)
    master = ExtensiveMaster(problem, clock, on_bound, solver)
    master.add(mean.means)
    return master, mean.certifier


def _hull(grid: Grid) -> CvarData:
    """All CVaR sets as one that holds every sample. Row i of each is the same hour."""
    sets = [data for data in grid.sets if isinstance(data, CvarData)]
    counts = sorted({len(data.samples_mw) for data in sets})
    if not counts:
        message = (
            "'mean' needs samples: add them with create_cvar_uncertainty, "
            "or choose 'worst' or 'reference'"
        )
        raise option_error("cost_at", message)
    if len(counts) > 1:
        message = (
            "'mean' takes the same row of every CVaR set as one hour, so the sets need equally "
            f"many samples; they have {' and '.join(map(str, counts))}"
        )
        raise option_error("cost_at", message)
    members = np.concatenate([data.members for data in sets])
    return CvarData(members, np.hstack([data.samples_mw for data in sets]), 1 - 1 / counts[0])


def _copper_plate_cost(problem: Problem, points: Floats, clock: Clock) -> float:
    if (hours := Hours.of(problem, points, clock)) is not None:
        return float(hours.copper_plate.cost.mean())
    operation, total = Operation(problem.flow.copper_plate(), clock), 0.0
    for point in points:
        if (total := total + operation.at(point).hourly_cost) == np.inf:
            break
    return total / len(points)
