"""A quick search for bad scenarios. It finds lower bounds, and proves nothing about the set."""

from collections.abc import Iterable

import numpy as np

from pp_robust_tep.arrays import Floats, rounded_key
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.uncertainty.base import Support
from pp_robust_tep.recourse.dispatch import Dispatch, Operation

_MAX_STEPS = 12  # of one climb, which seldom takes more than three
_ENOUGH_FAILURES = 3  # the plan is rejected by the first; a few more give a worse one to choose
WIDEST_SHARE_MW = 1e4
"""Where units share a change by their range, one without limits counts as this wide."""


class ScenarioSearch:
    """Alternates a dispatch with a move to the vertex that its prices favour."""

    def __init__(self, operation: Operation, points: Support) -> None:
        self.operation, self._set = operation, points
        self._seen: dict[bytes, Dispatch] = {}

    @property
    def found(self) -> list[Dispatch]:
        """Every point visited, worst first."""
        return sorted(self._seen.values(), key=lambda dispatch: dispatch.severity, reverse=True)

    @property
    def worst(self) -> Dispatch:
        return max(self._seen.values(), key=lambda dispatch: dispatch.severity)

    def explore(self, known: Iterable[Floats], n_lines: int) -> None:
        """Start from `known` points, the extremes of total demand, and the fullest lines."""
        self.climb(known)
        self.climb(demand_extremes(self.operation.stage, self._set))
        if self._set.dimension:
            self.climb(
                self._set.maximisers(self._line_directions(n_lines + self.operation.block.n_taken))
            )

    def climb(self, starts: Iterable[Floats]) -> None:
        for point in starts:
            if sum(not dispatch.served for dispatch in self._seen.values()) >= _ENOUGH_FAILURES:
                return
            for _ in range(_MAX_STEPS):
                key = rounded_key(point)
                if key in self._seen:
                    break
                self._seen[key] = dispatch = self.operation.at(point)
                onward = self._set.maximisers(dispatch.gradient[None])[0]
                gain = dispatch.gradient @ (onward - point)
                if gain <= 1e-9 * (1 + abs(dispatch.gradient @ point)):
                    break
                point = onward

    def _line_directions(self, count: int) -> Floats:
        """The directions that push the fullest lines further, if all units share the change."""
        stage, worst = self.operation.stage, self.worst
        directions, room = [np.zeros((0, self._set.dimension))], [np.zeros(0)]
        networks = [lazy for lazy in stage.lazy if lazy.piece_of is None]
        shares = balancing_slopes(stage) if networks else np.zeros(0)
        for lazy in networks:
            value = lazy.values(worst.y, worst.point)
            above, below = lazy.upper - value, value - lazy.lower
            slack = np.minimum(above, below)
            rows = np.argsort(slack, kind="stable")[: min(4 * count, np.isfinite(slack).sum())]
            push = np.where(above < below, 1.0, -1.0)[rows, None] * lazy.slopes(rows, shares)
            directions.append(push)
            room.append(slack[rows] - self._set.support(push) + push @ worst.point)
        return np.vstack(directions)[np.argsort(np.concatenate(room), kind="stable")[:count]]


def demand_extremes(stage: Stage, points: Support) -> Floats:
    """The points where the least, and the most, power is on offer."""
    rows = stage.rows
    balance = stage.constraints.get("island_balance") or stage.constraints.get("node_balance")
    offer = np.zeros(points.dimension)
    for own, sign in (
        (balance, 1.0),
        (stage.constraints.get("demand"), 1.0),
        (stage.constraints.get("supply"), -1.0),
        (stage.constraints.get("available_power"), -1.0),
    ):
        if own is not None:
            offer += sign * rows.xi_terms[own].sum(axis=0)
    return points.maximisers(np.array([-offer, offer]))


def balancing_slopes(stage: Stage) -> Floats:
    """Slopes that keep the equalities, with each variable's share in proportion to its range."""
    rows = stage.rows
    equal = np.flatnonzero(rows.lower == rows.upper)
    y_terms = rows.y_terms[equal].toarray()
    weighted = y_terms * np.minimum(stage.upper - stage.lower, WIDEST_SHARE_MW)
    return -weighted.T @ np.linalg.pinv(weighted @ y_terms.T) @ rows.xi_terms[equal].toarray()
