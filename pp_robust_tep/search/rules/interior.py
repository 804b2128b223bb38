"""Rules on large grids: slopes from an interior-point method, then checked."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import null_space

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.stage import PROHIBITIVE, Stage
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.model.uncertainty.product import ProductSet
from pp_robust_tep.proof.rules.dual import DualRuleProgram
from pp_robust_tep.proof.rules.lagrangian import RuleRows, Table
from pp_robust_tep.proof.verifier import CERTIFIED_MW, Verifier
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.separation import WIDEST_SHARE_MW
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.interior import Iterate
from pp_robust_tep.solvers.robust_program import RobustProgram

REFERENCE_WEIGHT = 1e-4
"""Of the cost at the reference: it breaks ties, and hardly moves the worst case."""
_VIOLATION_PRICE = 1e3
"""Times the units' prices: above any usual shadow price, yet harmless to the conditioning."""
_MAX_RESTARTS = 12
"""Each takes in more limits. A rule that needs more is left to the next form."""
NEAR_LIMIT = 0.03
"""Of a row's span. Rows this near come in with the violated ones, as they tend to be next."""
ROWS_PER_ROUND = 60
"""A step costs the square of the rows, and curing the worst often cures the rest."""
_NOISE_MW = 1e-6
"""An interior point never quite reaches 0."""


