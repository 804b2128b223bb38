"""What a file says of each kind of candidate."""

import math
import re
from dataclasses import replace
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.io.files import Problems
from pp_robust_tep.io.sheets.cell_units import split_unit
from pp_robust_tep.io.sheets.fields import Column, Field, Options
from pp_robust_tep.io.sheets.labels import Labels
from pp_robust_tep.io.sheets.numbers import parse_number
from pp_robust_tep.io.sheets.schema import A_SUM, Schema, leave_out
from pp_robust_tep.io.sheets.source import Row, Sheet
from pp_robust_tep.io.sheets.units import LENGTH, MONEY, RATIO, parse_unit
from pp_robust_tep.io.text import clean, header_key
from pp_robust_tep.net.tables.schema import ALL_ENDS

COST = "construction_cost"
_ENDS = (
    "{end}, {end} node, {end} substation, {end} station, bus {end}, node {end}, substation {end}, "
    "{side}, {side} bus, {side} node, {side} substation, bus {n}, node {n}, substation {n}, "
    "bus {letter}, node {letter}, substation {letter}, end {n}, end {letter}, {more}"
)
_FROM = _ENDS.format(end="from", side="start", n=1, letter="a", more="f bus, origin, von")
_FROM += ", sending bus, sending end"
_TO = _ENDS.format(end="to", side="end", n=2, letter="b", more="t bus, destination, nach")
_TO += ", receiving bus, receiving end"
_SIDE = "{0}, {0} node, {0} side, {0} substation, bus {0}, {1}, {1} bus, {2} voltage bus, {3}"
_CIRCUITS = (
    "circuits, number of circuits, no of circuits, num circuits, n circuits, new circuits, "
    "circuits max, maximum circuits, max new circuits, max number of circuits, "
    "maximum number of circuits, max no of circuits, stromkreise"
)
_COSTS = (
    "cost, costs, construction costs, capex, capital cost, investment, investment cost, "
    "investment costs, build cost, line cost, project cost, estimated cost, est cost, "
    "cost estimate, total cost, unit cost, price, kosten, baukosten, investition"
)
_LIFETIMES = "lifetime, life, asset life, economic life, service life, lebensdauer, nutzungsdauer"
_EARLIEST = (
    "earliest, first year, available from, earliest in service, earliest in service year, "
    "earliest commissioning, earliest commissioning year"
)
_LEAST = "circuits min, minimum circuits, min number of circuits, minimum number of circuits"
_RATINGS = "rating, capacity, thermal rating, thermal limit"
_CURRENTS = "max i, i max, max current, rated current, current rating, current limit, ampacity"


def _measured(**synonyms: str) -> list[Field]:
    return [Field(name, own, without_unit="refuse") for name, own in synonyms.items()]


_OF_ALL = [
    Field(COST, _COSTS, MONEY),
    Field("max_circuits", _CIRCUITS, "count"),
    Field("min_circuits", f"{_LEAST}, min no of circuits", "count"),
    Field("name", "project, project name, candidate, line name, investment name", "text"),
    Field("lifetime_years", _LIFETIMES),
    Field("earliest_year", _EARLIEST, "count"),
    Field("index", kind="count"),
    Field("in_service", kind="flag"),
    Field("exclusive_group", kind="text"),
]
_OF_AC = [
    Field("df", "derating factor", RATIO),
    Field("parallel", kind="count"),
    Field("replaces"),
    *_measured(
        max_loading_percent="max loading, maximum loading, loading limit",
        min_angle_degree="min angle, minimum angle",
        max_angle_degree="max angle, maximum angle",
        emergency_rating_percent="",
        short_term_rating_percent="",
    ),
]
_LENGTHS = "length, len, line length, route length, circuit length, distance, länge"
_ROUTE = [Field("from_bus", _FROM), Field("to_bus", _TO)]
_ROUTE += [Field("length_km", _LENGTHS, without_unit="warn")]
_LINE = [
    Field("std_type", "standard type, line type, conductor, conductor type, leitungstyp", "text"),
    Field("type", kind="text"),
    *_measured(
        r_ohm_per_km="r, r1, resistance",
        x_ohm_per_km="x, x1, reactance",
        c_nf_per_km="c, c1, capacitance",
        g_us_per_km="g, conductance",
        max_i_ka=f"{_CURRENTS}, {_RATINGS}",
    ),
]
_TRAFO = [
    Field("hv_bus", _SIDE.format("hv", "primary", "high", f"from bus, {_FROM}")),
    Field("lv_bus", _SIDE.format("lv", "secondary", "low", f"to bus, {_TO}")),
    Field(
        "max_circuits", f"{_CIRCUITS}, max units, number of units, number of transformers", "count"
    ),
    Field("std_type", "standard type, type, transformer type, trafo type", "text"),
    *_measured(
        sn_mva="sn, sr, rating, rated power, capacity, size, nennleistung",
        vn_hv_kv="vn hv, hv voltage, high voltage, primary voltage, u1",
        vn_lv_kv="vn lv, lv voltage, low voltage, secondary voltage, u2",
        vk_percent="vk, uk, z, impedance, short circuit voltage, impedance voltage",
        vkr_percent="vkr, ukr, ur",
        pfe_kw="pfe, iron losses, no load losses",
        i0_percent="i0, no load current",
        shift_degree="shift, phase shift",
        min_shift_degree="min shift, minimum shift, shift min, min phase shift",
        max_shift_degree="max shift, maximum shift, shift max, max phase shift",
    ),
]
_LINK_POWERS = "max p, p max, max power, rating, rated power, capacity, transfer capacity, power"
FIELDS = {
    "line": [*_ROUTE, *_OF_ALL, *_OF_AC, *_LINE],
    "trafo": [*_OF_ALL, *_OF_AC, *_TRAFO],
    "dcline": [*_ROUTE, *_OF_ALL, *_measured(max_p_mw=_LINK_POWERS)],
}
_NEEDED = {"line": ["length_km"], "dcline": ["max_p_mw"]}
PARAMETERS = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"),
    "trafo": ("sn_mva", "vk_percent"),
    "dcline": (),
}
"""What a standard type gives, and a row without one must."""
_PADDING = re.compile(
    r"^(estimated|est\.?|expected|indicative|planned|proposed|approx\.?)[ _]"
    r"|[ _]of[ _](the[ _])?(investment|project|line|link|asset)$",
    re.IGNORECASE,
)
_TOTAL_TOLERANCE = 1e-3
"""A total of costs is often rounded to three or four digits."""


