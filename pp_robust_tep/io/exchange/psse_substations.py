"""The switches inside PSS/E's substations, applied to the buses that they may split."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx

from pp_robust_tep.io.exchange.conversion import Conversion
from pp_robust_tep.io.exchange.three_windings import Record

_INJECTIONS = {"load": "loads", "generator": "generators", "shunt": "shunts"}


@dataclass
class _End:
    """Where an element meets a node: `holder[field]` is its bus."""

    element: Record
    holder: Record
    field: str

    @property
    def leads_on(self) -> bool:
        return self.field != "bus" or self.holder is not self.element


def split_buses(case: Record, conversion: Conversion) -> None:
    """Of a bus's sections, the best connected keeps it, and each other one gets a new bus.

    What is alone in its section, or has no branch there, is taken out of service instead.
    """
    if not (detail := case.get("detailed_connectivity")):
        return
    bus_of = {_key(node): node["calculated_bus"] for node in detail["connectivity_nodes"]}
    about = {
        _key(entry): entry
        for entry in detail["component_metadata"]
        if entry["component"]["component_type"] == "connectivity_node"
    }
    dead = {node for node, entry in about.items() if entry["properties"].get("psse_stat") == "0"}
    graph, ties = nx.Graph(), {}
    graph.add_nodes_from(bus_of)
    for switch in detail["switches"]:
        one, other = _key(switch["endpoint1"]), _key(switch["endpoint2"])
        if not switch["open"] and dead.isdisjoint((one, other)):
            if bus_of[one] == bus_of[other]:
                graph.add_edge(one, other)
            else:
                tie = ties[_key(switch)] = {"closed": True, "in_service": True, "extras": {}}
                tie["uid"] = tie["name"] = _key(switch)
                for node, field in ((one, "from"), (other, "to")):
                    tie[field] = bus_of[node]
                    graph.nodes[node].setdefault("ends", []).append(_End(tie, tie, field))
    for node, end in _ends(case, detail, bus_of):
        graph.nodes[node].setdefault("ends", []).append(end)
    case["switches"] += ties.values()

    sections: dict[int, list[tuple[str, list[_End]]]] = defaultdict(list)
    opened: list[_End] = []
    for nodes in map(sorted, nx.connected_components(graph)):
        ends = [end for node in nodes for end in graph.nodes[node].get("ends", ())]
        ends = [end for end in ends if end.element["in_service"]]
        if nodes[0] in dead:
            opened += ends
        elif ends:
            name = about.get(nodes[0], {}).get("name") or nodes[0]
            sections[bus_of[nodes[0]]].append((name, ends))
    buses, split = {bus["id"]: bus for bus in case["buses"]}, []
    for number, parts in sections.items():
        parts.sort(key=lambda part: (-sum(end.leads_on for end in part[1]), -len(part[1])))
        for name, ends in parts[1:]:
            if len(ends) > 1 and any(end.leads_on for end in ends):
                split.append(f"{number} (bus {_move(case, buses[number], name, ends)})")
            else:
                opened += ends
    for end in opened:
        _open(end)
    conversion.drop("the unity of buses that open switches split, with their new parts", split)
    conversion.drop(
        "what open switches in substations cut off, which is now out of service",
        dict.fromkeys(end.element["name"] for end in opened),
    )


def _key(entry: Record) -> str:
    return str(entry["component"]["local_id"])


def _ends(case: Record, detail: Record, bus_of: dict[str, int]) -> Iterator[tuple[str, _End]]:
    """Each terminal's node. powerio names a DC line `D.0.0.bus.name`, and all else by its `uid`."""
    elements = {(kind, r["uid"]): r for kind, table in _INJECTIONS.items() for r in case[table]}
    for record in (*case["branches"], *case["transformers_3w"]):
        elements["branch", record["uid"]] = record
    for link in case["hvdc"]:
        elements |= {
            ("branch", f"D.0.0.{link[end]}.{link['name']}"): link for end in ("from", "to")
        }
    for terminal in detail["terminals"]:
        kind, uid = (terminal["equipment"][key] for key in ("component_type", "local_id"))
        element = elements.get((kind if kind in _INJECTIONS else "branch", uid))
        if element is None or "node" not in terminal:
            continue
        node = terminal["node"]["local_id"]
        for holder in element.get("windings", [element]):
            for field in ("bus", "from", "to"):
                if holder.get(field) == bus_of[node]:
                    yield node, _End(element, holder, field)


def _move(case: Record, bus: Record, name: str, ends: list[_End]) -> int:
    """To a new bus. It becomes the slack if the generators of that are all among `ends`."""
    new = bus | {"id": max(other["id"] for other in case["buses"]) + 1}
    new["name"] = f"{bus['name'] or bus['id']} {name}"
    case["buses"].append(new)
    for end in ends:
        end.holder[end.field] = new["id"]
    if bus["kind"] == "REF":
        stays = any(unit["bus"] == bus["id"] and unit["in_service"] for unit in case["generators"])
        (new if stays else bus)["kind"] = "PV"
    return int(new["id"])


def _open(end: _End) -> None:
    if end.holder is not end.element:
        end.holder["closed"] = False
    else:
        end.element["in_service"] = end.element["closed"] = False
