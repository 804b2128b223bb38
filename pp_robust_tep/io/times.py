"""What tells the time in a history: headers, dates and the days on which clocks change."""

import re
from contextlib import suppress
from datetime import date

from pp_robust_tep.io.text import fold

DATE_OR_TIME = re.compile(r"\d[-/. ]\w{1,12}[-/. ]\d|\d:\d\d")
_TIME_WORDS = re.compile(
    r"(date|time|stamp|step|year|month|week|day|hour|minute|period|interval|quarter|sample"
    r"|scenario|snapshot|hr|zeit|stempel|datum|stunde|uhr|jahr|monat|heure|hora|fecha)+s?"
    r"|index|t|ts|he|hb|hh|mtu|isp|utc|gmt|dst|tag"
)
_QUALIFIERS = re.compile(
    r"end(ing)?|begin(ning)?|start(ing)?|from|to|von|bis|of|the|no|nr|num(ber)?|id|local|half"
    r"|settlement|trading|delivery|market|oper(ating)?|opr|flag|repeated|zone|offset|and"
    r"|[ecmp][sdp]?t|[cew]es?t|bst|aest"
)
_ALONE = ("unnamed: 0", "start", "end", "from", "to", "von", "bis")
_HOUR = re.compile(r"(?:he|hb|hr|h|hour(?: ending| beginning)?)?[ _]?(\d\d?)(?::00)?[*xab]?")
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)
"""Both hemispheres, on both sides of the Atlantic."""
_LONGEST_HEADER = 60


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
    if len(headers) < 2:
        return False
    if all(DATE_OR_TIME.search(header) for header in headers):
        return True
    hours = [_HOUR.fullmatch(fold(header)) for header in headers]
    are_bare = any(header.isdigit() for header in headers)
    return all(hours) and (not are_bare or len(headers) in (24, 25, 48, 50, 96))


def may_change_clocks(time: str) -> bool:
    """Whether a time, with its date in any order, can be on a Sunday of spring or autumn."""
    numbers = [int(digits) for digits in re.findall(r"\d{1,4}", time[:_LONGEST_HEADER])[:3]]
    if len(numbers) < 3:
        return False
    first, second, third = numbers
    for year, month, day in (numbers, (third, second, first), (third, first, second)):
        with suppress(ValueError):
            is_sunday = date(year + 2000 * (year < 100), month, day).isoweekday() == 7
            if is_sunday and month in _CLOCK_CHANGE_MONTHS:
                return True
    return False
