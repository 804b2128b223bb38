"""Random nets with HVDC candidates and phase shifters, and their optimum by enumeration.

Each plan gets one linear program in bus angles, over all vertices of the set and all outages.
Every circuit is written out, and there is no big-M.
"""

import itertools
from math import inf, radians, sqrt
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandapower as pp
from scipy import sparse
from scipy.optimize import linprog

import pp_robust_tep as tep

KV, HOURS = 100.0, 10.0
UNCERTAIN_LOADS, DEVIATION = (0, 1), 0.25
VERTICES = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
CANDIDATES = "candidate_line", "candidate_trafo", "candidate_dcline"


def random_net(seed):
    """A mesh of buses 0 to 3, bus 4 on a radial line, and bus 5 as an island of its own."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 6, KV)
    for bus, max_mw, price in (
        (0, 400, 10),
        (2, 110, 60),
        (4, 45, 80),
        (5, 90, rng.choice([5, 90])),
    ):
        gen = pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=max_mw, controllable=True)
        pp.create_poly_cost(net, gen, "gen", price)
    for bus, low_mw, high_mw in ((2, 60, 120), (3, 30, 90), (4, 10, 40), (5, 20, 60)):
        pp.create_load(net, bus, rng.uniform(low_mw, high_mw))
    tep.create_budget_uncertainty(
        net, 1, deviation_percent=100 * DEVIATION, elements=UNCERTAIN_LOADS
    )

    def line():
        return 1, 0, rng.uniform(5, 25), 0, rng.uniform(45, 110) / sqrt(3) / KV

    def shifter():
        least = rng.uniform(-9, 2)
        shifts = {"min_shift_degree": least, "max_shift_degree": least + rng.uniform(2, 12)}
        return (rng.uniform(50, 110), KV, KV, 0, rng.uniform(6, 16), 0, 0, 3.0), shifts

    def terms():
        return {
            "construction_cost": rng.uniform(500, 7000),
            "max_circuits": int(rng.integers(1, 3)),
        }

    def pair(*options):
        return rng.permutation(options[rng.integers(len(options))]).tolist()

    for ends in ((0, 1), (1, 2), (2, 3), (3, 0), (3, 4)):
        pp.create_line_from_parameters(net, *ends, *line())
    data, shifts = shifter()
    ends, parallel = pair((0, 2), (0, 3), (1, 3)), int(rng.integers(1, 3))
    pp.create_transformer_from_parameters(net, *ends, *data, parallel=parallel, **shifts)
    ends = pair((0, 2), (0, 3), (1, 5), (0, 4))
    tep.create_candidate_line_from_parameters(net, *ends, *line(), **terms() | {"max_circuits": 1})
    (data, shifts), ends = shifter(), pair((0, 2), (0, 3), (2, 5), (1, 4))
    tep.create_candidate_trafo_from_parameters(net, *ends, *data, **shifts, **terms())
    for ends in (pair((0, 2), (0, 3)), pair((0, 5), (3, 5), (4, 5), (3, 4))):
        tep.create_candidate_dcline(net, *ends, rng.uniform(20, 70), **terms())
    return net


class Branch(NamedTuple):
    key: tuple[str, int]
    ends: tuple[int, int]
    circuits: int
    mw_per_rad: float
    rating_mw: float
    setting: tuple[float, float]
    """The range of its shift in radians, or of an HVDC circuit's power in MW."""


def branches(net, plan):
    for table in ("line", "trafo", *CANDIDATES):
        for row in net[table].itertuples():
            key = table, row.Index
            if not (count := plan.get(key, 0) if table in CANDIDATES else row.parallel):
                continue
            if "dcline" in table:
                data = 0.0, row.max_p_mw, (-row.max_p_mw, row.max_p_mw)
            elif "line" in table:
                data = KV**2 / row.x_ohm_per_km, sqrt(3) * KV * row.max_i_ka, (0.0, 0.0)
            else:
                shifts = radians(row.min_shift_degree), radians(row.max_shift_degree)
                data = 100 * row.sn_mva / row.vk_percent, row.sn_mva, shifts
            ends = (row.hv_bus, row.lv_bus) if "trafo" in table else (row.from_bus, row.to_bus)
            yield Branch(key, ends, count, *data)


def cut_off(net, lost):
    """The buses that the loss of this branch, or of the radial one beside it, parts today."""
    today = nx.MultiGraph([own.ends for own in branches(net, {}) for _ in range(own.circuits)])
    if not today.has_edge(*lost.ends):
        return set()
    today.remove_edge(*lost.ends)
    parts = sorted(
        nx.connected_components(today), key=lambda part: net.load.bus.isin(part) @ net.load.p_mw
    )
    return set().union(*parts[:-1])


