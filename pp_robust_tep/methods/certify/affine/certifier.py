"""The proof of one plan by affine rules: one for the intact grid, and any for each outage."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.certify.affine.forms import Attempt, RuleForms
from pp_robust_tep.methods.certify.outages import OutageCheck, Verdict, not_survived
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.certify.verify import Verifier
from pp_robust_tep.methods.evidence import Evidence
from pp_robust_tep.methods.problem import INTACT, Condition, Problem, Scenario
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.search import ScenarioSearch, overloading_conditions
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.methods.workers import Workers
from pp_robust_tep.model.flows.linked import keeps_dispatch
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.solvers.clock import Clock


class AffineCertifier:
    """Searches the intact grid, then checks the outages, then tries one form of rule per step.

    A condition that the grid does not survive on its own is *exposed*: only the intact dispatch
    can help, by shedding or by preventive action. It is linked to the intact stage once a
    dispatch or a rule is seen to fail there.
    """

    free_redispatch = False

    def __init__(
        self,
        problem: Problem,
        plan: Floats,
        known: Sequence[Scenario],
        clock: Clock,
        hints: dict[Condition, Rule] | None = None,
        workers: Workers | None = None,
    ) -> None:
        self._problem, self._set, self._clock = problem, problem.uncertainty.set, clock
        self._stages = stages = Stages(problem, problem.plans.topology(plan))
        self._check, self._known = OutageCheck(stages, clock, hints, workers), list(known)
        self.evidence = Evidence(plan, stages, needs_a_rule=not self.free_redispatch)
        self._exposed: list[Condition] | None = None if stages.conditions else []
        self._forms: RuleForms | None = None
        self._attempt: Attempt | None = None
        self._has_rules_left = True
        named = (c for scenario in known for c in scenario.conditions if stages.can_lose(c.outage))
        self._linked = list(dict.fromkeys(c for c in named if self._keeps_dispatch(c)))
        self._search = ScenarioSearch(Operation(stages.linked(self._linked), clock), self._set)
        priced = [scenario.point for scenario in known if problem.is_priced(scenario)]
        self._search.explore(priced, tuning.LINES_SEARCHED)
        self._note_search(self._search)

    def tighten(self, relative_slack: float) -> None:
        if self._exposed is not None:
            self._note(n_attempts=self.evidence.n_attempts + 1)
            self._attempt_proof(relative_slack)
        else:
            self._check_outages()

    def polish(self) -> None:
        """Bring the rule near the plan's worst cost, then make it cheapest at the reference."""
        problem = self._problem
        is_large = len(problem.grid.units) * self._set.dimension > tuning.SLOPES_POLISHED_FOR_FREE
        is_idle = is_large and problem.conditions and not problem.operating_hours
        while self._has_rules_left and not (is_idle and self.evidence.rule is not None):
            least = self.evidence.lower_cost
            if self.evidence.rule_cost - least <= 2 * self._hourly_gap(least):
                break
            self._try_rule()
        while self._attempt is not None and self._set.dimension:
            program, self._attempt = self._attempt.program, None
            if (rule := program.cheapest_at_reference()) is None:
                return
            if not (unprotected := self._unprotected(rule, program.stage)):
                self._keep(rule, program.stage, dearest=np.inf)
            elif self._link(unprotected):
                # The cheaper rule ran into outages that the first one happened to survive.
                self._try_rule(dearest=self.evidence.rule_cost + _rounding(self.evidence.rule_cost))

    def _attempt_proof(self, relative_slack: float) -> None:
        self._try_rule()
        self._note(is_final=not self._has_rules_left)

    def _check_outages(self) -> None:
        """First screen each condition that allows redispatch; in a second step, decide the rest."""
        problem, stages, check = self._problem, self._stages, self._check
        verdicts, is_screened = dict(self.evidence.verdicts), bool(self.evidence.verdicts)
        alone = [c for c in stages.conditions if not self._keeps_dispatch(c)]
        lone = [condition for condition in alone if not problem.is_linked(condition)]
        if not is_screened:
            verdicts = check.screen(alone)
        for condition in (c for c in lone if is_screened and not verdicts[c].secure):
            stage = stages.firm(condition)
            verdicts[condition] = check.decide(stage, verdicts[condition], self.free_redispatch)
            if not verdicts[condition].secure:
                break
        self._note(verdicts=verdicts, conflicts=())
        if insecure := {c: verdicts[c] for c in lone if not verdicts[c].secure}:
            return self._note_insecure(insecure, is_decided=is_screened)
        self._exposed = [
            c for c in stages.conditions if c not in verdicts or not verdicts[c].secure
        ]
        while self._search.worst.served:
            found = self._search.found
            # The dearest points and the cheapest strain the grid in different ways.
            dispatches = [*found[: tuning.POINTS_TRIED_PER_OUTAGE], found[-1]]
            unlinked = [c for c in self._exposed if c not in self._linked]
            if not self._link(overloading_conditions(stages, unlinked, dispatches, self._clock)):
                break
        return self._note_search(self._search)

    def _note_insecure(self, insecure: dict[Condition, Verdict], is_decided: bool) -> None:
        """No intact dispatch can help with these."""
        failed = [(v.failure, c) for c, v in insecure.items() if v.failure is not None]
        failed.sort(key=lambda pair: -pair[0].violation_mw)
        conflicts = [Scenario(p, (c,)) for c, v in insecure.items() for p in v.conflicts]
        is_proven = bool(failed) or any(verdict.has_no_rule for verdict in insecure.values())
        self._note(
            failures=tuple(Scenario(dispatch.point, (c,)) for dispatch, c in failed),
            conflicts=() if failed else tuple(conflicts),
            lower_cost=np.inf if is_proven else self.evidence.lower_cost,
            is_final=is_proven or is_decided,
        )

    def _try_rule(self, dearest: float | None = None) -> None:
        """Try the next form. Keep its rule if it is cheaper than `dearest`, or the best so far."""
        while True:
            if self._forms is None:
                self._forms = RuleForms(self._search, self._set, self._clock, self._precision)
            if self.evidence.rule is not None:
                self._forms.goal = self._near(self.evidence.rule_cost)
            if (attempt := next(iter(self._forms), None)) is None:
                self._has_rules_left = False
                return
            if not self.free_redispatch:
                self._note(lower_cost=max(self.evidence.lower_cost, attempt.bound))
            rule, stage = attempt.rule, self._search.operation.stage
            if rule is None or not self._link(self._unprotected(rule, stage)):
                break
            if not self._search.worst.served:
                self._has_rules_left = False
                return self._note_search(self._search)
        if rule is not None and self._keep(rule, stage, dearest):
            self._attempt = attempt
        # No rule can get much below the attempt's bound, so richer forms are of no use.
        best = self.evidence.rule_cost
        is_settled = attempt.bound >= (self._near(best) if best < np.inf else np.inf)
        self._has_rules_left &= not is_settled
        least = self._search.worst.hourly_cost
        if rule is None or rule.worst_cost(stage, self._set) > least + _rounding(least):
            critical = attempt.critical_points()
            self._note(conflicts=tuple(Scenario(p, tuple(self._linked)) for p in critical))
            self._search.climb(critical[: 2 * tuning.LINES_SEARCHED])
        self._note_search(self._search)

    def _keep(self, rule: Rule, stage: Stage, dearest: float | None) -> bool:
        """The one way into the evidence for a rule that is not `_unprotected`."""
        cost = rule.worst_cost(stage, self._set)
        is_cheap = cost < (self.evidence.rule_cost if dearest is None else dearest)
        if is_kept := is_cheap and Verifier(self._set).holds(rule, stage):
            upper_cost = min(self.evidence.upper_cost, cost)
            self._note(rule=rule, rule_cost=cost, stage=stage, upper_cost=upper_cost)
        return is_kept

    def _unprotected(self, rule: Rule, stage: Stage) -> list[Condition]:
        """The exposed conditions that `stage` lacks, and that the rule fails as it is."""
        unlinked = [c for c in self._exposed or () if c.outage not in stage.outage_rows]
        return not_survived(self._stages, unlinked, rule, self._clock)

    def _link(self, conditions: Iterable[Condition]) -> bool:
        """Link the first few that are not yet, and search anew; say whether there were any."""
        count = max(tuning.OUTAGES_PER_ROUND, len(self._linked) // 2)
        if fresh := [c for c in conditions if c not in self._linked][:count]:
            self._linked += fresh
            starts = [d.point for d in self._search.found[: tuning.POINTS_TRIED_PER_OUTAGE]]
            starts += [s.point for s in self._known if set(s.conditions) & set(fresh)]
            operation = Operation(self._stages.linked(self._linked), self._clock)
            self._search = ScenarioSearch(operation, self._set)
            self._search.explore(starts, tuning.LINES_SEARCHED)
            self._forms, self._has_rules_left = None, True
        return bool(fresh)

    def _keeps_dispatch(self, condition: Condition) -> bool:
        return condition != INTACT and keeps_dispatch(self._problem.grid, condition.outage)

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

    def _note_search(self, search: ScenarioSearch) -> None:
        found, before = search.found, self.evidence
        scenario, cost = Scenario(found[0].point, found[0].conditions), found[0].hourly_cost
        if not found[0].served:
            self._note(failures=(scenario,), is_final=True)
        if cost >= before.dearest_cost or not before.points:
            points = tuple(dispatch.point for dispatch in found)
            self._note(dearest=((1.0, scenario),), dearest_cost=cost, points=points)
        stage = search.operation.stage if before.rule is None else before.stage
        self._note(lower_cost=max(before.lower_cost, cost), stage=stage)

    def _note(self, **proven: Any) -> None:
        self.evidence = replace(self.evidence, **proven)


def _rounding(cost: float) -> float:
    return 1e-9 * (1 + abs(cost))
