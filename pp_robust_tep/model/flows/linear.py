"""Vectors of affine expressions, so that flow models read like their equations."""

from typing import Any

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse


class Linear:
    """`constant + matrix @ v`. The matrix widens as needed when later variables join in."""

    __array_ufunc__ = None  # makes `array * Linear` ours to compute

    def __init__(self, matrix: Sparse, constant: Any = 0.0) -> None:
        self.matrix = matrix
        self.constant: Floats = np.full(matrix.shape[0], constant, dtype=float)

    @classmethod
    def of(cls, matrix: Sparse, first_column: int, constant: Any = 0.0) -> "Linear":
        """`constant + matrix @ v[first_column:]`."""
        count, width = matrix.shape
        parts = matrix.data, matrix.indices + first_column, matrix.indptr
        return cls(sparse.csr_array(parts, shape=(count, first_column + width)), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def widened(self, width: int) -> Sparse:
        if self.matrix.shape[1] == width:
            return self.matrix
        parts = self.matrix.data, self.matrix.indices, self.matrix.indptr
        return sparse.csr_array(parts, shape=(len(self), width))

    def __add__(self, other: "Linear | Floats | float") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.matrix, self.constant + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.widened(width) + other.widened(width), self.constant + other.constant)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + -1.0 * other

    def __rmul__(self, factor: Floats | float) -> "Linear":
        matrix = self.matrix.copy()
        matrix.data *= np.repeat(np.broadcast_to(factor, len(self)), np.diff(matrix.indptr))
        return Linear(matrix, factor * self.constant)

    def __getitem__(self, rows: Ints) -> "Linear":
        return Linear(self.matrix[rows], self.constant[rows])

    def mapped(self, matrix: Sparse | Floats) -> "Linear":
        """`matrix @ self`."""
        return Linear(sparse.csr_array(matrix) @ self.matrix, matrix @ self.constant)

    def summed(self, group: Ints, n_groups: int) -> "Linear":
        """The sum of the entries in each group."""
        count = len(self)
        parts = np.ones(count), group, np.arange(count + 1)
        return self.mapped(sparse.csc_array(parts, shape=(n_groups, count)))
