"""Checked access to the user's tables, which collects every problem before raising."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints, Texts
from pp_robust_tep.errors import InputError, InputProblem

_NO_TABLE = pd.DataFrame()


@dataclass
class Findings:
    """The mistakes found so far, and the remarks that deserve a warning."""

    problems: list[InputProblem] = field(default_factory=list)
    remarks: list[InputProblem] = field(default_factory=list)

    def refuse(self, table: str, column: str, indices: Iterable[Any], message: str) -> None:
        problem = InputProblem(table, column, _plain(indices), message)
        if problem not in self.problems:
            self.problems.append(problem)

    def refuse_argument(self, argument: str, message: str) -> None:
        self.refuse("options", argument, (), message)

    def remark(self, table: str, column: str, indices: Iterable[Any], message: str) -> None:
        self.remarks.append(InputProblem(table, column, _plain(indices), message))

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(self.problems)


class Range(NamedTuple):
    """The valid values of a column."""

    text: str
    low: float = -np.inf
    high: float = np.inf
    zero: bool = True
    infinite: bool = False
    whole: bool = False

    def holds(self, values: Floats) -> Bools:
        valid = (values >= self.low) & (values <= self.high)
        valid &= self.infinite | np.isfinite(values)
        valid &= self.zero | (values != 0)
        return valid & ((values == np.floor(values)) | (not self.whole))


FINITE = Range("a finite number")
NUMBER = Range("a number", infinite=True)
NON_ZERO = Range("a finite number other than 0", zero=False)
POSITIVE = Range("a finite number above 0", low=0, zero=False)
NON_NEGATIVE = Range("a finite number from 0", low=0)
NON_NEGATIVE_OR_INF = Range("a number from 0", low=0, infinite=True)
INDEX = Range("a whole number", low=-(2**53), high=2**53, whole=True)
COUNT = Range("a whole number from 0 to 1000", low=0, high=1000, whole=True)
YEAR = Range("a whole number from 0 to 9999", low=0, high=9999, whole=True)
POSITIVE_COUNT = Range("a whole number from 1", low=1, high=2**31, whole=True)


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a table, in the order of their indices.

    A bad value is recorded in `findings` and comes back as NaN, so that reading can go on.
    """

    name: str
    frame: pd.DataFrame
    positions: Ints
    index: Ints
    findings: Findings

    @classmethod
    def of(cls, net: pandapowerNet, name: str, findings: Findings) -> Rows:
        """All rows of `net[name]`; none if there is no such table."""
        frame = net.get(name, _NO_TABLE)
        if not isinstance(frame, pd.DataFrame):
            findings.refuse(name, "", (), "must be a DataFrame")
            frame = _NO_TABLE
        return cls.from_frame(name, frame, findings)

    @classmethod
    def from_frame(cls, name: str, frame: pd.DataFrame, findings: Findings) -> Rows:
        if len(frame) and frame.index.inferred_type != "integer":
            findings.refuse(name, "", (), "the index must hold whole numbers")
            frame = _NO_TABLE
        if not frame.columns.is_unique:
            findings.refuse(name, "", (), "two columns have the same name")
            frame = frame.loc[:, ~frame.columns.duplicated()]
        index, positions = np.unique(frame.index.to_numpy(dtype=np.int64), return_index=True)
        if len(index) < len(frame):
            repeated = frame.index[frame.index.duplicated()].unique()
            findings.refuse(name, "", repeated, "the index occurs more than once")
        return cls(name, frame, positions, index, findings)

    def __len__(self) -> int:
        return len(self.index)

    def where(self, selection: Bools | Ints) -> Rows:
        return replace(self, positions=self.positions[selection], index=self.index[selection])

    def in_service(self) -> Rows:
        return self.where(self.flag("in_service"))

    def to_frame(self) -> pd.DataFrame:
        return self.frame.take(self.positions)

    def find(self, indices: Ints | Floats) -> Ints:
        """Where each of `indices` is among these rows; -1 if it is not."""
        if not len(self):
            return np.full(len(indices), -1)
        place = np.minimum(np.searchsorted(self.index, indices), len(self) - 1)
        return np.where(self.index[place] == indices, place, -1)

    def refuse(self, wrong: Bools, column: str, message: str) -> None:
        if wrong.any():
            self.findings.refuse(self.name, column, self.index[wrong], message)

    def remark(self, odd: Bools, column: str, message: str) -> None:
        if odd.any():
            self.findings.remark(self.name, column, self.index[odd], message)

    def objects(self, column: str) -> Texts:
        """The values as they are, with None in every gap."""
        if not len(self) or column not in self.frame:
            return np.full(len(self), None)
        values = self.frame[column].to_numpy(dtype=object)[self.positions]
        values[pd.isna(values)] = None
        # pandapower's plural create functions pad with ""
        values[[isinstance(value, str) and not value for value in values]] = None
        return values

    def number(self, column: str, valid: Range = FINITE, default: float | None = None) -> Floats:
        """A numeric column. Gaps take `default`, and are mistakes if there is none."""
        values, gap = self._floats(column)
        wrong = ~valid.holds(values)
        if default is not None:
            wrong &= ~gap
            values[gap] = default
        self.refuse(wrong, column, self._demand(column, valid.text))
        values[wrong] = np.nan
        return values

    def flag(self, column: str, default: bool | None = None) -> Bools:
        """A column of True and False. Gaps take `default`, and are mistakes if there is none."""
        values, gap = self._floats(column)
        wrong = (values != 0) & (values != 1) & ~(gap & (default is not None))
        self.refuse(wrong, column, self._demand(column, "True or False"))
        return np.where(gap, bool(default), values == 1)

    def choice(self, column: str, choices: tuple[str, ...]) -> Texts:
        """A column of words, with "" in place of a wrong one."""
        words = [v if isinstance(v, str) and v in choices else "" for v in self.objects(column)]
        values = np.array(words, dtype=object)
        self.refuse(values == "", column, self._demand(column, f"one of {', '.join(choices)}"))
        return values

    def reference(self, column: str, target: Rows, optional: bool = False) -> Ints:
        """Where in `target` the rows named by `column` are; -1 for none."""
        indices = self.number(column, INDEX, np.nan if optional else None)
        place = target.find(indices)
        self.refuse((place < 0) & ~np.isnan(indices), column, f"names no row of net.{target.name}")
        return place

    def _demand(self, column: str, text: str) -> str:
        return f"must be {text}" if column in self.frame else "the column is missing"

    def _floats(self, column: str) -> tuple[Floats, Bools]:
        """The values, NaN where they are no numbers, and where the cell is empty."""
        if not len(self) or column not in self.frame:
            return np.full(len(self), np.nan), np.ones(len(self), dtype=bool)
        series = self.frame[column]
        if series.dtype.kind in "biuf":
            values = series.to_numpy(dtype=float, na_value=np.nan)[self.positions]
            return values, np.isnan(values)
        cells = self.objects(column)
        return np.array([as_float(cell) for cell in cells], dtype=float), pd.isna(cells)


def as_float(value: Any) -> float:
    """The value as a number, or NaN. SQLite returns the numbers of a mixed column as text."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _plain(indices: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(i.item() if isinstance(i, np.generic) else i for i in indices)
