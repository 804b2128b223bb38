"""Which elements a history means: one by its index or name, or all those of a zone."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.labels import Labels, likeness
from pp_robust_tep.io.numbers import is_number
from pp_robust_tep.io.text import clean

SampleMatch = Literal["index", "name", "zone"] | None
Shares = dict[int, float]
"""The part of a column's MW that goes to each element."""

_ZONE_PREFIX = re.compile(r"zone(?: ?: ?|[ _])(.+)", re.IGNORECASE)
_NAMES_SHOWN = 20
_LEAST_NET_SHARE = 1e-6
"""Below this part of their absolute sum, a zone's values cancel but for rounding."""


class Members:
    """The elements of one table of the net, and the zones of their buses."""

    def __init__(self, net: pandapowerNet, element_type: str, match: SampleMatch) -> None:
        if match not in (None, "index", "name", "zone"):
            raise option_error("match", f"must be 'index', 'name' or 'zone'; got {match!r}")
        self.element_type, self._match, self._table = element_type, match, net[element_type]
        self._labels = Labels(element_type, self._table, None if match == "zone" else match)
        buses = net.get("bus", pd.DataFrame())
        is_live = _in_service(self._table) & ~self._table.bus.isin(buses.index[~_in_service(buses)])
        self._live = self._table[is_live]
        self._zones: dict[str | int, list[int]] = defaultdict(list)
        zone_of_bus = buses["zone"].dropna().to_dict() if "zone" in buses else {}
        for index, bus in self._live.bus.items():
            if zone := clean(zone_of_bus.get(bus)):
                self._zones[likeness(zone)].append(int(index))
        self.names = [*self._labels.names, *map(clean, set(zone_of_bus.values()))]

    def knows(self, label: str) -> bool:
        return self.is_element(label) or bool(self._zone(label))

    def is_element(self, label: str) -> bool:
        return self._labels.knows(label)

    def resolve(
        self,
        labels: Iterable[str],
        problems: Problems,
        are_zones: bool = False,
        whole: bool = False,
    ) -> tuple[dict[str, Shares], dict[str, str]]:
        """The elements of each label that is clear, and a complaint about each other one.

        With `whole`, each element of a zone takes the whole value, and not its share.
        """
        labels = list(dict.fromkeys(labels))
        zones = (
            labels if are_zones or self._match == "zone" else self._zones_among(labels, problems)
        )
        taken = set(zones)
        indices, complaints = self._labels.resolve(k for k in labels if k not in taken)
        shares = {label: {index: 1.0} for label, index in indices.items()}
        for label in zones:
            spread = self._spread(label, whole)
            if isinstance(spread, str):
                complaints[label] = spread
            else:
                shares[label] = spread
        if zones:
            for label in (k for k in indices if self._zone(k) not in ([], [indices[k]])):
                del shares[label]
                complaints[label] = (
                    f"{quoted(label)} is a zone and a {self.element_type}; "
                    f"write 'zone:{label}' or 'index:{indices[label]}'"
                )
        return shares, complaints

    def warn_of_absent(self, present: Iterable[int], problems: Problems) -> None:
        absent = self._live.drop(index=list(present), errors="ignore")
        if absent.empty:
            return
        names = absent.get("name", pd.Series(None, absent.index, object))[:_NAMES_SHOWN]
        shown = [
            f"{i}" if pd.isna(n) or n == "" else f"{i} ({quoted(n)})" for i, n in names.items()
        ]
        more = f" and {len(absent) - len(shown)} more" if len(absent) > len(shown) else ""
        problems.warn(
            f"has no values for {self.element_type} {', '.join(shown)}{more}; "
            "what is in no uncertainty set is held fixed"
        )

    def _zones_among(self, labels: list[str], problems: Problems) -> list[str]:
        """Elements come first, unless only zones account for the whole file."""
        known = [label for label in labels if self.knows(label)]
        only_zones = [label for label in known if not self.is_element(label)]
        if self._match or not all(map(self._zone, known)):
            return [label for label in only_zones if not is_number(label)]
        if only_zones and any(is_number(label) and self.is_element(label) for label in known):
            problems.warn(
                "only the reading by zone fits the whole file; "
                "set the option match to 'zone' to confirm it"
            )
        elif not only_zones and any(len(self._zone(label)) > 1 for label in known):
            problems.warn(
                f"{quoted(known[0])} and the other labels are read as single {self.element_type}s, "
                "but are zones too; if those are meant, set the option match to 'zone'"
            )
        return known if only_zones else []

    def _zone(self, label: str) -> list[int]:
        prefixed = _ZONE_PREFIX.fullmatch(label)
        found = self._zones.get(likeness(label))
        return found or (self._zones.get(likeness(prefixed[1]), []) if prefixed else [])

    def _spread(self, label: str, whole: bool) -> Shares | str:
        """In proportion to `p_mw` times `scaling`, or else why not."""
        members = self._live.loc[self._zone(label)]
        if members.empty:
            return f"no {self.element_type} in service is at a bus of the zone {quoted(label)}"
        if whole or len(members) == 1:
            return dict.fromkeys(members.index.tolist(), 1.0)
        present_mw = (members.p_mw * members.get("scaling", 1.0)).astype(float)
        total_mw = present_mw.sum(skipna=False)
        if not abs(total_mw) > _LEAST_NET_SHARE * present_mw.abs().sum():
            return (
                f"the zone {quoted(label)} cannot be spread in proportion to p_mw, "
                f"since its {self.element_type}s add up to {total_mw:g} MW"
            )
        return {int(index): p_mw / total_mw for index, p_mw in present_mw.items()}


def _in_service(table: pd.DataFrame) -> pd.Series:
    return table.get("in_service", pd.Series(True, table.index)).fillna(True).astype(bool)
