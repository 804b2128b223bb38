"""The rows of a file of candidates: their cells, less totals and footnotes."""

import math
from typing import Any

from pp_robust_tep.io.asides import SUMMARY, repeats_header, starts_a_note
from pp_robust_tep.io.candidate_headers import Columns
from pp_robust_tep.io.candidate_kinds import COUNTS, QUANTITIES
from pp_robust_tep.io.cell_units import is_amount, split_unit
from pp_robust_tep.io.files import Problems
from pp_robust_tep.io.labels import Labels
from pp_robust_tep.io.numbers import parse_number
from pp_robust_tep.io.sheets import Row, Sheet, refuse_headless
from pp_robust_tep.io.table_units import TableUnits
from pp_robust_tep.io.text import clean, fold

Cells = dict[tuple[int, str], Any]
"""Cells that are not empty, by row number and column name."""

_TOTAL_TOLERANCE = 1e-3
"""A total of costs is often rounded to three or four digits."""


def candidate_rows(
    sheet: Sheet,
    rows: list[Row],
    columns: Columns,
    buses: Labels,
    units: TableUnits,
    problems: Problems,
) -> list[Row]:
    """The rows that are meant as candidates. The text of the others may give a unit."""
    kept: list[Row] = []
    cost_sums = dict.fromkeys(".,", 0.0)  # under each decimal mark
    for number, row in rows:
        cells = {columns.names[p]: c for p, c in enumerate(row) if p in columns.names and clean(c)}
        cost = split_unit(cells.get("construction_cost", 0))[0]
        costs = {mark: parse_number(cost, mark) for mark in cost_sums}
        is_sum = len(kept) > 1 and any(
            total and math.isclose(costs[mark], total, rel_tol=_TOTAL_TOLERANCE)
            for mark, total in cost_sums.items()
        )
        if repeats_header(row, sheet.header):
            problems.leave_out("a repeated header", number, "")
        elif kind := _aside(row, cells, columns.kind.ends, buses, is_sum):
            problems.leave_out(kind, number, next(filter(None, map(clean, row))))
            units.notes.add(number, row, binding=kind == "a note")
        else:
            kept.append((number, row))
            cost_sums = {mark: total + costs[mark] for mark, total in cost_sums.items()}
    if kept:
        units.finish(kept[0][0], kept[-1][0])
    return kept


def _aside(
    row: list[Any], cells: dict[str, Any], at_ends: tuple[str, str], buses: Labels, is_sum: bool
) -> str | None:
    """What a row is, if no candidate. One that names a bus always is one."""
    ends = [clean(cells[end]) for end in at_ends if end in cells]
    texts = list(filter(None, map(clean, row)))
    if starts_a_note(texts[0]) and not (len(ends) == 2 and all(map(buses.knows, ends))):
        return "a note"
    if any(map(buses.knows, ends)):
        return None
    if not any(is_amount(cells[name]) for name in (*QUANTITIES, *COUNTS) if name in cells):
        return "a note"
    if len(ends) < 2 and any(SUMMARY.search(fold(text)) for text in texts):
        return "a summary"
    return "the sum of the rows above" if is_sum and not ends else None


def collect_cells(sheet: Sheet, rows: list[Row], columns: Columns, problems: Problems) -> Cells:
    """The cells under the known headers."""
    cells: Cells = {}
    for number, row in rows:
        refuse_headless(sheet, number, row, problems)
        for position, cell in enumerate(row):
            if position in columns.names and clean(cell):
                cells[number, columns.names[position]] = cell
    return cells
