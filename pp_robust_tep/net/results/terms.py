"""The outages of a stored run, read back from its results."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.net.adapters.outages import SELECTION
from pp_robust_tep.net.results.names import as_text
from pp_robust_tep.net.results.stored import element_keys, first_row, result_table
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.options import Contingencies

_MEMBER_COLUMNS = ["group", "element_type", "element"]


def outage_results(net: pandapowerNet) -> pd.DataFrame:
    """`res_contingency`, the same whichever release wrote it and whichever format stored it."""
    kinds = dict.fromkeys(("binding", "redispatch", "islanding"), bool) | dict.fromkeys(
        ("worst_loading_percent", "cut_off_mw", "shortfall_mw"), float
    )
    table = result_table(net, "res_contingency", ["element_type", "element", "status", *kinds])
    added = "worst_redispatch_mw", "worst_short_term_loading_percent", "worst_shedding_mw"
    table = table.assign(**{name: table.get(name, np.nan) for name in added})  # before release 0.4
    kinds |= dict.fromkeys(added, float)
    if "status" not in table:  # release 0.2 secured every outage that it listed
        table = table.assign(status="secure", cut_off_mw=0.0, shortfall_mw=0.0)
    elements = [group_name(e) if kind == "group" else int(e) for kind, e in element_keys(table)]
    return table.astype(kinds).assign(element=pd.Series(elements, table.index, object))


def group_members(net: pandapowerNet) -> dict[str, list[tuple[str, int]]]:
    return _members(result_table(net, "res_contingency_group", _MEMBER_COLUMNS))


def contingencies_of_run(net: pandapowerNet) -> Contingencies | None:
    """The outages of the planned grid, and of the branches that it retires, in any snapshot."""
    if first_row(net)["contingencies"] == "none":
        return None
    retired = result_table(net, "res_contingency_retired", _MEMBER_COLUMNS)
    is_single = retired["group"].isna()
    keys = [*element_keys(outage_results(net)), *element_keys(retired[is_single])]
    groups = result_table(net, "res_contingency_group", _MEMBER_COLUMNS), retired[~is_single]
    rules = on_terms_of_run(net, keys, _members(*groups))
    return replace(
        rules, candidates=bool(first_row(net).get("candidate_outages", rules.candidates))
    )


def on_terms_of_run(
    net: pandapowerNet, keys: Sequence[tuple[str, Any]], groups: dict[str, list[tuple[str, int]]]
) -> Contingencies:
    """These outages, with the run's ratings, redispatch and treatment of islands."""
    run = first_row(net)
    selections: dict[str, Any] = {name: _indices(keys, kind) for kind, name in SELECTION.items()}
    return Contingencies(
        **selections,
        candidates=any(kind in CANDIDATE_KIND for kind, _ in keys),
        emergency_rating_percent=float(run["emergency_rating_percent"]),
        preventive=run["contingencies"] == "preventive",
        islanding=run.get("islanding", "balance"),
        groups=groups,
        redispatch_percent=_percent(run.get("redispatch_percent")),
        short_term_rating_percent=_percent(run.get("short_term_rating_percent")),
        max_shedding_mw=float(run.get("max_shedding_mw", 0.0)),
    )


def without_set_aside(net: pandapowerNet, problem: Problem) -> Problem:
    outages = outage_results(net)
    return problem.setting_aside(outages_among(outages[outages["status"] == "set_aside"], problem))


def outages_among(rows: pd.DataFrame, problem: Problem) -> set[Condition]:
    """The last step of each. A row may name an upgrade, which shares the outage of its branch."""
    keys, branches = set(element_keys(rows)), problem.grid.branches
    return {
        last
        for last in problem.steps
        if last.outage.key in keys
        or (
            last.outage.element_type != "group"
            and any(
                (branches.element_type[b], branches.element[b]) in keys
                for b in last.outage.branches
            )
        )
    }


def _percent(cell: Any) -> float | str | None:
    return cell if isinstance(cell, str) else None if pd.isna(cell) else float(cell)


def _indices(keys: Iterable[tuple[str, int]], kind: str) -> list[int]:
    return sorted({int(element) for own, element in keys if own == kind})


def _members(*tables: pd.DataFrame) -> dict[str, list[tuple[str, int]]]:
    members: dict[str, dict[tuple[str, int], None]] = {}
    for table in tables:
        for name, (kind, element) in zip(table["group"], element_keys(table), strict=True):
            members.setdefault(group_name(name), {})[kind, int(element)] = None
    return {name: list(own) for name, own in members.items()}


def group_name(cell: object) -> str:
    """A file may have turned a group's name into a number."""
    return cell if isinstance(cell, str) else as_text(cell)
