"""Whether a built grid survives each outage, taken on its own.

Any rule will do for that, so the simplest is tried first: one reference rule for all outages,
then participation factors of the outage's own, then the richer forms.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import INTACT, Condition, Coupling
from pp_robust_tep.model.flows.circuits import branch_limits_of
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.proof.outages import OutageVerifier, Verdict
from pp_robust_tep.proof.rules.program import NO_BOUND, RuleBound
from pp_robust_tep.proof.worst_case import prove_alone
from pp_robust_tep.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.recourse.separation import ScenarioSearch
from pp_robust_tep.recourse.shortfall import Failure, Shortfalls
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.rules.forms import RuleForms
from pp_robust_tep.search.rules.participation import ParticipationProgram
from pp_robust_tep.search.rules.secure import response
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Clock


@dataclass(frozen=True, eq=False)
class Finding:
    """With neither a `verdict` nor a `failure`, it is open."""

    verdict: Verdict | None = None
    failure: Dispatch | None = None
    """At a point that no dispatch serves."""
    bound: RuleBound = NO_BOUND
    """Infinite if no rule exists, though every point that was tried can be served."""
    conflicts: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Points that the last form of rule could not serve together."""
    shortfall: Failure | None = None
    """Near `failure`, where that was asked for."""

    @property
    def is_open(self) -> bool:
        return self.verdict is None and self.failure is None

    @property
    def has_no_rule(self) -> bool:
        return self.bound.hourly_cost == np.inf


