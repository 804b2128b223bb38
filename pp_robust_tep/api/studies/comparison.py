"""Plans made from the same history in four ways, judged on samples that none of them saw."""

import copy
import math
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.api.posing import hours_in, read_problems
from pp_robust_tep.api.solving import search
from pp_robust_tep.api.studies.evaluation import evaluate_circuits, evaluate_stored, priced_grid
from pp_robust_tep.api.studies.fitting import (
    COVERAGE,
    add_cvar,
    add_fitted_budget,
    check_number,
    without_sets,
)
from pp_robust_tep.api.studies.hours import observed_mw
from pp_robust_tep.api.studies.runs import (
    Row,
    check_run,
    collect_rows,
    plan_text,
    run_row,
    table_of,
    with_parameters,
)
from pp_robust_tep.api.studies.samples import Samples, SampleTables, checked_samples
from pp_robust_tep.api.studies.tasks import check_executor
from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InfeasibleError, InputError, InputProblem, TimeLimitError
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.model.problem import NoPlan, Problem
from pp_robust_tep.net.adapters.snapshots import Snapshot, net_in
from pp_robust_tep.net.results.answer import status_of
from pp_robust_tep.net.results.schedule import Schedule
from pp_robust_tep.net.results.snapshots import solved_snapshots
from pp_robust_tep.net.results.write import describe_plan
from pp_robust_tep.net.tables.rows import Findings
from pp_robust_tep.net.tables.schema import require_readable
from pp_robust_tep.net.tables.sets import ALPHA
from pp_robust_tep.options import Settings
from pp_robust_tep.proof.monitor import Monitor, relative_gap
from pp_robust_tep.search.method import Method
from pp_robust_tep.solvers.clock import Stopped
from pp_robust_tep.solvers.pyomo import PyomoSolver

_COLUMNS = [
    *("approach", "status", "objective", "gap", "investment_cost"),
    *("mean_cost", "worst_cost", "total_cost"),
    *("unserved_share", "mean_unserved_mw", "worst_unserved_mw", "surplus_share"),
    *("plan", "time_s", "message"),
]


def compare_plans(
    net: pandapowerNet,
    train: SampleTables,
    test: SampleTables,
    element_type: str = "load",
    *,
    coverage: float = 0.95,
    alpha: float = 0.95,
    executor: Executor | None = None,
    **run_options: Any,
) -> pd.DataFrame:
    """Make a deterministic, a budget, a CVaR and a stochastic plan, and test each on new samples.

    The deterministic plan is for the nominal values. The stochastic one has the least investment
    plus `operating_hours` times the mean cost over all of `train`, and serves every one of those
    samples. The net's own uncertainty sets play no part, and the net is not changed. A plan that
    fails is a row with its status.

    With periods or states, the samples follow the powers that those set, as in `evaluate`. Means
    and shares then weigh each period and state by its discounted hours.

    Args:
        net: The net, with its candidates.
        train: The samples to plan with, as for `evaluate`.
        test: The samples to judge by.
        element_type: The table that the columns of a single DataFrame refer to.
        coverage: That of `fit_budget_uncertainty`, for the budget plan.
        alpha: The level of the CVaR set.
        executor: Makes and tests the plans side by side.
        **run_options: Options of `run`. A time limit holds for each plan.

    Returns:
        A row per `approach`. From planning: `status`, `objective`, `gap`, `investment_cost`,
        `plan`, `time_s` and `message`. From optimal redispatch on `test`: the hourly `mean_cost`
        and `worst_cost`, `total_cost` (investment plus hours times the mean), `unserved_share`
        and `surplus_share` (of the samples), `mean_unserved_mw` and `worst_unserved_mw`.

    Raises:
        InputError: For a mistake that concerns every plan.
    """
    require_readable(net)
    findings = Findings()
    check_executor(executor, findings)
    history = checked_samples(net, train, element_type, "train", findings)
    held_out = checked_samples(net, test, element_type, "test", findings)
    if history.keys and held_out.keys and (odd := set(history.keys) ^ set(held_out.keys)):
        names = [f"{kind} {element}" for kind, element in sorted(odd)]
        findings.refuse("options", "test", names, "must have the same columns as train")
    check_number("coverage", coverage, COVERAGE, findings)
    check_number("alpha", alpha, ALPHA, findings)
    budget = without_sets(net)
    check_run(budget, run_options, findings)

    cvar = copy.deepcopy(budget)
    add_fitted_budget(budget, history, float(coverage))
    add_cvar(cvar, history, float(alpha))
    hull = with_parameters(cvar, alpha=max(1 - 1 / len(history.index), 0.0))
    deterministic = with_parameters(budget, kappa=0.0)
    tasks = {
        "deterministic": partial(_robust_row, deterministic, held_out, run_options),
        "budget": partial(_robust_row, budget, held_out, run_options),
        "cvar": partial(_robust_row, cvar, held_out, run_options),
        "stochastic": partial(_stochastic_row, hull, history, held_out, Settings(**run_options)),
    }
    rows = collect_rows(list(tasks.values()), executor)
    return table_of([row | {"approach": a} for a, row in zip(tasks, rows, strict=True)], _COLUMNS)


