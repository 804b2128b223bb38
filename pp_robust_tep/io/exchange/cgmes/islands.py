"""What hangs together in a net: buses that closed switches fuse, and islands."""

import math

import networkx as nx
import pandapower as pp
from pandapower.topology import create_nxgraph

from pp_robust_tep.io.exchange.conversion import Conversion

_SET_POINTS = (
    ("ext_grid", "bus", "vm_pu"),
    ("gen", "bus", "vm_pu"),
    ("dcline", "from_bus", "vm_from_pu"),
    ("dcline", "to_bus", "vm_to_pu"),
)


class Islands:
    def __init__(self, net: pp.pandapowerNet) -> None:
        self._net = net
        self._couplers = net.switch[net.switch.et == "b"]
        closed = self._couplers[self._couplers.closed]
        fused = nx.Graph(zip(closed.bus, closed.element, strict=True))
        fused.add_nodes_from(net.bus.index)
        self._node = _labels(fused)
        self.island = _labels(
            create_nxgraph(net, include_dclines=False, include_out_of_service=False)
        )
        """The number of each bus's island."""

    def switched_off(self) -> set[int]:
        """The buses that lie behind an open switch, with no branch that leads anywhere."""
        nodes_of: dict[int, set[int]] = {}
        for bus, island in self.island.items():
            nodes_of.setdefault(island, set()).add(self._node[bus])
        opened = self._couplers[~self._couplers.closed]
        behind = {self.island.get(bus) for bus in (*opened.bus, *opened.element)}
        dead = {island for island, nodes in nodes_of.items() if len(nodes) == 1} & behind
        return {bus for bus, island in self.island.items() if island in dead}

    def align_set_points(self, conversion: Conversion) -> None:
        """Give all that hold one node the same voltage, as pandapower demands; 1 p.u. if none."""
        held: dict[int, float] = {}
        changed = []
        for table, at, column in _SET_POINTS:
            rows = self._net[table]
            for index, row in rows[rows.in_service & rows[column].notna()].iterrows():
                vm_pu = held.setdefault(self._node[row[at]], row[column])
                changed += [row["name"]] * (not math.isclose(vm_pu, row[column]))
                rows.loc[index, column] = vm_pu
        for table, at, column in _SET_POINTS:
            rows = self._net[table]
            rows[column] = rows[column].fillna(rows[at].map(self._node).map(held)).fillna(1.0)
        conversion.drop("the voltage set point, which differs from another at its bus, of", changed)


def _labels(graph: nx.Graph) -> dict[int, int]:
    return {bus: n for n, buses in enumerate(nx.connected_components(graph)) for bus in buses}
