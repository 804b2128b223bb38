"""The best dispatch in each of many hours, also in those that cannot be served.

Where no dispatch keeps every limit, the least possible power is left short or spilled, and the
cheapest dispatch for that is taken. Two programs do so in turn, so no penalty price is needed.
"""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_robust_tep.api.studies.hours import Hours, Response, shed_loads
from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.model.flows.circuits import BranchLimits, branch_limits_of
from pp_robust_tep.model.flows.dc import DcFlow
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.model import NONE, Grid, with_units
from pp_robust_tep.model.grid.plans import PlanSpace
from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.model.uncertainty.product import ProductSet
from pp_robust_tep.model.uncertainty.space import Uncertainty
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.solvers.clock import Clock

_COST_TOLERANCE = 2.5e-5
_RELIEF_MARGINS_MW = (0.0, 1e-7, 1e-5)


class Redispatch:
    """Warm-started programs for the hours of one grid, with or without branch limits."""

    def __init__(self, hours: Hours, branch_limits: bool = True) -> None:
        self.hours, self._branch_limits = hours, branch_limits
        self._n_units = len(hours.grid.units)
        self._varying = np.flatnonzero((hours.fixed_mw != hours.grid.fixed.p_mw).any(axis=0))
        self._points = (hours.fixed_mw - hours.grid.fixed.p_mw)[:, self._varying]
        self._plain = _HourProgram(self._stage(hours.grid, hours.low_mw, hours.high_mw))
        self._priced = self._plain

    def everywhere(self) -> Response:
        return self.response(np.array([self.at(hour) for hour in range(len(self.hours))]))

    def at(self, hour: int) -> Floats:
        """Power of the units, then by node what is short, then what is spilled."""
        point, n_nodes = self._points[hour], self.hours.grid.n_nodes
        low_mw, high_mw = self.hours.low_mw[hour], self.hours.high_mw[hour]
        power_mw = np.zeros(self._n_units + 2 * n_nodes)
        if self._plain.solve(point, low_mw, high_mw):
            self._priced = self._plain
            power_mw[: self._n_units] = self._plain.power_mw
            return power_mw
        places, low_mw, high_mw = self._relief
        case = point, low_mw[hour], high_mw[hour]
        least, cheapest = self._within_limits
        if not least.solve(*case):
            least, cheapest = self._within_loop_flows
            if not least.solve(*case):
                raise SolverError("HiGHS found no dispatch, although switching all off is one")
        self._priced = least
        # The first margin is 0; the others absorb the first program's rounding.
        limits_mw = (least.program.objective + margin_mw for margin_mw in _RELIEF_MARGINS_MW)
        if not any(cheapest.solve(*case, relief_mw=limit_mw) for limit_mw in limits_mw):
            raise SolverError("HiGHS lost a dispatch that it had found; look for extreme values")
        power_mw[places] = cheapest.power_mw
        return power_mw

    def response(self, power_mw: Floats) -> Response:
        ends = self._n_units, self._n_units + self.hours.grid.n_nodes
        return Response(*np.split(power_mw, ends, axis=1))

    def branch_prices(self) -> tuple[Floats, Floats]:
        """What 1 MW more on each branch saves in the last hour solved: MW of relief, and money.

        An hour that needs relief has no meaningful price in money.
        """
        prices = self._priced.branch_prices()
        if self._priced is self._plain:
            return 0 * prices, self._plain.stage.price_scale * prices
        return prices, 0 * prices

    @cached_property
    def _relief(self) -> tuple[Floats, Floats, Floats]:
        """Places in the result of `at` and hourly limits, for the units and those of relief.

        Relief reaches as far as power is forced: with all of it, nothing is injected anywhere.
        """
        hours, shedding = self.hours, shed_loads(self.hours.grid)[0]
        forced_mw = np.clip(0.0, hours.low_mw, hours.high_mw)
        forced_mw[:, shedding] = hours.high_mw[:, shedding]
        relief_mw = np.hstack(hours.drawn_and_fed_mw(forced_mw)).clip(0)
        used = np.flatnonzero(relief_mw.any(axis=0))
        return (
            np.append(np.arange(self._n_units), self._n_units + used),
            np.hstack([hours.low_mw, np.zeros((len(hours), len(used)))]),
            np.hstack([hours.high_mw, relief_mw[:, used]]),
        )

    @cached_property
    def _relieved_stage(self) -> Stage:
        grid, (places, low_mw, high_mw) = self.hours.grid, self._relief
        used, nodes = places[self._n_units :] - self._n_units, sparse.eye_array(grid.n_nodes)
        feed, zeros = sparse.hstack([nodes, -nodes], format="csc")[:, used], np.zeros(len(used))
        return self._stage(with_units(grid, "relief", used, feed, zeros, zeros), low_mw, high_mw)

    @cached_property
    def _within_limits(self) -> tuple["_HourProgram", "_HourProgram"]:
        return self._relief_programs(self._relieved_stage)

    @cached_property
    def _within_loop_flows(self) -> tuple["_HourProgram", "_HourProgram"]:
        """A phase shifter can overload a branch that no dispatch relieves: allow that much."""
        lazy = [copy.copy(rows) for rows in self._relieved_stage.lazy]
        for rows in lazy:
            if isinstance(rows, BranchLimits):
                idle_mw = rows.network.loop_flow_mw - rows.base_flow_mw
                rows.lower = np.minimum(rows.lower, idle_mw)
                rows.upper = np.maximum(rows.upper, idle_mw)
        return self._relief_programs(replace(self._relieved_stage, lazy=tuple(lazy)))

    def _relief_programs(self, stage: Stage) -> tuple["_HourProgram", "_HourProgram"]:
        relief = np.zeros(stage.n_variables)
        relief[self._n_units : len(self._relief[0])] = 1
        networks = tuple(rows for rows in stage.lazy if isinstance(rows, BranchLimits))
        return _HourProgram(replace(stage, cost=relief, lazy=networks)), _HourProgram(stage, relief)

    def _stage(self, grid: Grid, low_mw: Floats, high_mw: Floats) -> Stage:
        """ξ is the change of the fixed powers in MW. Available power enters through bounds."""
        varying, count = self._varying, len(self._varying)
        uncertain = np.full(len(grid.fixed), NONE)
        uncertain[varying] = np.arange(count)
        units = replace(
            grid.units,
            min_mw=low_mw.min(axis=0),
            max_mw=high_mw.max(axis=0),
            available=np.full(len(grid.units), NONE),
        )
        fixed = replace(grid.fixed, uncertain=uncertain)
        grid = replace(grid, units=units, fixed=fixed, uncertain_costs=())
        values_mw = self.hours.fixed_mw[:, varying]
        box = Uncertainty(
            ProductSet([BudgetSet.whole(count, count)] if count else []),
            reference_mw=grid.fixed.p_mw[varying],
            basis_mw=sparse.eye_array(count, format="csr"),
            lowest_mw=values_mw.min(axis=0),
            highest_mw=values_mw.max(axis=0),
        )
        plans = PlanSpace(grid)
        topology = replace(plans.topology(plans.lower), circuits=self.hours.circuits)
        stage = DcFlow(grid, box, _COST_TOLERANCE).stage(topology)
        if self._branch_limits:
            return stage
        return replace(stage, lazy=tuple(r for r in stage.lazy if not isinstance(r, BranchLimits)))


