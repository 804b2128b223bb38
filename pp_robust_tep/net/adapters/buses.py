"""Buses, and the nodes that closed switches make of them."""

from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.net.tables.rows import NON_NEGATIVE, POSITIVE, Findings, Rows


@dataclass(frozen=True, eq=False)
class Buses:
    """The buses in the order of their indices.

    `live`, `vn_kv` and `node` have one more entry, at -1, for a bus that does not exist: such a
    reference is on record as a problem, and the rest of its row still gets checked.
    """

    rows: Rows
    live: Bools
    vn_kv: Floats
    node: Ints
    node_bus: Ints
    switches: Rows
    couplers: Rows
    """Closed switches with an impedance between two live buses."""

    @property
    def findings(self) -> Findings:
        return self.rows.findings

    def of(self, rows: Rows, column: str = "bus") -> Ints:
        """Position of the bus that each row names."""
        return rows.reference(column, self.rows)

    def connected(self, net: pandapowerNet, table: str) -> Rows:
        """The elements that are in service, at a bus that is."""
        rows = Rows.of(net, table, self.findings).in_service()
        return rows.where(self.live[self.of(rows)])


def read_buses(net: pandapowerNet, findings: Findings) -> Buses:
    rows = Rows.of(net, "bus", findings)
    in_service = rows.flag("in_service")
    live = np.append(in_service, True)
    vn_kv = np.full(len(live), np.nan)
    vn_kv[:-1][in_service] = rows.where(in_service).number("vn_kv", POSITIVE)

    switches = Rows.of(net, "switch", findings)
    between_buses = switches.choice("et", ("b", "l", "t", "t3")) == "b"
    closed = switches.where(between_buses & switches.flag("closed"))
    start, end = closed.reference("bus", rows), closed.reference("element", rows)
    conducts = live[start] & live[end] & (start >= 0) & (end >= 0)
    closed, start, end = closed.where(conducts), start[conducts], end[conducts]
    z_ohm = closed.number("z_ohm", NON_NEGATIVE)
    fuses = z_ohm == 0
    message = "a closed switch joins buses of different vn_kv"
    closed.refuse(fuses & differ(vn_kv[start], vn_kv[end]), "element", message)

    graph = coo_array((np.ones(fuses.sum()), (start[fuses], end[fuses])), shape=(len(live),) * 2)
    group = connected_components(graph, directed=False)[1][:-1]
    _, first, member = np.unique(group[in_service], return_index=True, return_inverse=True)
    node = np.full(len(live), NONE)
    node[:-1][in_service] = np.argsort(np.argsort(first))[member]
    node_bus = rows.index[in_service][np.sort(first)]
    return Buses(rows, live, vn_kv, node, node_bus, switches, closed.where(z_ohm > 0))


def differ(first_kv: Floats, second_kv: Floats) -> Bools:
    """Whether two voltages are both known, and not the same."""
    return np.abs(first_kv - second_kv) > 1e-6 * first_kv
