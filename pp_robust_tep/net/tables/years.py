"""Periods and operating states: creating them, and checking their two tables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Texts
from pp_robust_tep.net.tables.editing import appended, is_index, new_index, number_argument
from pp_robust_tep.net.tables.labels import STATE_NAME, is_state_name
from pp_robust_tep.net.tables.migration import in_current_format, migrate
from pp_robust_tep.net.tables.rows import NON_NEGATIVE, YEAR, Findings, Range, Rows, as_float
from pp_robust_tep.net.tables.schema import VALUE_TABLE
from pp_robust_tep.net.tables.values import add_values, value_rows

SHORTEST_YEAR_H, LONGEST_YEAR_H = 52 * 7 * 24, 366 * 24
_N_YEARS = Range("a whole number from 1 to 1000", low=1, high=1000, whole=True)


class Periods(NamedTuple):
    """In the order of their years."""

    year: Floats
    n_years: Floats


class States(NamedTuple):
    """In the order of their indices."""

    rows: Rows
    name: Texts
    hours: Floats

    def name_of(self, reference: object) -> str | None:
        """The state that a name or an index stands for; None if there is none."""
        if is_state_name(reference):
            return str(reference) if reference in self.name.tolist() else None
        if isinstance(reference, bool | np.bool_):
            return None
        place = self.rows.find(np.array([as_float(reference)]))[0]
        return self.name[place] if place >= 0 else None


def create_operating_state(
    net: pandapowerNet,
    name: str,
    hours: float,
    values: Mapping[tuple[str, str], Any] | None = None,
    *,
    index: int | None = None,
) -> int:
    """Add a state in which the grid runs for some hours of each year, such as the winter peak.

    Args:
        net: The net; the row goes to `net.operating_state`.
        name: A name that no other state has.
        hours: Hours per year. With 0, the state must be served and costs nothing.
        values: What differs from the net. Maps `(table, column)` to one value for all rows, or
            to a Series or dict by index. Stored in `net.element_value`.
        index: Index of the new row; by default the next free one.

    Returns:
        The index of the new state.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
    """
    current, findings = in_current_format(net), Findings()
    if not is_state_name(name):
        findings.refuse_argument("name", f"must be {STATE_NAME}; got {name!r}")
    elif name in read_states(current, Findings()).name.tolist():
        findings.refuse_argument("name", f"there is a state {name!r} already")
    else:
        _refuse_leftovers(current, "operating_state", name, "name", findings)
    row = {"name": name, "hours": number_argument("hours", hours, NON_NEGATIVE, findings)}
    cells = value_rows(current, values, True, findings)
    indices = new_index(current, "operating_state", index, 1, findings)
    findings.raise_problems()

    migrate(net)
    new = pd.DataFrame(row, index=indices).astype({"name": object})
    net["operating_state"] = appended(net.get("operating_state"), new)
    add_values(net, cells, year=None, operating_state=name)
    return int(indices[0])


def create_period(
    net: pandapowerNet,
    year: int,
    n_years: int,
    values: Mapping[tuple[str, str], Any] | None = None,
    *,
    index: int | None = None,
) -> int:
    """Add a run of like years, at whose start circuits can be built.

    Args:
        net: The net; the row goes to `net.period`.
        year: The first year.
        n_years: How many years it lasts. Periods must not overlap.
        values: What differs from the net, as for `create_operating_state`. Each period starts
            from the net itself, and not from the period before it.
        index: Index of the new row; by default the next free one.

    Returns:
        The index of the new period.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
    """
    current, findings = in_current_format(net), Findings()
    first = number_argument("year", year, YEAR, findings)
    length = number_argument("n_years", n_years, _N_YEARS, findings)
    others = read_periods(current, Findings())
    shared = others.year[(others.year < first + length) & (first < others.year + others.n_years)]
    if len(shared):
        years = ", ".join(f"{own:.0f}" for own in shared)
        findings.refuse_argument("year", f"overlaps the period that starts in {years}")
    else:
        _refuse_leftovers(current, "year", first, "year", findings)
    cells = value_rows(current, values, False, findings)
    indices = new_index(current, "period", index, 1, findings)
    findings.raise_problems()

    migrate(net)
    new = pd.DataFrame({"year": int(first), "n_years": int(length)}, index=indices)
    net["period"] = appended(net.get("period"), new)
    add_values(net, cells, year=int(first), operating_state=None)
    return int(indices[0])


def read_periods(net: pandapowerNet, findings: Findings) -> Periods:
    rows = Rows.of(net, "period", findings)
    year, n_years = rows.number("year", YEAR), rows.number("n_years", _N_YEARS)
    begins_within = (year[:, None] <= year) & (year < (year + n_years)[:, None])
    np.fill_diagonal(begins_within, False)
    overlaps = np.asarray((begins_within | begins_within.T).any(axis=0))
    rows.refuse(overlaps, "year", "these periods overlap")
    order = np.argsort(year)
    year, n_years = year[order], n_years[order]
    rows.where(order[1:]).remark(
        year[1:] > (year + n_years)[:-1],
        "year",
        "the period before ends earlier; the years between are neither checked nor paid for",
    )
    return Periods(year, n_years)


def read_states(net: pandapowerNet, findings: Findings) -> States:
    rows = Rows.of(net, "operating_state", findings)
    names = rows.objects("name")
    valid = np.array([is_state_name(name) for name in names], dtype=bool)
    rows.refuse(~valid, "name", f"must be {STATE_NAME}")
    names[~valid] = None
    repeats = pd.Index(names).duplicated(keep=False) & valid
    rows.refuse(repeats, "name", "several states have this name")
    hours = rows.number("hours", NON_NEGATIVE)
    if hours.sum().round() > LONGEST_YEAR_H:
        message = (
            f"add up to {hours.sum():,.0f}, but they are hours per year, and a year has at most "
            f"{LONGEST_YEAR_H:,}; operation weighs too much against a yearly construction_cost"
        )
        findings.remark(rows.name, "hours", (), message)
    return States(rows, names, hours)


def state_argument(net: pandapowerNet, value: object, findings: Findings) -> str | None:
    """The name to store for `operating_state=`. A named state may be created later."""
    if value is None or is_state_name(value):
        return None if value is None else str(value)
    name = read_states(net, Findings()).name_of(value) if is_index(value) else None
    if name is None:
        message = f"must be the name or the index of an operating state; got {value!r}"
        findings.refuse_argument("operating_state", message)
    return name


def _refuse_leftovers(
    net: pandapowerNet, column: str, owner: object, argument: str, findings: Findings
) -> None:
    """A new period or state must not adopt the values that a dropped one left behind."""
    if owner in Rows.of(net, VALUE_TABLE, findings).objects(column).tolist():
        message = f"net.{VALUE_TABLE} still has rows with this {column}; drop them first"
        findings.refuse_argument(argument, message)
