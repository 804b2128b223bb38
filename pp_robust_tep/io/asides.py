"""Rows of a table that hold no data: totals, footnotes and repeated headers."""

import re
from itertools import zip_longest
from typing import Any

from pp_robust_tep.io.numbers import is_number
from pp_robust_tep.io.text import clean, fold

_TOTAL = r"(grand |sub-? ?)?totals?|totale|totaal|sum|summe|summa|suma|gesamt(summe)?|insgesamt|σ"
_STATISTIC = r"mean|average|avg|median|max(imum)?|min(imum)?|peak|std|mittel(wert)?|count"
TOTAL = re.compile(rf"(?<![^\W_])({_TOTAL})(?![^\W_])")
SUMMARY = re.compile(rf"(?<![^\W_])({_TOTAL}|{_STATISTIC})(?![^\W_])")
_NOTE_START = re.compile(
    r"(sources?|notes?|remarks?|comments?|quelle|hinweis|anmerkung|units?|nb)( \d)? ?:"
    r"|([*†#©]+|\(?\d\)|\[\d\]) ?[^\W\d]"
)


def starts_a_note(cell: Any) -> bool:
    """Whether a row that begins so is a footnote, whatever commas have made of its rest."""
    return bool(_NOTE_START.match(fold(clean(cell))))


def repeats_header(cells: list[Any], header: list[str]) -> bool:
    """As where two exports are joined. Below a header of indices, the same row may be data."""
    pairs = zip_longest(filter(None, map(clean, cells)), filter(None, header))
    is_equal = all(cell == text for cell, text in pairs)
    return is_equal and not all(map(is_number, filter(None, header)))
