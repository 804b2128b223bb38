"""Which plan to certify next, and how far. Only the relaxations that it calls prove bounds, so a
worse order would only make a run slower."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.bounds import Bounds
from pp_robust_tep.methods.evidence import Evidence
from pp_robust_tep.methods.goal import GAP_FLOOR, Goal
from pp_robust_tep.methods.master.branching import Branching
from pp_robust_tep.methods.master.diving import exchanges, guess_plan
from pp_robust_tep.methods.master.extensive import ExtensiveMaster
from pp_robust_tep.methods.master.greedy import CutMaster, improved, pruned_without_guides
from pp_robust_tep.methods.master.hybrid import prove_hybrid_bound
from pp_robust_tep.methods.master.joint import JointMaster
from pp_robust_tep.methods.master.program import PlanProgram
from pp_robust_tep.model.grid.plans import flipped
from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.solvers.clock import Clock


class Purpose(Enum):
    STOPGAP = auto()
    """Any certificate, so that the user has a plan. A dearer scenario does not interrupt it."""
    GUESS = auto()
    """The quick certificates. The dear ones wait for a plan that is likely to stay."""
    CONTENDER = auto()
    """Every certificate that could lower the objective."""
    OPTIMUM = auto()
    """The same for the master's own plan, which must then not be proposed in vain again."""
    TIE = auto()
    """Whether it is as good as the incumbent."""


@dataclass(frozen=True, eq=False)
class Proposal:
    plan: Floats
    purpose: Purpose
    value: float = np.inf
    """The master's."""
    target: float = np.inf
    """That of the bounds, when the master found this plan."""

    def wants_more(self, evidence: Evidence, has_learned: bool, bounds: Bounds) -> bool:
        purpose, n_attempts = self.purpose, evidence.n_attempts
        if evidence.is_final or evidence.lower_cost >= evidence.upper_cost:
            return False
        if purpose is Purpose.TIE:
            return evidence.lower <= bounds.tie < evidence.upper
        if evidence.lower >= (bounds.target if n_attempts else bounds.upper):
            return False
        if purpose is Purpose.STOPGAP:
            dimension = evidence.stages.problem.uncertainty.dimension
            is_slow = dimension > tuning.SLOWLY_CERTIFIED_COORDINATES
            is_marginal = bool(evidence.conflicts) and (is_slow or not n_attempts)
            return (
                evidence.upper == np.inf
                and n_attempts < tuning.STOPGAP_ATTEMPTS
                and not is_marginal
            )
        if has_learned or not n_attempts:
            return not has_learned
        if purpose is not Purpose.GUESS or bounds.are_closed:
            return not bounds.are_closed
        # A second attempt, if the certificate is most of the gap and has failed or is quick.
        is_loose = bounds.upper - self.value > self.value - bounds.lower
        return n_attempts < 2 and is_loose and (evidence.upper == np.inf or _is_quick(evidence))

    def slack(self, bounds: Bounds) -> float:
        """The certificate's share of the gap."""
        return 0.0 if self.purpose is Purpose.TIE else bounds.problem.gap / 2

    def would_return(self, evidence: Evidence, bounds: Bounds) -> bool:
        """Whether only its exclusion keeps this plan from being proposed again in vain."""
        if self.purpose is not Purpose.OPTIMUM:
            return evidence.lower == np.inf and not evidence.failures
        # Under a new target that it does not beat, the plan is the best start for the master.
        return not bounds.are_closed and not bounds.target < min(self.target, self.value)


def proposals(master: PlanProgram, bounds: Bounds) -> Iterator[Proposal]:
    """Until the gap is closed, or the master has no plan left that could close it."""
    if isinstance(master, CutMaster):
        rounds = _benders_rounds(master, bounds)
    else:
        assert isinstance(master, ExtensiveMaster)
        rounds = _extensive_rounds(master, bounds)
    n_beyond_proof = 0
    for proposal in rounds:
        n_excluded = len(master.excluded)
        yield proposal
        # A plan left with a gap of its own caps the lower bound for good. From then on, further
        # plans can only lower the objective.
        is_capped = bounds.excluded < bounds.target - bounds.problem.cost_allowance < np.inf
        n_beyond_proof += is_capped and len(master.excluded) > n_excluded
        if n_beyond_proof > tuning.PLANS_BEYOND_PROOF:
            break
    yield from _without_idle_steps(bounds)


