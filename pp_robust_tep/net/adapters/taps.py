"""Tap data that pandapower 3 would misread: characteristics, and the columns of pandapower 2."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.net.tables.rows import FINITE, NON_ZERO, Findings, Rows, as_float
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND

_KEYS = ["id_characteristic", "step"]


def check_tap_format(net: pandapowerNet, rows: Rows) -> None:
    """pandapower 3 moves a tap only if it has a `tap_changer_type`, which pandapower 2 lacked."""
    is_old = str(net.get("format_version", net.get("version"))).startswith(("1.", "2."))
    for tap in ("tap", "tap2"):
        new, old = f"{tap}_changer_type", f"{tap}_phase_shifter"
        if not is_old and old not in rows.frame:
            continue
        position, neutral = (rows.number(f"{tap}_{n}", FINITE, np.nan) for n in ("pos", "neutral"))
        lost = (np.abs(position - neutral) > 0) & pd.isna(rows.objects(new))
        if new in rows.frame:
            message = "is empty, so the tap counts as neutral, as in rundcpp; set Ratio or Ideal"
            rows.remark(lost, new, message)
        elif is_old and rows.name not in CANDIDATE_KIND:
            advice = "the net has pandapower 2's format; call pandapower.convert_format(net)"
            in_percent = np.abs(rows.number(f"{tap}_step_percent", FINITE, 0.0)) > 0
            mistaken = in_percent & rows.flag(old, False)  # convert_format makes these "Ratio"
            rows.refuse(lost & ~mistaken, new, advice)
            rows.refuse(lost & mistaken, new, f'{advice}, then set {new} to "Ideal" in these rows')
        elif old in rows.frame:
            table = f"net.{rows.name}"
            advice = (
                f"this column is pandapower 2's; replace it with: {table}[{new!r}] = "
                f"{table}.pop({old!r}).map({{True: 'Ideal', False: 'Ratio'}})"
            )
            rows.refuse(lost, old, advice)


def follow_tap_curves(net: pandapowerNet, rows: Rows, numbers: dict[str, Floats]) -> None:
    """Put the short-circuit voltages that pandapower 2's characteristics give into `numbers`."""
    existing = net[CANDIDATE_KIND.get(rows.name, rows.name)]
    dependent = rows.flag("tap_dependent_impedance", False)
    if "tap_dependency_table" in existing:
        message = (
            "has no effect, as in rundcpp, because the net has a column tap_dependency_table; "
            "drop that column to use these characteristics"
        )
        ignored = dependent & ~rows.flag("tap_dependency_table", False)
        rows.remark(ignored, "tap_dependent_impedance", message)
        return
    if Rows.from_frame("trafo", existing, Findings()).flag("tap_dependent_impedance", False).any():
        message = (
            "pandapower cannot mix tables with the tap_dependent_impedance of net.trafo; set it "
            "to False, and give this candidate the vk_percent and vkr_percent of its tap"
        )
        rows.refuse(rows.flag("tap_dependency_table", False), "tap_dependency_table", message)
    if not dependent.any():
        return
    curves = dict(net.get("characteristic", pd.DataFrame()).get("object", {}))
    position = rows.number("tap_pos", FINITE, np.nan)
    has_curve = np.zeros(len(rows), dtype=bool)
    for column in (name for name in numbers if name.startswith("vk")):
        named = rows.number(f"{column}_characteristic", FINITE, np.nan)
        follows = dependent & ~np.isnan(named)
        for row in np.flatnonzero(follows):
            curve = curves.get(named[row])
            numbers[column][row] = as_float(curve(position[row])) if callable(curve) else np.nan
        valid = FINITE if column.startswith("vkr") else NON_ZERO
        message = f"must name a row of net.characteristic that gives {valid.text} at tap_pos"
        rows.refuse(follows & ~valid.holds(numbers[column]), f"{column}_characteristic", message)
        has_curve |= follows
    message = "is True, but the transformer names no characteristic"
    rows.refuse(dependent & ~has_curve, "tap_dependent_impedance", message)


def check_tap_tables(net: pandapowerNet, rows: Rows, voltage_columns: list[str]) -> Bools:
    """Whether each transformer that uses `net.trafo_characteristic_table` can be read from it."""
    tabulated = rows.flag("tap_dependency_table", False)
    if not tabulated.any():
        return ~tabulated
    columns = [*_KEYS, "voltage_ratio", "angle_deg", *voltage_columns]
    table = net.get("trafo_characteristic_table", pd.DataFrame()).reindex(columns=columns)
    table = table.map(as_float).drop_duplicates()
    usable = np.isfinite(table[[*_KEYS, *voltage_columns]].astype(float)).all(axis=1)
    known = set(map(tuple, table.loc[usable & ~table.duplicated(_KEYS, False), _KEYS].to_numpy()))
    steps = _steps(rows)
    # pandapower would take 1 for the ratio, the angle and vk_percent alike.
    missing = tabulated & np.array([step not in known for step in steps])
    message = (
        "net.trafo_characteristic_table needs exactly one row with this id_characteristic and "
        f"with tap_pos as its step, that gives {', '.join(columns[2:])}"
    )
    rows.refuse(missing, "id_characteristic_table", message)

    # pandapower looks values up by the table alone, even for transformers out of service.
    positions: dict[float, set[float]] = {}
    for name in ("trafo3w",) if rows.name == "trafo3w" else ("trafo", "candidate_trafo"):
        users = Rows.of(net, name, Findings())
        may_exist = users.flag("in_service", True) | (name not in CANDIDATE_KIND)
        users = users.where(may_exist & users.flag("tap_dependency_table", False))
        for curve, position in _steps(users):
            if (curve, position) in known:
                positions.setdefault(curve, set()).add(position)
    shared = tabulated & np.array([len(positions.get(curve, ())) > 1 for curve, _ in steps])
    message = (
        "transformers at different taps share this table, and pandapower's power flow gives them "
        "all one tap; copy its rows in net.trafo_characteristic_table under a new "
        "id_characteristic for each transformer, and name that here"
    )
    rows.refuse(shared, "id_characteristic_table", message)
    return ~(missing | shared)


def _steps(rows: Rows) -> list[tuple[float, float]]:
    curves = rows.number("id_characteristic_table", FINITE, np.nan)
    return list(zip(curves, rows.number("tap_pos", FINITE, np.nan), strict=True))
