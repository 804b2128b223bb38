"""Each Pyomo solver gives true bounds, or is refused before it gets a real program."""

import io
import itertools
import os
import shutil
import subprocess
import sys

import highspy
import numpy as np
import pytest
from scipy.sparse import csr_array

import pp_robust_tep as tep
from pp_robust_tep.solvers import pyomo
from pp_robust_tep.solvers.branching import IntegerTask
from pp_robust_tep.solvers.clock import Clock, Stopped
from pp_robust_tep.solvers.highs import Arrays


def needing(name, program):
    missing = pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")
    return pytest.param(name, marks=missing)


SOLVERS = [
    *("appsi_highs", "scip_direct", "scip_persistent"),
    *(needing("glpk", "glpsol"), needing("cbc", "cbc"), needing("appsi_cbc", "cbc")),
]


def task(binaries, gap):
    return IntegerTask(
        binaries=binaries,
        absolute_gap=0.0,
        relative_gap=gap,
        cutoff=np.inf,
        start=None,
        on_bound=lambda _: None,
    )


@pytest.mark.parametrize("name", SOLVERS)
def test_bounds_enclose_the_enumerated_optimum(name):
    solver, points = pyomo.PyomoSolver(name, Clock()), itertools.product((0, 1), repeat=12)
    points = np.array(list(points))
    for seed, gap in enumerate((0.0, 0.02, 0.2, 0.2, 0.3, 0.3)):
        rng, sign = np.random.default_rng(seed), (-1) ** seed
        cost, weights = sign * rng.uniform(50, 99, 12), sign * rng.uniform(10, 99, (3, 12))
        needed = weights.sum(axis=1) / 2
        optimum = (points @ cost)[(points @ weights.T >= needed).all(axis=1)].min()
        rows = csr_array(weights), needed, np.full(3, np.inf)
        arrays = Arrays(cost, np.zeros(12), np.ones(12), *rows)
        result = solver.solve_integer(arrays, task(np.arange(12), gap))
        found = cost @ result.values
        assert result.bound - 1e-6 <= optimum <= found + 1e-6
        assert found - result.bound <= 1.5 * gap * abs(found) + 1e-6


@pytest.mark.parametrize("name", SOLVERS)
def test_programs_without_binaries_and_variables_without_rows(name):
    solver = pyomo.PyomoSolver(name, Clock(1e9))
    for least, bound in ((3.0, 6.0), (30.0, np.inf)):
        rows = csr_array([[1.0, 0.0]]), np.array([least]), np.array([np.inf])
        arrays = Arrays(np.array([2.0, 0.0]), np.array([0.0, 1.0]), np.array([9.0, 1.0]), *rows)
        result = solver.solve_integer(arrays, task(np.zeros(0, dtype=int), 0.0))
        assert result.bound == pytest.approx(bound)
        assert result.values is None if least > 9 else result.values.tolist() == [3, 1]


@pytest.mark.parametrize("name", SOLVERS)
def test_garver_is_solved_where_operation_dwarfs_investment(name):
    summary = tep.run(tep.networks.garver6(), solver=name, operating_hours=8760)
    optimum = 110 + 760 * 8760
    assert summary.status == "optimal" and summary.objective == pytest.approx(optimum, rel=1e-4)
    assert summary.lower_bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("name", ["mindtpy", "trustregion", "_mock_glpk"])
def test_what_is_no_mixed_integer_solver_is_refused(name):
    with pytest.raises(tep.InputError, match=f"options.solver: '{name}'"):
        tep.run(tep.networks.garver6(), solver=name)


def test_a_solver_that_proves_nothing_fails_unless_its_time_is_up(monkeypatch):
    solver = pyomo.PyomoSolver("appsi_highs", clock := Clock())
    one = np.ones(1)
    program = Arrays(one, 0 * one, one, csr_array([one]), one, one), task(np.arange(1), 0.0)
    monkeypatch.setattr(pyomo, "_proven_bound", lambda *_: -np.inf)
    with pytest.raises(tep.SolverError, match="no proven bound"):
        solver.solve_integer(*program)

    def stops_early(*_):
        clock.time_limit_s = clock.elapsed_s + 0.1
        return -np.inf

    monkeypatch.setattr(pyomo, "_proven_bound", stops_early)
    assert solver.solve_integer(*program).bound == -np.inf and clock.must_stop


def test_a_run_that_waits_for_its_turn_can_be_stopped():
    solver = pyomo.PyomoSolver("appsi_highs", clock := Clock())
    clock.interrupted = True
    with pyomo._turn, pytest.raises(Stopped):
        solver.solve_integer(None, None)


def test_highs_leaves_the_streams_of_other_threads_alone(monkeypatch, capfd):
    """What another thread finds while the solver runs is what `Highs.run` itself finds."""
    run, streams = highspy.Highs.run, set()

    def watched(highs):
        streams.add((sys.stdout, sys.stderr, os.fstat(1).st_ino, os.fstat(2).st_ino))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    assert tep.run(tep.networks.garver6y(), solver="appsi_highs").objective == pytest.approx(956)
    assert streams == {(sys.stdout, sys.stderr, os.fstat(1).st_ino, os.fstat(2).st_ino)}
    assert capfd.readouterr() == ("", "")


def test_a_closed_stderr_is_no_terminal(monkeypatch):
    (closed := io.StringIO()).close()
    monkeypatch.setattr(sys, "stderr", closed)
    assert tep.run(tep.networks.garver6y()).objective == pytest.approx(956)


def test_a_sweep_on_threads_ends_and_leaves_the_output_alone():
    """In a process of its own, so that a deadlock fails this test and no other."""
    script = """if True:
        from concurrent.futures import ThreadPoolExecutor
        import pp_robust_tep as tep
        kappa, pool = [n / 4 for n in range(1, 9)], ThreadPoolExecutor(4)
        net = tep.networks.garver6y()
        print(*tep.price_of_robustness(net, kappa, executor=pool, solver="appsi_highs").objective)
    """
    printed = subprocess.check_output([sys.executable, "-c", script], timeout=600)
    assert list(map(float, printed.split())) == pytest.approx(860 + 12 * np.arange(1, 9))
