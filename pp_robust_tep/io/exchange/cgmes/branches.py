"""pypowsybl's lines, transformers and switches in a net. Its values are in ohms and siemens."""

import math

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.exchange import bus_branch
from pp_robust_tep.io.exchange.cgmes.grid import Grid, courses, geo_json
from pp_robust_tep.io.exchange.cgmes.nodes import is_closed
from pp_robust_tep.io.exchange.cgmes.transformers import windings
from pp_robust_tep.io.exchange.three_windings import Record, add_three_windings
from pp_robust_tep.io.matpower.elements import add_shunts, arrays

_SHORT_LEG = 0.1
"""As a share of the next winding's impedance. The middle winding of real units is often near 0."""


def add_branches(net: pp.pandapowerNet, grid: Grid) -> None:
    _add_transformers(net, grid)
    lines = grid.table("lines")
    lines = lines.assign(
        from_buses=lines.bus1,
        to_buses=lines.bus2,
        in_service=lines.connected1 & lines.connected2,
        mva=grid.rating_mva(lines),
    )
    is_line = (lines.kind == "ACLineSegment") & (lines.kv1 == lines.kv2)
    if is_line.any():
        _add_lines(net, lines[is_line], grid)
    if not is_line.all():
        _add_impedances(net, lines[~is_line])
    _add_switches(net, grid)


def _common(table: pd.DataFrame) -> pd.DataFrame:
    return table[["from_buses", "to_buses", "name", "origin_id", "in_service"]]


def _add_lines(net: pp.pandapowerNet, lines: pd.DataFrame, grid: Grid) -> None:
    stated_km = grid.numbers(lines, "length")
    km = stated_km.where(stated_km > 0, 1.0)
    columns = _common(lines).assign(
        length_km=km,
        r_ohm_per_km=lines.r / km,
        x_ohm_per_km=lines.x / km,
        g_us_per_km=1e6 * (lines.g1 + lines.g2) / km,
        c_nf_per_km=1e9 * (lines.b1 + lines.b2) / (2 * np.pi * net.f_hz) / km,
        max_i_ka=lines.mva / np.sqrt(3) / lines.kv1,
        max_loading_percent=100.0 * lines.mva.notna(),
    )
    index = np.asarray(pp.create_lines_from_parameters(net, **arrays(columns)))
    grid.model.conversion.unmeasured = index[~(stated_km > 0)]
    places = courses(grid.model)
    net.line.loc[index, "geo"] = [
        geo_json("LineString", places[item]) if len(places.get(item, ())) > 1 else None
        for item in lines["item"]
    ]


def _add_impedances(net: pp.pandapowerNet, lines: pd.DataFrame) -> None:
    """Between unequal nominal voltages, shunts make up for the ratio that per unit implies."""
    z_ohm = lines.r + 1j * lines.x
    z_pu = (z_ohm * net.sn_mva / lines.kv1 / lines.kv2).to_numpy()
    step = ((lines.kv1 - lines.kv2) / z_ohm).where(z_ohm != 0, 0.0)
    start = (((lines.g1 + 1j * lines.b1) * lines.kv1 + step) * lines.kv1 / net.sn_mva).to_numpy()
    end = (((lines.g2 + 1j * lines.b2) * lines.kv2 - step) * lines.kv2 / net.sn_mva).to_numpy()
    columns = _common(lines).assign(
        rft_pu=z_pu.real,
        xft_pu=z_pu.imag,
        gf_pu=start.real,
        bf_pu=start.imag,
        gt_pu=end.real,
        bt_pu=end.imag,
        sn_mva=net.sn_mva,
        max_loading_percent=(100 * lines.mva / net.sn_mva).fillna(0.0),
    )
    pp.create_impedances(net, **arrays(columns))


def _add_switches(net: pp.pandapowerNet, grid: Grid) -> None:
    """They include the lines without impedance."""
    table = grid.table("switches")
    in_ka = grid.rating_mva(table) / np.sqrt(3) / table.kv1
    rated_ka = grid.numbers(table, "ratedCurrent") / 1e3
    couplers = table[["name", "origin_id"]].assign(
        buses=table.bus1,
        elements=table.bus2,
        closed=list(map(is_closed, table["item"])),
        in_ka=in_ka.fillna(rated_ka.where(rated_ka > 0)),
    )
    bus_branch.add_couplers(net, couplers)


