"""The columns of a file of periods or of operating states.

A row belongs to one period or state. It sets values in *wide* columns, whose headers say what
they set, and in the four columns of the *long* form, whose cells say it. The field of a value is
named by its table and its column, as in `line df`; in the long form the table is `*`.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.io.files import Problems
from pp_robust_tep.io.sheets import units
from pp_robust_tep.io.sheets.cell_units import is_amount
from pp_robust_tep.io.sheets.fields import Column, Field, Options
from pp_robust_tep.io.sheets.headers import splits
from pp_robust_tep.io.sheets.schema import NOTE_START, TOTAL, UNIT, Schema, leave_out
from pp_robust_tep.io.sheets.source import Row, Sheet
from pp_robust_tep.io.sheets.zones import Members
from pp_robust_tep.io.text import clean, fold, header_key
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES
from pp_robust_tep.net.tables.settable import SETTABLE

GROWTH, FACTOR, SUM, RATE = RELATIVE = ("growth", "factor", "total", "yearly growth")
"""What stands in place of a column, to change powers in proportion to the net's."""
LONG = ("element_type", "element", "column", "value")
YEAR = re.compile(r"(19|2[01])\d\d")
YEARLY = re.compile(
    r"annual|yearly|\bp\.? ?a\b|(per |/ ?|\ba )(year|yr|annum|a)\b|cagr|yoy|jährlich"
)
NOT_YEARLY = (
    "growth is the total against the net, and not a yearly rate: 2% a year for 10 years is 21.9%"
)
_SPAN = re.compile(r"(\d{4}) ?(?:[-–—]|to|bis|\.\.) ?(\d{4})")

_FIRST_YEARS = "first year, start year, from year, study year, planning year, jahr, start, from"
_DURATIONS = "number of years, no of years, period length, duration, length, jahre, dauer"
_HOURS = "annual hours, hours annual, hours a year, hours pa, duration, h, stunden, dauer"
_STATES = "state, state name, name, snapshot, season, case, scenario, block, zustand"
_OWN = {  # the clearest synonym first
    "period": [
        Field("year", f"{_FIRST_YEARS}, von, period, periods", "count"),
        Field("years", f"n_years, {_DURATIONS}"),
        Field("last_year", "end year, to year, end, to, until, bis", "count"),
    ],
    "operating_state": [Field("operating_state", _STATES, "text"), Field("hours", _HOURS)],
}
_OF_VALUES = [
    Field("element_type", "table, component, type"),
    Field("element", "element name, element index, element id"),
    Field("column", "parameter, attribute, field, property"),
    Field("value", "new value, wert", units.UNITLESS),
    Field("applies_to", "zone, load zone, zone name, zone id, region, area, load area"),
    UNIT,
]
_TABLE_WORDS = {
    **{"load": ("demand", "last"), "gen": ("generator",)},
    **{"sgen": ("static generator",), "trafo": ("transformer",)},
}
TABLES = {
    header_key(word) + plural: table
    for table in SETTABLE
    for word in (table, *_TABLE_WORDS.get(table, ()))
    for plural in ("", "s")
}
_RELATIVE_WORDS = {
    **dict.fromkeys(("growth", "increase", "wachstum"), GROWTH),
    **dict.fromkeys(("scaling", "scalingfactor", "growthfactor", "scale", "level"), FACTOR),
    **{"multiplier": FACTOR, "skalierung": FACTOR, "factor": FACTOR},
    **{"total": SUM, "peak": SUM, "yearlygrowth": RATE, "": ""},
}
_PRICE = replace(units.PRICE, per=units.PRICE.per | units.POWER.scales)  # as in cp1_eur_per_mw
_KINDS: dict[str, Any] = {
    **dict.fromkeys(("scaling", "df", "tau", "alpha", FACTOR), units.RATIO),
    **{GROWTH: units.PERCENTAGE, RATE: units.PERCENTAGE, SUM: units.POWER, "": units.POWER},
    **{"construction_cost": units.MONEY, "cp0_eur": units.MONEY, "in_service": "flag"},
    **{"shedding_cost": _PRICE, "cp1_eur_per_mw": _PRICE},
}
_COLUMNS = {header_key(name): name for own in (*SETTABLE.values(), RELATIVE) for name in own}
_WIDE = {
    **{
        word + header_key(spelling): (table, column, spelling)
        for word, table in TABLES.items()
        for column in SETTABLE[table]
        for spelling in (units.UNIT_IN_NAME.sub("", column) or column, column)
    },
    **{
        word + ending: (table, measure, "")
        for word, table in TABLES.items()
        for ending, measure in _RELATIVE_WORDS.items()
        if table in UNCERTAIN_TYPES and ending != "factor"  # a load factor is something else
    },
}
_OF_ALL = re.compile(r"((total|peak|system|cumulative|all) ?)*")


@cache
def _value_field(table: str, column: str) -> Field:
    kind = _KINDS.get(column, "label" if units.UNIT_IN_NAME.search(column) else units.UNITLESS)
    is_limit = column not in ("", *RELATIVE)
    field = Field(f"{table} {column}", kind=kind, repeats=True, is_limit=is_limit)
    return replace(field, without_unit="refuse") if column in (GROWTH, RATE) else field


