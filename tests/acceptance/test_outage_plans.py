"""N-1 plans, against enumeration and replayed in pandapower."""

from dataclasses import replace

import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import (
    METHODS,
    alternating_case,
    as_keywords,
    assert_matches_oracle,
    by_element,
    close_to,
    first,
    solve,
    solved,
)
from tests.acceptance.replay import after_each_outage, assert_secure
from tests.acceptance.small_grids import CHEAP_SOURCE, radial
from tests.oracle import Branch, Candidate, Generator

STRENGTH = 1.8
MODES = {
    "corrective": ("n-1", (13, 0, 5, 6, 12, 16, 27)),
    "preventive": (tep.Contingencies(preventive=True), (6, 4, 5, 13, 26)),
    "emergency rating": (tep.Contingencies(emergency_rating_percent=130), (14, 5, 8, 20)),
    "generators": (tep.Contingencies(gens=True), (21, 12, 13)),
    "preventive with generators": (tep.Contingencies(gens=[0, 2], preventive=True), (6, 21)),
    "new circuits are safe": (tep.Contingencies(candidates=False), (16, 18, 20)),
    "chosen lines": (tep.Contingencies(lines=[0, 2]), (10, 1, 26, 27)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("mode", "seed"), [(m, s) for m in MODES for s in first(1, MODES[m][1])])
def test_outages(mode, seed, method):
    case = alternating_case(seed, strength=STRENGTH)
    assert_matches_oracle(case, method=method, contingencies=MODES[mode][0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mode", ["corrective", "preventive", "generators"])
@pytest.mark.parametrize("seed", first(1, [1, 0, 10]))
def test_outages_with_shedding(seed, mode, method):
    case = alternating_case(seed, strength=STRENGTH)
    assert_matches_oracle(case, method=method, contingencies=MODES[mode][0], shedding_cost=80)


@pytest.mark.parametrize("method", first(1, METHODS))
@pytest.mark.parametrize(
    "feature", ["double_circuit", "transformers", "impedances", "upgrade", "switching"]
)
@pytest.mark.parametrize("seed", first(1, [13, 6]))
def test_outages_with_other_features(seed, feature, method):
    case = alternating_case(seed, feature, strength=STRENGTH)
    assert_matches_oracle(case, method=method, contingencies="n-1")


def test_a_double_circuit_loses_one():
    third = Candidate(Branch(0, 1, 0.1, 60), 7)
    double = [Branch(0, 1, 0.1, 60, parallel=2)]
    assert solved(radial(60, double, [third]), contingencies="n-1")[1].investment_cost == 0
    assert solved(radial(61, double, [third]), contingencies="n-1")[1].investment_cost == 7


def test_a_new_circuit_can_fail_too():
    case = radial(50, [], [Candidate(Branch(0, 1, 0.1, 60), 7, max_circuits=3)])
    net, _ = solved(case, contingencies="n-1")
    assert list(net.res_candidate_line.circuits) == [2]


@pytest.mark.parametrize("method", METHODS)
def test_an_islanded_bus_supplies_itself(method):
    case = radial(100, generators=[CHEAP_SOURCE, Generator(1, 150, 50)])
    net, corrective = solved(case, method=method, contingencies="n-1")
    assert corrective.objective == close_to(1000)
    assert by_element(net.res_contingency, "islanding").to_dict() == {("line", 0): True}
    _, preventive = solved(case, method=method, contingencies=tep.Contingencies(preventive=True))
    assert preventive.objective == close_to(5000)


def test_the_outage_that_sets_the_cost_binds():
    lines = [Branch(0, 1, 0.1, 500), Branch(0, 1, 0.1, 70)]
    case = radial(100, lines, generators=[CHEAP_SOURCE, Generator(1, 150, 50)])
    net, summary = solved(case, contingencies=tep.Contingencies(preventive=True))
    assert summary.objective == close_to(70 * 10 + 30 * 50)
    binding = by_element(net.res_contingency, "binding").to_dict()
    assert binding == {("line", 0): True, ("line", 1): False}


def test_pandapowers_dict_of_cases_is_accepted():
    case = alternating_case(26, strength=STRENGTH)
    net, summary = solved(case, contingencies={"line": {"index": [0, 2]}})
    listed = by_element(net.res_contingency, "binding").index
    assert [index for kind, index in listed if kind == "line"] == [0, 2]
    same = tep.Contingencies(lines=[0, 2], candidates="candidate_line" in listed)
    assert summary.objective == close_to(oracle.optimum(case, contingencies=same).objective)


@pytest.mark.parametrize(("seed", "percent"), first(1, [(6, 100), (13, 100), (5, 125)]))
def test_the_preventive_rule_survives_each_outage_in_pandapower(seed, percent):
    case = alternating_case(seed, strength=STRENGTH)
    outages = tep.Contingencies(preventive=True, emergency_rating_percent=percent)
    net, _ = solved(case, contingencies=outages)
    corners = oracle.vertices(case)
    for point in corners[corners.sum(axis=1).argsort()[[0, -2, -1]]]:
        expanded = tep.apply_plan(net, **as_keywords(oracle.elements(case), point))
        assert_secure(expanded)
        for weakened in after_each_outage(expanded):
            assert_secure(weakened, rating_factor=percent / 100)


def assert_each_outage_can_be_redispatched(expanded):
    for weakened in after_each_outage(expanded):
        p_mw = oracle.cheapest_dispatch(oracle.from_net(weakened), oracle.Plan())
        assert p_mw is not None
        weakened.gen["p_mw"] = p_mw[: len(weakened.gen)]
        assert_secure(weakened, ext_grid_mw=p_mw[len(weakened.gen) :].sum())


def test_garver6y_survives_each_outage_at_its_worst_demands():
    net = tep.networks.garver6y()
    solve(net, method="exact", contingencies="n-1")
    for rising in ([1, 4], [1, 3], [3, 4]):
        expanded = tep.apply_plan(net)
        expanded.load.loc[expanded.load.bus.isin(rising), "p_mw"] *= 1.2
        assert_each_outage_can_be_redispatched(expanded)


def test_garver6_survives_each_outage():
    net = tep.networks.garver6()
    solve(net, operating_hours=0, contingencies="n-1", gap=1e-4)
    assert_each_outage_can_be_redispatched(tep.apply_plan(net))


@pytest.mark.parametrize("method", METHODS)
def test_shedding_after_an_outage_is_paid_for(method):
    case = radial(100, [Branch(0, 1, 0.1, 70, parallel=2)])
    case = replace(case, sets=(oracle.load_budget(case.loads, 0.1, 1),))
    _, summary = solved(case, method=method, contingencies="n-1", shedding_cost=100)
    assert summary.objective == close_to(70 * 10 + 40 * 100)
