"""Linear inequalities in the plan, which remain when a scenario's dispatch is eliminated."""

from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, rounded_key

_MARGIN = 1e-7  # relative; keeps the rounding of dual prices from cutting off a good plan


@dataclass(frozen=True, eq=False)
class Cut:
    """The function `constant + slopes @ x` of a plan x."""

    constant: float
    slopes: Floats

    def __call__(self, plans: Floats) -> Floats:
        return np.asarray(self.constant + plans @ self.slopes)

    @property
    def highest(self) -> float:
        """The highest value over all 0/1 vectors."""
        return self.constant + float(np.maximum(self.slopes, 0).sum())

    @property
    def key(self) -> bytes:
        return rounded_key(np.append(self.slopes, self.constant))

    def clipped(self, floor: float) -> "Cut":
        """The tightest cut with the same `max(floor, value)` at every 0/1 vector.

        A slope that alone takes the value from its highest to the floor need not be any steeper.
        """
        reach = max(self.highest - floor, 0.0)
        slopes = np.clip(self.slopes, -reach, reach)
        return Cut(self.highest - float(np.maximum(slopes, 0).sum()), slopes)

    def with_ones_fixed(self, fixed: Floats) -> "Cut":
        return Cut(self.constant + float(self.slopes @ fixed), self.slopes * (1 - fixed))


def as_limit(shortfall_mw: Cut) -> Cut | None:
    """`shortfall_mw(x) ≤ 0` as a limit whose highest value is 1; None if every plan meets it."""
    margin_mw = _MARGIN * max(shortfall_mw.highest, 1.0)
    cut = Cut(shortfall_mw.constant - margin_mw, shortfall_mw.slopes).clipped(0.0)
    if cut.highest <= 0:
        return None
    return Cut(cut.constant / cut.highest, cut.slopes / cut.highest)


def cover(limit: Cut, plan: Floats, mean: Floats) -> Cut | None:
    """From `limit(x) ≤ 0`, which `plan` breaks: one of a few binaries must differ from `plan`.

    It leaves out those in which `mean` differs most from the plan, so as to cut `mean` off.
    None if the plan does not break the limit.
    """
    towards_plan = 2 * plan - 1
    relief = np.maximum(limit.slopes * towards_plan, 0)  # what flipping a binary takes off
    excess = float(limit(plan)) - _MARGIN
    if excess <= 0:
        return None
    needed = np.zeros(len(plan), dtype=bool)
    for i in np.argsort(-np.abs(mean - plan), kind="stable"):
        if relief[i] < excess:
            excess -= relief[i]
        else:
            needed[i] = True
    return Cut(1.0 - float(plan[needed].sum()), needed * towards_plan)
