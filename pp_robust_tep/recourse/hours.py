"""The cheapest dispatch of a built grid under DC flow, in thousands of hours at once.

An hour whose copper-plate dispatch overloads nothing needs no solve. The others are solved side
by side, in runs of similar hours, with the few limits that have mattered there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.grid.corridors import Corridors
from pp_robust_tep.model.grid.costs import cost_scale
from pp_robust_tep.model.grid.network import AngleNetwork
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.offers import Offers, unit_range_mw
from pp_robust_tep.solvers.batch import Answers, Batch
from pp_robust_tep.solvers.clock import Clock

_HOURS_PER_RUN = 400  # enough to hide numpy's overhead, and few enough to stay in the cache
_LIMITS_PER_HOUR = 2  # taken in a round; most others clear once the worst are in
_NEARLY_SOLVED = 1e-3  # of a typical cost; an hour that cannot be served is further off
_POWER_STEPS = 4  # towards a group's principal axis, which need not be found exactly
_LEAST_PRICE = 1e-7  # of an hour's highest; less is what an interior point leaves on idle limits


@dataclass(frozen=True, eq=False)
class Priced:
    """Some hours on one grid. Arrays have a row for each."""

    hours: Ints
    cost: Floats
    """NaN where no dispatch was found, whether or not there is one."""
    bound: Floats
    """The least cost that the prices prove."""
    node_prices: Floats
    limited: Ints
    """Branches, each of which stands for its corridor."""
    limit_prices: Floats
    """Per MW on those branches; positive at the least flow."""


class Hours:
    """`points` are rows, within the problem's set. Costs are hourly."""

    def __init__(
        self, problem: Problem, points: Floats, clock: Clock, range_mw: Floats, corridors: Corridors
    ) -> None:
        self.problem, self.points, self.corridors, self.clock = problem, points, corridors, clock
        self.offers = Offers(problem.grid, problem.uncertainty, range_mw)
        self._cost_size = cost_scale(problem.grid, *range_mw) or 1.0
        count = len(points)
        self.runs = Spread(problem, points).split([np.arange(count)], count / _HOURS_PER_RUN)
        self._binding = np.zeros((len(self.runs), self.corridors.count), dtype=bool)

    @classmethod
    def of(cls, problem: Problem, points: Floats, clock: Clock) -> "Hours | None":
        """None unless units act only by what they feed in, as steered branches do not; all ranges
        are finite, as prices prove no bound otherwise; and a copper plate serves every hour."""
        if problem.flow.name not in ("dc", "cycle") or len(problem.grid.steered):
            return None
        grid, transfer_mw = problem.grid, problem.flow.ranges.transfer_mw
        low_mw, high_mw = range_mw = unit_range_mw(grid, problem.uncertainty)
        corridors = Corridors(grid, problem.plans.open_topology, transfer_mw)
        is_finite = np.isfinite(range_mw).all() and np.isfinite(corridors.own_rad).all()
        if not is_finite or not (low_mw < high_mw).any():
            return None
        hours = cls(problem, points, clock, range_mw, corridors)
        # The interior points may leave a few hours just short of solved. Their bounds still hold.
        found = hours.copper_plate
        is_near = np.abs(found.cost - found.bound) <= _NEARLY_SOLVED * hours._cost_size
        return hours if (found.is_solved | is_near).all() else None

    @cached_property
    def copper_plate(self) -> Answers:
        """Of all hours, in their own order."""
        all_nodes, parts = np.ones((1, self.problem.grid.n_nodes)), []
        for hours in np.array_split(np.arange(len(self.points)), len(self.runs)):
            parts.append(self._solve(hours, all_nodes, np.zeros((2, 0))))
        fields = Answers.__dataclass_fields__
        return Answers(*(np.concatenate([getattr(part, f) for part in parts]) for f in fields))

    def priced(self, circuits: Ints) -> Iterator[Priced]:
        """Each hour that the copper plate's dispatch does not serve, once."""
        built, copper = _Built(self.problem, self.corridors, circuits), self.copper_plate
        for hours, binding in zip(self.runs, self._binding, strict=True):
            feed_mw = self._feed_mw(hours, copper.values[hours])
            excess_mw = built.excess_mw(feed_mw)
            is_open = (excess_mw > TOLERANCE_MW).any(axis=1)
            is_open |= ~copper.is_solved[hours]
            is_open |= (np.abs(feed_mw @ built.islands.T) > TOLERANCE_MW).any(axis=1)
            corridor = self.corridors.of_branch[built.limited]
            taken, binding[:] = binding[corridor], False
            while is_open.any():
                hours, taken = hours[is_open], taken | _worst(excess_mw[is_open])
                rows = np.vstack([built.islands, built.network.ptdf(built.positions[taken])])
                answers = self._solve(hours, rows, built.limits_mw[:, taken])
                excess_mw = built.excess_mw(self._feed_mw(hours, answers.values))
                excess_mw[~answers.is_solved] = 0
                is_served = answers.is_solved & (excess_mw <= TOLERANCE_MW).all(axis=1)
                excess_mw[:, taken] = 0
                is_open = (excess_mw > TOLERANCE_MW).any(axis=1)
                sizes = np.abs(duals := answers.duals[~is_open])
                is_priced = sizes > _LEAST_PRICE * sizes.max(axis=1, keepdims=True)
                binding[corridor[taken]] |= is_priced[:, len(built.islands) :].any(axis=0)
                yield Priced(
                    hours=hours[~is_open],
                    cost=np.where(is_served, answers.cost, np.nan)[~is_open],
                    bound=answers.bound[~is_open],
                    node_prices=duals @ rows,
                    limited=built.limited[taken],
                    limit_prices=duals[:, len(built.islands) :],
                )

    def _feed_mw(self, hours: Ints, taken_mw: Floats) -> Floats:
        return self.offers.idle_feed_mw(self.points[hours]) + taken_mw @ self.offers.feed.T

    def _solve(self, hours: Ints, rows: Floats, limits_mw: Floats) -> Answers:
        """`rows @ feed` is 0, but for the last rows, which are within `limits_mw`."""
        self.clock.check()
        offers, points, count = self.offers, self.points[hours], limits_mw.shape[1]
        least_mw = np.append(np.zeros(len(rows) - count), limits_mw[0])
        spans_mw = np.tile(limits_mw[1] - limits_mw[0], (len(hours), 1))
        found = Batch(
            matrix=np.hstack([rows @ offers.feed, -np.eye(len(rows))[:, len(rows) - count :]]),
            price=np.pad(offers.price, (0, count)),
            curvature=np.pad(offers.curvature, (0, count)),
            width=np.hstack([offers.width_mw(points), spans_mw]),
            target=least_mw - offers.idle_feed_mw(points) @ rows.T,
            cost_size=self._cost_size,
        ).solve()
        values, idle = found.values[:, : len(offers.price)], offers.idle_cost(points)
        return Answers(values, found.duals, found.cost + idle, found.bound + idle, found.is_solved)


