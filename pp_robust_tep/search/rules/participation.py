"""The simplest rule: each unit takes a fixed share of the change in its island's total demand.

Such a rule runs from one dispatch, at the least total, to another at the greatest. Both keep the
units' limits by their bounds alone, so the program has rows only for the balance, the limits on
redispatch, and a cut at the worst point of each branch that is overloaded. It may leave overloads,
and makes their sum the least.

Where that fails, units may also follow the flow that demand drives over the limiting branches.
"""

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.flows.stage import PROHIBITIVE, LazyRows, Stage, StoredRows
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.model.uncertainty.base import Support
from pp_robust_tep.proof.verifier import Verifier
from pp_robust_tep.recourse.block import ROWS_PER_ROUND, TOLERANCE_MW
from pp_robust_tep.recourse.dispatch import MOVE_PRICE
from pp_robust_tep.recourse.separation import WIDEST_SHARE_MW
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program, Status

# Prices per MW, against 1 for moving a unit away from the start. A cut asks for a margin, which
# covers the points next to it and so saves rounds, but gives it up rather than violate a limit.
_MARGIN_PRICE, _VIOLATION_PRICE = 30.0, 1e4
_MARGIN = 0.01  # of the span between a row's limits
_MAX_ROUNDS = 25  # three or four are usual; a rule that needs this many is left to richer forms
_CHEAP_END = 0.1  # the weight of the cost at the least demand, which only breaks ties


class Cut(NamedTuple):
    """A lazy row at a point: its upper limit if `sign` is 1, or else its lower one."""

    family: int
    row: int
    sign: float
    point: Floats


