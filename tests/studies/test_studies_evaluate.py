"""evaluate, against sums by hand, the enumeration oracle and pandapower's power flow."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import pp_robust_tep as tep
from tests import oracle
from tests.oracle import Branch, Case, Generator, Load
from tests.studies.study_grids import assert_unchanged, demand, noisy, tables, two_buses


def frames(case, points):
    table = pd.DataFrame(points, columns=pd.MultiIndex.from_tuples(oracle.elements(case)))
    return {kind: table[kind] for kind, _ in oracle.elements(case)}


@settings(max_examples=12, phases=[Phase.generate])
@given(
    st.integers(0, 200),
    st.sampled_from(["budget", "cvar", "several", "wind", "availability"]),
    st.sampled_from([None, 500.0]),
)
def test_inside_the_set_the_rule_holds_and_redispatch_is_optimal(seed, kind, price):
    case = oracle.random_case(seed, kind)
    net = oracle.to_net(case)
    try:
        summary = tep.run(net, shedding_cost=price)
    except tep.InfeasibleError:
        assume(False)
    vertices = oracle.vertices(case)
    weights = np.random.default_rng(seed).dirichlet(np.full(len(vertices), 0.2), 10)
    points = np.vstack([vertices[:20], weights @ vertices])
    table = tep.evaluate(net, frames(case, points))
    assert (table.filter(regex="overload|surplus") == 0).all(axis=None)
    assert (table.rule_unserved_mw <= summary.worst_shedding_mw + 1e-5).all()
    assert (table.rule_cost <= summary.operating_cost * (1 + 1e-7)).all()
    best = oracle.point_costs(case, oracle.plan_of(case, net), points, shedding_cost=price)
    assert table.redispatch_cost.to_numpy() == pytest.approx(best, rel=1e-6)
    assert (table.rule_cost >= best * (1 - 1e-7)).all()


def test_the_rule_overloads_as_in_pandapower():
    net = two_buses(rating_mw=125)
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    tep.run(net)
    row = tep.evaluate(net, demand(140)).iloc[0]
    expanded = tep.apply_plan(net, load={0: 140.0})
    pp.rundcpp(expanded)
    assert row.rule_overload_mw == pytest.approx(expanded.res_line.p_from_mw[0] - 125)
    assert row.rule_max_loading_percent == pytest.approx(112)
    assert (row.rule_cost, row.redispatch_cost) == pytest.approx((1400, 1250 + 15 * 30))
    assert row.redispatch_overload_mw == 0


@pytest.mark.parametrize("price", [None, 1000])
def test_unserved_power_is_least_and_costs_its_price(price):
    net = two_buses()
    tep.run(net, shedding_cost=price)
    before = tables(net)
    samples = demand(80, 120, 170, -5).set_axis(pd.date_range("2030", periods=4, freq="h"))
    table, bill = tep.evaluate(net, samples), price or 0
    assert table.index.equals(samples.index)
    assert table.redispatch_unserved_mw.tolist() == pytest.approx([0, 0, 20, 0])
    assert table.redispatch_surplus_mw.tolist() == pytest.approx([0, 0, 0, 5])
    assert table.redispatch_cost.tolist() == pytest.approx([800, 1600, 2500 + 20 * bill, 0])
    # The load was certain in the run, so the rule does not follow it.
    assert table.rule_unserved_mw.tolist() == pytest.approx([0, 20, 70, 0])
    assert table.rule_surplus_mw.tolist() == pytest.approx([20, 0, 0, 105])
    assert table.rule_cost.tolist() == pytest.approx(1000 + bill * np.array([0, 20, 70, 0]))
    assert_unchanged(net, before)


def test_a_load_that_drew_nothing_in_the_run_has_its_price_too():
    net = two_buses()
    new = pp.create_load(net, 1, 0.0)
    net.load["shedding_cost"] = [np.nan, 70.0]
    tep.run(net)
    row = tep.evaluate(net, pd.DataFrame({new: [60.0]})).iloc[0]
    assert (row.redispatch_unserved_mw, row.redispatch_cost) == pytest.approx((10, 3200))


def test_available_power_caps_a_generator_even_below_its_minimum():
    net = two_buses()
    net.gen.loc[0, "min_p_mw"] = 70.0
    tep.run(net)
    table = tep.evaluate(net, {"gen": demand(60, 30, 500), "load": demand(100, 100, 50)})
    assert table.redispatch_cost.tolist() == pytest.approx([1800, 1800, 700])
    assert table.redispatch_unserved_mw.tolist() == pytest.approx([0, 20, 0])
    assert table.redispatch_surplus_mw.tolist() == pytest.approx([0, 0, 20])


def test_quadratic_costs_are_the_true_ones():
    net = two_buses(rating_mw=500, local_mw=200)
    net.poly_cost["cp1_eur_per_mw"], net.poly_cost["cp2_eur_per_mw2"] = 0.0, [0.1, 0.3]
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    tep.run(net)
    samples = noisy(net, 30, 0.2)
    table = tep.evaluate(net, samples)
    assert table.redispatch_cost.to_numpy() == pytest.approx(0.075 * samples[0] ** 2, rel=1e-4)
    assert (table.redispatch_cost <= table.rule_cost * (1 + 1e-9)).all()
    p_mw = tep.dispatch(net, load=samples.iloc[0]).p_mw
    assert table.rule_cost[0] == pytest.approx(p_mw**2 @ [0.1, 0.3])


def test_a_loop_flow_that_no_dispatch_relieves_is_an_overload():
    shifter = Branch(0, 1, 0.1, 200, kind="trafo", shift_degree=-np.rad2deg(0.1))
    case = Case(2, (Load(1, 100),), (Generator(0, 200, 10),), (Branch(0, 1, 0.1, 30), shifter))
    net = oracle.to_net(case)
    tep.run(net)
    table = tep.evaluate(net, demand(100, 0))
    assert table.redispatch_overload_mw.tolist() == pytest.approx([0, 20])


def test_without_a_rule_only_redispatch_is_reported():
    loads = (Load(1, 40), Load(2, 70), Load(3, 110))
    units = (Generator(0, 50, 30), Generator(2, 120, 30), Generator(3, 140, 20))
    data = (0, 1, 0.4, 20), (1, 2, 0.1, 70), (2, 3, 0.4, 90), (3, 0, 0.2, 30), (0, 2, 0.4, 50)
    lines = tuple(Branch(*row) for row in data)
    case = Case(4, loads, units, lines, sets=(oracle.load_budget(loads, 0.5, 2),))
    net = oracle.to_net(case)
    tep.run(net, method="exact")
    table = tep.evaluate(net, frames(case, oracle.vertices(case)))
    assert table.filter(like="rule_").isna().all(axis=None)
    assert table.redispatch_cost.max() == pytest.approx(7900)


def test_wrong_samples_are_refused_together():
    net = two_buses()
    with pytest.raises(tep.InputError, match="no results"):
        tep.evaluate(net, demand(1))
    tep.run(net)
    with pytest.raises(tep.InputError, match="3 problems"):
        tep.evaluate(net, {"load": pd.DataFrame({0: [np.nan], 7: [1.0]}), "wind": demand(1)})
    for samples in ([1.0], demand(), {}, pd.DataFrame({0: ["a"]}), pd.DataFrame({"a": [1]})):
        with pytest.raises(tep.InputError, match="samples"):
            tep.evaluate(net, samples)
    with pytest.raises(tep.InputError, match="same index"):
        tep.evaluate(net, {"load": demand(1), "gen": demand(1, 2)})
    net.load["p_mw"] = 90.0
    with pytest.raises(tep.InputError, match="changed"):
        tep.evaluate(net, demand(1))
