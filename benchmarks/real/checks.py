"""What is asked of a plan after its run, through the public interface alone."""

import random
import time
from collections import Counter
from math import inf, nan
from typing import Any

import pandapower as pp
import pandas as pd

import pp_robust_tep as tep
from benchmarks.jobs import Job
from benchmarks.real import nets
from benchmarks.real.nets import Branch, Plan

_GAP = 1e-6
"""The cheapest circuit is about 1e-5 of a year's fuel."""


def security(net: pp.pandapowerNet, plan: Plan, job: Job) -> dict[str, float]:
    """Any tool's plan under `check_security`, and its yearly cost at the peak of the set.

    The outages are those of today's meshed branches. The loss of a new circuit is the same
    event as that of the branch which it copies.
    """
    outages = nets.n_minus_1("skip", nets.meshed_branches(net))
    built = nets.with_plan_built(net, plan)
    status = tep.check_security(built, outages, time_limit_s=job.check_s, progress=False).status
    figures = {name: int((status[1:] == name).sum()) for name in ("secure", "fails", "undecided")}
    figures |= {f"intact_{name}": int(status[0] == name) for name in ("secure", "fails")}
    peak = nets.at_one_demand(nets.with_plan_decided(net, plan), nets.peak_mw(net))
    return figures | {"cost_at_peak": _bounds(peak, operating_hours=job.operating_hours)[1]}


def holds(net: pp.pandapowerNet, plan: Plan, job: Job) -> dict[str, float]:
    """Whether any tool's plan solves the job's study: 1 if proven, 0 if refuted, or else NaN."""
    outages = nets.n_minus_1(job.islanding, redispatch=job.redispatch)
    options = {"contingencies": outages, "operating_hours": 0, "time_limit_s": job.check_s}
    try:
        return {"holds": int(_bounds(nets.with_plan_decided(net, plan), **options)[1] < inf)}
    except (tep.TimeLimitError, tep.SolverError):
        return {"holds": nan}


def drops(net: pp.pandapowerNet, plan: Plan, job: Job) -> dict[str, float]:
    """Take one circuit out of the stored plan at a time, in random order.

    Counts the reinforced branches, and of those tried, the ones where that is proven a `gain`,
    proven a `loss`, or left `open`. It ends at the first gain, or when its time is up.
    """
    trials = _Trials(net, plan, job)
    counts = Counter(reinforced=len(plan), gain=0, loss=0, open=0)
    for branch in random.Random(0).sample(sorted(plan), len(plan)):
        try:
            counts[trials.without(branch)] += 1
        except tep.TimeLimitError:
            break
        except tep.SolverError:
            counts["open"] += 1
        if counts["gain"]:
            break
    return dict(counts)


class _Trials:
    """Each trial starts with relaxations of the study, which prove most losses far sooner."""

    def __init__(self, net: pp.pandapowerNet, plan: Plan, job: Job) -> None:
        self._net, self._plan, self._job = net, plan, job
        self._deadline_s = time.perf_counter() + job.check_s
        self._worst_mw = net.res_uncertain_element.set_index("element").worst_p_mw
        outages = net.res_contingency
        self._set_aside = _keys(outages[outages.status == "set_aside"])
        self._binding = _keys(outages[outages.binding]) - self._set_aside
        # The plan's own cost lies between these, and a trial must clear the far one.
        self._most = self._least = float(net.res_tep.objective.iloc[0])
        if job.operating_hours:
            self._least = self._cost_at_worst_demand(nets.with_plan_decided(net, plan))

    def without(self, branch: Branch) -> str:
        job = self._job
        trial = nets.with_plan_decided(self._net, self._plan | {branch: self._plan[branch] - 1})
        self._require_time()
        if job.operating_hours and self._cost_at_worst_demand(trial) >= self._most:
            return "loss"
        for only in (self._binding | {branch}, None) if job.islanding else (None,):
            if not self._is_secure(trial, only):
                return "loss"
        if not job.operating_hours:
            return "gain"
        # With redispatch and no shedding, outages that are survived cost nothing.
        lower, upper = self._bounds(trial, operating_hours=job.operating_hours)
        return "loss" if lower >= self._most else "gain" if upper < self._least else "open"

    def _cost_at_worst_demand(self, net: pp.pandapowerNet) -> float:
        certain = nets.at_one_demand(net, self._worst_mw)
        return _bounds(certain, operating_hours=self._job.operating_hours)[0]

    def _is_secure(self, trial: pp.pandapowerNet, only: set[Branch] | None) -> bool:
        islanding = self._job.islanding
        outages = nets.n_minus_1(islanding, only) if islanding else None
        if self._bounds(trial, operating_hours=0, contingencies=outages)[0] == inf:
            return False
        rows = trial.res_contingency
        return _keys(rows[rows.status == "set_aside"]) <= self._set_aside

    def _bounds(self, net: pp.pandapowerNet, **options: Any) -> tuple[float, float]:
        return _bounds(net, method=self._job.method, time_limit_s=self._require_time(), **options)

    def _require_time(self) -> float:
        if (remaining_s := self._deadline_s - time.perf_counter()) <= 0:
            raise tep.TimeLimitError("no time is left for another trial")
        return remaining_s


def _keys(outages: pd.DataFrame) -> set[Branch]:
    """The loss of a new circuit goes by the branch that it copies."""
    tables = (table.removeprefix("candidate_") for table in outages.element_type)
    return set(zip(tables, outages.element, strict=True))


def _bounds(net: pp.pandapowerNet, **options: Any) -> tuple[float, float]:
    try:
        summary = tep.run(net, gap=_GAP, progress=False, **options)
    except tep.InfeasibleError:
        return inf, inf
    return summary.lower_bound, summary.objective


CHECKS = {"drop": drops, "security": security, "holds": holds}
