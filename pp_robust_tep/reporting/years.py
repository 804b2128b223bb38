"""The report's sections on a schedule: when to build, and what each year and state costs."""

from collections.abc import Iterable
from itertools import groupby

from pp_robust_tep.api.studies.appraisal.projects import Project
from pp_robust_tep.net.results.names import as_text
from pp_robust_tep.net.results.stored import first_row
from pp_robust_tep.net.results.wording import Labels
from pp_robust_tep.reporting.markup import Html, at_most, figure, note, section, table, tag
from pp_robust_tep.reporting.moments import Moments

_AN_HOUR = {
    "worst": "An hour costs what the worst case of the set may.",
    "reference": "An hour costs what the cheapest dispatch does at the reference demand.",
    "mean": "An hour costs the mean of the cheapest dispatch over the samples.",
}


def timeline_section(moments: Moments, projects: Iterable[Project]) -> Html:
    if not (periods := moments.periods()):
        return Html()
    labels, rows = Labels(moments.net), []
    for project in projects:
        standing, cells = 0, []
        for year in periods:
            standing += (added := project.steps.get(year, 0))
            text, look = (f"+{added}", "bar new") if added else ("", "bar")
            cells.append(tag("span", text, class_=look) if standing else "")
        rows.append([labels.of(*project.key), *cells])
    if not rows:
        return Html()
    hint = "The circuits that must stand by the start of each period. They stay once built."
    body = table(["Project", *periods.values()], rows, 1 + len(periods))
    return section("timeline", "When to build", body, note(hint))


def costs_section(moments: Moments) -> Html:
    if not moments.parts[0].snapshot.label:
        return Html()
    run, periods, rows = first_row(moments.net), moments.periods(), []
    for year, own in groupby(moments.parts, lambda part: part.snapshot.year):
        parts = list(own)
        circuits = {key: cost for part in parts for key, cost in part.yearly_costs.items()}
        items = [("Circuits built", "", "", sum(circuits.values()))]
        for part in parts:
            hours, cost = part.net.res_operating_state[["hours", "cost_per_hour"]].iloc[0]
            name = as_text(part.snapshot.operating_state) or "Operation"
            items.append((name, f"{hours:,g}", figure(cost) if hours else "", hours * cost))
        for place, (*texts, yearly) in enumerate(items):
            row = [*texts, figure(yearly)]
            discounted = figure(parts[0].snapshot.weight * yearly)
            rows.append([periods[year] * (place == 0), *row, discounted] if periods else row)
    header = ["For", "Hours a year", "Cost an hour", "Cost a year"]
    terms = _AN_HOUR[run["cost_at"]]
    if periods:
        header = ["Years", *header, "All years, discounted"]
        terms += (
            f" Costs are discounted to {next(iter(periods))} at {100 * run['discount_rate']:g}%."
        )
    total = [
        tag("strong", "Total"),
        *[""] * (len(header) - 2),
        tag("strong", figure(run["objective"], at_most)),
    ]
    body = table(header, [*rows, total], 1 + bool(periods))
    return section("costs", "What it costs, and when", body, note(terms))
