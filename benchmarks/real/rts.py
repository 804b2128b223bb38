"""RTS-GMLC (https://github.com/GridMod/RTS-GMLC, by DOE/NREL/ALLIANCE) in an invented 2040.

Its files are not part of this project. They give the three ratings, ramp rates, lengths, fuel costs
and hours. The growth, the gas that replaces coal and the prices of projects are invented. No unit
has a least output, and what only AC flow needs is left out.
"""

from math import sqrt
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_robust_tep as tep
from benchmarks.real import nets, year

KNOWN_CAPITAL = 109_718_000
"""Six upgrades that an independent heuristic found for the states without fuel. No bound."""
HOURS_BY_STATE = {"peak": 200, "dark peak": 300, "green": 2_260, "typical": 6_000}
FILES = "bus.csv", "branch.csv", "gen.csv", "DAY_AHEAD_pv.csv", *year.FILES

_PERIODS = {2030: (5, 0.85), 2035: (5, 0.92), 2040: (10, 1.0)}
"""Each one's years, and its share of the load."""
_LOAD_GROWTH, _RENEWABLE_GROWTH, _HYDRO_SHARE = 1.3, 3.0, 0.5
_GAS_BUSES, _GAS_MW, _GAS_MODEL = [115, 116, 123, 216, 223, 315], 700, "107_CC_1"
_SLACK, _RAMPING_MINUTES = "113_CT_1", 15
_BUDGET, _DEVIATION_PERCENT = 8, 5
_CAPITAL_PER_KM_BY_KV = {138: 0.9e6, 230: 1.2e6}
_BAYS_CAPITAL, _TRAFO_CAPITAL, _LIFETIME_YEARS = 3e6, 12e6, 40
_UPGRADE_FACTOR, _UPGRADE_SHARE_OF_CAPITAL = 1.6, 0.35
_BASE_MVA, _KM_PER_MILE = 100, 1.609344

Hours = dict[str, pd.DataFrame]
"""MW of each `load`, and available MW of each `sgen`."""


