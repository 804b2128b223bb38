"""What to build, why, and what each project costs."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_robust_tep.api.studies.appraisal import appraise, can_appraise
from pp_robust_tep.api.studies.appraisal.projects import projects_of
from pp_robust_tep.errors import TepWarning
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.net.results.diagnosis import branch_keys
from pp_robust_tep.net.results.freshness import Solved
from pp_robust_tep.net.results.money import YEARLY
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.wording import listed
from pp_robust_tep.net.tables.migration import in_current_format
from pp_robust_tep.reporting.figures import added_up
from pp_robust_tep.reporting.markup import (
    Html,
    commas,
    counted,
    folded,
    join,
    note,
    section,
    table,
    tag,
)
from pp_robust_tep.reporting.moments import Moments

Key = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Project:
    """A built candidate, with all its circuits."""

    key: Key
    steps: dict[int | None, int]
    """The circuits added in each year."""
    capital_cost: float
    """At the prices of those years; NaN without a lifetime, which makes a price a capital cost."""
    last_cost: float
    """As the run counts it for one year, in the last period in which it stands."""
    investment_cost: float
    appraisal: Any
    """Its row of `appraise`; None if none was made."""


def read_projects(moments: Moments, time_limit_s: float | None) -> list[Project]:
    rows = {}
    if time_limit_s != 0 and can_appraise(moments.net):
        with keeping_the_plan("the report lacks the projects' reasons"), warnings.catch_warnings():
            warnings.simplefilter("ignore", TepWarning)  # the run has given those about the net
            found = appraise(moments.net, progress=False, time_limit_s=time_limit_s)
            rows = {(row.element_type, row.element): row for row in found.itertuples()}
    last_costs = {key: cost for part in moments.parts for key, cost in part.yearly_costs.items()}
    by_year = {part.snapshot.year: part for part in moments.parts}
    return [
        Project(
            own.key,
            own.steps,
            sum(n * _capital_cost(by_year[year], own.key) for year, n in own.steps.items()),
            last_costs[own.key],
            own.investment_cost,
            rows.get(own.key),
        )
        for own in projects_of(moments.parts)
    ]


def _capital_cost(part: Solved, key: Key) -> float:
    terms = in_current_format(part.net)[key[0]].loc[key[1]]
    return math.nan if pd.isna(terms.get("lifetime_years")) else float(terms["construction_cost"])


def projects_section(moments: Moments, projects: list[Project]) -> Html:
    has_reasons = any(own.appraisal is not None for own in projects)
    replaced = _replaced(moments)
    columns: dict[str, list[str]] = {
        "Project": [*(_name(moments, own, replaced.get(own.key)) for own in projects), "Total"]
    }
    if has_reasons:
        columns["Why"] = [*(_reason(moments, own.appraisal) for own in projects), ""]
    if moments.periods():
        columns["Year"] = [*(", ".join(map(str, own.steps)) for own in projects), ""]
    n_circuits = sum(sum(own.steps.values()) for own in projects)
    circuits = (" + ".join(map(str, own.steps.values())) for own in projects)
    columns |= {"Circuits": [*circuits, f"{n_circuits:,}"]} | _costs(moments, projects)
    *rows, total = zip(*columns.values(), strict=True)
    body = table(list(columns), rows, 1 + has_reasons, total=total if rows[1:] else (), stacks=True)
    return section(
        "plan",
        "What to build, and why" if has_reasons else "What to build",
        body if rows else tag("p", "Nothing needs to be built."),
        _opened(moments),
        _terms(moments, projects),
    )


def _costs(moments: Moments, projects: list[Project]) -> dict[str, list[str]]:
    money = moments.money
    costs = {money.heading("Capital cost"): [own.capital_cost for own in projects]}
    if moments.periods():
        costs[money.heading("Cost", YEARLY)] = [own.last_cost for own in projects]
    title = "Cost" if money.investment else "Price as entered"
    costs[money.heading(title, money.investment)] = [own.investment_cost for own in projects]
    columns = {}
    for heading, values in costs.items():
        if known := [value for value in values if not math.isnan(value)]:
            figures, total = added_up(known)
            left = iter(figures)
            columns[heading] = [*("–" if math.isnan(v) else next(left) for v in values), total]
    return columns


def _name(moments: Moments, project: Project, replaced: Key | None) -> Html:
    links, row = moments.links, project.appraisal
    shows = moments.peak_of(next(iter(project.steps)))
    if row is not None and row.needed is not pd.NA and row.needed:
        shows = moments.place_of(row)
    route = links.labels.route(*project.key)
    facts: list[str] = [route] * (route not in links.labels.of(*project.key))
    facts += [join(["replaces ", links.to(replaced)])] if replaced else []
    link = links.to(project.key, "project", shows=shows)
    return join([link, tag("span", commas(facts), class_="note") if facts else ""])


def _reason(moments: Moments, row: Any) -> Html:
    """The map reads its links. They are on view only where the sentence could not name them all."""
    links, limiting = moments.links, list(row.overloads_mw or row.limiting)
    reason = row.reason.replace("Prescribed by min_circuits", "Prescribed by the planner")
    in_the_way = commas(links.to(key, "limiting") for key in limiting)
    are_named = all(links.labels.of(*key) in reason for key in limiting)
    lost = links.to(row.outage, "lost") if row.outage else ""
    return join(
        [
            tag("span", reason, class_="reason"),
            tag("span", lost, in_the_way if are_named else "", hidden=""),
            "" if are_named else folded(f"All {len(limiting):,} branches", in_the_way),
        ]
    )


def _replaced(moments: Moments) -> dict[Key, Key]:
    return {
        key: branch_keys(grid, [branch])[0]
        for grid in (part.plan.grid for part in moments.parts)
        for key, branch in zip(grid.candidate_keys, grid.candidates.replaces, strict=True)
        if branch != NONE
    }


def opened_lines(moments: Moments) -> dict[int, list[str]]:
    """With the periods in which each is open."""
    periods = moments.periods()
    years: dict[int, dict[str, None]] = {}
    for part in moments.parts:
        for line in part.plan.opened_lines.tolist():
            years.setdefault(line, {})[periods.get(part.snapshot.year, "")] = None
    return {line: list(own) for line, own in years.items()}


def _opened(moments: Moments) -> Html:
    return join(
        tag("p", "Open ", moments.links.to(("line", line)), f"{when and f' in {when}'}.")
        for line, periods in opened_lines(moments).items()
        for when in [listed(periods, len(periods))]
    )


def _terms(moments: Moments, projects: list[Project]) -> Html:
    offered = {key for part in moments.parts for key in part.plan.grid.candidate_keys}
    texts = [f"Chosen: {len(projects):,} of {counted(len(offered), 'candidate')}."]
    if rows := [own.appraisal for own in projects if own.appraisal is not None]:
        texts.append(
            "Each reason takes that one project out of the whole plan, and gives the worst "
            "failure, after the best dispatch allowed. A saving is in the cost of operation."
        )
        if n_open := sum(row.needed is pd.NA for row in rows):
            texts.append(f"Not decided in the time given: {n_open:,}.")
    hint = " Choose a project to see it on the map." * bool(projects)
    return note(" ".join(texts), tag("span", hint, class_="hint"))
