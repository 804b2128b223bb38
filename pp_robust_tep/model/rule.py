"""An affine dispatch rule."""

from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.stage import PROHIBITIVE, LazyRows, Stage
from pp_robust_tep.model.uncertainty.base import Support

_ROWS_PER_CHUNK = 256  # bounds the memory: a row is as long as the set has coordinates


@dataclass(frozen=True, eq=False)
class Rule:
    """y(ξ) = level + weights @ features @ ξ. Without `features`, the weights are the slopes."""

    level: Floats
    weights: Floats
    features: Floats | None = None

    @property
    def slopes(self) -> Floats:
        return self.weights if self.features is None else self.weights @ self.features

    def at(self, point: Floats) -> Floats:
        moves = point if self.features is None else self.features @ point
        return self.level + self.weights @ moves

    def picked(self, variables: Ints | slice) -> "Rule":
        return Rule(self.level[variables], self.weights[variables], self.features)

    def factored(self) -> tuple[Floats, Floats]:
        """Weights and features; where it has none, the slopes of the variables that respond."""
        if self.features is not None:
            return self.weights, self.features
        responders = np.flatnonzero(self.weights.any(axis=1))
        return (np.arange(len(self.level))[:, None] == responders) * 1.0, self.weights[responders]

    def plus(self, other: "Rule", factor: Floats | float = 1.0) -> "Rule":
        """`self + factor · other`, which may stop short of the last variables."""
        (own, features), (more, others) = self.factored(), other.factored()
        rest = (0, len(self.level) - len(other.level))
        more = np.pad(np.reshape(factor, (-1, 1)) * more, (rest, (0, 0)))
        level, last = self.level + np.pad(factor * other.level, rest), len(features) - len(others)
        if last >= 0 and np.array_equal(features[last:], others):
            return Rule(level, own + np.pad(more, ((0, 0), (last, 0))), features)
        return Rule(level, np.hstack([own, more]), np.vstack([features, others]))

    def worst_cost(self, stage: Stage, points: Support) -> float:
        """Rounding may take a variable just below its bound. At a prohibitive price that would
        earn real money, which is charged back."""
        slopes = self.slopes
        cost = stage.cost @ self.level + points.support((stage.cost @ slopes)[None])[0]
        if len(dear := np.flatnonzero(stage.cost > PROHIBITIVE * stage.marginal_price)):
            least = self.level[dear] - points.support(-slopes[dear])
            cost += stage.cost[dear] @ (stage.lower[dear] - least).clip(0)
        return float(cost + stage.cost_constant)

    def slopes_of(self, lazy: LazyRows, rows: Ints) -> Floats:
        if self.features is None:
            return lazy.slopes(rows, self.weights)
        y_terms, xi_terms = lazy.take(rows)
        return xi_terms + y_terms @ self.weights[: y_terms.shape[1]] @ self.features

    def swings(self, lazy: LazyRows, points: Support, rows: Ints) -> Floats:
        """How far each of these rows falls, and rises, from its value at ξ = 0."""
        ends = np.zeros((2, len(rows)))
        for start in range(0, len(rows) if points.dimension else 0, _ROWS_PER_CHUNK):
            own = slice(start, start + _ROWS_PER_CHUNK)
            ends[:, own] = points.extremes(self.slopes_of(lazy, rows[own]))
        return ends

    def ranges(self, lazy: LazyRows, points: Support, rows: Ints | None = None) -> Floats:
        """The least and greatest value over the set of some lazy rows; by default of all."""
        rows = np.arange(len(lazy.lower)) if rows is None else rows
        middle = lazy.values(self.level, np.zeros(points.dimension))
        return middle[rows] + self.swings(lazy, points, rows)
