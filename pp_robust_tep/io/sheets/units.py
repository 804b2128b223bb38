"""Units as planners write them, and what each is worth in the unit of our tables."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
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
        per: What it is divided by: a length in km, or for a price an energy in MWh.
        currency: An ISO code, or a sign that several currencies share.
        is_mva: Whether a rating is a power, with `scale` in MVA.
    """

    scale: Fraction | None = None
    per: Fraction | None = None
    currency: str = ""
    is_mva: bool = False

    @property
    def factor(self) -> Fraction:
        return (self.scale or ONE) / (self.per or ONE)


@dataclass(frozen=True, eq=False)
class Quantity:
    """What a column measures.

    Attributes:
        own: The unit of our tables.
        examples: Units to offer in a message.
        scales: Each spelling, in lower case and without spaces or points.
        rivals: Units that a title may give for such a column, and that do not convert.
        subject: What a title calls such columns.
        per: The spellings of what a unit may be divided by, like `scales`.
    """

    own: str
    examples: str
    scales: dict[str, Fraction] = field(default_factory=dict)
    rivals: str = "(?!)"
    subject: str = "(?!)"
    per: dict[str, Fraction] = field(default_factory=dict)

    @property
    def is_per_km(self) -> bool:
        return self.own.endswith("/km")

    @property
    def is_money(self) -> bool:
        return "currency" in self.own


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

_KILOMETRES = _spelt(
    ("km kms kilometer kilometers kilometre kilometres км", ONE),
    ("m meter meters metre metres м", _MILLI),
    ("mi mile miles", Fraction("1.609344")),
    ("ft foot feet", Fraction("0.0003048")),
    ("kft", Fraction("0.3048")),
    ("yd yard yards", Fraction("0.0009144")),
)
_OHMS = _spelt(("ohm ohms", ONE), ("mohm milliohm", _MILLI))
_NANOFARADS = _spelt(("pf", _MILLI), ("nf", ONE), ("uf", _KILO))
_MICROSIEMENS = _spelt(("ns", _MILLI), ("us", ONE), ("ms", _KILO), ("s", _MEGA))
_RADIAN = Fraction(180 / math.pi)
_DEGREES = _spelt(("° deg degree degrees", ONE), ("rad radian radians", _RADIAN))
_MWH = {w + end: mw for w, mw in _MEGAWATTS.items() for end in ("h", "he", "hel", "/h", "/hr")}
_MW2H = {w + end: mw**2 for w, mw in _MEGAWATTS.items() for end in ("2", "2h", "2/h", "h2")}
_COSTS = "costs?|prices?|capex|investments?"

POWER = Quantity("MW", "W, kW, MW or GW", _MEGAWATTS, _NO_POWER, "loads?|demand|power|values")
MONEY = Quantity("plain currency", "EUR, k€, M$ or M€/km", {}, _NO_MONEY, _COSTS, _KILOMETRES)
LENGTH = Quantity("km", "km, m, mi or ft", _KILOMETRES, _NO_LENGTH, "lengths?|distances?")
IMPEDANCE = Quantity("ohm/km", "ohm/km, ohm/mi or ohm", _OHMS, per=_KILOMETRES)
CAPACITANCE = Quantity("nF/km", "nF/km, µF/km or nF", _NANOFARADS, per=_KILOMETRES)
CONDUCTANCE = Quantity("µS/km", "µS/km, nS/km or µS", _MICROSIEMENS, per=_KILOMETRES)
RATING = Quantity("kA", "kA, A or MVA", _spelt(("ka", ONE), ("a amp amps ampere amperes", _MILLI)))
PERCENTAGE = Quantity("%", "% or p.u.", _spelt(("% percent pct", ONE), ("pu", Fraction(100))))
RATIO = Quantity("p.u.", "p.u. or %", _spelt(("% percent pct", Fraction(1, 100)), ("pu", ONE)))
ANGLE = Quantity("degree", "degree or rad", _DEGREES)
REACTIVE_POWER = Quantity("Mvar", "kvar or Mvar", _spelt(("kvar", _MILLI), ("mvar", ONE)))
PRICE = Quantity("currency/MWh", "EUR/MWh, $/kWh or ct/kWh", per=_MWH)
QUADRATIC_PRICE = Quantity("currency/MW²h", "EUR/MW²h", per=_MW2H)
HOURLY_PRICE = Quantity("currency/h", "EUR/h or k$/h", per=_spelt(("h hr hour", ONE)))
PRICES = (PRICE, QUADRATIC_PRICE, HOURLY_PRICE)
HOURS = Quantity("h", "h", _spelt(("h hr hrs hour hours std stunden", ONE)))
YEARS = Quantity("years", "years", _spelt(("a y yr yrs year years jahre", ONE)))
APPARENT_POWER = Quantity("MVA", "kVA or MVA", _MVA)
LOSS = Quantity("kW", "W, kW or MW", {word: scale * _KILO for word, scale in _MEGAWATTS.items()})
VOLTAGE = Quantity("kV", "V or kV", _spelt(("v", _MILLI), ("kv", ONE)))
UNITLESS = Quantity("a plain number", "none at all")
_QUANTITIES = (POWER, MONEY, LENGTH, IMPEDANCE, CAPACITANCE, CONDUCTANCE, RATING, ANGLE)

