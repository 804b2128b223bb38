"""`run`: validate, adapt, solve, write."""

import copy
import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.adapters import read_grid
from pp_robust_tep.errors import InputError, SolverError, TepWarning, TimeLimitError
from pp_robust_tep.methods.assessment import Assessment
from pp_robust_tep.methods.decomposition import Decomposition
from pp_robust_tep.methods.monitor import Monitor, Stopped
from pp_robust_tep.methods.problem import NoPlan, Problem, Scenario, build_problem
from pp_robust_tep.methods.solution import (
    distinct,
    mark_binding_outages,
    polish_rule,
    solution_of,
)
from pp_robust_tep.options import Contingencies, CurrentFlow, PathFlow, Sdp
from pp_robust_tep.results.answer import Answer, write_answer
from pp_robust_tep.results.diagnosis import explained, why_no_plan
from pp_robust_tep.results.summary import Summary
from pp_robust_tep.results.switches import warn_of_overloaded_switches
from pp_robust_tep.results.write import clear_results
from pp_robust_tep.settings import Settings
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.pyomo import PyomoSolver
from pp_robust_tep.solvers.threads import single_threaded_blas

_SMALL_ALGEBRA = 2_000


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
        SolverError: A solver is missing or failed. With HiGHS, `affine` and `exact` only warn
            of a failed search for a better plan or rule, and return the plan already certified.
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
        summary = write_answer(net, answer, settings, monitor)
    warn_of_overloaded_switches(net)
    return summary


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
        raise why_no_plan(net, method, monitor) from None
    except (Stopped, KeyboardInterrupt) as stop:
        monitor.interrupted |= isinstance(stop, KeyboardInterrupt)
        if method.best is None:
            raise
    except SolverError as error:
        # Another solver's failure is for the user to mend, as with a missing licence.
        if method.best is None or settings.solver != "highs":
            raise
        _warn_of(error, "the run ends with its best certified plan, and the gap proven so far")
    assert method.best is not None
    try:
        polish_rule(method.best)
    except SolverError as error:
        _warn_of(error, "the plan and its bounds hold, but a cheaper dispatch rule may exist")
    scenarios, program = method.master.scenarios, method.master.program
    solution = solution_of(method.best, scenarios)
    solution = replace(solution, points=checked.get(solution.plan.tobytes(), solution.points))
    mark_binding_outages(solution, scenarios, method.plans_seen.values(), monitor)
    return Answer(solution, method.lower, program.n_rows, program.n_columns, method.n_nodes)


def _warn_of(error: SolverError, consequence: str) -> None:
    warnings.warn(f"{error}; {consequence}", TepWarning, stacklevel=4)


def _solve_by_sdp(
    net: pandapowerNet, problem: Problem, settings: Settings, monitor: Monitor
) -> Answer:
    from pp_robust_tep.methods.sdp import solve_sdp

    try:
        outcome = solve_sdp(
            problem, settings.method if isinstance(settings.method, Sdp) else Sdp(), monitor
        )
    except NoPlan:
        raise explained(net, problem, [], monitor) from None
    clock = Clock()
    assessment = Assessment(problem, outcome.plan, False, clock)
    assessment.explore([Scenario(outcome.worst)])
    clock.time_limit_s = clock.elapsed_s + (0.0 if monitor.must_stop else monitor.remaining_s)
    polish_rule(assessment)
    points = distinct([outcome.worst, *outcome.points])
    solution = replace(solution_of(assessment), hourly_cost=outcome.hourly_cost, points=points)
    sizes = outcome.n_constraints, outcome.n_variables
    return Answer(solution, outcome.lower_bound, *sizes, clique_sizes=outcome.clique_sizes)
