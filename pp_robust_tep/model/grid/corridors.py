"""Corridors: all branches between two nodes share one angle, so the tightest limits them all."""

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.grid.ranges import AngleRanges


class Corridors:
    """A corridor's angle counts from its lower node. Arrays run over branches."""

    def __init__(
        self,
        grid: Grid,
        open_topology: Topology,
        transfer_mw: float,
        rating_factor: Floats | float = 1.0,
    ) -> None:
        branches = grid.branches
        self.count, self.of_branch, sign = corridors_of(grid)
        self.mw_per_rad = sign * branches.susceptance_mw_per_rad
        self.shift_rad = sign * branches.shift_rad
        """One circuit carries `mw_per_rad · (angle - shift_rad)` away from its own from node."""
        own = AngleRanges(grid, open_topology, transfer_mw, rating_factor)
        self.own_rad = np.sort(sign * [own.low_rad, own.high_rad], axis=0)
        """The least and the greatest angle while the branch is there, whatever the plan."""

    def range_rad(self, circuits: Ints) -> Floats:
        """For each branch, the range that these circuits leave its corridor."""
        return tightest(self.own_rad, circuits, self.of_branch)

    def stiffest(self, circuits: Ints) -> Ints:
        """For each corridor that has circuits, the branch that carries most."""
        there = np.flatnonzero(circuits)
        there = there[np.argsort(-np.abs(circuits * self.mw_per_rad)[there], kind="stable")]
        return there[np.unique(self.of_branch[there], return_index=True)[1]]


def tightest(range_rad: Floats, circuits: Ints, group: Ints) -> Floats:
    """For each branch, the range that the branches of its group leave, if they have circuits."""
    there = np.flatnonzero(circuits)
    ends = np.repeat([[-np.inf], [np.inf]], group.max(initial=0) + 1, axis=1)
    np.maximum.at(ends[0], group[there], range_rad[0, there])
    np.minimum.at(ends[1], group[there], range_rad[1, there])
    return ends[:, group]


def corridors_of(grid: Grid) -> tuple[int, Ints, Floats]:
    """Their number, each branch's corridor, and its sign: angles count from the lower node."""
    branches = grid.branches
    ends = np.sort([branches.from_node, branches.to_node], axis=0)
    pairs, of_branch = np.unique(ends[0] * grid.n_nodes + ends[1], return_inverse=True)
    return len(pairs), of_branch, np.where(branches.from_node <= branches.to_node, 1.0, -1.0)
