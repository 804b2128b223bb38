"""Mixed-integer programs on any solver that Pyomo knows."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pp_robust_tep.arrays import Sparse
from pp_robust_tep.errors import SolverError
from pp_robust_tep.solvers.branching import IntegerResult, IntegerTask
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Arrays

# Each solver's own names for the relative gap and the time limit, by a part of its Pyomo name.
_OPTION_NAMES = {
    "gurobi": ("MIPGap", "TimeLimit"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "xpress": ("miprelstop", "timelimit"),
    "scip": ("limits/gap", "limits/time"),
    "highs": ("mip_rel_gap", "time_limit"),
    "cbc": ("ratioGap", "seconds"),
    "glpk": ("mipgap", "tmlim"),
}


class PyomoSolver:
    """Raises `SolverError` at once if Pyomo cannot run a solver of that name."""

    def __init__(self, name: str, clock: Clock) -> None:
        import pyomo.environ as pyo

        self._name, self._clock = name, clock
        with _quiet_pyomo():
            available = pyo.SolverFactory(name).available(exception_flag=False)
        if not available:
            raise SolverError(f"Pyomo finds no solver named {name!r}; 'highs' is always there")

    def solve_integer(self, arrays: Arrays, task: IntegerTask) -> IntegerResult:
        import pyomo.environ as pyo

        self._clock.check()
        model = _model(arrays, set(task.binaries.tolist()))
        if model is None:
            return IntegerResult(None, task.cutoff, 0)
        solver = pyo.SolverFactory(self._name)
        try:
            results = solver.solve(model, load_solutions=False, options=self._options(task))
        except Exception as error:
            raise SolverError(f"solver {self._name!r} failed: {error}") from error
        condition = str(results.solver.termination_condition)
        # The relaxation has been solved before, so the program is not unbounded.
        if condition in ("infeasible", "infeasibleOrUnbounded"):
            if task.start is not None:
                raise SolverError(f"solver {self._name!r} called a feasible program infeasible")
            return IntegerResult(None, task.cutoff, 0)
        bound = results.problem.lower_bound
        bound = -math.inf if bound is None else float(bound)
        if not (self._clock.must_stop or (len(results.solution) and math.isfinite(bound))):
            raise SolverError(f"solver {self._name!r} ended with '{condition}' and no proven bound")
        values = None
        if len(results.solution):
            with _quiet_pyomo():
                model.solutions.load_from(results)
            values = np.array([variable.value or 0.0 for variable in model.v.values()])
        return IntegerResult(values, bound, 0)

    def _options(self, task: IntegerTask) -> dict[str, float]:
        options: dict[str, float] = {}
        for family, (gap, time_limit) in _OPTION_NAMES.items():
            if family in self._name:
                options[gap] = task.relative_gap
                if math.isfinite(self._clock.remaining_s):
                    options[time_limit] = max(math.ceil(self._clock.remaining_s), 1)
        return options


def linear_sums(matrix: Sparse, variables: Sequence[Any]) -> Iterator[Any]:
    """Each row of `matrix` times `variables`, as a Pyomo expression; 0 for an empty row."""
    from pyomo.core.expr import LinearExpression

    values, columns = matrix.data.tolist(), matrix.indices.tolist()
    for start, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        own = [variables[column] for column in columns[start:end]]
        yield LinearExpression(linear_coefs=values[start:end], linear_vars=own) if own else 0


def _finite_or_none(bound: Any) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def _model(arrays: Arrays, binaries: set[int]) -> Any:
    """The program as a Pyomo model, or None if a row without variables is violated."""
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.v = pyo.Var(
        range(len(arrays.cost)),
        domain=lambda _, j: pyo.Integers if j in binaries else pyo.Reals,
        bounds=lambda _, j: (_finite_or_none(arrays.lower[j]), _finite_or_none(arrays.upper[j])),
    )
    variables = list(model.v.values())
    model.rows = pyo.ConstraintList()
    sums = linear_sums(arrays.matrix, variables)
    for low, total, high in zip(arrays.row_lower, sums, arrays.row_upper, strict=True):
        if isinstance(total, int):
            if low > 1e-6 or high < -1e-6:
                return None
        elif low == high:
            model.rows.add(total == float(low))
        elif math.isfinite(low) or math.isfinite(high):
            model.rows.add((_finite_or_none(low), total, _finite_or_none(high)))
    # The first column is fixed at 0; it keeps the objective from being a bare constant.
    priced = (float(arrays.cost[j]) * variables[j] for j in np.flatnonzero(arrays.cost))
    model.objective = pyo.Objective(expr=variables[0] + pyo.quicksum(priced))
    return model


@contextmanager
def _quiet_pyomo() -> Iterator[None]:
    """Pyomo logs to stdout what we report as an error or a status."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
