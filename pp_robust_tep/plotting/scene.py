"""What a map of the grid shows, apart from how it is drawn."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.net.results.stored import element_keys, result_table
from pp_robust_tep.net.results.stored_plan import StoredPlan
from pp_robust_tep.net.results.wording import buses_of
from pp_robust_tep.net.tables.geo import geometry
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.plotting.layout import Points, place

SMALL_GRID = 40
"""Up to this many buses, each one can be named and told apart."""
_BEND = 0.2
"""Between routes that share their ends, as a share of their length."""
_BOW_CORNERS = 17
_DRAWING_ORDER = (
    "rejected",
    "candidate",
    "later",
    "link",
    "existing",
    "opened",
    "replaced",
    "built",
)


@dataclass(frozen=True)
class Route:
    """A branch or a candidate. `state` is one of `_DRAWING_ORDER`; a link has no loading."""

    element_type: str
    element: int
    state: str
    nodes: tuple[int, int]
    circuits: int = 0
    loading_percent: float = np.nan
    bend: float = 0.0
    via: tuple[complex, ...] = ()
    """The points of its own `geo`, from the lower node to the higher."""
    is_set_aside: bool = False
    """Whether its loss was set aside, so that the plan need not survive it."""

    @property
    def key(self) -> tuple[str, int, tuple[int, int]]:
        return self.element_type, self.element, self.nodes


@dataclass(frozen=True, eq=False)
class Scene:
    """The nodes are the buses, then the star points of three-winding transformers."""

    buses: Ints
    points: Points
    has_coordinates: bool
    generates: Bools
    routes: list[Route]

    def path(self, route: Route) -> Points:
        """The corners of the route as drawn: its own course, bowed by its bend."""
        start, end = self.points[sorted(route.nodes)]
        corners = np.array([start, *route.via, end])
        if not route.bend:
            return corners
        shares = _shares_of_length(corners)
        t = np.union1d(shares, np.linspace(0, 1, _BOW_CORNERS))
        return np.interp(t, shares, corners) + 2j * t * (1 - t) * route.bend * (end - start)

    def middle(self, route: Route) -> complex:
        corners = self.path(route)
        return complex(np.interp(0.5, _shares_of_length(corners), corners))

    @property
    def fineness(self) -> float:
        """A factor for strokes and dots: 1 on a small grid, less on a crowded one."""
        return float(np.clip((20 / len(self.buses)) ** 0.3, 0.2, 1.0))


def read_scenes(views: Sequence[tuple[pandapowerNet, Grid, StoredPlan | None]]) -> list[Scene]:
    """One for each plain net, in the order of their years. All share one layout.

    Without a plan, a scene has the grid as it stands and its candidates.
    """
    net = views[-1][0]
    live = [own.bus.index[own.bus["in_service"].astype(bool)] for own, _, _ in views]
    buses = np.unique(np.concatenate(live)).astype(np.int64)
    node: dict[Any, int] = {bus: i for i, bus in enumerate(buses.tolist())}
    found = [_branches(own, grid, plan, node) + _links(own, node) for own, grid, plan in views]
    routes = list({route.key: route for own in found for route in own}.values())
    given = np.full(len(node), np.nan, dtype=complex)
    given[: len(buses)] = list(map(_point, net.bus.loc[buses].get("geo", [None] * len(buses))))
    start, end = np.array([route.nodes for route in routes], dtype=np.int64).reshape(-1, 2).T
    points, has_coordinates = place(given, start, end)
    if has_coordinates:
        routes = _with_courses(net, routes, points)
    last = {route.key: route for route in _bent(routes, points)}

    def placed(route: Route) -> Route:
        final = last[route.key]
        state = "later" if (route.state, final.state) == ("rejected", "built") else route.state
        return replace(route, state=state, bend=final.bend, via=final.via)

    return [
        Scene(
            buses,
            points,
            has_coordinates,
            np.isin(buses, _generating_buses(own)),
            sorted(map(placed, own_routes), key=_drawing_order),
        )
        for (own, _, _), own_routes in zip(views, found, strict=True)
    ]


def _generating_buses(net: pandapowerNet) -> Ints:
    sources = [net[k].loc[net[k]["in_service"].astype(bool), "bus"] for k in ("gen", "ext_grid")]
    if "controllable" in net.sgen:
        sgen = net.sgen[net.sgen["controllable"].isin([True]) & net.sgen["in_service"].isin([True])]
        sources.append(sgen["bus"])
    return np.concatenate(sources)


def _branches(
    net: pandapowerNet, grid: Grid, plan: StoredPlan | None, node: dict[Any, int]
) -> list[Route]:
    branches, loading = grid.branches, _loadings(net)
    circuits = branches.circuits if plan is None else plan.circuits
    routes, aside = [], set() if plan is None else _set_aside(net)
    for b, (kind, element, side) in enumerate(
        zip(branches.element_type, branches.element.tolist(), branches.side, strict=True)
    ):
        if kind == "xward":
            continue
        ends: Sequence[Any]
        if kind == "trafo3w":
            ends = (int(net.trafo3w.at[element, f"{side}_bus"]), (kind, element))
            node.setdefault(ends[1], len(node))
        else:
            ends = buses_of(net, kind, element)
        if kind in CANDIDATE_KIND:
            state = "candidate" if plan is None else "built" if circuits[b] else "rejected"
        elif plan is None or circuits[b]:
            state = "existing"
        else:
            state = "opened" if kind == "line" and element in plan.opened_lines else "replaced"
        if all(end in node for end in ends):
            nodes = node[ends[0]], node[ends[1]]
            percent = np.nan if plan is None else loading.get((kind, element, side), np.nan)
            percent = percent if np.isfinite(branches.nominal_mw[b]) else np.nan
            route = Route(kind, element, state, nodes, int(circuits[b]), percent)
            routes.append(replace(route, is_set_aside=True) if (kind, element) in aside else route)
    return routes


def _set_aside(net: pandapowerNet) -> set[tuple[str, int]]:
    outages = result_table(net, "res_contingency", ["element_type", "element"])
    if "status" not in outages:  # release 0.2 set none aside
        return set()
    aside = outages[(outages["status"] == "set_aside") & (outages["element_type"] != "group")]
    return {(kind, int(element)) for kind, element in element_keys(aside)}


def _loadings(net: pandapowerNet) -> dict[tuple[str, int, str], float]:
    """Rounded, so that a solver's noise does not rank branches that are equally full."""
    columns = ["element_type", "element", "side", "worst_loading_percent"]
    rows = result_table(net, "res_tep_branch", columns)[columns].itertuples(index=False)
    return {
        (kind, int(element), side if isinstance(side, str) else ""): np.float64(percent).round(6)
        for kind, element, side, percent in rows
    }


