"""compare_plans, the sample-average plan behind it, and fit_budget_uncertainty."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_robust_tep as tep
from pp_robust_tep.api.studies import comparison
from tests import oracle
from tests.oracle import Branch, Candidate
from tests.studies.study_grids import assert_unchanged, demand, noisy, tables, two_buses


@pytest.mark.parametrize("seed", range(12))
def test_the_stochastic_plan_equals_enumeration(seed, monkeypatch):
    monkeypatch.setattr(comparison, "_robust_row", lambda *_: {})
    case = oracle.random_case(seed, None)
    case = replace(case, sets=(oracle.load_budget(case.loads, 0.1, 1),))
    net, hours, price = oracle.to_net(case), (1, 20, 0)[seed % 3], (None, 300.0)[seed % 2]
    train = noisy(net, 25, 0.5, seed)

    def objective(plan):
        mean = oracle.point_costs(case, plan, train.to_numpy(), shedding_cost=price).mean()
        return oracle.investment(case, plan) + hours * mean if mean < np.inf else np.inf

    best = min(map(objective, oracle.plans(case)))
    options = {"operating_hours": hours, "shedding_cost": price, "gap": 1e-7}
    row = tep.compare_plans(net, train, train, **options).iloc[-1]
    assert row.status == ("optimal" if best < np.inf else "infeasible")
    if best < np.inf:
        assert (row.objective, row.total_cost) == pytest.approx((best, best), rel=1e-6)


def test_the_mean_of_the_costs_decides_and_not_the_cost_of_the_mean():
    # The mean demand fits the line, but half the time congestion costs 40 MW × 20.
    net = two_buses(candidates=(Candidate(Branch(0, 1, 0.1, 100), 300),))
    before = tables(net)
    table = tep.compare_plans(net, demand(60, 140), demand(100, 170)).set_index("approach")
    assert table.index.tolist() == ["deterministic", "budget", "cvar", "stochastic"]
    assert table.investment_cost.tolist() == [0, 300, 300, 300]
    assert table.objective.tolist() == pytest.approx([1000, 1700, 1700, 1300])
    assert table.unserved_share.tolist() == [0.5, 0, 0, 0]
    assert table.worst_unserved_mw.tolist() == pytest.approx([20, 0, 0, 0])
    assert table.mean_cost.tolist() == pytest.approx([1750, 1350, 1350, 1350])
    assert table.worst_cost["budget"] == pytest.approx(1700)
    assert_unchanged(net, before)


def test_element_types_keep_their_correlation():
    # The local generator is always there when demand is high; a product of sets would fail.
    samples = {"load": demand(100, 140), "gen": pd.DataFrame({1: [0.0, 40.0]})}
    net = two_buses()
    net.gen.loc[1, "p_mw"] = 20.0
    table = tep.compare_plans(net, samples, samples).set_index("approach")
    assert table.status.tolist() == ["optimal", "infeasible", "optimal", "optimal"]
    assert table.objective[2:].tolist() == pytest.approx([2200, 1600])


def test_options_that_the_stochastic_plan_lacks_refuse_only_its_row():
    net = tep.networks.garver6y()
    samples = noisy(net, 5, 0.02)
    table = tep.compare_plans(net, samples, samples, contingencies="n-1")
    assert table.status.tolist() == ["optimal"] * 3 + ["refused"]
    with pytest.raises(tep.InputError, match="3 problems"):
        tep.compare_plans(net, samples, samples[[0]], alpha=1, coverage=0)


@settings(max_examples=10)
@given(st.integers(1, 200), st.floats(0.01, 1), st.integers(0, 1000))
def test_a_fitted_set_covers_its_share(count, coverage, seed):
    net = tep.networks.garver6y(kappa=None)
    net.load["scaling"] = 0.9
    samples = noisy(net, count, 0.2, seed)
    samples[2] = 36.0
    index = tep.fit_budget_uncertainty(net, samples, coverage)
    deviation_mw = net.uncertain_element.set_index("element").deviation_mw
    assert deviation_mw[2] == 0
    xi = ((samples - 0.9 * net.load.p_mw).abs() / deviation_mw).drop(columns=2)
    inside = (xi.max(axis=1) <= 1) & (xi.sum(axis=1) <= net.uncertainty_set.kappa[index])
    assert inside.mean() >= coverage * (1 - 1e-9)
    assert xi[inside].sum(axis=1).max() == pytest.approx(net.uncertainty_set.kappa[index])


def test_an_outlier_does_not_widen_a_fitted_set():
    net = two_buses()
    tep.fit_budget_uncertainty(net, demand(*range(91, 110), 900))
    assert tep.run(net).objective == pytest.approx(1000 + 9 * 30)


def test_a_refused_fit_leaves_the_net_alone():
    net = two_buses()
    before = tables(copy.deepcopy(net))
    with pytest.raises(tep.InputError, match="2 problems"):
        tep.fit_budget_uncertainty(net, demand(np.inf), coverage=95)
    assert_unchanged(net, before)
