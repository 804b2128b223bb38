"""Tables of the dispatch rule, and of the demands that it follows."""

import numpy as np
import pandas as pd

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.model.grid.costs import hourly_cost
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.model.grid.network import AngleNetwork
from pp_robust_tep.model.grid.steering import has_shifters, shift_terms, unit_counts, unit_feed
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.net.tables.schema import LINK_TYPES, SHIFT_COLUMNS
from pp_robust_tep.proof.verifier import CERTIFIED_MW
from pp_robust_tep.recourse.secure import SecureOperation
from pp_robust_tep.recourse.separation import WIDEST_SHARE_MW
from pp_robust_tep.search.solution import Solution
from pp_robust_tep.solvers.clock import Clock

_SMALLEST_SLOPE = 1e-11


def checked_operation(solution: Solution) -> Floats:
    """Columns of y: at the reference, then at each critical point.

    A rule has passed the verifier. Without one, each dispatch is checked on its own.
    """
    points = [np.zeros(solution.problem.uncertainty.dimension), *solution.points]
    if solution.rule is not None:
        return np.column_stack([solution.rule.at(point) for point in points])
    stages, verdicts = solution.stages, solution.certificate.verdicts
    secure = SecureOperation(
        stages, (c for c, own in verdicts.items() if not own.stands_alone), Clock()
    )
    columns = []
    for point in points:
        y = secure.at(point).y
        if secure.operation.stage.excess_mw(y, point) > CERTIFIED_MW:
            raise SolverError("HiGHS found no dispatch within the limits; look for extreme values")
        columns.append(y[: stages.intact.n_variables])
    return np.column_stack(columns)


def rule_tables(solution: Solution, operation: Floats) -> dict[str, pd.DataFrame]:
    """`operation` holds y at the reference and at the critical points."""
    problem, rule = solution.problem, solution.rule
    units, uncertain, n_units = problem.grid.units, problem.grid.uncertain, len(problem.grid.units)
    p_mw = operation[:n_units, 0]
    low_mw, high_mw = value_range(solution, operation, np.eye(n_units))
    slopes = np.zeros((n_units, len(uncertain)))
    if rule is not None:
        slopes = slopes_per_mw(problem, rule.slopes[:n_units]) + _beyond_the_set(solution, p_mw)
    circuits = problem.plans.topology(solution.plan).circuits
    counts = unit_counts(problem.grid, circuits)
    unit, sources = slope_rows(problem, counts[:, None] * slopes)
    shifts = {}
    if has_shifters(problem.grid):
        middle_degree, degree_per_mw = shift_terms(problem.grid, circuits)
        at_reference, *ends = middle_degree + degree_per_mw * np.array([p_mw, low_mw, high_mw])
        columns = "shift_degree", *SHIFT_COLUMNS
        shifts = dict(zip(columns, (at_reference, *np.sort(ends, axis=0)), strict=True))
        sources["degree_per_mw"] = degree_per_mw[unit] * sources["mw_per_mw"] / counts[unit]
    labels = {"element_type": uncertain.element_type, "element": uncertain.element}
    scenarios = [problem.uncertainty.power_mw(point) for point in solution.points]
    return {
        "res_uncertain_element": pd.DataFrame(
            labels | {"reference_p_mw": uncertain.reference_mw, "worst_p_mw": scenarios[0]},
            index=uncertain.index,
        ).sort_index(),
        "res_dispatch": pd.DataFrame(
            {
                "element_type": units.element_type,
                "element": units.element,
                "p_mw": counts * p_mw + 0.0,
                "min_p_mw": counts * low_mw + 0.0,
                "max_p_mw": counts * high_mw + 0.0,
            }
            | shifts
        ),
        "res_dispatch_rule": pd.DataFrame(
            {"element_type": units.element_type[unit], "element": units.element[unit]} | sources
        ),
        "res_tep_scenario": pd.DataFrame(
            {"scenario": np.repeat(np.arange(len(scenarios)), len(uncertain))}
            | {name: np.tile(values, len(scenarios)) for name, values in labels.items()}
            | {"p_mw": np.concatenate(scenarios)}
        ),
    }


def value_range(solution: Solution, operation: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """The range of `terms @ y` over the set; without a rule, over the critical points."""
    width = terms.shape[1]
    if solution.rule is None:
        values = terms @ operation[:width]
        return values.min(axis=1), values.max(axis=1)
    level = terms @ solution.rule.level[:width]
    low, high = solution.problem.uncertainty.set.extremes(terms @ solution.rule.slopes[:width])
    return level + low, level + high


def slopes_per_mw(problem: Problem, slopes: Floats) -> Floats:
    return (problem.uncertainty.coordinates_per_mw.T @ slopes.T).T


def slope_rows(problem: Problem, slopes: Floats) -> tuple[Floats, dict[str, Floats]]:
    """The row of each non-zero slope, and its columns in a rule table."""
    uncertain = problem.grid.uncertain
    row, source = np.nonzero(np.abs(slopes) > _SMALLEST_SLOPE)
    return row, {
        "source_type": uncertain.element_type[source],
        "source": uncertain.element[source],
        "mw_per_mw": slopes[row, source],
    }


def reference_cost(problem: Problem, p_mw: Floats) -> float:
    curves = problem.grid.units.cost
    return float(sum(hourly_cost(curve, p) for curve, p in zip(curves, p_mw, strict=True)))


def _beyond_the_set(solution: Solution, p_mw: Floats) -> Floats:
    """Slopes for changes in directions that the set never takes, so that those balance too.

    The generators of the element's island share them by their room to move.
    """
    problem, grid = solution.problem, solution.problem.grid
    units, fixed, uncertainty = grid.units, grid.fixed, problem.uncertainty
    slopes = np.zeros((len(units), len(grid.uncertain)))
    if uncertainty.dimension == len(grid.uncertain):
        return slopes
    network = AngleNetwork(grid, problem.plans.topology(solution.plan).circuits)
    feed = (network.membership @ unit_feed(grid, network.all_circuits)).toarray()
    room_mw = np.clip([units.max_mw - p_mw, p_mw - units.min_mw], 0, WIDEST_SHARE_MW)
    weight = room_mw.min(axis=0) + 1e-3 * room_mw.max(axis=0) + 1e-9
    weight[np.isin(units.element_type, ["shedding", *LINK_TYPES])] *= 1e-12
    members = np.flatnonzero(fixed.uncertain != NONE)
    shares = (feed * weight).T @ np.linalg.pinv((feed * weight) @ feed.T, rcond=0, hermitian=True)
    slopes[:, fixed.uncertain[members]] = (
        -shares[:, network.island[fixed.node[members]]] * fixed.sign[members]
    )
    return slopes - slopes_per_mw(problem, slopes @ uncertainty.basis_mw)
