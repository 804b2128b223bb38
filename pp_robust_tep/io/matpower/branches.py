"""A case's branches and candidates as lines, transformers and impedances.

A MATPOWER branch carries `(θ_from - θ_to - shift) / (x * tap)` per unit; so does each of these.
"""

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.matpower.elements import add_shunts, arrays, bus_index
from pp_robust_tep.io.matpower.outage_limits import RATING_COLUMNS
from pp_robust_tep.net.tables.candidates import add_candidates
from pp_robust_tep.net.tables.rows import Findings

_FULL_TURN_DEGREE = 360


def add_branches(net: pp.pandapowerNet, branch: pd.DataFrame) -> None:
    kinds = _by_kind(net, branch)
    _create(net, kinds)
    trafos = kinds["trafo"]
    _add_charging(net, trafos[trafos.in_service & (trafos.br_b != 0)])


def add_ne_branches(net: pp.pandapowerNet, ne_branch: pd.DataFrame) -> None:
    """Add candidates, each indexed by its row counted from 0."""
    if ne_branch.empty:
        return
    kinds = _by_kind(net, ne_branch)
    scratch = pp.create_empty_network(f_hz=net.f_hz, sn_mva=net.sn_mva, add_stdtypes=False)
    scratch.bus = net.bus
    _create(scratch, kinds)
    for kind, rows in kinds.items():
        if len(rows):
            offered = scratch[kind].assign(
                construction_cost=rows.construction_cost.to_numpy(),
                max_circuits=1,
                min_circuits=0,
                exclusive_group=None,
                replaces=None,
            )
            add_candidates(net, kind, offered, rows.index - 1, Findings())


def _create(net: pp.pandapowerNet, kinds: dict[str, pd.DataFrame]) -> None:
    for kind, create, parameters in (
        ("line", pp.create_lines_from_parameters, _lines(net, kinds["line"])),
        ("trafo", pp.create_transformers_from_parameters, _trafos(net, kinds["trafo"])),
        ("impedance", pp.create_impedances, _impedances(net, kinds["impedance"])),
    ):
        if len(parameters):
            create(net, **arrays(parameters.rename(columns=lambda c: c.replace("_bus", "_buses"))))
        # Set apart, since pandapower leaves out a column that is all NaN.
        for column in kinds[kind].columns.intersection([*RATING_COLUMNS, "origin_id"]):
            net[kind][column] = kinds[kind][column].to_numpy()


def _by_kind(net: pp.pandapowerNet, branch: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The lines, the transformers and the impedances, with what all three have in common."""
    is_limited = (branch.angmin != 0) | (branch.angmax != 0)
    is_rated = branch.rate_a.between(0, np.inf, inclusive="neither")
    from_bus, to_bus = bus_index(branch.f_bus), bus_index(branch.t_bus)
    branch = branch.assign(
        from_bus=from_bus,
        to_bus=to_bus,
        from_kv=from_bus.map(net.bus.vn_kv),
        to_kv=to_bus.map(net.bus.vn_kv),
        tap=branch.tap.replace(0.0, 1.0),
        in_service=branch.br_status != 0,
        sn_mva=branch.rate_a.where(is_rated, net.sn_mva),
        max_loading_percent=100.0 * is_rated,
        min_angle_degree=branch.angmin.where(is_limited & (branch.angmin > -_FULL_TURN_DEGREE)),
        max_angle_degree=branch.angmax.where(is_limited & (branch.angmax < _FULL_TURN_DEGREE)),
    )
    is_plain = (branch.tap == 1) & (branch["shift"] == 0)
    if "is_trafo" in branch:
        is_plain &= ~branch.is_trafo
    is_line = is_plain & (branch.from_kv == branch.to_kv)
    is_impedance = is_plain & ~is_line & is_rated  # pandapower knows no unrated impedance
    is_trafo = ~is_line & ~is_impedance
    return {"line": branch[is_line], "trafo": branch[is_trafo], "impedance": branch[is_impedance]}


def _common(branch: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return branch[["name", "in_service", "min_angle_degree", "max_angle_degree", *columns]]


def _lines(net: pp.pandapowerNet, branch: pd.DataFrame) -> pd.DataFrame:
    base_ohm = branch.from_kv**2 / net.sn_mva
    return _common(branch, "from_bus", "to_bus", "max_loading_percent").assign(
        length_km=1.0,
        r_ohm_per_km=branch.br_r * base_ohm,
        x_ohm_per_km=branch.br_x * base_ohm,
        c_nf_per_km=1e9 * branch.br_b / base_ohm / (2 * np.pi * net.f_hz),
        max_i_ka=branch.sn_mva / (np.sqrt(3) * branch.from_kv),
    )


def _trafos(net: pp.pandapowerNet, branch: pd.DataFrame) -> pd.DataFrame:
    """The tap stays at the from end. Where that is the low side, angles change their sign."""
    steps_down = branch.from_kv >= branch.to_kv
    percent_per_pu = 100 * branch.sn_mva / net.sn_mva

    def either(if_down: pd.Series, if_up: pd.Series) -> pd.Series:
        return if_down.where(steps_down, if_up)

    return _common(branch, "sn_mva", "max_loading_percent").assign(
        hv_bus=either(branch.from_bus, branch.to_bus),
        lv_bus=either(branch.to_bus, branch.from_bus),
        vn_hv_kv=either(branch.from_kv, branch.to_kv),
        vn_lv_kv=either(branch.to_kv, branch.from_kv),
        vk_percent=np.copysign(np.hypot(branch.br_r, branch.br_x), branch.br_x) * percent_per_pu,
        vkr_percent=branch.br_r * percent_per_pu,
        pfe_kw=branch.get("pfe_kw", 0.0),
        i0_percent=0.0,
        shift_degree=either(branch["shift"], -branch["shift"]),
        min_angle_degree=either(branch.min_angle_degree, -branch.max_angle_degree),
        max_angle_degree=either(branch.max_angle_degree, -branch.min_angle_degree),
        tap_changer_type="Ratio",
        tap_side=np.where(steps_down, "hv", "lv"),
        tap_neutral=0,
        tap_pos=np.sign(branch.tap - 1),
        tap_step_percent=100 * abs(branch.tap - 1),
    )


def _impedances(net: pp.pandapowerNet, branch: pd.DataFrame) -> pd.DataFrame:
    own_base = branch.sn_mva / net.sn_mva
    return _common(branch, "from_bus", "to_bus", "sn_mva").assign(
        rft_pu=branch.br_r * own_base,
        xft_pu=branch.br_x * own_base,
        bf_pu=branch.br_b / 2 / own_base,
        bt_pu=branch.br_b / 2 / own_base,
    )


def _add_charging(net: pp.pandapowerNet, trafos: pd.DataFrame) -> None:
    """As shunts: pandapower's magnetising branch is inductive only, and would alter DC flows."""
    if len(trafos):
        half_mvar = -trafos.br_b * net.sn_mva / 2
        buses = np.r_[trafos.from_bus, trafos.to_bus]
        q_mvar = np.r_[half_mvar / trafos.tap**2, half_mvar]
        add_shunts(net, buses, q_mvar=q_mvar, name="transformer charging")
