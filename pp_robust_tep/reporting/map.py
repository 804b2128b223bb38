"""The map, as SVG. `report.js` makes it zoom."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.grid.model import NONE
from pp_robust_tep.plotting.scene import SMALL_GRID, Route, Scene
from pp_robust_tep.plotting.style import LOADING_COLOURS
from pp_robust_tep.reporting.markup import Html, counted, join, note, number, section, tag
from pp_robust_tep.reporting.sections import loading_name
from pp_robust_tep.results.names import Names, clipped
from pp_robust_tep.results.stored import element_keys

_WIDTH, _HEIGHT, _MARGIN = 1000, 620, 45
_LEGEND = {
    "built": "built",
    "existing": "existing",
    "rejected": "not built",
    "opened": "opened",
    "replaced": "retired",
    "link": "coupler or DC line",
}
_MARKS = {"fails": "its loss fails today", "set_aside": "its loss is set aside"}


def map_section(net: pandapowerNet, scene: Scene, today: pd.DataFrame | None) -> Html:
    labels, frame = Names(net), _Frame(scene)
    routes = [_route(scene, frame, labels, route) for route in scene.routes]
    marks = _marks(scene, frame, labels, today)
    buses = []
    for bus, point, generates in zip(scene.buses, scene.points, scene.generates, strict=False):
        x, y = frame.xy(point)
        dot = tag("path", d=f"M{x} {y}h0.001", class_="generation" if generates else "dot")
        name = tag("text", clipped(labels.name("bus", bus) or str(bus), 30), x=x, y=y, dy="-0.8em")
        buses.append(tag("g", tag("title", labels.full("bus", bus)), dot, name, class_="bus"))
    svg = tag(
        "svg",
        *routes,
        *buses,
        *(mark for own in marks.values() for mark in own),
        id="grid",
        viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        style=f"--fine:{scene.fineness:.2f}",
        tabindex=0,
        role="img",
        aria_label="Map of the planned grid",
    )
    buttons = [
        tag("button", text, id=f"zoom-{name}", type="button", aria_label=f"Zoom {name}")
        for name, text in (("in", "+"), ("out", "−"), ("reset", "Reset"))
    ]
    hint = (
        "Zoom with the buttons, a double click or Ctrl and the wheel, and drag to move. "
        "Point at a branch or a bus for its details. Squares are buses with generation."
    )
    if not scene.has_coordinates:
        hint += " The layout is schematic, not geographic."
    view = tag("div", svg, tag("div", *buttons, class_="buttons"), class_="view")
    return section("map", "Map", view, _legend(net, scene, list(marks)), note(hint))


class _Frame:
    """From the scene's coordinates to those of the picture, whose y points down."""

    def __init__(self, scene: Scene) -> None:
        points = np.concatenate([scene.points, *map(scene.path, scene.routes)])
        x, y = points.real, points.imag
        self._centre = complex(x.min() + x.max(), y.min() + y.max()) / 2
        extent = max(np.ptp(x) / (_WIDTH - 2 * _MARGIN), np.ptp(y) / (_HEIGHT - 2 * _MARGIN))
        self._scale = 1 / extent if extent else 1.0

    def xy(self, point: complex) -> tuple[str, str]:
        offset = (point - self._centre) * self._scale
        return f"{_WIDTH / 2 + offset.real:.2f}", f"{_HEIGHT / 2 - offset.imag:.2f}"


def _route(scene: Scene, frame: _Frame, labels: Names, route: Route) -> Html:
    path = "M" + "L".join(" ".join(frame.xy(point)) for point in scene.path(route))
    facts, look, parts = [_LEGEND[route.state]], {}, []
    if route.circuits:
        facts.append(counted(route.circuits, "circuit"))
    if np.isfinite(route.loading_percent):
        facts.append(f"loaded up to {number(route.loading_percent)}%")
        emphasis = (1 - scene.fineness) * min(route.loading_percent / 100, 1) ** 4
        look["style"] = f"stroke:{_colour(route.loading_percent)};--more:{emphasis:.2f}"
    if route.state in ("built", "opened") and len(scene.buses) > SMALL_GRID:
        x, y = frame.xy(scene.middle(route))
        parts.append(tag("path", d=f"M{x} {y}h0.001", class_="spot"))
    if route.state == "built":
        parts.append(tag("path", d=path, class_="halo"))
    title = tag("title", f"{labels.full(route.element_type, route.element)}: {', '.join(facts)}")
    return tag("g", title, *parts, tag("path", d=path, class_="line", **look), class_=route.state)


def _marks(
    scene: Scene, frame: _Frame, labels: Names, today: pd.DataFrame | None
) -> dict[str, list[Html]]:
    """Dots on the branches whose loss is trouble, by the kind of trouble."""
    failing = set() if today is None else set(element_keys(today[today["status"] == "fails"]))
    if ("intact", NONE) in failing:  # then nearly every loss fails, and the dots would say nothing
        failing.clear()
    marks: dict[str, list[Html]] = {}
    for route in scene.routes:
        key = route.element_type, route.element
        if route.is_set_aside or key in failing:
            kind = "set_aside" if route.is_set_aside else "fails"
            x, y = frame.xy(scene.middle(route))
            dots = (tag("path", d=f"M{x} {y}h0.001", class_=layer) for layer in ("rim", "core"))
            title = tag("title", f"{labels.full(*key)}: {_MARKS[kind]}")
            marks.setdefault(kind, []).append(tag("g", title, *dots, class_=f"mark {kind}"))
    return marks


def _legend(net: pandapowerNet, scene: Scene, marks: list[str]) -> Html:
    states = {route.state for route in scene.routes}
    keys = [
        tag("span", tag("i", class_=f"key {state}"), text)
        for state, text in _LEGEND.items()
        if state in states
    ]
    keys += [tag("span", tag("i", class_=f"key mark {kind}"), _MARKS[kind]) for kind in marks]
    stops = ",".join(f"{colour} {share:.0%}" for share, colour in LOADING_COLOURS)
    scale = tag("i", class_="key scale", style=f"background:linear-gradient(90deg,{stops})")
    loading = tag("span", f"{loading_name(net)}: 0", scale, "100%")
    return tag("p", join(keys), loading, class_="legend")


def _colour(percent: float) -> str:
    shares = [share for share, _ in LOADING_COLOURS]
    channels = np.array([list(bytes.fromhex(colour[1:])) for _, colour in LOADING_COLOURS]).T
    return "#" + bytes(round(np.interp(percent / 100, shares, c)) for c in channels).hex()
