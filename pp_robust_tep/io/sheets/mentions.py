"""Units in running text: `Load in kW` gives the table's unit, `loads above 500 kW` does not."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pp_robust_tep.io.sheets import units
from pp_robust_tep.io.sheets.units import LENGTH, MONEY, POWER, Quantity, is_unit, parse_unit

_TOKEN = re.compile(r"(?:[^\s()\[\],;:=_/#\"–—-]|(?<=\d),(?=\d{3}))+|[()\[\],;:=/–—-]")
_PUNCTUATION = frozenset(",;:=/–—-")
_ANNOUNCERS = frozenset(
    ("in", "en", "unit", "units", "uom", "einheit", "unité", "currency", "length", "lengths")
)
_UNMISTAKABLE = re.compile(
    r"\b(kW|MW|kw|mw|[kMG](Wh|VA|[Vv][Aa][Rr]))\b|[€$£¥₹]"
    r"|(?i:watt|eur|usd|gbp|chf|dollar)|[kM][A-Z]{3}"
)
"""Spellings that are no name or word as well, as GW Power Ltd and KW 12, a week, are."""
_LABELLED = re.compile(r"(?:# )?(?:units?|uom|einheit) ?[:=,]+ ?([^\W\d]+)", re.IGNORECASE)
_GAP_IN_UNIT = re.compile(
    r"(?:(?<=kilo)|(?<=mega)|(?<=giga))[ -](?=watt)|(?:(?<=watt)|(?<=[kmg]w))[ -](?=h(?:ours?)?\b)"
    r"|(?<=\bper)[ -](?=(?:cent|unit)\b)",
    re.IGNORECASE,
)
_TIMES = re.compile(r" ?[x×] ?1,?000")
_COST_PER_LENGTH = re.compile(r"\bcosts? (per (km|mile))\b", re.IGNORECASE)
_PRICE = re.compile(r"(?i)(?<![^\s(\[,])(?:costs?|(ct?|cents?|¢|p|pence)) ?(?:/|per) ?([kMG]Wh)")
_YEAR = re.compile(r"19[5-9]\d|20\d\d")
_POWER_OF_TEN = re.compile(r"10[0,.']*|0[.,]0*1")
_WORDS_EACH_SIDE = 2
"""Enough for `thousands of US dollars`."""


@dataclass(frozen=True)
class Mention:
    """A unit in a text. It is `binding` if the text gives it as that of the numbers.

    It is `direct` if the text also says of which, as `Load in MVA` does.
    """

    text: str
    binding: bool
    direct: bool = False


def mentions(text: str, quantity: Quantity) -> Iterator[Mention]:
    """The units in a title or a footnote that may concern a column of this quantity."""
    if quantity is POWER and (labelled := _LABELLED.fullmatch(text)):
        yield Mention(labelled[1], binding=True)  # a history has no other quantity
        return
    if quantity.is_money and quantity is not MONEY:
        found_money = (m.text for m in mentions(text, MONEY) if m.binding or "/" in m.text)
        yield from (Mention(t, True) for t in (*found_money, *map("/".join, _PRICE.findall(text))))
        return
    text = _GAP_IN_UNIT.sub("", text)
    tokens = ["", "", "", *_TOKEN.findall(text), "", ""]  # padded, to look to both sides
    end = 0
    for position, token in enumerate(tokens):
        if position < end or not (parse_unit(token, quantity) or units.is_rival(token, quantity)):
            continue
        start, end = _whole_unit(tokens, position, quantity)
        words, before = " ".join(tokens[start:end]), tokens[start - 3 : start]
        if tokens[end] in ("/", "per") and tokens[end + 1]:
            words, end = f"{words}/{tokens[end + 1]}", end + 2
        elif times := _TIMES.match("".join(tokens[end : end + 2])):
            words += f" {times[0]}"  # `kW x 1000` is read both ways, so it must not convert
        if before[2] == "per" or (before[2] == "/" and is_unit(before[1])):
            continue
        if mention := _weighed(words, before, tokens[end], quantity):
            yield replace(mention, direct=bool(re.fullmatch(quantity.subject, before[1].lower())))
    for found in re.finditer(rf"\b(?:{quantity.subject}) ?\[([^\[\]]{{1,30}})\]", text, re.I):
        if not is_unit(found[1]) and not any(map(str.isdigit, found[1])):
            yield Mention(found[1], binding=True, direct=True)
    if quantity is MONEY and (found_per := _COST_PER_LENGTH.search(text)):
        yield Mention(found_per[1], binding=False)


def _whole_unit(tokens: list[str], position: int, quantity: Quantity) -> tuple[int, int]:
    """The longest run of words around one that is still a unit, such as `million euros`."""
    reach = range(_WORDS_EACH_SIDE + 1)
    spans = [(position - left, position + 1 + right) for left in reach for right in reach]
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        words = tokens[start:end]
        is_unbroken = all(word and word not in "()[]" for word in words)
        if not is_unbroken or _PUNCTUATION.intersection(words) or words[0].lower() in ("in", "of"):
            continue
        if parse_unit(" ".join(words), quantity):
            return start, end
    return position, position + 1


def _weighed(words: str, before: list[str], after: str, quantity: Quantity) -> Mention | None:
    unit = parse_unit(words, quantity)
    last_word = before[1] if before[2] in _PUNCTUATION else before[2]
    is_announced = before[2] in ("(", "[") or last_word.lower() in _ANNOUNCERS
    if before[2][:1].isdigit() and not _YEAR.fullmatch(before[2]):
        if before[1].lower() == "in" and _POWER_OF_TEN.fullmatch(before[2]):
            return Mention(f"{before[2]} {words}", binding=True)
        return Mention(words, binding=False) if unit else None
    is_last = not after[:1].isalnum() or after.lower() in ("and", "und")
    if words.lower() in ("k", "m", "mm", "b", "g") and quantity in (MONEY, LENGTH):
        money = parse_unit(before[1], MONEY)
        is_of_costs = re.fullmatch(MONEY.subject, before[1].lower()) or (money and money.currency)
        if bool(is_of_costs) != (quantity is MONEY):  # `costs in m` and `lengths in m` differ
            return None
    if len(words.rstrip(".")) == 1 and words[0].isalpha():  # `in a cold year`, `scenario A`
        is_certain = is_announced and is_last
        return Mention(words, is_certain) if is_certain or (unit and not after) else None
    if is_announced or words.startswith(("x1", "x 1", "×")):
        return Mention(words, binding=True)
    is_plain_currency = quantity is MONEY and unit and unit.factor == 1
    if is_plain_currency or words.replace(",", "").isdigit() or quantity is LENGTH:
        return Mention(words, binding=not any(before) and not after) if unit else None
    if words[0].isdigit() and not _YEAR.match(words):  # `a budget of 1000 EUR`
        return Mention(words, binding=not any(before))
    is_set_off = is_last and (not before[2] or before[2] in _PUNCTUATION)
    is_set_off &= bool(unit) or len(words) > 2 or not any(before)  # `Richmond, VA`
    is_certain = is_set_off or bool(_UNMISTAKABLE.search(words))
    return Mention(words, is_certain) if is_certain or unit else None
