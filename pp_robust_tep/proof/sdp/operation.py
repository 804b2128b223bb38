"""The hour under one plan as few inequalities: equations solved, and slack limits dropped."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.uncertainty.base import UncertaintySet
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program, Status

_TIGHT_MW = 1e-8
_RANK_TOLERANCE = 1e-9
_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class Operation:
    """Minimise `cost @ u` subject to `margins_mw @ u ≥ 0`, where u = (v, ξ, 1) and v is free."""

    margins_mw: Floats
    cost: Floats
    n_free: int
    steepest_price: float
    """What some variable saves, per MW by which it then breaks a limit."""


def count_limits(stage: Stage) -> tuple[int, int]:
    """How many inequalities and equations a stage has."""
    parts = [stage, stage.rows, *stage.lazy]
    lower = np.concatenate([part.lower for part in parts])  # type: ignore[attr-defined]
    upper = np.concatenate([part.upper for part in parts])  # type: ignore[attr-defined]
    ranged = lower < upper
    return int(np.isfinite([lower[ranged], upper[ranged]]).sum()), int((~ranged).sum())


def reduce_stage(
    stage: Stage, region: UncertaintySet, tolerance_mw: float, clock: Clock
) -> Operation:
    """An operation whose solutions solve the stage, to the same `tolerance_mw`.

    The substitution is applied to every row, equations too, so a mistaken rank cannot let a
    violation through.
    """
    margins = _one_sided(stage)
    n_y = stage.n_variables
    prices = np.abs(stage.cost) / np.abs(margins[:, :n_y]).max(axis=0, initial=1.0)
    cost = np.concatenate([stage.cost, np.zeros(region.dimension), [stage.cost_constant]])
    substitution, n_free = _solve_for(margins[_always_tight(margins, n_y, region, clock)], n_y)
    margins, cost = margins @ substitution, cost @ substitution
    margins[np.abs(margins) < _NOISE] = 0.0
    needed = _needed(margins, n_free, region, tolerance_mw, clock)
    return Operation(margins[needed], cost, n_free, float(prices.max(initial=0.0)))


def _one_sided(stage: Stage) -> Floats:
    """Rows and bounds as `margins @ (y, ξ, 1) ≥ 0`."""
    rows, _ = stage.all_rows()
    terms = np.hstack([rows.y_terms.toarray(), rows.xi_terms.toarray()])
    terms = np.vstack([terms, np.eye(stage.n_variables, terms.shape[1])])
    lower = np.concatenate([rows.lower, stage.lower])
    upper = np.concatenate([rows.upper, stage.upper])
    margins = np.vstack([np.column_stack([terms, -lower]), np.column_stack([-terms, upper])])
    return margins[np.isfinite(margins[:, -1])]


def _always_tight(margins: Floats, n_y: int, region: UncertaintySet, clock: Clock) -> Bools:
    """The rows that hold with equality wherever all hold, such as paths over an absent line."""
    program, columns, _ = _polytope(margins, n_y, region, 0.0, clock)
    tight = np.ones(len(margins), dtype=bool)
    for i, row in enumerate(margins):
        if tight[i]:
            program.set_costs(columns, -row[:-1])
            if program.solve() is Status.OPTIMAL:
                tight &= margins @ np.append(program.values[columns], 1.0) <= _TIGHT_MW
            else:
                tight[i] = False
    return tight


def _solve_for(equations: Floats, n_y: int) -> tuple[Floats, int]:
    """The matrix that takes (v, ξ, 1) to (y, ξ, 1), where v is the part of y left free."""
    substitution = np.eye(equations.shape[1])
    if not equations[:, :n_y].any():
        return substitution, n_y
    _, triangle, order = qr(equations[:, :n_y], mode="economic", pivoting=True)
    solved = order[: int((np.abs(np.diag(triangle)) > _RANK_TOLERANCE).sum())]
    substitution[solved] = -np.linalg.lstsq(equations[:, solved], equations, rcond=None)[0]
    return np.delete(substitution, solved, axis=1), n_y - len(solved)


def _needed(
    margins: Floats, n_free: int, region: UncertaintySet, tolerance_mw: float, clock: Clock
) -> Bools:
    """Drop each row that holds to the tolerance wherever the remaining ones do."""
    program, columns, rows = _polytope(margins, n_free, region, tolerance_mw, clock)
    needed = np.ones(len(margins), dtype=bool)
    for i, row in enumerate(margins):
        program.set_row_bounds(rows[[i]], -row[-1] - 2 * tolerance_mw - 1.0, np.inf)
        program.set_costs(columns, row[:-1])
        solved = program.solve() is Status.OPTIMAL
        needed[i] = not solved or program.objective + row[-1] < -tolerance_mw - _NOISE
        program.set_row_bounds(rows[[i]], -row[-1] - tolerance_mw if needed[i] else -np.inf, np.inf)
    return needed


def _polytope(
    margins: Floats, n_free: int, region: UncertaintySet, slack_mw: float, clock: Clock
) -> tuple[Program, Ints, Ints]:
    """The program `margins ≥ -slack_mw` with ξ in the set, its columns (v, ξ), and those rows."""
    program, lifted = Program(clock), region.lifted()
    columns = program.add_columns(margins.shape[1] - 1)
    weights = program.add_columns(lifted.image.shape[1], 0.0, 1.0)
    coordinates = np.eye(region.dimension), columns[n_free:]
    program.add_rows(lifted.offset, lifted.offset, coordinates, (-lifted.image, weights))
    program.add_rows(lifted.total_lower, lifted.total_upper, (lifted.totals, weights))
    rows = program.add_rows(-margins[:, -1] - slack_mw, np.inf, (margins[:, :-1], columns))
    return program, columns, rows
