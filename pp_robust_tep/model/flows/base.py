"""What all flow models share: the units with their costs, and the fixed powers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.conditions import INTACT, Condition, Coupling, lost_links, tripping_units
from pp_robust_tep.model.flows.circuits import require_flows
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.stage import Stage, StageBuilder, StoredRows
from pp_robust_tep.model.flows.waiver import write_waiver
from pp_robust_tep.model.grid.costs import (
    LinearCosts,
    linearise,
    linearise_uncertain,
    marginal_price,
)
from pp_robust_tep.model.grid.model import NONE, Grid, Outage
from pp_robust_tep.model.grid.network import Network
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.grid.ranges import AngleRanges, power_ranges
from pp_robust_tep.model.grid.steering import unit_feed
from pp_robust_tep.model.uncertainty.space import Uncertainty

_PIECES_AT_START = 6


class FlowModel(ABC):
    """Writes a `Stage` for any topology of one grid.

    `tolerance` is the share of the hourly cost that straight pieces may add to it.
    """

    name: str

    def __init__(self, grid: Grid, uncertainty: Uncertainty, tolerance: float) -> None:
        self.grid, self.uncertainty, self.tolerance = grid, uncertainty, tolerance
        self.ranges = power_ranges(grid, uncertainty.lowest_mw, uncertainty.highest_mw)

    @abstractmethod
    def _write_network(
        self, model: StageBuilder, power: Linear, topology: Topology, condition: Condition
    ) -> None:
        """Add the rows that carry the units' `power` to the loads. `topology` is the intact one."""

    def stage(self, topology: Topology, condition: Condition | None = None) -> Stage:
        """Operation of the intact grid at its cost, or in `condition` at no cost."""
        model = StageBuilder(self.uncertainty.dimension, topology.n_binaries)
        built = None if topology.is_open else topology.circuits
        power = self._write_units(model, condition, built)
        self._write_network(model, power, topology, condition or INTACT)
        return model.finish(self.unit_range_mw)

    def stage_on(self, network: Network, condition: Condition) -> Stage:
        """As `stage`, on a network that is factorised already and lacks the lost circuits."""
        model = StageBuilder(self.uncertainty.dimension, 0)
        power = self._write_units(model, condition, network.all_circuits)
        injection = self.injection_mw(model, power, condition, network.all_circuits)
        require_flows(model, network, injection, condition.ratings.factor(self.grid))
        return model.finish(self.unit_range_mw)

    def copper_plate(self) -> Stage:
        """Operation at its cost, with all nodes merged into one."""
        model = StageBuilder(self.uncertainty.dimension, 0)
        injection = self.injection_mw(model, self._write_units(model, None), INTACT)
        model.require_zero("island_balance", injection.summed(np.zeros(self.grid.n_nodes, int), 1))
        return model.finish(self.unit_range_mw)

    def written_out(self) -> "FlowModel":
        """The same model with every network equation explicit, for people to read."""
        return self

    @cached_property
    def costs(self) -> LinearCosts:
        low_mw, high_mw = self.unit_range_mw
        return linearise(self.grid, low_mw, high_mw, self.tolerance)

    @cached_property
    def unit_range_mw(self) -> Floats:
        return np.array([self.ranges.unit_low_mw, self.ranges.unit_high_mw])

    @property
    def cost_error(self) -> float:
        """The most by which a stage's hourly cost exceeds the true one."""
        return self.costs.error + self._uncertain_costs.error

    @cached_property
    def least_price(self) -> float:
        """The smallest size of any unit's steepest price; 0 if all are free."""
        steepest = np.array([np.abs(curve.slopes).max() for curve in self.costs.curves])
        return float(steepest[steepest > 0].min()) if steepest.any() else 0.0

    def uncertain_mw(self, model: StageBuilder, elements: Ints, certain_mw: Floats) -> Linear:
        """The value of each uncertain element; `certain_mw` is the reference, or the value."""
        rows = np.flatnonzero(elements != NONE)
        shape = len(elements), len(self.uncertainty.reference_mw)
        pick = sparse.csr_array((np.ones(len(rows)), (rows, elements[rows])), shape=shape)
        return model.of_uncertainty(pick @ self.uncertainty.basis_mw, certain_mw)

    def fixed_feed_mw(self, model: StageBuilder, condition: Condition = INTACT) -> Linear:
        """What each fixed element feeds in."""
        fixed, outage = self.grid.fixed, condition.outage
        power = self.uncertain_mw(model, fixed.uncertain, fixed.p_mw)
        if condition == INTACT or condition.coupling is Coupling.FIXED:
            return fixed.sign * power
        tripping, is_sure = self.tripping_powers(outage), np.ones(len(fixed))
        is_sure[[*tripping, *outage.fixed_powers]] = 0
        left = is_sure * power
        if len(tripping):
            kept = self._write_kept_powers(model, tripping, power[tripping])
            left += kept.summed(tripping, len(fixed))
        if len(loads := self.sheddable_powers(condition)):
            left -= self._write_free_shedding(model, loads, power[loads]).summed(loads, len(fixed))
        return fixed.sign * left

    def sheddable_powers(self, condition: Condition) -> Ints:
        """The loads that share the run's `max_shedding_mw`, as in `free_shed_mw`."""
        loads = np.array(self.grid.security.sheddable if condition.may_shed else (), dtype=int)
        loads = loads[
            (self.ranges.fixed_low_mw[loads] >= 0) & (self.ranges.fixed_high_mw[loads] > 0)
        ]
        return np.setdiff1d(loads, self.tripping_powers(condition.outage)) if len(loads) else loads

    def tripping_powers(self, outage: Outage) -> Ints:
        """The fixed elements that may be lost with the part cut off, as in `kept_mw`."""
        may_trip = np.isin(self.grid.fixed.node, outage.cut_off) & outage.may_trip
        may_trip[list(outage.fixed_powers)] = False
        return np.flatnonzero(may_trip)

    def injection_mw(
        self,
        model: StageBuilder,
        power: Linear,
        condition: Condition,
        circuits: Ints | None = None,
    ) -> Linear:
        """What each node feeds into the branches, less what is pushed over these `circuits`."""
        grid, node = self.grid, self.grid.fixed.node
        feed = grid.units.injection if circuits is None else unit_feed(grid, circuits)
        if condition.coupling is Coupling.FIXED and lost_links(grid, condition.outage):
            feed, node = _with_links_bypassed(grid, feed, condition.outage)
        return power.mapped(feed) + self.fixed_feed_mw(model, condition).summed(node, grid.n_nodes)

    def after_outage(
        self, model: StageBuilder, topology: Topology, condition: Condition
    ) -> tuple[Topology, Linear | float]:
        """What is left, and by node what stands in for the rest where the step is waived.
        It comes after all decisions."""
        grid, outage = self.grid, condition.outage
        if not (condition.is_waivable and topology.is_open):
            return topology.after(outage), 0.0
        relief = write_waiver(model, grid, outage, topology, self.ranges.transfer_mw)
        return topology.after(outage), relief

    def require_upgraded_limits(
        self,
        model: StageBuilder,
        topology: Topology,
        rating_factor: Floats | float,
        flow_mw: Callable[[Ints], Linear],
    ) -> None:
        """`flow ≤ limit + Σ (upgraded limit - limit) · x`, and the same from below."""
        upgrades, circuits = topology.upgrades, topology.circuits
        if not len(own := np.flatnonzero(circuits[upgrades.old])):
            return
        old, new = upgrades.old[own], upgrades.new[own]
        ranges = AngleRanges(self.grid, topology, self.ranges.transfer_mw, rating_factor)
        ranges.require_finite(new, (ranges.high_mw - ranges.low_mw)[new])
        branches, row = np.unique(old, return_inverse=True)
        flow, shape = flow_mw(branches), (len(branches), topology.n_binaries)
        for name, sign, limit_mw in (("max", 1.0, ranges.high_mw), ("min", -1.0, ranges.low_mw)):
            more_mw = circuits[old] * (limit_mw[new] - limit_mw[old])
            terms = sparse.csr_array((more_mw, (row, upgrades.binary[own])), shape=shape)
            limit = model.of_plan(terms, circuits[branches] * limit_mw[branches])
            model.require(f"upgraded_flow_{name}", sign * (flow - limit), upper=0.0)

    def _write_free_shedding(self, model: StageBuilder, loads: Ints, load_mw: Linear) -> Linear:
        """What is shed on top of that which the intact grid pays for."""
        grid, high_mw = self.grid, self.ranges.fixed_high_mw[loads]
        shed = model.decisions("free_shed_mw", len(loads), 0.0, high_mw)
        total = shed.summed(np.zeros(len(loads), dtype=int), 1)
        model.require("max_shedding", total, upper=grid.security.max_shedding_mw)
        paid = grid.shedding_units
        is_same = grid.fixed.element[loads, None] == grid.units.element[paid]
        both = shed + model.variables("power_mw")[paid].mapped(is_same.astype(float))
        rows = np.flatnonzero(is_same.any(axis=1) | (self.ranges.fixed_low_mw[loads] < high_mw))
        model.require("shed_within_load", (both - load_mw)[rows], upper=0.0)
        return shed

    def _write_kept_powers(self, model: StageBuilder, tripping: Ints, power: Linear) -> Linear:
        """What stays of each element: between nothing and its power.

        For one whose sign changes within the set, that range is not convex, so it is lost.
        """
        low_mw, high_mw = self.ranges.fixed_low_mw[tripping], self.ranges.fixed_high_mw[tripping]
        keeps_sign = low_mw * high_mw >= 0
        bounds_mw = keeps_sign * np.minimum(low_mw, 0), keeps_sign * np.maximum(high_mw, 0)
        kept = model.decisions("kept_mw", len(tripping), *bounds_mw)
        varying = np.flatnonzero(keeps_sign & (low_mw < high_mw))
        lost = np.sign(low_mw + high_mw)[varying] * (power - kept)[varying]
        model.require("tripped_power", lost, lower=0.0)
        return kept

    def _unit_limits_mw(self, condition: Condition, built: Ints | None) -> Floats:
        units, steered, outage = self.grid.units, self.grid.steered, condition.outage
        limits_mw = np.array([units.min_mw, units.max_mw])
        if built is not None and len(steered):
            # Nothing steers a branch that is not built. One that is lost keeps its set point.
            is_lost = np.isin(steered, outage.branches)
            limits_mw[:, self.grid.steering_units[(built[steered] == 0) & ~is_lost]] = 0
        if len(own := tripping_units(self.grid, outage)):
            limits_mw[:, own] = limits_mw[0, own].clip(max=0), limits_mw[1, own].clip(min=0)
            # Tripping takes the place of shedding there, or a load could be lost twice.
            limits_mw[:, own[units.element_type[own] == "shedding"]] = 0
            # "Towards 0, or within its limit" is not convex for a unit that runs both ways.
            both_ways = (units.min_mw[own] < 0) & (units.max_mw[own] > 0)
            limits_mw[:, own[both_ways & np.isfinite(units.max_move_mw[1, own])]] = 0
        if condition.coupling is not Coupling.FIXED:
            limits_mw[:, list(outage.units)] = 0
        return limits_mw

    def _write_units(
        self, model: StageBuilder, condition: Condition | None, built: Ints | None = None
    ) -> Linear:
        """`built`: the circuits of each branch, if no plan is left to choose."""
        units = self.grid.units
        low_mw, high_mw = self._unit_limits_mw(condition or INTACT, built)
        curves = self.costs.curves if condition is None else ()
        model.marginal_price = self._marginal_price if condition is None else np.inf
        price = np.zeros(len(units))
        for g, curve in enumerate(curves):
            if len(curve.slopes) == 1:
                price[g] = curve.slopes[0]
                model.cost_constant += curve.intercepts[0]
        power = model.decisions("power_mw", len(units), low_mw, high_mw, price)
        capped = np.flatnonzero(units.available != NONE)
        if len(capped):
            source = units.available[capped]
            available = self.uncertain_mw(model, source, self.uncertainty.reference_mw[source])
            model.require("available_power", power[capped] - available, upper=0.0)
        bent = np.array([g for g, curve in enumerate(curves) if len(curve.slopes) > 1], dtype=int)
        if len(bent):
            # The cost is counted in MW at the unit's steepest price, which scales the rows.
            steepest = np.array([np.abs(curves[g].slopes).max() or 1.0 for g in bent])
            cost = model.decisions("scaled_cost", len(bent), cost=steepest, moves_with=bent)
            pieces = [
                (curves[g].slopes / scale, curves[g].intercepts / scale)
                for g, scale in zip(bent, steepest, strict=True)
            ]
            require_above_pieces(model, "cost_curve", cost, power[bent], pieces)
        if condition is None and self.grid.uncertain_costs:
            source = np.array([position for position, _ in self.grid.uncertain_costs])
            taken = self.uncertain_mw(model, source, self.uncertainty.reference_mw[source])
            cost = model.decisions("must_take_cost", len(source), cost=1.0)
            pieces = [(curve.slopes, curve.intercepts) for curve in self._uncertain_costs.curves]
            require_above_pieces(model, "must_take_curve", cost, taken, pieces)
        return power

    @cached_property
    def _marginal_price(self) -> float:
        return marginal_price(self.grid)

    @cached_property
    def _uncertain_costs(self) -> LinearCosts:
        low_mw, high_mw = self.uncertainty.lowest_mw, self.uncertainty.highest_mw
        return linearise_uncertain(self.grid, low_mw, high_mw, self.tolerance)


