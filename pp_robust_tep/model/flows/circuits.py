"""Flow limits of the certain branches, and flows on those that depend on the plan."""

import copy
from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.stage import LazyRows, Stage, StageBuilder
from pp_robust_tep.model.grid.compensation import CompensatedNetwork
from pp_robust_tep.model.grid.network import Network, circuit_limits_mw
from pp_robust_tep.model.grid.plans import NO_UPGRADES, Choices, Upgrades
from pp_robust_tep.model.grid.steering import pushes

_NO_LIMIT_MW = 1e30  # in place of infinity, which an LODF of 0 would turn into NaN


def branch_limits_mw(
    network: Network, rating_factor: Floats | float, upgrades: Upgrades = NO_UPGRADES
) -> Floats:
    """The least and the most flow of each branch of the network; one that is lost has no limit."""
    limits_mw = upgrades.widest(np.array(circuit_limits_mw(network.grid.branches, rating_factor)))
    return _of_all_circuits(limits_mw[:, network.branches], network.circuits)


def _of_all_circuits(limits_mw: Floats, circuits: Ints) -> Floats:
    limits_mw = np.maximum(circuits, 1) * limits_mw
    limits_mw[:, circuits == 0] = [[-np.inf], [np.inf]]
    return limits_mw


def require_flows(
    model: StageBuilder,
    network: Network,
    injection_mw: Linear,
    rating_factor: Floats | float,
    upgrades: Upgrades = NO_UPGRADES,
) -> None:
    """Each island balances, and the flows that follow keep their limits."""
    model.require_zero("island_balance", injection_mw.summed(network.island, network.n_islands))
    model.lazy.append(BranchLimits(model, network, injection_mw, rating_factor, upgrades))


class BranchLimits(LazyRows):
    """`low ≤ PTDF @ injection + loop flow + push ≤ high`, a row per branch of the network."""

    name = "branch_limit"

    def __init__(
        self,
        model: StageBuilder,
        network: Network,
        injection_mw: Linear,
        rating_factor: Floats | float,
        upgrades: Upgrades,
    ) -> None:
        self.network, self.injection = network, model.rows(injection_mw)
        self.branches, self._upgrades = network.branches, upgrades
        self.base_flow_mw = network.flow_change_mw(injection_mw.constant) + network.loop_flow_mw
        self._transposed = self.injection.y_terms.T.tocsr(), self.injection.xi_terms.T.tocsr()
        grid = network.grid
        self.pushes = (
            pushes(grid, network.all_circuits)[network.branches] if len(grid.steered) else None
        )
        """Rows × units, unless nothing is steered."""
        self._rate(rating_factor)

    def on(self, network: CompensatedNetwork) -> "BranchLimits":
        """The same injections, after an outage that takes no steered circuit."""
        after = copy.copy(self)
        after.network, after.base_flow_mw = network, network.compensated(self.base_flow_mw)
        after._set_limits()
        return after

    def rated(self, rating_factor: Floats | float) -> "BranchLimits":
        """The same flows, within other limits."""
        other = copy.copy(self)
        other._rate(rating_factor)
        return other

    def _rate(self, rating_factor: Floats | float) -> None:
        limits_mw = np.array(circuit_limits_mw(self.network.grid.branches, rating_factor))
        self.circuit_limits_mw = self._upgrades.widest(limits_mw)[:, self.network.branches]
        self._set_limits()

    def _set_limits(self) -> None:
        limits_mw = _of_all_circuits(self.circuit_limits_mw, self.network.circuits)
        self.lower, self.upper = limits_mw - self.base_flow_mw

    def values(self, y: Floats, xi: Floats) -> Floats:
        y_terms = self.injection.y_terms
        change_mw = y_terms @ y[: y_terms.shape[1]] + self.injection.xi_terms @ xi
        flow_mw = self.network.flow_change_mw(change_mw)
        return flow_mw if self.pushes is None else flow_mw + self.pushes @ y[: self.pushes.shape[1]]

    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        ptdf = self.network.ptdf(rows).T
        y_terms = (self._transposed[0] @ ptdf).T
        if self.pushes is not None:
            y_terms[:, : self.pushes.shape[1]] += self.pushes[rows].toarray()
        return y_terms, (self._transposed[1] @ ptdf).T


