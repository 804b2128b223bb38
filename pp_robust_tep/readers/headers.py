"""Taking a header apart: the words that name a column, and the unit that follows them."""

import re
from collections.abc import Callable, Hashable

from pp_robust_tep.readers import units
from pp_robust_tep.readers.sheets import Row
from pp_robust_tep.readers.text import fold

_WORD_END = re.compile(r"(?<=[^\W_])(?![^\W_])|(?<=%)|(?<=[a-z])(?=[A-Z])")
_LONGEST_HEADER = 100


def best_known_row(column_of: Callable[[str], Hashable], rows: list[Row]) -> tuple[int, int]:
    """The first row with the most known headers; a lone one, such as `Name`, makes no table."""
    known = [len(set(filter(None, map(column_of, cells)))) for _, cells in rows]
    if max(known) < 2:
        widths = [len(list(filter(None, cells))) for _, cells in rows]
        return widths.index(max(widths)), 0
    return known.index(max(known)), max(known)


def splits(header: str) -> list[tuple[str, str]]:
    """Each way to cut a header after a word, the longest start first."""
    if len(header) > _LONGEST_HEADER:
        return []
    header = " ".join(header.split()).rstrip("*†¹²³ ")
    return [(header[: m.end()], header[m.end() :]) for m in _WORD_END.finditer(header)][::-1]


def unwrapped(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"[(\[][^()\[\]]*[)\]]", text) else text


def looks_like_unit(rest: str) -> bool:
    """`(furlong)`, `per year` and `in p.u.` do; `centre`, after `cost`, does not."""
    first, *_ = re.split(r"[ _]", fold(rest))
    return rest[0] in "([/" or first in ("per", "in") or units.is_unit(first)
