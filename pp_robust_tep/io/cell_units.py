"""Numbers that carry their unit in the cell, as text or through a number format."""

import re
from collections.abc import Sequence
from typing import Any

from pp_robust_tep.io.number_formats import CellUnit, Formatted
from pp_robust_tep.io.numbers import is_number
from pp_robust_tep.io.text import clean
from pp_robust_tep.io.units import MONEY, Quantity, is_unit, is_unit_for, parse_unit

_AMOUNT = re.compile(
    r"(?P<sign>[-+−]?)(?P<before>[^\d(+−-]{0,12}?)"
    r"(?P<number>\(?[-+−]?[.,]?\d(?:[\d.,'’ ]{0,40}\d)?(?:[eE][-+]?\d+)?\)?)(?:[.,]-)?"
    r"(?P<after>[^\d]{0,30})"
)
_PLAIN = b"0123456789+-eE.,' "


def split_unit(cell: Any, quantity: Quantity = MONEY) -> tuple[Any, CellUnit | None]:
    """A cell's number and its unit; the cell itself and None if it is not of that form.

    Hours and years count as units only for their `quantity`, since elsewhere they tell a time.
    """
    if isinstance(cell, Formatted):
        return float(cell), cell.unit
    found = _AMOUNT.fullmatch(clean(cell)) if isinstance(cell, str) else None
    if not found or not (text := f"{found['before']} {found['after']}".strip()):
        return cell, None
    # Only a currency comes first: `A1` and `W 2` are names.
    money = parse_unit(found["before"], MONEY)
    is_known = is_unit_for(text, quantity) or is_unit(text)
    if not is_known or (found["before"].strip() and not (money and money.currency)):
        return cell, None
    return found["sign"] + found["number"], CellUnit(text)


def split_units(cells: Sequence[Any]) -> tuple[list[Any], dict[int, CellUnit]]:
    """The cells without their units, and the unit at each position that had one."""
    numbers, units = list(cells), {}
    if not _are_plain(cells):
        for position, cell in enumerate(cells):
            numbers[position], unit = split_unit(cell)
            if unit:
                units[position] = unit
    return numbers, units


def is_amount(cell: Any) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return is_number(split_unit(cell)[0])


def _are_plain(cells: Sequence[Any]) -> bool:
    """A quick test of a whole block, which spares large files the look at each cell."""
    try:
        return not "".join(cells).encode(errors="replace").translate(None, _PLAIN)
    except TypeError:
        return set(map(type, cells)) <= {int, float}


def converted(number: float, factor: float) -> float:
    """Rounded, so that 4.1 M€ is 4100000, and not 4099999.9999999995."""
    return number if factor == 1 else float(f"{number * factor:.15g}")
