"""The table of a plan's outages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import Condition, Coupling, Ratings, key_on, steps_of
from pp_robust_tep.model.flows.circuits import branch_limits_of
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.islands import parted_nodes
from pp_robust_tep.model.grid.model import Grid, Outage, OutageKey
from pp_robust_tep.net.results.flows import loading_percent
from pp_robust_tep.proof.outages import OutageVerifier, Verdict
from pp_robust_tep.recourse.secure import dispatch_after
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.solution import Solution
from pp_robust_tep.solvers.clock import Clock

_FIGURES = [
    *("binding", "redispatch", "islanding", "worst_loading_percent", "status", "cut_off_mw"),
    *(
        "shortfall_mw",
        "worst_redispatch_mw",
        "worst_short_term_loading_percent",
        "worst_shedding_mw",
    ),
]
# Dispatches worth solving, to give the least moves in place of the bound that a rule gives: where
# they are limited, and where they are free.
_DISPATCHES_SOLVED = {True: 400, False: 30}
_LOADING_TOLERANCE_PERCENT = 1e-6  # many branches sit at exactly their limit, and one is enough


def outage_labels(keys: Sequence[OutageKey]) -> pd.DataFrame:
    """Elements are whole numbers, unless there are groups: those go by their names."""
    has_names = any(isinstance(element, str) for _, element in keys)
    return pd.DataFrame(
        {
            "element_type": np.array([kind for kind, _ in keys], object),
            "element": np.array([element for _, element in keys], object if has_names else int),
        }
    )


def parted_load_mw(stages: Stages, outage: Outage, power_mw: Floats) -> float:
    """The load that is left with no tie to the rest, where that may be lost."""
    grid = stages.problem.grid
    if grid.security.islanding == "balance" or not stages.is_split(outage):
        return 0.0
    nodes = parted_nodes(grid, outage, stages.network.bridges.islands_after(outage))
    return float(
        grid.load_mw[np.isin(grid.fixed.node, nodes)].sum() + _drawn_mw(grid, power_mw)[nodes].sum()
    )


def _drawn_mw(grid: Grid, power_mw: Floats) -> Floats:
    """By node, what controllable loads take."""
    return -(
        grid.units.injection @ np.where(grid.units.element_type == "load", power_mw.clip(0), 0.0)
    )


def contingency_tables(solution: Solution, reference_mw: Floats | None) -> dict[str, pd.DataFrame]:
    """`reference_mw` is the units' power at the reference."""
    stages, grid = solution.stages, solution.problem.grid
    outages = [outage for outage in grid.security.listed if stages.can_lose(outage)]
    retired = _retired_table(stages)
    if not outages:
        return retired
    keys = {outage: key_on(grid, outage, stages.topology.circuits) for outage in outages}
    # A built upgrade has its place among the candidates.
    place = {
        o: next((b for b in o.branches if stages.topology.circuits[b]), np.inf) for o in outages
    }
    outages.sort(key=lambda outage: np.inf if outage.element_type == "group" else place[outage])
    describer = _Describer(solution, grid.units.min_mw if reference_mw is None else reference_mw)
    rows = pd.DataFrame(map(describer.row, outages), columns=_FIGURES)
    groups = _member_table(grid, [outage for outage in outages if outage.element_type == "group"])
    table = outage_labels([keys[outage] for outage in outages]).join(rows)
    return {"res_contingency": table, "res_contingency_group": groups} | retired


def _retired_table(stages: Stages) -> dict[str, pd.DataFrame]:
    """The outages that would count again without the project that replaces their branch."""
    grid = stages.problem.grid
    replaced = set(grid.candidates.replaces.tolist())
    outages = [
        outage
        for outage in grid.security.outages
        if replaced.intersection(outage.branches)
        and not (
            stages.can_lose(outage) and key_on(grid, outage, stages.topology.circuits) == outage.key
        )
    ]
    return {"res_contingency_retired": _member_table(grid, outages)} if outages else {}


