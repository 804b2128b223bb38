"""The proof of one plan's mean hourly cost over given points, all of which it must serve.

Cost is convex in the point, so a group of points costs at least what its mean does (Jensen).
The master learns the groups' means, and so bounds every plan however many points there are.
"""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.evidence import Evidence
from pp_robust_tep.methods.problem import INTACT, Problem, Scenario
from pp_robust_tep.methods.recourse.block import TOLERANCE_MW
from pp_robust_tep.methods.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock


@dataclass(eq=False)
class _Settled:
    """A certifier whose first step is its last."""

    evidence: Evidence

    def tighten(self, relative_slack: float) -> None: ...

    def polish(self) -> None: ...


def failing(
    plan: Floats, operation: Operation, stages: Stages, unserved: Dispatch, points: Floats
) -> Evidence:
    """Climb from an unserved point to worse ones, which rule out more plans."""
    climb = [unserved]
    while True:
        dispatch = operation.at(points[np.argmax(points @ climb[0].gradient)])
        if dispatch.violation_mw <= climb[0].violation_mw + TOLERANCE_MW:
            break
        climb.insert(0, dispatch)
    worst = climb[: tuning.FAILED_SAMPLES_PER_PLAN]
    failures = tuple(Scenario(dispatch.point, (INTACT,)) for dispatch in worst)
    return Evidence(plan, stages, np.inf, np.inf, True, failures)


class SampleMean:
    """`points` are rows, within the problem's set. Each plan refines the groups for the next."""

    def __init__(self, problem: Problem, points: Floats, clock: Clock) -> None:
        self._problem, self._points, self._clock = problem, points, clock
        self._groups: list[Ints] = [np.arange(len(points))]
        self._least = np.inf

    @property
    def means(self) -> tuple[tuple[float, Scenario], ...]:
        points = self._points
        return tuple((len(g) / len(points), Scenario(points[g].mean(axis=0))) for g in self._groups)

    def certifier(self, plan: Floats) -> _Settled:
        problem, points = self._problem, self._points
        stages = Stages(problem, problem.plans.topology(plan))
        operation = Operation(stages.intact, self._clock)
        costs, gradients = np.zeros(len(points)), np.zeros(points.shape)
        for place, point in enumerate(points):
            if not (dispatch := operation.at(point)).served:
                return _Settled(failing(plan, operation, stages, dispatch, points))
            costs[place], gradients[place] = dispatch.hourly_cost, dispatch.gradient
        cost = float(costs.mean())
        objective = problem.objective(plan, cost)
        self._least = min(self._least, objective)
        # The master may be too hopeful about a plan by as much as that plan is too dear.
        allowed = objective - self._least + problem.allowed_gap(objective) / 2
        hours = problem.operating_hours
        hidden = self._split(operation, costs, gradients, allowed / hours if hours else np.inf)
        found = Evidence(plan, stages, cost, cost, True, (), self.means, cost - hidden)
        return _Settled(replace(found, dearest_sample_cost=float(costs.max())))

    def _split(
        self, operation: Operation, costs: Floats, gradients: Floats, allowed: float
    ) -> float:
        """Split the groups that hide most hourly cost, down to `allowed`; return what is left."""
        order, points = itertools.count(), self._points

        def entry(group: Ints) -> tuple[float, int, Ints]:
            at_mean = operation.at(points[group].mean(axis=0)).hourly_cost
            hidden = (costs[group].mean() - at_mean) * len(group) / len(points)
            return -max(hidden, 0.0), next(order), group

        heap = sorted(map(entry, self._groups))
        for _ in range(max(tuning.FIRST_SPLITS, len(heap) // 2)):
            if -sum(hidden for hidden, _, _ in heap) <= allowed:
                break
            group = heapq.heappop(heap)[2]
            for half in _halves(group, points[group], gradients[group]):
                heapq.heappush(heap, entry(half))
        self._groups = [group for _, _, group in heap]
        return -sum(hidden for hidden, _, _ in heap)


def _halves(group: Ints, points: Floats, gradients: Floats) -> list[Ints]:
    """Points with equal prices hide nothing, so cut where prices differ most to most effect."""
    spread, prices = points - points.mean(axis=0), gradients - gradients.mean(axis=0)
    direction = np.linalg.svd(spread.T @ prices)[0][:, 0] if spread.size else np.zeros(0)
    upper = prices @ direction > 0
    return [half for half in (group[upper], group[~upper]) if len(half)]
