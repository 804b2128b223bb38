"""`poly_cost` and `pwl_cost` as convex curves."""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.grid.model import NONE, CostCurve, FixedPowers
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.dclines import read_dclines
from pp_robust_tep.net.adapters.records import selected
from pp_robust_tep.net.adapters.units import UnitRows
from pp_robust_tep.net.tables.rows import FINITE, INDEX, Findings, Range, Rows
from pp_robust_tep.net.tables.schema import DISPATCHED_TYPES

_PRICED_TYPES = (*DISPATCHED_TYPES, "dcline")
_CONVEX = Range("a finite number from 0, or the cost is not convex", low=0)
Key = tuple[str, int]


def read_costs(
    net: pandapowerNet,
    buses: Buses,
    units: UnitRows,
    fixed: FixedPowers,
    further_curves: list[CostCurve],
) -> tuple[list[CostCurve], tuple[tuple[int, CostCurve], ...]]:
    """A curve for each unit, followed by `further_curves`; and `Grid.uncertain_costs`.

    As in `rundcopp`, a `gen` that is not controllable costs money too. That constant is added to
    the first curve, since only the sum over all units is ever used.
    """
    findings = buses.findings
    gens = selected(fixed, fixed.element_type == "gen")
    unit_keys, gen_keys = _keys(units), _keys(gens)
    poly = _live_rows(net, "poly_cost", findings, {*unit_keys, *_keys(fixed)})
    pwl = _live_rows(net, "pwl_cost", findings, {*unit_keys, *_keys(fixed)})
    links, is_link = read_dclines(net, buses), units.element_type == "dcline"
    loss_mw = np.zeros(len(units))
    loss_mw[is_link] = links.loss_mw

    if len(poly) or len(pwl):
        given = _given_curves(poly, pwl, {*unit_keys, *gen_keys})
        curves = [given.get(key, _linear(0.0)) for key in unit_keys]
        for unit, forward in zip(np.flatnonzero(is_link), links.forward, strict=True):
            # The price is on the flow at the from side, which receives if power runs backwards.
            offset_mw = 0.0 if forward else loss_mw[unit]
            curves[unit] = _substituted(curves[unit], -units.mw_per_mw[unit, 0], offset_mw)
        gen_curves = [given.get(key, _linear(0.0)) for key in gen_keys]
    else:
        slopes = units.mw_per_mw.sum(axis=1)
        curves = [_linear(slope, 0.0 - loss) for slope, loss in zip(slopes, loss_mw, strict=True)]
        gen_curves = [_linear(1.0)] * len(gens)

    uncertain_costs = tuple(
        (int(position), replace(curve, intercepts=curve.intercepts - _value(curve, p_mw)))
        for curve, position, p_mw in zip(gen_curves, gens.uncertain, gens.p_mw, strict=True)
        if position != NONE and (curve.quadratic != 0 or curve.slopes.any())
    )
    constant = sum(_value(curve, p_mw) for curve, p_mw in zip(gen_curves, gens.p_mw, strict=True))
    curves += further_curves
    if curves:
        curves[0] = replace(curves[0], intercepts=curves[0].intercepts + constant)
    elif len(gens):
        message = "nothing in the net can be dispatched; make a gen controllable"
        findings.refuse("gen", "controllable", gens.element, message)
    return curves, uncertain_costs


def _keys(elements: UnitRows | FixedPowers) -> list[Key]:
    return list(zip(elements.element_type.tolist(), elements.element.tolist(), strict=True))


def _row_keys(rows: Rows) -> list[Key]:
    elements = np.nan_to_num(rows.number("element", INDEX), nan=NONE).astype(np.int64)
    return list(zip(rows.choice("et", _PRICED_TYPES).tolist(), elements.tolist(), strict=True))


def _among(rows: Rows, keys: set[Key]) -> Rows:
    return rows.where(np.array([key in keys for key in _row_keys(rows)], dtype=bool))


