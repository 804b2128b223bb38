"""Units as planners write them, and what each is worth in the unit of our tables."""

import math
import re
import unicodedata
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache

ONE = Fraction(1)
_MILLI, _KILO, _MEGA = Fraction(1, 1000), Fraction(1000), Fraction(10**6)
_LONGEST_UNIT = 60


@dataclass(frozen=True)
class Unit:
    """What a text says about a unit. A part that it leaves open is None or empty.

    Attributes:
        scale: One of this unit, in the quantity's own unit.
        per_km: For a unit per length, that length in km.
        currency: An ISO code, or a sign that several currencies share.
        is_mva: Whether a rating is a power, with `scale` in MVA.
    """

    scale: Fraction | None = None
    per_km: Fraction | None = None
    currency: str = ""
    is_mva: bool = False

    @property
    def factor(self) -> Fraction:
        return (self.scale or ONE) / (self.per_km or ONE)


@dataclass(frozen=True, eq=False)
class Quantity:
    """What a column measures.

    Attributes:
        own: The unit of our tables.
        examples: Units to offer in a message.
        scales: Each spelling, in lower case and without spaces or points.
        rivals: Units that a title may give for such a column, and that do not convert.
        subject: What a title calls such columns.
    """

    own: str
    examples: str
    scales: dict[str, Fraction] = field(default_factory=dict)
    rivals: str = "(?!)"
    subject: str = "(?!)"

    @property
    def is_per_km(self) -> bool:
        return self.own.endswith("/km")


def _spelt(*groups: tuple[str, Fraction]) -> dict[str, Fraction]:
    return {word: scale for words, scale in groups for word in words.split()}


_MULTIPLES = _spelt(
    ("thousand thousands tsd tausend 000 000s 1000 1000s x1000 10^3 1e3", _KILO),
    ("lakh lakhs", Fraction(10**5)),
    ("million millions millionen mio mn mln 1000000 x1000000 10^6 1e6", _MEGA),
    ("crore crores", Fraction(10**7)),
    ("billion billions bn mrd mld milliarden 10^9 1e9", Fraction(10**9)),
)
_MONEY_MULTIPLES = _MULTIPLES | _spelt(
    ("k", _KILO), ("m mm mill", _MEGA), ("b g md", Fraction(10**9)), ("cr", Fraction(10**7))
)
_DOLLARS = "usd cad aud nzd sgd hkd mxn clp cop ars"
_CROWNS = "sek nok dkk isk"
_OTHER_CODES = (
    "eur gbp chf jpy cny inr brl zar pln czk huf ron bgn rub uah krw aed sar egp idr try php thb "
    "myr vnd pkr bdt lkr npr ngn kes ghs etb tzs ils qar kwd kzt rsd twd pen uyu"
)
_CURRENCIES = {code: code for code in f"{_DOLLARS} {_CROWNS} {_OTHER_CODES} $ ¥ kr".split()} | {
    **dict.fromkeys(("€", "euro", "euros"), "eur"),
    **dict.fromkeys(("£", "pounds"), "gbp"),
    **dict.fromkeys(("dollar", "dollars"), "$"),
    **dict.fromkeys(("us$", "$us", "usdollars"), "usd"),
    **dict.fromkeys(("₹", "rs"), "inr"),
    **{"a$": "aud", "c$": "cad", "nz$": "nzd", "r$": "brl", "zł": "pln", "rmb": "cny"},
}
_SHARED_SIGNS = {"$": _DOLLARS.split(), "kr": _CROWNS.split(), "¥": ["jpy", "cny"]}
_MEGAWATTS = _spelt(
    ("w watt watts вт", 1 / _MEGA),
    ("kw kwe kwel kilowatt kilowatts квт", _MILLI),
    ("mw mwe mwel megawatt megawatts мвт", ONE),
    ("gw gwe gwel gigawatt gigawatts гвт", _KILO),
    ("tw terawatt terawatts", _MEGA),
)
_MVA = _MEGAWATTS | _spelt(("kva", _MILLI), ("mva", ONE), ("gva", _KILO))
_NO_POWER = (
    r"(k|m|g|t|kilo|mega|giga)?(wh|watthours?|varh?|vah?)|[kmgt]j|(mm)?btu|hp|horsepower"
    r"|k?a|amps?|amperes?|%|percent|pu|perunit|" + "|".join(map(re.escape, _MULTIPLES))
)
_NO_LENGTH = r"furlongs?|chains?|nmi?|cm|mm"
_NO_MONEY = r"mil|hundreds?|trillions?"
"""`mil` is a million in English and a thousand in Spanish."""
_OTHER_UNITS = re.compile(rf"{_NO_POWER}|{_NO_LENGTH}|{_NO_MONEY}|k?v|°?[cf]|hz")

