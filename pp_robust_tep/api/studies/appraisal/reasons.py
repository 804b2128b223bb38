"""Why a project is in the plan, in a sentence that says no more than was proven."""

import math

import pandas as pd

from pp_robust_tep.api.studies.appraisal.projects import Failing, Project
from pp_robust_tep.net.results.money import Money
from pp_robust_tep.net.results.wording import Labels, amount, listed, megawatts, moment

# A ratio has two digits, so bounds this near one another are one figure.
_SAME_RATIO, _SAME_SHARE = 0.005, 0.02


def reason_for(project: Project, run: pd.Series, labels: Labels, money: Money) -> str:
    if project.failing is not None:
        text = f"Without it, {_failure(project.failing, labels)}."
        text += _undelivered(project.failing)
        if project.fails_intact and project.failing.outage:
            text += " The grid then fails even with no outage."
        return text + " Time ran out: another failure may be worse." * (not project.is_worst)
    if project.needed is None:
        text = "Not decided: the plan was neither proven to hold without it, nor to fail."
    elif not run["operating_hours"]:
        text = "The plan holds without it, and operation is not counted."
    else:
        text = _saving(project, money)
    if project.is_prescribed:
        return f"Prescribed by min_circuits. {text}"
    if run["ac_check"] and not project.ratios[0] >= 1:
        return f"{text} The AC check may need it."
    return text


def _failure(failing: Failing, labels: Labels) -> str:
    breach, when = failing.breach, moment(failing.snapshot)
    loss = f"the loss of {labels.of(*failing.outage)}" if failing.outage else ""
    if breach.kind == "together":
        return f"no one dispatch of the intact grid survives {loss or 'all outages'}{when}"
    if (failure := breach.failure) is None:
        return f"no linear dispatch rule serves every demand{loss and f' after {loss}'}{when}"
    demand = "a demand in the set" if len(failing.problem.grid.uncertain) else "the demand"
    cause = loss or ("an observed demand" if breach.kind == "sample" else demand)
    when += ", with no outage" * (not loss and bool(failing.problem.conditions))
    if overloads_mw := failing.overloads_mw:
        by = "a total of " * (len(overloads_mw) > 1) + megawatts(sum(overloads_mw.values()))
        return f"{cause} overloads {listed([labels.of(*k) for k in overloads_mw])} by {by}{when}"
    sides = {
        "of load unserved": failure.shortfall_mw,
        "of generation with nowhere to go": failure.surplus_mw,
    }
    effects = [f"{megawatts(sum(own.values()))} {words}" for words, own in sides.items() if own]
    effect = f"leaves {listed(effects)}" if effects else "breaks a limit"
    behind = listed([labels.of(*key) for key in failing.limiting])
    return f"{cause} {effect}{behind and f' behind {behind}'}{when}"


def _undelivered(failing: Failing) -> str:
    """Failures are ranked by this, and in a mesh it is not the overload."""
    short, over = megawatts(failing.breach.shortfall_mw), sum(failing.overloads_mw.values())
    if not over or short == megawatts(over):
        return ""
    return f" Within the ratings, {short} cannot be delivered."


def _saving(project: Project, money: Money) -> str:
    if math.isnan(project.savings[1]):
        return "The plan holds without it. What it saves was not worked out."
    if not project.investment_cost:
        least_saved = amount(project.savings[0], towards=math.floor)
        return f"Costs nothing, and saves at least {money.said(least_saved, money.operation)}."
    least, ratio, most = project.ratios
    if most - least > _SAME_RATIO + _SAME_SHARE * abs(ratio):
        low, high = amount(least, 2, math.floor), amount(most, 2, math.ceil)
        if least > 0:
            return f"Saves between {low} and {high} times its cost."
        return f"The plan holds without it, and it saves at most {high} times its cost."
    if ratio >= 1:
        return f"Saves {amount(ratio, 2 if ratio >= 1.05 else 3)} times its cost."
    if ratio >= _SAME_RATIO:
        return f"The plan holds without it, and it saves only {min(ratio, 0.99):.0%} of its cost."
    effect = "saves next to nothing" if ratio > -_SAME_RATIO else "makes operation dearer"
    return f"The plan holds without it, and it {effect}."
