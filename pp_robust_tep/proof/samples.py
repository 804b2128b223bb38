"""The proof of one plan's mean hourly cost over given points, all of which it must serve.

Cost is convex in the point, so a group of points costs at least what its mean does (Jensen).
The master learns the groups' means, and so bounds every plan however many points there are.
"""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.proof.evidence import Certificate, Evidence, verdicts_without_a_rule
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.dispatch import Dispatch
from pp_robust_tep.recourse.secure import SecureOperation, conflicting
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock


class Steps:
    """A certifier that goes through given evidence, each of which is worked out when it is due."""

    n_attempts = 0

    def __init__(self, steps: Iterator[Evidence]) -> None:
        self._steps, self.evidence = steps, next(steps)

    def tighten(self, relative_slack: float) -> None:
        self.evidence = self.evidence if self.evidence.is_final else next(self._steps)

    def polish(self) -> None:
        """There is no rule to improve."""


def certificate_of_samples(stages: Stages, costs: Floats) -> Certificate:
    """Each sample has a dispatch at its cost, from which every condition is served."""
    verdicts = verdicts_without_a_rule(stages, stages.conditions)
    return Certificate(
        stages, float(costs.mean()), verdicts, dearest_sample_cost=float(costs.max())
    )


def failing(
    plan: Floats, operation: SecureOperation, unserved: Dispatch, points: Floats
) -> Evidence:
    """Climb from an unserved point to worse ones, which rule out more plans."""
    climb, stages = [unserved], operation.stages
    while True:
        dispatch = operation.at(points[np.argmax(points @ climb[0].gradient)])
        if dispatch.violation_mw <= climb[0].violation_mw + TOLERANCE_MW:
            break
        climb.insert(0, dispatch)
    failures = []
    for dispatch in climb[: tuning.FAILED_SAMPLES_PER_PLAN]:
        groups = conflicting(stages, dispatch, operation.clock) if dispatch.conditions else ()
        failures += [own for own in groups if own.conditions] or [
            Scenario(dispatch.point, (INTACT,))
        ]
    return Evidence(plan, stages, np.inf, None, True, tuple(failures))


class SampleMean:
    """`points` are rows, within the problem's set. Each plan refines the groups for the next."""

    def __init__(self, problem: Problem, points: Floats, clock: Clock) -> None:
        self._problem, self._points, self._clock = problem, points, clock
        self._groups: list[Ints] = [np.arange(len(points))]
        self._least, self._linked = np.inf, tuple[Condition, ...]()

    @property
    def means(self) -> tuple[tuple[float, Scenario], ...]:
        points = self._points
        return tuple(
            (len(g) / len(points), Scenario(points[g].mean(axis=0), self._linked))
            for g in self._groups
        )

    def evidence(self, plan: Floats) -> Iterator[Evidence]:
        problem, points = self._problem, self._points
        stages = Stages(problem, problem.plans.topology(plan))
        operation = SecureOperation(stages, stages.conditions, self._clock)
        costs, gradients = np.zeros(len(points)), np.zeros(points.shape)
        for place, point in enumerate(points):
            if not (dispatch := operation.at(point)).served:
                yield failing(plan, operation, dispatch, points)
                return
            costs[place], gradients[place] = dispatch.hourly_cost, dispatch.gradient
        cost = float(costs.mean())
        objective = problem.objective(plan, cost)
        self._least = min(self._least, objective)
        # The master may be too hopeful about a plan by as much as that plan is too dear.
        allowed = objective - self._least + problem.allowed_gap(objective) / 2
        hours = problem.operating_hours
        hidden = self._split(operation, costs, gradients, allowed / hours if hours else np.inf)
        self._linked = tuple(
            dict.fromkeys([*self._linked, *(c for c in operation.linked if c.is_linked)])
        )
        certificate = certificate_of_samples(stages, costs)
        yield Evidence(plan, stages, cost, certificate, True, (), self.means, cost - hidden)

    def _split(
        self, operation: SecureOperation, costs: Floats, gradients: Floats, allowed: float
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
