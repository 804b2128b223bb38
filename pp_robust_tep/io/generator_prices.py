"""The units of generator costs: money per energy, per hour, or per square of the power."""

import re
from dataclasses import dataclass
from fractions import Fraction

from pp_robust_tep.io.files import Problems
from pp_robust_tep.io.unit_mentions import mentions
from pp_robust_tep.io.unit_notes import Stated
from pp_robust_tep.io.units import MONEY, ONE, POWER, parse_unit, same_currency, says_nothing

_DIVISORS = {
    "cp1_eur_per_mw": (r"(k|m|g|)w(?:h(?:el?)?|/hr?)", 1, "MWh"),
    "cp2_eur_per_mw2": (r"(k|m|g|)w(?:2(?:/?h)?|h2)", 2, "MW²h"),
    "cp0_eur": (r"()(?:h|hr|hour)", 0, "h"),
}
"""By column: what may follow the slash, the power of MW in it, and our own unit."""
_SLASH = re.compile(r"/|(?<![^\W_])per(?![^\W_])", re.IGNORECASE)
_CENTS = re.compile(r"(?:in )?(?:ct?|cents?|¢|p|pence)", re.IGNORECASE)
_PRICE_IN_TEXT = re.compile(
    r"(?<![^\s(\[,])(?:ct?|cents?|¢|p|pence|costs?) ?(?:/|per) ?[kMG]Wh", re.I
)


@dataclass(frozen=True)
class _Price:
    """What a text says of a cost's unit. A part that it leaves open is None or empty."""

    money: Fraction | None
    per: Fraction | None
    currency: str


class PriceUnits:
    """Brings costs to plain currency. All that a file says about a cell's unit must agree."""

    def __init__(self, notes: list[tuple[int, str]], problems: Problems) -> None:
        self._problems = problems
        self._currency: tuple[str, Stated] | None = None
        self._notes = [
            Stated(re.sub(r"(?i)^costs?", "", unit), row, f"row {row}", general=True)
            for row, text in notes
            for unit in (
                *(m.text for m in mentions(text, MONEY) if m.binding or _SLASH.search(m.text)),
                *_PRICE_IN_TEXT.findall(text),
            )
        ]

    def factor(self, column: str, header: str, row: int, stated: list[Stated]) -> Fraction:
        """For a cell of `column`, of whose unit the header, the cell and others say `stated`."""
        own = _DIVISORS[column][2]
        stated = [one for one in stated if not says_nothing(one.text, MONEY)]
        # A title's €/MWh says nothing of a column in €/h.
        stated += [note for note in self._notes if _parse(note.text, column)]
        found: dict[str, tuple[Fraction, Stated]] = {}
        for one in stated:
            if (price := _parse(one.text, column)) is None:
                message = f"the unit {one} cannot be converted to a currency per {own}"
                self._problems.add(header, one.row, message, kind="unit")
                return ONE
            self._check_currency(header, price.currency, one)
            names_currency_only = one.general and price.money == ONE and price.per is None
            for part, value in (("money", price.money), ("per", price.per)):
                if value is None or names_currency_only:
                    continue
                if found.setdefault(part, (value, one))[0] != value:
                    message = f"the units disagree: {found[part][1]}, but {one}"
                    self._problems.add(header, row, message, kind="unit")
        if "per" not in found:
            for note in self._notes:
                if not any(_parse(note.text, other) for other in _DIVISORS):
                    message = f"the unit {note} cannot be converted to a currency per {own}"
                    self._problems.add(header, note.row, message, kind="unit")
            self._problems.warn(
                f"column {header!r} does not say per what, and is read as per {own}"
            )
        money, per = (found[part][0] if part in found else ONE for part in ("money", "per"))
        return money / per

    def _check_currency(self, header: str, currency: str, stated: Stated) -> None:
        if currency:
            first, source = self._currency = self._currency or (currency, stated)
            if not same_currency(first, currency):
                message = f"the currencies disagree: {source}, but {stated}; use one for all costs"
                self._problems.add(header, stated.row, message, kind="currency")


def _parse(text: str, column: str) -> _Price | None:
    if text == "own":  # pandapower's column names say eur for any currency
        return _Price(ONE, ONE, "")
    text = re.sub(r"^((?:per\b|/).*?)([(\[].*)", r"\2 \1", text)  # `per MWh (€)`
    top, *below = _SLASH.split(re.sub(r"[_()\[\]]", " ", text), maxsplit=1)
    per = None
    if below:
        pattern, exponent, _ = _DIVISORS[column]
        divisor = re.sub(r"[\s^*·]|\b(19|20)\d\d\b|,", "", below[0].lower().replace("²", "2"))
        if not (found := re.fullmatch(pattern, divisor)):
            return None
        per = POWER.scales[f"{found[1]}w"] ** exponent
    if says_nothing(top, MONEY):
        return _Price(None, per, "")
    if _CENTS.fullmatch(top.strip()):
        return _Price(Fraction(1, 100), per, "")
    money = parse_unit(top, MONEY)
    return _Price(money.scale, per, money.currency) if money else None
