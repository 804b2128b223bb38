"""A linear program in HiGHS that grows by columns and rows, and re-solves warm."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.errors import SolverError
from pp_robust_tep.solvers.clock import Clock, Stopped

logger = logging.getLogger(__name__)

_Model = highspy.HighsModelStatus
_SMALLEST_COEFFICIENT = 1e-11
_SLICE_S = 1.0
_FEASIBLE_SOLUTION = 2
_DUAL, _PRIMAL = 1, 4

# Given a good start or cutoff, HiGHS's own heuristics and presolve only cost a master time.
_INTEGER_OPTIONS = {
    "presolve": "off",
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
}

# A forked child would inherit HiGHS's scheduler without its threads, and wait for them for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


_STATUS = {
    _Model.kOptimal: Status.OPTIMAL,
    _Model.kModelEmpty: Status.OPTIMAL,
    _Model.kInfeasible: Status.INFEASIBLE,
    _Model.kUnbounded: Status.UNBOUNDED,
}


@dataclass(frozen=True)
class IntegerResult:
    """The best point found, if any, and a proven bound: the cutoff if nothing is below it."""

    values: Floats | None
    bound: float
    n_nodes: int


@dataclass(frozen=True)
class IntegerTask:
    """Which columns are binary, how close is close enough, and their values to start from.

    Only points with an objective below `cutoff` are of interest.
    """

    binaries: Ints
    absolute_gap: float
    relative_gap: float
    cutoff: float
    start: Floats | None
    on_bound: Callable[[float], None]


@dataclass(frozen=True)
class Arrays:
    """Minimise `cost @ v` subject to row and column bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats


