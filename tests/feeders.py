"""Nets of two or three buses, small enough to be planned by hand."""

import copy
from functools import cache

import pandapower as pp

import pp_robust_tep as tep

KV = 110


def circuit(net, rating_mw, x_ohm=4.0):
    return net, 0, 1, 1, 0, x_ohm, 0, rating_mw / (3**0.5 * KV)


def offer(net, rating_mw, cost, x_ohm=4.0, **terms):
    line = circuit(net, rating_mw, x_ohm)
    return tep.create_candidate_line_from_parameters(*line, construction_cost=cost, **terms)


def feeder(load_mw, *ratings_mw, prices=(1,)):
    """Lines from bus 0 to a load at bus 1. `prices` are those of units at bus 0 and bus 1."""
    return copy.deepcopy(_feeder(load_mw, ratings_mw, prices))


@cache
def _buses():
    """An empty net takes longer to make than a small study to solve."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, KV, min_vm_pu=0.9, max_vm_pu=1.1)
    return net


@cache
def _feeder(load_mw, ratings_mw, prices):
    net = copy.deepcopy(_buses())
    for bus, price in enumerate(prices):
        limits = {"min_p_mw": 0, "max_p_mw": 1000, "controllable": True}
        pp.create_poly_cost(net, pp.create_gen(net, bus, 0, slack=not bus, **limits), "gen", price)
    for rating_mw in ratings_mw:
        pp.create_line_from_parameters(*circuit(net, rating_mw))
    pp.create_load(net, 1, load_mw)
    return net
