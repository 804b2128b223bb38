"""Periods and operating states from spreadsheets."""

import copy
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import pairwise

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Ints
from pp_robust_tep.errors import InputError, TepWarning, option_error
from pp_robust_tep.io.files import FilePath, Problems, file_error, quoted
from pp_robust_tep.io.numbers import NumberReader
from pp_robust_tep.io.sheets import Row, Sheet, open_sheet, question_encoding
from pp_robust_tep.io.text import clean, fold, folded
from pp_robust_tep.io.year_cells import EMPTY_CELL, Cell, read_cells
from pp_robust_tep.io.year_headers import (
    GROWTH,
    RELATIVE,
    Columns,
    assign_columns,
    find_header,
)
from pp_robust_tep.io.year_values import Values, find_elements, values_of
from pp_robust_tep.io.zones import SampleMatch
from pp_robust_tep.net.adapters import validate
from pp_robust_tep.net.tables import create_operating_state, create_period
from pp_robust_tep.net.tables.schema import require_readable
from pp_robust_tep.net.tables.settable import SETTABLE

MAX_VALUE_ROWS = 200_000
_LEAP_YEAR_HOURS = 8784

Owners = dict[float | str, dict[int, list[Cell]]]
"""By the year of a period or the name of a state: its rows, and the cells of each."""


def read_periods(
    net: pandapowerNet,
    path: FilePath,
    *,
    match: SampleMatch = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
) -> Ints:
    """Add the periods of a CSV or Excel file to `net.period`, with their values.

    The columns `year` and `years` give a period. Columns such as `load growth (%)`,
    `peak load (MW)` or `line df` give its values, and so do rows with `element_type`, `element`,
    `column` and `value`. Growth is the total against the net as it is now, and not a yearly rate.

    Args:
        net: The net.
        path: A CSV or .xlsx file.
        match: `"index"`, `"name"` or `"zone"`, where the labels could be more than one of these.
        decimal: `"."` or `","`, where the numbers do not show their decimal mark.
        encoding: The code page of a CSV file, where it cannot be told.
        sheet: A sheet's name or its position from 0, where several sheets fit.
        ignore: Headers of columns to leave out.

    Returns:
        The indices of the new periods, in the file's order.

    Raises:
        InputError: With the row and column of each mistake. The net is unchanged then.
    """
    return _read(net, "period", path, match, decimal, encoding, sheet, ignore)


def read_operating_states(
    net: pandapowerNet,
    path: FilePath,
    *,
    match: SampleMatch = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
) -> Ints:
    """Add the operating states of a CSV or Excel file to `net.operating_state`, with their values.

    The columns `name` and `hours` give a state. Its values, such as `load scaling`, and the
    arguments are as for `read_periods`.

    Returns:
        The indices of the new states, in the file's order.

    Raises:
        InputError: With the row and column of each mistake. The net is unchanged then.
    """
    return _read(net, "operating_state", path, match, decimal, encoding, sheet, ignore)


def _read(
    net: pandapowerNet,
    kind: str,
    path: FilePath,
    match: SampleMatch,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    ignore: Iterable[str],
) -> Ints:
    require_readable(net)
    if match not in (None, "index", "name", "zone"):
        raise option_error("match", f"must be 'index', 'name' or 'zone'; got {match!r}")
    labelled = [net[t][c] for t in SETTABLE for c in ("name", "zone") if c in net.get(t, ())]
    names = (clean(name) for column in labelled for name in column.dropna())
    finder = partial(find_header, kind)
    found = open_sheet(path, finder, names=names, encoding=encoding, sheet=sheet, as_shown=True)
    numbers, problems = NumberReader(decimal, found.comma_separated), Problems(found.source)
    rows = found.all_rows(MAX_VALUE_ROWS, "rows")
    columns = assign_columns(kind, found, rows, folded(ignore), problems)
    problems.raise_any()
    rows, cells = read_cells(found, rows, columns, numbers, problems)
    if not rows:
        raise file_error(found.source, f"has no {kind.replace('_', ' ')}s below its header")
    by_state = kind == "operating_state"
    elements = find_elements(net, [c for c in cells if c.target.table], by_state, match, problems)
    owners = _owners(found, rows, cells, columns, problems)

    draft = copy.copy(net)  # adding replaces tables, and alters none in place
    indices, settings = [], []
    for owner, by_row in owners.items():
        own = [cell for row in by_row.values() for cell in row]
        settings.append(values := values_of(net, own, elements, by_state, problems))
        indices += _create(draft, owner, min(by_row), own, values, problems)
    _check_values(draft, settings, problems)
    problems.raise_any()
    if not by_state:
        _question_growth(owners, columns, found, problems)
    elif (hours := draft[kind].hours.sum()) > _LEAP_YEAR_HOURS:
        problems.warn(f"the states add up to {hours:,.0f} hours, which is more than a year")
    problems.give_warnings()  # first, as a caller may have turned them into errors
    net.update(draft)
    return np.array(indices, dtype=np.int64)


