"""Observed powers, as users pass them to a study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.net.adapters.growth import power_factors
from pp_robust_tep.net.adapters.sets import is_dispatched
from pp_robust_tep.net.tables.editing import index_list, require_rows
from pp_robust_tep.net.tables.rows import Findings, Rows
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES

SampleTables: TypeAlias = pd.DataFrame | Mapping[str, pd.DataFrame]
Key: TypeAlias = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Samples:
    """`values_mw` has a row for each of `index`, and a column for each element in `keys`."""

    index: pd.Index
    keys: list[Key]
    values_mw: Floats

    def columns_of(self, element_types: Any, elements: Any) -> Any:
        """The column of each element; -1 if it was not observed."""
        column = {key: place for place, key in enumerate(self.keys)}
        keys = zip(element_types, elements, strict=True)
        return np.array([column.get(key, -1) for key in keys], dtype=int)

    def frames(self) -> dict[str, pd.DataFrame]:
        table = pd.DataFrame(self.values_mw, columns=pd.MultiIndex.from_tuples(self.keys))
        return {kind: table[kind] for kind in dict.fromkeys(kind for kind, _ in self.keys)}

    def scaled(self, base: pandapowerNet, net: pandapowerNet) -> "Samples":
        """From the level of `base` to that of `net`, one of its snapshots, as a CVaR set's are."""
        if net is base:
            return self
        kinds, elements = map(np.array, zip(*self.keys, strict=True))
        factor, findings = np.ones(len(kinds)), Findings()
        for kind in dict.fromkeys(kinds.tolist()):
            factor[kinds == kind] = power_factors(base, net, kind, elements[kinds == kind])
            if len(from_zero := elements[(kinds == kind) & np.isinf(factor)]):
                message = (
                    "its power is 0 or unlimited in the net, so no factor takes its samples to "
                    "the power that is set; give it a power in the net, or set scaling"
                )
                findings.refuse(kind, "p_mw", from_zero, message)
        findings.raise_problems()
        return replace(self, values_mw=self.values_mw * factor)


def checked_samples(
    net: pandapowerNet, given: Any, element_type: Any, argument: str, findings: Findings
) -> Samples:
    """Mistakes go to `findings`, and the result is of no use if there are any."""
    tables = list(given.items()) if isinstance(given, Mapping) else [(element_type, given)]
    index: pd.Index | None = None
    keys: list[Key] = []
    parts = []
    if not tables:
        findings.refuse_argument(argument, "holds no table")
    for kind, frame in tables:
        if not isinstance(kind, str) or kind not in UNCERTAIN_TYPES:
            message = f"the element type must be one of {', '.join(UNCERTAIN_TYPES)}; got {kind!r}"
            findings.refuse_argument(
                argument if tables[0][1] is not given else "element_type", message
            )
        elif not isinstance(frame, pd.DataFrame) or frame.empty:
            message = f"must be a DataFrame with a row per observation and a column per {kind}"
            findings.refuse_argument(argument, message)
        elif index is not None and not frame.index.equals(index):
            findings.refuse_argument(argument, "the tables must all have the same index")
        else:
            index = frame.index
            keys += [(kind, int(e)) for e in _elements(net, kind, frame, argument, findings)]
            parts.append(_values_mw(frame, argument, findings))
    if index is None:
        return Samples(pd.Index([]), [], np.zeros((0, 0)))
    return Samples(index, keys, np.hstack(parts))


def _elements(
    net: pandapowerNet, kind: str, frame: pd.DataFrame, argument: str, findings: Findings
) -> Any:
    # A CSV file gives its column labels back as text.
    labels = [int(c) if isinstance(c, str) and c.isdecimal() else c for c in frame.columns]
    elements = index_list(f"{argument}.columns", labels, findings)
    table = Rows.of(net, kind, findings)
    require_rows(table, elements)
    distinct, count = np.unique(elements, return_counts=True)
    if (count > 1).any():
        findings.refuse("options", argument, distinct[count > 1], "named more than once")
    if kind in ("load", "storage"):
        rows = table.where(np.isin(table.index, elements)).in_service()
        message = f"a controllable {kind} is dispatched, so its power cannot be sampled"
        rows.refuse(is_dispatched(rows), "controllable", message)
    return elements


def _values_mw(frame: pd.DataFrame, argument: str, findings: Findings) -> Floats:
    frame = frame.infer_objects()
    numeric = np.array([dtype.kind in "iuf" for dtype in frame.dtypes], dtype=bool)
    if not numeric.all():
        findings.refuse("options", argument, frame.columns[~numeric], "must hold numbers")
    values_mw = frame.loc[:, numeric].to_numpy(dtype=float, na_value=np.nan)
    if (gaps := ~np.isfinite(values_mw).all(axis=0)).any():
        message = "these columns hold NaN or infinite values"
        findings.refuse("options", argument, frame.columns[numeric][gaps], message)
    return values_mw
