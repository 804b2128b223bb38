"""Costs and limits of generators from a spreadsheet."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile
from typing import Any

import pandapower as pp
import pandas as pd

from pp_robust_tep.io.asides import SUMMARY, repeats_header, starts_a_note
from pp_robust_tep.io.cell_units import is_amount, split_unit
from pp_robust_tep.io.files import FilePath, Problems
from pp_robust_tep.io.gaps import generator_table, idle_costs, missing_costs
from pp_robust_tep.io.generator_headers import COSTS, KEYS, LIMITS, Columns, find_header
from pp_robust_tep.io.generator_keys import find_generators
from pp_robust_tep.io.generator_prices import PriceUnits
from pp_robust_tep.io.labels import Labels, Match
from pp_robust_tep.io.number_formats import BARE, CellUnit
from pp_robust_tep.io.numbers import NumberReader
from pp_robust_tep.io.sheets import Row, Sheet, open_sheet, refuse_headless
from pp_robust_tep.io.table_units import TableUnits
from pp_robust_tep.io.text import clean, fold, folded
from pp_robust_tep.io.unit_notes import Stated
from pp_robust_tep.io.units import POWER, is_unit

MAX_GENERATORS = 100_000
Records = dict[int, dict[str, float]]
"""The costs and limits of each generator, by its row number in the file."""


def read_generators(
    net: pp.pandapowerNet,
    path: FilePath,
    *,
    match: Match = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
) -> None:
    """Set the costs and limits of the net's generators from a CSV or Excel file.

    A row names its `gen`, `sgen` or `ext_grid` by `name`, by `bus` and `id`, or by `element_type`
    and `element`. It gives any of `cost_per_mwh`, `quadratic_cost`, `no_load_cost`, `min_p_mw` and
    `max_p_mw`. Their usual synonyms are known, and units that the file states are converted.
    A cost replaces the generator's earlier one, and `max_p_mw` makes the generator controllable.
    An empty cell changes nothing.

    Args:
        net: The net.
        path: A CSV or .xlsx file.
        match: `"index"` or `"name"`, where the buses could be either.
        decimal: `"."` or `","`, where the numbers do not show their decimal mark.
        encoding: The code page of a CSV file, where it cannot be told.
        sheet: A sheet's name or its position from 0, where several sheets fit.
        ignore: Headers of columns to leave out.

    Raises:
        InputError: With the row and column of each mistake. The net is unchanged then.
    """
    tables, problems = completed_tables(
        net, path, match=match, decimal=decimal, encoding=encoding, sheet=sheet, ignore=ignore
    )
    if len(tables.poly_cost) or len(tables.pwl_cost):
        for sentence in (*missing_costs(tables), *idle_costs(tables)):
            problems.warn(sentence)
    problems.give_warnings()  # first, as a caller may have turned them into errors
    net.update(tables)


def completed_tables(
    net: pp.pandapowerNet,
    path: FilePath,
    *,
    match: Match = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
) -> tuple[pp.pandapowerNet, Problems]:
    """Copies of the tables of generators and costs with the file's values, and its warnings."""
    units, buses = generator_table(net), Labels("bus", net.bus, match)
    names = [*map(clean, units["name"].dropna()), *buses.names]
    found = open_sheet(
        path, find_header, names=names, encoding=encoding, sheet=sheet, as_shown=True
    )
    numbers = NumberReader(decimal, found.comma_separated)
    rows = found.all_rows(MAX_GENERATORS, "generators")
    problems = Problems(found.source)
    columns = Columns(found, folded(ignore), problems)
    problems.raise_any()
    table = _Table(found, columns, rows, folded(names), problems)
    records = table.values(numbers)
    keys = {
        number: {key: text for key in KEYS if (text := clean(table.cell(row, key)))}
        for number, row in table.rows
    }
    meant = find_generators(net, units, keys, match, problems)
    for number, unit in meant.items():
        _check(records[number], units.loc[unit], number, problems)
    problems.raise_any()
    if not meant:
        problems.warn("has no generators below its header")
    return _with_values(net, units, {unit: records[row] for row, unit in meant.items()}), problems


