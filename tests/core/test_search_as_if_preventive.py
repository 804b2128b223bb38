"""Large grids seek a first plan without redispatch, several circuits at a step."""

from dataclasses import replace
from unittest import mock

import pytest

import pp_robust_tep as tep
from pp_robust_tep import tuning
from pp_robust_tep.model.conditions import Coupling
from pp_robust_tep.model.problem import Scenario
from pp_robust_tep.proof.master.benders import BendersCuts
from pp_robust_tep.search.plans.greedy import LocalSearch
from pp_robust_tep.search.rules.secure import SecureRules
from tests import oracle
from tests.differential.judge import RIGHT, judge
from tests.differential.studies import Study
from tests.oracle import Branch, Candidate, Case, Generator, Load

TOWNS = 1, 2
LINES = tuple(Branch(0, bus, 0.1, 60, parallel=2) for bus in TOWNS)
LOADS = tuple(Load(bus, 100) for bus in TOWNS)
CASE = Case(
    3,
    LOADS,
    (Generator(0, 500, 10), Generator(1, 30, 50), Generator(2, 30, 50), Generator(0, 200, 12)),
    LINES,
    tuple(Candidate(replace(line, parallel=1), 300, beside=at) for at, line in enumerate(LINES)),
    sets=(oracle.load_budget(LOADS, 0.1, 1),),
)
"""Each town needs a third circuit."""


@pytest.fixture(autouse=True)
def as_if_slow(monkeypatch):
    monkeypatch.setattr(tuning, "MOVES_QUICKLY_SEARCHED", 0)
    monkeypatch.setattr(tuning, "NODES_PER_RELIEF", 1)


def spy(monkeypatch, owner, name):
    """The arguments and the result of each call."""
    calls, method = [], getattr(owner, name)

    def recorded(*arguments):
        calls.append((arguments, result := method(*arguments)))
        return result

    monkeypatch.setattr(owner, name, recorded)
    return calls


def assert_optimal(case, method="affine"):
    rules = tep.Contingencies(redispatch_percent=10)
    options = {"contingencies": rules, "method": method, "gap": 1e-6}
    study = Study(case, options, benders=True, as_if_large=True)
    assert judge(study, thorough=False) == (RIGHT, "")


def test_two_towns_are_relieved_in_one_step(monkeypatch):
    searches = spy(monkeypatch, SecureRules, "preventive")
    reliefs = spy(monkeypatch, LocalSearch, "_reliefs")
    assert_optimal(CASE)
    assert searches
    assert max(len(steps) for _, steps in reliefs) == 2


def test_a_circuit_that_only_preventive_operation_needs_is_not_built(monkeypatch):
    """After a line's loss, 20 MW of redispatch bring 80 MW of imports down to 60."""
    units = CASE.generators[0], Generator(1, 200, 50), Generator(2, 200, 50)
    offers = tuple(replace(one, cost=1500) for one in CASE.candidates)
    case = replace(CASE, generators=units, candidates=offers)
    best, stricter = (
        oracle.optimum(case, contingencies=tep.Contingencies(**rules))
        for rules in ({"redispatch_percent": 10}, {"preventive": True})
    )
    assert best.plan != stricter.plan
    searches = spy(monkeypatch, SecureRules, "preventive")
    assert_optimal(case, "exact")
    assert searches


def test_a_relaxation_takes_no_scenario_of_a_stricter_condition(monkeypatch):
    """It would lift the bound above the optimum."""
    calls = spy(monkeypatch, BendersCuts, "suggest")
    assert_optimal(CASE)
    (part, _), _ = calls[0]
    limited = next(c for c in part.problem.conditions if c.coupling is Coupling.LIMITED)
    fixed, point = replace(limited, coupling=Coupling.FIXED), part.scenarios[0].point
    own, *foreign = (Scenario(point, some) for some in ((limited,), (fixed,), (limited, fixed)))
    with mock.patch.object(part, "add") as add:
        part.suggest([*foreign, own])
    add.assert_called_once_with([(1.0, own)])
