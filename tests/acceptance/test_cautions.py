"""Each warning comes where it bears on the result, and not on a study that differs in one point."""

import re
import warnings

import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from tests.feeders import feeder, offer

YEAR = {"operating_hours": 8760}


def sampled(net, *demands_mw, alpha=0.5):
    tep.create_cvar_uncertainty(net, pd.DataFrame({0: demands_mw}), alpha)
    return net


def battery(wrong):
    net = feeder(200, 100)
    offer(net, 150, 1000, x_ohm=3)
    pp.create_storage(net, 1, 0, 600, min_p_mw=-150, max_p_mw=150, controllable=True)
    return net, {"operating_hours": 8760 if wrong else 4}, "investment_cost", 0


def solar_at_night(wrong, controllable=True):
    net = feeder(150, 200, prices=(10,))
    pp.create_sgen(net, 1, 150, controllable=controllable, min_p_mw=0, max_p_mw=150)
    column = "scaling" if wrong == controllable else "max_p_mw"
    tep.create_operating_state(net, "night", 1, {("sgen", column): 0})
    return net, {}, "objective", 0 if wrong else 1500


def fixed_solar_at_night(wrong):
    return solar_at_night(wrong, controllable=False)


def scaled_unit(wrong):
    net = feeder(150, 200)
    (net.gen if wrong else net.load)["scaling"] = 0.1
    return net, {}, "objective", 150 if wrong else 15


def scaled_samples(wrong):
    net = sampled(feeder(50, 100), 40, 80)
    net.load["scaling"] = 1.2 if wrong else 1.0
    return net, {}, "objective", 80


def idle_link(wrong):
    net = feeder(150, 100, prices=(1, 10))
    pp.create_dcline(net, 0, 1, 0 if wrong else 1, 0, 0, 1, 1, max_p_mw=150)
    return net, {}, "objective", 600 if wrong else 150


def late_load(wrong):
    net = feeder(50, 200)
    pp.create_load(net, 1, 100, in_service=False)
    tep.create_budget_uncertainty(net, 2, deviation_percent=10, elements=None if wrong else [0, 1])
    tep.create_operating_state(net, "with the plant", 1, {("load", "in_service"): True})
    return net, {}, "objective", 155 if wrong else 165


def derated_line(wrong):
    net = feeder(90, 50)
    tep.create_upgrade_candidates(net, [0, 0], [1, 5], rating_factor=[2, 3])
    tables = ["line"] if wrong else ["line", "candidate_line"]
    tep.create_operating_state(net, "summer", 0, {(table, "df"): 0.8 for table in tables})
    return net, {}, "investment_cost", 1 if wrong else 5


def line_in_maintenance(wrong):
    net = feeder(90, 50, 50)
    tep.create_upgrade_candidates(net, [0], 1, rating_factor=2)
    tep.create_operating_state(
        net, "works", 0, {("line", "in_service"): {0 if wrong else 1: False}}
    )
    return net, {}, "investment_cost", 1


def congested():
    """1000 a year save 450 an hour."""
    net = feeder(100, 50, prices=(1, 10))
    offer(net, 50, 40_000, lifetime_years=40)
    return net


def annuity_for_an_hour(wrong):
    return congested(), {} if wrong else YEAR, "investment_cost", 0 if wrong else 1000


def annuity_for_a_short_state(wrong):
    tep.create_operating_state(net := congested(), "peak", 2 if wrong else 3)
    return net, {}, "investment_cost", 0 if wrong else 1000


def long_states(wrong):
    net = feeder(1, 50)
    for name in ("summer", "winter"):
        tep.create_operating_state(net, name, 10_000 if wrong else 4392)
    return net, {}, "objective", 20_000 if wrong else 8784


def long_year(wrong):
    return congested(), {"operating_hours": 87_600 if wrong else 8784}, "investment_cost", 1000


def idle_rate(wrong):
    net = feeder(80, 50)
    offer(net, 50, 100, lifetime_years=None if wrong else 1)
    return net, {"discount_rate": 0.05}, "investment_cost", 100 if wrong else 105


def later_price(wrong):
    net = feeder(80, 50)
    offer(net, 50, 1000, lifetime_years=10)
    tep.create_period(net, 2030, 5)
    later = {("candidate_line", "construction_cost"): 100}
    if not wrong:
        offer(net, 50, 100, lifetime_years=10, earliest_year=2035)
        net.candidate_line["exclusive_group"] = "one route"
    tep.create_period(net, 2035, 5, later if wrong else None)
    return net, YEAR, "investment_cost", 550 if wrong else 1000


