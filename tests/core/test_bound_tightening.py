"""Tightened big-Ms and pauses in branching, forced onto grids small enough for the oracle."""

import itertools
import logging
from math import inf

import numpy as np
import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep import tuning
from pp_robust_tep.model.problem import Scenario, build_problem
from pp_robust_tep.net.adapters import read_grid
from pp_robust_tep.proof.master import tightening
from pp_robust_tep.proof.master.extensive import ExtensiveForm
from pp_robust_tep.recourse.separation import demand_extremes
from pp_robust_tep.search.plans import heuristics
from pp_robust_tep.search.plans.diving import exchanges
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Status
from tests import oracle
from tests.acceptance.checks import assert_matches_oracle, close_to, first, solve

FEATURES = [(), ("switching",), ("upgrade",), ("transformers",), ("angle_limits", "min_circuits")]


@pytest.fixture(autouse=True)
def always_tighten(monkeypatch):
    monkeypatch.setattr(tuning, "FEW_ENTRIES", 0)
    monkeypatch.setattr(tuning, "FEW_UNDECIDED_CHOICES", 0)
    monkeypatch.setattr(tuning, "WORTHWHILE_TIGHTENING", -1)


@pytest.fixture
def poor_guesses(monkeypatch):
    """Branching, not the local search, has to find the optimum."""
    guess = heuristics.guess_plan

    def fullest_if_it_serves(own, previous):
        guessed, fullest = guess(own, previous), own.problem.plans.everything_built()
        return fullest if previous is None and own.value(fullest) < inf else guessed

    monkeypatch.setattr(heuristics, "guess_plan", fullest_if_it_serves)
    monkeypatch.setattr(tuning, "FEW_BINARIES", -1)
    others = [own for own in heuristics.HEURISTICS if own is not heuristics.build_everything]
    monkeypatch.setattr(heuristics, "HEURISTICS", others)


def random_case(seed):
    return oracle.random_case(seed, "budget", *FEATURES[seed % len(FEATURES)], strength=1.3)


@pytest.mark.parametrize("seed", first(10, range(80)))
def test_every_plan_up_to_the_known_one_keeps_its_value(seed):
    problem = build_problem(read_grid(oracle.to_net(random_case(seed))))
    own = ExtensiveForm(problem, Clock())
    for point in demand_extremes(own.intact, problem.uncertainty.set):
        own.add([(1.0, Scenario(point))])
    plans = map(np.array, itertools.product([0.0, 1.0], repeat=problem.plans.n_binaries))
    served = sorted((v, tuple(plan)) for plan in plans if (v := own.value(plan)) < inf)[:6]
    if not served:
        assert not oracle.optimum(random_case(seed), method="exact").feasible
        return
    value, known = served[-1][0], np.array(served[-1][1])
    own.value(known)
    own.relax_within(known, known)  # as a dive leaves it
    tightened = tightening.BoundTightening(own, own.dearest_block, value)
    assert all(bound <= served[0][0] * (1 + 1e-9) for bound in tightened.bounds(known, value))
    program = tightened.program()
    assert program.solve() is Status.OPTIMAL
    assert own.in_money(program.objective) <= served[0][0] * (1 + 1e-9)
    for expected, plan in served:
        program.set_bounds(own.x, plan, plan)
        assert program.solve() is Status.OPTIMAL
        assert own.in_money(program.objective) == close_to(expected)


@pytest.mark.parametrize("nodes_before_a_pause", [0, 1000])
@pytest.mark.parametrize("seed", first(6, range(60)))
def test_the_optimum_survives(poor_guesses, monkeypatch, seed, nodes_before_a_pause):
    monkeypatch.setattr(tuning, "NODES_BEFORE_A_PAUSE", nodes_before_a_pause)
    monkeypatch.setattr(tuning, "FEW_NODES", 0)
    assert_matches_oracle(random_case(seed), method="exact")


def test_an_exchange_leaves_a_plan_that_no_single_step_improves():
    net = pp.create_empty_network()
    plant, town = pp.create_buses(net, 2, vn_kv=110)
    pp.create_ext_grid(net, plant, min_p_mw=0, max_p_mw=500)
    pp.create_load(net, town, p_mw=50)
    for cost in (9, 4):
        tep.create_candidate_line_from_parameters(
            net, plant, town, 1, 0.1, 0.4, 0, 1, construction_cost=cost
        )
    problem = build_problem(read_grid(net), operating_hours=0)
    own = ExtensiveForm(problem, Clock())
    own.add([(1.0, Scenario(np.zeros(0)))])
    *_, last = exchanges(own, np.array([1.0, 0.0]))
    assert list(last) == [0, 1]


def test_tightening_raises_the_bound(caplog):
    with caplog.at_level(logging.DEBUG, "pp_robust_tep.proof.master.tightening"):
        assert solve(tep.networks.garver6()).status == "optimal"
    assert "tightened flows raise the bound" in caplog.text


def test_ranges_that_shut_out_the_known_plan_are_refused(monkeypatch, caplog):
    expected = solve(tep.networks.garver6()).objective
    monkeypatch.setattr(tightening, "_MARGIN", -1e3)
    with caplog.at_level(logging.INFO, "pp_robust_tep.proof.master.tightening"):
        assert solve(tep.networks.garver6()).objective == close_to(expected)
    assert "without this round of tightening" in caplog.text
