"""A linear program that states the same rows at each of several points."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

_OPTIMAL, _INFEASIBLE = 0, 2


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
    def __init__(self, points, affine):
        self.n_points = len(points)
        self._free = np.eye(self.n_points)
        self._rule = self._free
        if affine:
            self._rule = np.column_stack([np.ones(self.n_points), points - points[0]])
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
        height = len(terms[0][0])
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
        """Minimise a weighted sum of one quantity over the points; None if infeasible."""
        objective = np.zeros(self._n_columns)
        objective[variables.columns] = point_weights @ variables.basis
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), (self._n_rows, self._n_columns))
        limits = LinearConstraint(matrix, np.concatenate(self._lower), np.concatenate(self._upper))
        # Presolve alone may end in "infeasible or unbounded"; the plain simplex method decides.
        for presolve in (True, False):
            result = milp(
                objective, constraints=limits, bounds=Bounds(), options={"presolve": presolve}
            )
            if result.status in (_OPTIMAL, _INFEASIBLE):
                return result.x
        raise RuntimeError(f"the oracle's LP failed: {result.message}")

    def _variables(self, size, basis):
        variables = Variables(self._n_columns, size, basis)
        self._n_columns = variables.columns.stop
        return variables
