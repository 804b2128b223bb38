"""`run`: validate, adapt, solve, write."""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.adapters import read_grid
from pp_robust_tep.errors import InfeasibleError, InputError, TepWarning, TimeLimitError
from pp_robust_tep.methods.assessment import Assessment
from pp_robust_tep.methods.decomposition import Decomposition
from pp_robust_tep.methods.diagnosis import diagnose
from pp_robust_tep.methods.monitor import Monitor, Stopped, relative_gap
from pp_robust_tep.methods.problem import NoPlan, Problem, Scenario, build_problem
from pp_robust_tep.methods.solution import (
    Solution,
    distinct,
    mark_binding_outages,
    polish_rule,
    solution_of,
)
from pp_robust_tep.options import Contingencies, CurrentFlow, PathFlow, Sdp
from pp_robust_tep.results.diagnosis import affine_only_error, infeasible_error
from pp_robust_tep.results.summary import Summary
from pp_robust_tep.results.write import clear_results, describe_plan, write_run, write_solution
from pp_robust_tep.settings import Settings
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.pyomo import PyomoSolver
from pp_robust_tep.solvers.threads import single_threaded_blas

_DIAGNOSIS_GRACE_S = 1.0
_SMALL_ALGEBRA = 2_000


@dataclass(frozen=True, eq=False)
class Answer:
    """A solution with the bound that its method proved, and the size of that proof."""

    solution: Solution
    lower_bound: float
    n_constraints: int
    n_variables: int
    n_nodes: int = 0
    clique_sizes: tuple[int, ...] = ()


def run(
    net: pandapowerNet,
    *,
    method: str | Sdp = "affine",
    flow: str | PathFlow | CurrentFlow = "dc",
    operating_hours: float = 1.0,
    shedding_cost: float | None = None,
    contingencies: str | Contingencies | dict[str, Any] | None = None,
    ac_check: bool = False,
    solver: str = "highs",
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    progress: bool | None = None,
    max_investment: float | None = None,
) -> Summary:
    """Find the cheapest plan that serves every demand in the net's uncertainty sets.

    Fills the `res_*` tables of this package, and changes nothing else. Ctrl-C ends the run with
    the best certified plan, or raises `KeyboardInterrupt` if there is none yet.

    Args:
        net: A pandapower net, with any candidates and uncertainty sets.
        method: `"affine"`, `"exact"`, `"sdp"` or an `Sdp`.
        flow: `"dc"`, `"cycle"`, `"path"`, `"current"`, a `PathFlow` or a `CurrentFlow`.
        operating_hours: How many hours of worst-case operation count against the investment.
        shedding_cost: The price of unserved load per MWh. None forbids shedding, but for loads
            that have a price in `net.load["shedding_cost"]`.
        contingencies: `"n-1"`, a `Contingencies`, or pandapower's `nminus1_cases` dict.
        ac_check: Reject plans that fail `check_ac`, and go on to the next cheapest.
        solver: `"highs"`, or a Pyomo solver for the mixed-integer programs.
        gap: The relative gap within which a plan counts as optimal.
        time_limit_s: Return the best certified plan after this many seconds.
        progress: Whether to show a bar; None shows one in a terminal or notebook.
        max_investment: A cap on the total construction cost.

    Returns:
        The row of `net.res_tep`.

    Raises:
        InputError: The net or the options are wrong.
        InfeasibleError: No plan exists.
        TimeLimitError: Time ran out before any plan was certified.
        SolverError: A solver is missing or failed.
    """
    settings = Settings(
        method=method,
        flow=flow,
        operating_hours=operating_hours,
        shedding_cost=shedding_cost,
        contingencies=contingencies,
        ac_check=ac_check,
        solver=solver,
        gap=gap,
        time_limit_s=time_limit_s,
        progress=progress,
        max_investment=max_investment,
    )
    monitor = Monitor() if settings.problems() else Monitor(time_limit_s, gap, progress)
    clear_results(net)
    with closing(monitor), monitor.catching_interrupts(), ExitStack() as limits:
        try:
            problem = read_problem(net, settings, monitor.check)
            # Setting the limit takes longer than all the algebra of a small problem.
            if problem.grid.n_nodes * problem.uncertainty.set.n_dual_rows > _SMALL_ALGEBRA:
                limits.enter_context(single_threaded_blas())
            solve = _solve_by_sdp if settings.method_name == "sdp" else _solve_by_decomposition
            answer = solve(net, problem, settings, monitor)
        except Stopped:
            if monitor.interrupted:
                raise KeyboardInterrupt from None
            known = f" The optimum is at least {monitor.lower:.8g}." * math.isfinite(monitor.lower)
            message = f"No plan was certified within {time_limit_s:g} s.{known}"
            raise TimeLimitError(message) from None
        return write_answer(net, answer, settings, monitor)