def _live_rows(net: pandapowerNet, name: str, findings: Findings, live: set[Key]) -> Rows:
    """The cost rows of elements in service."""
    rows = Rows.of(net, name, findings)
    types = rows.choice("et", _PRICED_TYPES)
    for kind in dict.fromkeys(types[types != ""]):
        rows.where(types == kind).reference("element", Rows.of(net, kind, findings))
    return _among(rows, live)


def _given_curves(poly: Rows, pwl: Rows, priced: set[Key]) -> dict[Key, CostCurve]:
    poly, pwl = _among(poly, priced), _among(pwl, priced)
    pwl = pwl.where(pwl.choice("power_type", ("p", "q")) == "p")
    count = Counter(_row_keys(poly) + _row_keys(pwl))
    for rows in (poly, pwl):
        repeats = np.array([count[key] > 1 for key in _row_keys(rows)], dtype=bool)
        rows.refuse(repeats, "element", "the element has more than one cost for active power")
    coefficients = zip(
        poly.number("cp0_eur", FINITE),
        poly.number("cp1_eur_per_mw", FINITE),
        poly.number("cp2_eur_per_mw2", _CONVEX),
        strict=True,
    )
    curves = [CostCurve(np.array([c1]), np.array([c0]), float(c2)) for c0, c1, c2 in coefficients]
    return dict(zip(_row_keys(poly) + _row_keys(pwl), [*curves, *_piecewise(pwl)], strict=True))


def _piecewise(rows: Rows) -> Iterator[CostCurve]:
    faults = np.full(len(rows), "", dtype=object)
    for row, points in enumerate(rows.objects("points")):
        segments = _segments(points)
        if segments is None:
            faults[row] = "must be a list of finite [p_low, p_high, slope] segments"
            yield _linear(0.0)
            continue
        low, high, slopes = segments.T
        if (high < low).any() or not np.allclose(low[1:], high[:-1], rtol=1e-9, atol=1e-9):
            faults[row] = "each segment must rise from where the one before it ends"
        elif (np.diff(slopes) < -1e-9 * np.abs(slopes).max()).any():
            faults[row] = "slopes must not fall, or the cost is not convex"
        # The first piece passes through the origin, and each meets the next where that begins.
        yield CostCurve(slopes, np.append(0.0, np.cumsum(-np.diff(slopes) * low[1:])))
    for fault in dict.fromkeys(faults[faults != ""]):
        rows.refuse(faults == fault, "points", fault)


def _segments(points: Any) -> Floats | None:
    try:
        if isinstance(points, str):  # a spreadsheet holds the list as text
            text = re.sub(r"\b(inf|Infinity)\b", "1e999", points.replace("np.inf", "inf"))
            points = ast.literal_eval(re.sub(r"np\.\w+", "", text))
        segments = np.array(points, dtype=float)
    except (TypeError, ValueError, SyntaxError):
        return None
    if segments.ndim != 2 or segments.shape[1] != 3 or not len(segments):
        return None
    # The curve goes on beyond its outer ends, so they may be infinite.
    inner = np.concatenate([segments[1:, 0], segments[:-1, 1], segments[:, 2]])
    return segments if np.isfinite(inner).all() else None


def _linear(slope: float, intercept: float = 0.0) -> CostCurve:
    return CostCurve(np.array([slope]), np.array([intercept]))


def _value(curve: CostCurve, p_mw: float) -> float:
    return float(curve.quadratic * p_mw**2 + np.max(curve.slopes * p_mw + curve.intercepts))


def _substituted(curve: CostCurve, factor: float, offset_mw: float) -> CostCurve:
    """The curve of `p` that costs what `curve` does at `factor * p + offset_mw`."""
    return CostCurve(
        slopes=factor * (curve.slopes + 2 * curve.quadratic * offset_mw),
        intercepts=curve.intercepts + curve.slopes * offset_mw + curve.quadratic * offset_mw**2,
        quadratic=float(curve.quadratic * factor**2),
    )
