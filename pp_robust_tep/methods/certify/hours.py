"""The proof of one plan's mean cost over many hours, which leaves cuts on every other plan.

Cost is convex in the point, so the means of clusters of hours bound it from below (Jensen).
That takes a fraction of the time, and settles most plans. The rest have every hour dispatched.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.methods.certify.samples import failing
from pp_robust_tep.methods.evidence import Evidence
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.hourly_cuts import HourlyCuts
from pp_robust_tep.methods.recourse.hours import Hours, similar_hours
from pp_robust_tep.methods.recourse.stages import Stages

GROUPS = 128  # the master keeps a row for each, per plan; more hardly raise its bound
CLUSTERS = 1024
_HOURS_WORTH_A_CLUSTER = 3  # with fewer, the first step saves less than it takes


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
        self.problem, self.floor = problem, float(floor.mean())
        clusters = similar_hours(problem, points, math.ceil(len(points) / CLUSTERS))
        self.n_groups = min(GROUPS, len(clusters))
        group, sizes = np.arange(len(clusters)) * self.n_groups // len(clusters), [*map(len, clusters)]
        of_hour = np.repeat(group, sizes)[np.argsort(np.concatenate(clusters))]
        self._steps = [_Step(hours, np.full(len(points), 1 / len(points)), of_hour, floor)]
        if len(points) >= _HOURS_WORTH_A_CLUSTER * CLUSTERS:
            means = np.array([points[own].mean(axis=0) for own in clusters])
            floors = np.array([floor[own].mean() for own in clusters])
            if (few := Hours.of(problem, means, hours.clock)) is not None:
                self._steps.insert(0, _Step(few, np.divide(sizes, len(points)), group, floors))

    def evidence(self, plan: Floats, is_rough: bool) -> Evidence:
        step, points = self._steps[0 if is_rough else -1], self._steps[-1].hours.points
        hours, stages = step.hours, Stages(self.problem, self.problem.plans.topology(plan))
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
        if step is self._steps[-1]:
            return CutEvidence(plan, stages, float(costs.mean()), float(costs.mean()), True, cuts=cuts)
        least = self.floor + (cuts @ np.append(plan, 1.0)).clip(0).sum()
        return CutEvidence(plan, stages, float(least), cuts=cuts)


class HourlyCertifier:
    def __init__(self, mean: HourlyMean, plan: Floats) -> None:
        self._mean, self.evidence = mean, mean.evidence(plan, is_rough=True)

    def tighten(self, relative_slack: float) -> None:
        if not self.evidence.is_final:
            self.evidence = self._mean.evidence(self.evidence.plan, is_rough=False)

    def polish(self) -> None:
        """There is no rule to improve."""
