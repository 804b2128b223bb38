"""Costs and limits of generators from a spreadsheet."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandapower as pp
import pandas as pd

from pp_robust_tep.io.files import FilePath, Problems, quoted
from pp_robust_tep.io.gaps import generator_table, idle_costs, listed, missing_costs
from pp_robust_tep.io.sheets.cell_units import is_amount
from pp_robust_tep.io.sheets.fields import Column, Columns, Field, OnRead, Options
from pp_robust_tep.io.sheets.labels import Labels, Match, likeness
from pp_robust_tep.io.sheets.reader import Records, Table
from pp_robust_tep.io.sheets.schema import Schema
from pp_robust_tep.io.sheets.source import Row, Sheet
from pp_robust_tep.io.text import clean, fold

_COSTS = ("cost_per_mwh", "cp2_eur_per_mw2", "cp0_eur")
_LIMITS = ("min_p_mw", "max_p_mw", "max_redispatch_mw")
_SOURCES = {"name": "name", "bus": "bus", "machine_id": "machine_id", "element_type": "et"}
_SOURCES |= {"element": "element"}
"""The column of `generator_table` for each field that tells the generator."""
_LIMIT = "{0}, {0} p, p {0}, {0} power, {0} output, {0} generation, {0} capacity"
_MIN, _MAX = (f"{_LIMIT.format(m)}, {_LIMIT.format(m + 'imum')}" for m in ("min", "max"))
_NAMES = "generator, generator name, gen, gen name, unit name, plant, plant name, kraftwerk"
_PRICES = (
    "cost, costs, price, marginal cost, variable cost, linear cost, generation cost, energy cost, "
    "operating cost, srmc, cp1, cp1_eur_per_mw, grenzkosten, kosten"
)
_FIELDS = [
    Field("name", f"{_NAMES}, mrid, origin id, uid, gen uid, generator uid, unit uid, duid"),
    Field("bus", "bus number, bus no, bus id, bus name, bus index, node, node name, knoten"),
    Field("machine_id", "id, gen id, generator id, unit id"),
    Field("element_type", "et"),
    Field("element", "index"),
    Field("min_p_mw", f"{_MIN}, pb, mindestleistung", without_unit="warn"),
    Field(
        "max_p_mw", f"{_MAX}, pt, capacity, installed capacity, nennleistung", without_unit="warn"
    ),
    Field("max_redispatch_mw", "max redispatch, redispatch limit", without_unit="warn"),
    Field("cost_per_mwh", _PRICES, without_unit="warn"),
    Field("cp2_eur_per_mw2", "quadratic cost, cp2", without_unit="warn"),
    Field("cp0_eur", "no load cost, constant cost, cp0", without_unit="warn"),
]


class _Generators(Schema):
    noun, keys = "generators", tuple(_SOURCES)
    required = (("name", "bus", "element"), (*_COSTS, *_LIMITS))

    def __init__(self, names: list[str], buses: list[str], options: Options) -> None:
        super().__init__(_FIELDS, options)
        self.names = [*names, *buses]
        self._known = set(map(fold, self.names))
        self._own = {fold(name) for name in names if not is_amount(name)} - set(map(fold, buses))

    def settle(self, columns: list[Column], sheet: Sheet, rows: list[Row], log: Problems) -> None:
        """Without a column of names, the IDs are those, or whatever column holds the net's."""
        present = {column.name for column in columns if fold(column.header) != "unit"}
        for column in (c for c in columns if c.name in ("", "machine_id") and not c.left_out):
            named = sum(fold(clean(column.cell(row))) in self._own for _, row in rows)
            is_only_key = column.field and "bus" not in present
            if "name" not in present and (is_only_key or 2 * named > len(rows)):
                column.field, column.rank = self.fields["name"], 1
                present.add("name")

    def meaning(self, header: str) -> Column | None:
        is_name = fold(header) == "unit"  # unless numbers stand to its left
        return Column(self.fields["name"], rank=2) if is_name else super().meaning(header)

    def count_known(self, columns: list[Column]) -> int:
        return super().count_known(columns) if any(column.quantity for column in columns) else 0

    def knows(self, key: str, text: str) -> bool:
        return fold(text) in self._known or is_amount(text)


def read_generators(
    net: pp.pandapowerNet,
    path: FilePath,
    *,
    columns: Columns = None,
    match: Match = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
    on_read: OnRead = None,
) -> None:
    """Set the costs and limits of the net's generators from a CSV or Excel file.

    A row names its `gen`, `sgen` or `ext_grid` by `name`, by `bus` and `id`, or by `element_type`
    and `element`. It gives any of `cost_per_mwh`, `quadratic_cost`, `no_load_cost`, `min_p_mw`,
    `max_p_mw` and `max_redispatch_mw`. A cost replaces the generator's earlier one, and
    `max_p_mw` makes the generator controllable. An empty cell changes nothing.
    Synonyms, units and the keyword arguments are as for `read_candidates`.

    Raises:
        InputError: With the row and column of each mistake. The net is unchanged then.
    """
    options = Options(columns, match, decimal, encoding, sheet, ignore, on_read)
    _read(net, path, options, names_gaps=True)


def complete_generators(net: pp.pandapowerNet, path: FilePath, **options: Any) -> None:
    """`read_generators`, for a caller who tells by itself what the generators still lack."""
    _read(net, path, Options(**options), names_gaps=False)


