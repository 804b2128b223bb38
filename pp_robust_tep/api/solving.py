"""From a run's problems to its answer."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.api.posing import cases_of
from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import (
    InfeasibleError,
    warn,
)
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.problem import NoPlan, Problem, Scenario
from pp_robust_tep.net.adapters.snapshots import (
    PLAIN,
    Snapshot,
    net_in,
)
from pp_robust_tep.net.results.answer import Answer, plain_answer, write_answer
from pp_robust_tep.net.results.diagnosis import listed_outages, why_no_plan
from pp_robust_tep.net.results.names import Names
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.schedule import Operated
from pp_robust_tep.options import (
    Sdp,
    Settings,
)
from pp_robust_tep.proof.evidence import Evidence
from pp_robust_tep.proof.master.relaxation import Relaxation
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.recourse.dispatch import Dispatch
from pp_robust_tep.recourse.shortfall import Shortfalls
from pp_robust_tep.search.infeasibility import Conflicts, fullest_grid, unsurvivable
from pp_robust_tep.search.method import Method
from pp_robust_tep.search.solution import binding_conditions, solution_of
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Clock, Stopped
from pp_robust_tep.solvers.pyomo import PyomoSolver

# About what a row of res_contingency takes on a large grid. The search leaves that time to it,
# up to a share of the limit.
_SECONDS_PER_OUTAGE, _SECONDS_PER_SHORTFALL, _MOST_RESERVED = 1.5e-3, 0.04, 0.25
_SECONDS_PER_TRIP = 0.01  # each has a stage of its own to write
# To write the flows takes a pass over all their slopes, and to finish a check another.
_SECONDS_PER_SLOPE = 4e-7
_ENDS_EARLY = "the run ends with its best certified plan, and the gap proven so far"


def solve(
    net: pandapowerNet,
    problems: dict[Snapshot, Problem],
    settings: Settings,
    monitor: Monitor,
    workers: Workers,
) -> Answer:
    exact = settings.method_name != "affine"
    solver = None if settings.solver == "highs" else PyomoSolver(settings.solver, monitor)
    runs = [
        _SnapshotRun(net, snapshot, problem, settings, monitor, workers)
        for snapshot, problem in problems.items()
    ]
    monitor.time_limit_s -= min(
        sum(own.reserve_s for own in runs), _MOST_RESERVED * monitor.time_limit_s
    )
    cases = {case: own.snapshot for own in runs for case in own.cases}
    most = settings.max_investment
    reviews = {
        list(cases).index(own.cases[0]): own.passes_ac_check for own in runs if settings.ac_check
    }
    method: Method
    if settings.method_name == "sdp":
        from pp_robust_tep.search.sdp import SdpMethod

        sdp = settings.method if isinstance(settings.method, Sdp) else Sdp()
        method = SdpMethod(runs[0].cases[0], monitor, sdp)
    else:
        method = Method(
            list(cases),
            monitor,
            exact=exact,
            solver=solver,
            workers=workers,
            max_investment=most,
            reviews=reviews,
        )
    monitor.problem = method.bounds.problem
    try:
        search(method, monitor)
    except NoPlan:
        if not (n_rejected := sum(own.n_rejected_by_ac for own in runs)):
            raise why_no_plan(net, cases, method, exact, most, monitor, workers) from None
        raise InfeasibleError(
            f"All {n_rejected} plans that serve the set under DC flow fail the AC check. "
            "To see where, plan without ac_check, then call check_ac(net) in Python."
        ) from None
    with keeping_the_plan("the plan and its bounds hold, but a cheaper dispatch rule may exist"):
        method.polish()
    master, bounds = method.master, method.bounds
    assert bounds.incumbent is not None
    best = bounds.incumbent
    found = dict(zip(cases, zip(method.relaxations, best.parts, strict=True), strict=True))
    everything = bounds.problem.plans.everything_built()
    is_open = not method.loop.is_pruned and not bounds.are_closed
    return Answer(
        [own.operated(*found[own.cases[0]], found[own.cases[-1]][1].upper_cost) for own in runs],
        bounds.problem,
        bounds.upper,
        bounds.lower,
        *master.size,
        master.n_nodes + sum(own.certificate.n_nodes for own in best.parts if own.certificate),
        method.clique_sizes,
        pruned=method.loop.is_pruned,
        fallback=is_open and np.array_equal(best.plan, everything) and bool(best.plan.any()),
        ran_out_of_time=method.loop.ran_out_of_time,
    )


class _SnapshotRun:
    """What a run does for one snapshot, before and after the search."""

    def __init__(
        self,
        net: pandapowerNet,
        snapshot: Snapshot,
        problem: Problem,
        settings: Settings,
        monitor: Monitor,
        workers: Workers,
    ) -> None:
        self.snapshot, self._net, self._settings = snapshot, net, settings
        self._monitor, self._workers = monitor, workers
        self._exact = settings.method_name != "affine"
        problem, self._failures = set_aside(net, problem, self._exact, monitor, workers, snapshot)
        self.reserve_s = _SECONDS_PER_OUTAGE * len(problem.conditions)
        self.reserve_s += _SECONDS_PER_TRIP * sum(c.outage.may_trip for c in problem.steps)
        n_branches = np.count_nonzero(problem.grid.branches.circuits)
        self.reserve_s += _SECONDS_PER_SLOPE * n_branches * problem.uncertainty.dimension
        self.reserve_s += _SECONDS_PER_SHORTFALL * len(self._failures)
        self.cases = cases_of(snapshot, problem, settings.cost_at, monitor)
        self._ac_points: dict[bytes, list[Floats]] = {}
        self.n_rejected_by_ac = 0

    def operated(self, master: Relaxation, best: Evidence, hourly_cost: float) -> Operated:
        solution = solution_of(best, master.scenarios, exact=True)  # this form needs no solver
        with keeping_the_plan("the plan and its bounds hold, but worst_p_mw may not be the worst"):
            solution = solution_of(best, master.scenarios, self._exact)
        points = self._ac_points.get(best.plan.tobytes(), solution.points)
        solution = replace(solution, points=points)
        with keeping_the_plan("the plan and its bounds hold, but res_contingency says less"):
            solution = replace(
                solution, binding=binding_conditions(solution, master, self._monitor)
            )
            subject = Shortfalls(solution.stages, Clock())
            shortfalls = self._workers.map(Shortfalls.near, subject, self._failures)
            short_mw = {condition: failure.total_mw for condition, failure in shortfalls}
            solution = replace(solution, shortfalls_mw=short_mw)
        hours = self._settings.hours if self.snapshot.hours is None else self.snapshot.hours
        return Operated(self.snapshot, solution, hours, hourly_cost)

    def passes_ac_check(self, evidence: Evidence, known: Sequence[Scenario]) -> bool:
        from pp_robust_tep.net.results.ac import passes_ac

        solution = solution_of(evidence, known, self._exact)
        trial = copy.copy(net_in(self._net, self.snapshot))
        write_answer(trial, plain_answer(solution), self._settings, Monitor())
        self._ac_points[evidence.plan.tobytes()] = solution.points
        passes = passes_ac(trial, self._monitor.check)
        self.n_rejected_by_ac += not passes
        return passes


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
    net: pandapowerNet,
    problem: Problem,
    exact: bool,
    clock: Clock,
    workers: Workers | None = None,
    snapshot: Snapshot = PLAIN,
) -> tuple[Problem, dict[Condition, Dispatch]]:
    """The problem without its unsurvivable outages, if that was asked for, and their failures."""
    if problem.grid.security.unsurvivable != "report":
        return problem, {}
    found = dict(unsurvivable(fullest_grid(problem), exact, clock, workers=workers))
    names = Names(net)
    where = f"in {snapshot.label}, " * bool(snapshot.label)
    if found:
        outages = listed_outages(names, (c.outage for c in problem.steps if c in found))
        warn(
            f"{where}outages that fail even with every candidate built are set aside, "
            f"{len(found)} in all: {outages}. The plan need not survive them"
        )
    problem = problem.setting_aside(found)
    if problem.is_coupled and not problem.grid.security.preventive:
        fullest = problem.plans.everything_built()
        if aside := Conflicts(
            problem.without_hours(), fullest, exact, clock, workers
        ).fewest_to_set_aside():
            warn(
                f"{where}even with every candidate built, no one dispatch survives all outages, so "
                f"these are set aside, {len(aside)} in all: "
                f"{listed_outages(names, (c.outage for c in aside))}. "
                "The plan need not survive them"
            )
            problem = problem.setting_aside(aside)
    return problem, {c: own.failure for c, own in found.items() if own.failure is not None}
