"""Ever richer forms of rule. Any of them certifies a plan; only the full one bounds it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.stage import Stage
from pp_robust_tep.methods.rules.cuts import CutRuleProgram
from pp_robust_tep.methods.rules.dual import DualRuleProgram
from pp_robust_tep.methods.rules.program import RuleProgram
from pp_robust_tep.methods.rules.rule import Rule
from pp_robust_tep.methods.search import ScenarioSearch, demand_extremes
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.uncertainty.base import UncertaintySet

_SMALL_FULL_RULE = 1_500
_LARGEST_FULL_RULE = 400_000
_FEW_DUAL_ROWS = 60


@dataclass(frozen=True, eq=False)
class Attempt:
    """A certified rule, if one was found, and what the attempt proves about all affine rules."""

    rule: Rule | None
    program: RuleProgram
    bound: float
    """No affine rule has a lower worst hourly cost."""
    final: bool
    """Whether no richer form is left to try."""

    def critical_points(self) -> Floats:
        program = self.program
        return program.failure_points() if self.rule is None else program.critical_points()


def attempts(
    search: ScenarioSearch, points: UncertaintySet, clock: Clock, skip: int = 0
) -> Iterator[Attempt]:
    """Try each form in turn, from form number `skip` or the last. `search` has been run."""
    stage = search.operation.stage
    movable = np.flatnonzero(stage.lower < stage.upper)
    if points.dimension == 0:
        movable = movable[:0]
    rows = _likely_rows(search)
    forms = _forms(len(movable), points)
    for number in range(min(skip, len(forms) - 1), len(forms)):
        form, program = forms[number], None
        if form is None:
            program = _full_program(search, points, clock, movable)
        else:
            responders = _responders(search, movable, form[0])
            features = _features(search, points, form[1])
            seeds = _seeds(search, points)
            program = CutRuleProgram(stage, points, clock, responders, features, seeds)
        rule = program.solve(rows)
        yield Attempt(rule, program, program.bound if form is None else -np.inf, form is forms[-1])


def _forms(n_movable: int, points: UncertaintySet) -> list[tuple[int, int] | None]:
    """Counts of extra responders and of features; None is the full rule."""
    size = n_movable * (points.n_dual_rows if _dualises(points) else 2 * points.dimension)
    if size <= _SMALL_FULL_RULE:
        return [None]
    restricted: list[tuple[int, int] | None] = [(5, 2), (20, 5), (60, 12)]
    return restricted + [None] * (size <= _LARGEST_FULL_RULE)


def _dualises(points: UncertaintySet) -> bool:
    return points.n_dual_rows <= max(2 * points.dimension, _FEW_DUAL_ROWS)


def _full_program(
    search: ScenarioSearch, points: UncertaintySet, clock: Clock, movable: Ints
) -> RuleProgram:
    stage = search.operation.stage
    if _dualises(points):
        return DualRuleProgram(stage, points, clock, movable)
    features = np.eye(points.dimension)
    return CutRuleProgram(stage, points, clock, movable, features, _seeds(search, points))


def _likely_rows(search: ScenarioSearch) -> list[Ints]:
    priced = {row for dispatch in search.found[:5] for row in dispatch.lazy_prices}
    families = range(len(search.operation.stage.lazy))
    return [np.array(sorted(r for f, r in priced if f == family), int) for family in families]


def _seeds(search: ScenarioSearch, points: UncertaintySet) -> Floats:
    extremes = demand_extremes(search.operation.stage, points)
    return np.unique(np.vstack([search.worst.point, extremes]), axis=0)


def _responders(search: ScenarioSearch, movable: Ints, extra: int) -> Ints:
    """Those that moved during the search, and the `extra` that cost least to move."""
    stage: Stage = search.operation.stage
    moved = np.ptp([dispatch.y for dispatch in search.found], axis=0) > 1e-6
    idle = movable[~moved[movable] & (stage.moves_with[movable] == movable)]
    nearest = idle[np.argsort(np.abs(search.worst.reduced_cost[idle]), kind="stable")[:extra]]
    leaders = stage.moves_with[np.concatenate([np.flatnonzero(moved), nearest])]
    return movable[np.isin(stage.moves_with[movable], leaders)]


def _features(search: ScenarioSearch, points: UncertaintySet, count: int) -> Floats:
    """What the explicit rows depend on, the cost's gradient, and the dearest lines' flows."""
    stage, worst = search.operation.stage, search.worst
    needed = stage.rows.xi_terms[np.diff(stage.rows.xi_terms.indptr) > 0].toarray()
    prices: dict[tuple[int, int], float] = {}
    for rank, dispatch in enumerate(search.found, start=1):
        for row, price in dispatch.lazy_prices.items():
            prices[row] = prices.get(row, 0.0) + abs(price) / rank**2
    flows = np.vstack(
        [np.zeros((0, points.dimension))]
        + [price * stage.lazy[f].take(np.array([row]))[1] for (f, row), price in prices.items()]
    )
    features = _orthonormal(np.vstack([needed, worst.gradient]), points.dimension)
    more = _orthonormal(
        flows - flows @ features.T @ features, count - 1, np.abs(flows).max(initial=0)
    )
    return np.linalg.qr(np.vstack([features, more]).T)[0].T


def _orthonormal(rows: Floats, most: int, size: float = 0.0) -> Floats:
    if rows.size == 0:
        return rows
    _, singular, axes = np.linalg.svd(rows, full_matrices=False)
    return axes[singular > 1e-11 * max(singular[0], 100 * size)][:most]
