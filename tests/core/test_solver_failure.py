"""A failure of HiGHS is solved again, never read as a bound, and costs no certified plan."""

import itertools

import highspy
import numpy as np
import pytest

import pp_robust_tep as tep
from pp_robust_tep.solvers import branching
from pp_robust_tep.solvers.clock import Clock, Stopped
from pp_robust_tep.solvers.highs import Program, Status
from pp_robust_tep.solvers.pyomo import PyomoSolver


def failing(when):
    branch = branching._branch

    def attempt(program, task, options):
        if when(options):
            raise tep.SolverError("HiGHS ended with 'Solve error'")
        return branch(program, task, options)

    return attempt


def test_the_defaults_take_over(monkeypatch):
    monkeypatch.setattr(branching, "_branch", failing(bool))
    summary = tep.run(tep.networks.garver6(), operating_hours=0)
    assert (summary.status, summary.objective) == ("optimal", 110)


def test_a_second_failure_ends_the_run_with_its_certified_plan(monkeypatch):
    monkeypatch.setattr(branching, "_branch", failing(lambda _: True))
    net = tep.networks.garver6()
    with pytest.warns(tep.TepWarning, match="Solve error.*best certified plan") as caught:
        summary = tep.run(net, operating_hours=0)
    assert caught[0].filename == __file__
    assert summary.status == "bounded"
    assert summary.lower_bound <= 110 <= net.res_candidate_line.investment_cost.sum()


def test_the_failure_of_another_solver_is_told(monkeypatch):
    def fail(*_):
        raise tep.SolverError("no licence")

    monkeypatch.setattr(PyomoSolver, "solve_integer", fail)
    with pytest.warns(tep.TepWarning, match="no licence"):
        summary = tep.run(tep.networks.garver6(), operating_hours=0, solver="appsi_highs")
    assert summary.lower_bound <= 110 <= summary.objective


@pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning")
@pytest.mark.parametrize("method", ["affine", "exact"])
def test_the_bounds_hold_whichever_program_fails(monkeypatch, method):
    solve, outcomes = Program.solve, set()

    def fail_once(program, *args, **options):
        if next(calls) == failing_call:
            raise tep.SolverError("HiGHS ended with 'Unknown'")
        return solve(program, *args, **options)

    monkeypatch.setattr(Program, "solve", fail_once)
    calls, failing_call = itertools.count(), None
    tep.run(tep.networks.garver6y(), method=method)
    n_calls = next(calls)
    for failing_call in [*range(0, n_calls, 7), n_calls - 1]:  # noqa: B007
        calls, net = itertools.count(), tep.networks.garver6y()
        try:
            summary = tep.run(net, method=method)
        except tep.SolverError:
            assert len(net.get("res_tep", ())) == 0
            outcomes.add("error")
        else:
            assert summary.lower_bound - 1e-6 <= 956 <= summary.objective + 1e-6
            outcomes.add(summary.status)
    assert {"error", "optimal"} <= outcomes


@pytest.mark.parametrize("least_sum", [1.9, 2.0, 2.001])
def test_an_undecided_program_is_infeasible_only_if_its_rows_cannot_hold(monkeypatch, least_sum):
    program = Program(Clock())
    program.add_rows(least_sum, np.inf, (np.ones((1, 2)), program.add_columns(2, 0.0, 1.0)))
    monkeypatch.setattr(program, "_run", lambda **_: highspy.HighsModelStatus.kUnknown)
    if least_sum > 2:
        assert program.solve() is Status.INFEASIBLE
    else:
        with pytest.raises(tep.SolverError, match="Unknown"):
            program.solve()


def test_an_interior_point_solve_can_be_interrupted():
    class Impatient(Clock):
        looks = itertools.count()
        must_stop = property(lambda self: next(self.looks) > 1)

    rng, program = np.random.default_rng(0), Program(Impatient())
    columns = program.add_columns(40, 0.0, 1.0, -rng.random(40))
    program.add_rows(-np.inf, 5.0, (rng.random((30, 40)), columns))
    with pytest.raises(Stopped):
        program.find_basis_by_interior_point()
