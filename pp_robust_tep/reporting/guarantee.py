"""What a run has proven, and what it took for granted, in words."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.grid.model import BudgetData, Grid
from pp_robust_tep.reporting.gaps import gap_sentences, has_bound
from pp_robust_tep.reporting.markup import (
    Html,
    bullets,
    counted,
    money,
    number,
    power,
    section,
    tag,
)
from pp_robust_tep.reporting.outages import losing_load
from pp_robust_tep.results.names import Names
from pp_robust_tep.results.stored import (
    dispatch_results,
    first_row,
    has_rule,
    uncertain_results,
)
from pp_robust_tep.results.terms import outage_results

_MOST_SETS = 20
_NOUNS = {"sgen": "static generator", "gen": "generator", "storage": "storage unit"}
_DC = "Power flows follow the DC approximation: no losses, voltages or reactive power."
_FLOWS = {
    "dc": _DC,
    "cycle": _DC,
    "path": "Power can be steered along chosen paths, which a meshed AC grid does not allow.",
    "current": "Current is routed along chosen paths. This is a research model, not physics.",
}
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
    outages = outage_results(net)
    return found + _uncovered(outages[outages["status"] == "set_aside"])


def guarantee_section(net: pandapowerNet, grid: Grid) -> Html:
    proven = [_service(net, grid), *_outages(net, grid), _cost(net), _optimality(net)]
    assumed = [*_sets(net, grid), *_physics(net), _operation(net), _prices(net)]
    return section(
        "guarantee",
        "What is guaranteed",
        bullets(proven),
        tag("h3", "Under these assumptions"),
        bullets(assumed),
    )


def _service(net: pandapowerNet, grid: Grid) -> str:
    run = first_row(net)
    when = "For every case in the uncertainty set" if len(grid.uncertain) else "At the given demand"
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


def _outages(net: pandapowerNet, grid: Grid) -> list[str]:
    """What holds after outages, and then each exception."""
    run, outages = first_row(net), outage_results(net)
    secure, texts = outages[outages["status"] == "secure"], []
    may_trip = run.get("islanding") == "trip"
    if len(secure):
        kinds = ", ".join(f"{n:,} × {k}" for k, n in secure["element_type"].value_counts().items())
        limit = f"{run['emergency_rating_percent']:g}% of their normal limit"
        if (has_own := ~np.isnan(grid.branches.emergency_factor)).any():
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
    return texts + _uncovered(outages)


def _lost_load(outages: pd.DataFrame) -> str:
    if not len(losing := losing_load(outages)):
        return ""
    return (
        f"Load is cut off by {counted(len(losing), 'outage')}: at the reference, up to "
        f"{power(losing['cut_off_mw'].max())} MW."
    )


def _uncovered(outages: pd.DataFrame) -> list[str]:
    reasons = {
        "set_aside": "that could not be secured even with every candidate built (set aside)",
        "skipped": "that would split today's grid (skipped)",
    }
    counts = outages["status"].value_counts()
    return [
        f"Nothing is promised after {counted(counts[status], 'outage')} {reason}."
        for status, reason in reasons.items()
        if status in counts
    ]


def _cost(net: pandapowerNet) -> str:
    run = first_row(net)
    if run["operating_hours"] == 0:
        return f"Construction costs {money(run['investment_cost'])}. Operation is not counted."
    intact = " of the intact grid" if len(outage_results(net)) else ""
    return (
        f"Construction and {run['operating_hours']:,g} h of operation{intact} cost at most "
        f"{money(run['objective'])}, even if every hour is the worst one."
    )


def _optimality(net: pandapowerNet) -> str:
    run = first_row(net)
    if not has_bound(run):
        return "No lower bound was proven: a much cheaper plan may exist."
    conditions = [
        "follows a linear dispatch rule" * (run["method"] == "affine" and _is_uncertain(net)),
        f"invests at most {money(run['max_investment'])}" * pd.notna(run["max_investment"]),
        "passes the AC check" * bool(run["ac_check"]),
    ]
    which = f" that {' and '.join(filter(None, conditions))}" if any(conditions) else ""
    return (
        f"With these candidates, no plan{which} has a worst-case cost below "
        f"{money(run['lower_bound'])}. {gap_sentences(run)}"
    )


def _sets(net: pandapowerNet, grid: Grid) -> list[str]:
    if not len(grid.uncertain):
        return ["Demand and generation are known exactly: no uncertainty was considered."]
    labels, texts = Names(net), []
    sets = [data for data in grid.sets if len(data.members)]
    for data in sets[:_MOST_SETS]:
        kinds = pd.Series(grid.uncertain.element_type[data.members]).value_counts()
        who = " and ".join(counted(n, _NOUNS.get(kind, kind)) for kind, n in kinds.items())
        member = grid.uncertain.index[data.members[0]]
        index = int(net.uncertain_element.at[member, "uncertainty_set"])
        if isinstance(data, BudgetData):
            low, high = number(data.deviation_mw.min()), number(data.deviation_mw.max())
            share = f", of which each uses at most {100 * data.tau:g}%" if data.tau < 1 else ""
            what = (
                f"may move up or down, with a full deviation of "
                f"{low if low == high else f'{low} to {high}'} MW each{share}. Together they "
                f"use at most κ = {data.kappa:g} full deviations."
            )
        else:
            count = len(data.samples_mw)
            what = (
                f"may take any weighted mean of {counted(count, 'observation')} in which none "
                f"weighs more than {min(100 / (count * (1 - data.alpha)), 100):.3g}% "
                f"(α = {data.alpha:g})."
            )
            if count * (1 - data.alpha) > 1 + 1e-9:
                what += " A single extreme observation can lie outside this set."
        texts.append(f"{labels.name('uncertainty_set', index) or f'Set {index}'}: {who} {what}")
    if len(sets) > _MOST_SETS:
        texts.append(f"{len(sets) - _MOST_SETS:,} more sets are in net.uncertainty_set.")
    return [*texts, "Nothing is promised outside the set. All other data is taken as exact."]


def _physics(net: pandapowerNet) -> list[str]:
    run = first_row(net)
    flow = _FLOWS[run["flow"]]
    if _FLOWS[run["flow"]] != _DC and pd.notna(run["holds_under_dc"]):
        flow += (
            f" Under DC power flow the plan {'holds too' if run['holds_under_dc'] else 'fails'}."
        )
    ac = "The run made no AC check."
    if run["ac_check"]:
        ac = "The plan passed an AC check at chosen demands, which proves nothing for the others."
    outages = "No outage is considered: all equipment is available."
    if len(kinds := outage_results(net)["element_type"]):
        outages = "One outage happens at a time, and only those counted above."
        outages += " A group is one outage of all its members." * (kinds == "group").any().item()
    elif run["contingencies"] != "none":
        outages = "The results list no outage, so this report vouches for none."
    return [f"{flow} {ac}", outages]


def _operation(net: pandapowerNet) -> str:
    run = first_row(net)
    hours = "Each hour stands alone: there are no ramps, start-ups or states of charge."
    if not _is_uncertain(net):
        return hours
    if run["method"] == "affine":
        return f"Dispatch follows the rule below. Free redispatch might be cheaper. {hours}"
    how = f"Dispatch is optimised afresh for each case, as the {run['method']} method assumes."
    if has_rule(net):
        how += f" Under the rule below, the total is at most {money(run['affine_objective'])}."
    return f"{how} {hours}"


def _prices(net: pandapowerNet) -> str:
    run, text = first_row(net), "Costs are in the currency of the input."
    if (dispatch_results(net)["element_type"] != "shedding").all():
        return text
    if pd.isna(run["shedding_cost"]):
        text += " Loads that have a shedding price may be shed at that price."
    else:
        text += f" Load may be shed at {money(run['shedding_cost'])} per MWh, or at its own price."
    if len(outage_results(net)):
        text += " What an outage needs shed is counted as shed in the intact grid too."
    return text


def _is_uncertain(net: pandapowerNet) -> bool:
    return len(uncertain_results(net)) > 0
