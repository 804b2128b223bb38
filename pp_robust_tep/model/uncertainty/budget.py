"""The budget set Ξ: ‖ξ‖∞ ≤ 1 and ‖ξ‖₁ ≤ budget."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.uncertainty.base import DualRows, Lifted, UncertaintySet

_ROUNDING = 1e-12


class BudgetSet(UncertaintySet):
    """The coordinates `free` share the budget; the others stay at `offset`."""

    symmetric = True

    def __init__(self, budget: float, free: Ints, offset: Floats) -> None:
        self.dimension = len(offset)
        self.free = free if budget > _ROUNDING else free[:0]
        self.offset = offset
        self.budget = float(min(budget, len(self.free)))
        self._whole = math.floor(self.budget + _ROUNDING)
        fraction = self.budget - self._whole
        self._weights = np.array([1.0] * self._whole + [fraction] * (fraction > _ROUNDING))

    @classmethod
    def whole(cls, dimension: int, budget: float) -> "BudgetSet":
        return cls(budget, np.arange(dimension), np.zeros(dimension))

    @property
    def n_dual_rows(self) -> int:
        return 2 * len(self.free)

    def support(self, directions: Floats) -> Floats:
        return directions @ self.offset + self._reach(directions)

    def extremes(self, directions: Floats) -> tuple[Floats, Floats]:
        middle, reach = directions @ self.offset, self._reach(directions)
        return middle - reach, middle + reach

    def maximisers(self, directions: Floats) -> Floats:
        points = np.tile(self.offset, (len(directions), 1))
        order = np.argsort(-np.abs(directions[:, self.free]), axis=1, kind="stable")
        largest = self.free[order[:, : len(self._weights)]]
        signs = np.where(np.take_along_axis(directions, largest, axis=1) < 0, -1.0, 1.0)
        np.put_along_axis(points, largest, signs * self._weights, axis=1)
        return points

    def dual_rows(self) -> DualRows:
        """σ(a) = min budget·t + Σ w, subject to t + w_k ≥ ±a_k."""
        count = len(self.free)
        pick = sparse.eye_array(self.dimension, format="csr")[self.free]
        half = sparse.hstack([np.ones((count, 1)), sparse.eye_array(count)])
        return DualRows(
            offset=self.offset,
            cost=np.concatenate([[self.budget], np.ones(count)]),
            lower=np.zeros(count + 1),
            auxiliary=sparse.csr_array(sparse.vstack([half, half])),
            direction=sparse.csr_array(sparse.vstack([pick, -pick])),
        )

    def point_from_duals(self, multipliers: Floats) -> Floats:
        up, down = np.split(multipliers, 2)
        moves = np.clip(up - down, -1, 1)
        point = self.offset.copy()
        point[self.free] = moves * min(1.0, self.budget / max(np.abs(moves).sum(), _ROUNDING))
        return point

    def lifted(self) -> Lifted:
        """ξ = up - down."""
        totals = sparse.csr_array(np.ones((1, self.n_dual_rows)))
        image = sparse.csr_array(self.dual_rows().direction.T)
        return Lifted(self.offset, image, totals, np.zeros(1), np.array([self.budget]))

    def count_vertices(self) -> int:
        places = math.comb(len(self.free), self._whole)
        if len(self._weights) > self._whole:
            places *= len(self.free) - self._whole
        return places * 2 ** len(self._weights)

    def vertices(self) -> Iterator[Floats]:
        n_partial = len(self._weights) - self._whole
        for full in itertools.combinations(self.free, self._whole):
            rest = [k for k in self.free if k not in full]
            for partial in itertools.combinations(rest, n_partial):
                for signs in itertools.product((1.0, -1.0), repeat=len(self._weights)):
                    point = self.offset.copy()
                    point[[*full, *partial]] = self._weights * signs
                    yield point

    def split(self, points: Floats) -> list[UncertaintySet]:
        """Fix one coordinate at each value that it takes at a vertex."""
        coordinate = self.free[np.argmax(points[:, self.free].var(axis=0))]
        sizes = set(self._weights)
        if len(self._weights) < len(self.free):
            sizes.add(0.0)
        parts: list[UncertaintySet] = []
        for value in sorted(sizes | {-size for size in sizes}, reverse=True):
            offset = self.offset.copy()
            offset[coordinate] = value
            parts.append(
                BudgetSet(self.budget - abs(value), self.free[self.free != coordinate], offset)
            )
        return parts

    def _reach(self, directions: Floats) -> Floats:
        count = len(self._weights)
        if count == 0:
            return np.zeros(len(directions))
        sizes = np.abs(directions[:, self.free])
        sizes.partition(-count, axis=1)
        return sizes[:, -count:] @ self._weights[::-1]