def _extensive_rounds(master: ExtensiveMaster, bounds: Bounds) -> Iterator[Proposal]:
    """Guess until a guess teaches the master nothing, then branch."""
    problem, branching, plan = master.problem, Branching(master, bounds), None
    stopgaps = _fullest_plan(master, bounds)
    while master.relax() < np.inf and not _is_done(master, bounds):
        share = _masters_share(problem, master.is_small)
        if (plan := guess_plan(master, plan)) is not None:
            value, knowledge = master.value(plan), master.knowledge
            may_close = value - bounds.lower <= share * problem.gap_scale(value)
            yield Proposal(plan, Purpose.CONTENDER if may_close else Purpose.GUESS, value)
            if master.knowledge != knowledge:
                yield from filter(None, [next(stopgaps, None)])
                continue
        if problem.plans.n_binaries <= tuning.FEW_BINARIES and bounds.lower < bounds.upper:
            goal = bounds.upper, GAP_FLOOR / 4
        elif _is_done(master, bounds):
            return
        else:
            goal = bounds.target, 0.99 * share
        start, plan = plan, branching.best_plan(plan, *goal)
        if start is not None and branching.paused:
            plan = yield from _during_a_pause(master, bounds, start, plan)
        elif plan is None:
            return
        elif not master.separate(plan) or bounds.are_closed:
            yield Proposal(plan, Purpose.OPTIMUM, master.value(plan), bounds.target)
        elif (value := master.value(plan)) < np.inf:
            # Lazy rows have just changed the master, which may now prefer another plan.
            yield Proposal(plan, Purpose.GUESS, value)


def _during_a_pause(
    master: ExtensiveMaster, bounds: Bounds, start: Floats, found: Floats | None
) -> Generator[Proposal, None, Floats]:
    """Certify the plan that branching started from, then look near by; return the best plan."""
    knowledge = master.knowledge
    yield Proposal(start, Purpose.CONTENDER, master.value(start))
    if master.knowledge != knowledge or bounds.are_closed:
        return start
    plan = start if found is None else min((start, found), key=master.value)
    reserve_s = master.clock.remaining_s / 2
    for better in exchanges(master, plan):
        if better is not plan:
            yield Proposal(plan := better, Purpose.GUESS, master.value(plan))
        is_late = master.clock.remaining_s < reserve_s
        if master.knowledge != knowledge or bounds.are_closed or is_late:
            break
    return plan


def _fullest_plan(master: ExtensiveMaster, bounds: Bounds) -> Iterator[Proposal | None]:
    """Lean plans fail again and again at first. The fullest one gives the user an answer
    meanwhile, and the master a scenario that is dear. It is offered once, when that pays."""
    problem, plan = master.problem, master.problem.plans.everything_built()
    if problem.grid.n_nodes > tuning.QUICKLY_CHECKED_NODES or problem.conditions:
        return
    while bounds.incumbent is None and master.is_small:
        yield None
    if bounds.incumbent is None and master.value(plan) < np.inf:
        yield Proposal(plan, Purpose.STOPGAP)


def _benders_rounds(master: CutMaster, bounds: Bounds) -> Iterator[Proposal]:
    """Branch, cut off the master's plan, and mend that plan by local search."""
    share, starts, has_branched = _masters_share(master.problem, False), set[bytes](), False
    hybrid_round = _near_the_hybrid_model(master, bounds)
    while master.relax() < np.inf and not _is_done(master, bounds):
        start = None
        if len(starts) >= tuning.ROUNDS_BEFORE_HYBRID_MODEL and bounds.incumbent is not None:
            yield from hybrid_round  # once
            if _is_done(master, bounds):
                return
            if any(part.has_blocks for part, _ in master.parts):
                start = bounds.incumbent.plan
        if bounds.incumbent is not None and master.problem.operating_hours:
            yield from _near_the_relaxation(master, bounds, is_first=not has_branched)
            if _is_done(master, bounds):
                return
            start, has_branched = bounds.incumbent.plan, True
        # While cuts are missing, a rough optimum finds them as well, and far sooner.
        open_gap, scale = bounds.upper - bounds.lower, master.problem.gap_scale(bounds.upper) or 1.0
        rough = tuning.ROUGH_BRANCHING * (open_gap / scale if open_gap < scale else 1.0)
        pause = _LatePause(master.clock, has_start=start is not None)
        if (plan := master.branch(start, bounds.target, max(share, rough), None, pause)) is None:
            return
        if not master.separate(plan) and not pause.has_come:
            yield Proposal(plan, Purpose.OPTIMUM, master.priced_value(plan), bounds.target)
        for part, own in master.parts if start is not None else ():
            part.write_out_dearest(plan[own], alone=False)
        if plan.tobytes() not in starts and not bounds.are_closed:
            starts.add(plan.tobytes())
            if bounds.incumbent is None or master.priced_value(plan) < bounds.upper:
                yield from _local_search(master, bounds, plan)
        # Without cuts there is no repair, so lean schedules fail again and again at first.
        if bounds.incumbent is None and not master.parts and len(starts) == 1:
            fullest = master.problem.plans.everything_built()
            if master.value(fullest) < np.inf:
                yield Proposal(fullest, Purpose.STOPGAP)


