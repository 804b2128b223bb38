"""`run`: validate, adapt, solve, write."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.adapters import read_grid
from pp_robust_tep.adapters.magnitudes import construction_cost_problems
from pp_robust_tep.errors import (
    InfeasibleError,
    InputError,
    InputProblem,
    TimeLimitError,
    naming_what_is_too_large,
    warn,
)
from pp_robust_tep.methods.certify.affine.certifier import AffineCertifier
from pp_robust_tep.methods.copper_plate import with_copper_plate
from pp_robust_tep.methods.evidence import Evidence
from pp_robust_tep.methods.explain.infeasibility import fullest_grid, unsurvivable
from pp_robust_tep.methods.explain.shortfall import Shortfalls
from pp_robust_tep.methods.method import Method, worst_case_method
from pp_robust_tep.methods.monitor import Monitor, Stopped
from pp_robust_tep.methods.problem import Condition, NoPlan, Problem, Scenario, build_problem
from pp_robust_tep.methods.recourse.dispatch import Dispatch
from pp_robust_tep.methods.solution import binding_conditions, distinct, solution_of
from pp_robust_tep.methods.workers import Workers
from pp_robust_tep.options import (
    Contingencies,
    CurrentFlow,
    PathFlow,
    Sdp,
    Settings,
    executor_problems,
)
from pp_robust_tep.results.answer import Answer, write_answer
from pp_robust_tep.results.diagnosis import explained, listed_outages, why_no_plan
from pp_robust_tep.results.names import Names
from pp_robust_tep.results.safeguard import keeping_the_plan
from pp_robust_tep.results.summary import Summary
from pp_robust_tep.results.switches import warn_of_overloaded_switches
from pp_robust_tep.results.write import clear_results
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.pyomo import PyomoSolver
from pp_robust_tep.solvers.threads import single_threaded_blas
from pp_robust_tep.tables.schema import CANDIDATE_KIND

_SMALL_ALGEBRA = 2_000
# About what a row of res_contingency takes on a large grid. The search leaves that time to it,
# up to a share of the limit.
_SECONDS_PER_OUTAGE, _SECONDS_PER_SHORTFALL, _MOST_RESERVED = 1.5e-3, 0.04, 0.25
_ENDS_EARLY = "the run ends with its best certified plan, and the gap proven so far"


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
    grid_gap: float | None = None,
    executor: Executor | None = None,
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
        grid_gap: Replaces `gap`, as a share of what the objective adds to the cost of a copper
            plate. Most of the objective is fuel that no plan can save.
        executor: Checks outages side by side, for the same plan. A Dask client will do too.

    Returns:
        The row of `net.res_tep`.

    Raises:
        InputError: The net or the options are wrong.
        InfeasibleError: No plan exists.
        TimeLimitError: Time ran out before any plan was certified.
        SolverError: A solver is missing, or failed before any plan was certified. After that,
            a failure gives a warning, and the best plan with its bounds.
        TepError: Memory ran out before any plan was certified.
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
        grid_gap=grid_gap,
    )
    monitor = Monitor() if settings.problems() else Monitor(time_limit_s, progress)
    clear_results(net)
    with running(net, monitor) as limit_threads:
        try:
            mistakes = executor_problems(executor)
            limit_threads(problem := read_problem(net, settings, monitor.check, mistakes))
            monitor.problem = problem = with_copper_plate(problem, monitor)
            if settings.method_name == "sdp":
                answer = _solve_by_sdp(net, problem, settings, monitor)
            else:
                with closing(Workers(executor)) as workers:
                    answer = _solve_by_decomposition(net, problem, settings, monitor, workers)
        except Stopped:
            if monitor.interrupted:
                raise KeyboardInterrupt from None
            known = f" The optimum is at least {monitor.lower:.8g}." * math.isfinite(monitor.lower)
            message = f"No plan was certified within {time_limit_s:g} s.{known}"
            raise TimeLimitError(message) from None
        summary = write_answer(net, answer, settings, monitor)
    with keeping_the_plan("switch.in_ka was not checked"):
        warn_of_overloaded_switches(net)
    return summary


@contextmanager
def running(net: pandapowerNet, monitor: Monitor) -> Iterator[Callable[[Problem], None]]:
    """Hears Ctrl-C and explains a lack of memory. Yields a call that holds BLAS to one thread."""

    def limit_threads(problem: Problem) -> None:
        # Setting the limit takes longer than all the algebra of a small problem.
        if problem.grid.n_nodes * problem.uncertainty.set.n_dual_rows > _SMALL_ALGEBRA:
            stack.enter_context(single_threaded_blas())

    def size() -> str:
        tables = {"bus": "buses", "uncertain_element": "uncertain elements"}
        counts = [f"{len(net.get(table, ())):,} {noun}" for table, noun in tables.items()]
        counts.append(f"{sum(len(net.get(table, ())) for table in CANDIDATE_KIND):,} candidates")
        counts.append(f"{len(net.get('uncertainty_sample', ())):,} rows of samples")
        return (
            f"a net of {', '.join(counts)}. Fewer of the last three, or fewer outages, need less."
        )

    with closing(monitor), monitor.catching_interrupts(), ExitStack() as stack:
        stack.enter_context(naming_what_is_too_large(size))
        yield limit_threads


def read_problem(
    net: pandapowerNet,
    settings: Settings,
    check: Callable[[], None] = lambda: None,
    mistakes: Iterable[InputProblem] = (),
    builds: bool = True,
) -> Problem:
    """Raises one `InputError` for all mistakes, in the options and in the net.

    Unless the caller `builds` candidates, their costs may be of any size.
    """
    problems = [*mistakes, *settings.problems()]
    try:
        grid = read_grid(
            net, shedding_cost=settings.shedding_cost, contingencies=settings.contingencies
        )
    except InputError as error:
        problems += error.problems
    if builds and not problems:
        problems = construction_cost_problems(grid, settings.operating_hours)
    if problems:
        raise InputError(problems)
    return build_problem(
        grid,
        settings.flow_options,
        operating_hours=float(settings.operating_hours),
        gap=float(settings.gap),
        grid_gap=None if settings.grid_gap is None else float(settings.grid_gap),
        max_investment=settings.max_investment,
        check=check,
    )


def _solve_by_decomposition(
    net: pandapowerNet, problem: Problem, settings: Settings, monitor: Monitor, workers: Workers
) -> Answer:
    exact = settings.method_name == "exact"
    solver = None if settings.solver == "highs" else PyomoSolver(settings.solver, monitor)
    problem, failures = set_aside(net, problem, exact, monitor, workers)
    reserve_s = _SECONDS_PER_OUTAGE * len(problem.conditions) + _SECONDS_PER_SHORTFALL * len(
        failures
    )
    monitor.time_limit_s -= min(reserve_s, _MOST_RESERVED * monitor.time_limit_s)
    ac_points: dict[bytes, list[Any]] = {}

    def passes_ac_check(evidence: Evidence) -> bool:
        from pp_robust_tep.results.ac import passes_ac

        trial, solution = copy.copy(net), solution_of(evidence, method.master.scenarios, exact)
        write_answer(trial, Answer(solution, -math.inf, 0, 0), settings, Monitor())
        ac_points[evidence.plan.tobytes()] = solution.points
        return passes_ac(trial, monitor.check)

    accept = passes_ac_check if settings.ac_check else None
    method = worst_case_method(
        problem, monitor, exact=exact, solver=solver, accept=accept, workers=workers
    )
    try:
        search(method, monitor)
    except NoPlan:
        if not ac_points:
            raise why_no_plan(net, method.master, exact, monitor, workers) from None
        raise InfeasibleError(
            f"All {len(ac_points)} plans that serve the set under DC flow fail the AC check. "
            "To see where, plan without ac_check, then call check_ac(net) in Python."
        ) from None
    with keeping_the_plan("the plan and its bounds hold, but a cheaper dispatch rule may exist"):
        method.polish()
    master, best = method.master, method.bounds.incumbent
    assert best is not None
    solution = solution_of(best, master.scenarios, exact=True)  # this form needs no solver
    with keeping_the_plan("the plan and its bounds hold, but worst_p_mw may not be the worst"):
        solution = solution_of(best, master.scenarios, exact)
    solution = replace(solution, points=ac_points.get(best.plan.tobytes(), solution.points))
    with keeping_the_plan("the plan and its bounds hold, but res_contingency says less"):
        solution = replace(solution, binding=binding_conditions(solution, master, monitor))
        shortfalls = workers.map(Shortfalls.near, Shortfalls(solution.stages, Clock()), failures)
        short_mw = {condition: failure.total_mw for condition, failure in shortfalls}
        solution = replace(solution, shortfalls_mw=short_mw)
    return Answer(solution, method.bounds.lower, *master.size, master.n_nodes + best.n_nodes)


def search(method: Method, monitor: Monitor) -> None:
    """Run the loop. Once it has a certified plan, nothing that ends it early is an error."""
    try:
        method.solve()
    except (Exception, KeyboardInterrupt) as stop:
        monitor.interrupted |= isinstance(stop, KeyboardInterrupt)
        if method.bounds.incumbent is None:
            raise
        if not isinstance(stop, Stopped | KeyboardInterrupt):
            with keeping_the_plan(_ENDS_EARLY):
                raise


def set_aside(
    net: pandapowerNet, problem: Problem, exact: bool, clock: Clock, workers: Workers | None = None
) -> tuple[Problem, dict[Condition, Dispatch]]:
    """The problem without its unsurvivable outages, if that was asked for, and their failures."""
    if problem.grid.security.unsurvivable != "report":
        return problem, {}
    if verdicts := dict(unsurvivable(fullest_grid(problem), exact, clock, workers=workers)):
        outages = listed_outages(
            Names(net), (c.outage for c in problem.conditions if c in verdicts)
        )
        warn(
            f"outages that fail even with every candidate built are set aside, {len(verdicts)} in "
            f"all: {outages}. The plan need not survive them"
        )
    failures = {
        c: verdict.failure for c, verdict in verdicts.items() if verdict.failure is not None
    }
    return problem.setting_aside(verdicts), failures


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
    if outcome.failure is not None:
        with keeping_the_plan(_ENDS_EARLY):
            raise outcome.failure
    clock = Clock()
    certifier = AffineCertifier(problem, outcome.plan, [Scenario(outcome.worst)], clock)
    clock.time_limit_s = clock.elapsed_s + (0.0 if monitor.must_stop else monitor.remaining_s)
    with keeping_the_plan("the plan and its bounds hold, but it has no rule"), suppress(Stopped):
        certifier.polish()
    points = distinct([outcome.worst, *outcome.points])
    solution = solution_of(certifier.evidence, exact=True)
    solution = replace(solution, hourly_cost=outcome.hourly_cost, points=points)
    sizes = outcome.n_constraints, outcome.n_variables
    return Answer(
        solution,
        min(outcome.lower_bound, solution.objective),
        *sizes,
        clique_sizes=outcome.clique_sizes,
    )
