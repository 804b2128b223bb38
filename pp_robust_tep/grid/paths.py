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
from pp_robust_tep.grid.model import NONE, Grid

MAX_PATHS = 200_000


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths over corridors. A corridor is all the branches between one pair of nodes."""

    nodes: list[list[int]]
    corridor_of_branch: Ints
    """`NONE` for a branch whose ends are one node."""
    usage: Sparse
    """Corridors × paths: 1 where the path runs through the corridor."""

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
    grid: Grid, pairs: list[tuple[int, int]], k: int | None, check: Callable[[], None]
) -> Paths:
    """The `k` shortest paths for each pair, or all. `check` may raise to stop the search."""
    if len(pairs) * min(k or 1, 5) > MAX_PATHS:
        raise _too_many()
    graph = path_graph(grid)
    weights = sparse.csr_array(nx.to_scipy_sparse_array(graph, format="csr"), dtype=float)
    weights.indices, weights.indptr = (
        a.astype(np.int32) for a in (weights.indices, weights.indptr)
    )
    found: list[list[int]] = []
    for source, sink in pairs:
        check()
        if source == sink:
            found.append([source])
        elif k is None:
            found += itertools.islice(_all_paths(graph, source, sink, check), MAX_PATHS + 1)
        else:
            found += _shortest_paths(weights, source, sink, min(k, MAX_PATHS + 1))
        if len(found) > MAX_PATHS:
            raise _too_many()
    corridor_of_branch = np.full(len(grid.branches), NONE)
    corridor = {}
    for a, b, edge in graph.edges(data=True):
        corridor[a, b] = corridor[b, a] = corridor_of_branch[edge["branches"]] = edge["corridor"]
    used = np.array([corridor[hop] for path in found for hop in itertools.pairwise(path)], int)
    starts = np.cumsum([0, *(len(path) - 1 for path in found)])
    shape = (graph.number_of_edges(), len(found))
    usage = sparse.csc_array((np.ones(len(used)), used, starts), shape=shape)
    return Paths(found, corridor_of_branch, usage.tocsr())


def _shortest_paths(weights: Sparse, source: int, sink: int, k: int) -> Iterator[list[int]]:
    for predecessor in yen(weights, source, sink, k, return_predecessors=True)[1].tolist():
        path = [sink]
        while path[-1] != source:
            path.append(predecessor[path[-1]])
        yield path[::-1]


def _all_paths(
    graph: nx.Graph, source: int, sink: int, check: Callable[[], None]
) -> Iterator[list[int]]:
    """Listing all paths of a large mesh would never end: refuse it by its count of cycles."""
    n_cycles = graph.number_of_edges() - len(graph) + nx.number_connected_components(graph)
    if n_cycles > _MAX_CYCLES_FOR_ALL_PATHS:
        message = (
            f"k=None lists all paths, which needs a grid of at most {_MAX_CYCLES_FOR_ALL_PATHS} "
            f"independent cycles; this one has {n_cycles}"
        )
        raise option_error("k", message)
    for path in nx.all_simple_paths(graph, source, sink):
        check()
        yield path


_MAX_CYCLES_FOR_ALL_PATHS = 24


def _too_many() -> Exception:
    return option_error("k", f"more than {MAX_PATHS} paths; choose a smaller k, or flow='dc'")
