"""`appraise`: what each project of a plan is worth."""

from concurrent.futures import Executor
from contextlib import closing, suppress

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.api.planning import running
from pp_robust_tep.api.studies.appraisal.projects import Project, projects_of
from pp_robust_tep.api.studies.appraisal.reasons import reason_for
from pp_robust_tep.api.studies.appraisal.trials import Appraiser
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.net.results.diagnosis import demand_mw
from pp_robust_tep.net.results.freshness import Solved, unchanged_snapshots
from pp_robust_tep.net.results.money import Money
from pp_robust_tep.net.results.stored import first_row, require_results
from pp_robust_tep.net.results.wording import Labels
from pp_robust_tep.options import Settings, executor_problems
from pp_robust_tep.proof.monitor import Monitor, progress_over
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Stopped

_COLUMNS = {
    **{"element_type": "object", "element": "int64", "circuits": "int64"},
    **{"investment_cost": "float64", "needed": "boolean", "outage": "object", "year": "Int64"},
    **{"operating_state": "string", "limiting": "object", "shortfall_mw": "float64"},
    **dict.fromkeys(("saving", "benefit_cost_ratio", "min_saving", "max_saving"), "float64"),
    **{"overloads_mw": "object", "demand": "object", "reason": "object"},
    "is_worst": "boolean",
}


def appraise(
    net: pandapowerNet,
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    time_limit_s: float | None = None,
) -> pd.DataFrame:
    """Take each built candidate out of the plan in turn, and say what the plan loses by that.

    The terms are the run's own: its outages, shedding, method, `cost_at`, periods and states.
    A project goes with all its circuits, in every year. A branch that it replaces comes back.

    Args:
        net: A net that `run` has solved under DC or cycle flow. It is not changed.
        executor: Checks outages side by side, for the same table. A Dask client will do too.
        progress: Whether to show a bar; None shows one in a terminal or notebook.
        time_limit_s: After this many seconds, or on Ctrl-C, what is left is undecided.

    Returns:
        A row per project: `element_type`, `element`, `circuits`, `investment_cost`, and its
        `reason` in a sentence. `needed`: whether the plan is proven to fail without it, or to
        hold; missing if undecided. Its worst failure: `outage` (None for the intact grid), `year`,
        `operating_state`, and as in `check_security`, `limiting`, `shortfall_mw` and `demand`;
        `overloads_mw` by branch, if all of that demand were served; `is_worst`, False if time ran
        out before all outages were compared. `saving` is the discounted
        operating cost that it saves under free redispatch, infinite if it is needed, and proven
        to lie from `min_saving` to `max_saving`. `benefit_cost_ratio` is `saving` over
        `investment_cost`.

    Raises:
        InputError: If the net has no results or stale ones, or an option is wrong.
    """
    require_results(net)
    mistakes = Settings(time_limit_s=time_limit_s, progress=progress).problems()
    mistakes += executor_problems(executor)
    if not can_appraise(net):
        message = "an appraisal needs a plan that was made with flow 'dc' or 'cycle'"
        mistakes.append(InputProblem("res_tep", "flow", (), message))
    if mistakes:
        raise InputError(mistakes)
    monitor, parts = Monitor(time_limit_s), unchanged_snapshots(net)
    try_projects(net, parts, projects := projects_of(parts), monitor, executor, progress)
    terms = first_row(net), Labels(net), Money.of_run(net)
    rows = [_row(own) | {"reason": reason_for(own, *terms)} for own in projects]
    columns = {name: pd.Series([row[name] for row in rows], dtype=object) for name in _COLUMNS}
    return pd.DataFrame(columns).astype(_COLUMNS)


def can_appraise(net: pandapowerNet) -> bool:
    """The results do not hold the paths of the other flow models."""
    return first_row(net)["flow"] in ("dc", "cycle")


def try_projects(
    net: pandapowerNet,
    parts: list[Solved],
    projects: list[Project],
    monitor: Monitor,
    executor: Executor | None = None,
    progress: bool | None = False,
) -> None:
    """Fill in what can be proven before the monitor stops."""
    if not projects or monitor.must_stop:
        return
    with (
        running(net, monitor) as limit_threads,
        closing(Workers(executor)) as workers,
        suppress(Stopped),
    ):
        appraiser = Appraiser(net, parts, projects, monitor, workers)
        limit_threads(appraiser.first_problem)
        for _ in progress_over(appraiser.settled(), len(projects), progress, unit="project"):
            pass


def _row(project: Project) -> dict[str, object]:
    row: dict[str, object] = dict.fromkeys(("outage", "year", "operating_state", "is_worst"))
    row |= dict(zip(("element_type", "element"), project.key, strict=True))
    row |= dict(zip(("min_saving", "saving", "max_saving"), project.savings, strict=True))
    row |= {"circuits": project.circuits, "investment_cost": project.investment_cost}
    row |= {"needed": project.needed, "benefit_cost_ratio": project.ratios[1]}
    row |= {"limiting": [], "overloads_mw": {}, "demand": {}}
    row["shortfall_mw"] = 0.0 if project.needed is False else np.nan
    if (found := project.failing) is None:
        return row
    row |= {"year": found.snapshot.year, "operating_state": found.snapshot.operating_state}
    row |= {"outage": found.outage, "limiting": found.limiting, "overloads_mw": found.overloads_mw}
    row["is_worst"] = project.is_worst
    if (failure := found.breach.failure) is not None:
        row |= {"shortfall_mw": failure.total_mw, "demand": demand_mw(found.problem, failure.point)}
    return row
