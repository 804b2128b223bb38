"""Creating uncertainty sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import option_error
from pp_robust_tep.net.tables.editing import (
    appended,
    index_list,
    new_index,
    number_argument,
    one_each,
    require_rows,
)
from pp_robust_tep.net.tables.groups import group_labels
from pp_robust_tep.net.tables.links import LINK_SUFFIX, link
from pp_robust_tep.net.tables.migration import in_current_format, migrate
from pp_robust_tep.net.tables.rows import NON_NEGATIVE, Findings, Range, Rows, as_float
from pp_robust_tep.net.tables.schema import (
    UNCERTAIN_TYPES,
    require_readable,
)
from pp_robust_tep.net.tables.years import state_argument

ALPHA = Range("at least 0 and below 1", low=0, high=float(np.nextafter(1, 0)))
_DEVIATIONS = ("deviation_percent", "deviation_mw")


def create_budget_uncertainty(
    net: pandapowerNet,
    kappa: float,
    *,
    tau: float = 1.0,
    deviation_percent: Any = None,
    deviation_mw: Any = None,
    element_type: str = "load",
    elements: Any = None,
    groups: Any = None,
    operating_state: str | int | None = None,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
) -> int:
    """Let elements deviate from their nominal power, within a common budget.

    Element `k` takes `nominal + ξ[k] * deviation[k]`, with `Σ|ξ| ≤ kappa` and `|ξ| ≤ min(tau, 1)`.
    For a controllable generator this is its available power.

    Args:
        net: The net.
        kappa: The budget: how many elements may deviate fully at once. May be fractional.
        tau: The share of its deviation that any one element may use.
        deviation_percent: Deviation in percent of `p_mw * scaling` at the time of the run. One
            value for all, a sequence with one each, or a Series or dict by element index.
        deviation_mw: Deviation in MW, in the same forms. Give this or `deviation_percent`.
        element_type: `"load"`, `"sgen"`, `"gen"` or `"storage"`.
        elements: Indices of the elements; None for all that are in service.
        groups: A label for each element, as a Series or dict by index; or `"zone"` for the zone
            that its bus has now. Elements with one label share one `ξ`: they move together, and
            spend the budget once. An element whose label is None or NaN moves alone.
        operating_state: Name or index of the one state in which the set applies; None for all.
        name: A name.
        index: Index in `net.uncertainty_set`; by default the next free one.
        in_service: Whether the set applies.

    Returns:
        The index of the new set.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
    """
    findings = Findings()
    table = _element_table(net, element_type, findings)
    if elements is None:
        members = table.frame.index[np.sort(table.in_service().positions)].to_numpy(np.int64)
    else:
        members = index_list("elements", elements, findings)
    _check_members(table, members, "elements")
    cells = {
        "name": name,
        "type": "budget",
        "kappa": number_argument("kappa", kappa, NON_NEGATIVE, findings),
        "tau": number_argument("tau", tau, NON_NEGATIVE, findings),
        "in_service": in_service,
    }
    given = zip(_DEVIATIONS, (deviation_percent, deviation_mw), strict=True)
    deviations = {column: value for column, value in given if value is not None}
    if len(deviations) != 1:
        findings.refuse_argument("deviation_percent", "give either it or deviation_mw")
    for column, value in deviations.items():
        values = np.array([as_float(v) for v in one_each(column, value, members, findings)])
        if not NON_NEGATIVE.holds(values).all():
            findings.refuse_argument(column, f"must be {NON_NEGATIVE.text} for each element")
        deviations[column] = values
    labels = group_labels(net, groups, element_type, members, findings)
    new_set = _set_row(net, cells, operating_state, index, findings)
    return _add_set(net, new_set, {element_type: members}, {**deviations, "group": labels})


def create_cvar_uncertainty(
    net: pandapowerNet,
    samples: pd.DataFrame | Mapping[str, pd.DataFrame],
    alpha: float,
    *,
    element_type: str = "load",
    operating_state: str | int | None = None,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
) -> int:
    """Let elements take any weighted mean of observed values.

    Of `N` observations, none may weigh more than `1 / (N * (1 - alpha))`. For a controllable
    generator the values are its available power.

    Args:
        net: The net.
        samples: MW, a row per observation and a column per element index. `scaling` is not
            applied to them. The rows may have any index; they are numbered from 0. A dict of
            such tables with one index, like `{"load": ..., "sgen": ...}`, makes one joint set.
        alpha: 0 leaves only the sample mean; from `(N - 1) / N` the set holds every observation.
        element_type: For a single table: `"load"`, `"sgen"`, `"gen"` or `"storage"`.
        operating_state: Name or index of the one state in which the set applies; None for all.
        name: A name.
        index: Index in `net.uncertainty_set`; by default the next free one.
        in_service: Whether the set applies.

    Returns:
        The index of the new set.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
    """
    findings = Findings()
    tables = _sample_tables(samples, element_type)
    members, parts = {}, []
    for kind, frame in tables.items():
        # A CSV file gives its column labels back as text.
        labels = [int(c) if isinstance(c, str) and c.isdecimal() else c for c in frame.columns]
        table = _element_table(net, kind, findings)
        members[kind] = index_list("samples.columns", labels, findings)
        _check_members(table, members[kind], "samples")
        parts.append(_sample_values(frame, findings))
    cells = {
        "name": name,
        "type": "cvar",
        "alpha": number_argument("alpha", alpha, ALPHA, findings),
        "in_service": in_service,
    }
    new_set = _set_row(net, cells, operating_state, index, findings)

    values_mw = parts[0] if len(parts) == 1 else np.hstack(parts)
    (count, width), size = values_mw.shape, values_mw.size
    old = net.get("uncertainty_sample")
    start = int(old.index.max()) + 1 if old is not None and len(old) else 0
    codes = [UNCERTAIN_TYPES.index(kind) for kind, own in members.items() for _ in own]
    type_codes = np.tile(np.array(codes, dtype=np.int8), count)
    columns = {
        "uncertainty_set": np.repeat(_compact(new_set.index.to_numpy()), size),
        "sample": np.repeat(_compact(np.arange(count)), width),
        "element_type": pd.Categorical.from_codes(type_codes, list(UNCERTAIN_TYPES)),
        "element": np.tile(_compact(np.concatenate(list(members.values()))), count),
        "p_mw": values_mw.ravel(),
    }
    new = pd.DataFrame(columns, index=pd.RangeIndex(start, start + size), copy=False)
    net["uncertainty_sample"] = appended(old, new)
    return _add_set(net, new_set, members, {})


def _sample_tables(samples: Any, element_type: str) -> dict[str, pd.DataFrame]:
    pairs = list(samples.items()) if isinstance(samples, Mapping) else [(element_type, samples)]
    if not pairs or not all(isinstance(frame, pd.DataFrame) and len(frame) for _, frame in pairs):
        message = "must be a DataFrame with a row for each observation, or a dict of them by table"
        raise option_error("samples", message)
    for kind, frame in pairs:
        _check_element_type(kind, "samples" if isinstance(samples, Mapping) else "element_type")
        if not frame.index.equals(pairs[0][1].index):
            raise option_error("samples", "the tables must all have the same index")
    return dict(pairs)


def _check_element_type(element_type: Any, argument: str) -> None:
    if not isinstance(element_type, str) or element_type not in UNCERTAIN_TYPES:
        subject = "" if argument == "element_type" else "each key "
        message = f"{subject}must be one of {', '.join(UNCERTAIN_TYPES)}; got {element_type!r}"
        raise option_error(argument, message)


def _element_table(net: pandapowerNet, element_type: str, findings: Findings) -> Rows:
    require_readable(net)
    _check_element_type(element_type, "element_type")
    return Rows.of(net, element_type, findings)


def _check_members(table: Rows, members: Ints, argument: str) -> None:
    require_rows(table, members)
    if not len(members):
        table.findings.refuse_argument(argument, f"the set would hold no {table.name}")
    distinct, count = np.unique(members, return_counts=True)
    if (count > 1).any():
        table.findings.refuse("options", argument, distinct[count > 1], "named more than once")


def _sample_values(samples: pd.DataFrame, findings: Findings) -> Floats:
    """A copy of the samples as floats, in row order."""
    if not all(dtype.kind in "iuf" for dtype in samples.dtypes):
        samples = samples.infer_objects()
    numeric = np.array([dtype.kind in "iuf" for dtype in samples.dtypes], dtype=bool)
    if not numeric.all():
        findings.refuse("options", "samples", samples.columns[~numeric], "must hold numbers")
        return np.empty(0)
    values = np.array(samples.to_numpy(dtype=float, na_value=np.nan), order="C")
    complete = np.isfinite(values).all(axis=0)
    if not complete.all():
        message = "these columns hold NaN or infinite values"
        findings.refuse("options", "samples", samples.columns[~complete], message)
    return values


def _compact(indices: Ints) -> Ints:
    """As 32-bit integers where they fit, since they are repeated for millions of rows."""
    return indices.astype(np.int32) if np.abs(indices).max() < 2**31 else indices


def _set_row(
    net: pandapowerNet, cells: dict[str, Any], state: Any, index: int | None, findings: Findings
) -> pd.DataFrame:
    """The row of a new set. Raises all problems found so far."""
    cells = {**cells, "operating_state": state_argument(in_current_format(net), state, findings)}
    chosen = int(new_index(net, "uncertainty_set", index, 1, findings)[0])
    # A new set must not adopt the rows that a dropped one left behind.
    for table in ("uncertain_element", "uncertainty_sample"):
        owners = net[table].get("uncertainty_set") if table in net else None
        if owners is not None and (owners == chosen).any():
            if index is None:
                chosen = int(owners.max()) + 1
            else:
                findings.refuse_argument("index", f"net.{table} has rows of a set {chosen}")
    if not isinstance(cells["in_service"], bool | np.bool_):
        findings.refuse_argument("in_service", "must be True or False")
    if not pd.api.types.is_scalar(cells["name"]):
        findings.refuse_argument("name", "must be a single value")
    findings.raise_problems()
    empty = {"name": None, "type": None, "kappa": np.nan, "tau": np.nan, "alpha": np.nan}
    return pd.DataFrame({**empty, **cells}, index=[chosen]).astype(
        {"name": object, "operating_state": object}
    )


def _add_set(
    net: pandapowerNet, new_set: pd.DataFrame, members: dict[str, Ints], cells: dict[str, Any]
) -> int:
    """`members` are by element type, and `cells` has further columns for them."""
    migrate(net)
    index = int(new_set.index[0])
    net["uncertainty_set"] = appended(net.get("uncertainty_set"), new_set)
    elements = np.concatenate(list(members.values()))
    columns = {
        "uncertainty_set": index,
        "element_type": [kind for kind, own in members.items() for _ in own],
        "element": elements,
        **dict.fromkeys(_DEVIATIONS, np.nan),
        "group": np.full(len(elements), None),
        **cells,
        "uncertainty_set" + LINK_SUFFIX: link(net, "uncertainty_set", np.array([index]))[0],
        "element" + LINK_SUFFIX: np.concatenate([link(net, *own) for own in members.items()]),
    }
    rows = new_index(net, "uncertain_element", None, len(elements), Findings())
    net["uncertain_element"] = appended(net.get("uncertain_element"), pd.DataFrame(columns, rows))
    return index
