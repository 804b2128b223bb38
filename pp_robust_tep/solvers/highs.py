"""A linear program in HiGHS that grows by columns and rows, and re-solves warm."""

import copy
import os
from dataclasses import dataclass
from enum import Enum
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.errors import SolverError
from pp_robust_tep.solvers.clock import Clock, Stopped

_Model = highspy.HighsModelStatus
_SMALLEST_COEFFICIENT = 1e-11
_ROW_TOLERANCE = 1e-6
_SLICE_S = 1.0
_DUAL, _PRIMAL = 1, 4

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
        self.clock = clock
        self._highs = new_highs()
        set_options(self._highs, presolve="off")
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
    def n_entries(self) -> int:
        return self._highs.getNumNz()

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
        require_accepted(self._highs.addCols(count, *data, 0, none, none, np.zeros(0)))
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
        require_accepted(self._highs.addRows(count, *bounds, len(value), starts, column, value))
        return np.arange(first, first + count, dtype=np.int32)

    def delete_rows(self, rows: Ints) -> None:
        """Later rows move up."""
        require_accepted(self._highs.deleteRows(len(rows), rows))

    def set_bounds(self, columns: Ints, lower: Any, upper: Any) -> None:
        count = len(columns)
        bounds = _filled(lower, count), _filled(upper, count)
        require_accepted(self._highs.changeColsBounds(count, columns, *bounds))

    def set_row_bounds(self, rows: Ints, lower: Any, upper: Any) -> None:
        count = len(rows)
        bounds = _filled(lower, count), _filled(upper, count)
        require_accepted(self._highs.changeRowsBounds(count, rows, *bounds))

    def set_costs(self, columns: Ints, cost: Any) -> None:
        require_accepted(
            self._highs.changeColsCost(len(columns), columns, _filled(cost, len(columns)))
        )

    def solve(self, from_feasible: bool = False) -> Status:
        """Solve as a linear program. Raises `Stopped` when the clock says so.

        `from_feasible`: only the costs have changed, so the primal simplex has less to do.
        """
        if from_feasible:
            set_options(self._highs, simplex_strategy=_PRIMAL)
        try:
            status = self._run()
        finally:
            if from_feasible:
                set_options(self._highs, simplex_strategy=_DUAL)
        if status not in _STATUS and self._must_violate_rows():
            return Status.INFEASIBLE
        for options in ({"presolve": "on"}, {"solver": "ipm"}, {"simplex_strategy": _PRIMAL}):
            if status in _STATUS:
                break
            # A warm start ran into numerical trouble: solve the same program afresh.
            status = self._run_afresh(**options)
        if status not in _STATUS:
            raise SolverError(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'")
        if _STATUS[status] is Status.OPTIMAL:
            self.values = np.array(self._highs.getSolution().col_value)
            self.objective = self._highs.getObjectiveValue()
        return _STATUS[status]

    def find_basis_by_interior_point(self) -> None:
        """A start for `solve`, where the simplex method would take far longer from none."""
        self._run_afresh(solver="ipx")

    def copy(self) -> "Program":
        twin = copy.copy(self)
        twin._highs = self.copy_to_highs()
        set_options(twin._highs, presolve="off")
        if (basis := self._highs.getBasis()).valid:
            twin._highs.setBasis(basis)
        return twin

    def copy_to_highs(self) -> Any:
        """A fresh HiGHS instance that holds this program."""
        highs = new_highs()
        require_accepted(highs.passModel(self._highs.getLp()))
        return highs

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

    def _must_violate_rows(self) -> bool:
        """On an infeasible program the duals grow without end, and HiGHS can lose track.
        The least violation of its rows is a program that always has an optimum."""
        given, elastic = self.arrays(), Program(self.clock)
        own = elastic.add_columns(self.n_columns, given.lower, given.upper)
        over, under = (elastic.add_columns(self.n_rows, lower=0.0, cost=1.0) for _ in range(2))
        identity = sparse.eye_array(self.n_rows, format="csr")
        terms = (given.matrix, own), (-identity, over), (identity, under)
        elastic.add_rows(given.row_lower, given.row_upper, *terms)
        is_solved = elastic._run() == _Model.kOptimal
        return is_solved and elastic._highs.getObjectiveValue() > _ROW_TOLERANCE * self.n_rows

    def _run_afresh(self, **options: Any) -> Any:
        def watch(event: Any) -> None:
            if self.clock.must_stop:
                event.interrupt()

        self._highs.clearSolver()
        self._highs.cbIpmInterrupt.subscribe(watch)
        set_options(self._highs, **options)
        try:
            return self._run(slice_s=np.inf)
        finally:
            self._highs.cbIpmInterrupt.unsubscribe(watch)
            set_options(self._highs, presolve="off", solver="choose", simplex_strategy=_DUAL)

    def _run(self, slice_s: float = _SLICE_S) -> Any:
        """Run in slices, so that Ctrl-C is seen without a callback on every pivot."""
        while True:
            if self.clock.must_stop:
                raise Stopped
            # HiGHS's clock adds up over re-solves.
            seconds = max(min(self.clock.remaining_s, slice_s), 0.0)
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
            self._highs.run()
            status = self._highs.getModelStatus()
            if status not in (_Model.kTimeLimit, _Model.kInterrupt):
                return status


def new_highs() -> Any:
    highs = highspy.Highs()
    set_options(highs, output_flag=False, small_matrix_value=_SMALLEST_COEFFICIENT)
    return highs


def set_options(highs: Any, **options: Any) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refused the option {name}={value!r}")


def require_accepted(status: Any) -> None:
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
