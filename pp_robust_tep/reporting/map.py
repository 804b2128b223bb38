"""The map, as SVG. The scripts make it zoom, and follow what the reader chooses."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from pp_robust_tep.net.results.names import Names, clipped
from pp_robust_tep.net.results.wording import Labels
from pp_robust_tep.plotting.scene import SMALL_GRID, Route, Scene
from pp_robust_tep.plotting.style import LOADING_COLOURS
from pp_robust_tep.reporting.controls import focus_bar, tools
from pp_robust_tep.reporting.frame import HEIGHT, WIDTH, Frame
from pp_robust_tep.reporting.marks import MARKS, caption, marks_of
from pp_robust_tep.reporting.markup import Html, counted, join, note, section, tag
from pp_robust_tep.reporting.moments import Moments
from pp_robust_tep.reporting.sections import loading_name

_LEGEND = {
    "built": "built",
    "later": "built later",
    "existing": "existing",
    "rejected": "not built",
    "opened": "opened",
    "replaced": "retired",
    "link": "coupler or DC line",
}
_HINT = (
    " Zoom with the buttons, a double click or Ctrl and the wheel, and drag to move. "
    "Choose a branch or a bus for its details."
)

_Look = tuple[str, str, str]
"""A route's class, what its title says of it, and the style of its line."""
_ABSENT: _Look = ("absent", "", "")


def map_section(
    moments: Moments,
    scenes: list[Scene],
    checks: Sequence[pd.DataFrame | None],
) -> Html:
    """A scene, and any check of today's grid, for each moment."""
    labels, shown = moments.links.labels, moments.peak_of()
    scene = scenes[shown]
    # Those of the first view come last, and so keep their drawing order.
    routes = {route.key: route for own in scenes for route in own.routes}
    routes |= {route.key: routes.pop(route.key) for route in scene.routes}
    frame = Frame(np.concatenate([scene.points, *map(scene.path, routes.values())]))
    looks = [{route.key: _look(route) for route in own.routes} for own in scenes]
    palette: dict[_Look, int] = {}
    drawn = [
        _route(
            scene, frame, labels, route, [own.get(key, _ABSENT) for own in looks], shown, palette
        )
        for key, route in routes.items()
    ]
    marks = [
        marks_of(part.net, own, check, frame, moments.links)
        for part, own, check in zip(moments.parts, scenes, checks, strict=True)
    ]
    svg = tag(
        "svg",
        tag("g", *drawn, id="routes"),
        tag("g", moments.layers("g", (join(map(join, own.values())) for own in marks)), id="marks"),
        tag("g", id="focus"),
        *_buses(moments, scene, frame),
        tag("g", id="focus-names"),
        id="grid",
        viewBox=f"0 0 {WIDTH} {HEIGHT}",
        style=f"--fine:{scene.fineness:.2f}",
        data_looks=json.dumps(list(palette), separators=(",", ":")),
        tabindex=0,
        role="img",
        aria_label="Map of the planned grid",
    )
    states = {state for own in looks for state, _, _ in own.values()}
    terms = "Squares are buses with generation."
    terms += " The layout is schematic, not geographic." * (not scene.has_coordinates)
    return section(
        "map",
        "Map",
        tools(moments, any(marks)),
        moments.one_of(map(caption, checks)),
        focus_bar(),
        svg,
        _legend(moments, states),
        moments.layers("div", map(_legend_of_marks, marks)),
        note(terms, tag("span", _HINT, class_="hint")),
    )


def _look(route: Route) -> _Look:
    facts, style = [_LEGEND[route.state]], ""
    if route.circuits:
        facts.append(counted(route.circuits, "circuit"))
    if np.isfinite(route.loading_percent):
        percent = int(np.ceil(route.loading_percent - 1e-3))
        facts.append(f"loaded up to {percent}%")
        style = f"stroke:{_colour(percent)};--load:{min(percent / 100, 1) ** 4:.2f}"
    return route.state, ", ".join(facts), style


def _route(
    scene: Scene,
    frame: Frame,
    labels: Labels,
    route: Route,
    looks: list[_Look],
    shown: int,
    palette: dict[_Look, int],
) -> Html:
    """If its looks differ by moment, it lists their places in `palette`, which grows."""
    path, states = frame.path(scene.path(route)), {state for state, _, _ in looks}
    (state, facts, style), parts, changes = looks[shown], [], {}
    if states & {"built", "opened"} and len(scene.buses) > SMALL_GRID:
        parts.append(tag("path", d=frame.dot(scene.middle(route)), class_="spot"))
    if "built" in states:
        parts.append(tag("path", d=path, class_="halo"))
    if len(set(looks)) > 1:
        places = (palette.setdefault(look, len(palette)) for look in looks)
        changes["data_looks"] = " ".join(map(str, places))
    title = tag("title", f"{labels.of(route.element_type, route.element)}: {facts}")
    line = tag("path", d=path, class_="line", **({"style": style} if style else {}))
    identity = {
        "data_element": f"{route.element_type} {route.element}",
        "data_ends": " ".join(map(str, route.nodes)),
    }
    return tag("g", title, *parts, line, class_=state, **identity, **changes)


def _buses(moments: Moments, scene: Scene, frame: Frame) -> Iterator[Html]:
    """Where scripts do not run, as in a phone's preview of a mail, a small grid keeps its names."""
    names, look = Names(moments.net), "bus named" if len(scene.buses) <= SMALL_GRID else "bus"
    for bus, point, generates in zip(scene.buses, scene.points, scene.generates, strict=False):
        x, y = frame.xy(point)
        dot = tag("path", d=frame.dot(point), class_="generation" if generates else "dot")
        name = tag("text", clipped(names.name("bus", bus) or str(bus), 30), x=x, y=y, dy="-1.2em")
        title = tag("title", moments.links.labels.of("bus", bus))
        yield tag("g", title, dot, name, class_=look, data_element=f"bus {bus}")


def _legend(moments: Moments, states: set[str]) -> Html:
    keys = (_key(state, text) for state, text in _LEGEND.items() if state in states)
    stops = ",".join(f"{colour} {share:.0%}" for share, colour in LOADING_COLOURS)
    scale = tag("i", class_="key scale", style=f"background:linear-gradient(90deg,{stops})")
    title = f"{loading_name(moments.net)}, with the plan: "
    loading = tag("span", title, tag("span", "0", scale, "100%", class_="unbroken"))
    return tag("p", *keys, loading, class_="legend")


def _legend_of_marks(kinds: Iterable[str]) -> Html:
    return tag("p", *(_key(f"mark {kind}", MARKS[kind]) for kind in kinds), class_="legend")


def _key(look: str, text: str) -> Html:
    return tag("span", tag("i", class_=f"key {look}"), text)


@cache
def _colour(percent: int) -> str:
    shares = [share for share, _ in LOADING_COLOURS]
    channels = np.array([list(bytes.fromhex(colour[1:])) for _, colour in LOADING_COLOURS]).T
    return "#" + bytes(round(np.interp(percent / 100, shares, c)) for c in channels).hex()
