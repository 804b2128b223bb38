"""The report's first section: what to build, and why."""

import warnings

from pp_robust_tep.api.studies.appraisal import can_appraise, try_projects
from pp_robust_tep.api.studies.appraisal.projects import Key, Project, projects_of
from pp_robust_tep.api.studies.appraisal.reasons import reason_for
from pp_robust_tep.errors import TepWarning
from pp_robust_tep.methods.monitor import Monitor
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.net.results.diagnosis import branch_keys
from pp_robust_tep.net.results.money import Money
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.stored import first_row
from pp_robust_tep.net.results.wording import Labels, listed
from pp_robust_tep.reporting.markup import Html, counted, figure, join, note, section, table, tag
from pp_robust_tep.reporting.moments import Moments


def appraised(moments: Moments, time_limit_s: float | None) -> dict[Project, str]:
    """Each project with its reason, which is empty if no appraisal was made."""
    net, projects = moments.net, projects_of(moments.parts)
    if time_limit_s == 0 or not can_appraise(net):
        return dict.fromkeys(projects, "")
    with keeping_the_plan("the report lacks some projects' reasons"), warnings.catch_warnings():
        warnings.simplefilter("ignore", TepWarning)  # the run has given those about the net
        try_projects(net, moments.parts, projects, Monitor(time_limit_s))
    run, labels = first_row(net), Labels(net)
    return {project: reason_for(project, run, labels, Money.of_run(net)) for project in projects}


def projects_section(moments: Moments, reasons: dict[Project, str]) -> Html:
    labels, replaced = Labels(moments.net), _replaced(moments)
    has_years, has_reasons = bool(moments.periods()), any(reasons.values())
    header = ["Project", *["Why"] * has_reasons, *["Year"] * has_years, "Circuits", "Cost"]
    rows = [
        [
            _name_cell(labels, project.key, place, replaced.get(project.key)),
            *[tag("span", reason, class_="reason")] * has_reasons,
            *[", ".join(map(str, project.steps))] * has_years,
            " + ".join(map(str, project.steps.values())),
            figure(project.investment_cost),
        ]
        for place, (project, reason) in enumerate(reasons.items())
    ]
    body = table(header, rows, 1 + has_reasons) if rows else tag("p", "Nothing needs to be built.")
    title = "What to build, and why" if has_reasons else "What to build"
    return section("plan", title, body, _opened(moments, labels), note(_terms(moments, reasons)))


def _name_cell(labels: Labels, key: Key, place: int, replaced: Key | None) -> Html:
    name, route = labels.of(*key), labels.route(*key)
    facts = [route] * (route not in name) + [f"{key[0]} {key[1]}"]
    facts += [f"retires {labels.of(*replaced)}"] if replaced else []
    button = tag("button", name[0].upper() + name[1:], type="button", data_project=place)
    return join([button, tag("span", " · ".join(facts), class_="note")])


def _replaced(moments: Moments) -> dict[Key, Key]:
    return {
        key: branch_keys(grid, [branch])[0]
        for grid in (part.plan.grid for part in moments.parts)
        for key, branch in zip(grid.candidate_keys, grid.candidates.replaces, strict=True)
        if branch != NONE
    }


def _opened(moments: Moments, labels: Labels) -> Html:
    periods = moments.periods()
    years: dict[int, dict[str, None]] = {}
    for part in moments.parts:
        for line in part.plan.opened_lines.tolist():
            years.setdefault(line, {})[periods.get(part.snapshot.year, "")] = None
    return join(
        tag("p", f"Open {labels.of('line', line)}{when and f' in {when}'}.")
        for line, own in years.items()
        for when in [listed(list(own), len(own))]
    )


def _terms(moments: Moments, reasons: dict[Project, str]) -> str:
    offered = {key for part in moments.parts for key in part.plan.grid.candidate_keys}
    texts = [f"Chosen: {len(reasons):,} of {counted(len(offered), 'candidate')}."]
    if reasons:
        texts.append("Choose a project to see it on the map.")
    if reasons and moments.periods():
        texts.append("A cost is that of all the project's years, discounted.")
    if any(reasons.values()):
        texts.append(
            "Each reason takes that one project out of the whole plan. Its failure is the largest "
            "found, after the best dispatch allowed. A saving is in the cost of operation."
        )
        if n_open := sum(project.needed is None for project in reasons):
            texts.append(f"Not decided: {n_open:,}. The command appraise has no time limit.")
    return " ".join(texts)
