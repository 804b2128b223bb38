"""Trouble on the map: where today's grid fails, and what the plan leaves open."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_robust_tep.arrays import Ints
from pp_robust_tep.net.results.stored import element_keys
from pp_robust_tep.net.results.terms import outage_results
from pp_robust_tep.plotting.scene import Scene
from pp_robust_tep.reporting.frame import Frame
from pp_robust_tep.reporting.links import Links
from pp_robust_tep.reporting.markup import Html, power, tag
from pp_robust_tep.reporting.outage_table import shown_statuses
from pp_robust_tep.reporting.outages import Key, verdict_on

MARKS = {
    "fails": "today: the grid fails if it is lost",
    "worsens": "today: its loss makes the failure worse",
    "bottleneck": "today: in the way even with no outage",
    "isolated": "today: not connected",
    "cuts_off": "with the plan: its loss cuts off load",
    "skipped": "with the plan: its loss is skipped",
    "set_aside": "with the plan: its loss is set aside",
}
"""In drawing order."""
# Where the intact grid fails, most losses may fail with it. Rings on all would say nothing, so then
# only those that add this much are marked.
_WORSE_FACTOR = 1.01
_STANDING_TODAY = ("existing", "link", "opened", "replaced")


def marks_of(
    net: pandapowerNet, scene: Scene, today: pd.DataFrame | None, frame: Frame, links: Links
) -> dict[str, list[Html]]:
    """By the kind of trouble. A loss is a ring, and a bottleneck a band along its branch."""
    buses = zip(scene.buses.tolist(), scene.points, strict=False)
    spots = {f"bus {bus}": point for bus, point in buses}
    routes = {f"{route.element_type} {route.element}": route for route in scene.routes}
    marks: dict[str, list[Html]] = {kind: [] for kind in MARKS}
    for kind, key, mw in _troubles(net, scene, today):
        size = f", {power(mw)} MW" if mw > 0 else ""
        title = tag("title", f"{links.labels.of(*key)}: {MARKS[kind]}{size}")
        for place in (own for own in links.places(key) if own in routes or own in spots):
            if kind == "bottleneck" and place in routes:
                parts = [tag("path", d=frame.path(scene.path(routes[place])), class_="band")]
            else:
                dot = frame.dot(scene.middle(routes[place]) if place in routes else spots[place])
                parts = [tag("path", d=dot, class_=layer) for layer in ("rim", "core")]
            marks[kind].append(tag("g", title, *parts, class_=f"mark {kind}", data_at=place))
    return {kind: own for kind, own in marks.items() if own}


def caption(today: pd.DataFrame | None) -> Html:
    """So that a map without marks never passes for a sound grid."""
    if today is None:
        return tag("p", "Today's grid was not tested.", class_="caption")
    text, intact = f"Today's grid {verdict_on(today)}", today.iloc[0]
    if intact["status"] == "fails":
        text += f" Up to {power(intact['shortfall_mw'])} MW then cannot be delivered."
    is_failing = today["status"].isin(["fails", "conflict"]).any()
    return tag("p", text, class_="caption failing" if is_failing else "caption")


def _troubles(
    net: pandapowerNet, scene: Scene, today: pd.DataFrame | None
) -> Iterator[tuple[str, Key, float]]:
    planned = outage_results(net)
    sizes_mw = planned["shortfall_mw"].where(
        planned["status"] == "set_aside", planned["cut_off_mw"]
    )
    for key, status, mw in zip(
        element_keys(planned), shown_statuses(planned), sizes_mw, strict=True
    ):
        if status in MARKS:
            yield status, key, mw
    if today is None:
        return
    intact, kind = today.iloc[0], "fails"
    failures = today.iloc[1:][today["status"].iloc[1:].isin(["fails", "conflict"])]
    if intact["status"] == "fails":
        yield from (("bottleneck", key, 0.0) for key in intact["limiting"])
        yield from (("isolated", ("bus", bus), 0.0) for bus in _joined_by_the_plan(scene).tolist())
        if 2 * len(failures) > len(today) - 1:
            is_worse = failures["shortfall_mw"] > _WORSE_FACTOR * intact["shortfall_mw"]
            failures, kind = failures[is_worse], "worsens"
    for key, mw in zip(element_keys(failures), failures["shortfall_mw"], strict=True):
        yield kind, key, mw


def _joined_by_the_plan(scene: Scene) -> Ints:
    """The buses that today are apart from the main part of their island. No branch shows those."""
    today, planned = _islands(scene, _STANDING_TODAY), _islands(scene, (*_STANDING_TODAY, "built"))
    main = {own: np.bincount(today[planned == own]).argmax() for own in np.unique(planned)}
    is_apart = today != np.array([main[own] for own in planned])
    return scene.buses[is_apart[: len(scene.buses)]]


def _islands(scene: Scene, states: tuple[str, ...]) -> Ints:
    ends = np.array([own.nodes for own in scene.routes if own.state in states], dtype=np.int64)
    start, end = ends.reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), (len(scene.points),) * 2)
    return connected_components(graph, directed=False)[1]