class _HourProgram(Operation):
    """A stage whose point and unit limits change; `relief @ y` may be capped."""

    def __init__(self, stage: Stage, relief: Floats | None = None) -> None:
        super().__init__(stage, Clock())
        self._units, self._limits_mw = self.block.columns[stage.variables["power_mw"]], np.zeros(0)
        if relief is not None:
            self._cap = self.program.add_rows(-np.inf, np.inf, (relief[None], self.block.columns))

    def solve(
        self, point: Floats, low_mw: Floats, high_mw: Floats, relief_mw: float | None = None
    ) -> bool:
        if not np.array_equal(limits_mw := np.array([low_mw, high_mw]), self._limits_mw):
            self.program.set_bounds(self._units, low_mw, high_mw)
            self._limits_mw = limits_mw
        if relief_mw is not None:
            self.program.set_row_bounds(self._cap, -np.inf, relief_mw)
        return self.hourly_cost(point) < np.inf

    @property
    def power_mw(self) -> Floats:
        return self.program.values[self._units]

    def branch_prices(self) -> Floats:
        prices = np.zeros(len((limits := branch_limits_of(self.stage)).lower))
        for (family, row), price in self.block.lazy_prices(self.program.row_duals).items():
            if self.stage.lazy[family] is limits:
                prices[row] = abs(price)
        return prices
