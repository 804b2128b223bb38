"""A CGMES model restated in a form in which pypowsybl loses nothing.

Given the files as they are, it passes in silence over a fuse, over `inService`, and over whatever
lacks an attribute, even a name; a load without `q` becomes 0 MW. It also renames nodes. So it gets
a bus-branch model, in which each node is a bus and each object is complete or has been refused.
"""

import math
from collections import Counter

from pp_robust_tep.io.exchange.cgmes.dc_grids import (
    CONVERTERS,
    dc_node,
    holds_dc_voltage,
    scheduled_mw,
)
from pp_robust_tep.io.exchange.cgmes.document import Document
from pp_robust_tep.io.exchange.cgmes.nodes import (
    SERIES_KINDS,
    Nodes,
    is_closed,
    is_live,
    is_switch,
    level_of,
    topological,
)
from pp_robust_tep.io.exchange.cgmes.profiles import Item, Model
from pp_robust_tep.io.exchange.cgmes.transformers import add_transformers
from pp_robust_tep.io.exchange.cgmes.vocabulary import CLASSES, DC_CLASSES, READ_AS


class Restatement:
    def __init__(self, model: Model, nodes: Nodes) -> None:
        self.document = Document(model)
        self._model, self._nodes, self._drop = model, nodes, model.conversion.drop
        self._solved_kv = {
            state.link("TopologicalNode"): model.number(state, "v")
            for state in model.of("SvVoltage")
        }
        self._remote: list[str] = []
        self._add_nodes()
        self._check_terminals()
        self._machines_of = Counter(
            machine.link("GeneratingUnit")
            for machine in model.of("SynchronousMachine")
            if all(map(is_live, machine.terminals))
        )
        self._inner_exchanges = self._find_inner_exchanges()
        for item in model.equipment:
            if item.kind not in DC_CLASSES:
                self._add_equipment(item)
        add_transformers(model, self.document)
        for item in model.of("CurveData", "NonlinearShuntCompensatorPoint"):
            self.document.add(item, item.kind)
        self._drop("the control of a remote bus's voltage by", self._remote)
        self._drop(
            "the joint limits of the machines, each of which now has an equal share, of the units",
            [unit.name for unit, count in self._machines_of.items() if count > 1],
        )

    def with_dc_equipment(self) -> Document:
        """A copy of `document`, which has the AC grid alone."""
        document = self.document.copy()
        model, add = self._model, document.add
        for item in model.of(*DC_CLASSES):
            if item.kind in CONVERTERS:
                p_mw, kv = scheduled_mw(model, item), model.number(item, "ratedUdc")
                role = item.values.get("operatingMode", "rectifier" if p_mw > 0 else "inverter")
                add(
                    item,
                    item.kind,
                    targetPpcc=p_mw,
                    targetUdc=model.number(item, "targetUdc", 0.0) or kv,
                    operatingMode=role,
                    pPccControl=item.values["pPccControl"] if holds_dc_voltage(item) else None,
                )
                self._add_terminals(item, document)
            elif item.kind.endswith("Terminal"):
                add(item, item.kind, DCNode=dc_node(item), DCTopologicalNode=dc_node(item))
            else:
                add(item, item.kind, Substation=self._station)
        return document

    def _new(self, kind: str, **values: object) -> Item:
        return self.document.add(Item(kind), kind, **values)

    def _add_nodes(self) -> None:
        """In one substation with a level for each voltage, so that any two can be joined."""
        region = self._new("SubGeographicalRegion", Region=self._new("GeographicalRegion"))
        self._station = self._new("Substation", Region=region)
        self._bases, self._levels = {}, {}
        for kv in sorted(set(self._nodes.kv.values())):
            base = self._bases[kv] = self._new("BaseVoltage", nominalVoltage=kv)
            self._levels[kv] = self._new("VoltageLevel", Substation=self._station, BaseVoltage=base)
        for node, kv in self._nodes.kv.items():
            place = {"BaseVoltage": self._bases[kv], "ConnectivityNodeContainer": self._levels[kv]}
            self.document.add(node, "TopologicalNode", **place)

    def _check_terminals(self) -> None:
        model = self._model
        counts = dict.fromkeys(SERIES_KINDS, (2,)) | {"PowerTransformer": (2, 3)}
        injections = (*READ_AS, "SynchronousMachine", "EnergySource", "ExternalNetworkInjection")
        model.conversion.refuse(
            "equipment has a wrong number of terminals",
            [
                f"{item.id} has {len(item.terminals)} Terminals"
                for item in model.of(*counts, *injections)
                if len(item.terminals) not in counts.get(item.kind, (1,))
            ],
        )

    def _find_inner_exchanges(self) -> set[Item]:
        """Where two models meet, what each took for the other's power no longer applies."""
        inner, unequal = set(), []
        for node, terminals in self._nodes.terminals.items():
            exchanges = self._nodes.exchanges(node)
            ties = [t for t in terminals if len(t.link("ConductingEquipment").terminals) > 1]
            if len(exchanges) > 1 and len(ties) > 1 and not level_of(node).kind:
                inner.update(exchanges)
                rest_mw = sum(self._model.number(item, "p", 0.0) for item in exchanges)
                unequal += [node.name] * (round(rest_mw, 1) != 0)
        self._drop("the exchanges, which do not cancel, of two models that meet at", unequal)
        return inner

    def _add_equipment(self, item: Item) -> None:
        kind = "Breaker" if is_switch(item) else READ_AS.get(item.kind, item.kind)
        if kind not in CLASSES or (kind == "Breaker" and not is_switch(item)):
            return
        kv, *far_kv = (self._nodes.kv[self._nodes.at[terminal]] for terminal in item.terminals)
        changes: dict[str, object] = {}
        if kind == "Breaker":
            if far_kv != [kv]:
                message = "nodes of different nominal voltages are joined by the closed switch"
                self._model.conversion.refuse(message, [item.id] * is_closed(item))
                return
            changes = {"EquipmentContainer": self._levels[kv], "open": not is_closed(item)}
        elif kind == "EquivalentBranch":
            stated_kv = self._model.number(item.link("BaseVoltage"), "nominalVoltage", kv)
            changes = {"BaseVoltage": self._bases.get(stated_kv, self._bases[kv])}
        elif kind.endswith("ShuntCompensator"):
            number = self._model.number
            sections = number(item, "sections", number(item, "normalSections"))
            most = max(number(item, "maximumSections", 1.0), sections)
            changes = {"sections": sections, "maximumSections": most, "controlEnabled": False}
        elif kind == "SynchronousMachine":
            changes = {"GeneratingUnit": self._own_unit(item), "type": None, "operatingMode": None}
        elif item in self._inner_exchanges:
            changes = {"p": 0.0, "q": 0.0, "regulationStatus": False}
        if "RegulatingCondEq.RegulatingControl" in CLASSES[kind]:
            changes["RegulatingControl"] = self._local_control(item, kv)
        self.document.add(item, kind, **changes)
        self._add_terminals(item, self.document)

    def _add_terminals(self, item: Item, document: Document) -> None:
        for number, terminal in enumerate(item.terminals, 1):
            state = {"sequenceNumber": number, "connected": is_live(terminal)}
            document.add(terminal, "Terminal", TopologicalNode=self._nodes.at[terminal], **state)

    def _own_unit(self, machine: Item) -> Item:
        """A unit's limits are those of generating, so a pump gets none and keeps its power."""
        unit, number = machine.link("GeneratingUnit"), self._model.number
        share = 1 / max(self._machines_of[unit], 1)
        low, high = (share * number(unit, f"{end}OperatingP") for end in ("min", "max"))
        if machine.values.get("type") == "condenser":
            low = high = 0.0
        elif machine.values.get("operatingMode") == "motor" and -number(machine, "p") < low:
            low = high = math.nan
        message = "minOperatingP is above maxOperatingP in"
        self._model.conversion.refuse(message, [unit.id] * (low > high))
        return self._new("GeneratingUnit", minOperatingP=low, maxOperatingP=high)

    def _local_control(self, item: Item, kv: float) -> Item | None:
        """pandapower holds only a unit's own bus: at its solved voltage, or the target in p.u."""
        control, terminal = item.link("RegulatingControl"), item.terminals[0]
        target_kv = self._model.number(control, "targetValue")
        if control.values.get("mode") != "voltage" or not target_kv > 0:
            return None
        node = self._nodes.at[terminal]
        held = self._nodes.at.get(control.link("Terminal"), node)
        if held is not node and (
            self._nodes.kv[held] != kv or level_of(held) is not level_of(node)
        ):
            solved_kv = self._solved_kv.get(topological(node), math.nan)
            target_kv = solved_kv if solved_kv > 0 else target_kv * kv / self._nodes.kv[held]
            self._remote += [item.name] * control.flag("enabled", True)
        values = {"enabled": control.flag("enabled", True), "targetValue": target_kv}
        return self._new("RegulatingControl", Terminal=terminal, **values)
