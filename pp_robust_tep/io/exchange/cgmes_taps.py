"""The tap changers of a CGMES model, each at its step.

pandapower keeps one changer of a winding and one of a three-winding transformer, and takes a
symmetrical shifter for an asymmetrical one. So it gets none, and their effect is put in afterwards.
"""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.io.exchange.cgmes_profiles import Profiles
from pp_robust_tep.io.exchange.conversion import Conversion

_INCREMENTS = {
    "RatioTapChanger": "stepVoltageIncrement",
    "PhaseTapChangerLinear": "stepPhaseShiftIncrement",
    "PhaseTapChangerSymmetrical": "voltageStepIncrement",
    "PhaseTapChangerAsymmetrical": "voltageStepIncrement",
    "PhaseTapChangerTabular": "neutralStep",  # it has none
}


def take_taps(profiles: Profiles, conversion: Conversion) -> dict[str, complex]:
    """Remove the changers from the model, and return the ratio of each transformer end."""
    ends = profiles.table("PowerTransformerEnd", "PowerTransformer").PowerTransformer
    ends_of = ends.groupby(ends).groups
    impedance = profiles.numbers("PowerTransformerEnd", "r", "x")
    ratios = dict.fromkeys(ends.index, 1 + 0j)
    varying, controlled = [], []
    for kind in _INCREMENTS:
        changers = _at_their_steps(profiles, kind)
        message = f"the step, or what it does, is missing for the {kind}"
        conversion.refuse(message, changers.index[changers.ratio.isna()])
        message = f"no transformer end is given for the {kind}"
        conversion.refuse(message, changers.index[~changers.end.isin(ends.index)])
        for changer in changers.itertuples():
            ratios[changer.end] *= changer.ratio
            if changer.r or changer.x:
                # Two windings share one impedance, whichever end states it.
                siblings = ends_of[ends[changer.end]]
                scaled = siblings if len(siblings) == 2 else [changer.end]
                impedance.loc[scaled] *= [1 + changer.r / 100, 1 + changer.x / 100]
        varying += list(changers.label[changers.has_varying_x])
        controlled += list(changers.label[changers.is_controlled])
        for profile in ("eq", "ssh"):
            profiles.tables[profile].pop(kind, None)
    for column in impedance:
        profiles.replace("PowerTransformerEnd", column, impedance[column])
    conversion.drop("how the reactance varies with the step, which changes flows, of", varying)
    conversion.drop("the automatic control of tap or shift, which stay as they are, of", controlled)
    return ratios


def _at_their_steps(profiles: Profiles, kind: str) -> pd.DataFrame:
    """Each changer's `end`, complex `ratio`, and change of `r` and `x` in percent."""
    table_kind = "RatioTapChangerTable" if kind == "RatioTapChanger" else "PhaseTapChangerTable"
    links = profiles.table(kind, "TransformerEnd", "name", table_kind)
    data = profiles.numbers(kind, "neutralStep", "windingConnectionAngle", "xMin", "xMax")
    step = profiles.numbers(kind, "step", profile="ssh").step.reindex(links.index)
    change = (step - data.neutralStep) * profiles.numbers(kind, _INCREMENTS[kind]).iloc[:, 0]
    change = change.mask(step == data.neutralStep, 0.0)
    ratio = {
        "RatioTapChanger": 1 + change / 100 + 0j,
        "PhaseTapChangerLinear": np.exp(1j * np.deg2rad(change)),
        "PhaseTapChangerSymmetrical": np.exp(2j * np.arctan(change / 200)),
        "PhaseTapChangerAsymmetrical": (
            1 + change / 100 * np.exp(1j * np.deg2rad(data.windingConnectionAngle))
        ),
    }.get(kind, change * np.nan + 0j)
    points = profiles.numbers(f"{table_kind}Point", "step", "ratio", "angle", "r", "x")
    points["table"] = profiles.table(f"{table_kind}Point", table_kind)[table_kind]
    wanted = pd.DataFrame({"table": links[table_kind], "step": step})
    points = points.dropna(subset=["table", "step"]).drop_duplicates(["table", "step"])
    point = wanted.merge(points, how="left", indicator="found").set_index(links.index)
    is_listed = point.found == "both"
    listed = point.ratio.fillna(1.0) * np.exp(1j * np.deg2rad(point.angle.fillna(0.0)))
    control = profiles.table(kind, "controlEnabled", profile="ssh").controlEnabled
    return (
        point[["r", "x"]]
        .fillna(0.0)
        .assign(
            end=links.TransformerEnd,
            label=links["name"].where(links["name"].notna(), links.index),
            ratio=ratio.mask(is_listed, listed),
            has_varying_x=(data.xMax > data.xMin.fillna(0.0)) & (change != 0) & ~is_listed,
            is_controlled=control.reindex(links.index) == "true",
        )
    )


def put_taps(net: pandapowerNet, ratios: dict[str, complex]) -> None:
    """A ratio scales its winding's voltage, and its angle makes that winding lead."""

    def of(table: pd.DataFrame, side: str) -> np.ndarray:
        return np.array([ratios[end] for end in table[f"PowerTransformerEnd_id_{side}"]], complex)

    for table, shifts in (
        (net.trafo, {"lv": "shift_degree"}),
        (net.trafo3w, {"mv": "shift_mv_degree", "lv": "shift_lv_degree"}),
    ):
        hv = of(table, "hv")
        for side, shift in shifts.items():
            table[f"vn_{side}_kv"] *= np.abs(of(table, side))
            table[shift] += np.angle(hv / of(table, side), deg=True)
        # As a tap, since vn_hv_kv would move a star point's voltage too.
        table["tap_changer_type"], table["tap_side"], table["tap_neutral"] = "Ratio", "hv", 0.0
        table["tap_pos"] = np.sign(np.abs(hv) - 1)
        table["tap_step_percent"] = 100 * np.abs(np.abs(hv) - 1)
