"""pypowsybl's loads, generators, shunts and DC lines in a net."""

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.exchange import bus_branch
from pp_robust_tep.io.exchange.cgmes.dc_grids import (
    CONVERTERS,
    fixed_powers_mw,
    interrupted,
    scheduled_mw,
)
from pp_robust_tep.io.exchange.cgmes.grid import Grid
from pp_robust_tep.io.exchange.cgmes.islands import Islands
from pp_robust_tep.io.exchange.cgmes.nodes import is_live, topological
from pp_robust_tep.io.exchange.cgmes.vocabulary import CONSUMERS
from pp_robust_tep.io.exchange.conversion import settle_dispatch
from pp_robust_tep.io.matpower.elements import add_shunts, arrays

_NO_LIMIT = 1e30
"""pypowsybl gives the largest float for a reactive limit that is missing."""
_VARYING = [
    f"{p}{part}"
    for p in "pq"
    for part in ("ConstantCurrent", "ConstantImpedance", "VoltageExponent")
]


def add_injections(net: pp.pandapowerNet, grid: Grid) -> None:
    """The net must have its branches."""
    islands, conversion = Islands(net), grid.model.conversion
    loads, generators = _located(grid, "loads"), _located(grid, "generators")
    shunts = _located(grid, "shunt_compensators")
    compensators = _located(grid, "static_var_compensators")
    links = _links(grid)
    switched_off = islands.switched_off() - {*links.from_bus, *links.to_bus}
    names: list[str] = []
    for table in (loads, generators, shunts, compensators):
        is_off = table.in_service & table.buses.isin(switched_off)
        table["in_service"] &= ~is_off
        names += list(table["name"][is_off])
    conversion.drop("the power of what open switches cut off, which is now out of service", names)

    is_source = ~loads.kind.isin(CONSUMERS) & ((loads.p0 < 0) | (loads.kind == "EnergySource"))
    _add_loads(net, loads[~is_source], grid)
    is_ward = (generators.kind == "EquivalentInjection") & ~generators.voltage_regulator_on
    for ward in generators[is_ward].itertuples():
        labels = {"name": ward.name, "origin_id": ward.origin_id, "in_service": ward.in_service}
        pp.create_ward(net, ward.buses, 0 - ward.target_p, 0 - ward.target_q, 0.0, 0.0, **labels)
    holds_voltage = compensators.regulating & (compensators.regulation_mode == "VOLTAGE")
    sources, fixed = loads[is_source], compensators[~holds_voltage]
    parts = [
        _generators(generators[~is_ward], grid),
        _common(sources).assign(p_mw=0 - sources.p0, q_mvar=0 - sources.q0),
        _compensators(compensators[holds_voltage]),
    ]
    _add_units(net, parts, islands, grid)
    for table, p_mw, q_mvar in (
        (shunts, shunts.g * shunts.kv**2, -shunts.b * shunts.kv**2),
        (fixed, 0.0, grid.numbers(fixed, "q").fillna(0.0)),
    ):
        if len(table):
            add_shunts(net, **arrays(_common(table).assign(p_mw=p_mw, q_mvar=q_mvar)))
    conversion.drop(
        "the automatic control of the shunts, which stay at their sections",
        [item.name for item in shunts["item"] if item.flag("controlEnabled", False)],
    )
    for link in links.to_dict("records"):
        bus_branch.add_scheduled_dcline(net, **link)
    _add_other_converters(net, grid)
    islands.align_set_points(conversion)


def _add_other_converters(net: pp.pandapowerNet, grid: Grid) -> None:
    others = [c for c in grid.model.of(*CONVERTERS) if c.terminals and c not in grid.converted]
    for converter, p_mw in fixed_powers_mw(grid.model, others).items():
        terminal = converter.terminals[0]
        labels = {
            "name": converter.name,
            "origin_id": converter.id,
            "in_service": is_live(terminal),
        }
        q_mvar = grid.model.number(converter, "q", 0.0)
        pp.create_ward(net, grid.bus_of[grid.nodes.at[terminal]], p_mw, q_mvar, 0.0, 0.0, **labels)
    grid.converted.update(others)
    grid.model.conversion.drop(
        "the DC side and its losses, so that their power is fixed, of the converters",
        [converter.name for converter in others],
    )


def _located(grid: Grid, name: str) -> pd.DataFrame:
    return grid.table(name).rename(columns={"bus": "buses", "connected": "in_service"})


def _common(table: pd.DataFrame) -> pd.DataFrame:
    return table[["buses", "name", "origin_id", "in_service"]]


def _add_loads(net: pp.pandapowerNet, loads: pd.DataFrame, grid: Grid) -> None:
    rank = {kind: place for place, kind in enumerate(CONSUMERS)}
    loads = loads.sort_values("kind", key=lambda kinds: kinds.map(rank), kind="stable")
    if len(loads):
        pp.create_loads(net, **arrays(_common(loads).assign(p_mw=loads.p0, q_mvar=loads.q0)))
    varying = [
        load.name
        for load in loads["item"]
        if any(grid.model.number(load.link("LoadResponse"), part, 0.0) for part in _VARYING)
    ]
    grid.model.conversion.drop("how demand varies with the voltage, at the loads", varying)


def _limited(values: pd.Series) -> pd.Series:
    return values.where(values.abs() < _NO_LIMIT)


