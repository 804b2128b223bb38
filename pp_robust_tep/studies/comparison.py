"""Plans made from the same history in four ways, judged on samples that none of them saw."""

import copy
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.adapters.snapshots import PLAIN
from pp_robust_tep.errors import InfeasibleError, InputError, InputProblem, TimeLimitError
from pp_robust_tep.methods.method import Case, Method, method_for
from pp_robust_tep.methods.monitor import Monitor, Stopped, relative_gap
from pp_robust_tep.methods.problem import NoPlan
from pp_robust_tep.options import Settings
from pp_robust_tep.posing import read_problem
from pp_robust_tep.results.answer import status_of
from pp_robust_tep.results.schedule import Schedule
from pp_robust_tep.results.write import describe_plan
from pp_robust_tep.solvers.pyomo import PyomoSolver
from pp_robust_tep.solving import search
from pp_robust_tep.studies.evaluation import evaluate_circuits, evaluate_stored, priced_grid
from pp_robust_tep.studies.fitting import (
    COVERAGE,
    add_cvar,
    add_fitted_budget,
    check_number,
    without_sets,
)
from pp_robust_tep.studies.hours import observed_mw
from pp_robust_tep.studies.runs import (
    Row,
    check_run,
    collect_rows,
    plan_text,
    run_row,
    table_of,
    with_parameters,
)
from pp_robust_tep.studies.samples import Samples, SampleTables, checked_samples
from pp_robust_tep.studies.tasks import check_executor
from pp_robust_tep.tables.rows import Findings
from pp_robust_tep.tables.schema import require_readable
from pp_robust_tep.tables.sets import ALPHA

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
    return _judged(row, evaluate_stored(net, test), Settings(**options))


def _stochastic_row(net: pandapowerNet, train: Samples, test: Samples, settings: Settings) -> Row:
    """`net` has the convex hull of `train` as its set, from which the big-M values are proven."""
    asked = {"contingencies": settings.contingencies is not None, "ac_check": settings.ac_check}
    asked["grid_gap"] = settings.grid_gap is not None
    if unsupported := [name for name, wanted in asked.items() if wanted]:
        message = "does not apply to the stochastic plan"
        raise InputError(InputProblem("options", name, (), message) for name in unsupported)
    with closing(Monitor(settings.time_limit_s, bool(settings.progress))) as monitor:
        method = _sample_average(net, train, settings, monitor)
    bounds, problem = method.bounds, method.case_masters[0].problem
    assert bounds.incumbent is not None
    plan, gap = bounds.incumbent.plan, relative_gap(bounds.lower, bounds.upper)
    row = {
        "status": status_of(problem, bounds.lower, bounds.upper, monitor),
        "objective": bounds.upper,
        "gap": gap,
        "investment_cost": float(problem.plans.cost @ plan),
        "plan": plan_text(describe_plan(net, Schedule([(PLAIN, problem, plan)]))),
        "time_s": monitor.elapsed_s,
        "message": "",
    }
    grid, circuits = priced_grid(net, settings.shedding_cost), problem.plans.topology(plan).circuits
    return _judged(row, evaluate_circuits(grid, circuits, test), settings)


def _sample_average(
    net: pandapowerNet, train: Samples, settings: Settings, monitor: Monitor
) -> Method:
    try:
        monitor.problem = problem = read_problem(net, settings, monitor.check)
        members = problem.grid.uncertain
        values_mw = observed_mw(train, members.element_type, members.element, members.reference_mw)
        points = (values_mw - members.reference_mw) @ problem.uncertainty.coordinates_per_mw.T
        solver = None if settings.solver == "highs" else PyomoSolver(settings.solver, monitor)
        case = Case(problem, samples=np.ascontiguousarray(points))
        method = method_for([case], monitor, solver=solver)
        search(method, monitor)
    except NoPlan:
        message = "No plan serves every training sample; shedding_cost would price the rest."
        raise InfeasibleError(message) from None
    except Stopped:
        raise TimeLimitError(f"No plan was certified within {settings.time_limit_s:g} s.") from None
    return method


def _judged(row: Row, outcome: pd.DataFrame, settings: Settings) -> Row:
    cost, unserved_mw = outcome["redispatch_cost"], outcome["redispatch_unserved_mw"]
    return row | {
        "mean_cost": cost.mean(),
        "worst_cost": cost.max(),
        "total_cost": row["investment_cost"] + settings.hours * cost.mean(),
        "unserved_share": (unserved_mw > 0).mean(),
        "mean_unserved_mw": unserved_mw.mean(),
        "worst_unserved_mw": unserved_mw.max(),
        "surplus_share": (outcome["redispatch_surplus_mw"] > 0).mean(),
    }
