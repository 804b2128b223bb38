"""The tightened cuts and the description of the vertices, against enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.model.uncertainty.cvar import CvarSet
from pp_robust_tep.model.uncertainty.product import ProductSet
from pp_robust_tep.proof.sdp.cuts import Cut, as_limit, cover
from pp_robust_tep.proof.sdp.vertices import Vertices

PLANS = np.array(list(product([0.0, 1.0], repeat=4)))
SAMPLES = np.random.default_rng(0).normal(size=(4, 2))
numbers = st.integers(-9, 9).map(float)
cuts = st.builds(Cut, numbers, st.lists(numbers, min_size=4, max_size=4).map(np.array))


@settings(derandomize=True, max_examples=100, deadline=None)
@given(cuts, numbers)
def test_clipping_changes_nothing_at_a_plan(cut, floor):
    clipped = cut.clipped(floor)
    assert np.array_equal(np.maximum(clipped(PLANS), floor), np.maximum(cut(PLANS), floor))


@settings(derandomize=True, max_examples=100, deadline=None)
@given(cuts)
def test_limits_and_covers_keep_every_good_plan(cut):
    good, limit = cut(PLANS) <= 0, as_limit(cut)
    if limit is None:
        assert good.all()
        return
    assert np.array_equal(limit(PLANS) <= 1e-9, good)
    for plan in PLANS[~good]:
        found = cover(limit, plan, np.array([0.2, 0.9, 0.5, 0.4]))
        assert found(plan) == 1
        assert (found(PLANS[good]) <= 0).all()


@pytest.mark.parametrize(
    "factors",
    [
        *([BudgetSet.whole(2, budget)] for budget in (1, 1.5, 2)),
        [BudgetSet.whole(4, 2)],
        *([CvarSet.whole(SAMPLES, alpha)] for alpha in (0.1, 0.5, 0.6, 0.9)),
        [CvarSet.whole(SAMPLES[:, :1], 0.6), BudgetSet.whole(3, 2)],
    ],
)
def test_the_equations_describe_the_vertices(factors):
    region = ProductSet(factors)
    vertices = Vertices(region)
    equalities = list(vertices.equalities(2))
    binaries = product([0, 1], repeat=vertices.n_binaries)
    solutions = [z for z in binaries if all(h(z) == 0 for h in equalities)]
    points = np.array([vertices.offset + vertices.image @ np.array(z) for z in solutions])
    directions = np.random.default_rng(1).normal(size=(200, region.dimension))
    np.testing.assert_allclose((directions @ points.T).max(axis=1), region.support(directions))
    indicators = list(vertices.products(2))
    assert len(indicators) == vertices.count_products(2)[2]
    assert {indicator(z) for indicator in indicators for z in solutions} == {0, 1}
