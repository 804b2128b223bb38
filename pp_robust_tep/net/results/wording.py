"""Amounts, branches and moments, as a person would write them in a sentence."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.adapters.kinds import KINDS
from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.names import Names, as_text
from pp_robust_tep.net.tables.schema import ALL_ENDS, CANDIDATE_KIND

_BUS_COLUMNS = ALL_ENDS | {"trafo3w": ("hv_bus", "mv_bus", "lv_bus"), "switch": ("bus", "element")}
_NOUNS = {
    **{name: kind.noun for name, kind in KINDS.items()},
    "trafo3w": "transformer",
    "gen": "generator",
    "sgen": "static generator",
    "ext_grid": "external grid",
    "storage": "storage unit",
}
_AT = {"shedding": ("load", "shedding at"), "dcline_loss": ("dcline", "losses in")}
SCALES = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))


def amount(value: float, digits: int = 3, towards: Callable[[float], int] = round) -> str:
    """Such as `1.25 million`. A bound stays one if it is rounded by `math.ceil` or `math.floor`."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    # A solver's noise is no reason to round a bound outward.
    value = float(f"{step * towards(round(value / step, 4)):.{digits}g}")
    size, word = next(((size, word) for size, word in SCALES if abs(value) >= size), (1.0, ""))
    return f"{value / size:,.10g}{word}"


def megawatts(mw: float) -> str:
    return f"{amount(mw, 2 if mw < 100 else 3)} MW"


def listed(texts: Sequence[str], most: int = 3) -> str:
    """Such as `A, B and 4 more`."""
    shown = [*texts[: most - 1], f"{len(texts) - most + 1:,} more"] if len(texts) > most else texts
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def moment(snapshot: Snapshot) -> str:
    """Such as ` in the winter peak of 2035`; empty for a plain net."""
    state = snapshot.operating_state and f"the {as_text(snapshot.operating_state)}"
    words = [str(own) for own in (state, snapshot.year) if own is not None]
    return f" in {' of '.join(words)}" if words else ""


def noun_for(kind: str) -> str:
    base = CANDIDATE_KIND.get(kind, kind)
    return _NOUNS.get(base, base.removeprefix("candidate_").replace("_", " "))


def buses_of(net: pandapowerNet, kind: str, element: int) -> list[int]:
    columns = _BUS_COLUMNS.get(CANDIDATE_KIND.get(kind, kind), ("bus",))
    return [int(net[kind].at[element, column]) for column in columns]


class Labels:
    """What a sentence calls an element: its name, or without one its index and its buses."""

    def __init__(self, net: pandapowerNet) -> None:
        self._net, self._names = net, Names(net)
        self._counts: dict[str, Counter[str]] = {}

    def of(self, kind: str, element: int | str) -> str:
        """A candidate often bears the name of the branch beside it, so it is called new."""
        if kind in _AT:
            table, words = _AT[kind]
            return f"{words} {self.of(table, element)}"
        name = self._names.name(kind, element)
        if kind == "group":
            return name
        noun = "new " * (kind in CANDIDATE_KIND) + noun_for(kind)
        if not name and kind == "bus":
            return f"bus index {element}"
        if not name:
            return f"{noun} {element} ({self.route(kind, int(element))})"
        if kind in CANDIDATE_KIND or not any(map(str.isalpha, name)):
            name = f"{noun} “{name}”"
        return f"{name} (index {element})" if self._is_shared(kind, element) else name

    def route(self, kind: str, element: int) -> str:
        """Such as `North–Harbour`. Buses go by their index only if they have no name."""
        buses = buses_of(self._net, kind, element)
        names = [self._names.name("bus", bus) for bus in buses]
        if not any(names):
            return f"bus index {' to '.join(map(str, buses))}"
        names = [own or f"bus index {bus}" for own, bus in zip(names, buses, strict=True)]
        return "bus " * names[0].isdigit() + "–".join(names)

    def _is_shared(self, kind: str, element: int | str) -> bool:
        if kind not in self._counts:
            self._counts[kind] = Counter(map(as_text, self._net[kind]["name"]))
        return self._counts[kind][self._names.name(kind, element)] > 1
