"""How near the optimum a plan has to be."""

from abc import ABC, abstractmethod
from math import inf, isnan

from pp_robust_tep.model.grid.plans import Decisions

GAP_FLOOR = 1e-9
"""Bounds this close are equal, as far as floating point can tell."""

_RULE_PRECISION = 1e-6  # of a rule's cost, as the interior-point method leaves it


class Goal(ABC):
    """What the loop and its bounds know of a `Problem`, or of a `Horizon` of several."""

    plans: Decisions
    operating_hours: float
    gap: float
    is_grid_gap: bool
    """Whether `gap` is a share of what the objective adds to the copper plate's cost."""
    copper_plate_cost: float

    @property
    @abstractmethod
    def cost_allowance(self) -> float:
        """The most by which the chords of curved costs overstate an objective."""

    @property
    @abstractmethod
    def least_cost_per_mw(self) -> float:
        """What one more MW in every hour costs, at the lowest price."""

    @property
    @abstractmethod
    def can_earn(self) -> bool:
        """Whether an hour can cost less than nothing."""

    def true_bound(self, bound: float) -> float:
        """A lower bound from the stages, made to hold for the true costs."""
        lowered = bound - self.cost_allowance
        # No relative gap could close on an objective of 0.
        is_below_0 = -inf < lowered < 0 < self.cost_allowance
        return 0.0 if is_below_0 and not self.can_earn else lowered

    def gap_scale(self, objective: float) -> float:
        """The amount of which `gap` is a share."""
        return abs(objective - self.copper_plate_cost if self.is_grid_gap else objective)

    def allowed_gap(self, objective: float) -> float:
        """In money."""
        return self.gap * self.gap_scale(objective)

    def grid_gap(self, lower: float, upper: float) -> float:
        """0 where the objective is the copper plate's, as nearly as chords and rules can tell."""
        added = upper - self.copper_plate_cost
        if upper == inf or isnan(added):
            return added
        # What a circuit costs is never rounding.
        circuit = self.plans.cost[self.plans.cost > 0].min(initial=inf)
        is_equal = added <= min(self._resolution(upper), circuit / 2)
        # The chords may put `lower` below the copper plate, but no plan beats that.
        return 0.0 if is_equal or upper <= lower else min((upper - lower) / added, 1.0)

    def is_closed(self, lower: float, upper: float) -> bool:
        if self.is_grid_gap and self.grid_gap(lower, upper) == 0:
            return upper - lower <= 2 * self._resolution(upper)
        return upper - lower <= self.allowed_gap(upper) < inf

    def _resolution(self, objective: float) -> float:
        return self.cost_allowance + _RULE_PRECISION * abs(objective)

    def closing_bound(self, upper: float) -> float:
        """The bound from the stages that brings `upper`, a plan's objective, within the gap."""
        if upper == inf:
            return upper
        # A little inside the gap, or rounding could leave the run just short of `optimal`.
        return min(upper - 0.999 * self.allowed_gap(upper) + self.cost_allowance, upper)
