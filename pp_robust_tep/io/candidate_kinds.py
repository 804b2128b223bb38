"""What a file says of each kind of candidate: its columns, their synonyms and their units."""

from dataclasses import dataclass
from functools import cached_property

from pp_robust_tep.io import units
from pp_robust_tep.io.text import header_key
from pp_robust_tep.net.tables.schema import ALL_ENDS

COUNTS = ("max_circuits", "min_circuits", "parallel", "index", "earliest_year")
TEXTS = ("name", "std_type", "type", "exclusive_group")
QUANTITIES = {
    "length_km": units.LENGTH,
    "construction_cost": units.MONEY,
    "r_ohm_per_km": units.IMPEDANCE,
    "x_ohm_per_km": units.IMPEDANCE,
    "c_nf_per_km": units.CAPACITANCE,
    "g_us_per_km": units.CONDUCTANCE,
    "max_i_ka": units.RATING,
    "df": units.RATIO,
    "max_loading_percent": units.PERCENTAGE,
    "min_angle_degree": units.ANGLE,
    "max_angle_degree": units.ANGLE,
    "emergency_rating_percent": units.PERCENTAGE,
    "lifetime_years": units.YEARS,
    "max_p_mw": units.POWER,
    "sn_mva": units.APPARENT_POWER,
    "pfe_kw": units.LOSS,
    **dict.fromkeys(("vn_hv_kv", "vn_lv_kv"), units.VOLTAGE),
    **dict.fromkeys(("vk_percent", "vkr_percent", "i0_percent"), units.PERCENTAGE),
    **dict.fromkeys(("shift_degree", "min_shift_degree", "max_shift_degree"), units.ANGLE),
}
_ENDS = (
    "{end}, {end} node, {end} substation, {end} station, bus {end}, node {end}, substation {end}, "
    "{side}, {side} bus, {side} node, {side} substation, bus {n}, node {n}, substation {n}, "
    "bus {letter}, node {letter}, substation {letter}, end {n}, end {letter}"
)
_FROM = (
    _ENDS.format(end="from", side="start", n=1, letter="a")
    + ", f bus, sending bus, sending end, origin, von"
)
_TO = (
    _ENDS.format(end="to", side="end", n=2, letter="b")
    + ", t bus, receiving bus, receiving end, destination, nach"
)
_SIDE = "{s}, {s} node, {s} side, {s} substation, bus {s}, {word}, {word} bus, {level} voltage bus"
_OF_ALL = {
    "construction_cost": "cost, costs, construction costs, capex, capital cost, investment, "
    "investment cost, investment costs, build cost, line cost, project cost, estimated cost, "
    "est cost, cost estimate, total cost, unit cost, price, kosten, baukosten, investition",
    "max_circuits": "circuits, number of circuits, no of circuits, num circuits, n circuits, "
    "new circuits, circuits max, maximum circuits, max new circuits, max number of circuits, "
    "maximum number of circuits, max no of circuits, stromkreise",
    "min_circuits": "circuits min, minimum circuits, min number of circuits, "
    "minimum number of circuits, min no of circuits",
    "name": "project, project name, candidate, candidate name, line name",
    "lifetime_years": "lifetime, life, asset life, economic life, service life, lebensdauer, "
    "nutzungsdauer",
    "earliest_year": "earliest, first year, available from, earliest in service, "
    "earliest in service year, earliest commissioning, earliest commissioning year",
    **dict.fromkeys(("index", "in_service", "exclusive_group"), ""),
}
_OF_AC = {
    "df": "derating factor",
    "max_loading_percent": "max loading, maximum loading, loading limit",
    "min_angle_degree": "min angle, minimum angle",
    "max_angle_degree": "max angle, maximum angle",
    "emergency_rating_percent": "",
    **dict.fromkeys(("parallel", "replaces"), ""),
}
_ROUTE = {
    "from_bus": _FROM,
    "to_bus": _TO,
    "length_km": "length, len, line length, route length, circuit length, distance, länge",
}


@dataclass(frozen=True, eq=False)
class Kind:
    """A row needs its ends, its cost, the `needed` columns, and a `std_type` or `parameters`."""

    name: str
    needed: tuple[str, ...]
    parameters: tuple[str, ...]
    synonyms: dict[str, str]
    """Of each column that the kind has."""

    @property
    def ends(self) -> tuple[str, str]:
        return ALL_ENDS[self.name]

    @property
    def required(self) -> tuple[str, ...]:
        return *self.ends, *self.needed, "construction_cost"

    @cached_property
    def spellings(self) -> dict[str, tuple[str, str]]:
        """The column and the spelling, by `header_key`."""
        return {
            header_key(spelling): (column, spelling)
            for column, synonyms in self.synonyms.items()
            for spelling in filter(None, (*synonyms.split(", "), column))
        }


_LINE = {
    **_ROUTE,
    **_OF_ALL,
    **_OF_AC,
    "r_ohm_per_km": "r, r1, resistance",
    "x_ohm_per_km": "x, x1, reactance",
    "c_nf_per_km": "c, c1, capacitance",
    "g_us_per_km": "g, conductance",
    "max_i_ka": "max i, i max, max current, rated current, current rating, current limit, "
    "ampacity, rating, thermal rating, thermal limit, capacity",
    "std_type": "standard type, line type, conductor, conductor type, leitungstyp",
    "type": "",
}
_TRAFO = {
    **_OF_ALL,
    **_OF_AC,
    "hv_bus": _SIDE.format(s="hv", word="primary", level="high") + f", from bus, {_FROM}",
    "lv_bus": _SIDE.format(s="lv", word="secondary", level="low") + f", to bus, {_TO}",
    "max_circuits": _OF_ALL["max_circuits"]
    + ", max units, number of units, number of transformers",
    "std_type": "standard type, type, transformer type, trafo type",
    "sn_mva": "sn, sr, rating, rated power, capacity, size, nennleistung",
    "vn_hv_kv": "vn hv, hv voltage, high voltage, primary voltage, u1",
    "vn_lv_kv": "vn lv, lv voltage, low voltage, secondary voltage, u2",
    "vk_percent": "vk, uk, z, impedance, short circuit voltage, impedance voltage",
    "vkr_percent": "vkr, ukr, ur",
    "pfe_kw": "pfe, iron losses, no load losses",
    "i0_percent": "i0, no load current",
    "shift_degree": "shift, phase shift",
    "min_shift_degree": "min shift, minimum shift, shift min, min phase shift",
    "max_shift_degree": "max shift, maximum shift, shift max, max phase shift",
}
_DCLINE = {
    **_ROUTE,
    **_OF_ALL,
    "max_p_mw": "max p, p max, max power, rating, rated power, capacity, transfer capacity, power",
}
KINDS = {
    "line": Kind(
        "line", ("length_km",), ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"), _LINE
    ),
    "trafo": Kind("trafo", (), ("sn_mva", "vk_percent"), _TRAFO),
    "dcline": Kind("dcline", ("max_p_mw",), (), _DCLINE),
}
