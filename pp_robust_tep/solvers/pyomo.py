"""Mixed-integer programs on any solver that Pyomo knows."""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pp_robust_tep.arrays import Floats, Sparse
from pp_robust_tep.errors import SolverError, option_error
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
# By default CBC counts processor time, and prunes nodes that are better by less than 1e-5.
_CBC_OPTIONS = {"timeMode": "elapsed", "increment": 1e-9}
# Pyomo passes on no bound of these programs, or a wrong one. Their logs say why they stopped.
_STOPPED_AT_GAP = {
    "glpk": ("RELATIVE MIP GAP TOLERANCE REACHED",),
    "cbc": ("within gap tolerance", "Exiting as integer gap"),
}
_WITHOUT_LOG = "appsi_cbc"  # it calls a stop at the gap optimal, so it is allowed no gap
_MUTED = "appsi_highs"  # we silence it ourselves, so Pyomo need not capture the process's output
_WHOLE_WITHIN = 1e-4  # ten times the loosest default of these solvers
_EARLY_S = 1.0  # GLPK can stop some tenths of a second before its time limit
_POLL_S = 0.05

_turn = threading.Lock()
"""Pyomo redirects the process's output and keeps one stack of temporary files while it solves."""
_passed_trial: set[str] = set()


def _renew_turn() -> None:
    """A forked child has none of the threads that would have released the lock."""
    global _turn
    _turn = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_turn)


class PyomoSolver:
    """Raises `SolverError` at once for a missing solver, and `InputError` for an unfit one."""

    def __init__(self, name: str, clock: Clock) -> None:
        self._name, self._clock = name, clock
        if name.startswith("_"):  # mocks, a remote service, and twins of the public interfaces
            raise option_error("solver", f"{name!r} is internal to Pyomo; name the solver itself")
        if name not in _passed_trial:
            with _using_pyomo(name, clock):
                _require_available(name)
                _require_fit(name)
            _passed_trial.add(name)

    def solve_integer(self, arrays: Arrays, task: IntegerTask) -> IntegerResult:
        with _using_pyomo(self._name, self._clock):
            return _solve(self._name, arrays, task, self._clock)


def linear_sums(matrix: Sparse, variables: Sequence[Any]) -> Iterator[Any]:
    """Each row of `matrix` times `variables`, as a Pyomo expression; 0 for an empty row."""
    from pyomo.core.expr import LinearExpression

    values, columns = matrix.data.tolist(), matrix.indices.tolist()
    for start, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        own = [variables[column] for column in columns[start:end]]
        yield LinearExpression(linear_coefs=values[start:end], linear_vars=own) if own else 0


def _require_available(name: str) -> None:
    import pyomo.environ as pyo

    message = f"Pyomo finds no solver named {name!r}; 'highs' is always there"
    try:
        available = pyo.SolverFactory(name).available(exception_flag=False)
    except Exception as error:  # some interfaces raise when their package is missing
        raise SolverError(f"{message} ({error})") from error
    if not available:
        raise SolverError(message)


def _require_fit(name: str) -> None:
    """Try a knapsack: of items worth 3 and 2 only one fits, but the relaxation is worth 4."""
    task = IntegerTask(
        binaries=np.arange(2),
        absolute_gap=0.0,
        relative_gap=0.0,
        cutoff=math.inf,
        start=None,
        on_bound=lambda _: None,
    )
    worth, weights = np.array([3.0, 2.0]), csr_array([[2.0, 2.0]])
    try:
        for least_weight, optimum in ((0.0, -3.0), (2.5, math.inf)):
            limits = np.array([least_weight]), np.array([3.0])
            knapsack = Arrays(-worth, np.zeros(2), np.ones(2), weights, *limits)
            bound = _solve(name, knapsack, task, Clock()).bound
            if not math.isclose(bound, optimum, rel_tol=1e-3):
                raise SolverError(f"it gave the bound {bound:g} in place of {optimum:g}")
    except SolverError as error:
        message = (
            f"{name!r} does not solve a small mixed-integer program with a proven bound "
            f"({error}); 'highs' is always there"
        )
        raise option_error("solver", message) from error


def _solve(name: str, arrays: Arrays, task: IntegerTask, clock: Clock) -> IntegerResult:
    model = _model(arrays, set(task.binaries.tolist()))
    if model is None:
        return IntegerResult(None, task.cutoff, 0)
    clock.check()
    gap = 0.0 if name == _WITHOUT_LOG else task.relative_gap
    try:
        results, log = _run(name, model, _options(name, gap, clock))
        condition = str(results.solver.termination_condition)
        values = _point(model, results, arrays, task)
    except Exception as error:
        clock.check()  # Ctrl-C reaches a solver's own process too
        raise SolverError(f"solver {name!r} failed: {error}") from error
    # The relaxation has been solved before, so the program is not unbounded.
    if condition in ("infeasible", "infeasibleOrUnbounded"):
        clock.check()  # CBC says so too when time runs out in its preprocessing
        if task.start is not None:
            raise SolverError(f"solver {name!r} called a feasible program infeasible")
        return IntegerResult(None, task.cutoff, 0)
    bound = _proven_bound(name, results, log, gap)
    is_proven = values is not None and math.isfinite(bound)
    if not is_proven and 0 < clock.remaining_s < _EARLY_S:
        time.sleep(clock.remaining_s + _POLL_S)  # so that the run ends by its time limit too
    if not (is_proven or clock.must_stop):
        raise SolverError(f"solver {name!r} ended with '{condition}' and no proven bound")
    return IntegerResult(values, bound, 0)


