"""Each way to widen or narrow the choice of plans, against enumeration."""

from dataclasses import replace

import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import (
    ALL_PATHS,
    METHODS,
    alternating_case,
    assert_matches_oracle,
    close_to,
    first,
    solved,
)
from tests.acceptance.replay import assert_secure
from tests.acceptance.small_grids import radial, triangle
from tests.oracle import Branch, Candidate, Load

# In each of these the feature changes the optimum.
SEEDS = {
    "switching": (1, 6, 9, 14, 15),
    "min_circuits": (1, 3, 4),
    "exclusive_group": (4, 40, 53),
    "upgrade": (4, 5, 6, 9),
    "angle_limits": (1, 4, 5, 6, 9),
    "transformers": (1, 3, 4, 6, 9),
    "double_circuit": (1, 2, 4),
    "stepped_costs": (1, 4, 6),
    "own_shedding_cost": (3, 4, 6, 11),
}
FEATURES = [(feature, seed) for feature, seeds in SEEDS.items() for seed in first(1, seeds)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("feature", "seed"), FEATURES)
def test_feature(feature, seed, method):
    case = alternating_case(seed, feature)
    without = oracle.optimum(alternating_case(seed), method=method)
    assert oracle.optimum(case, method=method).objective != close_to(without.objective)
    assert_matches_oracle(case, method=method)


@pytest.mark.parametrize("flow", ["cycle", ALL_PATHS], ids=["cycle", "paths"])
@pytest.mark.parametrize("feature", first(2, [name for name in SEEDS if name != "angle_limits"]))
def test_feature_on_other_flows(feature, flow):
    assert_matches_oracle(alternating_case(SEEDS[feature][0], feature), flow=flow, method="exact")


@pytest.mark.parametrize("seed", first(1, [1, 4, 10]))
def test_parallel_impedances(seed):
    net = assert_matches_oracle(alternating_case(seed, "impedances"))
    assert net.res_candidate_impedance.built.all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", first(2, range(3, 9)))
def test_features_together(seed, method):
    features = "double_circuit", "min_circuits", "exclusive_group", "angle_limits", "upgrade"
    case = alternating_case(seed, *features[seed % 2 :: 2], "stepped_costs", "own_shedding_cost")
    assert_matches_oracle(case, method=method, operating_hours=3, shedding_cost=90)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", first(1, [1, 4, 5, 6, 9]))
def test_a_cap_on_investment(seed, method):
    case = alternating_case(seed)
    wanted = oracle.investment(case, oracle.optimum(case, operating_hours=50).plan)
    assert wanted > 0
    for cap in (wanted, wanted - 1, 0):
        assert_matches_oracle(case, method=method, operating_hours=50, max_investment=cap)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("price", [25, 200])
@pytest.mark.parametrize("seed", first(1, [0, 2, 3, 5]))
def test_shedding(seed, price, method):
    assert_matches_oracle(alternating_case(seed), method=method, shedding_cost=price)


@pytest.mark.parametrize("method", METHODS)
def test_the_summary_gives_the_worst_shedding(method):
    case = radial(100, [Branch(0, 1, 0.1, 90)])
    case = replace(case, sets=(oracle.load_budget(case.loads, 0.2, 1),))
    net, summary = solved(case, method=method, shedding_cost=1000)
    assert summary.objective == close_to(90 * 10 + 30 * 1000)
    assert summary.worst_shedding_mw == close_to(30)
    assert set(net.res_dispatch.element_type) == {"gen", "shedding"}


@pytest.mark.parametrize("method", METHODS)
def test_a_load_sheds_no_more_than_it_draws(method):
    """Shedding beyond demand would be a cheap generator for the second load."""
    loads = Load(1, 40, shedding_cost=2), Load(1, 100)
    case = replace(radial(), loads=loads, sets=(oracle.Budget((("load", 0),), (20,), 1),))
    assert solved(case, method=method)[1].objective == close_to(60 * 2 + 100 * 10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("flow", ["dc", "cycle"])
def test_opening_a_line_lowers_the_cost(flow, method):
    net, summary = solved(triangle(switchable=True), flow=flow, method=method)
    assert summary.objective == close_to(1000)
    assert net.res_switched_line.opened.to_dict() == {2: True}
    flows = assert_secure(tep.apply_plan(net)).res_line.p_from_mw
    assert list(flows) == close_to([100, 100, 0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("operating_hours", [0, 1])
def test_no_line_is_opened_in_an_uncongested_grid(operating_hours, method):
    ring = [Branch(a, b, 0.1, 500, switchable=True) for a, b in ((0, 1), (1, 2), (0, 2), (0, 2))]
    net, _ = solved(radial(100, ring), method=method, operating_hours=operating_hours)
    assert net.res_switched_line.opened.to_dict() == dict.fromkeys(range(4), False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", first(2, range(3, 11)))
def test_closing_any_opened_line_costs_more(seed, method):
    case = alternating_case(seed, "switching")
    plan = oracle.plan_of(case, assert_matches_oracle(case, method=method))
    objectives = oracle.optimum(case, method=method).objectives
    for line in plan.opened:
        closed = replace(plan, opened=tuple(set(plan.opened) - {line}))
        assert objectives[closed] > objectives[plan] + 1e-4


def test_an_upgrade_takes_the_old_line_away():
    upgrade = Candidate(Branch(0, 1, 0.1, 120), 5, replaces=0)
    net, summary = solved(radial(100, [Branch(0, 1, 0.1, 40)], [upgrade]))
    assert summary.objective == close_to(1005)
    assert list(net.res_tep_branch.element_type) == ["candidate_line"]
    assert assert_secure(tep.apply_plan(net)).res_line.p_from_mw.max() == close_to(100)
