"""From the values in a file's rows to whole rows of a table of candidates."""

import difflib
from collections import defaultdict
from functools import cache
from math import nan
from typing import Any

import pandapower as pp
import pandas as pd

from pp_robust_tep.io.candidate_kinds import KINDS, Kind
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.text import clean, fold
from pp_robust_tep.net.tables.candidate_trafos import trafo_cells

Records = dict[int, dict[str, Any]]
"""The values of each candidate, by its row number in the file."""

_TERMS: dict[str, Any] = {
    "construction_cost": nan,
    "max_circuits": 1,
    "min_circuits": 0,
    "exclusive_group": None,
}
_LINE: dict[str, Any] = {
    "name": None,
    "std_type": None,
    **dict.fromkeys(("from_bus", "to_bus", "length_km", *KINDS["line"].parameters), nan),
    "g_us_per_km": 0.0,
    "df": 1.0,
    "parallel": 1,
    "type": None,
    "max_loading_percent": nan,
    "in_service": True,
    "geo": None,
    **_TERMS,
    "replaces": None,
}
_FROM_LINE_TYPE = (
    *(*KINDS["line"].parameters, "g_us_per_km", "type", "endtemp_degree"),
    *("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km", "g0_us_per_km"),
)
_DCLINE: dict[str, Any] = {
    "name": None,
    **dict.fromkeys(("from_bus", "to_bus", "max_p_mw"), nan),
    "in_service": True,
    "geo": None,
    **_TERMS,
}
_LOSSLESS = {"vkr_percent": 0.0, "pfe_kw": 0.0, "i0_percent": 0.0}


def check_records(
    kind: Kind, records: Records, std_types: dict[str, Any], problems: Problems
) -> None:
    """Spell each row's standard type as the net does, and note what is missing."""
    alike: dict[str, list[str]] = defaultdict(list)
    for name in std_types:
        alike[fold(clean(name))].append(name)
    complaints: dict[str, str] = {}
    for row, record in records.items():
        if record.keys().isdisjoint(kind.ends):
            problems.add("", row, "has no buses; delete a row that is no candidate")
            continue
        for column in kind.required:
            if column not in record:
                problems.add(column, row, "the cell is empty, and needs a value")
        missing = [column for column in kind.parameters if column not in record]
        name = record.get("std_type", "")
        matches = [name] if name in std_types else alike[fold(name)]
        if len(matches) == 1:
            record["std_type"] = matches[0]
        elif name and missing:
            if name not in complaints:
                close = difflib.get_close_matches(name[:100], std_types, n=1)
                hint = f"; the nearest name is {quoted(close[0])}" if close else ""
                what = f"a standard {kind.name} type of the net"
                complaints[name] = f"{quoted(name)} is not {what}{hint}"
            problems.add("std_type", row, complaints[name])
        else:
            for column in missing:
                problems.add(column, row, "needs a value, since the row has no std_type")


def table_of(
    net: pp.pandapowerNet, kind: Kind, records: Records, problems: Problems
) -> pd.DataFrame:
    """Each cell is the file's, or else that of the standard type, or else the default."""
    if kind.name == "trafo":
        return _trafos(net, records, problems)
    if kind.name == "dcline":  # a length only serves a cost per km
        table = pd.DataFrame([_DCLINE | record for record in records.values()])
        return table.drop(columns="length_km", errors="ignore")
    rows = []
    for record in records.values():
        data = net.std_types["line"].get(record.get("std_type"), {})
        rows.append(_LINE | {name: data[name] for name in _FROM_LINE_TYPE if name in data} | record)
    return pd.DataFrame(rows)


def _trafos(net: pp.pandapowerNet, records: Records, problems: Problems) -> pd.DataFrame:
    @cache
    def of_type(std_type: str | None) -> dict[str, Any]:
        if std_type in net.std_types["trafo"]:
            return trafo_cells(net, pp.create_transformer, {"std_type": std_type})
        to_come = dict.fromkeys(("sn_mva", "vk_percent", "vn_hv_kv", "vn_lv_kv"), nan)
        return trafo_cells(net, pp.create_transformer_from_parameters, to_come | _LOSSLESS)

    rows = []
    for number, record in records.items():
        row = of_type(record.get("std_type")) | _TERMS | record
        bus_kv = [net.bus.vn_kv[row[end]] for end in ("hv_bus", "lv_bus")]
        for column, kv in zip(("vn_hv_kv", "vn_lv_kv"), bus_kv, strict=True):
            row[column] = kv if pd.isna(row[column]) else row[column]
        if row["vn_hv_kv"] > row["vn_lv_kv"] and bus_kv[0] < bus_kv[1]:
            problems.add("hv_bus", number, "has a lower voltage than lv_bus; swap the two")
        rows.append(row)
    table = pd.DataFrame(rows)
    return table.astype({name: "Int64" for name in table if name == "id_characteristic_table"})
