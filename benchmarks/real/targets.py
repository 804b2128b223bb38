"""The rows on real studies, in groups, each with its target. Times are judged in P.

Targets go by the number of buses, so any PGLib network has them.
"""

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from math import inf, isfinite, nan
from typing import Any

from benchmarks.bench import Bench, Row, Rows, limited
from benchmarks.jobs import CAPPED, FAILED, INFEASIBLE, Job, Result
from benchmarks.real import rts
from benchmarks.real.cases import (
    CASES,
    GREEDY_INVESTMENT,
    LARGEST,
    PREVENTIVE_INVESTMENT,
    RTS,
    Case,
)
from benchmarks.real.nets import DISCOUNT_RATE
from benchmarks.real.year import read_profiles
from benchmarks.studies import HOURS_PER_YEAR

_LARGE_BUSES = 1_000
_PYPSA_START_S = 30.0
"""Added to P for PyPSA's limit: each of its solves takes a second to set up, on any grid."""
_SECURE = {"islanding": "skip"}
_YEAR = {"operating_hours": HOURS_PER_YEAR}
_PERIODS = {"has_periods": True, "discount_rate": DISCOUNT_RATE}
_RTS_RULES = {"redispatch": "columns", **_SECURE}
_RTS_FUEL = {"operating_hours": HOURS_PER_YEAR, "discount_rate": DISCOUNT_RATE, "grid_gap": 0.05}
_RTS_YEAR_S = 600.0
_PAST_THE_TARGET_GAP = 0.01
"""A run that stopped at its target gap might not yet hold the known plan."""


def check(bench: Bench) -> Rows:
    """`check_security` on today's grid, beside a contingency analysis at one demand."""
    for case in bench.cases or CASES:
        share = 10 if case.n_buses > _LARGE_BUSES else 4 if case.n_buses >= 500 else 1
        yield _decided(bench, case, share)
        if bench.peers:
            yield _peer(bench, case, "lightsim2grid", bench.loop_s(case), "lightsim2grid")


def check_limited(bench: Bench) -> Rows:
    """`check_security` under limits on redispatch and short-term ratings."""
    for case in bench.cases or CASES[3:4]:
        yield _decided(bench, case, 4, "limited", redispatch="limited")


def secure(bench: Bench) -> Rows:
    """N-1 plans of least investment."""
    for case in bench.cases or CASES:
        gap, units = _secure_goal(case)
        row = _measured(bench, case, "plan", units, gap=gap, **_SECURE)
        if case in GREEDY_INVESTMENT:
            near_s = _as_cheap_s(row, 1.02 * GREEDY_INVESTMENT[case])
            yield _plan_within(row, "a plan within 2% of greedy", near_s, 1)
        else:
            yield _plan_within(row, "a plan", row.result.first_plan_s, 1)
        yield _closed(row, "gap", row.result.gap, gap, units)
        if case.n_buses > _LARGE_BUSES:
            yield _memory(row, 2)


def preventive(bench: Bench) -> Rows:
    """N-1 plans that need no redispatch. PyPSA gets the same time limit."""
    for case in bench.cases or CASES:
        rows = list(_coupled(bench, case, "preventive"))
        yield from rows
        if bench.peers:
            settings = {"redispatch": "preventive", "check": "holds", "check_s": bench.check_s}
            limit_s = rows[0].job.time_limit_s
            row = _peer(bench, case, "pypsa", limit_s, "preventive, PyPSA", **settings, **_SECURE)
            yield replace(row, reached=over_the_set(row))


def limited_redispatch(bench: Bench) -> Rows:
    """N-1 plans under limits on redispatch and short-term ratings."""
    for case in bench.cases or CASES:
        yield from _coupled(bench, case, "limited")


def rts_capital(bench: Bench) -> Rows:
    """Upgrades and new circuits of least capital, under the grid's own ratings and ramp rates."""
    row = _rts_states(bench, 10, "4 states", gap=_PAST_THE_TARGET_GAP)
    # The run's bounds are annuities, and every project has the same lifetime.
    annuity = row.result.objective / (row.result.investment or nan)
    known_s = _as_cheap_s(row, annuity * rts.KNOWN_CAPITAL)
    yield _plan_within(row, f"at most {rts.KNOWN_CAPITAL:,} of capital", known_s, 10)
    yield _gap_on_the_way(row, 0.05, 10)


def rts_fuel(bench: Bench) -> Rows:
    yield _pruned(_rts_states(bench, 3, "4 states, with fuel", **_RTS_FUEL), 3)


def rts_periods(bench: Bench) -> Rows:
    name = "3 periods × 4 states, with fuel"
    yield _pruned(_rts_states(bench, 10, name, **_RTS_FUEL | _PERIODS), 10)


