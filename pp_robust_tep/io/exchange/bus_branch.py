"""The elements that the formats have in common, from plain tables into a net."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.matpower import branches as matpower
from pp_robust_tep.io.matpower.elements import arrays

BRANCH_COLUMNS = [
    "name",
    "from_bus",
    "to_bus",
    "r",
    "x",
    "b",
    "tap",
    "shift",
    "rate_a",
    "in_service",
]
"""Per unit on `net.sn_mva`, with tap and shift at `from_bus`, and 0 for no rating."""


def add_branches(net: pp.pandapowerNet, branches: pd.DataFrame) -> None:
    """Add rows of `BRANCH_COLUMNS`, which may have ratings for outages too.

    They may also say which `is_trafo` whatever its ratio, with its `pfe_kw` and `origin_id`.
    """
    rows = branches.reset_index(drop=True).astype(dict.fromkeys(BRANCH_COLUMNS[1:], float))
    rows = rows.rename(columns={"r": "br_r", "x": "br_x", "b": "br_b", "in_service": "br_status"})
    matpower.add_branches(
        net, rows.assign(f_bus=rows.from_bus + 1, t_bus=rows.to_bus + 1, angmin=0.0, angmax=0.0)
    )
    net.line.loc[net.line.get("max_loading_percent", net.line.df) == 0, "max_i_ka"] = np.nan


def add_generators(
    net: pp.pandapowerNet, units: pd.DataFrame, regulated: pd.Index, slacks: pd.Index
) -> None:
    """The first unit in service at a `regulated` bus is a `gen`; all others are `sgen`s."""
    in_service_first = units.sort_values("in_service", ascending=False, kind="stable")
    is_gen = ~in_service_first.buses.duplicated().sort_index() & units.buses.isin(regulated)
    gens, sgens = units[is_gen].drop(columns="q_mvar"), units[~is_gen].drop(columns="vm_pu")
    if len(gens):
        pp.create_gens(net, **arrays(gens.assign(slack=gens.buses.isin(slacks) & gens.in_service)))
    if len(sgens):
        pp.create_sgens(net, **arrays(sgens))


def add_scheduled_dcline(net: pp.pandapowerNet, p_mw: float, **columns: Any) -> None:
    """Held at its schedule, since the formats give it no rating."""
    pp.create_dcline(net, p_mw=p_mw, min_p_mw=p_mw, max_p_mw=p_mw, loss_percent=0.0, **columns)


def add_couplers(net: pp.pandapowerNet, couplers: pd.DataFrame) -> None:
    """Add rows of `buses`, `elements`, `closed`, `name` and `in_ka` as switches between buses."""
    if len(couplers):
        pp.create_switches(net, et="b", **arrays(couplers))