BY_SUFFIX = {
    # pandapower's names say eur for any currency.
    **{"_per_mwh": PRICE, "_eur_per_mw": PRICE, "_eur_per_mw2": QUADRATIC_PRICE},
    "cp0_eur": HOURLY_PRICE,
    **{"_ohm_per_km": IMPEDANCE, "_nf_per_km": CAPACITANCE, "_us_per_km": CONDUCTANCE},
    **{"_km": LENGTH, "_mw": POWER, "_mvar": REACTIVE_POWER, "_mva": APPARENT_POWER, "_kw": LOSS},
    **{"_kv": VOLTAGE, "_ka": RATING, "_percent": PERCENTAGE, "_degree": ANGLE, "_pu": RATIO},
    **{"years": YEARS, "hours": HOURS},
}
"""How the name of a column of our tables tells its quantity."""
UNIT_IN_NAME = re.compile(f"({'|'.join(BY_SUFFIX)})$")

_CENTS = re.compile(r"ct?|cents?|¢|p|pence")
_PRICE_BASIS = re.compile(
    r"(?<![\d^])(19[5-9]\d|20\d\d)(?!\d)|\b(real|nominal|prices?|est|estimated?|of|in)\b"
)


@lru_cache(maxsize=4096)
def parse_unit(text: str, quantity: Quantity) -> Unit | None:
    """The unit in `text`, or None if it is none that converts to the quantity's own."""
    top, *below = _parts(text, quantity)
    if quantity is POWER and below == ["h"] and top.endswith("wh"):
        top, below = top[:-1], []
    if quantity is HOURS and len(below) == 1 and below[0] in YEARS.scales:
        top, below = top or "h", []
    per = _scale("/".join(below), quantity.per) if below else None
    if below and per is None:
        return None
    if not top:
        return Unit(per=per) if per else None
    if quantity.is_money:
        is_cents = quantity is not MONEY and _CENTS.fullmatch(top)
        return Unit(Fraction(1, 100), per) if is_cents else _money(top, per)
    if quantity is RATING and top in _MVA:
        return Unit(_MVA[top], is_mva=True)
    scale = _scale(top, quantity.scales)
    return Unit(scale, per) if scale else None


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
    parts = _parts(text, quantity)
    return all(part in ("", "-", "--", "–", "—") for part in parts)


def same_currency(first: str, second: str) -> bool:
    """Whether two currencies may be one, as `$` and USD may."""
    pairs = ((first, second), (second, first))
    return first == second or any(code in _SHARED_SIGNS.get(sign, ()) for sign, code in pairs)


def _parts(text: str, quantity: Quantity | None = None) -> list[str]:
    """The numerator and each denominator, in the form that the tables above use."""
    if len(text) > _LONGEST_UNIT:
        return ["?"]
    if quantity is QUADRATIC_PRICE:
        text = re.sub(r"\^2|²", "2", text).replace("·", "")
    for power, digit in zip("³⁶⁹", "369", strict=True):
        text = text.replace(f"10{power}", f"10^{digit}")
    text = unicodedata.normalize("NFKC", re.sub("[¹²³⁴*†]", "", text)).casefold()
    text = re.sub(r"^((?:per\b|/).*?)([(\[].*| in .*)", r"\2 \1", text)  # `per km (M€)`
    text = re.sub(r"[_()\[\]{}:]", " ", text).replace("ω", "ohm").replace("μ", "u")
    text = re.sub(r"^\s*in\b|\b(avg|average|mean)\b|(\bper |/) *(circuit|cct|ckt)\b", "", text)
    text = re.sub(r"\bper\b(?! *(unit|cent))", "/", text)
    if quantity and quantity.is_money:
        text = _PRICE_BASIS.sub("", text)
    return re.sub(r"[\s.,;'’]", "", text.replace("×", "x")).split("/")


def _scale(key: str, scales: dict[str, Fraction]) -> Fraction | None:
    """Of `kw`, and of `1000kw`."""
    for multiple, scale in {"": ONE, **_MULTIPLES}.items():
        if key.startswith(multiple) and key[len(multiple) :] in scales:
            return scale * scales[key[len(multiple) :]]
    return None


def _money(key: str, per: Fraction | None) -> Unit | None:
    if key in _CURRENCIES:
        return Unit(ONE, per, _CURRENCIES[key])
    if key in _MONEY_MULTIPLES:
        return Unit(_MONEY_MULTIPLES[key], per)
    if key in ("t€", "teur", "teuro", "tchf", "tkr"):  # T for tausend; T$ might be trillions
        return Unit(_KILO, per, _CURRENCIES[key[1:]])
    for cut in range(1, len(key)):
        for multiple, currency in ((key[:cut], key[cut:]), (key[cut:], key[:cut])):
            if multiple in _MONEY_MULTIPLES and currency in _CURRENCIES:
                return Unit(_MONEY_MULTIPLES[multiple], per, _CURRENCIES[currency])
    return None
