"""What the prices of one plan's dispatch prove about every other plan, under DC flow.

Another plan's flows are those of this plan's grid, with each circuit that differs replaced by
a pair of injections. The dispatch program is convex in its injections and limits, so a branch
that goes from n̄ to n circuits, at the angle δ, changes its optimum by at least

    (its share of the price on the corridor's limit) · (δ - δ at that limit)
        + (n - n̄) · b · (δ - shift) · Δπ,

where b is one circuit's susceptance and Δπ the drop in nodal price along it. δ is unknown, but
no circuit in the corridor may be overloaded. That bounds what each state of each choice gains.
An upgrade gains what the wider range of δ adds to that.

For a phase shifter, δ includes its push over b, so its limit is its own and not the corridor's.
An HVDC link has its push alone, whose limits are those of a variable.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.conditions import INTACT, Condition, Ratings
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.flows.waiver import possible_gaps
from pp_robust_tep.model.grid.compensation import network_after
from pp_robust_tep.model.grid.corridors import Corridors, tightest
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.recourse.dispatch import Dispatch
from pp_robust_tep.recourse.stages import Stages

_UNBUILT_SHARE = 1e-9  # a limit's price goes to built choices, where it shows their removal's cost


@dataclass(frozen=True, eq=False)
class Prices:
    """Those of one condition's grid, with a row for each dispatch."""

    condition: Condition
    intact: Ints
    circuits: Ints
    """Before the outage, and after it."""
    nodes: Floats
    limited: Ints
    limits: Floats
    """Per MW on the `limited` branches; positive at the least flow."""


def prices_of(
    stages: Stages, solved: Sequence[tuple[Stage, Dispatch]], root: Condition = INTACT
) -> list[Prices]:
    """For each condition that has any. `root` is that of the stages' own grid."""
    limits: dict[Condition, dict[tuple[int, int], float]] = defaultdict(dict)
    balances: dict[Condition, dict[int, Floats]] = defaultdict(dict)
    for row, (stage, dispatch) in enumerate(solved):
        for (family, place), price in dispatch.lazy_prices.items():
            if (branches := stage.lazy[family].branches) is not None:
                limits[stage.owner(family, place) or root][row, branches[place]] = price
        rows = {root: stage.constraints["island_balance"]} | {
            c: own.balance for c, own in stage.links.items()
        }
        for condition, own in rows.items():
            if own is not None and (condition == root or dispatch.row_prices[own].any()):
                balances[condition][row] = dispatch.row_prices[own]
    found = []
    for condition in limits | balances:
        network = (
            network_after(stages.network, condition.outage)
            if condition != INTACT
            else stages.network
        )
        limited = np.unique([branch for _, branch in limits[condition]]).astype(int)
        on_limits = np.zeros((len(solved), len(limited)))
        for (row, branch), price in limits[condition].items():
            on_limits[row, limited.searchsorted(branch)] = price
        nodes = on_limits @ network.ptdf(network.branches.searchsorted(limited))
        for row, own_prices in balances[condition].items():
            nodes[row] += own_prices[network.island]
        found.append(
            Prices(
                condition, stages.topology.circuits, network.all_circuits, nodes, limited, on_limits
            )
        )
    return found


