"""How far to branch: after bound tightening, to a share of the gap, and with pauses."""

from collections.abc import Callable

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.goal import GAP_FLOOR
from pp_robust_tep.proof.bounds import Bounds
from pp_robust_tep.proof.master.extensive import ExtensiveForm
from pp_robust_tep.proof.master.master import Master
from pp_robust_tep.proof.master.tightening import BoundTightening


class Branching:
    """A pause costs the tree, but lets the loop tighten a certificate or find a better plan."""

    def __init__(self, master: Master, bounds: Bounds) -> None:
        self._master, self._bounds = master, bounds
        self._tightening: BoundTightening | None = None
        self._n_pauses = 0

    @property
    def is_free(self) -> bool:
        """Whether to go on to the very optimum, as that costs next to nothing."""
        is_small = self._bounds.problem.plans.n_binaries <= tuning.FEW_BINARIES
        return self._master.is_extensive and is_small and self._bounds.lower < self._bounds.upper

    def best_plan(self) -> Floats | None:
        """None if the master has no plan that could close the gap."""
        master, start = self._master, self._master.start
        master.was_paused = False
        plan = (
            self._in_extensive_form(only)
            if isinstance(only := master.only, ExtensiveForm)
            else self._on_cuts()
        )
        for part, own in master.parts if start is not None and plan is not None else ():
            part.write_out_dearest(plan[own], alone=False)  # type: ignore[index]
        if plan is not None or not master.was_paused:
            master.start = plan
        return master.start

    def _on_cuts(self) -> Floats | None:
        master, bounds, clock = self._master, self._bounds, self._master.clock
        # While cuts are missing, a rough optimum finds them as well, and far sooner.
        open_gap, scale = bounds.upper - bounds.lower, master.problem.gap_scale(bounds.upper) or 1.0
        rough = tuning.ROUGH_BRANCHING * (open_gap / scale if open_gap < scale else 1.0)
        reserve_s = tuning.TIME_LEFT_TO_CERTIFY * clock.time_limit_s
        may_pause = master.start is not None and clock.remaining_s > reserve_s

        def must_pause(_: int) -> bool:
            master.was_paused |= may_pause and clock.remaining_s < reserve_s
            return master.was_paused

        return master.branch(bounds.target, max(masters_share(master), rough), None, must_pause)

    def _in_extensive_form(self, case: ExtensiveForm) -> Floats | None:
        master, bounds, start = self._master, self._bounds, self._master.start
        target, gap = (
            (bounds.upper, GAP_FLOOR / 4)
            if self.is_free
            else (bounds.target, 0.99 * masters_share(master))
        )
        if start is None or (value := master.value(start)) == np.inf:
            return master.branch(target, gap)
        must_pause, tighter = self._pause_rule(value), None
        if (block := case.dearest_block) is not None and BoundTightening.suits(case):
            kept = self._tightening
            if (
                kept is None
                or kept.block is not block
                or abs(kept.value - value) > 1e-9 * abs(value)
            ):
                kept = self._tightening = BoundTightening(case, block, value)
            for bound in kept.bounds(
                start, target if value > target else value - gap * master.problem.gap_scale(value)
            ):
                master.prove(bound)
                if must_pause(0):
                    self._n_pauses += 1
                    return start
            tighter = kept.program()
        plan = master.branch(target, gap, tighter, must_pause)
        self._n_pauses += master.was_paused
        return (
            min((start, plan), key=master.value) if master.was_paused and plan is not None else plan
        )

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
            self._master.was_paused |= bool((is_long or is_late) and (is_loose or is_far))
            return self._master.was_paused

        return must_pause


def masters_share(master: Master) -> float:
    """Of the gap. The rest is left to the certificate, and to the chords of curved costs."""
    is_small = isinstance(master.only, ExtensiveForm) and master.only.is_small
    return (
        master.problem.gap
        * (0.85 if is_small else 0.5)
        * (0.6 if master.problem.cost_allowance else 1.0)
    )
