"""Which elements a label means: one by its index or name, or all those of a zone."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.sheets.labels import Labels, likeness
from pp_robust_tep.io.sheets.numbers import is_number
from pp_robust_tep.io.text import clean

SampleMatch = Literal["index", "name", "zone"] | None
_ZONE_PREFIX = re.compile(r"(?:zone(?: ?: ?|[ _])|(?:bzn|cta|cty)\|)(.+)", re.IGNORECASE)
"""Ours, and those of ENTSO-E for a bidding zone, a control area and a country."""
ZONE_HEADER = re.compile(r"((load|bidding|weather)[ _]?)?(zone|region|area)([ _]?(name|id))?")


class Members:
    """The elements of one table of the net, and the zones of their buses."""

    def __init__(self, net: pandapowerNet, element_type: str, match: SampleMatch) -> None:
        if match not in (None, "index", "name", "zone"):
            raise option_error("match", f"must be 'index', 'name' or 'zone'; got {match!r}")
        self._type, self._match = element_type, match
        self.table = table = net[element_type]
        self._labels = Labels(element_type, table, None if match == "zone" else match)
        buses, at = net.get("bus", pd.DataFrame()), table.get("bus", pd.Series(-1, table.index))
        self.live = table[_in_service(table) & ~at.isin(buses.index[~_in_service(buses)])]
        self._zones: dict[str | int, list[int]] = defaultdict(list)
        zone_of_bus = buses["zone"].dropna().to_dict() if "zone" in buses else {}
        for index, bus in at[self.live.index].items():
            if zone := clean(zone_of_bus.get(bus)):
                self._zones[likeness(zone)].append(int(index))
        self.is_element = self._labels.knows
        self.names = [*self._labels.names, *map(clean, set(zone_of_bus.values()))]

    def knows(self, label: str) -> bool:
        return self.is_element(label) or bool(self.zone(label))

    def zone(self, label: str) -> list[int]:
        prefixed = _ZONE_PREFIX.fullmatch(label)
        found = self._zones.get(likeness(label))
        return found or (self._zones.get(likeness(prefixed[1]), []) if prefixed else [])

    def are_zones(self, header: str, labels: Iterable[str]) -> bool:
        """Whether a column holds zones. A publisher's `load area` may be a load of the net."""
        named_loads = all(self.is_element(k) and not (self.zone(k) or is_number(k)) for k in labels)
        return bool(ZONE_HEADER.fullmatch(header)) and not named_loads

    def resolve(
        self, labels: Iterable[str], log: Problems, are_zones: bool = False
    ) -> tuple[dict[str, list[int]], dict[str, str]]:
        """The elements of each label that is clear, and a complaint about each other one."""
        labels = list(dict.fromkeys(labels))
        by_zone = are_zones or (self._match == "zone" and "bus" in self.live)
        zones = set(labels if by_zone else self._zones_among(labels, log))
        indices, complaints = self._labels.resolve(k for k in labels if k not in zones)
        found = {label: self.zone(label) for label in zones if self.zone(label)}
        lack = f"no {self._type} in service is at a bus of the zone"
        complaints |= {label: f"{lack} {quoted(label)}" for label in zones - found.keys()}
        for label, index in indices.items():
            if zones and self.zone(label) not in ([], [index]):
                choices = f"write 'zone:{label}' or 'index:{index}'"
                complaints[label] = f"{quoted(label)} is a zone and a {self._type}; {choices}"
            else:
                found[label] = [index]
        return found, complaints

    def _zones_among(self, labels: list[str], log: Problems) -> list[str]:
        """Elements come first, unless only zones account for the whole file."""
        known = [label for label in labels if self.knows(label)]
        only_zones = [label for label in known if not self.is_element(label)]
        if self._match or not all(map(self.zone, known)):
            return [label for label in only_zones if not is_number(label)]
        if only_zones and any(is_number(label) and self.is_element(label) for label in known):
            log.warn("only the reading by zone fits the file; the option match='zone' confirms it")
        elif not only_zones and any(len(self.zone(label)) > 1 for label in known):
            log.warn(
                f"{quoted(known[0])} and the other labels are read as single {self._type}s, "
                "but are zones too; the option match='zone' reads them as those"
            )
        return known if only_zones else []


def _in_service(table: pd.DataFrame) -> pd.Series:
    return table.get("in_service", pd.Series(True, table.index)).fillna(True).astype(bool)
