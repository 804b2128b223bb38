"""An interior-point method for robust linear programs over budget sets.

The dualised counterpart has a small block for each coordinate of the set, and only the few
robust rows tie the blocks together. Eliminating the blocks one by one makes a Newton step linear
in the number of coordinates, which a general solver does not find. Nothing here is trusted: the
caller checks the point, and derives its own bound from the multipliers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.solvers.interior_system import NewtonSystem, State
from pp_robust_tep.solvers.robust_program import RobustProgram

_MAX_ITERATIONS = 120
_STEP_BACK = 0.95
_CORRECTORS = 3


@dataclass(frozen=True, eq=False)
class Iterate:
    """`side_prices` and `moments` are the multipliers of the sides and of the rows' slopes."""

    x: Floats
    z: Floats
    side_prices: Floats
    equal_prices: Floats
    moments: Floats
    infeasibility: float
    duality_gap: float
    state: State | None = None


def iterates(
    program: RobustProgram, start: Floats | Iterate, check: Callable[[], None]
) -> Iterator[Iterate]:
    """Mehrotra's predictor-corrector steps, for as long as the caller wants and they progress.

    With a = response @ Z + exposure, σ is budget·t + Σ w, where t + w ≥ ±a and t, w ≥ 0.
    `start` is a value of x, or an iterate of a program that differs only in its sides and rows.
    """
    system = NewtonSystem(program)
    if isinstance(start, Iterate):
        assert start.state is not None
        (v, slack, dual), prices = system.resumed(start.state), start.equal_prices
    else:
        (v, slack, dual), prices = system.starting_point(start), np.zeros(len(program.equal_value))
    for _ in range(_MAX_ITERATIONS):
        check()
        x, z, _, _ = system.unpack(v)
        primal_residual = system.apply(v) + slack - system.limit
        equal_residual = program.equal @ x - program.equal_value
        dual_residual = system.apply_transposed(dual)
        dual_residual[: len(x)] += program.cost + prices @ program.equal
        above, below, _, _, _, _, side_prices = system.split(dual)
        infeasibility = max(np.abs(primal_residual).max(), np.abs(equal_residual).max(initial=0))
        gap = float(slack @ dual)
        state = State(system, v, slack, dual)
        yield Iterate(x, z, side_prices, prices, (above - below).T, infeasibility, gap, state)
        if not system.factorise(dual / slack):
            return
        direction = partial(system.solve, primal_residual, dual_residual, equal_residual, slack)
        product = slack * dual
        _, d_slack, d_dual, _ = direction(-product)
        steps = _longest(slack, d_slack), _longest(dual, d_dual)
        reached = (slack + steps[0] * d_slack) @ (dual + steps[1] * d_dual)
        # Until the point is feasible, the gap must close more slowly than the residual does.
        shrink = 0.4 if infeasibility > 1e-7 else min(float(reached / gap) ** 2, 0.1)
        target = shrink * gap * system.share_of_gap
        centring = target - product - np.sqrt(steps[0] * steps[1]) * d_slack * d_dual
        move = direction(centring)
        steps = _longest(slack, move[1]), _longest(dual, move[2])
        for _ in range(_CORRECTORS):
            # Gondzio's corrector: pull the products that block a longer step towards the target.
            hoped = [min(1.0, 1.3 * step + 0.2) for step in steps]
            blocked = (slack + hoped[0] * move[1]) * (dual + hoped[1] * move[2])
            pull = (np.clip(blocked, 0.1 * target, 10 * target) - blocked).clip(-10 * target)
            trial = direction(centring + pull)
            longer = _longest(slack, trial[1]), _longest(dual, trial[2])
            if not sum(longer) > sum(steps) + 0.02:
                break
            centring, move, steps = centring + pull, trial, longer
        if not max(steps) > 1e-8 or not np.isfinite(move[0]).all():
            return
        primal_step, dual_step = steps
        v, slack = v + primal_step * move[0], slack + primal_step * move[1]
        dual, prices = dual + dual_step * move[2], prices + dual_step * move[3]


def _longest(values: Floats, change: Floats) -> float:
    return float(1 / max(1.0, -(change / values).min() / _STEP_BACK))
