"""Rules over budget sets, whose multipliers also bound every other rule."""

from collections.abc import Iterator

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.stage import Stage
from pp_robust_tep.methods.rules.interior import REFERENCE_WEIGHT, InteriorRuleProgram, Table
from pp_robust_tep.methods.rules.rule import CERTIFIED_MW
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.interior import Iterate, RobustProgram, iterates
from pp_robust_tep.uncertainty.budget import BudgetSet
from pp_robust_tep.uncertainty.product import ProductSet


class BudgetRuleProgram(InteriorRuleProgram):
    def __init__(
        self,
        stage: Stage,
        points: ProductSet,
        clock: Clock,
        responders: Ints,
        start: Floats,
        precision: float,
    ) -> None:
        super().__init__(stage, points, clock, responders, start, precision)
        budgets = [(factor, own) for factor, own in points.parts if isinstance(factor, BudgetSet)]
        self._free = np.concatenate([own.start + factor.free for factor, own in budgets])
        self._offset = np.concatenate([factor.offset for factor, _ in budgets])
        sizes = [(len(factor.free), factor.budget) for factor, _ in budgets if len(factor.free)]
        ends = np.cumsum([size for size, _ in sizes])
        self._budgets = tuple((slice(e - n, e), b) for e, (n, b) in zip(ends, sizes, strict=True))

    def _iterates(self, program: RobustProgram, start: Floats) -> Iterator[Iterate]:
        return iterates(program, start, self._clock.check)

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
        self, table: Table, prices: Floats, moves: Floats, equal_prices: Floats
    ) -> float:
        """The least that the priced rows, each at its own point, can add up to.

        Each variable keeps only its own bounds over the set, which has a closed form.
        """
        equal, row, sign = self._equal, self._side_row, self._side_sign
        n_rows, bounds = len(table.lower), np.array([self.stage.lower, self.stage.upper])
        units = bounds[:, : self.stage.unit_range_mw.shape[1]]
        units[:] = np.where(np.isinf(units), self.stage.unit_range_mw, units)
        lower, upper = bounds
        moments = np.bincount(row, prices, n_rows)[:, None] * moves
        on_level, on_slopes, equal_moments = self._reduced_costs(
            table, prices, moments, equal_prices
        )
        pull = self._gauge(on_slopes)
        self._note_promise(on_level, pull)
        kept = row < n_rows - len(self.responders)
        limit = np.where(sign > 0, table.upper[row], -table.lower[row])
        total = (moments * table.xi_terms).sum() + (equal_moments * equal.xi_terms).sum()
        total += (
            (sign * prices) @ table.xi_terms[row] + equal_prices @ equal.xi_terms
        ) @ self._offset
        total -= prices[kept] @ limit[kept] + equal_prices @ equal.lower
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
