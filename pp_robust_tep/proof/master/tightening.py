"""Bound tightening: smaller big-Ms, proven from the value of a plan that is already known.

A plan that beats the known one must dispatch the dearest scenario cheaply, and that leaves each
choice only a narrow range of flow in each of its states. Two linear programs find that range.
"""

import logging
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import SolverError
from pp_robust_tep.proof.master.extensive import ExtensiveForm
from pp_robust_tep.recourse.block import Block
from pp_robust_tep.solvers.highs import Program, Status
from pp_robust_tep.solvers.threads import N_THREADS, in_threads

logger = logging.getLogger(__name__)

_UNDECIDED = 1e-6  # HiGHS's own tolerance for a whole number
# Each range is widened by far more than the programs that find it can be off.
_MARGIN = 1e-4
_RELATIVE_MARGIN = 1e-6


class BoundTightening:
    """Ranges that hold for every plan whose master's value is at most `value`."""

    def __init__(self, master: ExtensiveForm, block: Block, value: float) -> None:
        self._master, self.block, self.value = master, block, value
        self._choices = master.problem.plans.open_topology.choices
        indicator, rows = self._choices.indicator, block.stage.rows.x_terms
        self._ranges_mw = -np.array(
            [(rows[own] * indicator).sum(axis=1) for own in self._big_m_rows(block)]
        ) / (indicator * indicator).sum(axis=1)
        """Each state's least and most flow on one circuit, built or not; NaN if it cannot hold."""
        self._n_rounds_left = tuning.TIGHTENING_ROUNDS

    @staticmethod
    def suits(master: ExtensiveForm) -> bool:
        has_big_ms = "idle_flow_mw" in master.intact.variables
        return has_big_ms and master.problem.operating_hours > 0 and not master.is_small

    def program(self) -> Program:
        """The master's program as it is now, with the ranges found so far."""
        master = self._master
        return master.with_all_plans(self._with_ranges(master.program, self.block, master.x))

    def bounds(self, known: Floats, needed: float) -> Iterator[float]:
        """Tighten while that pays, and yield the relaxation's bound after each round.

        `known` is a plan of at most `value`, and `needed` the bound that branching must prove.
        """
        proven_mw, near = self._ranges_mw, tuning.GAPS_LEFT_TO_BRANCHING * (self.value - needed)
        try:
            bound, states = self._relax(known)
            while self._n_rounds_left and len(states) and (gap := self.value - bound) > near:
                self._ranges_mw = self._tightened(states)
                bound, states = self._relax(known)
                proven_mw = self._ranges_mw
                pays = self.value - bound < (1 - tuning.WORTHWHILE_TIGHTENING) * gap
                self._n_rounds_left = self._n_rounds_left - 1 if pays else 0
                logger.debug("tightened flows raise the bound to %.9g", bound)
                yield min(bound, self.value)
        except SolverError as error:
            logger.info("%s; branching goes on without this round of tightening", error)
            self._ranges_mw, self._n_rounds_left = proven_mw, 0

    def _relax(self, known: Floats) -> tuple[float, Ints]:
        """The relaxation's bound, and the states of the choices that it leaves most undecided."""
        program, x, choices = self.program(), self._master.x, self._choices
        _require_optimal(program.solve())
        bound = self._master.in_money(program.objective)
        holds = choices.constant + choices.indicator @ program.values[x]
        undecided = np.bincount(choices.owner, holds * (1 - holds))
        count = int((undecided > _UNDECIDED).sum())
        firmness = abs(choices.indicator) @ np.abs(program.column_duals[x])
        order = np.lexsort((np.bincount(choices.owner, firmness), -undecided.round(6)))
        chosen = order[: tuning.CHOICES_TIGHTENED_PER_ROUND]
        # Ranges that shut out the known plan can only come from a numerical fault.
        program.set_bounds(x, known, known)
        _require_optimal(program.solve())
        is_wanted = np.isin(choices.owner, chosen) & (count > tuning.FEW_UNDECIDED_CHOICES)
        return bound, np.flatnonzero(is_wanted & ~np.isnan(self._ranges_mw[0]))

    def _tightened(self, states: Ints) -> Floats:
        program, block, x = self._cheap_dispatches()

        def probe(share: Ints, own: Program) -> Floats:
            return self._probe(own, x, share, self._state_flows(block)[share])

        shares = np.array_split(states, N_THREADS)
        programs = [self._with_ranges(program, block, x) for _ in shares]
        found_mw = np.hstack(in_threads(probe, shares, programs))
        margin_mw = _MARGIN + _RELATIVE_MARGIN * np.abs(found_mw).max(axis=0)
        ranges_mw = self._ranges_mw.copy()
        widened_mw = found_mw + np.array([-margin_mw, margin_mw])
        ranges_mw[:, states] = np.clip(widened_mw, *ranges_mw[:, states])
        return ranges_mw

    def _cheap_dispatches(self) -> tuple[Program, Block, Ints]:
        """The plans x, and dispatches of the scenario, that together cost at most `value`."""
        problem, stage = self._master.problem, self.block.stage
        plans, hours = problem.plans, problem.operating_hours
        program = Program(self._master.program.clock)
        x = program.add_columns(plans.n_binaries, plans.lower, 1.0)
        program.add_rows(-np.inf, plans.row_upper, (plans.rows, x))
        block = Block(program, stage, self.block.point, plan=x)
        for family, taken in enumerate(self.block.taken):
            block.take(family, np.flatnonzero(taken))
        scale = hours * stage.price_scale
        most = self.value + _RELATIVE_MARGIN * abs(self.value) - hours * stage.cost_constant
        costs = (plans.cost[None] / scale, x), (stage.cost[None] * hours / scale, block.columns)
        program.add_rows(-np.inf, most / scale + _MARGIN, *costs)
        return program, block, x

    def _probe(self, program: Program, x: Ints, states: Ints, flows: Ints) -> Floats:
        choices, ranges_mw = self._choices, np.full((2, len(states)), np.nan)
        holds = program.add_rows(-np.inf, np.inf, (choices.indicator[states], x))
        for place, constant in enumerate(choices.constant[states]):
            row, column = holds[[place]], flows[[place]]
            program.set_row_bounds(row, 1 - constant, 1 - constant)
            program.set_costs(column, 1.0)
            if (status := program.solve()) is Status.INFEASIBLE:
                program.set_row_bounds(row, -constant, -constant)
            else:
                _require_optimal(status)
                low_mw = program.objective
                program.set_costs(column, -1.0)
                _require_optimal(program.solve(from_feasible=True))
                ranges_mw[:, place] = low_mw, -program.objective
                program.set_row_bounds(row, -np.inf, np.inf)
            program.set_costs(column, 0.0)
        return ranges_mw

    def _with_ranges(self, program: Program, block: Block, x: Ints) -> Program:
        """A copy in which `low · holds ≤ flow ≤ high · holds` replaces the block's big-M rows."""
        copy, constant, indicator = program.copy(), self._choices.constant, self._choices.indicator
        copy.delete_rows(np.sort(block.rows[self._big_m_rows(block)], axis=None))
        flow = sparse.eye_array(len(constant), format="csr"), self._state_flows(block)
        low_mw, high_mw = np.nan_to_num(self._ranges_mw)
        copy.add_rows(low_mw * constant, np.inf, flow, (indicator * -low_mw[:, None], x))
        copy.add_rows(-np.inf, high_mw * constant, flow, (indicator * -high_mw[:, None], x))
        out = np.isnan(self._ranges_mw[0])
        copy.add_rows(-constant[out], -constant[out], (indicator[out], x))
        return copy

    def _big_m_rows(self, block: Block) -> Ints:
        """The stage's rows for each state's least and most flow."""
        place, named = np.arange(len(block.stage.rows)), block.stage.constraints
        return np.array(
            [
                self._by_state(
                    place[named[f"circuit_flow_{end}"]], place[named[f"idle_flow_{end}"]]
                )
                for end in ("min", "max")
            ]
        )

    def _state_flows(self, block: Block) -> Ints:
        columns, variables = block.columns, block.stage.variables
        return self._by_state(
            columns[variables["circuit_flow_mw"]], columns[variables["idle_flow_mw"]]
        )

    def _by_state(self, with_circuits: Ints, without: Ints) -> Ints:
        merged, circuits = np.empty(len(self._choices.owner), np.int32), self._choices.circuits
        merged[circuits > 0], merged[circuits == 0] = with_circuits, without
        return merged


def _require_optimal(status: Status) -> None:
    if status is not Status.OPTIMAL:
        raise SolverError(f"HiGHS called a feasible program {status.value}")
