"""Rules over budget sets, whose multipliers also bound every other rule."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.proof.rules.lagrangian import Table
from pp_robust_tep.proof.verifier import CERTIFIED_MW, Verifier
from pp_robust_tep.search.rules.interior import (
    NEAR_LIMIT,
    REFERENCE_WEIGHT,
    ROWS_PER_ROUND,
    InteriorRuleProgram,
)
from pp_robust_tep.solvers.interior import Iterate, iterates

# Duality gaps, as shares of the cost. Earlier iterates say little about which limits will bind.
_FIRST_LOOK = 0.1
_SETTLED = 0.02

# Shares of the span between a row's limits. Rows leave further out than they come in, or they
# would go back and forth.
_FAR = 2 * NEAR_LIMIT
_WATCHED = 4 * NEAR_LIMIT

# A look at all rows costs several steps, so it waits until the gap has halved. A row's swing
# seldom doubles meanwhile, and one that does is caught by the verifier.
_GAP_BETWEEN_LOOKS = 2
_SWING_GROWTH = 2


class BudgetRuleProgram(InteriorRuleProgram):
    _before_thinning: list[Ints] | None = None

    @cached_property
    def _swings(self) -> list[Floats]:
        return [np.full(len(lazy.lower), np.inf) for lazy in self.stage.lazy]

    def _iterates(self, start: Floats) -> Iterator[Iterate]:
        """Rows join on the way, and far ones leave once: a step costs their number squared."""
        if self._before_thinning is not None:
            self.taken_rows = list(map(np.union1d, self.taken_rows, self._before_thinning))
        steps = iterates(self._program(self._table()), start, self._clock.check)
        next_look = _FIRST_LOOK * self._size if self.stage.cost.any() else 0.0
        while (last := next(steps, None)) is not None:
            if self._precision * self._size < last.duality_gap < next_look:
                next_look = last.duality_gap / _GAP_BETWEEN_LOOKS
                if self._keep_near_rows(last):
                    steps = iterates(self._program(self._table()), last, self._clock.check)
                    continue
            yield last

    def _keep_near_rows(self, last: Iterate) -> bool:
        """Say whether the taken rows have changed."""
        rule, before, kept = self._rule(last), self.taken_rows, []
        is_settled = last.duality_gap < _SETTLED * self._size
        if thins := is_settled and self._before_thinning is None:
            self._before_thinning = before
        for family, (lazy, taken) in enumerate(zip(self.stage.lazy, before, strict=True)):
            excess = self._estimated_excess(rule, family)
            width = np.nan_to_num(lazy.upper - lazy.lower, posinf=0.0)
            is_far = (width[taken] > 0) & (excess[taken] < -_FAR * width[taken])
            excess[taken] = -np.inf
            near = lazy.most_violated(excess + NEAR_LIMIT * width, ROWS_PER_ROUND)
            is_due = is_settled or lazy.piece_of is None
            kept.append(np.union1d(taken[~(is_far & thins)], near) if is_due else taken)
        self.taken_rows = kept
        return not all(map(np.array_equal, kept, before))

    def _estimated_excess(self, rule: Rule, family: int) -> Floats:
        """Exact near the limits. Elsewhere the swing over the set is that of an earlier rule."""
        lazy, swing = self.stage.lazy[family], self._swings[family]
        middle = lazy.values(rule.at(self._offset), self._offset)
        at_middle = np.maximum(middle - lazy.upper, lazy.lower - middle)
        with np.errstate(invalid="ignore"):
            is_far = at_middle + _SWING_GROWTH * swing < -_WATCHED * (lazy.upper - lazy.lower)
        rows = np.flatnonzero(~is_far & np.isfinite(at_middle))
        swing[rows] = Verifier(self.set).excess_mw(rule, lazy, rows) - at_middle[rows]
        return at_middle + np.nan_to_num(swing, posinf=0.0)

    def _read_multipliers(self, table: Table, last: Iterate) -> None:
        """Turn the multipliers into points of the set, and those into a Lagrangian bound."""
        row, sign, prices = self._side_row, self._side_sign, last.side_prices
        moves = self.set.maximisers(self._exposure) - self._offset
        row_price = np.bincount(row, prices, len(table.lower))
        moves[np.ix_(self._steered, self._free)] = last.moments / row_price[self._steered, None]
        moves /= np.maximum(self._gauge(moves), 1.0)[:, None]
        # A row that nothing moves is as tight at the dearest point as anywhere.
        still = ~self._steered & ~self._exposure.any(axis=1)
        moves[still] = np.sign(np.bincount(row, sign * prices, len(still)))[still, None] * moves[0]
        # The weight on the reference cost is a price on the cost row at the middle of the set.
        prices = np.concatenate([[prices[0] + REFERENCE_WEIGHT], prices[1:]])
        moves[0] *= last.side_prices[0] / prices[0]
        order = np.argsort(-prices, kind="stable")[: (prices > 1e-5 * prices.max()).sum()]
        self._points = self._offset + sign[order, None] * moves[row[order]]

        self._prove(prices, moves, last.equal_prices, may_fail=last.x[-1] > CERTIFIED_MW)
        for cost_price in [prices[0]] + [0.0] * int(last.x[-1] > CERTIFIED_MW):
            prices[0] = cost_price
            moments = np.bincount(row, prices, len(moves))[:, None] * moves
            on_level, on_slopes, _ = self._reduced_costs(table, prices, moments, last.equal_prices)
            self._note_promise(on_level, self._gauge(on_slopes))
