"""Elements, costs and sets that are easy to misread."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import (
    METHODS,
    assert_matches_oracle,
    by_element,
    close_to,
    refusals,
    solve,
    solved,
)
from tests.acceptance.small_grids import radial
from tests.oracle import Branch, Candidate, Cvar, Generator, Load
from tests.oracle.cases import load_budget


def test_two_mistakes_are_refused_in_one_error():
    line, trafo = Branch(0, 1, 0.1, 100), Branch(0, 1, 0.1, 100, kind="trafo")
    net = oracle.to_net(radial(50, [line, trafo], [Candidate(line, 5), Candidate(line, 5)]))
    net.trafo.loc[0, "shift_degree"] = np.nan
    net.candidate_line.loc[1, "x_ohm_per_km"] = 0.0
    problems = refusals(net)
    assert ("trafo", "shift_degree", (0,)) in problems
    assert ("candidate_line", "x_ohm_per_km", (1,)) in problems


def test_two_ext_grids_are_dispatched_by_price():
    net = oracle.to_net(
        radial(100, [Branch(0, 2, 0.1, 500), Branch(1, 2, 0.1, 500)], generators=[])
    )
    for bus, price in enumerate((10, 50)):
        pp.create_poly_cost(
            net, pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=200), "ext_grid", price
        )
    assert solve(net).objective == close_to(1000)
    assert list(by_element(net.res_dispatch)["ext_grid"]) == close_to([100, 0])


def test_a_percentage_follows_scaling_and_growth():
    net = oracle.to_net(radial(100))
    net.load["scaling"] = 0.5
    tep.create_budget_uncertainty(net, 1, deviation_percent=20)
    assert solve(net).objective == close_to(600)
    uncertain = net.res_uncertain_element
    assert [uncertain.reference_p_mw.item(), uncertain.worst_p_mw.item()] == close_to([50, 60])
    net.load["p_mw"] = 200.0
    assert solve(net).objective == close_to(1200)


@pytest.mark.parametrize("controllable", [True, False, np.nan, "absent"])
def test_an_sgen_is_dispatched_only_when_controllable(controllable):
    net = oracle.to_net(radial(100))
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 20, min_p_mw=0, max_p_mw=70), "sgen", 0)
    net.sgen["controllable"] = controllable
    if controllable == "absent":
        del net.sgen["controllable"]
    assert solve(net).objective == close_to(300 if controllable is True else 800)


def test_a_priced_generator_out_of_service_is_as_if_deleted():
    net = oracle.to_net(radial(100, generators=[]))
    for index, price, running in ((7, 1, False), (3, 40, True)):
        limits = {"min_p_mw": 0, "max_p_mw": 200}
        pp.create_gen(net, 0, 0, index=index, in_service=running, slack=running, **limits)
        pp.create_poly_cost(net, index, "gen", price, cp0_eur=0 if running else 999)
    assert solve(net).objective == close_to(4000)
    assert by_element(net.res_dispatch).to_dict() == {("gen", 3): close_to(100)}


def test_piecewise_linear_cost():
    net, summary = solved(radial(80, generators=[Generator(0, 200, 10, step=(50, 30))]))
    assert summary.objective == close_to(1400)
    net.pwl_cost.at[0, "points"] = [[0, 50, 30], [50, 200, 10]]
    assert refusals(net) == [("pwl_cost", "points", (0,))]


def test_a_dcline_has_losses():
    """pandapower's power flow and OPF differ here: 103.06 and 103 MW must be sent."""
    net = oracle.to_net(radial(100, []))
    pp.create_dcline(net, 0, 1, 10, 2, 1, 1.0, 1.0, max_p_mw=200)
    assert solve(net).objective in (close_to(10 * 101 / 0.98), close_to(1030))


def add_dc_grid(net, table):
    poles = [pp.create_bus_dc(net, 150) for _ in range(2)]
    if table == "line_dc":
        return pp.create_line_dc_from_parameters(net, *poles, 10, 0.1, 1, index=4)
    return pp.create_vsc(net, 0, poles[0], 0.1, 5, 0.1, index=4)


@pytest.mark.parametrize("table", ["tcsc", "vsc", "line_dc"])
def test_devices_without_a_model_are_refused_while_in_service(table):
    net = oracle.to_net(radial(100))
    if table == "tcsc":
        pp.create_tcsc(net, 0, 1, 1, -10, 50, 140, index=4)
    else:
        add_dc_grid(net, table)
    assert (table, (4,)) in [(name, indices) for name, _, indices in refusals(net)]
    net[table]["in_service"] = False
    assert solve(net).objective == close_to(1000)


BASE = oracle.random_case(4, None)
LOADS = ("load", 0), ("load", 1), ("load", 2)
NOMINAL_MW = tuple(load.p_mw for load in BASE.loads)
HIGHER_MW = tuple(1.1 * p_mw for p_mw in NOMINAL_MW)
WITH_IDLE_LOAD = (*BASE.loads, Load(2, 0.0))
DEGENERATE = {
    "kappa 0": replace(BASE, sets=(load_budget(BASE.loads, 0.2, 0),)),
    "tau 0": replace(BASE, sets=(load_budget(BASE.loads, 0.2, 2, tau=0),)),
    "kappa above the loads": replace(BASE, sets=(load_budget(BASE.loads, 0.2, 17),)),
    "one sample": replace(BASE, sets=(Cvar(LOADS, (HIGHER_MW,), 0.9),)),
    "identical samples": replace(BASE, sets=(Cvar(LOADS, (HIGHER_MW,) * 4, 0.5),)),
    "samples on a line": replace(BASE, sets=(Cvar(LOADS, (NOMINAL_MW, HIGHER_MW), 0.5),)),
    "alpha 0": replace(BASE, sets=(Cvar(LOADS, (NOMINAL_MW, HIGHER_MW), 0),)),
    "0 MW load": replace(BASE, loads=WITH_IDLE_LOAD, sets=(load_budget(WITH_IDLE_LOAD, 0.2, 2),)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_set_still_gives_a_rule_that_balances(name, method):
    case = DEGENERATE[name]
    net = assert_matches_oracle(case, method=method)
    assert np.isfinite(net.res_dispatch_rule.mw_per_mw.to_numpy(float)).all()
    for point in oracle.vertices(case):
        assert tep.dispatch(net, load=pd.Series(point)).p_mw.sum() == close_to(point.sum())
    # A set that is flat in some direction says nothing there, but power must still balance.
    beyond = pd.Series(oracle.reference(case)).add(pd.Series({0: 1.0}), fill_value=0)
    assert tep.dispatch(net, load=beyond).p_mw.sum() == close_to(beyond.sum())
