"""Rules over budget sets on large grids: slopes from the interior-point method, then checked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.stage import Stage
from pp_robust_tep.methods.block import TOLERANCE_MW
from pp_robust_tep.methods.rules.dual import DualRuleProgram
from pp_robust_tep.methods.rules.rule import CERTIFIED_MW, Rule
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.interior import Iterate, RobustProgram, iterates
from pp_robust_tep.uncertainty.budget import BudgetSet
from pp_robust_tep.uncertainty.product import ProductSet

_REFERENCE_WEIGHT = 1e-4
_VIOLATION_PRICE = 1e3
_ROUGH_GAP = 2e-2
_MAX_RESTARTS = 12
_NEAR_LIMIT = 0.03
_ROWS_PER_ROUND = 60
_NOISE_MW = 1e-6
_WIDEST_SHARE_MW = 1e4


@dataclass(frozen=True, eq=False)
class _Table:
    """Dense rows `lower ≤ y_terms @ y + xi_terms @ ξ ≤ upper`."""

    y_terms: Floats
    xi_terms: Floats
    lower: Floats
    upper: Floats


class InteriorRuleProgram:
    """Offers what `RuleProgram` does. `bound` holds for all rules, whichever units respond."""

    def __init__(
        self,
        stage: Stage,
        points: ProductSet,
        clock: Clock,
        responders: Ints,
        start: Floats,
        precision: float,
    ) -> None:
        self.stage, self.set, self.responders = stage, points, responders
        self._clock, self._start, self._precision = clock, start, precision
        budgets = [(factor, own) for factor, own in points.parts if isinstance(factor, BudgetSet)]
        self._free = np.concatenate([own.start + factor.free for factor, own in budgets])
        self._offset = np.concatenate([factor.offset for factor, _ in budgets])
        sizes = [(len(factor.free), factor.budget) for factor, _ in budgets if len(factor.free)]
        ends = np.cumsum([size for size, _ in sizes])
        self._budgets = tuple((slice(e - n, e), b) for e, (n, b) in zip(ends, sizes, strict=True))
        self._movable = np.flatnonzero(stage.lower < stage.upper)
        rows, equal = stage.rows, stage.rows.lower == stage.rows.upper
        self._equal, self._explicit = (
            _Table(
                rows.y_terms[p].toarray(), rows.xi_terms[p].toarray(), rows.lower[p], rows.upper[p]
            )
            for p in (equal, ~equal)
        )
        self.taken_rows = [np.zeros(0, dtype=int) for _ in stage.lazy]
        self._size = max(np.abs(stage.cost) @ np.abs(start) / stage.price_scale, 1.0)
        self.bound = -np.inf
        self.promise = np.zeros(stage.n_variables)
        """For each variable that does not respond, the most that it could save by responding."""
        self._points = np.zeros((0, points.dimension))
        self._polish: DualRuleProgram | None = None

    def solve(self, likely_rows: Sequence[Ints]) -> Rule | None:
        self.taken_rows = list(likely_rows)
        response = self._equal.y_terms[:, self.responders]
        weighted = (
            response
            * np.minimum(self.stage.upper - self.stage.lower, _WIDEST_SHARE_MW)[self.responders]
        )
        self._shares = -weighted.T @ np.linalg.pinv(weighted @ response.T) @ self._equal.xi_terms
        self._directions = null_space(response) if len(response) else np.eye(len(self.responders))
        if np.abs(response @ self._shares + self._equal.xi_terms).max(initial=0) > TOLERANCE_MW:
            return None
        best = None
        for _ in range(_MAX_RESTARTS):
            if (last := self._converge(table := self._table())) is None:
                continue
            self._read_multipliers(table, last)
            if last.x[-1] > CERTIFIED_MW:
                break
            rough = self._rule(last)
            broke_rows = self._take_violated(rough)
            # New levels can often make up for the rows that the slopes did not know of.
            best = self._polished(rough.slopes) or best
            if not broke_rows:
                break
            reached = self.stage.price_scale * (last.x[-2] + 2 * self._precision * self._size)
            if self._polish and self._polish.bound <= reached + self.stage.cost_constant:
                break
        return best

    def critical_points(self) -> Floats:
        return self._points

    failure_points = critical_points

    def cheapest_at_reference(self) -> Rule | None:
        """The slopes already lean that way, by a small weight on the reference cost."""
        return None if self._polish is None else self._polish.cheapest_at_reference()

    def _polished(self, slopes: Floats) -> Rule | None:
        """The best rule with these slopes, from a simplex solve that checks every row."""
        for given in (self._without_noise(slopes), slopes):
            polish = DualRuleProgram(self.stage, self.set, self._clock, self.responders[:0], given)
            if (rule := polish.solve(self.taken_rows)) is not None:
                self._polish = polish
                return rule
        return None

    def _converge(self, table: _Table) -> Iterate | None:
        """The last iterate; None if a rough one broke limits, which have then been taken."""
        program, priced = self._program(table), self.stage.cost.any()
        start = np.concatenate([self._start[self._movable], [0.0, 0.0]])
        start[-2] = self.stage.cost @ self._start / self.stage.price_scale
        looked = False
        for last in iterates(program, start, self._clock.check):
            if priced and not looked and last.duality_gap < _ROUGH_GAP * self._size:
                looked = True
                if self._take_violated(self._rule(last), limits_only=True):
                    return None
            if last.infeasibility < TOLERANCE_MW:
                violation_mw = last.x[-1]
                hopeless = last.duality_gap < 0.05 * program.cost[-1] * violation_mw
                solved = (
                    last.duality_gap < self._precision * self._size if priced else violation_mw < 0
                )
                if violation_mw > CERTIFIED_MW and hopeless:
                    break
                if violation_mw < TOLERANCE_MW and (solved or last.duality_gap < TOLERANCE_MW):
                    break
        return last

    def _take_violated(self, rule: Rule, limits_only: bool = False) -> bool:
        """If any lazy row is violated, take those, and those near their limits with them."""
        wanted, violated = [], False
        for lazy, taken in zip(self.stage.lazy, self.taken_rows, strict=True):
            excess = rule.lazy_excess(lazy, self.set)
            excess[taken] = -np.inf
            if lazy.piece_of is None or not limits_only:
                violated |= bool((excess > TOLERANCE_MW).any())
            width = np.nan_to_num(lazy.upper - lazy.lower, posinf=0.0)
            wanted.append(lazy.most_violated(excess + _NEAR_LIMIT * width, _ROWS_PER_ROUND))
        if violated:
            self.taken_rows = [
                np.union1d(*pair) for pair in zip(self.taken_rows, wanted, strict=True)
            ]
        return violated

    def _table(self) -> _Table:
        """The cost, the explicit and the lazy rows, and last the responders' bounds."""
        stage, width, dimension = self.stage, self.stage.n_variables, self.set.dimension
        cost = stage.cost[None] / stage.price_scale
        parts = [
            _Table(cost, np.zeros((1, dimension)), np.array([-np.inf]), np.zeros(1)),
            self._explicit,
        ]
        for lazy, rows in zip(stage.lazy, self.taken_rows, strict=True):
            y_terms, xi_terms = lazy.take(rows)
            y_terms = np.pad(y_terms, ((0, 0), (0, width - y_terms.shape[1])))
            parts.append(_Table(y_terms, xi_terms, lazy.lower[rows], lazy.upper[rows]))
        own = self.responders
        picks = (own[:, None] == np.arange(width)).astype(float)
        parts.append(
            _Table(picks, np.zeros((len(own), dimension)), stage.lower[own], stage.upper[own])
        )
        return _Table(
            *(np.concatenate([getattr(p, f) for p in parts]) for f in _Table.__dataclass_fields__)
        )

    def _program(self, table: _Table) -> RobustProgram:
        """x is the movable variables at the set's middle, the worst cost, and the violation."""
        stage, movable, priced = self.stage, self._movable, self.stage.cost.any()
        fixed = np.where(stage.lower < stage.upper, 0.0, stage.lower)
        responding = table.y_terms[:, self.responders]
        response, exposure = (
            responding @ self._directions,
            table.xi_terms + responding @ self._shares,
        )
        limits = np.concatenate([table.upper, -table.lower])
        sides = np.flatnonzero(np.isfinite(limits))
        row, sign = sides % len(table.lower), np.where(sides < len(table.lower), 1.0, -1.0)
        self._side_row, self._side_sign, self._exposure = row, sign, exposure
        steered = np.abs(response).max(axis=1, initial=0.0) > 1e-10
        steered[0] = True
        self._steered = steered = steered & np.isin(np.arange(len(steered)), row)
        low, high = self.set.extremes(exposure)
        constant = table.y_terms @ fixed + table.xi_terms @ self._offset
        margin = np.where(steered, 0.0, (high - low) / 2)
        on_cost = (row == 0).astype(float)
        lower, upper = stage.lower.copy(), stage.upper.copy()
        lower[self.responders], upper[self.responders] = -np.inf, np.inf
        reference = _REFERENCE_WEIGHT * table.y_terms[0, movable]
        return RobustProgram(
            cost=np.concatenate([reference, [1.0, _VIOLATION_PRICE if priced else 1.0]]),
            lower=np.concatenate([lower[movable], [-np.inf, 0.0 if priced else -1.0]]),
            upper=np.concatenate([upper[movable], [np.inf, np.inf]]),
            equal=np.pad(self._equal.y_terms[:, movable], ((0, 0), (0, 2))),
            equal_value=self._equal.lower
            - self._equal.y_terms @ fixed
            - self._equal.xi_terms @ self._offset,
            sides=np.column_stack(
                [sign[:, None] * table.y_terms[row][:, movable], -on_cost, on_cost - 1]
            ),
            side_limit=limits[sides] - sign * constant[row] - margin[row],
            side_row=np.where(steered, np.cumsum(steered) - 1, -1)[row],
            response=response[steered],
            exposure=exposure[steered][:, self._free],
            budgets=self._budgets,
        )

    def _rule(self, iterate: Iterate) -> Rule:
        shares = self._shares.copy()
        shares[:, self._free] += self._directions @ iterate.z.T
        level, slopes = (
            self.stage.lower.copy(),
            np.zeros((self.stage.n_variables, self.set.dimension)),
        )
        level[self._movable], slopes[self.responders] = iterate.x[:-2], shares
        return Rule(level - slopes @ self._offset, slopes)

    def _without_noise(self, slopes: Floats) -> Floats:
        """Zero the slopes that only rounding keeps alive; the large ones restore the balance."""
        kept = np.where(np.abs(slopes) > _NOISE_MW, slopes, 0.0)
        y_terms = self._equal.y_terms[:, self.responders]
        if len(y_terms):
            weighted = y_terms * np.abs(kept[self.responders].T)[:, None, :]
            lost = (y_terms @ (slopes - kept)[self.responders]).T[:, :, None]
            fix = weighted.transpose(0, 2, 1) @ np.linalg.pinv(weighted @ y_terms.T) @ lost
            kept[self.responders] += fix[:, :, 0].T
        return kept

    def _read_multipliers(self, table: _Table, last: Iterate) -> None:
        """Turn the multipliers into points of the set, and those into a Lagrangian bound."""
        row, sign, prices = self._side_row, self._side_sign, last.side_prices
        moves = self.set.maximisers(self._exposure) - self._offset
        row_price = np.bincount(row, prices, len(table.lower))
        moves[np.ix_(self._steered, self._free)] = last.moments / row_price[self._steered, None]
        moves /= np.maximum(self._gauge(moves), 1.0)[:, None]
        # The weight on the reference cost is a price on the cost row at the middle of the set.
        prices = np.concatenate([[prices[0] + _REFERENCE_WEIGHT], prices[1:]])
        moves[0] *= last.side_prices[0] / prices[0]
        order = np.argsort(-prices, kind="stable")[: (prices > 1e-5 * prices.max()).sum()]
        self._points = self._offset + sign[order, None] * moves[row[order]]

        priced = self.stage.cost.any()
        bound = self._lagrangian(table, prices, moves, last.equal_prices)
        if priced:
            self.bound = self.stage.price_scale * bound / prices[0] + self.stage.cost_constant
        if last.x[-1] > CERTIFIED_MW:
            prices[0] = 0.0
            if (
                self._lagrangian(table, prices, moves, last.equal_prices)
                > CERTIFIED_MW * prices.sum()
            ):
                self.bound = np.inf

    def _lagrangian(
        self, table: _Table, prices: Floats, moves: Floats, equal_prices: Floats
    ) -> float:
        """The least that the priced rows, each at its own point, can add up to.

        Each variable keeps only its own bounds over the set, which has a closed form.
        """
        stage, equal, row, sign = self.stage, self._equal, self._side_row, self._side_sign
        n_rows = len(table.lower)
        moments = np.bincount(row, prices, n_rows)[:, None] * moves
        unbalanced = moments.T @ table.y_terms[:, self.responders]
        on_slopes = -np.linalg.lstsq(equal.y_terms[:, self.responders].T, unbalanced.T, rcond=None)[
            0
        ]
        kept = row < n_rows - len(self.responders)
        signed = np.bincount(row[kept], (sign * prices)[kept], n_rows)
        moments[n_rows - len(self.responders) :] = 0
        limit = np.where(sign > 0, table.upper[row], -table.lower[row])
        total = (moments * table.xi_terms).sum() + (on_slopes * equal.xi_terms).sum()
        total += (signed @ table.xi_terms + equal_prices @ equal.xi_terms) @ self._offset
        total -= prices[kept] @ limit[kept] + equal_prices @ equal.lower
        on_level = signed @ table.y_terms + equal_prices @ equal.y_terms
        pull = self._gauge(table.y_terms.T @ moments + equal.y_terms.T @ on_slopes)
        lower, upper = stage.lower, stage.upper
        half = np.minimum((upper - lower) / 2, _WIDEST_SHARE_MW)
        promise = half * (pull - np.abs(on_level)).clip(0)
        promise[self.responders] = 0
        self.promise = np.maximum(self.promise, stage.price_scale * promise)
        if not np.isfinite(upper - lower).all():
            return -np.inf
        worst = on_level @ (lower + upper) - (upper - lower) @ np.maximum(np.abs(on_level), pull)
        return float(total + worst / 2)

    def _gauge(self, moves: Floats) -> Floats:
        """How many times too long each move is for the set."""
        sizes = np.abs(moves[:, self._free])
        shares = [sizes[:, own].sum(axis=1) / budget for own, budget in self._budgets]
        limits = [sizes[:, own].max(axis=1) / min(budget, 1.0) for own, budget in self._budgets]
        return np.max(shares + limits, axis=0)
