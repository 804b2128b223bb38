"""The matrices that the peers share. Power is per unit, so that flow = angle difference / x."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from benchmarks.studies import Circuits, Study

BASE_MVA = 100.0


def incidence(circuits: Circuits, n_buses: int) -> sparse.csr_array:
    """Circuits × buses: +1 where a circuit starts, -1 where it ends."""
    buses = sparse.eye_array(n_buses, format="csr")
    return buses[circuits.from_bus] - buses[circuits.to_bus]


def placement(buses: np.ndarray, n_buses: int) -> sparse.csr_array:
    """Buses × elements: 1 where an element stands."""
    return sparse.eye_array(n_buses, format="csr")[buses].T.tocsr()


def build_order(study: Study) -> sparse.csr_array:
    """Rows that are non-negative when each candidate's circuits are built first to last."""
    owner = np.repeat(np.arange(len(study.candidates)), study.max_circuits)
    earlier = np.flatnonzero(owner[:-1] == owner[1:])
    circuits = sparse.eye_array(len(owner), format="csr")
    return circuits[earlier] - circuits[earlier + 1]


def big_m(study: Study, new: Circuits) -> np.ndarray:
    """The most that an unbuilt circuit would carry, by shortest paths of angle limits."""
    n_buses, old = len(study.load_mw), study.existing
    spans = np.full((n_buses, n_buses), np.inf)
    np.minimum.at(spans, (old.from_bus, old.to_bus), _span_rad(old))
    graph = csgraph_from_dense(spans, null_value=np.inf)
    shortest = dijkstra(graph, directed=False, indices=new.from_bus)
    longest_path = np.sort(_span_rad(old + new))[-(n_buses - 1) :].sum()
    return np.minimum(shortest[np.arange(len(new)), new.to_bus], longest_path) / abs(new.x_pu)


def _span_rad(circuits: Circuits) -> np.ndarray:
    return abs(circuits.x_pu) * circuits.rating_mw / BASE_MVA
