"""DC power flow without angles: Kirchhoff's voltage law on cycles."""

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.base import FlowModel
from pp_robust_tep.model.flows.circuits import branch_limits_mw, require_flows, write_choice_flows
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.stage import StageBuilder
from pp_robust_tep.model.grid.cycles import possible_cycles
from pp_robust_tep.model.grid.network import AngleNetwork, incidence
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.grid.ranges import AngleRanges


class CycleFlow(FlowModel):
    """Σ ± (flow / susceptance + shift) = 0 around each cycle whose branches are all there."""

    name = "cycle"

    def _write_network(
        self, model: StageBuilder, power: Linear, topology: Topology, condition: Condition
    ) -> None:
        injection = self.injection_mw(model, power, condition)
        topology, relief = self.after_outage(model, topology, condition)
        network = AngleNetwork(self.grid, topology.circuits)
        factor = condition.ratings.factor(self.grid)
        if topology.is_open:
            self._write_laws(model, network, injection + relief, topology, factor)
        else:
            # On given circuits the two laws fix the flows, so they are solved once.
            require_flows(model, network, injection, factor)

    def _write_laws(
        self,
        model: StageBuilder,
        network: AngleNetwork,
        injection: Linear,
        topology: Topology,
        rating_factor: Floats | float,
    ) -> None:
        grid, own, n_certain = self.grid, topology.choices.branch, len(network.branches)
        ranges = AngleRanges(grid, topology, self.ranges.transfer_mw, rating_factor)
        ranges.require_finite(own, ranges.span_rad[own])
        limits_mw = branch_limits_mw(network, rating_factor, topology.upgrades)
        flow = model.states("flow_mw", n_certain, *limits_mw)
        self.require_upgraded_limits(
            model, topology, rating_factor, lambda b: flow[np.searchsorted(network.branches, b)]
        )
        new = write_choice_flows(model, topology.choices, ranges.low_mw[own], ranges.high_mw[own])
        outflow = flow.mapped(network.incidence.T) + new.flow_mw.mapped(incidence(grid, own).T)
        model.require_zero("node_balance", injection - outflow)

        cycles = possible_cycles(grid, network.branches, own)
        branches = np.concatenate([network.branches, own])
        on_certain, on_new = cycles[:, :n_certain], cycles[:, n_certain:]
        angle = (1 / network.susceptance) * flow + network.shift_rad
        new_angle = (1 / grid.branches.susceptance_mw_per_rad[own]) * new.circuit_flow_mw
        new_angle += grid.branches.shift_rad[own] * (-1.0 * new.absent + 1.0)
        around = angle.mapped(on_certain) + new_angle.mapped(on_new)
        mw_per_rad = 1 / (abs(cycles) @ np.abs(1 / grid.branches.susceptance_mw_per_rad[branches]))
        mismatch = mw_per_rad * around
        optional = np.diff(on_new.indptr) > 0
        model.require_zero("voltage_law", mismatch[np.flatnonzero(~optional)])

        optional = np.flatnonzero(optional)
        most_mw = (mw_per_rad * (abs(cycles) @ ranges.span_rad[branches]))[optional]
        if len(optional):
            ranges.require_finite(own[on_new[optional].argmax(axis=1)], most_mw)
        freedom = most_mw * new.absent.mapped(abs(on_new[optional]))
        model.require("voltage_law_max", mismatch[optional] - freedom, upper=0.0)
        model.require("voltage_law_min", mismatch[optional] + freedom, lower=0.0)
