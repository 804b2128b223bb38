"""With no set and no candidates, costs are those of `rundcopp` and flows those of `rundcpp`."""

import copy
from functools import cache, partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_robust_tep as tep
from tests.acceptance.checks import solve

NETS = {
    "example_multivoltage": pn.example_multivoltage,
    "mv_oberrhein": pn.mv_oberrhein,
    "cigre_hv": pn.create_cigre_network_hv,
    "cigre_mv": partial(pn.create_cigre_network_mv, with_der="all"),
    "cigre_lv": pn.create_cigre_network_lv,
}
FLOW_COLUMNS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


@pytest.mark.parametrize("name", ["case9", "case24_ieee_rts", "case30", "case39", "case118"])
def test_cost(name):
    net = getattr(pn, name)()
    summary = tep.run(net, progress=False)
    pp.rundcopp(net)
    assert summary.status == "optimal"
    assert summary.objective == pytest.approx(net.res_cost, rel=1e-3)
    assert summary.lower_bound <= net.res_cost * (1 + 1e-6)
    assert summary.objective >= net.res_cost * (1 - 1e-6)


@cache
def unlimited_net(name):
    """These examples overload some branches as shipped."""
    net = NETS[name]()
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = 0.0
    return net


def assert_same_flows(planned, judge):
    pp.rundcpp(judge, numba=False)
    branches = planned.res_tep_branch
    for kind, column in FLOW_COLUMNS.items():
        reported = branches[branches.element_type == kind].set_index("element").p_mw
        expected = judge[f"res_{kind}"][column].fillna(0)
        np.testing.assert_allclose(reported.reindex(expected.index).fillna(0), expected, atol=1e-5)
    windings = branches[branches.element_type == "trafo3w"]
    assert len(windings) == 3 * len(judge.trafo3w)
    for winding in windings.itertuples():
        expected_mw = judge.res_trafo3w.at[winding.element, f"p_{winding.side}_mw"]
        assert abs(winding.p_mw) == pytest.approx(abs(expected_mw), abs=1e-5)


@pytest.mark.parametrize("flow", ["dc", "cycle"])
@pytest.mark.parametrize("name", NETS)
def test_flows_at_the_nets_own_set_points(name, flow):
    net = copy.deepcopy(unlimited_net(name))
    net.gen["controllable"] = False
    solve(net, flow=flow)
    assert_same_flows(net, copy.deepcopy(net))


@pytest.mark.parametrize("name", NETS)
def test_flows_at_the_chosen_dispatch(name):
    net = copy.deepcopy(unlimited_net(name))
    solve(net)
    assert_same_flows(net, tep.apply_plan(net))
