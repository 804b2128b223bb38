"""The first screen: what the plan withstands, what it does not, and what another might save."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pp_robust_tep.net.results.stored import element_keys, first_row
from pp_robust_tep.net.results.summary import open_gap
from pp_robust_tep.net.results.terms import outage_results
from pp_robust_tep.net.results.wording import amount, moment
from pp_robust_tep.reporting.assumptions import is_uncertain, may_shed_unseen
from pp_robust_tep.reporting.costs import capital_cost, headline_of, pays_for_operation
from pp_robust_tep.reporting.markup import Html, counted, join, power, tag
from pp_robust_tep.reporting.moments import Moments
from pp_robust_tep.reporting.outage_rules import redispatch_rule
from pp_robust_tep.reporting.outage_table import shown_statuses
from pp_robust_tep.reporting.outages import (
    NO_COMMON_DISPATCH,
    at_their_worst,
    losing_load,
    shedding_load,
)
from pp_robust_tep.reporting.projects import Project, opened_lines

_STOPS = {
    "time_limit": "Time ran out",
    "interrupted": "The run was interrupted",
    "bounded": "The method ended",
}
_UNITS = {"gen", "sgen"}


def verdict_section(
    moments: Moments, projects: list[Project], checks: Sequence[pd.DataFrame | None]
) -> Html:
    outages = at_their_worst(outage_results(moments.net))
    answers = {
        ("What it withstands", "good"): [_withstands(moments, outages), *_terms(moments, outages)],
        ("What it does not", "bad"): list(_exceptions(moments, outages)),
        ("Not studied", "open"): [_not_studied(moments, outages)],
        ("Without the plan", "open"): list(_today(moments, checks)),
        ("A cheaper plan?", "open"): [_cheaper(moments)],
    }
    rows = (
        tag("div", tag("dt", question), *(tag("dd", text) for text in texts), class_=tone)
        for (question, tone), texts in answers.items()
        if texts
    )
    return tag(
        "section",
        *(tag("p", text, class_="warning") for text in _warnings(first_row(moments.net))),
        tag("p", _decision(moments, projects), class_="decision"),
        tag("dl", *rows),
        id="verdict",
    )


def _warnings(run: pd.Series) -> Iterator[str]:
    """What puts the plan itself in doubt."""
    if run.get("fallback", False):
        yield (
            "This is a fallback, and no recommendation: "
            "the run ended before it found any plan but to build everything."
        )
    if pd.isna(run["holds_under_dc"]):
        yield "Whether this plan holds under DC power flow was not established."
    elif not run["holds_under_dc"]:
        yield "This plan fails under DC power flow. Do not build it on this evidence."


def _decision(moments: Moments, projects: list[Project]) -> str:
    money, (capital, n_capital) = moments.money, capital_cost(projects)
    text = "The plan builds nothing"
    if projects:
        cost = money.said(headline_of(first_row(moments.net)).investment, money.investment)
        if n_capital == len(projects):
            cost = f"a capital cost of {money.said(amount(capital))}"
        elif not money.investment:
            cost += " at the prices entered"
        text = f"The plan builds {counted(len(projects), 'project')}, for {cost}"
    opened = opened_lines(moments)
    return f"{text}, and opens {counted(len(opened), 'line')}." if opened else f"{text}."


def _withstands(moments: Moments, outages: pd.DataFrame) -> str:
    net, run = moments.net, first_row(moments.net)
    sheds = run["worst_shedding_mw"] > 0 or may_shed_unseen(net)
    text = "Every demand in the range studied" if is_uncertain(net) else "The demand as given"
    text += moments.scope()
    if n_secure := (shown_statuses(outages) == "secure").sum():
        of_all = f"{n_secure:,} of the {len(outages):,} outages"
        if n_secure == len(outages):
            of_all = f"each of the {n_secure:,} outages" if n_secure > 1 else "the 1 outage"
            of_all += " studied"
        text += f": with the grid intact, and after {of_all}"
    else:
        text += ", with the grid intact"
    return f"{text}, {'but only with load shed' if sheds else 'with all load served'}."


def _terms(moments: Moments, outages: pd.DataFrame) -> list[str]:
    secure = outages[outages["status"] == "secure"]
    return [redispatch_rule(moments, secure)] if len(secure) else []


def _exceptions(moments: Moments, outages: pd.DataFrame) -> Iterator[str]:
    net, shed_mw = moments.net, first_row(moments.net)["worst_shedding_mw"]
    if may_shed_unseen(net):
        yield f"Load may be shed: up to {power(shed_mw)} MW in the cases met, or more in others."
    elif shed_mw > 0:
        yield f"Up to {power(shed_mw)} MW of load is shed."
    aside, skipped = (outages[outages["status"] == own] for own in ("set_aside", "skipped"))
    if len(aside):
        text = (
            f"{counted(len(aside), 'outage')} could not be secured even with every candidate built"
        )
        yield _with_worst(moments, text, aside, "shortfall_mw", "cannot be delivered")
    if len(losing := losing_load(outages)):
        text = f"{counted(len(losing), 'outage')} still cut{'s' * (len(losing) == 1)} off load"
        yield _with_worst(moments, text, losing, "cut_off_mw", "at the reference demand")
    if len(shedding := shedding_load(outage_results(net))):
        text = f"Load is shed after {counted(len(set(element_keys(shedding))), 'outage')}"
        yield _with_worst(moments, text, shedding, "worst_shedding_mw", "in all")
    if len(skipped):
        text = f"It does not cover {counted(len(skipped), 'outage')} that would split today's grid"
        yield _with_worst(moments, text, skipped, "cut_off_mw", "of load is cut off")


def _with_worst(moments: Moments, text: str, some: pd.DataFrame, column: str, effect: str) -> str:
    """`text`, and the largest figure of these outages, with where and when it is."""
    if not some[column].round(6).max() > 0:
        return f"{text}."
    worst = some.loc[some[column].idxmax()]
    key, shows = (worst["element_type"], worst["element"]), moments.place_of(worst)
    link, when = moments.links.to(key, "lost", shows=shows), moment(moments.snapshots[shows])
    size = f"up to {power(worst[column])} MW {effect}"
    return join([f"{text}: {size}, after the loss of ", link, f"{when}."])


def _not_studied(moments: Moments, outages: pd.DataFrame) -> str:
    kinds = set(outages["element_type"])
    kinds |= {kind for members in moments.links.groups.values() for kind, _ in members}
    gaps = {
        "Outages: the plan may fail if any branch or generator is lost": not kinds,
        "The loss of a generator": kinds and kinds.isdisjoint(_UNITS),
        "Two outages at once" + ", but for the groups" * ("group" in kinds): kinds,
        "Voltages and losses": not first_row(moments.net)["ac_check"],
        "Any other demand": not is_uncertain(moments.net),
    }
    return " ".join(f"{text}." for text, is_gap in gaps.items() if is_gap) or "Other demands."


def _today(moments: Moments, checks: Sequence[pd.DataFrame | None]) -> Iterator[str]:
    made = {place: own for place, own in enumerate(checks) if own is not None}
    if not made:
        return
    rows = pd.concat([own.assign(place=place) for place, own in made.items()], ignore_index=True)
    is_whole = len(made) == len(checks) and (rows["status"] != "undecided").all()
    failures = rows[rows["status"] == "fails"]
    if not len(failures):
        if (rows["status"] == "conflict").any():
            yield "Today's grid survives each outage on its own, but not all from one dispatch."
        elif is_whole and not any(own.attrs.get(NO_COMMON_DISPATCH) for own in made.values()):
            cuts = f", and cuts off up to {power(rows['cut_off_mw'].max())} MW"
            yield f"Today's grid meets the same requirements{cuts * len(losing_load(rows)[:1])}."
        else:
            yield "Today's grid was neither proven to hold, nor found to fail."
        return
    keys, links = set(element_keys(failures)), moments.links
    fails = f"after {'at least ' * (not is_whole)}{counted(len(keys), 'outage')}"
    fails = "even with no outage" if "intact" in dict(keys) else fails
    worst = failures.loc[failures["shortfall_mw"].round(6).idxmax()]
    key, shows = (worst["element_type"], worst["element"]), int(worst["place"])
    size = f"{power(worst['shortfall_mw'])} MW"
    yield join(
        [
            f"Today's grid fails {fails}{moments.at_some_time()}. ",
            "At worst, " if is_whole else "Not all was decided. At the worst found, ",
            links.to(key, "lost", size, shows) if key[0] == "intact" else size,
            " cannot be delivered",
            *(
                []
                if key[0] == "intact"
                else [" after the loss of ", links.to(key, "lost", shows=shows)]
            ),
            f"{moment(moments.snapshots[shows])}.",
            tag("span", *(links.to(own, "limiting") for own in worst["limiting"]), hidden=""),
        ]
    )


def _cheaper(moments: Moments) -> str:
    run, money = first_row(moments.net), moments.money
    stop = ""
    if run["status"] != "optimal":
        stop = f"{_STOPS[run['status']]} before this plan was proven the cheapest. "
    if not run.get("pruned", True) and run["investment_cost"]:
        stop += "It was not tried without each of its circuits, so one may be needless. "
    if not has_bound(run):
        return f"{stop}No lower bound was proven: a much cheaper plan may exist."
    is_linear = run["method"] == "affine" and is_uncertain(moments.net)
    terms = "these candidates and " + ("a linear dispatch rule" if is_linear else "requirements")
    if not (gap := open_gap(run["objective"], run["lower_bound"])):
        return f"{stop}No: with {terms}, no plan is cheaper."
    wholes = {"the investment": run["investment_cost"]}
    wholes |= {"the total": abs(run["objective"])} if pays_for_operation(run) else {}
    shares = [f"{percent(gap / whole)} of {name}" for name, whole in wholes.items() if whole > 0]
    saving = money.said(amount(gap, towards=math.ceil), money.total)
    text = f"{stop}With {terms}, another plan could save at most {saving}"
    return f"{text}: {', or '.join(shares)}." if shares else f"{text}."


def has_bound(run: pd.Series) -> bool:
    return bool(np.isfinite(np.float64(run["lower_bound"])))


def percent(share: float) -> str:
    """A promise is rounded up."""
    return "under 0.01%" if share < 1e-4 else f"{amount(100 * share, 2, math.ceil)}%"
