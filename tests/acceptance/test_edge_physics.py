"""Small grids of the kinds that break planning tools: islands, big-M traps, odd branches."""

from dataclasses import replace
from math import degrees

import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import (
    METHODS,
    assert_matches_oracle,
    by_element,
    close_to,
    first,
    solve,
    solved,
)
from tests.acceptance.replay import assert_secure
from tests.acceptance.small_grids import CHEAP_SOURCE, radial
from tests.oracle import Branch, Candidate, Case, Generator, Load
from tests.oracle.cases import load_budget
from tests.oracle.nets import line_parameters


@pytest.fixture(params=first(1, ["dc", "cycle"]))
def flow(request):
    return request.param


def flows_mw(net):
    return by_element(net.res_tep_branch).to_dict()


def test_too_little_capacity_is_infeasible_and_leaves_no_old_results():
    weak = Branch(0, 1, 0.1, 40)
    net, _ = solved(radial(70, [weak], [Candidate(weak, 5)]))
    assert net.res_candidate_line.built.all()
    own_results = [name for name in net if name.startswith("res_") and len(net[name])]
    net.load["p_mw"] = 100.0
    with pytest.raises(tep.InfeasibleError):
        solve(net)
    assert [name for name in own_results if len(net.get(name, ()))] == []


@pytest.mark.parametrize("any_flow", ["dc", "cycle", "path"])
def test_load_that_only_a_candidate_reaches(any_flow):
    net, summary = solved(radial(50, [], [Candidate(Branch(0, 1, 0.1, 100), 1e6)]), flow=any_flow)
    assert summary.objective == close_to(1e6 + 500)
    assert assert_secure(tep.apply_plan(net)).res_load.p_mw.sum() == close_to(50)


def test_load_that_nothing_reaches_is_infeasible(flow):
    with pytest.raises(tep.InfeasibleError):
        solved(radial(50, []), flow=flow)


@pytest.mark.parametrize(("link_cost", "expected"), [(1e5, 60 * 30), (100, 100 + 60 * 10)])
def test_an_island_without_a_slack_balances_or_gets_connected(link_cost, expected, flow):
    link = Candidate(Branch(0, 1, 0.1, 100), link_cost)
    case = radial(60, [Branch(1, 2, 0.1, 100)], [link], [CHEAP_SOURCE, Generator(1, 80, 30)])
    net, summary = solved(case, flow=flow)
    assert summary.objective == close_to(expected)
    assert assert_secure(tep.apply_plan(net)).res_load.p_mw.sum() == close_to(60)


@pytest.mark.parametrize("method", METHODS)
def test_must_run_above_the_lowest_demand(method):
    case = radial(100, generators=[Generator(0, 500, 10, min_mw=80)])
    with pytest.raises(tep.InfeasibleError) as raised:
        solved(replace(case, sets=(load_budget(case.loads, 0.5, 1),)), method=method)
    assert raised.value.demand == {("load", 0): close_to(50)}
    assert sum(raised.value.surplus_mw.values()) == close_to(30)
    assert "50" in str(raised.value)


def test_a_dear_candidate_across_a_full_chain_is_not_built(flow):
    chain = [Branch(bus, bus + 1, 0.1, 100) for bus in range(3)]
    _, summary = solved(radial(100, chain, [Candidate(Branch(0, 3, 0.1, 100), 1e9)]), flow=flow)
    assert (summary.investment_cost, summary.objective) == (0, close_to(1000))


def test_a_dear_short_candidate_beside_a_long_line_is_not_built(flow):
    case = radial(100, [Branch(0, 1, 0.5, 100)], [Candidate(Branch(0, 1, 0.01, 50), 1e6)])
    _, summary = solved(case, flow=flow)
    assert (summary.investment_cost, summary.objective) == (0, close_to(1000))


def test_a_dear_candidate_across_a_chain_of_candidates_is_not_built(flow):
    """No existing branch bounds the angle here."""
    chain = [Candidate(Branch(bus, bus + 1, 2.0, 100), 1) for bus in range(4)]
    case = radial(100, [], [*chain, Candidate(Branch(0, 4, 0.001, 100), 1e6)])
    assert solved(case, flow=flow)[1].objective == close_to(1004)