class _Table:
    """The rows that are about generators, and all that the file says of their units."""

    def __init__(
        self, sheet: Sheet, columns: Columns, rows: list[Row], names: set[str], problems: Problems
    ) -> None:
        self._sheet, self._columns, self._problems = sheet, columns, problems
        limits = {columns.positions[name]: name for name in LIMITS if name in columns.positions}
        self._powers = TableUnits(sheet, dict.fromkeys(limits, POWER), problems)
        for position, name in limits.items():
            self._powers.add_header(position, columns.units[name])
        self._unit_rows = [row for row in sheet.above[-1:] if self._gives_units(row)]
        below = list(takewhile(self._gives_units, rows))
        self._unit_rows += below
        self._powers.read_around_header(below)
        notes = [row for row in sheet.above if row not in self._unit_rows]
        self.rows: list[Row] = []
        for number, row in rows[len(below) :]:
            if kind := self._aside(row, names):
                problems.leave_out(kind, number, next(filter(None, map(clean, row))))
                if kind == "a note":
                    self._powers.notes.add(number, row)
                    notes.append((number, row))
            else:
                refuse_headless(sheet, number, row, problems)
                self.rows.append((number, row))
        if self.rows:
            self._powers.finish(self.rows[0][0], self.rows[-1][0])
        notes += [*sheet.remarks, (sheet.header_row, [sheet.name])]
        texts = [(number, ",".join(filter(None, map(clean, row)))) for number, row in notes]
        self._prices = PriceUnits(texts, problems)

    def cell(self, row: list[Any], column: str) -> Any:
        return _at(row, self._columns.positions.get(column))

    def values(self, numbers: NumberReader) -> Records:
        """In MW and plain currency."""
        cells = {
            (number, column): split_unit(cell)[0]
            for number, row in self.rows
            for column in (*COSTS, *LIMITS)
            if clean(cell := self.cell(row, column))
        }
        places = list(cells)
        for number, column in (places[n] for n in numbers.add(list(cells.values()))):
            complaint = numbers.complaint(cells[number, column])
            self._problems.add(self._header(column), number, complaint, kind="number")
        if doubt := numbers.doubt():
            number, column = places[doubt[0]]
            self._problems.add(self._header(column), number, doubt[1])
        factors = {column: self._factors(column) for column in dict.fromkeys(c for _, c in places)}
        records: Records = defaultdict(dict)
        for (number, column), value in zip(places, numbers.values().tolist(), strict=True):
            # 15 digits, so that 4.1 ct/kWh is 41, and not 40.99999999999999.
            records[number][column] = float(f"{value * factors[column].get(number, 1):.15g}")
        return records

    def _header(self, column: str) -> str:
        return self._sheet.header[self._columns.positions[column]]

    def _gives_units(self, row: Row) -> bool:
        texts = [clean(self.cell(row[1], column)) for column in (*COSTS, *LIMITS)]
        has_unit = any(is_unit(text) or ("/" in text and "Wh" in text) for text in texts if text)
        return has_unit and not any(map(is_amount, row[1]))

    def _aside(self, row: list[Any], names: set[str]) -> str | None:
        """What a row is, if it is about no generator."""
        if repeats_header(row, self._sheet.header):
            return "a repeated header"
        keys = [text for key in KEYS if (text := fold(clean(self.cell(row, key))))]
        if names.intersection(keys):
            return None
        texts = [fold(text) for text in map(clean, row) if text]
        has_values = any(is_amount(self.cell(row, column)) for column in (*COSTS, *LIMITS))
        if starts_a_note(texts[0]) or not (has_values or any(map(is_amount, keys))):
            return "a note"
        return "a summary" if len(keys) < 2 and SUMMARY.match(texts[0]) else None

    def _factors(self, column: str) -> dict[int, Fraction]:
        """By row, for the cells that are neither empty nor 0, which is the same in any unit."""
        beside = self._columns.unit_columns.get(column)
        shown = {
            number: replace(split_unit(cell)[1] or BARE, beside=clean(_at(row, beside)))
            for number, row in self.rows
            if clean(cell := self.cell(row, column)).strip("0.,")
        }
        first_rows: dict[CellUnit, int] = {}
        for number, unit in shown.items():
            first_rows.setdefault(unit, number)
        if column in LIMITS:
            position = self._columns.positions[column]
            meant = {u: of.factor for u, of in self._powers.of_cells(position, first_rows).items()}
            if position in self._powers.unstated:
                self._problems.warn(
                    f"column {self._header(column)!r} has no unit, and is read as MW"
                )
        else:
            meant = {unit: self._price(column, unit, row) for unit, row in first_rows.items()}
            if BARE in meant and len(set(meant.values())) > 1:
                message = "has no unit, while other rows have one; write one in each cell"
                self._problems.add(self._header(column), first_rows[BARE], message, kind="unit")
        return {number: meant[unit] for number, unit in shown.items()}

    def _price(self, column: str, shown: CellUnit, row: int) -> Fraction:
        stated = [
            Stated(self._columns.units[column], self._sheet.header_row, "the header"),
            *(
                Stated(clean(self.cell(cells, column)), n, f"row {n}")
                for n, cells in self._unit_rows
            ),
            Stated(shown.text, row, f"row {row}"),
            Stated(shown.beside, row, f"row {row}", general=True),
        ]
        if shown.divisor > 1:
            message = "the number format scales what it shows; remove its trailing commas"
            self._problems.add(self._header(column), row, message, kind="unit")
        return self._prices.factor(column, self._header(column), row, stated)


