"""What the prices of one plan's dispatch prove about every other plan, under DC flow.

Another plan's flows are those of this plan's grid, with each circuit that differs replaced by
a pair of injections. The dispatch program is convex in its injections and limits, so a branch
that goes from n̄ to n circuits, at the angle δ, changes its optimum by at least

    (price of the limits in its corridor) · (δ - δ at those limits)  -  (n - n̄) · b · δ · Δπ,

where b is one circuit's susceptance and Δπ the drop in nodal price along it. δ is unknown, but
no circuit in the corridor may be overloaded. That bounds what each state of each choice gains.

For a phase shifter, δ includes its push over b, so it is not the corridor's own angle.
An HVDC link has its push alone, whose limits are those of a variable.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.problem import Problem
from pp_robust_tep.methods.recourse.dispatch import Dispatch
from pp_robust_tep.model.flows.circuits import BranchLimits
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.corridors import corridors_of
from pp_robust_tep.model.grid.model import NO_OUTAGE, Outage
from pp_robust_tep.model.grid.ranges import AngleRanges


@dataclass(frozen=True, eq=False)
class _Prices:
    """Those of one of a stage's grids: per node, and per row of its `limits`."""

    outage: Outage
    limits: BranchLimits
    nodes: Floats
    rows: dict[int, float]


