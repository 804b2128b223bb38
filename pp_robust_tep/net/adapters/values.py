"""Reading `net.element_value`, and writing its values into a copy of the net."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.net.tables.links import check_links
from pp_robust_tep.net.tables.rows import INDEX, NUMBER, YEAR, Findings, Rows
from pp_robust_tep.net.tables.schema import RATING_COLUMNS, VALUE_TABLE
from pp_robust_tep.net.tables.settable import why_not_settable
from pp_robust_tep.net.tables.values import with_infinity_as_text
from pp_robust_tep.net.tables.years import Periods, States

_INFINITE_AS_TEXT = ("shedding_cost", "max_redispatch_mw", *RATING_COLUMNS)
"""Our own columns, in which an empty cell, as JSON leaves for infinity, means something else."""

Owner = int | str
"""The first year of a period, or the name of a state."""


@dataclass(frozen=True, eq=False)
class Change:
    """What one period or state sets in one column."""

    owner: Owner
    table: str
    column: str
    elements: Ints
    values: Floats


def read_changes(
    net: pandapowerNet, periods: Periods, states: States, findings: Findings
) -> list[Change]:
    rows = Rows.of(net, VALUE_TABLE, findings)
    owners = _owners(rows, periods, states)
    tables, columns = (map(str, rows.objects(name)) for name in ("element_type", "column"))
    places: dict[tuple[Owner | None, str, str], list[int]] = defaultdict(list)
    for place, key in enumerate(zip(owners, tables, columns, strict=True)):
        places[key].append(place)
    changes = []
    for (owner, table, column), own in places.items():
        cells = rows.where(np.array(own))
        if reason := why_not_settable(net, table, column, isinstance(owner, str)):
            findings.refuse(VALUE_TABLE, "column", cells.index, f"{table}.{column}: {reason}")
            continue
        elements, values = _expanded(net, cells, Rows.of(net, table, findings), column)
        if owner is not None:
            changes.append(Change(owner, table, column, elements, values))
    _check_set_once(changes, findings)
    return changes


def apply_changes(net: pandapowerNet, changes: list[Change]) -> None:
    """Replaces the tables concerned, so that a net which shares them keeps its values."""
    for change in changes:
        rows = Rows.of(net, change.table, Findings())
        rows = rows.where(rows.find(change.elements))
        is_flag = change.column == "in_service"
        old = rows.frame.get(change.column, pd.Series(np.nan, index=rows.frame.index))
        fits = old.dtype == bool if is_flag else old.dtype.kind in "iuf"
        new = change.values.astype(bool) if is_flag else change.values
        if change.column in _INFINITE_AS_TEXT:
            new = with_infinity_as_text(new)
        cells = old.to_numpy(dtype=new.dtype if fits else object, copy=True)
        cells[rows.positions] = new
        net[change.table] = with_column(rows.frame, change.column, cells)


def with_column(frame: pd.DataFrame, column: str, cells: np.ndarray) -> pd.DataFrame:
    """Unlike `assign`, this does not copy the other columns, which may have millions of rows."""
    columns = {**dict(frame.items()), column: pd.Series(cells, index=frame.index, copy=False)}
    return pd.DataFrame(columns, copy=False)


def _owners(rows: Rows, periods: Periods, states: States) -> list[Owner | None]:
    years, given = rows.number("year", YEAR, np.nan), rows.objects("operating_state")
    has_year, has_state = ~pd.isna(rows.objects("year")), ~pd.isna(given)
    rows.refuse(has_year == has_state, "year", "give either it or operating_state")
    known = np.isin(years, periods.year)
    rows.refuse(~np.isnan(years) & ~known, "year", "no row of net.period starts in this year")
    names = state_names(rows, states)
    return [int(y) if ok else name for y, ok, name in zip(years, known, names, strict=True)]


def state_names(rows: Rows, states: States) -> list[str | None]:
    """The state that each row names in its column `operating_state`, if any."""
    given = rows.objects("operating_state")
    name_of = {str(own): states.name_of(own) for own in {str(g): g for g in given}.values()}
    names = [None if own is None else name_of[str(own)] for own in given]
    unknown = ~pd.isna(given) & np.array([name is None for name in names], dtype=bool)
    rows.refuse(unknown, "operating_state", "names no row of net.operating_state")
    return names


def _expanded(net: pandapowerNet, cells: Rows, target: Rows, column: str) -> tuple[Ints, Floats]:
    """Indices and values, with an empty `element` spelled out as all rows."""
    values = cells.flag("value") * 1.0 if column == "in_service" else cells.number("value", NUMBER)
    if "element" not in cells.frame:
        cells.number("element", INDEX)  # refuses the missing column
    place = cells.reference("element", target, optional=True)
    check_links(net, cells, "element", target)
    for_all = values[pd.isna(cells.objects("element"))]
    return (
        np.append(target.index[place[place >= 0]], np.tile(target.index, len(for_all))),
        np.append(values[place >= 0], np.repeat(for_all, len(target))),
    )


def _check_set_once(changes: list[Change], findings: Findings) -> None:
    for change in changes:
        where, owner = (change.table, change.column), _named(change.owner)
        if len(twice := np.unique(change.elements[pd.Index(change.elements).duplicated()])):
            findings.refuse(*where, twice, f"is set twice by {owner}")
    by_states = [change for change in changes if isinstance(change.owner, str)]
    for period in (change for change in changes if not isinstance(change.owner, str)):
        where = period.table, period.column
        for state in (change for change in by_states if (change.table, change.column) == where):
            if len(both := np.intersect1d(period.elements, state.elements)):
                message = f"is set by both {_named(period.owner)} and {_named(state.owner)}"
                if period.column in ("p_mw", "scaling"):
                    message += "; let one set p_mw and the other scaling"
                findings.refuse(*where, both, message)


def _named(owner: Owner) -> str:
    return f"the state {owner!r}" if isinstance(owner, str) else f"the period {owner}"
