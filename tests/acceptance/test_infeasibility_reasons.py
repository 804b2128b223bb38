"""An `InfeasibleError` says why, and is raised only when no plan at all works."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import METHODS, alternating_case, close_to, first, solved
from tests.acceptance.small_grids import radial
from tests.oracle import Branch, Candidate, known
from tests.oracle.cases import load_budget

WEAK = Branch(0, 1, 0.1, 40)


def failure(case, **options):
    with pytest.raises(tep.InfeasibleError) as raised:
        solved(case, **options)
    return raised.value


@pytest.mark.parametrize("method", METHODS)
def test_a_shortfall_is_located_and_sized(method):
    case = radial(75, [WEAK], [Candidate(WEAK, 5)])
    error = failure(replace(case, sets=(load_budget(case.loads, 0.2, 1),)), method=method)
    assert error.demand == {("load", 0): close_to(90)}
    assert error.shortfall_mw == {1: close_to(10)}
    assert error.surplus_mw == {}
    assert sorted(error.binding_branches) == [("candidate_line", 0), ("line", 0)]
    assert (error.outage, error.affine_only) == (None, False)
    assert all(word in str(error) for word in ("90", "10", "MW", "bus", "line"))
    assert "exact" not in str(error)


@pytest.mark.parametrize("method", METHODS)
def test_the_failing_outage_is_named(method):
    case = radial(70, [WEAK, Branch(0, 1, 0.1, 100)])
    error = failure(case, method=method, contingencies="n-1")
    assert error.outage == ("line", 1)
    assert error.shortfall_mw == {1: close_to(30)}
    assert error.binding_branches == [("line", 0)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", first(1, [0, 2]))
@pytest.mark.parametrize("uncertainty", ["budget", "cvar"])
def test_the_named_demand_does_fail_with_everything_built(seed, uncertainty, method):
    case = oracle.random_case(seed, uncertainty)
    error = failure(case, method=method)
    demand = np.array([error.demand[element] for element in oracle.elements(case)])
    everything = oracle.Plan(tuple(one.max_circuits for one in case.candidates))
    assert oracle.point_costs(case, everything, demand) == [inf]
    corners = oracle.vertices(case)
    assert (corners.min(axis=0) - 1e-6 <= demand).all()
    assert (demand <= corners.max(axis=0) + 1e-6).all()
    assert sum(error.shortfall_mw.values()) + sum(error.surplus_mw.values()) > 0


@pytest.mark.parametrize("method", METHODS)
def test_building_everything_fails_where_a_smaller_plan_works(method):
    long, short = Branch(0, 1, 0.5, 70), Branch(0, 1, 0.01, 50)
    case = radial(100, [long], [Candidate(long, 9), Candidate(short, 1)])
    case = replace(case, sets=(load_budget(case.loads, 0.2, 1),))
    assert oracle.worst_cost(case, oracle.Plan((1, 1))) == inf
    net, summary = solved(case, method=method)
    assert summary.objective == close_to(9 + 1200)
    assert list(net.res_candidate_line.circuits) == [1, 0]


def test_where_only_the_rule_is_at_fault_it_says_to_try_exact():
    error = failure(known.NO_AFFINE_RULE)
    assert error.affine_only
    assert "exact" in str(error)


def test_a_cap_that_is_too_low_is_named():
    error = failure(radial(70, [WEAK], [Candidate(WEAK, 5)]), max_investment=4)
    assert "max_investment" in str(error)
    assert not error.affine_only


def test_shedding_makes_an_infeasible_case_solvable():
    case = alternating_case(0)
    assert not failure(case).affine_only
    assert solved(case, shedding_cost=500)[1].worst_shedding_mw > 0
