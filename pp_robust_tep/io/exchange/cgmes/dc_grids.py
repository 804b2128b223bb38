"""Converters that pypowsybl makes no link of, as in a DC grid with more than two of them."""

import networkx as nx

from pp_robust_tep.io.exchange.cgmes.nodes import is_live
from pp_robust_tep.io.exchange.cgmes.profiles import Item, Model

CONVERTERS = ("VsConverter", "CsConverter")
_HOLDS_VOLTAGE = ("udc", "dcVoltage")


def holds_dc_voltage(converter: Item) -> bool:
    return converter.values.get("pPccControl") in _HOLDS_VOLTAGE


def scheduled_mw(model: Model, converter: Item) -> float:
    """What it draws from the AC grid: its target where it has one, and else its start value."""
    number, mode = model.number, str(converter.values.get("pPccControl", "pPcc"))
    p_mw = number(converter, "p", 0.0)
    if mode.startswith(("pPcc", "activePower")):
        p_mw = number(converter, "targetPpcc", p_mw)
    elif mode == "dcCurrent":
        p_mw = (
            p_mw or number(converter, "targetIdc", 0.0) * number(converter, "ratedUdc", 0.0) / 1e3
        )
    return -abs(p_mw) if converter.values.get("operatingMode") == "inverter" else p_mw


def dc_node(terminal: Item) -> Item | None:
    return terminal.values.get("DCNode") or terminal.values.get("DCTopologicalNode")


def _conducts(terminal: Item) -> bool:
    owner = terminal.link("DCConductingEquipment")
    is_closed = owner.flag("inService", True) and not owner.flag("open", False)
    return is_closed and terminal.flag("connected", True)


def interrupted(model: Model) -> set[Item]:
    """The DC equipment that is open at some terminal."""
    terminals = model.of("DCTerminal", "ACDCConverterDCTerminal")
    return {t.link("DCConductingEquipment") for t in terminals if not _conducts(t)}


def fixed_powers_mw(model: Model, converters: list[Item]) -> dict[Item, float]:
    """In each DC grid, those that hold its voltage take what the others leave, without losses."""
    graph = nx.Graph()
    graph.add_nodes_from(converters)
    for terminal in model.of("DCTerminal", "ACDCConverterDCTerminal"):
        owner, node = terminal.link("DCConductingEquipment"), dc_node(terminal)
        if node and _conducts(terminal):
            graph.add_edge(owner, node)
    powers = {c: scheduled_mw(model, c) * is_live(c.terminals[0]) for c in converters}
    for members in nx.connected_components(graph):
        live = [c for c in members if c in powers and is_live(c.terminals[0])]
        slacks = [c for c in live if holds_dc_voltage(c)]
        if len(slacks) < len(live):
            rest_mw = sum(powers[c] for c in live if c not in slacks)
            powers |= {slack: -rest_mw / len(slacks) for slack in slacks}
    return powers