def _with_links_bypassed(grid: Grid, feed: Sparse, outage: Outage) -> tuple[Sparse, Ints]:
    """`feed`, and the nodes of the fixed powers, once the AC grid has taken over what the lost
    links delivered. Their losses stay, as a load at the sending end."""
    feed, node, fixed = feed.tolil(), grid.fixed.node.copy(), grid.fixed
    for unit in lost_links(grid, outage):
        column = grid.units.injection[:, [unit]].toarray().ravel()
        losses = (fixed.element_type == "dcline") & (fixed.element == grid.units.element[unit])
        size = np.abs(column)
        size[node[losses]] /= 2  # that is the receiving end, even if both have the factor 1
        feed[:, unit], node[losses] = 0.0, size.argmax()
        feed[size.argmax(), unit] = column.sum()
    return sparse.csr_array(feed), node


def require_above_pieces(
    model: StageBuilder, name: str, value: Linear, of: Linear, pieces: list[tuple[Floats, Floats]]
) -> None:
    """`value[i] ≥ slope · of[i] + intercept` for each piece of curve i; most of them lazily."""
    counts = [len(slopes) for slopes, _ in pieces]
    curve = np.repeat(np.arange(len(pieces)), counts)
    slopes, intercepts = np.hstack(pieces)
    margin = value[curve] - slopes * of[curve] - intercepts
    spread = [
        np.linspace(end - n, end - 1, _PIECES_AT_START)
        for n, end in zip(counts, np.cumsum(counts), strict=True)
    ]
    first = np.unique(np.round(spread)).astype(int)
    model.require(name, margin[first], lower=0.0)
    rest = np.delete(np.arange(len(curve)), first)
    if len(rest):
        rows = model.rows(margin[rest], lower=0.0)
        model.lazy.append(StoredRows(f"{name}_detail", rows, curve[rest]))
