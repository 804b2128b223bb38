"""Refuses figures that lie too far apart for floating point to give a true answer.

Each limit lies inside the range in which the differential test (docs/testing.md) finds answers
right, and far outside what real grids have.
"""

from collections.abc import Iterator

import numpy as np

from pp_robust_tep.errors import InputProblem
from pp_robust_tep.model.grid.costs import marginal_price, steepest_prices
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.net.adapters.records import problems_by_table, selected

# Solvers round power to about 1e-9 MW, and that much at the dearest price must not count.
_WIDEST_PRICE_RATIO = 1e8
# Iterative refinement wins digits back only while a solve keeps some of its sixteen.
_WIDEST_REACTANCE_RATIO = 1e12
# Prices are good to about 1e-9, and cuts multiply them by the angle at a branch's limit. On real
# grids that stays below 1e4, even with a placeholder for a rating.
_WIDEST_ANGLE_RAD = 1e6
# The master resolves 1e-15 of its dearest circuit, which is then the default gap.
_WIDEST_COST_RATIO = 1e11
# A limit may be exceeded by 1e-5 MW, which is a hundredth of this.
_LEAST_POWER_MW = 1e-3
# Sums beyond this are rounded by more than the 1e-7 MW to which solvers keep a balance.
_MOST_POWER_MW = 1e8


def magnitude_problems(grid: Grid) -> list[InputProblem]:
    return [*_powers(grid), *(list(_reactances(grid)) or _weak_branches(grid)), *_prices(grid)]


def construction_cost_problems(grid: Grid, operating_hours: float) -> list[InputProblem]:
    """Against the cost of operation; where that is nothing, against the cheapest circuit."""
    cost, branches = grid.candidates.construction_cost, grid.branches
    has_prices = steepest_prices(grid).any()
    base = operating_hours * has_prices * marginal_price(grid) * np.abs(grid.fixed.p_mw).sum()
    what = "what operation costs over operating_hours"
    if not base:
        base, what = cost[cost > 0].min(initial=np.inf), "the cheapest candidate's"
    most = _WIDEST_COST_RATIO * base
    message = (
        f"must be at most {most:.3g}, which is {_WIDEST_COST_RATIO:.0e} times {what}. To forbid a "
        "candidate, set in_service to False; to count construction alone, set operating_hours to 0"
    )
    own = grid.candidates.branch
    labels = branches.element_type[own], branches.element[own]
    return list(problems_by_table(*labels, cost > most, "construction_cost", message))


def _powers(grid: Grid) -> Iterator[InputProblem]:
    fixed, size_mw = grid.fixed, np.abs(grid.fixed.p_mw)
    if (total_mw := size_mw.sum()) and not _LEAST_POWER_MW <= total_mw <= _MOST_POWER_MW:
        message = (
            f"the powers that are not dispatched add up to {total_mw:.3g} MW, and must be from "
            f"{_LEAST_POWER_MW:g} to {_MOST_POWER_MW:.0e} MW; check that they are given in MW"
        )
        is_largest = size_mw == size_mw.max()
        yield from problems_by_table(fixed.element_type, fixed.element, is_largest, "", message)


def _reactances(grid: Grid) -> Iterator[InputProblem]:
    branches = selected(grid.branches, grid.branches.is_ac)
    susceptance = np.abs(branches.susceptance_mw_per_rad)
    if not len(branches) or susceptance.max() <= _WIDEST_REACTANCE_RATIO * susceptance.min():
        return
    # Whichever end is further from the middle is the odd one.
    middle, advice = np.median(susceptance), "take such a branch out of service"
    is_odd = susceptance < susceptance.max() / _WIDEST_REACTANCE_RATIO
    if susceptance.max() / middle >= middle / susceptance.min():
        is_odd = susceptance > susceptance.min() * _WIDEST_REACTANCE_RATIO
        advice = "give such a branch more reactance, or make it a closed switch with z_ohm 0"
    message = (
        f"reactances in per unit differ by a factor of {susceptance.max() / susceptance.min():.3g}"
        f", and may differ by {_WIDEST_REACTANCE_RATIO:.0e}; {advice}"
    )
    yield from problems_by_table(branches.element_type, branches.element, is_odd, "", message)


def _weak_branches(grid: Grid) -> Iterator[InputProblem]:
    branches = selected(grid.branches, grid.branches.is_ac)
    labels, total_mw = (branches.element_type, branches.element), np.abs(grid.fixed.p_mw).sum()
    susceptance = np.abs(branches.susceptance_mw_per_rad)
    is_weak = np.minimum(branches.rating_mw, total_mw) > _WIDEST_ANGLE_RAD * susceptance
    message = (
        "its reactance is so large that its rating, or the whole load, needs an angle of more "
        f"than {_WIDEST_ANGLE_RAD:.0e} rad; take such a branch out of service"
    )
    yield from problems_by_table(*labels, is_weak, "", message)
    # Angle limits are kept as limits on the flow. A grid of a few kW may have small ones.
    least_mw = _LEAST_POWER_MW * min(total_mw / 10, 1.0)
    reach_mw = susceptance * (branches.max_angle_rad - branches.min_angle_rad)
    for end_rad in (branches.min_angle_rad, branches.max_angle_rad):
        reach_mw = np.minimum(reach_mw, np.where(end_rad, susceptance * np.abs(end_rad), np.inf))
    message = (
        f"its angle limits allow it less than {least_mw:.3g} MW, which is too little to keep them "
        "by; drop those limits, or take the branch out of service"
    )
    yield from problems_by_table(
        *labels, ~is_weak & (reach_mw > 0) & (reach_mw < least_mw), "", message
    )


def _prices(grid: Grid) -> Iterator[InputProblem]:
    units, marginal = grid.units, marginal_price(grid)
    is_dear = steepest_prices(grid) > (most := _WIDEST_PRICE_RATIO * marginal)
    limit = (
        f"must be at most {most:.3g} per MWh, which is {_WIDEST_PRICE_RATIO:.0e} times the "
        f"{marginal:.3g} at which the cheapest units cover the demand"
    )
    sheds = units.element_type == "shedding"
    if (is_dear & sheds).any():
        loads = tuple(units.element[is_dear & sheds].tolist())
        message = f"{limit}. To forbid shedding, give None to run, or inf in the column"
        yield InputProblem("load", "shedding_cost", loads, message)
    message = f"its price {limit}. Lower it, or set prices that are next to nothing to 0"
    yield from problems_by_table(units.element_type, units.element, is_dear & ~sheds, "", message)