class ParticipationProgram:
    """Finds the rule that is nearest to `start`; without one, to a dispatch pro rata.

    `start` may be the two dispatches themselves. Besides the totals, the rule may follow each
    row of `flows` times ξ. With `given`, it is a move on top of that rule, between `bounds`.
    """

    def __init__(
        self,
        stage: Stage,
        points: Support,
        clock: Clock,
        start: Rule | Floats | None = None,
        flows: Floats | None = None,
        given: Rule | None = None,
        bounds: Floats | None = None,
    ) -> None:
        self.stage, self._set, self._program, self._given = stage, points, Program(clock), given
        self._bounds = np.array([stage.lower, stage.upper]) if bounds is None else bounds
        rows = stage.rows
        equal = np.flatnonzero(rows.lower == rows.upper)
        equal = equal[equal < stage.constraints.get("redispatch_limit", slice(len(rows), 0)).start]
        balances = rows if len(equal) == len(rows) else rows.picked(equal)
        feed = balances.y_terms.toarray()
        demand, needed_mw = self._less_given(feed, balances.xi_terms.toarray(), balances.lower)
        demand[np.abs(demand).max(axis=1, initial=0.0) < TOLERANCE_MW / 100] = 0
        # Each variable follows the last balance that it enters: the narrowest, if they nest.
        own, balance = np.unique(
            ((feed != 0) * np.arange(len(feed))[:, None]).max(axis=0), return_inverse=True
        )
        places: dict[bytes, int] = {}
        of_balance = np.array(
            [places.setdefault(row.tobytes(), len(places)) for row in demand[own]]
        )
        self._features = demand[own[np.unique(of_balance, return_index=True)[1]]]
        self._feature = of_balance[balance]
        self._totals = np.array(points.extremes(self._features))
        self._span = np.where(
            self._totals[1] > self._totals[0], self._totals[1] - self._totals[0], np.inf
        )
        total = self._features.sum(axis=0)
        self.extreme_points = points.maximisers(np.array([-total, total]))
        own_feed = feed[own[balance], np.arange(stage.n_variables)]
        self.ends_mw = self._start = self._balanced(
            start, own_feed, balance, needed_mw[own] - self._totals[:, of_balance]
        )
        self._up, self._down = (
            self._program.add_columns(self._start.size, 0, room_mw.ravel(), 1)
            for room_mw in (self._bounds[1] - self._start, self._start - self._bounds[0])
        )
        self._follow(np.zeros((0, points.dimension)) if flows is None else flows, feed)
        self._require_balance(feed, demand, needed_mw, places)
        self._families = [*stage.lazy, *self._require_redispatch_limits(equal)]
        self._slacks: dict[tuple[int, int], Ints] = {}
        self.cuts: list[Cut] = []
        self._violation_price = _VIOLATION_PRICE
        self._cut_rows: list[int] = []
        self.rule = self._rule(np.zeros(self._raising.shape))
        self.violation_mw = np.inf
        """In all, at the cuts so far. Infinite if the units cannot even keep the balance."""

    def solve(self, verifier: Verifier | None, to_the_end: bool = False) -> bool:
        """Say whether the rule keeps every limit; without a `verifier`, those at the given cuts.
        Stops at the first sign that no such rule does, unless `to_the_end`."""
        program = self._program
        for _ in range(_MAX_ROUNDS):
            if program.solve() is not Status.OPTIMAL:
                self.violation_mw = np.inf
                return False
            values = program.values
            self.ends_mw = self._start + (values[self._up] - values[self._down]).reshape(2, -1)
            self.rule = self._rule(values[self._raising] - values[self._lowering])
            granted_mw = {
                row: values[own[1]] for row, own in self._slacks.items() if values[own[1]] > 0
            }
            self.violation_mw = sum(granted_mw.values())
            is_within = max(granted_mw.values(), default=0.0) <= TOLERANCE_MW
            if (
                verifier is None
                or not (is_within or to_the_end)
                or not self._separate(verifier, granted_mw)
            ):
                return is_within
        return False

    def make_cheapest(self, verifier: Verifier) -> bool:
        """After `solve` has found a rule: the least cost at the greatest demand."""
        program, stage = self._program, self.stage
        cost = np.outer([_CHEAP_END, 1.0], stage.cost / stage.price_scale).ravel()
        program.set_costs(
            np.append(self._up, self._down),
            (np.append(cost, -cost) + MOVE_PRICE) * _MARGIN_PRICE / _MARGIN,
        )
        self._violation_price = _VIOLATION_PRICE * PROHIBITIVE
        program.set_costs(
            np.array([own[1] for own in self._slacks.values()], np.int32), self._violation_price
        )
        return self.solve(verifier)

    def priced_cuts(self) -> list[tuple[Cut, float, float]]:
        """Those that force the violation, the dearest first: each with the share of a MW of it that
        a MW of its limit would save, and its own violation."""
        if not 0 < self.violation_mw < np.inf:
            return []
        prices, values = np.abs(self._program.row_duals[self._cut_rows]), self._program.values
        dearest = np.argsort(-prices, kind="stable")[: (prices > 1.01 * _MARGIN_PRICE).sum()]
        cuts = ((self.cuts[place], prices[place] / self._violation_price) for place in dearest)
        return [(cut, share, values[self._slacks[cut[:2]][1]]) for cut, share in cuts]

    def critical_points(self) -> tuple[Floats, Floats]:
        """Where the rule is forced to fail, and the terms in ξ of the rows that fail there."""
        if not (cuts := [cut for cut, _, _ in self.priced_cuts()]):
            return self._set.maximisers(
                np.vstack([self._features, -self._features])
            ), self._features[:0]
        terms = (self._families[cut.family].take(np.array([cut.row]))[1][0] for cut in cuts)
        return np.array([cut.point for cut in cuts]), np.array(
            list(itertools.islice(terms, tuning.FLOWS_FOLLOWED))
        )

    def _rule(self, following_mw: Floats) -> Rule:
        feature, weights = self._feature, np.zeros((self.stage.n_variables, len(self._features)))
        shares = (self.ends_mw[1] - self.ends_mw[0]) / self._span[feature]
        weights[np.arange(len(feature)), feature] = shares
        level = (
            self.ends_mw[0] - shares * self._totals[0, feature] - following_mw @ self._flow_middle
        )
        rule = Rule(
            level, np.hstack([weights, following_mw]), np.vstack([self._features, self._flows])
        )
        return rule if self._given is None else rule.plus(self._given)

    def _less_given(
        self, y_terms: Floats, xi_terms: Floats, limit: Floats
    ) -> tuple[Floats, Floats]:
        """The rows' terms in ξ and their limits, as they are for the move."""
        if (given := self._given) is None:
            return xi_terms, limit
        terms, (weights, features) = y_terms[:, : len(given.level)], given.factored()
        return xi_terms + terms @ weights @ features, limit - terms @ given.level

    def _follow(self, flows: Floats, feed: Floats) -> None:
        """Each flow is scaled to run from -1 to 1; a unit keeps room for all that it follows."""
        program, count, (lower, upper) = self._program, self.stage.n_variables, self._bounds
        if len(flows):
            totals = orth(self._features.T)
            flows = orth((flows - flows @ totals @ totals.T).T, rcond=1e-6).T
        low, high = self._set.extremes(flows)
        self._flows = 2 * flows / (high - low)[:, None]
        self._flow_middle = (high + low) / (high - low)
        columns = program.add_columns(2 * count * len(flows), 0.0, cost=1.0)
        self._raising, self._lowering = columns.reshape(2, count, len(flows))
        if len(flows):
            each = sparse.kron(feed, sparse.eye_array(len(flows)), format="csr")
            program.add_rows(
                0.0, 0.0, (each, self._raising.ravel()), (-each, self._lowering.ravel())
            )
            ends = sparse.eye_array(2 * count, format="csr")
            room = sparse.kron(
                np.ones((2, 2)), sparse.kron(sparse.eye_array(count), np.ones((1, len(flows))))
            )
            self._add_rows(ends, -np.inf, np.tile(upper, 2), (room, columns))
            self._add_rows(ends, np.tile(lower, 2), np.inf, (-room, columns))

    def _balanced(
        self, start: Rule | Floats | None, feed: Floats, balance: Ints, needed_mw: Floats
    ) -> Floats:
        """The two dispatches of `start`, with each balance's mismatch shared by room to move."""
        (lower, upper), ends_mw = self._bounds, np.zeros((2, self.stage.n_variables))
        if start is not None:
            given_mw = (
                np.array([start.at(p) for p in self.extreme_points])
                if isinstance(start, Rule)
                else start
            )
            ends_mw[:, : given_mw.shape[1]] = given_mw[:, : len(lower)]
        ends_mw = ends_mw.clip(lower, upper)
        for end_mw, total_mw in zip(ends_mw, needed_mw, strict=True):
            missing_mw = (total_mw - np.bincount(balance, feed * end_mw))[balance]
            room_mw = np.where(missing_mw * feed > 0, upper, lower) - end_mw
            room_mw = room_mw.clip(-WIDEST_SHARE_MW, WIDEST_SHARE_MW) * (feed != 0)
            all_room_mw = np.bincount(balance, np.abs(feed * room_mw))[balance]
            end_mw += room_mw * np.minimum(np.abs(missing_mw) / all_room_mw.clip(TOLERANCE_MW), 1)
        return ends_mw.clip(lower, upper)

    def _require_balance(
        self, feed: Floats, demand: Floats, needed_mw: Floats, places: dict[bytes, int]
    ) -> None:
        """An equality holds over the set when its level does, and its slope in each feature."""
        self._add_rows(self._at(*_entries(feed), np.zeros(demand.shape)), needed_mw, needed_mw)
        place = np.array([places.get(row.tobytes(), NONE) for row in demand])
        along = (np.arange(len(places))[:, None] == place) * 1.0
        if (place == NONE).any():
            along[:, place == NONE] = np.linalg.lstsq(
                self._features.T, demand[place == NONE].T, rcond=None
            )[0]
        for feature in np.flatnonzero(np.isfinite(self._span)):
            own = feed * (self._feature == feature)
            used = own.any(axis=1)
            change_mw = -self._span[feature] * along[feature, used]
            self._add_rows(np.hstack([-own[used], own[used]]), change_mw, change_mw)

    def _require_redispatch_limits(self, balances: Ints) -> list[LazyRows]:
        """At both ends, which settles most. Returns the explicit rows that may need cuts."""
        rows, moves = self.stage.rows, self.stage.constraints.get("redispatch_limit", slice(0, 0))
        may_fail = np.isfinite(rows.lower) | np.isfinite(rows.upper)
        may_fail[balances] = False
        if count := moves.stop - moves.start:
            columns = rows.y_terms[moves].indices.reshape(count, 2)
            entries = (
                np.repeat(np.arange(2 * count), 2),
                np.tile(columns.ravel(), 2),
                np.tile(rows.y_terms[moves].data, 2),
            )
            along = np.repeat(self._along(self.extreme_points), count, axis=0)
            self._add_rows(
                self._between(*entries, along),
                np.tile(rows.lower[moves], 2),
                np.tile(rows.upper[moves], 2),
            )
            may_fail[moves] = (np.diff(self._feature[columns])[:, 0] != 0) | bool(len(self._flows))
        return (
            [StoredRows("explicit", rows.picked(np.flatnonzero(may_fail)))]
            if may_fail.any()
            else []
        )

    def _separate(self, verifier: Verifier, granted_mw: dict[tuple[int, int], float]) -> bool:
        """Cut off the rule at the worst point of each row that it violates; say if any is."""
        rule, cuts = self.rule, list[Cut]()
        for family, lazy in enumerate(self._families):
            excess_mw = np.nan_to_num(verifier.excess_mw(rule, lazy), nan=np.inf) - TOLERANCE_MW
            for row, mw in ((own[1], mw) for own, mw in granted_mw.items() if own[0] == family):
                excess_mw[row] -= (1 + _MARGIN) * mw
            if len(rows := lazy.most_violated(excess_mw, ROWS_PER_ROUND)):
                slopes = rule.slopes_of(lazy, rows)
                low, high = lazy.values(rule.level, 0 * self.extreme_points[0])[
                    rows
                ] + self._set.extremes(slopes)
                sign = np.where(high - lazy.upper[rows] > lazy.lower[rows] - low, 1.0, -1.0)
                cuts += map(
                    partial(Cut, family),
                    rows.tolist(),
                    sign,
                    self._set.maximisers(sign[:, None] * slopes),
                )
        self.add_cuts(cuts)
        return bool(cuts)

    def add_cuts(self, cuts: list[Cut]) -> None:
        if not cuts:
            return
        cuts, parts, first = sorted(cuts, key=lambda cut: cut.family), [], 0
        for family, group in itertools.groupby(cuts, key=lambda cut: cut.family):
            _, rows, sign, points = map(np.array, zip(*group, strict=True))
            y_terms, xi_terms = (lazy := self._families[family]).take(rows)
            limit_mw = np.where(sign > 0, lazy.upper[rows], lazy.lower[rows])
            xi_terms, limit_mw = self._less_given(y_terms, xi_terms, limit_mw)
            margin_mw = _MARGIN * np.nan_to_num(lazy.upper[rows] - lazy.lower[rows], posinf=0.0)
            row, column, value = _entries(sign[:, None] * y_terms)
            parts.append(
                (
                    first + row,
                    column,
                    value,
                    sign * (limit_mw - (xi_terms * points).sum(axis=1)),
                    margin_mw,
                )
            )
            first += len(rows)
        row, column, value, room_mw, margin_mw = map(np.concatenate, zip(*parts, strict=True))
        new = {
            cut[:2]: mw
            for cut, mw in zip(cuts, margin_mw, strict=True)
            if cut[:2] not in self._slacks
        }
        most_mw = np.column_stack([list(new.values()), np.full(len(new), np.inf)]).ravel()
        slacks = self._program.add_columns(
            2 * len(new), 0.0, most_mw, np.tile([_MARGIN_PRICE, self._violation_price], len(new))
        )
        self._slacks |= zip(new, slacks.reshape(-1, 2), strict=True)
        points, count = np.array([cut.point for cut in cuts]), len(cuts)
        relief = sparse.csr_array(
            (-np.ones(2 * count), np.arange(2 * count), 2 * np.arange(count + 1))
        )
        more = [(relief, np.concatenate([self._slacks[cut[:2]] for cut in cuts]))]
        if n_flows := len(self._flows):
            following = value[:, None] * (points @ self._flows.T - self._flow_middle)[row]
            places = (
                np.repeat(row, n_flows),
                (n_flows * column[:, None] + np.arange(n_flows)).ravel(),
            )
            terms = sparse.csr_array((following.ravel(), places), shape=(count, self._raising.size))
            more += [(terms, self._raising.ravel()), (-terms, self._lowering.ravel())]
        self._cut_rows += self._add_rows(
            self._at(row, column, value, points), -np.inf, room_mw - margin_mw, *more
        ).tolist()
        self.cuts += cuts

    def _along(self, points: Floats) -> Floats:
        """Points × features: from 0 at the least total to 1 at the greatest."""
        return (points @ self._features.T - self._totals[0]) / self._span

    def _at(self, row: Ints, column: Ints, value: Floats, points: Floats) -> Sparse:
        """Rows in the two dispatches, from their entries in y. Each is at its own point."""
        return self._between(row, column, value, self._along(points))

    def _between(self, row: Ints, column: Ints, value: Floats, along: Floats) -> Sparse:
        share, count = along[row, self._feature[column]], self.stage.n_variables
        values = np.column_stack([value * (1 - share), value * share]).ravel()
        starts = 2 * np.searchsorted(row, np.arange(len(along) + 1))
        columns = np.column_stack([column, column + count]).ravel()
        return sparse.csr_array((values, columns, starts), shape=(len(along), 2 * count))

    def _add_rows(self, terms: Sparse, lower: Any, upper: Any, *more: tuple[Sparse, Ints]) -> Ints:
        at_start = terms @ self._start.ravel()
        moves = (terms, self._up), (-terms, self._down)
        return self._program.add_rows(lower - at_start, upper - at_start, *moves, *more)


def _entries(terms: Floats) -> tuple[Ints, Ints, Floats]:
    rows, columns = np.nonzero(terms)
    return rows, columns, terms[rows, columns]
