"""The problem of paying for the mean of the cheapest dispatch over all samples."""

from dataclasses import replace

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import option_error
from pp_robust_tep.model.grid.model import BudgetData, CvarData, Grid, Security
from pp_robust_tep.model.problem import Problem, build_problem
from pp_robust_tep.solvers.clock import Clock

NEEDS_SAMPLES = (
    "'{}' needs samples: add them with create_cvar_uncertainty, or choose 'worst' or 'reference'"
)


def mean_problem(problem: Problem, clock: Clock, secure: bool = False) -> tuple[Problem, Floats]:
    """The problem over the convex hull of the samples, and they, as its points. Only if `secure`
    does it keep its outages.

    Samples lie outside a CVaR set, so all ranges and big-Ms are proven anew, over that hull.
    """
    grid, flow = problem.grid, problem.flow
    hull = _hull(grid)
    still = (replace(data, kappa=0.0) for data in grid.sets if isinstance(data, BudgetData))
    own = build_problem(
        replace(grid, sets=(hull, *still), security=grid.security if secure else Security()),
        getattr(flow, "options", flow.name),
        operating_hours=problem.operating_hours,
        gap=problem.gap,
        grid_gap=problem.gap if problem.is_grid_gap else None,
        check=clock.check,
    )
    change_mw = hull.samples_mw - grid.uncertain.reference_mw[hull.members]
    points = np.ascontiguousarray(change_mw @ own.uncertainty.coordinates_per_mw[:, hull.members].T)
    return replace(own, plans=problem.plans), points


def _hull(grid: Grid) -> CvarData:
    """All CVaR sets as one that holds every sample. Row i of each is the same hour."""
    sets = [data for data in grid.sets if isinstance(data, CvarData)]
    counts = sorted({len(data.samples_mw) for data in sets})
    if not counts:
        raise option_error("cost_at", NEEDS_SAMPLES.format("mean"))
    if len(counts) > 1:
        message = (
            "'mean' takes the same row of every CVaR set as one hour, so the sets need equally "
            f"many samples; they have {' and '.join(map(str, counts))}"
        )
        raise option_error("cost_at", message)
    members = np.concatenate([data.members for data in sets])
    return CvarData(members, np.hstack([data.samples_mw for data in sets]), 1 - 1 / counts[0])