def capital_budget(wrong):
    cap = {"max_investment": 20_000 if wrong else 40_000}
    return congested(), YEAR | cap, "investment_cost", 1000


def unpriced_imports(wrong):
    net = feeder(80, 100, prices=(10,))
    pp.create_ext_grid(net, 1, min_p_mw=0)
    if not wrong:
        pp.create_poly_cost(net, 0, "ext_grid", 0)
    return net, {}, "objective", 0


def mean_under_preventive(wrong):
    net = sampled(feeder(150, 100, 100, prices=(10, 100)), 140, 160)
    options = {"cost_at": "mean", "contingencies": tep.Contingencies(preventive=wrong)}
    return net, options, "objective", 1500


def extreme_sample(wrong):
    net = sampled(feeder(100, 100, 100), 30, 150, alpha=0 if wrong else 0.5)
    offer(net, 100, 1000)
    options = {"cost_at": "mean", "contingencies": "n-1"}
    return net, options, "investment_cost", 0 if wrong else 1000


def shedding_under_mean(wrong):
    net = sampled(feeder(150, 100, 100), 140, 160)
    offer(net, 100, 1000)
    options = {
        "cost_at": "mean",
        "contingencies": "n-1",
        "shedding_cost": 10_000 if wrong else None,
    }
    return net, YEAR | options, "investment_cost", 0 if wrong else 1000


def shedding_beyond_the_reference(wrong):
    net = feeder(100, 100)
    offer(net, 100, 1000)
    tep.create_budget_uncertainty(net, 1, deviation_percent=20)
    options = {"cost_at": "reference" if wrong else "worst", "shedding_cost": 10_000}
    return net, options, "investment_cost", 0 if wrong else 1000


def peak_without_hours(wrong):
    net = feeder(150, 100)
    offer(net, 100, 1000)
    tep.create_operating_state(
        net, "peak", 0, None if wrong else {("load", "shedding_cost"): "inf"}
    )
    tep.create_operating_state(net, "rest", 8760, {("load", "scaling"): 0.5})
    return net, {"shedding_cost": 10_000}, "investment_cost", 0 if wrong else 1000


def shedding_for_an_outage(wrong):
    net = feeder(150, 100, 100 if wrong else 150, *[150] * (not wrong))
    options = YEAR | {"contingencies": "n-1", "shedding_cost": 100}
    return net, options, "worst_shedding_mw", 50 if wrong else 0


def ac_under_outages(wrong):
    net = feeder(50, 100, 100)
    options = {"ac_check": True, "contingencies": "n-1" if wrong else None}
    return net, options, "objective", 50


WARNINGS = {
    battery: r"storage.max_e_mwh \[0\]: is not kept",
    solar_at_night: r"sgen.scaling \[0\]: does not limit",
    fixed_solar_at_night: r"sgen.max_p_mw \[0\]: has no effect",
    scaled_unit: r"gen.scaling \[0\]: is not applied to a dispatched",
    scaled_samples: r"load.scaling \[0\]: is not applied to samples",
    idle_link: r"dcline.p_mw \[0\]: .* to_bus to from_bus only",
    late_load: r"load.in_service \[1\]: is in no uncertainty set",
    derated_line: r"candidate_line.df \[0\]: these are built",
    line_in_maintenance: r"candidate_line.in_service \[0\]: .* stay in",
    annuity_for_an_hour: "operating_hours: .* against 1 h",
    annuity_for_a_short_state: "operating_state.hours: .* against 2 h",
    long_states: "operating_state.hours: add up to 20,000",
    long_year: "87,600 h are more than a year",
    idle_rate: "discount_rate: is not used",
    later_price: r"construction_cost \[0\]: .* reprices",
    capital_budget: "max_investment: .* spends 40,000",
    unpriced_imports: r"ext_grid \[0\]: has no cost",
    mean_under_preventive: "preventive.*secure_mean",
    extreme_sample: "alpha to 1 - 1/2",
    shedding_under_mean: "shed for free to survive outages.*secure_mean",
    shedding_beyond_the_reference: "shed for free at the extremes",
    peak_without_hours: "shed for free in peak",
    shedding_for_an_outage: "in the intact grid too",
    ac_under_outages: "ac_check: tests the intact grid only",
}


