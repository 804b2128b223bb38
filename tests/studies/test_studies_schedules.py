"""Studies, the AC check and the Pyomo model, over periods and states."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest

import pp_robust_tep as tep
from tests.acceptance.checks import close_to
from tests.acceptance.replay import assert_secure
from tests.acceptance.test_pyomo_round_trip import optimise
from tests.acceptance.test_schedule_replay import (
    GROWTH,
    STATES,
    WHEN,
    rows_in,
    solved,
    town,
    uncertain_town,
)
from tests.acceptance.test_schedules import enumerated_study, schedule_of

HISTORY = pd.DataFrame({0: [120.0, 140, 150, 170]}, index=list("abcd"))
SNAPSHOTS = [(year, state) for year in GROWTH for state in STATES]


def factor(year, state):
    return GROWTH[year] * STATES[state][1]


def cheapest(load_mw, carried_mw):
    return load_mw + 4 * np.maximum(load_mw - carried_mw, 0)


def test_samples_follow_each_period_and_state():
    net = solved("reference")
    table = tep.evaluate(net, HISTORY)
    assert table.index.tolist() == 4 * list("abcd")
    for year, state in SNAPSHOTS:
        carried_mw = 100 * STATES[state][2] * (2 if year == 2030 else 3)
        costs = cheapest(HISTORY[0] * factor(year, state), carried_mw)
        assert rows_in(table, year, state).redispatch_cost.tolist() == close_to(costs.tolist())
    as_given = tep.evaluate(net, HISTORY, year=2031, operating_state="heat", scale_samples=False)
    assert as_given.redispatch_unserved_mw.tolist() == close_to([0, 0, 10, 30])


def test_the_mean_cost_of_a_joint_set_is_that_of_its_history():
    pp.create_sgen(net := town(), 1, 10)
    history = {"load": HISTORY, "sgen": pd.DataFrame({0: [20.0, 0, 15, 5]}, HISTORY.index)}
    tep.create_cvar_uncertainty(net, history, 0.75)
    tep.run(net, cost_at="mean", discount_rate=0.05)
    table = tep.evaluate(net, history)
    means = table.groupby(WHEN, sort=False).redispatch_cost.mean()
    assert means.tolist() == close_to(net.res_operating_state.cost_per_hour.tolist())
    assert not table[["rule_overload_mw", "rule_unserved_mw"]].to_numpy().any()
    assert_secure(tep.apply_plan(net, operating_state="heat", load={0: 136}, sgen={0: 5}))


def test_congestion_is_sought_in_every_period_and_state():
    net = uncertain_town()
    assert not tep.suggest_candidates(net, year=2030).congested.any()
    table = tep.suggest_candidates(net).sort_values("element")
    assert table[["element", "congested", *WHEN]].to_numpy().tolist() == [
        [0, True, 2035, "heat"],
        [1, True, 2035, "heat"],
    ]
    assert table.unconstrained_loading_percent.tolist() == close_to([110, 110])
    table = tep.suggest_candidates(net, contingencies="n-1")
    assert (table.n_failures.tolist(), table.shortfall_mw.tolist()) == (
        [4, 4],
        close_to([194, 194]),
    )


def test_a_sweep_overrides_the_budget_of_a_period():
    net = uncertain_town()
    tep.create_period(net, 2040, 1, {("uncertainty_set", "kappa"): 1})
    table = tep.price_of_robustness(net, kappa=[0.5], discount_rate=0.05)
    tep.create_period(half := uncertain_town(), 2040, 1)
    half.uncertainty_set["kappa"] = 0.5
    assert table.objective[0] == close_to(tep.run(half, discount_rate=0.05).objective)


def test_a_fitted_set_grows_with_its_loads():
    tep.fit_budget_uncertainty(net := town(), HISTORY, coverage=1)
    tep.run(net)
    worst_mw = [180 * factor(*when) for when in SNAPSHOTS]
    assert net.res_uncertain_element.worst_p_mw.tolist() == close_to(worst_mw)


def test_plans_are_compared_over_all_periods_and_states():
    table = tep.compare_plans(town(), HISTORY, HISTORY).set_index("approach")
    total = sum(
        5
        * STATES[state][0]
        * cheapest(HISTORY[0] * factor(year, state), 200 * STATES[state][2]).mean()
        for year, state in SNAPSHOTS
    )
    assert table.total_cost["deterministic"] == close_to(total)
    # A circuit costs 25 a year, and saves the town's own plant 16 MW in a quarter of 20 hours.
    assert table.investment_cost["stochastic"] == close_to(5 * 25)
    assert table.objective["stochastic"] == close_to(total + 5 * (25 - 4 * 16 * 20 / 4))
    assert table.total_cost["stochastic"] == close_to(table.objective["stochastic"])


@pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning")
def test_the_ac_check_covers_each_period():
    net = tep.networks.garver6y(kappa=None)
    tep.run(plain := copy.deepcopy(net), ac_check=True)
    tep.create_period(net, 2030, 1, {("load", "scaling"): 0.3})
    tep.create_period(net, 2031, 1)
    tep.run(net)
    assert tep.check_ac(net).groupby("year").feasible.all().tolist() == [True, False]
    tep.run(net, ac_check=True)
    assert net.res_candidate_line.circuits.equals(plain.res_candidate_line.circuits)
    found = tep.check_ac(net, year=2031).drop(columns=WHEN)
    pd.testing.assert_frame_equal(found, tep.check_ac(plain), atol=1e-4)


def test_an_overloaded_switch_is_named_with_its_year_and_state():
    net = uncertain_town()
    in_ka = 50 / (np.sqrt(3) * net.bus.vn_kv[0])
    pp.create_switch(net, 0, 0, "l", in_ka=in_ka)
    with pytest.warns(tep.TepWarning, match=r"110\.0% .* in 2035, peak") as caught:
        tep.run(net, discount_rate=0.05)
    assert sum("switch" in str(one.message) for one in caught) == 1


@pytest.mark.parametrize("seed", [3, 5, 6, 8])
def test_the_pyomo_model_has_the_best_schedule(seed):
    case, net, periods, options, objectives = enumerated_study(seed)
    assert options.pop("method") == "affine"
    best, model = min(objectives.values()), tep.to_pyomo(net, **options)
    assert optimise(model) == close_to(best)
    summary = tep.from_pyomo(net, model)
    assert summary.objective == close_to(summary.investment_cost + summary.operating_cost)
    assert (summary.objective, summary.lower_bound) == (close_to(best), pytest.approx(best, 1e-4))
    assert objectives[schedule_of(case, net, [own.year for own in periods])] == close_to(best)
    assert_secure(tep.apply_plan(net, operating_state="peak"))


def test_the_pyomo_model_pays_for_a_preventive_dispatch_at_the_reference():
    net = uncertain_town()
    net.candidate_line["earliest_year"] = 2035
    net.element_value.loc[0, "value"] = 85  # in the heat, 68 MW: 8 more than one line carries
    outages = tep.Contingencies(preventive=True)
    optimise(model := tep.to_pyomo(net, contingencies=outages, cost_at="reference"))
    tep.from_pyomo(net, model)
    assert net.res_operating_state.cost_per_hour.tolist() == close_to([85, 68 + 4 * 8, 150, 120])


@pytest.mark.parametrize("cost_at", ["reference", "mean"])
def test_a_constraint_on_a_year_comes_back_from_pyomo(cost_at):
    tep.create_cvar_uncertainty(net := town(), HISTORY, 0.5)
    model = tep.to_pyomo(net, cost_at=cost_at, discount_rate=0.05)
    model.build_circuit[2030, "candidate_line", 0, 1].fix(1)
    objective = optimise(model)
    summary = tep.from_pyomo(net, model, lower_bound=objective)
    assert (summary.objective, summary.status) == (close_to(objective), "optimal")
    assert net.res_build.year.tolist() == [2030]
    costs = [145 * factor(*when) for when in SNAPSHOTS]
    assert net.res_operating_state.cost_per_hour.tolist() == close_to(costs)
    assert pyo.value(model.snapshot[2035, "heat"].cost_per_hour) == close_to(costs[-1])

    model.snapshot[2035, "heat"].paid[0].power_mw["gen", 0].value -= 1
    with pytest.raises(tep.InputError, match=r"break a limit.*in 2035, heat"):
        tep.from_pyomo(net, model)
    tep.create_period(net, 2040, 1)
    with pytest.raises(tep.InputError, match="before it changed"):
        tep.from_pyomo(net, model)
