"""The rows on simplified studies, in groups, each with its target. Times are judged in T."""

import re
from collections.abc import Callable
from dataclasses import replace
from math import isclose, isfinite
from pathlib import Path
from typing import Any

from benchmarks.bench import Bench, Row, Rows
from benchmarks.jobs import CAPPED, FAILED, Job, Result
from benchmarks.studies import GENERATED

HOURS_IN_LEAP_YEAR = 8784
_CONGESTED = [study for study in GENERATED if study.endswith("__api")]
_ORDINARY = [study for study in GENERATED if study not in _CONGESTED]
_RULE_CAP_S = 10.0
"""Written out over thousands of samples, a rule program grows by gigabytes in that time."""
_STUBBORN_BUSES = 24, 73, 179, 300, 500
_CLASSIC_UNITS = 20
_COLOMBIA_BEST_KNOWN, _COLOMBIA_BOUND = 562.417, 450


def agreement(bench: Bench) -> Rows:
    """On five buses, each peer must find the optimum of the method it stands beside."""
    for method, task, name in (("affine", "rsome", "RSOME"), ("exact", "textbook", "textbook")):
        job = Job("run", "case5_pjm", method)
        ours = bench.result(job)
        yield Row(f"5 buses, {method}", job, ours)
        if bench.peers:
            peer_job = Job(task, "case5_pjm")
            peer = bench.result(peer_job)
            target = f"the optimum of {method}"
            yield Row(f"5 buses, {name}", peer_job, peer, target, _same_optimum(ours, peer))


def small(bench: Bench) -> Rows:
    for study in ("case24_ieee_rts", "case39_epri"):
        rsome = Job("rsome", study, cap_s=min(bench.rsome_cap * bench.unit_s, bench.longest_s))
        peers = (Job("textbook", study), "textbook", 25), (rsome, "RSOME", 100)
        for peer, name, _ in peers if bench.peers else ():
            yield Row(f"{_size(study)}, {name}", peer, bench.result(peer))
        for method in bench.methods:
            row = _gap_within(bench, study, method, 1e-4, 1)
            for peer, name, factor in peers:
                yield _faster(bench, row, peer, name, factor)
            yield _first_plan(bench, row)


def medium(bench: Bench) -> Rows:
    for study in ("case73_ieee_rts", "case300_ieee", "case500_goc"):
        for method in bench.methods:
            yield (row := _gap_within(bench, study, method, 1e-4, 1))
            yield _first_plan(bench, row)


def hard(bench: Bench) -> Rows:
    for method in bench.methods:
        yield _gap_within(bench, "case118_ieee", method, 1e-3, 1)
        yield (row := _gap_within(bench, "case118_ieee", method, 1e-4, 6))
        yield _first_plan(bench, row)


def large(bench: Bench) -> Rows:
    for study in ("case1354_pegase", "case2383wp_k"):
        for method in bench.methods:
            row = _gap_within(bench, study, method, 2e-3, 20)
            met = row.met and row.result.peak_mb < 4000
            yield replace(row, target=f"{row.target}, under 4 GB", met=met)


def cvar(bench: Bench) -> Rows:
    study, hours = "case73_ieee_rts", HOURS_IN_LEAP_YEAR
    for method in bench.methods:
        year = _gap_within(bench, study, method, 1e-3, 2, uncertainty="cvar", n_samples=hours)
        yield replace(year, work=f"{year.work}, CVaR of {hours:,} samples")
        ten = _gap_within(bench, study, method, 1e-3, 20, uncertainty="cvar", n_samples=10 * hours)
        met = bench.in_time(ten.result.gap <= 1e-3, ten.job, ten.result, 10 * year.result.time_s)
        met = met and ten.result.peak_mb <= 10 * year.result.peak_mb
        work = f"{ten.work}, CVaR of {10 * hours:,} samples"
        yield replace(ten, work=work, target="at most 10 × that time and memory", met=met)


