"""The dearest scenarios of a Benders master, written out with an angle at every node.

A cut bounds a scenario's cost by one set of prices, and a congested grid has too many of them.
This form is sparse, so it fits at any number of choices, but it is too large for many scenarios.
"""

from functools import cached_property

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats, Ints, rounded_key
from pp_robust_tep.model.flows.dc import DcFlow
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.recourse.block import Block, solve_with_lazy_rows
from pp_robust_tep.solvers.highs import Program


class WrittenOutScenarios:
    """Rows `floor + scale · η ≥ the hourly cost of the intact grid at a point`."""

    def __init__(
        self, problem: Problem, program: Program, x: Ints, eta: Ints, floor: float, scale: float
    ) -> None:
        self._problem, self._bare, self._x, self._eta = problem, program, x, eta
        self.program = program
        """The master's, or a copy with the blocks."""
        self._floor, self._scale = floor, scale
        self.blocks: list[Block] = []

    def add(self, point: Floats, alone: bool) -> None:
        """If the point is new, and there is room for it. `alone`: the other blocks go."""
        n_choices = len(self._problem.plans.open_topology.choices)
        room = tuning.CHOICES_WRITTEN_OUT // max(n_choices, 1)
        if rounded_key(point) in (rounded_key(block.point) for block in self.blocks):
            return
        if alone or not self.blocks:
            self.program, self.blocks = self._bare.copy(), []
        elif len(self.blocks) >= room:
            return
        stage, program = self._stage, self.program
        self.blocks.append(block := Block(program, stage, point, plan=self._x))
        cost = stage.cost[None] / self._scale, block.columns
        above_floor = (self._floor - stage.cost_constant) / self._scale
        program.add_rows(-np.inf, above_floor, cost, (-np.ones((1, 1)), self._eta))
        if len(self.blocks) == 1 and n_choices > tuning.CHOICES_QUICK_FOR_SIMPLEX:
            program.find_basis_by_interior_point()

    def take_cost_pieces(self, plan: Floats) -> None:
        """Those on which the units run under this plan, and in the relaxation."""
        program, blocks = self.program, self.blocks
        if blocks and self._stage.lazy:
            program.set_bounds(self._x, plan, plan)
            solve_with_lazy_rows(program, blocks)
            program.set_bounds(self._x, self._problem.plans.lower, 1.0)
        if blocks:
            solve_with_lazy_rows(program, blocks)

    @cached_property
    def _stage(self) -> Stage:
        flow = self._problem.flow
        with_angles = DcFlow(flow.grid, flow.uncertainty, flow.tolerance).written_out()
        return with_angles.stage(self._problem.plans.open_topology)
