"""Numbers that stay with the results, and change when the input does.

They are sums, not hashes, because saving a net rounds its last digits and may reorder its rows.
Saved nets hold them, so a part's definition must stay as it is; what it misses is a new part.
"""

import zlib
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.errors import warn
from pp_robust_tep.model.grid.model import NONE, BudgetData, CostCurve, CvarData, Grid
from pp_robust_tep.net.adapters.values import read_changes
from pp_robust_tep.net.results.stored import result_table
from pp_robust_tep.net.tables.migration import in_current_format
from pp_robust_tep.net.tables.rows import NUMBER, Findings, Rows
from pp_robust_tep.net.tables.schema import BRANCH_TABLES, REDISPATCHED_TYPES
from pp_robust_tep.net.tables.years import read_periods, read_states

CHECKSUM_TABLE = "res_tep_checksum"
_TOLERANCE = 1e-6
_ENDLESS = 1e30
_ARGUMENT = {
    "max_redispatch_mw": "redispatch_percent",
    "short_term_rating_percent": "short_term_rating_percent",
}
"""By column, the argument of `Contingencies` that puts it to use."""
AC_DATA = "data for AC flow"
_OF_AC_BRANCHES = (
    *("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "length_km"),
    *("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "tap_pos"),
    *(f"vkr_{side}_percent" for side in ("hv", "mv", "lv")),
    *("rft_pu", "rtf_pu", "xtf_pu", "gf_pu", "bf_pu", "gt_pu", "bt_pu"),
)
_OF_AC_ELEMENTS = (
    *("q_mvar", "min_q_mvar", "max_q_mvar", "vm_pu", "vm_from_pu", "vm_to_pu", "set_vm_pu"),
    *(f"{limit}_q_{end}_mvar" for limit in ("min", "max") for end in ("from", "to")),
    *("step", "qs_mvar", "qz_mvar", "cos_phi", "r_ohm", "x_ohm", "x_l_ohm", "x_cvar_ohm"),
    *("q_a_mvar", "q_b_mvar", "q_c_mvar", "vm_internal_pu", "in_service"),
)
_AC_ELEMENTS = (
    *(*REDISPATCHED_TYPES, "shunt", "ward", "xward", "motor", "svc", "ssc"),
    *("asymmetric_load", "asymmetric_sgen"),
)
_COLUMNS: dict[str, dict[str, tuple[str, ...]]] = {
    "max_redispatch_mw": dict.fromkeys(REDISPATCHED_TYPES, ("max_redispatch_mw",)),
    "short_term_rating_percent": dict.fromkeys(BRANCH_TABLES, ("short_term_rating_percent",)),
    AC_DATA: {
        "bus": ("min_vm_pu", "max_vm_pu"),
        **dict.fromkeys(BRANCH_TABLES, _OF_AC_BRANCHES),
        **dict.fromkeys(_AC_ELEMENTS, _OF_AC_ELEMENTS),
    },
}
"""The parts that a grid read without the run's options does not have, by table."""


def checksum_table(grid: Grid) -> pd.DataFrame:
    return _table(_checksums(grid))


def changed_parts(grid: Grid, stored: pd.DataFrame) -> list[str]:
    """`grid` is as `read_solved` gives it."""
    return _changed(_checksums(grid), stored)


def warn_of_edits(net: pandapowerNet, grid: Grid) -> None:
    """For the calls that can go on with the stored plan, but no longer vouch for it."""
    stored = result_table(net, CHECKSUM_TABLE, ["part", "checksum"])
    if len(stored) and (changed := changed_parts(grid, stored)):
        warn(
            f"the net has changed since its plan was made ({', '.join(changed)}), so the plan and "
            "its dispatch may no longer hold or be the cheapest; call run(net) again"
        )


def with_time_checksums(net: pandapowerNet, table: pd.DataFrame) -> pd.DataFrame:
    """Adds rows for the tables of periods, states and values, which belong to no snapshot."""
    return pd.concat([table, _table(_time_checksums(net))], ignore_index=True)


def changed_time_tables(net: pandapowerNet, stored: pd.DataFrame) -> list[str]:
    return _changed(_time_checksums(net), stored)


def add_column_checksums(net: pandapowerNet, contingencies: object, ac_check: bool = False) -> None:
    """For the columns that count only if the run's options ask for them."""
    used = [
        own for own, name in _ARGUMENT.items() if getattr(contingencies, name, None) is not None
    ]
    used += [AC_DATA] if ac_check else []
    if used and len(table := net.get(CHECKSUM_TABLE, ())):
        sums = _table({part: _of_columns(net, part) for part in used})
        net[CHECKSUM_TABLE] = pd.concat([table, sums], ignore_index=True)


def changed_columns(net: pandapowerNet, parts: Collection[str] = tuple(_ARGUMENT)) -> list[str]:
    stored = result_table(net, CHECKSUM_TABLE, ["part", "checksum"])
    used = [part for part in stored["part"] if part in parts]
    return _changed({part: _of_columns(net, part) for part in used}, stored)


def _of_columns(net: pandapowerNet, part: str) -> float:
    net, total = in_current_format(net), 0.0
    for table, columns in _COLUMNS[part].items():
        rows = Rows.of(net, table, Findings())
        elements = np.arange(len(rows)) if table == "bus" else rows.index  # they may be renumbered
        for column in (own for own in columns if own in rows.frame):
            values = rows.number(column, NUMBER, np.nan)
            # In AC data no limit is the same as an empty cell, which is what JSON makes of it.
            is_given = np.isfinite(values) if part == AC_DATA else ~pd.isna(rows.objects(column))
            weights = _weights(np.full(is_given.sum(), f"{table} {column}"), elements[is_given])
            total += _sum(weights, np.nan_to_num(values[is_given], nan=-1.0), 1.0)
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
    is_rival = candidates.exclusive_group >= len(candidates)  # grouped by what they replace
    grouped = (candidates.exclusive_group != NONE) & ~is_rival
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
        "replacements": _of_groups(candidate[is_rival], candidates.exclusive_group[is_rival]),
        "ranges of shift": _sum(
            branch, branches.max_push_mw, np.nan_to_num(branches.middle_shift_degree)
        ),
        "members of sets": sum(float(member[own.members].sum()) ** 2 for own in grid.sets),
        "order of samples": sum(
            _sum(np.outer(_places(len(own.samples_mw)), member[own.members]), own.samples_mw)
            for own in grid.sets
            if isinstance(own, CvarData)
        ),
    }


def _weights(element_type: Texts, element: Ints) -> Floats:
    """From 1 to 2, and particular to each element, so that two edits do not cancel."""
    keys = zip(element_type.tolist(), element.tolist(), strict=True)
    return 1 + np.array([zlib.crc32(f"{kind} {index}".encode()) for kind, index in keys]) / 2**32


def _places(count: int) -> Floats:
    """Weights by position, with no pattern in which two swaps could cancel."""
    return 2 + np.sin(np.arange(count, dtype=float) ** 2)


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
