"""The proof of one plan's mean cost over many hours, which leaves cuts on every other plan.

Cost is convex in the point, so the means of clusters of hours bound it from below (Jensen).
That takes a fraction of the time, and settles most plans. The rest have every hour dispatched.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.conditions import INTACT
from pp_robust_tep.proof.evidence import Evidence
from pp_robust_tep.proof.master.gains import Gains, Prices, prices_of
from pp_robust_tep.proof.samples import certificate_of_samples, failing
from pp_robust_tep.recourse.hours import Hours, Spread
from pp_robust_tep.recourse.secure import SecureOperation
from pp_robust_tep.recourse.stages import Stages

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
        self.gains, spread = Gains(problem), Spread(problem, points)
        clusters = spread.split([np.arange(count)], GROUPS)
        self.n_groups, group = len(clusters), np.zeros(count, dtype=int)
        for place, own in enumerate(clusters):
            group[own] = place
        self.steps: list[_Step] = []
        """Each is nearer the truth than the one before, and the last has every hour."""
        parts = 1 if problem.conditions else CLUSTERS_PER_GROUP  # a secure hour takes far longer
        while count >= _HOURS_WORTH_A_CLUSTER * parts * len(clusters):
            clusters, parts = spread.split(clusters, parts), CLUSTERS_PER_GROUP
            means = np.array([points[own].mean(axis=0) for own in clusters])
            if (few := Hours.of(problem, means, hours.clock)) is not None:
                shares, floors = np.transpose([(len(c) / count, floor[c].mean()) for c in clusters])
                self.steps.append(_Step(few, shares, group[[c[0] for c in clusters]], floors))
        self.steps.append(_Step(hours, np.full(count, 1 / count), group, floor))

    def evidence(self, plan: Floats) -> Iterator[Evidence]:
        stages = Stages(self.problem, self.problem.plans.topology(plan))
        operation = cache(
            lambda: SecureOperation(stages, stages.conditions, self.steps[0].hours.clock)
        )
        return (self._in_step(plan, stages, operation, step) for step in self.steps)

    def _in_step(
        self, plan: Floats, stages: Stages, operation: Callable[[], SecureOperation], step: _Step
    ) -> Evidence:
        hours, cuts = step.hours, np.zeros((self.n_groups, len(plan) + 1))
        costs, circuits = hours.copper_plate.cost.copy(), stages.topology.circuits

        def add_cuts(own: Ints, grids: list[Prices], bound: Floats, is_proven: Bools) -> None:
            found = step.share[own, None] * self.gains.cuts(grids, bound - step.floor[own])
            np.add.at(cuts, step.group[own[is_proven]], found[is_proven])

        one_by_one = hours.runs if stages.conditions else []
        for priced in () if stages.conditions else hours.priced(circuits):
            costs[priced.hours], is_open = priced.cost, np.isnan(priced.cost)
            prices = Prices(
                INTACT, circuits, circuits, priced.node_prices, priced.limited, priced.limit_prices
            )
            add_cuts(priced.hours, [prices], priced.bound, ~is_open)
            one_by_one += [priced.hours[is_open]] * int(is_open.any())
        for own in one_by_one:
            solved = []
            for hour in own:
                if not (dispatch := operation().at(hours.points[hour])).served:
                    return failing(plan, operation(), dispatch, self.steps[-1].hours.points)
                solved.append((operation().operation.stage, dispatch))
                costs[hour] = dispatch.hourly_cost
            add_cuts(own, prices_of(stages, solved), costs[own], np.ones(len(own), dtype=bool))
        if step is self.steps[-1]:
            certificate = certificate_of_samples(stages, costs)
            return CutEvidence(plan, stages, certificate.hourly_cost, certificate, True, cuts=cuts)
        least = self.floor + (cuts @ np.append(plan, 1.0)).clip(0).sum()
        return CutEvidence(plan, stages, float(least), cuts=cuts)
