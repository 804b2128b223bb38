"""The worker's tasks on real studies. Each builds its net, then returns the call to be timed."""

import importlib
import random
import time
from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite
from pathlib import Path

import pandapower as pp

import pp_robust_tep as tep
from benchmarks.jobs import Call, Job, Result
from benchmarks.planning import planned
from benchmarks.real import nets, rts
from benchmarks.real.cases import Case
from benchmarks.real.checks import CHECKS

_SAMPLING_S = 1.5
_FEWEST_SAMPLED = 10


def _net(job: Job) -> pp.pandapowerNet:
    if job.folder and job.cost_at == "secure_mean":
        return rts.hourly_net(Path(job.folder))
    if job.folder:
        has_fuel = bool(job.operating_hours)
        return rts.state_net(Path(job.folder), has_fuel=has_fuel, has_periods=job.has_periods)
    net = nets.real_net(Case(job.study, job.growth or 1.0))
    if job.candidate_share < 1:
        _offer_the_most_congested(net, job.candidate_share)
    if job.has_periods:
        nets.add_periods_and_states(net)
    return net


def _offer_the_most_congested(net: pp.pandapowerNet, share: float) -> None:
    offers = nets.candidates(net)
    ranked = tep.suggest_candidates(net, round(share * sum(map(len, offers.values()))))
    for table, rows in offers.items():
        rows["in_service"] = rows.index.isin(ranked.element[ranked.element_type == table])


def _checked(net: pp.pandapowerNet, plan: nets.Plan, job: Job, result: Result) -> Result:
    figures = CHECKS[job.check](net, plan, job) if job.check else {}
    offered = sum(int(rows.in_service.sum()) for rows in nets.candidates(net).values())
    dense_mb = 8e-6 * len(net.bus) * sum(len(net[table]) for table in nets.ENDS)
    return replace(
        result,
        plan=",".join(f"{count} × {table} {index}" for (table, index), count in plan.items()),
        investment=nets.investment(net, plan),
        figures=result.figures | figures | {"candidates": offered, "dense_mb": dense_mb},
    )


def _outages(job: Job) -> tep.Contingencies | None:
    return nets.n_minus_1(job.islanding, redispatch=job.redispatch) if job.islanding else None


def _planning(job: Job) -> Call:
    net = _net(job)
    has_states = len(net.get("operating_state", ())) > 0

    def call() -> Result | Callable[[], Result]:
        result = planned(
            net,
            method=job.method,
            gap=job.gap,
            grid_gap=job.grid_gap,
            operating_hours=None if has_states else job.operating_hours,
            cost_at=job.cost_at,
            discount_rate=job.discount_rate,
            contingencies=_outages(job),
            time_limit_s=job.time_limit_s,
        )
        if not isfinite(result.objective):
            return result
        return lambda: _checked(net, nets.stored_plan(net), job, result)

    return call


def _security(job: Job) -> Call:
    net = _net(job)

    def call() -> Result:
        start_s = time.perf_counter()
        options = {"method": job.method, "time_limit_s": job.time_limit_s, "progress": False}
        table = tep.check_security(net, _outages(job), **options)
        counts = table.status[1:].value_counts()
        names = "secure", "fails", "conflict", "undecided"
        figures = {name: int(counts.get(name, 0)) for name in names}
        is_stopped = time.perf_counter() - start_s >= (job.time_limit_s or inf)
        return Result("time_limit" if is_stopped else "done", figures=figures)

    return call


def _outage_loop(job: Job) -> Call:
    """Power flows after a random sample of the outages. One comes first, as a warm-up."""
    net = _net(job)
    outages = nets.meshed_branches(net)
    random.Random(0).shuffle(outages)
    pp.rundcpp(net)

    def call() -> Result:
        end_s, sampled = time.perf_counter() + _SAMPLING_S, 0
        for table, index in outages:
            net[table].at[index, "in_service"] = False
            pp.rundcpp(net)
            net[table].at[index, "in_service"] = True
            sampled += 1
            if sampled >= _FEWEST_SAMPLED and time.perf_counter() > end_s:
                break
        return Result("done", figures={"outages": len(outages), "sampled": sampled})

    return call


def _lightsim(job: Job) -> Call:
    peer, net = importlib.import_module("benchmarks.peers.lightsim"), _net(job)
    analyse = peer.contingency_analysis(net, nets.meshed_branches(net))
    return lambda: Result("done", figures={"outages": len(analyse())})


def _pypsa(job: Job) -> Call:
    peer, net = importlib.import_module("benchmarks.peers.pypsa_expansion"), _net(job)
    outages = nets.meshed_branches(net) if job.islanding else []
    expansion = peer.Expansion(net, nets.peak_mw(net), job.operating_hours, outages)

    def call() -> Callable[[], Result]:
        is_settled = expansion.solve(job.time_limit_s)
        figures = {"solves": expansion.n_solves, "unserved_mw": expansion.unserved_mw}
        result = Result("done" if is_settled else "time_limit", figures=figures)
        return lambda: _checked(net, expansion.plan, job, result)

    return call


TASKS = {
    "plan": _planning,
    "check_security": _security,
    "outage loop": _outage_loop,
    "lightsim2grid": _lightsim,
    "pypsa": _pypsa,
}
