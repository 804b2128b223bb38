"""Numbers that stay with the results, and change when the input does.

They are sums, not hashes, because saving a net rounds its last digits and may reorder its rows.
Saved nets hold them, so their definition must stay as it is.
"""

import zlib

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.model.grid.model import NONE, BudgetData, CostCurve, Grid
from pp_robust_tep.net.adapters.values import read_changes
from pp_robust_tep.net.tables.migration import in_current_format
from pp_robust_tep.net.tables.rows import NUMBER, Findings, Rows
from pp_robust_tep.net.tables.schema import BRANCH_TABLES, REDISPATCHED_TYPES
from pp_robust_tep.net.tables.years import read_periods, read_states

CHECKSUM_TABLE = "res_tep_checksum"
_TOLERANCE = 1e-6
_ENDLESS = 1e30
_ON_REQUEST = {
    "max_redispatch_mw": ("redispatch_percent", REDISPATCHED_TYPES),
    "short_term_rating_percent": ("short_term_rating_percent", BRANCH_TABLES),
}
"""By column: the argument of `Contingencies` that puts it to use, and the tables that have it."""


def checksum_table(grid: Grid) -> pd.DataFrame:
    return _table(_checksums(grid))


def changed_parts(grid: Grid, stored: pd.DataFrame) -> list[str]:
    """`grid` is as `read_solved` gives it."""
    return _changed(_checksums(grid), stored)


def with_time_checksums(net: pandapowerNet, table: pd.DataFrame) -> pd.DataFrame:
    """Adds rows for the tables of periods, states and values, which belong to no snapshot."""
    return pd.concat([table, _table(_time_checksums(net))], ignore_index=True)


def changed_time_tables(net: pandapowerNet, stored: pd.DataFrame) -> list[str]:
    return _changed(_time_checksums(net), stored)


def add_column_checksums(net: pandapowerNet, contingencies: object) -> None:
    """For the columns that count only if the run's `contingencies` ask for them."""
    used = [
        column
        for column, (argument, _) in _ON_REQUEST.items()
        if getattr(contingencies, argument, None) is not None
    ]
    if used and len(table := net.get(CHECKSUM_TABLE, ())):
        sums = _table({column: _of_column(net, column) for column in used})
        net[CHECKSUM_TABLE] = pd.concat([table, sums], ignore_index=True)


def changed_columns(net: pandapowerNet, stored: pd.DataFrame) -> list[str]:
    used = [part for part in stored["part"] if part in _ON_REQUEST]
    return _changed({column: _of_column(net, column) for column in used}, stored)


def _of_column(net: pandapowerNet, column: str) -> float:
    net, total = in_current_format(net), 0.0
    for table in _ON_REQUEST[column][1]:
        rows = Rows.of(net, table, Findings())
        rows = rows.where(~pd.isna(rows.objects(column)))
        weights = _weights(np.full(len(rows), table), rows.index)
        total += _sum(weights, np.nan_to_num(rows.number(column, NUMBER), nan=-1.0), 1.0)
    return total


def _table(sums: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"part": list(sums), "checksum": list(sums.values())})


def _changed(now: dict[str, float], stored: pd.DataFrame) -> list[str]:
    return [
        part
        for part, then in zip(stored["part"], stored["checksum"], strict=True)
        if not np.isclose(now.get(part, then), then, rtol=1e-12, atol=_TOLERANCE)
    ]


def _time_checksums(net: pandapowerNet) -> dict[str, float]:
    findings = Findings()
    periods, states = read_periods(net, findings), read_states(net, findings)
    of_values = 0.0
    for change in read_changes(net, periods, states, findings):
        elements = change.elements * (change.table != "bus")  # buses may be renumbered
        cells = np.full(len(elements), f"{change.owner} {change.table} {change.column}")
        of_values += _sum(_weights(cells, elements), np.nan_to_num(change.values), 1.0)
    years, names = periods.year.astype(int), np.array(states.name)
    return {
        "period": _sum(_weights(np.full(len(years), "year"), years), periods.n_years),
        "operating_state": _sum(_weights(names, np.zeros(len(names), int)), states.hours),
        "element_value": of_values,
    }


def _checksums(grid: Grid) -> dict[str, float]:
    branches, candidates, units, fixed = grid.branches, grid.candidates, grid.units, grid.fixed
    branch = _weights(branches.element_type + branches.side, branches.element)
    unit = _weights(units.element_type, units.element)
    power = _weights(fixed.element_type, fixed.element)
    member = _weights(grid.uncertain.element_type, grid.uncertain.element)
    candidate = branch[candidates.branch]
    grouped = candidates.exclusive_group != NONE
    # Squared sums by node and by group do not depend on how those are numbered.
    at_node = units.injection @ unit + np.bincount(
        np.concatenate([branches.from_node, branches.to_node, fixed.node]),
        np.concatenate([branch, branch / 2, power]),
        grid.n_nodes,
    )
    in_group = np.bincount(candidates.exclusive_group[grouped], candidate[grouped])
    return {
        "connections": float(at_node @ at_node),
        "branches": _sum(
            branch,
            *(branches.susceptance_mw_per_rad, branches.shift_rad),
            *(branches.rating_mw, branches.nominal_mw),
            *(branches.min_angle_rad, branches.max_angle_rad),
            *(branches.circuits, branches.switchable),
        ),
        "candidates": float(in_group @ in_group)
        + _sum(
            candidate,
            *(candidates.construction_cost, candidates.parallel),
            *(candidates.min_circuits, candidates.max_circuits),
            np.append(branch, 0.0)[candidates.replaces],
        ),
        "power limits": _sum(unit, units.min_mw, units.max_mw),
        "fixed powers": _sum(power, fixed.p_mw),
        "operating costs": _sum(unit, np.array([_of_curve(curve) for curve in units.cost]))
        + sum(member[position] * _of_curve(curve) for position, curve in grid.uncertain_costs),
        "uncertainty sets": sum(
            _sum(member[own.members], own.deviation_mw, own.kappa, own.tau)
            + _of_groups(member[own.members], own.group)
            if isinstance(own, BudgetData)
            else _sum(member[own.members], own.samples_mw) + own.alpha * member[own.members].sum()
            for own in grid.sets
        ),
        "emergency ratings": _sum(branch, np.nan_to_num(branches.emergency_factor)),
    }


def _weights(element_type: Texts, element: Ints) -> Floats:
    """From 1 to 2, and particular to each element, so that two edits do not cancel."""
    keys = zip(element_type.tolist(), element.tolist(), strict=True)
    return 1 + np.array([zlib.crc32(f"{kind} {index}".encode()) for kind, index in keys]) / 2**32


def _sum(weights: Floats, *columns: ArrayLike) -> float:
    """On a scale that is logarithmic for large values, where none drowns the others."""
    scaled = (np.arcsinh(np.asarray(own, float).clip(-_ENDLESS, _ENDLESS)) for own in columns)
    return float(sum(np.sqrt(k) * (weights * own).sum() for k, own in enumerate(scaled, start=1)))


def _of_groups(weights: Floats, group: Ints | None) -> float:
    """Squared sums do not depend on the labels. 0 without groups, as saved nets have it."""
    return 0.0 if group is None else float((np.bincount(group, weights) ** 2).sum())


def _of_curve(curve: CostCurve) -> float:
    """The quadratic term counts at 1,000 MW, where it weighs as the others do."""
    return _sum(np.ones(1), curve.slopes, curve.intercepts, 1e6 * curve.quadratic)
