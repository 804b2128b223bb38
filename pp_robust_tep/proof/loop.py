"""Column-and-constraint generation (Zeng and Zhao, 2013): the one loop behind every plan.

The master bounds all plans from below, over a few scenarios. A certifier looks for scenarios
that a proposed plan serves worse than the master thinks, and finding none, bounds it from above.
Heuristics only say which plan to look at next, so a worse one would only make a run slower.
"""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from functools import partial

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.model.goal import GAP_FLOOR
from pp_robust_tep.model.problem import NoPlan, Problem, Scenario
from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.proof.bounds import Bounds
from pp_robust_tep.proof.certifiers import Certifiers, PlanCertifier
from pp_robust_tep.proof.evidence import Evidence, PlanEvidence
from pp_robust_tep.proof.master.branching import Branching
from pp_robust_tep.proof.master.master import Master
from pp_robust_tep.proof.worst_case import MAX_LISTED_VERTICES
from pp_robust_tep.solvers.clock import Stopped

logger = logging.getLogger(__name__)


class Effort(Enum):
    """How far a proposed plan is worth certifying."""

    FEASIBILITY = auto()
    """Any certificate, so that the user has a plan. A dearer scenario does not interrupt it."""
    QUICK = auto()
    """The quick certificates. The dear ones wait for a plan that is likely to stay."""
    FULL = auto()
    """Every certificate that could lower the objective."""


Proposal = tuple[Floats, Effort]
Review = Callable[[Evidence, Sequence[Scenario]], bool]
"""A user's own check of a certified plan in one case, given the scenarios so far."""


