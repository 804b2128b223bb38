"""Reading a whole net: the order of the steps, and what cannot be modelled."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Ints
from pp_robust_tep.errors import InputError, InputProblem, TepWarning
from pp_robust_tep.model.grid.model import NONE, Grid
from pp_robust_tep.net.adapters.branches import read_existing_branches
from pp_robust_tep.net.adapters.buses import Buses, read_buses
from pp_robust_tep.net.adapters.candidates import read_candidates
from pp_robust_tep.net.adapters.costs import read_costs
from pp_robust_tep.net.adapters.magnitudes import magnitude_problems
from pp_robust_tep.net.adapters.memory import explaining_memory
from pp_robust_tep.net.adapters.outage_limits import with_limits
from pp_robust_tep.net.adapters.outages import read_contingencies, with_outages
from pp_robust_tep.net.adapters.powers import read_fixed_powers
from pp_robust_tep.net.adapters.saving import check_survives_saving
from pp_robust_tep.net.adapters.sets import read_sets
from pp_robust_tep.net.adapters.units import (
    assemble_units,
    read_shedding,
    read_units,
    steering_units,
)
from pp_robust_tep.net.tables.editing import number_argument
from pp_robust_tep.net.tables.finance import RATE
from pp_robust_tep.net.tables.links import check_tables_kept
from pp_robust_tep.net.tables.migration import in_current_format, migration_remarks
from pp_robust_tep.net.tables.rows import Findings, Rows

_NOT_MODELLED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")


@dataclass(frozen=True, eq=False)
class Reading:
    """A net as read."""

    grid: Grid
    buses: Ints
    """The sorted bus indices."""
    bus_node: Ints
    """The node of each of `buses`; `NONE` if it is out of service or nothing is connected."""
    remarks: list[InputProblem]

    def node_of(self, buses: Ints) -> Ints:
        return self.bus_node[np.searchsorted(self.buses, buses)]


def read_grid(
    net: pandapowerNet,
    *,
    shedding_cost: float | None = None,
    contingencies: Any = None,
    discount_rate: float = 0.0,
) -> Grid:
    """Check a net and turn it into arrays. The net is not changed.

    Args:
        net: The net, with its candidates and uncertainty sets.
        shedding_cost: Price per MWh of shedding the loads that have none of their own.
        contingencies: None, `"n-1"`, a `Contingencies`, or pandapower's `nminus1_cases` dict.
        discount_rate: Turns the cost of each candidate that has `lifetime_years` into an annuity.

    Raises:
        InputError: With every problem found.
    """
    reading = read_net(
        net, shedding_cost=shedding_cost, contingencies=contingencies, discount_rate=discount_rate
    )
    if problems := magnitude_problems(reading.grid):
        raise InputError(problems)
    for remark in reading.remarks:
        warnings.warn(str(remark), TepWarning, stacklevel=3)
    return reading.grid


def read_net(
    net: pandapowerNet,
    *,
    shedding_cost: float | None = None,
    contingencies: Any = None,
    discount_rate: float = 0.0,
) -> Reading:
    """As `read_grid`, but with the map from buses to nodes, remarks in place of warnings, and
    no limit on magnitudes: a plan that has been made can be applied.
    """
    current = in_current_format(net)
    findings = Findings(remarks=migration_remarks(net))
    net = current
    rate = number_argument("discount_rate", discount_rate, RATE, findings)
    check_tables_kept(net, findings)
    _check_unmodelled(net, findings)
    check_survives_saving(net, findings)
    buses = read_buses(net, findings)
    existing, n_nodes = read_existing_branches(net, buses)
    branches, candidates = read_candidates(net, buses, existing, rate)
    with explaining_memory(net):  # samples are the one table that may have millions of rows
        uncertainty = read_sets(net, buses)
    fixed = read_fixed_powers(net, buses, uncertainty)
    dispatched = read_units(net, buses, uncertainty)
    shedding, shedding_curves = read_shedding(net, buses, fixed, uncertainty, shedding_cost)
    steering, free = steering_units(branches)
    curves, uncertain_costs = read_costs(net, buses, dispatched, fixed, free + shedding_curves)
    options = read_contingencies(net, contingencies, findings)
    findings.raise_problems()

    units = assemble_units([dispatched, steering, shedding], curves, n_nodes)
    node_bus = np.append(buses.node_bus, np.full(n_nodes - len(buses.node_bus), NONE))
    grid = Grid(
        node_bus,
        branches,
        candidates,
        units,
        fixed,
        uncertainty.elements,
        uncertainty.sets,
        uncertain_costs=uncertain_costs,
    )
    reading = _without_unused_nodes(grid, buses, findings)
    if options is None:
        return reading
    grid = with_limits(net, reading.grid, options, shedding_cost, findings)
    findings.raise_problems()
    return replace(reading, grid=with_outages(net, grid, options))


def _check_unmodelled(net: pandapowerNet, findings: Findings) -> None:
    for name in _NOT_MODELLED:
        rows = Rows.of(net, name, findings)
        message = "this kind of element cannot be planned for; take it out of service"
        rows.refuse(rows.flag("in_service"), "in_service", message)
    controllers = Rows.of(net, "controller", findings)
    message = "controllers are not run; taps and set points count as they stand"
    controllers.remark(controllers.flag("in_service", False), "", message)


def _without_unused_nodes(grid: Grid, buses: Buses, findings: Findings) -> Reading:
    used = np.diff(grid.units.injection.indptr) > 0
    used[np.concatenate([grid.branches.from_node, grid.branches.to_node, grid.fixed.node])] = True
    if not used.any():
        findings.refuse("bus", "", (), "nothing in service is connected to any bus")
        findings.raise_problems()
    node = np.append(np.where(used, np.cumsum(used) - 1, NONE), NONE)
    branches = grid.branches
    grid = replace(
        grid,
        node_bus=grid.node_bus[used],
        branches=replace(
            branches, from_node=node[branches.from_node], to_node=node[branches.to_node]
        ),
        units=replace(grid.units, injection=grid.units.injection[np.flatnonzero(used)]),
        fixed=replace(grid.fixed, node=node[grid.fixed.node]),
    )
    return Reading(grid, buses.rows.index, node[buses.node[:-1]], findings.remarks)
