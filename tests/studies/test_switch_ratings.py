"""Rated switches, against pandapower's DC power flow at every vertex of the set."""

import itertools
import warnings

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.pandamodels.to_pm import init_ne_line

import pp_robust_tep as tep
from pp_robust_tep.net.results import switches
from tests.studies.test_studies_ac import feeder
from tests.studies.untidy_grid import untidy_grid

MW_PER_KA = 3**0.5 * 220


def carried_mw(flow):
    """Switches without impedance get a small one, so that pandapower reports their flow."""
    flow.switch.loc[(flow.switch.et == "b") & (flow.switch.z_ohm == 0), "z_ohm"] = 1e-5
    pp.rundcpp(flow, numba=False)
    for index, switch in flow.switch.iterrows():
        if switch.et == "b":
            yield flow.res_switch.p_from_mw[index]
            continue
        kind = {"l": "line", "t": "trafo", "t3": "trafo3w"}[switch.et]
        row = flow[kind].loc[switch.element]
        side = next(c for c in row.index if c.endswith("_bus") and row[c] == switch.bus)[:-4]
        yield flow[f"res_{kind}"].at[switch.element, f"p_{side}_mw"]


@pytest.mark.filterwarnings("ignore:switch.in_ka")
@pytest.mark.parametrize("seed", range(2))
def test_loadings_are_the_worst_of_rundcpp(seed, monkeypatch):
    monkeypatch.setattr(switches, "_AT_ONCE", 5)
    net = untidy_grid(seed)
    net.ext_grid["max_p_mw"] = 5.0
    pp.create_gen(net, 16, 0, min_p_mw=0, max_p_mw=12 + 100 * seed)
    pp.create_poly_cost(net, 1, "gen", 5)
    pp.create_dcline(net, 15, 14, 1 - 2 * seed, 4, 0.3, 1, 1, min_p_mw=6, max_p_mw=9)
    if seed:
        pp.create_switch(net, 11, 16, "b")  # closes a ring
    net.switch["in_ka"] = np.linspace(0.05, 0.4, len(net.switch))
    tep.create_budget_uncertainty(net, 2, deviation_percent=40, elements=[0, 4])
    tep.run(net, shedding_cost=50)
    assert (net.res_dispatch.query("element_type == 'shedding'").max_p_mw.sum() > 1) != seed
    nominal_mw = (net.load.p_mw * net.load.scaling)[[0, 4]]
    corners = itertools.product((0.6, 1.4), repeat=2)
    flows_mw = [list(carried_mw(tep.apply_plan(net, load=nominal_mw * c))) for c in corners]
    rating_mw = 3**0.5 * net.bus.vn_kv[net.switch.bus].to_numpy() * net.switch.in_ka.to_numpy()
    expected = 100 * np.abs(np.nan_to_num(flows_mw)).max(axis=0) / rating_mw
    assert switches.switch_loading_percent(net).tolist() == pytest.approx(expected, abs=1e-2)


def test_only_the_switch_that_the_set_overloads_is_named():
    net = feeder()
    for index, rating_mw in ((3, 125), (7, 110), (8, np.nan), (9, 120)):
        pp.create_switch(net, 0, 0, "l", index=index, in_ka=rating_mw / MW_PER_KA)
    with warnings.catch_warnings():
        warnings.simplefilter("error", tep.TepWarning)
        tep.run(net)
    tep.create_budget_uncertainty(net, 1, deviation_mw=20)
    with pytest.warns(tep.TepWarning, match=r"switch.in_ka \[7\]: .* 109.1% within the uncert"):
        tep.run(net)
    net.res_tep["affine_objective"], net.switch.loc[3, "in_ka"] = np.nan, 80 / MW_PER_KA
    with pytest.warns(tep.TepWarning, match=r"\[3\]: .* 125.0% at the reference"):
        switches.warn_of_overloaded_switches(net)


def test_a_built_ne_line_loads_the_switch_of_its_original():
    net = feeder()
    pp.create_switch(net, 1, 0, "l", closed=False, in_ka=50 / MW_PER_KA)
    init_ne_line(net, [0], [1.0])
    net.line["in_service"] = False
    with pytest.warns(tep.TepWarning, match="200.0%"):
        tep.run(net)


def test_a_net_without_ratings_is_not_read_again(monkeypatch):
    net, calls = feeder(), []
    pp.create_switch(net, 0, 0, "l")
    monkeypatch.setattr(switches, "stored_plan", calls.append)
    assert tep.run(net).status == "optimal" and not calls
