"""When the step before redispatch is waived: the outage cuts power off, so something must move."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Bools, Ints
from pp_robust_tep.model.conditions import lost_links
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.stage import StageBuilder
from pp_robust_tep.model.grid.islands import circuits_after, islands
from pp_robust_tep.model.grid.model import Grid, Outage
from pp_robust_tep.model.grid.network import Network
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.grid.ranges import AngleRanges


def link_ends(grid: Grid, outage: Outage) -> Ints:
    """Rows of the two nodes of each lost HVDC link, existing or candidate."""
    branches = grid.branches
    new = [b for b in outage.branches if not branches.is_ac[b]]
    ends = [(branches.from_node[b], branches.to_node[b]) for b in new]
    for unit in lost_links(grid, outage):
        nodes = grid.units.injection[:, [unit]].nonzero()[0]
        ends += [(nodes[0], nodes[-1])] if len(nodes) else []
    return np.array(ends, dtype=int).reshape(-1, 2)


def cuts_power_off(grid: Grid, outage: Outage, network: Network) -> bool:
    """On a built grid: whether it parts two nodes that have power, or a lost link's ends."""
    after, circuits = network.bridges.islands_after(outage), network.all_circuits
    if after is not network.island:
        built = (circuits > 0) & ~grid.branches.is_ac
        ends = grid.branches.from_node[built], grid.branches.to_node[built]
        nodes = np.concatenate([grid.security.powered_nodes, *ends]).astype(int)
        if len(np.unique(after[nodes])) > len(np.unique(network.island[nodes])):
            return True
    there = replace(outage, branches=tuple(b for b in outage.branches if circuits[b]))
    return any(after[start] != after[end] for start, end in link_ends(grid, there))


def possible_gaps(grid: Grid, outage: Outage, topology: Topology) -> tuple[Ints, Ints, Bools]:
    """The islands of the branches that are certain after the outage; the ends of what is lost,
    links first; and which of those are in different islands, so that a plan may waive the step."""
    branches, island = grid.branches, islands(grid, circuits_after(topology.circuits, outage))
    lost = [b for b in outage.branches if branches.is_ac[b]]
    ends = np.column_stack([branches.from_node[lost], branches.to_node[lost]])
    ends = np.vstack([link_ends(grid, outage), ends])
    return island, ends, island[ends[:, 0]] != island[ends[:, 1]]


def write_waiver(
    model: StageBuilder, grid: Grid, outage: Outage, topology: Topology, transfer_mw: float
) -> Linear | float:
    """With the plan open: injections that stand in for what is lost, where the plan leaves a gap.

    They restore the intact flows, which meet every short-term rating. Each gap has a side from
    0 to 1 for every island, equal across each circuit that is built, so its two ends can lie on
    different sides only if nothing joins them.
    """
    island, ends, is_gap = possible_gaps(grid, outage, topology)
    if not is_gap.any():
        return 0.0
    branches, choices, count = grid.branches, topology.after(outage).choices, island.max() + 1
    holds = model.of_plan(choices.indicator, choices.constant)
    absent = ((choices.circuits == 0) * holds).summed(choices.owner, len(choices))
    start = island[branches.from_node[choices.branch]]
    end = island[branches.to_node[choices.branch]]
    ties = np.flatnonzero((start != end) & branches.is_ac[choices.branch])
    waived = model.of_plan(sparse.csr_array((1, topology.n_binaries)))
    for number, (first, second) in enumerate(island[ends[is_gap]]):
        side = model.states(f"side_{number}", count, 0.0, 1.0)
        step = side[start[ties]] - side[end[ties]]
        model.require(f"side_{number}_up", step - absent[ties], upper=0.0)
        model.require(f"side_{number}_down", step + absent[ties], lower=0.0)
        waived += side[np.array([first])] - side[np.array([second])]
    ranges = AngleRanges(grid, topology, transfer_mw, 1.0)
    lost = np.array(outage.branches, dtype=int)
    ranges.require_finite(lost, flow_mw := np.maximum(-ranges.low_mw, ranges.high_mw)[lost])
    most_mw = max(flow_mw.max(initial=0.0), transfer_mw if lost_links(grid, outage) else 0.0)
    carried, allowed = model.states("stand_in_mw", len(ends)), waived[np.zeros(len(ends), int)]
    model.require("stand_in_max", carried - most_mw * allowed, upper=0.0)
    model.require("stand_in_min", carried + most_mw * allowed, lower=0.0)
    return carried.summed(ends[:, 1], grid.n_nodes) - carried.summed(ends[:, 0], grid.n_nodes)
