"""What planning needs and a net lacks: costs, generator limits and branch ratings."""

from collections.abc import Iterable

import pandas as pd
from pandapower import pandapowerNet

GENERATOR_TYPES = ("gen", "sgen", "ext_grid")
_NAMES_SHOWN = 5
_RATING_COLUMNS = {
    "line": "max_i_ka",
    "trafo": "df (the rating over sn_mva)",
    "trafo3w": "",
    "impedance": "",
}


def listed(names: Iterable[object]) -> str:
    """The first few names, and the number of the others."""
    texts = list(map(str, names))
    hidden = len(texts) - _NAMES_SHOWN
    return ", ".join(texts[:_NAMES_SHOWN]) + (f" and {hidden:,} more" if hidden > 0 else "")


def generator_table(net: pandapowerNet) -> pd.DataFrame:
    """The generators of all three tables, with their `et`, `element` and `is_dispatched`."""
    columns = ["name", "bus", "in_service", "min_p_mw", "max_p_mw", "machine_id", "origin_id"]
    parts = []
    for et in GENERATOR_TYPES:
        flags = net[et].reindex(columns=["controllable"]).controllable
        is_dispatched = [
            et == "ext_grid" or (et == "gen" if pd.isna(f) else bool(f)) for f in flags
        ]
        part = net[et].reindex(columns=columns).astype(object)
        parts.append(part.assign(et=et, element=part.index, is_dispatched=is_dispatched))
    kinds = {"min_p_mw": float, "max_p_mw": float, "in_service": bool, "is_dispatched": bool}
    return pd.concat([part.astype(kinds) for part in parts], ignore_index=True)


def missing_costs(net: pandapowerNet) -> list[str]:
    """A sentence on the dispatched generators that have no cost, if there are any."""
    priced = {
        key
        for table in (net.poly_cost, net.pwl_cost)
        for key in zip(table.et, table.element, strict=True)
    }
    units = generator_table(net)
    has_cost = pd.Series([key in priced for key in zip(units.et, units.element, strict=True)])
    can_run = (units.min_p_mw != 0) | (units.max_p_mw != 0)
    free = units[units.in_service & units.is_dispatched & can_run & ~has_cost.astype(bool)]
    effect = "they run for free" if priced else "all generation costs 1 per MWh"
    return _sentence("costs", _labels(free), effect)


def idle_costs(net: pandapowerNet) -> list[str]:
    """A sentence on the generators that have a cost, but that dispatch cannot move."""
    priced = set(zip(net.poly_cost.et, net.poly_cost.element, strict=True))
    units = generator_table(net)
    units = units[units.in_service & ~units.is_dispatched & units.max_p_mw.isna()]
    fixed = units.loc[[key in priced for key in zip(units.et, units.element, strict=True)]]
    return _sentence("upper limits", _labels(fixed), "they stay fixed, whatever they cost")


def lacks_costs(net: pandapowerNet) -> bool:
    return bool(missing_costs(net)) or (net.poly_cost.empty and net.pwl_cost.empty)


def describe_gaps(net: pandapowerNet, unmeasured_lines: Iterable[int]) -> str | None:
    """One message on all that a converted net lacks, and on how to give it."""
    units = generator_table(net).query("in_service")
    unlimited = units.max_p_mw.isna()
    generators = [
        *missing_costs(net),
        *_sentence(
            "upper limits",
            _labels(units[unlimited & ~units.is_dispatched]),
            "they are held at their set points",
        ),
        *_sentence(
            "upper limits",
            _labels(units[unlimited & units.is_dispatched]),
            "as slacks, they supply any power",
        ),
        *_sentence(
            "lower limits",
            _labels(units[units.min_p_mw.isna() & units.is_dispatched]),
            "a gen or sgen stops at 0 MW, and an ext_grid takes any power",
        ),
    ]
    lines = [f"  - {sentence}" for sentence in generators]
    if generators:
        lines.append(
            "    Give them in a spreadsheet with the columns name, cost_per_mwh, min_p_mw and "
            "max_p_mw, through the option generators."
        )
    for et, column in _RATING_COLUMNS.items():
        table = net[et]
        unrated = table[table.in_service & (table.get("max_loading_percent", 100) == 0)]
        remedy = f"{column}, and max_loading_percent to 100" if column else "max_loading_percent"
        effect = f"their flow has no limit. Give them in the file, or set net.{et}'s {remedy}"
        lines += [f"  - {text}" for text in _sentence("ratings", _labels(unrated, et), effect)]
    effect = "they are held at their schedules. In net.dcline, set min_p_mw and max_p_mw"
    links = _labels(net.dcline[net.dcline.in_service], "dcline")
    lines += [f"  - {text}" for text in _sentence("ratings", links, effect)]
    effect = "each counts as 1 km, with its whole impedance. Only costs per km depend on that"
    unmeasured = _labels(net.line.loc[list(unmeasured_lines)], "line")
    lines += [f"  - {text}" for text in _sentence("lengths", unmeasured, effect)]
    return "\n".join(["planning needs data that the file lacks:", *lines]) if lines else None


def _labels(table: pd.DataFrame, et: str | None = None) -> list[str]:
    keys = [(et, i) for i in table.index] if et else zip(table.et, table.element, strict=True)
    return [
        f"{kind} {index}" + ("" if pd.isna(name) else f" ({name})")
        for (kind, index), name in zip(keys, table["name"], strict=True)
    ]


def _sentence(what: str, labels: list[str], effect: str) -> list[str]:
    return [f"no {what} for {listed(labels)}, so {effect}."] if labels else []
