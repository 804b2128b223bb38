"""What a method hands to the result tables."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.grid.plans import flipped
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.proof.evidence import Certificate, Evidence
from pp_robust_tep.proof.master.relaxation import Relaxation
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock, Stopped

_CRITICAL_POINTS = 8  # each is an AC power flow in `check_ac`, and a choice in the report


@dataclass(frozen=True, eq=False)
class Solution:
    """A certified plan, and what is reported about it."""

    plan: Floats
    certificate: Certificate
    points: list[Floats]
    """The critical points of the set, the dearest first."""
    binding: frozenset[Condition] = frozenset()
    shortfalls_mw: Mapping[Condition, float] = field(default_factory=dict)
    """After the outages that were set aside."""

    @property
    def stages(self) -> Stages:
        return self.certificate.stages

    @property
    def problem(self) -> Problem:
        return self.stages.problem

    @property
    def rule(self) -> Rule | None:
        return self.certificate.rule

    @property
    def objective(self) -> float:
        return self.problem.objective(self.plan, self.certificate.hourly_cost)


def solution_of(
    evidence: Evidence, scenarios: Sequence[Scenario] = (), exact: bool = False
) -> Solution:
    """Unless `exact`, the worst case is that of the rule."""
    certificate, worst = evidence.certificate, evidence.points[0]
    assert certificate is not None
    if certificate.rule is not None and not exact:
        slope = evidence.stages.intact.cost @ certificate.rule.slopes
        dearest = evidence.stages.problem.uncertainty.set.maximisers(slope[None])[0]
        if slope @ (dearest - worst) > 1e-9 * abs(certificate.rule_cost):
            worst = dearest
    points = distinct([worst, *(scenario.point for scenario in scenarios[::-1])])
    points = distinct([*points[: _CRITICAL_POINTS - 1], evidence.points[-1]])
    return Solution(
        evidence.plan, certificate, points, frozenset(evidence.dearest[0][1].conditions)
    )


def distinct(points: Iterable[Floats]) -> list[Floats]:
    return list({Scenario(point).key: point for point in points}.values())


def binding_conditions(
    solution: Solution, master: Relaxation, clock: Clock
) -> frozenset[Condition]:
    """Those that rule out a cheaper plan: one that was tried, or this one less a circuit."""
    problem, plan, plans = solution.problem, solution.plan, solution.problem.plans
    binding = {c for c, least in master.failed.items() if least < solution.objective}
    suspects = [own for own in master.scenarios if not binding.issuperset(own.conditions)]
    with suppress(Stopped):
        for step in (b for b in plans.flips(plan) if suspects and plan[b] and plans.cost[b]):
            stages = Stages(problem, plans.topology(flipped(plan, step)))
            intact = Operation(stages.intact, clock).at(solution.points[0])
            if problem.objective(flipped(plan, step), intact.hourly_cost) < solution.objective:
                for own in (own for own in suspects if not binding.issuperset(own.conditions)):
                    stage = stages.of(own.conditions[0], firm=True)
                    if not all(condition.can_stand_alone for condition in own.conditions):
                        stage = stages.linked(own.conditions, stages.of(INTACT, firm=True))
                    if not (
                        found := Operation(stage, clock, intact.y[: len(problem.grid.units)]).at(
                            own.point
                        )
                    ).served:
                        binding.update(found.conditions if stage.links else own.conditions[:1])
    return frozenset(binding - {INTACT}) | solution.binding
