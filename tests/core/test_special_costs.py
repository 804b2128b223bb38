"""Bounds that hold for the true cost curves, and costs that depend on the uncertainty."""

import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep


def one_bus(load_mw):
    net = pp.create_empty_network()
    pp.create_load(net, pp.create_bus(net, 110), load_mw)
    return net


def add_gen(net, cp1, cp2=0.0, **columns):
    gen = pp.create_gen(net, 0, **{"p_mw": 0, "min_p_mw": 0, "max_p_mw": 200} | columns)
    pp.create_poly_cost(net, gen, "gen", cp1, cp2_eur_per_mw2=cp2)
    return gen


@pytest.mark.parametrize("method", ["affine", "exact"])
@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6])
def test_both_bounds_hold_for_the_true_squares(gap, method):
    net = one_bus(100)
    add_gen(net, 0, 1.0, slack=True)
    add_gen(net, 0, 2.0)
    tep.create_budget_uncertainty(net, 1, deviation_percent=11)
    summary = tep.run(net, gap=gap, method=method)
    assert summary.status == "optimal"
    assert summary.lower_bound <= 111**2 * 2 / 3 <= summary.objective * (1 + 1e-12)


def test_free_power_beside_an_idle_square_is_optimal():
    net = one_bus(100)
    add_gen(net, 0, slack=True)
    add_gen(net, 20, 0.1)
    summary = tep.run(net)
    assert (summary.status, summary.lower_bound, summary.objective) == ("optimal", 0, 0)


def test_a_square_that_earns_keeps_its_bound_below_0():
    net = one_bus(100)
    add_gen(net, 0, slack=True)
    add_gen(net, -7, 0.3)
    summary = tep.run(net)
    assert summary.lower_bound <= -49 / 1.2 <= summary.objective


@pytest.mark.parametrize(
    ("cp1", "cp2", "worst"), [(50, 0, 50 * 40 + 10 * 60), (1, 0, 20 + 800), (0, 1, 1600 + 600)]
)
def test_an_uncertain_must_take_generator_costs_what_it_delivers(cp1, cp2, worst):
    net = one_bus(100)
    add_gen(net, 10, slack=True)
    gen = add_gen(net, cp1, cp2, p_mw=30, controllable=False)
    tep.create_budget_uncertainty(net, 1, deviation_mw=10, element_type="gen", elements=[gen])
    summary = tep.run(net)
    assert summary.objective == pytest.approx(worst, rel=1e-6)
    assert summary.reference_cost_per_hour == pytest.approx(cp1 * 30 + cp2 * 900 + 700)
    samples = pd.DataFrame({gen: [35.0]})
    costs = tep.evaluate(net, samples, "gen").iloc[0]
    assert costs.rule_cost == costs.redispatch_cost == pytest.approx(cp1 * 35 + cp2 * 1225 + 650)
