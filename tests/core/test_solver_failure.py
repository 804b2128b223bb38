"""A failure of HiGHS under our quick options is solved again, and never read as a bound."""

import pytest

import pp_robust_tep as tep
from pp_robust_tep.solvers import branching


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


def test_a_second_failure_is_raised(monkeypatch):
    monkeypatch.setattr(branching, "_branch", failing(lambda _: True))
    with pytest.raises(tep.SolverError, match="Solve error"):
        tep.run(tep.networks.garver6(), operating_hours=0)
