"""The rows of `gencost` and `dclinecost`: their checks, and what rounding did to their shape."""

from typing import Any

import numpy as np
import pandas as pd

from pp_robust_tep.arrays import Floats
from pp_robust_tep.io.matpower.remarks import Remarks

PIECEWISE, POLYNOMIAL = 1, 2

_ROUNDING_SHARE = 5e-4
"""Of a curve's rise. Rounding MW to two decimals shifts a 50 MW unit's points by about this."""
_NOISE_SHARE = 1e-9
"""Of the linear term. A fit to points on a line leaves such a quadratic term, of either sign."""
_SLOPE_NOISE_SHARE = 1e-9
"""Planning takes a dip of this share of the steepest slope for floating-point noise."""
_MAX_POINTS = 200
"""Each point is compared with each segment; real curves have a dozen."""


def checked_costs(field: str, costs: pd.DataFrame, count: int, remarks: Remarks) -> pd.DataFrame:
    if costs.empty:
        return costs
    if len(costs) not in (count, 2 * count):
        remarks.refuse(field, f"has {len(costs)} rows for {count} elements")
    costs = costs.iloc[:count]  # a second half prices reactive power
    complaints = pd.Series([_cost_complaint(row) for row in costs.itertuples()], costs.index)
    for complaint in filter(None, complaints.unique()):
        remarks.refuse(field, complaint, complaints == complaint)
    return costs


def _cost_complaint(cost: Any) -> str:
    if cost.model not in (PIECEWISE, POLYNOMIAL):
        return "the model must be 1 (piecewise linear) or 2 (polynomial)"
    count = cost.ncost * (2 if cost.model == PIECEWISE else 1)
    if cost.ncost % 1 or not 0 <= count <= len(cost.parameters):
        return "the number of points or coefficients does not fit the row"
    parameters = cost.parameters[: int(count)]
    if not np.isfinite(parameters).all():
        return "must hold finite numbers"
    if cost.model == POLYNOMIAL and parameters[:-3].any():
        return "a cost above degree 2 is not supported"
    if cost.model == PIECEWISE and (cost.ncost < 2 or (np.diff(parameters[::2]) <= 0).any()):
        return "a piecewise cost needs two points or more, in order of rising power"
    return ""


def made_convex(
    field: str, costs: pd.DataFrame, priced: pd.DataFrame, remarks: Remarks
) -> pd.DataFrame:
    """`costs`, with those mended that are concave only by rounding.

    A cost that is truly concave stays, and planning refuses it if its element is in service.
    """
    if costs.empty:
        return costs
    reach_mw = np.maximum(priced.pmin.abs(), priced.pmax.abs())
    rows = [_mended(cost, reach_mw[cost.Index]) for cost in costs.itertuples()]
    is_mended = pd.Series([row is not None for row in rows], costs.index)
    message = (
        "the cost is concave by rounding, and is read as the convex curve within "
        f"{_ROUNDING_SHARE:.2%} of it"
    )
    remarks.warn(field, message, is_mended)
    kept = zip(costs.ncost, costs.parameters, strict=True)
    ncost, parameters = zip(*(row or old for row, old in zip(rows, kept, strict=True)), strict=True)
    return costs.assign(ncost=ncost, parameters=list(parameters))


def _mended(cost: Any, reach_mw: float) -> tuple[int, Floats] | None:
    """A new `ncost` and `parameters`, or None if the cost stays."""
    count = int(cost.ncost)
    if cost.model == PIECEWISE:
        points = _convex_points(cost.parameters[: 2 * count].reshape(-1, 2))
        return None if points is None else (len(points), points.ravel())
    if count >= 3:
        quadratic, linear = cost.parameters[count - 3 : count - 1]
        if quadratic < 0 and -quadratic * reach_mw <= _NOISE_SHARE * abs(linear):
            return 2, cost.parameters[count - 2 : count]
    return None


def _convex_points(points: Floats) -> Floats | None:
    """For rows of (MW, cost) that are concave by rounding, those of the curve that MATPOWER pays.

    Its OPF charges the highest of the lines through the segments. None for any other curve.
    """
    p_mw, hourly = points.T
    slopes = np.diff(hourly) / np.diff(p_mw)
    dips = np.diff(slopes) < -_SLOPE_NOISE_SHARE * abs(slopes).max()
    if not dips.any() or len(points) > _MAX_POINTS:
        return None
    intercepts = hourly[:-1] - slopes * p_mw[:-1]

    def highest(at_mw: Floats) -> Floats:
        return (np.outer(at_mw, slopes) + intercepts).max(axis=1)

    if not (highest(p_mw) - hourly).max() <= _ROUNDING_SHARE * np.ptp(hourly):
        return None
    corners_mw = [p_mw[0]]
    line = np.argmax(slopes * p_mw[0] + intercepts)
    # A corner this close to the last would leave a segment whose slope is mostly noise.
    least_mw = 1e-4 * np.ptp(p_mw)
    while len(steeper := np.flatnonzero(slopes > slopes[line])):
        crossings_mw = (intercepts[line] - intercepts[steeper]) / (slopes[steeper] - slopes[line])
        line = steeper[np.argmin(crossings_mw)]
        if corners_mw[-1] + least_mw < crossings_mw.min() < p_mw[-1] - least_mw:
            corners_mw.append(crossings_mw.min())
    at_mw = np.array([*corners_mw, p_mw[-1]])
    return np.column_stack([at_mw, highest(at_mw)])
