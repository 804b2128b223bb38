"""Checking transformers, and getting their electrical model."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.net.adapters.pandapower_internals import Windings, transformer_model
from pp_robust_tep.net.adapters.taps import check_tap_format, check_tap_tables, follow_tap_curves
from pp_robust_tep.net.tables.rows import FINITE, NON_ZERO, POSITIVE, Rows

SIDES = ("hv", "mv", "lv")
LEAKAGE_COLUMNS = ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv")
EVEN_LEAKAGE = 0.5

_TWO_WINDINGS = {
    **dict.fromkeys(("sn_mva", "vn_hv_kv", "vn_lv_kv"), POSITIVE),
    **dict.fromkeys(("vkr_percent", "pfe_kw", "i0_percent", "shift_degree"), FINITE),
    "vk_percent": NON_ZERO,
}
_THREE_WINDINGS = {
    **{f"sn_{side}_mva": POSITIVE for side in SIDES},
    **{f"vn_{side}_kv": POSITIVE for side in SIDES},
    **{f"vk_{side}_percent": NON_ZERO for side in SIDES},
    **{f"vkr_{side}_percent": FINITE for side in SIDES},
    **dict.fromkeys(("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree"), FINITE),
}
_TAP_NUMBERS = [
    f"tap{changer}_{name}"
    for changer in ("", "2")
    for name in ("pos", "neutral", "step_percent", "step_degree")
]


def read_windings(net: pandapowerNet, rows: Rows, bus_kv: Floats) -> tuple[Floats, Floats]:
    """Susceptance in MW per radian and shift in radians, both windings × transformers.

    `bus_kv` is sides × transformers, with two or three sides.
    """
    windings = read_pi_models(net, rows, bus_kv)
    return 1 / (windings.x_pu * windings.ratio), windings.shift_rad


def read_pi_models(net: pandapowerNet, rows: Rows, bus_kv: Floats) -> Windings:
    """One circuit of each transformer; NaN for those that are refused."""
    two_windings = len(bus_kv) == 2
    values = np.full((len(Windings._fields), 1 if two_windings else 3, len(rows)), np.nan)
    if not len(rows):
        return Windings(*values)
    ranges = _TWO_WINDINGS if two_windings else _THREE_WINDINGS
    numbers = {column: rows.number(column, valid) for column, valid in ranges.items()}
    follow_tap_curves(net, rows, numbers)
    sound = ~np.isnan([*numbers.values(), *bus_kv]).any(axis=0)
    for column in (name for name in numbers if name.startswith("vkr")):
        total = column.replace("vkr", "vk")
        resistive = np.abs(numbers[column]) >= np.abs(numbers[total])
        rows.refuse(resistive, column, f"must be below {total}, or there is no reactance")
        sound &= ~resistive

    cells = {column: rows.objects(column) for column in rows.frame if _is_tap_text(column)}
    for column in (name for name in _TAP_NUMBERS if name in rows.frame):
        cells[column] = rows.number(column, FINITE, np.nan)
    for column in LEAKAGE_COLUMNS:
        cells[column] = rows.number(column, FINITE, EVEN_LEAKAGE)
    for column in ("tap_dependency_table", "tap_at_star_point"):
        cells[column] = rows.flag(column, False)
    if "tap2_dependency_table" in rows.frame:  # pandapower asks only whether the column exists
        cells["tap2_dependency_table"] = cells["tap_dependency_table"]
    cells["id_characteristic_table"] = rows.number("id_characteristic_table", FINITE, np.nan)
    check_tap_format(net, rows)
    sound &= check_tap_tables(net, rows, [name for name in numbers if name.startswith("vk")])
    frame = pd.DataFrame({**numbers, **cells, "in_service": True}, index=rows.index)[sound]

    values[:, :, sound], complaints = transformer_model(net, frame, bus_kv[:, sound])
    for complaint in sorted(set(complaints.values())):
        concerned = np.array([complaints.get(index) == complaint for index in rows.index])
        rows.refuse(concerned, "", f"pandapower cannot model this transformer: {complaint}")
    windings = Windings(*values)
    modelled = (np.isfinite(values).all(axis=0) & (windings.x_pu * windings.ratio != 0)).all(axis=0)
    rows.refuse(
        sound & ~modelled & ~np.isin(rows.index, list(complaints)),
        "tap_pos",
        "the tap changer's data give no finite reactance and shift",
    )
    values[:, :, ~modelled] = np.nan
    return windings


def _is_tap_text(column: object) -> bool:
    return column in ("tap_side", "tap2_side", "tap_changer_type", "tap2_changer_type", "loss_side")