class Candidates(Schema):
    noun = "candidates"
    remarks = r"\W*(name|id|no|number|index|n|y/n|yes/no|true/false)\W*"

    def __init__(self, net: pandapowerNet, kind: str, options: Options) -> None:
        super().__init__(FIELDS[kind], options)
        self.keys, self.parameters = ALL_ENDS[kind], PARAMETERS[kind]
        self.needed = (*self.keys, *_NEEDED.get(kind, ()), COST)
        self.required = [*zip(self.needed), *((name, "std_type") for name in self.parameters)]
        self.buses = Labels("bus", net.bus, options.match)
        self.branches = Labels(kind, net[kind], options.match)
        self.names = [*self.buses.names, *self.branches.names, *net.std_types.get(kind, {})]
        self._costs: list[list[float]] = []  # of the rows so far, under each decimal mark

    def named(self, words: str) -> Column | None:
        if (column := super().named(words)) is None:
            column = super().named(_PADDING.sub("", words))
            return column and replace(column, rank=4)
        return column

    def meaning(self, header: str) -> Column | None:
        if (key := header_key(header)).startswith("unitcost") and "per" not in key:
            return None  # of a circuit, or of a km?
        if column := super().meaning(header):
            return column
        if len(header) > 1 and header[0].isalpha() and parse_unit(header, LENGTH):
            return Column(self.fields.get("length_km"), unit=header, rank=3)
        money = parse_unit(header, MONEY)
        is_cost = money and money.currency and money.factor > 1
        return Column(self.fields[COST], unit=header, rank=3) if is_cost else None

    def settle(self, columns: list[Column], sheet: Sheet, rows: list[Row], log: Problems) -> None:
        present = {column.name for column in columns}
        lacks_type = "std_type" not in present and not present.issuperset(self.parameters)
        for column in (column for column in columns if not column.told):
            is_total = header_key(column.header).startswith("totalcost") and column.name == COST
            if is_total and "max_circuits" in present:
                reason = "may be that of one circuit or of all, and is left out"
                leave_out(column, reason, log, f"; {column.say(COST)} reads it as that of one")
            elif column.name == "type" and lacks_type:
                column.field = self.fields["std_type"]
        if any(column.name == "std_type" for column in columns):
            for column in (c for c in columns if c.name in self.parameters and not c.told):
                column.field = replace(self.fields[column.name], without_unit="skip")

    def knows(self, key: str, text: str) -> bool:
        return self.buses.knows(text)

    def aside(self, row: list[Any], columns: list[Column]) -> str | None:
        if kind := super().aside(row, columns):
            return kind
        cells = {column.name: column.cell(row) for column in columns}
        costs = [parse_number(split_unit(cells[COST])[0], mark) for mark in ".,"]
        if len(self._costs) > 1 and not any(clean(cells[end]) for end in self.keys):
            sums = zip(costs, map(sum, zip(*self._costs, strict=True)), strict=True)
            if any(b and math.isclose(a, b, rel_tol=_TOTAL_TOLERANCE) for a, b in sums):
                return A_SUM
        else:
            self._costs.append(costs)
        return None
