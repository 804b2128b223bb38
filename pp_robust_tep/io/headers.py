"""Taking a header apart: the words that name a column, and the unit that follows them."""

import re
from collections.abc import Callable, Hashable

from pp_robust_tep.io import units
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.sheets import Row, Sheet
from pp_robust_tep.io.text import fold

_WORD_END = re.compile(r"(?<=[^\W_])(?![^\W_])|(?<=%)|(?<=[a-z])(?=[A-Z])")
_LONGEST_HEADER = 100


def best_known_row(column_of: Callable[[str], Hashable], rows: list[Row]) -> tuple[int, int]:
    return best_row([len(set(filter(None, map(column_of, cells)))) for _, cells in rows], rows)


def best_row(known: list[int], rows: list[Row]) -> tuple[int, int]:
    """The first row with the most `known` headers; a lone one, such as `Name`, makes no table."""
    if max(known) < 2:
        widths = [len(list(filter(None, cells))) for _, cells in rows]
        return widths.index(max(widths)), 0
    return known.index(max(known)), max(known)


def headers_to_read(sheet: Sheet, ignored: set[str]) -> dict[int, str]:
    return {p: text for p, text in enumerate(sheet.header) if text and fold(text) not in ignored}


def splits(header: str, footnote_marks: str = "*†¹²³") -> list[tuple[str, str]]:
    """Each way to cut a header after a word, the longest start first."""
    if len(header) > _LONGEST_HEADER:
        return []
    header = " ".join(header.split()).rstrip(footnote_marks + " ")
    return [(header[: m.end()], header[m.end() :]) for m in _WORD_END.finditer(header)][::-1]


def unwrapped(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"[(\[][^()\[\]]*[)\]]", text) else text


def looks_like_unit(rest: str) -> bool:
    """`(furlong)`, `per year` and `in p.u.` do; `centre`, after `cost`, does not."""
    first, *_ = re.split(r"[ _]", fold(rest))
    return rest[0] in "([/" or first in ("per", "in") or units.is_unit(first)


def refuse_second(header: str, row: int, column: str, problems: Problems) -> None:
    problems.add(header, row, f"is a second column {column}; the option ignore leaves one out")


def refuse_misspelt(header: str, row: int, spelling: str, problems: Problems) -> None:
    hint = f"did you mean {spelling}? If not, the option ignore leaves it out"
    problems.add(header, row, f"is no known column; {hint}")


def warn_unknown(header: str, problems: Problems) -> None:
    problems.warn(f"column {quoted(header)} is not known, and is left out")
