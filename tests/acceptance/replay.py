"""Judges an expanded net by pandapower's own DC power flow."""

import copy
from math import sqrt

import numpy as np
import pandapower as pp
from pandapower import topology

TOLERANCE_MW = 1e-3


def power_flow(net):
    """A solved copy in which every island has a slack, so that none drops out unseen."""
    net = copy.deepcopy(net)
    while unsupplied := topology.unsupplied_buses(net):
        pp.create_ext_grid(net, min(unsupplied), name="probe")
    pp.rundcpp(net, numba=False)
    return net


def assert_secure(net, rating_factor=1.0, ext_grid_mw=0.0):
    """No slack makes up for anything and no limit is broken. Returns the solved copy."""
    net = power_flow(net)
    running = net.gen[net.gen.in_service]
    p_mw = net.res_gen.p_mw[running.index]
    np.testing.assert_allclose(p_mw, running.p_mw * running.scaling, atol=TOLERANCE_MW)
    assert (p_mw >= running.min_p_mw - TOLERANCE_MW).all()
    assert not (p_mw > running.max_p_mw + TOLERANCE_MW).any()

    is_probe = net.ext_grid.name.isin(["probe"])
    assert (net.res_ext_grid.p_mw[is_probe].abs() <= TOLERANCE_MW).all()
    assert abs(net.res_ext_grid.p_mw[~is_probe].sum() - ext_grid_mw) <= TOLERANCE_MW

    for flow_mw, rating_mw in flows_and_ratings(net):
        excess_mw = flow_mw.abs() - rating_factor * rating_mw
        assert (excess_mw <= TOLERANCE_MW).all(), f"overloads in MW:\n{excess_mw}"
    return net


def flows_and_ratings(net):
    """For the lines, the transformers and the impedances of a solved net, in MW."""
    line, trafo = net.line, net.trafo
    line_kv = net.bus.vn_kv.loc[line.from_bus].to_numpy()
    return (
        (net.res_line.p_from_mw, sqrt(3) * line_kv * line.max_i_ka * line.df * line.parallel),
        (net.res_trafo.p_hv_mw, trafo.sn_mva * trafo.df * trafo.parallel),
        (net.res_impedance.p_from_mw, net.impedance.sn_mva),
    )


def after_each_outage(net):
    """Copies of a net of lines, each short of one circuit."""
    for index in net.line.index[net.line.in_service]:
        weakened = copy.deepcopy(net)
        if net.line.parallel.at[index] > 1:
            weakened.line.loc[index, "parallel"] -= 1
        else:
            weakened.line.loc[index, "in_service"] = False
        yield weakened
