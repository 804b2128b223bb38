"""Candidates from a spreadsheet."""

import copy
import warnings
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Ints
from pp_robust_tep.errors import InputError, TepWarning, option_error
from pp_robust_tep.io import candidate_cells
from pp_robust_tep.io.candidate_headers import assign_columns, find_header
from pp_robust_tep.io.candidate_kinds import KINDS, Kind
from pp_robust_tep.io.candidate_records import Records, check_records, table_of
from pp_robust_tep.io.candidate_rows import candidate_rows, collect_cells
from pp_robust_tep.io.candidate_units import convert, units_in_headers, units_of_cells
from pp_robust_tep.io.files import FilePath, Problems
from pp_robust_tep.io.labels import Labels, Match
from pp_robust_tep.io.numbers import NumberReader
from pp_robust_tep.io.sheets import open_sheet
from pp_robust_tep.io.text import folded
from pp_robust_tep.net.adapters import validate
from pp_robust_tep.net.tables.candidates import add_candidates
from pp_robust_tep.net.tables.rows import Findings
from pp_robust_tep.net.tables.schema import require_readable

MAX_CANDIDATES = 100_000


def read_candidates(
    net: pandapowerNet,
    path: FilePath,
    element_type: str = "line",
    *,
    match: Match = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
) -> Ints:
    """Add the candidates of a CSV or Excel file to `net.candidate_<element_type>`.

    The columns are those of the table. Lines need `from_bus`, `to_bus`, `length_km` and
    `construction_cost`, with `std_type` or the electrical parameters. Transformers need `hv_bus`,
    `lv_bus` and the cost, with `std_type` or `sn_mva` and `vk_percent`. HVDC links need
    `from_bus`, `to_bus`, `max_p_mw` and the cost.
    Their usual synonyms are known, and units that the file states are converted.
    Buses, and the branches in `replaces`, go by index or by name.

    Args:
        net: The net.
        path: A CSV or .xlsx file.
        element_type: `"line"`, `"trafo"` or `"dcline"`.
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
    if not isinstance(element_type, str) or element_type not in KINDS:
        message = f"must be one of {', '.join(KINDS)}; got {element_type!r}"
        raise option_error("element_type", message)
    kind, std_types = KINDS[element_type], net.std_types.get(element_type, {})
    buses, branches = Labels("bus", net.bus, match), Labels(kind.name, net[kind.name], match)
    names, finder = [*buses.names, *branches.names, *std_types], partial(find_header, kind)
    found = open_sheet(path, finder, names=names, encoding=encoding, sheet=sheet, as_shown=True)
    numbers = NumberReader(decimal, found.comma_separated)
    rows = found.all_rows(MAX_CANDIDATES, "candidates")
    problems = Problems(found.source)
    columns = assign_columns(kind, found, folded(ignore), problems)
    problems.raise_any()
    units = units_in_headers(found, columns, problems)
    rows = candidate_rows(found, units.read_around_header(rows), columns, buses, units, problems)
    cell_units = units_of_cells(found, rows, columns, units, problems)
    cells = collect_cells(found, rows, columns, problems)
    values = {
        **candidate_cells.read_references(cells, list(kind.ends), buses, problems),
        **candidate_cells.read_references(cells, ["replaces"], branches, problems),
        **candidate_cells.read_numbers(cells, numbers, problems),
        **candidate_cells.read_flags(cells, problems),
        **candidate_cells.read_texts(cells, found, problems),
    }
    convert(values, cell_units, net.bus.vn_kv, problems)
    records: Records = defaultdict(dict)
    for row, column in cells:
        records[row][column] = values[row, column]
    check_records(kind, records, std_types, problems)
    indices = _indices(net.get(f"candidate_{kind.name}"), records, problems)
    problems.raise_any()
    if not records:
        problems.warn("has no candidates below its header")
    problems.give_warnings()  # first, as a caller may have turned them into errors
    if records:
        _add_all_or_none(net, kind, records, indices, problems)
    return indices


def _indices(table: pd.DataFrame | None, records: Records, problems: Problems) -> Ints:
    """Those of the column `index`, and the next free ones for rows without."""
    taken = set() if table is None else set(table.index)
    wanted = {row: record.pop("index", None) for row, record in records.items()}
    for row, index in wanted.items():
        if index in taken:
            problems.add("index", row, f"{index} is already in use", kind="taken")
        elif isinstance(index, int):
            taken.add(index)
    free = iter(max(taken, default=-1) + 1 + np.arange(len(records)))
    return np.array([i if isinstance(i, int) else next(free) for i in wanted.values()], np.int64)


def _add_all_or_none(
    net: pandapowerNet, kind: Kind, records: Records, indices: Ints, problems: Problems
) -> None:
    """Add the rows to a draft of the net, and keep them if validation finds no fault in them."""
    table, name = table_of(net, kind, records, problems), f"candidate_{kind.name}"
    row_of = dict(zip(indices.tolist(), records, strict=True))
    draft = copy.copy(net)  # adding replaces tables, and alters none in place
    was_added = False
    try:
        add_candidates(draft, kind.name, table, indices, Findings())
        was_added = True
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TepWarning)  # run gives them, about the finished net
            validate(draft)
    except InputError as error:
        for problem in (problem for problem in error.problems if problem.table == name):
            for row in sorted(row_of[index] for index in problem.indices if index in row_of):
                problems.add(problem.column, row, problem.message)
        problems.raise_any()
        if not was_added:
            raise
    problems.raise_any()
    net.update(draft)
