"""The cheapest dispatch of a built grid, at one point after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.problem import Condition
from pp_robust_tep.methods.recourse.block import TOLERANCE_MW, Block, solve_with_lazy_rows
from pp_robust_tep.model.flows.circuits import BranchLimits, branch_limits_of
from pp_robust_tep.model.flows.stage import Stage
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

    @property
    def served(self) -> bool:
        return self.hourly_cost < np.inf

    @property
    def severity(self) -> tuple[float, float]:
        return self.hourly_cost, self.violation_mw


class Operation:
    """Warm-started linear programs for one stage without binaries.

    A stage without costs has a host of equally good dispatches, and the simplex method would
    pick extreme ones that break limit after limit. With `near`, it picks the nearest to that.
    """

    def __init__(self, stage: Stage, clock: Clock, near: Floats | None = None) -> None:
        self.stage, self._clock, self._near = stage, clock, near
        self._tries_strict = near is None or bool(stage.cost.any())
        self._origin = np.zeros(stage.rows.xi_terms.shape[1])

    @property
    def block(self) -> Block:
        return (self._strict if self._tries_strict else self._elastic)[1]

    def expect(self, branches: list[int]) -> None:
        """Take the limits of these branches at once, which saves rounds if they bind."""
        limits = branch_limits_of(self.stage)
        rows = np.flatnonzero(
            np.isin(limits.network.branches, branches) & np.isfinite(limits.upper - limits.lower)
        )
        self.block.take(self.stage.lazy.index(limits), rows)

    def binding_branches(self, dispatch: Dispatch) -> list[int]:
        """Those whose limit has a price, in the stage's own grid or after a linked outage."""
        priced = ((self.stage.lazy[family].source, row) for family, row in dispatch.lazy_prices)
        return [int(of.network.branches[row]) for of, row in priced if isinstance(of, BranchLimits)]

    def at(self, point: Floats) -> Dispatch:
        stage, scale = self.stage, self.stage.price_scale
        if self._tries_strict:
            program, block = self._strict
            if all(self._solves(program, block, point, stage.cost / scale)):
                cost = (
                    scale * program.objective
                    + stage.cost_constant
                    + block.at_start(stage.cost[None])
                )
                return _read(program, block, float(np.squeeze(cost)), 0.0, scale)
        program, block = self._elastic
        for _ in self._solves(program, block, point, 0 * stage.cost):
            if not self._tries_strict and program.values[block.slack].sum() <= TOLERANCE_MW:
                return _read(program, block, 0.0, 0.0, 0.0)
        return _read(program, block, np.inf, program.objective, 1.0)

    def _solves(
        self, program: Program, block: Block, point: Floats, cost: Floats
    ) -> Iterator[bool]:
        """The price on moves only steers a first solve, so that the second has true prices."""
        block.move(point)
        if self._near is not None:
            block.price(cost, MOVE_PRICE)
            yield solve_with_lazy_rows(program, [block])
            block.price(cost)
        yield solve_with_lazy_rows(program, [block])

    @cached_property
    def _strict(self) -> tuple[Program, Block]:
        program = Program(self._clock)
        block = Block(program, self.stage, self._origin, start=self._near)
        block.price(self.stage.cost / self.stage.price_scale)
        return program, block

    @cached_property
    def _elastic(self) -> tuple[Program, Block]:
        program = Program(self._clock)
        return program, Block(program, self.stage, self._origin, elastic=True, start=self._near)


def _read(
    program: Program, block: Block, hourly_cost: float, violation_mw: float, scale: float
) -> Dispatch:
    duals = scale * program.row_duals
    return Dispatch(
        point=block.point,
        hourly_cost=hourly_cost,
        violation_mw=violation_mw,
        y=block.y(program.values),
        gradient=block.gradient(duals),
        reduced_cost=scale * program.column_duals[block.columns],
        row_prices=duals[block.rows[: len(block.stage.rows)]],
        lazy_prices=block.lazy_prices(duals),
        conditions=tuple(map(Condition, block.priced_outages(duals))),
    )
