"""What a header or a cell tells of the time: dates, clocks, zones, and hours that end."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from pp_robust_tep.io.text import fold

DATE_OR_TIME = re.compile(r"\d[-/. ]\w{1,12}[-/. ]\d|\d:\d\d")
_TIME_WORDS = re.compile(
    r"(date|time|stamp|step|year|month|week|day|hour|minute|period|interval|quarter|sample"
    r"|scenario|snapshot|hr|zeit|stempel|datum|stunde|uhr|jahr|monat|heure|hora|fecha)+s?"
    r"|index|t|ts|tz|he|hb|hh|mtu|isp|utc|gmt|dst|tag"
)
_QUALIFIERS = re.compile(
    r"end(ing)?|begin(ning)?|start(ing)?|from|to|von|bis|of|the|at|no|nr|num(ber)?|id|local|half"
    r"|settlement|trading|delivery|market|oper(ating)?|opr|flag|repeated|zone|offset|and"
    r"|[ecmp][sdp]?t|[cew]es?t|bst|aest"
)
_ALONE = ("unnamed: 0", "start", "end", "from", "to", "von", "bis")
_HOUR = re.compile(r"(?:he|hb|hr|h|hour(?: ending| beginning)?)?[ _]?(\d\d?)(?::00)?[*xab]?")
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)
"""Both hemispheres, on both sides of the Atlantic."""
_LONGEST_HEADER = 60

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"(?<![\d:])(\d{{1,4}}|{_MONTH})([-/. ])(\d\d?|{_MONTH})[-/., ]+(\d{{1,4}})(?![\d:])"
    r"|^((?:19|20)\d\d)()(\d\d)(\d\d)(?!\d)"
)
_CLOCK = re.compile(r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?")
_OFFSET = re.compile(r"(?:^ ?|utc ?|gmt ?)([-+])(\d\d?):?(\d\d)?(?![\d:])")
_HOURS_AHEAD = {
    **{"utc": 0, "gmt": 0, "z": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11},
}
_REGIONS = {  # by the names for a clock that changes with the season
    r"cet.cest|mez.mesz": "Europe/Brussels",
    r"eet.eest": "Europe/Athens",
    r"wet.west|gmt.bst": "Europe/London",
    r"ep?t|est.edt|eastern": "America/New_York",
    r"cp?t|cst.cdt": "America/Chicago",
    r"mp?t|mst.mdt": "America/Denver",
    r"pp?t|pst.pdt|pacific": "America/Los_Angeles",
}
_ENDS = re.compile(r"\b(?:(end(?:ing|e)?|he|to|bis)|(?:beginn?|start)(?:ing)?|hb|from|von)\b")
_WORD_GAP = re.compile(r"_|(?<=[a-z])(?=[A-Z\d])|(?i:(?<=hour)|(?<=interval)|(?<=h[eb])(?=\d))")
_PARTS = {
    "count": r"half|period|interval|isp|mtu",
    "hour": r"hour|hr|stunde|heure|hora|\bh[eb]\b",
    **{"year": "year|jahr", "month": "month|monat", "day": r"\bday|\btag", "minute": "minute"},
    "scenario": "scenario|sample",
}


def is_time_header(header: str) -> bool:
    """Whether a header is one like `timestamp`, `Hour Ending` or `SETTLEMENTDATE (UTC)`."""
    if len(header) > _LONGEST_HEADER:
        return False
    name = fold(re.sub(r"[(\[].*[)\]]", "", header)).replace(".", "")
    words = re.findall(r"[^\W_]+", name)
    glued = rf"(?:{_QUALIFIERS.pattern})?(?:{_TIME_WORDS.pattern})(?:{_QUALIFIERS.pattern})?"
    timely = [bool(re.fullmatch(glued if len(w) > 5 else _TIME_WORDS, w)) for w in words]
    others = [word for word, is_timely in zip(words, timely, strict=True) if not is_timely]
    return name in _ALONE or (any(timely) and all(map(_QUALIFIERS.fullmatch, others)))


def are_points_in_time(headers: list[str]) -> bool:
    """Whether columns stand for times: dates, `HE1, HE2`, or the numbers of a day's hours."""
    if len(headers) < 2 or all(DATE_OR_TIME.search(header) for header in headers):
        return len(headers) > 1
    hours = [_HOUR.fullmatch(fold(header)) for header in headers]
    are_bare = any(header.isdigit() for header in headers)
    return all(hours) and (not are_bare or len(headers) in (24, 25, 48, 50, 96))


