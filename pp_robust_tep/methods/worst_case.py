"""Proof of the worst case of a built grid under perfect redispatch.

The hourly cost is convex in ξ, so it peaks at a vertex, and the whole set is served if its
vertices are. None of the three proofs needs a bound on prices.
"""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.operation import Dispatch, Operation
from pp_robust_tep.methods.rules.ladder import RuleLadder
from pp_robust_tep.methods.search import ScenarioSearch
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.uncertainty.product import ProductSet

MAX_LISTED_VERTICES = 2_000
MAX_ENCLOSED_DIMENSION = 6
_LEAF_VERTICES = 200
_CUTS_PER_ROUND = 8


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The worst dispatch found, and a proven bound on the cost anywhere in the set."""

    dispatch: Dispatch
    hourly_bound: float
    n_nodes: int = 0


def has_quick_proof(points: ProductSet) -> bool:
    few_vertices = points.count_vertices() <= MAX_LISTED_VERTICES
    return few_vertices or points.dimension <= MAX_ENCLOSED_DIMENSION


def prove_worst_case(
    operation: Operation, points: ProductSet, start: Dispatch, slack: float, clock: Clock
) -> WorstCase:
    """Ends with a point that cannot be served, or a bound within `slack` of the worst found."""
    if points.count_vertices() <= MAX_LISTED_VERTICES:
        return by_vertices(operation, points, start)
    if points.dimension <= MAX_ENCLOSED_DIMENSION:
        try:
            return by_enclosure(operation, points, start, slack)
        except QhullError:
            pass  # too flat a polytope for Qhull; branching proves the same, more slowly
    return by_branching(operation, points, start, slack, clock)


def by_vertices(operation: Operation, points: ProductSet, worst: Dispatch) -> WorstCase:
    for vertex in points.vertices():
        if not worst.served:
            break
        worst = _worse(worst, operation.at(vertex))
    return WorstCase(worst, worst.hourly_cost)


def by_enclosure(
    operation: Operation, points: ProductSet, worst: Dispatch, slack: float
) -> WorstCase:
    """Shrink a polytope around the set until none of its corners is worse than the set's.

    The prices at a worse corner favour a point of the set. Either that point is as bad, or the
    set's support in the direction of the prices cuts the corner off. There are finitely many
    price vectors, so this ends.
    """
    normals = np.vstack([np.eye(points.dimension), -np.eye(points.dimension)])
    seen: dict[bytes, Dispatch] = {}
    while worst.served:
        halfspaces = np.column_stack([normals, -points.support(normals)])
        corners = HalfspaceIntersection(halfspaces, np.zeros(points.dimension)).intersections
        keys = [(corner.round(10) + 0.0).tobytes() for corner in corners]
        seen = {key: seen.get(key) or operation.at(c) for key, c in zip(keys, corners, strict=True)}
        ranked = sorted(seen.values(), key=lambda dispatch: dispatch.severity, reverse=True)
        fresh = []
        for corner in ranked:
            if corner.served and corner.hourly_cost <= worst.hourly_cost + slack:
                break
            normal = corner.gradient / (np.linalg.norm(corner.gradient) or 1.0)
            if len(fresh) < _CUTS_PER_ROUND and np.abs(normals - normal).max(axis=1).min() > 1e-10:
                worst = _worse(worst, operation.at(points.maximisers(normal[None])[0]))
                normals = np.vstack([normals, normal]) if normal.any() else normals
                fresh += [normal] if normal.any() else []
        if not fresh and worst.served:
            if not ranked[0].served:
                raise QhullError("a corner within rounding of the set cannot be served")
            return WorstCase(worst, max(ranked[0].hourly_cost, worst.hourly_cost))
    return WorstCase(worst, np.inf)


def by_branching(
    operation: Operation, points: ProductSet, worst: Dispatch, slack: float, clock: Clock
) -> WorstCase:
    """Split the set until an affine rule of its own, or its few vertices, settle each part."""
    order = itertools.count()
    queue: list[tuple[float, int, ProductSet]] = [(-np.inf, next(order), points)]
    settled, n_nodes = worst.hourly_cost, 0
    while queue and worst.served:
        inherited, _, part = heapq.heappop(queue)
        bound = -inherited
        if bound == np.inf or bound > worst.hourly_cost + slack:
            n_nodes += 1
            if part.count_vertices() <= _LEAF_VERTICES:
                worst = by_vertices(operation, part, worst).dispatch
                continue
            found, own_bound, critical = _bound_part(operation, part, worst, slack, clock)
            worst, bound = _worse(worst, found), min(bound, own_bound)
            if bound == np.inf or bound > worst.hourly_cost + slack:
                for smaller in part.split(critical):
                    heapq.heappush(queue, (-bound, -next(order), smaller))
                continue
        settled = max(settled, bound)
    return WorstCase(worst, max(settled, worst.hourly_cost), n_nodes)


def _bound_part(
    operation: Operation, part: ProductSet, worst: Dispatch, slack: float, clock: Clock
) -> tuple[Dispatch, float, Floats]:
    """The worst point found in a part, the best rule's worst cost, and its critical points."""
    search = ScenarioSearch(operation, part)
    search.explore(part.maximisers(worst.gradient[None]), n_lines=4)
    bound, critical = np.inf, np.array([dispatch.point for dispatch in search.found])
    for attempt in RuleLadder(search, part, clock) if search.worst.served else ():
        if attempt.rule is not None:
            bound = min(bound, attempt.rule.worst_cost(operation.stage, part))
            if bound <= max(worst.hourly_cost, search.worst.hourly_cost) + slack:
                break
        if len(tight := attempt.critical_points()) > 1:
            search.climb((critical := tight)[:_CUTS_PER_ROUND])
        if attempt.bound > max(worst.hourly_cost, search.worst.hourly_cost) + slack:
            break
    return search.worst, bound, critical


def _worse(first: Dispatch, second: Dispatch) -> Dispatch:
    return second if second.severity > first.severity else first
