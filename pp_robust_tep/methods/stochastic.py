"""The sample-average plan: min investment + hours × the mean hourly cost over given points.

A plan's cost is convex in the point, so a group of points costs at least what its mean does
(Jensen). The master holds one dispatch per group, and so bounds every plan from below, however
many points there are. Each plan that it proposes is costed at every point and then excluded,
and the groups that were too hopeful about it are split.
"""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.methods.block import Block
from pp_robust_tep.methods.guess import guess_plan
from pp_robust_tep.methods.master import Master
from pp_robust_tep.methods.monitor import Monitor
from pp_robust_tep.methods.operation import Operation
from pp_robust_tep.methods.problem import NoPlan, Problem
from pp_robust_tep.solvers.pyomo import PyomoSolver

_FIRST_SPLITS = 3
_FAILURES_PER_PLAN = 2


class MeanMaster(Master):
    """η ≥ the weighted cost of the groups' means. The `hard` points need only be served."""

    def fill(self, means: Floats, weights: Floats, hard: Floats) -> None:
        stage = self.intact
        for point in (*means, *hard):
            self.blocks.append(Block(self.program, stage, point, plan=self.x))
        costs = [
            (weight * stage.cost[None] / stage.price_scale, block.columns)
            for weight, block in zip(weights, self.blocks, strict=False)
        ]
        self.program.add_rows(-np.inf, 0.0, *costs, (-np.ones((1, 1)), self._eta))


@dataclass(frozen=True, eq=False)
class _Costing:
    """One plan at every point; `costs` is infinite where it fails."""

    operation: Operation
    costs: Floats
    gradients: Floats
    violations_mw: Floats


class SampleAverage:
    """After `solve`, even if `Stopped` ends it, `plan`, `upper` and `lower` hold what is proven.

    `points` are rows, within the problem's set. A plan must serve all of them.
    """

    def __init__(
        self, problem: Problem, points: Floats, monitor: Monitor, solver: PyomoSolver | None = None
    ) -> None:
        self.problem, self._points = problem, points
        self._monitor, self._solver = monitor, solver
        self.plan: Floats | None = None
        self.upper, self.hourly_cost, self._bound = np.inf, np.inf, -np.inf
        self._groups: list[Ints] = [np.arange(len(points))]
        self._hard: list[int] = []
        self._costed: list[Floats] = []

    @property
    def lower(self) -> float:
        return min(self._bound, self.upper) - self.problem.cost_allowance

    def solve(self) -> None:
        """Raises `NoPlan` if no plan serves every point."""
        while not self._closed:
            master = self._master()
            plan = self._propose(master)
            if plan is None:
                break
            self._cost(plan)
        if self.plan is None:
            raise NoPlan

    @property
    def _target(self) -> float:
        return self.problem.closing_bound(self.upper)

    @property
    def _closed(self) -> bool:
        return self._bound >= self._target

    def _master(self) -> MeanMaster:
        master = MeanMaster(self.problem, self._monitor, self._solver)
        means = np.array([self._points[group].mean(axis=0) for group in self._groups])
        weights = np.array([len(group) for group in self._groups]) / len(self._points)
        master.fill(means, weights, self._points[self._hard])
        for plan in self._costed:
            master.exclude(plan)
        return master

    def _propose(self, master: MeanMaster) -> Floats | None:
        """A plan that may beat the best one; None once the bound shows that there is none."""

        def raise_bound(bound: float) -> None:
            self._bound = max(self._bound, bound)
            if self.lower < np.inf:
                self._monitor.report(self.lower, self.upper)

        raise_bound(master.relax())
        plan = None if self._closed else guess_plan(master, None)
        # A guess serves until the first plan is known; after that, the bound has to move.
        while not self._closed and (plan is None or self.plan is not None):
            proposal = master.propose(plan, self._target, self.problem.gap / 4, raise_bound)
            raise_bound(proposal.bound)
            self._monitor.check()
            if proposal.plan is None:
                return None
            plan, n_rows = proposal.plan, master.program.n_rows
            value = master.value(plan)
            if value < self._target or master.program.n_rows == n_rows:
                break
            # Lazy rows have just spoilt the proposal, so ask again with them.
            plan = plan if value < np.inf else None
        return None if self._closed else plan

    def _cost(self, plan: Floats) -> None:
        costing = self._at_every_point(plan)
        self._costed.append(plan)
        failures = np.flatnonzero(np.isinf(costing.costs))
        if len(failures):
            worst_first = failures[np.argsort(-costing.violations_mw[failures], kind="stable")]
            self._hard += [p for p in worst_first if p not in self._hard][:_FAILURES_PER_PLAN]
            return
        hourly_cost = float(costing.costs.mean())
        objective = self.problem.objective(plan, hourly_cost)
        if objective < self.upper:
            self.plan, self.upper, self.hourly_cost = plan, objective, hourly_cost
            self._monitor.report(self.lower, self.upper)
        if self.problem.operating_hours:
            # The master may be too hopeful about a plan by as much as that plan is too dear.
            allowed = objective - self.upper + self.problem.gap / 2 * abs(objective)
            self._split_groups(costing, allowed / self.problem.operating_hours)

    def _at_every_point(self, plan: Floats) -> _Costing:
        stage = self.problem.flow.stage(self.problem.plans.topology(plan))
        operation = Operation(stage, self._monitor)
        costs, violations_mw = np.zeros((2, len(self._points)))
        gradients = np.zeros(self._points.shape)
        for place, point in enumerate(self._points):
            dispatch = operation.at(point)
            costs[place], violations_mw[place] = dispatch.severity
            gradients[place] = dispatch.gradient
        return _Costing(operation, costs, gradients, violations_mw)

    def _split_groups(self, costing: _Costing, allowed: float) -> None:
        """Split the groups that hide most hourly cost, until all hide no more than `allowed`."""
        order = itertools.count()

        def entry(group: Ints) -> tuple[float, int, Ints]:
            at_mean = costing.operation.at(self._points[group].mean(axis=0)).hourly_cost
            hidden = (costing.costs[group].mean() - at_mean) * len(group) / len(self._points)
            return -max(hidden, 0.0), next(order), group

        heap = sorted(map(entry, self._groups))
        for _ in range(max(_FIRST_SPLITS, len(heap) // 2)):
            if -sum(hidden for hidden, _, _ in heap) <= allowed:
                break
            group = heapq.heappop(heap)[2]
            for half in _halves(group, self._points[group], costing.gradients[group]):
                heapq.heappush(heap, entry(half))
        self._groups = [group for _, _, group in heap]


def _halves(group: Ints, points: Floats, gradients: Floats) -> list[Ints]:
    """Points with equal prices hide nothing, so cut where prices differ most to most effect."""
    spread, prices = points - points.mean(axis=0), gradients - gradients.mean(axis=0)
    direction = np.linalg.svd(spread.T @ prices)[0][:, 0] if spread.size else np.zeros(0)
    upper = prices @ direction > 0
    return [half for half in (group[upper], group[~upper]) if len(half)]
