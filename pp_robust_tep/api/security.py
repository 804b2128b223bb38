"""`check_security`: does the net hold as it stands?"""

from concurrent.futures import Executor
from contextlib import ExitStack, closing, suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.api.cautions import warn_of_net
from pp_robust_tep.api.planning import running
from pp_robust_tep.api.posing import read_problems
from pp_robust_tep.errors import InputError, InputProblem, warn
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.grid.model import NO_OUTAGE, OutageKey
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.net.adapters.choice import chosen_snapshots
from pp_robust_tep.net.adapters.snapshots import Snapshot, read_snapshots
from pp_robust_tep.net.results.diagnosis import branch_keys, demand_mw
from pp_robust_tep.net.results.schedule import joined
from pp_robust_tep.net.results.security import outage_labels, parted_load_mw
from pp_robust_tep.options import Contingencies, Settings, executor_problems
from pp_robust_tep.proof.monitor import Monitor, progress_over
from pp_robust_tep.recourse.shortfall import Failure
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.infeasibility import Conflicts
from pp_robust_tep.search.outages import Finding, OutageCheck
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Stopped

_FIGURES = ["shortfall_mw", "limiting", "demand", "surplus_mw"]
_Row = tuple[str, float, list[Any], dict[Any, float], float]


def check_security(
    net: pandapowerNet,
    contingencies: str | Contingencies | dict[str, Any] | None = "n-1",
    *,
    method: str = "affine",
    time_limit_s: float | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    year: int | None = None,
    operating_state: str | None = None,
) -> pd.DataFrame:
    """Test whether the net serves every demand in its sets, intact and after each outage.

    No candidate is built, and nothing is changed. To test a plan, pass `apply_plan(net)`.
    Every period and operating state is tested, on today's circuits.

    Args:
        net: A pandapower net, with any uncertainty sets.
        contingencies: As in `run`. None tests the intact grid alone.
        method: `"affine"` proves an outage secure by a linear dispatch rule. `"exact"` goes on
            where there is none, which can take long.
        time_limit_s: After this many seconds, or on Ctrl-C, what is left is `undecided`.
        progress: Whether to show a bar; None shows one in a terminal or notebook.
        executor: Checks outages side by side, for the same table. A Dask client will do too.
        year: Tests only the period that has this year.
        operating_state: Tests only this state.

    Returns:
        A row for the intact grid, with `element_type` `"intact"` and `element` -1, then one per
        outage. `status` is `secure` (proven over the whole set), `fails`, `undecided` or
        `skipped`. Under limits on redispatch or short-term ratings, the `secure` rows share one
        intact dispatch, and `conflict` marks outages that hold alone but not together, at
        `demand`. `islanding`: the outage splits the grid. `cut_off_mw`: the load that this
        loses at the reference. Where it fails, `demand` is a case that no dispatch serves, as in
        `InfeasibleError`; `shortfall_mw` is the least power that then cannot be delivered, of
        which `surplus_mw` is generation; and `limiting` lists the branches in the way. With
        several periods or states these rows come for each, with `year` and `operating_state`.

    Raises:
        InputError: The net or the options are wrong.
    """
    is_known = isinstance(method, str) and method in ("affine", "exact")
    message = f"must be 'affine' or 'exact'; got {method!r}"
    settings = Settings(
        operating_hours=0.0,
        contingencies=contingencies,
        time_limit_s=time_limit_s,
        progress=progress,
    )
    monitor = Monitor() if settings.problems() else Monitor(time_limit_s)
    with running(net, monitor) as limit_threads, ExitStack() as stack:
        mistakes = [] if is_known else [InputProblem("options", "method", (), message)]
        mistakes += executor_problems(executor)
        try:
            chosen = chosen_snapshots(net, read_snapshots(net, warns=False), year, operating_state)
        except InputError as error:
            mistakes += error.problems
        problems = read_problems(net, settings, mistakes=mistakes, builds=False)
        warn_of_net(net, settings, {when: problems[when].grid for when in chosen})
        limit_threads(problems[chosen[0]])
        workers = stack.enter_context(closing(Workers(executor)))
        tables = {
            own: _table(own, problems[own], method == "exact", monitor, progress, workers)
            for own in chosen
        }
        return joined(tables, problems)