def deterministic(bench: Bench) -> Rows:
    for study in ("ieee24", "ieee24 fixed"):
        peer = Job("textbook", study)
        if bench.peers:
            yield Row(f"{study}, big-M MILP", peer, bench.result(peer))
        for method in bench.methods:
            job = bench.run_job(study, method, 1)
            row = Row(f"{study}, {method}", job, bench.result(job))
            yield _faster(bench, row, peer, "the big-M MILP", 3)


def adapter(bench: Bench) -> Rows:
    n_buses = 9241
    jobs = [Job(task, f"case{n_buses}pegase") for task in ("rundcpp", "read", "traced read")]
    flow, read, traced = map(bench.result, jobs)
    yield Row("9,241 buses, rundcpp", jobs[0], flow)
    work, ratio = "9,241 buses, adapter and validation", read.time_s / flow.time_s
    yield Row(work, jobs[1], read, f"within 10 × rundcpp (is {ratio:.1f} ×)", ratio <= 10)
    target = f"holds under a byte per pair of buses (holds {traced.allocated_mb:.0f} MB)"
    yield Row(f"{work}, traced", jobs[2], traced, target, traced.allocated_mb < n_buses**2 / 1e6)


def path(bench: Bench) -> Rows:
    for method in bench.methods:
        row = _gap_within(bench, "case118_ieee", method, 1e-4, 1, flow="path", uncertainty="none")
        yield replace(row, work=f"{row.work}, 5 paths, deterministic")


def outages(bench: Bench) -> Rows:
    for study, units in (("case24_ieee_rts", 5), ("case73_ieee_rts", 20)):
        for method in bench.methods:
            row = _gap_within(bench, study, method, 1e-3, units, outages=True)
            yield replace(row, work=f"{row.work}, N-1 with shedding and emergency ratings")


def evaluate(bench: Bench) -> Rows:
    planning = bench.run_job("case118_ieee", "affine", 6, gap=1e-2, n_samples=HOURS_IN_LEAP_YEAR)
    job = replace(planning, task="evaluate")
    result = bench.result(job)
    work = f"118 buses, evaluate {job.n_samples:,} samples"
    yield Row(work, job, result, "within T", result.time_s <= bench.unit_s)


def time_limit(bench: Bench) -> Rows:
    for study, units in (("case118_ieee", 0.25), ("case2383wp_k", 1)):
        for method in bench.methods:
            job = bench.run_job(study, method, units, gap=1e-9)
            result, limit_s = bench.result(job), job.time_limit_s
            met = result.time_s <= limit_s + max(0.1 * limit_s, 2)
            target = f"returns within 10% or 2 s of its {limit_s:.1f} s limit"
            yield Row(f"{_size(study)}, {method}", job, result, target, met)


def repeat(bench: Bench) -> Rows:
    for method in bench.methods:
        first = _gap_within(bench, "case73_ieee_rts", method, 1e-4, 1).result
        again = _gap_within(bench, "case73_ieee_rts", method, 1e-4, 1, repetition=1)
        finished = first.status == again.result.status == "optimal"
        met = first.plan == again.result.plan if finished else None
        yield replace(again, target="the same plan a second time", met=met)


def generated(bench: Bench) -> Rows:
    """Further networks, with new routes. Only the first plan has a target."""
    for study in _ORDINARY:
        for method in bench.methods:
            row = _gap_within(bench, study, method, 1e-4, 1)
            row = replace(row, work=f"{row.work}, new routes", target="", met=None)
            yield row
            if _n_buses(study) <= 500:
                yield _first_plan(bench, row)


def congested(bench: Bench) -> Rows:
    """Networks loaded until many lines bind, with new routes. These have no target."""
    for study in _CONGESTED:
        for method in bench.methods:
            row = _gap_within(bench, study, method, 1e-4, 1)
            yield replace(row, work=f"{row.work}, congested", target="", met=None)


def stubborn(bench: Bench) -> Rows:
    """The studies of the last two groups that are slowest to close."""
    studies = {s: "congested" for s in _CONGESTED if _n_buses(s) in _STUBBORN_BUSES}
    for study, kind in (studies | {"case793_goc": "new routes"}).items():
        for method in bench.methods:
            row = _gap_within(bench, study, method, 1e-3, 5)
            yield replace(row, work=f"{row.work}, {kind}")


