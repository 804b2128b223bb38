"""Verdicts on outages: the verifier, made quick enough for thousands of them.

Flows after an outage are first bounded from those of a *reference* rule on the intact grid, by
`σ(a + a') ≤ σ(a) + σ(a')`. Only the rows that this does not clear are worked out.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.conditions import INTACT, Condition, Coupling, max_moves_mw
from pp_robust_tep.model.flows.circuits import BranchLimits, OutageLimits, branch_limits_of
from pp_robust_tep.model.flows.linked import MovedRows
from pp_robust_tep.model.flows.stage import LazyRows
from pp_robust_tep.model.grid.compensation import CompensatedNetwork
from pp_robust_tep.model.grid.model import Outage
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.proof.verifier import CERTIFIED_MW, Verifier, beyond, spread
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock


@dataclass(frozen=True, eq=False)
class Verdict:
    """The grid with this `Stages.key` serves the whole set in `condition`."""

    grid_key: bytes
    condition: Condition
    stands_alone: bool
    """Whatever the intact dispatch is."""
    verifier: "OutageVerifier | None" = None
    """None if it was proven without a rule."""
    rule: Rule | None = None
    """None if the verifier's reference serves it as it is."""


class OutageVerifier(Verifier):
    """`reference` is a rule for the units of the grid of `stages`. It need not hold anywhere."""

    def __init__(self, stages: Stages, reference: Rule) -> None:
        super().__init__(stages.problem.uncertainty.set)
        units = reference.picked(slice(len(stages.problem.grid.units)))
        self.stages, self.reference = stages, Rule(units.level, *units.factored())
        self._intact = branch_limits_of(stages.of(INTACT))

    def unchanged(
        self, conditions: Iterable[Condition], clock: Clock, firm: bool = False
    ) -> tuple[dict[Condition, Verdict], list[Condition]]:
        """Verdicts where the reference serves a condition as it is; and the other conditions,
        first those that are the worst for some branch. `firm`: it may not shed."""
        stages = self.stages
        rule = self.reference
        left = {c.without_lost_load(): c for c in conditions}
        excess_mw, worst = dict.fromkeys(left.values(), 0.0), dict[int, tuple[float, Condition]]()
        if left and self.explicit_excess_mw(rule, stages.of(INTACT, firm)) <= CERTIFIED_MW:
            known = self._flows_mw - self._intact.base_flow_mw + self._swings
            for chunk, limits in stages.outage_limits(list(left), known):
                clock.check()
                own = [left.pop(condition) for condition in chunk]
                row_mw = self._excess_mw(None, limits)
                for row in np.flatnonzero(~(row_mw <= CERTIFIED_MW)):
                    found = np.nan_to_num(row_mw[row], nan=np.inf), own[limits.outage[row]]
                    excess_mw[found[1]] = max(excess_mw[found[1]], found[0])
                    if found[0] > worst.get(branch := limits.monitored[row], (0.0,))[0]:
                        worst[branch] = found
        for strict, condition in left.items():
            clock.check()
            if self._loses_power(strict.outage):
                excess_mw[condition] = 2 * CERTIFIED_MW
                continue
            stage = stages.of(strict, firm)
            if (mw := self.explicit_excess_mw(rule, stage)) <= CERTIFIED_MW:
                mw = self._excess_mw(None, branch_limits_of(stage)).max(initial=0.0)
            excess_mw[condition] = mw
        first = {condition for _, condition in worst.values()}
        verdicts = {
            c: Verdict(stages.key, c, firm and c.can_stand_alone, self)
            for c, mw in excess_mw.items()
            if mw <= CERTIFIED_MW
        }
        failing = [condition for condition in excess_mw if condition not in verdicts]
        return verdicts, sorted(failing, key=lambda c: (c not in first, -excess_mw[c]))

    def _loses_power(self, outage: Outage) -> bool:
        """A quick no, for the hundreds of spurs of a real grid."""
        network = self._intact.network
        if len(outage.branches) != 1 or outage.branches[0] not in network.bridges.far_end:
            return False
        return abs(self._flows_mw[network.branches.searchsorted(outage.branches[0])]) > 1.0

    def alone(self, condition: Condition, rule: Rule) -> Verdict | None:
        """By a rule of its own that sheds nothing at a price, and so asks nothing of its parent."""
        holds = condition.can_stand_alone and self._serves(condition, rule, firm=True)
        return Verdict(self.stages.key, condition, True, self, rule) if holds else None

    def answered(self, condition: Condition, rule: Rule) -> Verdict | None:
        """By a rule of its own that stays within its coupling to the reference."""
        grid, units = self.stages.problem.grid, slice(len(self.reference.level))
        moves_mw = max_moves_mw(grid, condition.outage)
        down_mw, up_mw = (
            np.zeros(moves_mw.shape) if condition.coupling is Coupling.FIXED else moves_mw
        )
        move = rule.picked(units).plus(self.reference, -1.0)
        is_within = (self.beyond_mw(move, -down_mw, up_mw) <= CERTIFIED_MW).all()
        holds = is_within and self._serves(condition, rule, firm=False)
        return Verdict(self.stages.key, condition, False, self, rule) if holds else None

    def on_its_own(self, steps: Sequence[Condition], rule: Rule) -> Verdict | None:
        """The steps of one outage, with an intact dispatch that need serve no other."""
        holds, last = self.holds(rule, self.stages.on_its_own(steps)), steps[-1]
        return (
            Verdict(self.stages.key, last, len(steps) == 1 and not last.is_linked, self, rule)
            if holds
            else None
        )

    def from_the_reference(
        self, last: Condition, steps: Mapping[Condition, Verdict | None]
    ) -> Verdict | None:
        """The same, where that intact dispatch is the reference."""
        found = [steps.get(condition) for condition in self.stages.steps(last)]
        return (
            found[-1]
            if self.holds_intact and all(own and own.verifier is self for own in found)
            else None
        )

    def _serves(self, condition: Condition, rule: Rule, firm: bool) -> bool:
        """A rule for the units alone loses no load."""
        is_strict = len(rule.level) == len(self.reference.level)
        variants = dict.fromkeys([condition.without_lost_load()] * is_strict + [condition])
        stages = (self.stages.of(own, firm) for own in variants)
        return any(own.n_variables == len(rule.level) and self.holds(rule, own) for own in stages)

    def excess_mw(self, rule: Rule, lazy: LazyRows, rows: Ints | None = None) -> Floats:
        return self._excess_mw(rule, lazy) if rows is None else super().excess_mw(rule, lazy, rows)

    def _excess_mw(self, rule: Rule | None, lazy: LazyRows) -> Floats:
        swing, rule = self.outer_swings(rule, lazy), rule or self.reference
        if swing is None:
            return super().excess_mw(rule, lazy)
        middle = lazy.values(rule.level, np.zeros(self.points.dimension))
        excess = beyond(middle + swing, lazy.lower, lazy.upper)
        if len(rows := np.flatnonzero(~(excess <= 0))):
            ends = middle[rows] + rule.swings(lazy, self.points, rows)
            excess[rows] = beyond(ends, lazy.lower[rows], lazy.upper[rows])
        return excess

    def outer_swings(self, rule: Rule | None, lazy: LazyRows) -> Floats | None:
        """No less than each row's swings under `rule`, by default the reference. None for rows
        that do not follow from the intact grid's flows."""
        if isinstance(lazy, MovedRows):
            return self.outer_swings(rule and rule.picked(lazy.columns), lazy.source)
        if isinstance(lazy, OutageLimits):
            if (swing := self.outer_swings(rule, lazy.intact)) is None:
                return None
            return swing[:, lazy.monitored] + np.sort(lazy.factor * swing[:, lazy.lost], axis=0)
        if not isinstance(lazy, BranchLimits):
            return None
        network = before = lazy.network
        swing = self._swings
        if isinstance(network, CompensatedNetwork):
            before, swing = network.intact, swing + spread(network.lodf, swing[:, network.lost])
        if not np.array_equal(before.all_circuits, self.stages.topology.circuits):
            return None
        flows, features = self._flow_change(rule, lazy)
        return (
            swing + spread(flows, np.array(self.points.extremes(features)))
            if len(features)
            else swing
        )

    def _flow_change(self, rule: Rule | None, limits: BranchLimits) -> tuple[Floats, Floats]:
        """The branches carry `flows @ features @ ξ` more than the reference's intact flows give."""
        own, base, (before, known) = (
            limits.injection,
            self._intact.injection,
            self.reference.factored(),
        )
        is_same = _equal(own.y_terms, base.y_terms) and _equal(own.xi_terms, base.xi_terms)
        if rule is None and is_same and limits.pushes is None:
            return before[:0, :0], known[:0]
        weights, features = (rule or self.reference).factored()
        # What the two rules share should cancel. Any split of the features is valid.
        along = features @ self._inverse_features
        for row, feature in enumerate(features):
            if (place := self._feature_places.get(feature.tobytes())) is not None:
                along[row] = np.arange(len(known)) == place
        weights = np.hstack([weights @ along, weights])[: own.y_terms.shape[1]]
        features = np.vstack([known, features - along @ known])
        before = np.pad(before, ((0, 0), (0, len(features) - len(known))))
        feeds = own.y_terms @ weights - base.y_terms @ before
        pushed = np.zeros((len(limits.lower), 0))
        if limits.pushes is not None and self._intact.pushes is not None:
            pushed = self._intact.pushes @ before
            if isinstance(limits.network, CompensatedNetwork):
                pushed = limits.network.compensated(pushed)
            pushed = limits.pushes @ weights[: len(before)] - pushed
        used = features.any(axis=1) & (feeds.any(axis=0) | bool(pushed.size))
        feeds, features = feeds[:, used], features[used]
        if not _equal(own.xi_terms, base.xi_terms):
            nodes = np.flatnonzero(np.diff((change := own.xi_terms - base.xi_terms).indptr))
            feeds = np.hstack([feeds, np.arange(len(feeds))[:, None] == nodes])
            features = np.vstack([features, change[nodes].toarray()])
        flows = limits.network.flow_change_mw(feeds)
        if pushed.size:
            flows[:, : used.sum()] += pushed[:, used]
        return flows, features

    @cached_property
    def _feature_places(self) -> dict[bytes, int]:
        return {row.tobytes(): place for place, row in enumerate(self.reference.factored()[1])}

    @cached_property
    def _inverse_features(self) -> Floats:
        return np.linalg.pinv(self.reference.factored()[1])

    @cached_property
    def unit_range_mw(self) -> Floats:
        return self.reference.level + self.points.extremes(self.reference.slopes)

    @cached_property
    def _flows_mw(self) -> Floats:
        limits = self._intact
        return (
            limits.values(self.reference.level, np.zeros(self.points.dimension))
            + limits.base_flow_mw
        )

    @cached_property
    def holds_intact(self) -> bool:
        return self.holds(self.reference, self.stages.of(INTACT))

    @cached_property
    def _swings(self) -> Floats:
        return self.reference.swings(self._intact, self.points, np.arange(len(self._intact.lower)))


def _equal(one: Sparse, other: Sparse) -> bool:
    parts = "indptr", "indices", "data"
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)
