"""`run` finds what enumerating every plan and every vertex finds."""

from dataclasses import replace
from math import inf, isnan

import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import ALL_PATHS, METHODS, assert_matches_oracle, close_to, first
from tests.oracle import known, pinned
from tests.oracle.local_search import searched_worst_cost


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("uncertainty", "seed"),
    [(kind, seed) for kind in ("budget", "cvar") for seed in first(5, range(30))]
    + [
        (kind, seed)
        for kind in (None, "several", "wind", "availability")
        for seed in first(1, range(4, 14))
    ],
)
def test_random_grids(uncertainty, seed, method):
    hours = (1, 0.2, 0, 8760)[seed % 4]
    case = oracle.random_case(seed, uncertainty)
    assert_matches_oracle(case, method=method, operating_hours=hours)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("flow", ["cycle", ALL_PATHS], ids=["cycle", "paths"])
@pytest.mark.parametrize(
    ("uncertainty", "seed"),
    first(2, [("budget", 4), ("cvar", 1), ("budget", 0), ("several", 6), ("availability", 8)]),
)
def test_other_flows(uncertainty, seed, flow, method):
    assert_matches_oracle(oracle.random_case(seed, uncertainty), method=method, flow=flow)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", first(1, [3, 9]))
def test_paths_without_local_supply(seed, method):
    flow = tep.PathFlow(k=None, local_supply=False)
    assert_matches_oracle(oracle.random_case(seed, "cvar", strength=1.5), method=method, flow=flow)


@pytest.mark.parametrize("name", first(4, pinned.AFFINE_COSTS_MORE))
def test_where_affine_costs_more(name):
    case = pinned.AFFINE_COSTS_MORE[name]
    affine = assert_matches_oracle(case).res_tep.objective.item()
    net = assert_matches_oracle(case, method="exact")
    assert net.res_tep.objective.item() * 1.001 < affine < inf
    under_rule = oracle.optimum(case).objectives[oracle.plan_of(case, net)]
    assert net.res_tep.affine_objective.item() == close_to(under_rule)


@pytest.mark.parametrize("flow", first(1, ["dc", "cycle"]))
@pytest.mark.parametrize("name", first(3, pinned.ONLY_EXACT_IS_FEASIBLE))
def test_where_only_exact_is_feasible(name, flow):
    case = pinned.ONLY_EXACT_IS_FEASIBLE[name]
    assert not oracle.optimum(case).feasible
    assert_matches_oracle(case, flow=flow)
    net = assert_matches_oracle(case, method="exact", flow=flow)
    assert isnan(net.res_tep.affine_objective.item())
    assert net.res_dispatch_rule.empty


@pytest.mark.parametrize("name", first(4, pinned.PLANS_DIFFER))
def test_where_affine_needs_another_plan(name):
    case, hours = pinned.PLANS_DIFFER[name]
    nets = [assert_matches_oracle(case, method=one, operating_hours=hours) for one in METHODS]
    assert oracle.plan_of(case, nets[0]) != oracle.plan_of(case, nets[1])


@pytest.mark.parametrize("name", first(4, pinned.SEARCH_MISSES_THE_WORST))
def test_where_local_search_misses_the_worst_vertex(name):
    case = pinned.SEARCH_MISSES_THE_WORST[name]
    plan = oracle.optimum(case, method="exact").plan
    assert 0 < searched_worst_cost(case, plan) < 0.998 * oracle.worst_cost(case, plan)
    for method in METHODS:
        assert_matches_oracle(case, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_where_the_affine_rule_loses_only_after_an_outage(method):
    bare = known.NO_AFFINE_RULE
    case = replace(bare, branches=(*bare.branches, oracle.Branch(0, 1, 0.4, 60)))
    outage = tep.Contingencies(lines=[5])
    assert oracle.optimum(case, method=method, contingencies=outage).feasible == (method == "exact")
    assert oracle.optimum(case, method=method).feasible
    assert_matches_oracle(case, method=method, contingencies=outage)


@pytest.mark.parametrize("method", METHODS)
def test_a_bus_price_far_above_every_generators(method):
    """Each MW at bus 1 moves 50 MW to the dear generator, which prices it at 2010 per MWh."""
    lines = (
        oracle.Branch(0, 1, 0.5, 50.5),
        oracle.Branch(1, 2, 0.49, 1e4),
        oracle.Branch(2, 0, 0.01, 1e4),
    )
    loads = oracle.Load(1, 100), oracle.Load(0, 300)
    generators = oracle.Generator(0, 1e3, 10), oracle.Generator(2, 1e3, 50)
    swings = oracle.Budget((("load", 0), ("load", 1)), (2.5, 100), 1)
    case = oracle.Case(3, loads, generators, lines, sets=(swings,))
    net = assert_matches_oracle(case, method=method)
    assert net.res_tep.objective.item() == close_to(402.5 * 10 + 75 * 40)
