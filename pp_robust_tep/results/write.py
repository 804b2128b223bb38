"""From a solution to the `res_*` tables."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.problem import Problem
from pp_robust_tep.methods.solution import Solution
from pp_robust_tep.results.checksums import CHECKSUM_TABLE, checksum_table
from pp_robust_tep.results.flows import flow_tables
from pp_robust_tep.results.names import Names
from pp_robust_tep.results.rule import checked_operation, reference_cost, rule_tables, value_range
from pp_robust_tep.results.safeguard import keeping_the_plan
from pp_robust_tep.results.security import contingency_tables

_CANDIDATE_TABLES = ("candidate_line", "candidate_trafo", "candidate_impedance", "ne_line")
_ELEMENT = {"element_type": "object", "element": "int64"}
_SLOPE = {"source_type": "object", "source": "int64", "mw_per_mw": "float64"}
_BUILT = {"built": "bool", "circuits": "int64", "investment_cost": "float64"}


def _floats(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "float64")


RESULT_COLUMNS: dict[str, dict[str, str]] = {
    **{f"res_{table}": _BUILT for table in _CANDIDATE_TABLES},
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
    | _floats("cut_off_mw", "shortfall_mw"),
    "res_contingency_group": {"group": "string"} | _ELEMENT,
    "res_tep_progress": _floats("time_s", "lower_bound", "upper_bound"),
}


def clear_results(net: pandapowerNet) -> None:
    for name in ("res_tep", CHECKSUM_TABLE, *RESULT_COLUMNS):
        if isinstance(net.get(name), pd.DataFrame):
            net[name] = net[name].iloc[:0].copy()


def write_solution(net: pandapowerNet, solution: Solution) -> dict[str, float]:
    """Fill every table but `res_tep` and the progress; return the figures read off the rule."""
    grid, tables = solution.problem.grid, _plan_tables(net, solution.problem, solution.plan)
    figures = dict.fromkeys(("reference_cost_per_hour", "worst_shedding_mw"), np.nan)
    with keeping_the_plan("the plan and its bounds hold, but its dispatch or flows are missing"):
        operation = checked_operation(solution)
        tables |= rule_tables(solution, operation)
        shed = (grid.units.element_type == "shedding").astype(float)
        shed_mw = float(value_range(solution, operation, shed[None])[1][0])
        figures["worst_shedding_mw"] = shed_mw if shed_mw > 1e-7 else 0.0
        at_reference_mw = operation[: len(grid.units), 0]
        figures["reference_cost_per_hour"] = reference_cost(solution.problem, at_reference_mw)
        tables |= flow_tables(solution, operation)
    with keeping_the_plan("the plan survives its outages, but res_contingency is empty"):
        tables |= contingency_tables(solution)
    for name, columns in RESULT_COLUMNS.items():
        if name in tables:
            net[name] = tables[name].astype(columns) if name == "res_tep_branch" else tables[name]
        elif name != "res_ne_line":
            net[name] = pd.DataFrame({c: pd.Series(dtype=kind) for c, kind in columns.items()})
    with keeping_the_plan("a report will not notice later edits of the net"):
        net[CHECKSUM_TABLE] = checksum_table(grid)
    return figures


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


def describe_plan(net: pandapowerNet, problem: Problem, plan: Floats) -> tuple[str, ...]:
    """A line of text for each thing to build or open."""
    grid, plans = problem.grid, problem.plans
    built = zip(grid.candidates.branch, plans.circuits_built(plan), strict=True)
    steps = [(f"build {count} ×", branch) for branch, count in built if count]
    steps += [("open", branch) for branch in plans.switchable[plan[plans.of_switch] > 0.5]]
    lines, names = [], Names(net)
    for verb, branch in steps:
        table, index = grid.branches.element_type[branch], grid.branches.element[branch]
        row = net[table].loc[index]
        ends = (row.hv_bus, row.lv_bus) if "trafo" in table else (row.from_bus, row.to_bus)
        name = f' "{text}"' if (text := names.name(table, index)) else ""
        start, end = (names.name("bus", bus) for bus in ends)
        places = f' from "{start}" to "{end}"' if start and end else ""
        lines.append(f"{verb} {table} {index}{name}{places} (bus index {ends[0]} to {ends[1]})")
    return tuple(lines)


def _plan_tables(net: pandapowerNet, problem: Problem, plan: Floats) -> dict[str, pd.DataFrame]:
    grid, plans = problem.grid, problem.plans
    candidates, built = grid.candidates, plans.circuits_built(plan)
    kind, element = (
        labels[candidates.branch] for labels in (grid.branches.element_type, grid.branches.element)
    )
    tables = {}
    for name in _CANDIDATE_TABLES:
        if isinstance(net.get(name), pd.DataFrame):
            index, own = net[name].index.copy(), kind == name
            circuits, cost = np.zeros(len(index), dtype=np.int64), np.zeros(len(index))
            rows = index.get_indexer(element[own])
            circuits[rows], cost[rows] = built[own], built[own] * candidates.construction_cost[own]
            tables[f"res_{name}"] = pd.DataFrame(
                {"built": circuits > 0, "circuits": circuits, "investment_cost": cost}, index=index
            )
    opened = grid.branches.element[plans.switchable[plan[plans.of_switch] > 0.5]]
    if "switchable" in net.line:
        index = net.line.index[net.line["switchable"].eq(True).fillna(False).to_numpy(dtype=bool)]
        tables["res_switched_line"] = pd.DataFrame({"opened": index.isin(opened)}, index=index)
    return tables
