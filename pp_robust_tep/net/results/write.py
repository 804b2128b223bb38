"""From a solution to the `res_*` tables."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.checksums import CHECKSUM_TABLE, checksum_table, with_time_checksums
from pp_robust_tep.net.results.flows import flow_tables
from pp_robust_tep.net.results.names import Names
from pp_robust_tep.net.results.rule import (
    checked_operation,
    reference_cost,
    rule_tables,
    value_range,
)
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.schedule import Operated, Schedule, snapshot_columns, stacked
from pp_robust_tep.net.results.security import contingency_tables
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.search.solution import Solution

_ELEMENT = {"element_type": "object", "element": "int64"}
_SLOPE = {"source_type": "object", "source": "int64", "mw_per_mw": "float64"}
_BUILT = {"built": "bool", "circuits": "int64", "investment_cost": "float64"}


def _floats(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "float64")


RESULT_COLUMNS: dict[str, dict[str, str]] = {
    **{f"res_{table}": _BUILT for table in CANDIDATE_KIND},
    "res_switched_line": {"opened": "bool"},
    "res_uncertain_element": _ELEMENT | _floats("reference_p_mw", "worst_p_mw"),
    "res_dispatch": _ELEMENT | _floats("p_mw", "min_p_mw", "max_p_mw"),
    "res_dispatch_rule": _ELEMENT | _SLOPE,
    "res_tep_scenario": {"scenario": "int64"} | _ELEMENT | _floats("p_mw"),
    "res_tep_branch": _ELEMENT
    | {"side": "string", "circuits": "int64"}
    | _floats("p_mw", "worst_loading_percent"),
    "res_path": {"from_bus": "int64", "to_bus": "int64", "buses": "string", "branches": "string"}
    | _floats("p_mw"),
    "res_path_rule": {"path": "int64"} | _SLOPE,
    "res_contingency": _ELEMENT
    | dict.fromkeys(("binding", "redispatch", "islanding"), "bool")
    | _floats("worst_loading_percent")
    | {"status": "object"}
    | _floats("cut_off_mw", "shortfall_mw", "worst_redispatch_mw")
    | _floats("worst_short_term_loading_percent", "worst_shedding_mw"),
    "res_contingency_group": {"group": "string"} | _ELEMENT,
    "res_contingency_retired": {"group": "string"} | _ELEMENT,
    "res_tep_progress": _floats("time_s", "lower_bound", "upper_bound"),
    "res_build": _ELEMENT | {"year": "Int64", "circuits": "int64"},
    "res_switching": {"year": "Int64", "line": "int64"},
    "res_operating_state": {"year": "Int64", "operating_state": "string"}
    | _floats("hours", "cost_per_hour", "rule_cost_per_hour")
    | _floats("reference_cost_per_hour", "worst_shedding_mw"),
}
OPERATION_TABLES = (
    *("res_uncertain_element", "res_dispatch", "res_dispatch_rule", "res_tep_scenario"),
    *("res_tep_branch", "res_path", "res_path_rule", "res_contingency", "res_contingency_group"),
    *("res_contingency_retired", CHECKSUM_TABLE),
)
"""Those that gain `year` and `operating_state` where a run has several."""


def clear_results(net: pandapowerNet) -> None:
    for name in ("res_tep", CHECKSUM_TABLE, *RESULT_COLUMNS):
        if isinstance(net.get(name), pd.DataFrame):
            net[name] = net[name].iloc[:0].copy()


def write_plan(net: pandapowerNet, parts: Sequence[Operated], schedule: Schedule) -> None:
    """Fill every table but `res_tep` and the progress."""
    found = {part.snapshot: _operation(part.solution) for part in parts}
    tables = _plan_tables(net, schedule)
    tables |= _joined({snapshot: own for snapshot, (own, _) in found.items()})
    if parts[0].snapshot.label and CHECKSUM_TABLE in tables:
        tables[CHECKSUM_TABLE] = with_time_checksums(net, tables[CHECKSUM_TABLE])
    states = [
        {"hours": part.hours, "cost_per_hour": part.hourly_cost + 0.0} | found[part.snapshot][1]
        for part in parts
    ]
    tables["res_operating_state"] = snapshot_columns(found).join(pd.DataFrame(states))
    for name, table in tables.items():
        net[name] = table
    for name in RESULT_COLUMNS.keys() - {*tables, "res_ne_line"}:
        net[name] = _empty_table(name).copy()


@cache
def _empty_table(name: str) -> pd.DataFrame:
    """Typing a dozen of these anew would take a fifth of a small run."""
    return _table(name, ())


def _table(name: str, rows: Sequence[tuple]) -> pd.DataFrame:
    columns = RESULT_COLUMNS[name]
    return pd.DataFrame(rows, columns=list(columns), dtype=object).astype(columns)


def _joined(found: dict[Snapshot, dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    if len(found) == 1:
        return next(iter(found.values()))
    n_paths = 0
    for own in found.values():
        if (name := "res_uncertain_element") in own:
            own[name] = own[name].assign(uncertain_element=own[name].index)
        if (name := "res_path_rule") in own:
            own[name] = own[name].assign(path=own[name]["path"] + n_paths)
        n_paths += len(own.get("res_path", ()))
    tables = {
        name: {snapshot: own[name] for snapshot, own in found.items() if name in own}
        for name in OPERATION_TABLES
    }
    return {name: stacked(own) for name, own in tables.items() if own}


def _operation(solution: Solution) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    """A snapshot's tables, and the figures read off its rule."""
    grid = solution.problem.grid
    tables: dict[str, pd.DataFrame] = {}
    at_reference_mw = None
    figures = dict.fromkeys(("reference_cost_per_hour", "worst_shedding_mw"), np.nan)
    figures = {
        "rule_cost_per_hour": np.nan if solution.rule is None else solution.certificate.rule_cost
    } | figures
    with keeping_the_plan("the plan and its bounds hold, but its dispatch or flows are missing"):
        operation = checked_operation(solution)
        tables |= rule_tables(solution, operation)
        shed = (grid.units.element_type == "shedding").astype(float)
        shed_mw = float(value_range(solution, operation, shed[None])[1][0])
        figures["worst_shedding_mw"] = shed_mw if shed_mw > 1e-7 else 0.0
        at_reference_mw = operation[: len(grid.units), 0]
        figures["reference_cost_per_hour"] = reference_cost(solution.problem, at_reference_mw)
        tables |= flow_tables(solution, operation)
        if (name := "res_tep_branch") in tables:
            tables[name] = tables[name].astype(RESULT_COLUMNS[name])
    with keeping_the_plan("the plan survives its outages, but res_contingency is empty"):
        tables |= contingency_tables(solution, at_reference_mw)
    with keeping_the_plan("a report will not notice later edits of the net"):
        tables[CHECKSUM_TABLE] = checksum_table(grid)
    return tables, figures