class Loop:
    """`bounds` holds what has been proven, even if `Stopped` or an error ends it early."""

    def __init__(
        self,
        master: Master,
        certifiers: Certifiers,
        bounds: Bounds,
        reviews: Mapping[int, Review] | None = None,
    ) -> None:
        self.master, self.bounds, self._certifiers = master, bounds, certifiers
        self._reviews, self._passed = reviews or {}, set[tuple[int, bytes]]()
        self._best: PlanCertifier | None = None
        self._pruned = np.array([np.nan])
        self.observers: list[Callable[[PlanEvidence], None]] = []
        self.ran_out_of_time = False

    @property
    def is_done(self) -> bool:
        """A solver that the user names is called at least once, so that its faults show."""
        return self.bounds.are_closed and not self.master.owes_solver_call

    @property
    def is_pruned(self) -> bool:
        """Whether the incumbent has been tried without each of its circuits, to no gain."""
        best, bounds = self.bounds.incumbent, self.bounds
        return best is not None and (
            np.array_equal(best.plan, self._pruned) or bounds.lower >= bounds.upper
        )

    def solve(self, propose: Callable[[], Iterable[Proposal]]) -> None:
        """Raises `NoPlan` if the problem is infeasible."""
        clock, bounds = self.master.clock, self.bounds
        limit_s = clock.time_limit_s
        is_slow = any(case.problem.is_coupled for case, _ in self.master.parts)
        for share in [tuning.TIME_LEFT_TO_PRUNE_COUPLED] * is_slow + [tuning.TIME_LEFT_TO_PRUNE]:
            if self.ran_out_of_time:
                self.prune()
            try:
                self._close_the_gap(propose, (1 - share) * limit_s)
                self.ran_out_of_time = False
            except Stopped:
                self.ran_out_of_time = not clock.interrupted
                if bounds.incumbent is None:
                    raise
            finally:
                clock.time_limit_s = limit_s
            if not self.ran_out_of_time:
                break
        if bounds.incumbent is None and bounds.lower < np.inf:
            raise SolverError(
                "no plan could be certified: the simpler affine rules fail, and the full one is "
                "too large; try method='exact', a smaller set, or shedding_cost"
            )
        if bounds.incumbent is None:
            raise NoPlan
        self.prune()

    def _close_the_gap(self, propose: Callable[[], Iterable[Proposal]], until_s: float) -> None:
        """Or until the master has no plan left that could close it; with a plan, `until_s`."""
        master, bounds, n_beyond_proof = self.master, self.bounds, 0
        branching = Branching(master, bounds)
        while (
            n_beyond_proof <= tuning.PLANS_BEYOND_PROOF
            and master.relax() < np.inf
            and not self.is_done
        ):
            if bounds.incumbent is not None:
                master.clock.time_limit_s = until_s
            master.clock.check()
            knowledge, n_excluded = master.knowledge, master.n_excluded
            for plan, effort in propose():
                self.examine(plan, partial(self._wants_more, effort))
                if bounds.incumbent is not None:
                    master.clock.time_limit_s = until_s
            if master.only is not None and not master.only.can_branch:
                if self.is_done or master.knowledge == knowledge:
                    return
                continue
            if master.is_extensive and master.knowledge != knowledge:
                continue
            if (self.is_done and not branching.is_free) or (found := branching.best_plan()) is None:
                return
            plan = found
            is_exact = not master.separate(plan) or (master.is_extensive and bounds.are_closed)
            if is_exact and not master.was_paused:
                value, target = master.priced_value(plan), bounds.target
                evidence, has_learned = self.examine(plan, partial(self._wants_more, Effort.FULL))
                # Under a new target that it does not beat, the plan is the master's best start.
                if not (has_learned or bounds.are_closed or bounds.target < min(target, value)):
                    master.exclude(evidence)
            # A plan left with a gap of its own caps the lower bound for good. From then on, further
            # plans can only lower the objective.
            is_capped = bounds.excluded < bounds.target - bounds.problem.cost_allowance < np.inf
            n_beyond_proof += is_capped and master.n_excluded > n_excluded

    def examine(
        self,
        plan: Floats,
        wants_more: Callable[[PlanCertifier, bool], bool],
        slack: float | None = None,
    ) -> tuple[PlanEvidence, bool]:
        """Tighten a plan's proof while that is wanted; say whether the master last learned."""
        master, bounds, best = self.master, self.bounds, self._best
        is_best = best is not None and np.array_equal(best.plan, plan)
        certifier = best if best and is_best else PlanCertifier(self._certifiers, plan)
        while True:
            if bounds.prefers(certifier.evidence) and not self._passes_reviews(certifier):
                return certifier.evidence, True
            evidence = certifier.evidence
            logger.debug("a plan is bounded by %.9g and %.9g", evidence.lower, evidence.upper)
            if bounds.prefers(evidence):
                self._best = certifier
            bounds.take(evidence)
            for observe in self.observers:
                observe(evidence)
            has_learned = master.learn(evidence)
            if certifier.in_hand is None or not wants_more(certifier, has_learned):
                break
            certifier.tighten(bounds.problem.gap / 2 if slack is None else slack)
        has_no_scenario = evidence.lower == np.inf and not any(
            own.failures for own in evidence.parts
        )
        if has_no_scenario and not has_learned and master.allows(plan):
            master.exclude(evidence)
            has_learned = True
        return evidence, has_learned

    def _wants_more(self, effort: Effort, certifier: PlanCertifier, has_learned: bool) -> bool:
        bounds, evidence, part = self.bounds, certifier.evidence, certifier.in_hand
        assert part is not None
        n_attempts, problem = part.n_attempts, part.evidence.stages.problem
        if evidence.lower >= (bounds.target if n_attempts else bounds.upper):
            return False
        if effort is Effort.FEASIBILITY:
            is_slow = problem.uncertainty.dimension > tuning.SLOWLY_CERTIFIED_COORDINATES
            is_marginal = bool(part.evidence.conflicts) and (is_slow or not n_attempts)
            is_early = n_attempts < tuning.ATTEMPTS_AT_FEASIBILITY
            return evidence.upper == np.inf and is_early and not is_marginal
        if has_learned or not n_attempts:
            return not has_learned
        if effort is Effort.FULL or bounds.are_closed:
            return not bounds.are_closed
        # A second attempt, if the certificate is most of the gap and has failed or is quick.
        value = self.master.value(evidence.plan) if n_attempts < 2 else np.inf
        is_loose = bounds.upper - value > value - bounds.lower
        return is_loose and (
            evidence.upper == np.inf or (_is_quick(problem) and not problem.conditions)
        )

    def _passes_reviews(self, certifier: PlanCertifier) -> bool:
        """A plan that fails one is outside the user's problem, so its leaving caps no bound."""
        for case, review in self._reviews.items():
            relaxation, part = self.master.cases[case][0], certifier.parts[case]
            if (key := (case, part.evidence.plan.tobytes())) not in self._passed:
                part.polish()
                if not (
                    relaxation.allows(part.evidence.plan)
                    and review(part.evidence, relaxation.scenarios)
                ):
                    relaxation.exclude(replace(part.evidence, conflicts=()))
                    return False
                self._passed.add(key)
        return True

    def prune(self) -> None:
        """Drop each circuit that the incumbent is better without, and each step that is free but
        idle. A gap on a large objective could hide either."""
        plans, bounds = self.bounds.problem.plans, self.bounds
        while (best := bounds.incumbent) is not None and not np.array_equal(
            best.plan, self._pruned
        ):
            steps = sorted(
                (b for b in plans.flips(best.plan) if best.plan[b]), key=lambda b: -plans.cost[b]
            )
            free = [step for step in steps if plans.cost[step] == 0]
            drops = [free] * (len(free) > 1) + [[step] for step in steps]
            drops += [
                list(twins) for step in steps if best.plan[twins := plans.twins(step)].sum() > 1
            ]
            for drop in drops:
                (trial := bounds.plan.copy())[drop] = 0
                self._try_without(trial)
            if np.array_equal(bounds.plan, best.plan):
                self._pruned = best.plan
                return

    def _try_without(self, trial: Floats) -> None:
        master, bounds, best = self.master, self.bounds, self.bounds.incumbent
        assert best is not None
        saving = bounds.problem.plans.cost @ (best.plan - trial)
        if np.array_equal(trial, best.plan) or (saving and bounds.lower >= bounds.upper):
            return
        # Where proofs are slow, the two plans are compared in the worst cases known.
        is_quick = all(_is_quick(part.stages.problem) for part in best.parts)
        cutoff = bounds.tie if is_quick or not saving else bounds.tie - (best.upper - best.lower)
        if (
            not bounds.problem.operating_hours
            and bounds.upper - saving < bounds.lower - GAP_FLOOR * abs(bounds.lower)
        ):
            return

        def may_gain(own: PlanCertifier, _: bool) -> bool:
            return own.evidence.lower <= cutoff and bounds.tie < own.evidence.upper

        if master.value(trial, np.nextafter(cutoff, np.inf)) <= cutoff:
            self.examine(trial, may_gain, 0.0 if is_quick or not saving else None)

    def polish(self) -> None:
        """Improve the incumbent's rule for as long as the clock allows. What was reviewed stays."""
        assert self._best is not None
        try:
            with suppress(Stopped):
                for case, part in enumerate(self._best.parts):
                    if case not in self._reviews:
                        part.polish()
        finally:
            self.bounds.take(self._best.evidence)


def _is_quick(problem: Problem) -> bool:
    points = problem.uncertainty.set
    is_budget = all(isinstance(factor, BudgetSet) for factor in points.factors)
    is_small = points.dimension <= tuning.QUICKLY_CERTIFIED_COORDINATES
    return is_small and (is_budget or points.count_vertices() <= MAX_LISTED_VERTICES)
