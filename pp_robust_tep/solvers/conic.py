"""Semidefinite programs on Clarabel, with a bound that does not rest on its tolerances."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Sparse
from pp_robust_tep.errors import SolverError

_ACCURACY = 1e-10
_CLOSE_ENOUGH = 5e-7
# Moment equations depend on each other, and Clarabel's default of 1e-8 stalls on them.
_REGULARISATIONS = (1e-6, 1e-4, 1e-8)
_EPSILON = float(np.finfo(float).eps)
_STOPPED = "CallbackTerminated"


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise `cost @ y` such that `matrix @ y` lies in a cone, with `y[0] = 1`.

    The rows are `n_zero` equations, then `n_nonnegative` inequalities, then for each of
    `matrix_sides` the lower triangle of a semidefinite matrix, row by row, with the entries off
    the diagonal times √2.
    """

    cost: Floats
    matrix: Sparse
    n_zero: int
    n_nonnegative: int
    matrix_sides: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class ConeSolution:
    """What a solve proved and found."""

    bound: float
    """No feasible y within [-1, 1] costs less; infinite if there is none."""
    point: Floats | None
    """The last iterate, which is approximate; None if the solver ended without one."""
    stopped: bool


def require_clarabel() -> Any:
    """The `clarabel` module, or an error that says how to get it."""
    try:
        import clarabel
    except ImportError as error:
        raise SolverError(
            "semidefinite programs need Clarabel: pip install 'pp_robust_tep[sdp]'"
        ) from error
    return clarabel


def solve_cone_program(program: ConeProgram, should_stop: Callable[[], bool]) -> ConeSolution:
    """Solve `program`, asking `should_stop` after every iteration."""
    attempts = []
    for regularisation in _REGULARISATIONS:
        solution, converged = _attempt(program, regularisation, should_stop)
        attempts.append(solution)
        if converged or solution.stopped:
            break
    return replace(max(attempts, key=lambda attempt: attempt.bound), stopped=solution.stopped)


def _attempt(
    program: ConeProgram, regularisation: float, should_stop: Callable[[], bool]
) -> tuple[ConeSolution, bool]:
    clarabel = require_clarabel()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _ACCURACY
    settings.chordal_decomposition_enable = False  # the caller has split into cliques already
    settings.static_regularization_constant = regularisation
    settings.dynamic_regularization_enable = False
    cones = [
        clarabel.ZeroConeT(program.n_zero),
        clarabel.NonnegativeConeT(program.n_nonnegative),
        *(clarabel.PSDTriangleConeT(side) for side in program.matrix_sides),
    ]
    matrix = sparse.csc_matrix(program.matrix)
    n = matrix.shape[1] - 1
    scale = float(np.abs(program.cost[1:]).max(initial=0.0)) or 1.0
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((n, n)),
        program.cost[1:] / scale,
        -matrix[:, 1:],
        matrix[:, 0].toarray().ravel(),
        cones,
        settings,
    )
    with _deferred_interrupt() as interrupted:
        solver.set_termination_callback(lambda _: interrupted.is_set() or bool(should_stop()))
        result = solver.solve()

    status = str(result.status)
    dual = _into_dual_cone(program, np.asarray(result.z, dtype=float))
    if _proven_bound(program, np.zeros_like(program.cost), dual) > 0:
        return ConeSolution(inf, None, stopped=False), True
    bound = max(
        _proven_bound(program, program.cost, scale * dual),
        _proven_bound(program, program.cost, np.zeros_like(dual)),
    )
    point = np.concatenate([[1.0], result.x])
    usable = "Infeasible" not in status and np.isfinite(point).all()
    solution = ConeSolution(bound, point if usable else None, stopped=status == _STOPPED)
    close = bool(abs(program.cost @ point - bound) <= _CLOSE_ENOUGH * scale)
    return solution, status == "Solved" or (status == "AlmostSolved" and close)


def _proven_bound(program: ConeProgram, cost: Floats, dual: Floats) -> float:
    """Weak duality, with what `dual` fails to cancel charged against |y| ≤ 1.

    For feasible y, cost·y ≥ (cost − matrixᵀ dual)·y, as the dual lies in the dual cone.
    """
    residual = cost - program.matrix.T @ dual
    terms = np.bincount(program.matrix.indices, minlength=len(cost)) + 2
    rounding = _EPSILON * terms @ (np.abs(cost) + abs(program.matrix).T @ np.abs(dual))
    return float(residual[0] - np.abs(residual[1:]).sum() - rounding)


def _into_dual_cone(program: ConeProgram, dual: Floats) -> Floats:
    if not np.isfinite(dual).all():
        return np.zeros_like(dual)
    dual = dual.copy()
    start = program.n_zero + program.n_nonnegative
    dual[program.n_zero : start] = np.maximum(dual[program.n_zero : start], 0.0)
    for side in program.matrix_sides:
        rows, columns = np.tril_indices(side)
        weights = np.where(rows == columns, 1.0, sqrt(2))
        block = np.zeros((side, side))
        block[rows, columns] = dual[start : start + len(rows)] / weights
        values, vectors = np.linalg.eigh(block)
        # A floor above zero, so that rounding cannot leave a negative eigenvalue.
        floor = 8 * side * _EPSILON * np.abs(values).max()
        block = (vectors * np.maximum(values, floor)) @ vectors.T
        dual[start : start + len(rows)] = block[rows, columns] * weights
        start += len(rows)
    return dual


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Hold Ctrl-C until the solver has returned: Clarabel swallows errors of its callback."""
    interrupted = threading.Event()
    in_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT)
    if not (in_main_thread and callable(handler)):
        yield interrupted
        return
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, handler)
    if interrupted.is_set():
        handler(signal.SIGINT, None)