def _links(net: pandapowerNet, node: dict[Any, int]) -> list[Route]:
    """Closed bus couplers without impedance, and DC lines."""
    switch, dcline = net.switch, net.dcline[net.dcline["in_service"].astype(bool)]
    couplers = switch[(switch["et"] == "b") & switch["closed"].astype(bool)]
    rows = [("switch", *row) for row in couplers[["bus", "element"]].itertuples()]
    rows += [("dcline", *row) for row in dcline[["from_bus", "to_bus"]].itertuples()]
    return [
        Route(kind, int(element), "link", (node[start], node[end]))
        for kind, element, start, end in rows
        if start in node and end in node
    ]


def _with_courses(net: pandapowerNet, routes: list[Route], points: Points) -> list[Route]:
    """Give each route the points of its `geo` cell, whichever end they start from."""
    kinds = {route.element_type for route in routes}
    cells = {kind: net[kind]["geo"].to_dict() for kind in kinds if "geo" in net[kind]}
    coursed = []
    for route in routes:
        start, end = points[sorted(route.nodes)]
        via = _coordinates(cells.get(route.element_type, {}).get(route.element), "LineString")
        if via and abs(via[0] - start) + abs(via[-1] - end) > abs(via[0] - end) + abs(
            via[-1] - start
        ):
            via.reverse()
        coursed.append(replace(route, via=tuple(p for p in via if p not in (start, end))))
    return coursed


def _bent(routes: list[Route], points: Points) -> list[Route]:
    """Fan out the routes that share a course; what exists stays straightest."""
    total = Counter((frozenset(route.nodes), route.via) for route in routes)
    seen: dict[object, int] = defaultdict(int)
    bent = []
    for route in sorted(routes, key=lambda r: (r.element_type in CANDIDATE_KIND, not r.circuits)):
        course = frozenset(route.nodes), route.via
        rank, step = seen[course], _BEND * min(1.0, 5 / total[course])
        if not (rank or route.via) and len(points) <= SMALL_GRID and _hits_a_node(route, points):
            rank = 1
        seen[course] = rank + 1
        bent.append(replace(route, bend=step * ((rank + 1) // 2) * (-1) ** rank))
    return bent


def _hits_a_node(route: Route, points: Points) -> bool:
    """Whether, drawn straight, it would seem to end at a bus that it only passes."""
    start, end = points[list(route.nodes)]
    if start == end:
        return False
    along = (points - start) / (end - start)
    return bool(((np.abs(along.imag) < 0.03) & (np.abs(along.real - 0.5) < 0.45)).any())


def _drawing_order(route: Route) -> tuple[int, float]:
    return _DRAWING_ORDER.index(route.state), float(np.nan_to_num(route.loading_percent))


def _shares_of_length(corners: Points) -> Floats:
    along = np.append(0.0, np.abs(np.diff(corners)).cumsum())
    return along / (along[-1] or 1.0)


def _point(cell: Any) -> complex:
    return next(iter(_coordinates(cell, "Point")), complex(np.nan))


def _coordinates(cell: Any, shape: str) -> list[complex]:
    """The points of a `geo` cell; none unless it holds that shape, with finite numbers."""
    with suppress(ValueError, TypeError, KeyError):
        pairs = (geometry(cell) or {})["coordinates"]
        points = [
            complex(float(x), float(y)) for x, y, *_ in ([pairs] if shape == "Point" else pairs)
        ]
        return points if np.isfinite(points).all() else []
    return []
