"""The cheapest dispatch of a built grid, at one point after another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.flows.stage import Stage
from pp_robust_tep.grid.model import Outage
from pp_robust_tep.methods.block import Block, solve_with_lazy_rows
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program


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
    lazy_prices: dict[tuple[int, int], float]
    outages: tuple[Outage, ...]
    """The linked outages that bind here."""

    @property
    def served(self) -> bool:
        return self.hourly_cost < np.inf

    @property
    def severity(self) -> tuple[float, float]:
        return self.hourly_cost, self.violation_mw


class Operation:
    """Warm-started linear programs for one stage without binaries."""

    def __init__(self, stage: Stage, clock: Clock) -> None:
        self.stage, self._clock = stage, clock
        self._program = Program(clock)
        self.block = Block(self._program, stage, np.zeros(stage.rows.xi_terms.shape[1]))
        self._program.set_costs(self.block.columns, stage.cost / stage.price_scale)

    def at(self, point: Floats) -> Dispatch:
        program, block, scale = self._program, self.block, self.stage.price_scale
        block.move(point)
        if solve_with_lazy_rows(program, [block]):
            cost, violation_mw = scale * program.objective + self.stage.cost_constant, 0.0
        else:
            program, block = self._elastic
            block.move(point)
            solve_with_lazy_rows(program, [block])
            cost, violation_mw, scale = np.inf, program.objective, 1.0
        duals = scale * program.row_duals
        return Dispatch(
            point=point,
            hourly_cost=cost,
            violation_mw=violation_mw,
            y=program.values[block.columns],
            gradient=block.gradient(duals),
            reduced_cost=scale * program.column_duals[block.columns],
            lazy_prices=block.lazy_prices(duals),
            outages=block.priced_outages(duals),
        )

    @cached_property
    def _elastic(self) -> tuple[Program, Block]:
        program = Program(self._clock)
        return program, Block(program, self.stage, self.block.point, elastic=True)
