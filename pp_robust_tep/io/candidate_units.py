"""The numbers of candidates, converted to the units of the net's tables."""

import math
from dataclasses import replace

import pandas as pd

from pp_robust_tep.io.candidate_headers import Columns
from pp_robust_tep.io.candidate_kinds import QUANTITIES
from pp_robust_tep.io.candidate_rows import Cells
from pp_robust_tep.io.cell_units import converted, split_unit
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.number_formats import BARE, CellUnit
from pp_robust_tep.io.sheets import Row, Sheet
from pp_robust_tep.io.table_units import TableUnits
from pp_robust_tep.io.text import clean
from pp_robust_tep.io.units import LENGTH, MONEY, RATIO, YEARS, Quantity, Unit


def units_in_headers(sheet: Sheet, columns: Columns, problems: Problems) -> TableUnits:
    measured = {p: QUANTITIES[name] for p, name in columns.names.items() if name in QUANTITIES}
    units = TableUnits(sheet, measured, problems)
    for position in measured:
        for text in columns.units[position]:
            units.add_header(position, text)
    return units


def units_of_cells(
    sheet: Sheet, rows: list[Row], columns: Columns, units: TableUnits, problems: Problems
) -> dict[tuple[int, str], Unit]:
    """The unit of each measured cell, by row number and column name.

    A parameter without a unit, which a standard type gives too, is taken out of `columns`.
    """
    found: dict[tuple[int, str], Unit] = {}
    for position, name in list(columns.names.items()):
        if name not in QUANTITIES:
            continue
        shown = _shown_units(rows, position, columns.unit_columns.get(position), QUANTITIES[name])
        first_rows = {unit: row for row, unit in reversed(shown.items())}
        first_rows = dict(sorted(first_rows.items(), key=lambda item: item[1]))
        meant = units.of_cells(position, first_rows)
        quantity, header = QUANTITIES[name], sheet.header[position]
        if quantity not in (MONEY, RATIO, YEARS) and not all(unit.scale for unit in meant.values()):
            lack = f"column {quoted(header)} has no unit, such as {quantity.examples}"
            if quantity is LENGTH:
                problems.warn(f"{lack}, and is read as km")
            elif name in columns.kind.parameters and "std_type" in columns.names.values():
                problems.warn(f"{lack}, and is left out")
                del columns.names[position]
                continue
            else:
                problems.add(header, sheet.header_row, f"needs a unit, such as {quantity.examples}")
        found |= {(row, name): meant[unit] for row, unit in shown.items()}
    return found


def _shown_units(
    rows: list[Row], position: int, beside: int | None, quantity: Quantity
) -> dict[int, CellUnit]:
    """By row, for the cells that are neither empty nor 0, which is the same in any unit."""
    shown = {}
    for number, row in rows:
        if position < len(row) and clean(row[position]).strip("0.,"):
            unit = split_unit(row[position], quantity)[1] or BARE
            has_beside = beside is not None and beside < len(row)
            shown[number] = replace(unit, beside=clean(row[beside or 0])) if has_beside else unit
    return shown


def convert(
    values: Cells, units: dict[tuple[int, str], Unit], vn_kv: pd.Series, problems: Problems
) -> None:
    """Convert in place. A cost per km, or a whole line's ohms, take the row's length."""
    lengths_first = sorted(units.items(), key=lambda item: item[0][1] != "length_km")
    for (row, name), unit in lengths_first:
        factor = float(unit.factor)
        length_km = values.get((row, "length_km"), 0)
        if unit.is_mva:
            kv = vn_kv.get(values.get((row, "from_bus")), 0)
            factor *= 1 / (math.sqrt(3) * kv) if kv > 0 else math.nan
        elif unit.per_km and not QUANTITIES[name].is_per_km:
            if (row, "length_km") not in values:
                problems.add(name, row, "is per length, and the row has no length")
            factor *= length_km
        elif QUANTITIES[name].is_per_km and not unit.per_km:
            factor *= 1 / length_km if length_km > 0 else math.nan
        values[row, name] = converted(values[row, name], factor)
