"""The terms of the reader: a table's fields, a file's columns, and the caller's options."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.files import quoted
from pp_robust_tep.io.sheets.units import BY_SUFFIX, UNIT_IN_NAME, Quantity
from pp_robust_tep.io.text import clean, fold

Columns = Mapping[str, str | None] | None
"""By header: what the column is, like `"length [m]"`; its unit alone, like `"[m]"`; or None."""
EVERY_COLUMN = "*"
_ITEMS_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Field:
    """Something that a table holds.

    Attributes:
        name: That in our own tables.
        synonyms: Its other headers, with commas between them.
        kind: What its cells are: a quantity, whole numbers, flags, labels of something in the
            net, or new text. A name that ends in a unit tells the quantity itself.
        without_unit: What becomes of numbers whose unit nothing states: they are in our own unit,
            also with a warning; or they are refused, or left out.
        repeats: Whether several columns may give it.
        is_limit: Whether a cell may be infinite.
    """

    name: str
    synonyms: str = ""
    kind: Quantity | Literal["count", "flag", "label", "text"] = "label"
    without_unit: Literal["assume", "warn", "refuse", "skip"] = "assume"
    repeats: bool = False
    is_limit: bool = False

    @cached_property
    def quantity(self) -> Quantity | None:
        if isinstance(self.kind, Quantity):
            return self.kind
        return BY_SUFFIX[found[0]] if (found := UNIT_IN_NAME.search(self.name)) else None


@dataclass(eq=False)
class Column:
    """What a column of a file means.

    Attributes:
        field: None if it is unknown or left out.
        label: The element or zone that its header names.
        unit: The text of the unit in its header.
        is_exact: Whether the header is a name like `length_km`, which states our own unit.
        rank: Of several columns for one field, that of the lowest is read.
        told: What the option `columns` says of it.
        is_unit_told: Whether `unit` comes from that option, and so overrides the file's.
        beside: The position of the column that gives its unit row by row.
        pick: Gets its cell from a row, where that is not simply the one at `position`.
        read_as: The field for the user's eyes, where there is more to say than its name.
        read_in: Likewise, the unit or the time zone.
        left_out: Why it is not read.
    """

    field: Field | None = None
    label: str = ""
    unit: str = ""
    is_exact: bool = False
    rank: int = 0
    position: int = 0
    header: str = ""
    told: str = ""
    is_unit_told: bool = False
    beside: int | None = None
    pick: Callable[[list[Any]], Any] | None = None
    read_as: str = ""
    read_in: str = ""
    left_out: str = ""

    @property
    def name(self) -> str:
        return self.field.name if self.field else ""

    @property
    def quantity(self) -> Quantity | None:
        return self.field.quantity if self.field else None

    @property
    def holds_numbers(self) -> bool:
        return bool(self.field and (self.quantity or self.field.kind == "count"))

    @property
    def title(self) -> str:
        return self.header or f"column {self.position + 1}"

    def cell(self, row: list[Any]) -> Any:
        if self.pick:
            return self.pick(row)
        return row[self.position] if self.position < len(row) else None

    def say(self, meaning: str | None) -> str:
        """The argument that gives this column a meaning, for a message."""
        title = self.title if len(self.title) < 100 else f"column {self.position + 1}"
        return f"columns={ {title: meaning}!r}"


@dataclass(frozen=True)
class Reading:
    """What a reader made of a file. Each reader hands one to its argument `on_read`.

    Attributes:
        source: The file, and its sheet.
        header_row: The header's row, numbered as a spreadsheet shows it.
        n_rows: How many rows below it were read.
        columns: A row for each column, with its `header`, and either the `field` that it became
            and the `unit` or time zone in which it was read, or why it was `left_out`.
        rows_left_out: What each row is that was not read, by its number.
    """

    source: str
    header_row: int
    n_rows: int
    columns: pd.DataFrame
    rows_left_out: dict[int, str]

    def __str__(self) -> str:
        rows = f"{self.n_rows:,} row" + "s" * (self.n_rows != 1)
        lines = [f"Read {self.source}: {rows} below row {self.header_row}"]
        groups: dict[tuple[str, ...], list[str]] = {}
        for header, name, unit, reason in self.columns.itertuples(index=False):
            meaning = f"left out: {reason}" if reason else name + f" [{unit}]" * bool(unit)
            alike = groups.setdefault((name.split(" ")[0], unit, reason), [])
            alike.append(f"{quoted(header)} -> {meaning}")
        for row, kind in self.rows_left_out.items():
            groups.setdefault((kind,), []).append(f"row {row} -> left out: {kind}")
        for alike in groups.values():
            hidden = len(alike) - _ITEMS_SHOWN
            lines += alike[:_ITEMS_SHOWN] + [f"and {hidden:,} more like these"] * (hidden > 0)
        return "\n  ".join(lines)


OnRead = Callable[[Reading], object] | None


@dataclass
class Options:
    """The arguments that all readers share."""

    columns: Columns = None
    match: Any = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Any = None
    ignore: Iterable[str] = ()
    on_read: OnRead = None
    told: dict[str, str | None] = field(init=False)

    def __post_init__(self) -> None:
        given = {} if self.columns is None else self.columns
        if not isinstance(given, Mapping) or not all(
            meaning is None or (isinstance(meaning, str) and meaning.strip())
            for meaning in given.values()
        ):
            raise option_error("columns", "must be a dict like {'Len': 'length [m]', 'X': None}")
        if self.on_read is not None and not callable(self.on_read):
            raise option_error("on_read", "must be a function, such as print")
        self.ignore = [self.ignore] if isinstance(self.ignore, str) else list(self.ignore)
        told = {**given, **dict.fromkeys(self.ignore)}
        self.told = {fold(clean(header)): meaning for header, meaning in told.items()}


class SharedColumns(dict[str, str | None]):
    """`columns` for several files. It collects their `titles`, as no one file needs each header."""

    def __init__(self, columns: Any) -> None:
        super().__init__(columns)
        self.titles: list[str] = []


def require_headers(columns: Columns, titles: list[str]) -> None:
    """Refuse a header that is not there, since its column would be read as if nothing was said."""
    if isinstance(columns, SharedColumns):
        columns.titles += titles
    elif columns:
        present = {EVERY_COLUMN, *map(fold, titles)}
        for header in (header for header in columns if fold(clean(header)) not in present):
            close = difflib.get_close_matches(str(header), titles[:1000], n=1)
            hint = "".join(f"; did you mean {quoted(title)}?" for title in close)
            raise option_error("columns", f"no column is headed {quoted(header)}{hint}")
