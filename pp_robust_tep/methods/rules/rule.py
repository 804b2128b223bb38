"""An affine rule, and the check that makes it a certificate."""

from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.stage import LazyRows, Stage
from pp_robust_tep.uncertainty.base import Support

CERTIFIED_MW = 1e-5
"""The most by which a certified rule exceeds any limit, anywhere in the set."""

_ROWS_PER_CHUNK = 256


@dataclass(frozen=True, eq=False)
class Rule:
    """y(ξ) = level + slopes @ ξ."""

    level: Floats
    slopes: Floats

    def at(self, point: Floats) -> Floats:
        return self.level + self.slopes @ point

    def picked(self, variables: Ints) -> "Rule":
        return Rule(self.level[variables], self.slopes[variables])

    def first(self, count: int) -> "Rule":
        return Rule(self.level[:count], self.slopes[:count])

    def worst_cost(self, stage: Stage, points: Support) -> float:
        reach = points.support((stage.cost @ self.slopes)[None])[0]
        return float(stage.cost @ self.level + stage.cost_constant + reach)

    def ranges(
        self, lazy: LazyRows, points: Support, rows: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """The least and greatest value over the set of some lazy rows; by default of all."""
        rows = np.arange(len(lazy.lower)) if rows is None else rows
        ends = np.tile(lazy.values(self.level, np.zeros(points.dimension))[rows], (2, 1))
        if points.dimension:
            for start in range(0, len(rows), _ROWS_PER_CHUNK):
                own = slice(start, start + _ROWS_PER_CHUNK)
                ends[:, own] += points.extremes(lazy.slopes(rows[own], self.slopes))
        return ends[0], ends[1]

    def lazy_excess(self, lazy: LazyRows, points: Support, rows: Ints | None = None) -> Floats:
        low, high = self.ranges(lazy, points, rows)
        own = slice(None) if rows is None else rows
        return np.maximum(high - lazy.upper[own], lazy.lower[own] - low)

    def explicit_excess(self, stage: Stage, points: Support) -> float:
        """The most by which a variable's bound or an explicit row is exceeded."""
        rows = stage.rows
        level = np.concatenate([self.level, rows.y_terms @ self.level])
        slopes = np.vstack([self.slopes, rows.y_terms @ self.slopes + rows.xi_terms.toarray()])
        low, high = points.extremes(slopes)
        above = level + high - np.concatenate([stage.upper, rows.upper])
        below = np.concatenate([stage.lower, rows.lower]) - level - low
        return float(np.maximum(above, below).max(initial=0.0))

    def holds(self, stage: Stage, points: Support) -> bool:
        """Whether every limit of the stage holds over the whole set."""
        return self.explicit_excess(stage, points) <= CERTIFIED_MW and all(
            (self.lazy_excess(lazy, points) <= CERTIFIED_MW).all() for lazy in stage.lazy
        )
