"""A bound on the investment from the hybrid model (Villasana, Garver and Salon, 1985).

New circuits carry what they like within their ratings, so the model needs no big-M, and a
corridor's circuits can be counted by one integer. Where many corridors need several circuits,
that bound is both higher and far sooner proven than what cuts or big-Ms reach.
"""

import numpy as np
from scipy import sparse

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Ints, Sparse
from pp_robust_tep.model.flows.dc import HybridFlow
from pp_robust_tep.proof.master.master import Master
from pp_robust_tep.recourse.block import Block
from pp_robust_tep.solvers.branching import IntegerTask, solve_integer
from pp_robust_tep.solvers.highs import Program


def prove_hybrid_bound(master: Master, target: float) -> None:
    """For a single case that pays for no hours."""
    case = master.cases[0][0]
    problem, clock = case.problem, case.clock
    plans, flow = problem.plans, problem.flow
    stage = HybridFlow(flow.grid, flow.uncertainty, flow.tolerance).stage(plans.open_topology)
    first, group = _alike(sparse.vstack([stage.rows.x_terms, plans.cost[None]]))
    program = Program(clock)
    least, most = np.bincount(group, plans.lower), np.bincount(group)
    counts = program.add_columns(len(first), least, most, plans.cost[first] / case.money)
    # Each count stands in for the first of its binaries, and the others are 0.
    x = np.concatenate([program.add_columns(1, 0.0, 0.0) for _ in group])
    x[first] = counts
    intact = [scenario for scenario in case.scenarios if not scenario.conditions]
    for scenario in intact[: tuning.SCENARIOS_IN_HYBRID_MODEL]:
        Block(program, stage, scenario.point, plan=x)
    reserve_s, reached = clock.remaining_s / 2, [-np.inf]

    def prove(bound: float) -> None:
        reached[0] = master.prove(case.money * bound)

    def must_pause(n_nodes: int) -> bool:
        is_long = n_nodes >= tuning.NODES_OF_HYBRID_MODEL or clock.remaining_s < reserve_s
        return is_long or reached[0] >= target

    task = IntegerTask(counts, 0.0, problem.gap / 2, np.inf, None, prove, must_pause)
    prove(solve_integer(program, task).bound)


def _alike(matrix: Sparse) -> tuple[Ints, Ints]:
    """The first of each group of equal columns, and each column's group."""
    columns, numbers = sparse.csc_array(matrix), dict[tuple[bytes, bytes], int]()
    columns.eliminate_zeros()
    columns.sort_indices()
    spans = map(slice, columns.indptr[:-1], columns.indptr[1:])
    keys = ((columns.indices[own].tobytes(), columns.data[own].tobytes()) for own in spans)
    group = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    return np.unique(group, return_index=True)[1], group
