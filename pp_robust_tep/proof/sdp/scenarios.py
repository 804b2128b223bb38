"""Plain linear programs: the dispatch of one plan at one point, and what its prices imply."""

from dataclasses import dataclass
from math import inf

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.problem import NoPlan, Problem
from pp_robust_tep.proof.sdp.cuts import Cut
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.solvers.clock import Clock

_RISE = 1e-9


@dataclass(frozen=True, eq=False)
class Probe:
    """A plan at a point. `value` is the hourly cost, or if it cannot be served the MW missing."""

    point: Floats
    served: bool
    value: float
    cut: Cut
    """At this point no plan has a lower value than the cut's, by duality."""
    direction: Floats
    """The slope of the value in ξ."""

    @property
    def hourly_cost(self) -> float:
        return self.value if self.served else inf

    def is_worse_than(self, other: "Probe") -> bool:
        if self.served != other.served:
            return other.served
        return self.value > other.value + _RISE * abs(other.value)


class Scenarios:
    """Probes plans, which may be fractional, at points of the set."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._plans, self._set = problem.plans, problem.uncertainty.set
        self._operation = Operation(problem.flow.stage(problem.plans.open_topology), clock)

    def probe(self, plan: Floats, point: Floats) -> Probe:
        self._operation.plan_range[:] = plan
        found = self._operation.at(point)
        value, slopes = found.hourly_cost if found.served else found.violation_mw, found.plan_slopes
        return Probe(
            point, found.served, value, Cut(value - float(slopes @ plan), slopes), found.gradient
        )

    def worst_of(self, plan: Floats, points: Floats | list[Floats]) -> Probe:
        worst = self.probe(plan, points[0])
        for point in points[1:]:
            if (other := self.probe(plan, point)).is_worse_than(worst):
                worst = other
        return worst

    def climb(self, plan: Floats, start: Probe) -> Probe:
        """Follow the slope from vertex to vertex while things get worse. Proves nothing."""
        while True:
            step = self.probe(plan, self._set.maximisers(start.direction[None])[0])
            if not step.is_worse_than(start):
                return start
            start = step

    def floor(self, point: Floats) -> float:
        """No plan serves `point` for less."""
        self._operation.plan_range[:] = self._plans.lower, np.ones(self._plans.n_binaries)
        if (cost := self._operation.hourly_cost(point)) == inf:
            raise NoPlan
        return cost
