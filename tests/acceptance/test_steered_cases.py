"""Steered flows on nets that can be solved on paper, through every entry point."""

from math import degrees, sqrt

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.results.switches import switch_loading_percent

MW_PER_RAD = 1000.0


def two_buses(load_mw=100.0, line_mw=40.0):
    """Power costs 10 at bus 0, and 50 beside the load at bus 1."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 100.0, name=["North", "Harbour"], min_vm_pu=0.9, max_vm_pu=1.1)
    for bus, price in enumerate((10, 50)):
        gen = pp.create_gen(net, bus, 0, 1.03, min_p_mw=0, max_p_mw=300, controllable=True)
        pp.create_poly_cost(net, gen, "gen", price)
    pp.create_load(net, 1, load_mw)
    if line_mw:
        pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 10, 0, line_mw / sqrt(3) / 100)
    return net


def with_shifter(net, least=-1.0, most=4.0):
    """As strong as the line, so that each degree below 0 sends 17.5 MW more through it."""
    shifts = {"min_shift_degree": least, "max_shift_degree": most}
    pp.create_transformer_from_parameters(net, 0, 1, 100, 100, 100, 0, 10, 0, 0, **shifts)
    return net


def test_a_shifter_relieves_the_line_as_far_as_its_range_allows():
    net = with_shifter(two_buses())
    imported_mw = 80 + MW_PER_RAD / degrees(1)
    assert tep.run(net).objective == pytest.approx(10 * imported_mw + 50 * (100 - imported_mw))
    assert net.res_dispatch.shift_degree.iloc[-1] == pytest.approx(-1)
    assert net.trafo.shift_degree[0] == 0
    checked = tep.check_ac(net).loc["reference"]
    assert checked.feasible and checked.ac_cost == pytest.approx(checked.dc_cost, rel=0.3)
    assert checked.ac_cost < 1500  # 1800 without the shift


def test_the_angle_across_an_unbuilt_line_may_be_as_wide_as_a_shift_makes_it():
    net = with_shifter(two_buses(load_mw=160, line_mw=0), -25, 25)
    # 60 MW need 27.5° on this detour, where the shifter's rating alone would allow 5.7°.
    pp.create_bus(net, 100.0)
    for bus in (0, 1):
        pp.create_line_from_parameters(net, bus, 2, 1, 0, 40, 0, 1)
    tep.create_candidate_line_from_parameters(net, 0, 1, 1, 0, 10, 0, 1, construction_cost=100)
    assert tep.run(net).objective == pytest.approx(1600)
    assert net.res_dispatch.shift_degree.iloc[-1] >= degrees(0.48 - 0.1) - 1e-6


def test_the_shift_follows_demand_by_the_rule():
    net = with_shifter(two_buses(), least=-10)
    net.gen.loc[1, "in_service"] = False
    net.trafo["sn_mva"], net.trafo["vk_percent"] = 80.0, 8.0
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    pp.create_switch(net, 0, 0, "t", in_ka=100 / sqrt(3) / 100)
    tep.run(net)
    assert tep.dispatch(net, load={0: 120}).shift_degree.iloc[-1] == pytest.approx(-degrees(0.04))
    assert switch_loading_percent(net)[0] == pytest.approx(80)
    hours = tep.evaluate(net, pd.DataFrame({0: [120.0, 130.0]}))
    assert hours.rule_max_loading_percent[0] == pytest.approx(100)
    assert hours.redispatch_unserved_mw.tolist() == pytest.approx([0, 10])


@pytest.mark.parametrize("with_link", [False, True])
def test_the_mean_cost_steers_in_each_of_many_hours(with_link):
    net, load_mw = with_shifter(two_buses()), np.linspace(60, 140, 500)
    if with_link:
        tep.create_candidate_dcline(net, 0, 1, 20, construction_cost=1)
    tep.create_cvar_uncertainty(net, pd.DataFrame({0: load_mw}), alpha=0.9)
    imported_mw = np.minimum(load_mw, 80 + MW_PER_RAD / degrees(1) + 20 * with_link)
    best = with_link + np.mean(10 * imported_mw + 50 * (load_mw - imported_mw))
    summary = tep.run(net, cost_at="mean")
    assert summary.lower_bound <= best * (1 + 1e-9)
    assert summary.objective == pytest.approx(best, rel=1e-4)


def test_check_security_steers_the_shifters_that_stand_and_builds_no_link():
    net, rules = with_shifter(two_buses(), least=-10), tep.Contingencies(lines=False, trafos=False)
    net.gen.loc[1, "in_service"] = False
    tep.create_candidate_dcline(net, 0, 1, 100, construction_cost=1)
    assert tep.check_security(net, rules).status.tolist() == ["secure"]
    net.trafo["min_shift_degree"] = 0.0
    assert tep.check_security(net, rules).shortfall_mw.tolist() == pytest.approx([20])


def test_a_link_alone_feeds_an_island_in_either_direction():
    net = two_buses(line_mw=0)
    net.gen.loc[1, "in_service"] = False
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    tep.create_candidate_dcline(net, 1, 0, 60, construction_cost=7, max_circuits=4)
    assert tep.run(net, contingencies="n-1").investment_cost == 3 * 7
    assert tep.dispatch(net, load={0: 120}).p_mw.tolist() == pytest.approx([120, -120])
    planned = tep.apply_plan(net, load={0: 120}, outage=("candidate_dcline", 0))
    pp.rundcpp(planned)
    assert planned.dcline.in_service.tolist() == [True, True, False]
    assert planned.res_dcline.p_to_mw[:2].tolist() == pytest.approx([60, 60])
    assert planned.res_ext_grid.p_mw.tolist() == pytest.approx([0], abs=1e-6)
    assert tep.check_ac(net).feasible.all()
    assert tep.evaluate(net, pd.DataFrame({0: [200.0]})).rule_unserved_mw[0] == pytest.approx(20)

    # With their set points held, the other circuits cannot make up for a lost one.
    with pytest.raises(tep.InfeasibleError):
        tep.run(net, contingencies=tep.Contingencies(preventive=True))
    net.candidate_dcline["max_circuits"] = 1
    with pytest.raises(tep.InfeasibleError, match="candidate_dcline 0"):
        tep.run(net)


def test_links_have_the_terms_of_other_candidates(tmp_path):
    net = with_shifter(two_buses(), least=0)
    terms = {"exclusive_group": "sea", "earliest_year": 2031, "lifetime_years": 10}
    tep.create_candidate_dcline(net, 0, 1, 15, construction_cost=1000, name="Cable", **terms)
    tep.create_candidate_dcline(net, 0, 1, 5, construction_cost=10, **terms)
    for year in (2030, 2031):
        tep.create_period(net, year, 1)
    tep.create_period(net, 2032, 1, {("trafo", "min_shift_degree"): -5.0})
    summary = tep.run(net)
    assert summary.objective == pytest.approx(1800 + (1200 + 100) + (1000 + 100))
    assert net.res_build.to_numpy().tolist() == [["candidate_dcline", 0, 2031, 1]]
    assert net.res_candidate_dcline.circuits.tolist() == [1, 0]
    assert 'build 1 × candidate_dcline 0 "Cable" from "North" to "Harbour"' in str(summary)
    pp.to_json(net, str(tmp_path / "net.json"))
    net = tep.read_net(tmp_path / "net.json")
    assert tep.apply_plan(net, year=2030).dcline.empty
    assert tep.apply_plan(net, year=2031).dcline.p_mw.tolist() == pytest.approx([15])


def test_pyomo_has_the_same_optimum():
    pyomo = pytest.importorskip("pyomo.environ")
    net = with_shifter(two_buses(load_mw=150))
    tep.create_candidate_dcline(net, 0, 1, 20, construction_cost=700, max_circuits=3)
    model = tep.to_pyomo(net)
    pyomo.SolverFactory("appsi_highs").solve(model)
    objective = pyomo.value(next(model.component_data_objects(pyomo.Objective)))
    assert objective == pytest.approx(tep.run(net).objective)
    assert net.res_candidate_dcline.circuits.tolist() == [2]


@pytest.mark.parametrize("options", [{"flow": "path"}, {"flow": "cycle"}, {"method": "sdp"}])
def test_other_models_are_refused_by_name(options):
    net = with_shifter(two_buses())
    tep.create_candidate_dcline(net, 0, 1, 20, construction_cost=1)
    with pytest.raises(tep.InputError, match="needs flow 'dc'") as caught:
        tep.run(net, **options)
    assert [own.table for own in caught.value.problems] == ["trafo", "candidate_dcline"]


def test_mistakes_are_named_together():
    net = with_shifter(with_shifter(with_shifter(two_buses(), 3, 2), None, 2))
    net.trafo.loc[2, "max_angle_degree"] = 30.0
    with pytest.raises(tep.InputError, match="max_p_mw"):
        tep.create_candidate_dcline(net, 0, 1, 0, construction_cost=1)
    assert "candidate_dcline" not in net
    tep.create_candidate_dcline(net, 0, 1, 20, construction_cost=1)
    net.candidate_dcline["loss_percent"] = 2.0
    with pytest.raises(tep.InputError) as caught:
        tep.validate(net)
    assert {(own.column, *own.indices) for own in caught.value.problems} == {
        *(("min_shift_degree", 0), ("min_shift_degree", 1)),
        *(("max_angle_degree", 2), ("loss_percent", 0)),
    }


def test_taps_shift_on_top_of_the_range_with_a_warning():
    net = with_shifter(two_buses(), least=0)
    taps = {"tap_changer_type": "Ideal", "tap_side": "hv", "tap_neutral": 0.0, "tap_pos": -1.0}
    net.trafo = net.trafo.assign(tap_step_degree=0.5, **taps)
    with pytest.warns(tep.TepWarning, match="on top of the range"):
        tep.run(net)
    planned = tep.apply_plan(net)
    pp.rundcpp(planned)
    assert planned.res_trafo.p_hv_mw[0] == pytest.approx(40 + 0.5 * MW_PER_RAD / degrees(1))
    assert planned.res_line.p_from_mw[0] == pytest.approx(40)


def test_the_report_and_the_plots_show_links_and_shifts(tmp_path):
    net = with_shifter(two_buses(load_mw=150))
    tep.create_budget_uncertainty(net, 1, deviation_mw=10)
    tep.create_candidate_dcline(net, 0, 1, 20, construction_cost=70, name="Cable")
    tep.create_candidate_dcline(net, 0, 1, 20, construction_cost=7000, name="Too dear")
    tep.run(net, contingencies=tep.Contingencies(lines=False))
    tep.report(net, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "new HVDC link “Cable”: built, 1 circuit, loaded up to 100" in page
    assert "Phase shifters" in page and "-1.00" in page.replace("−", "-")
    assert "+1" in [text.get_text() for text in tep.plotting.plot_grid(net).texts]


def test_a_link_is_appraised_with_the_shifter_steered():
    net = with_shifter(two_buses(load_mw=150))
    tep.create_candidate_dcline(net, 0, 1, 20, construction_cost=100)
    tep.run(net)
    (row,) = tep.appraise(net).itertuples()
    assert (row.element_type, row.needed) == ("candidate_dcline", False)
    assert row.saving == pytest.approx(20 * (50 - 10))
    net.gen.loc[1, "max_p_mw"] = 40.0
    tep.run(net)
    (row,) = tep.appraise(net).itertuples()
    assert row.needed and row.shortfall_mw == pytest.approx(30 - MW_PER_RAD / degrees(1))