def read_problem(
    net: pandapowerNet, settings: Settings, check: Callable[[], None] = lambda: None
) -> Problem:
    """Raises one `InputError` for all mistakes, in the options and in the net."""
    problems = settings.problems()
    try:
        grid = read_grid(
            net, shedding_cost=settings.shedding_cost, contingencies=settings.contingencies
        )
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(problems)
    return build_problem(
        grid,
        settings.flow_options,
        operating_hours=float(settings.operating_hours),
        gap=float(settings.gap),
        max_investment=settings.max_investment,
        check=check,
    )


def write_answer(
    net: pandapowerNet, answer: Answer, settings: Settings, monitor: Monitor
) -> Summary:
    solution, problem = answer.solution, answer.solution.problem
    objective, investment = solution.objective, float(problem.plans.cost @ solution.plan)
    lower_bound = min(answer.lower_bound, objective)
    gap = relative_gap(lower_bound, objective)
    stop = "interrupted" if monitor.interrupted else "time_limit"
    status = "optimal" if gap <= problem.gap else stop if monitor.must_stop else "bounded"
    holds_under_dc = _holds_under_dc(solution, monitor)
    figures = write_solution(net, solution)
    security, rule_objective = (
        problem.grid.security,
        problem.objective(solution.plan, solution.rule_cost),
    )
    mode = "preventive" if security.preventive else "corrective"
    monitor.report(lower_bound, objective)
    summary = Summary(
        status=status,
        method=settings.method_name,
        flow=settings.flow_name,
        objective=objective,
        investment_cost=investment,
        operating_cost=problem.operating_hours * solution.hourly_cost + 0.0,
        lower_bound=lower_bound,
        gap=gap,
        affine_objective=math.nan if solution.rule is None else rule_objective,
        n_constraints=answer.n_constraints,
        n_variables=answer.n_variables,
        n_nodes=answer.n_nodes,
        time_s=monitor.elapsed_s,
        solver=settings.solver,
        reference_cost_per_hour=figures["reference_cost_per_hour"],
        worst_shedding_mw=figures["worst_shedding_mw"],
        holds_under_dc=holds_under_dc,
        operating_hours=problem.operating_hours,
        shedding_cost=_number(settings.shedding_cost),
        max_investment=_number(settings.max_investment),
        ac_check=bool(settings.ac_check),
        contingencies="none" if settings.contingencies is None else mode,
        emergency_rating_percent=100 * security.emergency_factor,
        clique_sizes=_tallied(answer.clique_sizes),
        _steps=describe_plan(net, solution),
    )
    write_run(net, summary.to_dict(), [*monitor.history, (summary.time_s, lower_bound, objective)])
    if holds_under_dc is False:
        message = f"this plan serves the set under {summary.flow} flow, but not under DC flow"
        warnings.warn(message, TepWarning, stacklevel=3)
    return summary


