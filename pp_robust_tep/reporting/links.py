"""Every element has one name in the report, and that name leads to the map."""

from collections.abc import Sequence

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.results.terms import contingencies_of_run
from pp_robust_tep.net.results.wording import Labels, buses_of
from pp_robust_tep.reporting.markup import Html, commas, folded, join, tag
from pp_robust_tep.reporting.outages import Key

_MOST_UNFOLDED = 3
_OWNERS = {"shedding": "load", "dcline_loss": "dcline"}


class Links:
    """A link's `role` is its look on the map: `project`, `lost` or `limiting`."""

    def __init__(self, net: pandapowerNet) -> None:
        rules = contingencies_of_run(net)
        self.labels, self._net = Labels(net), net
        self.groups = (rules and rules.groups) or {}

    def to(self, key: Key, role: str = "", text: str = "", shows: int | None = None) -> Html:
        """With `shows`, following it chooses that moment."""
        attributes: dict[str, object] = {"class_": role} if role else {}
        attributes |= {} if shows is None else {"data_shows": shows}
        text = text or ("no outage" if key[0] == "intact" else self.labels.of(*key))
        return tag("a", text, href="#map", data_at=",".join(self.places(key)), **attributes)

    def listed(self, keys: Sequence[Key], role: str = "") -> Html:
        links = [self.to(key, role) for key in keys]
        if len(links) <= _MOST_UNFOLDED:
            return commas(links)
        first, rest = links[: _MOST_UNFOLDED - 1], links[_MOST_UNFOLDED - 1 :]
        return join([commas(first), ", ", folded(f"and {len(rest):,} more", commas(rest))])

    def places(self, key: Key) -> list[str]:
        """The `data-element`s of the map that stand for it. A unit or a load is at its bus."""
        kind, element = _OWNERS.get(key[0], key[0]), key[1]
        if kind == "intact":
            return []
        if isinstance(element, str):
            return [place for member in self.groups[element] for place in self.places(member)]
        buses = [element] if kind == "bus" else buses_of(self._net, kind, element)
        return [f"{kind} {element}" if buses[1:] else f"bus {buses[0]}"]
