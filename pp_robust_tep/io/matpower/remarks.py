"""What there is to say about a case, by matrix and row: mistakes, and warnings."""

import os
import warnings
from typing import Any

from pp_robust_tep.errors import InputError, InputProblem, TepWarning
from pp_robust_tep.io.files import FilePath


class Remarks:
    """Each remark concerns the file (`field=""`), a whole matrix, or the rows `where` is true."""

    def __init__(self, path: FilePath) -> None:
        self._source = os.fspath(path)
        self._mistakes: list[InputProblem] = []
        self._warnings: list[InputProblem] = []

    def refuse(self, field: str, message: str, where: Any = None, column: str = "") -> None:
        self._mistakes += self._remark(field, message, where, column)

    def warn(self, field: str, message: str, where: Any = None, column: str = "") -> None:
        self._warnings += self._remark(field, message, where, column)

    def raise_mistakes(self) -> None:
        if self._mistakes:
            raise InputError(self._mistakes)

    def warnings_so_far(self) -> list[str]:
        return [remark.message for remark in self._warnings]

    def issue_warnings(self) -> None:
        for remark in self._warnings:
            warnings.warn(str(remark), TepWarning, stacklevel=3)

    def _remark(self, field: str, message: str, where: Any, column: str) -> list[InputProblem]:
        table = f"{self._source}: {field}" if field else self._source
        if where is None:
            return [InputProblem(table, column, (), message)]
        rows = tuple(int(row) for row in where.index[where])
        return [InputProblem(table, column, rows, f"row {rows[0]}: {message}")] if rows else []