class _LatePause:
    """Stops branching in time for its best plan to be certified."""

    def __init__(self, clock: Clock, has_start: bool) -> None:
        self._clock, self._reserve_s = clock, tuning.TIME_LEFT_TO_CERTIFY * clock.time_limit_s
        self._is_wanted, self.has_come = has_start and clock.remaining_s > self._reserve_s, False

    def __call__(self, n_nodes: int) -> bool:
        self.has_come |= self._is_wanted and self._clock.remaining_s < self._reserve_s
        return self.has_come


def _near_the_relaxation(master: CutMaster, bounds: Bounds, is_first: bool) -> Iterator[Proposal]:
    """Search among the circuits that the incumbent or the relaxation builds, while that pays."""
    best = None
    while bounds.incumbent is not None and not bounds.are_closed:
        is_same = best is not None and np.array_equal(best.plan, bounds.incumbent.plan)
        if is_same:
            return
        best = bounds.incumbent
        for part, own in master.parts:
            part.write_out_dearest(best.plan[own], alone=is_first)
        if master.relax() == np.inf or bounds.are_closed:
            return
        favoured = np.maximum(best.plan, master.relaxed_plan > 1e-6)
        plan = master.best_plan_within(best.plan, favoured)
        if plan is not None and not np.array_equal(plan, best.plan):
            yield from _local_search(master, bounds, plan)


def _near_the_hybrid_model(master: CutMaster, bounds: Bounds) -> Iterator[Proposal]:
    """Cuts stall where the intact grid alone needs many circuits. Bound such a study by the
    hybrid model, write its scenario out, and swap circuits of the best plan."""
    if isinstance(master, JointMaster) or master.problem.operating_hours:
        return
    if master.problem.conditions or bounds.incumbent is None or not master.write_out_failed():
        return
    prove_hybrid_bound(master, bounds.target)
    while not bounds.are_closed:
        best = bounds.incumbent.plan
        plan = master.best_plan_within(best, np.ones(len(best)), tuning.CIRCUITS_SWAPPED_IN)
        if plan is not None and not np.array_equal(plan, best):
            yield from _local_search(master, bounds, plan)
        if np.array_equal(bounds.incumbent.plan, best):
            return


def _local_search(master: CutMaster, bounds: Bounds, start: Floats) -> Iterator[Proposal]:
    """Offer the start, repaired and improved, until that teaches the master nothing more."""
    plan, before = start, bounds.incumbent
    while (better := improved(master, plan, bounds.upper)) is not None:
        plan, knowledge, is_first = better, master.knowledge, bounds.incumbent is None
        yield Proposal(plan, Purpose.STOPGAP, master.value(plan))
        is_stable = master.knowledge == knowledge and not (is_first and bounds.incumbent)
        if is_stable or bounds.are_closed:
            break
        if master.knowledge[0] > knowledge[0] + tuning.FAILURES_LEFT_TO_REPAIR:
            return
    if bounds.are_closed:
        return
    if plan is not start and master.priced_value(plan) < bounds.upper:
        yield Proposal(plan, Purpose.CONTENDER, master.priced_value(plan))
    if (best := bounds.incumbent) is not before and best is not None and not bounds.are_closed:
        plan = pruned_without_guides(master, best.plan)
        yield Proposal(plan, Purpose.CONTENDER, master.priced_value(plan))


def _without_idle_steps(bounds: Bounds) -> Iterator[Proposal]:
    """Close opened lines, and leave free circuits unbuilt, where that costs nothing."""
    plans = bounds.problem.plans
    while (best := bounds.incumbent) is not None:
        free = [b for b in plans.flips(best.plan) if best.plan[b] and plans.cost[b] == 0]
        for steps in [free] * (len(free) > 1) + [[step] for step in free]:
            if plans.allows(trial := flipped(best.plan, np.array(steps))):
                yield Proposal(trial, Purpose.TIE)
                if bounds.incumbent is not best:
                    break
        else:
            return


def _is_done(master: PlanProgram, bounds: Bounds) -> bool:
    """A solver that the user names is called at least once, so that its faults come to light."""
    return bounds.are_closed and not master.owes_solver_call


def _masters_share(problem: Goal, is_small: bool) -> float:
    """Of the gap. The rest is left to the certificate, and to the chords of curved costs."""
    return problem.gap * (0.85 if is_small else 0.5) * (0.6 if problem.cost_allowance else 1.0)


def _is_quick(evidence: Evidence) -> bool:
    problem = evidence.stages.problem
    points = problem.uncertainty.set
    is_budget = all(isinstance(factor, BudgetSet) for factor in points.factors)
    is_small = points.dimension <= tuning.QUICKLY_CERTIFIED_COORDINATES
    return is_budget and is_small and not problem.conditions