def _robust_row(net: pandapowerNet, test: Samples, options: dict[str, Any]) -> Row:
    row = run_row(net, options)
    if row["status"] == "interrupted":
        return row
    outcomes = {
        snapshot: evaluate_stored(solved, test.scaled(net, solved))
        for snapshot, solved in solved_snapshots(net)
    }
    return _judged(row, outcomes, Settings(**options))


def _stochastic_row(net: pandapowerNet, train: Samples, test: Samples, settings: Settings) -> Row:
    """`net` has the convex hull of `train` as its set, from which the big-M values are proven."""
    asked = {"contingencies": settings.contingencies is not None, "ac_check": settings.ac_check}
    asked["grid_gap"] = settings.grid_gap is not None
    if unsupported := [name for name, wanted in asked.items() if wanted]:
        message = "does not apply to the stochastic plan"
        raise InputError(InputProblem("options", name, (), message) for name in unsupported)
    with closing(Monitor(settings.time_limit_s, bool(settings.progress))) as monitor:
        problems, method = _sample_average(net, train, replace(settings, cost_at="worst"), monitor)
    bounds = method.bounds
    assert bounds.incumbent is not None
    plans = [
        (snapshot, problem, evidence.plan)
        for (snapshot, problem), evidence in zip(
            problems.items(), bounds.incumbent.parts, strict=True
        )
    ]
    schedule = Schedule(plans)
    row = {
        "status": status_of(
            bounds.problem, bounds.lower, bounds.upper, monitor, method.loop.ran_out_of_time
        ),
        "objective": bounds.upper,
        "gap": relative_gap(bounds.lower, bounds.upper),
        "investment_cost": math.fsum(schedule.cost.values()),
        "plan": plan_text(describe_plan(net, schedule)),
        "time_s": monitor.elapsed_s,
        "message": "",
    }
    outcomes = {}
    for snapshot, problem, plan in plans:
        plain, circuits = net_in(net, snapshot), problem.plans.topology(plan).circuits
        grid = priced_grid(plain, problem.grid, settings.shedding_cost)
        outcomes[snapshot] = evaluate_circuits(grid, circuits, test.scaled(net, plain))
    return _judged(row, outcomes, settings)


def _sample_average(
    net: pandapowerNet, train: Samples, settings: Settings, monitor: Monitor
) -> tuple[dict[Snapshot, Problem], Method]:
    try:
        problems = read_problems(net, settings, monitor.check)
        cases = [
            Case(problem, own.period, _points(problem, train.scaled(net, net_in(net, own))))
            for own, problem in problems.items()
        ]
        solver = None if settings.solver == "highs" else PyomoSolver(settings.solver, monitor)
        method = Method(cases, monitor, solver=solver, max_investment=settings.max_investment)
        monitor.problem = method.bounds.problem
        search(method, monitor)
    except NoPlan:
        message = "No plan serves every training sample; shedding_cost would price the rest."
        raise InfeasibleError(message) from None
    except Stopped:
        raise TimeLimitError(f"No plan was certified within {settings.time_limit_s:g} s.") from None
    return problems, method


def _points(problem: Problem, samples: Samples) -> Floats:
    members = problem.grid.uncertain
    values_mw = observed_mw(samples, members.element_type, members.element, members.reference_mw)
    points = (values_mw - members.reference_mw) @ problem.uncertainty.coordinates_per_mw.T
    return np.ascontiguousarray(points)


def _judged(row: Row, outcomes: dict[Snapshot, pd.DataFrame], settings: Settings) -> Row:
    hours = np.array([own.weight * hours_in(own, settings) for own in outcomes])
    shares = hours / hours.sum() if hours.any() else np.full(len(hours), 1 / len(hours))
    cost, unserved_mw, surplus_mw = (
        np.array([own[f"redispatch_{name}"] for own in outcomes.values()])
        for name in ("cost", "unserved_mw", "surplus_mw")
    )
    return row | {
        "mean_cost": shares @ cost.mean(axis=1),
        "worst_cost": cost.max(),
        "total_cost": row["investment_cost"] + hours @ cost.mean(axis=1),
        "unserved_share": shares @ (unserved_mw > 0).mean(axis=1),
        "mean_unserved_mw": shares @ unserved_mw.mean(axis=1),
        "worst_unserved_mw": unserved_mw.max(),
        "surplus_share": shares @ (surplus_mw > 0).mean(axis=1),
    }
