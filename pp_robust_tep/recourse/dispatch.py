"""The dispatch program: the cheapest operation of a stage, at one point after another."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.linked import limit_rows
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.recourse.block import TOLERANCE_MW, Block, solve_with_lazy_rows
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program

MOVE_PRICE = 1e-4  # per MW, against 1 for a MW of violation, or at a typical price


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The best operation at `point`. If there is none, the one that violates least."""

    point: Floats
    hourly_cost: float
    """Infinite if the point cannot be served."""
    violation_mw: float
    y: Floats
    gradient: Floats
    """The slope in ξ of the cost, or of the violation."""
    reduced_cost: Floats
    row_prices: Floats
    lazy_prices: dict[tuple[int, int], float]
    """The slopes in the bounds of the explicit rows, and of the lazy ones by family and row."""
    conditions: tuple[Condition, ...]
    """The linked ones that bind here."""
    plan_slopes: Floats
    """The slope in x, if the stage leaves the plan open."""

    @property
    def served(self) -> bool:
        return self.hourly_cost < np.inf

    @property
    def severity(self) -> tuple[float, float]:
        return self.hourly_cost, self.violation_mw


class Operation:
    """Warm-started linear programs for one stage.

    A stage without costs has a host of equally good dispatches, and the simplex method would
    pick extreme ones that break limit after limit. With `near`, it picks the nearest to that.
    """

    def __init__(self, stage: Stage, clock: Clock, near: Floats | None = None) -> None:
        self.stage, self._clock, self._near = stage, clock, near
        self._tries_strict = near is None or bool(stage.cost.any())
        self._programs: dict[bool, tuple[Program, Block, Ints]] = {}
        self.plan_range = np.zeros((2, stage.rows.x_terms.shape[1]))
        """The least and the most x, if the stage leaves the plan open."""

    @property
    def block(self) -> Block:
        return self._program(elastic=not self._tries_strict)[1]

    @property
    def program(self) -> Program:
        """The one that keeps every limit."""
        return self._program(elastic=False)[0]

    def expect(self, rows: Iterable[tuple[Condition | None, int]]) -> None:
        """Take these of `binding_limits` at once, which saves rounds if they bind again."""
        stage, wanted = self.stage, defaultdict(list)
        for condition, branch in rows:
            if (found := limit_rows(stage, condition, branch)) is not None:
                wanted[found[0]].append(found[1])
        for family, own in wanted.items():
            self.block.take(family, np.unique(np.concatenate(own)))

    def binding_limits(self, dispatch: Dispatch) -> list[tuple[Condition | None, int]]:
        """The branches whose limit has a price, each with its linked condition."""
        stage = self.stage
        priced = ((own, stage.lazy[own[0]].branches) for own in dispatch.lazy_prices)
        return [(stage.owner(*own), int(of[own[1]])) for own, of in priced if of is not None]

    def at(self, point: Floats) -> Dispatch:
        if self._tries_strict and (cost := self.hourly_cost(point)) < np.inf:
            return self._read(False, cost, 0.0, self.stage.price_scale)
        program, block, _ = self._program(elastic=True)
        for _ in self._solves(True, point):
            if not self._tries_strict and program.values[block.slack].sum() <= TOLERANCE_MW:
                return self._read(True, 0.0, 0.0, 0.0)
        return self._read(True, np.inf, program.objective, 1.0)

    def hourly_cost(self, point: Floats) -> float:
        """Infinite if no dispatch serves the point."""
        if not all(self._solves(False, point)):
            return np.inf
        stage, (program, block, _) = self.stage, self._program(elastic=False)
        cost = stage.price_scale * program.objective + block.at_start(stage.cost[None])
        return float(np.squeeze(cost)) + stage.cost_constant

    @property
    def plan_slopes(self) -> Floats:
        """Of the latest `hourly_cost`, in x."""
        program, _, x = self._program(elastic=False)
        return self.stage.price_scale * program.column_duals[x]

    def least_overloading(self, point: Floats) -> Floats | None:
        """The y of a new operation, where only lazy rows may be violated; None if there is none."""
        program, block, _ = self._program(elastic=True)
        program.set_bounds(block.slack, 0.0, 0.0)  # so far, only the explicit rows have any
        return block.y(program.values) if all(self._solves(True, point)) else None

    def _solves(self, elastic: bool, point: Floats) -> Iterator[bool]:
        """The price on moves only steers a first solve, so that the second has true prices."""
        program, block, x = self._program(elastic)
        if not np.array_equal(point, block.point):
            block.move(point)
        block.point = point
        if len(x):
            program.set_bounds(x, *self.plan_range)
        if self._near is not None:
            block.price(
                cost := (not elastic) * self.stage.cost / self.stage.price_scale, MOVE_PRICE
            )
            yield solve_with_lazy_rows(program, [block])
            block.price(cost)
        yield solve_with_lazy_rows(program, [block])

    def _program(self, elastic: bool) -> tuple[Program, Block, Ints]:
        if elastic not in self._programs:
            stage, program = self.stage, Program(self._clock)
            x = program.add_columns(self.plan_range.shape[1], 0.0, 1.0)
            origin = np.zeros(stage.rows.xi_terms.shape[1])
            block = Block(program, stage, origin, plan=x, elastic=elastic, start=self._near)
            if not elastic:
                block.price(stage.cost / stage.price_scale)
            self._programs[elastic] = program, block, x
        return self._programs[elastic]

    def _read(self, elastic: bool, cost: float, violation_mw: float, scale: float) -> Dispatch:
        program, block, x = self._program(elastic)
        duals, reduced_cost = scale * program.row_duals, scale * program.column_duals
        return Dispatch(
            point=block.point,
            hourly_cost=cost,
            violation_mw=violation_mw,
            y=block.y(program.values),
            gradient=block.gradient(duals),
            reduced_cost=reduced_cost[block.columns],
            row_prices=duals[block.rows[: len(block.stage.rows)]],
            lazy_prices=block.lazy_prices(duals),
            conditions=block.priced_conditions(duals),
            plan_slopes=reduced_cost[x],
        )
