"""The paper's PB2: power on paths from supplying to consuming nodes."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.errors import option_error
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.base import FlowModel
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.stage import StageBuilder
from pp_robust_tep.model.grid.model import NONE, Grid
from pp_robust_tep.model.grid.paths import Paths, find_paths
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.uncertainty.space import Uncertainty
from pp_robust_tep.options import CurrentFlow, PathFlow


class PathModel(FlowModel):
    """What the power and the current model share: terminals, paths and corridor limits.

    A *terminal* is a unit's connection to a node, or a fixed element.
    """

    def __init__(
        self,
        grid: Grid,
        uncertainty: Uncertainty,
        tolerance: float,
        options: PathFlow | CurrentFlow,
        check: Callable[[], None],
    ) -> None:
        super().__init__(grid, uncertainty, tolerance)
        self.options, self._check = options, check
        self.entries = entries = grid.units.injection.tocoo()
        self.node = np.concatenate([entries.row, grid.fixed.node])
        ranges = self.ranges
        ends_mw = np.concatenate([entries.data, grid.fixed.sign]) * np.array(
            [
                np.concatenate([ranges.unit_low_mw[entries.col], ranges.fixed_low_mw]),
                np.concatenate([ranges.unit_high_mw[entries.col], ranges.fixed_high_mw]),
            ]
        )
        self.least_feed_mw, self.most_feed_mw = np.sort(ends_mw, axis=0)
        # Shedding lessens its load, and spilling its generator: neither has paths of its own.
        kind = np.concatenate([grid.units.element_type[entries.col], grid.fixed.element_type])
        self.supplies: Bools = (self.most_feed_mw > 0) & (kind != "shedding") | (kind == "surplus")
        self.reverses: Bools = self.supplies & (self.least_feed_mw < 0) & (kind != "surplus")
        self.consumes: Bools = ~self.supplies & (self.least_feed_mw < 0) | self.reverses

    @cached_property
    def paths(self) -> Paths:
        sources, sinks = np.unique(self.node[self.supplies]), np.unique(self.node[self.consumes])
        local = self.options.local_supply
        pairs = [(a, b) for a in sources.tolist() for b in sinks.tolist() if local or a != b]
        may_relay = local and isinstance(self.options, PathFlow)
        return find_paths(self.grid, pairs, self.options.k, self._check, may_relay)

    def _require_corridor_limits(
        self, model: StageBuilder, carried: Linear, topology: Topology, limit: Floats, most: float
    ) -> None:
        """Σ paths through a corridor ≤ Σ its circuits' `limit`. `most` bounds any total."""
        corridor, choices = self.paths.corridor_of_branch, topology.choices
        n_corridors = self.paths.usage.shape[0]
        limit = np.where(corridor == NONE, 0.0, np.minimum(limit, most))
        optional = choices.branch[choices.owner]
        old, new = topology.upgrades.old, topology.upgrades.new
        if not np.isfinite(limit[np.append(optional, new)]).all():
            message = "an unrated candidate or switchable line needs power limits on ext_grids"
            raise option_error("flow", message)
        there = np.flatnonzero(topology.circuits * (corridor != NONE))
        certain = np.bincount(corridor[there], topology.circuits[there] * limit[there], n_corridors)
        if n_corridors:
            holds = model.of_plan(choices.indicator, choices.constant)
            added = (choices.circuits * limit[optional] * holds).summed(
                corridor[optional].clip(0), n_corridors
            )
            more = topology.circuits[old] * (limit[new] - limit[old])
            entries = more, (corridor[old].clip(0), topology.upgrades.binary)
            added += model.of_plan(sparse.csr_array(entries, (n_corridors, topology.n_binaries)))
            model.require("corridor_limit", carried.mapped(self.paths.usage) - added, upper=certain)


class PowerPaths(PathModel):
    """Both directions share a corridor's rating, and there is no voltage law."""

    name = "path"

    def _write_network(
        self, model: StageBuilder, power: Linear, topology: Topology, condition: Condition
    ) -> None:
        n_nodes, entries, paths = self.grid.n_nodes, self.entries, self.paths
        unit_feed, fixed_feed = entries.data * power[entries.col], self.fixed_feed_mw(model)

        def feed_by_node(chosen: Bools) -> Linear:
            by_units = (chosen[: entries.nnz] * unit_feed).summed(entries.row, n_nodes)
            fixed = (chosen[entries.nnz :] * fixed_feed).summed(self.grid.fixed.node, n_nodes)
            return by_units + fixed

        carried = model.decisions("path_mw", len(paths), lower=0.0)
        supply, demand = feed_by_node(self.supplies), -1.0 * feed_by_node(~self.supplies)
        if self.reverses.any():
            # What a two-way element draws counts as demand, and is added back to its supply.
            most_mw = np.bincount(self.node[self.reverses], -self.least_feed_mw[self.reverses])
            nodes = np.flatnonzero(most_mw)
            drawn = model.decisions("drawn_mw", len(nodes), 0.0, most_mw[nodes])
            supply, demand = (side + drawn.summed(nodes, n_nodes) for side in (supply, demand))
        balances = {
            "supply": carried.summed(paths.source, n_nodes) - supply,
            "demand": carried.summed(paths.sink, n_nodes) - demand,
        }
        if paths.relayed:
            balances = {"node_balance": balances["demand"] - balances["supply"]}
        for name, balance in balances.items():
            used = (np.diff(balance.matrix.indptr) > 0) | (balance.constant != 0)
            model.require_zero(name, balance[np.flatnonzero(used)])
        most_mw = -self.least_feed_mw[self.consumes].sum()
        if not np.isfinite(most_mw):
            most_mw = self.most_feed_mw[self.supplies].sum()
        limit_mw = self.grid.branches.rating_mw
        self._require_corridor_limits(model, carried, topology, limit_mw, most_mw)