class InteriorRuleProgram(RuleRows, ABC):
    """Offers what `RuleProgram` does. What is `proven` holds whichever units respond."""

    _RETRIES = 0
    """How often to start again if the slopes fail their check."""

    def __init__(
        self,
        stage: Stage,
        points: ProductSet,
        clock: Clock,
        responders: Ints,
        start: Floats,
        precision: float,
    ) -> None:
        super().__init__(stage, points, responders)
        self._clock, self._start, self._precision = clock, start, precision
        self._movable = np.flatnonzero(stage.lower < stage.upper)
        self._size = max(np.abs(stage.cost) @ np.abs(start) / stage.price_scale, 1.0)
        self._violation_price = _VIOLATION_PRICE if stage.cost.any() else 1.0
        # It must be dearer to break a limit than to shed load.
        dearest = stage.cost.max(initial=0) / stage.price_scale
        self._violation_price *= max(2 * dearest / PROHIBITIVE, 1.0)
        self.promise = np.zeros(stage.n_variables)
        """For each variable that does not respond, the most that it could save by responding."""
        self._points = np.zeros((0, points.dimension))
        self._n_failures = 0
        self._polish: DualRuleProgram | None = None

    @property
    def bound(self) -> float:
        return self.proven.hourly_cost

    @abstractmethod
    def _iterates(self, start: Floats) -> Iterator[Iterate | None]:
        """Iterates over the taken rows; None once it has taken more, and must start again."""

    @abstractmethod
    def _read_multipliers(self, table: Table, last: Iterate) -> None:
        """Set the critical points and `promise`, and `bound` if the multipliers prove one."""

    def solve(self, likely_rows: Sequence[Ints]) -> Rule | None:
        self.taken_rows = list(likely_rows)
        response = self._equal.y_terms[:, self.responders]
        weighted = (
            response
            * np.minimum(self.stage.upper - self.stage.lower, WIDEST_SHARE_MW)[self.responders]
        )
        self._shares = -weighted.T @ np.linalg.pinv(weighted @ response.T) @ self._equal.xi_terms
        self._directions = null_space(response) if len(response) else np.eye(len(self.responders))
        if np.abs(response @ self._shares + self._equal.xi_terms).max(initial=0) > TOLERANCE_MW:
            return None
        best = None
        for _ in range(_MAX_RESTARTS):
            if (last := self._converge()) is None:
                continue
            self._read_multipliers(self._table(), last)
            if last.x[-1] > CERTIFIED_MW:
                break
            rough = self._rule(last)
            broke_rows = self._take_violated(rough)
            # New levels can often make up for the rows that the slopes did not know of.
            best = self._polished(rough.slopes) or best
            if not broke_rows:
                self._n_failures += 1
                if best is not None or self._n_failures > self._RETRIES:
                    break
                continue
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

    def _converge(self) -> Iterate | None:
        """The last iterate; None if the method must start again with the rows now taken."""
        priced, last = self.stage.cost.any(), None
        start = np.concatenate([self._start[self._movable], [0.0, 0.0]])
        start[-2] = self.stage.cost @ self._start / self.stage.price_scale
        for last in self._iterates(start):
            if last is None:
                break
            if last.infeasibility < TOLERANCE_MW:
                violation_mw = last.x[-1]
                hopeless = last.duality_gap < 0.05 * self._violation_price * violation_mw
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
            excess = Verifier(self.set).excess_mw(rule, lazy)
            excess[taken] = -np.inf
            if lazy.piece_of is None or not limits_only:
                violated |= bool((excess > TOLERANCE_MW).any())
            width = np.nan_to_num(lazy.upper - lazy.lower, posinf=0.0)
            wanted.append(lazy.most_violated(excess + NEAR_LIMIT * width, ROWS_PER_ROUND))
        if violated:
            self.taken_rows = [
                np.union1d(*pair) for pair in zip(self.taken_rows, wanted, strict=True)
            ]
        return violated

    def _row_keys(self) -> Ints:
        """A number for each row of the table, whichever other rows are taken."""
        parts = [np.arange(1 + len(self._explicit.lower)), *self.taken_rows, self.responders]
        return np.concatenate([len(parts) * part + kind for kind, part in enumerate(parts)])

    def _program(self, table: Table) -> RobustProgram:
        """x is the movable variables at the set's middle, the worst cost, and the violation."""
        stage, movable, priced = self.stage, self._movable, self.stage.cost.any()
        fixed = np.where(stage.lower < stage.upper, 0.0, stage.lower)
        responding = table.y_terms[:, self.responders]
        response = responding @ self._directions
        exposure = table.xi_terms + responding @ self._shares
        limits = np.concatenate([table.upper, -table.lower])
        sides = np.flatnonzero(np.isfinite(limits))
        row, sign = sides % len(table.lower), np.where(sides < len(table.lower), 1.0, -1.0)
        self._side_row, self._side_sign, self._exposure = row, sign, exposure
        steered = np.abs(response).max(axis=1, initial=0.0) > 1e-10
        steered[0] = True
        self._steered = steered = steered & np.isin(np.arange(len(steered)), row)
        low, high = np.array(self.set.extremes(exposure)) - exposure @ self._offset
        constant = table.y_terms @ fixed + table.xi_terms @ self._offset
        margin = np.where(steered[row], 0.0, np.where(sign > 0, high[row], -low[row]))
        on_cost = (row == 0).astype(float)
        lower, upper = stage.lower.copy(), stage.upper.copy()
        lower[self.responders], upper[self.responders] = -np.inf, np.inf
        keys = self._row_keys()
        reference = REFERENCE_WEIGHT * table.y_terms[0, movable]
        return RobustProgram(
            cost=np.concatenate([reference, [1.0, self._violation_price]]),
            lower=np.concatenate([lower[movable], [-np.inf, 0.0 if priced else -1.0]]),
            upper=np.concatenate([upper[movable], [np.inf, np.inf]]),
            equal=np.pad(self._equal.y_terms[:, movable], ((0, 0), (0, 2))),
            equal_value=self._equal.lower
            - self._equal.y_terms @ fixed
            - self._equal.xi_terms @ self._offset,
            sides=np.column_stack(
                [sign[:, None] * table.y_terms[row][:, movable], -on_cost, on_cost - 1]
            ),
            side_limit=limits[sides] - sign * constant[row] - margin,
            side_row=np.where(steered, np.cumsum(steered) - 1, -1)[row],
            side_sign=sign,
            response=response[steered],
            exposure=exposure[steered][:, self._free],
            budgets=self._budgets,
            row_keys=keys[steered],
            side_keys=2 * keys[row] + (sign < 0),
        )

    def _rule(self, iterate: Iterate) -> Rule:
        shares = self._shares.copy()
        shares[:, self._free] += self._directions @ iterate.z.T
        level = self.stage.lower.copy()
        slopes = np.zeros((self.stage.n_variables, self.set.dimension))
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

    def _note_promise(self, on_level: Floats, pull: Floats) -> None:
        """A variable gains by responding if its slopes pull harder than its level resists."""
        half = np.minimum((self.stage.upper - self.stage.lower) / 2, WIDEST_SHARE_MW)
        promise = self.stage.price_scale * half * (pull - np.abs(on_level)).clip(0)
        promise[self.responders] = 0
        self.promise = np.maximum(self.promise, promise)