def state_net(folder: Path, *, has_fuel: bool, has_periods: bool) -> pp.pandapowerNet:
    """Four of the year's hours as states, with a budget set around each."""
    net, hours = _net_and_hours(folder)
    load_mw = hours["load"].sum(axis=1)
    residual_mw = load_mw - hours["sgen"].sum(axis=1)
    median = residual_mw.sort_values().index[len(residual_mw) // 2]
    chosen = load_mw.idxmax(), residual_mw.idxmax(), residual_mw.idxmin(), median
    for (name, duration_h), hour in zip(HOURS_BY_STATE.items(), chosen, strict=True):
        changes = {
            ("load", "scaling"): hours["load"].loc[hour] / net.load.p_mw,
            ("sgen", "max_p_mw"): hours["sgen"].loc[hour],
        }
        tep.create_operating_state(net, name, duration_h if has_fuel else 0, changes)
    if has_periods:
        for first_year, (n_years, share) in _PERIODS.items():
            tep.create_period(net, first_year, n_years, {("load", "p_mw"): share * net.load.p_mw})
    tep.create_budget_uncertainty(net, _BUDGET, deviation_percent=_DEVIATION_PERCENT)
    return net


def hourly_net(folder: Path) -> pp.pandapowerNet:
    """The set is the convex hull of all hours."""
    net, hours = _net_and_hours(folder)
    tep.create_cvar_uncertainty(net, hours, 1 - 1 / len(hours["load"]))
    return net


def _net_and_hours(folder: Path) -> tuple[pp.pandapowerNet, Hours]:
    buses, branches, units, solar_mw, regions_mw, wind_mw = (
        pd.read_csv(folder / name, index_col=0 if name in ("bus.csv", "gen.csv") else None)
        for name in FILES
    )
    net = pp.create_empty_network(sn_mva=_BASE_MVA, f_hz=60)
    names = buses["Bus Name"]
    pp.create_buses(net, len(buses), buses.BaseKV.to_numpy(), buses.index, names.to_numpy())
    peak_mw = buses["MW Load"][buses["MW Load"] > 0]
    pp.create_loads(net, peak_mw.index, _LOAD_GROWTH * peak_mw.to_numpy())
    _add_branches(net, branches)
    _add_units(net, units)
    _offer_projects(net)
    area = buses.Area[peak_mw.index].set_axis(net.load.index)
    plants_mw = wind_mw.join(solar_mw, rsuffix=" of solar")[net.sgen.name]
    return net, {
        "load": _LOAD_GROWTH * year.shared_by_area(regions_mw, net.load.p_mw, area),
        "sgen": _RENEWABLE_GROWTH * plants_mw.set_axis(net.sgen.index, axis=1),
    }


def _add_branches(net: pp.pandapowerNet, branches: pd.DataFrame) -> None:
    for _, row in branches.iterrows():
        ends = row["From Bus"], row["To Bus"]
        high, low = sorted(ends, key=lambda bus: -net.bus.vn_kv[bus])
        kv, mva = net.bus.vn_kv[high], row["Cont Rating"]
        common = {
            "name": row.UID,
            "max_loading_percent": 100.0,
            "emergency_rating_percent": 100 * row["LTE Rating"] / mva,
            "short_term_rating_percent": 100 * row["STE Rating"] / mva,
        }
        if row["Tr Ratio"]:
            percent_per_pu = 100 * mva / _BASE_MVA
            common |= {"sn_mva": mva, "pfe_kw": 0, "i0_percent": 0}
            common |= {"vn_hv_kv": kv, "vn_lv_kv": row["Tr Ratio"] * net.bus.vn_kv[low]}
            common["vkr_percent"] = percent_per_pu * row.R
            common["vk_percent"] = percent_per_pu * np.hypot(row.R, row.X)
            pp.create_transformer_from_parameters(net, high, low, **common)
        else:
            length_km = _KM_PER_MILE * max(row.Length, 1)
            r, x = np.array([row.R, row.X]) * kv**2 / _BASE_MVA / length_km
            max_i_ka = mva / (sqrt(3) * kv)
            pp.create_line_from_parameters(net, *ends, length_km, r, x, 0, max_i_ka, **common)


def _add_units(net: pp.pandapowerNet, units: pd.DataFrame) -> None:
    """Wind and solar are curtailed at once, so only the others have a limit on redispatch."""
    gas = units.loc[[_GAS_MODEL] * len(_GAS_BUSES)].set_axis([f"{b}_CC_NEW" for b in _GAS_BUSES])
    gas["Ramp Rate MW/Min"] *= _GAS_MW / gas["PMax MW"]
    gas["PMax MW"], gas["Bus ID"] = _GAS_MW, _GAS_BUSES
    is_gone = (units.Fuel == "Coal") | units["Unit Type"].isin(["RTPV", "CSP", "STORAGE"])
    is_renewable = units["Unit Type"].isin(["WIND", "PV"])
    renewable, firm = units[is_renewable], pd.concat([units[~is_gone & ~is_renewable], gas])
    is_hydro = (firm.Fuel == "Hydro").to_numpy()

    def columns(own: pd.DataFrame, factor: float | np.ndarray) -> dict:
        where = {"buses": own["Bus ID"].to_numpy(), "name": own.index.to_numpy()}
        limits = {"min_p_mw": 0.0, "max_p_mw": factor * own["PMax MW"].to_numpy()}
        return where | limits | {"p_mw": 0.0, "controllable": True}

    pp.create_sgens(net, **columns(renewable, _RENEWABLE_GROWTH))
    pp.create_gens(net, **columns(firm, np.where(is_hydro, _HYDRO_SHARE, 1)))
    net.gen["slack"] = net.gen.name == _SLACK
    net.gen["max_redispatch_mw"] = _RAMPING_MINUTES * firm["Ramp Rate MW/Min"].to_numpy()
    mmbtu_per_mwh = np.where(is_hydro, 0, firm.HR_incr_2 / 1000)
    cost_per_mwh = mmbtu_per_mwh * firm["Fuel Price $/MMBTU"] + firm.VOM
    pp.create_poly_costs(net, net.gen.index, "gen", cost_per_mwh.to_numpy())


def _offer_projects(net: pp.pandapowerNet) -> None:
    """New circuits beside every branch, and a better conductor on every line."""
    per_km = net.line.from_bus.map(net.bus.vn_kv).map(_CAPITAL_PER_KM_BY_KV)
    capital = _BAYS_CAPITAL + per_km * net.line.length_km
    for table, price in (("line", capital.round(-3)), ("trafo", _TRAFO_CAPITAL)):
        terms = {"max_circuits": nets.MAX_CIRCUITS, "lifetime_years": _LIFETIME_YEARS}
        tep.create_parallel_candidates(net, net[table].index, price, element_type=table, **terms)
    price = (_UPGRADE_SHARE_OF_CAPITAL * capital).round(-3)
    tep.create_upgrade_candidates(
        net, net.line.index, price, rating_factor=_UPGRADE_FACTOR, lifetime_years=_LIFETIME_YEARS
    )
