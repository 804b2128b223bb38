"""The times of a file's rows as instants, and the matching of several files by them."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from datetime import datetime, time, timedelta, timezone
from itertools import pairwise, product
from typing import Any
from zoneinfo import ZoneInfo

from pp_robust_tep.errors import warn
from pp_robust_tep.io.files import file_error
from pp_robust_tep.io.sheets.fields import Column
from pp_robust_tep.io.sheets.times import (
    as_text,
    day_of,
    from_serials,
    is_ending,
    part_under,
    parts_of,
    zone_in,
)

_MINUTES_BY_COUNT = {hours * n: 60 // n for n in (1, 2, 4, 12) for hours in (23, 24, 25)}
"""The length of a day's numbered periods, by how many there are."""
_WITH_SUMMER_TIME = {
    **{"CET": "Europe/Brussels", "MEZ": "Europe/Brussels", "EET": "Europe/Athens"},
    **{"EST": "America/New_York", "CST": "America/Chicago", "MST": "America/Denver"},
    "PST": "America/Los_Angeles",
}
"""Over a whole file, some publishers mean by these the clock on the wall, and some do not."""
_ZONE_IN_NOTE = re.compile(
    r"(?i)\b(?:times?(?: ?zone|stamps?)?|hours|zeit(?:en|zone)?)(?: are\b| in\b|\W)+(\S+)|(utc\S*)"
)
_ENDING_IN_NOTE = re.compile(r"(?i)(?:hour|interval|period)s?.(?:end|begin|start)\w*")


class Times:
    """The times of a file's observations, from the cells of all columns that tell them.

    Attributes:
        zone: That which the header, or else one of the `notes`, gives for all rows.
        zone_name: That zone or those of the cells, in words; empty if there is none.
        is_ending: Whether a time is the end of its interval; None if the file does not say.
        day_first: The orders of day and month that the dates allow.
        is_placed: Whether the times are instants. If not, they are only compared as text.
    """

    def __init__(
        self, source: str, columns: list[Column], rows: Sequence[tuple[str, ...]], notes: str
    ) -> None:
        self.source, self.written = source, [" ".join(filter(None, row)) for row in rows]
        used, self._rows = _merged(columns, rows)
        self.column, first = used[0] if used else Column(), self._rows[0]
        said = [column.told for column in used] + [column.header for column in used]
        zones = map(zone_in, [*said, *map("".join, _ZONE_IN_NOTE.findall(notes))])
        self.zone = next(filter(None, zones), None)
        in_cells = {str(row["zone"]) for row in self._rows if "zone" in row}
        self.zone_name = " and ".join(sorted(in_cells)) or str(self.zone or "")
        endings = [is_ending(f"{self.column.told} {self.column.header}"), first.get("is_ending")]
        endings += map(is_ending, _ENDING_IN_NOTE.findall(notes))
        self.is_ending = next((own for own in endings if own is not None), None)
        is_stated = self.zone_name or self.is_ending is not None
        self._counts = counts = [row.get("hour", row.get("count", 0)) for row in self._rows]
        per_day = max(counts) + (min(counts) == 0)
        minutes = _MINUTES_BY_COUNT.get(per_day, 0) if "count" in first else 60
        self._step = timedelta(minutes=minutes)
        if self.is_ending is None and ("count" in first or per_day >= 24):
            self.is_ending = min(counts) > 0
        dates = {row["date"] for row in self._rows if "date" in row}
        days = {order: tuple(day_of(own, order) for own in dates) for order in (False, True)}
        self.day_first = list({own: order for order, own in days.items() if all(own)}.values())
        if order := re.search(r"(day|month) first", " ".join(said)):
            self.day_first = [order[1] == "day"]
        has_clock = not first.keys().isdisjoint({"clock", "hour"})
        is_dated = dates or (has_clock and is_stated)
        self.is_placed = bool(self._step and self.day_first and is_dated)

    def __str__(self) -> str:
        if not self.is_placed:
            return "text"
        ending = {True: "interval ending", False: "interval beginning", None: ""}[self.is_ending]
        order = {(False,): "month first", (False, True): "day or month first"}
        facts = (self.zone_name or "no time zone", ending, order.get(tuple(self.day_first)))
        return ", ".join(filter(None, facts))

    def say(self, facts: str) -> str:
        return self.column.say(f"time [{facts}]")

    def keys(self, day_first: bool, in_utc: bool, from_start: bool) -> list[Hashable]:
        """The instant of each row. `day_first` holds where the dates leave it open."""
        stamps = self._stamps(day_first if day_first in self.day_first else not day_first)
        known = list(filter(None, stamps))
        steps = [later - earlier for earlier, later in pairwise(sorted(set(known)))]
        length = min([*steps, timedelta(hours=1)]) * bool(self.is_ending and from_start)
        direction = -1 if known and known[0] > known[-1] else 1
        keys, seen = list[Hashable](), set[datetime]()
        rows = list(zip(self._rows, stamps, self.written, strict=True))
        for row, stamp, text in rows[::direction]:
            if stamp is None:
                keys.append(as_text(text))
                continue
            wall, counted = stamp - length, timedelta()
            if in_utc and (zone := row.get("zone", self.zone)):
                if "count" in row:  # periods are counted on through a change of the clocks
                    wall = stamp - row["count"] * self._step
                    counted = stamp - length - wall
                is_repeated = wall in seen and "count" not in row
                seen.add(wall)
                wall = wall.replace(tzinfo=zone, fold=is_repeated).astimezone(timezone.utc)
            keys.append((wall + counted, row.get("scenario")))
        return _numbered(keys[::direction])

    def settle_summer_time(self) -> None:
        """CET is mostly written for the clock on the wall, and EST for a fixed offset."""
        if str(self.zone) != self.zone_name or self.zone_name not in _WITH_SUMMER_TIME:
            return
        region = _WITH_SUMMER_TIME[self.zone_name]
        taken, other = "to have no summer time", region
        if region.startswith("Europe"):
            taken, other = "to change in summer", f"UTC{time(tzinfo=self.zone):%z}"
            self.zone = ZoneInfo(region)
        stamps = filter(None, self._stamps(self.day_first[0]))
        if not self.column.told and any(map(ZoneInfo(region).dst, stamps)):
            warn(f"{self.source}: {self.zone_name} is taken {taken}; or say {self.say(other)}")

    def _stamps(self, day_first: bool) -> list[datetime | None]:
        """As written. Times without a date are all on one day."""
        stamps = []
        for row, count in zip(self._rows, self._counts, strict=True):
            day = day_of(row.get("date", (2001, 1, 1)), day_first)
            clock = row.get("clock") or timedelta(minutes=row.get("minute", 0)) + count * self._step
            is_known = "date" not in self._rows[0] or ("date" in row and row.get("hour", 0) <= 24)
            stamps.append(datetime.combine(day, time()) + clock if day and is_known else None)
        return stamps


