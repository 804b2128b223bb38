"""The proof of one plan's mean cost over many hours, which leaves cuts on every other plan.

Cost is convex in the point, so the means of clusters of hours bound it from below (Jensen).
That takes a fraction of the time, and settles most plans. The rest have every hour dispatched.
"""

from dataclasses import dataclass, field

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.methods.certify.samples import failing
from pp_robust_tep.methods.evidence import Evidence
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.hourly_cuts import HourlyCuts
from pp_robust_tep.methods.recourse.hours import Hours, Spread
from pp_robust_tep.methods.recourse.stages import Stages

GROUPS = 128  # the master keeps a row for each, per plan; more hardly raise its bound
CLUSTERS_PER_GROUP = 8  # in the first step, and so many times more in each that follows
_HOURS_WORTH_A_CLUSTER = 3  # with fewer, a step saves less than it takes


@dataclass(frozen=True, eq=False)
class CutEvidence(Evidence):
    cuts: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """A row c per group of hours: under any plan x, the group adds at least `c @ [x, 1]` to the
    copper plate's mean cost."""


@dataclass(frozen=True, eq=False)
class _Step:
    """Points that each stand for a share of all hours, and for hours of one group alone."""

    hours: Hours
    share: Floats
    group: Ints
    floor: Floats
    """The mean cost of those hours on a copper plate."""


class HourlyMean:
    """What the certifiers of all plans share."""

    def __init__(self, hours: Hours) -> None:
        problem, points, floor = hours.problem, hours.points, hours.copper_plate.bound
        self.problem, self.floor, count = problem, float(floor.mean()), len(points)
        spread = Spread(problem, points)
        clusters = spread.split([np.arange(count)], GROUPS)
        self.n_groups, group = len(clusters), np.zeros(count, dtype=int)
        for place, own in enumerate(clusters):
            group[own] = place
        self.steps: list[_Step] = []
        """Each is nearer the truth than the one before, and the last has every hour."""
        while count >= _HOURS_WORTH_A_CLUSTER * CLUSTERS_PER_GROUP * len(clusters):
            clusters = spread.split(clusters, CLUSTERS_PER_GROUP)
            means = np.array([points[own].mean(axis=0) for own in clusters])
            if (few := Hours.of(problem, means, hours.clock)) is not None:
                shares, floors = np.transpose([(len(c) / count, floor[c].mean()) for c in clusters])
                self.steps.append(_Step(few, shares, group[[c[0] for c in clusters]], floors))
        self.steps.append(_Step(hours, np.full(count, 1 / count), group, floor))

    def evidence(self, plan: Floats, stages: Stages, step: _Step) -> Evidence:
        hours, points = step.hours, self.steps[-1].hours.points
        hourly = HourlyCuts(hours, stages.topology.circuits)
        cuts = np.zeros((self.n_groups, len(plan) + 1))
        costs, operation = hours.copper_plate.cost.copy(), None
        for priced in hours.priced(stages.topology.circuits):
            own, is_open = priced.hours, np.isnan(priced.cost)
            costs[own] = priced.cost
            for hour in own[is_open]:
                operation = operation or Operation(stages.intact, hours.clock)
                if not (dispatch := operation.at(hours.points[hour])).served:
                    return failing(plan, operation, stages, dispatch, points)
                costs[hour] = dispatch.hourly_cost
            found = step.share[own, None] * hourly.of(priced, step.floor[own])
            np.add.at(cuts, step.group[own[~is_open]], found[~is_open])
        if step is self.steps[-1]:
            cost, most = float(costs.mean()), float(costs.max())
            return CutEvidence(plan, stages, cost, cost, True, dearest_sample_cost=most, cuts=cuts)
        least = self.floor + (cuts @ np.append(plan, 1.0)).clip(0).sum()
        return CutEvidence(plan, stages, float(least), cuts=cuts)


class HourlyCertifier:
    def __init__(self, mean: HourlyMean, plan: Floats) -> None:
        stages = Stages(mean.problem, mean.problem.plans.topology(plan))
        self._mean, self._steps_left = mean, mean.steps[1:]
        self.evidence = mean.evidence(plan, stages, mean.steps[0])

    def tighten(self, relative_slack: float) -> None:
        if not (known := self.evidence).is_final:
            self.evidence = self._mean.evidence(known.plan, known.stages, self._steps_left[0])
            del self._steps_left[0]

    def polish(self) -> None:
        """There is no rule to improve."""
