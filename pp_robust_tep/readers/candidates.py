"""Candidate lines from a spreadsheet."""

import copy
import difflib
import warnings
from collections import defaultdict
from collections.abc import Iterable
from itertools import islice
from math import nan
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.adapters import validate
from pp_robust_tep.arrays import Ints
from pp_robust_tep.errors import InputError, TepWarning
from pp_robust_tep.readers import candidate_cells
from pp_robust_tep.readers.candidate_headers import (
    PARAMETERS,
    REQUIRED,
    assign_columns,
    find_header,
)
from pp_robust_tep.readers.candidate_rows import candidate_rows, collect_cells
from pp_robust_tep.readers.candidate_units import convert, units_in_headers, units_of_cells
from pp_robust_tep.readers.files import FilePath, Problems, file_error, quoted
from pp_robust_tep.readers.labels import Labels, Match
from pp_robust_tep.readers.numbers import NumberReader
from pp_robust_tep.readers.sheets import open_sheet
from pp_robust_tep.readers.text import clean, fold, folded
from pp_robust_tep.tables.candidates import add_candidates
from pp_robust_tep.tables.rows import Findings
from pp_robust_tep.tables.schema import require_readable

MAX_CANDIDATES = 100_000
_TABLE = "candidate_line"
_DEFAULTS: dict[str, Any] = {
    "name": None,
    "std_type": None,
    **dict.fromkeys(("from_bus", "to_bus", "length_km", *PARAMETERS), nan),
    "g_us_per_km": 0.0,
    "df": 1.0,
    "parallel": 1,
    "type": None,
    "max_loading_percent": nan,
    "in_service": True,
    "geo": None,
    "construction_cost": nan,
    "max_circuits": 1,
    "min_circuits": 0,
    "exclusive_group": None,
    "replaces": None,
}
_FROM_STD_TYPE = (
    *(*PARAMETERS, "g_us_per_km", "type", "endtemp_degree"),
    *("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km", "g0_us_per_km"),
)

Records = dict[int, dict[str, Any]]
"""The values of each candidate, by its row number in the file."""


def read_candidates(
    net: pandapowerNet,
    path: FilePath,
    *,
    match: Match = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
) -> Ints:
    """Add the candidate lines of a CSV or Excel file to `net.candidate_line`.

    The columns are those of `candidate_line`: `from_bus`, `to_bus`, `length_km` and
    `construction_cost`, with `std_type` or the electrical parameters, and any optional ones.
    Their usual synonyms are known, and units that the file states are converted.
    Buses, and the lines in `replaces`, go by index or by name.

    Args:
        net: The net.
        path: A CSV or .xlsx file.
        match: `"index"` or `"name"`, where the buses could be either.
        decimal: `"."` or `","`, where the numbers do not show their decimal mark.
        encoding: The code page of a CSV file, where it cannot be told.
        sheet: A sheet's name or its position from 0, where several sheets fit.
        ignore: Headers of columns to leave out.

    Returns:
        The indices of the new candidates, in the file's order.

    Raises:
        InputError: With the row and column of each mistake. The net is unchanged then.
    """
    require_readable(net)
    buses, lines = Labels("bus", net.bus, match), Labels("line", net.line, match)
    names = [*buses.names, *lines.names, *net.std_types["line"]]
    found = open_sheet(
        path, find_header, names=names, encoding=encoding, sheet=sheet, as_shown=True
    )
    numbers = NumberReader(decimal, found.comma_separated)
    rows = list(islice(found.rows, MAX_CANDIDATES + 1))
    if len(rows) > MAX_CANDIDATES:
        raise file_error(found.source, f"has more than the limit of {MAX_CANDIDATES:,} candidates")
    problems = Problems(found.source)
    columns = assign_columns(found, folded(ignore), problems)
    problems.raise_any()
    units = units_in_headers(found, columns, problems)
    rows = candidate_rows(found, units.read_around_header(rows), columns, buses, units, problems)
    cell_units = units_of_cells(found, rows, columns, units, problems)
    cells = collect_cells(found, rows, columns, problems)
    values = {
        **candidate_cells.read_references(cells, ["from_bus", "to_bus"], buses, problems),
        **candidate_cells.read_references(cells, ["replaces"], lines, problems),
        **candidate_cells.read_numbers(cells, numbers, problems),
        **candidate_cells.read_flags(cells, problems),
        **candidate_cells.read_texts(cells, found, problems),
    }
    convert(values, cell_units, net.bus.vn_kv)
    records: Records = defaultdict(dict)
    for row, column in cells:
        records[row][column] = values[row, column]
    _complete(records, net.std_types["line"], problems)
    indices = _indices(net, records, problems)
    problems.raise_any()
    if not records:
        problems.warn("has no candidates below its header")
    problems.give_warnings()  # first, as a caller may have turned them into errors
    if records:
        _add_all_or_none(net, records, indices, problems)
    return indices