def match_times(files: list[Times]) -> list[list[Hashable]]:
    """For each file a key for each row, such that equal keys are the same instant.

    What a file leaves open is read so that it matches the others best, with a warning.
    """
    if not all(own.is_placed for own in files):
        return [_numbered(list(map(as_text, own.written))) for own in files]
    zones = {own.zone_name for own in files}
    for own in files:
        remedy = f"give its zone like {own.say('UTC')}"
        if not own.zone_name and len(zones) > 2:
            raise file_error(own.source, f"has no time zone, and the others differ; {remedy}")
        if not own.zone_name and len(zones) == 2:
            warn(f"{own.source}: its times are taken to be in {max(zones)}; or {remedy}")
        elif len(zones) > 1 and "" not in zones:
            own.settle_summer_time()
    silent = [own for own in files if own.is_ending is None and any(o.is_ending for o in files)]
    unordered = [own for own in files if len(own.day_first) > 1]
    tried = {}
    for order, start in product(*([True, False] if own else [True] for own in (unordered, silent))):
        keys = [own.keys(order, "" not in zones, start) for own in files]
        rows = [{key: row for row, key in enumerate(own)} for own in keys]
        shared = set(keys[0]).intersection(*keys)
        tried[order, start] = keys, {tuple(own[key] for own in rows) for key in shared}
    day_first, from_start = max(tried, key=lambda choice: len(tried[choice][1]))
    keys, matched = tried[day_first, from_start]
    for own in silent:
        taken, other = ("beginning", "ending") if from_start else ("ending", "beginning")
        remedy = own.say(f"hour {other}")
        warn(f"{own.source}: its times are taken as hour {taken}; or say {remedy}")
    for own in unordered:
        if (rival := tried[not day_first, from_start][1]) != matched:
            told = own.say("day first" if day_first else "month first")
            if len(rival) == len(matched):
                message = f"day and month may be in either order; say like {told}"
                raise file_error(own.source, message)
            warn(f"{own.source}: its dates are read as with {told}, which matches the others best")
    return keys


def _merged(
    columns: list[Column], rows: Sequence[tuple[str, ...]]
) -> tuple[list[Column], list[dict[str, Any]]]:
    """The columns that count, and what they tell of each row.

    Of several that tell the time of day, only the plainest counts, and it comes first.
    """
    parts, timing = {}, {}
    for position, column in enumerate(columns):
        said = f"{column.told} {column.header}"
        part = part_under(said)
        cells = [row[position] for row in rows]
        if re.search("date|datum|time|zeit", said.lower()):
            cells = from_serials(cells)
        parts[column] = [parts_of(cell, part) for cell in cells]
        has = {key for cell in parts[column] for key, value in cell.items() if value}
        if has & {"clock", "hour", "count"}:
            is_utc, ends = zone_in(said) == timezone.utc, bool(is_ending(said))
            timing[column] = not column.told, "clock" not in has, not is_utc, ends, position
    used = sorted(timing, key=timing.__getitem__)[:1] + [c for c in columns if c not in timing]
    merged = []
    for count in range(len(rows)):
        row = {k: v for column in timing for k, v in parts[column][count].items() if k == "date"}
        for column in reversed(used):
            row |= parts[column][count]
        if {"year", "month", "day"} <= row.keys():
            row.setdefault("date", (row["year"], row["month"], row["day"]))
        merged.append(row)
    return used, merged


def _numbered(keys: list[Hashable]) -> list[Hashable]:
    """An hour that the clocks repeat counts twice."""
    seen, numbered = Counter[Hashable](), list[Hashable]()
    for key in keys:
        numbered.append((key, seen[key]))
        seen[key] += 1
    return numbered