def _solve_by_decomposition(
    net: pandapowerNet, problem: Problem, settings: Settings, monitor: Monitor
) -> Answer:
    def passes_ac_check(assessment: Assessment) -> bool:
        from pp_robust_tep.results.ac import passes_ac

        polish_rule(assessment)
        trial, solution = copy.copy(net), solution_of(assessment, method.master.scenarios)
        write_answer(trial, Answer(solution, -math.inf, 0, 0), settings, Monitor())
        if passes := passes_ac(trial, monitor.check):
            checked[assessment.plan.tobytes()] = solution.points
        return passes

    checked: dict[bytes, list[Any]] = {}

    method = Decomposition(
        problem,
        monitor,
        exact=settings.method_name == "exact",
        solver=None if settings.solver == "highs" else PyomoSolver(settings.solver, monitor),
        accept=passes_ac_check if settings.ac_check else None,
    )
    try:
        method.solve()
    except NoPlan:
        raise _why_no_plan(method, monitor) from None
    except (Stopped, KeyboardInterrupt) as stop:
        monitor.interrupted |= isinstance(stop, KeyboardInterrupt)
        if method.best is None:
            raise
    assert method.best is not None
    polish_rule(method.best)
    scenarios, program = method.master.scenarios, method.master.program
    solution = solution_of(method.best, scenarios)
    solution = replace(solution, points=checked.get(solution.plan.tobytes(), solution.points))
    mark_binding_outages(solution, scenarios, method.plans_seen.values(), monitor)
    return Answer(solution, method.lower, program.n_rows, program.n_columns, method.n_nodes)


def _solve_by_sdp(
    net: pandapowerNet, problem: Problem, settings: Settings, monitor: Monitor
) -> Answer:
    from pp_robust_tep.methods.sdp import solve_sdp

    try:
        outcome = solve_sdp(
            problem, settings.method if isinstance(settings.method, Sdp) else Sdp(), monitor
        )
    except NoPlan:
        raise _explained(problem, [], monitor) from None
    clock = Clock()
    assessment = Assessment(problem, outcome.plan, False, clock)
    assessment.explore([Scenario(outcome.worst)])
    clock.time_limit_s = clock.elapsed_s + (0.0 if monitor.must_stop else monitor.remaining_s)
    polish_rule(assessment)
    points = distinct([outcome.worst, *outcome.points])
    solution = replace(solution_of(assessment), hourly_cost=outcome.hourly_cost, points=points)
    sizes = outcome.n_constraints, outcome.n_variables
    return Answer(solution, outcome.lower_bound, *sizes, clique_sizes=outcome.clique_sizes)


def _why_no_plan(method: Decomposition, monitor: Monitor) -> InfeasibleError:
    problem, scenarios = method.problem, method.master.scenarios
    if method.n_vetoed:
        return InfeasibleError(
            f"All {method.n_vetoed} plans that serve the set under DC flow fail the AC check. "
            "Run without ac_check, then call check_ac(net) to see where."
        )
    if method.n_excluded and not method.exact:
        # Some plan fell only for want of a rule, so ask whether any plan works without one.
        quiet = Monitor(max(monitor.remaining_s, 0.0))
        any_plan = Decomposition(replace(problem, operating_hours=0.0, gap=1.0), quiet, exact=True)
        try:
            any_plan.solve()
        except Stopped:
            return affine_only_error(proven=any_plan.best is not None)
        except NoPlan:
            scenarios = any_plan.master.scenarios
        else:
            return affine_only_error(proven=True)
    return _explained(problem, scenarios, monitor)


def _explained(problem: Problem, scenarios: list[Scenario], monitor: Monitor) -> InfeasibleError:
    clock = Clock(max(monitor.remaining_s, _DIAGNOSIS_GRACE_S))
    with suppress(Stopped):
        return infeasible_error(problem, diagnose(problem, scenarios, clock))
    return InfeasibleError("No plan serves every demand. Time ran out before the cause was found.")


def _holds_under_dc(solution: Solution, monitor: Monitor) -> bool | None:
    """Whether some DC dispatch serves each point of the set; None if that was left open."""
    if solution.problem.flow.name in ("dc", "cycle"):
        return True
    problem = build_problem(solution.problem.grid, "dc", operating_hours=0.0)
    with suppress(Stopped):
        assessment = Assessment(problem, solution.plan, True, monitor)
        assessment.explore([Scenario(point) for point in solution.points])
        while assessment.upper == math.inf and not assessment.exhausted:
            assessment.tighten(math.inf)
        return assessment.upper < math.inf
    return None


def _tallied(sizes: tuple[int, ...]) -> str:
    return ", ".join(f"{n} × {size}" if n > 1 else str(size) for size, n in Counter(sizes).items())


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)
