"""The grid after an outage, from the intact grid's factorisation.

A lost circuit is mimicked by a transfer between its ends that it alone carries (compensation).
For one circuit, the flows that this adds are the line outage distribution factors (LODF).
"""

import numpy as np

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.grid.islands import circuits_after
from pp_robust_tep.model.grid.model import Outage
from pp_robust_tep.model.grid.network import AngleNetwork, Network

# The share of a transfer that goes round the lost circuits divides every factor. Below this it
# has lost so many digits, as beside a bus coupler, that the grid is factorised afresh.
LEAST_DETOUR = 1e-4


class CompensatedNetwork(Network):
    """Keeps the intact grid's `branches`; some may have no circuit left, and then no flow.

    `flow after = flow + lodf @ flow[lost]`, provided that each island balances.
    """

    def __init__(
        self, intact: Network, circuits: Ints, island: Ints, lost: Ints, lodf: Floats
    ) -> None:
        self.intact, self.lost, self.lodf = intact, lost, lodf
        self.grid, self.branches, self.island = intact.grid, intact.branches, island
        self.all_circuits, self.circuits = circuits, circuits[intact.branches]

    def compensated(self, flow_mw: Floats) -> Floats:
        return flow_mw + self.lodf @ flow_mw[self.lost]

    def flow_change_mw(self, injection_mw: Floats) -> Floats:
        return self.compensated(self.intact.flow_change_mw(injection_mw))

    def ptdf(self, positions: Ints) -> Floats:
        rows = self.intact.ptdf(np.append(positions, self.lost))
        return rows[: len(positions)] + self.lodf[positions] @ rows[len(positions) :]

    @property
    def loop_flow_mw(self) -> Floats:
        return self.compensated(self.intact.loop_flow_mw)


def network_after(intact: Network, outage: Outage) -> Network:
    grid, circuits = intact.grid, circuits_after(intact.all_circuits, outage)
    lost = [b for b in outage.branches if intact.all_circuits[b] and grid.branches.is_ac[b]]
    if (island := intact.bridges.islands_after(outage)) is not intact.island:
        lost = _closing_loops(intact, lost, island)
    places = np.searchsorted(intact.branches, lost)
    ends_mw, columns = np.zeros((grid.n_nodes, len(lost))), np.arange(len(lost))
    ends_mw[grid.branches.from_node[lost], columns] += 1
    ends_mw[grid.branches.to_node[lost], columns] -= 1
    transfer, share = intact.flow_change_mw(ends_mw), np.diag(1 / intact.circuits[places])
    detour = np.eye(len(lost)) - share @ transfer[places]
    if lost and np.linalg.svd(detour, compute_uv=False)[-1] < LEAST_DETOUR:
        return AngleNetwork(grid, circuits)
    transfer[places, columns] -= 1
    lodf = transfer @ np.linalg.solve(detour, share)
    return CompensatedNetwork(intact, circuits, island, places, lodf)


def outage_factors(intact: Network, lost: Ints) -> tuple[Floats, Bools]:
    """A column of LODFs for the loss of one circuit at each of these positions, none of which is
    a bridge; and whether that column has kept enough digits."""
    transfer = intact.flow_change_mw(intact.incidence[lost].T.toarray())
    own, share = (lost, np.arange(len(lost))), 1 / intact.circuits[lost]
    detour = 1 - share * transfer[own]
    is_precise = np.abs(detour) >= LEAST_DETOUR
    transfer[own] -= 1
    transfer *= share / np.where(is_precise, detour, np.inf)
    return transfer, is_precise


def _closing_loops(intact: Network, lost: list[int], island: Ints) -> list[int]:
    """The lost branches but for a tree between the islands: that carries nothing anyway, once
    each island balances, and keeps the intact grid's factors valid."""
    branches, part, loops = intact.grid.branches, np.arange(island.max() + 1), []
    for branch in lost:
        start, end = part[island[[branches.from_node[branch], branches.to_node[branch]]]]
        if start == end:
            loops.append(branch)
        part[part == end] = start
    return loops
