"""A MATPOWER case as checked tables with named columns. Rows are numbered from 1."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pp_robust_tep.arrays import Floats
from pp_robust_tep.io.files import FilePath, file_error, read_bytes
from pp_robust_tep.io.matpower.cost_rows import checked_costs, made_convex
from pp_robust_tep.io.matpower.matfile import parse_mat_file
from pp_robust_tep.io.matpower.mfile import parse_m_file
from pp_robust_tep.io.matpower.outage_limits import (
    RAMPS,
    OutageLimits,
    with_ratings,
    with_redispatch,
)
from pp_robust_tep.io.matpower.remarks import Remarks
from pp_robust_tep.io.matpower.versions import without_flows
from pp_robust_tep.io.text import looks_western, read_text

MAX_CASE_BYTES = 200_000_000
MAX_MATRIX_ROWS = 1_000_000
"""Eight times the branches of the largest published case. One line of code can make more."""

_BRANCH = "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status angmin angmax"
_COST = "model startup shutdown ncost"
_GEN_SINCE_FORMAT_2 = ("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max", "ramp_agc", *RAMPS)
_COLUMNS = {
    "bus": "bus_i type pd qd gs bs area vm va base_kv zone vmax vmin",
    "gen": "bus pg qg qmax qmin vg mbase status pmax pmin " + " ".join(_GEN_SINCE_FORMAT_2),
    "branch": _BRANCH,
    "ne_branch": _BRANCH + " construction_cost",
    "dcline": "f_bus t_bus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1",
    "gencost": _COST,
    "dclinecost": _COST,
}
_OPTIONAL = {"angmin", "angmax", "rate_b", "rate_c", *_GEN_SINCE_FORMAT_2}
_MAY_BE_INFINITE = ("rate_", "ang", "pm", "qm", "vmax")
_UNUSED = {"area", "zone", "mbase", "rate_b", "rate_c", "startup", "shutdown", "pt", "qf", "qt"}
_UNUSED |= set(_GEN_SINCE_FORMAT_2)
_DESCRIPTIVE = {"version", "baseMVA", "name", "areas", "gentype", "genfuel", "internal"}
_OF_A_SOLVED_CASE = {
    *("success", "et", "f", "iterations", "order", "om", "raw", "x", "mu", "task"),
    *("var", "lin", "nle", "nli", "nln", "qdc", "qcn", "nlc", "cost", "g", "dg", "df", "d2f"),
}
_NAMED = ("bus", "gen", "branch")
_CONVERTERS = ("convdc", "dcconv")
"""The two names that PowerModelsACDC has for what joins a DC grid to the buses."""


@dataclass(frozen=True)
class Case:
    """A table per matrix, empty if the file has none. A cost's figures are in `parameters`."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    ne_branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: pd.DataFrame
    dclinecost: pd.DataFrame


def read_case(path: FilePath, limits: OutageLimits, remarks: Remarks) -> Case:
    """Read and check a .m or .mat file."""
    fields, column_names = _read_fields(path, remarks)
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in fields]:
        message = f"is not a MATPOWER case: it lacks {', '.join(missing)}"
        raise file_error(path, "; ".join([message, *remarks.warnings_so_far()]))
    for field in _CONVERTERS:
        if _filled(fields.get(field, [])):
            remarks.refuse(
                field,
                "a DC grid is not modelled, and the flows would be wrong without it; give its "
                f"links as dcline, or plan without them, and in either case empty {field}",
            )
    base_mva = _as_matrix(fields["baseMVA"])
    if base_mva is None or base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        remarks.refuse("baseMVA", "must be one positive number")
    gen, branch = _as_matrix(fields["gen"]), _as_matrix(fields["branch"])
    if gen is not None and branch is not None:
        fields["branch"] = without_flows(branch, fields.get("version"), gen.shape[1], remarks)
    tables = {
        field: _table(field, fields.get(field, []), column_names.get(field), remarks)
        for field in _COLUMNS
    }
    remarks.raise_mistakes()
    _check_buses(tables, remarks)
    _check_dclines(tables["dcline"], remarks)
    for field in ("branch", "ne_branch"):
        has_none = (tables[field].br_x == 0) & (tables[field].br_status != 0)
        message = "has no reactance and so no DC flow; planning refuses it until you give it one"
        remarks.warn(field, message, has_none, "br_x")
    for field, priced in (("gencost", "gen"), ("dclinecost", "dcline")):
        tables[field] = checked_costs(field, tables[field], len(tables[priced]), remarks)
    remarks.raise_mistakes()
    for field, priced in (("gencost", "gen"), ("dclinecost", "dcline")):
        tables[field] = made_convex(field, tables[field], tables[priced], remarks)
    for field in ("branch", "ne_branch"):
        tables[field] = with_ratings(field, tables[field], limits, remarks)
    if limits.redispatch:
        tables["gen"] = with_redispatch(tables["gen"], limits.redispatch, remarks)
    for field in (*_NAMED, "ne_branch"):
        tables[field]["name"] = _names(field, fields.get(f"{field}_name"), tables[field], remarks)
    remarks.raise_mistakes()
    is_solved = "success" in fields or "order" in fields
    read = {*_COLUMNS, *_DESCRIPTIVE, *(_OF_A_SOLVED_CASE if is_solved else ())}
    read |= {f"{field}_name" for field in (*_NAMED, "ne_branch")}
    if unread := [field for field, value in fields.items() if field not in read and _filled(value)]:
        remarks.warn("", f"not read, and so not in the plan: {', '.join(unread)}")
    return Case(float(np.ravel(fields["baseMVA"])[0]), **tables)


