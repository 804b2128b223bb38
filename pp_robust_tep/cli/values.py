"""The values of flags, from their text."""

import argparse
import math
import re
from contextlib import suppress

from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES
from pp_robust_tep.options import BY_COLUMNS

_RATINGS = {"rateb": "rateB", "ratec": "rateC"}


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list of numbers") from None


def percent(text: str) -> float:
    try:
        return float(text.removesuffix("%"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage, such as 12.5") from None


def percent_or_columns(text: str) -> float | str:
    return BY_COLUMNS if text.lower() == BY_COLUMNS else percent(text)


def rating_name(text: str) -> str:
    return _RATINGS.get(text.lower(), text)


def rating(text: str) -> float | str:
    try:
        return _RATINGS.get(text.lower()) or percent(text)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{error}, nor rateB or rateC") from None


def amount(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0, such as 1500000 or 1.5e6")


def count(text: str) -> int:
    with suppress(ValueError):
        if int(text) >= 1:
            return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")


def outage(text: str) -> tuple[str, int | str]:
    kind, _, element = text.partition(":")
    with suppress(ValueError):
        return kind, element if kind == "group" else int(element)
    raise argparse.ArgumentTypeError(f"{text!r} is not like line:7 or group:NAME")


def power(text: str) -> tuple[str, int, float]:
    with suppress(ValueError):
        kind, index, p_mw = re.split("[:=]", text)
        if kind in UNCERTAIN_TYPES:
            return kind, int(index), float(p_mw)
    tables = ", ".join(UNCERTAIN_TYPES)
    raise argparse.ArgumentTypeError(f"{text!r} is not like load:3=120, with one of {tables}")


def path_count(text: str) -> int | str:
    try:
        return text if text == "all" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number or 'all'") from None


def rate(text: str) -> float:
    with suppress(ValueError):
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if share < 1:
            return share
    raise argparse.ArgumentTypeError(f"{text!r} is not a rate below 100%, such as 0.05 or 5%")


def for_tables(text: str) -> tuple[list[str], str]:
    """`load,sgen=year.csv`. Without tables before the sign, it is part of the name."""
    before, _, after = text.partition("=")
    tables = before.split(",")
    return (tables, after) if after and set(tables) <= set(UNCERTAIN_TYPES) else ([], text)


def column(text: str) -> tuple[str, str]:
    header, _, meaning = text.rpartition("=")
    if not header.strip() or not meaning.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not like 'Span=length [mi]'")
    return header, meaning
