"""The proof of one plan in one case. Rules and points from any search count only here."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.proof.evidence import Certificate, Evidence, verdicts_without_a_rule
from pp_robust_tep.proof.outages import OutageVerifier, Verdict
from pp_robust_tep.proof.rules.program import RuleBound
from pp_robust_tep.proof.verifier import Verifier
from pp_robust_tep.proof.worst_case import WorstCase
from pp_robust_tep.recourse.dispatch import Dispatch
from pp_robust_tep.recourse.secure import conflicting
from pp_robust_tep.recourse.separation import ScenarioSearch
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock

if TYPE_CHECKING:
    from pp_robust_tep.proof.sdp.worst_case import MomentBound

_FAILURES_EXPLAINED = 3  # each takes a dispatch for every outage that has a price in it


class RuleCheck:
    """A rule for `stages.intact`, and the conditions that it does not yet survive."""

    def __init__(
        self, stages: Stages, rule: Rule, conditions: list[Condition], clock: Clock
    ) -> None:
        self.stages, self.rule = stages, rule
        self.verdicts: dict[Condition, Verdict] = {}
        self._failing: list[Condition] = []
        if conditions:
            self.verdicts, self._failing = self.verifier.unchanged(conditions, clock)

    @cached_property
    def verifier(self) -> OutageVerifier:
        return OutageVerifier(self.stages, self.rule)

    @cached_property
    def holds_intact(self) -> bool:
        plain = Verifier(self.stages.problem.uncertainty.set)
        return (self.verifier if self.verdicts else plain).holds(self.rule, self.stages.intact)

    @property
    def unanswered(self) -> list[Condition]:
        return [condition for condition in self._failing if condition not in self.verdicts]

    def answer(self, condition: Condition, rule: Rule | None) -> bool:
        """Offer a rule for after the outage; say whether it holds."""
        if verdict := rule and self.verifier.answered(condition, rule):
            self.verdicts[condition] = verdict
        return bool(verdict)


class PlanProof:
    """`needs_a_rule`: the problem is that of affine rules, and not of free redispatch."""

    def __init__(self, problem: Problem, plan: Floats, clock: Clock, needs_a_rule: bool) -> None:
        self._set, self._clock = problem.uncertainty.set, clock
        self.stages = Stages(problem, problem.plans.topology(plan))
        self.evidence = Evidence(plan, self.stages, needs_a_rule=needs_a_rule)
        self._alone: dict[Condition, Verdict] = {}

    @property
    def exposed(self) -> list[Condition]:
        """The conditions that still depend on the intact dispatch."""
        return [condition for condition in self.stages.conditions if condition not in self._alone]

    def take_verdict(self, verdict: Verdict) -> None:
        if verdict.stands_alone and verdict.grid_key == self.stages.key:
            self._alone[verdict.condition] = verdict

    def check(self, rule: Rule) -> RuleCheck:
        return RuleCheck(
            self.stages,
            rule.picked(slice(self.stages.intact.n_variables)),
            self.exposed,
            self._clock,
        )

    def take_rule(self, check: RuleCheck, dearest: float | None = None) -> bool:
        """Keep a rule that holds, if it is cheaper than `dearest`, or else than the best so far."""
        stages, known = self.stages, self.evidence.certificate
        cost = check.rule.worst_cost(stages.intact, self._set)
        dearest = (known.rule_cost if known else np.inf) if dearest is None else dearest
        is_whole = (check.stages.problem, check.stages.key) == (stages.problem, stages.key)
        is_whole &= check.verdicts.keys() >= set(self.exposed)
        is_whole &= all(own.verifier is check.verifier for own in check.verdicts.values())
        if is_kept := cost < dearest and is_whole and check.holds_intact:
            verdicts, least = self._alone | check.verdicts, min(cost, self.evidence.upper_cost)
            n_nodes = known.n_nodes if known else 0
            self._note(certificate=Certificate(stages, least, verdicts, check.rule, cost, n_nodes))
        return is_kept

    def take_worst_case(self, search: ScenarioSearch, worst: WorstCase) -> None:
        """From the stage of `search`, to which every exposed condition must be linked."""
        search.climb([worst.dispatch.point])
        self.witness(search)
        if worst.stage.links.keys() >= set(self.exposed):
            self._certify_without_a_rule(worst.hourly_bound, worst.n_nodes)

    def take_moment_bound(self, search: ScenarioSearch, bound: "MomentBound") -> None:
        """The hierarchy knows the intact grid alone."""
        search.climb([bound.worst.point])
        self.witness(search)
        if np.array_equal(bound.plan, self.evidence.plan) and not self.exposed:
            self._certify_without_a_rule(max(bound.hourly_cost, self.evidence.lower_cost))

    def take_samples(self, samples: Certificate) -> None:
        """For a set within the convex hull of samples: a mixture of their dispatches serves the
        same mixture of the samples, and costs no more than the dearest."""
        if samples.stages.key == self.stages.key and samples.verdicts.keys() >= set(self.exposed):
            self._certify_without_a_rule(max(samples.dearest_sample_cost, self.evidence.lower_cost))

    def _certify_without_a_rule(self, cost: float, n_nodes: int = 0) -> None:
        if cost < np.inf and not self.evidence.needs_a_rule:
            verdicts = self._alone | verdicts_without_a_rule(self.stages, self.exposed)
            known = self.evidence.certificate or Certificate(self.stages, cost, verdicts)
            least = min(cost, known.hourly_cost)
            self._note(certificate=replace(known, hourly_cost=least, n_nodes=n_nodes))

    def witness(self, search: ScenarioSearch) -> None:
        """No dispatch does better at a point than the best one there."""
        found, before = search.found, self.evidence
        scenario, cost = Scenario(found[0].point, found[0].conditions), found[0].hourly_cost
        if not found[0].served:
            failed = [
                own for own in found[:_FAILURES_EXPLAINED] if own.conditions and not own.served
            ]
            groups = (s for own in failed for s in conflicting(self.stages, own, self._clock))
            self._note(
                failures=tuple({s.conditions: s for s in [*groups][::-1]}.values()) or (scenario,)
            )
        if cost >= before.dearest_cost or not before.points:
            points = tuple(dispatch.point for dispatch in found)
            self._note(dearest=((1.0, scenario),), dearest_cost=cost, points=points)
        self._note(
            lower_cost=max(before.lower_cost, cost), is_final=before.is_final or cost == np.inf
        )

    def witness_failures(self, failed: Sequence[tuple[tuple[Condition, ...], Dispatch]]) -> None:
        """Points that no dispatch serves in these conditions."""
        failed = sorted(
            (own for own in failed if not own[1].served), key=lambda own: -own[1].violation_mw
        )
        if failures := tuple(
            Scenario(dispatch.point, conditions) for conditions, dispatch in failed
        ):
            self._note(failures=failures, conflicts=(), lower_cost=np.inf, is_final=True)

    def take_bound(self, bound: RuleBound) -> None:
        if self.evidence.needs_a_rule:
            self._note(lower_cost=max(self.evidence.lower_cost, bound.hourly_cost))

    def allow_free_redispatch(self) -> None:
        """From here on. A bound on affine rules says nothing of that."""
        self._note(needs_a_rule=False, lower_cost=self.evidence.dearest_cost, is_final=False)

    def note_conflicts(self, scenarios: Iterable[Scenario]) -> None:
        self._note(conflicts=tuple(scenarios))

    def close(self, is_final: bool = True) -> None:
        self._note(is_final=is_final or self.evidence.is_final)

    def _note(self, **proven: Any) -> None:
        self.evidence = replace(self.evidence, **proven)
