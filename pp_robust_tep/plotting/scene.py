"""What a map of the grid shows, apart from how it is drawn."""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.adapters.reading import read_net
from pp_robust_tep.arrays import Bools, Ints
from pp_robust_tep.grid.model import Grid
from pp_robust_tep.plotting.layout import Points, place
from pp_robust_tep.results.apply_stored import StoredPlan, read_stored_plan
from pp_robust_tep.results.dispatch import result_table
from pp_robust_tep.tables.schema import CANDIDATE_KIND, ENDS

SMALL_GRID = 40
"""Up to this many buses, each one can be named and told apart."""
_BEND = 0.2
"""Between routes that share their ends, as a share of their length."""
_DRAWING_ORDER = ("rejected", "candidate", "link", "existing", "opened", "replaced", "built")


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


@dataclass(frozen=True, eq=False)
class Scene:
    """The nodes are the buses, then the star points of three-winding transformers."""

    buses: Ints
    points: Points
    has_coordinates: bool
    generates: Bools
    routes: list[Route]

    def curve(self, route: Route) -> tuple[complex, complex, complex]:
        """The start, control point and end of a quadratic Bézier curve."""
        start, end = (complex(self.points[node]) for node in sorted(route.nodes))
        return start, (start + end) / 2 + 1j * route.bend * (end - start), end

    def middle(self, route: Route) -> complex:
        start, control, end = self.curve(route)
        return (start + 2 * control + end) / 4

    @property
    def fineness(self) -> float:
        """A factor for strokes and dots: 1 on a small grid, less on a crowded one."""
        return float(np.clip((20 / len(self.buses)) ** 0.3, 0.2, 1.0))


def stored_plan(net: pandapowerNet) -> StoredPlan:
    """Raises `InputError` if the results no longer fit the net."""
    return read_stored_plan(net, read_net(net).grid)


def read_scene(net: pandapowerNet, grid: Grid, plan: StoredPlan | None) -> Scene:
    """Without a plan, the grid as it stands and its candidates."""
    in_service = net.bus[net.bus["in_service"].astype(bool)].sort_index()
    buses = in_service.index.to_numpy(dtype=np.int64)
    node: dict[Any, int] = {bus: i for i, bus in enumerate(buses.tolist())}
    routes = _branches(net, grid, plan, node) + _links(net, node)
    given = np.full(len(node), np.nan, dtype=complex)
    given[: len(buses)] = [_point(cell) for cell in in_service.get("geo", [None] * len(buses))]
    start, end = np.array([route.nodes for route in routes], dtype=np.int64).reshape(-1, 2).T
    points, has_coordinates = place(given, start, end)
    sources = [net[k].loc[net[k]["in_service"].astype(bool), "bus"] for k in ("gen", "ext_grid")]
    if "controllable" in net.sgen:
        sgen = net.sgen[net.sgen["controllable"].isin([True]) & net.sgen["in_service"].isin([True])]
        sources.append(sgen["bus"])
    generates = np.isin(buses, np.concatenate(sources))
    routes = sorted(_bent(routes, points), key=_drawing_order)
    return Scene(buses, points, has_coordinates, generates, routes)


def end_buses(net: pandapowerNet, kind: str, element: int) -> tuple[int, int]:
    start, end = ("bus", "element") if kind == "switch" else ENDS[CANDIDATE_KIND.get(kind, kind)]
    return int(net[kind].at[element, start]), int(net[kind].at[element, end])


def _branches(
    net: pandapowerNet, grid: Grid, plan: StoredPlan | None, node: dict[Any, int]
) -> list[Route]:
    branches, loading = grid.branches, _loadings(net)
    circuits = branches.circuits if plan is None else plan.circuits
    routes = []
    for b, (kind, element, side) in enumerate(
        zip(branches.element_type, branches.element.tolist(), branches.side, strict=True)
    ):
        if kind == "xward":
            continue
        ends: tuple[Any, Any]
        if kind == "trafo3w":
            ends = (int(net.trafo3w.at[element, f"{side}_bus"]), (kind, element))
            node.setdefault(ends[1], len(node))
        else:
            ends = end_buses(net, kind, element)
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
            routes.append(Route(kind, element, state, nodes, int(circuits[b]), percent))
    return routes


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


def _bent(routes: list[Route], points: Points) -> list[Route]:
    """Fan out the routes between two nodes; what exists stays straightest."""
    total = Counter(frozenset(route.nodes) for route in routes)
    seen: dict[frozenset[int], int] = defaultdict(int)
    bent = []
    for route in sorted(routes, key=lambda r: (r.element_type in CANDIDATE_KIND, not r.circuits)):
        ends = frozenset(route.nodes)
        rank, step = seen[ends], _BEND * min(1.0, 5 / total[ends])
        if not rank and len(points) <= SMALL_GRID and _hits_a_node(route, points):
            rank = 1
        seen[ends] = rank + 1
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


def _point(cell: Any) -> complex:
    """From a cell of `net.bus.geo`; NaN unless it is a GeoJSON point."""
    with suppress(ValueError, TypeError, KeyError):
        while isinstance(cell, str):
            cell = json.loads(cell)
        x, y = cell["coordinates"][:2]
        return complex(float(x), float(y))
    return complex(np.nan)


def first_row(net: pandapowerNet) -> pd.Series:
    return net.res_tep.iloc[0]


def has_rule(net: pandapowerNet) -> bool:
    return bool(pd.notna(first_row(net)["affine_objective"]))
