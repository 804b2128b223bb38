"""Numbers as people write them. One decimal mark holds for a whole file."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import option_error
from pp_robust_tep.io.files import quoted
from pp_robust_tep.io.text import clean

_OTHER_MARK = {".": ",", ",": "."}
_GROUPERS = " '’\xa0\u202f\u2009"
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: 45, 0x2013: 45}
_PLAIN = b"0123456789+-eE \n"


def _number_pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}{_GROUPERS}]\d{{3}})+"
    return rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"


_NUMBER = {mark: re.compile(_number_pattern(mark), re.ASCII) for mark in ".,"}
_OTHER_LINE = {
    mark: re.compile(rf"\n(?! *{_number_pattern(mark)} *(?:\n|\Z))", re.ASCII) for mark in ".,"
}
_TELLING_LINE = re.compile(r"^(?! *[+-]?[1-9]\d{0,2}[.,]\d{3} *$)[^.,\n]*[.,].*", re.MULTILINE)


def parse_number(cell: object, mark: str) -> float:
    """The finite number in a cell under the decimal mark `mark`, else NaN."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell) if abs(cell) < 1e308 else math.nan
    text = clean(cell).translate(_TO_ASCII)
    if text[:1] == "(" and text[-1:] == ")":
        text = "-" + text[1:-1]
    elif text[-1:] == "-":
        text = "-" + text[:-1]
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    number = float(_without_groups(text, mark))
    return number if math.isfinite(number) else math.nan


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(not math.isnan(parse_number(cell, mark)) for mark in ".,")


def whole_number(cell: object) -> int | None:
    """The whole number in a cell, if the decimal mark leaves no doubt about it."""
    wholes = {number for mark in ".," if (number := parse_number(cell, mark)).is_integer()}
    return int(wholes.pop()) if len(wholes) == 1 else None


def converted(number: float, factor: float) -> float:
    """Rounded, so that 4.1 M€ is 4100000, and not 4099999.9999999995."""
    return number if factor == 1 else float(f"{number * factor:.15g}")


class NumberReader:
    """Reads a file's numbers block by block, and learns the decimal mark on the way.

    `1,5` or `1.234,5` prove a decimal comma; `1.234` alone proves nothing.
    """

    def __init__(self, decimal: str | None, comma_separated: bool) -> None:
        if decimal not in (None, ".", ","):
            raise option_error("decimal", f"must be '.' or ','; got {decimal!r}")
        self._mark = decimal
        self._reason = "as the option decimal says"
        self._comma_separated = comma_separated
        self._blocks: list[dict[str, Floats]] = []
        self._doubt: tuple[int, object] | None = None
        self._count = 0

    def add(self, cells: Sequence[Any]) -> list[int]:
        """Read more cells, and return the positions of those that hold no number."""
        lines = _as_lines(cells)
        if self._mark is None:
            self._learn_mark(lines or "\n".join(cell for cell in cells if isinstance(cell, str)))
        block = {mark: _parse_block(cells, lines, mark) for mark in self._mark or ".,"}
        values = block[self._mark or "."]
        if self._mark is None:
            in_doubt = np.flatnonzero(abs(block["."] - block[","]) > 0).tolist()
            if not in_doubt:
                block[","] = values
            elif self._doubt is None:
                # Between commas that separate fields, a point is decimal unless shown otherwise.
                open_to_both = (p for p in in_doubt if not self._comma_separated or "," in cells[p])
                self._doubt = next(((self._count + p, cells[p]) for p in open_to_both), None)
        self._blocks.append(block)
        self._count += len(cells)
        return np.flatnonzero(np.isnan(values)).tolist()

    def doubt(self) -> tuple[int, str] | None:
        """Position of, and message for, a cell that the whole file leaves ambiguous."""
        if self._mark is not None or self._doubt is None:
            return None
        position, cell = self._doubt
        small, large = sorted((parse_number(cell, mark) for mark in ".,"), key=abs)
        return position, (
            f"{quoted(cell)} may mean {small:g} or {large:g}; "
            "the option decimal='.' or decimal=',' tells the decimal mark"
        )

    def values(self) -> Floats:
        """All cells read so far; NaN where there was no number."""
        return np.concatenate([np.empty(0), *(block[self._mark or "."] for block in self._blocks)])

    def complaint(self, cell: object) -> str:
        """Why a cell is no number."""
        if not clean(cell):
            return "the cell is empty, and needs a number"
        if is_number(cell):
            return (
                f"{quoted(cell)} is no number if {self._mark!r} is the decimal mark, {self._reason}"
            )
        return f"{quoted(cell)} is not a finite number"

    def _learn_mark(self, lines: str) -> None:
        if "." not in lines and "," not in lines:
            return
        for line in _TELLING_LINE.finditer(lines):
            marks = [mark for mark in ".," if not math.isnan(parse_number(line[0], mark))]
            if len(marks) == 1:
                self._mark, self._reason = marks[0], f"as in {quoted(line[0].strip())}"
                return


def _as_lines(cells: Sequence[Any]) -> str | None:
    """Text cells, one to a line, so that a block is checked and converted at once."""
    try:
        lines = "\n".join(cells)
    except TypeError:
        return None
    return lines if lines.count("\n") == len(cells) - 1 else None


def _without_groups(text: str, mark: str) -> str:
    for grouper in _OTHER_MARK[mark] + _GROUPERS:
        text = text.replace(grouper, "")
    return text.replace(",", ".")


def _parse_block(cells: Sequence[Any], lines: str | None, mark: str) -> Floats:
    values = _parse_at_once(cells, lines, mark)
    if values is None:
        return np.array([parse_number(cell, mark) for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _parse_at_once(cells: Sequence[Any], lines: str | None, mark: str) -> Floats | None:
    try:
        if lines is None:
            return np.array(cells, dtype=float) if set(map(type, cells)) <= {int, float} else None
        if lines.isascii() and not lines.encode().translate(None, _PLAIN + mark.encode()):
            return np.array(cells if mark == "." else lines.replace(",", ".").split("\n"), float)
    except (ValueError, OverflowError):
        pass  # thousands set off by spaces, or a cell that the careful reading will name
    if lines is None or _OTHER_LINE[mark].search("\n" + lines):
        return None
    return np.array(_without_groups(lines, mark).split("\n"), dtype=float)
