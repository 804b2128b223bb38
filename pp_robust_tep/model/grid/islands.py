"""Which parts of a grid hang together. This is decided in the graph, never by a small pivot."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.grid.model import NO_OUTAGE, NONE, Grid, Outage


def islands(grid: Grid, circuits: Ints) -> Ints:
    """The island of each node, numbered from 0. An HVDC link joins none."""
    there = np.flatnonzero(circuits * grid.branches.is_ac)
    ends = grid.branches.from_node[there], grid.branches.to_node[there]
    return connected_components(_graph(*ends, grid.n_nodes), directed=False)[1]


class Bridges:
    """The branches where the loss of one circuit splits an island, and what lies beyond each.

    Tarjan's method on SciPy's depth-first tree. That of networkx takes as long as ten dispatches,
    and every trial plan needs one.
    """

    def __init__(self, grid: Grid, circuits: Ints, island: Ints) -> None:
        self._grid, self._circuits, self._island = grid, circuits, island
        there, hub = np.flatnonzero(circuits * grid.branches.is_ac), grid.n_nodes
        start, end = grid.branches.from_node[there], grid.branches.to_node[there]
        # One more node, tied to every island, lets a single search reach them all.
        roots = np.unique(island, return_index=True)[1]
        graph = _graph(np.append(start, roots), np.append(end, np.full(len(roots), hub)), hub + 1)
        self._order, parent = depth_first_order(graph, hub, directed=False)
        self._rank = rank = np.argsort(self._order)
        lower = np.where(rank[start] > rank[end], start, end)
        upper = start + end - lower
        # Each circuit closes a loop over the tree's path between its ends, or is that path itself.
        crossings = np.bincount(lower, circuits[there], hub + 1)
        crossings -= np.bincount(upper, circuits[there], hub + 1)
        above, parents, self._n_below = crossings.tolist(), parent.tolist(), [1] * (hub + 1)
        for node in self._order[:0:-1].tolist():
            above[parents[node]] += above[node]
            self._n_below[parents[node]] += self._n_below[node]
        is_bridge = (parent[lower] == upper) & (np.array(above)[lower] == 1)
        self.far_end = dict(zip(there[is_bridge].tolist(), lower[is_bridge].tolist(), strict=True))

    def islands_after(self, outage: Outage) -> Ints:
        """The array that was given, unless the outage may have split an island."""
        lost = [branch for branch in outage.branches if self._circuits[branch]]
        if len(lost) > 1:
            return islands(self._grid, circuits_after(self._circuits, outage))
        if not lost or (node := self.far_end.get(lost[0])) is None:
            return self._island
        island, first = self._island.copy(), self._rank[node]
        island[self._order[first : first + self._n_below[node]]] = island.max() + 1
        return island


def circuits_after(circuits: Ints, outage: Outage) -> Ints:
    left = circuits.copy()
    left[list(outage.branches)] -= left[list(outage.branches)] > 0
    return left


def with_cut_offs(grid: Grid, outages: Sequence[Outage], may_trip: bool) -> tuple[Outage, ...]:
    """The outages, each with the nodes that it cuts off from today's grid."""
    branches, today = grid.branches, grid.branches.circuits
    bridges = Bridges(grid, today, before := islands(grid, today))
    ends = list(map(frozenset, zip(branches.from_node, branches.to_node, strict=True)))
    bridge_between = {ends[b]: b for b in bridges.far_end}
    weights, powered = _node_weights(grid), set(grid.security.powered_nodes)
    links = ~branches.is_ac
    powered.update(branches.from_node[links].tolist(), branches.to_node[links].tolist())

    @cache
    def cut_off(lost: frozenset[int]) -> tuple[int, ...]:
        after = bridges.islands_after(replace(NO_OUTAGE, branches=tuple(lost)))
        nodes = before[:0] if after is before else _cut_off(before, after, weights)
        # A three-winding transformer takes its own star point with it, which splits nothing.
        return tuple(nodes.tolist()) if (grid.node_bus[nodes] != NONE).any() else ()

    def marked(outage: Outage) -> Outage:
        # A new circuit beside a radial branch stands for it, so that no plan changes the rules.
        lost = frozenset(b if today[b] else bridge_between.get(ends[b], b) for b in outage.branches)
        nodes = cut_off(lost)
        trips = may_trip and not powered.isdisjoint(nodes)
        return replace(outage, cut_off=nodes, may_trip=trips) if nodes else outage

    return tuple(map(marked, outages))


def parted_nodes(grid: Grid, outage: Outage, island: Ints) -> Ints:
    """Those of the outage's `cut_off` that are left with no tie to the rest, given its islands."""
    is_parted = np.ones(grid.n_nodes, dtype=bool)
    is_parted[np.delete(island, list(outage.cut_off))] = False
    return np.flatnonzero(is_parted[island])


def _node_weights(grid: Grid) -> Floats:
    """What decides which part stays, in rising order: buses, then generation, then load."""
    units = grid.units
    size_mw = np.where(np.isfinite(units.max_mw), units.max_mw, 0.0).clip(0)
    load_mw = np.bincount(grid.fixed.node, grid.load_mw, grid.n_nodes).astype(float)
    load_mw -= units.injection @ (size_mw * (units.element_type == "load"))
    generates = np.isin(units.element_type, ("ext_grid", "gen", "sgen"))
    capacity_mw = units.injection @ np.where(generates, units.max_mw, 0.0)
    return np.array([grid.node_bus != NONE, capacity_mw, load_mw])


def _cut_off(before: Ints, after: Ints, weights: Floats) -> Ints:
    """The nodes outside the weightiest part of their former island."""
    totals = [np.bincount(after, own).round(9) for own in weights]
    ranked = np.lexsort([-np.arange(len(totals[0])), *totals])[::-1]
    former, is_cut_off = np.zeros(len(ranked), dtype=int), np.ones(len(ranked), dtype=bool)
    former[after] = before
    is_cut_off[ranked[np.unique(former[ranked], return_index=True)[1]]] = False
    return np.flatnonzero(is_cut_off[after])


def _graph(start: Ints, end: Ints, n_nodes: int) -> Sparse:
    order, first = np.argsort(start), np.append(0, np.cumsum(np.bincount(start, minlength=n_nodes)))
    parts = np.ones(len(start)), end[order].astype(np.int32), first.astype(np.int32)
    return sparse.csr_array(parts, shape=(n_nodes, n_nodes))
