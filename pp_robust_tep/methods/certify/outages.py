"""Whether a built grid survives a condition on its own: with free redispatch, and no shedding.

Any rule will do for that, so the simplest is tried first: one reference rule for all outages,
then participation factors of the outage's own, then the richer forms.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.flows.circuits import branch_limits_of
from pp_robust_tep.flows.stage import Stage
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.certify.affine.forms import RuleForms
from pp_robust_tep.methods.certify.affine.participation import ParticipationProgram
from pp_robust_tep.methods.certify.exact.worst_case import prove_worst_case
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.certify.verify import OutageVerifier, Verifier
from pp_robust_tep.methods.problem import Condition
from pp_robust_tep.methods.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.methods.recourse.search import ScenarioSearch
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock


@dataclass(frozen=True, eq=False)
class Verdict:
    """`secure` is proven over the whole set. With neither that nor a `failure`, it is open."""

    secure: bool = False
    rule: Rule | None = None
    """It has passed the verifier. `exact` may prove a condition secure without one."""
    failure: Dispatch | None = None
    """At a point that no dispatch serves."""
    has_no_rule: bool = False
    """Proven, though every point that was tried can be served."""
    conflicts: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Points that the last form of rule could not serve together."""
    verifier: OutageVerifier | None = None
    """The one that checked `rule`, and bounds its flows quickly."""

    @property
    def is_open(self) -> bool:
        return not self.secure and self.failure is None


class OutageCheck:
    """`hints` are rules that served the same conditions on a similar grid; it adds its own."""

    def __init__(
        self, stages: Stages, clock: Clock, hints: dict[Condition, Rule] | None = None
    ) -> None:
        self._stages, self._clock, self._hints = stages, clock, {} if hints is None else hints
        self._set = stages.problem.uncertainty.set

    @cached_property
    def verifier(self) -> OutageVerifier:
        """Its reference rule keeps as much room as it can on every branch."""
        stage, grid = self._stages.firm_emergency, self._stages.problem.grid
        limits = branch_limits_of(stage)
        rough = ParticipationProgram(stage, Verifier(self._set), self._clock)
        first = OutageVerifier(self._set, rough.start, stage)
        roomy = replace(
            stage, lazy=(limits.rated(tuning.REFERENCE_LOADING * grid.emergency_factor),)
        )
        rule = ParticipationProgram(roomy, first, self._clock).solve(to_the_end=True).rule
        return OutageVerifier(self._set, rule, stage)

    def verdicts(
        self, conditions: list[Condition], exact: bool
    ) -> Iterator[tuple[Condition, Verdict]]:
        """Each condition as if it were the only one, with shedding where loads allow it.

        All are screened first. One that is left open comes again, once it has been decided.
        """
        stages = self._stages
        left_open: dict[Condition, Verdict] = {}
        for condition in conditions:
            verdict = self.screen(condition)
            if not verdict.secure and len(stages.problem.grid.shedding_units):
                verdict = self.screen_stage(stages.on_its_own(condition, firm=False))
            left_open |= {condition: verdict} if verdict.is_open else {}
            yield condition, verdict
        for condition, verdict in left_open.items():
            yield condition, self.decide(stages.on_its_own(condition, firm=False), verdict, exact)

    def screen(self, condition: Condition) -> Verdict:
        """By participation factors, or by a point at which they fail."""
        self._clock.check()
        stage = self._stages.on_its_own(condition, firm=True)
        if condition.outage.may_trip and not self._stages.is_split(
            branch_limits_of(stage).network.island
        ):
            # A new circuit holds on to the part that may trip, so perhaps nothing need be lost.
            verdict = self._screen(condition.without_tripping(), seek_failure=False)
            if verdict.secure:
                return verdict
        return self._screen(condition, stage)

    def _screen(
        self, condition: Condition, stage: Stage | None = None, seek_failure: bool = True
    ) -> Verdict:
        stage, reference = stage or self._stages.firm(condition), self.verifier.reference
        known = [] if condition.outage.changes_powers else [reference]
        known += [self._hints[condition]] if condition in self._hints else []
        for rule in known:
            if self.verifier.holds(rule, stage):
                return Verdict(True, rule, verifier=self.verifier)
        verdict = self.screen_stage(stage, seek_failure)
        if verdict.rule is not None:
            self._hints[condition] = verdict.rule
        return verdict

    def screen_stage(self, stage: Stage, seek_failure: bool = True) -> Verdict:
        verifier, search = self.verifier, None
        flows = np.zeros((0, self._set.dimension))
        while True:
            program = ParticipationProgram(stage, verifier, self._clock, verifier.reference, flows)
            if (found := program.solve()).holds:
                return Verdict(True, found.rule, verifier=verifier)
            points = found.critical_points
            if not seek_failure:
                return Verdict(conflicts=points)
            near = found.rule.at(points[0])
            search = search or ScenarioSearch(Operation(stage, self._clock, near), self._set)
            for point in points[: tuning.POINTS_TRIED_PER_OUTAGE]:
                search.climb([point])
                if not search.worst.served:
                    return Verdict(failure=search.worst)
            if not len(more := _new_directions(found.limiting_flows, flows)):
                return Verdict(conflicts=points)
            flows = np.vstack([flows, more])

    def decide(self, stage: Stage, screened: Verdict, exact: bool) -> Verdict:
        """Settle what the screen left open: by richer rules, and if `exact` without a rule."""
        points, critical, has_no_rule = self._set, screened.conflicts, False
        near = self.verifier.reference.at(critical[0])
        search = ScenarioSearch(Operation(stage, self._clock, near), points)
        search.explore(critical, tuning.LINES_SEARCHED_PER_OUTAGE)
        for attempt in RuleForms(search, points, self._clock) if search.worst.served else ():
            if attempt.rule is not None and self.verifier.holds(attempt.rule, stage):
                return Verdict(True, attempt.rule, verifier=self.verifier)
            search.climb(critical := attempt.critical_points())
            if (has_no_rule := attempt.bound == np.inf) or not search.worst.served:
                break
        worst = search.worst
        if exact and worst.served:
            operation = Operation(stage, self._clock)
            worst = prove_worst_case(operation, points, worst, 0.0, self._clock).dispatch
            if worst.served:
                return Verdict(True)
        if not worst.served:
            return Verdict(failure=worst)
        return Verdict(has_no_rule=has_no_rule, conflicts=critical)


def not_survived(
    stages: Stages, conditions: list[Condition], rule: Rule, clock: Clock
) -> list[Condition]:
    """The conditions in which this very rule of the intact grid breaks a limit, untripped."""
    if not conditions:
        return []
    verifier, failing = verifier_around(stages, rule), []
    for condition in conditions:
        clock.check()
        if not verifier.holds(verifier.reference, stages.of(condition.without_tripping())):
            failing.append(condition)
    return failing


def verifier_around(stages: Stages, rule: Rule) -> OutageVerifier:
    """With the units' part of a rule of the intact grid as its reference."""
    problem = stages.problem
    units = rule.picked(slice(len(problem.grid.units)))
    return OutageVerifier(problem.uncertainty.set, units, stages.emergency)


def _new_directions(wanted: Floats, known: Floats) -> Floats:
    """The first few of `wanted` that add to the span of `known`, while there is room for them."""
    rows = known
    for row in wanted:
        is_full = len(rows) >= min(
            len(known) + tuning.FLOWS_FOLLOWED_PER_ROUND, tuning.FLOWS_FOLLOWED
        )
        if not is_full and np.linalg.matrix_rank(more := np.vstack([rows, row]), 1e-6) > len(rows):
            rows = more
    return rows[len(known) :]
