"""Numbers that carry their unit in the cell, as text or through a workbook's number format."""

import operator
import re
from functools import lru_cache
from typing import Any, NamedTuple

from pp_robust_tep.io.sheets.numbers import is_number
from pp_robust_tep.io.sheets.units import MONEY, Quantity, is_unit, is_unit_for, parse_unit
from pp_robust_tep.io.text import clean

_AMOUNT = re.compile(
    r"(?P<sign>[-+−]?)(?P<before>[^\d(+−-]{0,12}?)"
    r"(?P<number>\(?[-+−]?[.,]?\d(?:[\d.,'’ ]{0,40}\d)?(?:[eE][-+]?\d+)?\)?)(?:[.,]-)?"
    r"(?P<after>[^\d]{0,30})"
)
_PIECE = re.compile(r'"[^"]*"?|\[[^\]]*\]?|[\\_*].|General|[eE][+-]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+\.?\d*)\]")
_COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, "=": operator.eq},
    **{">": operator.gt, ">=": operator.ge, "<>": operator.ne},
}
_LONGEST_FORMAT = 255
"""Excel's own limit."""


class CellUnit(NamedTuple):
    """The unit that a cell shows, for its stored number divided by `divisor`.

    `beside` is what a column of units says in the same row.
    """

    text: str = ""
    divisor: int = 1
    beside: str = ""


BARE = CellUnit()


class Formatted(float):
    """A stored number that is shown with a unit."""

    __slots__ = ("unit",)
    unit: CellUnit

    def __str__(self) -> str:
        return float.__repr__(self).removesuffix(".0")


def split_unit(cell: Any, quantity: Quantity = MONEY) -> tuple[Any, CellUnit]:
    """A cell's number and its unit; the cell itself and `BARE` if it is not of that form.

    Hours and years count as units only for their `quantity`, since elsewhere they tell a time.
    """
    if isinstance(cell, Formatted):
        return float(cell), cell.unit
    found = _AMOUNT.fullmatch(clean(cell)) if isinstance(cell, str) else None
    if not found or not (text := f"{found['before']} {found['after']}".strip()):
        return cell, BARE
    # Only a currency comes first: `A1` and `W 2` are names.
    money = parse_unit(found["before"], MONEY)
    is_known = is_unit_for(text, quantity) or is_unit(text)
    if not is_known or (found["before"].strip() and not (money and money.currency)):
        return cell, BARE
    return found["sign"] + found["number"], CellUnit(text)


def is_amount(cell: Any) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return is_number(split_unit(cell)[0])


def shows_unit(number_format: str) -> bool:
    return any(unit != BARE for _, unit in _sections(number_format))


def with_unit(value: Any, number_format: str) -> Any:
    """The value of a cell, as `Formatted` if it is a number that is shown with a unit."""
    if type(value) not in (int, float) or not 0 < abs(value) < 1e308:
        return value
    sections = _sections(number_format)
    if any(condition for condition, _ in sections):
        fitting = (u for c, u in sections if not c or _COMPARISONS[c[0]](value, c[1]))
        unit = next(fitting, BARE)
    else:
        unit = sections[value < 0 and len(sections) > 1][1]
    if unit is BARE:
        return value
    number = Formatted(value)
    number.unit = unit
    return number


@lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[tuple[tuple[str, float] | None, CellUnit]]:
    """The condition and the unit of each part between semicolons."""
    parts: list[list[str]] = [[]]
    for piece in _PIECE.findall(number_format[:_LONGEST_FORMAT]):
        if piece == ";":
            parts.append([])
        else:
            parts[-1].append(piece)
    sections = []
    for pieces in parts[:3]:  # the fourth is for text
        found = next(filter(None, map(_CONDITION.fullmatch, pieces)), None)
        sections.append(((found[1], float(found[2])) if found else None, _unit(pieces)))
    return sections


def _unit(pieces: list[str]) -> CellUnit:
    text, digits = "", ""
    for piece in pieces:
        if piece in "0#?.,/@" or piece.lower() in ("general", "e+", "e-"):
            digits += piece
            text += " "
        elif piece.startswith("[$"):  # a currency, and after the dash a locale
            text += piece[2:].rstrip("]").partition("-")[0]
        elif piece[0] in '"\\':
            text += piece[1:].removesuffix('"')
        elif piece[0] not in "[_*":  # not a colour, nor padding
            text += piece
    text = " ".join(text.split())
    if not any(character.isalpha() or character in "%°€$£¥₹" for character in text):
        text = ""  # signs, brackets and marks between groups of digits
    thousands = sum(map(len, re.findall(r"(?<=[0#?]),+(?=\.|$)", digits)))
    unit = CellUnit(text.strip("-+−(), "), 1000**thousands)
    return BARE if unit == BARE else unit
