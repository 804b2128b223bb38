"""What may happen after an outage: its ratings, and the limits on redispatch and shedding."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.errors import InputProblem
from pp_robust_tep.model.grid.model import Branches, FixedPowers, Grid, Security, Units
from pp_robust_tep.net.adapters.records import problems_by_table
from pp_robust_tep.net.tables.rows import NON_NEGATIVE_OR_INF, NUMBER, Findings, Range, Rows
from pp_robust_tep.net.tables.schema import BRANCH_TABLES, DISPATCHED_TYPES, REDISPATCHED_TYPES
from pp_robust_tep.options import BY_COLUMNS, Contingencies

_SHORT_TERM, _REDISPATCH = "short_term_rating_percent", "max_redispatch_mw"


def with_limits(
    net: pandapowerNet,
    grid: Grid,
    options: Contingencies,
    shedding_cost: float | None,
    findings: Findings,
) -> Grid:
    """A column counts only where its argument asks for it, so that no older study changes."""
    security = Security(emergency_factor=options.emergency_rating_percent / 100)
    branches, units = grid.branches, grid.units
    # Below 100, the loss of a circuit that is not even built would tighten the limits.
    is_low = branches.emergency_factor < 1
    _tell(
        findings.problems,
        branches,
        is_low,
        "emergency_rating_percent",
        "must be 100 or more, or empty",
    )
    if (percent := options.short_term_rating_percent) is not None:
        own = _column(net, branches, BRANCH_TABLES, _SHORT_TERM, NUMBER, findings) / 100
        branches = replace(branches, short_term_factor=own)
        security = replace(security, short_term_factor=_share(percent))
        _tell_if_empty(own, percent, "short_term_rating_percent", _SHORT_TERM, findings)
    if (percent := options.redispatch_percent) is not None:
        units = replace(units, max_move_mw=_max_moves_mw(net, units, percent, findings))
    if options.max_shedding_mw:
        prices = _column(net, grid.fixed, ("load",), "shedding_cost", NON_NEGATIVE_OR_INF, findings)
        is_protected = np.where(np.isnan(prices), shedding_cost == np.inf, prices == np.inf)
        sheddable = np.flatnonzero((grid.fixed.element_type == "load") & ~is_protected)
        cap_mw = float(options.max_shedding_mw)
        security = replace(security, max_shedding_mw=cap_mw, sheddable=tuple(sheddable.tolist()))
    grid = replace(grid, branches=branches, units=units, security=security)
    is_low = (grid.short_term_factor < grid.emergency_factor) & np.isfinite(branches.rating_mw)
    _tell(
        findings.problems, branches, is_low, _SHORT_TERM, "is below the branch's emergency rating"
    )
    _tell_of_pandapowers_limits(net, grid, findings)
    if not options.preventive:
        _tell_of_unused_columns(net, options, findings)
    return grid


def _share(percent: float | str) -> float:
    return np.inf if percent == BY_COLUMNS else float(percent) / 100


def _max_moves_mw(
    net: pandapowerNet, units: Units, percent: float | str, findings: Findings
) -> Floats:
    own_mw = _column(net, units, REDISPATCHED_TYPES, _REDISPATCH, NON_NEGATIVE_OR_INF, findings)
    _tell_if_empty(own_mw, percent, "redispatch_percent", _REDISPATCH, findings)
    by_share = np.isin(units.element_type, DISPATCHED_TYPES) & np.isnan(own_mw)
    if (share := _share(percent)) < np.inf:
        own_mw[by_share] = share * np.abs(units.max_mw[by_share]) if share else 0.0
        message = f"is missing, so redispatch_percent sets no limit; give it, or {_REDISPATCH}"
        _tell(findings.remarks, units, by_share & np.isinf(own_mw), "max_p_mw", message)
    return np.fmin(units.max_move_mw, own_mw)


def _column(
    net: pandapowerNet,
    elements: Branches | Units | FixedPowers,
    tables: Iterable[str],
    column: str,
    valid: Range,
    findings: Findings,
) -> Floats:
    """For each of `elements`; NaN where there is no such cell."""
    values = np.full(len(elements), np.nan)
    for name in tables:
        if (own := elements.element_type == name).any():
            table = Rows.of(net, name, findings)
            values[own] = table.where(table.find(elements.element[own])).number(
                column, valid, np.nan
            )
    return values


def _tell(
    found: list[InputProblem], elements: Branches | Units, odd: Bools, column: str, message: str
) -> None:
    found += problems_by_table(elements.element_type, elements.element, odd, column, message)


def _tell_if_empty(
    values: Floats, given: float | str, argument: str, column: str, findings: Findings
) -> None:
    if given == BY_COLUMNS and np.isnan(values).all():
        message = f'is "columns", but nothing in service has a {column}, so it sets no limit'
        findings.remark("options", argument, (), message)


def _tell_of_pandapowers_limits(net: pandapowerNet, grid: Grid, findings: Findings) -> None:
    """Its contingency analysis has its own column, which may even be below the normal limit."""
    branches, column = grid.branches, "max_loading_percent_nminus1"
    tables = [name for name in BRANCH_TABLES if column in net.get(name, ())]
    theirs = _column(net, branches, tables, column, NUMBER, Findings())
    rated = np.flatnonzero(~np.isnan(theirs) & np.isfinite(branches.nominal_mw))
    ours = 100 * (grid.emergency_factor * branches.rating_mw)[rated] / branches.nominal_mw[rated]
    differs = np.isin(np.arange(len(branches)), rated[~np.isclose(ours, theirs[rated])])
    message = (
        "is not used, and differs from this run's limit after an outage, which is "
        "max_loading_percent times emergency_rating_percent; set those to match it"
    )
    _tell(findings.remarks, branches, differs, column, message)


def _tell_of_unused_columns(net: pandapowerNet, options: Contingencies, findings: Findings) -> None:
    for argument, column, tables in (
        ("redispatch_percent", _REDISPATCH, REDISPATCHED_TYPES),
        ("short_term_rating_percent", _SHORT_TERM, BRANCH_TABLES),
    ):
        filled = [t for t in tables if column in net.get(t, ()) and net[t][column].notna().any()]
        if filled and getattr(options, argument) is None:
            message = f'is not used; to count it, pass Contingencies({argument}="columns")'
            findings.remark(filled[0], column, (), message)