def write_run(
    net: pandapowerNet, row: dict[str, Any], history: list[tuple[float, float, float]]
) -> None:
    columns = list(RESULT_COLUMNS["res_tep_progress"])
    progress = np.array(history, dtype=float).reshape(-1, len(columns))
    net["res_tep_progress"] = pd.DataFrame(
        np.where(np.isinf(progress), np.nan, progress), columns=columns
    )
    typed = {
        "holds_under_dc": pd.array([row["holds_under_dc"]], dtype="boolean"),
        "clique_sizes": pd.array([row["clique_sizes"]], dtype="string"),
    }
    net["res_tep"] = pd.DataFrame({name: [value] for name, value in row.items()} | typed)


def describe_plan(net: pandapowerNet, schedule: Schedule) -> tuple[str, ...]:
    """A line of text for each thing to build or open."""
    steps = [(year, f"build {n} ×", table, index) for table, index, year, n in schedule.steps]
    steps += [(year, "open", "line", line) for year, line in schedule.opened]
    lines, names = [], Names(net)
    for year, verb, table, index in sorted(steps, key=lambda step: step[0] or 0):
        verb = verb if year is None else f"{year}: {verb}"
        row = net[table].loc[index]
        ends = (row.hv_bus, row.lv_bus) if "trafo" in table else (row.from_bus, row.to_bus)
        name = f' "{text}"' if (text := names.name(table, index)) else ""
        start, end = (names.name("bus", bus) for bus in ends)
        places = f' from "{start}" to "{end}"' if start and end else ""
        lines.append(f"{verb} {table} {index}{name}{places} (bus index {ends[0]} to {ends[1]})")
        if pd.notna(replaced := row.get("replaces")):
            lines[-1] += f", which replaces {CANDIDATE_KIND[table]} {int(replaced)}"
    return tuple(lines)


def _plan_tables(net: pandapowerNet, schedule: Schedule) -> dict[str, pd.DataFrame]:
    tables = {
        "res_build": _table("res_build", schedule.steps),
        "res_switching": _table("res_switching", schedule.opened),
    }
    for name in CANDIDATE_KIND:
        if isinstance(net.get(name), pd.DataFrame):
            index, own = net[name].index.copy(), [key for key in schedule.cost if key[0] == name]
            circuits, cost = np.zeros(len(index), dtype=np.int64), np.zeros(len(index))
            rows = index.get_indexer([element for _, element in own])
            circuits[rows] = [schedule.circuits[key] for key in own]
            cost[rows] = [schedule.cost[key] for key in own]
            tables[f"res_{name}"] = pd.DataFrame(
                {"built": circuits > 0, "circuits": circuits, "investment_cost": cost}, index=index
            )
    opened = [line for year, line in schedule.opened if year == schedule.last_year]
    if "switchable" in net.line:
        index = net.line.index[net.line["switchable"].eq(True).fillna(False).to_numpy(dtype=bool)]
        tables["res_switched_line"] = pd.DataFrame({"opened": index.isin(opened)}, index=index)
    return tables