def _generators(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    priority = grid.numbers(table, "referencePriority")
    # A solved state names its angle reference, which ranks behind any stated priority.
    references = {i.link("AngleRefTopologicalNode") for i in grid.model.of("TopologicalIsland")}
    is_reference = [topological(node) in references for node in table.bus_breaker_bus_id]
    return _common(table).assign(
        p_mw=table.target_p,
        q_mvar=table.target_q.fillna(0.0),
        sn_mva=grid.numbers(table, "ratedS"),
        vm_pu=(table.target_v / table.kv).where(table.voltage_regulator_on),
        min_p_mw=_limited(table.min_p),
        max_p_mw=_limited(table.max_p),
        min_q_mvar=_limited(table.min_q_at_target_p),
        max_q_mvar=_limited(table.max_q_at_target_p),
        priority=priority.where(priority > 0, np.where(is_reference, np.inf, np.nan)),
        is_external=table.kind == "ExternalNetworkInjection",
    )


def _compensators(table: pd.DataFrame) -> pd.DataFrame:
    """As generators of 0 MW, with the reactive power that they have at their target."""
    return _common(table).assign(
        **dict.fromkeys(("p_mw", "q_mvar", "min_p_mw", "max_p_mw"), 0.0),
        vm_pu=table.target_v / table.kv,
        min_q_mvar=_limited(table.b_min * table.target_v**2),
        max_q_mvar=_limited(table.b_max * table.target_v**2),
    )


def _add_units(
    net: pp.pandapowerNet, parts: list[pd.DataFrame], islands: Islands, grid: Grid
) -> None:
    """A unit that holds a voltage is a `gen`. Each island has one slack."""
    units = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    units = units.reindex(columns=parts[0].columns)
    ranked = units[units.in_service].assign(
        is_passive=units.vm_pu.isna(), size=-units.max_p_mw, output=-units.p_mw
    )
    ranked = ranked.sort_values(["is_passive", "priority", "size", "output"], kind="stable")
    is_slack = units.index.isin(ranked.index[~ranked.buses.map(islands.island).duplicated()])
    is_named = is_slack & (units.pop("priority") < np.inf)
    is_external = is_named & units.pop("is_external").eq(True)
    is_gen = (is_slack | units.vm_pu.notna()) & ~is_external
    units["vm_pu"] = units.vm_pu.fillna(1.0)
    for unit in units[is_external].drop(columns=["p_mw", "q_mvar", "sn_mva"]).to_dict("records"):
        pp.create_ext_grid(net, unit.pop("buses"), **unit)
    if is_gen.any():
        pp.create_gens(net, **arrays(units.assign(slack=is_named)[is_gen].drop(columns="q_mvar")))
    if len(others := units[~is_gen & ~is_external]):
        pp.create_sgens(net, **arrays(others.drop(columns="vm_pu")))
    settle_dispatch(net)
    # A slack of our own choice supplies any power in a plan only if nothing else can.
    net.gen["slack"] = is_slack[is_gen]
    movable = [
        net[et].bus[net[et].in_service & net[et].controllable & (net[et].max_p_mw != 0)]
        for et in ("gen", "sgen")
    ]
    is_served = net.gen.bus.map(islands.island).isin(pd.concat(movable).map(islands.island))
    net.gen["controllable"] |= net.gen.slack & ~is_served


def _links(grid: Grid) -> pd.DataFrame:
    """The arguments of each DC line. A converter that holds no voltage keeps its reactive power."""
    stations = {
        row["item"]: row
        for name in ("vsc_converter_stations", "lcc_converter_stations")
        for row in grid.table(name).to_dict("records")
    }
    rows, opened = [], interrupted(grid.model)
    for link in grid.table("hvdc_lines").itertuples():
        ends = [stations[link.converter_station1_id], stations[link.converter_station2_id]]
        start, end = ends if link.converters_mode.startswith("SIDE_1_RECTIFIER") else ends[::-1]
        if not link.target_p and any(scheduled_mw(grid.model, e["item"]) for e in ends):
            grid.converted -= {start["item"], end["item"]}  # pypowsybl has missed the schedule
            continue
        direct_mw = link.target_p * (1 - start["loss_factor"] / 100)
        direct_mw -= link.r * (direct_mw / link.nominal_v) ** 2
        arriving_mw = direct_mw * (1 - end["loss_factor"] / 100)
        is_on = start["connected"] and end["connected"] and link.item not in opened
        row = {"name": link.name, "origin_id": link.origin_id, "in_service": is_on}
        row |= {"p_mw": link.target_p, "loss_mw": link.target_p - arriving_mw}
        for side, station, p_mw in (("from", start, link.target_p), ("to", end, arriving_mw)):
            vm_pu, low, high = np.nan, station.get("target_q"), station.get("target_q")
            if "power_factor" in station:
                low = high = -p_mw * np.tan(np.arccos(abs(station["power_factor"])))
            elif station["voltage_regulator_on"]:
                vm_pu = station["target_v"] / station["kv"]
                low, high = _limited(
                    pd.Series([station[f"{m}_q_at_target_p"] for m in ("min", "max")])
                )
            row |= {f"{side}_bus": station["bus"], f"vm_{side}_pu": vm_pu}
            row |= {f"min_q_{side}_mvar": low, f"max_q_{side}_mvar": high}
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["from_bus", "to_bus"])
