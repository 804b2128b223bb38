"""Flow limits of the certain branches, and flows on those that depend on the plan."""

from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.linear import Linear
from pp_robust_tep.flows.stage import LazyRows, StageBuilder
from pp_robust_tep.grid.model import Grid, Outage
from pp_robust_tep.grid.network import Network, circuit_limits_mw
from pp_robust_tep.grid.plans import Choices


def branch_limits_mw(network: Network, rating_factor: float) -> tuple[Floats, Floats]:
    low_mw, high_mw = circuit_limits_mw(network.grid.branches, rating_factor)
    return network.circuits * low_mw[network.branches], network.circuits * high_mw[network.branches]


class BranchLimits(LazyRows):
    """`low ≤ PTDF @ injection + loop flow ≤ high`, a row per branch of the network."""

    name = "branch_limit"

    def __init__(
        self,
        model: StageBuilder,
        network: Network,
        injection_mw: Linear,
        rating_factor: float,
        outage: Outage | None,
    ) -> None:
        self.network, self.outage = network, outage
        self.injection = model.rows(injection_mw)
        self.base_flow_mw = network.flow_change_mw(injection_mw.constant) + network.loop_flow_mw
        low_mw, high_mw = branch_limits_mw(network, rating_factor)
        self.lower, self.upper = low_mw - self.base_flow_mw, high_mw - self.base_flow_mw
        self._transposed = self.injection.y_terms.T, self.injection.xi_terms.T

    def values(self, y: Floats, xi: Floats) -> Floats:
        y_terms = self.injection.y_terms
        change_mw = y_terms @ y[: y_terms.shape[1]] + self.injection.xi_terms @ xi
        return self.network.flow_change_mw(change_mw)

    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        ptdf = self.network.ptdf(rows).T
        return (self._transposed[0] @ ptdf).T, (self._transposed[1] @ ptdf).T


@dataclass(frozen=True, eq=False)
class ChoiceFlows:
    """Per choice: its flow, the angle across it (0 while absent), and 1 while it is absent."""

    flow_mw: Linear
    angle_rad: Linear
    absent: Linear


def write_choice_flows(
    model: StageBuilder, grid: Grid, choices: Choices, low_mw: Floats, high_mw: Floats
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
    reactance = 1 / grid.branches.susceptance_mw_per_rad[choices.branch]
    shift_rad = grid.branches.shift_rad[choices.branch]
    angle = reactance * circuit_flow.summed(owner, count) + shift_rad * present
    return ChoiceFlows(flow, angle, -1.0 * present + 1.0)
