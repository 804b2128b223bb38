"""Proven ranges of dispatch, flows and angles. Every big-M comes from here."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.model.grid.model import NONE, Grid
from pp_robust_tep.model.grid.network import circuit_limits_mw
from pp_robust_tep.model.grid.plans import Topology

_SOURCES = 200  # of shortest paths at once: 16 MB on 10,000 nodes


@dataclass(frozen=True, eq=False)
class PowerRanges:
    """Bounds that hold for every plan, demand and outage."""

    unit_low_mw: Floats
    unit_high_mw: Floats
    fixed_low_mw: Floats
    fixed_high_mw: Floats
    transfer_mw: float
    """The most power that all nodes together feed into the branches."""


def power_ranges(grid: Grid, lowest_mw: Floats, highest_mw: Floats) -> PowerRanges:
    """Tighten the units' own limits by the balance of the grid, and of their node."""
    units, fixed, branches = grid.units, grid.fixed, grid.branches
    fixed_low = _picked(lowest_mw, fixed.uncertain, fixed.p_mw)
    fixed_high = _picked(highest_mw, fixed.uncertain, fixed.p_mw)
    low = units.min_mw.copy()
    high = np.minimum(units.max_mw, _picked(highest_mw, units.available, np.inf))

    entries = units.injection.tocoo()
    node = np.concatenate([entries.row, fixed.node])
    factor = np.concatenate([entries.data, fixed.sign])
    circuits = branches.circuits.copy()
    circuits[grid.candidates.branch] = grid.candidates.parallel * grid.candidates.max_circuits
    rating_mw = grid.emergency_factor * branches.rating_mw * circuits
    ends = np.concatenate([branches.from_node, branches.to_node])
    node_capacity_mw = np.bincount(ends, np.tile(rating_mw, 2), grid.n_nodes)

    def feed_mw() -> tuple[Floats, Floats]:
        """The most that each element feeds in and takes out; an outage may stop it."""
        ends_mw = factor * np.array(
            [
                np.concatenate([low[entries.col], fixed_low]),
                np.concatenate([high[entries.col], fixed_high]),
            ]
        )
        return np.maximum(ends_mw.max(axis=0), 0), np.maximum(-ends_mw.min(axis=0), 0)

    for area, capacity_mw in ((node, node_capacity_mw), (0 * node, np.zeros(1))):
        feeds, takes = feed_mw()
        can_feed = (capacity_mw[area] + _sum_of_others(takes, area))[: entries.nnz]
        can_take = (capacity_mw[area] + _sum_of_others(feeds, area))[: entries.nnz]
        reach = np.sort(np.array([-can_take, can_feed]) / entries.data, axis=0)
        np.maximum.at(low, entries.col, reach[0])
        np.minimum.at(high, entries.col, reach[1])
    low = np.minimum(low, units.max_mw)
    high = np.maximum(high, low)
    transfer_mw = min(float(total.sum()) for total in feed_mw())
    return PowerRanges(low, high, fixed_low, fixed_high, transfer_mw)