POWER = Quantity("MW", "W, kW, MW or GW", _MEGAWATTS, _NO_POWER, "loads?|demand|power|values")
MONEY = Quantity(
    "plain currency", "EUR, k€, M$ or M€/km", {}, _NO_MONEY, "costs?|prices?|capex|investments?"
)
LENGTH = Quantity(
    "km",
    "km, m, mi or ft",
    _spelt(
        ("km kms kilometer kilometers kilometre kilometres км", ONE),
        ("m meter meters metre metres м", _MILLI),
        ("mi mile miles", Fraction("1.609344")),
        ("ft foot feet", Fraction("0.0003048")),
        ("kft", Fraction("0.3048")),
        ("yd yard yards", Fraction("0.0009144")),
    ),
    _NO_LENGTH,
    "lengths?|distances?",
)
IMPEDANCE = Quantity(
    "ohm/km", "ohm/km, ohm/mi or ohm", _spelt(("ohm ohms", ONE), ("mohm milliohm", _MILLI))
)
CAPACITANCE = Quantity(
    "nF/km", "nF/km, µF/km or nF", _spelt(("pf", _MILLI), ("nf", ONE), ("uf", _KILO))
)
CONDUCTANCE = Quantity(
    "µS/km", "µS/km, nS/km or µS", _spelt(("ns", _MILLI), ("us", ONE), ("ms", _KILO), ("s", _MEGA))
)
RATING = Quantity("kA", "kA, A or MVA", _spelt(("ka", ONE), ("a amp amps ampere amperes", _MILLI)))
PERCENTAGE = Quantity("%", "% or p.u.", _spelt(("% percent pct", ONE), ("pu", Fraction(100))))
RATIO = Quantity("p.u.", "p.u. or %", _spelt(("% percent pct", Fraction(1, 100)), ("pu", ONE)))
ANGLE = Quantity(
    "degree",
    "degree or rad",
    _spelt(("° deg degree degrees", ONE), ("rad radian radians", Fraction(180 / math.pi))),
)
REACTIVE_POWER = Quantity("Mvar", "kvar or Mvar", _spelt(("kvar", _MILLI), ("mvar", ONE)))
PRICE = Quantity("currency/MWh", "EUR/MWh or $/kWh")
HOURS = Quantity("h", "h", _spelt(("h hr hrs hour hours std stunden", ONE)))
YEARS = Quantity("years", "years", _spelt(("a y yr yrs year years jahre", ONE)))
APPARENT_POWER = Quantity("MVA", "kVA or MVA", _MVA)
LOSS = Quantity("kW", "W, kW or MW", {word: scale * _KILO for word, scale in _MEGAWATTS.items()})
VOLTAGE = Quantity("kV", "V or kV", _spelt(("v", _MILLI), ("kv", ONE)))
UNITLESS = Quantity("a plain number", "none at all")
_QUANTITIES = (POWER, MONEY, LENGTH, IMPEDANCE, CAPACITANCE, CONDUCTANCE, RATING, ANGLE)

_PRICE_BASIS = re.compile(
    r"(?<![\d^])(19[5-9]\d|20\d\d)(?!\d)|\b(real|nominal|prices?|est|estimated?|of|in)\b"
)


