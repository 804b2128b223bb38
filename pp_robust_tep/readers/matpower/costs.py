"""MATPOWER's cost rows as pandapower's `poly_cost` and `pwl_cost`."""

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.readers.matpower.case import PIECEWISE


def add_costs(net: pp.pandapowerNet, costs: pd.DataFrame, elements: pd.DataFrame) -> None:
    """Price `elements`, whose `et` and `element` share their rows with `costs`."""
    priced = costs.join(elements)
    _add_polynomials(net, priced[priced.model != PIECEWISE])
    for cost in priced[priced.model == PIECEWISE].itertuples():
        p_mw, hourly = cost.parameters[: 2 * int(cost.ncost)].reshape(-1, 2).T
        slopes = np.diff(hourly) / np.diff(p_mw)
        points = np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist()
        pp.create_pwl_cost(net, cost.element, cost.et, points, check=False)
        constant = hourly[0] - slopes[0] * p_mw[0]
        if abs(constant) > 1e-12 * abs(hourly).max():
            _add_constant(net, cost.et, cost.element, constant)


def _add_polynomials(net: pp.pandapowerNet, costs: pd.DataFrame) -> None:
    if costs.empty:
        return
    rows = [np.r_[0, 0, 0, cost.parameters[: int(cost.ncost)]][-3:] for cost in costs.itertuples()]
    quadratic, linear, constant = np.transpose(rows)
    pp.create_poly_costs(
        net,
        costs.element.to_numpy(),
        costs.et.to_numpy(),
        cp1_eur_per_mw=linear,
        cp0_eur=constant,
        cp2_eur_per_mw2=quadratic,
        check=False,
    )


def _add_constant(net: pp.pandapowerNet, et: str, element: int, hourly_cost: float) -> None:
    """A `pwl_cost` passes through the origin, so a unit of 0 MW carries the rest."""
    unit = net[et].loc[element]
    carrier = pp.create_sgen(
        net,
        unit.from_bus if et == "dcline" else unit.bus,
        p_mw=0.0,
        name=f"constant cost of {et} {element}",
        in_service=bool(unit.in_service),
        controllable=True,
        min_p_mw=0.0,
        max_p_mw=0.0,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
    )
    pp.create_poly_cost(net, carrier, "sgen", 0.0, cp0_eur=hourly_cost, check=False)
