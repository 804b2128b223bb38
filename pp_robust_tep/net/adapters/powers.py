"""Elements whose power is given, not dispatched."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.grid.model import NONE, FixedPowers
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.dclines import read_dclines
from pp_robust_tep.net.adapters.records import joined, repeated, selected
from pp_robust_tep.net.adapters.sets import Uncertainty, is_dispatched, set_point_mw
from pp_robust_tep.net.tables.rows import FINITE, POSITIVE, Rows
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES

_PASSIVE = ("motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward", "shunt")
_GENERATING = ("gen", "sgen", "ext_grid", "asymmetric_sgen")


def injection_sign(element_type: str) -> float:
    return 1.0 if element_type in _GENERATING else -1.0


def read_fixed_powers(net: pandapowerNet, buses: Buses, uncertainty: Uncertainty) -> FixedPowers:
    parts = []
    for name in UNCERTAIN_TYPES:
        rows = buses.connected(net, name)
        rows = rows.where(~is_dispatched(rows))
        uncertain = uncertainty.position(rows)
        p_mw = np.append(uncertainty.elements.reference_mw, np.nan)[uncertain]
        p_mw[uncertain == NONE] = set_point_mw(rows.where(uncertain == NONE))
        parts.append(_powers(rows, buses.node[buses.of(rows)], p_mw, uncertain))
    for name in _PASSIVE:
        rows = buses.connected(net, name)
        if len(rows):
            p_mw = _passive_mw(net, rows, buses)
            parts.append(_powers(rows, buses.node[buses.of(rows)], p_mw, np.full(len(rows), NONE)))
    links = read_dclines(net, buses)
    receiving = np.where(links.forward, links.to_node, links.from_node)
    losses = _powers(links.rows, receiving, links.loss_mw, np.full(len(links.rows), NONE))
    return joined([*parts, selected(losses, links.loss_mw != 0)])


def _powers(rows: Rows, node: Ints, p_mw: Floats, uncertain: Ints) -> FixedPowers:
    sign = np.full(len(rows), injection_sign(rows.name))
    return FixedPowers(repeated(rows.name, len(rows)), rows.index, node, sign, p_mw, uncertain)


def _passive_mw(net: pandapowerNet, rows: Rows, buses: Buses) -> Floats:
    """Active power at nominal voltage."""
    if rows.name == "motor":
        shaft_mw = rows.number("pn_mech_mw") * rows.number("loading_percent") / 100
        return shaft_mw * rows.number("scaling") * 100 / rows.number("efficiency_percent", POSITIVE)
    if rows.name in ("ward", "xward"):
        return rows.number("ps_mw") + rows.number("pz_mw")
    if rows.name == "shunt":
        return shunt_power(net, rows, buses, "p_mw")
    p_mw = sum(rows.number(f"p_{phase}_mw") for phase in "abc") * rows.number("scaling")
    message = "counts with the sum of its phases, as in runpp; rundcpp leaves it out"
    rows.remark(p_mw != 0, "", message)
    return p_mw


def shunt_power(net: pandapowerNet, rows: Rows, buses: Buses, column: str) -> Floats:
    """`p_mw` or `q_mvar` at the shunt's step, and the nominal voltage of its bus."""
    step = rows.number("step")
    tabulated = rows.flag("step_dependency_table", False)
    power = np.empty(len(rows))
    power[~tabulated] = rows.where(~tabulated).number(column) * step[~tabulated]
    if tabulated.any():
        table = net.get("shunt_characteristic_table", pd.DataFrame())
        entries = table.reindex(columns=["id_characteristic", "step", column]).astype(float)
        by_step = {(curve, at): value for curve, at, value in entries.to_numpy()}
        curves = rows.where(tabulated).number("id_characteristic_table", FINITE, np.nan)
        keys = zip(curves, step[tabulated], strict=True)
        power[tabulated] = [by_step.get(key, np.nan) for key in keys]
        message = f"net.shunt_characteristic_table has no {column} for this step"
        rows.refuse(tabulated & ~np.isfinite(power), "id_characteristic_table", message)
    rated_kv = rows.number("vn_kv", POSITIVE, np.nan)
    return power * np.where(np.isnan(rated_kv), 1, buses.vn_kv[buses.of(rows)] / rated_kv) ** 2
