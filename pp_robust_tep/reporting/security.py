"""The report's section on outages: today's grid beside the plan."""

from collections.abc import Sequence

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.net.results.stored import element_keys, first_row
from pp_robust_tep.net.results.terms import group_members, outage_results
from pp_robust_tep.reporting.markup import (
    Html,
    counted,
    join,
    left_out,
    note,
    number,
    power,
    table,
    tag,
)
from pp_robust_tep.reporting.outages import (
    NO_COMMON_DISPATCH,
    Key,
    Places,
    losing_load,
    verdict_on,
    worst_first,
)

_MOST_ROWS = 25
_MOST_MINOR_ROWS = 10  # in the tables that need no action
_MOST_LIMITING = 3
_MOST_MEMBERS = 6
_WORDS = {
    "secure": "secure",
    "fails": "fails",
    "set_aside": "set aside",
    "undecided": "undecided",
    "skipped": "skipped",
    "retired": "retired",
}


def security_part(net: pandapowerNet, today: pd.DataFrame | None) -> Html:
    """`today` is a table of `check_security` over the run's outages, if one was made."""
    planned, places = outage_results(net), Places(net)
    if not len(planned):
        return Html()
    return join(
        [
            *_overview(net, today, planned),
            "" if today is None else _failures_today(today, planned, places),
            _set_aside(planned, places),
            _tripping(planned, places),
            _skipped(planned, places),
            _groups(net, today, planned, places),
            _severest(planned, places),
        ]
    )


def _overview(net: pandapowerNet, today: pd.DataFrame | None, planned: pd.DataFrame) -> list[Html]:
    grids = {"With the plan": planned}
    verdict = "Today's grid was not tested."
    if today is not None:
        grids, verdict = {"Today": today.iloc[1:]} | grids, f"Today's grid {verdict_on(today)}"
    counts = {name: own["status"].value_counts() for name, own in grids.items()}
    rows = [
        [_badge(status), *(f"{own.get(status, 0):,}" for own in counts.values())]
        for status in _WORDS
        if any(status in own for own in counts.values())
    ]
    rows.append(["in all", *(f"{len(own):,}" for own in grids.values())])
    legend = "Secure is proven for every case in the uncertainty set."
    return [
        tag("p", f"{verdict} {_verdict_on_plan(planned)}", class_="verdict"),
        table(["Outages", *grids], rows),
        note(legend if today is None else f"{legend} {_terms_of_today(net, today)}"),
    ]


def _verdict_on_plan(planned: pd.DataFrame) -> str:
    counts = planned["status"].value_counts()
    text = f"The plan is secure after {counted(counts.get('secure', 0), 'outage')}"
    if n_losing := len(losing_load(planned)):
        text += f", {n_losing:,} of them with a loss of load"
    uncovered = [f"{counts[s]:,} {_WORDS[s]}" for s in ("set_aside", "skipped") if s in counts]
    return f"{text}, and does not cover {' and '.join(uncovered)}." if uncovered else f"{text}."


def _terms_of_today(net: pandapowerNet, today: pd.DataFrame) -> str:
    run = first_row(net)
    text = "Today's grid faces the same demands, outages and rules, with no new circuit to lose."
    if (today["status"] == "undecided").any():
        text += " Undecided: neither a proof nor a failing case was found in the time given."
    if today.attrs.get(NO_COMMON_DISPATCH):
        text += " Today's secure outages were not proven to share one dispatch; the plan's were."
    if pd.notna(run["shedding_cost"]):
        text += " Today's grid may shed only loads that have a price of their own."
    return text


def _failures_today(today: pd.DataFrame, planned: pd.DataFrame, places: Places) -> Html:
    failures, after = worst_first(today), _statuses(planned) | {("intact", NONE): "secure"}
    rows = [
        [
            places.label(row.element_type, row.element),
            places.listed(row.limiting, _MOST_LIMITING)
            or ("no branch: the grid splits" if row.islanding else "no branch"),
            _badge(after.get((row.element_type, row.element), "retired")),
            power(row.shortfall_mw - row.surplus_mw),
            power(row.surplus_mw),
        ]
        for row in failures.head(_MOST_ROWS).itertuples()
    ]
    return _part(
        "Where today's grid fails",
        "Each row has a demand in the set that no dispatch serves. At the worst one found, this "
        "much load goes unserved, or this much generation has nowhere to go.",
        ["Lost", "In the way", "With the plan", "Unserved (MW)", "Surplus (MW)"],
        rows,
        3,
        left_out(
            len(rows),
            len(failures),
            "worst",
            "the result of check_security, or of the command security",
        ),
    )


