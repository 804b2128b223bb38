"""Solved nets to draw and to report on. Each call gives a fresh copy."""

import copy
from functools import cache, wraps

import numpy as np
import pandapower as pp
import pandapower.networks as pn

import pp_robust_tep as tep
from tests.oracle import known
from tests.oracle.nets import to_net

AWKWARD_NAMES = [
    "<b>x</b>",
    "</script><script>document.title=1</script>",
    "=1+1",
    r"$\nosuch{$ & \$",
    '"><img src=x> Žilina',
    "_hidden &lt; </title>",
]


def fresh(make):
    cached = cache(make)
    return wraps(make)(lambda **options: copy.deepcopy(cached(**options)))


@fresh
def garver(**options):
    net = tep.networks.garver6y()
    tep.run(net, **options)
    return net


@fresh
def awkward():
    net = tep.networks.garver6y()
    net.name = AWKWARD_NAMES[1]
    for table in ("bus", "line", "load", "gen", "candidate_line", "uncertainty_set"):
        net[table]["name"] = AWKWARD_NAMES[: len(net[table])]
    tep.run(net, contingencies="n-1")
    return net


@fresh
def without_rule():
    net = to_net(known.NO_AFFINE_RULE)
    tep.run(net, method="exact")
    return net


def spur():
    """Two lines of 80 MW feed 100 MW in town, and 20 MW more on a spur. A third line costs 7."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, vn_kv=110, name=["plant", "town", "farm"])
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    pp.create_loads(net, [1, 2], p_mw=[100, 20])
    for start, end, name in [(0, 1, "<i>north"), (0, 1, None), (1, 2, None)]:
        max_i_ka = 80 / (110 * 3**0.5)
        pp.create_line_from_parameters(net, start, end, 10, 0, 0.4, 0, max_i_ka, name=name)
    tep.create_parallel_candidates(net, [1], 7)
    return net


@fresh
def large():
    net = pn.case1354pegase()
    net.trafo["parallel"] = 4  # the case overloads its transformers threefold
    net.poly_cost["cp1_eur_per_mw"] = np.random.default_rng(0).uniform(10, 60, len(net.poly_cost))
    tep.create_parallel_candidates(net, [222, 229, 1705, 1706], 1e6)
    loads = net.load.p_mw.nlargest(60).index
    tep.create_budget_uncertainty(net, 2, deviation_percent=5, elements=loads)
    tep.run(net, operating_hours=8760, gap=0.02)
    return net
