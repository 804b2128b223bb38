"""The moment hierarchy against textbook minima and enumeration."""

import itertools
import signal
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_robust_tep.errors import InputError, SolverError
from pp_robust_tep.polynomial import Polynomial, Program, minimize, relaxation_size, variables
from pp_robust_tep.polynomial.program import unit_program
from pp_robust_tep.polynomial.relaxation import Degrees, solve_relaxation


def three_minimizers():
    """Henrion and Lasserre (2005): -3 at order 1, then -2 at three points."""
    x, y = variables(2)
    return Program(
        -((x - 1) ** 2) - (x - y) ** 2 - (y - 3) ** 2,
        bounds=[(0, 2), (2, 4)],
        inequalities=[1 - (x - y) ** 2],
    )


def camel():
    x, y = variables(2)
    f = 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
    return Program(f, bounds=[(-2, 2), (-1, 1)])


def rosenbrock(n):
    x = variables(n)
    f = sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i + 1]) ** 2 for i in range(n - 1))
    return Program(1 + f, bounds=[(0, 1.5)] * n)


def solve_unit(program, order, should_stop):
    clique = tuple(range(len(program.bounds)))
    return solve_relaxation(unit_program(program), [clique], Degrees(2 * order), should_stop)


def test_order_two_closes_the_gap_and_yields_three_minimizers():
    first, second = minimize(three_minimizers(), 1), minimize(three_minimizers(), 2)
    assert (first.status, first.flat, first.minimizers) == ("bounded", False, ())
    assert first.lower_bound == pytest.approx(-3, abs=1e-6)
    assert (second.status, second.flat) == ("optimal", True)
    assert -2 - 1e-6 <= second.lower_bound <= -2
    np.testing.assert_allclose(second.minimizers, [[1, 2], [2, 2], [2, 3]], atol=1e-4)


def test_six_hump_camel():
    result = minimize(camel())
    assert result.order == 3
    assert -1.03163 <= result.lower_bound <= -1.0316284534
    np.testing.assert_allclose(result.minimizers, [[-0.0898, 0.7127], [0.0898, -0.7127]], atol=1e-3)


def test_motzkin_on_a_box():
    x, y = variables(2)
    f = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    result = minimize(Program(f, bounds=[(-1.2, 1.2)] * 2), 4)
    assert -1e-6 <= result.lower_bound <= 0
    np.testing.assert_allclose(result.minimizers, [[-1, -1], [-1, 1], [1, -1], [1, 1]], atol=1e-3)


def test_long_chain_splits_into_pairs():
    result = minimize(rosenbrock(40))
    assert result.cliques == tuple((i, i + 1) for i in range(39))
    assert 1 - 1e-3 <= result.lower_bound <= 1
    np.testing.assert_allclose(result.minimizers, [np.ones(40)], atol=1e-2)


@pytest.mark.parametrize("order", [1, 2])
def test_equality_gives_the_least_eigenvalue(order):
    matrix = np.array([[2.0, -1, 0.5], [-1, 0, 1], [0.5, 1, -1]])
    x = np.array(variables(3))
    program = Program(x @ matrix @ x, bounds=[(-1, 1)] * 3, equalities=[x @ x - 1])
    least = np.linalg.eigvalsh(matrix)[0]
    assert least - 1e-6 <= minimize(program, order).lower_bound <= least


def test_maximum_cut_of_a_pentagon():
    x = variables(5)
    cut = sum((x[i] - x[i - 1]) ** 2 for i in range(5))
    program = Program(-cut, bounds=[(0, 1)] * 5, binary=range(5))
    goemans_williamson = 2.5 * (1 + np.cos(np.pi / 5))
    assert minimize(program, 1).lower_bound == pytest.approx(-goemans_williamson, abs=1e-6)
    result = minimize(program, 4)
    assert result.lower_bound == pytest.approx(-4, abs=1e-6)
    assert [cut(point) for point in result.minimizers] == [4] * 10


