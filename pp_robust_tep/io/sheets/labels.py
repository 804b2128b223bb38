"""Which element a cell means: by index or by name, decided once for a whole file."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

import pandas as pd

from pp_robust_tep.errors import option_error, warn
from pp_robust_tep.io.files import quoted
from pp_robust_tep.io.sheets.numbers import is_number, whole_number
from pp_robust_tep.io.text import clean, fold, is_misspelling

Match = Literal["index", "name"] | None

NUMBER_COLUMN = "matpower_number"
"""A bus of a MATPOWER case answers to its number as to its name."""
_EXPLICIT = re.compile(
    r"(?:index\s*:\s*(?P<index>-?\d{1,18})(?:\s+\(.*\))?|name\s*:(?P<name>.+))", re.I
)
_MAX_SUGGESTIONS = 20


class Labels:
    """The indices and names of one table of the net."""

    def __init__(self, element_type: str, table: pd.DataFrame, match: Match = None) -> None:
        if match not in (None, "index", "name"):
            raise option_error("match", f"must be 'index' or 'name'; got {match!r}")
        self._type, self._match = element_type, match
        self._indices = {int(index) for index in table.index}
        self._exact: dict[str, set[int]] = defaultdict(set)
        self._alike: dict[str | int, set[int]] = defaultdict(set)
        for column in table.columns.intersection(["name", NUMBER_COLUMN]):
            for index, value in table[column].dropna().items():
                if name := clean(value):
                    self._exact[name].add(int(index))
                    self._alike[likeness(name)].add(int(index))
        self.names = list(self._exact)

    def knows(self, label: str) -> bool:
        """Whether a label means an element under either reading."""
        return bool(self._by_name(label) or self._by_index(label))

    def resolve(self, labels: Iterable[str]) -> tuple[dict[str, int], dict[str, str]]:
        """The index of each label that is clear, and a complaint about each other one."""
        by_index = {label: self._by_index(label) for label in labels}
        by_name = {label: self._by_name(label) for label in by_index}
        match = self._match or self._only_complete_reading(by_index, by_name)
        found: dict[str, int] = {}
        complaints: dict[str, str] = {}
        for label in by_index:
            readings = {"index": by_index[label], "name": by_name[label]}
            meant = readings[match] if match else by_index[label] | by_name[label]
            if len(meant) == 1:
                found[label] = min(meant)
            elif not meant:
                complaints[label] = self._unknown(label, suggest=len(complaints) < _MAX_SUGGESTIONS)
            elif match or not by_index[label]:
                complaints[label] = (
                    f"{quoted(label)} is the name of each {self._type} of {sorted(meant)[:10]}; "
                    f"write the one you mean as 'index:{min(meant)}'"
                )
            else:
                complaints[label] = (
                    f"{quoted(label)} is the index of {self._type} {min(by_index[label])} and the "
                    f"name of {self._type} {min(by_name[label] - by_index[label])}; "
                    "the option match='index' or match='name' says which"
                )
        return found, complaints

    def unambiguous(self, table: pd.DataFrame) -> dict[int, str]:
        """For each element, a label that reads back whichever others are in the file."""
        names = {int(i): "" if pd.isna(name) else clean(name) for i, name in table["name"].items()}
        if all(self._is_plain_name(name, index) for index, name in names.items()):
            return names
        if all(self._by_name(str(index)) <= {index} for index in names):
            return {index: str(index) for index in names}
        return {
            index: f"index:{index} ({' '.join(name.split())})" if name else f"index:{index}"
            for index, name in names.items()
        }

    def _is_plain_name(self, name: str, index: int) -> bool:
        """Whether a spreadsheet leaves the name as it is, and it means this element alone."""
        plain = name[:1].isalpha() and name.isprintable() and not is_number(name)
        return plain and self._by_name(name) == {index}

    def _only_complete_reading(
        self, by_index: dict[str, set[int]], by_name: dict[str, set[int]]
    ) -> Match:
        # A label that fits neither is refused anyway, and casts no doubt on the others.
        known = [label for label in by_index if by_index[label] or by_name[label]]
        indices_fit = all(by_index[label] for label in known)
        names_fit = all(by_name[label] for label in known)
        if indices_fit == names_fit:
            return None
        reading: Match = "index" if indices_fit else "name"
        if any(by_index[k] and by_name[k] and by_index[k] != by_name[k] for k in known):
            warn(
                f"names and indices of {self._type} overlap, and only the reading by {reading} "
                f"fits the whole file; set the option match to confirm it: match='{reading}'"
            )
        return reading

    def _by_index(self, label: str) -> set[int]:
        explicit = _EXPLICIT.fullmatch(label)
        if explicit and explicit["name"]:
            return self._by_name(label)
        index = int(explicit["index"]) if explicit else whole_number(label)
        return {index} if index is not None and index in self._indices else set()

    def _by_name(self, label: str) -> set[int]:
        explicit = _EXPLICIT.fullmatch(label)
        if explicit and explicit["index"]:
            return self._by_index(label)
        name = explicit["name"].strip() if explicit else label
        return self._exact.get(name) or self._alike.get(likeness(name), set())

    def _unknown(self, label: str, suggest: bool) -> str:
        complaint = f"no {self._type} has the {self._match or 'index or name'} {quoted(label)}"
        if suggest and not is_number(label):
            alike = (name for name in self.names if abs(len(name) - len(label)) < 5)
            if close := [name for name in alike if is_misspelling(label, name)]:
                complaint += f"; did you mean {' or '.join(map(quoted, close[:3]))}?"
        return complaint


def likeness(name: str) -> str | int:
    """What stays of a name when a spreadsheet or a typist has been at it: `01` is `1.0`."""
    number = whole_number(name)
    return fold(name) if number is None or abs(number) > 2**53 else number
