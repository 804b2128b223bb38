"""The vertices of the uncertainty set, as polynomial equations in binary variables z.

The hourly cost is convex in ξ, so its worst case lies at a vertex.
"""

from collections.abc import Iterator
from itertools import combinations, product
from math import floor, prod

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Sparse
from pp_robust_tep.model.uncertainty.base import UncertaintySet
from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.model.uncertainty.product import ProductSet, block_diagonal
from pp_robust_tep.polynomial.algebra import Polynomial, as_polynomial

_ROUNDING = 1e-9


class Vertices:
    """ξ = offset + image @ z. At most one z of each group is 1, and some sums of z are fixed."""

    def __init__(self, region: ProductSet) -> None:
        self.n_binaries = 0
        self.groups: list[list[int]] = []
        self.totals: list[tuple[range, int]] = []
        self.exact_degree = 0
        """Polynomials of this degree in z can take any values at the vertices."""
        parts = [
            self._add_box(factor) if _is_box(factor) else self._add_selection(factor)
            for factor in region.factors
        ]
        self.offset = np.concatenate([np.zeros(0), *(offset for offset, _ in parts)])
        self.image = block_diagonal([image for _, image in parts])

    def equalities(self, degree: int) -> Iterator[Polynomial]:
        """Those of the equations on z that have at most this degree."""
        yield from (_sum(members) - total for members, total in self.totals)
        if degree > 1:
            exclusive = [*self.groups, *(members for members, total in self.totals if total == 1)]
            pairs = {pair for members in exclusive for pair in combinations(members, 2)}
            yield from (Polynomial([(pair, 1.0)]) for pair in sorted(pairs))

    def products(self, degree: int) -> Iterator[Polynomial]:
        """Polynomials that are 0 or 1 at each vertex: each fixes `degree` groups."""
        states = [[*(_sum([i]) for i in group), 1 - _sum(group)] for group in self.groups]
        for chosen in combinations(states, degree):
            yield from (prod(factors, start=as_polynomial(1.0)) for factors in product(*chosen))

    def count_products(self, degree: int) -> list[int]:
        """How many `products` there are, for each degree from 0 to `degree`."""
        counts = [1] + [0] * degree
        for group in self.groups:
            for k in range(degree, 0, -1):
                counts[k] += counts[k - 1] * (len(group) + 1)
        return counts

    def _add_box(self, factor: UncertaintySet) -> tuple[Floats, Sparse]:
        """One binary per coordinate picks its end."""
        low, high = factor.extremes(np.eye(factor.dimension))
        self.groups += [[i] for i in self._new_binaries(factor.dimension)]
        self.exact_degree += factor.dimension
        return low, sparse.diags_array(high - low)

    def _add_selection(self, factor: UncertaintySet) -> tuple[Floats, Sparse]:
        """At a vertex some weights are 1, one takes what is left of their total, the rest are 0."""
        lifted = factor.lifted()
        n_weights = lifted.image.shape[1]
        total = float(lifted.total_upper[0])
        whole = floor(total + _ROUNDING)
        levels = [(1.0, whole)] + [(total - whole, 1)] * (total - whole > _ROUNDING)
        first = self.n_binaries
        for _, count in levels:
            self.totals.append((self._new_binaries(n_weights), count))
        # A budget set has two weights per coordinate, up and down, and uses at most one.
        n_groups = n_weights // 2 if isinstance(factor, BudgetSet) else n_weights
        self.groups += [list(range(first + g, self.n_binaries, n_groups)) for g in range(n_groups)]
        self.exact_degree += sum(count for _, count in levels)
        return lifted.offset, sparse.hstack([level * lifted.image for level, _ in levels])

    def _new_binaries(self, count: int) -> range:
        self.n_binaries += count
        return range(self.n_binaries - count, self.n_binaries)


def _is_box(factor: UncertaintySet) -> bool:
    unlimited = isinstance(factor, BudgetSet) and factor.budget >= factor.dimension
    return unlimited or factor.dimension == 1


def _sum(members: range | list[int]) -> Polynomial:
    return Polynomial(((i,), 1.0) for i in members)
