"""What to try next in the proof of one plan. All that it finds counts only in `PlanProof`."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.proof.certifiers import Certifier, settled
from pp_robust_tep.proof.evidence import Evidence
from pp_robust_tep.proof.plan import PlanProof
from pp_robust_tep.proof.worst_case import by_branching, can_branch, prove_quickly
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.recourse.secure import SecureOperation
from pp_robust_tep.recourse.separation import ScenarioSearch
from pp_robust_tep.search.outages import Finding, OutageCheck
from pp_robust_tep.search.rules.forms import Attempt, RuleForms
from pp_robust_tep.search.rules.secure import SecureRules, unanswered, with_costs
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Clock


class Hints:
    """What has served other plans of one problem."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.outage_rules: dict[Condition, Rule] = {}
        self.secure_rules = SecureRules(problem, clock) if problem.is_coupled else None


class AffineCertifier:
    """Searches the intact grid, then checks the outages, then tries one form of rule per step.

    A condition that does not stand alone is *exposed*: it depends on the intact dispatch. It is
    linked to the intact stage once a dispatch or a rule is seen to fail there.
    """

    needs_a_rule = True

    def __init__(
        self,
        problem: Problem,
        plan: Floats,
        known: Sequence[Scenario],
        clock: Clock,
        hints: Hints | None = None,
        workers: Workers | None = None,
    ) -> None:
        self._problem, self._set, self._clock = problem, problem.uncertainty.set, clock
        self._proof = PlanProof(problem, plan, clock, self.needs_a_rule)
        self._stages = self._proof.stages
        self._known = list(known)
        hints = hints or Hints(problem, clock)
        self._check = OutageCheck(self._stages, clock, hints.outage_rules, workers)
        self._secure_rules, self.n_attempts = hints.secure_rules, 0
        self._open: dict[Condition, Finding] | None = None
        self._are_outages_checked = not self._stages.conditions
        self._forms: RuleForms | None = None
        self._attempt: Attempt | None = None
        self._has_rules_left, self.linked = True, list[Condition]()
        self._search = ScenarioSearch(Operation(self._stages.intact, clock), self._set)
        self._search.explore([s.point for s in known if not s.conditions], tuning.LINES_SEARCHED)
        self._proof.witness(self._search)

    @property
    def evidence(self) -> Evidence:
        return self._proof.evidence

    def tighten(self, relative_slack: float) -> None:
        if not self._are_outages_checked:
            return self._check_outages()
        self.n_attempts += 1
        return (
            self._try_participation() if self._secure_rules else self._attempt_proof(relative_slack)
        )

    def polish(self) -> None:
        """Bring the rule near the plan's worst cost, then make it cheapest at the reference."""
        while self._has_rules_left and not (self._needs_only_to_hold and self._rule_cost < np.inf):
            least = self.evidence.lower_cost
            if self._rule_cost - least <= 2 * self._hourly_gap(least) and (
                self._attempt or self._is_large
            ):
                break
            self._try_rule()
        while (
            self._attempt is not None
            and self._set.dimension
            and self._attempt.program.stage.cost.any()
        ):
            program, self._attempt = self._attempt.program, None
            if (rule := program.cheapest_at_reference()) is None:
                return
            if self._offer(rule, program.stage, dearest=np.inf) is None:
                # The cheaper rule ran into outages that the first one happened to survive.
                self._try_rule(dearest=self._rule_cost + _rounding(self._rule_cost))

    @property
    def _is_large(self) -> bool:
        return len(self._problem.grid.units) * self._set.dimension > tuning.SLOPES_POLISHED_FOR_FREE

    @property
    def _needs_only_to_hold(self) -> bool:
        """Whether any rule will do, whatever it costs."""
        return (
            self._is_large and bool(self._problem.conditions) and not self._problem.operating_hours
        )

    @property
    def _rule_cost(self) -> float:
        return np.inf if self.evidence.certificate is None else self.evidence.certificate.rule_cost

    def _attempt_proof(self, relative_slack: float) -> None:
        self._try_rule()
        self._proof.close(not self._has_rules_left)

    def _check_outages(self) -> None:
        """First screen each condition that can stand alone; in a second step, decide the rest."""
        proof, is_screened = self._proof, self._open is not None
        found = self._open or self._check.screen([c for c in proof.exposed if c.can_stand_alone])
        for condition in list(found) if is_screened else ():
            found[condition] = self._check.decide(
                condition, found[condition], not self.needs_a_rule, alone=True
            )
            if found[condition].verdict is None:
                break
        for verdict in filter(None, (finding.verdict for finding in found.values())):
            proof.take_verdict(verdict)
        self._open = {c: own for c, own in found.items() if own.verdict is None and not c.is_linked}
        proof.note_conflicts(
            Scenario(p, (c,)) for c, own in self._open.items() for p in own.conflicts
        )
        if self._open:  # no intact dispatch can help with these
            proof.witness_failures(
                [((c,), own.failure) for c, own in self._open.items() if own.failure]
            )
            for finding in (own for own in self._open.values() if own.has_no_rule):
                proof.take_bound(finding.bound)
            return proof.close(is_screened)
        self._are_outages_checked = True
        if self._problem.operating_hours or not self._secure_rules:
            self._link_by_dispatch([])
        return None

    def _link_by_dispatch(self, points: Iterable[Floats]) -> None:
        """Link what the best dispatches at these points, and at the dearest, do not survive."""
        if not self._proof.exposed:
            return
        secure = SecureOperation(self._stages, self._proof.exposed, self._clock, self.linked)
        points = [*points, *(s.point for s in self._known if s.conditions and s.is_priced)][
            : tuning.LINES_SEARCHED
        ]
        while self._search.worst.served:
            # The dearest points and the cheapest strain the grid in different ways.
            found = self._search.found
            for point in (
                points := [
                    *points,
                    *(d.point for d in (*found[: tuning.POINTS_TRIED_PER_OUTAGE], found[-1])),
                ]
            ):
                if not secure.at(point).served:
                    points = [point]
                    break
            if not self._link(secure.linked, points):
                self._search.climb(points)
                break
            points = []
        self._proof.witness(self._search)

    def _try_participation(self) -> None:
        """The first attempt where outages are coupled. Where it fails, its cuts show the way."""
        rules, self._secure_rules = self._secure_rules, None
        assert rules is not None
        priced = bool(self._problem.operating_hours)
        program, check = (
            (None, rules.held(self._stages))
            if rules.held(self._stages) and not priced
            else rules.search(self._stages, priced, to_the_end=True)
        )
        if check is None and priced and program and program.violation_mw <= TOLERANCE_MW:
            program, check = rules.search(self._stages)
        if check is not None and self._proof.take_rule(check):
            return
        assert program is not None
        stage, failed = program.stage, {}
        cuts = [
            (stage.owner(cut.family, cut.row), cut.point) for cut, _, _ in program.priced_cuts()
        ]
        for condition, point in cuts:
            if condition is not None and (condition,) not in failed:
                operation = Operation(
                    self._stages.on_its_own([condition]),
                    self._clock,
                    program.ends_mw[1, : len(self._problem.grid.units)],
                )
                if not (dispatch := operation.at(point)).served:
                    failed[condition,] = dispatch
        self._proof.witness_failures(list(failed.items()))
        if not failed:
            points = [point for _, point in cuts] or list(program.extreme_points)
            self._link([c for c, _ in cuts if c is not None], points[: tuning.LINES_SEARCHED])
            self._link_by_dispatch(points)

    def _try_rule(self, dearest: float | None = None) -> None:
        """Try the next form. Keep its rule if it is cheaper than `dearest`, or the best so far."""
        proof = self._proof
        while True:
            if not self._search.worst.served:
                self._has_rules_left = False
                return proof.witness(self._search)
            self._forms = self._forms or RuleForms(
                self._search, self._set, self._clock, self._precision
            )
            if self._rule_cost < np.inf:
                self._forms.goal = self._near(self._rule_cost)
            if (attempt := next(iter(self._forms), None)) is None:
                self._has_rules_left = False
                return None
            proof.take_bound(attempt.proven)
            rule, stage = attempt.rule, self._search.operation.stage
            if (is_kept := rule is not None and self._offer(rule, stage, dearest)) is not None:
                break
        self._attempt = attempt if is_kept else self._attempt
        # No rule can get much below the attempt's bound, so richer forms are of no use.
        best, least = self._rule_cost, self._search.worst.hourly_cost
        self._has_rules_left &= attempt.proven.hourly_cost < (
            self._near(best) if best < np.inf else np.inf
        )
        if rule is None or rule.worst_cost(stage, self._set) > least + _rounding(least):
            critical = attempt.critical_points()
            proof.note_conflicts(Scenario(point, tuple(self.linked)) for point in critical)
            self._search.climb(critical[: 2 * tuning.LINES_SEARCHED])
        return proof.witness(self._search)

    def _offer(self, rule: Rule, stage: Stage, dearest: float | None) -> bool | None:
        """Whether the rule is kept; None if more outages had to be linked first."""
        intact = (
            rule
            if stage.cost.any()
            else with_costs(rule.picked(slice(len(self._problem.grid.units))), self._stages)
        )
        check = self._proof.check(intact if self._needs_only_to_hold else rule)
        most = max(tuning.OUTAGES_PER_ROUND, len(self.linked) // 2)
        if self._link(unanswered(check, stage, rule, self._clock, most)):
            return None
        return self._proof.take_rule(check, dearest)

    def _link(self, conditions: Iterable[Condition], starts: Iterable[Floats] = ()) -> bool:
        """Link those that are not yet, and search anew; say whether there were any."""
        if fresh := [c for c in dict.fromkeys(conditions) if c not in self.linked]:
            self.linked += fresh
            before = self._search
            if self._needs_only_to_hold:
                stage = self._stages.linked(self.linked, self._stages.of(INTACT))
                operation = Operation(
                    stage, self._clock, before.worst.y[: len(self._problem.grid.units)]
                )
            else:
                operation = Operation(self._stages.linked(self.linked), self._clock)
            operation.expect(before.operation.binding_limits(before.worst))
            self._search = ScenarioSearch(operation, self._set)
            self._forms = None
            self._has_rules_left = True
            dearest = (own.point for own in before.found[: tuning.POINTS_TRIED_PER_OUTAGE])
            self._search.explore([*starts, *dearest], tuning.LINES_SEARCHED)
        return bool(fresh)

    @property
    def _precision(self) -> float:
        """Of an interior-point solve: well inside the gap, and within what it can reach."""
        cost = self._search.worst.hourly_cost
        share = self._hourly_gap(cost) / abs(cost) if cost else self._problem.gap
        return float(np.clip(share / 20, 1e-8, 1e-4))

    def _near(self, cost: float) -> float:
        """A lower bound this high settles the plan within the gap, less the chords' quarter."""
        return cost - 0.7 * self._hourly_gap(cost)

    def _hourly_gap(self, cost: float) -> float:
        """The gap as a share of this hourly cost, or of its objective if that is less."""
        problem, hours = self._problem, self._problem.operating_hours
        objective = problem.objective(self.evidence.plan, cost)
        return min(
            problem.gap * abs(cost), problem.allowed_gap(objective) / hours if hours else np.inf
        )


class ExactCertifier(AffineCertifier):
    """An affine rule is one way to redispatch, and often as good as any. So a few forms of rule
    come first, then the proofs that need no branching, then the other forms, and last branching.
    """

    needs_a_rule = False
    _has_short_cuts_left, _n_forms_left = True, np.inf
    of_samples: Callable[[Floats], Certifier] | None = None
    """Gives a plan's proof on samples whose convex hull holds the set, if no hours are paid for."""

    def tighten(self, relative_slack: float) -> None:
        if self.of_samples is not None and self._are_outages_checked:
            of_samples, self.of_samples = self.of_samples, None
            if (samples := settled(of_samples(self.evidence.plan)).certificate) is not None:
                self._proof.take_samples(samples)
            if self.evidence.certificate is not None:
                # A rule is now only for the report, and to rule one out can take hours.
                self._n_forms_left, self.n_attempts = tuning.RULES_BEFORE_A_PROOF, 1
                return self._proof.close()
        return super().tighten(relative_slack)

    def _attempt_proof(self, relative_slack: float) -> None:
        proof = self._proof
        is_due = self.n_attempts > tuning.RULES_BEFORE_A_PROOF + self._problem.is_coupled
        if self._has_rules_left and not (is_due and self._has_short_cuts_left):
            return self._try_rule()
        hours, search = self._problem.operating_hours, self._whole_search
        scale = self._problem.gap_scale(self.evidence.lower)
        task = (
            search.operation,
            self._set,
            search.worst,
            relative_slack * scale / hours if hours else np.inf,
            self._clock,
        )
        if self._has_short_cuts_left:
            self._has_short_cuts_left = False
            if (worst := prove_quickly(*task)) is None:
                return None
            proof.take_worst_case(search, worst)
        elif can_branch(self._set) or self.evidence.certificate is None:
            proof.take_worst_case(search, by_branching(*task, RuleForms))
        return proof.close()

    def _try_rule(self, dearest: float | None = None) -> None:
        super()._try_rule(dearest)
        self._n_forms_left -= 1
        self._has_rules_left &= self._n_forms_left > 0

    @cached_property
    def _whole_search(self) -> ScenarioSearch:
        """With no rule to check them against, every exposed condition has to be linked."""
        if set(exposed := self._proof.exposed) <= set(self.linked):
            return self._search
        search = ScenarioSearch(Operation(self._stages.linked(exposed), self._clock), self._set)
        search.climb(self.evidence.points[: tuning.POINTS_TRIED_PER_OUTAGE])
        return search


def _rounding(cost: float) -> float:
    return 1e-9 * (1 + abs(cost))