class AngleRanges:
    """Bounds on θ_from - θ_to for one topology, whatever the plan."""

    def __init__(
        self, grid: Grid, topology: Topology, transfer_mw: float, rating_factor: Floats | float
    ) -> None:
        self._grid, self._topology = grid, topology
        branches, choices = grid.branches, topology.choices
        susceptance = branches.susceptance_mw_per_rad
        most = topology.circuits.copy()
        np.maximum.at(most, choices.branch[choices.owner], choices.circuits)
        low_mw, high_mw = circuit_limits_mw(branches, rating_factor)
        # With positive reactances power runs downhill in angle, so no circuit carries more than
        # all injections together; a phase shift or a push acts as a pair of injections. A branch
        # of negative reactance acts as one too, of at most its rating.
        shift_mw = np.abs(susceptance * branches.shift_rad) + branches.max_push_mw
        negative = (susceptance < 0) & (most > 0)
        widest_mw = topology.upgrades.widest(np.array([low_mw, high_mw]))
        pushed_mw = most[negative] @ np.maximum(-widest_mw[0], widest_mw[1])[negative].clip(0)
        most_mw = transfer_mw + most @ shift_mw + pushed_mw + shift_mw
        self.low_mw, self.high_mw = np.maximum(low_mw, -most_mw), np.minimum(high_mw, most_mw)
        driven_mw = np.array(
            [self.low_mw - branches.max_push_mw, self.high_mw + branches.max_push_mw]
        )
        ends_rad = np.repeat([[-np.inf], [np.inf]], len(branches), axis=1)
        np.divide(driven_mw, susceptance, out=ends_rad, where=branches.is_ac)
        self.low_rad, self.high_rad = np.sort(ends_rad + branches.shift_rad, axis=0)
        """The range of a branch while it is there, at any push. An HVDC link bounds no angle."""
        widest_rad = topology.upgrades.widest(np.array([self.low_rad, self.high_rad]))
        self.span_rad = np.abs(widest_rad).max(axis=0)
        """Whichever upgrade the branch gets."""

    def across_choices(self) -> tuple[Floats, Floats]:
        """The range across each choice, whether or not it is there; 0 across an HVDC link, whose
        flow does not depend on it."""
        optional = self._topology.choices.branch
        span_rad, is_ac = np.zeros(len(optional)), self._grid.branches.is_ac[optional]
        if is_ac.any():
            span_rad[is_ac] = self._spans_rad(optional[is_ac])
        return -span_rad, span_rad

    def _spans_rad(self, optional: Ints) -> Floats:
        branches = self._grid.branches
        terminals, ends = np.unique(
            [branches.from_node[optional], branches.to_node[optional]], return_inverse=True
        )
        start, end = ends.reshape(2, -1)
        graph = self._graph(np.flatnonzero(self._topology.circuits * branches.is_ac))
        span_rad = np.empty(len(optional))
        beside_rad = _weights(graph, terminals[start], terminals[end])
        # Distances are dense in the nodes, so a few sources are taken at a time.
        for sources in np.array_split(np.arange(len(terminals)), len(terminals) // _SOURCES + 1):
            own = np.isin(start, sources)
            reach_rad = beside_rad[own].max(initial=0.0)
            distance = dijkstra(graph, directed=False, indices=terminals[sources], limit=reach_rad)
            span_rad[own] = distance[np.searchsorted(sources, start[own]), terminals[end[own]]]
        island = connected_components(graph, directed=False)[1][terminals]
        apart = island[start] != island[end]
        if apart.any():
            # A path in the built grid need enter no island twice. Parts that stay apart are
            # each given an angle of 0, and the same sum bounds their difference.
            islands = np.unique(island[np.concatenate([start[apart], end[apart]])])
            inside = sum(_diameter(graph, terminals[island == i]) for i in islands)
            between = np.sort(self.span_rad[optional[apart]])[::-1][: len(islands) - 1].sum()
            span_rad[apart] = inside + between
        self.require_finite(optional, span_rad)
        return span_rad

    def require_finite(self, branches: Ints, bounds: Floats) -> None:
        labels = self._grid.branches
        message = (
            "no bound on the angle across this branch can be proven: rate the branches that "
            "have a negative reactance, and give ext_grids and generators power limits"
        )
        if not np.isfinite(bounds).all():
            raise InputError(
                InputProblem(labels.element_type[b], "", (int(labels.element[b]),), message)
                for b in np.unique(branches[~np.isfinite(bounds)]).tolist()
            )

    def _graph(self, certain: Ints) -> sparse.csr_array:
        """Each corridor weighs the least span among its branches."""
        branches, count = self._grid.branches, self._grid.n_nodes
        certain = certain[np.argsort(self.span_rad[certain], kind="stable")]
        pairs = np.sort([branches.from_node[certain], branches.to_node[certain]], axis=0)
        first = np.unique(pairs[0] * count + pairs[1], return_index=True)[1]
        weights = np.maximum(self.span_rad[certain[first]], 1e-15)
        start, end = pairs[:, first].astype(np.int32)
        return sparse.csr_array((weights, (start, end)), shape=(count, count))


def _weights(graph: sparse.csr_array, start: Ints, end: Ints) -> Floats:
    """Those of the edges between these nodes, a little rounded up; infinite if there is none."""
    weights = np.ravel(graph[np.minimum(start, end), np.maximum(start, end)]) if len(start) else 0.0
    return np.where(weights > 0, 1.001 * weights, np.inf)


def _diameter(graph: sparse.csr_array, nodes: Ints) -> float:
    parts = np.array_split(nodes, len(nodes) // _SOURCES + 1)
    return max(dijkstra(graph, directed=False, indices=own)[:, nodes].max() for own in parts)


def _picked(values: Floats, positions: Ints, default: Floats | float) -> Floats:
    return np.where(positions == NONE, default, np.append(values, 0.0)[positions])


def _sum_of_others(values: Floats, area: Ints) -> Floats:
    """For each entry, the sum of the other entries of its area. Entries may be infinite."""
    endless = np.isinf(values)
    finite = np.where(endless, 0.0, values)
    others_endless = np.bincount(area, endless)[area] > endless
    return np.where(others_endless, np.inf, np.bincount(area, finite)[area] - finite)
