"""What all flow models share: the units with their costs, and the fixed powers."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.circuits import require_flows
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.stage import Stage, StageBuilder, StoredRows
from pp_robust_tep.model.grid.costs import (
    LinearCosts,
    linearise,
    linearise_uncertain,
    marginal_price,
)
from pp_robust_tep.model.grid.model import NO_OUTAGE, NONE, Grid, Outage
from pp_robust_tep.model.grid.network import Network
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.grid.ranges import power_ranges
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
        self, model: StageBuilder, power: Linear, topology: Topology, outage: Outage | None
    ) -> None:
        """Add the rows that carry the units' `power` to the loads."""

    def stage(self, topology: Topology, outage: Outage | None = None) -> Stage:
        """Operation of the intact grid at its cost, or after `outage` at no cost."""
        model = StageBuilder(self.uncertainty.dimension, topology.n_binaries)
        is_built = not len(topology.choices)
        power = self._write_units(model, outage, topology.circuits if is_built else None)
        self._write_network(model, power, topology.after(outage), outage)
        return model.finish(self.unit_range_mw)

    def stage_on(self, network: Network, outage: Outage) -> Stage:
        """As `stage`, on a network that is factorised already and lacks the lost circuits."""
        model = StageBuilder(self.uncertainty.dimension, 0)
        power = self._write_units(model, outage, network.all_circuits)
        injection = self.injection_mw(model, power, outage, network.all_circuits)
        require_flows(model, network, injection, self.rating_factor(outage))
        return model.finish(self.unit_range_mw)

    def copper_plate(self) -> Stage:
        """Operation at its cost, with all nodes merged into one."""
        model = StageBuilder(self.uncertainty.dimension, 0)
        injection = self.injection_mw(model, self._write_units(model, None), None)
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

    def rating_factor(self, outage: Outage | None) -> Floats | float:
        return 1.0 if outage in (None, NO_OUTAGE) else self.grid.emergency_factor

    def uncertain_mw(self, model: StageBuilder, elements: Ints, certain_mw: Floats) -> Linear:
        """The value of each uncertain element; `certain_mw` is the reference, or the value."""
        rows = np.flatnonzero(elements != NONE)
        shape = len(elements), len(self.uncertainty.reference_mw)
        pick = sparse.csr_array((np.ones(len(rows)), (rows, elements[rows])), shape=shape)
        return model.of_uncertainty(pick @ self.uncertainty.basis_mw, certain_mw)

    def fixed_feed_mw(self, model: StageBuilder, outage: Outage | None = None) -> Linear:
        """What each fixed element feeds in."""
        fixed = self.grid.fixed
        power = self.uncertain_mw(model, fixed.uncertain, fixed.p_mw)
        if outage is None:
            return fixed.sign * power
        tripping, is_sure = self.tripping_powers(outage), np.ones(len(fixed))
        is_sure[[*tripping, *outage.fixed_powers]] = 0
        if not len(tripping):
            return fixed.sign * is_sure * power
        kept = self._write_kept_powers(model, tripping, power[tripping])
        return fixed.sign * (is_sure * power + kept.summed(tripping, len(fixed)))

    def tripping_powers(self, outage: Outage) -> Ints:
        """The fixed elements that may be lost with the part cut off, as in `kept_mw`."""
        may_trip = np.isin(self.grid.fixed.node, outage.cut_off) & outage.may_trip
        may_trip[list(outage.fixed_powers)] = False
        return np.flatnonzero(may_trip)

    def injection_mw(
        self,
        model: StageBuilder,
        power: Linear,
        outage: Outage | None,
        circuits: Ints | None = None,
    ) -> Linear:
        """What each node feeds into the branches, less what is pushed over these `circuits`."""
        grid = self.grid
        fixed = self.fixed_feed_mw(model, outage).summed(grid.fixed.node, grid.n_nodes)
        feed = grid.units.injection if circuits is None else unit_feed(grid, circuits)
        return power.mapped(feed) + fixed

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

    def _unit_limits_mw(self, outage: Outage | None, built: Ints | None) -> Floats:
        units, steered = self.grid.units, self.grid.steered
        limits_mw = np.array([units.min_mw, units.max_mw])
        if built is not None and len(steered):
            # Nothing steers a branch that is not built. One that is lost keeps its set point.
            is_lost = np.isin(steered, () if outage is None else outage.branches)
            limits_mw[:, self.grid.steering_units[(built[steered] == 0) & ~is_lost]] = 0
        if outage is not None and outage.may_trip:
            own = units.injection[list(outage.cut_off)].indices
            limits_mw[:, own] = limits_mw[0, own].clip(max=0), limits_mw[1, own].clip(min=0)
            # Tripping takes the place of shedding there, or a load could be lost twice.
            limits_mw[:, own[units.element_type[own] == "shedding"]] = 0
        if outage is not None:
            limits_mw[:, list(outage.units)] = 0
        return limits_mw

    def _write_units(
        self, model: StageBuilder, outage: Outage | None, built: Ints | None = None
    ) -> Linear:
        """`built`: the circuits of each branch, if no plan is left to choose."""
        units = self.grid.units
        low_mw, high_mw = self._unit_limits_mw(outage, built)
        curves = self.costs.curves if outage is None else ()
        model.marginal_price = self._marginal_price if outage is None else np.inf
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
        if outage is None and self.grid.uncertain_costs:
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
