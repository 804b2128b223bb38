"""Power on paths (PB2) and current on paths (PB1)."""

import warnings
from dataclasses import replace
from math import sqrt

import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import ALL_PATHS, alternating_case, close_to, first, solved
from tests.acceptance.small_grids import CHEAP_SOURCE, radial, triangle
from tests.oracle import Branch, Candidate, Case, Generator, Load
from tests.oracle.cases import load_budget

STAR = Case(
    n_buses=3,
    loads=(Load(1, 25), Load(2, 25)),
    generators=(CHEAP_SOURCE,),
    branches=(Branch(0, 1, 0.1, 100), Branch(0, 2, 0.1, 100)),
)


def test_a_plan_that_fails_under_dc_flow_draws_a_warning():
    net = oracle.to_net(triangle([Candidate(Branch(0, 2, 0.2, 40), 50)], backup_mw=10))
    with pytest.warns(tep.TepWarning, match="DC"):
        summary = tep.run(net, flow="path")
    assert summary.investment_cost == 0
    assert not summary.holds_under_dc
    assert "DC" in str(summary)


@pytest.mark.parametrize("flow", ["dc", "path", "current"])
def test_a_plan_that_holds_under_dc_flow_draws_none(flow):
    net = oracle.to_net(triangle())
    with warnings.catch_warnings():
        warnings.simplefilter("error", tep.TepWarning)
        assert tep.run(net, flow=flow).holds_under_dc


@pytest.mark.parametrize("seed", first(3, range(4, 14)))
def test_holds_under_dc_agrees_with_enumeration(seed):
    case = alternating_case(seed)
    net, summary = solved(case, method="exact", flow=ALL_PATHS, operating_hours=0)
    holds = oracle.worst_cost(case, oracle.plan_of(case, net)) < float("inf")
    assert bool(summary.holds_under_dc) == holds


def test_k_counts_the_paths_with_fewest_hops():
    assert solved(triangle(), flow=tep.PathFlow(1))[1].objective == close_to(40 * 10 + 60 * 50)
    net, summary = solved(triangle(), flow=tep.PathFlow(2))
    assert summary.objective == close_to(1000)
    assert net.res_path.p_mw.sum() == close_to(100)
    assert set(zip(net.res_path.from_bus, net.res_path.to_bus, strict=True)) == {(0, 2)}


def test_without_local_supply_both_directions_share_a_rating():
    generators = Generator(0, 100, 10), Generator(1, 100, 10)
    line = Branch(0, 1, 0.1, 50)
    case = Case(2, (Load(0, 30), Load(1, 30)), generators, (line,), (Candidate(line, 7),))
    assert solved(case, flow=tep.PathFlow())[1].objective == close_to(600)
    assert solved(case, flow=tep.PathFlow(local_supply=False))[1].objective == close_to(607)


def test_path_flows_cannot_dump_a_surplus():
    with pytest.raises(tep.InfeasibleError):
        solved(radial(50, generators=[Generator(0, 500, 10, min_mw=80)]), flow="path")


def test_the_path_rule_delivers_each_change_of_demand():
    net, _ = solved(replace(STAR, sets=(load_budget(STAR.loads, 0.2, 1),)), flow="path")
    slopes = net.res_path_rule.join(net.res_path.to_bus, on="path")
    delivered = slopes.groupby(["to_bus", "source"]).mw_per_mw.sum()
    assert delivered[delivered.abs() > 1e-6].to_dict() == {(1, 0): close_to(1), (2, 1): close_to(1)}


def test_two_equal_currents_cost_four_times_one():
    _, summary = solved(STAR, flow="current", gap=1e-5)
    assert summary.lower_bound <= 1000 * (1 + 1e-7)
    assert 1000 * (1 - 1e-7) <= summary.objective <= 1000 * (1 + 2e-5)


def test_current_is_limited_by_the_root_of_the_rating():
    """Two currents of 5 share a line, which needs a rating of 100 for only 50 MW."""
    for rating_mw, investment in ((101, 0), (99, 7)):
        trunk = Branch(0, 1, 0.1, rating_mw)
        lines = trunk, Branch(1, 2, 0.1, 100)
        case = replace(STAR, branches=lines, candidates=(Candidate(trunk, 7),))
        assert solved(case, flow="current", gap=1e-4)[1].investment_cost == investment


@pytest.mark.parametrize(("kappa", "worst_mw"), [(1, (30, 25)), (2, (30, 30))])
def test_robust_current_flow_errs_on_the_safe_side(kappa, worst_mw):
    case = replace(STAR, sets=(load_budget(STAR.loads, 0.2, kappa),))
    true_cost = 10 * sum(map(sqrt, worst_mw)) ** 2
    _, summary = solved(case, flow="current", gap=1e-4)
    assert true_cost * (1 - 1e-7) <= summary.objective <= 1.02 * true_cost
