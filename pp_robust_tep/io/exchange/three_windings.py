"""Three-winding transformers, as `trafo3w` wherever that can hold them."""

from itertools import combinations
from typing import Any

import pandapower as pp

from pp_robust_tep.io.exchange.conversion import Conversion
from pp_robust_tep.io.matpower.outage_limits import RATING_COLUMNS

Record = dict[str, Any]
_SIDES = ("hv", "mv", "lv")
_LEAST_LEG = 1e-4
"""A leg's reactance as a share of the next larger one: it moves no flow by more than that share."""


def add_three_windings(
    net: pp.pandapowerNet, transformers: list[Record], conversion: Conversion
) -> list[Record]:
    """Add them, and return the branches of those that need a star bus of their own.

    Each of a transformer's `windings` has its `bus`, `tap`, `shift`, `rate_a`, whether it is
    `closed`, and its impedance `z` to the star point in per unit.
    """
    branches, split, raised = [], [], []
    uneven: dict[str, list[str]] = {column: [] for column in RATING_COLUMNS}
    for transformer in transformers:
        windings = sorted(transformer["windings"], key=lambda w: -net.bus.vn_kv[w["bus"]])
        if _raise_empty_legs(windings) and transformer["in_service"]:
            raised.append(transformer["name"])
        pairs_pu = [(one["z"] + other["z"]).imag for one, other in combinations(windings, 2)]
        # A trafo3w limits all its windings or none, and loses the sign of a pair's reactance.
        is_rated = {winding["rate_a"] > 0 for winding in windings}
        if len(is_rated) == 1 and min(pairs_pu) > 0:
            index = _add_trafo3w(net, transformer, windings)
            for column in RATING_COLUMNS:
                given = {winding.get(column, 0) for winding in windings}
                if percents := {percent for percent in given if percent > 0}:
                    net.trafo3w.loc[index, column] = min(percents)
                    uneven[column] += [transformer["name"]] * (len(given) > 1)
        else:
            branches += _star(net, transformer, windings)
            split.append(transformer["name"])
    for column, names in uneven.items():
        conversion.drop(f"all but the lowest {column} of the windings of", names)
    conversion.drop("the joint outage of the windings, each of which is now a branch, of", split)
    message = f"a winding's reactance of 0, which is now {_LEAST_LEG:.2%} of another's, in"
    conversion.drop(message, raised)
    return branches


def _raise_empty_legs(windings: list[Record]) -> bool:
    """A branch needs a reactance. Fusing its ends instead would lose its rating, tap and shift."""
    sizes = [abs(winding["z"].imag) for winding in windings]
    real = [size for size in sizes if size > _LEAST_LEG**2 * max(sizes)]  # the rest is rounding
    least = _LEAST_LEG * min(real, default=0.0)
    empty = [winding for winding in windings if abs(winding["z"].imag) < least]
    for winding in empty:
        winding["z"] = complex(winding["z"].real, least)
    return bool(empty)


def _add_trafo3w(net: pp.pandapowerNet, transformer: Record, windings: list[Record]) -> int:
    hv, mv, lv = windings
    sizes_mva = [w["rate_a"] if w["rate_a"] > 0 else net.sn_mva for w in windings]
    columns: Record = {}
    for n, (side, winding) in enumerate(zip(_SIDES, windings, strict=True)):
        other = (n + 1) % 3  # pandapower's pairs are hv-mv, mv-lv and lv-hv
        base_mva = min(sizes_mva[n], sizes_mva[other])
        z_percent = 100 * (winding["z"] + windings[other]["z"]) * base_mva / net.sn_mva
        columns |= {
            f"{side}_bus": winding["bus"],
            f"vn_{side}_kv": net.bus.vn_kv[winding["bus"]] * (winding["tap"] if n else 1),
            f"sn_{side}_mva": sizes_mva[n],
            f"vk_{side}_percent": abs(z_percent),
            f"vkr_{side}_percent": z_percent.real,
        }
    index = pp.create_transformer3w_from_parameters(
        net,
        **columns,
        pfe_kw=transformer.get("pfe_kw", 0.0),
        i0_percent=0.0,
        shift_mv_degree=hv["shift"] - mv["shift"],
        shift_lv_degree=hv["shift"] - lv["shift"],
        # As a tap, since vn_hv_kv would move the star point's voltage too.
        tap_changer_type="Ratio",
        tap_side="hv",
        tap_neutral=0,
        tap_pos=1 if hv["tap"] > 1 else -1,
        tap_step_percent=100 * abs(hv["tap"] - 1),
        name=transformer["name"],
        in_service=transformer["in_service"],
        max_loading_percent=100.0 * (hv["rate_a"] > 0),
    )
    if "origin_id" in transformer:
        net.trafo3w.loc[index, "origin_id"] = transformer["origin_id"]
    for winding in windings:
        if not winding["closed"]:
            pp.create_switch(net, winding["bus"], index, et="t3", closed=False)
    return int(index)


def _star(net: pp.pandapowerNet, transformer: Record, windings: list[Record]) -> list[Record]:
    name, in_service = transformer["name"], transformer["in_service"]
    vn_kv = net.bus.vn_kv[windings[0]["bus"]]
    star = pp.create_bus(net, vn_kv, name=f"{name} star", in_service=in_service)
    return [
        {key: winding[key] for key in ("tap", "shift", "rate_a")}
        | {"name": f"{name} {side}", "from_bus": winding["bus"], "to_bus": star}
        | {"r": winding["z"].real, "x": winding["z"].imag, "b": 0.0}
        | {"origin_id": transformer.get("origin_id")}
        | {"pfe_kw": transformer.get("pfe_kw", 0.0) * (side == "hv")}
        | {"in_service": in_service and winding["closed"]}
        | {column: winding[column] for column in RATING_COLUMNS if column in winding}
        for side, winding in zip(_SIDES, windings, strict=True)
    ]
