"""Places for buses. A point is a complex number, `x + iy`."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian, shortest_path
from scipy.sparse.linalg import spsolve

from pp_robust_tep.arrays import Floats, Ints, Sparse

Points = NDArray[np.complex128]

_PIVOTS = 120
_SWEEPS = 150
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def place(given: Points, start: Ints, end: Ints) -> tuple[Points, bool]:
    """A point for each node of a graph, and whether the `given` ones (NaN for none) were kept.

    They are kept if at least half of the nodes have one, and not all the same.
    """
    count, known, edge = len(given), np.isfinite(given), start != end
    edges = sparse.csr_array((np.ones(edge.sum()), (start[edge], end[edge])), (count, count))
    graph = sparse.csr_array((edges + edges.T) > 0, dtype=float)
    if 2 * known.sum() >= count and len(np.unique(given[known])) > 1:
        return _completed(given, known, graph), True
    return _automatic(graph), False


def _completed(given: Points, known: NDArray[np.bool_], graph: Sparse) -> Points:
    """Each node without a point goes near the mean of its neighbours."""
    points, missing = given.copy(), np.flatnonzero(~known)
    if len(missing):
        centre, kept = given[known].mean(), given[known]
        # The slight pull to the centre anchors islands in which no node has a point.
        system = sparse.csr_array(laplacian(graph))[missing][:, missing]
        system = sparse.csc_array(system + 1e-6 * sparse.eye_array(len(missing)), dtype=complex)
        pull = graph[missing][:, np.flatnonzero(known)] @ (kept - centre)
        spacing = np.abs(kept - centre).max() / np.sqrt(len(given))
        points[missing] = centre + spsolve(system, pull) + 0.6 * spacing * _spread(len(missing))
    return points


def _automatic(graph: Sparse) -> Points:
    """Islands in rows, the largest first."""
    island = connected_components(graph, directed=False)[1]
    members = np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])
    members.sort(key=len, reverse=True)
    shapes = [_least_stress(graph[own][:, own]) for own in members]
    sizes = [complex(np.ptp(shape.real) + 1, np.ptp(shape.imag) + 1) for shape in shapes]
    width = 1.3 * max(sizes[0].real, np.sqrt(sum(size.real * size.imag for size in sizes)))
    points, x, top, height = np.zeros(len(island), dtype=complex), 0.0, 0.0, 0.0
    for own, shape, size in zip(members, shapes, sizes, strict=True):
        if x and x + size.real > width:
            x, top, height = 0.0, top - height, 0.0
        points[own] = shape + complex(x - shape.real.min(), top - shape.imag.max())
        x, height = x + size.real, max(height, size.imag)
    return points


def _least_stress(graph: Sparse) -> Points:
    """Distances in the plane follow hop counts: to near nodes, and to a few far pivots."""
    count = graph.shape[0]
    if count <= 2:
        return np.arange(count, dtype=complex)
    pivots, hops = _pivots(graph)
    near = sparse.coo_array((graph + graph @ graph) > 0)
    near_hops = 2 - np.asarray(graph[near.row, near.col]).ravel()
    node = np.concatenate([near.row, np.tile(np.arange(count), len(pivots))])
    other = np.concatenate([near.col, np.repeat(pivots, count)])
    distance = np.concatenate([near_hops, hops.ravel()])
    # A pivot stands in for its share of the nodes.
    stands_for = np.concatenate([np.ones(near.nnz), (hops.ravel() > 2) * count / len(pivots)])
    used = (node != other) & (stands_for > 0)
    node, other, distance = node[used], other[used], distance[used]
    weight = stands_for[used] / distance**2
    mean = sparse.csr_array(
        (weight / np.bincount(node, weight)[node], (node, np.arange(len(node))))
    )
    points = _classical_scaling(hops) + 0.1 * _spread(count)
    for _ in range(_SWEEPS):
        away = points[node] - points[other]
        wanted = points[other] + away * (distance / np.maximum(np.abs(away), 1e-9))
        points += 0.8 * (mean @ wanted - points)
    points -= points.mean()
    return points * np.exp(-0.5j * np.angle((points**2).sum()))  # the long axis lies flat


def _pivots(graph: Sparse) -> tuple[Ints, Floats]:
    """Nodes far from one another, and the hops from each to every node."""
    pivots, hops, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        hops.append(shortest_path(graph, method="D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops)


def _classical_scaling(hops: Floats) -> Points:
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    _, strength, axes = np.linalg.svd(centred, full_matrices=False)
    x, y = axes[:2] * np.sqrt(strength[:2, None])
    points = x + 1j * y
    return points * (hops.max() / 2 / np.abs(points).max())


def _spread(count: int) -> Points:
    """Distinct directions, in place of random ones."""
    return np.exp(1j * _GOLDEN_ANGLE * (1 + np.arange(count)))
