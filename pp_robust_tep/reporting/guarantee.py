"""What a run has proven, in full."""

import math
from collections import Counter

import numpy as np
import pandas as pd

from pp_robust_tep.net.results.stored import first_row
from pp_robust_tep.net.results.summary import open_gap
from pp_robust_tep.net.results.terms import outage_results
from pp_robust_tep.net.results.wording import amount, listed, noun_for
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.reporting.assumptions import assumptions, is_uncertain, may_shed_unseen
from pp_robust_tep.reporting.costs import headline_of, paid_at, pays_for_operation
from pp_robust_tep.reporting.figures import at_least, in_full
from pp_robust_tep.reporting.markup import Html, bullets, counted, power, section, tag
from pp_robust_tep.reporting.moments import Moments
from pp_robust_tep.reporting.outage_rules import outage_rules
from pp_robust_tep.reporting.outages import at_their_worst, losing_load, shedding_load
from pp_robust_tep.reporting.verdict import has_bound, percent

_UNCOVERED = {
    "set_aside": "that could not be secured even with every candidate built (set aside)",
    "skipped": "that would split today's grid (skipped)",
}


def guarantee_section(moments: Moments) -> Html:
    proven = [_service(moments), *_outages(moments), _cost(moments), _optimality(moments)]
    return section(
        "guarantee",
        "What is guaranteed",
        bullets(proven),
        tag("h3", "Under these assumptions"),
        bullets(assumptions(moments)),
    )


def _service(moments: Moments) -> str:
    net, run = moments.net, first_row(moments.net)
    when = "For every case in the uncertainty set" if is_uncertain(net) else "At the given demand"
    when += moments.scope()
    limits, shed_mw = "generators and branches stay within their limits", run["worst_shedding_mw"]
    if may_shed_unseen(net):
        return (
            f"{when}, {limits}, with load shed where that is needed or cheaper. The critical "
            f"scenarios shed up to {power(shed_mw)} MW; other cases may shed more."
        )
    if shed_mw > 0:
        return f"{when}, {limits}, with up to {power(shed_mw)} MW of load shed."
    return f"{when}, all load can be served while {limits}."


def _outages(moments: Moments) -> list[str]:
    """What holds after outages, and then each exception."""
    outages = at_their_worst(outage_results(moments.net))
    secure, texts = outages[outages["status"] == "secure"], []
    if len(secure):
        nouns = Counter(
            "new " * (k in CANDIDATE_KIND) + noun_for(k) for k in secure["element_type"]
        )
        kinds = listed([counted(count, noun) for noun, count in nouns.most_common()], len(nouns))
        text = f"That also holds after any one of {counted(len(secure), 'outage')} ({kinds})"
        if len(losing := losing_load(outages)):
            text += (
                f", but for the load that {len(losing):,} of them cut off: up to "
                f"{power(losing['cut_off_mw'].max())} MW at the reference demand"
            )
        if len(shedding := shedding_load(outage_results(moments.net))):
            text += f", with up to {power(shedding['worst_shedding_mw'].max())} MW of load shed"
        texts += [f"{text}.", " ".join(outage_rules(moments, secure))]
    counts, when = outages["status"].value_counts(), moments.at_some_time()
    return texts + [
        f"Nothing is promised after {counted(counts[status], 'outage')} {reason}{when}."
        for status, reason in _UNCOVERED.items()
        if status in counts
    ]


def _cost(moments: Moments) -> str:
    run, money = first_row(moments.net), moments.money
    if not pays_for_operation(run):
        return ""
    total = money.said(headline_of(run).total, money.total)
    intact = " of the intact grid" if len(outage_results(moments.net)) else ""
    return f"Investment and operation{intact} cost at most {total}, {paid_at(run).condition}"


def _optimality(moments: Moments) -> str:
    net, run, money = moments.net, first_row(moments.net), moments.money
    if not has_bound(run):
        return ""
    rule, cost = "follows a linear dispatch rule", "a worst-case cost"
    if run.get("cost_at", "worst") != "worst":
        rule, cost = "can be operated by a linear dispatch rule", "a cost, counted in that way,"
    conditions = [rule] * (run["method"] == "affine" and is_uncertain(net))
    if pd.notna(budget := run["max_investment"]) and np.isfinite(budget):
        conditions.append(f"invests at most {money.said(f'{budget:,.12g}', money.investment)}")
    conditions += ["passes the AC check"] * bool(run["ac_check"])
    which = f" that {' and '.join(conditions)}" if conditions else ""
    gap = open_gap(run["objective"], run["lower_bound"])
    text = f"With these candidates, no plan{which} has {cost} below"
    if not gap:
        return f"{text} this one's."
    text += f" {money.said(at_least(run['lower_bound'], gap), money.total)}."
    # Without hours the grid gap repeats the gap. Release 0.2 stored none, and it may not be finite.
    if run["operating_hours"] and np.isfinite(np.float64(run.get("grid_gap"))):
        text += (
            f" Even with no limit on any branch, operation would cost "
            f"{money.said(in_full(run['copper_plate_cost']), money.operation)}. The "
            f"{money.said(amount(gap, towards=math.ceil))} that another plan could save at most is "
            f"{percent(run['grid_gap'])} of what the grid adds to that: the grid gap."
        )
    return text
