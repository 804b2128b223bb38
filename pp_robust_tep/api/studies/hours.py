"""A built grid in many hours, and what a dispatch amounts to in each. Rows are hours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_robust_tep.api.studies.samples import Samples
from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.flows.circuits import branch_limits_mw
from pp_robust_tep.model.grid.costs import hourly_cost, uncertain_cost
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.model.grid.network import AngleNetwork
from pp_robust_tep.model.grid.steering import pushes, unit_feed

NOISE_MW = 1e-5
"""Less than this is the solver's rounding, and is reported as 0."""


@dataclass(frozen=True, eq=False)
class Response:
    """Power of the units, and by node what demand is left short and what feed-in is spilled."""

    unit_mw: Floats
    short_mw: Floats
    surplus_mw: Floats


@dataclass(frozen=True, eq=False)
class Hours:
    """The fixed powers and the units' limits, hour by hour."""

    grid: Grid
    circuits: Ints
    fixed_mw: Floats
    low_mw: Floats
    high_mw: Floats

    @classmethod
    def of(cls, grid: Grid, circuits: Ints, samples: Samples) -> "Hours":
        """Elements that were not observed stay at their reference."""
        fixed, units = grid.fixed, grid.units
        fixed_mw = observed_mw(samples, fixed.element_type, fixed.element, fixed.p_mw)
        reference_mw = np.append(grid.uncertain.reference_mw, np.inf)[units.available]
        available_mw = observed_mw(samples, units.element_type, units.element, reference_mw)
        high_mw = np.minimum(units.max_mw, np.maximum(available_mw, 0))
        shedding, loads = shed_loads(grid)
        high_mw[:, shedding] = np.maximum(fixed_mw[:, loads], 0)
        return cls(grid, circuits, fixed_mw, np.minimum(units.min_mw, high_mw), high_mw)

    def __len__(self) -> int:
        return len(self.fixed_mw)

    def __getitem__(self, rows: slice | Ints) -> "Hours":
        arrays = self.fixed_mw[rows], self.low_mw[rows], self.high_mw[rows]
        return Hours(self.grid, self.circuits, *arrays)

    @cached_property
    def network(self) -> AngleNetwork:
        return AngleNetwork(self.grid, self.circuits)

    @cached_property
    def fixed_nodes(self) -> Sparse:
        """Fixed powers × nodes."""
        return sparse.eye_array(self.grid.n_nodes, format="csr")[self.grid.fixed.node]

    def drawn_and_fed_mw(self, unit_mw: Floats) -> tuple[Floats, Floats]:
        """By node. What is shed counts as not drawn."""
        shedding, loads = shed_loads(self.grid)
        feed_mw, unit_mw = self.grid.fixed.sign * self.fixed_mw, unit_mw.copy()
        feed_mw[:, loads] += unit_mw[:, shedding]
        unit_mw[:, shedding] = 0
        injection = unit_feed(self.grid, self.circuits * ~self.grid.branches.is_ac).T
        net_mw = feed_mw @ self.fixed_nodes + unit_mw @ injection
        gross_mw = np.abs(feed_mw) @ self.fixed_nodes + np.abs(unit_mw) @ abs(injection)
        return (gross_mw - net_mw) / 2, (gross_mw + net_mw) / 2

    def flows_mw(self, response: Response) -> Floats:
        drawn_mw, fed_mw = self.drawn_and_fed_mw(response.unit_mw)
        injection_mw = (fed_mw - response.surplus_mw) - (drawn_mw - response.short_mw)
        network = self.network
        # What HVDC links carry counts as drawn and fed already.
        pushed_mw = pushes(self.grid, self.circuits)[network.branches] @ response.unit_mw.T
        shifted_mw = pushed_mw * self.grid.branches.is_ac[network.branches, None]
        change_mw = network.flow_change_mw(injection_mw.T - network.incidence.T @ shifted_mw)
        return (change_mw + pushed_mw).T + network.loop_flow_mw

    def loading_percent(self, flows_mw: Floats) -> Floats:
        network = self.network
        nominal_mw = network.circuits * self.grid.branches.nominal_mw[network.branches]
        return 100 * np.abs(flows_mw) / nominal_mw

    def figures(self, response: Response) -> dict[str, Floats]:
        units, flows_mw = self.grid.units, self.flows_mw(response)
        low_mw, high_mw = branch_limits_mw(self.network, 1.0)
        costs = map(hourly_cost, units.cost, response.unit_mw.T)
        uncertain_mw = np.zeros((len(self), len(self.grid.uncertain) + 1))
        uncertain_mw[:, self.grid.fixed.uncertain] = self.fixed_mw
        shed_mw = _total_mw(response.unit_mw[:, units.element_type == "shedding"])
        return {
            "cost": sum(costs, uncertain_cost(self.grid, uncertain_mw)),
            "overload_mw": _total_mw(np.maximum(flows_mw - high_mw, low_mw - flows_mw).clip(0)),
            "unserved_mw": shed_mw + _total_mw(response.short_mw),
            "surplus_mw": _total_mw(response.surplus_mw),
            "max_loading_percent": self.loading_percent(flows_mw).max(axis=1, initial=0.0),
        }


def observed_mw(samples: Samples, element_types: Floats, elements: Ints, default: Floats) -> Floats:
    columns = samples.columns_of(element_types, elements.tolist())
    values_mw = np.tile(np.asarray(default, dtype=float), (len(samples.index), 1))
    values_mw[:, columns >= 0] = samples.values_mw[:, columns[columns >= 0]]
    return values_mw


def shed_loads(grid: Grid) -> tuple[Ints, Ints]:
    """The shedding units, and the place of each one's load among the fixed powers."""
    shedding = np.flatnonzero(grid.units.element_type == "shedding")
    loads = np.flatnonzero(grid.fixed.element_type == "load")
    place = dict(zip(grid.fixed.element[loads], loads, strict=True))
    return shedding, np.array([place[e] for e in grid.units.element[shedding]], dtype=int)


def _total_mw(powers_mw: Floats) -> Floats:
    total_mw = powers_mw.sum(axis=1)
    return np.where(total_mw > NOISE_MW, total_mw, 0.0)