def column_named(text: str) -> str:
    return _COLUMNS.get(header_key(text), text)


class Years(Schema):
    """`kind` is `period` or `operating_state`."""

    max_rows, is_ranked, summary, remarks = 200_000, True, TOTAL, r"[(\[].*[)\]]"
    gaps = frozenset(("", "-", "--", "–", "—"))  # but `#N/A` is a lookup that failed

    def __init__(self, net: pandapowerNet, kind: str, options: Options) -> None:
        super().__init__([*_OWN[kind], *_OF_VALUES], options)
        self.keys = (_OWN[kind][0].name, "element_type", "applies_to")
        self.members = cache(lambda table: Members(net, table, options.match))
        labelled = [net[t][c] for t in SETTABLE for c in ("name", "zone") if c in net.get(t, ())]
        self.names = [clean(name) for column in labelled for name in column.dropna()]
        self.required = [("year",)] if kind == "period" else [("operating_state",), ("hours",)]
        self.across: dict[int, int] = {}
        """Where years run across the columns: the year at each position."""

    def named(self, words: str) -> Column | None:
        """`North load growth` and `load growth: North` are the same."""
        found = [
            (len(key), before, *_WIDE[key], after.strip(" _,:-)]"))
            for before, tail in [("", words), *splits(words)]
            for start, after in splits(tail)
            if (key := header_key(start)) in _WIDE
        ]
        for start, after in () if found else splits(words):  # growth alone is that of the loads
            if (measure := _RELATIVE_WORDS.get(header_key(start))) in (GROWTH, FACTOR, RATE):
                found = [(0, "", "load", measure, "", after.strip(" _,:-"))]
        if (own := super().named(words)) or not found:
            return own
        _, before, table, column, spelling, after = max(found, key=lambda own: own[0])
        is_of_all = bool(_OF_ALL.fullmatch(fold(before)))
        has_unit = re.search(r"[(\[%]|^/|(^| )(in|per|[kMG]W)$", after) or units.is_unit(after)
        if after and (has_unit or not is_of_all or not column):
            return None
        column = column or (SUM if before and is_of_all else "")
        is_exact = bool(units.UNIT_IN_NAME.search(spelling)) and "_eur" not in spelling
        return Column(_value_field(table, column), after if is_of_all else before, "", is_exact)

    def meaning(self, header: str) -> Column | None:
        column = super().meaning(header)
        if column and column.name.endswith(" "):  # `Load (%)` or `Load (MW)`; `Load` may be either
            measure = FACTOR if units.parse_unit(column.unit, units.RATIO) else SUM
            column.field = _value_field(column.name.strip(), measure)
            return column if column.unit else None
        return column

    def count_known(self, columns: list[Column]) -> int:
        """Periods and states share most headers, and often a workbook."""
        is_own = any(c.name in ("year", "last_year", "operating_state") for c in columns)
        return super().count_known(columns) if is_own else 0

    def find_header(self, rows: list[Row]) -> tuple[int, int]:
        position, known = super().find_header(rows)
        for count, (_, cells) in enumerate(rows if "year" in self.fields and not known else ()):
            if sum(map(bool, map(YEAR.fullmatch, cells[1:]))) > (not self.named(cells[0])):
                return count, -1
        if not known:  # to name what the likeliest row lacks
            found = [Schema.count_known(self, self.columns_of(cells)) for _, cells in rows]
            position = found.index(max(found)) if max(found) > 1 else position
        return position, known

    def settle(self, columns: list[Column], sheet: Sheet, rows: list[Row], log: Problems) -> None:
        years = [c for c in columns if YEAR.fullmatch(c.header) and not c.left_out]
        down = (c.cell(row) for c in columns if c.name == "year" for _, row in rows)
        if years and "year" in self.fields and not any(clean(cell)[:1].isdigit() for cell in down):
            self.across = {column.position: int(column.header) for column in years}
            self._turn(columns, sheet, rows, log)
        by_name = {column.name: column for column in sorted(columns, key=lambda c: -c.rank)}
        is_long = not self.across and bool(by_name.keys() & {"column", "value"})
        lacking = [name for name, *_ in self.required if name not in by_name]
        for column in (c for c in columns if c.header and not (c.told or c.left_out or c.pick)):
            refuse, header = partial(log.add, column.title, sheet.header_row), fold(column.header)
            cells = {clean(column.cell(row)) for _, row in rows} - {""}
            leaving = f"{column.say(None)} leaves it out"
            if "growth" in header and YEARLY.search(header):
                total = self.meaning(re.sub(r"[(\[].*", "", YEARLY.sub("", header)).strip())
                refuse(f"{NOT_YEARLY}; {as_rate(column, total or Column())} compounds it")
            elif column.name in LONG and not is_long:
                refuse(f"needs the columns column and value, or {column.say('applies_to')}")
            elif column.field is UNIT and not is_long:
                column.field = None
            elif column.name == "applies_to" and len(cells) == 1 and not self._are_known(cells):
                leave_out(column, "names nothing in the net, and is left out", log)
            elif column.field:
                continue
            elif any(map(is_amount, cells)):
                example = column.say(lacking[0] if lacking else "load growth [%]")
                refuse(f"is no known column; say what it is like {example}; {leaving}")
            elif not (is_long or "applies_to" in by_name) and self._are_known(cells):
                by_name["applies_to"], column.field = column, self.fields["applies_to"]
                log.warn(f"column {column.title!r} limits each row to what it names; {leaving}")
        if is_long:
            self.required = [*self.required, *zip(LONG[:3])]
            self._part_values(columns, by_name, rows)
        year = by_name.get("year")  # `2030-2034` is a first and a last year
        if year and any(_SPAN.fullmatch(clean(year.cell(row))) for _, row in rows):
            last = Field("last_year", kind="count", repeats=True)
            columns.append(replace(year, field=last, pick=partial(_end_of_span, year.position, 2)))
            year.pick = partial(_end_of_span, year.position, 1)

    def knows(self, key: str, text: str) -> bool:
        if key == "operating_state":  # one without its hours looks like a heading of a word or two
            is_note = re.search(r"[\d.:(]", text) or NOTE_START.match(text)
            return len(text.split()) <= 2 and not (is_note or TOTAL.match(fold(text)))
        if key == "element_type":
            return header_key(text) in TABLES
        return key == "year" and is_amount(text)

    def _are_known(self, cells: set[str]) -> bool:
        """Whether most of them are zones or elements."""
        return any(2 * sum(map(self.members(t).knows, cells)) > len(cells) for t in UNCERTAIN_TYPES)

    def _part_values(
        self, columns: list[Column], named: dict[str, Column], rows: list[Row]
    ) -> None:
        """Each column that the long form names has units of its own, as if it stood apart."""
        if not (value := named.get("value")) or not (naming := named.get("column")):
            self.required = [*self.required, ("value",)]
            return
        known = cache(lambda text: _COLUMNS.get(header_key(text), "value"))
        beside = named["unit"].position if "unit" in named else None
        columns.remove(value)
        for name in sorted({"value", *(known(clean(naming.cell(row))) for _, row in rows)}):
            pick = partial(_cell_if, value, naming, known, name)
            columns.append(replace(value, field=_value_field("*", name), beside=beside, pick=pick))

    def _turn(self, columns: list[Column], sheet: Sheet, rows: list[Row], log: Problems) -> None:
        """Years run across. A row says what it sets, or else to what the title applies."""
        self.required, years = [], [columns[position] for position in self.across]
        others = [c for c in columns if c not in years and any(c.cell(row) for _, row in rows)]
        first = next((c for c in others if c.name == "applies_to"), (others or columns)[0])
        told = [column for column in years if column.told]
        titles = [first.header, *(text for _, row in sheet.above[::-1] for text in row), sheet.name]
        meant = (self.meaning(re.sub(r"(?i)\bforecasts?\b", "", text)) for text in titles)
        titled = [column for column in (*told, *meant) if column and " " in column.name]
        for column in titled if first not in years else ():  # the rows say whose it is
            column.label = ""
        labels = {clean(first.cell(row)): n for n, row in rows if is_amount(years[-1].cell(row))}
        by_row = {text: c for text in labels if (c := self.meaning(text)) and not told}
        for text in labels.keys() - by_row.keys() if by_row else ():
            if not TOTAL.match(fold(text)):
                log.add(first.title, labels[text], f"{text!r} is nothing that a period sets")
        if not (subjects := by_row or dict(zip([""], titled, strict=False))):
            remedy = f"say it for all years like {years[0].say('peak load [MW]')}"
            log.add(years[0].title, sheet.header_row, f"nothing says what these are; {remedy}")
        if first not in years:
            first.field = self.fields["column" if by_row else "applies_to"]
            first.told = first.name
        for year, (text, own) in product(years, subjects.items()):
            pick = partial(_cell_if, year, first, str, text) if by_row else year.cell
            field = own.field and replace(own.field, repeats=True)
            place: dict[str, Any] = {"position": year.position, "header": year.header}
            columns.append(replace(own, field=field, pick=pick, **place))
        columns[:] = [column for column in columns if column not in years]


def as_rate(column: Column, total: Column) -> str:
    """The argument that makes a column a yearly rate of the growth that `total` means."""
    table = total.name.partition(" ")[0] or "load"
    return column.say(f"{total.label} {table} {RATE} [%]".strip())


def _cell_if(column: Column, naming: Column, key: Callable[[str], str], name: str, row: Any) -> Any:
    """The cell of `column`, in a row whose cell of `naming` means `name`."""
    return column.cell(row) if key(clean(naming.cell(row))) == name else ""


def _end_of_span(position: int, end: int, row: list[Any]) -> Any:
    span = _SPAN.fullmatch(clean(row[position]))
    return span[end] if span else row[position] if end == 1 else ""
