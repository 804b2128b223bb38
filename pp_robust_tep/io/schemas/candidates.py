"""Candidates from a spreadsheet."""

import copy
import difflib
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from math import nan, sqrt
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Ints
from pp_robust_tep.errors import InputError, option_error
from pp_robust_tep.io.files import FilePath, Problems, quoted
from pp_robust_tep.io.schemas.candidate_columns import COST, FIELDS, PARAMETERS, Candidates
from pp_robust_tep.io.schemas.drafts import problems_of
from pp_robust_tep.io.sheets.fields import Columns, OnRead, Options
from pp_robust_tep.io.sheets.labels import Match, likeness
from pp_robust_tep.io.sheets.numbers import converted
from pp_robust_tep.io.sheets.reader import EMPTY_CELL, Records, Table
from pp_robust_tep.io.text import clean, fold
from pp_robust_tep.net.adapters.kinds.trafo import trafo_cells
from pp_robust_tep.net.tables.candidates import add_candidates
from pp_robust_tep.net.tables.rows import Findings
from pp_robust_tep.net.tables.schema import require_readable

_CAPITAL = re.compile(r"capex|capital|invest", re.IGNORECASE)
_TERMS: dict[str, Any] = {COST: nan, "max_circuits": 1, "min_circuits": 0, "exclusive_group": None}
_LINE: dict[str, Any] = {
    **{"name": None, "std_type": None},
    **dict.fromkeys(("from_bus", "to_bus", "length_km", *PARAMETERS["line"]), nan),
    **{"g_us_per_km": 0.0, "df": 1.0, "parallel": 1, "type": None, "max_loading_percent": nan},
    **{"in_service": True, "geo": None, **_TERMS, "replaces": None},
}
_FROM_LINE_TYPE = (
    *(*PARAMETERS["line"], "g_us_per_km", "type", "endtemp_degree"),
    *("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km", "g0_us_per_km"),
)
_DCLINE: dict[str, Any] = {"name": None, "from_bus": nan, "to_bus": nan, "max_p_mw": nan}
_DCLINE |= {"in_service": True, "geo": None, **_TERMS}
_LOSSLESS = {"vkr_percent": 0.0, "pfe_kw": 0.0, "i0_percent": 0.0}


def read_candidates(
    net: pandapowerNet,
    path: FilePath,
    element_type: str = "line",
    *,
    columns: Columns = None,
    match: Match = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
    on_read: OnRead = None,
) -> Ints:
    """Add the candidates of a CSV or Excel file to `net.candidate_<element_type>`.

    The columns are those of the table. Lines need `from_bus`, `to_bus`, `length_km` and
    `construction_cost`, with `std_type` or the electrical parameters. Transformers need `hv_bus`,
    `lv_bus` and the cost, with `std_type` or `sn_mva` and `vk_percent`. HVDC links need
    `from_bus`, `to_bus`, `max_p_mw` and the cost.
    Their usual synonyms are known, and units that the file states are converted.
    Buses, and the branches in `replaces`, go by index or by name.

    Args:
        net: The net.
        path: A CSV or .xlsx file.
        element_type: `"line"`, `"trafo"` or `"dcline"`.
        columns: What columns are, by header, where the file does not say so well enough:
            `{"Span": "length [mi]", "Cost": "[k€]", "Old cost": None}`. None leaves one out.
        match: `"index"` or `"name"`, where the buses could be either.
        decimal: `"."` or `","`, where the numbers do not show their decimal mark.
        encoding: The code page of a CSV file, where it cannot be told.
        sheet: A sheet's name or its position from 0, where several sheets fit.
        ignore: Headers of columns to leave out.
        on_read: Is called with the `Reading` of the file. `print` shows it.

    Returns:
        The indices of the new candidates, in the file's order.

    Raises:
        InputError: With the row and column of each mistake. The net is unchanged then.
    """
    require_readable(net)
    if not isinstance(element_type, str) or element_type not in FIELDS:
        message = f"must be one of {', '.join(FIELDS)}; got {element_type!r}"
        raise option_error("element_type", message)
    options = Options(columns, match, decimal, encoding, sheet, ignore, on_read)
    table = Table(schema := Candidates(net, element_type, options), path)
    records, log, name = table.records(), table.log, f"candidate_{element_type}"
    table.resolve(records, schema.keys, schema.buses)
    table.resolve(records, ["replaces"], schema.branches)
    _convert_by_row(table, records, net.bus.vn_kv)
    _check(schema, element_type, records, net.std_types.get(element_type, {}), log)
    _question_costs(table, records)
    indices = _indices(net.get(name), records, log)
    log.raise_any()
    draft = copy.copy(net)  # adding replaces tables, and alters none in place
    if records:
        _add(draft, element_type, records, indices, log)
    else:
        log.warn("has no candidates below its header")
    table.finish()
    net.update(draft)
    return indices