def may_change_clocks(time: str) -> bool:
    """Whether a time, with its date in any order, can be on a Sunday of spring or autumn."""
    numbers = [int(digits) for digits in re.findall(r"\d{1,4}", time[:_LONGEST_HEADER])[:3]]
    days = [day_of(numbers, day_first) for day_first in (True, False) if len(numbers) == 3]
    return any(day and day.isoweekday() == 7 and day.month in _CLOCK_CHANGE_MONTHS for day in days)


def part_under(header: str) -> str:
    """What a bare number is under a header, such as an `hour` or the `count` of a period."""
    found = ((re.search(words, fold(header)), part) for part, words in _PARTS.items())
    return min(((own.start(), part) for own, part in found if own), default=(0, ""))[1]


@lru_cache(maxsize=4096)
def parts_of(cell: str, part: str) -> dict[str, Any]:
    """The `date`, `clock` and `zone` in a cell, or else its `part`. An interval gives its start."""
    text, parts = fold(cell[:100]), dict[str, Any]()
    if found := _DATE.search(text):
        parts["date"] = _date(*(group for group in found.groups() if group is not None))
        text = text[found.end() :]
    if found := _CLOCK.search(text):
        hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        seconds = round(float(found[3] or 0))
        parts["clock"] = timedelta(hours=hour, minutes=int(found[2]), seconds=seconds)
        # `04:00-05:00` is an hour, but `04:00:00-05:00` has an offset.
        is_iso, text = found[3] or text[:1] == "t", text[found.end() :]
        if re.match(r"([-–]|to|bis).*:", text) and not (is_iso and _OFFSET.fullmatch(text)):
            parts["is_ending"], text = False, re.sub(r"^.*?:\d\d(:\d\d)?", "", text)
    number = re.fullmatch(r"(\d{1,6})(?:\.0+)?", text) or _HOUR.fullmatch(text)
    if not parts and part == "scenario":
        return {part: as_text(text)}
    if not parts and number and part:
        return {part: int(number[1]), "is_ending": is_ending(text)}
    return parts | {"zone": zone} if (zone := zone_in(text if parts else cell[:100])) else parts


def from_serials(cells: list[str]) -> list[str]:
    """Dates from a column of a spreadsheet's day numbers, of the years 1982 to 2064."""
    if not all(re.fullmatch(r"[345]\d{4}([.,]\d+)?", cell) for cell in cells):
        return cells
    minutes = (round(float(cell.replace(",", ".")) * 24 * 60) for cell in cells)
    return [str(datetime(1899, 12, 30) + timedelta(minutes=own)) for own in minutes]


def day_of(numbers: Sequence[int], day_first: bool) -> date | None:
    """Of a year, a month and a day; or of a year that comes last."""
    first, second, last = numbers
    if first <= 31:
        first, second, last = _year(last), *((second, first) if day_first else (first, second))
    with suppress(ValueError):
        return date(first, second, last) if 1800 < first < 3000 else None
    return None


def is_ending(text: str) -> bool | None:
    """Whether a text calls a time the end of an interval, or its start; None if neither."""
    found = _ENDS.search(fold(_WORD_GAP.sub(" ", text)))
    return bool(found[1]) if found else None


@lru_cache(maxsize=256)
def zone_in(text: str) -> tzinfo | None:
    """An offset, a name such as `Europe/Oslo`, or an abbreviation such as `EDT` or `CET/CEST`."""
    for name in re.findall(r"\b[A-Z][A-Za-z]+/[A-Z][A-Za-z_/]{2,30}", text):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    if (offset := _OFFSET.search(text := fold(text))) and int(offset[2]) < 15:
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    for pattern in (*_REGIONS, "|".join(_HOURS_AHEAD)):
        if found := re.search(rf"(?<![^\W\d_])({pattern})(?![^\W\d_])", text):
            if pattern in _REGIONS:
                return ZoneInfo(_REGIONS[pattern])
            hours = _HOURS_AHEAD[found[1]]
            return timezone(timedelta(hours=hours), found[1].upper()) if hours else timezone.utc
    return None


def as_text(time: str) -> str:
    """The form in which times that are no instants are compared: `Run 01` is `run 1`."""
    return " ".join(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d]+", fold(time))).rstrip()


def _date(first: str, mark: str, second: str, last: str) -> tuple[int, ...]:
    """With the year first, where a month's name or points between the numbers tell the order."""
    a, b, c = (int(n) if n.isdigit() else _MONTHS.index(n[:3]) + 1 for n in (first, second, last))
    if first.isalpha():
        return _year(c), a, b
    return (_year(c), b, a) if len(first) < 4 and (mark == "." or second.isalpha()) else (a, b, c)


def _year(number: int) -> int:
    return number + 2000 * (number < 100)
