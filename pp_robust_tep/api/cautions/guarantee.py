"""Options that together promise less than each seems to."""

import numpy as np

from pp_robust_tep.api.cautions.study import ROUNDING, Found, Study, on_option, on_rows
from pp_robust_tep.model.conditions import lost_links, steps_of
from pp_robust_tep.model.grid.model import CvarData, Grid
from pp_robust_tep.options import Contingencies


def ac_check_skips_outages(study: Study) -> Found:
    if study.settings.ac_check and study.has_outages:
        yield on_option("ac_check", "tests the intact grid only; outages hold under DC flow")


def links_are_spared(study: Study) -> Found:
    """Whoever asks for the loss of every line would take it to include the links."""
    given, rows = study.settings.contingencies, study.dispatched("dcline")
    is_all = isinstance(given, str) or (
        isinstance(given, Contingencies) and given.lines is True and given.dclines is False
    )
    lost = [
        grid.units.element[u]
        for grid in study.grids.values()
        for own in grid.security.listed
        for u in lost_links(grid, own)
    ]
    message = (
        "this DC link is never lost; to include its outage, pass Contingencies(dclines=True). "
        "In Python, dclines=[] spares it without this warning"
    )
    yield from on_rows(rows, ~np.isin(rows.index, lost) & is_all, "", message)


def mean_ignores_outages(study: Study) -> Found:
    """With free redispatch, outages ask nothing of the intact dispatch."""
    steps = (
        c
        for grid in study.grids.values()
        for own in grid.security.outages
        for c in steps_of(grid, own)
    )
    if study.settings.cost_at == "mean" and not all(step.can_stand_alone for step in steps):
        message = (
            "'mean' pays for the cheapest dispatch of the intact grid, which need not survive the "
            "outages under preventive or limited redispatch, so operation looks too cheap and "
            'circuits save too little; cost_at="secure_mean" pays for a dispatch that does'
        )
        yield on_option("cost_at", message)


def samples_not_secured(study: Study) -> Found:
    """A set holds each of its N samples if it lets one weigh 1: N (1 - alpha) ≤ 1."""
    narrow = [
        len(data.samples_mw)
        for grid in study.grids.values()
        for data in grid.sets
        if isinstance(data, CvarData) and len(data.samples_mw) * (1 - data.alpha) > 1 + ROUNDING
    ]
    if study.settings.cost_at == "mean" and study.has_outages and narrow:
        message = (
            "under 'mean' every sample is served in the intact grid, but outages are survived only "
            "within the set, which at this alpha leaves out the most extreme samples; to secure "
            f'them all, set alpha to 1 - 1/{max(narrow)}, or use cost_at="secure_mean"'
        )
        yield on_option("cost_at", message)


def shedding_without_hours(study: Study) -> Found:
    if free := [own for own in study.shedding if not study.hours(own)]:
        message = (
            f"load is shed for free{study.where(free)}, as a price per MWh counts for nothing in "
            "0 hours, so the plan need not serve it; give some hours, or forbid shedding"
        )
        if free[0].hours is not None:
            message += ' in such a state with {("load", "shedding_cost"): "inf"}'
        yield on_option("shedding_cost", message)


def shedding_not_paid_for(study: Study) -> Found:
    cost_at = study.settings.cost_at
    free = [own for own in study.shedding if study.hours(own) and cost_at != "worst"]
    if cost_at == "mean" and study.has_outages and free:
        message = (
            f"load may be shed for free to survive outages{study.where(free)}, as 'mean' pays only "
            'for what the samples shed in the intact grid; use cost_at="secure_mean", or forbid '
            "shedding"
        )
        yield on_option("shedding_cost", message)
    elif free := [own for own in free if _reaches_beyond_paid_hours(study.grids[own], cost_at)]:
        paid = "at the reference" if cost_at == "reference" else "in the samples"
        message = (
            f"load is shed for free at the extremes of the set{study.where(free)}, as {cost_at!r} "
            f'pays only for shedding {paid}; use cost_at="worst", or forbid shedding'
        )
        yield on_option("shedding_cost", message)


def _reaches_beyond_paid_hours(grid: Grid, cost_at: str) -> bool:
    """Only a single CVaR set lies within its samples."""
    is_spanned = len(grid.sets) == 1 and isinstance(grid.sets[0], CvarData)
    return bool(grid.sets) and (cost_at == "reference" or not is_spanned)


def shedding_paid_all_year(study: Study) -> Found:
    paid = [
        own for own in study.shedding if study.hours(own) > 1 and study.grids[own].security.outages
    ]
    if paid and study.settings.cost_at != "mean":
        message = (
            f"the plan sheds load{study.where(paid)}. What it sheds only to survive an outage is "
            "shed, and paid for, in the intact grid too, in every hour; to accept a loss after "
            'outages alone, give Contingencies max_shedding_mw, or islanding="trip" for spurs'
        )
        yield on_option("shedding_cost", message)
