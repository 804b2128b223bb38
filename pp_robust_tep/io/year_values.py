"""From the cells of one file to the `values` of its periods or operating states."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.io.cell_units import converted
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.labels import Labels
from pp_robust_tep.io.year_cells import Cell
from pp_robust_tep.io.year_headers import FACTOR, GROWTH, RELATIVE, TOTAL, Target
from pp_robust_tep.io.zones import Members, SampleMatch
from pp_robust_tep.net.adapters.sets import is_dispatched
from pp_robust_tep.net.tables.rows import Findings, Rows
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES
from pp_robust_tep.net.tables.settable import why_not_settable

_POWERS = ("p_mw", "q_mvar", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_LARGEST_LIKELY_FACTOR = 10
"""Beyond it, a percentage has more likely lost its sign."""

Key = tuple[str, str]
Elements = dict[Target, list[int]]


@dataclass
class Values:
    """What one period or state sets, and the cell that sets each element, by table and column."""

    values: dict[Key, Any] = field(default_factory=dict)
    cells: dict[Key, dict[int, Cell]] = field(default_factory=dict)


def find_elements(
    net: pandapowerNet, cells: list[Cell], by_state: bool, match: SampleMatch, problems: Problems
) -> Elements:
    """The rows that each target means. One that is refused is left out."""
    by_table: dict[str, list[Cell]] = defaultdict(list)
    for cell in cells:
        table, column = cell.target.table, cell.target.column
        if column in RELATIVE and table not in UNCERTAIN_TYPES:
            reason = f"is for {', '.join(UNCERTAIN_TYPES)} only"
        else:
            reason = why_not_settable(
                net, table, "p_mw" if column in RELATIVE else column, by_state
            )
        if reason:
            problems.add(cell.header, cell.row, f"{quoted(f'{table}.{column}')}: {reason}")
        else:
            by_table[table].append(cell)
    elements: Elements = {}
    for table, own in by_table.items():
        labels = [cell.target.label for cell in own if cell.target.label]
        found, complaints = _resolve(net, table, labels, match, problems)
        found[""] = net[table].index.tolist()
        for cell in own:
            if cell.target.label in complaints:
                problems.add(cell.header, cell.row, complaints[cell.target.label])
            elif not found[cell.target.label]:
                problems.add(cell.header, cell.row, f"the net has no {table}")
            else:
                elements[cell.target] = found[cell.target.label]
    return elements


def values_of(
    net: pandapowerNet, cells: list[Cell], elements: Elements, by_state: bool, problems: Problems
) -> Values:
    """Of the cells of one period or state."""
    found, powers_of = Values(), cache(lambda table: _powers(net[table]))
    for cell in cells:
        if cell.target not in elements or math.isnan(cell.value):
            continue
        table, column, rows = cell.target.table, cell.target.column, elements[cell.target]
        if column in RELATIVE:
            new = _in_proportion([(i, powers_of(table)[i]) for i in rows], cell, by_state, problems)
        else:
            new = {column: dict.fromkeys(rows, cell.value)}
            if column.endswith("_mw") and cell.value and len(rows) > 1:
                problems.warn(f"{table}.{column} is given to each {table}, and is not their sum")
        for name, by_element in new.items():
            setters = found.cells.setdefault((table, name), {})
            if twice := setters.keys() & by_element.keys():
                other = setters[min(twice)]
                where = (
                    f"row {other.row}" if other.row != cell.row else quoted(other.header or "value")
                )
                message = f"sets {name} of {table} {min(twice)}, and so does {where}"
                problems.add(cell.header, cell.row, message, kind="twice")
                continue
            setters |= dict.fromkeys(by_element, cell)
            if column in RELATIVE or cell.target.label:
                found.values.setdefault((table, name), {}).update(by_element)
            else:
                found.values[table, name] = cell.value
    for (table, name), setters in found.cells.items():
        if name == "scaling":
            _question_scaling(net, table, list(setters), problems)
    return found


def _resolve(
    net: pandapowerNet, table: str, labels: list[str], match: SampleMatch, problems: Problems
) -> tuple[dict[str, list[int]], dict[str, str]]:
    if labels and "bus" in net[table]:
        shares, complaints = Members(net, table, match).resolve(labels, problems, whole=True)
        return {label: list(own) for label, own in shares.items()}, complaints
    indices, complaints = Labels(table, net[table], None if match == "zone" else match).resolve(
        labels
    )
    return {label: [index] for label, index in indices.items()}, complaints


def _powers(table: pd.DataFrame) -> dict[int, dict[str, float]]:
    """As plain numbers by index, since a long form may ask for thousands of rows one by one."""
    columns = table.reindex(columns=[*_POWERS, "scaling", "in_service"])
    return columns.apply(pd.to_numeric, errors="coerce").astype(float).to_dict("index")


def _in_proportion(
    rows: list[tuple[int, dict[str, float]]], cell: Cell, by_state: bool, problems: Problems
) -> dict[str, dict[int, float]]:
    """A period multiplies the powers and a state `scaling`, so that the two combine."""
    table, measure = cell.target.table, cell.target.column
    factor = 1 + cell.value / 100 if measure == GROWTH else cell.value
    if measure == TOTAL:
        total_mw = sum(row["p_mw"] * row["scaling"] for _, row in rows if row["in_service"] == 1)
        if not total_mw > 0:
            message = f"cannot be spread in proportion to p_mw, which adds up to {total_mw:g} MW"
            problems.add(cell.header, cell.row, message)
            return {}
        factor /= total_mw
    if factor < 0 and table != "storage":
        problems.add(cell.header, cell.row, f"{quoted(cell.written)} would reverse the power")
        return {}
    if factor > _LARGEST_LIKELY_FACTOR:
        problems.warn(f"row {cell.row} multiplies {table} by {factor:g}; is its unit right?")
    if measure == FACTOR and any(row["scaling"] != 1 for _, row in rows):
        problems.warn(f"a factor multiplies the net's own {table}.scaling, which is not 1")
    changed: dict[str, dict[int, float]] = defaultdict(dict)
    for index, row in rows:
        for name in ("scaling",) if by_state else _POWERS:
            if math.isfinite(row[name]) and row[name]:
                changed[name][index] = converted(row[name], factor)
    return changed


def _question_scaling(net: pandapowerNet, table: str, rows: list[int], problems: Problems) -> None:
    if table not in UNCERTAIN_TYPES:
        return
    quiet = Findings()
    elements, members = Rows.of(net, table, quiet), Rows.of(net, "uncertain_element", quiet)
    uncertain = members.objects("element")[members.objects("element_type") == table]
    if set(elements.index[is_dispatched(elements)]).intersection(rows).difference(uncertain):
        problems.warn(
            f"scaling does not limit a controllable {table}, unless it is in an uncertainty set; "
            "set its max_p_mw"
        )
