"""What a run has proven, in words."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.results.stored import (
    dispatch_results,
    first_row,
    has_rule,
)
from pp_robust_tep.net.results.terms import outage_results
from pp_robust_tep.reporting.assumptions import assumptions, is_uncertain
from pp_robust_tep.reporting.gaps import gap_sentences, has_bound
from pp_robust_tep.reporting.markup import (
    Html,
    at_least,
    at_most,
    bullets,
    counted,
    money,
    power,
    section,
    tag,
)
from pp_robust_tep.reporting.moments import Moments
from pp_robust_tep.reporting.outages import losing_load

_STOPS = {
    "time_limit": "Time ran out",
    "interrupted": "The run was interrupted",
    "bounded": "The method ended",
}


def warnings_of(net: pandapowerNet) -> list[str]:
    """What a reader must not miss."""
    run, found = first_row(net), []
    if run["status"] != "optimal":
        found.append(f"{_STOPS[run['status']]} before this plan was proven the cheapest.")
    if pd.isna(run["holds_under_dc"]):
        found.append("Whether this plan holds under DC power flow was not established.")
    elif not run["holds_under_dc"]:
        found.append("This plan fails under DC power flow. Do not build it on this evidence.")
    if run["worst_shedding_mw"] > 0:
        found.append("This plan leaves some load unserved.")
    outages = _outages_at_their_worst(net)
    return found + _uncovered(net, outages[outages["status"] == "set_aside"])


def guarantee_section(moments: Moments) -> Html:
    net = moments.net
    proven = [_service(moments), *_outages(moments), _cost(moments), _optimality(net)]
    return section(
        "guarantee",
        "What is guaranteed",
        bullets(proven),
        tag("h3", "Under these assumptions"),
        bullets(assumptions(moments)),
    )


def _service(moments: Moments) -> str:
    net, run, first = moments.net, first_row(moments.net), moments.parts[0].snapshot
    when = "For every case in the uncertainty set" if is_uncertain(net) else "At the given demand"
    times = {"period": first.year, "operating state": first.operating_state}
    if every := " and ".join(noun for noun, own in times.items() if own is not None):
        when += f", in every {every}"
    if run["flow"] not in ("dc", "cycle"):
        when += f", in the {run['flow']} flow model"
    limits, shed_mw = "generators and branches stay within their limits", run["worst_shedding_mw"]
    if has_rule(net) and shed_mw > 0:
        return f"{when}, {limits}, with up to {shed_mw:,.6g} MW of load shed."
    if not has_rule(net) and (dispatch_results(net)["element_type"] == "shedding").any():
        return (
            f"{when}, {limits}, with load shed where that is needed or cheaper. The critical "
            f"scenarios shed up to {shed_mw:,.6g} MW; other cases may shed more."
        )
    return f"{when}, all load can be served while {limits}."


def _outages_at_their_worst(net: pandapowerNet) -> pd.DataFrame:
    """Each once. It is secure only if it is so in every moment that has it."""
    outages = outage_results(net)
    outages = outages.assign(is_secure=outages["status"] == "secure")
    outages = outages.sort_values(["is_secure", "cut_off_mw"], ascending=[True, False])
    return outages.drop_duplicates(["element_type", "element"]).sort_index()


def _outages(moments: Moments) -> list[str]:
    """What holds after outages, and then each exception."""
    run, outages = first_row(moments.net), _outages_at_their_worst(moments.net)
    secure, texts = outages[outages["status"] == "secure"], []
    may_trip = run.get("islanding") == "trip"
    if len(secure):
        kinds = ", ".join(f"{n:,} × {k}" for k, n in secure["element_type"].value_counts().items())
        limit = f"{run['emergency_rating_percent']:g}% of their normal limit"
        factors = [part.plan.grid.branches.emergency_factor for part in moments.parts]
        if (has_own := ~np.isnan(np.concatenate(factors))).any():
            limit = "their own emergency rating" + f", or without one {limit}" * (not has_own.all())
        action = "Generators may be redispatched freely after an outage."
        if run["contingencies"] == "preventive":
            unless = ", unless generation or load is lost with it"
            action = "No redispatch is needed after the loss of a branch"
            action += f"{unless}." if may_trip or "group" in set(secure["element_type"]) else "."
        holds = "But for parts that are cut off, that" if may_trip else "That"
        texts.append(
            f"{holds} also holds after any one of {counted(len(secure), 'outage')} ({kinds}), "
            f"with branches at up to {limit}. {action}"
        )
        if may_trip:
            texts.append(
                "After an outage that splits today's grid, the part cut off may lose its load and "
                f"its generation. {_lost_load(outages) or 'At the reference, no load is lost.'}"
            )
    return texts + _uncovered(moments.net, outages)


def _lost_load(outages: pd.DataFrame) -> str:
    if not len(losing := losing_load(outages)):
        return ""
    return (
        f"Load is cut off by {counted(len(losing), 'outage')}: at the reference, up to "
        f"{power(losing['cut_off_mw'].max())} MW."
    )


def _uncovered(net: pandapowerNet, outages: pd.DataFrame) -> list[str]:
    reasons = {
        "set_aside": "that could not be secured even with every candidate built (set aside)",
        "skipped": "that would split today's grid (skipped)",
    }
    counts = outages["status"].value_counts()
    when = ", in at least one period or state" * (len(net.get("res_operating_state", ())) > 1)
    return [
        f"Nothing is promised after {counted(counts[status], 'outage')} {reason}{when}."
        for status, reason in reasons.items()
        if status in counts
    ]


def _cost(moments: Moments) -> str:
    net, run = moments.net, first_row(moments.net)
    hours, over = f"{run['operating_hours']:,g} h", ""
    if periods := moments.periods():
        hours += " a year"
        percent = 100 * run["discount_rate"]
        over = f" over {counted(len(periods), 'period')}, discounted at {percent:g}%"
    if run["operating_hours"] == 0:
        return (
            f"Construction costs {money(run['investment_cost'])}{over}. Operation is not counted."
        )
    intact = " of the intact grid" if len(outage_results(net)) else ""
    total = at_most(run["objective"])
    text = f"Construction and {hours} of operation{intact} cost at most {total}{over}"
    cost_at = run.get("cost_at", "worst")
    if cost_at == "worst":
        of_state = " of its state" * (moments.parts[0].snapshot.operating_state is not None)
        return f"{text}, even if every hour is the worst one{of_state}."
    if cost_at == "reference":
        return f"{text}, if every hour is at the reference demand. Other demands may cost more."
    return (
        f"{text}, if the hours are like the samples, and what has no samples stays at its "
        "reference. Every sample is served in the intact grid. Other hours may cost more."
    )


def _optimality(net: pandapowerNet) -> str:
    run = first_row(net)
    if not has_bound(run):
        return "No lower bound was proven: a much cheaper plan may exist."
    rule, cost = "follows a linear dispatch rule", "a worst-case cost"
    if run.get("cost_at", "worst") != "worst":
        rule, cost = "can be operated by a linear dispatch rule", "a cost, counted in that way,"
    conditions = [
        rule * (run["method"] == "affine" and is_uncertain(net)),
        f"invests at most {np.float64(run['max_investment']):,.12g}"
        * pd.notna(run["max_investment"]),
        "passes the AC check" * bool(run["ac_check"]),
    ]
    which = f" that {' and '.join(filter(None, conditions))}" if any(conditions) else ""
    return (
        f"With these candidates, no plan{which} has {cost} below "
        f"{at_least(run['lower_bound'])}. {gap_sentences(run)}"
    )
