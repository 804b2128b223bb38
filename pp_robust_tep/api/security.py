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
from pp_robust_tep.methods.certify.affine.certifier import AffineCertifier
from pp_robust_tep.methods.certify.outages import OutageCheck, Verdict
from pp_robust_tep.methods.explain.shortfall import Failure
from pp_robust_tep.methods.monitor import Monitor, Stopped, progress_over
from pp_robust_tep.methods.problem import INTACT, Condition, Problem
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.methods.workers import Workers
from pp_robust_tep.model.grid.model import NO_OUTAGE, Outage
from pp_robust_tep.net.adapters.choice import chosen_snapshots
from pp_robust_tep.net.adapters.snapshots import Snapshot, read_snapshots
from pp_robust_tep.net.results.diagnosis import branch_keys, demand_mw
from pp_robust_tep.net.results.schedule import joined
from pp_robust_tep.net.results.security import outage_labels, split_and_cut_off
from pp_robust_tep.options import Contingencies, Settings, executor_problems

_COLUMNS = ["status", "islanding", "cut_off_mw", "shortfall_mw", "limiting", "demand", "surplus_mw"]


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
        `skipped`. `islanding`: the outage splits the grid. `cut_off_mw`: the load that this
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
    conditions = [INTACT, *stages.conditions]
    verdicts: dict[Condition, Verdict] = {}
    failures: dict[Condition, Failure] = {}
    found = OutageCheck(stages, monitor, workers=workers).verdicts(conditions, exact, explain=True)
    with suppress(Stopped):
        for condition, verdict in progress_over(found, len(conditions), progress, snapshot.label):
            if verdict.shortfall is not None:
                failures[condition] = verdict.shortfall
            verdicts[condition] = Verdict(verdict.secure)
    outages = [NO_OUTAGE, *filter(stages.can_lose, problem.grid.security.listed)]
    rows = [
        _row(stages, o, verdicts.get(Condition(o)), failures.get(Condition(o))) for o in outages
    ]
    if problem.grid.security.preventive:
        _warn_unless_one_dispatch_serves(snapshot.label, stages, verdicts, monitor, workers)
    return outage_labels(outages).join(pd.DataFrame(rows, columns=_COLUMNS))


def _row(stages: Stages, outage: Outage, verdict: Verdict | None, failure: Failure | None) -> tuple:
    problem, split = stages.problem, split_and_cut_off(stages, outage)
    if failure is not None:
        limiting = branch_keys(problem.grid, failure.limiting_branches)
        demand, surplus_mw = (
            demand_mw(problem, failure.point),
            sum(failure.surplus_mw.values(), 0.0),
        )
        return "fails", *split, failure.total_mw, limiting, demand, surplus_mw
    if verdict is not None and verdict.secure:
        return "secure", *split, 0.0, [], {}, 0.0
    status = "skipped" if problem.grid.security.is_skipped(outage) else "undecided"
    return status, *split, np.nan, [], {}, np.nan


def _warn_unless_one_dispatch_serves(
    when: str,
    stages: Stages,
    verdicts: dict[Condition, Verdict],
    monitor: Monitor,
    workers: Workers,
) -> None:
    """Each row has a dispatch of its own, but preventive operation has one for all."""
    insecure = [c for c in stages.conditions if not verdicts.get(c, Verdict()).secure]
    if not verdicts.get(INTACT, Verdict()).secure or len(stages.conditions) - len(insecure) < 2:
        return
    problem, is_proven = stages.problem.setting_aside(insecure), False
    with suppress(Stopped):
        certifier = AffineCertifier(problem, 0 * problem.plans.lower, [], monitor, workers=workers)
        while not certifier.evidence.is_final and certifier.evidence.upper_cost == np.inf:
            certifier.tighten(np.inf)
        is_proven = certifier.evidence.upper_cost < np.inf
    if not is_proven:
        warn(
            f"in {when}, "
            * bool(when)
            + "each secure outage is survived by some dispatch of the intact grid, but no one "
            "dispatch was found that survives them all, as preventive operation needs"
        )