class OutageLimits(LazyRows):
    """The limits after the loss of single circuits, with the intact injections:
    `flow[monitored] + factor · flow[lost]`, where the factor is an LODF. Rows go by outage.

    A pair has no row if `known`, a range of the intact rows' values, already keeps its limit.
    """

    name = "outage_limit"

    def __init__(self, intact: BranchLimits, lost: Ints, lodf: Floats, known: Floats) -> None:
        """`intact` has the ratings that hold after these outages."""
        self.intact, base_mw, own = intact, intact.base_flow_mw, (lost, np.arange(len(lost)))
        low_mw, high_mw = np.clip(known + base_mw, -_NO_LIMIT_MW, _NO_LIMIT_MW)
        limits_mw = np.array([intact.lower, intact.upper]) + base_mw
        left_mw = _of_all_circuits(
            intact.circuit_limits_mw[:, lost], intact.network.circuits[lost] - 1
        )
        room_mw = np.minimum(limits_mw[1] - high_mw, low_mw - limits_mw[0])
        is_open = ~(np.abs(lodf) * np.maximum(-low_mw, high_mw)[lost] <= room_mw[:, None])
        is_open[own] = np.isfinite(left_mw).any(axis=0)
        self.outage, self.monitored = np.nonzero(is_open.T)
        self.lost, self.factor = lost[self.outage], lodf[self.monitored, self.outage]
        self.branches = intact.network.branches[self.monitored]
        is_lost = self.monitored == self.lost
        limits_mw = np.where(is_lost, left_mw[:, self.outage], limits_mw[:, self.monitored])
        self.lower, self.upper = limits_mw - self.after(base_mw)

    def after(self, flow_mw: Floats) -> Floats:
        return flow_mw[self.monitored] + self.factor * flow_mw[self.lost]

    def values(self, y: Floats, xi: Floats) -> Floats:
        return self.after(self.intact.values(y, xi))

    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        needed, at = np.unique([self.monitored[rows], self.lost[rows]], return_inverse=True)
        (monitored, lost), factor = at.reshape(2, -1), self.factor[rows, None]
        y_terms, xi_terms = (t[monitored] + factor * t[lost] for t in self.intact.take(needed))
        return y_terms, xi_terms


def branch_limits_of(stage: Stage) -> BranchLimits:
    """Those of the stage's own grid, which come before those of any linked outage."""
    return next(rows for rows in stage.lazy if isinstance(rows, BranchLimits))


@dataclass(frozen=True, eq=False)
class ChoiceFlows:
    """Per choice: its flow, that on one circuit (0 while absent), and 1 while it is absent."""

    flow_mw: Linear
    circuit_flow_mw: Linear
    absent: Linear


def write_choice_flows(
    model: StageBuilder, choices: Choices, low_mw: Floats, high_mw: Floats
) -> ChoiceFlows:
    """The convex hull over each choice's states: one flow per state, zero unless it holds.

    `low_mw` and `high_mw` bound the flow on one circuit of each choice.
    """
    holds = model.of_plan(choices.indicator, choices.constant)
    there = np.flatnonzero(choices.circuits > 0)
    owner, count = choices.owner[there], len(choices)
    flow = model.states("choice_flow_mw", count)
    circuit_flow = model.states("circuit_flow_mw", len(there))
    model.require("circuit_flow_max", circuit_flow - high_mw[owner] * holds[there], upper=0.0)
    model.require("circuit_flow_min", circuit_flow - low_mw[owner] * holds[there], lower=0.0)
    total = (choices.circuits[there] * circuit_flow).summed(owner, count)
    model.require_zero("choice_flow_sum", flow - total)
    present = holds[there].summed(owner, count)
    return ChoiceFlows(flow, circuit_flow.summed(owner, count), -1.0 * present + 1.0)
