"""Plain linear programs: the dispatch of one plan at one point, and what its prices imply."""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.problem import NoPlan, Problem
from pp_robust_tep.methods.recourse.block import unbounded_cost
from pp_robust_tep.methods.sdp.cuts import Cut
from pp_robust_tep.model.flows.stage import Rows, Stage
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program, Status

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
        stage = problem.flow.stage(problem.plans.open_topology)
        rows, _ = stage.all_rows()
        self._cost = _Dispatch(stage, rows, clock, elastic=False)
        self._shortfall = _Dispatch(stage, rows, clock, elastic=True)

    def probe(self, plan: Floats, point: Floats) -> Probe:
        served = self._cost.solve(plan, plan, point)
        dispatch = self._cost if served else self._shortfall
        if not served and not dispatch.solve(plan, plan, point):
            raise NoPlan  # the limits of a unit contradict each other
        value, slopes, direction = dispatch.answer()
        return Probe(point, served, value, Cut(value - float(slopes @ plan), slopes), direction)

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
        if not self._cost.solve(self._plans.lower, np.ones(self._plans.n_binaries), point):
            raise NoPlan
        return self._cost.answer()[0]


class _Dispatch:
    """The stage with x and ξ as columns. An elastic one minimises the MW by which rows break."""

    def __init__(self, stage: Stage, rows: Rows, clock: Clock, elastic: bool) -> None:
        self._program = program = Program(clock)
        self._scale = 1.0 if elastic else stage.price_scale
        self._constant = 0.0 if elastic else stage.cost_constant
        cost = 0.0 if elastic else stage.cost / self._scale
        y = program.add_columns(stage.n_variables, stage.lower, stage.upper, cost)
        self._x = program.add_columns(rows.x_terms.shape[1])
        self._xi = program.add_columns(rows.xi_terms.shape[1])
        terms = [(rows.y_terms, y), (rows.x_terms, self._x), (rows.xi_terms, self._xi)]
        if elastic:
            for sign in (1.0, -1.0):
                slack = program.add_columns(len(rows), lower=0.0, cost=1.0)
                terms.append((sign * sparse.eye_array(len(rows), format="csr"), slack))
        program.add_rows(rows.lower, rows.upper, *terms)

    def solve(self, least_plan: Floats, most_plan: Floats, point: Floats) -> bool:
        self._program.set_bounds(self._x, least_plan, most_plan)
        self._program.set_bounds(self._xi, point, point)
        status = self._program.solve()
        if status is Status.UNBOUNDED:
            raise unbounded_cost()
        return status is Status.OPTIMAL

    def answer(self) -> tuple[float, Floats, Floats]:
        """The optimum, and its slopes in x and in ξ."""
        slopes = self._scale * self._program.column_duals
        value = self._scale * self._program.objective + self._constant
        return float(value), slopes[self._x], slopes[self._xi]
