"""The headers of a file of periods or of operating states.

A row belongs to one period or state. It sets values in *wide* columns, whose headers say what
they set, and in the four columns of the *long* form, whose cells say it.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache, partial

from pp_robust_tep.io import units
from pp_robust_tep.io.cell_units import is_amount
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.headers import (
    best_known_row,
    headers_to_read,
    looks_like_unit,
    refuse_second,
    splits,
    unwrapped,
    warn_unknown,
)
from pp_robust_tep.io.sheets import Row, Sheet
from pp_robust_tep.io.table_units import UNIT_HEADER
from pp_robust_tep.io.text import fold, header_key
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES
from pp_robust_tep.net.tables.settable import SETTABLE

GROWTH, FACTOR, TOTAL = RELATIVE = ("growth", "factor", "total")
"""What stands in place of a column, to change powers in proportion to the net's."""
LONG = ("element_type", "element", "column", "value")

_LONG_SYNONYMS = {
    "element_type": "table, component, type",
    "element": "element name, element index, element id",
    "column": "parameter, attribute, field, property",
    "value": "new value, wert",
}
_SYNONYMS = {  # the clearest first
    "period": {
        "year": "first year, start year, from year, study year, planning year, jahr, start, from, "
        "von, period, periods",
        "n_years": "years, number of years, no of years, period length, duration, length, jahre, "
        "dauer",
        "last_year": "end year, to year, end, to, until, bis",
        **_LONG_SYNONYMS,
    },
    "operating_state": {
        "operating_state": "state, state name, name, snapshot, season, case, scenario, block, "
        "zustand",
        "hours": "annual hours, hours a year, duration, h, stunden, dauer",
        **_LONG_SYNONYMS,
    },
}
_FIXED = {
    kind: {
        header_key(spelling): (name, rank)
        for name, synonyms in columns.items()
        for rank, spelling in enumerate((name, *synonyms.split(", ")))
    }
    for kind, columns in _SYNONYMS.items()
}
_TABLE_WORDS = {
    "load": ("demand", "last"),
    "gen": ("generator",),
    "sgen": ("static generator",),
    "trafo": ("transformer",),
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
    **dict.fromkeys(("multiplier", "skalierung"), FACTOR),
    **dict.fromkeys(("total", "peak"), TOTAL),
    "": "",
}
_BY_SUFFIX = {
    "_eur_per_mw": units.PRICE,
    "_mw": units.POWER,
    "_mvar": units.REACTIVE_POWER,
    "_percent": units.PERCENTAGE,
    "_degree": units.ANGLE,
    "_ka": units.RATING,
    "_pu": units.RATIO,
}
_BY_NAME = {
    **dict.fromkeys(("scaling", "df", "tau", "alpha", FACTOR), units.RATIO),
    **dict.fromkeys(("construction_cost", "cp0_eur"), units.MONEY),
    **{GROWTH: units.PERCENTAGE, TOTAL: units.POWER, "shedding_cost": units.PRICE},
    **{"hours": units.HOURS, "n_years": units.YEARS},
}
_SUFFIX = re.compile(f"({'|'.join(_BY_SUFFIX)})$")
_WIDE = {
    **{
        word + header_key(spelling): (table, column, spelling == column)
        for word, table in TABLES.items()
        for column in SETTABLE[table]
        for spelling in (_SUFFIX.sub("", column), column)
    },
    **{
        word + ending: (table, measure, False)
        for word, table in TABLES.items()
        for ending, measure in _RELATIVE_WORDS.items()
        if table in UNCERTAIN_TYPES
    },
}
_OF_ALL = re.compile(r"((total|peak|system|cumulative|all) ?)*")
_LABEL_AND_UNIT = re.compile(r"(.*?) ?([(\[][^()\[\]]*[)\]]|%|(?<= )[kMG]W|)")
YEARLY = re.compile(
    r"annual|yearly|\bp\.? ?a\b|(per |/ ?|\ba )(year|yr|annum|a)\b|cagr|yoy|jährlich"
)
NOT_YEARLY = (
    "growth must be the total against the net, and not a yearly rate: "
    "2% a year for 10 years is 21.9%"
)


@dataclass(frozen=True)
class Target:
    """What a value sets. `label` names an element or a zone, and is empty for all rows."""

    table: str
    column: str
    label: str = ""


@dataclass
class Columns:
    """The positions of the `fixed` columns by name; by position, the `wide` ones and all units."""

    fixed: dict[str, int] = field(default_factory=dict)
    wide: dict[int, Target] = field(default_factory=dict)
    units: dict[int, tuple[str, ...]] = field(default_factory=dict)


def quantity_of(column: str) -> units.Quantity:
    suffix = _SUFFIX.search(column)
    return _BY_SUFFIX[suffix[0]] if suffix else _BY_NAME.get(column, units.UNITLESS)


