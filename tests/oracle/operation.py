"""The hourly cost of operating one built grid. Infinite where the grid cannot be operated.

`flow`, `shedding_cost` and `contingencies` mean what they mean to `tep.run`. The only path
flow is `PathFlow(k=None)`.
"""

from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from tests.oracle import steps
from tests.oracle.cases import Generator, Load
from tests.oracle.outages import as_contingencies, built_grid, built_links, outages_of, weakened
from tests.oracle.physics import Buses, require_dc_flow, require_path_flow
from tests.oracle.program import Program, Variables
from tests.oracle.vertices import elements, reference, samples, vertices

TANGENTS = 150
"""They stand for a square, from below: short by at most (range / TANGENTS)² / 4 of its factor."""
_PRICE_STEP = 1e4  # prices further apart than this would blur the cheaper one


def hourly_cost(case, plan, method="affine", cost_at="worst", **options):
    """What `cost_at` pays for an hour, if the plan serves the set under the method."""
    worst = worst_cost(case, plan, method if case.sets else "exact", **options)
    if cost_at == "worst" or worst == inf:
        return worst
    if cost_at == "mean":
        options["contingencies"] = None
    points = reference(case) if cost_at == "reference" else samples(case)
    return float(np.mean(point_costs(case, plan, points, **options)))


@lru_cache(maxsize=1024)
def worst_cost(case, plan, method="exact", **options):
    """The least worst-case cost over the set, under free redispatch or one affine rule."""

    def the_worst(program, cost):
        worst = program.constant()
        program.require(0, [(np.eye(1), worst), (-np.eye(1), cost)], inf)
        return worst

    return float(_least(the_worst, case, plan, vertices(case), method == "affine", **options)[0])


def reference_cost(case, plan, worst_allowed, **options):
    """The least cost at the reference among affine rules that never cost more than allowed."""
    points = np.vstack([reference(case), vertices(case)])
    operation = _operated(case, plan, points, True, inf, **options)
    program, cost, unit = operation.program, operation.cost, operation.price_unit
    program.require(-inf, [(np.eye(1), cost)], worst_allowed / unit)
    solution = program.minimise(cost, np.eye(len(points))[0])
    return inf if solution is None else unit * float(cost.values(solution)[0, 0])


def point_costs(case, plan, points, **options):
    """The least cost at each point; all infinite if any point cannot be served."""
    return _least(lambda _, cost: cost, case, plan, np.atleast_2d(points), False, **options)


def _least(objective, case, plan, points, affine, **options):
    """Dear prices are first capped. If nothing is bought at the cap, it has changed nothing."""
    spread = _PRICE_STEP
    while True:
        operation = _operated(case, plan, points, affine, spread, **options)
        cost = objective(operation.program, operation.cost)
        if (solution := operation.program.minimise(cost, np.ones(len(points)))) is None:
            return np.full(len(points), inf)
        if not operation.buys_at_cap(solution):
            return operation.price_unit * cost.values(solution)[:, 0]
        spread *= _PRICE_STEP


def cheapest_dispatch(case, plan):
    """MW per generator at the reference, or None."""
    operation = _operated(case, plan, reference(case)[None], False, inf)
    solution = operation.program.minimise(operation.cost, np.ones(1))
    return None if solution is None else operation.p.values(solution)[0]


def survives(case, plan, outage, contingencies, method="exact", shedding_cost=None):
    """Whether the set is served after this outage, were it the only one. None is no outage.

    The intact grid has a say only through what the two share: a dispatch, or shedding.
    """
    if outage is None:
        return share_a_dispatch(case, plan, [], contingencies, method, shedding_cost)
    if not steps.has_limits(contingencies) and not steps.held_percent(
        case, plan, outage, contingencies
    ):
        operation = Operation(case, plan, vertices(case), method == "affine", shedding_cost)
        operation.program.require(0, [(np.eye(operation.shed.size), operation.shed)], 0)
        operation.survive(outage, contingencies)
        if (is_served := operation.is_possible()) or not operation.shed.size:
            return is_served
    return share_a_dispatch(case, plan, [outage], contingencies, method, shedding_cost)


def share_a_dispatch(case, plan, outages, contingencies, method="exact", shedding_cost=None):
    """Whether each demand has one intact dispatch from which all these outages are survived."""
    operation = Operation(case, plan, vertices(case), method == "affine", shedding_cost)
    operation.carry_intact()
    for outage in outages:
        operation.survive(outage, contingencies)
    return operation.is_possible()


