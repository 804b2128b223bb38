"""The only use of pandapower's private API: its model of transformers.

Tap changers, characteristic tables and the star equivalent have many cases, and flows must equal
`rundcpp`'s in all of them. These functions run pandapower's own code, with `rundcpp`'s default
options, on a scratch net that holds nothing but the transformers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.build_branch import _calc_branch_values_from_trafo_df, _trafo_df_from_trafo3w
from pandapower.pypower.idx_bus import BASE_KV

from pp_robust_tep.arrays import Floats

_OPTIONS = {
    "mode": "dc",
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
}
_FAILURES = (UserWarning, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


class Windings(NamedTuple):
    """Pi models behind an ideal transformer, per unit of 1 MVA. Each is windings × transformers."""

    r_pu: Floats
    x_pu: Floats
    g_from_pu: Floats
    b_from_pu: Floats
    g_to_pu: Floats
    b_to_pu: Floats
    ratio: Floats
    shift_rad: Floats


def transformer_model(
    net: pandapowerNet, trafos: pd.DataFrame, bus_kv: Floats
) -> tuple[Windings, dict[int, str]]:
    """The model of one circuit of each transformer.

    Args:
        net: Supplies the characteristic tables.
        trafos: Rows shaped like `net.trafo` or `net.trafo3w`.
        bus_kv: Sides × transformers: voltage of the buses, from hv to lv.

    Returns:
        The windings, and pandapower's complaint by the index of each transformer that it cannot
        model.
    """
    model: Callable[..., Floats] = _two_windings if len(bus_kv) == 2 else _three_windings
    values = np.full((len(Windings._fields), 1 if len(bus_kv) == 2 else 3, len(trafos)), np.nan)
    complaints: dict[int, str] = {}
    pending = [np.arange(len(trafos))] if len(trafos) else []
    while pending:
        part = pending.pop()
        try:
            with np.errstate(all="ignore"):
                values[:, :, part] = model(net, trafos.take(part), bus_kv[:, part])
        except _FAILURES as error:
            if len(part) == 1:
                complaints[int(trafos.index[part[0]])] = str(error)
            else:
                pending += np.array_split(part, 2)
    return Windings(*values), complaints


def _two_windings(net: pandapowerNet, trafos: pd.DataFrame, bus_kv: Floats) -> Floats:
    hv, lv = np.arange(bus_kv.size).reshape(2, -1)
    trafos = trafos.assign(hv_bus=hv, lv_bus=lv, parallel=1)
    return _branch_values(_scratch(net, bus_kv.size), trafos, bus_kv.ravel())[:, None]


def _three_windings(net: pandapowerNet, trafos: pd.DataFrame, bus_kv: Floats) -> Floats:
    node_kv = np.append(bus_kv, bus_kv[0])  # the star point has the voltage of the hv bus
    hv, mv, lv, star = np.arange(len(node_kv)).reshape(4, -1)
    scratch = _scratch(net, len(node_kv))
    scratch["trafo3w"] = trafos.assign(hv_bus=hv, mv_bus=mv, lv_bus=lv)
    scratch["_pd2ppc_lookups"]["aux"] = {"trafo3w": star}
    values = _branch_values(scratch, _trafo_df_from_trafo3w(scratch), node_kv)
    return values.reshape(len(values), 3, -1)


def _scratch(net: pandapowerNet, n_buses: int) -> pandapowerNet:
    shared = {key: net[key] for key in ("trafo_characteristic_table",) if key in net}
    scratch = pandapowerNet({"sn_mva": 1.0, **shared})
    scratch["_options"] = _OPTIONS
    scratch["_pd2ppc_lookups"] = {"bus": np.arange(n_buses)}
    return scratch


def _branch_values(scratch: pandapowerNet, trafos: Any, node_kv: Floats) -> Floats:
    bus = np.zeros((len(node_kv), BASE_KV + 1))
    bus[:, BASE_KV] = node_kv
    r, x, g, b, more_g, more_b, ratio, shift_degree = _calc_branch_values_from_trafo_df(
        scratch, {"bus": bus}, trafos
    )
    # pandapower keeps twice the shunt of the from end, and what the to end has beyond that.
    shunts = g / 2, b / 2, (g + more_g) / 2, (b + more_b) / 2
    return np.array([r, x, *shunts, ratio, np.deg2rad(shift_degree)], dtype=float)