def _at(row: list[Any], position: int | None) -> Any:
    return row[position] if position is not None and position < len(row) else None


def _check(record: dict[str, float], unit: pd.Series, row: int, problems: Problems) -> None:
    linear, quadratic, _ = COSTS
    low, high = (record.get(column, unit[column]) for column in LIMITS)
    if low > high and record.keys() & set(LIMITS):
        problems.add("", row, f"the lower limit, {low:g} MW, is above the upper one, {high:g} MW")
    if record.get(quadratic, 0) < 0:
        problems.add("", row, "the quadratic cost is below 0, so the cost is not convex")
    if linear not in record and record.keys() & set(COSTS):
        problems.add("", row, "gives a part of a cost, and so needs a cost per MWh too")


def _with_values(net: pp.pandapowerNet, units: pd.DataFrame, records: Records) -> pp.pandapowerNet:
    """`records` go by the position in `units` here."""
    names = ("gen", "sgen", "ext_grid", "poly_cost", "pwl_cost")
    tables = pp.pandapowerNet({name: net[name].copy() for name in names})
    given = pd.DataFrame.from_dict(records, orient="index").reindex(columns=[*COSTS, *LIMITS])
    given = given.astype(float).join(units[["et", "element"]])
    for et, rows in given.groupby("et"):
        for column in LIMITS:
            if len(filled := rows.dropna(subset=column)):
                tables[et].loc[filled.element, column] = filled[column].to_numpy()
        if et != "ext_grid":
            flags = units[units.et == et].set_index("element").is_dispatched
            limited = rows.element[rows.max_p_mw.notna()]
            tables[et]["controllable"] = flags | flags.index.isin(limited)
    priced = given.dropna(subset=COSTS[0])
    keys = set(zip(priced.et, priced.element, strict=True))
    for name in ("poly_cost", "pwl_cost"):
        table = tables[name]
        tables[name] = table.loc[
            [key not in keys for key in zip(table.et, table.element, strict=True)]
        ]
    if len(priced):
        costs = {column: priced[column].fillna(0.0).to_numpy() for column in COSTS}
        pp.create_poly_costs(
            tables, priced.element.to_numpy(), list(priced.et), check=False, **costs
        )
    return tables
