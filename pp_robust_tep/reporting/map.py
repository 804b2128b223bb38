"""The map, as SVG. `report.js` makes it zoom, and follow the choice of a moment or a project."""

import json
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from pp_robust_tep.api.studies.appraisal.projects import Project
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.net.results.names import Names, clipped
from pp_robust_tep.net.results.stored import element_keys
from pp_robust_tep.plotting.scene import SMALL_GRID, Route, Scene
from pp_robust_tep.plotting.style import LOADING_COLOURS
from pp_robust_tep.reporting.focus import focus_bar, focus_layers
from pp_robust_tep.reporting.frame import HEIGHT, WIDTH, Frame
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
_MARKS = {"fails": "its loss fails today", "set_aside": "its loss is set aside"}
_HINT = (
    "Zoom with the buttons, a double click or Ctrl and the wheel, and drag to move. "
    "Point at a branch or a bus for its details. Squares are buses with generation."
)

_Look = tuple[str, str, str]
"""A route's class, what its title says of it, and the style of its line."""
_ABSENT: _Look = ("absent", "", "")


def map_section(
    moments: Moments,
    scenes: list[Scene],
    checks: Sequence[pd.DataFrame | None],
    projects: list[Project],
) -> Html:
    """A scene, and any check of today's grid, for each moment."""
    labels, shown = Names(moments.net), moments.peak_of()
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
    marks = [_marks(own, frame, labels, check) for own, check in zip(scenes, checks, strict=True)]
    layers = (
        tag("g", *map(join, own.values()), data_moment=m, **({} if m == shown else {"hidden": ""}))
        for m, own in enumerate(marks)
    )
    svg = tag(
        "svg",
        tag("g", *drawn, id="routes"),
        *layers,
        *_buses(scene, frame, labels),
        *focus_layers(moments, scenes, frame, projects),
        id="grid",
        viewBox=f"0 0 {WIDTH} {HEIGHT}",
        style=f"--fine:{scene.fineness:.2f}",
        data_looks=json.dumps(list(palette), separators=(",", ":")),
        tabindex=0,
        role="img",
        aria_label="Map of the planned grid",
    )
    buttons = [
        tag("button", text, id=f"zoom-{name}", type="button", aria_label=f"Zoom {name}")
        for name, text in (("in", "+"), ("out", "−"), ("reset", "Reset"))
    ]
    hint = _HINT + " The layout is schematic, not geographic." * (not scene.has_coordinates)
    tools = tag("div", moments.chooser(), tag("div", *buttons, class_="buttons"), class_="tools")
    states = {state for own in looks for state, _, _ in own.values()}
    legend = _legend(moments, states, {kind for own in marks for kind in own})
    return section("map", "Map", focus_bar(), tools, svg, legend, note(hint))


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
    labels: Names,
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
    title = tag("title", f"{labels.full(route.element_type, route.element)}: {facts}")
    line = tag("path", d=path, class_="line", **({"style": style} if style else {}))
    return tag("g", title, *parts, line, class_=state, **changes)


def _buses(scene: Scene, frame: Frame, labels: Names) -> Iterator[Html]:
    for bus, point, generates in zip(scene.buses, scene.points, scene.generates, strict=False):
        x, y = frame.xy(point)
        dot = tag("path", d=frame.dot(point), class_="generation" if generates else "dot")
        name = tag("text", clipped(labels.name("bus", bus) or str(bus), 30), x=x, y=y, dy="-0.8em")
        yield tag("g", tag("title", labels.full("bus", bus)), dot, name, class_="bus")


def _marks(
    scene: Scene, frame: Frame, labels: Names, today: pd.DataFrame | None
) -> dict[str, list[Html]]:
    """Dots on the branches whose loss is trouble, by the kind of trouble."""
    failing = set() if today is None else set(element_keys(today[today["status"] == "fails"]))
    if ("intact", NONE) in failing:  # then nearly every loss fails, and the dots would say nothing
        failing.clear()
    marks: dict[str, list[Html]] = {}
    for route in scene.routes:
        key = route.element_type, route.element
        if route.is_set_aside or key in failing:
            kind, dot = (
                "set_aside" if route.is_set_aside else "fails",
                frame.dot(scene.middle(route)),
            )
            dots = (tag("path", d=dot, class_=layer) for layer in ("rim", "core"))
            title = tag("title", f"{labels.full(*key)}: {_MARKS[kind]}")
            marks.setdefault(kind, []).append(tag("g", title, *dots, class_=f"mark {kind}"))
    return marks


def _legend(moments: Moments, states: set[str], marks: set[str]) -> Html:
    texts = {state: text for state, text in _LEGEND.items() if state in states}
    texts |= {f"mark {kind}": text for kind, text in _MARKS.items() if kind in marks}
    keys = (tag("span", tag("i", class_=f"key {look}"), text) for look, text in texts.items())
    stops = ",".join(f"{colour} {share:.0%}" for share, colour in LOADING_COLOURS)
    scale = tag("i", class_="key scale", style=f"background:linear-gradient(90deg,{stops})")
    loading = tag("span", f"{loading_name(moments.net)}: 0", scale, "100%")
    return tag("p", *keys, loading, class_="legend")


@cache
def _colour(percent: int) -> str:
    shares = [share for share, _ in LOADING_COLOURS]
    channels = np.array([list(bytes.fromhex(colour[1:])) for _, colour in LOADING_COLOURS]).T
    return "#" + bytes(round(np.interp(percent / 100, shares, c)) for c in channels).hex()
