"""The hourly cost of operating one built grid. Infinite where the grid cannot be operated.

`flow`, `shedding_cost` and `contingencies` mean what they mean to `tep.run`. The only path
flow is `PathFlow(k=None)`.
"""

from dataclasses import replace
from functools import cache, partial
from math import inf

import numpy as np

from pp_robust_tep import Contingencies
from tests.oracle.physics import Buses, require_dc_flow, require_path_flow
from tests.oracle.program import Program
from tests.oracle.vertices import elements, reference, vertices


@cache
def worst_cost(case, plan, method="exact", **options):
    """The least worst-case cost over the set, under free redispatch or one affine rule."""
    operation = _Operation(case, plan, vertices(case), method == "affine", **options)
    program = operation.program
    worst = program.constant()
    program.require(0, [(np.eye(1), worst), (-np.eye(1), operation.cost)], inf)
    solution = program.minimise(worst, np.eye(program.n_points)[0])
    return inf if solution is None else float(worst.values(solution)[0, 0])


def reference_cost(case, plan, worst_allowed, **options):
    """The least cost at the reference among affine rules that never cost more than allowed."""
    points = np.vstack([reference(case), vertices(case)])
    operation = _Operation(case, plan, points, True, **options)
    operation.program.require(-inf, [(np.eye(1), operation.cost)], worst_allowed)
    solution = operation.program.minimise(operation.cost, np.eye(len(points))[0])
    return inf if solution is None else float(operation.cost.values(solution)[0, 0])


def point_costs(case, plan, points, **options):
    """The least cost at each point; all infinite if any point cannot be served."""
    operation = _Operation(case, plan, np.atleast_2d(points), False, **options)
    count = operation.program.n_points
    solution = operation.program.minimise(operation.cost, np.ones(count))
    return np.full(count, inf) if solution is None else operation.cost.values(solution)[:, 0]


def cheapest_dispatch(case, plan):
    """MW per generator at the reference, or None."""
    operation = _Operation(case, plan, reference(case)[None], False)
    solution = operation.program.minimise(operation.cost, np.ones(1))
    return None if solution is None else operation.p.values(solution)[0]


class _Operation:
    def __init__(
        self, case, plan, points, affine, flow="dc", shedding_cost=None, contingencies=None
    ):
        self.case, self.program = case, Program(points, affine)
        self._known = dict(zip(elements(case), points.T, strict=True))
        self._require_flow = require_dc_flow
        if flow not in ("dc", "cycle"):
            assert flow.k is None, "the oracle knows all paths only"
            self._require_flow = partial(require_path_flow, local_supply=flow.local_supply)
        self._prices = [
            shedding_cost if load.shedding_cost is None else load.shedding_cost
            for load in case.loads
        ]
        self._load_mw = self._values("load", [load.p_mw for load in case.loads])
        wind_mw = self._values("sgen", [wind.p_mw for wind in case.winds])
        self._buses = Buses(
            generation=self._placement(case.generators),
            relief=self._placement(case.loads),
            wind_mw=wind_mw @ self._placement(case.winds).T,
            load_mw=self._load_mw @ self._placement(case.loads).T,
        )

        grid = _built_grid(case, plan)
        self.p, self.shed = self._dispatch()
        self._carry(grid, self.p, self.shed, 1.0)
        self.cost = self._hourly_cost()
        if contingencies:
            self._survive(grid, Contingencies() if contingencies == "n-1" else contingencies)

    def _values(self, kind, defaults):
        """Points × elements of a kind: the point's value where uncertain, else the default."""
        values = np.tile(np.array(defaults, dtype=float), (self.program.n_points, 1))
        for (known_kind, index), column in self._known.items():
            if known_kind == kind:
                values[:, index] = column
        return values

    def _placement(self, items):
        return np.eye(self.case.n_buses)[:, [item.bus for item in items]]

    def _dispatch(self, lost_generator=None):
        generators = self.case.generators
        running = np.array([i != lost_generator for i in range(len(generators))])
        most = [generator.max_mw for generator in generators]
        high = np.where(running, np.minimum(self._values("gen", most), most), 0)
        low = np.where(running, [generator.min_mw for generator in generators], 0)
        p = self.program.decisions(len(generators))
        self.program.require(low, [(np.eye(p.size), p)], high)
        shed = self.program.decisions(len(self.case.loads))
        may_shed = np.array([price is not None for price in self._prices])
        self.program.require(0, [(np.eye(shed.size), shed)], self._load_mw * may_shed)
        return p, shed

    def _carry(self, grid, p, shed, rating_factor):
        branches = [branch for branch in grid.values() if branch.parallel]
        self._require_flow(self.program, self._buses, branches, p, shed, rating_factor)

    def _hourly_cost(self):
        program, generators = self.program, self.case.generators
        each = np.eye(len(generators))
        bill = program.decisions(len(generators))
        first = np.array([generator.cost for generator in generators], dtype=float)
        program.require(0, [(each, bill), (-each * first, self.p)], inf)
        for row, generator in zip(each[:, None], generators, strict=True):
            if generator.step:
                knee_mw, price = generator.step
                intercept = (generator.cost - price) * knee_mw
                program.require(intercept, [(row, bill), (-price * row, self.p)], inf)
        cost = program.consequences(1)
        prices = np.array([[price or 0.0 for price in self._prices]])
        terms = [(-np.eye(1), cost), (np.ones((1, bill.size)), bill), (prices, self.shed)]
        program.require(0, terms, 0)
        return cost

    def _redispatch(self, lost_generator=None):
        """After an outage, no load sheds more than it is paid for in the intact grid."""
        p, shed = self._dispatch(lost_generator)
        each = np.eye(shed.size)
        self.program.require(0, [(each, self.shed), (-each, shed)], inf)
        return p, shed

    def _survive(self, grid, outages):
        factor = outages.emergency_rating_percent / 100
        for (table, index), branch in grid.items():
            if _is_selected(getattr(outages, f"{table}s"), index):
                weakened = {**grid, (table, index): replace(branch, parallel=branch.parallel - 1)}
                p, shed = (self.p, self.shed) if outages.preventive else self._redispatch()
                self._carry(weakened, p, shed, factor)
        for index in range(len(self.case.generators)):
            if _is_selected(outages.gens, index):
                self._carry(grid, *self._redispatch(index), factor)


def _is_selected(selection, index):
    return selection if isinstance(selection, bool) else index in selection


def _built_grid(case, plan):
    """The branches that exist under a plan, by table and index."""
    grid, gone = {}, set(plan.opened)
    for index, (candidate, count) in enumerate(zip(case.candidates, plan.circuits, strict=True)):
        if count:
            branch = candidate.branch
            grid["candidate", index] = replace(branch, parallel=count * branch.parallel)
            gone.add(candidate.replaces)
    for position, branch in enumerate(case.branches):
        if position not in gone:
            grid[branch.kind, case.table_index(position)] = branch
    return grid