def asked_of(case, plan, contingencies, set_aside=()):
    """The outages that the plan must survive."""
    contingencies = as_contingencies(contingencies)
    return [
        outage
        for outage in (outages_of(case, plan, contingencies) if contingencies else ())
        if not (outage.cut_off and contingencies.islanding == "skip")
        and outage.key not in set_aside
    ]


def _operated(case, plan, points, affine, spread, flow="dc", shedding_cost=None, **outages):
    """No price is more than `spread` times the least."""
    operation = Operation(case, plan, points, affine, shedding_cost)
    operation.operate(flow, spread * operation.least_price)
    operation.survive_all(**outages)
    return operation


def _fixed_powers(case):
    """`(element, bus, sign, MW)` of what is not dispatched: the loads first."""
    fixed = [
        (element, one.bus, -1.0 if isinstance(one, Load) else 1.0, one.p_mw)
        for element, one in case.powers.items()
        if not isinstance(one, Generator)
    ]
    lossy = [(key, one) for key, one in case.powers.items() if getattr(one, "loss_mw", 0)]
    return fixed + [(key, one.to_bus, -1.0, one.loss_mw) for key, one in lossy]


def _shedding_prices(case, default):
    given = [default if one.shedding_cost is None else one.shedding_cost for one in case.loads]
    return [
        inf if price is None or one.kind != "load" or one.p_mw < 0 else price
        for one, price in zip(case.loads, given, strict=True)
    ]


class Dispatch(NamedTuple):
    p: Variables
    shed: Variables
    sent: Variables
    """By one circuit of each candidate link."""
    steer: Variables
    """Each shifter's place in its range, whose ends count as ± the program's unit of power."""


