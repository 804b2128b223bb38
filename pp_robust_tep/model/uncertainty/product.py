"""Several sets that hold at once. The product of none is the single point of no uncertainty."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Sparse
from pp_robust_tep.model.uncertainty.base import DualRows, Lifted, UncertaintySet


class ProductSet(UncertaintySet):
    """Each factor owns the next `dimension` coordinates."""

    def __init__(self, factors: Sequence[UncertaintySet]) -> None:
        self.factors = tuple(factors)
        self.dimension = sum(factor.dimension for factor in factors)
        self.symmetric = all(factor.symmetric for factor in factors)
        ends = itertools.accumulate(factor.dimension for factor in factors)
        self.parts = [
            (factor, slice(end - factor.dimension, end))
            for factor, end in zip(factors, ends, strict=True)
        ]

    @property
    def n_dual_rows(self) -> int:
        return sum(factor.n_dual_rows for factor in self.factors)

    def support(self, directions: Floats) -> Floats:
        return self.extremes(directions)[1]

    def extremes(self, directions: Floats) -> tuple[Floats, Floats]:
        ends = np.zeros((2, len(directions)))
        for factor, own in self.parts:
            ends += factor.extremes(directions[:, own])
        return ends[0], ends[1]

    def maximisers(self, directions: Floats) -> Floats:
        points = np.zeros(directions.shape)
        for factor, own in self.parts:
            points[:, own] = factor.maximisers(directions[:, own])
        return points

    def dual_rows(self) -> DualRows:
        duals = [factor.dual_rows() for factor in self.factors]
        return DualRows(
            offset=_joined([dual.offset for dual in duals]),
            cost=_joined([dual.cost for dual in duals]),
            lower=_joined([dual.lower for dual in duals]),
            auxiliary=block_diagonal([dual.auxiliary for dual in duals]),
            direction=block_diagonal([dual.direction for dual in duals]),
        )

    def point_from_duals(self, multipliers: Floats) -> Floats:
        shares = np.split(multipliers, np.cumsum([factor.n_dual_rows for factor in self.factors]))
        return _joined([f.point_from_duals(m) for f, m in zip(self.factors, shares, strict=False)])

    def lifted(self) -> Lifted:
        lifts = [factor.lifted() for factor in self.factors]
        return Lifted(
            offset=_joined([lift.offset for lift in lifts]),
            image=block_diagonal([lift.image for lift in lifts]),
            totals=block_diagonal([lift.totals for lift in lifts]),
            total_lower=_joined([lift.total_lower for lift in lifts]),
            total_upper=_joined([lift.total_upper for lift in lifts]),
        )

    def count_vertices(self) -> int:
        return math.prod(factor.count_vertices() for factor in self.factors)

    def vertices(self) -> Iterator[Floats]:
        for points in itertools.product(*(factor.vertices() for factor in self.factors)):
            yield _joined(points)

    def split(self, points: Floats) -> list["ProductSet"]:
        spread = [
            points[:, own].var(axis=0).max() if factor.count_vertices() > 1 else -1.0
            for factor, own in self.parts
        ]
        chosen = int(np.argmax(spread))
        factor, own = self.parts[chosen]
        return [
            ProductSet([*self.factors[:chosen], part, *self.factors[chosen + 1 :]])
            for part in factor.split(points[:, own])
        ]


def block_diagonal(blocks: Sequence[Sparse]) -> Sparse:
    return sparse.csr_array(sparse.block_diag(blocks) if blocks else (0, 0))


def _joined(parts: Sequence[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