def _owners(
    sheet: Sheet, rows: list[Row], cells: list[Cell], columns: Columns, problems: Problems
) -> Owners:
    by_row: dict[int, list[Cell]] = defaultdict(list)
    for cell in cells:
        by_row[cell.row].append(cell)
    position = columns.fixed["year" if "year" in columns.fixed else "operating_state"]
    header, owners, spellings, names = sheet.header[position], Owners(), dict[str, str](), {}
    for number, row in rows:
        text = " ".join(clean(row[position]).split()) if position < len(row) else ""
        years = [cell.value for cell in by_row[number] if cell.target.column == "year"]
        if not (years if "year" in columns.fixed else text):
            problems.add(header, number, EMPTY_CELL)
        elif not years:
            names[number, header] = spellings.setdefault(fold(text), text)
            owners.setdefault(names[number, header], {})[number] = by_row[number]
        elif not math.isnan(years[0]):
            owners.setdefault(years[0], {})[number] = by_row[number]
    question_encoding(sheet, names, problems)
    return owners


def _create(
    draft: pandapowerNet,
    owner: float | str,
    row: int,
    cells: list[Cell],
    values: Values,
    problems: Problems,
) -> list[int]:
    """The index of the new period or state, unless it is refused."""
    is_state = isinstance(owner, str)
    name = "hours" if is_state else "years"
    lengths = [
        (cell, cell.value - float(owner) + 1 if cell.target.column == "last_year" else cell.value)
        for cell in cells
        if not cell.target.table and cell.target.column != "year"
    ]
    if not lengths:
        needed = (
            "its hours, which may be 0" if is_state else "its number of years, or its last year"
        )
        problems.add(name, row, f"needs {needed}")
    if not lengths or any(math.isnan(length) for _, length in lengths):
        return []
    first, length = lengths[0]
    for cell, other in lengths:
        if other != length:
            where = f"{quoted(first.header)} in row {first.row}"
            message = f"gives {other:g} {name}, but {where} gives {length:g}"
            problems.add(cell.header, cell.row, message)
    try:
        if isinstance(owner, str):
            return [create_operating_state(draft, owner, length, values.values)]
        year, n_years = (int(n) if n.is_integer() else n for n in (owner, length))
        return [create_period(draft, year, n_years, values.values)]  # type: ignore[arg-type]
    except InputError as error:
        for problem in error.problems:
            is_length = problem.column in ("hours", "n_years")
            header, number = (first.header, first.row) if is_length else (problem.column, row)
            problems.add(header, number, problem.message)
        return []


def _check_values(draft: pandapowerNet, settings: list[Values], problems: Problems) -> None:
    """Note what validation finds in the cells that the file sets. The rest is left to `run`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TepWarning)
            validate(draft)
    except InputError as error:
        for problem in error.problems:
            setters = (own.cells.get((problem.table, problem.column), {}) for own in settings)
            if any(not own.keys().isdisjoint(problem.indices) for own in setters):
                problems.adopt(problem)


def _question_growth(owners: Owners, columns: Columns, sheet: Sheet, problems: Problems) -> None:
    """Each period starts from the net, which a sheet that builds on the row above overlooks."""
    for position, target in columns.wide.items():
        by_year = [
            next(
                (c.value for row in owners[year].values() for c in row if c.position == position),
                None,
            )
            for year in sorted(owners)
        ]
        for earlier, later in pairwise(by_year if target.column in RELATIVE else ()):
            stalls = target.column == GROWTH and earlier and later and 0 < later <= earlier
            if stalls or (earlier is not None and later is None):
                problems.warn(
                    f"{quoted(sheet.header[position])} is read against the net in each period, "
                    "and not per year or against the period before"
                )