class Operation:
    """The dispatch of the intact grid, and what is asked of it."""

    def __init__(self, case, plan, points, affine, shedding_cost=None):
        self.case, self.plan, self.grid = case, plan, built_grid(case, plan)
        self._known = dict(zip(elements(case), points.T, strict=True))
        self._n_points, self._nodes = len(points), np.eye(case.n_nodes)
        self._units = [key for key, one in case.powers.items() if isinstance(one, Generator)]
        self._fixed, buses, signs, certain_mw = zip(*_fixed_powers(case), strict=True)
        self._fixed_bus, self._fixed_feed = np.array(buses), self._nodes[:, buses] * signs
        self._fixed_mw = self._values(self._fixed, certain_mw)
        self._feed = np.zeros((case.n_nodes, len(self._units)))
        for column, generator in enumerate(case.generators):
            for bus, factor in generator.feeds:
                self._feed[bus, column] += factor
        prices = np.array(_shedding_prices(case, shedding_cost))
        self._sheddable = np.flatnonzero(prices < inf)
        self._shedding_prices = prices[self._sheddable]
        self._unit_mw = np.abs(self._fixed_mw).max() / 100 or 1.0
        self.program = Program(points, affine, self._unit_mw)
        self._links = built_links(case, plan)
        self._shifters = [element for element, one in self.grid if one.steering_degree]
        self.intact = self._dispatch()
        self.p, self.shed = self.intact.p, self.intact.shed
        self.relief = []
        """More terms of what the nodes feed in, in every condition."""

    @property
    def least_price(self):
        prices = np.abs([*(one.cost for one in self.case.generators), *self._shedding_prices])
        return min(prices[prices > 0], default=1.0)

    def operate(self, flow="dc", cap=inf):
        """Serve the intact grid. An hour costs `price_unit × cost`, at prices of at most `cap`."""
        if flow in ("dc", "cycle"):
            self.carry_intact()
        else:
            assert flow.k is None, "the oracle knows all paths only"
            self._carry_on_paths(flow.local_supply)
        self._price(cap)

    def carry_intact(self):
        self._carry(self.grid, self._links, self.intact, self._fixed_mw)

    def buys_at_cap(self, solution):
        bought = np.hstack([self.p.values(solution), self.shed.values(solution)])
        return bool((bought[:, self._is_capped] > 1e-9 * self._unit_mw).any())

    def is_possible(self):
        return self.program.minimise(self.p, np.zeros(self._n_points)) is not None

    def survive_all(self, contingencies=None, set_aside=()):
        for outage in asked_of(self.case, self.plan, contingencies, set_aside):
            self.survive(outage, as_contingencies(contingencies))

    def survive(self, outage, rules):
        def rated(percent):
            return [
                (element, replace(one, rating_mw=one.rating_mw * percent(one, rules) / 100))
                for element, one in weakened(self.grid, outage.members)
            ]

        links = weakened(self._links, outage.members)
        if percent := steps.held_percent(self.case, self.plan, outage, rules):
            self._carry(rated(percent), links, self.intact, self._fixed_mw, *self._undone(outage))
        if steps.keeps_dispatch(self.case, outage, rules):
            return
        tripping = steps.may_trip(outage, rules)
        after = self._dispatch(outage.members, tripping)
        self._limit_moves(after, outage, rules)
        # No load sheds more than it is paid for in the intact grid.
        each = np.eye(self.shed.size)
        self.program.require(0, [(each, self.shed), (-each, after.shed)], inf)

        fixed_mw = self._fixed_mw * [element not in outage.members for element in self._fixed]
        trips = np.isin(self._fixed_bus, list(tripping))
        # An element whose sign changes within the set is lost whole.
        whole_mw = self._values(self._fixed, self._fixed_mw[0], vertices(self.case))
        at_most_mw = (fixed_mw * (whole_mw.min(axis=0) * whole_mw.max(axis=0) >= 0))[:, trips]
        kept = self._between(np.minimum(at_most_mw, 0), np.maximum(at_most_mw, 0))
        more = [(self._fixed_feed[:, trips], kept)]
        if rules.max_shedding_mw:
            allowed = (whole_mw.min(axis=0) >= 0) & ~trips
            more.append(self._free_shedding(after, allowed, rules.max_shedding_mw))
        self._carry(rated(steps.emergency_percent), links, after, fixed_mw * ~trips, *more)

    def _undone(self, outage):
        """Terms that hand back to the sending end what each lost DC line delivered."""
        for key, one in steps.lost_dclines(self.case, outage).items():
            back = (self._nodes[one.bus] - self._nodes[one.to_bus])[:, None]
            own = np.eye(self.p.size)[self._units.index(key)]
            yield back * own * (1 - one.loss_percent / 100), self.p
            yield -back, self._between([one.loss_mw], [one.loss_mw])

    def _limit_moves(self, after, outage, rules):
        """What is cut off may also fall as far as 0; where that has no direction, it is lost."""
        tripping = steps.may_trip(outage, rules)
        for place, (key, one) in enumerate(zip(self._units, self.case.generators, strict=True)):
            if key not in outage.members:
                trips = any(bus in tripping for bus, _ in one.feeds)
                loose = trips and one.max_mw > 0, trips and one.min_mw < 0
                self._limit_move(self.p, after.p, place, steps.move_limit_mw(one, rules), *loose)
        for place, (key, one) in enumerate(self._links):
            if one.parallel > (key in outage.members):
                trips, most_mw = (
                    bool({one.from_bus, one.to_bus} & tripping),
                    steps.move_limit_mw(one, rules),
                )
                self._limit_move(self.intact.sent, after.sent, place, most_mw, trips, trips)

    def _limit_move(self, before, after, place, most_mw, may_fall, may_rise):
        own = np.eye(before.size)[[place]]
        if most_mw < inf and may_fall and may_rise:
            self.program.require(0, [(own, after)], 0)
        elif most_mw < inf:
            low, high = -inf if may_fall else -most_mw, inf if may_rise else most_mw
            self.program.require(low, [(own, after), (-own, before)], high)

    def _free_shedding(self, after, allowed, most_mw):
        """The term for what is shed on top of what is paid for."""
        loads = np.array(
            [
                place
                for place, one in enumerate(self.case.loads)
                if allowed[place] and one.kind == "load" and one.shedding_cost != inf
            ],
            dtype=int,
        )
        free = self._between(np.zeros(len(loads)), inf)
        paid = (loads[:, None] == self._sheddable).astype(float)
        both = [(np.eye(free.size), free), (paid, after.shed)]
        self.program.require(0, both, self._fixed_mw[:, loads])
        self.program.require(0, [(np.ones((1, free.size)), free)], most_mw)
        return -self._fixed_feed[:, loads], free

    def _values(self, keys, defaults, points=None):
        """Points × elements: the point's value where uncertain, else the default."""
        known = self._known if points is None else dict(zip(self._known, points.T, strict=True))
        count = self._n_points if points is None else len(points)
        values = np.tile(np.array(defaults, dtype=float), (count, 1))
        for column, key in enumerate(keys):
            values[:, column] = known.get(key, values[:, column])
        return values

    def _dispatch(self, lost=(), tripping=()):
        generators = self.case.generators
        low, most = np.reshape([(one.min_mw, one.max_mw) for one in generators], (-1, 2)).T
        high = np.minimum(self._values(self._units, most), most)
        trips = [any(bus in tripping for bus, _ in one.feeds) for one in generators]
        low, high = np.where(trips, low.clip(max=0), low), np.where(trips, high.clip(0), high)
        running = [unit not in lost for unit in self._units]
        p = self._between(np.where(running, low, 0), np.where(running, high, 0))
        at_most_mw = self._fixed_mw * ~np.isin(self._fixed_bus, list(tripping))
        shed = self._between(np.zeros(len(self._sheddable)), at_most_mw[:, self._sheddable])
        link_mw = np.array([one.rating_mw for _, one in self._links])
        end_mw = np.full(len(self._shifters), self._unit_mw)
        return Dispatch(p, shed, self._between(-link_mw, link_mw), self._between(-end_mw, end_mw))

    def _between(self, low, high):
        chosen = self.program.decisions(np.shape(low)[-1])
        self.program.require(low, [(np.eye(chosen.size), chosen)], high)
        return chosen

    def _carry(self, grid, links, dispatch, fixed_mw, *more):
        places = list(dict(self._links))
        carried = np.zeros((self.case.n_nodes, len(places)))
        for element, one in links:
            carried[[one.from_bus, one.to_bus], places.index(element)] = -one.parallel, one.parallel
        degrees = np.zeros((len(grid), len(self._shifters)))
        for row, (element, one) in enumerate(grid):
            if one.steering_degree:
                degrees[row, self._shifters.index(element)] = one.steering_degree / self._unit_mw
        terms = [(self._feed, dispatch.p), (carried, dispatch.sent), *more, *self.relief]
        terms.append((-self._fixed_feed[:, self._sheddable], dispatch.shed))
        branches, fed_mw = [one for _, one in grid], fixed_mw @ self._fixed_feed.T
        require_dc_flow(self.program, branches, terms, fed_mw, (degrees, dispatch.steer))

    def _carry_on_paths(self, local_supply):
        taking, giving = -self._fixed_feed.clip(max=0), self._fixed_feed.clip(0)
        wind_mw, load_mw = self._fixed_mw @ giving.T, self._fixed_mw @ taking.T
        buses = Buses(self._feed, taking[:, self._sheddable], wind_mw, load_mw)
        branches = [branch for _, branch in self.grid]
        require_path_flow(self.program, buses, branches, self.p, self.shed, local_supply)

    def _price(self, cap):
        program, generators = self.program, self.case.generators
        prices = np.array([*(one.cost for one in generators), *self._shedding_prices], float)
        is_plain = [not (one.step or one.quadratic or one.min_mw) for one in generators]
        self._is_capped = (prices > cap) & np.append(is_plain, np.ones(self.shed.size)).astype(bool)
        prices[self._is_capped] = cap
        self.price_unit = unit = np.abs(prices).max() / _PRICE_STEP**0.5 or 1.0
        curved = [g for g, one in enumerate(generators) if one.step or one.quadratic]
        bill, self.cost = program.consequences(len(curved)), program.consequences(1)
        for row, g in enumerate(curved):
            slopes, intercepts = np.array(_lines_below(generators[g])) / unit
            own, power = np.eye(bill.size)[[row] * len(slopes)], np.eye(self.p.size)[g]
            program.require(intercepts, [(own, bill), (-np.outer(slopes, power), self.p)], inf)
        prices[curved] = 0
        on_p, on_shed = np.split(prices[None] / unit, [self.p.size], axis=1)
        terms = [(np.ones((1, bill.size)), bill), (on_p, self.p), (on_shed, self.shed)]
        program.require(0, [(-np.eye(1), self.cost), *terms], 0)


def _lines_below(generator):
    """Slopes and intercepts of the lines whose maximum is the generator's cost."""
    if generator.step:
        knee_mw, price = generator.step
        return [generator.cost, price], [0, (generator.cost - price) * knee_mw]
    at_mw = np.linspace(generator.min_mw, generator.max_mw, TANGENTS + 1)
    return generator.cost + 2 * generator.quadratic * at_mw, -generator.quadratic * at_mw**2
