"""The loop's parts, put together for a run's cases."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.goal import Goal
from pp_robust_tep.model.horizon import Case, build_horizon
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.proof.bounds import SOLVER_ERROR, Bounds
from pp_robust_tep.proof.certifiers import Certifier, Certifiers
from pp_robust_tep.proof.hours import HourlyMean
from pp_robust_tep.proof.loop import Loop, Review
from pp_robust_tep.proof.master.benders import BendersCuts
from pp_robust_tep.proof.master.extensive import ExtensiveForm
from pp_robust_tep.proof.master.master import Master
from pp_robust_tep.proof.master.mean import HourlyCuts
from pp_robust_tep.proof.master.relaxation import Relaxation
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.proof.samples import SampleMean, Steps
from pp_robust_tep.recourse.hours import Hours
from pp_robust_tep.recourse.separation import demand_extremes
from pp_robust_tep.search.certifier import AffineCertifier, ExactCertifier, Hints
from pp_robust_tep.search.plans.heuristics import Search
from pp_robust_tep.search.rules.secure import SecureRules
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.pyomo import PyomoSolver


class Method:
    """`max_investment` is for several cases together; one alone has it in its problem."""

    precision = SOLVER_ERROR

    def __init__(
        self,
        cases: Sequence[Case],
        monitor: Monitor,
        *,
        exact: bool = False,
        solver: PyomoSolver | None = None,
        workers: Workers | None = None,
        max_investment: float | None = None,
        reviews: Mapping[int, Review] | None = None,
    ) -> None:
        self._clock, self._exact, self._workers = monitor, exact, workers
        self._rules: dict[BendersCuts, SecureRules] = {}
        goal: Goal = cases[0].problem
        if len(cases) > 1:
            goal = horizon = build_horizon(
                [c.problem for c in cases], [c.period for c in cases], max_investment
            )
            cases = [
                replace(case, problem=own) for case, own in zip(cases, horizon.cases, strict=True)
            ]
        self.relaxations, makers = zip(*map(self._parts, cases, itertools.count()), strict=True)
        self._certifiers = Certifiers(cases, goal, makers)
        self.bounds = Bounds(goal, monitor, self.precision)
        self.master = Master(goal, self.relaxations, self.bounds.take, solver)
        self.loop = Loop(self.master, self._certifiers, self.bounds, reviews)

    @property
    def clique_sizes(self) -> tuple[int, ...]:
        """Under `sdp`: those of the master's last relaxation, then of the plan's worst case."""
        return ()

    def solve(self) -> None:
        self.loop.solve(Search(self.loop, self._rules).proposals)

    def polish(self) -> None:
        self.loop.polish()

    def _parts(self, case: Case, place: int) -> tuple[Relaxation, Callable[[Floats], Certifier]]:
        """A case's relaxation, and what makes its certifiers."""
        problem, clock = case.problem, self._clock
        if case.samples is not None and (hours := Hours.of(problem, case.samples, clock)):
            hourly = HourlyMean(hours)
            return HourlyCuts(hourly, clock), lambda plan: Steps(hourly.evidence(plan))
        if case.samples is not None:
            mean, written = SampleMean(problem, case.samples, clock), ExtensiveForm(problem, clock)
            written.add(mean.means)
            return written, lambda plan: Steps(mean.evidence(plan))
        hints = Hints(problem, clock)
        relaxation: Relaxation
        if _suits_benders(problem) and np.isfinite(problem.copper_plate_cost):
            relaxation = cuts = BendersCuts(problem, clock)
            # Where the samples' own dispatches are the proof, a plan need have no rule.
            if hints.secure_rules and not (self._exact and case.is_spanned):
                self._rules[cuts] = hints.secure_rules
        else:
            relaxation = written = ExtensiveForm(problem, clock)
            written.add(
                [(1.0, Scenario(demand_extremes(written.intact, problem.uncertainty.set)[0]))]
            )

        def certifier(plan: Floats) -> Certifier:
            kind = ExactCertifier if self._exact else AffineCertifier
            own = kind(problem, plan, relaxation.scenarios, clock, hints, self._workers)
            if isinstance(own, ExactCertifier) and case.is_spanned:
                own.of_samples = partial(self._certifiers.of, place + 1)
            return own

        return relaxation, certifier


def _suits_benders(problem: Problem) -> bool:
    topology, branches = problem.plans.open_topology, problem.grid.branches
    choices = np.append(topology.choices.branch, topology.upgrades.new)
    if problem.flow.name not in ("dc", "cycle") or not len(choices):
        return False
    ends = list(map(frozenset, zip(branches.from_node, branches.to_node, strict=True)))
    certain = {ends[branch] for branch in np.flatnonzero(topology.circuits)}
    new_routes = np.mean([ends[branch] not in certain for branch in choices])
    if problem.conditions and new_routes <= tuning.NEW_ROUTES_IN_BENDERS_FORM:
        return len(choices) > tuning.CHOICES_IN_EXTENSIVE_FORM_WITH_OUTAGES
    # With most branches on offer, a dense block is larger than one with all the grid's angles.
    if new_routes <= tuning.NEW_ROUTES_IN_BENDERS_FORM and len(choices) > len(certain) / 2:
        return len(choices) > min(tuning.MANY_CHOICES, tuning.CHOICES_IN_EXTENSIVE_FORM)
    return len(choices) > tuning.CHOICES_IN_EXTENSIVE_FORM
