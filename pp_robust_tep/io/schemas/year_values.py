"""From the cells of one file to the `values` of its periods or operating states."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.schemas.year_columns import FACTOR, GROWTH, RELATIVE, SUM, Years
from pp_robust_tep.io.sheets.fields import Column
from pp_robust_tep.io.sheets.numbers import converted
from pp_robust_tep.net.adapters.sets import is_dispatched
from pp_robust_tep.net.tables.rows import Findings, Rows
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES
from pp_robust_tep.net.tables.settable import why_not_settable

_POWERS = ("p_mw", "q_mvar", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_LARGEST_LIKELY_FACTOR = 10
"""Beyond it, a percentage has more likely lost its sign."""


@dataclass
class Cell:
    """A number for a column of the net's `table`, which is empty for a row's own years or hours.

    `label` names an element or a zone, and is empty for all rows. `value` is NaN if refused.
    """

    row: int
    source: Column
    table: str = ""
    column: str = ""
    label: str = ""
    value: float = math.nan
    elements: list[int] = field(default_factory=list)

    def refuse(self, message: str, log: Problems, kind: str = "") -> None:
        log.add(self.source.title, self.row, message, kind)


@dataclass
class Values:
    """What one period or state sets, and the cell that sets each element, by table and column."""

    values: dict[tuple[str, str], Any] = field(default_factory=dict)
    cells: dict[tuple[str, str], dict[int, Cell]] = field(default_factory=dict)


def find_elements(net: pandapowerNet, schema: Years, cells: list[Cell], log: Problems) -> None:
    """Fill in the `elements` of each cell that is not refused."""
    by_table, by_state = defaultdict(list), "hours" in schema.fields
    for cell in (cell for cell in cells if cell.table):
        is_relative = cell.column in RELATIVE
        reason = why_not_settable(net, cell.table, "p_mw" if is_relative else cell.column, by_state)
        if is_relative and cell.table not in UNCERTAIN_TYPES:
            reason = f"is for {', '.join(UNCERTAIN_TYPES)} only"
        if reason:
            cell.refuse(f"{quoted(f'{cell.table}.{cell.column}')}: {reason}", log)
        else:
            by_table[cell.table].append(cell)
    for table, own in by_table.items():
        found, complaints = schema.members(table).resolve((c.label for c in own if c.label), log)
        found[""] = net[table].index.tolist()
        for cell in own:
            cell.elements = found.get(cell.label, [])
            if not cell.elements:
                cell.refuse(complaints.get(cell.label, f"the net has no {table}"), log)


def values_of(net: pandapowerNet, cells: list[Cell], by_state: bool, log: Problems) -> Values:
    """Of the cells of one period or state."""
    found, powers_of = Values(), cache(lambda table: _powers(net[table]))
    for cell in (cell for cell in cells if cell.elements and not math.isnan(cell.value)):
        table, column = cell.table, cell.column
        if column in RELATIVE:
            rows = {index: powers_of(table)[index] for index in cell.elements}
            new = _in_proportion(rows, cell, by_state, log)
        else:
            new = {column: dict.fromkeys(cell.elements, cell.value)}
            if column.endswith("_mw") and cell.value and len(cell.elements) > 1:
                log.warn(f"{table}.{column} is given to each {table}, and is not their sum")
        for name, by_element in new.items():
            setters = found.cells.setdefault((table, name), {})
            if twice := setters.keys() & by_element.keys():
                other = setters[min(twice)]
                where = f"row {other.row}" if other.row != cell.row else quoted(other.source.title)
                message = f"sets {name} of {table} {min(twice)}, and so does {where}"
                cell.refuse(message, log, "twice")
                continue
            setters |= dict.fromkeys(by_element, cell)
            if column in RELATIVE or cell.label:
                found.values.setdefault((table, name), {}).update(by_element)
            else:
                found.values[table, name] = cell.value
    for (table, name), setters in found.cells.items():
        if name == "scaling" and table in UNCERTAIN_TYPES:
            _question_scaling(net, table, list(setters), log)
    return found


def _powers(table: pd.DataFrame) -> dict[int, dict[str, float]]:
    """As plain numbers by index, since a long form may ask for thousands of rows one by one."""
    columns = table.reindex(columns=[*_POWERS, "scaling", "in_service"])
    return columns.apply(pd.to_numeric, errors="coerce").astype(float).to_dict("index")


def _in_proportion(
    rows: dict[int, dict[str, float]], cell: Cell, by_state: bool, log: Problems
) -> dict[str, dict[int, float]]:
    """A period multiplies the powers and a state `scaling`, so that the two combine."""
    factor = 1 + cell.value / 100 if cell.column == GROWTH else cell.value
    if cell.column == SUM:
        total_mw = sum(r["p_mw"] * r["scaling"] for r in rows.values() if r["in_service"] == 1)
        if not total_mw > 0:
            reason = f"which adds up to {total_mw:g} MW"
            cell.refuse(f"cannot be spread in proportion to p_mw, {reason}", log)
            return {}
        factor /= total_mw
    if factor < 0 and cell.table != "storage":
        cell.refuse(f"{cell.value:g} would reverse the power", log)
        return {}
    if factor > _LARGEST_LIKELY_FACTOR:
        log.warn(f"row {cell.row} multiplies {cell.table} by {factor:g}; is its unit right?")
    if cell.column == FACTOR and any(row["scaling"] != 1 for row in rows.values()):
        log.warn(f"a factor multiplies the net's own {cell.table}.scaling, which is not 1")
    changed: dict[str, dict[int, float]] = defaultdict(dict)
    for index, row in rows.items():
        for name in ("scaling",) if by_state else _POWERS:
            if math.isfinite(row[name]) and row[name]:
                changed[name][index] = converted(row[name], factor)
    return changed


def _question_scaling(net: pandapowerNet, table: str, rows: list[int], log: Problems) -> None:
    quiet = Findings()
    elements, members = Rows.of(net, table, quiet), Rows.of(net, "uncertain_element", quiet)
    uncertain = members.objects("element")[members.objects("element_type") == table]
    if set(elements.index[is_dispatched(elements)]).intersection(rows).difference(uncertain):
        log.warn(
            f"scaling does not limit a controllable {table}, unless it is in an uncertainty set; "
            "set its max_p_mw"
        )
