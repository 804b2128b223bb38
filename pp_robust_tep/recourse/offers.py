"""The units as offers of power for many hours: one for each straight piece of a cost curve.

Squares stay squares, so a dispatch of offers has the true cost, and not that of chords.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.grid.costs import hourly_cost, uncertain_cost
from pp_robust_tep.model.grid.model import NONE, CostCurve, Grid
from pp_robust_tep.model.grid.ranges import power_ranges
from pp_robust_tep.model.uncertainty.space import Uncertainty

_ROUNDING_MW = 1e-7  # of a sample, on its way to coordinates and back


def unit_range_mw(grid: Grid, uncertainty: Uncertainty) -> Floats:
    """What the units can do on a copper plate, and so under every plan. It may be infinite."""
    ends = np.zeros(len(grid.branches), dtype=int)
    feed = sparse.csr_array(grid.units.injection.sum(axis=0)[None])
    merged = replace(
        grid,
        node_bus=grid.node_bus[:1],
        branches=replace(grid.branches, from_node=ends, to_node=ends),
        units=replace(grid.units, injection=feed),
        fixed=replace(grid.fixed, node=0 * grid.fixed.node),
    )
    ranges = power_ranges(merged, uncertainty.lowest_mw, uncertainty.highest_mw)
    return np.array([ranges.unit_low_mw, ranges.unit_high_mw])


class Offers:
    """Offer j is taken up to a width, at `price[j] · v + curvature[j] · v²`, and feeds `feed`.

    With none taken, each unit is at the least of its range, which must be finite.
    """

    def __init__(self, grid: Grid, uncertainty: Uncertainty, range_mw: Floats) -> None:
        self._grid, self._uncertainty = grid, uncertainty
        units, fixed, low_mw = grid.units, grid.fixed, range_mw[0]
        injection = units.injection.tocsc()
        # Like units at one node share their work evenly, and so make one offer.
        alike: dict[tuple[object, ...], list[int]] = {}
        for g, curve in enumerate(units.cost):
            own = slice(*injection.indptr[g : g + 2])
            site = *injection.indices[own], *injection.data[own], units.available[g]
            for piece in _pieces(curve, low_mw[g], range_mw[1, g], units.available[g] != NONE):
                alike.setdefault((*piece, curve.quadratic, *site), []).append(g)
        unit = np.array([own[0] for own in alike.values()], dtype=int)
        count = np.array([len(own) for own in alike.values()])
        self._start_mw, end_mw, slope, square = np.reshape([key[:4] for key in alike], (-1, 4)).T
        self.price, self.curvature = slope + 2 * square * self._start_mw, square / count
        self.feed = sparse.csr_array(injection[:, unit])
        self._width_mw, self._cap = count * (end_mw - self._start_mw), units.available[unit]
        self._least_cap_mw = np.where(self._start_mw == low_mw[unit], self._start_mw, -np.inf)

        at_node = sparse.csr_array(
            (fixed.sign, (fixed.node, np.arange(len(fixed)))), shape=(grid.n_nodes, len(fixed))
        )
        moving = np.flatnonzero(fixed.uncertain != NONE)
        self._feed_mw = at_node @ fixed.p_mw + units.injection @ low_mw
        self._feed_slopes = at_node[:, moving] @ uncertainty.basis_mw[fixed.uncertain[moving]]
        self._cost = float(sum(map(hourly_cost, units.cost, low_mw)))

    def idle_feed_mw(self, points: Floats) -> Floats:
        """Points × nodes, with no offer taken."""
        return self._feed_mw + points @ self._feed_slopes.T

    def idle_cost(self, points: Floats) -> Floats:
        return self._cost + uncertain_cost(self._grid, self._values_mw(points))

    def width_mw(self, points: Floats) -> Floats:
        """Points × offers. Negative where less is available than a unit's least power."""
        width_mw, capped = np.tile(self._width_mw, (len(points), 1)), self._cap != NONE
        cap_mw, start_mw = self._values_mw(points)[:, self._cap[capped]], self._start_mw[capped]
        is_short = cap_mw < self._least_cap_mw[capped] - _ROUNDING_MW
        width_mw[:, capped] = np.where(
            is_short, -1, (cap_mw - start_mw).clip(0, width_mw[:, capped])
        )
        return width_mw

    def _values_mw(self, points: Floats) -> Floats:
        return self._uncertainty.reference_mw + points @ self._uncertainty.basis_mw.T


def _pieces(
    curve: CostCurve, low_mw: float, high_mw: float, is_capped: bool
) -> Iterator[tuple[float, float, float]]:
    """Start, end and slope. A unit with no range has none, unless its cap must be checked."""
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings_mw = -np.subtract.outer(curve.intercepts, curve.intercepts) / np.subtract.outer(
            curve.slopes, curve.slopes
        )
    inner_mw = np.unique(crossings_mw[(crossings_mw > low_mw) & (crossings_mw < high_mw)])
    knots_mw = np.array([low_mw, *inner_mw, high_mw])
    middles_mw = (knots_mw[:-1] + knots_mw[1:]) / 2
    on_top = np.argmax(np.outer(middles_mw, curve.slopes) + curve.intercepts, axis=1)
    start = 0
    for line, run in itertools.groupby(on_top):
        end = start + len(list(run))
        if high_mw > low_mw or is_capped:
            yield knots_mw[start], knots_mw[end], curve.slopes[line]
        start = end
