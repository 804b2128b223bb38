"""Programs solved side by side, against scipy's solvers one by one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from pp_robust_tep.solvers.batch import Batch


def random_batch(seed):
    rng = np.random.default_rng(seed)
    matrix, width = rng.normal(size=(3, 8)), rng.uniform(0, 50, (20, 8))
    width[:, 0] = 0
    target = (rng.uniform(-0.8, 1.8, width.shape) * width) @ matrix.T
    return Batch(matrix, rng.uniform(-5, 30, 8), np.zeros(8), width, target, cost_size=1000.0)


@pytest.mark.parametrize("seed", range(3))
def test_linear_programs_are_solved_unless_infeasible(seed):
    found, n_feasible = (batch := random_batch(seed)).solve(), 0
    for place, (width, target) in enumerate(zip(batch.width, batch.target, strict=True)):
        box = np.column_stack([0 * width, width])
        truth = linprog(batch.price, A_eq=batch.matrix, b_eq=target, bounds=box)
        assert found.is_solved[place] == truth.success
        if truth.success:
            n_feasible += 1
            assert [found.cost[place], found.bound[place]] == pytest.approx([truth.fun] * 2)
    assert 0 < n_feasible < len(batch.width)


def test_squares_share_the_work_at_equal_marginal_cost():
    target = np.array([[30.0], [150.0]])
    batch = Batch(
        np.ones((1, 2)), np.zeros(2), np.array([1.0, 2]), np.full((2, 2), 80.0), target, 1
    )
    found = batch.solve()
    assert found.values == pytest.approx(np.array([[20, 10], [80, 70]]), abs=1e-4)
    assert found.bound == pytest.approx([600, 16_200])
    assert not replace(batch, width=np.array([[80.0, -1]] * 2)).solve().is_solved.any()


def test_variables_that_are_forced_to_a_bound_leave_the_duals_finite():
    matrix, width = np.array([[1.0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]), np.full((9, 4), 80.0)
    width[:, 2] = forced = np.linspace(30, 90, 9)
    target = np.column_stack([np.full(9, 100), forced, np.zeros(9)])
    found = Batch(matrix, np.array([8.0, 24, 90, 5]), np.zeros(4), width, target, 3000).solve()
    assert found.is_solved.all()
    assert found.bound == pytest.approx(8 * 80 + 24 * 20 + 90 * forced)
