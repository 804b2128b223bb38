"""check_ac and ac_check=True, against the paper and plain calls of pandapower."""

import copy
import itertools
import logging
from contextlib import suppress

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.results import ac
from tests.studies.study_grids import assert_unchanged, tables

_EMPTY = pp.create_empty_network(sn_mva=100)  # copying it is far quicker than making it


def feeder(rating_ka=1.0, **limits):
    """An external grid at 10 per MWh feeds 100 MW and 20 Mvar over one line."""
    net = copy.deepcopy(_EMPTY)
    pp.create_buses(net, 2, 220, **{"min_vm_pu": 0.9, "max_vm_pu": 1.1, **limits})
    pp.create_ext_grid(net, 0, index=4, min_p_mw=0, controllable=False)
    pp.create_poly_cost(net, 4, "ext_grid", 10)
    pp.create_line_from_parameters(net, 0, 1, 50, 0.05, 0.4, 0, rating_ka)
    pp.create_load(net, 1, 200, 40, scaling=0.5)
    return net


def checked(net, **options):
    tep.run(net, **options)
    return tep.check_ac(net)


def test_two_of_the_eight_garver_configurations_pass():
    passing = []
    for built in itertools.product((False, True), repeat=3):
        net = tep.networks.garver6y(kappa=None)
        net.candidate_line["in_service"] = built
        net.candidate_line["min_circuits"] = np.array(built, dtype=int)
        with suppress(tep.InfeasibleError):
            if checked(net).feasible.all():
                passing.append(net.candidate_line.name[list(built)].tolist())
    assert passing == [["2-6", "4-6"], ["2-6", "3-6", "4-6"]]


def test_the_run_goes_on_to_the_cheapest_plan_that_passes():
    net = tep.networks.garver6y(kappa=None)
    assert tep.run(net, ac_check=True).objective == pytest.approx(960)
    assert net.candidate_line.name[net.res_candidate_line.built].tolist() == ["2-6", "4-6"]


def test_scenarios_keep_the_power_factor_and_nothing_is_said(capfd, caplog):
    net = feeder()
    tep.create_budget_uncertainty(net, 1, deviation_percent=50)
    tep.run(net)
    before = tables(net)
    with caplog.at_level(logging.WARNING):
        table = tep.check_ac(net)
    assert capfd.readouterr() == ("", "") and not caplog.records
    assert_unchanged(net, before)
    assert table.index[:2].tolist() == ["reference", 0]
    for label, scaling in (("reference", 0.5), (0, 0.75)):
        plain, row = feeder(), table.loc[label]
        plain.load["scaling"] = scaling
        pp.runpp(plain, numba=False)
        assert row.losses_mw == pytest.approx(plain.res_line.pl_mw[0], rel=1e-3)
        assert row.min_vm_pu == pytest.approx(plain.res_bus.vm_pu[1], rel=1e-5)
        assert row.max_loading_percent == pytest.approx(plain.res_line.loading_percent[0], rel=1e-4)
        assert row.ac_cost == pytest.approx(10 * plain.res_ext_grid.p_mw[4], rel=1e-5)
        assert row.dc_cost == pytest.approx(2000 * scaling)


def test_a_missing_loading_limit_is_100_percent():
    net = feeder(rating_ka=101 / (3**0.5 * 220))
    row = checked(net).iloc[0]
    assert not row.feasible and np.isnan(row.ac_cost) and row.dc_cost == pytest.approx(1000)
    net.line["max_loading_percent"] = 0.0
    assert checked(net).max_loading_percent.iloc[0] > 100


def test_missing_voltage_limits_are_named():
    net = feeder()
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    net.line["length_km"] = 300.0
    with pytest.warns(tep.TepWarning, match="0.9 and 1.1"):
        assert not checked(net).feasible.any()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.7, 1.1
    assert 0.7 < checked(net).min_vm_pu.iloc[0] < 0.9


def test_an_island_without_a_slack_is_checked_too():
    net = feeder()
    start, end = pp.create_buses(net, 2, 220, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, start, end, 50, 0.05, 0.4, 0, 1)
    pp.create_load(net, end, 50, 10)
    pp.create_sgen(net, start, 0, controllable=True, max_p_mw=80, min_q_mvar=0, max_q_mvar=30)
    pp.create_poly_cost(net, 0, "sgen", 20)
    assert checked(net).ac_cost.iloc[0] == pytest.approx(2000, rel=0.01)
    net.sgen["max_q_mvar"] = 5.0
    assert not checked(net).feasible.any()