def told(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, [str(one.message) for one in caught if one.category is tep.TepWarning]


@pytest.mark.parametrize("wrong", [True, False], ids=["surprising", "sound"])
@pytest.mark.parametrize("study", WARNINGS)
def test_a_run_warns_only_of_what_bears_on_it(study, wrong):
    net, options, figure, expected = study(wrong)
    summary, messages = told(lambda: tep.run(net, gap=1e-7, **options))
    assert getattr(summary, figure) == pytest.approx(expected, abs=1e-4)
    assert len(messages) == wrong, messages
    assert all(re.search(WARNINGS[study], message) for message in messages), messages


def test_a_check_of_security_warns_of_the_net_too():
    net = battery(True)[0]
    net.storage["max_e_mwh"] = 1.0
    with pytest.warns(tep.TepWarning, match="max_e_mwh"):
        assert tep.check_security(net, None).status[0] == "secure"


def test_the_rule_warns_beyond_its_set():
    net = feeder(100, 120)
    tep.create_budget_uncertainty(net, 1, deviation_percent=20)
    tep.run(net)
    for use in (tep.dispatch, tep.apply_plan):
        assert not told(lambda use=use: use(net, load={0: 120}))[1]
        with pytest.warns(tep.TepWarning, match="outside the uncertainty set"):
            use(net, load={0: 121})


@pytest.mark.parametrize(
    ("groups", "demand_mw", "is_outside"),
    [
        (None, (55, 45), False),
        (None, (60.0004, 50), False),
        (None, (65, 40), True),  # one deviation is passed
        (None, (58, 42), True),  # only the budget is
        (["town", "town"], (58, 58), False),
        (["town", "town"], (52, 48), True),
    ],
)
def test_the_rule_warns_beyond_its_set_while_units_stay_in_range(groups, demand_mw, is_outside):
    net = feeder(50, 200)
    pp.create_load(net, 1, 50)
    tep.create_budget_uncertainty(net, 1, deviation_percent=20, groups=groups)
    tep.run(net)
    for use in (tep.dispatch, tep.apply_plan):
        said = told(lambda use=use: use(net, load=dict(enumerate(demand_mw))))[1]
        assert ("outside the uncertainty set" in str(said)) == is_outside


def test_the_rule_warns_beyond_the_hull_of_its_samples():
    net = feeder(50, 200)
    pp.create_load(net, 1, 50)
    history = pd.DataFrame([(40, 40), (60, 60), (45, 55), (55, 45)])
    tep.create_cvar_uncertainty(net, history, 0.75)
    tep.run(net)
    assert not any(told(lambda r=r: tep.dispatch(net, load=r))[1] for _, r in history.iterrows())
    with pytest.warns(tep.TepWarning, match="outside the uncertainty set"):
        tep.dispatch(net, load={0: 42, 1: 58})


@pytest.mark.parametrize(
    ("demands_mw", "side"),
    [(range(40, 103), "above"), (range(100, 140), "below"), (range(70, 160), ""), ([90, 95], "")],
)
def test_a_fit_warns_of_a_side_without_samples(demands_mw, side):
    history = pd.DataFrame({0: demands_mw})
    said = told(lambda: tep.fit_budget_uncertainty(feeder(100, 200), history))[1]
    assert re.findall(r"hardly go (\w+)", str(said)) == [side] * bool(side)


def test_evaluate_warns_of_unserved_power_only_if_it_has_no_price():
    net, hours = feeder(100, 120, prices=(10,)), pd.DataFrame({0: [100, 150]})
    tep.run(net)
    assert not told(lambda: tep.evaluate(net, hours[:1]))[1]
    with pytest.warns(tep.TepWarning, match="in 1 of 2 rows .* 30 MW unserved"):
        assert "unpriced_mw" not in tep.evaluate(net, hours)
    tep.run(net, shedding_cost=1000)
    table, said = told(lambda: tep.evaluate(net, hours))
    assert not said and table.redispatch_unserved_mw.tolist() == pytest.approx([0, 30])


@pytest.mark.parametrize(
    ("kappa", "options", "operation", "is_worst_all_year"),
    [
        (1, YEAR, "10,512,000.00 a year (", True),
        (1, YEAR | {"cost_at": "reference"}, "8,760,000.00 a year (", False),
        (0, YEAR, "8,760,000.00 a year (", False),
        (1, {}, "1,200.00 (", False),
    ],
)
def test_the_summary_says_what_a_year_is_charged(kappa, options, operation, is_worst_all_year):
    net = feeder(100, 200, prices=(10,))
    tep.create_budget_uncertainty(net, kappa, deviation_percent=20)
    text = str(tep.run(net, **options))
    assert f"operation    {operation}" in text
    assert ("investment   0.00 a year" in text) == bool(options)
    assert ("every hour is charged as the worst" in text) == is_worst_all_year
