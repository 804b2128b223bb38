"""Proof of the worst case of a built grid under perfect redispatch.

The hourly cost is convex in ξ, so it peaks at a vertex, and the whole set is served if its
vertices are. None of the proofs needs a bound on prices.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from pp_robust_tep.arrays import Floats, rounded_key
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.uncertainty.base import Support
from pp_robust_tep.model.uncertainty.product import ProductSet
from pp_robust_tep.proof.outages import Verdict
from pp_robust_tep.proof.projection import Shadow, projected
from pp_robust_tep.proof.verifier import Verifier
from pp_robust_tep.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.recourse.separation import ScenarioSearch
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock

MAX_LISTED_VERTICES = 2_000
"""Warm-started, so many dispatches take about a second."""
MAX_ENCLOSED_DIMENSION = 6
MAX_PROJECTED_DIMENSION = 9
_MOST_CORNERS = 60_000
"""Corners multiply with each dimension, and each is a dispatch. A shadow may have more
dimensions than a set, as only branching comes after it."""
MAX_BRANCHED_SAMPLES = 60
"""See `can_branch`."""
_LEAF_VERTICES = 200
"""A part with fewer is listed sooner than its rule is found."""
_CUTS_PER_ROUND = 8
"""Listing the corners anew costs more than a few cuts that later prove idle."""

Rules = Callable[[ScenarioSearch, ProductSet, Clock], Iterable[Any]]
"""Proposes attempts at a rule for a part of the set, each with `rule`, `proven` and
`critical_points`. A rule counts only once the verifier has passed it."""

_Corner = tuple[float, Floats]
"""The hourly cost at a corner, and its gradient."""


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The worst dispatch found, and a proven bound on the cost anywhere in the set."""

    stage: Stage
    dispatch: Dispatch
    hourly_bound: float
    n_nodes: int = 0


def prove_alone(
    stages: Stages, steps: Sequence[Condition], start: Dispatch, rules: Rules, clock: Clock
) -> Verdict | Dispatch:
    """The steps of one outage: a verdict, or a point that cannot be served."""
    task = (
        Operation(stages.on_its_own(steps), clock),
        stages.problem.uncertainty.set,
        start,
        0.0,
        clock,
    )
    worst = (prove_quickly(*task) or by_branching(*task, rules)).dispatch
    return Verdict(stages.key, steps[-1], not steps[-1].is_linked) if worst.served else worst


def prove_quickly(
    operation: Operation, points: ProductSet, start: Dispatch, slack: float, clock: Clock
) -> WorstCase | None:
    """Ends with a point that cannot be served, or a bound within `slack` of the worst found.
    None if the set and the grid allow no short cut."""
    if points.count_vertices() <= MAX_LISTED_VERTICES:
        return by_vertices(operation, points, start)
    if points.dimension <= MAX_ENCLOSED_DIMENSION:
        return by_enclosure(operation, points, start, slack)
    return by_projection(operation, points, start, slack, clock)


def can_branch(points: ProductSet) -> bool:
    """Fixing one sample's weight among very many leaves the set all but unchanged."""
    return all(f.symmetric or f.n_dual_rows <= MAX_BRANCHED_SAMPLES for f in points.factors)


def by_vertices(operation: Operation, points: ProductSet, worst: Dispatch) -> WorstCase:
    for vertex in points.vertices():
        if not worst.served:
            break
        worst = _worse(worst, operation.at(vertex))
    return WorstCase(operation.stage, worst, worst.hourly_cost)


def by_enclosure(
    operation: Operation, points: Support, worst: Dispatch, slack: float, limit: float = np.inf
) -> WorstCase | None:
    """Shrink a polytope around the set until none of its corners is worse than the set's.

    The prices at a worse corner favour a point of the set. Either that point is as bad, or the
    set's support in the direction of the prices cuts the corner off. There are finitely many
    price vectors, so this ends. A point dearer than `limit` ends it early, with no bound.
    None if the polytope grows too large or too flat to list its corners.
    """
    normals = np.vstack([np.eye(points.dimension), -np.eye(points.dimension)])
    seen: dict[bytes, _Corner] = {}
    while worst.served and worst.hourly_cost <= limit:
        if (corners := _corners(normals, points.support(normals))) is None:
            return None
        keys = [rounded_key(corner) for corner in corners]
        known, seen = seen, {}
        fresh: list[tuple[Floats, float]] = []
        allowed = min(worst.hourly_cost + slack, limit)
        for key, point in zip(keys, corners, strict=True):
            corner = known.get(key)
            if corner is None:
                # A corner that a new cut removes need not be solved.
                if any(normal @ point > reach + 1e-9 for normal, reach in fresh):
                    continue
                dispatch = operation.at(point)
                corner = dispatch.hourly_cost, dispatch.gradient
            seen[key] = corner
            if (corner[0] == np.inf or corner[0] > allowed) and corner[1].any():
                normal = corner[1] / np.linalg.norm(corner[1])
                nearest = points.maximisers(normal[None])[0]
                worst = _worse(worst, operation.at(nearest))
                if np.abs(normals - normal).max(axis=1).min() > 1e-10:
                    normals = np.vstack([normals, normal])
                    fresh.append((normal, normal @ nearest))
            if len(fresh) == _CUTS_PER_ROUND or not worst.served:
                seen = known | seen
                break
        if not fresh and worst.served:
            bound = max(worst.hourly_cost, *(cost for cost, _ in seen.values()))
            return WorstCase(operation.stage, worst, bound) if bound < np.inf else None
    return WorstCase(operation.stage, worst, np.inf)