def find_header(kind: str, rows: list[Row]) -> tuple[int, int]:
    def column_of(header: str) -> object:
        return fixed[0] if (fixed := _fixed(kind, header)) else _wide(header)

    position, known = best_known_row(column_of, rows)
    # Periods and states share most headers, and often a workbook.
    named = {fixed[0] for fixed in map(partial(_fixed, kind), rows[position][1]) if fixed}
    return position, 0 if named.isdisjoint({"year", "last_year", "operating_state"}) else known


def assign_columns(
    kind: str, sheet: Sheet, rows: list[Row], ignored: set[str], problems: Problems
) -> Columns:
    headers = headers_to_read(sheet, ignored)
    meanings = {p: fixed for p, text in headers.items() if (fixed := _fixed(kind, text))}
    columns, refuse = Columns(), partial(problems.add, row=sheet.header_row)
    for position, (name, rank, stated) in sorted(meanings.items(), key=lambda item: item[1][1]):
        if columns.fixed.setdefault(name, position) == position:
            columns.units[position] = stated
        elif rank == meanings[columns.fixed[name]][1]:
            refuse_second(headers[position], sheet.header_row, name, problems)
        else:
            problems.warn(
                f"column {quoted(headers[position])} is left out, as another gives {name}"
            )
    for position, header in headers.items():
        if position in meanings:
            continue
        cells = [row[position] for _, row in rows if position < len(row)]
        if UNIT_HEADER.fullmatch(fold(header)) and "value" in columns.fixed:
            columns.fixed["unit"] = position
        elif "growth" in fold(header) and YEARLY.search(fold(header)):
            refuse(header, message=NOT_YEARLY)
        elif wide := _wide(header):
            columns.wide[position], columns.units[position] = wide
        elif any(map(is_amount, cells)):
            message = (
                "is no known column; head it like 'load growth (%)', 'sgen scaling' or 'line df', "
                "or let the option ignore leave it out"
            )
            refuse(header, message=message)
        else:
            warn_unknown(header, problems)
    needed = ["year"] if kind == "period" else ["operating_state", "hours"]
    for name in (*needed, *(LONG if columns.fixed.keys() & {"column", "value"} else ())):
        if name not in columns.fixed:
            shown = "name" if name == "operating_state" else name
            refuse(shown, message="the header lacks this column")
    if "value" not in columns.fixed:
        for position in (columns.fixed.pop(name) for name in LONG if name in columns.fixed):
            message = "needs the columns column and value, or the option ignore"
            refuse(headers[position], message=message)
    return columns


@lru_cache(maxsize=1024)
def _fixed(kind: str, header: str) -> tuple[str, int, tuple[str, ...]] | None:
    """The column, how far the header is from its name, and the units that the header gives."""
    for start, rest in splits(header):
        name, rank = _FIXED[kind].get(header_key(start), ("", 0))
        if not name:
            continue
        quantity, rest = quantity_of(name), rest.strip(" _,:-")
        own = (start,) if name != "value" and units.parse_unit(start, quantity) else ()
        if not rest or (name == "hours" and YEARLY.fullmatch(fold(unwrapped(rest)))):
            return name, rank, own
        if name in ("hours", "n_years", "value"):
            if looks_like_unit(rest) or units.parse_unit(rest, quantity):
                return name, rank, (*own, unwrapped(rest))
        elif unwrapped(rest) != rest:  # a remark, such as `(empty for all)`
            return name, rank, ()
    return None


@lru_cache(maxsize=1024)
def _wide(header: str) -> tuple[Target, tuple[str, ...]] | None:
    """`North load growth (%)` and `load growth North (%)` are the same."""
    found = [
        (len(key), before, *_WIDE[key], rest)
        for before, tail in [("", header), *splits(header)]
        for start, rest in splits(tail)
        if (key := header_key(start)) in _WIDE
    ]
    for start, rest in splits(header):  # growth and scaling alone are those of the loads
        if (measure := _RELATIVE_WORDS.get(header_key(start))) in (GROWTH, FACTOR) and not found:
            found = [(0, "", "load", measure, False, rest)]
    if not found:
        return None
    _, before, table, column, has_unit_in_name, rest = max(found, key=lambda own: own[0])
    parts = _LABEL_AND_UNIT.fullmatch(rest := rest.lstrip(")]").strip(" _,:-"))
    assert parts is not None
    after, unit = ("", rest) if units.is_unit(rest.lstrip("/")) else parts.groups()
    unit = unwrapped(unit.lstrip("/ "))
    is_of_all = bool(_OF_ALL.fullmatch(fold(before)))
    if after and not is_of_all:
        return None
    if not column:  # `Load (%)`, `Load (MW)` or `Peak load`; but `Load` alone may be either
        if after or not (unit or (before and is_of_all)):
            return None
        column = FACTOR if units.parse_unit(unit, units.RATIO) else TOTAL
    own = (quantity_of(column).own,) if has_unit_in_name and _SUFFIX.search(column) else ()
    own = () if quantity_of(column) is units.PRICE else own
    return Target(table, column, after if is_of_all else before), (*own, unit)
