"""Branching on a master in extensive form: after bound tightening, and paused if it drags on."""

from collections.abc import Callable

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.bounds import Bounds
from pp_robust_tep.methods.master.extensive import ExtensiveMaster
from pp_robust_tep.methods.master.tightening import BoundTightening


class Branching:
    """A pause costs the tree, but lets the loop tighten a certificate or find a better plan."""

    def __init__(self, master: ExtensiveMaster, bounds: Bounds) -> None:
        self._master, self._bounds = master, bounds
        self._tightening: BoundTightening | None = None
        self._n_pauses = 0
        self.paused = False
        """Whether the last call was cut short by a pause."""

    def best_plan(self, start: Floats | None, target: float, relative_gap: float) -> Floats | None:
        """As `Master.branch`."""
        master, self.paused = self._master, False
        if start is None or (value := master.value(start)) == np.inf:
            return master.branch(None, target, relative_gap)
        must_pause, tighter = self._pause_rule(value), None
        if tightening := self._tightening_for(value):
            needed = (
                target if value > target else value - relative_gap * master.problem.gap_scale(value)
            )
            for bound in tightening.bounds(start, needed):
                master.prove(bound)
                if must_pause(0):
                    self._n_pauses += 1
                    return start
            tighter = tightening.program()
        plan = master.branch(start, target, relative_gap, tighter, must_pause)
        self._n_pauses += self.paused
        return plan

    def _tightening_for(self, value: float) -> BoundTightening | None:
        """`value` must be the master's latest."""
        block, kept = self._master.dearest_block, self._tightening
        if block is None or not BoundTightening.suits(self._master):
            return None
        if kept is None or kept.block is not block or abs(kept.value - value) > 1e-9 * abs(value):
            self._tightening = BoundTightening(self._master, block, value)
        return self._tightening

    def _pause_rule(self, value: float) -> Callable[[int], bool]:
        bounds, clock, n_pauses = self._bounds, self._master.clock, self._n_pauses
        is_loose = bounds.upper - value > bounds.problem.allowed_gap(value)
        reserve_s, first_gap = tuning.TIME_LEFT_AT_A_PAUSE * clock.remaining_s, value - bounds.lower

        def must_pause(n_nodes: int) -> bool:
            is_long = (
                n_pauses < tuning.PAUSES and n_nodes >= tuning.NODES_BEFORE_A_PAUSE * 4**n_pauses
            )
            is_late = n_pauses == 0 and clock.remaining_s < reserve_s
            is_far = value - bounds.lower > tuning.GAP_LEFT_AT_A_PAUSE * first_gap
            is_far &= n_nodes >= tuning.FEW_NODES
            self.paused |= bool((is_long or is_late) and (is_loose or is_far))
            return self.paused

        return must_pause