def interior(bench: Bench) -> Rows:
    """One rule program, by this package's interior-point methods and by general solvers."""
    year = {"uncertainty": "cvar", "n_samples": HOURS_IN_LEAP_YEAR}
    for study, name, settings, highs in (
        ("case73_ieee_rts", "budget set", {}, "HiGHS simplex"),
        ("case300_ieee", "budget set", {}, "HiGHS simplex"),
        ("case73_ieee_rts", f"CVaR of {HOURS_IN_LEAP_YEAR:,} samples", year, "HiGHS with cuts"),
    ):
        for solver in ("own", highs, "HiGHS interior point", "Clarabel"):
            cap_s = bench.limit_s(_RULE_CAP_S)
            job = Job("rule program", study, solver, cap_s=cap_s, **settings)
            yield Row(f"{_size(study)}, {name}, {solver}", job, bench.result(job))


def classic(bench: Bench, folder: Path) -> Rows:
    job = bench.run_job(str(folder.resolve()), "exact", _CLASSIC_UNITS)
    row = Row(f"{folder.resolve().name}, least investment", job, result := bench.result(job))
    if folder.resolve().name == "colombia93":
        # No gap stands for this target, so the progress tells when the run held both.
        time_s = result.first_s(
            lambda lower, upper: (
                round(upper, 3) <= _COLOMBIA_BEST_KNOWN and lower >= _COLOMBIA_BOUND
            )
        )
        until_then = replace(result, time_s=time_s)
        met = bench.in_time(isfinite(time_s), job, until_then, _CLASSIC_UNITS * bench.unit_s)
        target = f"a plan of {_COLOMBIA_BEST_KNOWN} and a bound of {_COLOMBIA_BOUND} within 20T"
        row = replace(row, target=target, met=met)
    yield row


GROUPS: dict[str, Callable[[Bench], Rows]] = {
    group.__name__: group
    for group in (
        *(agreement, small, medium, hard, large, cvar, deterministic, adapter, path),
        *(outages, evaluate, time_limit, repeat, generated, congested, stubborn),
    )
}


def _n_buses(study: str) -> int:
    return int(re.findall(r"\d+", study)[0])


def _size(study: str) -> str:
    return f"{_n_buses(study):,} buses"


def _same_optimum(one: Result, other: Result) -> bool:
    """Each may be off by its gap of 1e-4."""
    return isclose(one.objective, other.objective, rel_tol=2e-4)


def _gap_within(
    bench: Bench, study: str, method: str, gap: float, units: int, **settings: Any
) -> Row:
    job = bench.run_job(study, method, units, gap=gap, **settings)
    result = bench.result(job)
    met = bench.in_time(result.gap <= gap, job, result, units * bench.unit_s)
    target = f"gap {gap:g} within {units if units > 1 else ''}T"
    return Row(f"{_size(study)}, {method}", job, result, target, met)


def _first_plan(bench: Bench, row: Row) -> Row:
    first_s = row.result.first_plan_s
    reached = f"is {first_s:.2f} s" if isfinite(first_s) else "none found"
    return replace(
        row, target=f"first plan within T/3 ({reached})", met=first_s <= bench.unit_s / 3
    )


def _faster(bench: Bench, row: Row, peer_job: Job, name: str, factor: int) -> Row:
    target = f"{factor} × faster than {name}"
    if not bench.peers or (peer := bench.result(peer_job)).status == FAILED:
        return replace(row, target=target, met=None)
    ratio, solved = peer.time_s / row.result.time_s, row.result.status == "optimal"
    if peer.status == CAPPED:
        # The peer's true time is unknown, so a ratio below the target decides nothing.
        met = (ratio >= factor or None) if solved else False
        return replace(row, target=f"{target} (is over {ratio:.0f} ×)", met=met)
    met = solved and ratio >= factor and _same_optimum(row.result, peer)
    return replace(row, target=f"the same optimum, {target} (is {ratio:.1f} ×)", met=met)
