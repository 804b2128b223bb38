"""What people call the elements of a net."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet


class Names:
    """Names by element type and index. An element without a name goes by those two."""

    def __init__(self, net: pandapowerNet) -> None:
        self._net = net
        self._names: dict[str, dict[int | str, object]] = {}

    def name(self, kind: str, index: int | str) -> str:
        """The user's own name; empty if there is none."""
        if kind == "group":
            return as_text(index)
        kind = "load" if kind == "shedding" else kind
        if kind not in self._names:
            self._names[kind] = self._net[kind].get("name", pd.Series()).to_dict()
        return as_text(self._names[kind].get(index))

    def short(self, kind: str, index: int | str) -> str:
        text = self.name(kind, index)
        if kind == "shedding":
            return f"shedding at {text or f'load {index}'}"
        return text or f"{kind} {index}"

    def full(self, kind: str, index: int | str) -> str:
        """Unique, and enough to find the row."""
        if kind == "group":
            return self.indexed(kind, index)
        text, table = self.short(kind, index), "load" if kind == "shedding" else kind
        return f"{text} [{table}, index {index}]" if self.name(kind, index) else text

    def indexed(self, kind: str, index: int | str) -> str:
        """For messages: type and index, then any name."""
        text = self.name(kind, index)
        if kind == "group":
            return f'group "{text}"'
        return f'{kind} {index} (named "{text}")' if text else f"{kind} {index}"


def as_text(cell: object) -> str:
    """A cell as one line of text."""
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer():  # whole numbers in a column with gaps
        cell = int(cell)
    return " ".join(str(cell).encode(errors="replace").decode().replace("\0", " ").split())


def clipped(text: str, length: int) -> str:
    """Cut from the middle, since names often differ only at their end."""
    if len(text) <= length:
        return text
    return f"{text[: length // 2]}…{text[len(text) - (length - 1) // 2 :]}"