def _star_kv(row: Record) -> float:
    """pypowsybl's, unless one winding is all but the star point itself.

    A ratio across so small an impedance would keep AC flow from converging from a flat start.
    """
    ohms = {n: math.hypot(row[f"r{n}_at_current_tap"], row[f"x{n}_at_current_tap"]) for n in "123"}
    least, second, _ = sorted(ohms, key=lambda side: ohms[side])
    is_short = ohms[least] < _SHORT_LEG * ohms[second]
    return float(row[f"kv{least}"] * row[f"rho{least}"] if is_short else row["rated_u0"])


def _add_transformers(net: pp.pandapowerNet, grid: Grid) -> None:
    """pypowsybl has each ratio and shift at a winding's bus, and its admittances behind them."""
    ends, number = windings(grid.model), grid.model.number
    rows: list[Record] = []
    magnetised: list[Record] = []

    def rating_mva(row: Record, sides: str) -> float:
        """The limit, or else the rated power, or else 0."""
        own = [(ends[row["item"]][int(side) - 1], row[f"kv{side}"]) for side in sides]
        limit = grid.limits.mva(*((end.link("Terminal"), kv) for end, kv in own))
        sizes = [mva for end, _ in own if (mva := number(end, "ratedS")) > 0]
        return min(sizes, default=0.0) if math.isnan(limit) else limit

    def winding(row: Record, side: str, inner_kv: float) -> Record:
        r, x, g, b = (row[f"{part}{side}_at_current_tap"] for part in "rxgb")
        base_ohm, outer = inner_kv**2 / net.sn_mva, side or "1"
        tap = inner_kv / row[f"kv{outer}"] / row[f"rho{side}"]
        return {"bus": row[f"bus{outer}"], "z": complex(r, x) / base_ohm, "tap": tap} | {
            "shift": -row[f"alpha{side}"],
            "closed": row[f"connected{outer}"],
            "rate_a": rating_mva(row, side or "12"),
            "own_mva": complex(g, -b) * (inner_kv / tap) ** 2,
        }

    for row in grid.table("2_windings_transformers").to_dict("records"):
        first, is_on = winding(row, "", row["kv2"]), row["connected1"] and row["connected2"]
        rows.append(
            first
            | {"name": row["name"], "origin_id": row["origin_id"], "in_service": is_on}
            | {"from_bus": row["bus1"], "to_bus": row["bus2"]}
            | {"r": first["z"].real, "x": first["z"].imag, "b": 0.0}
            | {"pfe_kw": 1e3 * max(first["own_mva"].real, 0.0)}
        )
        magnetised += [first] * is_on
    three = []
    for row in grid.table("3_windings_transformers").to_dict("records"):
        star_kv = _star_kv(row)
        legs = [winding(row, side, star_kv) for side in "123"]
        is_on = sum(leg["closed"] for leg in legs) > 1
        three.append(
            {"name": row["name"], "origin_id": row["origin_id"], "in_service": is_on}
            | {"windings": legs, "pfe_kw": 1e3 * max(sum(leg["own_mva"].real for leg in legs), 0.0)}
        )
        magnetised += [leg for leg in legs if is_on and leg["closed"]]
    rows += add_three_windings(net, three, grid.model.conversion)
    columns = [*bus_branch.BRANCH_COLUMNS, "origin_id", "pfe_kw"]
    bus_branch.add_branches(net, pd.DataFrame(rows, columns=columns).assign(is_trafo=True))
    # As shunts: pandapower's magnetising branch is inductive only, and would alter DC flows.
    if shunts := [(w["bus"], w["own_mva"].imag) for w in magnetised if w["own_mva"].imag]:
        buses, q_mvar = map(np.array, zip(*shunts, strict=True))
        add_shunts(net, buses, q_mvar=q_mvar, name="transformer charging")
