"""A case's buses, loads, generators and DC lines, laid out as by pandapower's `from_mpc`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.sheets.labels import NUMBER_COLUMN

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_FORWARD_MW = 1e-9
"""The set point of an idle one-way DC line: pandapower takes the direction from its sign."""


def bus_index(number: pd.Series) -> pd.Series:
    return number.astype(np.int64) - 1


def arrays(table: pd.DataFrame) -> dict[str, Any]:
    """Columns as keyword arguments; pandapower would align a Series by its index."""
    return {str(column): values.to_numpy() for column, values in table.items()}


def add_buses(net: pp.pandapowerNet, bus: pd.DataFrame) -> None:
    """Add the buses, with their demand and shunts. Each is named after its bus's number."""
    bus = bus.assign(at=bus_index(bus.bus_i), number=bus.bus_i.astype(np.int64).astype(str))
    pp.create_buses(
        net,
        len(bus),
        vn_kv=bus.base_kv.replace(0.0, 1.0).to_numpy(),
        index=bus["at"].to_numpy(),
        name=bus["name"].where(bus["name"].notna(), bus.number).to_numpy(),
        zone=bus.zone.to_numpy(),
        in_service=(bus["type"] != _ISOLATED).to_numpy(),
        max_vm_pu=bus.vmax.to_numpy(),
        min_vm_pu=bus.vmin.to_numpy(),
    )
    net.bus[NUMBER_COLUMN] = net.bus.index + 1

    def powers(where: pd.Series, p_mw: pd.Series, q_mvar: pd.Series) -> dict[str, Any]:
        table = pd.DataFrame(
            {"buses": bus["at"], "p_mw": p_mw, "q_mvar": q_mvar, "name": bus.number}
        )
        return arrays(table[where])

    is_load = (bus.pd > 0) | ((bus.pd == 0) & (bus.qd != 0))
    pp.create_loads(net, **powers(is_load, bus.pd, bus.qd), controllable=False)
    pp.create_sgens(net, **powers(bus.pd < 0, -bus.pd, -bus.qd), controllable=False)
    add_shunts(net, **powers((bus.gs != 0) | (bus.bs != 0), bus.gs, -bus.bs))


def add_shunts(net: pp.pandapowerNet, buses: Any, **columns: Any) -> None:
    """Each at its bus's voltage. pandapower's own default hands the voltages to the wrong rows."""
    pp.create_shunts(net, buses, vn_kv=net.bus.vn_kv.loc[buses].to_numpy(), **columns)


def add_generators(net: pp.pandapowerNet, gen: pd.DataFrame, bus: pd.DataFrame) -> pd.DataFrame:
    """Add the generators, and return the table `et` and the `element` that each has become.

    The first one in service holds its bus's voltage: as an `ext_grid` at a reference bus, as a
    `gen` at a PV bus. The others are controllable `sgen`s.
    """
    bus = bus.set_index(bus_index(bus.bus_i))
    units = pd.DataFrame(
        {
            "name": gen["name"],
            "in_service": gen.status > 0,
            "min_p_mw": gen.pmin,
            "max_p_mw": gen.pmax,
            "min_q_mvar": gen.qmin,
            "max_q_mvar": gen.qmax,
        }
    )
    at = bus_index(gen.bus)
    bus_type = at.map(bus["type"])
    in_service_first = units.in_service.sort_values(ascending=False, kind="stable").index
    leads = ~at.loc[in_service_first].duplicated().sort_index()
    is_slack = leads & (bus_type == _REFERENCE) & units.in_service
    is_gen = leads & (bus_type == _PV)
    is_sgen = ~is_slack & ~is_gen

    became = pd.DataFrame(
        {"et": np.select([is_slack, is_gen], ["ext_grid", "gen"], "sgen")}, gen.index
    )
    became["element"] = 0
    slacks = units.assign(bus=at, vm_pu=gen.vg, va_degree=at.map(bus.va))[is_slack]
    became.loc[is_slack, "element"] = np.arange(len(slacks))
    # A reference bus at which no generator runs still fixes the angle, and supplies nothing.
    idle = bus.loc[bus.index[bus["type"] == _REFERENCE].difference(at[is_slack])]
    references = pd.DataFrame({"bus": idle.index, "vm_pu": idle.vm, "va_degree": idle.va}).assign(
        name="angle reference",
        in_service=True,
        **dict.fromkeys(["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"], 0.0),
    )
    if ext_grids := [rows for rows in (slacks, references) if len(rows)]:
        _fill(net, "ext_grid", pp.create_ext_grid, pd.concat(ext_grids))
    units = units.assign(buses=at, p_mw=gen.pg, sn_mva=gen.mbase, controllable=True)
    if is_gen.any():
        became.loc[is_gen, "element"] = pp.create_gens(
            net, **arrays(units.assign(vm_pu=gen.vg)[is_gen])
        )
    if is_sgen.any():
        became.loc[is_sgen, "element"] = pp.create_sgens(
            net, **arrays(units.assign(q_mvar=gen.qg)[is_sgen])
        )
    if "max_redispatch_mw" in gen:
        for et, rows in became.groupby("et"):
            move_mw = gen.max_redispatch_mw[rows.index]
            net[et]["max_redispatch_mw"] = move_mw.set_axis(rows.element)
    return became


def add_dclines(net: pp.pandapowerNet, dcline: pd.DataFrame) -> pd.DataFrame:
    """Add the DC lines, and return their `et` and `element`."""
    links = pd.DataFrame(
        {
            "from_bus": bus_index(dcline.f_bus),
            "to_bus": bus_index(dcline.t_bus),
            "p_mw": dcline.pf.where((dcline.pf > 0) | (dcline.pmin < 0), _FORWARD_MW),
            "loss_percent": 100 * dcline.loss1,
            "loss_mw": dcline.loss0,
            "vm_from_pu": dcline.vf,
            "vm_to_pu": dcline.vt,
            "in_service": dcline.status > 0,
            "min_p_mw": dcline.pmin,
            "max_p_mw": dcline.pmax,
            "min_q_from_mvar": dcline.qminf,
            "max_q_from_mvar": dcline.qmaxf,
            "min_q_to_mvar": dcline.qmint,
            "max_q_to_mvar": dcline.qmaxt,
        }
    )
    if len(links):
        _fill(net, "dcline", pp.create_dcline, links)
    return pd.DataFrame({"et": "dcline", "element": np.arange(len(links))}, index=dcline.index)


def _fill(
    net: pp.pandapowerNet, table: str, create: Callable[..., int], rows: pd.DataFrame
) -> None:
    """Fill an empty table. pandapower creates these singly and slowly, so it makes one pattern."""
    pattern = create(net, **rows.head(1).to_dict("records")[0])
    copies = net[table].loc[[pattern] * len(rows)].reset_index(drop=True)
    net[table] = copies.assign(**arrays(rows)).astype(copies.dtypes)