class OutageCheck:
    """`hints` are rules that served the same conditions on a similar grid, and get those found
    here. A worker's twin is given the `reference` rule."""

    def __init__(
        self,
        stages: Stages,
        clock: Clock,
        hints: dict[Condition, Rule] | None = None,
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
    def shared(self) -> tuple[OutageVerifier]:
        return (self.verifier,)

    @cached_property
    def verifier(self) -> OutageVerifier:
        """Its reference rule keeps as much room as it can on every branch."""
        stages, grid = self.stages, self.stages.problem.grid
        if self._reference is not None:
            return OutageVerifier(stages, self._reference)
        stage = stages.of(INTACT, firm=True)
        factor = tuning.REFERENCE_LOADING * grid.emergency_factor
        roomy = replace(stage, lazy=(branch_limits_of(stage).rated(factor),))
        program = ParticipationProgram(roomy, self._set, self.clock)
        program.solve(rough := OutageVerifier(stages, program.rule), to_the_end=True)
        if stages.problem.is_coupled:  # it is then also the dispatch before each outage
            program = ParticipationProgram(stages.of(INTACT), self._set, self.clock, program.rule)
            program.solve(rough, to_the_end=True)
        return OutageVerifier(stages, program.rule)

    def screen(self, conditions: list[Condition]) -> dict[Condition, Finding]:
        """Those that can stand alone: by participation factors, or a point at which they fail."""
        found = {c: Finding(own) for c, own in self._unchanged(conditions, firm=True).items()}
        given = {c: self._hints.get(c) for c in conditions if c not in found}
        return found | dict(self._noting(self._workers.map(OutageCheck._alone, self, given)))

    def findings(
        self, outages: list[Condition], exact: bool, explain: bool = False
    ) -> Iterator[tuple[Condition, Finding]]:
        """Each outage, in all its steps, as if it were the only one.

        All are screened first. One that is left open comes again, once it has been decided.
        With `explain`, each failure comes with its `shortfall`.
        """
        steps = {last: self.stages.steps(last) for last in outages}
        is_lone = {last: all(c.can_stand_alone for c in own) for last, own in steps.items()}
        held = self._unchanged([last for last in outages if is_lone[last]], firm=True)
        coupled = [c for last, own in steps.items() if not is_lone[last] for c in own]
        if coupled and self.verifier.holds_intact:
            held |= self._unchanged(coupled, firm=False)
        given = {}
        for last, own in steps.items():
            if (
                verdict := held.get(last)
                if is_lone[last]
                else self.verifier.from_the_reference(last, held)
            ):
                yield last, Finding(verdict)
            else:
                given[last] = self._hints.get(last), all(c in held for c in own[:-1])
        left_open: dict[Condition, Finding] = {}
        screened = self._workers.map(partial(OutageCheck._screen, explain=explain), self, given)
        for last, finding in self._noting(screened):
            left_open |= {last: finding} if finding.is_open else {}
            yield last, finding
        yield from self._workers.map(
            partial(OutageCheck.decide, exact=exact, explain=explain), self, left_open
        )

    def _unchanged(self, conditions: list[Condition], firm: bool) -> dict[Condition, Verdict]:
        conditions = [condition for condition in conditions if not condition.outage.takes_power]
        return self.verifier.unchanged(conditions, self.clock, firm)[0] if conditions else {}

    def _noting(
        self, found: Iterator[tuple[Condition, Finding]]
    ) -> Iterator[tuple[Condition, Finding]]:
        for condition, finding in found:
            if (own := finding.verdict) and own.stands_alone and own.rule is not None:
                self._hints[condition] = own.rule
            yield condition, finding

    def _screen(self, last: Condition, given: tuple[Rule | None, bool], explain: bool) -> Finding:
        """`given`: a hint, and whether the reference survives the steps before the last."""
        verifier, steps, (hint, holds_before) = self.verifier, self.stages.steps(last), given
        finding = Finding()
        if all(condition.can_stand_alone for condition in steps):
            finding = self._alone(last, hint)
        elif holds_before and last.coupling is not Coupling.FIXED and verifier.holds_intact:
            answers = (
                verifier.answered(last, rule) for rule in response(verifier, last, self.clock)
            )
            if answer := next(filter(None, answers), None):
                held = verifier.unchanged(steps[:-1], self.clock)[0]
                finding = Finding(verifier.from_the_reference(last, held | {last: answer}))
        if finding.verdict is None and (len(steps) > 1 or last.is_linked or self._may_shed):
            finding = self._by_participation(
                self.stages.on_its_own(steps), partial(verifier.on_its_own, steps)
            )
        return self._explained(last, finding) if explain else finding

    @property
    def _may_shed(self) -> bool:
        return bool(len(self.stages.problem.grid.shedding_units))

    def _explained(self, last: Condition, finding: Finding) -> Finding:
        if finding.failure is None:
            return finding
        return replace(finding, shortfall=self._shortfalls.near(last, finding.failure))

    def _alone(self, condition: Condition, hint: Rule | None) -> Finding:
        stages, strict = self.stages, condition.without_lost_load()
        verdict_on = partial(self.verifier.alone, condition)
        if hint is not None and (verdict := verdict_on(hint)):
            return Finding(verdict)
        if strict != condition and not (
            condition.outage.may_trip and stages.is_split(condition.outage)
        ):
            # Perhaps no load need be lost: a new circuit may hold on to the part that may trip.
            finding = self._by_participation(
                stages.of(strict, firm=True), verdict_on, seek_failure=False
            )
            if finding.verdict:
                return finding
        return self._by_participation(stages.of(condition, firm=True), verdict_on)

    def _by_participation(
        self, stage: Stage, verdict_on: Callable[[Rule], Verdict | None], seek_failure: bool = True
    ) -> Finding:
        reference, search = self.verifier.reference, None
        flows, start = np.zeros((0, self._set.dimension)), reference
        for place in stage.links.values():  # each step starts from the reference
            columns = np.zeros(stage.n_variables, dtype=int)
            columns[: len(reference.level)] = columns[place.columns[: len(reference.level)]] = (
                np.arange(len(reference.level))
            )
            start = reference.picked(columns)
        while True:
            program = ParticipationProgram(stage, self._set, self.clock, start, flows)
            if program.solve(self.verifier) and (verdict := verdict_on(program.rule)):
                return Finding(verdict)
            points, limiting = program.critical_points()
            if not seek_failure:
                return Finding(conflicts=points)
            near = program.rule.at(points[0])
            search = search or ScenarioSearch(Operation(stage, self.clock, near), self._set)
            for point in points[: tuning.POINTS_TRIED_PER_OUTAGE]:
                search.climb([point])
                if not search.worst.served:
                    return Finding(failure=search.worst)
            if not len(more := _new_directions(limiting, flows)):
                return Finding(conflicts=points)
            flows = np.vstack([flows, more])

    def decide(
        self,
        last: Condition,
        screened: Finding,
        exact: bool,
        explain: bool = False,
        alone: bool = False,
    ) -> Finding:
        """Settle what the screen left open: by richer rules, and if `exact` without a rule.
        `alone`: without the steps before the last."""
        steps = [last] if alone else self.stages.steps(last)
        points, critical, bound = self._set, screened.conflicts, NO_BOUND
        stage, near = self.stages.on_its_own(steps), self.verifier.reference.at(critical[0])
        search = ScenarioSearch(Operation(stage, self.clock, near), points)
        search.explore(critical, tuning.LINES_SEARCHED_PER_OUTAGE)
        for attempt in RuleForms(search, points, self.clock) if search.worst.served else ():
            if attempt.rule is not None and (
                verdict := self.verifier.on_its_own(steps, attempt.rule)
            ):
                return Finding(verdict)
            search.climb(critical := attempt.critical_points())
            if (bound := attempt.proven).hourly_cost == np.inf or not search.worst.served:
                break
        worst: Dispatch | Verdict = search.worst
        if exact and search.worst.served:
            worst = prove_alone(self.stages, steps, search.worst, RuleForms, self.clock)
        if isinstance(worst, Verdict):
            return Finding(worst)
        finding = (
            Finding(bound=bound, conflicts=critical) if worst.served else Finding(failure=worst)
        )
        return self._explained(last, finding) if explain else finding


def _new_directions(wanted: Floats, known: Floats) -> Floats:
    """The first few of `wanted` that add to the span of `known`, while there is room for them."""
    rows, most = known, min(len(known) + tuning.FLOWS_FOLLOWED_PER_ROUND, tuning.FLOWS_FOLLOWED)
    for row in wanted:
        if len(rows) < most and np.linalg.matrix_rank(more := np.vstack([rows, row]), 1e-6) > len(
            rows
        ):
            rows = more
    return rows[len(known) :]
