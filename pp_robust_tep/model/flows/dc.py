"""DC power flow: flow = susceptance · (θ_from - θ_to - shift) + push."""

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.base import FlowModel
from pp_robust_tep.model.flows.circuits import (
    ChoiceFlows,
    branch_limits_mw,
    require_flows,
    write_choice_flows,
)
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.stage import StageBuilder
from pp_robust_tep.model.grid.islands import circuits_after
from pp_robust_tep.model.grid.network import AngleNetwork, incidence
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.grid.ranges import AngleRanges
from pp_robust_tep.model.grid.steering import pushes

# Across a coupler that is not built, the idle flow would dwarf a solver's tolerances. It is then
# counted in larger units, which leaves the model the same.
_LARGEST_IDLE_MW = 1e6


class DcFlow(FlowModel):
    """Angles are eliminated: a choice's flow is a pair of injections into the certain grid."""

    name = "dc"

    def written_out(self) -> FlowModel:
        return _WithAngles(self.grid, self.uncertainty, self.tolerance)

    def _write_network(
        self, model: StageBuilder, power: Linear, topology: Topology, condition: Condition
    ) -> None:
        left = circuits_after(topology.circuits, condition.outage)
        injection = self.injection_mw(model, power, condition, left)
        topology, relief = self.after_outage(model, topology, condition)
        network, injection = AngleNetwork(self.grid, left), injection + relief
        factor = condition.ratings.factor(self.grid)
        if len(topology.choices):
            ends = incidence(self.grid, topology.choices.branch)
            flow, driven, mw_per_rad = self._write_choices(model, power, topology, factor)
            injection = injection - flow.mapped(ends.T)
            rad_per_mw = network.angles_rad(ends.T.toarray()).T
            angle = injection.mapped(rad_per_mw) + ends @ network.loop_angles_rad
            if network.n_islands > 1:
                level = self._angle_variables(model, "island_angle", network.n_islands)
                angle = angle + level.mapped(ends @ network.membership.T)
            model.require_zero("choice_angle", mw_per_rad * angle - driven)
        require_flows(model, network, injection, factor, topology.upgrades)

        def flow_mw(branches: Ints) -> Linear:
            own = np.searchsorted(network.branches, branches)
            return injection.mapped(network.ptdf(own)) + network.loop_flow_mw[own]

        self.require_upgraded_limits(model, topology, factor, flow_mw)

    def _write_choices(
        self, model: StageBuilder, power: Linear, topology: Topology, factor: Floats | float
    ) -> tuple[Linear, Linear, Floats]:
        """Each choice's flow; the MW that the angle across it must drive, in whichever state it
        is; and the factor that turns that angle into MW."""
        branches, own = self.grid.branches, topology.choices.branch
        ranges = AngleRanges(self.grid, topology, self.ranges.transfer_mw, factor)
        susceptance, shift_rad = branches.susceptance_mw_per_rad[own], branches.shift_rad[own]
        # The flow that one circuit would carry at this angle, were it there.
        low_mw, high_mw = np.sort(susceptance * (np.array(ranges.across_choices()) - shift_rad), 0)
        low_mw, high_mw = low_mw - branches.max_push_mw[own], high_mw + branches.max_push_mw[own]
        flows: ChoiceFlows = write_choice_flows(
            model,
            topology.choices,
            np.maximum(low_mw, ranges.low_mw[own]),
            np.minimum(high_mw, ranges.high_mw[own]),
        )
        scale = _LARGEST_IDLE_MW / np.maximum(-low_mw, high_mw).clip(_LARGEST_IDLE_MW)
        idle, mw_per_rad = model.states("idle_flow_mw", len(own)), scale * susceptance
        model.require("idle_flow_max", idle - scale * high_mw * flows.absent, upper=0.0)
        model.require("idle_flow_min", idle - scale * low_mw * flows.absent, lower=0.0)
        driven = scale * flows.circuit_flow_mw + idle + mw_per_rad * shift_rad
        if len(self.grid.steered):
            driven -= scale * power.mapped(pushes(self.grid, np.ones_like(branches.circuits))[own])
        return flows.flow_mw, driven, mw_per_rad

    def _angle_variables(self, model: StageBuilder, name: str, count: int) -> Linear:
        """Angles in milliradians, which puts their coefficients near 1. The first is 0."""
        free = np.where(np.arange(count) > 0, np.inf, 0.0)
        return 1e-3 * model.states(f"{name}_mrad", count, -free, free)


class _WithAngles(DcFlow):
    """The textbook form, with an angle at every node."""

    def _write_network(
        self, model: StageBuilder, power: Linear, topology: Topology, condition: Condition
    ) -> None:
        injection = self.injection_mw(model, power, condition)
        topology, relief = self.after_outage(model, topology, condition)
        network = AngleNetwork(self.grid, topology.circuits)
        factor = condition.ratings.factor(self.grid)
        angle = self._angle_variables(model, "angle", self.grid.n_nodes)
        flow = network.susceptance * (angle.mapped(network.incidence) - network.shift_rad)
        flow += power.mapped(pushes(self.grid, topology.circuits)[network.branches])
        model.require("branch_limit", flow, *branch_limits_mw(network, factor, topology.upgrades))
        self.require_upgraded_limits(
            model, topology, factor, lambda own: flow[np.searchsorted(network.branches, own)]
        )
        outflow = flow.mapped(network.incidence.T)
        if len(topology.choices):
            ends = incidence(self.grid, topology.choices.branch)
            choice_flow, driven, mw_per_rad = self._write_choices(model, power, topology, factor)
            model.require_zero("choice_angle", mw_per_rad * angle.mapped(ends) - driven)
            outflow = outflow + choice_flow.mapped(ends.T)
        model.require_zero("node_balance", injection + relief - outflow)


class HybridFlow(_WithAngles):
    """A relaxation: what depends on the plan keeps its limits, but obeys no voltage law."""

    def _write_choices(
        self, model: StageBuilder, power: Linear, topology: Topology, factor: Floats | float
    ) -> tuple[Linear, Linear, Floats]:
        choices, own = topology.choices, topology.choices.branch
        ranges = AngleRanges(self.grid, topology, self.ranges.transfer_mw, factor)
        ranges.require_finite(own, ranges.high_mw[own] - ranges.low_mw[own])
        holds = model.of_plan(choices.indicator, choices.constant)
        circuits = (choices.circuits * holds).summed(choices.owner, len(own))
        flow = model.states("choice_flow_mw", len(own))
        model.require("choice_flow_max", flow - ranges.high_mw[own] * circuits, upper=0.0)
        model.require("choice_flow_min", flow - ranges.low_mw[own] * circuits, lower=0.0)
        return flow, 0.0 * flow, np.zeros(len(own))
