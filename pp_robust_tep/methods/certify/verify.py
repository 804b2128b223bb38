"""Whether a rule keeps every limit over the whole set. No rule is reported that fails here.

A row `b + a·ξ` ranges from `b - σ(-a)` to `b + σ(a)`, where σ is the set's support function.
Thousands of outages would take too long that way, so their rows are first bounded from a
*reference* rule on the intact grid, by `σ(a + a') ≤ σ(a) + σ(a')`. Only the rows that this
does not clear are worked out.
"""

from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.recourse.block import TOLERANCE_MW
from pp_robust_tep.model.flows.circuits import BranchLimits, branch_limits_of
from pp_robust_tep.model.flows.stage import LazyRows, Stage
from pp_robust_tep.model.grid.compensation import CompensatedNetwork
from pp_robust_tep.model.uncertainty.base import Support

CERTIFIED_MW = 1e-5
"""The most by which a certified rule exceeds any limit: ten times what the programs allow."""


class Verifier:
    """Checks rules over `points`."""

    def __init__(self, points: Support) -> None:
        self.points = points

    def holds(self, rule: Rule, stage: Stage) -> bool:
        return self.explicit_excess_mw(rule, stage) <= CERTIFIED_MW and all(
            (self.excess_mw(rule, lazy) <= CERTIFIED_MW).all() for lazy in stage.lazy
        )

    def explicit_excess_mw(self, rule: Rule, stage: Stage) -> float:
        """The most by which a variable's bound or an explicit row is exceeded."""
        rows, points = stage.rows, self.points
        own = np.flatnonzero(np.isfinite(rows.lower) | np.isfinite(rows.upper))
        rows = rows if len(own) == len(rows) else rows.picked(own)
        on_rows = Rule(rows.y_terms @ rule.level, rows.y_terms @ rule.weights, rule.features)
        row_range = on_rows.level + points.extremes(on_rows.slopes + rows.xi_terms.toarray())
        if rule.features is not None and (np.count_nonzero(rule.weights, axis=1) <= 1).all():
            # Each variable follows one feature, so the features' own ranges give it exactly.
            swing = _spread(rule.weights, np.array(points.extremes(rule.features)))
        else:
            swing = np.array(points.extremes(rule.slopes))
        excess = _beyond(row_range, rows.lower, rows.upper)
        # A row without variables has no solver's rounding to excuse, and must fail here if it
        # fails a dispatch. Otherwise a cut-off load of a few watts would get both verdicts.
        excess[(np.diff(rows.y_terms.indptr) == 0) & (excess > TOLERANCE_MW)] += CERTIFIED_MW
        excess = np.append(excess, _beyond(rule.level + swing, stage.lower, stage.upper))
        return float(excess.max(initial=0.0))

    def excess_mw(self, rule: Rule, lazy: LazyRows, rows: Ints | None = None) -> Floats:
        """By how much each row exceeds its limits. A value below 0 may be overstated."""
        own = slice(None) if rows is None else rows
        return _beyond(rule.ranges(lazy, self.points, rows), lazy.lower[own], lazy.upper[own])


