"""Values of periods and states that do not do what they seem to."""

from collections.abc import Iterator, Sequence

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Ints
from pp_robust_tep.errors import InputProblem
from pp_robust_tep.model.grid.model import NONE, Grid
from pp_robust_tep.net.adapters.values import Change
from pp_robust_tep.net.tables.rows import NUMBER, Findings, Rows

_SET_POINTS = ("p_mw", "scaling")
_LIMITS = ("min_p_mw", "max_p_mw")


def value_remarks(net: pandapowerNet, changes: Sequence[Change], grid: Grid) -> list[InputProblem]:
    """`changes` are those of one snapshot, and `grid` is what they make of `net`."""
    checks = (_set_point_of_a_unit, _limit_of_a_fixed_power, _certain_newcomer)
    return [
        InputProblem(change.table, change.column, tuple(concerned.tolist()), message)
        for change in changes
        for check in checks
        for elements, message in check(change, changes, net, grid)
        if len(concerned := np.intersect1d(elements, altered(net, change)))
    ]


def altered(net: pandapowerNet, change: Change) -> Ints:
    """The elements whose value differs from the net's own."""
    rows = Rows.of(net, change.table, Findings())
    before = rows.where(rows.find(change.elements)).number(change.column, NUMBER, np.nan)
    return change.elements[before != change.values]


def set_by(changes: Sequence[Change], table: str, columns: Sequence[str]) -> list[int]:
    """The elements of which any of these columns is set."""
    own = (change for change in changes if change.table == table and change.column in columns)
    return [element for change in own for element in change.elements.tolist()]


_Found = Iterator[tuple[Ints, str]]


def _set_point_of_a_unit(
    change: Change, changes: Sequence[Change], _: pandapowerNet, grid: Grid
) -> _Found:
    if change.column in _SET_POINTS:
        units = grid.units
        free = units.element[(units.element_type == change.table) & (units.available == NONE)]
        message = (
            "does not limit an element that is dispatched, which may run anywhere from min_p_mw "
            "to max_p_mw whatever its p_mw and scaling; let the period or state set those"
        )
        yield np.setdiff1d(free, set_by(changes, change.table, _LIMITS)), message


def _limit_of_a_fixed_power(
    change: Change, changes: Sequence[Change], _: pandapowerNet, grid: Grid
) -> _Found:
    if change.column in _LIMITS and change.table != "dcline":  # its fixed power is its loss
        fixed = grid.fixed.element[grid.fixed.element_type == change.table]
        message = (
            "has no effect on an element that is not controllable; let the period or state set "
            "its p_mw or scaling, or make it controllable"
        )
        yield np.setdiff1d(fixed, set_by(changes, change.table, _SET_POINTS)), message


def _certain_newcomer(
    change: Change, _: Sequence[Change], net: pandapowerNet, grid: Grid
) -> _Found:
    """A set over all loads holds those that were in service when it was made."""
    if change.column == "in_service":
        is_own = grid.fixed.element_type == change.table
        certain = grid.fixed.element[is_own & (grid.fixed.uncertain == NONE)]
        has_set = (is_own & (grid.fixed.uncertain != NONE)).any()
        if has_set and np.isin(certain, altered(net, change)).all():
            message = (
                f"is in no uncertainty set, unlike every other {change.table}; if it should be, "
                "name it in the set's elements"
            )
            yield certain, message
