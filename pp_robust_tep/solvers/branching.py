"""A `Program` with binaries, solved by HiGHS's branch and bound."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import SolverError
from pp_robust_tep.solvers.highs import Program, require_accepted, set_options

logger = logging.getLogger(__name__)

_Model = highspy.HighsModelStatus
_FEASIBLE_SOLUTION = 2

# Given a good start or cutoff, HiGHS's own heuristics and presolve only cost a master time.
_INTEGER_OPTIONS = {
    "presolve": "off",
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 1,
}


@dataclass(frozen=True)
class IntegerResult:
    """The best point found, if any, and a proven bound: the cutoff if nothing is below it."""

    values: Floats | None
    bound: float
    n_nodes: int


@dataclass(frozen=True)
class IntegerTask:
    """Which columns are binary, how close is close enough, and their values to start from.

    Only points with an objective below `cutoff` are of interest.
    """

    binaries: Ints
    absolute_gap: float
    relative_gap: float
    cutoff: float
    start: Floats | None
    on_bound: Callable[[float], object]
    must_pause: Callable[[int], bool] = lambda _: False
    """Asked with the number of nodes so far, once there is a point to return."""
    presolve: bool = False
    """Set where most columns are idle."""


def solve_integer(program: Program, task: IntegerTask) -> IntegerResult:
    """Solve a copy with binaries. Returns what it has when the clock stops it."""
    if task.start is not None or task.cutoff < np.inf:
        # Without presolve HiGHS can fail its own final check; its defaults are sturdier.
        with suppress(SolverError):
            return _branch(
                program, task, _INTEGER_OPTIONS | {"presolve": "on" if task.presolve else "off"}
            )
        logger.info("HiGHS failed with the quick options; solving again with its defaults")
    return _branch(program, task, {})


def _branch(program: Program, task: IntegerTask, options: dict[str, Any]) -> IntegerResult:
    program.clock.check()
    highs = program.copy_to_highs()
    kinds = np.full(len(task.binaries), highspy.HighsVarType.kInteger)
    require_accepted(highs.changeColsIntegrality(len(kinds), task.binaries, kinds))
    # HiGHS would measure its gap from a point above the cutoff too, so `watch` does it.
    own_gap = task.cutoff == np.inf
    # It would also discard a start above the cutoff, and branches far better with one.
    pruned_from = task.cutoff if task.start is None else np.inf
    set_options(
        highs,
        mip_abs_gap=task.absolute_gap * own_gap,
        mip_rel_gap=task.relative_gap * own_gap,
        objective_bound=pruned_from,
        time_limit=max(program.clock.remaining_s, 0.0),
        **options,
    )
    if task.start is not None:
        highs.setSolution(len(task.start), task.binaries, task.start)

    def watch(event: Any) -> None:
        best, bound = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        task.on_bound(min(bound, pruned_from))
        enough = best - task.absolute_gap if best < task.cutoff else task.cutoff
        must_pause = best < np.inf and task.must_pause(event.data_out.mip_node_count)
        if program.clock.must_stop or must_pause or (not own_gap and bound >= enough):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(watch)
    highs.run()
    highs.clearCallbacks()
    status, info = highs.getModelStatus(), highs.getInfo()
    n_nodes = max(info.mip_node_count, 0)
    # The relaxation has been solved before, so the program is not unbounded.
    is_empty = status in (_Model.kInfeasible, _Model.kUnboundedOrInfeasible, _Model.kObjectiveBound)
    if is_empty and task.start is None:
        return IntegerResult(None, task.cutoff, n_nodes)
    if status not in (_Model.kOptimal, _Model.kTimeLimit, _Model.kInterrupt):
        raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(status)}'")
    found = info.primal_solution_status == _FEASIBLE_SOLUTION
    values = np.array(highs.getSolution().col_value) if found else None
    searched = status != _Model.kTimeLimit or n_nodes > 0
    bound = min(info.mip_dual_bound, pruned_from) if searched else -np.inf
    return IntegerResult(values, bound, n_nodes)
