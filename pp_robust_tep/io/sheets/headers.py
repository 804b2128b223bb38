"""The one matcher of headers: some words that a schema knows, and the unit that follows them."""

import re
from collections.abc import Callable

from pp_robust_tep.io.sheets import units
from pp_robust_tep.io.sheets.fields import Column
from pp_robust_tep.io.text import fold, header_key

UNIT_HEADER = re.compile(r"units?( of measure(ment)?)?|uom|einheit|unité")
_WORD_END = re.compile(
    r"(?<=[^\W_])(?![^\W_])|(?<=%)|(?<=\w[.)])|(?<=[a-z])(?=[A-Z])|(?<=[a-z\d])(?=[kMG]W$)"
)
_FOOTNOTE_MARKS = re.compile(r"([*†¹³ ]|(?<!W)(?<!Wh)²)+$")
_LONGEST_HEADER = 120


def splits(header: str) -> list[tuple[str, str]]:
    """Each way to cut a header after a word, the longest start first."""
    if len(header) > _LONGEST_HEADER:
        return []
    header = _FOOTNOTE_MARKS.sub("", " ".join(header.split()))
    return [(header[: m.end()], header[m.end() :]) for m in _WORD_END.finditer(header)][::-1]


def match(header: str, named: Callable[[str], Column | None], remarks: str = "") -> Column | None:
    """The longest start that is `named`, and that is followed by nothing or by a unit.

    After the name of a field without a unit, the pattern `remarks` may follow.
    """
    for words, rest in splits(header):
        if (column := named(words)) is None:
            continue
        rest, quantity = rest.strip(" _,:-#"), column.quantity
        if quantity is None:
            if not header_key(rest) or re.fullmatch(remarks, fold(rest)):
                column.rank += bool(header_key(rest))
                return column
            continue
        if rest.startswith("/") and units.is_unit_for(rest[1:], quantity):
            rest = rest[1:].strip()  # `Length / m`
        if units.says_nothing(rest, quantity):
            return column
        unit = units.parse_unit(rest, quantity)
        if not (unit or looks_like_unit(rest, quantity)) or (column.label and _is_a_name(rest)):
            continue
        # Of `X (ohm)` and `X (ohm/km)`, the one that needs no other column is better.
        is_derived = unit and (unit.is_mva or bool(unit.per) != quantity.is_per_km)
        column.rank = max(column.rank, (2 if is_derived else 1) if unit else 3)
        column.unit = _unwrapped(rest)
        return column
    return None


def split_off_unit(header: str, quantity: units.Quantity) -> tuple[str, str]:
    """The words and the unit of a header that no schema knows; the unit may be empty."""
    for words, rest in reversed(splits(header)):
        rest = rest.strip(" _,:-/")
        if rest and units.is_unit_for(rest, quantity) and not _is_a_name(rest):
            return words, _unwrapped(rest)
    return header, ""


def looks_like_unit(rest: str, quantity: units.Quantity) -> bool:
    """`(furlong)`, `per year` and `in p.u.` do; `centre`, after `cost`, does not."""
    first, *_ = re.split(r"[ _]", fold(rest))
    return rest[0] in "([/" or first in ("per", "in") or units.is_unit_for(first, quantity)


def is_clear_unit(text: str) -> bool:
    """Whether a text, on its own among names, is a unit that a power might be given in."""
    return units.is_unit_for(text, units.POWER) and not _is_a_name(text)


def _is_a_name(rest: str) -> bool:
    """`North A`, `North W` and `North 1000` are likelier other loads than units."""
    return rest[0].isdigit() or (len(rest) == 1 and rest.isalpha())


def _unwrapped(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"[(\[][^()\[\]]*[)\]]", text) else text
