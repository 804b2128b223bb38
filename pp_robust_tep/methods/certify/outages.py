"""Whether a built grid survives a condition on its own: with free redispatch, and no shedding.

Any rule will do for that, so the simplest is tried first: one reference rule for all outages,
then participation factors of the outage's own, then the richer forms.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.certify.affine.forms import RuleForms
from pp_robust_tep.methods.certify.affine.participation import ParticipationProgram
from pp_robust_tep.methods.certify.exact.worst_case import prove_worst_case
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.certify.verify import OutageVerifier, Verifier
from pp_robust_tep.methods.explain.shortfall import Failure, Shortfalls
from pp_robust_tep.methods.problem import Condition
from pp_robust_tep.methods.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.methods.recourse.search import ScenarioSearch
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.methods.workers import Workers
from pp_robust_tep.model.flows.circuits import branch_limits_of
from pp_robust_tep.model.flows.stage import Stage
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
    shortfall: Failure | None = None
    """Near `failure`, where that was asked for."""

    @property
    def is_open(self) -> bool:
        return not self.secure and self.failure is None


Hints = dict[Condition, Rule]
"""Rules that served the same conditions on a similar grid."""


class OutageCheck:
    """It adds its own rules to `hints`. A worker's twin is given the `reference` rule."""

    def __init__(
        self,
        stages: Stages,
        clock: Clock,
        hints: Hints | None = None,
        workers: Workers | None = None,
        reference: Rule | None = None,
    ) -> None:
        self.stages, self.clock, self._hints = stages, clock, {} if hints is None else hints
        self._workers, self._reference = workers or Workers(), reference
        self._set, self._shortfalls = stages.problem.uncertainty.set, Shortfalls(stages, clock)

    @property
    def twin(self) -> Callable[[Stages, Clock], "OutageCheck"]:
        return partial(OutageCheck, reference=self.verifier.reference)

    @property
    def shared(self) -> tuple[OutageVerifier, Rule]:
        return self.verifier, self.verifier.reference

    @cached_property
    def verifier(self) -> OutageVerifier:
        """Its reference rule keeps as much room as it can on every branch."""
        stage, grid = self.stages.firm_emergency, self.stages.problem.grid
        if self._reference is not None:
            return OutageVerifier(self._set, self._reference, stage)
        limits = branch_limits_of(stage)
        rough = ParticipationProgram(stage, Verifier(self._set), self.clock)
        first = OutageVerifier(self._set, rough.start, stage)
        roomy = replace(
            stage, lazy=(limits.rated(tuning.REFERENCE_LOADING * grid.emergency_factor),)
        )
        rule = ParticipationProgram(roomy, first, self.clock).solve(to_the_end=True).rule
        return OutageVerifier(self._set, rule, stage)

    def verdicts(
        self, conditions: list[Condition], exact: bool, explain: bool = False
    ) -> Iterator[tuple[Condition, Verdict]]:
        """Each condition as if it were the only one, with shedding where loads allow it.

        All are screened first. One that is left open comes again, once it has been decided.
        With `explain`, each failure comes with its `shortfall`.
        """
        left_open: dict[Condition, Verdict] = {}
        screen = partial(OutageCheck._screen_with_shedding, explain=explain)
        for condition, verdict in self._screened(screen, conditions):
            left_open |= {condition: verdict} if verdict.is_open else {}
            yield condition, verdict
        decide = partial(OutageCheck._decide_with_shedding, exact=exact, explain=explain)
        yield from self._workers.map(decide, self, left_open)

    def screen(self, conditions: list[Condition]) -> dict[Condition, Verdict]:
        """Without shedding: by participation factors, or by a point at which they fail."""
        return dict(self._screened(OutageCheck._screen_firm, conditions))

    def _screened(
        self, step: Callable[..., tuple[Verdict, Hints]], conditions: list[Condition]
    ) -> Iterator[tuple[Condition, Verdict]]:
        """A step sees only its own condition's hints, and hands them back with its verdict."""
        hints = self._hints
        given = {
            c: {own: hints[own] for own in (c, c.without_tripping()) if own in hints}
            for c in conditions
        }
        for condition, (verdict, found) in self._workers.map(step, self, given):
            hints.update(found)
            yield condition, verdict

    def _screen_with_shedding(
        self, condition: Condition, hints: Hints, explain: bool
    ) -> tuple[Verdict, Hints]:
        verdict, hints = self._screen_firm(condition, hints)
        if not verdict.secure and len(self.stages.problem.grid.shedding_units):
            verdict = self.screen_stage(self.stages.on_its_own(condition, firm=False))
        return self._explained(condition, verdict) if explain else verdict, hints

    def _decide_with_shedding(
        self, condition: Condition, screened: Verdict, exact: bool, explain: bool
    ) -> Verdict:
        verdict = self.decide(self.stages.on_its_own(condition, firm=False), screened, exact)
        return self._explained(condition, verdict) if explain else verdict

    def _explained(self, condition: Condition, verdict: Verdict) -> Verdict:
        if verdict.failure is None:
            return verdict
        return replace(verdict, shortfall=self._shortfalls.near(condition, verdict.failure))

    def _screen_firm(self, condition: Condition, hints: Hints) -> tuple[Verdict, Hints]:
        stage = self.stages.on_its_own(condition, firm=True)
        if condition.outage.may_trip and not self.stages.is_split(
            branch_limits_of(stage).network.island
        ):
            # A new circuit holds on to the part that may trip, so perhaps nothing need be lost.
            verdict = self._screen(condition.without_tripping(), hints, seek_failure=False)
            if verdict.secure:
                return verdict, hints
        return self._screen(condition, hints, stage), hints

    def _screen(
        self,
        condition: Condition,
        hints: Hints,
        stage: Stage | None = None,
        seek_failure: bool = True,
    ) -> Verdict:
        stage, reference = stage or self.stages.firm(condition), self.verifier.reference
        known = [] if condition.outage.changes_powers else [reference]
        known += [hints[condition]] if condition in hints else []
        for rule in known:
            if self.verifier.holds(rule, stage):
                return Verdict(True, rule, verifier=self.verifier)
        verdict = self.screen_stage(stage, seek_failure)
        if verdict.rule is not None:
            hints[condition] = verdict.rule
        return verdict

    def screen_stage(self, stage: Stage, seek_failure: bool = True) -> Verdict:
        verifier, search = self.verifier, None
        flows = np.zeros((0, self._set.dimension))
        while True:
            program = ParticipationProgram(stage, verifier, self.clock, verifier.reference, flows)
            if (found := program.solve()).holds:
                return Verdict(True, found.rule, verifier=verifier)
            points = found.critical_points
            if not seek_failure:
                return Verdict(conflicts=points)
            near = found.rule.at(points[0])
            search = search or ScenarioSearch(Operation(stage, self.clock, near), self._set)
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
        search = ScenarioSearch(Operation(stage, self.clock, near), points)
        search.explore(critical, tuning.LINES_SEARCHED_PER_OUTAGE)
        for attempt in RuleForms(search, points, self.clock) if search.worst.served else ():
            if attempt.rule is not None and self.verifier.holds(attempt.rule, stage):
                return Verdict(True, attempt.rule, verifier=self.verifier)
            search.climb(critical := attempt.critical_points())
            if (has_no_rule := attempt.bound == np.inf) or not search.worst.served:
                break
        worst = search.worst
        if exact and worst.served:
            operation = Operation(stage, self.clock)
            worst = prove_worst_case(operation, points, worst, 0.0, self.clock).dispatch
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