def hourly_cost(net, plan, method="exact", rules=None):
    """The worst over the set; infinite if the plan fails. `rules` is a `Contingencies`."""
    there, n_buses = list(branches(net, plan)), len(net.bus)
    gens, loads = net.gen, net.load
    at_gens, at_loads = (np.eye(n_buses)[:, table.bus] for table in (gens, loads))
    demand_mw = np.tile(loads.p_mw, (len(VERTICES), 1))
    demand_mw[:, UNCERTAIN_LOADS] *= 1 + DEVIATION * VERTICES
    outages = [(own, cut_off(net, own)) for own in there] if rules else []
    outages = [(own, cut) for own, cut in outages if not (cut and rules.islanding == "skip")]
    sizes = len(gens), len(there), len(loads), n_buses
    columns = np.eye(sum(sizes) * (1 + len(outages))).reshape(1 + len(outages), sum(sizes), -1)
    incidence = np.array(
        [np.eye(n_buses)[a] - np.eye(n_buses)[b] for a, b in (b.ends for b in there)]
    )
    susceptance = np.array([own.mw_per_rad for own in there])[:, None]
    rows, lower, upper = [], [], []

    def require(terms, low, high):
        rows.append(terms)
        for bounds, own in ((lower, low), (upper, high)):
            bounds.append(np.broadcast_to(own, (len(VERTICES), len(terms))))

    for own, (lost, cut) in zip(columns, [(None, set()), *outages], strict=True):
        power, setting, tripped, angle = np.split(own, np.cumsum(sizes)[:-1])
        may_trip = loads.bus.isin(cut).to_numpy() & bool(rules and rules.islanding == "trip")
        if lost and rules.preventive and not (cut and rules.islanding == "trip"):
            power, setting = np.split(columns[0], np.cumsum(sizes)[:-1])[:2]
        circuits = np.array([b.circuits - (b is lost) for b in there])[:, None]
        one_mw = np.where(susceptance, susceptance * (incidence @ angle - setting), setting)
        factor = rules.emergency_rating_percent / 100 if lost else 1.0
        rating_mw = factor * np.array([b.rating_mw for b in there])
        require(power, gens.min_p_mw, gens.max_p_mw)
        require(setting, *np.transpose([b.setting for b in there]))
        require(tripped, 0.0, may_trip * demand_mw)
        require((circuits > 0) * one_mw, -rating_mw, rating_mw)
        fed = at_gens @ power + at_loads @ tripped - incidence.T @ (circuits * one_mw)
        require(fed, demand_mw @ at_loads.T, demand_mw @ at_loads.T)

    # A variable has a value at each vertex, or an intercept and a slope in each coordinate.
    basis = np.eye(len(VERTICES)) if method == "exact" else np.insert(VERTICES, 0, 1, axis=1)
    terms = sparse.kron(basis, sparse.csr_array(np.vstack(rows)))
    cost = sparse.kron(
        basis, net.poly_cost.cp1_eur_per_mw.to_numpy()[None] @ columns[0, : len(gens)]
    )
    matrix = sparse.bmat([[terms, None], [-terms, None], [cost, -np.ones((len(VERTICES), 1))]])
    bounds = np.concatenate(
        [np.hstack(upper).ravel(), -np.hstack(lower).ravel(), [0] * len(VERTICES)]
    )
    found = linprog(np.eye(matrix.shape[1])[-1], matrix, bounds, bounds=(None, None))
    assert found.status in (0, 2), found.message
    return found.fun if found.status == 0 else inf


def plans(net):
    """Each plan, with its investment."""
    offers = [(table, row) for table in CANDIDATES for row in net[table].itertuples()]
    for counts in itertools.product(*(range(row.max_circuits + 1) for _, row in offers)):
        built = list(zip(offers, counts, strict=True))
        plan = {(table, row.Index): count for (table, row), count in built}
        yield sum(count * row.construction_cost for (_, row), count in built), plan


def optimum(net, method="exact", rules=None):
    least_cost = HOURS * net.poly_cost.cp1_eur_per_mw.min() * net.load.p_mw.sum()
    best = inf
    for investment, plan in sorted(plans(net), key=lambda own: own[0]):
        if investment + least_cost < best and investment + HOURS * hourly_cost(net, plan) < best:
            best = min(best, investment + HOURS * hourly_cost(net, plan, method, rules))
    return best
