"""The reported rule does what the result tables say of it."""

import numpy as np
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import (
    METHODS,
    THOROUGH,
    alternating_case,
    as_keywords,
    by_element,
    close_to,
    first,
    hourly_cost,
    solve,
    solved,
)
from tests.acceptance.replay import assert_secure, flows_and_ratings
from tests.oracle import known

CASES = {
    "budget": oracle.random_case(4, "budget"),
    "cvar": oracle.random_case(1, "cvar"),
    "several": oracle.random_case(6, "several"),
    "wind": oracle.random_case(1, "wind"),
    "availability": oracle.random_case(6, "availability"),
    "switching": alternating_case(14, "switching"),
    "upgrade": alternating_case(11, "upgrade"),
    "transformers": alternating_case(1, "transformers"),
    "impedances": alternating_case(4, "impedances"),
    "shedding": alternating_case(4, "own_shedding_cost"),
    "affine costs more": known.AFFINE_COSTS_MORE,
}
MOST_POWER_FLOWS = 50 if THOROUGH else 4


def dispatches(case, net):
    points = oracle.vertices(case)
    return [tep.dispatch(net, **as_keywords(oracle.elements(case), one)) for one in points]


@pytest.mark.parametrize("name", CASES)
def test_the_rule_holds_in_pandapower_at_the_vertices(name):
    case = CASES[name]
    net, _ = solved(case)
    points = oracle.vertices(case)
    for point in points[:: -(-len(points) // MOST_POWER_FLOWS)]:
        actual = as_keywords(oracle.elements(case), point)
        rule = by_element(tep.dispatch(net, **actual))
        replayed = assert_secure(tep.apply_plan(net, **actual))

        assert list(replayed.res_gen.p_mw) == close_to(list(rule["gen"].sort_index()))
        demand = actual["load"].combine_first(net.load.p_mw)
        served = demand.sum() - rule.drop("gen").sum()
        assert replayed.res_load.p_mw.sum() == close_to(served)
        for index, available_mw in actual.get("gen", {}).items():
            assert rule["gen", index] <= available_mw + 1e-4
        for index, wind_mw in actual.get("sgen", {}).items():
            assert replayed.res_sgen.p_mw.at[index] == close_to(wind_mw)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["shedding", "cvar", "affine costs more"])
def test_the_tables_describe_the_rule(name, method):
    case = CASES[name]
    net, summary = solved(case, method=method)
    tables = dispatches(case, net)
    assert all(table.index.equals(net.res_dispatch.index) for table in tables)

    p_mw = np.array([table.p_mw for table in tables])
    np.testing.assert_allclose(net.res_dispatch.min_p_mw, p_mw.min(axis=0), atol=1e-4)
    np.testing.assert_allclose(net.res_dispatch.max_p_mw, p_mw.max(axis=0), atol=1e-4)
    worst = max(hourly_cost(case, table) for table in tables)
    assert summary.investment_cost + worst == close_to(summary.affine_objective)
    assert hourly_cost(case, net.res_dispatch) == close_to(summary.reference_cost_per_hour)

    reference = by_element(net.res_uncertain_element, "reference_p_mw")
    assert list(reference[oracle.elements(case)]) == close_to(list(oracle.reference(case)))
    actual = dict(zip(oracle.elements(case), oracle.vertices(case)[0], strict=True))
    by_formula = by_element(net.res_dispatch).copy()
    for slope in net.res_dispatch_rule.itertuples():
        source = slope.source_type, slope.source
        change_mw = slope.mw_per_mw * (actual[source] - reference[source])
        by_formula[slope.element_type, slope.element] += change_mw
    np.testing.assert_allclose(by_formula, p_mw[0], atol=1e-4)
    assert (net.res_dispatch_rule.mw_per_mw != 0).all()


@pytest.mark.parametrize("name", ["budget", "cvar", "several", "affine costs more"])
def test_exact_names_the_dearest_demand(name):
    case = CASES[name]
    net, summary = solved(case, method="exact")
    worst = by_element(net.res_uncertain_element, "worst_p_mw")[oracle.elements(case)]
    (cost,) = oracle.point_costs(case, oracle.plan_of(case, net), worst.to_numpy())
    assert cost == close_to(summary.operating_cost)


def test_worst_loading_is_the_highest_over_the_vertices():
    case = CASES["budget"]
    net, _ = solved(case)
    loadings = []
    for point in oracle.vertices(case):
        replayed = assert_secure(tep.apply_plan(net, **as_keywords(oracle.elements(case), point)))
        flow_mw, rating_mw = flows_and_ratings(replayed)[0]
        loadings.append(100 * flow_mw.abs()[net.line.index] / rating_mw[net.line.index])
    reported = by_element(net.res_tep_branch, "worst_loading_percent")["line"].sort_index()
    np.testing.assert_allclose(reported, np.max(loadings, axis=0), atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("operating_hours", first(2, [0, 8760, 1]))
@pytest.mark.parametrize("seed", first(2, [1, 4, 3, 7, 8]))
def test_the_rule_is_the_cheapest_at_the_reference_among_the_best(seed, operating_hours, method):
    case = alternating_case(seed)
    net, summary = solved(case, method=method, operating_hours=operating_hours)
    plan = oracle.plan_of(case, net)
    least_worst = oracle.worst_cost(case, plan, "affine")
    assert max(hourly_cost(case, one) for one in dispatches(case, net)) == close_to(least_worst)
    cheapest = oracle.reference_cost(case, plan, least_worst * (1 + 1e-9))
    assert summary.reference_cost_per_hour == close_to(cheapest, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_the_garver6y_rule_holds_in_pandapower(method):
    net = tep.networks.garver6y()
    solve(net, method=method)
    for point in oracle.vertices(known.garver6y())[::10]:
        actual = {"load": net.load.bus.map(dict(enumerate(point)))}
        rule = tep.dispatch(net, **actual)
        from_outside = rule.p_mw[rule.element_type == "ext_grid"].sum()
        replayed = assert_secure(tep.apply_plan(net, **actual), ext_grid_mw=from_outside)
        assert replayed.res_load.p_mw.sum() == close_to(point.sum())
