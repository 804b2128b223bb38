"""How a built grid carries power: DC flow, or flow on all simple paths."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import networkx as nx
import numpy as np

from tests.oracle.cases import BASE_MVA


@dataclass(frozen=True)
class Buses:
    """Per bus: supply is `generation @ p + wind_mw`, demand is `load_mw - relief @ shed`."""

    generation: np.ndarray
    relief: np.ndarray
    wind_mw: np.ndarray
    load_mw: np.ndarray


def require_dc_flow(program, branches, terms, fixed_mw, steering):
    """The nodes feed `fixed_mw + sum(matrix @ variables for ... in terms)` into the branches.

    `steering` is one more such term: the degrees that are added to each branch's shift.
    """
    islands, transfer, per_degree = _solved_laws(fixed_mw.shape[1], tuple(branches))
    loop_mw = per_degree @ np.array([one.shift_degree for one in branches])
    degrees, set_points = steering

    def require(low, matrix, high, *more):
        known = fixed_mw @ matrix.T
        fed = [(matrix @ own, of) for own, of in terms]
        program.require(low - known, [*fed, *more], high - known)

    require(0, islands, 0)
    for low, high in _flow_limits_mw(branches):
        limited = np.isfinite(low) | np.isfinite(high)
        steered = per_degree[limited] @ degrees, set_points
        require((low - loop_mw)[limited], transfer[limited], (high - loop_mw)[limited], steered)


def _flow_limits_mw(branches):
    """The ratings, and the flows at which the angle limits are reached."""
    rating = np.array([one.rating_mw * one.parallel for one in branches])
    degrees = np.reshape([(b.min_angle_degree, b.max_angle_degree) for b in branches], (-1, 2)).T
    degrees = degrees - [one.shift_degree for one in branches]
    mw_per_rad = np.array([BASE_MVA * one.parallel / one.x_pu for one in branches])
    return (-rating, rating), np.sort(mw_per_rad * np.radians(degrees), axis=0)


@lru_cache(maxsize=256)
def _solved_laws(n_nodes, branches):
    """Islands × nodes, the flows per MW fed in, and the flows per degree of each branch's shift.

    Each branch outside a tree of least reactance closes a loop in which it is the largest. Divided
    by it, Kirchhoff's voltage law has no coefficient above 1, however the reactances differ.
    """
    x_pu = np.array([one.x_pu / one.parallel for one in branches])
    island, tree = np.arange(n_nodes), np.zeros(len(branches), dtype=bool)
    ends = np.zeros((n_nodes, len(branches)))
    for row in np.argsort(np.abs(x_pu)):
        start, end = branches[row].from_bus, branches[row].to_bus
        ends[[start, end], row] = 1, -1
        tree[row] = island[start] != island[end]
        island[island == island[end]] = island[start]
    others = island != np.arange(n_nodes)
    on_tree = np.zeros((len(branches), n_nodes))
    on_tree[np.ix_(tree, others)] = np.linalg.inv(ends[others][:, tree]).round()
    loops = (np.eye(len(branches)) - on_tree @ ends)[:, ~tree]
    around = loops.T / x_pu[~tree, None]
    circulation = -loops @ np.linalg.solve((around * x_pu) @ loops, around)
    islands = (np.unique(island)[:, None] == island).astype(float)
    return islands, on_tree + (circulation * x_pu) @ on_tree, circulation * BASE_MVA * np.radians(1)


def require_path_flow(program, buses, branches, p, shed, local_supply=True):
    """Both directions share a corridor's rating. With free decisions this is transport flow."""
    n_buses = len(buses.generation)
    rating = Counter()
    for branch in branches:
        corridor = frozenset((branch.from_bus, branch.to_bus))
        rating[corridor] += branch.rating_mw * branch.parallel
    graph = nx.Graph([tuple(corridor) for corridor in rating])
    graph.add_nodes_from(range(n_buses))
    sources = np.flatnonzero(buses.generation.any(axis=1) | buses.wind_mw.any(axis=0))
    sinks = np.flatnonzero(buses.load_mw.any(axis=0))
    paths = [
        path
        for source in sources
        for sink in sinks
        if local_supply or source != sink
        for path in nx.all_simple_paths(graph, source, sink)
    ]

    starts, stops = np.zeros((2, n_buses, len(paths)))
    uses = np.zeros((len(rating), len(paths)))
    row_of = {corridor: row for row, corridor in enumerate(rating)}
    for column, path in enumerate(paths):
        starts[path[0], column] = stops[path[-1], column] = 1
        uses[[row_of[frozenset(hop)] for hop in nx.utils.pairwise(path)], column] = 1

    flow = program.decisions(len(paths))
    program.require(0, [(np.eye(len(paths)), flow)], np.inf)
    program.require(buses.wind_mw, [(starts, flow), (-buses.generation, p)], buses.wind_mw)
    program.require(buses.load_mw, [(stops, flow), (buses.relief, shed)], buses.load_mw)
    program.require(-np.inf, [(uses, flow)], np.array(list(rating.values())))
