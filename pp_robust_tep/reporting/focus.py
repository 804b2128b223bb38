"""What the map shows once a project is chosen: the project, the outage, and what is in the way."""

from collections.abc import Iterator

from pp_robust_tep.api.studies.appraisal.projects import Key, Project
from pp_robust_tep.net.results.names import clipped
from pp_robust_tep.net.results.terms import contingencies_of_run
from pp_robust_tep.net.results.wording import Labels, buses_of
from pp_robust_tep.plotting.scene import Scene
from pp_robust_tep.reporting.frame import Frame
from pp_robust_tep.reporting.markup import Html, tag
from pp_robust_tep.reporting.moments import Moments

_ROLES = {"project": "the project", "lost": "lost", "limiting": "overloaded or in the way"}
_MOST_LABELS = 6  # more would cover one another


def focus_layers(
    moments: Moments, scenes: list[Scene], frame: Frame, projects: list[Project]
) -> Iterator[Html]:
    """A hidden layer of the map for each project, which names the moment to show it in."""
    labels, rules = Labels(moments.net), contingencies_of_run(moments.net)
    groups = (rules and rules.groups) or {}
    peaks = {year: moments.peak_of(year) for year in {next(iter(own.steps)) for own in projects}}
    for place, project in enumerate(projects):
        moment, shown = peaks[next(iter(project.steps))], [("project", project.key)]
        if (failing := project.failing) is not None:
            moment = moments.snapshots.index(failing.snapshot)
            if failing.outage is not None:
                kind, element = failing.outage
                lost = groups[element] if isinstance(element, str) else [(kind, element)]
                shown += [("lost", key) for key in lost]
            shown += [("limiting", key) for key in failing.overloads_mw or failing.limiting]
        strokes = []
        texts: dict[Key, Html] = {}
        for role, key in shown:
            for path, point in _places(moments, scenes[moment], frame, key):
                strokes.append(tag("path", d=path, class_=role, data_element=f"{key[0]} {key[1]}"))
                if role != "project" and len(texts) < _MOST_LABELS:
                    (x, y), name = frame.xy(point), clipped(labels.of(*key), 40)
                    texts[key] = tag("text", name, x=x, y=y, class_=role)
        parts = tag("g", *strokes), *texts.values()
        yield tag("g", *parts, class_="focus", id=f"focus-{place}", data_shows=moment)


def focus_bar() -> Html:
    """Above the map. `report.js` fills it in."""
    steps = {"previous": "‹", "next": "›", "none": "×"}
    buttons = (
        tag("button", text, type="button", id=f"project-{name}", aria_label=f"{name} project")
        for name, text in steps.items()
    )
    keys = (tag("span", tag("i", class_=f"key {role}"), text) for role, text in _ROLES.items())
    caption = tag("p", tag("strong", id="focus-name"), " ", tag("span", id="focus-reason"))
    text = tag("div", caption, tag("p", *keys, class_="legend"), aria_live="polite")
    return tag("div", text, tag("div", *buttons, class_="steps"), id="focus-bar", hidden="")


def _places(moments: Moments, scene: Scene, frame: Frame, key: Key) -> list[tuple[str, complex]]:
    """The path and the middle of each of an element's routes; for a generator, of its bus."""
    if key[0] in ("gen", "sgen"):
        points = scene.points[: len(scene.buses)][scene.buses == buses_of(moments.net, *key)[0]]
        return [(frame.dot(point), point) for point in points]
    routes = (own for own in scene.routes if (own.element_type, own.element) == key)
    return [(frame.path(scene.path(route)), scene.middle(route)) for route in routes]
