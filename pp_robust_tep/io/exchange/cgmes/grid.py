"""pypowsybl's network beside the model that it came from, and the buses of both."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.exchange.cgmes.document import Document
from pp_robust_tep.io.exchange.cgmes.limits import Limits
from pp_robust_tep.io.exchange.cgmes.nodes import Nodes, level_of
from pp_robust_tep.io.exchange.cgmes.profiles import Item, Model


@dataclass
class Grid:
    model: Model
    nodes: Nodes
    limits: Limits
    document: Document
    converted: set[Item] = field(default_factory=set)

    @cached_property
    def bus_of(self) -> dict[Item, int]:
        return {node: number for number, node in enumerate(self.nodes.kv)}

    def table(self, name: str) -> pd.DataFrame:
        """With `name`, `origin_id`, `kind`, and `bus` and `kv` for each side, such as `bus1`."""
        table = self.document.table(name)
        items = list(table["item"])
        self.converted.update(items)
        for side in ("", "1", "2", "3"):
            if (nodes := table.get(f"bus_breaker_bus{side}_id")) is not None:
                table[f"bus{side}"] = np.array([self.bus_of[node] for node in nodes], int)
                table[f"kv{side}"] = np.array([self.nodes.kv[node] for node in nodes], float)
        labels = {"name": "name", "origin_id": "id", "kind": "kind"}
        return table.assign(
            **{c: np.array([getattr(item, a) for item in items], object) for c, a in labels.items()}
        )

    def numbers(self, table: pd.DataFrame, attribute: str) -> pd.Series:
        """From the model, what pypowsybl does not keep."""
        values = [self.model.number(item, attribute) for item in table["item"]]
        return pd.Series(values, table.index, float)

    def rating_mva(self, table: pd.DataFrame) -> pd.Series:
        """The lowest permanent limit at any end of each element; NaN for none."""
        ends = ([(t, self.nodes.kv[self.nodes.at[t]]) for t in i.terminals] for i in table["item"])
        return pd.Series([self.limits.mva(*own) for own in ends], table.index, float)


def add_buses(net: pp.pandapowerNet, grid: Grid) -> None:
    nodes, kv = list(grid.nodes.kv), np.array(list(grid.nodes.kv.values()))
    bands_kv = [grid.limits.band_kv(level_of(node), grid.nodes.terminals[node]) for node in nodes]
    stations = [level_of(node).link("Substation") for node in nodes]
    pp.create_buses(
        net,
        len(nodes),
        vn_kv=kv,
        name=[node.name for node in nodes],
        zone=[station.name or None for station in stations],
        origin_id=[node.id for node in nodes],
    )
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = np.transpose(bands_kv) / kv
    places = courses(grid.model)
    net.bus["geo"] = [geo_json("Point", places[s][0]) if s in places else None for s in stations]


def courses(model: Model) -> dict[Item, list[list[float]]]:
    """The longitudes and latitudes that the profile GL gives to substations and lines."""
    found = defaultdict(list)
    points = model.of("PositionPoint")
    for point in sorted(points, key=lambda point: model.number(point, "sequenceNumber", 0)):
        position = [model.number(point, "xPosition"), model.number(point, "yPosition")]
        if np.isfinite(position).all():
            found[point.link("Location").link("PowerSystemResources")].append(position)
    return dict(found)


def geo_json(kind: str, coordinates: object) -> str:
    return json.dumps({"coordinates": coordinates, "type": kind})
