"""A linear program that states the same rows at each of several points."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

_Status = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


class OracleFailure(Exception):
    """The oracle has no answer, which says nothing about the solver."""


@dataclass(frozen=True)
class Variables:
    """`size` quantities whose values at the points are `basis @ coefficients`."""

    start: int
    size: int
    basis: np.ndarray

    @property
    def columns(self):
        return slice(self.start, self.start + self.size * self.basis.shape[1])

    def values(self, solution):
        """Points × size."""
        return self.basis @ solution[self.columns].reshape(self.basis.shape[1], self.size)


class Program:
    """It is solved in multiples of `unit_mw`, so that its tolerances suit a grid of any size."""

    def __init__(self, points, affine, unit_mw):
        self.n_points, self._unit_mw = len(points), unit_mw
        self._free = np.eye(self.n_points)
        self._rule = self._free
        if affine:
            moves = (points - points[0])[:, np.ptp(points, axis=0) > 0]
            self._rule = np.column_stack([np.ones(self.n_points), _axes(moves)])
        self._n_columns = self._n_rows = 0
        self._entries, self._lower, self._upper = [], [], []

    def decisions(self, size):
        """Chosen once the point is known: freely, or by one affine function of it."""
        return self._variables(size, self._rule)

    def consequences(self, size):
        """Free at each point."""
        return self._variables(size, self._free)

    def constant(self):
        """One number for all points."""
        return self._variables(1, np.ones((self.n_points, 1)))

    def require(self, lower, terms, upper):
        """At each point, `lower <= sum(matrix @ variables for ... in terms) <= upper`."""
        if not (height := len(terms[0][0])):
            return
        for matrix, variables in terms:
            point, feature = np.nonzero(variables.basis)
            row, column = np.nonzero(matrix)
            rows = np.add.outer(self._n_rows + point * height, row)
            columns = np.add.outer(variables.start + feature * variables.size, column)
            values = np.outer(variables.basis[point, feature], matrix[row, column])
            self._entries.append((values.ravel(), rows.ravel(), columns.ravel()))
        self._lower.append(np.broadcast_to(lower, (self.n_points, height)).ravel())
        self._upper.append(np.broadcast_to(upper, (self.n_points, height)).ravel())
        self._n_rows += self.n_points * height

    def minimise(self, variables, point_weights):
        """Minimise a weighted sum of the variables over the points; None if infeasible."""
        objective = np.zeros(self._n_columns)
        objective[variables.columns] = np.repeat(point_weights @ variables.basis, variables.size)
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (self._n_rows, self._n_columns))
        limits = [np.concatenate(own) / self._unit_mw for own in (self._lower, self._upper)]
        free = np.full(self._n_columns, np.inf)
        # Presolve is quick, but can mistake a narrow program for an infeasible one.
        for more in ({"presolve": "off"}, {"presolve": "on"}, {"solver": "ipm"}):
            highs = highspy.Highs()
            for name, value in (_OPTIONS | more).items():
                highs.setOptionValue(name, value)
            highs.addVars(self._n_columns, -free, free)
            highs.changeColsCost(self._n_columns, np.arange(self._n_columns), objective)
            highs.addRows(
                self._n_rows, *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
            )
            highs.run()
            if (status := highs.getModelStatus()) == _Status.kOptimal:
                return self._unit_mw * np.array(highs.getSolution().col_value)
            if status == _Status.kInfeasible:
                return None
        raise OracleFailure(f"the oracle's LP ended with {status}")

    def _variables(self, size, basis):
        variables = Variables(self._n_columns, size, basis)
        self._n_columns = variables.columns.stop
        return variables


def _axes(moves):
    """Coordinates of the points that are independent of one another, and of a size near 1."""
    if not moves.size:
        return moves
    moves = moves / np.abs(moves).max(axis=0)
    left, singular, _ = np.linalg.svd(moves, full_matrices=False)
    is_real = singular > 1e-9
    return moves if is_real.sum() == moves.shape[1] else left[:, is_real]
