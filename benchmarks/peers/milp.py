"""A thin way to hand sparse rows to HiGHS. Every option but the log keeps its default."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Solved:
    values: np.ndarray
    objective: float
    bound: float


class Milp:
    """A minimisation. Variables are arrays of column numbers."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)

    def variables(
        self, size: int, lower: Any = -np.inf, upper: Any = np.inf, cost: Any = 0.0
    ) -> np.ndarray:
        columns = np.arange(size, dtype=np.int32) + self._highs.getNumCol()
        self._highs.addVars(size, np.full(size, lower, float), np.full(size, upper, float))
        self._highs.changeColsCost(size, columns, np.full(size, cost, float))
        return columns

    def binaries(self, size: int, cost: Any = 0.0) -> np.ndarray:
        columns = self.variables(size, 0, 1, cost)
        integer = np.full(size, highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        self._highs.changeColsIntegrality(size, columns, integer)
        return columns

    def require(self, lower: Any, terms: list[tuple[Any, np.ndarray]], upper: Any) -> None:
        """`lower <= sum(factor @ columns) <= upper`; a number or a vector is a diagonal factor."""
        blocks = [
            sparse.csr_array(factor)
            if np.ndim(factor) == 2
            else sparse.diags_array(np.full(len(columns), factor, float))
            for factor, columns in terms
        ]
        rows = sparse.hstack(blocks, format="csr")
        index = np.concatenate([columns for _, columns in terms])[rows.indices]
        height = rows.shape[0]
        limits = np.full(height, lower, float), np.full(height, upper, float)
        self._highs.addRows(height, *limits, rows.nnz, rows.indptr[:-1], index, rows.data)

    def solve(self) -> Solved:
        self._highs.run()
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with: {self._highs.modelStatusToString(status)}")
        values = np.array(self._highs.getSolution().col_value)
        return Solved(values, info.objective_function_value, info.mip_dual_bound)