class _Built:
    """A grid's limits, one for each corridor, on the flows that injections add."""

    def __init__(self, problem: Problem, corridors: Corridors, circuits: Ints) -> None:
        self.network = network = AngleNetwork(problem.grid, circuits)
        self.islands = network.membership.toarray()
        self.limited = own = corridors.stiffest(circuits)
        self.positions = np.searchsorted(network.branches, own)
        mw_per_rad = (circuits * corridors.mw_per_rad)[own]
        ends_mw = mw_per_rad * (corridors.range_rad(circuits) - corridors.shift_rad)[:, own]
        ends_mw -= network.loop_flow_mw[self.positions]
        self.limits_mw = np.where(mw_per_rad > 0, ends_mw, ends_mw[::-1])

    def excess_mw(self, feed_mw: Floats) -> Floats:
        flow_mw = self.network.flow_change_mw(feed_mw.T)[self.positions].T
        return np.maximum(flow_mw - self.limits_mw[1], self.limits_mw[0] - flow_mw)


class Spread:
    """Sorts hours into groups, halved again and again where their powers differ most."""

    def __init__(self, problem: Problem, points: Floats) -> None:
        basis_mw = problem.uncertainty.basis_mw
        self._in_mw = points * np.sqrt((basis_mw * basis_mw).sum(axis=0))

    def split(self, groups: list[Ints], parts: float) -> list[Ints]:
        """Each into at least so many, as far as it has hours."""
        while parts > 1:
            groups, parts = [half for own in groups for half in self._halves(own)], parts / 2
        return groups

    def _halves(self, hours: Ints) -> list[Ints]:
        if len(hours) == 1:
            return [hours]
        spread_mw = self._in_mw[hours] - self._in_mw[hours].mean(axis=0)
        along = spread_mw @ spread_mw[np.argmax((spread_mw**2).sum(axis=1))]
        for _ in range(_POWER_STEPS):
            along = spread_mw @ (along @ spread_mw) / (np.abs(along).max() or 1.0)
        return np.array_split(hours[np.argsort(along, kind="stable")], 2)


def _worst(excess_mw: Floats) -> Bools:
    """The limits that are among the most exceeded in some hour."""
    order = np.argsort(-excess_mw, axis=1)[:, :_LIMITS_PER_HOUR]
    is_exceeded = np.take_along_axis(excess_mw, order, axis=1) > TOLERANCE_MW
    return np.bincount(order[is_exceeded], minlength=excess_mw.shape[1]) > 0