@lru_cache(maxsize=4096)
def parse_unit(text: str, quantity: Quantity) -> Unit | None:
    """The unit in `text`, or None if it is none that converts to the quantity's own."""
    top, *below = _parts(text, quantity is MONEY)
    if quantity is POWER and below == ["h"] and top.endswith("wh"):
        top, below = top[:-1], []
    if quantity is HOURS and len(below) == 1 and below[0] in YEARS.scales:
        below = []
    if quantity is PRICE:
        money = _money(top, None)
        energy = _MEGAWATTS.get(below[0].removesuffix("h")) if len(below) == 1 else None
        return replace(money, scale=money.factor / energy) if money and energy else None
    per_km = None
    if below:
        per_km = _scale(below[0], LENGTH.scales)
        if per_km is None or len(below) > 1 or not (quantity is MONEY or quantity.is_per_km):
            return None
    if not top:
        return Unit(per_km=per_km) if per_km else None
    if quantity is MONEY:
        return _money(top, per_km)
    if quantity is RATING and top in _MVA:
        return Unit(_MVA[top], is_mva=True)
    scale = _scale(top, quantity.scales)
    return Unit(scale, per_km) if scale else None


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    """Whether a text is a unit of anything, or such a unit per something."""
    top = _parts(text)[0]
    return bool(_OTHER_UNITS.fullmatch(top)) or any(parse_unit(top, q) for q in _QUANTITIES)


@lru_cache(maxsize=4096)
def is_rival(text: str, quantity: Quantity) -> bool:
    return bool(re.fullmatch(quantity.rivals, _parts(text)[0]))


def is_unit_for(text: str, quantity: Quantity) -> bool:
    """Whether a text would be meant as a unit there. Above a load, `US` is no microsiemens."""
    if quantity is not POWER:
        return is_unit(text) or bool(parse_unit(text, quantity))
    return bool(parse_unit(_parts(text)[0], POWER)) or is_rival(text, POWER)


def says_nothing(text: str, quantity: Quantity | None = None) -> bool:
    """Whether a text stands for no unit at all: a dash, or only the year of the prices."""
    parts = _parts(text, quantity is MONEY)
    return all(part in ("", "-", "--", "–", "—") for part in parts)


def same_currency(first: str, second: str) -> bool:
    """Whether two currencies may be one, as `$` and USD may."""
    pairs = ((first, second), (second, first))
    return first == second or any(code in _SHARED_SIGNS.get(sign, ()) for sign, code in pairs)


def _parts(text: str, is_money: bool = False) -> list[str]:
    """The numerator and each denominator, in the form that the tables above use."""
    if len(text) > _LONGEST_UNIT:
        return ["?"]
    for power, digit in zip("³⁶⁹", "369", strict=True):
        text = text.replace(f"10{power}", f"10^{digit}")
    text = unicodedata.normalize("NFKC", re.sub("[¹²³⁴*†]", "", text)).casefold()
    text = re.sub(r"^((?:per\b|/).*?)([(\[].*| in .*)", r"\2 \1", text)  # `per km (M€)`
    text = re.sub(r"[_()\[\]{}:]", " ", text).replace("ω", "ohm").replace("μ", "u")
    text = re.sub(r"^\s*in\b|\b(avg|average|mean)\b|(\bper |/) *(circuit|cct|ckt)\b", "", text)
    text = re.sub(r"\bper\b(?! *(unit|cent))", "/", text)
    if is_money:
        text = _PRICE_BASIS.sub("", text)
    return re.sub(r"[\s.,;'’]", "", text.replace("×", "x")).split("/")


def _scale(key: str, scales: dict[str, Fraction]) -> Fraction | None:
    """Of `kw`, and of `1000kw`."""
    for multiple, scale in {"": ONE, **_MULTIPLES}.items():
        if key.startswith(multiple) and key[len(multiple) :] in scales:
            return scale * scales[key[len(multiple) :]]
    return None


def _money(key: str, per_km: Fraction | None) -> Unit | None:
    if key in _CURRENCIES:
        return Unit(ONE, per_km, _CURRENCIES[key])
    if key in _MONEY_MULTIPLES:
        return Unit(_MONEY_MULTIPLES[key], per_km)
    if key in ("t€", "teur", "teuro", "tchf", "tkr"):  # T for tausend; T$ might be trillions
        return Unit(_KILO, per_km, _CURRENCIES[key[1:]])
    for cut in range(1, len(key)):
        for multiple, currency in ((key[:cut], key[cut:]), (key[cut:], key[:cut])):
            if multiple in _MONEY_MULTIPLES and currency in _CURRENCIES:
                return Unit(_MONEY_MULTIPLES[multiple], per_km, _CURRENCIES[currency])
    return None