def rts_year(bench: Bench) -> Rows:
    """Every hour is dispatched securely. The target is in seconds."""
    n_hours, goal = len(read_profiles(bench.rts_folder)[0]), 0.05
    settings = {"cost_at": "secure_mean", "operating_hours": n_hours, "grid_gap": goal}
    settings |= _RTS_RULES | limited(bench.limit_s(_RTS_YEAR_S))
    job = bench.real_job("plan", RTS, method="exact", **settings)
    row = _row(bench, RTS, [f"{n_hours:,} hours, with fuel"], job, bench.result(job))
    met = bench.in_time(row.result.grid_gap <= goal, job, row.result, _RTS_YEAR_S)
    target = f"grid gap {goal:.0%} within {_RTS_YEAR_S:.0f} s"
    yield replace(row, target=target, met=met, reached=_gap_text(row.result.grid_gap))


def trip(bench: Bench) -> Rows:
    """N-1 with radial outages too, less those that no plan survives."""
    for case in bench.cases or CASES:
        yield _lean(bench, case, 2, "radial outages trip", gap=0.01, islanding="trip")


def secure_year(bench: Bench) -> Rows:
    """N-1 plans that also pay for a year of fuel."""
    for case in bench.cases or CASES:
        yield _lean(bench, case, 2, "N-1 and fuel", grid_gap=0.05, **_SECURE, **_YEAR)


def economic(bench: Bench) -> Rows:
    """The intact grid with a year of fuel, until `grid_gap` is closed."""
    for case in bench.cases or CASES:
        gap, units = _economic_goal(case)
        row = _measured(bench, case, "plan", units, grid_gap=gap, **_YEAR)
        yield _plan_within(row, "a plan", row.result.first_plan_s, 1)
        yield _closed(row, "grid gap", row.result.grid_gap, gap, units)
        yield _memory(row, 4)


def economic_early(bench: Bench) -> Rows:
    """The same studies, stopped at P."""
    for case in bench.cases or CASES:
        yield _lean(bench, case, 1, "intact and fuel", grid_gap=_economic_goal(case)[0], **_YEAR)


def schedules(bench: Bench) -> Rows:
    """N-1 plans over four periods and three states, beside those for the last peak alone."""
    settings, name = {"gap": 0.02, **_SECURE}, "4 periods × 3 states"
    for case in bench.cases or (*CASES[:2], CASES[3]):
        if case.n_buses > _LARGE_BUSES:
            row = _measured(bench, case, "plan", 5, name, **_PERIODS, **settings)
            yield _plan_within(row, "a schedule", row.result.first_plan_s, 5)
            continue
        yield (one := _measured(bench, case, "plan", 5, "one period and state", **settings))
        one_s = one.result.time_s
        # Twice the target, so that a miss has a figure.
        units = 24 * one_s / one.unit_s
        row = _measured(bench, case, "plan", units, name, **_PERIODS, **settings)
        closed_s = row.result.time_s if row.result.status == "optimal" else nan
        for what, time_s, most in (
            ("a schedule", row.result.first_plan_s, 3),
            ("gap 2%", closed_s, 12),
        ):
            until_then = replace(row.result, time_s=time_s)
            met = bench.in_time(isfinite(time_s), row.job, until_then, most * one_s)
            reached = f"{time_s / one_s:.1f} ×" if isfinite(time_s) else "not reached"
            yield replace(row, target=f"{what} within {most} × that time", met=met, reached=reached)


def largest(bench: Bench) -> Rows:
    row = _measured(bench, LARGEST, "plan", 1 / 4, grid_gap=0.5, **_YEAR)
    is_reached = row.result.grid_gap <= 0.5 or row.result.status == INFEASIBLE
    met = bench.in_time(is_reached, row.job, row.result, row.unit_s / 4)
    yield replace(row, target="grid gap 50%, or a proof of no plan, within P/4", met=met)
    yield _memory(row, 4)
    # A peak above the size of such a matrix does not show that there was one.
    is_sparse = _memory(row, row.result.figures.get("dense_mb", 0) / 1000).met
    yield replace(row, target="nothing dense of branches × buses", met=is_sparse or None)


def candidates(bench: Bench) -> Rows:
    """Every branch as a candidate, against the most congested tenth."""
    for case in bench.cases or CASES[3:4]:
        settings = {"grid_gap": _economic_goal(case)[0], **_YEAR}
        few = _measured(bench, case, "plan", 1 / 2, "a tenth", candidate_share=0.1, **settings)
        yield few
        row = _measured(bench, case, "plan", 1 / 2, "every branch", **settings)
        ratio = row.result.first_plan_s / few.result.first_plan_s
        met, reached = (ratio <= 3, f"{ratio:.1f} ×") if isfinite(ratio) else (None, "")
        yield replace(row, target="first plan within 3 × that time", met=met, reached=reached)


