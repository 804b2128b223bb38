"""The headers of a file of generator costs and limits."""

import re
from functools import lru_cache

from pp_robust_tep.io.files import Problems
from pp_robust_tep.io.headers import (
    best_row,
    headers_to_read,
    looks_like_unit,
    refuse_misspelt,
    refuse_second,
    splits,
    warn_unknown,
)
from pp_robust_tep.io.sheets import Row, Sheet
from pp_robust_tep.io.table_units import UNIT_HEADER
from pp_robust_tep.io.text import fold, header_key, is_misspelling

KEYS = ("name", "bus", "machine_id", "element_type", "element")
LIMITS = ("min_p_mw", "max_p_mw")
COSTS = ("cp1_eur_per_mw", "cp2_eur_per_mw2", "cp0_eur")
_LIMIT = "{m}, {m} p, p {m}, {m} power, {m} output, {m} generation, {m} capacity"
_SYNONYMS = {
    "name": "generator, generator name, gen, gen name, unit name, plant, plant name, mrid, "
    "origin id, kraftwerk",
    "bus": "bus number, bus no, bus id, bus name, bus index, node, node name, knoten",
    "machine_id": "id, gen id, generator id, unit id",
    "element_type": "et",
    "element": "index",
    "min_p_mw": f"{_LIMIT.format(m='min')}, {_LIMIT.format(m='minimum')}, pb, mindestleistung",
    "max_p_mw": f"{_LIMIT.format(m='max')}, {_LIMIT.format(m='maximum')}, pt, capacity, "
    "installed capacity, nennleistung",
    "cp1_eur_per_mw": "cost, costs, price, marginal cost, variable cost, linear cost, "
    "generation cost, energy cost, operating cost, srmc, cp1, grenzkosten, kosten",
    "cp2_eur_per_mw2": "quadratic cost, cp2",
    "cp0_eur": "no load cost, constant cost, cp0",
}
_SPELLINGS = {
    header_key(spelling): (column, spelling)
    for column, synonyms in _SYNONYMS.items()
    for spelling in (*synonyms.split(", "), column)
}
_SHORTEST_MISSPELT = 6
"""One slip in a shorter header gives another word, such as Qmax for Pmax."""


class Columns:
    """The position of each known column, the unit in its header, and its column of units."""

    def __init__(self, sheet: Sheet, ignored: set[str], problems: Problems) -> None:
        self.positions: dict[str, int] = {}
        self.units: dict[str, str] = {}
        self.unit_columns: dict[str, int] = {}
        headers = headers_to_read(sheet, ignored)
        meanings = {p: meaning for p, text in headers.items() if (meaning := _meaning(text))}
        for position, (column, unit) in meanings.items():
            if column in self.positions:
                refuse_second(headers[position], sheet.header_row, column, problems)
            self.positions[column], self.units[column] = position, unit
        for position in sorted(headers.keys() - meanings.keys()):
            self._place_other(position, headers[position], sheet.header_row, problems)
        if "machine_id" in self.positions and self.positions.keys().isdisjoint({"name", "bus"}):
            self.positions["name"] = self.positions.pop("machine_id")
        for needed, text in (
            ({"name", "bus", "element"}, "name, bus or element, to tell the generator"),
            ({*COSTS, *LIMITS}, "cost_per_mwh, min_p_mw or max_p_mw"),
        ):
            if needed.isdisjoint(self.positions):
                problems.add("", sheet.header_row, f"the header lacks a column {text}")

    def _place_other(self, position: int, header: str, row: int, problems: Problems) -> None:
        subject, _, last = fold(header).replace("_", " ").rpartition(" ")
        to_the_left = next((c for c, p in self.positions.items() if p == position - 1), "")
        owner = (_meaning(subject) or ("",))[0] if subject else to_the_left
        if fold(header) in ("currency", "währung"):
            self.unit_columns[COSTS[0]] = position
        elif UNIT_HEADER.fullmatch(last) and owner in (*COSTS, *LIMITS):
            self.unit_columns[owner] = position
        elif fold(header) == "unit" and "name" not in self.positions:
            self.positions["name"] = position
        elif (meant := _misspelt(header)) and meant[0] not in self.positions:
            refuse_misspelt(header, row, meant[1], problems)
        else:
            warn_unknown(header, problems)


def find_header(rows: list[Row]) -> tuple[int, int]:
    """The first row with the most known headers, of which one is a cost or a limit."""
    found = [{meaning[0] for meaning in map(_meaning, cells) if meaning} for _, cells in rows]
    known = [len(columns) if len(columns) > 1 and columns - set(KEYS) else 0 for columns in found]
    return best_row(known, rows)


def _cuts(header: str) -> list[tuple[str, str]]:
    """`splits`, but a last ² squares a unit, and `Pmax %` does not name the column `Pmax`."""
    cuts = splits(header, footnote_marks="*†")
    return [(start, rest.strip(" _,:-#")) for start, rest in cuts if not start.endswith("%")]


@lru_cache(maxsize=1024)
def _meaning(header: str) -> tuple[str, str] | None:
    """The column and the text of its unit."""
    for start, rest in _cuts(header):
        column, spelling = _SPELLINGS.get(header_key(start), ("", ""))
        if column and not rest:
            is_own = spelling == column
            return column, ("MW" if column in LIMITS else "own") if is_own else ""
        if column in (*COSTS, *LIMITS) and (
            looks_like_unit(rest) or "/" in re.split(r"[ _]", fold(rest))[0]
        ):
            return column, rest.removeprefix("/") if column in LIMITS else rest
    return None


def _misspelt(header: str) -> tuple[str, str] | None:
    starts = [start for start, _ in _cuts(header) if len(header_key(start)) >= _SHORTEST_MISSPELT]
    close = (
        (column, spelling)
        for start in starts
        for key, (column, spelling) in _SPELLINGS.items()
        if key != header_key(start) and is_misspelling(start, spelling)
    )
    return next(close, None)
