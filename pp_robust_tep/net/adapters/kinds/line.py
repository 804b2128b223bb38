"""Lines: candidates on any route, and those of pandapower's `ne_line`."""

from math import nan
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import option_error
from pp_robust_tep.model.grid.model import Branches
from pp_robust_tep.net.adapters.buses import Buses, differ
from pp_robust_tep.net.adapters.kinds.base import (
    Admittances,
    Kind,
    ac_circuits,
    allowed_share,
    derating,
    with_a_limit,
)
from pp_robust_tep.net.tables.candidates import add_candidate, read_terms
from pp_robust_tep.net.tables.editing import appended
from pp_robust_tep.net.tables.geo import line_string
from pp_robust_tep.net.tables.ne_line import has_original
from pp_robust_tep.net.tables.rows import (
    FINITE,
    NON_NEGATIVE_OR_INF,
    NON_ZERO,
    POSITIVE,
    Findings,
    Range,
    Rows,
)
from pp_robust_tep.net.tables.schema import LIMIT_COLUMNS, require_readable

_REQUIRED = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
_OPTIONAL = (
    *("alpha", "temperature_degree_celsius", "endtemp_degree"),
    *("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km", "g0_us_per_km"),
)
_CURRENT = Range(
    "above 0; for no limit, set max_loading_percent to 0", 0, zero=False, infinite=True
)


class Line(Kind):
    noun = "line"
    defaults: ClassVar = {"g_us_per_km": 0.0, "df": 1.0, "parallel": 1}
    growing = ("max_i_ka",)

    def read(self, net: pandapowerNet, rows: Rows, buses: Buses, ends: Ints) -> Branches:
        share, vn_kv = allowed_share(rows), buses.vn_kv[ends[0]]
        x_ohm = rows.number("x_ohm_per_km", NON_ZERO) * rows.number("length_km", POSITIVE)
        nominal_mw = np.sqrt(3) * vn_kv * _max_i_ka(rows, share) * derating(rows)
        return ac_circuits(rows, buses.node[ends], vn_kv**2 / x_ohm, nominal_mw)

    def check_candidates(self, net: pandapowerNet, rows: Rows, bus_kv: Floats) -> None:
        if rows.name == "ne_line":
            _check_ne_line(net, rows)
        message = "the buses have different vn_kv; offer a transformer or an impedance"
        rows.refuse(differ(bus_kv[0], bus_kv[1]), "to_bus", message)

    def admittances(self, net: pandapowerNet, rows: Rows, bus_kv: Floats) -> Admittances:
        length_km, base_ohm = rows.number("length_km", POSITIVE), bus_kv[0] ** 2
        ohm = rows.number("r_ohm_per_km") + 1j * rows.number("x_ohm_per_km", NON_ZERO)
        susceptance = 2e-9 * np.pi * net.f_hz * rows.number("c_nf_per_km")
        siemens = 1e-6 * rows.number("g_us_per_km", FINITE, 0.0) + 1j * susceptance
        series = [base_ohm / (ohm * length_km)] * 2
        shunt = [base_ohm * siemens * length_km / 2] * 2
        return series, shunt

    def build(self, net: pandapowerNet, name: str, source: str, rows: pd.DataFrame) -> None:
        rows = with_a_limit(rows)
        rows = _switch_in_originals(net, rows) if source == "ne_line" else rows
        super().build(net, name, source, rows)


KIND = Line()


def create_candidate_line(
    net: pandapowerNet,
    from_bus: int,
    to_bus: int,
    length_km: float,
    std_type: str,
    *,
    construction_cost: float,
    max_circuits: int = 1,
    **options: Any,
) -> int:
    """Offer a line of a standard type, as a row of `net.candidate_line`.

    Args:
        net: The net.
        from_bus: Index of the bus at one end.
        to_bus: Index of the bus at the other end, of the same voltage.
        length_km: Length of the route.
        std_type: A name from `net.std_types["line"]`.
        construction_cost: Cost of one circuit.
        max_circuits: Most circuits that may be built.
        **options: The keywords of `create_candidate_line_from_parameters`.

    Returns:
        The index of the new candidate.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
        TypeError: If a keyword is unknown.
    """
    require_readable(net)
    known = net.std_types["line"]
    if not isinstance(std_type, str) or std_type not in known:
        raise option_error("std_type", f'{std_type!r} is not in net.std_types["line"]')
    data = known[std_type]
    extra = {key: data[key] for key in ("type", "g_us_per_km", *_OPTIONAL) if key in data}
    extra = {key: value for key, value in extra.items() if key != "alpha" or key in net.line}
    index = create_candidate_line_from_parameters(
        net,
        from_bus,
        to_bus,
        length_km,
        *(data.get(key, nan) for key in _REQUIRED),
        construction_cost=construction_cost,
        max_circuits=max_circuits,
        **{**extra, **options},
    )
    net.candidate_line["std_type"] = net.candidate_line["std_type"].astype(object)
    net.candidate_line.at[index, "std_type"] = std_type
    return index