class Program:
    """A minimisation. After an optimal `solve`, `values` and `objective` hold the answer."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._highs = _new_highs()
        _set_options(self._highs, presolve="off")
        self.values: Floats = np.zeros(0)
        self.objective = np.nan
        # HiGHS calls a model without columns empty, and does not look at its rows.
        self.add_columns(1, 0.0, 0.0)

    @property
    def n_columns(self) -> int:
        return self._highs.getNumCol()

    @property
    def n_rows(self) -> int:
        return self._highs.getNumRow()

    @property
    def row_duals(self) -> Floats:
        """The objective's slope in each row's bound."""
        return np.array(self._highs.getSolution().row_dual)

    @property
    def column_duals(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    def add_columns(
        self, count: int, lower: Any = -np.inf, upper: Any = np.inf, cost: Any = 0.0
    ) -> Ints:
        first = self.n_columns
        none = np.zeros(0, dtype=np.int32)
        data = (_filled(values, count) for values in (cost, lower, upper))
        _require(self._highs.addCols(count, *data, 0, none, none, np.zeros(0)))
        return np.arange(first, first + count, dtype=np.int32)

    def add_rows(self, lower: Any, upper: Any, *terms: tuple[Sparse | Floats, Ints]) -> Ints:
        """Add `lower <= Σ matrix @ v[columns] <= upper`; terms must not share columns."""
        count, first = terms[0][0].shape[0], self.n_rows
        entries = [(*_entries(matrix), columns) for matrix, columns in terms]
        row = np.concatenate([rows for rows, _, _, _ in entries])
        order = np.argsort(row, kind="stable")
        column = np.concatenate([columns[local] for _, local, _, columns in entries])[order]
        value = np.concatenate([values for _, _, values, _ in entries])[order]
        starts = np.searchsorted(row[order], np.arange(count))
        bounds = _filled(lower, count), _filled(upper, count)
        _require(self._highs.addRows(count, *bounds, len(value), starts, column, value))
        return np.arange(first, first + count, dtype=np.int32)

    def delete_rows(self, rows: Ints) -> None:
        """Later rows move up."""
        _require(self._highs.deleteRows(len(rows), rows))

    def set_bounds(self, columns: Ints, lower: Any, upper: Any) -> None:
        count = len(columns)
        bounds = _filled(lower, count), _filled(upper, count)
        _require(self._highs.changeColsBounds(count, columns, *bounds))

    def set_row_bounds(self, rows: Ints, lower: Any, upper: Any) -> None:
        count = len(rows)
        bounds = _filled(lower, count), _filled(upper, count)
        _require(self._highs.changeRowsBounds(count, rows, *bounds))

    def set_costs(self, columns: Ints, cost: Any) -> None:
        _require(self._highs.changeColsCost(len(columns), columns, _filled(cost, len(columns))))

    def solve(self, from_feasible: bool = False) -> Status:
        """Solve as a linear program. Raises `Stopped` when the clock says so.

        `from_feasible`: only the costs have changed, so the primal simplex has less to do.
        """
        if from_feasible:
            _set_options(self._highs, simplex_strategy=_PRIMAL)
        try:
            status = self._run()
        finally:
            if from_feasible:
                _set_options(self._highs, simplex_strategy=_DUAL)
        for options in ({"presolve": "on"}, {"solver": "ipm"}, {"simplex_strategy": _PRIMAL}):
            if status in _STATUS:
                break
            # A warm start ran into numerical trouble: solve the same program afresh.
            self._highs.clearSolver()
            _set_options(self._highs, **options)
            status = self._run(slice_s=np.inf)
            _set_options(self._highs, presolve="off", solver="choose", simplex_strategy=_DUAL)
        if status not in _STATUS:
            raise SolverError(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'")
        if _STATUS[status] is Status.OPTIMAL:
            self.values = np.array(self._highs.getSolution().col_value)
            self.objective = self._highs.getObjectiveValue()
        return _STATUS[status]

    def solve_integer(self, task: IntegerTask) -> IntegerResult:
        """Solve a copy with binaries. Returns what it has when the clock stops it."""
        if task.start is not None or task.cutoff < np.inf:
            # Without presolve HiGHS can fail its own final check; its defaults are sturdier.
            with suppress(SolverError):
                return self._branch(task, _INTEGER_OPTIONS)
            logger.info("HiGHS failed with the quick options; solving again with its defaults")
        return self._branch(task, {})

    def _branch(self, task: IntegerTask, options: dict[str, Any]) -> IntegerResult:
        self._clock.check()
        highs = _new_highs()
        _require(highs.passModel(self._highs.getLp()))
        kinds = np.full(len(task.binaries), highspy.HighsVarType.kInteger)
        _require(highs.changeColsIntegrality(len(kinds), task.binaries, kinds))
        # HiGHS would measure its gap from a point above the cutoff too, so `watch` does it.
        own_gap = task.cutoff == np.inf
        _set_options(
            highs,
            mip_abs_gap=task.absolute_gap * own_gap,
            mip_rel_gap=task.relative_gap * own_gap,
            objective_bound=task.cutoff,
            time_limit=max(self._clock.remaining_s, 0.0),
            **options,
        )
        if task.start is not None:
            highs.setSolution(len(task.start), task.binaries, task.start)

        def watch(event: Any) -> None:
            best, bound = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
            task.on_bound(min(bound, task.cutoff))
            enough = best - task.absolute_gap if best < task.cutoff else task.cutoff
            if self._clock.must_stop or (not own_gap and bound >= enough):
                event.interrupt()

        highs.cbMipInterrupt.subscribe(watch)
        highs.run()
        highs.clearCallbacks()
        status, info = highs.getModelStatus(), highs.getInfo()
        n_nodes = max(info.mip_node_count, 0)
        # The relaxation has been solved before, so the program is not unbounded.
        if status in (_Model.kInfeasible, _Model.kUnboundedOrInfeasible, _Model.kObjectiveBound):
            return IntegerResult(None, task.cutoff, n_nodes)
        if status not in (_Model.kOptimal, _Model.kTimeLimit, _Model.kInterrupt):
            raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(status)}'")
        found = info.primal_solution_status == _FEASIBLE_SOLUTION
        values = np.array(highs.getSolution().col_value) if found else None
        searched = status != _Model.kTimeLimit or n_nodes > 0
        bound = min(info.mip_dual_bound, task.cutoff) if searched else -np.inf
        return IntegerResult(values, bound, n_nodes)

    def arrays(self) -> Arrays:
        lp = self._highs.getLp()
        stored = lp.a_matrix_
        by_column = stored.format_ == highspy.MatrixFormat.kColwise
        matrix = (sparse.csc_array if by_column else sparse.csr_array)(
            (stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_)
        )
        return Arrays(
            cost=np.array(lp.col_cost_),
            lower=np.array(lp.col_lower_),
            upper=np.array(lp.col_upper_),
            matrix=sparse.csr_array(matrix),
            row_lower=np.array(lp.row_lower_),
            row_upper=np.array(lp.row_upper_),
        )

    def _run(self, slice_s: float = _SLICE_S) -> Any:
        """Run in slices, so that Ctrl-C is seen without a callback on every pivot."""
        while True:
            if self._clock.must_stop:
                raise Stopped
            # HiGHS's clock adds up over re-solves.
            seconds = max(min(self._clock.remaining_s, slice_s), 0.0)
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
            self._highs.run()
            status = self._highs.getModelStatus()
            if status != _Model.kTimeLimit:
                return status


def _new_highs() -> Any:
    highs = highspy.Highs()
    _set_options(highs, output_flag=False, small_matrix_value=_SMALLEST_COEFFICIENT)
    return highs


def _set_options(highs: Any, **options: Any) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refused the option {name}={value!r}")


def _require(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model; look for extreme values in the net")


def _filled(values: Any, count: int) -> Floats:
    return np.full(count, values, dtype=float)


def _entries(matrix: Sparse | Floats) -> tuple[Ints, Ints, Floats]:
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(np.abs(matrix) > _SMALLEST_COEFFICIENT)
        return rows, columns, matrix[rows, columns]
    matrix = matrix.tocsr()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows, matrix.indices, matrix.data
