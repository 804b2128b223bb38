"""The headers of a file of candidates: our column names, their usual synonyms, and units."""

from dataclasses import dataclass, field
from functools import lru_cache

from pp_robust_tep.io import units
from pp_robust_tep.io.candidate_kinds import QUANTITIES, Kind
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.headers import (
    best_known_row,
    headers_to_read,
    looks_like_unit,
    refuse_misspelt,
    refuse_second,
    splits,
    unwrapped,
    warn_unknown,
)
from pp_robust_tep.io.sheets import Row, Sheet
from pp_robust_tep.io.table_units import UNIT_HEADER
from pp_robust_tep.io.text import fold, header_key, is_misspelling

_REMARKS = ("", "name", "id", "no", "number", "index", "n", "ypern", "yesperno", "trueperfalse")
"""What may follow the header of a column that has no unit, as `header_key` spells it."""
_FALSE_FRIENDS = ("circuit", "conductors")
"""One letter from a synonym, but a circuit's number and the size of a bundle."""
_SHORTEST_MISSPELT = 5
"""One slip in a shorter header gives another word, or x0 for x."""


@dataclass(frozen=True)
class _Meaning:
    """What a header says. Of several for one column, that of the lowest `rank` is taken."""

    column: str
    spelling: str
    units: tuple[str, ...]
    rank: int


@dataclass
class Columns:
    """By position: the column's name, the units in its header, and its column of units."""

    kind: Kind
    names: dict[int, str] = field(default_factory=dict)
    units: dict[int, tuple[str, ...]] = field(default_factory=dict)
    unit_columns: dict[int, int] = field(default_factory=dict)


def find_header(kind: Kind, rows: list[Row]) -> tuple[int, int]:
    return best_known_row(
        lambda header: (meaning := _meaning(kind, header)) and meaning.column, rows
    )


def assign_columns(kind: Kind, sheet: Sheet, ignored: set[str], problems: Problems) -> Columns:
    headers = headers_to_read(sheet, ignored)
    meanings = _best_meanings(kind, headers)
    columns = Columns(kind)
    seen: set[str] = set()
    for position, meaning in meanings.items():
        if meaning.column in seen:
            refuse_second(headers[position], sheet.header_row, meaning.column, problems)
        seen.add(meaning.column)
        columns.names[position], columns.units[position] = meaning.column, meaning.units
        if meaning.column == "lifetime_years" and meaning.rank:
            problems.warn(
                f"{quoted(headers[position])} makes the cost a capital cost, and not a yearly one"
            )
    present = set(seen)
    for position, header in headers.items():
        if position in meanings:
            continue
        if (owner := _owner_of_units(kind, position, header, columns.names)) is not None:
            columns.unit_columns[owner] = position
        elif (other := _meaning(kind, header)) and other.column in present:
            problems.warn(f"column {quoted(header)} is left out, as another gives {other.column}")
        elif (meant := _misspelt(kind, header)) and meant[0] not in present:
            refuse_misspelt(header, sheet.header_row, meant[1], problems)
            seen.add(meant[0])
        else:
            warn_unknown(header, problems)
    for column in kind.required:
        if column not in seen:
            problems.add(column, sheet.header_row, "the header lacks this column")
    for column in kind.parameters:
        if seen.isdisjoint({column, "std_type"}):
            problems.add(column, sheet.header_row, "the header lacks this column, or std_type")
    return columns


def _best_meanings(kind: Kind, headers: dict[int, str]) -> dict[int, _Meaning]:
    meanings = {p: meaning for p, text in headers.items() if (meaning := _meaning(kind, text))}
    present = {meaning.column for meaning in meanings.values()}
    for position, meaning in list(meanings.items()):
        if meaning.spelling == "total cost" and "max_circuits" in present:
            del meanings[position]  # of one circuit, or of all?
        elif (
            meaning.column == "type"
            and "std_type" not in present
            and set(kind.parameters) - present
        ):
            meanings[position] = _Meaning("std_type", "type", (), 1)
    best: dict[str, int] = {}
    for meaning in meanings.values():
        best[meaning.column] = min(meaning.rank, best.get(meaning.column, meaning.rank))
    meanings = {p: m for p, m in meanings.items() if m.rank == best[m.column]}
    for position in [p for p, m in meanings.items() if m.column == "name" and m.rank][1:]:
        del meanings[position]  # any name will do
    return meanings


@lru_cache(maxsize=1024)
def _meaning(kind: Kind, header: str) -> _Meaning | None:
    for start, rest in splits(header):
        column, spelling = kind.spellings.get(header_key(start), ("", ""))
        rank = int(spelling != column)
        quantity = QUANTITIES.get(column)
        if quantity is None:
            if column and header_key(rest) in _REMARKS:
                return _Meaning(column, spelling, (), rank + bool(header_key(rest)))
            continue
        if spelling == "unit cost" and "per" not in header_key(rest):
            return None  # of a circuit, or of a km?
        in_name = () if rank or column in ("construction_cost", "df") else (quantity.own,)
        rest = rest.strip(" _,:-")
        if rest.startswith("/") and units.parse_unit(rest[1:], quantity):
            rest = rest[1:].strip()  # `Length / m`
        if units.says_nothing(rest, quantity):
            return _Meaning(column, spelling, in_name, rank)
        if unit := units.parse_unit(rest, quantity):
            is_derived = unit.is_mva or bool(unit.per_km) != quantity.is_per_km
            return _Meaning(column, spelling, (*in_name, unwrapped(rest)), 1 + is_derived)
        if looks_like_unit(rest):
            return _Meaning(column, spelling, (*in_name, unwrapped(rest)), 3)
    is_length = len(header) > 1 and header[0].isalpha() and units.parse_unit(header, units.LENGTH)
    if is_length and "length_km" in kind.synonyms:
        return _Meaning("length_km", header, (header,), 3)
    if (money := units.parse_unit(header, units.MONEY)) and money.currency and money.factor > 1:
        return _Meaning("construction_cost", header, (header,), 3)
    return None


def _owner_of_units(kind: Kind, position: int, header: str, names: dict[int, str]) -> int | None:
    """The column whose units stand under `Currency`, `Length unit`, or `Unit` to its right."""
    subject, _, last = fold(header).replace("_", " ").rpartition(" ")
    if last in ("currency", "währung") and not subject:
        subject = "cost"
    elif not UNIT_HEADER.fullmatch(last):
        return None
    meaning = _meaning(kind, subject)
    column = (meaning and meaning.column) if subject else names.get(position - 1)
    owners = [p for p, name in names.items() if name == column and name in QUANTITIES]
    return position - 1 if position - 1 in owners else next(iter(owners), None)


def _misspelt(kind: Kind, header: str) -> tuple[str, str] | None:
    """The one column that a header misses by a slip, and the header mended, with its unit."""
    for start, rest in splits(header):
        key = header_key(start)
        if len(key) < _SHORTEST_MISSPELT or key in _FALSE_FRIENDS:
            continue
        close = {
            column: spelling
            for known, (column, spelling) in kind.spellings.items()
            if abs(len(key) - len(known)) < 2 and is_misspelling(start, spelling)
        }
        if len(close) == 1:
            mended = next(iter(close.values())) + rest
            if (meaning := _meaning(kind, mended)) and meaning.column in close:
                return meaning.column, mended
    return None