class Sensitivities:
    """Gains by state of `plans.open_topology.choices`, in the units of the dispatch's optimum."""

    def __init__(self, problem: Problem) -> None:
        grid, self._topology = problem.grid, problem.plans.open_topology
        self._branches = branches = grid.branches
        _, self._corridor, self._sign = corridors_of(grid)
        self._push_rad = np.zeros(len(branches))
        np.divide(
            branches.max_push_mw,
            np.abs(branches.susceptance_mw_per_rad),
            out=self._push_rad,
            where=branches.is_ac,
        )
        of_state = self._topology.choices.branch[self._topology.choices.owner]
        self._link_states = np.flatnonzero(~branches.is_ac[of_state])
        self._links = of_state[self._link_states]
        self._link_units = grid.steering_units[np.searchsorted(grid.steered, self._links)]
        transfer_mw, self._range_rad = problem.flow.ranges.transfer_mw, []
        for factor in (1.0, grid.emergency_factor):
            own = AngleRanges(grid, self._topology, transfer_mw, factor)
            self._range_rad.append(np.sort(self._sign * [own.low_rad, own.high_rad], axis=0))

    def proven_gains(self, stage: Stage, dispatch: Dispatch, outage: Outage) -> Floats:
        """No plan gains more than the sum over its states. A gain may be infinite."""
        grids = list(_prices(stage, dispatch, outage))
        return sum(map(self._proven, grids), self._link_gains(stage, dispatch, grids))

    def likely_gains(self, stage: Stage, dispatch: Dispatch, outage: Outage) -> Floats:
        """The same at today's angles, which proves nothing."""
        branches, choices = self._branches, self._topology.choices
        grids = list(_prices(stage, dispatch, outage))
        own, gains = choices.branch[choices.owner], self._link_gains(stage, dispatch, grids)
        for prices in grids:
            network, after = prices.limits.network, self._topology.after(prices.outage)
            y = dispatch.y[stage.outage_columns.get(prices.outage, slice(None))]
            flow_mw = prices.limits.values(y, dispatch.point) + prices.limits.base_flow_mw
            there = (network.circuits > 0) & ~branches.is_steered[network.branches]
            carrying = network.branches[there]
            angle_rad = (
                flow_mw[there] / network.circuits[there] / branches.susceptance_mw_per_rad[carrying]
            )
            across_rad = np.full(self._corridor.max() + 1, np.nan)
            across_rad[self._corridor[carrying]] = self._sign[carrying] * (
                angle_rad + branches.shift_rad[carrying]
            )
            per_rad = self._gain_per_rad(prices, after.choices.circuits)
            known_rad = np.where(branches.is_steered[own], np.nan, across_rad[self._corridor[own]])
            # On a new route, hope for its full rating in the direction that helps.
            low_rad, high_rad = self._widened(self._range_rad[prices.outage != NO_OUTAGE], -1)[
                :, own
            ]
            hoped_rad = np.where(per_rad > 0, high_rad, low_rad)
            angle_rad = np.where(np.isnan(known_rad), hoped_rad, known_rad)
            gains += _times(per_rad, angle_rad - (self._sign * branches.shift_rad)[own])
        return gains

    def _link_gains(self, stage: Stage, dispatch: Dispatch, grids: list[_Prices]) -> Floats:
        """A push u gains (n - n̄) · u · Δπ in each grid that shares it, and pays its reduced cost
        for leaving the bound that it is at. The best u is at one of its bounds."""
        gains, links = np.zeros(len(self._topology.choices.owner)), self._links
        if not len(links):
            return gains
        branches, per_mw = self._branches, defaultdict[tuple[int, ...], Floats | float](float)
        for prices in grids:
            places = stage.outage_columns.get(prices.outage)
            columns = self._link_units if places is None else places[self._link_units]
            circuits = self._topology.after(prices.outage).choices.circuits[self._link_states]
            drop = prices.nodes[branches.from_node[links]] - prices.nodes[branches.to_node[links]]
            per_mw[tuple(columns)] += (circuits - prices.limits.network.all_circuits[links]) * drop
        for own, gain in per_mw.items():
            cost = dispatch.reduced_cost[list(own)]
            gains[self._link_states] += branches.max_push_mw[links] * (abs(gain - cost) - abs(cost))
        return gains

    def _widened(self, range_rad: Floats, times: int) -> Floats:
        """By so many times the angle that each branch's push stands for."""
        return range_rad + np.outer([-times, times], self._push_rad)

    def _gain_per_rad(self, prices: _Prices, circuits: Floats) -> Floats:
        """(n - n̄) · b · Δπ for each state."""
        branches, choices = self._branches, self._topology.choices
        own = choices.branch[choices.owner]
        drop = self._sign * (prices.nodes[branches.from_node] - prices.nodes[branches.to_node])
        added = circuits - prices.limits.network.all_circuits[own]
        return added * (branches.susceptance_mw_per_rad * drop)[own]

    def _proven(self, prices: _Prices) -> Floats:
        branches, after = self._branches, self._topology.after(prices.outage)
        choices, range_rad = after.choices, self._range_rad[prices.outage != NO_OUTAGE]
        own, certain = choices.branch[choices.owner], np.flatnonzero(after.circuits)
        sure_rad = np.repeat([[-np.inf], [np.inf]], self._corridor.max() + 1, axis=1)
        np.maximum.at(sure_rad[0], self._corridor[certain], range_rad[0, certain])
        np.minimum.at(sure_rad[1], self._corridor[certain], range_rad[1, certain])
        sure_rad = self._widened(sure_rad[:, self._corridor], 1)
        range_rad = self._widened(range_rad, -1)
        low_rad, high_rad = np.where(
            choices.circuits > 0, np.clip(range_rad, *sure_rad)[:, own], sure_rad[:, own]
        )
        per_rad = self._gain_per_rad(prices, choices.circuits)
        constant = -per_rad * (self._sign * branches.shift_rad)[own]
        limit_per_rad, limit_constant = self._limit_prices(prices, sure_rad)
        per_rad, constant = per_rad - limit_per_rad[own], constant + limit_constant[own]
        return constant + _times(per_rad, np.where(per_rad > 0, high_rad, low_rad))

    def _limit_prices(self, prices: _Prices, sure_rad: Floats) -> Floats:
        """By branch: the price of limits per radian, and that times the angle at those limits.

        A limit that a certain branch keeps anyway may be booked on any choice of its corridor.
        Shared among those that are built, it shows that to take one away gains nothing.
        """
        branches, limits = self._branches, prices.limits
        booked, choices = np.zeros((2, len(branches))), self._topology.choices.branch
        stiffness = limits.network.all_circuits * branches.susceptance_mw_per_rad
        choices = choices[~branches.is_steered[choices]]
        for row, price in prices.rows.items():
            branch, sign = (branch := limits.network.branches[row]), self._sign[branch]
            if not branches.is_ac[branch]:
                continue  # the bounds of its push keep this limit under every plan
            limit_mw = (limits.upper if price < 0 else limits.lower)[row] + limits.base_flow_mw[row]
            limit_rad = sign * (limit_mw / stiffness[branch] + branches.shift_rad[branch])
            per_rad = sign * price * stiffness[branch]
            slack_rad = (
                limit_rad - sure_rad[0, branch] if per_rad > 0 else sure_rad[1, branch] - limit_rad
            )
            owners = np.array([branch])
            if slack_rad <= _SAME_ANGLE * abs(limit_rad) and not branches.is_steered[branch]:
                owners = choices[
                    (self._corridor[choices] == self._corridor[branch]) & (stiffness[choices] != 0)
                ]
            shares = np.abs(stiffness[owners]) / np.abs(stiffness[owners]).sum()
            booked[:, owners] += np.outer([per_rad, per_rad * limit_rad], shares)
        return booked


_SAME_ANGLE = 1e-9


def _prices(stage: Stage, dispatch: Dispatch, outage: Outage) -> Iterator[_Prices]:
    """`outage` is that of the stage's own grid; linked ones follow."""
    first = next(f for f, lazy in enumerate(stage.lazy) if isinstance(lazy, BranchLimits))
    grids = [(outage, first, stage.constraints["island_balance"])]
    grids += [(o, family, stage.outage_balance[o]) for o, family in stage.outage_family.items()]
    for own, family, balance in grids:
        limits = stage.lazy[family].source
        assert isinstance(limits, BranchLimits)
        rows = {row: price for (f, row), price in dispatch.lazy_prices.items() if f == family}
        nodes = -dispatch.row_prices[balance][limits.network.island]
        if rows:
            nodes -= list(rows.values()) @ limits.network.ptdf(np.array(list(rows)))
        yield _Prices(own, limits, nodes, rows)


def _times(factor: Floats, angle_rad: Floats) -> Floats:
    """Nothing times an angle without limit is nothing."""
    return factor * np.where(factor == 0, 0.0, angle_rad)