def _options(name: str, gap: float, clock: Clock) -> dict[str, Any]:
    options: dict[str, Any] = dict(_CBC_OPTIONS) if "cbc" in name else {}
    for family, (gap_name, time_name) in _OPTION_NAMES.items():
        if family in name:
            options[gap_name] = gap
            if math.isfinite(clock.remaining_s):
                # GLPK counts milliseconds in 32 bits.
                options[time_name] = min(max(math.ceil(clock.remaining_s), 1), 2**31 // 1000)
    return options


def _run(name: str, model: Any, options: dict[str, Any]) -> tuple[Any, str]:
    """Pyomo's results, and the solver's log where the bound depends on it."""
    import pyomo.environ as pyo

    solver = pyo.SolverFactory(name)
    if name == _MUTED:
        _mute_highs(solver)
    if hasattr(solver, "set_instance") and name.endswith("_persistent"):
        solver.set_instance(model)
    if name not in _STOPPED_AT_GAP:
        return solver.solve(model, load_solutions=False, options=options), ""
    with TemporaryDirectory() as folder:
        log = Path(folder, "solver.log")
        results = solver.solve(model, load_solutions=False, options=options, logfile=str(log))
        return results, log.read_text(errors="replace")


def _mute_highs(solver: Any) -> None:
    """Pyomo passes options on only after it has loaded the model, at which HiGHS already prints."""
    add_block = solver.add_block

    def add_quietly(block: Any) -> None:
        solver._solver_model.setOptionValue("output_flag", False)
        add_block(block)

    solver.add_block = add_quietly


def _point(model: Any, results: Any, arrays: Arrays, task: IntegerTask) -> Floats | None:
    """The solver's point, unless it is that of a relaxation."""
    if not len(results.solution) or not len(results.solution(0).variable):
        return None
    model.solutions.load_from(results)
    # A variable that occurs in no row and has no cost gets no value.
    values = np.clip([v.value or 0.0 for v in model.v.values()], arrays.lower, arrays.upper)
    binaries = values[task.binaries]
    return values if (np.abs(binaries - binaries.round()) <= _WHOLE_WITHIN).all() else None


def _proven_bound(name: str, results: Any, log: str, gap: float) -> float:
    if name not in (*_STOPPED_AT_GAP, _WITHOUT_LOG):
        bound = results.problem.lower_bound
        return -math.inf if bound is None or math.isnan(bound) else float(bound)
    condition = str(results.solver.termination_condition)
    at_gap = any(phrase in log for phrase in _STOPPED_AT_GAP.get(name, ()))
    if condition != "optimal" and not (at_gap and condition == "feasible"):
        return -math.inf
    objectives = [entry["Value"] for entry in results.solution(0).objective.values()]
    best = float(objectives[0] if objectives else results.problem.upper_bound)
    # The gap is a share of the objective (GLPK), or of the larger of it and the bound (CBC).
    return best - at_gap * abs(best) * gap / (1 - gap) if gap < 1 else -math.inf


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
    # With it there is always an objective, a row and an integer. Solvers report an LP otherwise.
    model.zero = pyo.Var(domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    model.rows.add(model.zero <= 0)
    sums = linear_sums(arrays.matrix, variables)
    for low, total, high in zip(arrays.row_lower, sums, arrays.row_upper, strict=True):
        if isinstance(total, int):
            if low > 1e-6 or high < -1e-6:
                return None
        elif low == high:
            model.rows.add(total == float(low))
        elif math.isfinite(low) or math.isfinite(high):
            model.rows.add((_finite_or_none(low), total, _finite_or_none(high)))
    priced = (float(arrays.cost[j]) * variables[j] for j in np.flatnonzero(arrays.cost))
    model.objective = pyo.Objective(expr=model.zero + pyo.quicksum(priced))
    return model


@contextmanager
def _using_pyomo(name: str, clock: Clock) -> Iterator[None]:
    """One thread at a time, and without Pyomo logging what we report as an error or a status.

    To capture a solver's log, Pyomo swaps `sys.stdout` and `sys.stderr` for pipes, which it then
    closes. Other threads lose what they print meanwhile, or fail on the closed pipe.
    """
    from pyomo.common import tee

    turn, logger = _turn, logging.getLogger("pyomo")
    while not turn.acquire(timeout=_POLL_S):
        clock.check()
    level, capture = logger.level, tee.OVERRIDE_CAPTURE_OUTPUT
    try:
        logger.setLevel(logging.CRITICAL)
        if name == _MUTED:
            tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE
        yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = capture
        logger.setLevel(level)
        turn.release()
