"""Periods and operating states from spreadsheets."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Ints
from pp_robust_tep.errors import InputError
from pp_robust_tep.io.files import FilePath, Problems, file_error, quoted
from pp_robust_tep.io.schemas import year_columns as years
from pp_robust_tep.io.schemas.drafts import problems_of
from pp_robust_tep.io.schemas.year_values import Cell, Values, find_elements, values_of
from pp_robust_tep.io.sheets.fields import Column, Columns, OnRead, Options
from pp_robust_tep.io.sheets.reader import EMPTY_CELL, Records, Table
from pp_robust_tep.io.sheets.zones import SampleMatch
from pp_robust_tep.io.text import fold, header_key
from pp_robust_tep.net.tables import create_operating_state, create_period
from pp_robust_tep.net.tables.schema import require_readable
from pp_robust_tep.net.tables.years import LONGEST_YEAR_H

Owners = dict[int | str, list[Cell]]
"""The cells of each period by its year, or of each state by its name. The first names it."""


def read_periods(
    net: pandapowerNet,
    path: FilePath,
    *,
    columns: Columns = None,
    match: SampleMatch = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
    on_read: OnRead = None,
) -> Ints:
    """Add the periods of a CSV or Excel file to `net.period`, with their values.

    The columns `year` and `years` give a period. Columns such as `load growth (%)`,
    `peak load (MW)` or `line df` give its values, and so do rows with `element_type`, `element`,
    `column` and `value`. Growth is the total against the net as it is now, and not a yearly rate.
    The keyword arguments are as for `read_samples`.

    Returns:
        The indices of the new periods, in the file's order.

    Raises:
        InputError: With the row and column of each mistake. The net is unchanged then.
    """
    options = Options(columns, match, decimal, encoding, sheet, ignore, on_read)
    return _read(net, "period", path, options)


def read_operating_states(
    net: pandapowerNet,
    path: FilePath,
    *,
    columns: Columns = None,
    match: SampleMatch = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
    on_read: OnRead = None,
) -> Ints:
    """Add the operating states of a CSV or Excel file to `net.operating_state`, with their values.

    The columns `name` and `hours` give a state. Its values, such as `load scaling`, the arguments,
    the result and the errors are as for `read_periods`.
    """
    options = Options(columns, match, decimal, encoding, sheet, ignore, on_read)
    return _read(net, "operating_state", path, options)


def _read(net: pandapowerNet, kind: str, path: FilePath, options: Options) -> Ints:
    require_readable(net)
    schema = years.Years(net, kind, options)
    schema.members("load")  # checks `match`
    table, by_state = Table(schema, path), kind == "operating_state"
    if not table.rows:
        raise file_error(table.log.source, f"has no {kind.replace('_', ' ')}s below its header")
    owners, log = _owners(schema, table), table.log
    find_elements(net, schema, [cell for cells in owners.values() for cell in cells], log)
    _follow_growth(owners, table, by_state)
    draft = copy.copy(net)  # adding replaces tables, and alters none in place
    indices, settings = [], []
    for owner, cells in owners.items():
        settings.append(values := values_of(net, cells, by_state, log))
        indices += _create(draft, owner, cells, values, log)
    for problem in problems_of(draft):  # what lies in other cells than the file's is left to `run`
        setters = (own.cells.get((problem.table, problem.column), {}) for own in settings)
        if any(not own.keys().isdisjoint(problem.indices) for own in setters):
            log.adopt(problem)
    if by_state and indices and (hours := draft[kind].hours.sum()) > LONGEST_YEAR_H:
        log.warn(f"the states add up to {hours:,.0f} hours, which is more than a year")
    table.finish()
    net.update(draft)
    return np.array(indices, dtype=np.int64)


def _owners(schema: years.Years, table: Table) -> Owners:
    records, by_name = table.records(), {column.name: column for column in table.columns}
    naming, owners, spellings = by_name.get(schema.keys[0]), Owners(), dict[str, str]()
    for column in (column for column in table.columns if column.position in schema.across):
        owners[schema.across[column.position]] = [Cell(table.sheet.header_row, column)]
    for row, record in records.items():
        owner: Any = record.get(schema.keys[0])
        if naming and owner is None:
            table.log.add(naming.title, row, EMPTY_CELL)
        elif naming and not isinstance(owner, float):
            if isinstance(owner, str):
                owner = spellings.setdefault(fold(owner), " ".join(owner.split()))
            owners.setdefault(owner, [Cell(row, naming)])
            record["owner"] = owner
        filled = {"* value" if name.startswith("* ") else name for name in record}
        if "* value" in by_name and filled & {"* value", *years.LONG}:
            for name in sorted({"element_type", "column", "* value"} - filled):
                table.log.add(by_name[name].title, row, EMPTY_CELL)
    for cell in _cells(schema, table, records, by_name.get("applies_to")):
        if owner := schema.across.get(cell.source.position, records[cell.row].get("owner")):
            owners[owner].append(cell)
    if schema.across and "years" not in by_name:
        _last_until_the_next(owners, table.log)
    return {owner: sorted(cells, key=lambda cell: cell.row) for owner, cells in owners.items()}


def _cells(
    schema: years.Years, table: Table, records: Records, scope: Column | None
) -> Iterator[Cell]:
    """Those that set a value, or the length of a period or state."""
    loads, header = schema.members("load"), fold(scope.header) if scope else ""
    for column in table.columns:
        kind, _, name = column.name.partition(" ")
        if not name and kind not in ("years", "last_year", "hours"):
            continue
        column.read_as = f"{column.name.lstrip('* ')} {column.label}".strip()
        for row, value, unit in table.cells(column):
            label = records[row].get("applies_to", "")
            if fold(label) in ("all", "system") and not loads.knows(label):
                label = ""
            label = f"zone:{label}" if label and loads.are_zones(header, [label]) else label
            target = (kind, name, column.label or label) if name else ("", kind, "")
            if kind == "*":
                of, element, named = (records[row].get(key, "") for key in years.LONG[:3])
                if not (of and named):
                    continue
                of, named = years.TABLES.get(header_key(of), of), years.column_named(named)
                target = of, named, element or label
            cell = Cell(row, column, *target, float(value))
            if unit.is_mva or (unit.per and name == "construction_cost"):
                needed = "kA or A" if unit.is_mva else "the cost of a whole circuit"
                cell.refuse(f"needs {needed}", table.log)
            yield cell


def _last_until_the_next(owners: Owners, log: Problems) -> None:
    """Of years that run across. The last lasts as long as the one before it."""
    starts = sorted(map(int, owners))
    lengths = [later - earlier for earlier, later in pairwise(starts)] or [1]
    for year, length in zip(starts, [*lengths, lengths[-1]], strict=False):
        owners[year].append(replace(owners[year][0], column="years", value=length))
    if lengths[-1] > 1:
        log.warn(f"each year stands until the next, and {starts[-1]} for {lengths[-1]} years")


def _follow_growth(owners: Owners, table: Table, by_state: bool) -> None:
    """Compound yearly rates, and question growth that may have been meant as such."""
    series: dict[tuple[str, ...], dict[int, Cell]] = defaultdict(dict)
    for owner, cells in owners.items():
        for cell in (cell for cell in cells if cell.column in years.RELATIVE):
            if not by_state:
                series[cell.table, cell.column, cell.label][int(owner)] = cell
            elif cell.column == years.RATE:
                cell.refuse("a yearly rate needs periods", table.log)
    log, notes = table.log, table.units.notes
    yearly = [row for text, (row, *_) in notes.items() if years.YEARLY.search(fold(text))]
    for (_, measure, _), by_year in series.items():
        starts, source = sorted(map(int, owners)), by_year[min(by_year)].source
        values = [by_year[year].value if year in by_year else None for year in starts]
        factor, since = 1.0, starts[0]
        for year, cell in sorted(by_year.items()) if measure == years.RATE else ():
            if year == since and cell.value:
                log.warn(f"the net is taken as that of {year}, so that year's rate is not used")
            factor, since = factor * max(1 + cell.value / 100, 0) ** min(year - since, 200), year
            cell.column, cell.value = years.GROWTH, 100 * (factor - 1)
        may_be_rate = measure == years.GROWTH and not source.told
        remedy = f"; {years.as_rate(source, source)} compounds it" * may_be_rate
        if yearly and may_be_rate:
            log.warn(f"row {yearly[0]} speaks of years, but {years.NOT_YEARLY}{remedy}", "rate")
        for earlier, later in pairwise(values) if not source.name.startswith("*") else ():
            stalls = may_be_rate and earlier and later and 0 < later <= earlier
            if stalls or (earlier is not None and later is None):
                log.warn(
                    f"{quoted(source.title)} is read against the net in each period, "
                    f"and not per year or against the period before{remedy}"
                )


def _create(
    draft: pandapowerNet, owner: int | str, cells: list[Cell], values: Values, log: Problems
) -> list[int]:
    """The index of the new period or state, unless it is refused."""
    name, row = "hours" if isinstance(owner, str) else "years", cells[0].row
    lengths = [
        (cell, cell.value - int(owner) + 1 if cell.column == "last_year" else cell.value)
        for cell in cells
        if cell.column and not cell.table
    ]
    if not lengths:
        needed = "hours, which may be 0" if name == "hours" else "number of years, or its last year"
        log.add(name, row, f"needs its {needed}")
    if not lengths or any(math.isnan(length) for _, length in lengths):
        return []
    first, length = lengths[0]
    for cell, other in (own for own in lengths if own[1] != length):
        where = f"{quoted(first.source.title)} in row {first.row}"
        cell.refuse(f"gives {other:g} {name}, but {where} gives {length:g}", log)
    try:
        if isinstance(owner, str):
            return [create_operating_state(draft, owner, length, values.values)]
        n_years = int(length) if float(length).is_integer() else length
        return [create_period(draft, owner, n_years, values.values)]  # type: ignore[arg-type]
    except InputError as error:
        for problem in error.problems:
            if problem.column in ("hours", "n_years"):
                first.refuse(problem.message, log)
            else:
                log.add(problem.column, row, problem.message)
        return []
