"""PSS/E's three-winding transformers, as `trafo3w` wherever that can hold them."""

from typing import Any

import pandapower as pp

from pp_robust_tep.io.exchange.conversion import Conversion
from pp_robust_tep.io.matpower.outage_limits import RATING_COLUMNS

Record = dict[str, Any]
_SIDES = ("hv", "mv", "lv")


def add_three_windings(
    net: pp.pandapowerNet, transformers: list[Record], conversion: Conversion
) -> list[Record]:
    """Add them, and return the branches of those that need a star bus of their own."""
    branches, split = [], []
    uneven: dict[str, list[str]] = {column: [] for column in RATING_COLUMNS}
    for transformer in transformers:
        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in transformer["z"])
        half_sum = (z12 + z23 + z31) / 2
        closed = transformer["extras"].get("winding_in_service", [True] * 3)
        windings = [
            winding | {"z": half_sum - opposite, "closed": on}
            for winding, opposite, on in zip(
                transformer["windings"], (z23, z31, z12), closed, strict=True
            )
        ]
        windings.sort(key=lambda winding: -net.bus.vn_kv[winding["bus"]])
        # A trafo3w limits all its windings or none, and loses the sign of a pair's reactance.
        is_rated = {winding["rate_a"] > 0 for winding in windings}
        if len(is_rated) == 1 and min(z12.imag, z23.imag, z31.imag) > 0:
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
    return branches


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
        pfe_kw=0.0,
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
        | {"in_service": in_service and winding["closed"]}
        | {column: winding[column] for column in RATING_COLUMNS if column in winding}
        for side, winding in zip(_SIDES, windings, strict=True)
    ]
