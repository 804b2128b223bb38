"""What a run took for granted, in words."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.grid.model import BudgetData, CvarData
from pp_robust_tep.net.results.freshness import Solved
from pp_robust_tep.net.results.names import Names
from pp_robust_tep.net.results.stored import (
    dispatch_results,
    first_row,
    has_rule,
    uncertain_results,
)
from pp_robust_tep.net.results.terms import outage_results
from pp_robust_tep.net.results.wording import noun_for
from pp_robust_tep.reporting.figures import headline
from pp_robust_tep.reporting.markup import counted, number
from pp_robust_tep.reporting.moments import Moments

_MOST_SETS = 20
_DC = "Power flows follow the DC approximation: no losses, voltages or reactive power."
_FLOWS = {
    "dc": _DC,
    "cycle": _DC,
    "path": "Power can be steered along chosen paths, which a meshed AC grid does not allow.",
    "current": "Current is routed along chosen paths. This is a research model, not physics.",
}


def assumptions(moments: Moments) -> list[str]:
    net = moments.net
    return [*_sets(moments), _times(moments), *_physics(net), _operation(moments), _prices(moments)]


def _times(moments: Moments) -> str:
    texts = []
    if moments.periods():
        texts.append("All years of a period are alike, and nothing after the last one counts.")
    if moments.parts[0].snapshot.operating_state is not None:
        texts.append("The operating states stand for the whole year: no other one is tested.")
    return " ".join(texts)


def _sets(moments: Moments) -> list[str]:
    """Each set once, over all the moments in which it applies."""
    found: dict[int, list[tuple[Solved, BudgetData | CvarData]]] = {}
    for part in moments.parts:
        for data in (own for own in part.plan.grid.sets if len(own.members)):
            member = part.plan.grid.uncertain.index[data.members[0]]
            index = int(part.net.uncertain_element.at[member, "uncertainty_set"])
            found.setdefault(index, []).append((part, data))
    if not found:
        return ["Demand and generation are known exactly: no uncertainty was considered."]
    labels, texts = Names(moments.net), []
    for index, uses in list(found.items())[:_MOST_SETS]:
        part, data = max(uses, key=lambda use: len(use[1].members))
        kinds = pd.Series(part.plan.grid.uncertain.element_type[data.members]).value_counts()
        who = " and ".join(counted(n, noun_for(kind)) for kind, n in kinds.items())
        who = "up to " * any(len(own.members) < len(data.members) for _, own in uses) + who
        if isinstance(data, BudgetData):
            every_mw = [own.deviation_mw for _, own in uses if isinstance(own, BudgetData)]
            what = _budget(data, np.concatenate(every_mw))
        else:
            what = _history(data, bool(part.snapshot.label))
        if len(uses) < len(moments.parts):
            when = "; ".join(own.snapshot.label for own, _ in uses)
            what += f" It applies only in: {when}."
        texts.append(f"{labels.name('uncertainty_set', index) or f'Set {index}'}: {who} {what}")
    if len(found) > _MOST_SETS:
        texts.append(f"{len(found) - _MOST_SETS:,} more sets are in the input.")
    return [*texts, "Nothing is promised outside the set. All other data is taken as exact."]


def _budget(data: BudgetData, deviation_mw: Floats) -> str:
    low, high = number(deviation_mw.min()), number(deviation_mw.max())
    share = f", of which each uses at most {100 * data.tau:g}%" if data.tau < 1 else ""
    text = (
        f"may move up or down, with a full deviation of "
        f"{low if low == high else f'{low} to {high}'} MW each{share}."
    )
    if data.group is None:
        return f"{text} Together they use at most κ = {data.kappa:g} full deviations."
    return (
        f"{text} They form {counted(len(np.unique(data.group)), 'group')}. The members of a group "
        f"move only together, and count once: in all, at most κ = {data.kappa:g} full deviations."
    )


def _history(data: CvarData, is_scaled: bool) -> str:
    count = len(data.samples_mw)
    text = (
        f"may take any weighted mean of {counted(count, 'observation')} in which none weighs more "
        f"than {min(100 / (count * (1 - data.alpha)), 100):.3g}% (α = {data.alpha:g})."
    )
    if count * (1 - data.alpha) > 1 + 1e-9:
        text += " A single extreme observation can lie outside this set."
    return text + " Observations are scaled as their element's power is." * is_scaled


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


def _operation(moments: Moments) -> str:
    net, run = moments.net, first_row(moments.net)
    hours = "Each hour stands alone: there are no ramps, start-ups or states of charge."
    if not is_uncertain(net):
        return hours
    if run.get("cost_at", "worst") != "worst":
        how = "Costs assume the cheapest dispatch in each case."
        if has_rule(net):
            how += " The rule below proves that the set is served, and may cost more."
        return f"{how} {hours}"
    if run["method"] == "affine":
        return f"Dispatch follows the rule below. Free redispatch might be cheaper. {hours}"
    how = f"Dispatch is optimised afresh for each case, as the {run['method']} method assumes."
    if has_rule(net):
        total = headline(
            run["investment_cost"], run["affine_objective"] - run["investment_cost"]
        ).total
        total = moments.money.said(total, moments.money.total)
        how += f" Under the rule below, the total is at most {total}."
    return f"{how} {hours}"


def _prices(moments: Moments) -> str:
    net, run = moments.net, first_row(moments.net)
    if not _may_shed(net):
        return ""
    if pd.isna(run["shedding_cost"]):
        text = "Loads that have a shedding price may be shed at that price."
    else:
        price = moments.money.said(f"{run['shedding_cost']:,.10g}", "per MWh")
        text = f"Load may be shed at {price}, or at its own price."
    if len(outage_results(net)):
        text += " What an outage needs shed is counted as shed in the intact grid too."
    return text


def may_shed_unseen(net: pandapowerNet) -> bool:
    """Without a rule, the shed load is known in the critical scenarios only."""
    return _may_shed(net) and not has_rule(net)


def _may_shed(net: pandapowerNet) -> bool:
    return bool((dispatch_results(net)["element_type"] == "shedding").any())


def is_uncertain(net: pandapowerNet) -> bool:
    return len(uncertain_results(net)) > 0
