"""The nodes of a CGMES model, each with its terminals and its nominal voltage."""

import math
from collections import defaultdict

from pp_robust_tep.io.exchange.cgmes.profiles import Item, Model

SERIES_KINDS = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
_SWITCH_KINDS = ("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "Fuse", "Jumper")


def is_switch(item: Item) -> bool:
    """Any class with a switch's state counts, since the standard keeps adding such classes."""
    has_state = "open" in item.values or "normalOpen" in item.values
    return len(item.terminals) == 2 and (has_state or item.kind in _SWITCH_KINDS)


def is_live(terminal: Item) -> bool:
    is_in_service = terminal.link("ConductingEquipment").flag("inService", True)
    return is_in_service and terminal.flag("connected", True)


def is_closed(switch: Item) -> bool:
    is_open = switch.flag("open", switch.flag("normalOpen", False))
    return not is_open and all(map(is_live, switch.terminals))


def level_of(node: Item) -> Item:
    """Its voltage level. A node on a line, as at a boundary, gets an object without a kind."""
    container = node.link("ConnectivityNodeContainer")
    return container if container.kind == "VoltageLevel" else container.link("VoltageLevel")


def topological(node: Item) -> Item:
    return node if node.kind == "TopologicalNode" else node.link("TopologicalNode")


class Nodes:
    """Connectivity nodes where the model has them, and topological nodes elsewhere."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.at = _place([terminal for item in model.equipment for terminal in item.terminals])
        """The node of each terminal."""
        self.terminals: dict[Item, list[Item]] = defaultdict(list)
        for terminal, node in self.at.items():
            self.terminals[node].append(terminal)
        self._check_defined()
        is_detailed = any(node.kind == "ConnectivityNode" for node in self.terminals)
        finest = "ConnectivityNode" if is_detailed else "TopologicalNode"
        kept = [
            node
            for node in model.of("ConnectivityNode", "TopologicalNode")
            if node in self.terminals or (node.kind == finest and self._kv(level_of(node)) > 0)
        ]
        self.kv = {node: self._kv(level_of(node)) for node in (*kept, *self.terminals)}
        """The nominal voltage of every node. A boundary set's unused nodes are not among them."""
        self._infer_voltages()

    def _check_defined(self) -> None:
        """A node that no file defines will do only if the model says what is exchanged there."""
        missing = [node for node in self.terminals if not node.kind]
        borders = [node for node in missing if node.id and self.exchanges(node)]
        self._model.conversion.refuse(
            "the topology (TP) or the boundary set is missing, as no node is found for the "
            "terminals",
            [t.id for node in missing if node not in borders for t in self.terminals[node]],
        )
        self._model.conversion.drop(
            "the names of boundary nodes, as the boundary set is missing", [n.id for n in borders]
        )

    def exchanges(self, node: Item) -> list[Item]:
        owners = (terminal.link("ConductingEquipment") for terminal in self.terminals[node])
        return [item for item in owners if item.kind == "EquivalentInjection"]

    def _kv(self, item: Item) -> float:
        return self._model.number(item.link("BaseVoltage"), "nominalVoltage")

    def _infer_voltages(self) -> None:
        """A node outside any voltage level takes that of its neighbours, if they agree.

        What a boundary set states comes second: it says 400 kV where a TSO may say 380.
        """
        for node, kv in self.kv.items():
            if level_of(node).kind and not kv > 0:
                self.kv[node] = self._kv(topological(node))
        guessed = {level_of(n): n for n, kv in self.kv.items() if level_of(n).kind and not kv > 0}
        self._spread()
        ends = {end.link("Terminal"): end for end in self._model.of("PowerTransformerEnd")}
        for node in [node for node, kv in self.kv.items() if not kv > 0]:
            holders = [ends.get(t) or t.link("ConductingEquipment") for t in self.terminals[node]]
            stated = [self._kv(item) for item in (topological(node), *holders)]
            stated += [self._model.number(item, "ratedU") for item in holders]
            stated += [self.kv[other] for other, _ in self._neighbours(node)]
            self.kv[node] = next((kv for kv in stated if kv > 0), math.nan)
        self._spread()
        self._model.conversion.refuse(
            "no nominal voltage is found for the nodes; is the boundary set missing?",
            [node.id for node, kv in self.kv.items() if not 0 < kv < math.inf],
        )
        self._model.conversion.drop(
            "the nominal voltage, on which ratings depend, as the boundary set is missing; that of "
            "nearby equipment stands in for the levels",
            [f"{level.name} ({self.kv[node]:g} kV)" for level, node in guessed.items()],
        )

    def _spread(self) -> None:
        waiting = [node for node, kv in self.kv.items() if not kv > 0]
        while waiting:
            node = waiting.pop()
            around = [(self.kv[other], tight) for other, tight in self._neighbours(node)]
            found = {kv for kv, tight in around if kv > 0 and tight}
            found = found or {kv for kv, _ in around if kv > 0}
            if len(found) == 1 and not self.kv[node] > 0:
                self.kv[node] = found.pop()
                waiting += [other for other, _ in self._neighbours(node) if not self.kv[other] > 0]

    def _neighbours(self, node: Item) -> list[tuple[Item, bool]]:
        """The nodes across lines and switches, and whether it is a switch."""
        owners = (terminal.link("ConductingEquipment") for terminal in self.terminals[node])
        return [
            (self.at[end], is_switch(item))
            for item in owners
            if item.kind in SERIES_KINDS or is_switch(item)
            for end in item.terminals
            if self.at[end] is not node
        ]


def _place(terminals: list[Item]) -> dict[Item, Item]:
    """Where models of the two kinds meet, the topological node serves both."""
    for terminal in terminals:  # some writers leave this link to the terminals
        if (own := terminal.link("TopologicalNode")).id:
            terminal.link("ConnectivityNode").values.setdefault("TopologicalNode", own)
    coarse = {t.link("TopologicalNode") for t in terminals if not t.link("ConnectivityNode").kind}
    at = {}
    for terminal in terminals:
        fine, own = terminal.link("ConnectivityNode"), terminal.link("TopologicalNode")
        if fine.kind:
            at[terminal] = topological(fine) if topological(fine) in coarse else fine
        else:
            at[terminal] = own if own.id else fine
    return at