class OutageVerifier(Verifier):
    """The same verdicts, sooner, for rules near `reference` on the outages of `stage`'s grid."""

    def __init__(self, points: Support, reference: Rule, stage: Stage) -> None:
        super().__init__(points)
        self.reference, self._stage, self._intact = reference, stage, branch_limits_of(stage)

    def explicit_excess_mw(self, rule: Rule, stage: Stage) -> float:
        base = self._stage
        is_same = (
            stage.rows is base.rows and stage.lower is base.lower and stage.upper is base.upper
        )
        if rule is self.reference and is_same:
            return self._reference_excess_mw
        return super().explicit_excess_mw(rule, stage)

    def excess_mw(self, rule: Rule, lazy: LazyRows, rows: Ints | None = None) -> Floats:
        if rows is not None or (outer := self.outer_ranges(rule, lazy)) is None:
            return super().excess_mw(rule, lazy, rows)
        middle, swing = outer
        excess = _beyond(middle + swing, lazy.lower, lazy.upper)
        if len(rows := np.flatnonzero(~(excess <= 0))):
            ends = middle[rows] + rule.swings(lazy, self.points, rows)
            excess[rows] = _beyond(ends, lazy.lower[rows], lazy.upper[rows])
        return excess

    def outer_ranges(self, rule: Rule, lazy: LazyRows) -> tuple[Floats, Floats] | None:
        """Each row at ξ = 0, and no less than its swings; None if the reference does not help."""
        if not isinstance(lazy, BranchLimits):
            return None
        network, (middle, swing) = lazy.network, self._reference_ranges
        if isinstance(network, CompensatedNetwork) and network.intact is self._intact.network:
            middle = network.compensated(middle)
            swing = swing + _spread(network.lodf, swing[:, network.lost])
        elif network is not self._intact.network:
            return None
        if rule is self.reference and lazy.injection is self._intact.injection:
            return middle, swing
        if rule is self.reference and _units_act_alike(lazy, self._intact):
            feeds, features = self._source_change(lazy)
            flows = network.flow_change_mw(feeds) if len(features) else feeds
        elif rule.features is None or self.reference.features is None:
            return None
        else:
            flows, features = self._flow_change(rule, lazy)
        if len(features):
            swing = swing + _spread(flows, np.array(self.points.extremes(features)))
        return lazy.values(rule.level, np.zeros(self.points.dimension)), swing

    def _flow_change(self, rule: Rule, limits: BranchLimits) -> tuple[Floats, Floats]:
        """The branches carry `flows @ features @ ξ` more than under the reference."""
        own, base, known = limits.injection, self._intact.injection, self.reference.features
        assert known is not None and rule.features is not None
        # What the two rules share should cancel, so the features are split along the known ones.
        along = rule.features @ self._inverse_features
        response = own.y_terms @ rule.weights[: own.y_terms.shape[1]]
        lost_feeds, lost_features = self._source_change(limits)
        feeds = [response @ along - base.y_terms @ self.reference.weights, response, lost_feeds]
        features = [known, rule.features - along @ known, lost_features]
        flows = limits.network.flow_change_mw(np.hstack(feeds))
        if limits.pushes is not None and self._intact.pushes is not None:
            units = slice(limits.pushes.shape[1])
            pushed = limits.pushes @ rule.weights[units]
            before = self._intact.pushes @ self.reference.weights[units]
            if isinstance(limits.network, CompensatedNetwork):
                before = limits.network.compensated(before)
            more = np.hstack([pushed @ along - before, pushed])
            flows[:, : more.shape[1]] += more
        return flows, np.vstack(features)

    def _source_change(self, limits: BranchLimits) -> tuple[Floats, Floats]:
        """The uncertain powers feed `feeds @ features @ ξ` more than in the intact grid."""
        own, base = limits.injection.xi_terms, self._intact.injection.xi_terms
        if own is base:
            return np.zeros((own.shape[0], 0)), np.zeros((0, own.shape[1]))
        nodes = np.flatnonzero(np.diff((change := own - base).indptr))
        return (np.arange(own.shape[0])[:, None] == nodes).astype(float), change[nodes].toarray()

    @cached_property
    def _inverse_features(self) -> Floats:
        assert self.reference.features is not None
        return np.linalg.pinv(self.reference.features)

    @cached_property
    def _reference_ranges(self) -> tuple[Floats, Floats]:
        rule, limits, points = self.reference, self._intact, self.points
        middle = limits.values(rule.level, np.zeros(points.dimension))
        return middle, rule.swings(limits, points, np.arange(len(middle)))

    @cached_property
    def _reference_excess_mw(self) -> float:
        return super().explicit_excess_mw(self.reference, self._stage)


def _units_act_alike(one: BranchLimits, other: BranchLimits) -> bool:
    """Whether each unit feeds the same nodes, and pushes over the same circuits."""
    pairs = [(one.injection.y_terms, other.injection.y_terms)]
    if one.pushes is not None and other.pushes is not None:
        pairs.append((one.pushes, other.pushes))
    return all(own.shape == base.shape and not (own != base).nnz for own, base in pairs)


def _spread(factors: Floats, ends: Floats) -> Floats:
    """The range of `factors @ v` while each v stays between its own two `ends`."""
    middle, half = factors @ (ends[1] + ends[0]) / 2, np.abs(factors) @ (ends[1] - ends[0]) / 2
    return np.array([middle - half, middle + half])


def _beyond(ends: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(ends[1] - upper, lower - ends[0])