def _complete(records: Records, std_types: dict[str, Any], problems: Problems) -> None:
    """Fill in what each row's standard type says, and note what is still missing."""
    alike: dict[str, list[str]] = defaultdict(list)
    for name in std_types:
        alike[fold(clean(name))].append(name)
    complaints: dict[str, str] = {}
    for row, record in records.items():
        if record.keys().isdisjoint({"from_bus", "to_bus"}):
            problems.add("", row, "has no buses; delete a row that is no candidate")
            continue
        for column in REQUIRED:
            if column not in record:
                problems.add(column, row, "the cell is empty, and needs a value")
        missing = [column for column in PARAMETERS if column not in record]
        name = record.get("std_type", "")
        matches = [name] if name in std_types else alike[fold(name)]
        if len(matches) == 1:
            data = std_types[matches[0]]
            inherited = {column: data[column] for column in _FROM_STD_TYPE if column in data}
            records[row] = inherited | record | {"std_type": matches[0]}
        elif name and missing:
            if name not in complaints:
                close = difflib.get_close_matches(name[:100], std_types, n=1)
                hint = f"; the nearest name is {quoted(close[0])}" if close else ""
                complaints[name] = f"{quoted(name)} is not a standard line type of the net{hint}"
            problems.add("std_type", row, complaints[name])
        else:
            for column in missing:
                problems.add(column, row, "needs a value, since the row has no std_type")


def _indices(net: pandapowerNet, records: Records, problems: Problems) -> Ints:
    """Those of the column `index`, and the next free ones for rows without."""
    taken = set(net[_TABLE].index) if _TABLE in net else set()
    wanted = {row: record.pop("index", None) for row, record in records.items()}
    for row, index in wanted.items():
        if index in taken:
            problems.add("index", row, f"{index} is already in use", kind="taken")
        elif isinstance(index, int):
            taken.add(index)
    free = iter(max(taken, default=-1) + 1 + np.arange(len(records)))
    return np.array([i if isinstance(i, int) else next(free) for i in wanted.values()], np.int64)


def _add_all_or_none(
    net: pandapowerNet, records: Records, indices: Ints, problems: Problems
) -> None:
    """Add the rows to a draft of the net, and keep them if validation finds no fault in them."""
    table = pd.DataFrame([_DEFAULTS | record for record in records.values()])
    row_of = dict(zip(indices.tolist(), records, strict=True))
    draft = copy.copy(net)  # adding replaces tables, and alters none in place
    was_added = False
    try:
        add_candidates(draft, "line", table, indices, Findings())
        was_added = True
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TepWarning)  # run gives them, about the finished net
            validate(draft)
    except InputError as error:
        for problem in (problem for problem in error.problems if problem.table == _TABLE):
            for row in sorted(row_of[index] for index in problem.indices if index in row_of):
                problems.add(problem.column, row, problem.message)
        problems.raise_any()
        if not was_added:
            raise
    net.update(draft)
