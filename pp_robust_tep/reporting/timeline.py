"""When to build."""

from pp_robust_tep.reporting.markup import Html, note, section, table, tag
from pp_robust_tep.reporting.moments import Moments
from pp_robust_tep.reporting.projects import Project


def timeline_section(moments: Moments, projects: list[Project]) -> Html:
    if not (periods := moments.periods()) or not projects:
        return Html()
    rows = []
    for project in projects:
        standing, cells = 0, []
        for year in periods:
            standing += (added := project.steps.get(year, 0))
            text, look = (f"+{added}", "bar new") if added else ("", "bar")
            cells.append(tag("span", text, class_=look) if standing else "")
        shows = moments.peak_of(next(iter(project.steps)))
        rows.append([moments.links.to(project.key, "project", shows=shows), *cells])
    hint = "The circuits that must stand by the start of each period. They stay once built."
    body = table(["Project", *periods.values()], rows, 1 + len(periods))
    return section("timeline", "When to build", body, note(hint))
