"""Convex costs as straight pieces, never below the true curve."""

from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.model.grid.model import CostCurve, Grid

MAX_PIECES = 4096
_MERIT_ORDER_STEPS = 8


@dataclass(frozen=True, eq=False)
class LinearCosts:
    """One curve without a quadratic term per unit; together at most `error` per hour too dear."""

    curves: tuple[CostCurve, ...]
    error: float


def hourly_cost(curve: CostCurve, p_mw: Floats) -> Floats:
    pieces = np.multiply.outer(p_mw, curve.slopes) + curve.intercepts
    return curve.quadratic * p_mw**2 + pieces.max(axis=-1)


def uncertain_cost(grid: Grid, uncertain_mw: Floats) -> Floats:
    """What undispatched elements cost beyond their reference; the last axis runs over elements."""
    costs = (hourly_cost(curve, uncertain_mw[..., e]) for e, curve in grid.uncertain_costs)
    return sum(costs, np.zeros(uncertain_mw.shape[:-1]))


def can_earn(grid: Grid) -> bool:
    """Whether any cost might fall below 0. If not, no hour costs less than that."""
    units = grid.units

    def stays_above_0(curve: CostCurve, low_mw: float, high_mw: float) -> bool:
        cheapest_mw = np.where(curve.slopes > 0, low_mw, np.where(curve.slopes < 0, high_mw, 0))
        return bool((curve.slopes * cheapest_mw + curve.intercepts >= 0).any())

    each = map(stays_above_0, units.cost, units.min_mw, units.max_mw)
    return bool(grid.uncertain_costs) or not all(each)


def steepest_prices(grid: Grid) -> Floats:
    """For each unit, the most that a MW can cost or earn, up to the size of the demand."""
    reach_mw = np.minimum(np.abs(grid.units.max_mw), np.abs(grid.fixed.p_mw).sum())
    curves = zip(grid.units.cost, reach_mw, strict=True)
    return np.array([np.abs(one.slopes).max() + 2 * one.quadratic * mw for one, mw in curves])


def marginal_price(grid: Grid) -> float:
    """The size of the price at which the cheapest units cover the reference demand.

    Unlike a mean, it is not moved by prices that are never paid. If that power is free, it is the
    lowest price above 0, and 1 if there is none.
    """
    units, demand_mw = grid.units, -grid.fixed.sign @ grid.fixed.p_mw
    caps_mw = np.append(grid.uncertain.reference_mw, np.inf)[units.available]
    reach_mw = np.minimum(units.max_mw, caps_mw).clip(0, abs(demand_mw))
    first = [np.abs(one.slopes[one.slopes != 0][:1]).sum() for one in units.cost]
    prices = first + reach_mw * [one.quadratic for one in units.cost]
    order = np.argsort(prices)
    supply_mw = np.cumsum((reach_mw * (units.injection.sum(axis=0) > 0))[order])
    last = min(int(np.searchsorted(supply_mw, demand_mw)), len(order) - 1)
    return next((float(price) for price in prices[order[last:]] if price), 1.0)


def linearise(grid: Grid, low_mw: Floats, high_mw: Floats, tolerance: float) -> LinearCosts:
    """Replace squares by chords, to `tolerance` of the cost of dispatch without a grid."""
    units = grid.units
    curved = [g for g, curve in enumerate(units.cost) if curve.quadratic > 0]
    if not curved:
        return LinearCosts(units.cost, 0.0)
    message = "a quadratic cost needs min_p_mw and max_p_mw, as nothing else limits this element"
    unlimited = [g for g in curved if not np.isfinite(high_mw[g] - low_mw[g])]
    if unlimited:
        raise InputError(
            InputProblem(units.element_type[g], "max_p_mw", (int(units.element[g]),), message)
            for g in unlimited
        )
    allowed = tolerance * cost_scale(grid, low_mw, high_mw) / len(curved)
    curves, error = list(units.cost), 0.0
    for g in curved:
        curves[g], excess = _straightened(units.cost[g], low_mw[g], high_mw[g], allowed)
        error += excess
    return LinearCosts(tuple(curves), error)


def linearise_uncertain(
    grid: Grid, low_mw: Floats, high_mw: Floats, tolerance: float
) -> LinearCosts:
    """The same for `Grid.uncertain_costs`, each to `tolerance` of its own square term."""
    curves, error = [], 0.0
    for e, curve in grid.uncertain_costs:
        if curve.quadratic > 0:
            allowed = tolerance * curve.quadratic * max(low_mw[e] ** 2, high_mw[e] ** 2)
            curve, excess = _straightened(curve, low_mw[e], high_mw[e], allowed)
            error += excess
        curves.append(curve)
    return LinearCosts(tuple(curves), error)


def _straightened(
    curve: CostCurve, low_mw: float, high_mw: float, allowed: float
) -> tuple[CostCurve, float]:
    slopes, intercepts, excess = chords(low_mw, high_mw, allowed / curve.quadratic)
    straight = CostCurve(
        np.add.outer(curve.slopes, curve.quadratic * slopes).ravel(),
        np.add.outer(curve.intercepts, curve.quadratic * intercepts).ravel(),
    )
    return straight, curve.quadratic * excess


def chords(low: float, high: float, allowed: float) -> tuple[Floats, Floats, float]:
    """Slopes and intercepts of equal chords of v², and the most by which they exceed it."""
    wanted = (high - low) / (2 * np.sqrt(allowed)) if allowed > 0 else MAX_PIECES
    count = int(np.clip(np.ceil(wanted), 1, MAX_PIECES))
    knots = np.linspace(low, high, count + 1)
    return knots[:-1] + knots[1:], -knots[:-1] * knots[1:], ((high - low) / count) ** 2 / 4


def cost_scale(grid: Grid, low_mw: Floats, high_mw: Floats) -> float:
    """The size of the hourly cost: that of the merit order at the reference demand."""
    demand_mw = -grid.fixed.sign @ grid.fixed.p_mw
    feed = np.asarray(grid.units.injection.sum(axis=0)).ravel()
    reach_mw = np.abs(grid.fixed.p_mw).sum() + np.abs(np.nan_to_num(high_mw, posinf=0)).sum()
    low_mw, high_mw = np.clip([low_mw, high_mw], -reach_mw, reach_mw)
    p_mw = np.linspace(low_mw, high_mw, _MERIT_ORDER_STEPS + 1, axis=1)
    p_mw[feed < 0] = p_mw[feed < 0, ::-1]
    cost = np.array([hourly_cost(c, p) for c, p in zip(grid.units.cost, p_mw, strict=True)])
    step_mw, step_cost = np.diff(feed[:, None] * p_mw).ravel(), np.diff(cost).ravel()
    order = np.flatnonzero(step_mw > 0)
    order = order[np.argsort(step_cost[order] / step_mw[order])]
    supply_mw = feed @ p_mw[:, 0] + np.cumsum([0, *step_mw[order]])
    total = cost[:, 0].sum() + np.cumsum([0, *step_cost[order]])
    return abs(float(np.interp(demand_mw, supply_mw, total)))