@pytest.mark.parametrize("seed", range(4))
def test_sparse_equals_dense_for_quadratics_at_order_one(seed):
    """A partial matrix on a chordal graph has a semidefinite completion (Grone et al., 1984)."""
    rng = np.random.default_rng(seed)
    x = variables(8)
    f = sum(rng.normal() * x[i] * x[i - 1] + rng.normal() * x[i] for i in range(8))
    program = Program(f, bounds=[(-1, 2)] * 8, inequalities=[2 - x[0] ** 2 - x[3] ** 2])
    sparse, dense = minimize(program, 1), minimize(program, 1, dense=True)
    assert max(map(len, sparse.cliques)) == 3
    assert dense.cliques == (tuple(range(8)),)
    assert sparse.lower_bound == pytest.approx(dense.lower_bound, abs=1e-6)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 10_000))
def test_bounds_rise_to_the_enumerated_minimum(seed):
    rng = np.random.default_rng(seed)
    x = np.array(variables(4))
    f = x @ rng.integers(-5, 6, (4, 4)) @ x + Polynomial()
    g = x @ rng.integers(-3, 6, 4) - float(rng.integers(0, 4))
    equalities = [x[0] * x[1], x[1] + x[2] + x[3] - 2][: seed % 3]
    program = Program(f, [(0, 1)] * 4, [g], equalities, binary=range(4))
    points = itertools.product([0, 1], repeat=4)
    feasible = [p for p in points if g(p) >= 0 and all(h(p) == 0 for h in equalities)]
    least = min(map(f, feasible), default=np.inf)
    bounds = [minimize(program, order).lower_bound for order in (1, 2, 5)]
    assert max(bounds) <= least
    # With few feasible points the relaxation has no interior, which costs the solver digits.
    assert bounds[0] - 1e-3 <= bounds[1] <= bounds[2] + 1e-3
    assert bounds[2] == pytest.approx(least, abs=1e-3)


def test_infeasibility_is_proven():
    x, y = variables(2)
    result = minimize(Program(x, [(-1, 1)] * 2, [1 - x**2 - y**2, x * y - 0.6]))
    assert (result.status, result.lower_bound) == ("infeasible", np.inf)


@pytest.mark.parametrize("iterations", range(1, 9))
def test_bound_holds_when_the_solver_is_cut_short(iterations):
    calls = itertools.count()
    moments = solve_unit(camel(), 3, lambda: next(calls) >= iterations)
    assert moments.stopped
    assert -np.inf < moments.bound <= -1.0316284534


def test_time_limit():
    result = minimize(camel(), time_limit_s=0)
    assert (result.status, result.minimizers) == ("time_limit", ())
    assert result.lower_bound <= -1.0316284534


def test_ctrl_c_inside_the_solver_reaches_the_caller():
    calls = []

    def press():
        calls.append(None)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        return False

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_unit(camel(), 3, press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) == 3


def test_predicted_size_is_the_built_one():
    program = rosenbrock(5)
    size = relaxation_size(program, 2)
    cliques = [(i, i + 1) for i in range(4)]
    built = solve_relaxation(unit_program(program), cliques, Degrees(4), lambda: True)
    assert size.matrices == {6: 4, 3: 5}
    assert (size.n_moments, 4 * 21 + 5 * 6) == (built.n_variables, built.n_constraints)


def test_too_large_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"too large for order 2.*861 × 861, 135,750 moments"):
        minimize(rosenbrock(40), dense=True)


def test_all_mistakes_are_named_at_once():
    x = variables(4)
    with pytest.raises(InputError) as caught:
        Program(x[3], [(0, np.inf), (1, 0), (0, 2)], [x[0] * np.nan], [True], binary=[2, 7])
    assert {(p.column, p.indices) for p in caught.value.problems} == {
        ("bounds", (0, 1)),
        ("bounds", (2,)),
        ("binary", (7,)),
        ("objective", (0,)),
        ("inequalities", (0,)),
        ("equalities", (0,)),
    }


@pytest.mark.parametrize("order", [2, 0, 3.5])
def test_wrong_order(order):
    with pytest.raises(InputError, match="order"):
        minimize(camel(), order)


def test_missing_solver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    with pytest.raises(SolverError, match=r"pp_robust_tep\[sdp\]"):
        minimize(camel())


def test_constant_objective_and_fixed_variable():
    (x,) = variables(1)
    assert minimize(Program(x * 0 + 3, [(0, 1)])).lower_bound == pytest.approx(3)
    result = minimize(Program(x**2, [(2, 2)]))
    assert result.lower_bound == pytest.approx(4)
    np.testing.assert_allclose(result.minimizers, [[2]])