def _table(
    snapshot: Snapshot,
    problem: Problem,
    exact: bool,
    monitor: Monitor,
    progress: bool | None,
    workers: Workers,
) -> pd.DataFrame:
    stages = Stages(problem, problem.plans.topology(0 * problem.plans.lower))
    outages, found = [INTACT, *stages.outages], dict[OutageKey, Finding]()
    findings = OutageCheck(stages, monitor, workers=workers).findings(outages, exact, explain=True)
    with suppress(Stopped):
        for last, finding in progress_over(findings, len(outages), progress, snapshot.label):
            found[last.outage.key] = finding
    secure = [last for last in outages if found.get(last.outage.key, Finding()).verdict]
    rows: dict[OutageKey, _Row] = {last.outage.key: ("secure", 0.0, [], {}, 0.0) for last in secure}
    rows |= {key: _failing(problem, own.shortfall) for key, own in found.items() if own.shortfall}
    if problem.is_coupled and INTACT in secure and len(secure) > 2:
        insecure = [
            last for last in stages.outages if rows.get(last.outage.key, "-")[0] != "secure"
        ]
        conflicts = Conflicts(problem, 0 * problem.plans.lower, exact, monitor, workers)
        if problem.grid.security.preventive:
            _warn_unless_one_dispatch_serves(snapshot.label, conflicts, insecure)
        else:
            rows |= _in_conflict(problem, conflicts, insecure, secure[1:])
    listed = [NO_OUTAGE, *filter(stages.can_lose, problem.grid.security.listed)]
    table = pd.DataFrame(
        [
            rows.get(
                own.key, _open("skipped" if problem.grid.security.is_skipped(own) else "undecided")
            )
            for own in listed
        ],
        columns=["status", *_FIGURES],
    )
    table.insert(1, "islanding", [stages.is_split(own) for own in listed])
    table.insert(
        2, "cut_off_mw", [parted_load_mw(stages, own, problem.grid.units.min_mw) for own in listed]
    )
    return outage_labels([own.key for own in listed]).join(table)


def _failing(problem: Problem, failure: Failure) -> _Row:
    limiting = branch_keys(problem.grid, failure.limiting_branches)
    surplus_mw = failure.surplus_mw.values()
    return (
        "fails",
        failure.total_mw,
        limiting,
        demand_mw(problem, failure.point),
        sum(surplus_mw, 0.0),
    )


def _open(status: str, demand: dict[tuple[str, int], float] | None = None) -> _Row:
    return status, np.nan, [], demand or {}, np.nan


def _in_conflict(
    problem: Problem, conflicts: Conflicts, insecure: list[Condition], secure: list[Condition]
) -> dict[OutageKey, _Row]:
    """The rows that change, so that those which stay `secure` share one intact dispatch."""
    rows, aside = dict[OutageKey, _Row](), list(insecure)
    with suppress(Stopped):
        while (found := conflicts.among_the_rest(aside)) is not None:
            more = {
                c: _open("conflict", demand_mw(problem, own.point))
                for own in found[0]
                for c in own.conditions
            }
            if not (more := more | {c: _open("undecided") for c in found[1]}):
                break
            rows |= {condition.outage.key: row for condition, row in more.items()}
            aside += more
        else:
            return rows
    return {last.outage.key: _open("undecided") for last in secure} | rows


def _warn_unless_one_dispatch_serves(
    when: str, conflicts: Conflicts, insecure: list[Condition]
) -> None:
    """Each row has a dispatch of its own, but preventive operation has one for all."""
    is_proven = False
    with suppress(Stopped):
        is_proven = conflicts.among_the_rest(insecure) is None
    if not is_proven:
        warn(
            f"in {when}, "
            * bool(when)
            + "each secure outage is survived by some dispatch of the intact grid, but no one "
            "dispatch was found that survives them all, as preventive operation needs"
        )
