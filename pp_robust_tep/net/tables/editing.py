"""What the create functions share: reading their arguments and appending rows."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.net.tables.rows import Findings, Range, Rows, as_float


def is_index(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 2**53


def index_list(argument: str, value: Any, findings: Findings) -> Ints:
    """One index or several, as an array."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    wrong = [item for item in items if not is_index(item)]
    if wrong:
        findings.refuse_argument(argument, f"must be indices (whole numbers); got {wrong[0]!r}")
        findings.raise_problems()
    return np.array(items, dtype=np.int64)


def number_argument(name: str, value: Any, valid: Range, findings: Findings) -> float:
    """The argument as a float; NaN if it is refused."""
    number = np.nan if isinstance(value, str) else as_float(value)
    if valid.holds(np.array(number)):
        return number
    findings.refuse_argument(name, f"must be {valid.text}; got {value!r}")
    return np.nan


def require_rows(table: Rows, indices: Ints) -> None:
    unknown = indices[table.find(indices) < 0]
    if len(unknown):
        table.findings.refuse(table.name, "", unknown, "there is no such row")


def one_each(argument: str, value: Any, elements: Ints, findings: Findings) -> Texts:
    """A value for each element, from a scalar, a sequence, or a Series or dict by index."""
    values = np.full(len(elements), None)
    if isinstance(value, Mapping | pd.Series):
        by_index = dict(value.items())
        if len(by_index) == len(value) and all(element in by_index for element in elements):
            value = [by_index[element] for element in elements]
        elif isinstance(value, Mapping) or not value.index.equals(pd.RangeIndex(len(elements))):
            findings.refuse_argument(argument, "must name each element's index once")
            findings.raise_problems()
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str) or not isinstance(value, Iterable):
        values[:] = value
        return values
    items = list(value)
    if len(items) != len(elements):
        message = f"must be one value, or one for each of {len(elements)}; got {len(items)}"
        findings.refuse_argument(argument, message)
        findings.raise_problems()
    return np.fromiter(items, dtype=object, count=len(items))


def new_index(net: pandapowerNet, table: str, index: Any, count: int, findings: Findings) -> Ints:
    """Indices for `count` new rows: those asked for, or the next free ones."""
    taken = Rows.of(net, table, findings).index
    free = np.arange(count) + taken.max(initial=-1) + 1
    if index is None:
        return free
    wanted = index_list("index", index, findings)
    if len(wanted) != count or len(np.unique(wanted)) != count:
        findings.refuse_argument("index", f"must be {count} distinct whole number(s)")
        return free
    if np.isin(wanted, taken).any():
        findings.refuse(table, "", np.intersect1d(wanted, taken), "the index is already in use")
    return wanted


def appended(old: pd.DataFrame | None, new: pd.DataFrame) -> pd.DataFrame:
    """`old` followed by `new`, with the columns of both and, where they fit, the old dtypes."""
    if old is None:
        return new
    columns = {}
    for name in dict.fromkeys([*old.columns, *new.columns]):
        top = old[name] if name in old else _gaps(new[name], old.index)
        bottom = new[name] if name in new else _gaps(old[name], new.index)
        if top.dtype.kind in "iu" and bottom.dtype.kind in "iu" and top.dtype != bottom.dtype:
            bottom = _narrowed(bottom, top.dtype)
        parts = [part for part in (top, bottom) if len(part)] or [top]
        if len({str(part.dtype) for part in parts}) > 1 and any(p.dtype == object for p in parts):
            parts = [part.astype(object) for part in parts]
        columns[name] = pd.concat(parts, ignore_index=True)
    frame = pd.DataFrame(columns, copy=False)
    frame.index = old.index.append(new.index) if len(old) and len(new) else _filled(old, new).index
    return frame


def _filled(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    return second if len(second) else first


def _narrowed(values: pd.Series, dtype: Any) -> pd.Series:
    if values.hasnans:
        return values
    narrow = values.astype(dtype)
    return narrow if (narrow == values).all() else values


def _gaps(like: pd.Series, index: pd.Index) -> pd.Series:
    if like.dtype == bool:
        return pd.Series(False, index=index)
    if like.dtype == object:
        return pd.Series(np.full(len(index), None), index=index)
    is_plain_integer = isinstance(like.dtype, np.dtype) and like.dtype.kind in "iu"
    return pd.Series(index=index, dtype=float if is_plain_integer else like.dtype)


def set_column(net: pandapowerNet, table: str, column: str, rows: Ints, values: Floats) -> None:
    net[table][column] = net[table][column].astype(float) if column in net[table] else np.nan
    net[table].loc[rows, column] = values
