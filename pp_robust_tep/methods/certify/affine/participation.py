"""The simplest rule: each unit takes a fixed share of the change in its island's total demand.

Such a rule runs from one dispatch, at the least total, to another at the greatest. Both keep the
units' limits by their bounds alone, so the program has rows only for the balance, and for a cut
at the worst point of each branch that is overloaded. It knows no costs.

Where that fails, units may also follow the flow that demand drives over the limiting branches.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.certify.verify import Verifier
from pp_robust_tep.methods.recourse.block import ROWS_PER_ROUND, TOLERANCE_MW
from pp_robust_tep.methods.recourse.search import WIDEST_SHARE_MW
from pp_robust_tep.model.flows.stage import LazyRows, Stage, StoredRows
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program, Status

# Prices per MW, against 1 for moving a unit away from the start. A cut asks for a margin, which
# covers the points next to it and so saves rounds, but gives it up rather than violate a limit.
_MARGIN_PRICE, _VIOLATION_PRICE = 30.0, 1e4
_MARGIN = 0.01  # of the span between a row's limits
_MAX_ROUNDS = 25  # three or four are usual; a rule that needs this many is left to richer forms


@dataclass(frozen=True, eq=False)
class Participation:
    """The last rule tried, whether it holds, and else the points where it was forced to fail."""

    rule: Rule
    holds: bool
    critical_points: Floats
    limiting_flows: Floats
    """The terms in ξ of the rows that fail there."""


class ParticipationProgram:
    """Finds the rule that is nearest to `start`; without one, to a dispatch pro rata.

    Besides the totals, it may follow each row of `flows` times ξ.
    """

    def __init__(
        self,
        stage: Stage,
        verifier: Verifier,
        clock: Clock,
        start: Rule | None = None,
        flows: Floats | None = None,
    ) -> None:
        self._stage, self._verifier, self._program = stage, verifier, Program(clock)
        rows, points = stage.rows, verifier.points
        equal = rows.lower == rows.upper
        feed, demand = rows.y_terms.toarray()[equal], rows.xi_terms[equal].toarray()
        self._families: list[LazyRows] = list(stage.lazy)
        limits = np.flatnonzero(~equal & np.isfinite([rows.lower, rows.upper]).any(axis=0))
        if len(limits):
            self._families.append(StoredRows("explicit", rows.picked(limits)))
        # Each variable follows the last balance that it enters: the narrowest, if they nest.
        last = (feed != 0) * np.arange(len(feed))[:, None]
        balances, self._island = np.unique(last.max(axis=0), return_inverse=True)
        self._features = demand[balances]
        self._ends = np.array(points.extremes(self._features))
        self._span = np.where(self._ends[1] > self._ends[0], self._ends[1] - self._ends[0], np.inf)
        own_feed = feed[balances[self._island], np.arange(stage.n_variables)]
        self._start = self._balanced_start(start, own_feed, rows.lower[equal][balances])
        ends_mw = self._start.ravel()
        self._up = self._program.add_columns(ends_mw.size, 0, np.tile(stage.upper, 2) - ends_mw, 1)
        self._down = self._program.add_columns(
            ends_mw.size, 0, ends_mw - np.tile(stage.lower, 2), 1
        )
        self._follow(np.zeros((0, points.dimension)) if flows is None else flows, feed)
        self._require_balance(feed, demand, rows.lower[equal])
        self._slacks: dict[tuple[int, int], Ints] = {}
        self._cuts: list[tuple[Ints, Floats, Floats]] = []

    @property
    def start(self) -> Rule:
        return self._rule(self._start, np.zeros(self._raising.shape))

    def solve(self, to_the_end: bool = False) -> Participation:
        """Stops at the first sign that no such rule holds, unless `to_the_end`."""
        program, rule = self._program, self.start
        for _ in range(_MAX_ROUNDS):
            if program.solve() is not Status.OPTIMAL:
                break
            moves_mw = program.values[self._up] - program.values[self._down]
            following_mw = program.values[self._raising] - program.values[self._lowering]
            rule = self._rule(self._start + moves_mw.reshape(2, -1), following_mw)
            granted_mw = {row: program.values[own[1]] for row, own in self._slacks.items()}
            if max(granted_mw.values(), default=0.0) > TOLERANCE_MW and not to_the_end:
                return Participation(rule, False, *self._priced_cuts())
            if not sum(self._cut(rule, f, granted_mw) for f in range(len(self._families))):
                break
        totals = self._verifier.points.maximisers(np.vstack([self._features, -self._features]))
        holds = not to_the_end and self._verifier.holds(rule, self._stage)
        return Participation(rule, holds, totals, totals[:0])

    def _rule(self, ends_mw: Floats, following_mw: Floats) -> Rule:
        island, weights = self._island, np.zeros((self._stage.n_variables, len(self._features)))
        shares = (ends_mw[1] - ends_mw[0]) / self._span[island]
        weights[np.arange(len(island)), island] = shares
        level = ends_mw[0] - shares * self._ends[0, island] - following_mw @ self._flow_middle
        return Rule(
            level, np.hstack([weights, following_mw]), np.vstack([self._features, self._flows])
        )

    def _follow(self, flows: Floats, feed: Floats) -> None:
        """Each flow is scaled to run from -1 to 1; a unit keeps room for all that it follows."""
        stage, program, count = self._stage, self._program, self._stage.n_variables
        if len(flows):
            totals = orth(self._features.T)
            flows = orth((flows - flows @ totals @ totals.T).T, rcond=1e-6).T
        low, high = self._verifier.points.extremes(flows)
        self._flows, self._flow_middle = (
            2 * flows / (high - low)[:, None],
            (high + low) / (high - low),
        )
        shape = count, len(flows)
        columns = program.add_columns(2 * count * len(flows), 0.0, cost=1.0)
        self._raising, self._lowering = columns.reshape(2, *shape)
        if len(flows):
            each = sparse.kron(feed, sparse.eye_array(len(flows)), format="csr")
            program.add_rows(
                0.0, 0.0, (each, self._raising.ravel()), (-each, self._lowering.ravel())
            )
            ends = sparse.eye_array(2 * count, format="csr")
            room = sparse.kron(
                np.ones((2, 2)), sparse.kron(sparse.eye_array(count), np.ones((1, len(flows))))
            )
            self._add_rows(ends, -np.inf, np.tile(stage.upper, 2), (room, columns))
            self._add_rows(ends, np.tile(stage.lower, 2), np.inf, (-room, columns))

    def _balanced_start(self, start: Rule | None, feed: Floats, needed_mw: Floats) -> Floats:
        """The two dispatches of `start`, with each island's mismatch shared by room to move."""
        stage, island, points = self._stage, self._island, self._verifier.points
        ends_mw = np.zeros((2, stage.n_variables))
        if start is not None:
            total = self._features.sum(axis=0)
            for end_mw, point in zip(
                ends_mw, points.maximisers(np.array([-total, total])), strict=True
            ):
                given_mw = start.at(point)[: len(end_mw)]
                end_mw[: len(given_mw)] = given_mw
        ends_mw = ends_mw.clip(stage.lower, stage.upper)
        for end_mw, total in zip(ends_mw, self._ends, strict=True):
            missing_mw = (needed_mw - total - np.bincount(island, feed * end_mw))[island]
            room_mw = np.where(missing_mw * feed > 0, stage.upper, stage.lower) - end_mw
            room_mw = room_mw.clip(-WIDEST_SHARE_MW, WIDEST_SHARE_MW)
            all_room_mw = np.bincount(island, np.abs(feed * room_mw))[island]
            end_mw += room_mw * np.minimum(np.abs(missing_mw) / all_room_mw.clip(TOLERANCE_MW), 1)
        return ends_mw.clip(stage.lower, stage.upper)

    def _require_balance(self, feed: Floats, demand: Floats, needed_mw: Floats) -> None:
        """An equality holds over the set when its level does, and its slope in each feature."""
        self._add_rows(self._at(feed, np.zeros(demand.shape)), needed_mw, needed_mw)
        along = np.linalg.lstsq(self._features.T, demand.T, rcond=None)[0]
        for island in np.flatnonzero(np.isfinite(self._span)):
            own = feed * (self._island == island)
            used = own.any(axis=1)
            change_mw = -self._span[island] * along[island, used]
            self._add_rows(np.hstack([-own[used], own[used]]), change_mw, change_mw)

    def _cut(self, rule: Rule, family: int, granted_mw: dict[tuple[int, int], float]) -> bool:
        """Cut off the rule at the worst point of each row that it violates; say if any is."""
        lazy, points, program = self._families[family], self._verifier.points, self._program
        excess_mw = self._verifier.excess_mw(rule, lazy) - TOLERANCE_MW
        for (own_family, row), mw in granted_mw.items():
            if own_family == family:
                excess_mw[row] -= mw
        rows = lazy.most_violated(np.nan_to_num(excess_mw, nan=np.inf), ROWS_PER_ROUND)
        if not len(rows):
            return False
        y_terms, xi_terms = lazy.take(rows)
        y_terms = np.pad(y_terms, ((0, 0), (0, len(rule.level) - y_terms.shape[1])))
        slopes = xi_terms + y_terms @ rule.weights @ rule.features
        low, high = y_terms @ rule.level + points.extremes(slopes)
        is_high = high - lazy.upper[rows] > lazy.lower[rows] - low
        sign = np.where(is_high, 1.0, -1.0)
        worst = points.maximisers(sign[:, None] * slopes)
        limit_mw = np.where(is_high, lazy.upper[rows], lazy.lower[rows])
        room_mw = sign * (limit_mw - (xi_terms * worst).sum(axis=1))
        margin_mw = _MARGIN * np.nan_to_num(lazy.upper[rows] - lazy.lower[rows], posinf=0.0)
        for row, mw in zip(rows.tolist(), margin_mw, strict=True):
            if (family, row) not in self._slacks:
                prices = [_MARGIN_PRICE, _VIOLATION_PRICE]
                self._slacks[family, row] = program.add_columns(2, 0.0, [mw, np.inf], prices)
        slacks = np.concatenate([self._slacks[family, row] for row in rows.tolist()])
        terms, relief = sign[:, None] * self._at(y_terms, worst), -np.eye(len(rows)).repeat(2, 1)
        reach = sign[:, None] * (worst @ self._flows.T - self._flow_middle)
        following = (y_terms[:, :, None] * reach[:, None, :]).reshape(len(rows), -1)
        more = (following, self._raising.ravel()), (-following, self._lowering.ravel())
        cuts = self._add_rows(terms, -np.inf, room_mw - margin_mw, (relief, slacks), *more)
        self._cuts.append((cuts, worst, xi_terms))
        return True

    def _at(self, y_terms: Floats, points: Floats) -> Floats:
        """Rows in the two dispatches, each at its own point."""
        along = ((points @ self._features.T - self._ends[0]) / self._span)[:, self._island]
        return np.hstack([y_terms * (1 - along), y_terms * along])

    def _add_rows(
        self,
        terms: Sparse,
        lower: Floats | float,
        upper: Floats | float,
        *more: tuple[Sparse, Ints],
    ) -> Ints:
        at_start = terms @ self._start.ravel()
        moves = (terms, self._up), (-terms, self._down)
        return self._program.add_rows(lower - at_start, upper - at_start, *moves, *more)

    def _priced_cuts(self) -> tuple[Floats, Floats]:
        """The points and the terms in ξ of the cuts that force the violation, the dearest first."""
        rows, points, xi_terms = (np.concatenate(part) for part in zip(*self._cuts, strict=True))
        prices = np.abs(self._program.row_duals[rows])
        dearest = np.argsort(-prices, kind="stable")[: (prices > _MARGIN_PRICE).sum()]
        return points[dearest], xi_terms[dearest]