def overshoot(bench: Bench) -> Rows:
    """Limits that end a run in different phases. Any other run that is stopped counts too."""
    for case in bench.cases or CASES[3:]:
        for share, name, settings in (
            (50, "N-1", _SECURE),
            (10, "radial outages trip", {"islanding": "trip"}),
            (10, "intact and fuel", _YEAR),
        ):
            yield _measured(bench, case, "plan", 1 / share, name, gap=1e-9, **settings)


def pypsa(bench: Bench) -> Rows:
    """Both tools' plans for the intact grid, under `check_security`. `run` gets P, PyPSA more."""
    name, settings = "intact and fuel", {"check": "security", "check_s": bench.check_s, **_YEAR}
    for case in bench.cases or CASES[:4]:
        goal = _economic_goal(case)[0]
        yield _with_security(_measured(bench, case, "plan", 1, name, grid_gap=goal, **settings))
        if bench.peers:
            limit_s = bench.limit_s(bench.loop_s(case) + _PYPSA_START_S)
            yield _with_security(_peer(bench, case, "pypsa", limit_s, f"{name}, PyPSA", **settings))


GROUPS: dict[str, Callable[[Bench], Rows]] = {
    group.__name__: group
    for group in (
        *(check, check_limited, secure, preventive, limited_redispatch, trip, secure_year),
        *(economic, economic_early, largest, schedules, candidates, overshoot, pypsa),
    )
}
RTS_GROUPS = {group.__name__: group for group in (rts_capital, rts_fuel, rts_periods, rts_year)}
"""These need RTS-GMLC's files."""


def kept_limit(row: Row) -> Row | None:
    """The verdict on a run's time limit, if it got that far."""
    limit_s, result = row.job.time_limit_s, row.result
    if row.job.task not in ("plan", "check_security") or not limit_s or not result.time_s > limit_s:
        return None
    met = result.time_s <= limit_s + max(0.1 * limit_s, 2)
    reached = f"{result.time_s - limit_s:.1f} s past {limit_s:.1f} s"
    return replace(row, target="limit kept within 10% or 2 s", met=met, reached=reached)


def over_the_set(row: Row) -> str:
    """The verdict on a peer's plan, in the study that `run` solves."""
    if (holds := row.result.figures.get("holds")) is None:
        return ""
    return {1: "proven", 0: "fails"}.get(holds, "undecided")


def _as_cheap_s(row: Row, cost: float) -> float:
    """When the run first held a certified plan of at most that cost, but for rounding."""
    return row.result.first_s(lambda _, upper: upper <= cost * (1 + 1e-9))


def _decided(bench: Bench, case: Case, share: int, name: str = "", **settings: Any) -> Row:
    row = _measured(bench, case, "check_security", 1 / share, name, **_SECURE, **settings)
    counts = row.result.figures
    is_decided = counts.get("undecided", inf) <= 0.01 * sum(counts.values())
    met = bench.in_time(is_decided, row.job, row.result, row.unit_s / share)
    target = f"99% decided within P{f'/{share}' * (share > 1)}"
    reached = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    return replace(row, target=target, met=met, reached=reached)


def _coupled(bench: Bench, case: Case, redispatch: str) -> Rows:
    settings = {"gap": _PAST_THE_TARGET_GAP, "redispatch": redispatch, **_SECURE}
    row = _measured(bench, case, "plan", 10, redispatch, **settings)
    is_large = case.n_buses > _LARGE_BUSES
    first = _plan_within(row, "a plan", row.result.first_plan_s, 1)
    costs = [upper for *_, upper in row.result.progress if isfinite(upper)]
    yield replace(first, reached=f"{first.reached}, for {costs[0]:,.0f}") if costs else first
    if known := PREVENTIVE_INVESTMENT.get(case):
        yield _plan_within(row, f"at most {known:,}", _as_cheap_s(row, known), 3 if is_large else 5)
    yield _gap_on_the_way(row, 0.1, 10)
    if is_large:
        yield _memory(row, 2)


def _rts_states(bench: Bench, units: int, name: str, **settings: Any) -> Row:
    n_loops = len(rts.HOURS_BY_STATE)
    return _measured(bench, RTS, "plan", units, name, n_loops=n_loops, **_RTS_RULES, **settings)


def _pruned(row: Row, units: int) -> Row:
    """By the run's own summary: the benchmark's check knows neither upgrades nor states."""
    figures = row.result.figures
    state = "a fallback" if figures.get("fallback") else "pruned" if figures.get("pruned") else ""
    until_then = replace(row.result, time_s=min(row.result.time_s, row.job.time_limit_s))
    met = Bench.in_time(state == "pruned", row.job, until_then, units * row.unit_s)
    reached = (state or "not pruned") if figures else "no plan"
    target = f"a plan {_within(units)} with no circuit to drop"
    return replace(row, target=target, met=met, reached=reached)


