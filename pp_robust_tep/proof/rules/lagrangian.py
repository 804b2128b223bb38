"""A bound on every affine rule over budget sets, from any multipliers of some of its rows."""

from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.model.uncertainty.product import ProductSet
from pp_robust_tep.proof.rules.program import NO_BOUND, RuleBound
from pp_robust_tep.proof.verifier import CERTIFIED_MW


@dataclass(frozen=True, eq=False)
class Table:
    """Dense rows `lower ≤ y_terms @ y + xi_terms @ ξ ≤ upper`."""

    y_terms: Floats
    xi_terms: Floats
    lower: Floats
    upper: Floats


class RuleRows:
    """The rows that a rule for `responders` has to keep: the explicit ones, and `taken_rows`.

    The coordinates `_free` vary about `_offset`, within `_budgets`; the others are fixed there.
    """

    def __init__(self, stage: Stage, points: ProductSet, responders: Ints) -> None:
        self.stage, self.set, self.responders = stage, points, responders
        rows, equal = stage.rows, stage.rows.lower == stage.rows.upper
        self._equal, self._explicit = (
            Table(
                rows.y_terms[p].toarray(), rows.xi_terms[p].toarray(), rows.lower[p], rows.upper[p]
            )
            for p in (equal, ~equal)
        )
        self.taken_rows = [np.zeros(0, dtype=int) for _ in stage.lazy]
        self.proven = NO_BOUND
        self._free, self._offset = np.arange(points.dimension), np.zeros(points.dimension)
        self._budgets: tuple[tuple[slice, float], ...] = ()
        budgets = [(factor, own) for factor, own in points.parts if isinstance(factor, BudgetSet)]
        if len(budgets) == len(points.factors):
            self._free = np.concatenate([own.start + factor.free for factor, own in budgets])
            self._offset = np.concatenate([factor.offset for factor, _ in budgets])
            sizes = [(len(factor.free), factor.budget) for factor, _ in budgets if len(factor.free)]
            ends = np.cumsum([size for size, _ in sizes])
            self._budgets = tuple(
                (slice(e - n, e), b) for e, (n, b) in zip(ends, sizes, strict=True)
            )
        self._side_row, self._side_sign = np.zeros((2, 0), dtype=int)
        """The finite limits of the table's rows, in the order of their multipliers."""

    def _table(self) -> Table:
        """The cost, the explicit and the lazy rows, and last the responders' bounds."""
        stage, width, dimension = self.stage, self.stage.n_variables, self.set.dimension
        cost = stage.cost[None] / stage.price_scale
        parts = [
            Table(cost, np.zeros((1, dimension)), np.array([-np.inf]), np.zeros(1)),
            self._explicit,
        ]
        for lazy, rows in zip(stage.lazy, self.taken_rows, strict=True):
            y_terms, xi_terms = lazy.take(rows)
            y_terms = np.pad(y_terms, ((0, 0), (0, width - y_terms.shape[1])))
            parts.append(Table(y_terms, xi_terms, lazy.lower[rows], lazy.upper[rows]))
        own = self.responders
        picks = (own[:, None] == np.arange(width)).astype(float)
        parts.append(
            Table(picks, np.zeros((len(own), dimension)), stage.lower[own], stage.upper[own])
        )
        return Table(
            *(np.concatenate([getattr(p, f) for p in parts]) for f in Table.__dataclass_fields__)
        )

    def _prove(self, prices: Floats, moves: Floats, equal_prices: Floats, may_fail: bool) -> None:
        """`prices` are by side, the cost's first; `moves` lead to each row's point."""
        table, prices, stage = self._table(), prices.clip(0), self.stage
        moves = moves / np.maximum(self._gauge(moves), 1.0)[:, None]
        bound = self._lagrangian(table, prices, moves, equal_prices)
        if stage.cost.any():
            self.proven = RuleBound(stage.price_scale * bound / prices[0] + stage.cost_constant)
        prices[0] = 0.0
        if (
            may_fail
            and self._lagrangian(table, prices, moves, equal_prices) > CERTIFIED_MW * prices.sum()
        ):
            self.proven = RuleBound(np.inf)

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

    def _reduced_costs(
        self, table: Table, prices: Floats, moments: Floats, equal_prices: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Of each level and slope, its own bounds aside; and the equalities' moments."""
        equal, shared = self._equal, len(table.lower) - len(self.responders)
        unbalanced = table.y_terms[:, self.responders].T @ moments
        equal_moments = np.linalg.lstsq(
            equal.y_terms[:, self.responders].T, -unbalanced, rcond=None
        )[0]
        signed = np.bincount(self._side_row, self._side_sign * prices, len(table.lower))
        on_level = signed[:shared] @ table.y_terms[:shared] + equal_prices @ equal.y_terms
        on_slopes = table.y_terms[:shared].T @ moments[:shared] + equal.y_terms.T @ equal_moments
        return on_level, on_slopes, equal_moments

    def _gauge(self, moves: Floats) -> Floats:
        """How many times too long each move is for the set."""
        sizes = np.abs(moves[:, self._free])
        shares = [sizes[:, own].sum(axis=1) / budget for own, budget in self._budgets]
        limits = [sizes[:, own].max(axis=1) / min(budget, 1.0) for own, budget in self._budgets]
        return np.max(shares + limits, axis=0)
