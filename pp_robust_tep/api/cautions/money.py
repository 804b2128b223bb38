"""Sums that are not weighed as the user may think."""

from collections import defaultdict

import numpy as np

from pp_robust_tep.api.cautions.study import ROUNDING, Found, Study, on_option, on_rows
from pp_robust_tep.errors import InputProblem
from pp_robust_tep.net.results.stored import dispatch_results, first_row
from pp_robust_tep.net.tables.rows import NUMBER
from pp_robust_tep.net.tables.years import LONGEST_YEAR_H, SHORTEST_YEAR_H


def year_against_hours(study: Study) -> Found:
    """More hours could only change a plan that leaves some cost above the copper plate."""
    run, has_states = first_row(study.net), next(iter(study.grids)).hours is not None
    is_yearly = study.has_periods or study.capital_candidates
    is_chosen = not has_states and study.settings.operating_hours is not None
    saving = run["operating_cost"] - run["copper_plate_cost"]
    if not is_yearly or is_chosen or saving <= ROUNDING * abs(run["operating_cost"]):
        return
    if 0 < (hours := run["operating_hours"]) < SHORTEST_YEAR_H:
        remedy = "let the states' hours add up to a year" if has_states else "give 8760"
        message = (
            f"candidates cost their price for a whole year, and are weighed against {hours:g} h "
            f"of operation, so those that would pay for themselves are not built; {remedy}"
        )
        where = ("operating_state", "hours") if has_states else ("options", "operating_hours")
        yield InputProblem(*where, (), message)


def more_than_a_year(study: Study) -> Found:
    if study.settings.hours > LONGEST_YEAR_H and (study.has_periods or study.capital_candidates):
        message = (
            f"{study.settings.hours:,g} h are more than a year, but candidates cost their price "
            "for one year, so operation weighs too much; give 8760"
        )
        yield on_option("operating_hours", message)


def nothing_to_discount(study: Study) -> Found:
    if study.settings.discount_rate and not (study.has_periods or study.capital_candidates):
        message = "is not used, as the net has no periods, and no candidate has lifetime_years"
        yield on_option("discount_rate", message)


def capital_is_repriced(study: Study) -> Found:
    prices = defaultdict(set)
    for grid in study.grids.values() if study.has_periods else ():
        for key, cost in zip(grid.candidate_keys, grid.candidates.construction_cost, strict=True):
            prices[key].add(cost)
    message = (
        "is a capital cost, as lifetime_years is given, but a period's value also reprices the "
        "circuits that were built before it, so investment_cost and the years of building can be "
        "wrong; offer a later, lower price as a second candidate with an earliest_year"
    )
    for rows in study.capital_candidates:
        varies = np.array([len(prices[rows.name, index]) > 1 for index in rows.index.tolist()])
        yield from on_rows(rows, varies, "construction_cost", message)


def cap_is_not_on_capital(study: Study) -> Found:
    if (cap := study.settings.max_investment) is None:
        return
    capital = sum(
        study.built(rows) @ rows.number("construction_cost", NUMBER, 0.0)
        for rows in study.capital_candidates
    )
    if capital > cap * (1 + ROUNDING):
        capped = (
            "the discounted total of the yearly payments"
            if study.has_periods
            else "a year's payment"
        )
        message = f"caps {capped}, and not the capital, of which this plan spends {capital:,.0f}"
        yield on_option("max_investment", message)


def free_imports(study: Study) -> Found:
    rows = study.dispatched("ext_grid")
    costs = [study.rows(name) for name in ("poly_cost", "pwl_cost")]
    if not (len(rows) and any(map(len, costs)) and first_row(study.net)["operating_hours"]):
        return
    priced = [own.where(own.objects("et") == "ext_grid").number("element") for own in costs]
    results = dispatch_results(study.net)
    is_importing = (results["element_type"] == "ext_grid") & (results["p_mw"] > ROUNDING)
    is_free = np.isin(rows.index, results["element"][is_importing])
    is_free &= ~np.isin(rows.index, np.concatenate(priced))
    message = "has no cost while other elements have one, so the plan counts on its power for free"
    yield from on_rows(rows, is_free, "", f"{message}; give it a poly_cost, of 0 if that is meant")