def _corners(normals: Floats, reach: Floats) -> Floats | None:
    dimension = normals.shape[1]
    if dimension == 1:
        return (normals * reach[:, None])[:2]
    try:
        corners = HalfspaceIntersection(np.column_stack([normals, -reach]), np.zeros(dimension))
    except QhullError:
        return None
    return corners.intersections if len(corners.intersections) <= _MOST_CORNERS else None


def by_projection(
    operation: Operation, points: ProductSet, worst: Dispatch, slack: float, clock: Clock
) -> WorstCase | None:
    """Enclose the set's shadow, adding an axis whenever the margins for the rest cost too much."""
    stage, axes = operation.stage, operation.stage.balance_axes
    while 0 < len(axes) <= MAX_PROJECTED_DIMENSION:
        shadow, strict = Shadow(points, axes), Operation(projected(stage, points, axes), clock)
        search = ScenarioSearch(strict, shadow)
        search.explore([axes @ worst.point], n_lines=12)
        found, limit = search.worst, worst.hourly_cost + slack
        if found.served and found.hourly_cost <= limit:
            if (proof := by_enclosure(strict, shadow, found, slack, limit)) is None:
                return None
            if proof.hourly_bound < np.inf:
                return WorstCase(operation.stage, worst, max(proof.hourly_bound, worst.hourly_cost))
            found = proof.dispatch
        priced = [
            -price * stage.lazy[family].take(np.array([row]))[1][0]
            for (family, row), price in found.lazy_prices.items()
        ]
        unseen = np.reshape(priced, (-1, points.dimension))
        unseen = unseen - unseen @ axes.T @ axes
        real = operation.at(
            points.maximisers((found.gradient @ axes + unseen.sum(axis=0))[None])[0]
        )
        if not real.served:
            return WorstCase(operation.stage, real, np.inf)
        if real.hourly_cost > limit:
            worst = real
        elif np.abs(unseen).max(initial=0.0) > 1e-9:
            axes = np.vstack([axes, np.linalg.svd(unseen, full_matrices=False)[2][0]])
        else:
            return None
    return None


def by_branching(
    operation: Operation,
    points: ProductSet,
    worst: Dispatch,
    slack: float,
    clock: Clock,
    rules: Rules,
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
            found, own_bound, critical = _bound_part(operation, part, worst, slack, clock, rules)
            worst, bound = _worse(worst, found), min(bound, own_bound)
            if bound == np.inf or bound > worst.hourly_cost + slack:
                for smaller in part.split(critical):
                    heapq.heappush(queue, (-bound, -next(order), smaller))
                continue
        settled = max(settled, bound)
    return WorstCase(operation.stage, worst, max(settled, worst.hourly_cost), n_nodes)


def _bound_part(
    operation: Operation,
    part: ProductSet,
    worst: Dispatch,
    slack: float,
    clock: Clock,
    rules: Rules,
) -> tuple[Dispatch, float, Floats]:
    """The worst point found in a part, the best rule's worst cost, and its critical points."""
    search = ScenarioSearch(operation, part)
    search.explore(part.maximisers(worst.gradient[None]), n_lines=4)
    bound, critical = np.inf, np.array([dispatch.point for dispatch in search.found])
    for attempt in rules(search, part, clock) if search.worst.served else ():
        if attempt.rule is not None and Verifier(part).holds(attempt.rule, operation.stage):
            bound = min(bound, attempt.rule.worst_cost(operation.stage, part))
            if bound <= max(worst.hourly_cost, search.worst.hourly_cost) + slack:
                break
        if len(tight := attempt.critical_points()) > 1:
            search.climb((critical := tight)[:_CUTS_PER_ROUND])
        if attempt.proven.hourly_cost > max(worst.hourly_cost, search.worst.hourly_cost) + slack:
            break
    return search.worst, bound, critical


def _worse(first: Dispatch, second: Dispatch) -> Dispatch:
    return second if second.severity > first.severity else first
