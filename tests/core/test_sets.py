"""Each set's support function, maximiser, dual rows, lifting and vertices describe one polytope."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.model.uncertainty.cvar import CvarSet
from pp_robust_tep.model.uncertainty.product import ProductSet

seeds = st.integers(0, 1000)
budgets = st.builds(BudgetSet.whole, st.integers(1, 4), st.sampled_from([1, 1.5, 2, 2.25, 9]))
cvars = st.builds(
    lambda seed, shape, alpha: CvarSet.whole(np.random.default_rng(seed).normal(size=shape), alpha),
    seeds,
    st.tuples(st.integers(2, 6), st.integers(1, 3)),
    st.sampled_from([0.1, 0.5, 0.7, 0.99]),
)
sets = st.builds(ProductSet, st.lists(budgets | cvars, min_size=1, max_size=2))


def directions(points, seed):
    return np.random.default_rng(seed).normal(size=(3, points.dimension))


@settings(max_examples=40)
@given(sets, seeds)
def test_support_and_maximisers_agree_with_the_vertices(points, seed):
    a, vertices = directions(points, seed), np.array(list(points.vertices()))
    low, high = points.extremes(a)
    assert len(vertices) == points.count_vertices()
    assert high == pytest.approx((a @ vertices.T).max(axis=1))
    assert low == pytest.approx((a @ vertices.T).min(axis=1))
    assert (a * points.maximisers(a)).sum(axis=1) == pytest.approx(high)


@settings(max_examples=30)
@given(sets, seeds)
def test_dual_rows_and_lifting_give_the_support(points, seed):
    a = directions(points, seed)[0]
    support, dual, lift = points.support(a[None])[0], points.dual_rows(), points.lifted()
    bounds = [(low, None) for low in dual.lower]
    least = linprog(dual.cost, -dual.auxiliary, -dual.direction @ a, bounds=bounds)
    assert least.fun + dual.offset @ a == pytest.approx(support)
    assert points.point_from_duals(-least.ineqlin.marginals) @ a == pytest.approx(support)
    totals = sparse.vstack([lift.totals, -lift.totals])
    limits = np.concatenate([lift.total_upper, -lift.total_lower])
    most = linprog(-a @ lift.image, totals, limits, bounds=(0, 1))
    assert lift.offset @ a - most.fun == pytest.approx(support)


@settings(max_examples=40)
@given(sets, seeds)
def test_splitting_keeps_every_vertex_and_adds_no_point(points, seed):
    a, parts = directions(points, seed), [points]
    for _ in range(3):
        parts = [
            smaller
            for part in parts
            for smaller in (part.split(part.maximisers(a)) if part.count_vertices() > 2 else [part])
        ]
        assert np.max([part.support(a) for part in parts], axis=0) == pytest.approx(
            points.support(a)
        )
