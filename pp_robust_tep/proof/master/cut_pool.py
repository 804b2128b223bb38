"""Benders cuts, written into a program over the few binaries that matter.

Nearly every candidate has a faint part in a cut, and thousands of such entries stall branching.
Those that are not *priced in* are replaced by one column: money spent on them, at the best gain
for its cost that any of them offers. That can only lower the optimum, so its bound stands.
"""

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.grid.plans import PlanSpace
from pp_robust_tep.solvers.highs import Program

CUT_TOLERANCE = 1e-5  # a cut is scaled to need 1, of which HiGHS may leave out 1e-6


class CutPool:
    """Rows `gains @ x + eta_share · η ≥ needed`."""

    def __init__(self, plans: PlanSpace) -> None:
        self._plans = plans
        self._gains = np.zeros((0, plans.n_binaries))
        self._needed, self._eta_share = np.zeros((2, 0))
        self.is_in = (plans.cost == 0) | (plans.lower > 0)

    def add(self, gains: Floats, needed: float, eta_share: float = 0.0) -> None:
        self._gains = np.vstack([self._gains, gains])
        self._needed = np.append(self._needed, needed)
        self._eta_share = np.append(self._eta_share, eta_share)
        self.is_in |= gains < 0
        self._price_in(np.arange(len(self._needed)) == len(self._needed) - 1)

    def cuts_off(self, plan: Floats) -> bool:
        return bool((self._unmet(plan) & (self._eta_share == 0)).any())

    def price_in_for(self, plan: Floats) -> bool:
        """For the cuts that this plan leaves to the stand-in column; say if any binary joined."""
        return self._price_in(self._unmet(plan))

    def write(self, program: Program, x: Ints, eta: Ints, money: float, uses_all: bool) -> None:
        """`uses_all`: other rows may pay for any binary, and that money must not count twice."""
        own = np.flatnonzero(self.is_in)
        rate = money * self._rates(self._gains).max(axis=1, initial=0.0)
        cost = self._plans.cost[~self.is_in] / money
        others = program.add_columns(1, 0.0, cost.sum(), 0.0 if uses_all else 1.0)
        if uses_all:
            program.add_rows(0.0, np.inf, (cost[None], x[~self.is_in]), (-np.ones((1, 1)), others))
        terms = (
            (self._gains[:, own], x[own]),
            (rate[:, None], others),
            (self._eta_share[:, None], eta),
        )
        program.add_rows(self._needed, np.inf, *terms)

    def _unmet(self, plan: Floats) -> Bools:
        return self._gains @ plan < self._needed - CUT_TOLERANCE

    def _rates(self, gains: Floats) -> Floats:
        """Gain for cost, of the binaries that are not priced in."""
        return gains / np.where(self.is_in, np.inf, self._plans.cost)

    def _price_in(self, cuts: Bools) -> bool:
        rates, n_before = self._rates(self._gains[cuts]), self.is_in.sum()
        best = np.argsort(-rates, axis=1, kind="stable")[:, : tuning.PRICED_IN_PER_CUT]
        self.is_in[best[np.take_along_axis(rates, best, axis=1) > 0]] = True
        return bool(self.is_in.sum() > n_before)