def _secure_goal(case: Case) -> tuple[float, int]:
    """The gap, and the multiple of P in which to reach it."""
    goals = (200, (0.01, 1)), (400, (0.01, 5)), (_LARGE_BUSES, (0.05, 5)), (inf, (0.05, 3))
    return next(goal for most_buses, goal in goals if case.n_buses <= most_buses)


def _economic_goal(case: Case) -> tuple[float, int]:
    return (0.1, 3) if case.n_buses > _LARGE_BUSES else (0.05, 10)


def _measured(
    bench: Bench,
    case: Case,
    task: str,
    units: float,
    name: str = "",
    n_loops: int = 1,
    **settings: Any,
) -> Row:
    """A call whose target time is `units` × P, where P is `n_loops` loops over the outages."""
    unit_s, method = n_loops * bench.loop_s(case), bench.methods[0]
    limit_s = min(bench.limit_s(units * unit_s), bench.most_p * unit_s)
    job = bench.real_job(task, case, method=method, **limited(limit_s), **settings)
    row = _row(bench, case, [name, method * (method != "affine")], job, bench.result(job))
    return replace(row, unit_s=unit_s)


def _peer(bench: Bench, case: Case, task: str, limit_s: float, name: str, **settings: Any) -> Row:
    """The task is named after the peer's package."""
    job = bench.real_job(task, case, **limited(limit_s), **settings)
    result = bench.result(job) if find_spec(task) else Result("not installed")
    return _row(bench, case, [name], job, result)


def _row(bench: Bench, case: Case, names: list[str], job: Job, result: Result) -> Row:
    work = ", ".join(filter(None, [str(case), *names]))
    return Row(work, job, result, unit="P", unit_s=bench.loop_s(case))


def _within(units: int) -> str:
    return f"within {units if units > 1 else ''}P"


def _plan_within(row: Row, what: str, time_s: float, units: int) -> Row:
    until_then = replace(row.result, time_s=time_s)
    met = Bench.in_time(isfinite(time_s), row.job, until_then, units * row.unit_s)
    reached = f"{time_s:.1f} s" if isfinite(time_s) else "none"
    return replace(row, target=f"{what} {_within(units)}", met=met, reached=reached)


def _closed(row: Row, name: str, reached: float, goal: float, units: int) -> Row:
    met = Bench.in_time(reached <= goal, row.job, row.result, units * row.unit_s)
    target = f"{name} {goal:.0%} {_within(units)}"
    return replace(row, target=target, met=met, reached=_gap_text(reached))


def _gap_on_the_way(row: Row, goal: float, units: int) -> Row:
    """For a run that aims at a smaller gap."""
    time_s = row.result.first_s(lambda lower, upper: lower >= (1 - goal) * upper)
    judged = _plan_within(row, f"gap {goal:.0%}", time_s, units)
    return judged if isfinite(time_s) else replace(judged, reached=_gap_text(row.result.gap))


def _gap_text(gap: float) -> str:
    return f"{gap:.1%}" if isfinite(gap) else "no plan"


def _memory(row: Row, most_gb: float) -> Row:
    is_under = row.result.peak_mb < 1000 * most_gb
    is_unfinished = row.result.status in (FAILED, CAPPED)
    met = None if is_under and is_unfinished else is_under
    return replace(row, target=f"under {most_gb} GB", met=met)


def _lean(bench: Bench, case: Case, units: int, name: str, **settings: Any) -> Row:
    """The plan that is checked must be the one held at the target time, so no patience adds."""
    settings |= {"check": "drop", "check_s": bench.check_s}
    row = _measured(bench, case, "plan", units / max(bench.patience, 1), name, **settings)
    target, counts = f"a plan {_within(units)} with no circuit to drop", row.result.figures
    if "reinforced" not in counts:
        met = bench.in_time(False, row.job, row.result, units * row.unit_s)
        return replace(row, target=target, met=met, reached="no plan")
    if counts["gain"]:
        met = bench.in_time(False, row.job, row.result, units * row.unit_s)
        return replace(row, target=target, met=met, reached="one can go")
    met = counts["loss"] == counts["reinforced"] or None
    reached = f"{counts['loss']} of {counts['reinforced']} shown needed"
    return replace(row, target=target, met=met, reached=reached)


def _with_security(row: Row) -> Row:
    if "fails" not in (counts := row.result.figures):
        return row
    reached = f"{counts['fails']:,} outages fail, {counts['undecided']:,} undecided"
    return replace(row, reached=f"intact {intact_status(row)}; {reached}")


def intact_status(row: Row) -> str:
    counts = row.result.figures
    return next((name for name in ("secure", "fails") if counts[f"intact_{name}"]), "undecided")
