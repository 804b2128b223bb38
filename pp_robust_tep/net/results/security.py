"""The table of a plan's outages."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_robust_tep.methods.certify.outages import Verdict, verifier_around
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.certify.verify import OutageVerifier
from pp_robust_tep.methods.problem import Condition
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.methods.solution import Solution
from pp_robust_tep.model.flows.circuits import BranchLimits, branch_limits_of
from pp_robust_tep.model.flows.linked import keeps_dispatch
from pp_robust_tep.model.grid.islands import parted_nodes
from pp_robust_tep.model.grid.model import Grid, Outage
from pp_robust_tep.net.results.flows import loading_percent

_COLUMNS = [
    *("binding", "redispatch", "islanding", "worst_loading_percent"),
    *("status", "cut_off_mw", "shortfall_mw"),
]
_LOADING_TOLERANCE_PERCENT = 1e-6  # many branches sit at exactly their limit, and one is enough


def outage_labels(outages: Sequence[Outage]) -> pd.DataFrame:
    """Elements are whole numbers, unless there are groups: those go by their names."""
    has_names = any(isinstance(outage.element, str) for outage in outages)
    return pd.DataFrame(
        {
            "element_type": np.array([outage.element_type for outage in outages], object),
            "element": np.array(
                [outage.element for outage in outages], object if has_names else int
            ),
        }
    )


def split_and_cut_off(stages: Stages, outage: Outage) -> tuple[bool, float]:
    """Whether the outage splits this grid, and the load that it parts where that may be lost."""
    grid, island = stages.problem.grid, stages.islands_after(outage)
    if not stages.is_split(island):
        return False, 0.0
    if grid.security.islanding == "balance":
        return True, 0.0
    return True, float(
        grid.load_mw[np.isin(grid.fixed.node, parted_nodes(grid, outage, island))].sum()
    )


def contingency_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    stages, grid = solution.stages, solution.problem.grid
    outages = [outage for outage in grid.security.listed if stages.can_lose(outage)]
    retired = _retired_table(stages)
    if not outages:
        return retired
    intact = None if solution.rule is None else verifier_around(stages, solution.rule)
    rows = [_row(solution, Condition(outage), intact) for outage in outages]
    table = outage_labels(outages).join(pd.DataFrame(rows, columns=_COLUMNS))
    groups = _member_table(grid, [outage for outage in outages if outage.element_type == "group"])
    return {"res_contingency": table, "res_contingency_group": groups} | retired


def _retired_table(stages: Stages) -> dict[str, pd.DataFrame]:
    """The outages that would count again without the project that replaces their branch."""
    grid = stages.problem.grid
    replaced = set(grid.candidates.replaces.tolist())
    outages = [
        outage
        for outage in grid.security.outages
        if replaced.intersection(outage.branches) and not stages.can_lose(outage)
    ]
    return {"res_contingency_retired": _member_table(grid, outages)} if outages else {}


def _row(solution: Solution, condition: Condition, intact: OutageVerifier | None) -> tuple:
    stages, grid, outage = solution.stages, solution.problem.grid, condition.outage
    splits, cut_off_mw = split_and_cut_off(stages, outage)
    if grid.security.is_skipped(outage):
        return False, False, splits, np.nan, "skipped", cut_off_mw, np.nan
    if outage in grid.security.set_aside:
        shortfall_mw = solution.shortfalls_mw.get(condition, np.nan)
        return False, False, splits, np.nan, "set_aside", cut_off_mw, shortfall_mw
    is_binding, rule, verifier = condition in solution.binding, None, intact
    if intact is not None and not (outage.may_trip and cut_off_mw):
        stage = stages.of(condition.without_tripping())
        if intact.holds(intact.reference, stage):
            loading = _worst_loading(branch_limits_of(stage), intact.reference, intact)
            return is_binding, False, splits, loading, "secure", cut_off_mw, 0.0
    verdict = solution.verdicts.get(condition, Verdict())
    if solution.rule is not None and outage in solution.stage.outage_columns:
        rule = solution.rule.picked(solution.stage.outage_columns[outage])
    elif verdict.secure:
        rule, verifier = verdict.rule, verdict.verifier
    loading, kept_mw = np.nan, np.zeros(len(grid.fixed))
    if rule is not None and verifier is not None:
        kept = rule.level[len(grid.units) :]
        own = condition if len(kept) else condition.without_tripping()
        loading = _worst_loading(branch_limits_of(stages.of(own)), rule, verifier)
        tripping = solution.problem.flow.tripping_powers(own.outage)
        kept_mw = grid.load_mw.copy()
        kept_mw[tripping] = kept[: len(tripping)]
    if outage.may_trip and not splits:
        # A new circuit holds on to the part, but may not carry all of its load.
        is_load = (grid.load_mw > 0) & np.isin(grid.fixed.node, outage.cut_off)
        cut_off_mw = round(float((grid.load_mw - kept_mw)[is_load].sum()), 6) + 0.0
    return is_binding, not keeps_dispatch(grid, outage), splits, loading, "secure", cut_off_mw, 0.0


def _worst_loading(limits: BranchLimits, rule: Rule, verifier: OutageVerifier) -> float:
    """Of any branch, over the set. Only those that could be the fullest are worked out."""
    points, every = verifier.points, np.arange(len(limits.lower))
    middle_mw, swing_mw = verifier.outer_ranges(rule, limits) or (
        limits.values(rule.level, np.zeros(points.dimension)),
        rule.swings(limits, points, every),
    )
    flow_mw = middle_mw + limits.base_flow_mw
    percent_per_mw = loading_percent(limits, np.ones(len(every)))
    at_most = percent_per_mw * np.abs(flow_mw + swing_mw).max(axis=0, initial=0.0)
    worst, count = 0.0, 6
    while len(rows := np.flatnonzero(at_most > worst + _LOADING_TOLERANCE_PERCENT)):
        rows = rows[np.argsort(-at_most[rows], kind="stable")[:count]]
        reached_mw = np.abs(flow_mw[rows] + rule.swings(limits, points, rows)).max(axis=0)
        at_most[rows] = percent_per_mw[rows] * reached_mw
        worst, count = max(worst, at_most[rows].max()), 4 * count
    return float(worst)


def _member_table(grid: Grid, outages: Sequence[Outage]) -> pd.DataFrame:
    """The members in service of each outage, so that it can be replayed."""
    members = [
        (name, table.element_type[place], int(table.element[place]))
        for outage in outages
        for name in [outage.element if outage.element_type == "group" else None]
        for table, places in (
            (grid.branches, outage.branches),
            (grid.units, outage.units),
            (grid.fixed, outage.fixed_powers),
        )
        for place in places
    ]
    table = pd.DataFrame(
        dict.fromkeys(members).keys(), columns=["group", "element_type", "element"]
    )
    return table.astype({"group": "string", "element": "int64"})
