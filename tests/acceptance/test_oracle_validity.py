"""The oracle judges the solver, so published figures and pandapower judge the oracle."""

from math import inf

import numpy as np
import pytest
from scipy.optimize import linprog

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import ALL_PATHS, METHODS, close_to
from tests.acceptance.replay import assert_secure
from tests.acceptance.small_grids import triangle
from tests.oracle import known


@pytest.mark.parametrize(
    ("case", "exact", "affine"),
    [(known.AFFINE_COSTS_MORE, 6450, 6725), (known.NO_AFFINE_RULE, 7900, inf)],
)
def test_where_the_affine_rule_loses(case, exact, affine):
    assert oracle.optimum(case, method="exact").objective == close_to(exact)
    assert oracle.optimum(case, method="affine").objective == close_to(affine)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("kappa", "expected"), [(None, 860), (2, 956), (3, 988), (5, 1112)])
def test_garver6y(kappa, expected, method):
    assert oracle.optimum(known.garver6y(kappa), method=method).objective == close_to(expected)


@pytest.mark.parametrize(("kappa", "expected"), [(None, 960), (2, 1056)])
def test_garver6y_with_outages(kappa, expected):
    best = oracle.optimum(known.garver6y(kappa), method="exact", contingencies="n-1")
    assert best.objective == close_to(expected)


@pytest.mark.parametrize(("kappa", "expected"), [(None, 1160), (2, 1256), (3, 1288), (5, 1312)])
def test_the_papers_plan_has_the_papers_cost(kappa, expected):
    case, plan = known.garver6y(kappa, greenfield=True), oracle.Plan((0, 0, 1, 0, 0, 1, 1, 0, 1))
    hourly = oracle.worst_cost(case, plan, "affine", flow=tep.PathFlow(None, local_supply=False))
    assert oracle.investment(case, plan) + hourly == close_to(expected)


def test_paths_ignore_the_voltage_law():
    assert oracle.optimum(triangle()).objective == close_to(1800)
    assert oracle.optimum(triangle(), flow=ALL_PATHS).objective == close_to(1000)


@pytest.mark.parametrize("feature", ["transformers", "impedances", "double_circuit"])
@pytest.mark.parametrize("seed", [1, 4, 6, 9])
def test_its_dispatch_holds_in_pandapower(seed, feature):
    case = oracle.random_case(seed, None, feature)
    branches = (*case.branches, *(candidate.branch for candidate in case.candidates))
    built = oracle.Case(case.n_buses, case.loads, case.generators, branches)
    net = oracle.to_net(built)
    net.gen["p_mw"] = oracle.cheapest_dispatch(built, oracle.Plan())
    assert_secure(net)


@pytest.mark.parametrize("uncertainty", ["budget", "cvar"])
@pytest.mark.parametrize("seed", range(8))
def test_vertices_span_the_set_as_defined(seed, uncertainty):
    case = oracle.random_case(seed, uncertainty)
    (one,) = case.sets
    for direction in np.random.default_rng(seed).normal(size=(5, 3)):
        if uncertainty == "budget":
            gain = np.abs(direction * one.deviation_mw)
            best = linprog(-gain, [np.ones(3)], [one.kappa], bounds=(0, min(one.tau, 1)))
            support = direction @ oracle.reference(case) - best.fun
        else:
            gain, count = np.array(one.samples_mw) @ direction, len(one.samples_mw)
            weights = (0, 1 / (count * (1 - one.alpha)))
            support = -linprog(-gain, A_eq=[np.ones(count)], b_eq=[1], bounds=weights).fun
        assert (oracle.vertices(case) @ direction).max() == close_to(support)