def _convert_by_row(table: Table, records: Records, vn_kv: pd.Series) -> None:
    """A cost per km, or a whole line's ohms, take the row's length; MVA take its voltage."""
    for column in (column for column in table.numeric if column.quantity):
        is_per_km = column.quantity and column.quantity.is_per_km
        for row, value, unit in table.cells(column):
            length_km, factor = records[row].get("length_km", 0), 1.0
            if unit.is_mva:
                kv = vn_kv.get(records[row].get("from_bus"), 0)
                factor = 1 / (sqrt(3) * kv) if kv > 0 else nan
            elif unit.per and not is_per_km:
                factor = length_km
                if "length_km" not in records[row]:
                    table.log.add(column.name, row, "is per length, and the row has no length")
            elif is_per_km and value and not unit.per:
                factor = 1 / length_km if length_km > 0 else nan
            records[row][column.name] = converted(value, factor)


def _check(
    schema: Candidates, kind: str, records: Records, std_types: dict[str, Any], log: Problems
) -> None:
    """Spell each row's standard type as the net does, and note what is missing."""
    alike, groups = defaultdict(list), dict[str | int, str]()
    for name in std_types:
        alike[fold(clean(name))].append(name)
    nearest = cache(lambda name: difflib.get_close_matches(name[:100], std_types, n=1))
    for row, record in records.items():
        if record.keys().isdisjoint(schema.keys):
            log.add("", row, "has no buses; delete a row that is no candidate")
            continue
        for column in (column for column in schema.needed if column not in record):
            log.add(column, row, EMPTY_CELL)
        if group := record.get("exclusive_group"):  # 1 and 1.0, or North and NORTH, are one
            key = likeness(group)
            spelt = group if isinstance(key, str) else str(key)
            record["exclusive_group"] = groups.setdefault(key, spelt)
        missing = [column for column in schema.parameters if column not in record]
        name = record.get("std_type", "")
        matches = [name] if name in std_types else alike[fold(name)]
        if len(matches) == 1:
            record["std_type"] = matches[0]
        elif name and missing:
            hint = "".join(f"; the nearest name is {quoted(close)}" for close in nearest(name))
            message = f"{quoted(name)} is not a standard {kind} type of the net{hint}"
            log.add("std_type", row, message)
        else:
            for column in missing:
                log.add(column, row, "needs a value, since the row has no std_type")


def _question_costs(table: Table, records: Records) -> None:
    """A lifetime makes a cost a capital cost. Without one, it is charged each year."""
    by_name = {column.name: column for column in table.columns}
    cost, lifetime = by_name[COST], by_name.get("lifetime_years")
    if lifetime and lifetime.rank and not lifetime.told:
        table.log.warn(
            f"{quoted(lifetime.title)} makes the cost a capital cost, and not a yearly one"
        )
    titles = (note for note in table.units.notes if re.search("(?i)capex|capital", note))
    said = cost.title if _CAPITAL.search(cost.title) else next(titles, "")
    if said and (rows := [row for row, own in records.items() if "lifetime_years" not in own]):
        table.log.warn(
            f"{quoted(said)} speaks of a capital cost, but {len(rows):,} of the rows, from row "
            f"{rows[0]}, have no lifetime_years, so that all of it is charged each year"
        )


def _indices(table: pd.DataFrame | None, records: Records, log: Problems) -> Ints:
    """Those of the column `index`, and the next free ones for rows without."""
    taken = set() if table is None else set(table.index)
    wanted = {row: record.pop("index", None) for row, record in records.items()}
    for row, index in wanted.items():
        if index in taken:
            log.add("index", row, f"{index} is already in use", kind="taken")
        elif isinstance(index, int):
            taken.add(index)
    free = iter(max(taken, default=-1) + 1 + np.arange(len(records)))
    return np.array([i if isinstance(i, int) else next(free) for i in wanted.values()], np.int64)


def _add(draft: pandapowerNet, kind: str, records: Records, indices: Ints, log: Problems) -> None:
    """Each cell is the file's, or else that of the standard type, or else the default."""
    if kind == "trafo":
        table = _trafos(draft, records, log)
    elif kind == "dcline":  # a length only serves a cost per km
        table = pd.DataFrame([_DCLINE | record for record in records.values()])
        table = table.drop(columns="length_km", errors="ignore")
    else:
        types = draft.std_types["line"].items()
        given = {name: {c: own[c] for c in _FROM_LINE_TYPE if c in own} for name, own in types}
        rows = [_LINE | given.get(own.get("std_type"), {}) | own for own in records.values()]
        table = pd.DataFrame(rows)
    row_of, refusal = dict(zip(indices.tolist(), records, strict=True)), None
    try:
        add_candidates(draft, kind, table, indices, Findings())
    except InputError as error:
        refusal = error
    for problem in refusal.problems if refusal else problems_of(draft):
        for index in problem.indices if problem.table == f"candidate_{kind}" else ():
            if index in row_of:
                log.add(problem.column, row_of[index], problem.message)
    if refusal and not log.count:
        raise refusal


def _trafos(net: pandapowerNet, records: Records, log: Problems) -> pd.DataFrame:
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
            log.add("hv_bus", number, "has a lower voltage than lv_bus; swap the two")
        rows.append(row)
    table = pd.DataFrame(rows)
    return table.astype({name: "Int64" for name in table if name == "id_characteristic_table"})
