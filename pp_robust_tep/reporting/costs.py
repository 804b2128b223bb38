"""What the plan costs. Each sum says whether it is capital, yearly or discounted, and in what."""

import math
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from pp_robust_tep.net.results.money import YEARLY
from pp_robust_tep.net.results.names import as_text
from pp_robust_tep.net.results.stored import first_row, run_discount_rate
from pp_robust_tep.net.results.wording import amount
from pp_robust_tep.reporting.figures import Headline, added_up, headline, in_full
from pp_robust_tep.reporting.markup import Html, counted, join, note, section, table, tag
from pp_robust_tep.reporting.moments import Moments
from pp_robust_tep.reporting.projects import Project


class PaidAt(NamedTuple):
    """The words for a value of `cost_at`."""

    short: str
    an_hour: str
    """Goes on from `An hour costs`."""
    condition: str
    """Under which the total holds."""


_LIKE_THE_SAMPLES = (
    "if the hours are like the samples, and what has no samples stays at its reference. "
    "Every sample is served {}. Other hours may cost more."
)
_PAID_AT = {
    "worst": PaidAt(
        "at most", "what the worst case of the set may", "even if every hour is the worst one."
    ),
    "reference": PaidAt(
        "at the reference demand",
        "what the cheapest dispatch does at the reference demand",
        "if every hour is at the reference demand. Other demands may cost more.",
    ),
    "mean": PaidAt(
        "on average",
        "the mean of the cheapest dispatch over the samples",
        _LIKE_THE_SAMPLES.format("in the intact grid"),
    ),
    "secure_mean": PaidAt(
        "on average",
        "the mean, over the samples, of the cheapest dispatch that survives every outage",
        _LIKE_THE_SAMPLES.format("in the intact grid and after each outage"),
    ),
}


def paid_at(run: pd.Series) -> PaidAt:
    return _PAID_AT[run.get("cost_at", "worst")]


def pays_for_operation(run: pd.Series) -> bool:
    """If not, the investment is the total."""
    return bool(round(run["operating_cost"], 6))


def headline_of(run: pd.Series) -> Headline:
    return headline(float(run["investment_cost"]), float(run["operating_cost"]))


def capital_cost(projects: list[Project]) -> tuple[float, int]:
    """The sum, and how many projects have one."""
    known = [own.capital_cost for own in projects if not math.isnan(own.capital_cost)]
    return math.fsum(known), len(known)


def cost_cards(moments: Moments, projects: list[Project]) -> Html:
    run, money = first_row(moments.net), moments.money
    figures, how, (capital, n_capital) = (
        headline_of(run),
        paid_at(run).short,
        capital_cost(projects),
    )
    cards = []
    if n_capital:
        part = f", for {n_capital:,} of the {len(projects):,} projects" * (
            n_capital < len(projects)
        )
        cards.append(("Capital cost", amount(capital), f"paid once, not discounted{part}"))
    title = "Investment" + ", as annuities" * (0 < n_capital == len(projects))
    cards.append((title, figures.investment, money.investment or "at the prices entered"))
    if pays_for_operation(run):
        cards.append((f"Operation, {how}", figures.operation, money.operation))
        cards.append((f"Total, {how}", figures.total, money.total))
    shown = (
        tag("div", tag("dt", name), tag("dd", money.said(figure)), tag("dd", span, class_="note"))
        for name, figure, span in cards
    )
    return join([tag("dl", *shown, id="headline"), note(_terms(moments, projects))])


def _terms(moments: Moments, projects: list[Project]) -> str:
    run, money, periods = first_row(moments.net), moments.money, moments.periods()
    rate, n_capital = f"{100 * run_discount_rate(moments.net):g}%", capital_cost(projects)[1]
    texts = []
    if n_capital:
        texts.append(
            f"Capital is repaid in equal yearly sums over a project's lifetime, at {rate}."
        )
    if n_priced := len(projects) - n_capital:
        which = f"For {counted(n_priced, 'project')}, the" if n_capital else "The"
        texts.append(
            f"{which} input gives no lifetime, so each price is taken as a yearly cost."
            if money.investment
            else "The input does not say whether its prices are capital or yearly costs."
        )
    if periods:
        texts.append(
            f"Each year's cost is discounted to {next(iter(periods))} at {rate}, and nothing "
            "after the last year counts."
        )
    if not run["operating_hours"]:
        texts.append("Operation is not counted.")
    elif not pays_for_operation(run):
        texts.append("Operation costs nothing.")
    elif periods or money.operation == YEARLY:
        texts.append(f"A year has {run['operating_hours']:,g} h of operation.")
    if not money.currency:
        texts.append("Money is in the currency of the input, which has no name for it.")
    return " ".join(texts)


def costs_section(moments: Moments) -> Html:
    if not moments.parts[0].snapshot.label:
        return Html()
    money, periods = moments.money, moments.periods()
    rows, costs, weights = [], [], []
    for year, own in groupby(moments.parts, lambda part: part.snapshot.year):
        parts, when = list(own), f"{periods[year]}: " if periods else ""
        circuits = {key: cost for part in parts for key, cost in part.yearly_costs.items()}
        rows.append([f"{when}investment", "", ""])
        costs.append(sum(circuits.values()))
        for part in parts:
            hours, cost = part.net.res_operating_state[["hours", "cost_per_hour"]].iloc[0]
            name = as_text(part.snapshot.operating_state) or "operation"
            rows.append([f"{when}{name}", f"{hours:,g}", in_full(cost) if hours else ""])
            costs.append(hours * cost if hours else 0.0)
        weights += [parts[0].snapshot.weight] * (1 + len(parts))
    header = ["For", "Hours a year", money.heading("Cost", "an hour")]
    if periods:
        header.append(money.heading("Cost", YEARLY))
        rows = [[*row, figure] for row, figure in zip(rows, added_up(costs)[0], strict=True)]
    figures, total = added_up([weight * cost for weight, cost in zip(weights, costs, strict=True)])
    if periods:
        header.append(money.heading("All its years", f"discounted to {next(iter(periods))}"))
    else:
        header.append(money.heading("Cost", money.total or "as entered"))
    rows = [[*row, figure] for row, figure in zip(rows, figures, strict=True)]
    title = f"Total, {money.total}" if periods else "Total"
    body = table(header, rows, total=[title, *[""] * (len(header) - 2), total], stacks=True)
    terms = f"An hour costs {paid_at(first_row(moments.net)).an_hour}, and is shown rounded."
    return section("costs", "What it costs, and when", body, note(terms))