def _read_fields(path: FilePath, remarks: Remarks) -> tuple[dict[str, Any], dict[str, list[str]]]:
    data = read_bytes(path, MAX_CASE_BYTES)
    if data.startswith(b"MATLAB ") or os.fspath(path).lower().endswith(".mat"):
        return parse_mat_file(path, data, MAX_CASE_BYTES), {}
    text, encoding = read_text(path, data)
    fields, column_names = parse_m_file(path, text, remarks)
    given = [fields.get(f"{field}_name") for field in _NAMED]
    names = {name for name in given if isinstance(name, str)}
    names.update(*(row for rows in given if isinstance(rows, list) for row in rows))
    if encoding.guessed and not looks_western(" ".join(names)):
        raise file_error(path, "has names in an unknown code page; save the file as UTF-8")
    return fields, column_names


def _filled(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size > 0
    return not isinstance(value, str | list | dict) or len(value) > 0


def _as_matrix(value: Any) -> Floats | None:
    if not _filled(value):
        return np.zeros((0, 0))
    if sparse.issparse(value) and 8 * math.prod(value.shape) <= MAX_CASE_BYTES:
        value = value.toarray()
    is_real = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return value.astype(float) if is_real else None


def _table(field: str, value: Any, named: list[str] | None, remarks: Remarks) -> pd.DataFrame:
    columns = _COLUMNS[field].split()
    matrix = _as_matrix(value)
    if matrix is None:
        remarks.refuse(field, "must be a matrix of numbers")
    elif len(matrix) > MAX_MATRIX_ROWS:
        remarks.refuse(field, f"has more than the limit of {MAX_MATRIX_ROWS:,} rows")
    if matrix is None or not matrix.size or len(matrix) > MAX_MATRIX_ROWS:
        return pd.DataFrame(columns=columns, dtype=float)
    given = columns
    if named and field == "ne_branch":
        given = named
        if len(set(named)) != len(named) or len(named) != matrix.shape[1]:
            remarks.refuse(field, f"has {matrix.shape[1]} columns, which %column_names% must name")
    table = pd.DataFrame(dict(zip(given, matrix.T, strict=False)), index=range(1, len(matrix) + 1))
    if missing := [column for column in columns if column not in {*table, *_OPTIONAL}]:
        remarks.refuse(field, f"lacks the columns {', '.join(missing)}")
    elif ("angmin" in table) != ("angmax" in table):
        remarks.refuse(field, "has one of the columns angmin and angmax, and needs both or neither")
    table = table.reindex(columns=columns, fill_value=0.0)
    for column in (column for column in columns if column not in _UNUSED):
        is_wrong = table[column].isna()
        if not column.startswith(_MAY_BE_INFINITE):
            is_wrong |= np.isinf(table[column])
        remarks.refuse(field, "must be a finite number", is_wrong, column)
    if field.endswith("cost"):
        table["parameters"] = list(matrix[:, len(columns) :])
    return table


def _check_buses(tables: dict[str, pd.DataFrame], remarks: Remarks) -> None:
    bus = tables["bus"]
    if bus.empty:
        remarks.refuse("bus", "has no rows")
    is_count = bus.bus_i.between(1, 2**31) & (bus.bus_i % 1 == 0)
    remarks.refuse("bus", "must be a whole number from 1", ~is_count, "bus_i")
    remarks.refuse("bus", "repeats a bus number", bus.bus_i.duplicated(), "bus_i")
    remarks.refuse("bus", "must be 1, 2, 3 or 4", ~bus["type"].isin([1, 2, 3, 4]), "type")
    remarks.refuse("bus", "must not be negative", bus.base_kv < 0, "base_kv")
    for field, table in tables.items():
        for column in table.columns.intersection(["bus", "f_bus", "t_bus"]):
            remarks.refuse(
                field, "is not a bus of the case", ~table[column].isin(bus.bus_i), column
            )
        for column in table.columns.intersection(["rate_a", "tap", "construction_cost"]):
            remarks.refuse(field, "must not be negative", table[column] < 0, column)


def _check_dclines(dcline: pd.DataFrame, remarks: Remarks) -> None:
    is_lossy = (dcline.loss0 != 0) | (dcline.loss1 != 0)
    message = "MATPOWER's losses hold for forward flow only; give each direction its own row"
    remarks.refuse("dcline", message, (dcline.status > 0) & is_lossy & (dcline.pmin < 0), "pmin")


def _names(field: str, value: Any, table: pd.DataFrame, remarks: Remarks) -> pd.Series:
    names = _one_name_each(value, len(table)) if value is not None and _filled(value) else []
    if names is None:
        message = f"must hold one text, or one row of texts, for each of {len(table)} rows"
        remarks.refuse(f"{field}_name", message)
    return pd.Series([name or None for name in names or [""] * len(table)], table.index, object)


def _one_name_each(value: Any, count: int) -> list[str] | None:
    """Where an element has several texts, such as a name, a type and a fuel, the first names it."""
    if (
        isinstance(value, np.ndarray)
        and value.dtype.kind in "iuf"
        and count in (*value.shape, value.size)
    ):
        value = [tuple(f"{number:.15g}" for number in row) for row in value.tolist()]
    rows = [(value,)] if isinstance(value, str) else value
    if not isinstance(rows, list):
        return None
    if len(rows) == count:
        # The first column that has texts: one of numbers in a .mat file is all blank.
        first = min((n for row in rows for n, text in enumerate(row) if text), default=0)
        return ["".join(row[first : first + 1]) for row in rows]
    if sum(map(len, rows)) == count:
        return [text for row in rows for text in row]
    return list(rows[0]) if {*map(len, rows)} == {count} else None