def _set_aside(planned: pd.DataFrame, places: Places) -> Html:
    aside = planned[planned["status"] == "set_aside"]
    shown = aside.sort_values("shortfall_mw", ascending=False, kind="stable").head(_MOST_ROWS)
    rows = [
        [places.label(row.element_type, row.element), _yes(row.islanding), power(row.shortfall_mw)]
        for row in shown.itertuples()
    ]
    intro = (
        "These could not be secured even with every candidate built, so the plan was made without "
        "them. They need other routes or other measures. The shortfall is the unserved load and "
        "surplus generation with the plan, at the worst demand found."
    )
    if aside["shortfall_mw"].isna().any():
        intro += " Where it is missing, no linear dispatch rule exists, or time ran out."
    return _part(
        "Set aside: not covered by the plan",
        intro,
        ["Lost", "Splits the grid", "Shortfall (MW)"],
        rows,
        2,
        left_out(len(rows), len(aside), "worst", "res_contingency"),
    )


def _tripping(planned: pd.DataFrame, places: Places) -> Html:
    return _cut_off(
        "Load lost with a part that is cut off",
        "These count as secure because the part that they cut off may lose its load.",
        losing_load(planned),
        places,
    )


def _skipped(planned: pd.DataFrame, places: Places) -> Html:
    skipped = planned[planned["status"] == "skipped"]
    return _cut_off(
        "Skipped: not covered by the plan",
        "These split today's grid, and were left out of the study. Nothing is promised for them.",
        skipped.sort_values("cut_off_mw", ascending=False, kind="stable"),
        places,
    )


def _cut_off(title: str, intro: str, outages: pd.DataFrame, places: Places) -> Html:
    rows = [
        [places.label(row.element_type, row.element), power(row.cut_off_mw)]
        for row in outages.head(_MOST_MINOR_ROWS).itertuples()
    ]
    rest = left_out(len(rows), len(outages), "that cut off most", "res_contingency")
    return _part(title, intro, ["Lost", "Load cut off at the reference (MW)"], rows, 1, rest)


def _groups(
    net: pandapowerNet, today: pd.DataFrame | None, planned: pd.DataFrame, places: Places
) -> Html:
    members = group_members(net)
    grids = {} if today is None else {"Today": _statuses(today)}
    grids["With the plan"] = _statuses(planned)

    def statuses(name: str) -> list[str]:
        return [own.get(("group", name), "") for own in grids.values()]

    troubled_first = sorted(members, key=lambda name: [s == "secure" for s in statuses(name)[::-1]])
    rows = [
        [
            name,
            places.listed(members[name], _MOST_MEMBERS),
            *(_badge(status) if status else "not built" for status in statuses(name)),
        ]
        for name in troubled_first[:_MOST_ROWS]
    ]
    return _part(
        "Groups",
        "The members of a group are lost at once.",
        ["Group", "Members", *grids],
        rows,
        2 + len(grids),
        left_out(len(rows), len(members), "least secure", "res_contingency_group"),
    )


def _severest(planned: pd.DataFrame, places: Places) -> Html:
    secure = planned[planned["status"] == "secure"]
    order = ["binding", "worst_loading_percent"]
    shown = secure.round(6).sort_values(order, ascending=False).head(_MOST_ROWS)
    rows = [
        [
            places.label(row.element_type, row.element),
            *map(_yes, (row.binding, row.redispatch, row.islanding)),
            number(row.worst_loading_percent),
        ]
        for row in shown.itertuples()
    ]
    return _part(
        "The hardest outages that the plan survives",
        f"Found binding: {secure['binding'].sum():,} of {counted(len(secure), 'outage')}. "
        "A binding outage rules out a cheaper plan, or raises the cost of operation.",
        ["Lost", "Binding", "Redispatch", "Splits the grid", "Worst loading (%)"],
        rows,
        4,
        left_out(len(rows), len(secure), "most severe", "res_contingency"),
    )


def _part(
    title: str, intro: str, header: list[str], rows: Sequence[list[str]], n_text: int, rest: Html
) -> Html:
    parts = tag("h3", title), tag("p", intro), table(header, rows, n_text), rest
    return join(parts) if rows else Html()


def _statuses(outages: pd.DataFrame) -> dict[Key, str]:
    return dict(zip(element_keys(outages), outages["status"], strict=True))


def _badge(status: str) -> Html:
    return tag("span", _WORDS[status], class_=f"status {status}")


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"
