"""What the prices of one plan's hours prove about every other plan: a Benders cut for each hour.

The reasoning is that of `master.sensitivity`, for many hours at once. A choice that goes from n̄
to n circuits, at the angle δ, changes an hour's cost by at least

    (its share of the price on the corridor's limit) · (δ - δ at that limit)
        + (n - n̄) · b · (δ - shift) · Δπ,

at whichever end of δ's range that is least. And no hour costs less than on a copper plate.
"""

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.methods.recourse.hours import Hours, Priced

_UNBUILT_SHARE = 1e-9  # a limit's price goes to built choices, where it shows their removal's cost


class HourlyCuts:
    """Those of one plan. Arrays run over the states of choices that the plan does not take."""

    def __init__(self, hours: Hours, circuits: Ints) -> None:
        self._hours, self._circuits, corridors = hours, circuits, hours.corridors
        topology, branches = hours.problem.plans.open_topology, hours.problem.grid.branches
        choices = topology.choices
        other = np.flatnonzero(choices.circuits != circuits[choices.branch[choices.owner]])
        self._branch = own = choices.branch[choices.owner[other]]
        self._ends = branches.from_node[own], branches.to_node[own]
        self._added = (choices.circuits[other] - circuits[own]) * corridors.mw_per_rad[own]
        self._holds = sparse.hstack(
            [choices.indicator[other], choices.constant[other, None]], format="csr"
        )
        self._firsts = np.unique(choices.owner[other], return_index=True)[1]

        sure_rad = corridors.range_rad(topology.circuits)
        there_rad = np.array(
            [
                np.maximum(sure_rad[0], corridors.own_rad[0]),
                np.minimum(sure_rad[1], corridors.own_rad[1]),
            ]
        )
        self._range_rad = np.where(choices.circuits[other] > 0, there_rad[:, own], sure_rad[:, own])
        limit_rad = corridors.range_rad(circuits)
        self._limit_rad = np.where(np.isfinite(limit_rad), limit_rad, 0.0)[:, own]
        # A limit's price is shared among the choices whose present state keeps that limit.
        keeps = np.where(circuits > 0, there_rad, sure_rad) == limit_rad
        keeps &= np.isin(np.arange(len(branches)), choices.branch)
        weights = keeps * np.abs(corridors.mw_per_rad) * circuits.clip(_UNBUILT_SHARE)
        totals = np.array([np.bincount(corridors.of_branch, side) for side in weights])
        self._shares = (weights / np.where(keeps, totals[:, corridors.of_branch], 1.0))[:, own]

    def of(self, priced: Priced, floor: Floats) -> Floats:
        """Rows c, for which an hour costs at least `c @ [x, 1]` more than its `floor`."""
        corridors, limited = self._hours.corridors, priced.limited
        is_beside = corridors.of_branch[limited, None] == corridors.of_branch[self._branch]
        stiffness = (self._circuits * corridors.mw_per_rad)[limited]
        per_rad = priced.limit_prices @ (stiffness[:, None] * is_beside)
        is_low = per_rad > 0
        per_rad *= np.where(is_low, *self._shares)
        drop = priced.node_prices[:, self._ends[0]] - priced.node_prices[:, self._ends[1]]
        change = -per_rad * np.where(is_low, *self._limit_rad)
        change -= self._added * corridors.shift_rad[self._branch] * drop
        per_rad += self._added * drop
        change += per_rad * np.where(per_rad == 0, 0.0, np.where(per_rad > 0, *self._range_rad))

        above = priced.bound - floor
        # A state holds or it does not, so a saving beyond all that there is to save is of no use.
        most = above.clip(0) + np.maximum.reduceat(change, self._firsts, axis=1).clip(0).sum(axis=1)
        cuts = np.maximum(change, -most[:, None]) @ self._holds
        cuts[:, -1] += above
        return cuts