def _read(net: pp.pandapowerNet, path: FilePath, options: Options, names_gaps: bool) -> None:
    units, buses = generator_table(net), Labels("bus", net.bus, options.match)
    table = Table(_Generators([*map(clean, units["name"].dropna())], buses.names, options), path)
    records, log = table.records(), table.log
    meant = _find(units, records, buses, log)
    for row, unit in meant.items():
        _check(records[row], units.loc[unit], row, log)
    log.raise_any()
    if not meant:
        log.warn("has no generators below its header")
    tables = _with_values(net, units, {unit: records[row] for row, unit in meant.items()})
    if names_gaps and (len(tables.poly_cost) or len(tables.pwl_cost)):
        for sentence in (*missing_costs(tables), *idle_costs(tables)):
            log.warn(sentence)
    table.finish()
    net.update(tables)


def _find(units: pd.DataFrame, records: Records, buses: Labels, log: Problems) -> dict[int, int]:
    """By row, the one of `units` that fits all that the row says."""
    having: dict[tuple[str, str | int], set[int]] = defaultdict(set)
    for key, source in (*_SOURCES.items(), ("name", "origin_id")):
        for unit, value in units[source].dropna().items():
            having[_key(key, value)].add(unit)
    texts = {key: [own[key] for own in records.values() if key in own] for key in _SOURCES}
    indices, complaints = buses.resolve(texts["bus"])
    keys = list(_SOURCES)
    for key in ("name", "machine_id") if texts["bus"] else ():
        is_foreign = texts[key] and not any(having[_key(key, text)] for text in texts[key])
        if is_foreign and (key == "name" or units.machine_id.isna().all()):
            log.warn(f"no {key} in the file is one of the net, so generators go by bus or name")
            keys.remove(key)
    first_rows: dict[int, int] = {}
    for row, record in records.items():
        used = {key: record[key] for key in keys if key in record}
        if used.get("bus") in complaints:
            log.add("bus", row, complaints[used["bus"]])
            continue
        if used.keys().isdisjoint({"name", "bus", "element"}):
            log.add("", row, "names no generator; delete a row that is none")
            continue
        meant = (_key(key, indices[text] if key == "bus" else text) for key, text in used.items())
        fits = set.intersection(*(having[key] for key in meant))
        described = " and ".join(f"the {key} {quoted(text)}" for key, text in used.items())
        if not fits:
            log.add("", row, f"no generator has {described}")
        elif len(fits) > 1:
            each = listed(f"{units.et[unit]} {units.element[unit]}" for unit in sorted(fits))
            remedy = "add a column name or id, or point one out like columns={'Code': 'name'}"
            log.add("", row, f"{each} all have {described}; {remedy}")
        elif (first := first_rows.setdefault(min(fits), row)) != row:
            log.add("", row, f"is about the same generator as row {first}")
    return {row: unit for unit, row in first_rows.items()}


def _key(name: str, value: object) -> tuple[str, str | int]:
    text = clean(value)
    # PSS/E quotes its IDs, and CGMES sets an underscore before them.
    return name, likeness(text.strip("' ") if name == "machine_id" else text.removeprefix("_"))


def _check(record: dict[str, float], unit: pd.Series, row: int, log: Problems) -> None:
    linear, quadratic, _ = _COSTS
    low, high = (record.get(column, unit[column]) for column in _LIMITS[:2])
    if low > high and record.keys() & set(_LIMITS[:2]):
        log.add("", row, f"the lower limit, {low:g} MW, is above the upper one, {high:g} MW")
    if record.get("max_redispatch_mw", 0) < 0:
        log.add("max_redispatch_mw", row, "must not be below 0")
    if record.get(quadratic, 0) < 0:
        log.add("", row, "the quadratic cost is below 0, so the cost is not convex")
    if linear not in record and record.keys() & set(_COSTS):
        log.add("", row, "gives a part of a cost, and so needs a cost per MWh too")


def _with_values(net: pp.pandapowerNet, units: pd.DataFrame, records: Records) -> pp.pandapowerNet:
    """`records` go by the position in `units` here."""
    names = ("gen", "sgen", "ext_grid", "poly_cost", "pwl_cost")
    tables = pp.pandapowerNet({name: net[name].copy() for name in names})
    given = pd.DataFrame.from_dict(records, orient="index").reindex(columns=[*_COSTS, *_LIMITS])
    given = given.astype(float).join(units[["et", "element"]])
    for et, rows in given.groupby("et"):
        for column in _LIMITS:
            if len(filled := rows.dropna(subset=column)):
                tables[et].loc[filled.element, column] = filled[column].to_numpy()
        if et != "ext_grid":
            flags = units[units.et == et].set_index("element").is_dispatched
            limited = rows.element[rows.max_p_mw.notna()]
            tables[et]["controllable"] = flags | flags.index.isin(limited)
    priced = given.dropna(subset=_COSTS[0])
    keys = set(zip(priced.et, priced.element, strict=True))
    for name in ("poly_cost", "pwl_cost"):
        is_kept = [key not in keys for key in zip(net[name].et, net[name].element, strict=True)]
        tables[name] = tables[name].loc[is_kept]
    if len(priced):
        linear, *others = (priced[column].fillna(0.0).to_numpy() for column in _COSTS)
        costs = dict(zip(_COSTS[1:], others, strict=True), cp1_eur_per_mw=linear)
        pp.create_poly_costs(
            tables, priced.element.to_numpy(), list(priced.et), check=False, **costs
        )
    return tables