def test_a_dear_candidate_beside_an_unlimited_line_is_not_built(flow):
    case = radial(400, [Branch(0, 1, 2.0, 1)], [Candidate(Branch(0, 1, 0.001, 50), 1e6)])
    net = oracle.to_net(case)
    net.line["max_loading_percent"] = 0.0
    assert solve(net, flow=flow).objective == close_to(4000)


def test_negative_reactance(flow):
    lines = Branch(0, 1, 0.1, 150), Branch(0, 1, -0.3, 50)
    net, summary = solved(radial(100, lines, [Candidate(Branch(0, 1, 0.01, 50), 1e6)]), flow=flow)
    assert summary.investment_cost == 0
    assert flows_mw(net) == {("line", 0): close_to(150), ("line", 1): close_to(-50)}


def test_resistance_does_not_steer_the_flow(flow):
    net = oracle.to_net(radial(100, [Branch(0, 1, 0.1, 100)] * 2))
    net.line.loc[1, "r_ohm_per_km"] = net.line.x_ohm_per_km.at[1]
    solve(net, flow=flow)
    assert flows_mw(net) == {("line", 0): close_to(50), ("line", 1): close_to(50)}


@pytest.mark.parametrize(("shift_rad", "line_mw"), [(0.05, 75), (-0.05, 25)])
def test_phase_shift(shift_rad, line_mw, flow):
    shifter = Branch(0, 1, 0.1, 100, kind="trafo", shift_degree=degrees(shift_rad))
    net, _ = solved(radial(100, [Branch(0, 1, 0.1, 100), shifter]), flow=flow)
    assert flows_mw(net) == {("line", 0): close_to(line_mw), ("trafo", 0): close_to(100 - line_mw)}
    assert assert_secure(tep.apply_plan(net)).res_line.p_from_mw.at[0] == close_to(line_mw)


def test_switches_double_circuits_and_two_candidates_on_a_route(flow):
    lines = Branch(0, 1, 0.2, 30, parallel=2), Branch(0, 1, 0.1, 500), Branch(2, 3, 0.1, 500)
    net = oracle.to_net(radial(140, lines))
    pp.create_switch(net, 1, 1, "l", closed=False)
    pp.create_switch(net, 1, 2, "b", closed=True)
    for x_pu, rating_mw in ((0.1, 60), (0.2, 30)):
        parameters = line_parameters(x_pu, rating_mw)
        tep.create_candidate_line_from_parameters(net, 0, 2, **parameters, construction_cost=5)

    assert solve(net, flow=flow).investment_cost == 10
    replayed = assert_secure(tep.apply_plan(net)).res_line.p_from_mw
    assert list(replayed) == close_to([56, 0, 140, 56, 28])
    keys = [("line", 0), ("line", 1), ("line", 2), ("candidate_line", 0), ("candidate_line", 1)]
    assert [flows_mw(net).get(key, 0) for key in keys] == close_to(list(replayed))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("operating_hours", [1, 8760])
def test_ratings_and_costs_across_many_orders_of_magnitude(operating_hours, method, flow):
    """A binary left at 1e-5 would carry the small load on the huge line for next to nothing."""
    loads = Load(1, 6e4), Load(2, 1.0), Load(3, 0.5)
    case = Case(
        n_buses=4,
        loads=loads,
        generators=(Generator(0, 1e5, 1), Generator(1, 1e4, 1e3), Generator(2, 0.9, 1e4)),
        branches=(Branch(0, 1, 0.001, 1e5), Branch(2, 3, 1.0, 1)),
        candidates=(
            Candidate(Branch(0, 2, 0.001, 1e5), 1e9),
            Candidate(Branch(1, 2, 0.01, 1e5), 3e8),
            Candidate(Branch(1, 3, 2.0, 1), 1),
            Candidate(Branch(0, 1, 0.5, 1), 1),
        ),
        sets=(load_budget(loads, 0.5, 2),),
    )
    net = assert_matches_oracle(case, method=method, flow=flow, operating_hours=operating_hours)
    assert net.res_tep.investment_cost.item() >= 3e8
