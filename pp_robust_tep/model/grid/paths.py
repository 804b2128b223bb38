"""The path graph, and Yen's k shortest paths on it."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import yen

from pp_robust_tep.arrays import Ints, Sparse
from pp_robust_tep.errors import option_error
from pp_robust_tep.model.grid.model import NONE, Grid

MAX_PATHS = 200_000
MAX_LISTED_PATHS = 5_000
MAX_LISTED_CYCLES = 12


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths over corridors. A corridor is all the branches between one pair of nodes."""

    nodes: list[list[int]]
    corridor_of_branch: Ints
    """`NONE` for a branch whose ends are one node."""
    usage: Sparse
    """Corridors × paths: 1 where the path runs through the corridor."""
    relayed: bool = False
    """Whether these are single hops that every node may pass on: all paths, in short form."""

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def source(self) -> Ints:
        return np.array([nodes[0] for nodes in self.nodes], dtype=int)

    @property
    def sink(self) -> Ints:
        return np.array([nodes[-1] for nodes in self.nodes], dtype=int)


def path_graph(grid: Grid) -> nx.Graph:
    """One edge per corridor, existing or candidate, weighted so that fewer hops always win.

    Among equal hops the least reactance wins, and after that a fixed scatter over the corridors.
    """
    branches = grid.branches
    graph = nx.empty_graph(grid.n_nodes)
    reactance = 1 / np.abs(branches.susceptance_mw_per_rad)
    for b, ends in enumerate(zip(branches.from_node, branches.to_node, strict=True)):
        if ends[0] != ends[1]:
            graph.add_edge(*map(int, ends))
            graph.edges[ends].setdefault("branches", []).append(b)
    scatter = np.random.RandomState(0).random_sample(graph.number_of_edges())
    for corridor, ends in enumerate(sorted(graph.edges)):
        edge = graph.edges[ends]
        tie_break = reactance[edge["branches"]].min() / reactance.max() + 1e-5 * scatter[corridor]
        edge.update(corridor=corridor, weight=1 + tie_break / (2 * grid.n_nodes))
    return graph


def find_paths(
    grid: Grid,
    pairs: list[tuple[int, int]],
    k: int | None,
    check: Callable[[], None],
    may_relay: bool = False,
) -> Paths:
    """The `k` shortest paths for each pair, or all. `check` may raise to stop the search.

    If `may_relay`, single hops stand in for all paths where those are too many to list.
    """
    graph = path_graph(grid)
    found = _all_paths(graph, pairs, check) if k is None else _shortest(graph, pairs, k, check)
    if relayed := found is None:
        if not may_relay:
            raise option_error(
                "k",
                f"k=None needs at most {MAX_LISTED_PATHS} paths and {MAX_LISTED_CYCLES} "
                "independent cycles, unless flow is PathFlow with local supply; choose a number",
            )
        found = [hop for a, b in graph.edges for hop in ([a, b], [b, a])]
    assert found is not None
    corridor_of_branch = np.full(len(grid.branches), NONE)
    corridor = {}
    for a, b, edge in graph.edges(data=True):
        corridor[a, b] = corridor[b, a] = corridor_of_branch[edge["branches"]] = edge["corridor"]
    used = np.array([corridor[hop] for path in found for hop in itertools.pairwise(path)], int)
    starts = np.cumsum([0, *(len(path) - 1 for path in found)])
    shape = (graph.number_of_edges(), len(found))
    usage = sparse.csc_array((np.ones(len(used)), used, starts), shape=shape)
    return Paths(found, corridor_of_branch, usage.tocsr(), relayed)


def _shortest(
    graph: nx.Graph, pairs: list[tuple[int, int]], k: int, check: Callable[[], None]
) -> list[list[int]]:
    k = min(k, 2 ** min(_count_cycles(graph), 62))  # no pair has more simple paths than that
    if len(pairs) * k > MAX_PATHS:
        message = (
            f"{len(pairs)} pairs of buses with {k} paths each exceed the limit of {MAX_PATHS} "
            "paths; choose a smaller k, or flow='dc'"
        )
        raise option_error("k", message)
    weights = sparse.csr_array(nx.to_scipy_sparse_array(graph, format="csr"), dtype=float)
    weights.indices = weights.indices.astype(np.int32)
    weights.indptr = weights.indptr.astype(np.int32)
    found: list[list[int]] = []
    for source, sink in pairs:
        check()
        found += [[source]] if source == sink else _yen(weights, source, sink, k)
    return found


def _yen(weights: Sparse, source: int, sink: int, k: int) -> Iterator[list[int]]:
    for predecessor in yen(weights, source, sink, k, return_predecessors=True)[1].tolist():
        path = [sink]
        while path[-1] != source:
            path.append(predecessor[path[-1]])
        yield path[::-1]


def _all_paths(
    graph: nx.Graph, pairs: list[tuple[int, int]], check: Callable[[], None]
) -> list[list[int]] | None:
    """None if they are too many."""
    if _count_cycles(graph) > MAX_LISTED_CYCLES:
        return None
    found: list[list[int]] = []
    for source, sink in pairs:
        check()
        found += [[source]] if source == sink else nx.all_simple_paths(graph, source, sink)
        if len(found) > MAX_LISTED_PATHS:
            return None
    return found


def _count_cycles(graph: nx.Graph) -> int:
    return graph.number_of_edges() - len(graph) + nx.number_connected_components(graph)
