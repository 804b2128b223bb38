"""The paper's PB1: current on paths, in units of √MW, with the common resistance cancelled.

    Σ current ≥ √demand at a load,  (Σ current)² ≤ power at a generator,
    Σ current ≤ √rating on a circuit.

Roots of uncertain powers, and the square, are bounded from the safe side.
"""

from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.base import require_above_pieces
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.path import PathModel
from pp_robust_tep.model.flows.stage import StageBuilder
from pp_robust_tep.model.grid.costs import LinearCosts, chords, cost_scale, linearise
from pp_robust_tep.model.grid.plans import Topology


class CurrentPaths(PathModel):
    """A generator's power is a reserve here: it need not add up to the demand."""

    name = "current"

    @cached_property
    def costs(self) -> LinearCosts:
        return linearise(
            self.grid, self.grid.units.min_mw.clip(0), self._most_mw, self.tolerance / 2
        )

    @cached_property
    def unit_range_mw(self) -> Floats:
        return np.array([self.grid.units.min_mw, self.grid.units.max_mw])

    @property
    def cost_error(self) -> float:
        excess_mw = np.array([excess for _, _, excess in self._squares])
        return super().cost_error + float(self._steepest_price @ excess_mw)

    def _write_network(
        self, model: StageBuilder, power: Linear, topology: Topology, condition: Condition
    ) -> None:
        self._refuse_other_elements()
        grid, paths, n_nodes = self.grid, self.paths, self.grid.n_nodes
        current = model.decisions("path_current", len(paths), lower=0.0)
        unit_current = model.decisions(
            "unit_current",
            len(power),
            0.0,
            np.sqrt(self._most_mw),
            moves_with=np.arange(len(power)),
        )
        if len(power):
            pieces = [(slopes, intercepts) for slopes, intercepts, _ in self._squares]
            require_above_pieces(model, "square", power, unit_current, pieces)
        feed_mw, (loads, sources) = self.fixed_feed_mw(model), self._fixed_sides
        slope, intercept = self._root_from_above
        needed = -slope * feed_mw[loads] + intercept
        served = current.summed(paths.sink, n_nodes) - needed.summed(
            grid.fixed.node[loads], n_nodes
        )
        model.require("demand", served[np.unique(grid.fixed.node[loads])], lower=0.0)
        offered = unit_current[self.entries.col].summed(self.entries.row, n_nodes)
        offered += self._root_from_below(feed_mw, sources).summed(grid.fixed.node[sources], n_nodes)
        sent = current.summed(paths.source, n_nodes) - offered
        model.require("supply", sent[np.unique(paths.source)], upper=0.0)
        limit = np.sqrt(grid.branches.rating_mw)
        self._require_corridor_limits(model, current, topology, limit, self._most_current)

    @cached_property
    def _fixed_feed_mw(self) -> tuple[Floats, Floats]:
        return self.least_feed_mw[self.entries.nnz :], self.most_feed_mw[self.entries.nnz :]

    @cached_property
    def _fixed_sides(self) -> tuple[Ints, Ints]:
        least_mw, most_mw = self._fixed_feed_mw
        return np.flatnonzero(least_mw < 0), np.flatnonzero(most_mw > 0)

    @cached_property
    def _root_from_above(self) -> tuple[Floats, Floats]:
        """The tangent of each load's root at its reference."""
        fixed, loads = self.grid.fixed, self._fixed_sides[0]
        root = np.sqrt(np.abs(fixed.p_mw[loads]))
        return 1 / (2 * root), root / 2

    def _root_from_below(self, feed_mw: Linear, sources: Ints) -> Linear:
        """The chord of each fixed generator's root over its range."""
        low, high = (np.sqrt(end_mw[sources]) for end_mw in self._fixed_feed_mw)
        return 1 / (low + high) * (feed_mw[sources] + low * high)

    @cached_property
    def _most_current(self) -> float:
        slope, intercept = self._root_from_above
        return float((intercept - slope * self._fixed_feed_mw[0][self._fixed_sides[0]]).sum())

    @cached_property
    def _most_mw(self) -> Floats:
        self._refuse_other_elements()
        units = self.grid.units
        return np.minimum(units.max_mw, np.maximum(self._most_current**2, units.min_mw))

    @cached_property
    def _steepest_price(self) -> Floats:
        return np.array([np.abs(curve.slopes).max() for curve in self.costs.curves])

    @cached_property
    def _squares(self) -> list[tuple[Floats, Floats, float]]:
        scale = cost_scale(self.grid, self.grid.units.min_mw.clip(0), self._most_mw)
        allowed_mw = self.tolerance / 2 * scale / (self._steepest_price.sum() or np.inf)
        return [chords(0.0, np.sqrt(most_mw), allowed_mw) for most_mw in self._most_mw]

    def _refuse_other_elements(self) -> None:
        units, fixed = self.grid.units, self.grid.fixed
        least_mw, most_mw = self._fixed_feed_mw
        generates = np.isin(units.element_type, ["gen", "sgen", "ext_grid"]) & (units.max_mw >= 0)
        cases = (
            (units, ~generates, "flow='current' dispatches generators only; use 'path' or 'dc'"),
            (fixed, least_mw * most_mw < 0, "flow='current' needs a power that keeps its sign"),
        )
        problems = [
            InputProblem(table.element_type[i], "", (int(table.element[i]),), message)
            for table, wrong, message in cases
            for i in np.flatnonzero(wrong)
        ]
        if problems:
            raise InputError(problems)
