"""The report's section on outages: today's grid beside the plan."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.net.results.stored import element_keys, first_row
from pp_robust_tep.net.results.terms import group_members, outage_results
from pp_robust_tep.reporting.links import Links
from pp_robust_tep.reporting.markup import Html, counted, join, note, table, tag
from pp_robust_tep.reporting.outage_table import (
    EFFECT_COLUMNS,
    STATUS_WORDS,
    badge,
    outage_table,
    shown_statuses,
)
from pp_robust_tep.reporting.outages import (
    NEGLIGIBLE_MW,
    NO_COMMON_DISPATCH,
    Key,
    losing_load,
    shedding_load,
    verdict_on,
    worst_first,
)

_MOST_SURVIVED = 25  # they need no action


def security_part(net: pandapowerNet, today: pd.DataFrame | None, links: Links) -> Html:
    """`today` is a table of `check_security` over the run's outages, if one was made."""
    planned = outage_results(net)
    if not len(planned):
        return Html()
    return join(
        [
            *_overview(net, today, planned),
            _set_aside(planned, links),
            _tripping(planned, links),
            _shedding(planned, links),
            _skipped(planned, links),
            "" if today is None else _failures_today(net, today, planned, links),
            _groups(net, today, planned, links),
            _severest(planned, links),
        ]
    )


def _overview(net: pandapowerNet, today: pd.DataFrame | None, planned: pd.DataFrame) -> list[Html]:
    grids = {"With the plan": planned}
    verdict = "Today's grid was not tested."
    if today is not None:
        grids, verdict = {"Today": today.iloc[1:]} | grids, f"Today's grid {verdict_on(today)}"
    counts = {name: shown_statuses(own).value_counts() for name, own in grids.items()}
    rows = [
        [badge(status), *(f"{own.get(status, 0):,}" for own in counts.values())]
        for status in STATUS_WORDS
        if any(status in own for own in counts.values())
    ]
    legend = "Secure is proven for every case in the uncertainty set."
    return [
        tag("p", f"{verdict} {_verdict_on_plan(counts['With the plan'])}", class_="summary"),
        table(
            ["Outages", *grids], rows, total=["In all", *(f"{len(g):,}" for g in grids.values())]
        ),
        note(legend if today is None else f"{legend} {_terms_of_today(net, today)}"),
    ]


def _verdict_on_plan(counts: pd.Series) -> str:
    text = f"The plan is secure after {counted(counts.get('secure', 0), 'outage')}"
    if n_losing := counts.get("cuts_off", 0) + counts.get("sheds", 0):
        text += f", and survives {n_losing:,} more with a loss of load"
    uncovered = [
        f"{counts[own]:,} {STATUS_WORDS[own]}" for own in ("set_aside", "skipped") if own in counts
    ]
    return f"{text}. It does not cover {' and '.join(uncovered)}." if uncovered else f"{text}."


def _terms_of_today(net: pandapowerNet, today: pd.DataFrame) -> str:
    text = "Today's grid faces the same demands, outages and rules, with no new circuit to lose."
    if (today["status"] == "undecided").any():
        text += " Undecided: neither a proof nor a failing case was found in the time given."
    if today.attrs.get(NO_COMMON_DISPATCH):
        text += " Today's secure outages were not proven to share one dispatch; the plan's were."
    if pd.notna(first_row(net)["shedding_cost"]):
        text += " Today's grid may shed only loads that have a price of their own."
    return text


