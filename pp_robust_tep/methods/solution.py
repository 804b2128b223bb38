"""What a method hands to the result tables."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.flows.stage import Stage
from pp_robust_tep.grid.model import Outage
from pp_robust_tep.methods.assessment import Assessment
from pp_robust_tep.methods.operation import Operation
from pp_robust_tep.methods.outages import Outages
from pp_robust_tep.methods.problem import Problem, Scenario
from pp_robust_tep.methods.rules.rule import Rule
from pp_robust_tep.solvers.clock import Clock, Stopped

_CRITICAL_POINTS = 8


@dataclass(frozen=True, eq=False)
class Solution:
    """A certified plan. `hourly_cost` bounds its worst case, and `rule_cost` that of `rule`."""

    problem: Problem
    plan: Floats
    stage: Stage
    """The plan's intact stage, with any outages linked to it."""
    hourly_cost: float
    rule: Rule | None
    rule_cost: float
    points: list[Floats]
    """The critical points of the set, the dearest first."""
    outages: Outages
    binding: set[Outage] = field(default_factory=set)

    @property
    def objective(self) -> float:
        return self.problem.objective(self.plan, self.hourly_cost)

    def operation(self) -> Floats:
        """Columns of y: at the reference, then at each critical point."""
        points = [np.zeros(self.problem.uncertainty.dimension), *self.points]
        if self.rule is not None:
            return np.column_stack([self.rule.at(point) for point in points])
        operation = Operation(self.stage, Clock())
        return np.column_stack([operation.at(point).y for point in points])


def polish_rule(assessment: Assessment) -> None:
    """Bring the rule as near the plan's worst cost as the gap asks, even if hours are free."""
    gap = assessment.problem.gap
    with suppress(Stopped):
        while assessment.rules_left:
            if assessment.rule_cost - assessment.lower <= 2 * gap * abs(assessment.lower):
                break
            assessment.try_rule()
        assessment.prefer_cheap_reference()


def solution_of(assessment: Assessment, scenarios: Sequence[Scenario] = ()) -> Solution:
    rule, worst = assessment.rule, assessment.worst.point
    stage = assessment.search.operation.stage if rule is None else assessment.rule_stage
    if rule is not None and not assessment.exact:
        slope = stage.cost @ rule.slopes
        dearest = assessment.problem.uncertainty.set.maximisers(slope[None])[0]
        if slope @ (dearest - worst) > 1e-9 * abs(assessment.rule_cost):
            worst = dearest
    found = assessment.search.found
    points = [worst, *(scenario.point for scenario in scenarios[::-1])]
    points = [*distinct(points)[: _CRITICAL_POINTS - 1], found[-1].point]
    return Solution(
        problem=assessment.problem,
        plan=assessment.plan,
        stage=stage,
        hourly_cost=assessment.upper,
        rule=rule,
        rule_cost=assessment.rule_cost,
        points=distinct(points),
        outages=assessment.outages,
        binding=set(assessment.worst.outages),
    )


def distinct(points: Iterable[Floats]) -> list[Floats]:
    return list({Scenario(point).key: point for point in points}.values())


def mark_binding_outages(
    solution: Solution, scenarios: Sequence[Scenario], seen: Iterable[Floats], clock: Clock
) -> None:
    """Add the outages that rule out a cheaper plan: one seen, or this one less a circuit."""
    problem, plan, plans = solution.problem, solution.plan, solution.problem.plans
    if not problem.grid.security.outages:
        return
    fewer = [plan - (np.arange(len(plan)) == b) for b in plans.flips(plan) if plan[b]]
    cheaper = {p.tobytes(): p for p in (*fewer, *seen) if plans.cost @ p < plans.cost @ plan}
    with suppress(Stopped):
        for other in cheaper.values():
            topology = plans.topology(other)
            intact = problem.flow.stage(topology)
            outages = Outages(problem, topology, intact, clock)
            worst = Operation(intact, clock).at(solution.points[0])
            if problem.objective(other, worst.hourly_cost) >= solution.objective:
                continue
            suspects = [(o, s.point) for s in scenarios for o in s.outages if o in outages.all]
            suspects += [(o, worst.point) for o in outages.overloads_at(worst, outages.all)]
            for outage, point in suspects:
                if outage not in solution.binding and not outages.serves(outage, point):
                    solution.binding.add(outage)
