"""From the long table of samples to a matrix, in chunks, since it may have millions of rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.net.tables.rows import Rows
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES

_TABLE = "uncertainty_sample"
_NUMERIC_COLUMNS = ("uncertainty_set", "sample", "element", "p_mw")
_CHUNK_ROWS = 2**19


class Samples:
    """The columns of `net.uncertainty_sample`, shared by all sets."""

    def __init__(self, net: pandapowerNet, sets: Rows) -> None:
        self.findings = sets.findings
        table = net.get(_TABLE)
        if not isinstance(table, pd.DataFrame) or not len(table):
            table = pd.DataFrame(columns=[*_NUMERIC_COLUMNS, "element_type"])
        missing = [name for name in (*_NUMERIC_COLUMNS, "element_type") if name not in table]
        for name in missing:
            self.findings.refuse(_TABLE, name, (), "the column is missing")
        if missing:
            table = table.iloc[:0].assign(**dict.fromkeys(missing, 0))
        self.index = table.index
        self.owner, self.element, self.p_mw = (
            _numbers(table[name]) for name in ("uncertainty_set", "element", "p_mw")
        )
        self.sample = _sample_numbers(table["sample"])
        self.type_code = _type_codes(table["element_type"])
        for name, wrong in (
            ("uncertainty_set", np.isnan(self.owner)),
            ("sample", np.isnan(self.sample)),
            ("element_type", self.type_code < 0),
            ("element", np.isnan(self.element)),
        ):
            if wrong.any():
                self.findings.refuse(_TABLE, name, self.index[wrong], "is empty or invalid")

    def matrix(self, owner: int, members: Rows, types: Texts, elements: Ints) -> Floats:
        """Observations × members, in MW; one row of zeros if the samples are faulty."""
        keys = pd.Index(_keys(elements, np.array([UNCERTAIN_TYPES.index(t) for t in types])))
        faulty = np.zeros((1, len(keys)))
        counts = np.zeros(len(keys), dtype=np.int64)
        seen = [self.sample[:0]]
        for rows, column in self._chunks(owner, keys):
            counts += np.bincount(column, minlength=len(keys))
            seen.append(pd.unique(self.sample[rows]))
        observations = pd.Index(np.unique(np.concatenate(seen)))
        lacking = counts < max(len(observations), 1)
        repeats = counts > len(observations)
        members.refuse(lacking, "element", f"lacks some or all of its set's samples in {_TABLE}")
        members.refuse(repeats, "element", f"has a sample more than once in {_TABLE}")
        if lacking.any() or repeats.any():
            return faulty

        matrix = np.full((len(observations), len(keys)), np.nan)
        not_finite = []
        for rows, column in self._chunks(owner, keys):
            values = self.p_mw[rows]
            finite = np.isfinite(values)
            not_finite += list(self.index[rows[~finite]])
            matrix[observations.get_indexer(self.sample[rows]), column] = np.where(
                finite, values, 0
            )
        if not_finite:
            self.findings.refuse(_TABLE, "p_mw", not_finite, "must be a finite number")
        gaps = np.isnan(matrix).any(axis=0)
        members.refuse(gaps, "element", f"has one sample twice and lacks another in {_TABLE}")
        return faulty if gaps.any() else matrix

    def _chunks(self, owner: int, keys: pd.Index) -> Iterator[tuple[Ints, Ints]]:
        """Positions of the rows that belong to the members of a set, and each row's member."""
        for start in range(0, len(self.owner), _CHUNK_ROWS):
            rows = start + np.flatnonzero(self.owner[start : start + _CHUNK_ROWS] == owner)
            column = keys.get_indexer(_keys(self.element[rows], self.type_code[rows]))
            yield rows[column >= 0], column[column >= 0]


def _keys(elements: Ints, type_codes: Ints) -> Ints:
    """One number for each pair of a type and an element."""
    wide = elements.astype(np.int64) if elements.dtype.kind in "iu" else elements
    return wide * (len(UNCERTAIN_TYPES) + 1) + type_codes


def _numbers(column: pd.Series) -> Floats:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _sample_numbers(column: pd.Series) -> Floats:
    """Any labels will do for observations, such as time stamps."""
    if column.dtype.kind in "iuf":
        return _numbers(column)
    codes = pd.factorize(column, sort=True)[0]
    return np.where(codes < 0, np.nan, codes)


def _type_codes(column: pd.Series) -> Ints:
    types = column.astype("category").cat
    known = [UNCERTAIN_TYPES.index(t) if t in UNCERTAIN_TYPES else -1 for t in types.categories]
    return np.array([*known, -1], dtype=np.int8)[types.codes.to_numpy()]