class Gains:
    """By *state*: those of the choices, then one for each upgrade. State s holds under the plan x
    if `holds[s] @ [x, 1]` is 1. Gains are in the units of the dispatch's optimum."""

    def __init__(self, problem: Problem) -> None:
        self.grid, self.topology = grid, topology = problem.grid, problem.plans.open_topology
        branches, choices, upgrades = grid.branches, topology.choices, topology.upgrades
        self.branch = choices.branch[choices.owner]
        switches = sparse.eye_array(topology.n_binaries + 1, format="csr")[upgrades.binary]
        self.holds = sparse.vstack(
            [sparse.hstack([choices.indicator, choices.constant[:, None]]), switches], format="csr"
        )
        self._corridors = {
            ratings: Corridors(
                grid, topology, problem.flow.ranges.transfer_mw, ratings.factor(grid)
            )
            for ratings in {
                Ratings.NORMAL,
                *(condition.ratings for condition in problem.conditions),
            }
        }
        self.corridors = corridors = self._corridors[Ratings.NORMAL]
        self._push_rad = np.zeros(len(branches))
        np.divide(
            branches.max_push_mw,
            abs(corridors.mw_per_rad),
            out=self._push_rad,
            where=branches.is_ac,
        )
        own = corridors.count + np.arange(len(branches))
        self._limit_of = np.where(branches.is_steered, own, corridors.of_branch)
        self._firsts = np.unique(choices.owner, return_index=True)[1]
        of_corridor = sparse.eye_array(corridors.count, format="csr")
        self._beside = (
            of_corridor[corridors.of_branch[choices.branch]]
            @ of_corridor[corridors.of_branch[upgrades.old]].T
        )
        self._is_choice = np.isin(np.arange(len(branches)), choices.branch)

    def range_rad(self, ratings: Ratings) -> Floats:
        """Of each branch's own δ while it is there."""
        return self._corridors[ratings].own_rad + np.outer([1, -1], self._push_rad)

    def proven(self, grids: Sequence[Prices], least: float = -np.inf) -> Floats:
        """No plan gains more than the sum over its states. A gain may be infinite; none is put
        below `least`. Links are left to `of_dispatch`."""
        upgrades = self.topology.upgrades
        gains = np.sum([self._gains(prices, widened=False)[0] for prices in grids], 0).clip(least)
        if not len(upgrades):
            return gains
        widened = zip(*(self._gains(prices, widened=True) for prices in grids), strict=True)
        wide, spare = (np.sum(own, axis=0) for own in widened)
        is_endless = np.isinf(gains)
        more = np.where(is_endless, 0.0, wide.clip(least) - np.where(is_endless, 0.0, gains))
        if more.size:
            spare += np.maximum.reduceat(more, self._firsts, axis=1).clip(0) @ self._beside
        return np.hstack([gains, np.where(grids[0].intact[upgrades.new], 0.0, spare)])

    def of_dispatch(
        self, stages: Stages, stage: Stage, dispatch: Dispatch, root: Condition
    ) -> Floats:
        grids = prices_of(stages, [(stage, dispatch)], root)
        return self.proven(grids, 0.0)[0] + self.of_links(stage, dispatch, grids).clip(0)

    def shares(self, gains: Floats, needed: float) -> Floats:
        """`shares @ [x, 1]` bounds the share of `needed` that the plan x gains. A state holds or
        it does not, so a gain beyond all that is needed is of no more use."""
        return (gains / needed).clip(0, 1) @ self.holds

    def cuts(self, grids: Sequence[Prices], above: Floats) -> Floats:
        """Rows c, for which each dispatch costs at least `c @ [x, 1]` more than a floor that no
        plan gets below. Here it costs `above` more. A saving beyond all there is, is of no use."""
        gains, most = self.proven(grids), above.clip(0)
        if len(self._firsts):
            losses = np.maximum.reduceat(-gains[:, : len(self.branch)], self._firsts, axis=1)
            most = most + losses.clip(0).sum(axis=1)
        cuts = -np.minimum(gains, most[:, None]) @ self.holds
        cuts[:, -1] += above
        return cuts

    def of_links(self, stage: Stage, dispatch: Dispatch, grids: Sequence[Prices]) -> Floats:
        """A push u gains (n - n̄) · u · Δπ in each grid that shares it, and pays its reduced cost
        for leaving the bound that it is at. The best u is at one of its bounds."""
        grid, branches, gains = self.grid, self.grid.branches, np.zeros(self.holds.shape[0])
        links = self.branch[states := np.flatnonzero(~branches.is_ac[self.branch])]
        units = grid.steering_units[np.searchsorted(grid.steered, links)]
        per_mw = defaultdict[tuple[int, ...], Floats | float](float)
        for prices in grids if len(links) else ():
            place = stage.links.get(prices.condition)
            circuits = self.topology.after(prices.condition.outage).choices.circuits[states]
            rise = (
                prices.nodes[0, branches.to_node[links]]
                - prices.nodes[0, branches.from_node[links]]
            )
            per_mw[tuple(units if place is None else place.columns[units])] += (
                circuits - prices.circuits[links]
            ) * rise
        for own, gain in per_mw.items():
            cost = dispatch.reduced_cost[list(own)]
            gains[states] += branches.max_push_mw[links] * (abs(gain - cost) - abs(cost))
        return gains

    def per_rad(self, prices: Prices, circuits: Ints) -> Floats:
        """`-(n - n̄) · b · Δπ` for each state of a choice, which has n of `circuits`."""
        branches, own = self.grid.branches, self.branch
        rise = prices.nodes[:, branches.to_node[own]] - prices.nodes[:, branches.from_node[own]]
        return (circuits - prices.circuits[own]) * self.corridors.mw_per_rad[own] * rise

    def _gains(self, prices: Prices, widened: bool) -> tuple[Floats, Floats]:
        """By state of a choice; and by upgrade, from the limits that no choice has a share in."""
        condition = prices.condition
        own = self.branch
        corridors = self.corridors
        limit_of = self._limit_of
        after = self.topology.after(condition.outage)
        upgrades = self.topology.upgrades
        own_rad = self.range_rad(condition.ratings)
        certain_rad = self._corridors[condition.ratings].own_rad.copy()
        is_built = prices.intact[upgrades.new] > 0
        certain_rad[:, upgrades.old[is_built]] = certain_rad[:, upgrades.new[is_built]]
        limit_rad = tightest(own_rad, prices.circuits, limit_of)
        sure_rad, wide_rad = (
            tightest(ends, after.circuits, corridors.of_branch) + np.outer([-1, 1], self._push_rad)
            for ends in (certain_rad, upgrades.widest(certain_rad))
        )
        # A limit's price is shared among the choices whose present state keeps that limit.
        kept_rad = np.where(prices.circuits > 0, _within(own_rad, sure_rad), sure_rad)
        keeps = self._is_choice & (
            np.array([[1], [-1]]) * kept_rad >= np.array([[1], [-1]]) * limit_rad
        )
        weights = keeps * np.abs(corridors.mw_per_rad) * prices.circuits.clip(_UNBUILT_SHARE)
        per_rad = self.per_rad(prices, after.choices.circuits)
        gains, spare = -per_rad * corridors.shift_rad[own], np.zeros((len(per_rad), len(upgrades)))
        on_limits = prices.limits * (prices.circuits * corridors.mw_per_rad)[prices.limited]
        for side, price in enumerate((on_limits.clip(min=0), on_limits.clip(max=0))):
            total = np.bincount(limit_of, weights[side])[limit_of]
            on_states, on_upgrades = (
                price @ (limit_of[prices.limited, None] == limit_of[b]) for b in (own, upgrades.old)
            )
            share = on_states * (weights[side] / np.where(total > 0, total, 1.0))[own]
            per_rad, gains = per_rad - share, gains + _times(share, limit_rad[side, own])
            unshared = on_upgrades * (total[upgrades.old] == 0)
            spare += _times(unshared, limit_rad[side, upgrades.old]) - _times(
                unshared, wide_rad[side, upgrades.old]
            )
        sure_rad = wide_rad if widened else sure_rad
        low, high = np.where(
            after.choices.circuits > 0, _within(own_rad, sure_rad)[:, own], sure_rad[:, own]
        )
        gains += _times(per_rad, np.where(per_rad > 0, high, low))
        if condition.is_waivable:
            gains[:, self._may_waive(prices, after)] = np.inf
        return gains, spare

    def _may_waive(self, prices: Prices, after: Topology) -> Bools:
        """The states under which the condition might not arise at all."""
        branches, own, outage = self.grid.branches, self.branch, prices.condition.outage
        island, _, is_gap = possible_gaps(self.grid, outage, self.topology)
        ties = (island[branches.from_node[own]] != island[branches.to_node[own]]) | ~branches.is_ac[
            own
        ]
        turns = (after.choices.circuits > 0) != (prices.circuits[own] > 0)
        # More ties can waive only the loss of several branches: they bring power to a part.
        is_single = outage.element_type != "group"
        return (
            is_gap.any()
            & ties
            & turns
            & ~(is_single & (after.choices.circuits > 0) & branches.is_ac[own])
        )


def _within(one: Floats, other: Floats) -> Floats:
    return np.array([np.maximum(one[0], other[0]), np.minimum(one[1], other[1])])


def _times(factor: Floats, angle_rad: Floats) -> Floats:
    """Nothing times an angle without limit is nothing."""
    return factor * np.where(factor == 0, 0.0, angle_rad)
