"""Branching on the master: prepared by narrowing, and paused when it drags on."""

from collections.abc import Callable

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.master import Master, Proposal
from pp_robust_tep.methods.monitor import Monitor
from pp_robust_tep.methods.narrowing import Narrowing

_NODES_BEFORE_A_PAUSE = 1_000
_FEW_NODES = 100
_TIME_LEFT_AT_A_PAUSE = 0.7
_GAP_LEFT_AT_A_PAUSE = 0.4
_MAX_PAUSES = 3


class Proposer:
    """A pause costs the tree, but lets the caller tighten a certificate or find a better plan."""

    def __init__(self, master: Master, monitor: Monitor) -> None:
        self._master, self._monitor = master, monitor
        self._narrowing: Narrowing | None = None
        self._n_pauses = 0
        self.paused = False
        """Whether the last proposal was cut short by a pause."""

    def propose(
        self,
        start: Floats | None,
        target: float,
        relative_gap: float,
        on_bound: Callable[[float], None],
    ) -> Proposal:
        """As `Master.propose`."""
        master, self.paused = self._master, False
        if start is None or (value := master.value(start)) == np.inf:
            return master.propose(None, target, relative_gap, on_bound)
        must_pause, tighter = self._pause_rule(value), None
        if narrowing := self._narrowing_for(value):
            needed = target if value > target else value - relative_gap * abs(value)
            for bound in narrowing.bounds(start, needed):
                on_bound(bound)
                if must_pause(0):
                    self._n_pauses += 1
                    return Proposal(start, bound)
            tighter = narrowing.program()
        proposal = master.propose(start, target, relative_gap, on_bound, tighter, must_pause)
        self._n_pauses += self.paused
        return proposal

    def _narrowing_for(self, value: float) -> Narrowing | None:
        """`value` must be the master's latest."""
        block, kept = self._master.dearest_block, self._narrowing
        if block is None or not Narrowing.suits(self._master):
            return None
        if kept is None or kept.block is not block or abs(kept.value - value) > 1e-9 * abs(value):
            self._narrowing = Narrowing(self._master, block, value)
        return self._narrowing

    def _pause_rule(self, value: float) -> Callable[[int], bool]:
        monitor, n_pauses = self._monitor, self._n_pauses
        is_loose = monitor.upper - value > self._master.problem.gap * abs(value)
        reserve_s, first_gap = _TIME_LEFT_AT_A_PAUSE * monitor.remaining_s, value - monitor.lower

        def must_pause(n_nodes: int) -> bool:
            is_long = n_pauses < _MAX_PAUSES and n_nodes >= _NODES_BEFORE_A_PAUSE * 4**n_pauses
            is_late = n_pauses == 0 and monitor.remaining_s < reserve_s
            is_far = (
                n_nodes >= _FEW_NODES and value - monitor.lower > _GAP_LEFT_AT_A_PAUSE * first_gap
            )
            self.paused |= bool((is_long or is_late) and (is_loose or is_far))
            return self.paused

        return must_pause
