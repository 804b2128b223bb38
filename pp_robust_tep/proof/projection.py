"""A stricter problem in few dimensions, whose worst case bounds that of the real one.

Demand matters mostly through its total and its flows on the few lines that bind. A dispatch may
follow those directions freely, if every limit keeps a margin for whatever else demand does.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.stage import LazyRows, Stage
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.model.uncertainty.base import Support


class Shadow(Support):
    """The set seen along the orthonormal rows of `axes`."""

    def __init__(self, points: Support, axes: Floats) -> None:
        self._set, self._axes, self.dimension = points, axes, len(axes)

    def support(self, directions: Floats) -> Floats:
        return self._set.support(directions @ self._axes)

    def maximisers(self, directions: Floats) -> Floats:
        return self._set.maximisers(directions @ self._axes) @ self._axes.T


def projected(stage: Stage, points: Support, axes: Floats) -> Stage:
    """The stage in the shadow's coordinates. `axes` must span the stage's `balance_axes`."""
    rows, limits = stage.rows, stage.rows.lower != stage.rows.upper
    low, high = limits * np.array(_Rest(points, axes).extremes(rows.xi_terms.toarray()))
    xi_terms = sparse.csr_array(rows.xi_terms @ axes.T)
    rows = replace(rows, xi_terms=xi_terms, lower=rows.lower - low, upper=rows.upper - high)
    return replace(
        stage, rows=rows, lazy=tuple(_WithMargins(r, stage, points, axes) for r in stage.lazy)
    )


class _WithMargins(LazyRows):
    def __init__(self, rows: LazyRows, stage: Stage, points: Support, axes: Floats) -> None:
        self._rows, self._axes = rows, axes
        self.name, self.piece_of, self.branches = rows.name, rows.piece_of, rows.branches
        still = Rule(np.zeros(stage.n_variables), np.zeros((stage.n_variables, points.dimension)))
        centre = rows.values(still.level, np.zeros(points.dimension))
        low, high = still.ranges(rows, _Rest(points, axes))
        self.lower, self.upper = rows.lower - (low - centre), rows.upper - (high - centre)

    def values(self, y: Floats, xi: Floats) -> Floats:
        return self._rows.values(y, xi @ self._axes)

    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        y_terms, xi_terms = self._rows.take(rows)
        return y_terms, xi_terms @ self._axes.T


class _Rest(Support):
    """The part of the set that the axes do not see."""

    def __init__(self, points: Support, axes: Floats) -> None:
        self._set, self._axes, self.dimension = points, axes, points.dimension

    def support(self, directions: Floats) -> Floats:
        return self._set.support(self._unseen(directions))

    def maximisers(self, directions: Floats) -> Floats:
        return self._unseen(self._set.maximisers(self._unseen(directions)))

    def _unseen(self, vectors: Floats) -> Floats:
        return vectors - vectors @ self._axes.T @ self._axes
