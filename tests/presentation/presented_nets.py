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


@fresh
def crowded():
    """118 buses with long names, of which one line must be doubled."""
    net = pn.case118()
    net.bus["name"] = [f"Štation {bus + 1}" for bus in net.bus.index]
    spur = net.line.index[net.line.to_bus == 116]  # the one line to a load of 20 MW
    net.line.loc[spur, "max_i_ka"] = 15 / (138 * 3**0.5)
    tep.create_parallel_candidates(net, spur, 1e6)
    tep.run(net, operating_hours=0)
    return net


@fresh
def ladder():
    """Five weak lines and a transformer feed a town, and twelve spurs lose their load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, vn_kv=[220, 110, 110], name=["plant", "yard", "town"])
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    pp.create_sgen(net, 2, 0, min_p_mw=0, max_p_mw=1, controllable=True)
    pp.create_transformer_from_parameters(net, 0, 1, 80, 220, 110, 0, 10, 0, 0, parallel=2)
    pp.create_load(net, 2, 90)
    for _ in range(5):
        pp.create_line_from_parameters(net, 1, 2, 10, 0, 0.4, 0, 20 / (110 * 3**0.5))
    for mw in range(1, 13):
        pp.create_load(net, spur := pp.create_bus(net, 110), mw / 4)
        pp.create_line_from_parameters(net, 2, spur, 1, 0, 0.4, 0, 1)
    tep.create_parallel_candidates(net, [0], 7, max_circuits=2)
    tep.create_parallel_candidates(net, [0], 9, element_type="trafo", min_circuits=1)
    tep.create_budget_uncertainty(net, 1, deviation_percent=1, elements=[0])
    tep.run(net, contingencies=tep.Contingencies(islanding="trip"))
    return net


def coast():
    """A port is fed over two lines, and a town over one from a cheap plant. Both grow."""
    net = pp.create_empty_network(name="the coast")
    places = [(0, 2), (3, 3), (3, 0.5), (-1.5, 0)]
    pp.create_buses(net, 4, 110, name=["North", "Harbour", "Cliff", "Town"], geodata=places)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=900)
    pp.create_gen(net, 3, 0, min_p_mw=0, max_p_mw=400, controllable=True, name="Town works")
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 30)
    pp.create_loads(net, [1, 3], p_mw=[60, 200], name=["port", "town"])
    for start, end, mw in [(0, 1, 100), (0, 2, 150), (2, 1, 150), (0, 3, 100)]:
        name = "–".join(net.bus.name[[start, end]])
        pp.create_line_from_parameters(net, start, end, 10, 0, 0.4, 0, mw / 110 / 3**0.5, name=name)
    tep.create_parallel_candidates(net, [0, 3], [412_345, 1_900_000])
    tep.create_budget_uncertainty(net, 1, deviation_percent=15)
    tep.create_period(net, 2030, 5, {("load", "p_mw"): {0: 50}})
    tep.create_period(net, 2035, 5, {("load", "p_mw"): {0: 80}})
    tep.create_operating_state(net, "summer <i>night", 6760, {("load", "scaling"): 0.4})
    tep.create_operating_state(net, "winter peak", 2000, {("load", "scaling"): 1.5})
    return net


@fresh
def scheduled(**options):
    net = coast()
    rules = tep.Contingencies(lines=[0, 1], candidates=False)
    tep.run(net, contingencies=rules, discount_rate=0.05, **options)
    return net
