"""The cycles on which Kirchhoff's voltage law must hold, as signed cycles × branches matrices."""

import itertools
from collections.abc import Iterator

import networkx as nx
import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Ints, Sparse
from pp_robust_tep.errors import option_error
from pp_robust_tep.model.grid.model import Grid

MAX_CYCLES = 20_000

_Walk = list[tuple[int, float]]
"""Positions of branches, each with +1 if it is walked from its from node, else -1."""


def possible_cycles(grid: Grid, certain: Ints, optional: Ints) -> Sparse:
    """Cycles that contain a basis for every choice among the optional branches.

    Columns are `certain` followed by `optional`. With each island of the certain branches
    shrunk to a point, every simple cycle of optional branches is needed.
    """
    branches = np.concatenate([certain, optional])
    ends = np.column_stack([grid.branches.from_node[branches], grid.branches.to_node[branches]])
    forest = _Forest(grid.n_nodes, ends[: len(certain)])
    links = [p for p in range(len(branches)) if p not in forest.positions]
    closed = [[(p, 1.0)] for p in links if forest.root[ends[p, 0]] == forest.root[ends[p, 1]]]
    bridging = {p: forest.root[ends[p]] for p in links if len(set(forest.root[ends[p]])) == 2}
    between = list(itertools.islice(_cycles_between_islands(bridging), MAX_CYCLES + 1))
    if len(between) > MAX_CYCLES:
        raise option_error(
            "flow",
            f"candidates and switchable lines can close more than {MAX_CYCLES} cycles between "
            "islands; flow='dc' has the same physics and no such limit",
        )
    walks = [forest.complete(walk, ends) for walk in closed + between]
    rows = np.repeat(np.arange(len(walks)), [len(walk) for walk in walks])
    columns = np.array([position for walk in walks for position, _ in walk], dtype=int)
    signs = np.array([sign for walk in walks for _, sign in walk], dtype=float)
    return sparse.csr_array((signs, (rows, columns)), shape=(len(walks), len(branches)))


def _cycles_between_islands(bridging: dict[int, Ints]) -> Iterator[_Walk]:
    steps: dict[tuple[int, int], _Walk] = {}
    for position, (start, end) in bridging.items():
        steps.setdefault((start, end), []).append((position, 1.0))
        steps.setdefault((end, start), []).append((position, -1.0))
    graph = nx.Graph(list(steps))
    for pair in graph.edges:
        for there, (back, sign) in itertools.combinations(steps[pair], 2):
            yield [there, (back, -sign)]
    for islands in nx.simple_cycles(graph):
        hops = zip(islands, islands[1:] + islands[:1], strict=True)
        yield from map(list, itertools.product(*(steps[hop] for hop in hops)))


class _Forest:
    """A breadth-first spanning forest, which keeps the cycles short."""

    def __init__(self, n_nodes: int, ends: Ints) -> None:
        graph = nx.empty_graph(n_nodes)
        graph.add_edges_from((a, b, {"position": p}) for p, (a, b) in enumerate(ends.tolist()))
        self.root, self._depth = np.arange(n_nodes), np.zeros(n_nodes, dtype=int)
        self._up: dict[int, tuple[int, int, float]] = {}
        for island in nx.connected_components(graph):
            for parent, node in nx.bfs_edges(graph, min(island)):
                position = graph.edges[parent, node]["position"]
                self._up[node] = parent, position, 1.0 if ends[position, 0] == node else -1.0
                self.root[node], self._depth[node] = self.root[parent], self._depth[parent] + 1
        self.positions = {position for _, position, _ in self._up.values()}

    def complete(self, links: _Walk, ends: Ints) -> _Walk:
        """Join each link to the next through the forest."""
        walk = list(links)
        for (left, left_sign), (right, right_sign) in zip(
            links, links[1:] + links[:1], strict=True
        ):
            start, end = ends[left, int(left_sign > 0)], ends[right, int(right_sign < 0)]
            while start != end:
                if self._depth[start] >= self._depth[end]:
                    start, position, sign = self._up[start]
                    walk.append((position, sign))
                else:
                    end, position, sign = self._up[end]
                    walk.append((position, -sign))
        return walk