def _failures_today(
    net: pandapowerNet, today: pd.DataFrame, planned: pd.DataFrame, links: Links
) -> Html:
    failures, after = worst_first(today), _statuses(planned) | {("intact", NONE): "secure"}
    intro = (
        "Each row has a demand in the set that no dispatch of today's grid serves. At the worst "
        "one found, this much load goes unserved, or this much generation has nowhere to go."
    )
    if first_row(net)["worst_shedding_mw"] > 0:
        intro += " The plan counts as secure with the load that it is allowed to shed."
    has_surplus = (failures["surplus_mw"] > NEGLIGIBLE_MW).any()
    failures = failures.assign(
        in_the_way=[
            links.listed(row.limiting, "limiting")
            or "no branch" + ": the grid splits" * row.islanding
            for row in failures.itertuples()
        ],
        unserved_mw=failures["shortfall_mw"] - failures["surplus_mw"],
        planned=[after.get(key, "retired") for key in element_keys(failures)],
    )
    names = ["in_the_way", "unserved_mw", *["surplus_mw"] * bool(has_surplus), "planned"]
    source = "the output of the security check"
    return outage_table(links, "Where today's grid fails", intro, failures, names, source=source)


def _set_aside(planned: pd.DataFrame, links: Links) -> Html:
    aside = _with_status(planned, "set_aside", "shortfall_mw")
    intro = (
        "These could not be secured even with every candidate built, so the plan was made without "
        "them. They need other routes or other measures. The shortfall is the unserved load and "
        "surplus generation with the plan, at the worst demand found."
    )
    if aside["shortfall_mw"].isna().any():
        intro += " Where it is missing, no linear dispatch rule exists, or time ran out."
    title = "Set aside: not covered by the plan"
    return outage_table(links, title, intro, aside, ["islanding", "shortfall_mw"])


def _tripping(planned: pd.DataFrame, links: Links) -> Html:
    title = "Load that is still cut off with the plan"
    intro = "The study allows the part that these cut off to lose its load. The rest holds."
    return outage_table(links, title, intro, losing_load(planned), ["cut_off_mw"])


def _shedding(planned: pd.DataFrame, links: Links) -> Html:
    title, intro = "Load that is shed with the plan", "The study allows that after an outage."
    return outage_table(links, title, intro, shedding_load(planned), ["worst_shedding_mw"])


def _skipped(planned: pd.DataFrame, links: Links) -> Html:
    skipped = _with_status(planned, "skipped", "cut_off_mw")
    title = "Skipped: not covered by the plan"
    intro = (
        "These split today's grid, and were left out of the study. Nothing is promised for them."
    )
    return outage_table(links, title, intro, skipped, ["cut_off_mw"])


def _groups(
    net: pandapowerNet, today: pd.DataFrame | None, planned: pd.DataFrame, links: Links
) -> Html:
    members = group_members(net)
    groups = pd.DataFrame({"element_type": "group", "element": list(members)})
    groups["members"] = [links.listed(own, "lost") for own in members.values()]
    grids = {"planned": planned} | ({} if today is None else {"today": today})
    for name, statuses in zip(grids, map(_statuses, grids.values()), strict=True):
        groups[name] = [statuses.get(key, "not_built") for key in element_keys(groups)]
    groups = groups.sort_values(list(grids), key=lambda own: own == "secure", kind="stable")
    intro = "The members of a group are lost at once."
    return outage_table(links, "Groups", intro, groups, ["members", "today", "planned"])


def _severest(planned: pd.DataFrame, links: Links) -> Html:
    secure = planned[planned["status"] == "secure"]
    ranked = secure.round(6).sort_values(["binding", "worst_loading_percent"], ascending=False)
    return outage_table(
        links,
        "The hardest outages that the plan survives",
        f"Found binding: {secure['binding'].sum():,} of {counted(len(secure), 'outage')}. "
        "A binding outage rules out a cheaper plan, or raises the cost of operation.",
        ranked,
        ["binding", "redispatch", "islanding", *EFFECT_COLUMNS],
        _MOST_SURVIVED,
    )


def _with_status(outages: pd.DataFrame, status: str, worst_by: str) -> pd.DataFrame:
    return outages[outages["status"] == status].sort_values(
        worst_by, ascending=False, kind="stable"
    )


def _statuses(outages: pd.DataFrame) -> dict[Key, str]:
    return dict(zip(element_keys(outages), shown_statuses(outages), strict=True))
