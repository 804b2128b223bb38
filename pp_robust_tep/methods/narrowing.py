"""Tighter big-Ms for the master, proven from the value of a plan that is already known.

A plan that beats the known one must dispatch the dearest scenario cheaply, and that leaves each
choice only a narrow range of flow in each of its states. Two linear programs find that range.
"""

import logging
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import SolverError
from pp_robust_tep.grid.plans import Choices
from pp_robust_tep.methods.block import Block
from pp_robust_tep.methods.master import Master
from pp_robust_tep.solvers.highs import Program, Status
from pp_robust_tep.solvers.threads import N_THREADS, in_threads

logger = logging.getLogger(__name__)

_MARGINS_LEFT_TO_BRANCHING = 3
_MAX_ROUNDS = 4
_WORTHWHILE_GAIN = 0.25
_MARGIN_MW = 1e-4
_RELATIVE_MARGIN = 1e-6
_BIG_M_ROWS = ("circuit_flow_max", "circuit_flow_min", "idle_flow_max", "idle_flow_min")


def narrowed_master(
    master: Master, known: Floats, needed: float, on_bound: Callable[[float], None]
) -> Program:
    """The master's program, or a tighter one that keeps every plan no dearer than `known`.

    `needed` is the bound that branching will have to prove.
    """
    problem, program = master.problem, master.program
    has_big_ms = "idle_flow_mw" in master.intact.variables
    if master.is_small or not (has_big_ms and problem.operating_hours):
        return program
    value, block = master.value(known), master.dearest_block
    if block is None:
        return program
    choices, bound = problem.plans.open_topology.choices, master.relax()
    alone, ranges_mw = _CheapDispatches(master, block, value), None
    with suppress(SolverError):  # the ranges only save time
        for _ in range(_MAX_ROUNDS):
            if (gap := value - bound) <= _MARGINS_LEFT_TO_BRANCHING * (value - needed):
                break
            ranges_mw = alone.ranges_mw(ranges_mw)
            tighter = _with_ranges(master.program, block, master.x, choices, ranges_mw)
            bound = master.in_money(_relaxed_objective(tighter, master.x, known))
            logger.debug("narrowed flows raise the bound to %.9g", bound)
            program = tighter
            on_bound(min(bound, value))
            if value - bound > (1 - _WORTHWHILE_GAIN) * gap:
                break
    return program


class _CheapDispatches:
    """The plans and dispatches of one scenario that together cost no more than `value`."""

    def __init__(self, master: Master, twin: Block, value: float) -> None:
        plans, hours, stage = master.problem.plans, master.problem.operating_hours, twin.stage
        self._choices = plans.open_topology.choices
        self._program = program = Program(master.program.clock)
        self._x = program.add_columns(plans.n_binaries, plans.lower, 1.0)
        program.add_rows(-np.inf, plans.row_upper, (plans.rows, self._x))
        self._block = Block(program, stage, twin.point, plan=self._x)
        for family, taken in enumerate(twin.taken):
            self._block.take(family, np.flatnonzero(taken))
        scale = hours * stage.price_scale
        most = (value + _RELATIVE_MARGIN * abs(value) - hours * stage.cost_constant) / scale
        investment = plans.cost[None] / scale, self._x
        operation = stage.cost[None] / stage.price_scale, self._block.columns
        program.add_rows(-np.inf, most + _MARGIN_MW, investment, operation)

    def ranges_mw(self, known_mw: Floats | None) -> Floats:
        """Each state's least and most flow on one circuit, built or not; NaN if it cannot hold."""
        ranges_mw = np.full((2, len(self._choices.owner)), np.nan)
        states = np.arange(ranges_mw.shape[1])
        if known_mw is not None:
            states = states[~np.isnan(known_mw[0])]
        shares = np.array_split(states, N_THREADS)
        programs = [
            _with_ranges(self._program, self._block, self._x, self._choices, known_mw)
            for _ in shares
        ]
        ranges_mw[:, states] = np.hstack(in_threads(self._probe, programs, shares))
        margin_mw = _MARGIN_MW + _RELATIVE_MARGIN * np.abs(ranges_mw).max(axis=0)
        return ranges_mw + np.array([-margin_mw, margin_mw])

    def _probe(self, program: Program, states: Ints) -> Floats:
        choices, ranges_mw = self._choices, np.full((2, len(states)), np.nan)
        holds = program.add_rows(-np.inf, np.inf, (choices.indicator[states], self._x))
        flows = _state_flows(self._block, choices)[states]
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


def _with_ranges(
    program: Program, block: Block, x: Ints, choices: Choices, ranges_mw: Floats | None
) -> Program:
    """A copy in which `low · holds ≤ flow ≤ high · holds` replaces the block's big-M rows."""
    copy = program.copy()
    if ranges_mw is None:
        return copy
    big_m_rows = [block.rows[block.stage.constraints[name]] for name in _BIG_M_ROWS]
    copy.delete_rows(np.sort(np.concatenate(big_m_rows)))
    flow = sparse.eye_array(len(choices.owner), format="csr"), _state_flows(block, choices)
    low_mw, high_mw = np.nan_to_num(ranges_mw)
    copy.add_rows(low_mw * choices.constant, np.inf, flow, (_scaled(-low_mw, choices), x))
    copy.add_rows(-np.inf, high_mw * choices.constant, flow, (_scaled(-high_mw, choices), x))
    out = np.flatnonzero(np.isnan(ranges_mw[0]))
    copy.add_rows(-choices.constant[out], -choices.constant[out], (choices.indicator[out], x))
    return copy


def _scaled(factors: Floats, choices: Choices) -> sparse.csr_array:
    return sparse.diags_array(factors) @ choices.indicator


def _relaxed_objective(program: Program, x: Ints, known: Floats) -> float:
    """Ranges that shut out the known plan come from a numerical fault, and are refused."""
    trial = program.copy()
    _require_optimal(trial.solve())
    objective = trial.objective
    trial.set_bounds(x, known, known)
    _require_optimal(trial.solve())
    return objective


def _require_optimal(status: Status) -> None:
    if status is not Status.OPTIMAL:
        logger.info("HiGHS found a feasible program %s; the flows are not narrowed", status.value)
        raise SolverError(f"HiGHS found a feasible program {status.value}")


def _state_flows(block: Block, choices: Choices) -> Ints:
    """The column of each state's flow."""
    columns, variables = np.empty(len(choices.owner), np.int32), block.stage.variables
    columns[choices.circuits > 0] = block.columns[variables["circuit_flow_mw"]]
    columns[choices.circuits == 0] = block.columns[variables["idle_flow_mw"]]
    return columns
