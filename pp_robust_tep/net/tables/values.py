"""The flat table of the values that periods and operating states set."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.net.tables.editing import appended, is_index, new_index, require_rows
from pp_robust_tep.net.tables.links import LINK_SUFFIX, link
from pp_robust_tep.net.tables.rows import Findings, Rows, as_float
from pp_robust_tep.net.tables.schema import VALUE_TABLE
from pp_robust_tep.net.tables.settable import why_not_settable

Cells = tuple[str, str, Floats, Floats]
"""A table, a column, indices (NaN for all rows), and a value for each."""


def value_rows(net: pandapowerNet, values: Any, by_state: bool, findings: Findings) -> list[Cells]:
    """The argument `values`, checked."""
    if values is None:
        return []
    if not isinstance(values, Mapping):
        message = 'must be a dict like {("load", "scaling"): 0.5}'
        findings.refuse_argument("values", f"{message}; got {type(values).__name__}")
        return []
    cells: list[Cells] = []
    for key, given in values.items():
        if not (isinstance(key, tuple) and len(key) == 2 and all(isinstance(k, str) for k in key)):
            findings.refuse_argument("values", f"each key must be (table, column); got {key!r}")
        elif reason := why_not_settable(net, key[0], key[1], by_state):
            findings.refuse(key[0], key[1], (), reason)
        else:
            cells += _cells(Rows.of(net, key[0], findings), key[1], given)
    return cells


def _cells(table: Rows, column: str, given: Any) -> Iterator[Cells]:
    findings = table.findings
    if isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
        if wrong := [key for key, _ in pairs if not is_index(key)]:
            findings.refuse(table.name, column, (), f"{wrong[0]!r} is no index (a whole number)")
            return
        indices = np.array([key for key, _ in pairs], dtype=np.int64)
        require_rows(table, indices)
        if len(twice := np.unique(indices[pd.Index(indices).duplicated()])):
            findings.refuse(table.name, column, twice, "is set twice")
        # A Series computed from a column has that column's gaps, which set nothing.
        was_empty = np.append(pd.isna(table.objects(column)), False)[table.find(indices)]
        pairs = [p for p, gap in zip(pairs, was_empty, strict=True) if not (gap and _is_gap(p[1]))]
    elif given is None or pd.api.types.is_scalar(given):
        pairs = [(np.nan, given)]
    else:
        message = "give one value for all rows, or a Series or dict by index"
        findings.refuse(table.name, column, (), f"{message}; got {type(given).__name__}")
        return
    if wrong := [key for key, value in pairs if not _fits(column, value)]:
        message = f"must be {'True or False' if column == 'in_service' else 'a number'}"
        findings.refuse(table.name, column, filter(is_index, wrong), message)
    elif pairs:
        elements, values = np.array([(key, float(value)) for key, value in pairs], dtype=float).T
        yield table.name, column, elements, values


def _is_gap(value: Any) -> bool:
    return value is None or (pd.api.types.is_scalar(value) and bool(pd.isna(value)))


def _fits(column: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return column == "in_service"
    if isinstance(value, str):
        return column != "in_service" and value in ("inf", "-inf")
    number = as_float(value) if isinstance(value, Real | Decimal) else np.nan
    return number in (0, 1) if column == "in_service" else not np.isnan(number)


def add_values(
    net: pandapowerNet, cells: list[Cells], *, year: int | None, operating_state: str | None
) -> None:
    for table, column, elements, values in cells:
        count = len(values)
        columns = {
            "year": pd.array([year] * count, dtype="Int64"),
            "operating_state": np.full(count, operating_state, dtype=object),
            "element_type": np.full(count, table, dtype=object),
            "element": pd.array(elements, dtype="Int64"),
            "column": np.full(count, column, dtype=object),
            "value": with_infinity_as_text(values),
            "element" + LINK_SUFFIX: link(net, table, elements),
        }
        new = pd.DataFrame(columns, index=new_index(net, VALUE_TABLE, None, count, Findings()))
        net[VALUE_TABLE] = appended(net.get(VALUE_TABLE), new)


def with_infinity_as_text(values: Floats) -> Any:
    """JSON would leave an empty cell for it."""
    if np.isfinite(values).all():
        return values
    return np.array([v if np.isfinite(v) else str(v) for v in values.tolist()], dtype=object)
