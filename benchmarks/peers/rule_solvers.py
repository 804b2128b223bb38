"""The first rule program that a run gives to its own interior-point methods, for any solver.

The general solvers get the same plan, set, responding units and tolerance. They also get the
limits that turned out to matter, which the own methods must find as they go.
"""

from collections.abc import Callable, Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import sparse

from benchmarks.jobs import Call, Result
from pp_robust_tep.proof.rules.cuts import CutRuleProgram
from pp_robust_tep.proof.rules.dual import DualRuleProgram
from pp_robust_tep.recourse.separation import demand_extremes
from pp_robust_tep.search.rules.interior import InteriorRuleProgram
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program
from pp_robust_tep.solvers.threads import single_threaded_blas


class _Caught(BaseException):
    """No `Exception`, so that `run` does not turn it into a warning."""


def solving(solver: str, run: Callable[[], object]) -> Call:
    """The result's objective is the rule's worst cost per hour."""
    own, likely_rows = _first_program(run)
    if solver == "own":
        return lambda: _by_rule(own, likely_rows)
    _by_rule(own, likely_rows)
    given = own.stage, own.set, Clock(), own.responders
    if solver == "HiGHS with cuts":
        seeds, features = demand_extremes(own.stage, own.set), np.eye(own.set.dimension)
        program = CutRuleProgram(*given, features, seeds, overshoot=30 * own._precision)
        return lambda: _by_rule(program, own.taken_rows)

    def call() -> Result:
        dual = _Unsolved(*given)
        dual.solve(own.taken_rows)
        scaled_cost = _SOLVERS[solver](dual._program, own._precision)
        cost = own.stage.price_scale * scaled_cost + own.stage.cost_constant
        return Result("done" if np.isfinite(cost) else "no rule", objective=cost)

    return call


def _first_program(run: Callable[[], object]) -> tuple[InteriorRuleProgram, Sequence[np.ndarray]]:
    def catch(*arguments: Any) -> None:
        raise _Caught(*arguments)

    try:
        with patch.object(InteriorRuleProgram, "solve", catch):
            run()
    except _Caught as caught:
        return caught.args
    raise RuntimeError("this study needs no interior-point method")


def _by_rule(program: InteriorRuleProgram | CutRuleProgram, rows: Sequence[np.ndarray]) -> Result:
    with single_threaded_blas():
        if (rule := program.solve(rows)) is None:
            return Result("no rule")
    return Result("done", objective=rule.worst_cost(program.stage, program.set))


class _Unsolved(DualRuleProgram):
    """Writes the linear program, and leaves it at that."""

    def _prepare_solve(self) -> None:
        pass

    def _solve(self, enough: float = np.inf) -> None:
        return None


def _highs(program: Program, **options: Any) -> float:
    highs = program.copy_to_highs()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.run()
    is_solved = highs.modelStatusToString(highs.getModelStatus()) == "Optimal"
    return highs.getObjectiveValue() if is_solved else np.nan


def _clarabel(program: Program, tolerance: float) -> float:
    import clarabel

    given, n = program.arrays(), program.n_columns
    matrix = sparse.vstack([given.matrix, sparse.eye_array(n)], format="csr")
    lower, upper = np.r_[given.row_lower, given.lower], np.r_[given.row_upper, given.upper]
    equal = lower == upper
    capped, floored = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel = False, tolerance
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((n, n)),
        given.cost,
        sparse.csc_matrix(sparse.vstack([matrix[equal], matrix[capped], -matrix[floored]])),
        np.r_[upper[equal], upper[capped], -lower[floored]],
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(capped.sum() + floored.sum())],
        settings,
    ).solve()
    return solution.obj_val if str(solution.status).endswith("Solved") else np.nan


_SOLVERS: dict[str, Callable[[Program, float], float]] = {
    "HiGHS simplex": lambda program, _: _highs(program, solver="simplex"),
    "HiGHS interior point": lambda program, tolerance: _highs(
        program, solver="ipm", run_crossover="off", ipm_optimality_tolerance=tolerance
    ),
    "Clarabel": _clarabel,
}