def create_candidate_line_from_parameters(
    net: pandapowerNet,
    from_bus: int,
    to_bus: int,
    length_km: float,
    r_ohm_per_km: float,
    x_ohm_per_km: float,
    c_nf_per_km: float,
    max_i_ka: float,
    *,
    construction_cost: float,
    max_circuits: int = 1,
    min_circuits: int = 0,
    exclusive_group: str | int | None = None,
    replaces: int | None = None,
    lifetime_years: float | None = None,
    earliest_year: int | None = None,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    **columns: Any,
) -> int:
    """Offer a line with the given parameters, as a row of `net.candidate_line`.

    Args:
        net: The net.
        from_bus: Index of the bus at one end.
        to_bus: Index of the bus at the other end, of the same voltage.
        length_km: Length of the route.
        r_ohm_per_km: Resistance of one circuit.
        x_ohm_per_km: Reactance of one circuit.
        c_nf_per_km: Capacitance of one circuit.
        max_i_ka: Thermal limit of one circuit.
        construction_cost: Cost of one circuit.
        max_circuits: Most circuits that may be built.
        min_circuits: Circuits that are already decided.
        exclusive_group: A label; at most one candidate with the same label is built.
        replaces: Index of a row of `net.line` that goes out of service if this one is built.
        lifetime_years: If given, `construction_cost` is a capital cost, repaid over these years.
        earliest_year: The first year in which it may stand; for a net with periods.
        name: A name.
        index: Index of the new row; by default the next free one.
        in_service: Whether the candidate is on offer.
        **columns: `min_angle_degree`, `max_angle_degree`, `emergency_rating_percent`,
            `short_term_rating_percent`, and as in pandapower: `max_loading_percent`, `df`,
            `parallel`, `type`, `geodata`, `g_us_per_km`, `alpha`, `temperature_degree_celsius`,
            `endtemp_degree` and the zero-sequence data.

    Returns:
        The index of the new candidate.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
        TypeError: If a keyword is unknown.
    """
    require_readable(net)
    defaults = {**KIND.defaults, "type": None, "max_loading_percent": nan}
    geo = line_string(columns.pop("geodata", None))
    for keyword in columns:
        if keyword not in (*defaults, *_OPTIONAL, *LIMIT_COLUMNS):
            raise TypeError(f"a candidate line takes no keyword argument {keyword!r}")
    cells = {
        "name": name,
        "std_type": None,
        "from_bus": from_bus,
        "to_bus": to_bus,
        "length_km": length_km,
        "r_ohm_per_km": r_ohm_per_km,
        "x_ohm_per_km": x_ohm_per_km,
        "c_nf_per_km": c_nf_per_km,
        "max_i_ka": max_i_ka,
        **defaults,
        **columns,
        "in_service": in_service,
        "geo": geo,
        "construction_cost": construction_cost,
        "max_circuits": max_circuits,
        "min_circuits": min_circuits,
        "exclusive_group": exclusive_group,
        "replaces": replaces,
        "lifetime_years": lifetime_years,
        "earliest_year": earliest_year,
    }
    return add_candidate(net, "line", cells, index, Findings())


def _max_i_ka(rows: Rows, share: Floats) -> Floats:
    """A line that has no limit needs no rated current."""
    limited = ~np.isinf(share)
    max_i_ka = np.empty(len(rows))
    max_i_ka[limited] = rows.where(limited).number("max_i_ka", _CURRENT)
    max_i_ka[~limited] = rows.where(~limited).number("max_i_ka", NON_NEGATIVE_OR_INF, np.inf)
    return np.where(max_i_ka == 0, np.inf, max_i_ka)


def _check_ne_line(net: pandapowerNet, rows: Rows) -> None:
    rows.refuse(
        read_terms(rows).max_circuits > 1, "max_circuits", "must be 1; use candidate_line for more"
    )
    lines = Rows.of(net, "line", rows.findings)
    rows.remark(
        has_original(rows, lines.in_service()),
        "",
        "the original in net.line is in service, so it counts as existing and the candidate as "
        "a second circuit; take the original out of service if it is not built yet",
    )


def _switch_in_originals(net: pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    """Put the idle originals of built `ne_line` rows in service; return the rows without one."""
    findings = Findings()
    lines = Rows.of(net, "line", findings)
    copies = Rows.from_frame("ne_line", rows, findings)
    originals = copies.index[has_original(copies, lines.where(~lines.flag("in_service")))]
    # The copy is what was planned with, even if the original has been edited.
    switched_in = rows.loc[originals]
    kept = net.line.loc[originals].drop(columns=switched_in.columns, errors="ignore")
    others = net.line.drop(index=originals)
    net.line = appended(others, switched_in.join(kept)).loc[net.line.index]
    net.switch.loc[(net.switch["et"] == "l") & net.switch["element"].isin(originals), "closed"] = (
        True
    )
    return rows.drop(index=originals)
