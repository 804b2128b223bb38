"""What a method hands to the result tables."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.certify.outages import Verdict
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.evidence import Evidence
from pp_robust_tep.methods.master.program import Master
from pp_robust_tep.methods.problem import INTACT, Condition, Problem, Scenario
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.plans import flipped
from pp_robust_tep.solvers.clock import Clock, Stopped

_CRITICAL_POINTS = 8  # each is an AC power flow in `check_ac`, and a choice in the report


@dataclass(frozen=True, eq=False)
class Solution:
    """A certified plan. `hourly_cost` bounds its worst case, and `rule_cost` that of `rule`."""

    plan: Floats
    stages: Stages
    stage: Stage
    """The plan's intact stage, with any conditions linked to it."""
    hourly_cost: float
    rule: Rule | None
    rule_cost: float
    points: list[Floats]
    """The critical points of the set, the dearest first."""
    verdicts: Mapping[Condition, Verdict] = field(default_factory=dict)
    binding: frozenset[Condition] = frozenset()
    shortfalls_mw: Mapping[Condition, float] = field(default_factory=dict)
    """In the conditions that were set aside."""

    @property
    def problem(self) -> Problem:
        return self.stages.problem

    @property
    def objective(self) -> float:
        return self.problem.objective(self.plan, self.hourly_cost)


def solution_of(
    evidence: Evidence, scenarios: Sequence[Scenario] = (), exact: bool = False
) -> Solution:
    """Unless `exact`, the worst case is that of the rule."""
    rule, stage, worst = evidence.rule, evidence.stage, evidence.points[0]
    assert stage is not None
    if rule is not None and not exact:
        slope = stage.cost @ rule.slopes
        dearest = evidence.stages.problem.uncertainty.set.maximisers(slope[None])[0]
        if slope @ (dearest - worst) > 1e-9 * abs(evidence.rule_cost):
            worst = dearest
    points = distinct([worst, *(scenario.point for scenario in scenarios[::-1])])
    return Solution(
        plan=evidence.plan,
        stages=evidence.stages,
        stage=stage,
        hourly_cost=evidence.upper_cost,
        rule=rule,
        rule_cost=evidence.rule_cost,
        points=distinct([*points[: _CRITICAL_POINTS - 1], evidence.points[-1]]),
        verdicts=evidence.verdicts,
        binding=frozenset(evidence.dearest[0][1].conditions),
    )


def distinct(points: Iterable[Floats]) -> list[Floats]:
    return list({Scenario(point).key: point for point in points}.values())


def binding_conditions(solution: Solution, master: Master, clock: Clock) -> frozenset[Condition]:
    """Those that rule out a cheaper plan: one that was tried, or this one less a circuit."""
    problem, plan, plans = solution.problem, solution.plan, solution.problem.plans
    binding = {c for c, least in master.failed.items() if least < solution.objective}
    suspects = [(c, s.point) for s in master.scenarios for c in s.conditions if c not in binding]
    with suppress(Stopped):
        for step in (b for b in plans.flips(plan) if suspects and plan[b] and plans.cost[b]):
            stages = Stages(problem, plans.topology(flipped(plan, step)))
            intact = Operation(stages.intact, clock).at(solution.points[0])
            if problem.objective(flipped(plan, step), intact.hourly_cost) < solution.objective:
                for condition, point in (own for own in suspects if own[0] not in binding):
                    stage = stages.on_its_own(condition, firm=True)
                    if (
                        not Operation(stage, clock, intact.y[: len(problem.grid.units)])
                        .at(point)
                        .served
                    ):
                        binding.add(condition)
    return frozenset(binding - {INTACT}) | solution.binding
