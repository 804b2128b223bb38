"""Starter tables for a net, which the readers take back as they are."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.io.gaps import generator_table
from pp_robust_tep.io.sheets.labels import Labels
from pp_robust_tep.net.tables.schema import ENDS

PLACEHOLDER_COST_PER_KM = 1e6
_PLACEHOLDER_COST = 10_000_000
_TO_FILL_IN = {"lifetime_years": None, "earliest_year": None}
_TRAFO_PARAMETERS = [
    *("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    *("pfe_kw", "i0_percent", "shift_degree"),
]
_PLACEHOLDER_LOAD_FACTORS = (1.0, 0.9, 1.1)
_PARAMETERS = ["length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]
_DEFAULTS = {"g_us_per_km": 0.0, "df": 1.0, "max_loading_percent": 100.0}


def candidate_template(net: pandapowerNet) -> pd.DataFrame:
    """One more circuit beside each line in service that has a rating, at a placeholder cost."""
    lines = net.line[net.line.in_service & net.line.max_i_ka.notna()]
    table = _beside(net, "line", lines, (lines.length_km * PLACEHOLDER_COST_PER_KM).round())
    table[_PARAMETERS] = lines[_PARAMETERS]
    for column, default in _DEFAULTS.items():
        if column in lines and (lines[column].dropna() != default).any():
            table[column] = lines[column]
    return table.assign(**_TO_FILL_IN)


def trafo_template(net: pandapowerNet) -> pd.DataFrame:
    """One more transformer beside each one in service, without its taps."""
    trafos = net.trafo[net.trafo.in_service].dropna(subset=_TRAFO_PARAMETERS)
    table = _beside(net, "trafo", trafos, _PLACEHOLDER_COST)
    table[_TRAFO_PARAMETERS] = trafos[_TRAFO_PARAMETERS]
    if "max_loading_percent" in trafos:
        table["max_loading_percent"] = trafos.max_loading_percent.replace(np.inf, np.nan)
    return table.assign(min_shift_degree=None, max_shift_degree=None, **_TO_FILL_IN)


def dcline_template(net: pandapowerNet) -> pd.DataFrame:
    """A placeholder link beside the longest line."""
    lines = net.line[net.line.in_service].nlargest(1, "length_km")
    table = _beside(net, "line", lines, _PLACEHOLDER_COST)
    return table.assign(name="link", max_p_mw=500, **_TO_FILL_IN)


def period_template() -> pd.DataFrame:
    return pd.DataFrame({"year": [2030, 2035, 2040], "years": 5, "load growth (%)": [0, 10, 20]})


def state_template() -> pd.DataFrame:
    rows = [("peak", 0, 1.0), ("day", 5000, 0.8), ("night", 3760, 0.5)]
    return pd.DataFrame(rows, columns=["name", "hours", "load scaling"])


def sample_template(net: pandapowerNet) -> pd.DataFrame:
    """Three placeholder observations around the present value of each load in service."""
    loads = net.load[net.load.in_service]
    headers = Labels("load", net.load).unambiguous(net.load)
    present_mw = (loads.p_mw * loads.scaling).rename(headers)
    table = pd.DataFrame([(present_mw * factor).round(6) for factor in _PLACEHOLDER_LOAD_FACTORS])
    times = [f"2030-01-01 {hour:02}:00" for hour in table.index]
    table.insert(0, "timestamp" if "time" in table else "time", times)
    return table


def generator_template(net: pandapowerNet) -> pd.DataFrame:
    """Each generator in service, with the limits that it has and an empty cell for its cost."""
    units = generator_table(net).query("in_service")
    table = units[["et", "element", "name"]].rename(columns={"et": "element_type"})
    table["bus"] = units.bus.map(Labels("bus", net.bus).unambiguous(net.bus))
    table["cost_per_mwh"] = np.nan
    for column in ("min_p_mw", "max_p_mw"):
        # Read back, an upper limit would make a fixed generator controllable.
        table[column] = units[column].where(units.is_dispatched & np.isfinite(units[column]))
    return table


def _beside(net: pandapowerNet, kind: str, branches: pd.DataFrame, cost: object) -> pd.DataFrame:
    """The names end up in the report, so they quote the branch's own where that says more."""
    labels = Labels(kind, branches).unambiguous(branches)
    names = [
        f"beside {name}" if labels[index] == name != str(index) else f"beside {kind} {index}"
        for index, name in zip(branches.index, branches["name"].astype(str), strict=True)
    ]
    buses = Labels("bus", net.bus).unambiguous(net.bus)
    ends = {end: branches[end].map(buses) for end in ENDS[kind]}
    table = pd.DataFrame({"name": names}, index=branches.index)
    return table.assign(**ends, construction_cost=cost, max_circuits=1)