class _Describer:
    def __init__(self, solution: Solution, reference_mw: Floats) -> None:
        self._solution, self._stages, self._reference_mw = solution, solution.stages, reference_mw
        self._grid, self._set = solution.problem.grid, solution.problem.uncertainty.set
        self._last = {last.outage: last for last in self._stages.outages}
        self._binding = {condition.outage.key for condition in solution.binding}
        self._intact = OutageVerifier(self._stages, solution.rule) if solution.rule else None
        self._held = (
            self._intact.unchanged(self._stages.conditions, Clock())[0] if self._intact else {}
        )
        n_dispatches = self._set.count_vertices() * sum(
            c not in self._held for c in self._last.values()
        )
        is_limited = solution.problem.is_coupled or self._grid.security.max_shedding_mw > 0
        self._lists_vertices = n_dispatches <= _DISPATCHES_SOLVED[is_limited]

    def row(self, outage: Outage) -> dict[str, Any]:
        stages, security = self._stages, self._grid.security
        row = {"binding": False, "redispatch": False, "islanding": stages.is_split(outage)}
        figures = {"cut_off_mw": parted_load_mw(stages, outage, self._reference_mw)}
        if security.is_skipped(outage):
            return row | figures | {"status": "skipped"}
        if (last := self._last.get(outage)) is None:
            shortfall_mw = self._solution.shortfalls_mw.get(
                steps_of(self._grid, outage)[-1], np.nan
            )
            return row | figures | {"status": "set_aside", "shortfall_mw": shortfall_mw}
        steps, verdicts = stages.steps(last), self._solution.certificate.verdicts
        # Under `preventive`, the loss of a link has one more step, in which only its losses go.
        is_held = last in self._held or any(
            c.coupling is Coupling.FIXED and c.ratings is last.ratings for c in steps
        )
        row |= {"binding": outage.key in self._binding, "redispatch": not is_held}
        for condition in steps:
            name = (
                "worst_short_term_loading_percent"
                if condition.ratings is Ratings.SHORT_TERM
                else "worst_loading_percent"
            )
            figures[name] = _worst_loading(stages, self._held.get(condition) or verdicts[condition])
        figures["worst_redispatch_mw"], figures["worst_shedding_mw"] = self._worst_moves_mw(last)
        if outage.may_trip and last not in self._held:
            figures["cut_off_mw"] += self._lost_behind_new_circuits_mw(last)
        return row | figures | {"status": "secure", "shortfall_mw": 0.0}

    def _worst_moves_mw(self, last: Condition) -> tuple[float, float]:
        """Summed upward moves, and shedding. Their least is convex, so it peaks at a vertex."""
        grid, verdict = self._grid, self._solution.certificate.verdicts[last]
        if self._intact is None:
            return (
                (0.0, np.nan if len(grid.shedding_units) else 0.0)
                if last.coupling is Coupling.FIXED
                else (np.nan, np.nan)
            )
        before, n_units = self._intact.reference, len(grid.units)
        sign = np.isin(grid.units.element_type, ["ext_grid", "gen", "sgen"]) * 1.0 - np.isin(
            grid.units.element_type, ["load", "storage"]
        )
        if last not in self._held and self._lists_vertices:
            moves = []
            for vertex in self._set.vertices():
                before_mw = before.at(vertex)
                if (found := dispatch_after(self._stages, last, before_mw, vertex)) is None:
                    return np.nan, np.nan
                stage, y = found
                raised_mw = (sign * (y[:n_units] - before_mw)).clip(0).sum()
                moves.append((raised_mw, _is_shedding(grid, stage) @ y))
            up_mw, shed_mw = np.array(moves).max(axis=0).round(6) + 0.0
            return up_mw, shed_mw
        after = (
            before
            if last in self._held
            else verdict.rule or (verdict.verifier.reference if verdict.verifier else None)
        )
        if after is None:
            return np.nan, np.nan
        up_mw = shed_mw = 0.0
        if after is not before:
            move = after.picked(slice(n_units)).plus(before, -1.0)
            ends_mw = move.level + self._set.extremes(move.slopes)
            up_mw = (sign * ends_mw).max(axis=0).clip(0).sum()
        if len(grid.shedding_units) or (last.may_shed and len(after.level) > n_units):
            total = _is_shedding(grid, self._stages.of(last))[: len(after.level)]
            shed_mw = total @ after.level + self._set.support((total @ after.slopes)[None])[0]
        return round(up_mw, 6) + 0.0, round(shed_mw, 6) + 0.0

    def _lost_behind_new_circuits_mw(self, last: Condition) -> float:
        """They hold on to some of the part that may trip, but may not carry all of its load."""
        stages, grid, outage = self._stages, self._grid, last.outage
        held = np.setdiff1d(
            outage.cut_off, parted_nodes(grid, outage, stages.network.bridges.islands_after(outage))
        )
        if not len(held):
            return 0.0
        found = dispatch_after(stages, last, self._reference_mw, np.zeros(self._set.dimension))
        if found is None:
            return np.nan
        (stage, y), kept_mw, before_mw = found, grid.load_mw.copy(), self._reference_mw
        if "kept_mw" in stage.variables:
            kept_mw[stages.problem.flow.tripping_powers(outage)] = y[stage.variables["kept_mw"]]
        is_load = (grid.load_mw > 0) & np.isin(grid.fixed.node, held)
        dropped_mw = _drawn_mw(
            grid, np.minimum(before_mw, grid.units.min_mw) - y[: len(before_mw)]
        )[held].sum()
        return round(float((grid.load_mw - kept_mw)[is_load].sum() + dropped_mw), 6) + 0.0


def _is_shedding(grid: Grid, stage: Stage) -> Floats:
    is_shedding = np.zeros(stage.n_variables)
    is_shedding[grid.shedding_units] = is_shedding[
        stage.variables.get("free_shed_mw", slice(0))
    ] = 1
    return is_shedding


def _worst_loading(stages: Stages, verdict: Verdict) -> float:
    """Of any branch, over the set. Only those that could be the fullest are worked out."""
    if (verifier := verdict.verifier) is None:
        return np.nan
    rule, condition, points = verdict.rule or verifier.reference, verdict.condition, verifier.points
    is_strict = len(rule.level) == len(verifier.reference.level) and not (
        condition.outage.may_trip and stages.is_split(condition.outage) and verdict.rule
    )
    limits = branch_limits_of(stages.of(condition.without_lost_load() if is_strict else condition))
    every = np.arange(len(limits.lower))
    middle_mw = limits.values(rule.level, np.zeros(points.dimension))
    if (swing_mw := verifier.outer_swings(verdict.rule, limits)) is None:
        swing_mw = rule.swings(limits, points, every)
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
