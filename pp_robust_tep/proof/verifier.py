"""Whether a rule keeps every limit over the whole set. No rule is reported that fails here.

A row `b + a·ξ` ranges from `b - σ(-a)` to `b + σ(a)`, where σ is the set's support function.
"""

import numpy as np

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.flows.stage import LazyRows, Stage
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.model.uncertainty.base import Support
from pp_robust_tep.recourse.block import TOLERANCE_MW

CERTIFIED_MW = 1e-5
"""The most by which a certified rule exceeds any limit: ten times what the programs allow."""


class Verifier:
    """Checks rules over `points`. An excess that is within the tolerance may be overstated."""

    def __init__(self, points: Support) -> None:
        self.points = points

    def holds(self, rule: Rule, stage: Stage) -> bool:
        return self.explicit_excess_mw(rule, stage) <= CERTIFIED_MW and all(
            (self.excess_mw(rule, lazy) <= CERTIFIED_MW).all() for lazy in stage.lazy
        )

    def explicit_excess_mw(self, rule: Rule, stage: Stage) -> float:
        """The most by which a variable's bound or an explicit row is exceeded."""
        rows = stage.rows
        on_rows = Rule(rows.y_terms @ rule.level, rows.y_terms @ rule.weights, rule.features)
        excess = self.beyond_mw(on_rows, rows.lower, rows.upper, rows.xi_terms)
        # A row without variables has no solver's rounding to excuse, and must fail here if it
        # fails a dispatch. Otherwise a cut-off load of a few watts would get both verdicts.
        excess[(np.diff(rows.y_terms.indptr) == 0) & (excess > TOLERANCE_MW)] += CERTIFIED_MW
        return float(
            np.append(excess, self.beyond_mw(rule, stage.lower, stage.upper)).max(initial=0)
        )

    def excess_mw(self, rule: Rule, lazy: LazyRows, rows: Ints | None = None) -> Floats:
        """By how much each row exceeds its limits."""
        own = slice(None) if rows is None else rows
        return beyond(rule.ranges(lazy, self.points, rows), lazy.lower[own], lazy.upper[own])

    def beyond_mw(self, rule: Rule, lower: Floats, upper: Floats, more: Sparse = None) -> Floats:
        """The same for `lower ≤ rule + more @ ξ ≤ upper`. Most are cleared by their features."""
        excess = np.where(np.isinf(lower) & np.isinf(upper), -np.inf, np.inf)
        if rule.features is not None:
            swing = spread(rule.weights, np.array(self.points.extremes(rule.features)))
            is_plain = np.diff(more.indptr) == 0 if more is not None else slice(None)
            excess[is_plain] = beyond(rule.level + swing, lower, upper)[is_plain]
        if len(rows := np.flatnonzero(~(excess <= TOLERANCE_MW))):
            slopes = rule.picked(rows).slopes + (0.0 if more is None else _dense(more, rows))
            ends = rule.level[rows] + self.points.extremes(slopes)
            excess[rows] = beyond(ends, lower[rows], upper[rows])
        return excess


def spread(factors: Floats, ends: Floats) -> Floats:
    """The range of `factors @ v` while each v stays between its own two `ends`."""
    middle, half = factors @ (ends[1] + ends[0]) / 2, np.abs(factors) @ (ends[1] - ends[0]) / 2
    return np.array([middle - half, middle + half])


def beyond(ends: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(ends[1] - upper, lower - ends[0])


def _dense(matrix: Sparse, rows: Ints) -> Floats:
    return (matrix if len(rows) == matrix.shape[0] else matrix[rows]).toarray()
