"""How a built grid carries power: DC flow with angles, or flow on all simple paths."""

from collections import Counter
from dataclasses import dataclass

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


def require_dc_flow(program, buses, branches, p, shed, rating_factor):
    n_buses = len(buses.generation)
    ends = np.zeros((len(branches), n_buses))
    for row, branch in enumerate(branches):
        ends[row, [branch.from_bus, branch.to_bus]] = 1, -1

    def column(name):
        return np.array([getattr(branch, name) for branch in branches], dtype=float)

    # Angles are held as BASE_MVA × radians, which keeps the coefficients near one.
    angle = program.consequences(n_buses)
    flow = program.consequences(len(branches))
    each = np.eye(len(branches))
    shift = BASE_MVA * np.radians(column("shift_degree"))
    reactance = each * column("x_pu") / column("parallel")
    program.require(shift, [(ends, angle), (-reactance, flow)], shift)

    rating = rating_factor * column("rating_mw") * column("parallel")
    program.require(-rating, [(each, flow)], rating)
    low, high = (BASE_MVA * np.radians(column(f"{end}_angle_degree")) for end in ("min", "max"))
    program.require(low, [(ends, angle)], high)

    need = buses.load_mw - buses.wind_mw
    program.require(need, [(buses.generation, p), (buses.relief, shed), (-ends.T, flow)], need)


def require_path_flow(program, buses, branches, p, shed, rating_factor, local_supply=True):
    """Both directions share a corridor's rating. With free decisions this is transport flow."""
    n_buses = len(buses.generation)
    rating = Counter()
    for branch in branches:
        corridor = frozenset((branch.from_bus, branch.to_bus))
        rating[corridor] += rating_factor * branch.rating_mw * branch.parallel
    graph = nx.Graph([tuple(corridor) for corridor in rating])
    graph.add_nodes_from(range(n_buses))
    sources = np.flatnonzero(buses.generation.any(axis=1) | buses.wind_mw.any(axis=0))
    sinks = np.flatnonzero(buses.relief.any(axis=1))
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
