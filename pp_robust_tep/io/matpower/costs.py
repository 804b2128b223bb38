"""MATPOWER's cost rows as pandapower's `poly_cost` and `pwl_cost`."""

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.matpower.cost_rows import PIECEWISE


def add_costs(net: pp.pandapowerNet, costs: pd.DataFrame, elements: pd.DataFrame) -> None:
    """Price `elements`, whose `et` and `element` share their rows with `costs`."""
    priced = costs.join(elements)
    _add_polynomials(net, priced[priced.model != PIECEWISE])
    _add_piecewise(net, priced[priced.model == PIECEWISE])


def _add_piecewise(net: pp.pandapowerNet, costs: pd.DataFrame) -> None:
    if costs.empty:
        return
    segments, constants = [], []
    for cost in costs.itertuples():
        p_mw, hourly = cost.parameters[: 2 * int(cost.ncost)].reshape(-1, 2).T
        slopes = np.diff(hourly) / np.diff(p_mw)
        segments.append(np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist())
        constant = hourly[0] - slopes[0] * p_mw[0]
        constants.append(constant if abs(constant) > 1e-12 * abs(hourly).max() else 0.0)
    pp.create_pwl_costs(net, costs.element.to_numpy(), costs.et.to_numpy(), segments, check=False)
    _add_constants(net, costs.assign(constant=constants)[np.array(constants) != 0])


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


def _add_constants(net: pp.pandapowerNet, costs: pd.DataFrame) -> None:
    """A `pwl_cost` passes through the origin, so a unit of 0 MW carries the rest."""
    if costs.empty:
        return
    units = list(zip(costs.et, costs.element, strict=True))
    carriers = pp.create_sgens(
        net,
        [net[et].at[unit, "from_bus" if et == "dcline" else "bus"] for et, unit in units],
        p_mw=0.0,
        name=[f"constant cost of {et} {unit}" for et, unit in units],
        in_service=[bool(net[et].at[unit, "in_service"]) for et, unit in units],
        controllable=True,
        min_p_mw=0.0,
        max_p_mw=0.0,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
    )
    pp.create_poly_costs(net, carriers, "sgen", 0.0, cp0_eur=costs.constant.to_numpy(), check=False)