def test_available_power_caps_the_opf():
    net = feeder()
    pp.create_sgen(net, 1, 40, controllable=True, max_p_mw=90, min_q_mvar=0, max_q_mvar=0)
    tep.create_budget_uncertainty(net, 1, deviation_mw=30, element_type="sgen")
    table = checked(net)
    assert table.ac_cost[["reference", 0]].tolist() == pytest.approx([600, 900], rel=0.01)


def test_load_is_shed_only_where_the_dc_dispatch_sheds():
    net = feeder(rating_ka=101 / (3**0.5 * 220))
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    table = checked(net, shedding_cost=500)
    assert not table.feasible["reference"]
    assert table.dc_shedding_mw[0] == pytest.approx(19)
    assert 19 < table.ac_shedding_mw[0] < 25
    assert table.max_loading_percent[0] == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("pieces", [False, True])
def test_costs_that_pandapower_misreads_or_refuses(pieces):
    net = feeder()
    net.line["r_ohm_per_km"] = 1e-5
    for index, running in ((7, False), (3, True)):
        pp.create_gen(net, 1, 0, index=index, max_p_mw=60, in_service=running)
        pp.create_poly_cost(net, index, "gen", 4 * running, cp2_eur_per_mw2=0.1)
    pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=60)
    pp.create_poly_cost(net, 1, "load", -16, cp0_eur=50, cp2_eur_per_mw2=0.1)
    if pieces:
        pp.create_storage(net, 1, 0, 10, controllable=True, min_p_mw=-20, max_p_mw=20)
        pp.create_pwl_cost(net, 0, "storage", [[-20, 5, -15], [5, 20, -2]])
    row = checked(net).iloc[0]
    assert row.dc_cost == pytest.approx(870 - 25 * pieces, rel=1e-4)
    assert row.ac_cost == pytest.approx(row.dc_cost, rel=1e-3)


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
def test_a_dcline_is_dispatched(ends):
    net = feeder(rating_ka=0.2)
    set_mw = 1.0 if ends == (0, 1) else -1.0
    pp.create_dcline(net, *ends, set_mw, 0, 0, 1.0, 1.0, max_p_mw=60)
    row = checked(net).iloc[0]
    assert row.ac_cost == pytest.approx(1000, rel=0.01)


def test_the_opf_equals_a_plain_one():
    net = pandapower.networks.case14()
    row = checked(net).iloc[0]
    pp.runopp(net, numba=False)
    assert row.ac_cost == pytest.approx(net.res_cost, rel=1e-4)


def test_a_run_without_a_rule_is_checked():
    net = feeder()
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    expected = checked(net)
    net.res_tep["affine_objective"] = np.nan
    net.res_dispatch_rule = net.res_dispatch_rule.iloc[:0]
    assert tep.check_ac(net).equals(expected)


@pytest.mark.parametrize("n_failures", [1, 2])
def test_other_starts_are_tried_and_no_claim_of_the_solver_is_trusted(monkeypatch, n_failures):
    net, solve, programs = feeder(), ac.solve, []
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=60)
    pp.create_poly_cost(net, 0, "gen", 4)
    expected = checked(net).ac_cost.iloc[0]

    def boastful(program, start, check):
        programs.append(program)
        return (start, True) if len(programs) <= n_failures else solve(program, start, check)

    monkeypatch.setattr(ac, "solve", boastful)
    assert tep.check_ac(net).ac_cost.iloc[0] == pytest.approx(expected, rel=1e-5)
    priced = [program.price.any() for program in programs]
    assert priced == [True, True, False, True][: 2 * n_failures]


def test_large_phase_shifts_do_not_fail_the_check():
    net = pandapower.networks.example_multivoltage()
    net.gen["max_p_mw"], net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 100.0, 0.8, 1.15
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 200.0
    row = checked(net).iloc[0]
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.dropna().between(0.8, 1.15).all()  # so a solution exists
    assert row.feasible


def test_passes_ac_stops_at_the_first_failure_and_when_told(monkeypatch):
    net, calls = feeder(), []
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    tep.run(net)
    with pytest.raises(ZeroDivisionError):
        ac.passes_ac(net, lambda: 1 / 0)
    monkeypatch.setattr(ac, "_solved", lambda case, check: calls.append(case))
    assert not ac.passes_ac(net, lambda: None)
    assert len(calls) == 1
