"""Ever richer forms of rule. Any of them certifies a plan; only the full one bounds it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.model.uncertainty.base import UncertaintySet
from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.model.uncertainty.product import ProductSet
from pp_robust_tep.proof.rules.cuts import CutRuleProgram
from pp_robust_tep.proof.rules.dual import DualRuleProgram
from pp_robust_tep.proof.rules.program import NO_BOUND, RuleBound, RuleProgram
from pp_robust_tep.recourse.separation import ScenarioSearch, demand_extremes
from pp_robust_tep.search.rules.interior import InteriorRuleProgram
from pp_robust_tep.search.rules.interior_budget import BudgetRuleProgram
from pp_robust_tep.search.rules.interior_round import RoundRuleProgram
from pp_robust_tep.solvers.clock import Clock

logger = logging.getLogger(__name__)

# Sizes count movable variables times the set's dual rows, which is about a program's columns.
_SMALL_FULL_RULE = 1_200
"""The simplex method takes a fraction of a second, so no simpler form is worth a try."""
_QUICK_RULE_FIRST = 2
"""At so many times that size, the interior-point method is too slow for a first plan."""
_LARGEST_FULL_RULE = 100_000
"""A larger one would not be solved within any usual time limit."""
_LARGEST_FULL_RULE_BY_CUTS = 1_500
"""Cuts converge slowly: once there is a rule, a larger one is not worth bounding."""
_MOST_LINKED_ROWS = 1_500
"""These forms hold all explicit rows densely, and a limit on redispatch brings one per unit."""
_FEW_DUAL_ROWS = 60
"""A set of so few samples is written out, which takes one solve where cuts take dozens."""
_LOW_RANK_FORMS = ((10, 0), (20, 3), (60, 9))
"""Counts of extra responders, and of features beyond those that the balance needs."""
_FEW_FEATURES = 3
"""With more islands to balance, even the lowest rank needs many rounds of cuts."""
_CRITICAL_SEEDS = 6
"""Each seeds a cut in every row, so only the tightest points are passed on."""
_FIRST_EXTRA_RESPONDERS = 8
"""A step costs their cube, so they start few, and grow by half."""
_LARGEST_BLOCK_ENTRIES = 100_000_000
"""The interior-point method keeps a block of responders² per coordinate: this is 800 MB."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """A rule, if one was found, and the program that it came from."""

    rule: Rule | None
    program: RuleProgram | InteriorRuleProgram
    proven: RuleBound

    def critical_points(self) -> Floats:
        program = self.program
        return program.failure_points() if program.bound == np.inf else program.critical_points()


class RuleForms:
    """Iterates over attempts on the stage that `search` has explored.

    Small problems get the full rule at once. Larger ones get an interior-point method, with more
    responders on each rung; sets of samples also get rules of low rank. The full rule comes last,
    if it is small enough.
    """

    def __init__(
        self, search: ScenarioSearch, points: ProductSet, clock: Clock, precision: float = 1e-7
    ) -> None:
        self._search, self._set, self._clock, self._precision = search, points, clock, precision
        self._stage = stage = search.operation.stage
        self._movable = np.flatnonzero((stage.lower < stage.upper) & (points.dimension > 0))
        self._dualises = points.n_dual_rows <= max(2 * points.dimension, _FEW_DUAL_ROWS)
        self._rows = _likely_rows(search)
        self._critical = np.zeros((0, points.dimension))
        self._attempts = self._climb()
        self.goal = np.inf
        """Set by the caller once it has a rule: a bound this high ends the search for better."""

    def __iter__(self) -> Iterator[Attempt]:
        return self._attempts

    def _climb(self) -> Iterator[Attempt]:
        points = self._set
        size = len(self._movable) * (points.n_dual_rows if self._dualises else 2 * points.dimension)
        moves = self._stage.constraints.get("redispatch_limit", slice(0, 0))
        if moves.stop - moves.start > _MOST_LINKED_ROWS:
            return
        # Each round of cost pieces is another solve.
        small = _SMALL_FULL_RULE / (3 if "scaled_cost" in self._stage.variables else 1)
        if all(isinstance(factor, BudgetSet) for factor in points.factors):
            if size > small:
                # A quick first certificate: the dear one can then wait for the master's plan.
                is_slow = size > _QUICK_RULE_FIRST * small and self._stage.cost.any()
                if is_slow and len(self._stage.balance_axes) == 1:
                    yield next(self._by_low_rank())
                yield from self._by_interior_points(BudgetRuleProgram)
        elif size > (small if self._dualises else small / 10):
            low_rank = self._by_low_rank()
            if len(self._stage.balance_axes) <= _FEW_FEATURES:
                yield next(low_rank)
            yield from self._by_interior_points(RoundRuleProgram)
            if self.goal == np.inf:
                yield from low_rank
        by_choice = self.goal < np.inf and not self._dualises
        if size <= (_LARGEST_FULL_RULE_BY_CUTS if by_choice else _LARGEST_FULL_RULE):
            program = self._full_program()
            program.enough = self.goal
            yield Attempt(self._solve(program), program, program.proven)

    def _by_interior_points(self, kind: type[InteriorRuleProgram]) -> Iterator[Attempt]:
        stage, search, movable = self._stage, self._search, self._movable
        responders, goal = _responders(search, movable, _FIRST_EXTRA_RESPONDERS), np.inf
        if not stage.cost.any():
            responders = _widest(stage, movable, 2 * _FIRST_EXTRA_RESPONDERS)
        while self._fits_interior_points(responders):
            program = kind(
                stage, self._set, self._clock, responders, search.worst.y, self._precision
            )
            yield Attempt(self._solve(program), program, program.proven)
            self._critical = program.critical_points()
            if (
                kind is RoundRuleProgram
                and goal - self.goal <= self._precision * abs(goal) < np.inf
            ):
                return  # the last responders added nothing, and there is no bound to guide more
            goal, count = self.goal, max(_FIRST_EXTRA_RESPONDERS, len(responders) // 2)
            best = np.argsort(-program.promise, kind="stable")[:count]
            leaders = stage.moves_with[best[program.promise[best] > 0]]
            more = np.union1d(responders, movable[np.isin(stage.moves_with[movable], leaders)])
            if len(more) == len(responders):
                if len(self._critical) or len(responders) == len(movable):
                    if kind is BudgetRuleProgram and self.goal == np.inf and stage.cost.any():
                        yield self._whatever_the_cost(responders)
                    return
                more = movable  # the few could not even keep the balance
            responders = more

    def _whatever_the_cost(self, responders: Ints) -> Attempt:
        """Any rule, or a proof that there is none: near that edge, costs blur the multipliers."""
        stage, start = replace(self._stage, cost=0 * self._stage.cost), self._search.worst.y
        may_widen = len(responders) < len(self._movable) and self._fits_interior_points(
            self._movable
        )
        for own in (responders, self._movable) if may_widen else (responders,):
            program = BudgetRuleProgram(stage, self._set, self._clock, own, start, self._precision)
            if (rule := self._solve(program)) is not None:
                return self._with_best_levels(rule)
            if program.bound == np.inf:
                break
        return Attempt(None, program, program.proven)

    def _fits_interior_points(self, responders: Ints) -> bool:
        return len(responders) ** 2 * self._set.dimension <= _LARGEST_BLOCK_ENTRIES

    def _with_best_levels(self, rule: Rule) -> Attempt:
        none = self._movable[:0]
        program = DualRuleProgram(self._stage, self._set, self._clock, none, rule.slopes)
        return Attempt(self._solve(program), program, NO_BOUND)

    def _by_low_rank(self) -> Iterator[Attempt]:
        search, points = self._search, self._set
        for n_extra, n_features in _LOW_RANK_FORMS:
            responders = _responders(search, self._movable, n_extra)
            features, seeds = _features(search, points, n_features), _seeds(search, points)
            overshoot = 30 * self._precision
            program = CutRuleProgram(
                self._stage, points, self._clock, responders, features, seeds, overshoot
            )
            rule = self._solve(program)
            # With the slopes settled, the levels can use the room that the overshoot left.
            yield Attempt(None, program, NO_BOUND) if rule is None else self._with_best_levels(rule)
            if len(features) == points.dimension and len(responders) == len(self._movable):
                return

    def _full_program(self) -> RuleProgram:
        stage, points = self._stage, self._set
        if self._dualises:
            return DualRuleProgram(stage, points, self._clock, self._movable)
        seeds = np.vstack([_seeds(self._search, points), self._critical[:_CRITICAL_SEEDS]])
        features = np.eye(points.dimension)
        return CutRuleProgram(stage, points, self._clock, self._movable, features, seeds)

    def _solve(self, program: RuleProgram | InteriorRuleProgram) -> Rule | None:
        rule = program.solve(self._rows)
        self._rows = program.taken_rows
        logger.debug(
            "%s with %d responders and %d lazy rows: %s",
            type(program).__name__,
            len(program.responders),
            sum(map(len, self._rows)),
            "no rule" if rule is None else rule.worst_cost(self._stage, self._set),
        )
        return rule


def _likely_rows(search: ScenarioSearch) -> list[Ints]:
    """The limits that the search has met, and the pieces of curves that had a price."""
    priced = {row for dispatch in search.found for row in dispatch.lazy_prices}
    block = search.operation.block
    return [
        np.flatnonzero(block.taken[family])
        if lazy.piece_of is None
        else np.array(sorted(row for f, row in priced if f == family), dtype=int)
        for family, lazy in enumerate(block.stage.lazy)
    ]


def _seeds(search: ScenarioSearch, points: UncertaintySet) -> Floats:
    extremes = demand_extremes(search.operation.stage, points)
    return np.unique(np.vstack([search.worst.point, extremes]), axis=0)


def _responders(search: ScenarioSearch, movable: Ints, extra: int) -> Ints:
    """Those that the search saw move or off their bounds, and the `extra` cheapest to move."""
    stage: Stage = search.operation.stage
    y = np.array([dispatch.y for dispatch in search.found])
    between = (y > stage.lower + 1e-6) & (y < stage.upper - 1e-6) & np.isfinite(stage.lower)
    moved = (np.ptp(y, axis=0) > 1e-6) | between.any(axis=0)
    idle = movable[~moved[movable] & (stage.moves_with[movable] == movable)]
    nearest = idle[np.argsort(np.abs(search.worst.reduced_cost[idle]), kind="stable")[:extra]]
    leaders = stage.moves_with[np.concatenate([np.flatnonzero(moved), nearest])]
    return movable[np.isin(stage.moves_with[movable], leaders)]


def _widest(stage: Stage, movable: Ints, count: int) -> Ints:
    """Without costs, the units with most room respond first; and two for each balance."""
    ranked = movable[np.argsort((stage.lower - stage.upper)[movable], kind="stable")]
    balances = stage.rows.y_terms[stage.rows.lower == stage.rows.upper][:, ranked].toarray() != 0
    is_needed = (balances & (balances.cumsum(axis=1) <= 2)).any(axis=0)
    return np.union1d(ranked[:count], ranked[is_needed])


def _features(search: ScenarioSearch, points: UncertaintySet, count: int) -> Floats:
    """What the balance depends on, the cost's gradient, and the dearest lines' flows."""
    stage, worst = search.operation.stage, search.worst
    prices: dict[tuple[int, int], float] = {}
    for rank, dispatch in enumerate(search.found, start=1):
        for row, price in dispatch.lazy_prices.items():
            prices[row] = prices.get(row, 0.0) + abs(price) / rank**2
    flows = np.vstack(
        [np.zeros((0, points.dimension))]
        + [price * stage.lazy[f].take(np.array([row]))[1] for (f, row), price in prices.items()]
    )
    features = stage.balance_axes
    most = len(features) + count
    for rows in (worst.gradient[None], flows):
        rest = rows - rows @ features.T @ features
        more = _orthonormal(rest, most - len(features), np.abs(rows).max(initial=0))
        features = np.linalg.qr(np.vstack([features, more]).T)[0].T
    return features


def _orthonormal(rows: Floats, most: int, size: float = 0.0) -> Floats:
    if rows.size == 0:
        return rows
    _, singular, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[singular > 1e-11 * max(singular[0], 100 * size)][:most]
