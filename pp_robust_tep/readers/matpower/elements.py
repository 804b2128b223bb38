"""A case's buses, loads, generators and DC lines, laid out as by pandapower's `from_mpc`."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.readers.labels import NUMBER_COLUMN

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
    for row, unit in units[is_slack].to_dict("index").items():
        voltage = {"vm_pu": gen.vg[row], "va_degree": bus.va[at[row]]}
        became.loc[row, "element"] = pp.create_ext_grid(net, at[row], **voltage, **unit)
    for index in bus.index[bus["type"] == _REFERENCE].difference(at[is_slack]):
        # No generator runs at this reference bus. It still fixes the angle, and supplies nothing.
        limits = dict.fromkeys(["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"], 0.0)
        voltage = {"vm_pu": bus.vm[index], "va_degree": bus.va[index]}
        pp.create_ext_grid(net, index, name="angle reference", **voltage, **limits)
    units = units.assign(buses=at, p_mw=gen.pg, sn_mva=gen.mbase, controllable=True)
    if is_gen.any():
        became.loc[is_gen, "element"] = pp.create_gens(
            net, **arrays(units.assign(vm_pu=gen.vg)[is_gen])
        )
    if is_sgen.any():
        became.loc[is_sgen, "element"] = pp.create_sgens(
            net, **arrays(units.assign(q_mvar=gen.qg)[is_sgen])
        )
    return became


def add_dclines(net: pp.pandapowerNet, dcline: pd.DataFrame) -> pd.DataFrame:
    """Add the DC lines, and return their `et` and `element`."""
    elements = [
        pp.create_dcline(
            net,
            int(line.f_bus) - 1,
            int(line.t_bus) - 1,
            p_mw=line.pf if line.pf > 0 or line.pmin < 0 else _FORWARD_MW,
            loss_percent=100 * line.loss1,
            loss_mw=line.loss0,
            vm_from_pu=line.vf,
            vm_to_pu=line.vt,
            in_service=line.status > 0,
            min_p_mw=line.pmin,
            max_p_mw=line.pmax,
            min_q_from_mvar=line.qminf,
            max_q_from_mvar=line.qmaxf,
            min_q_to_mvar=line.qmint,
            max_q_to_mvar=line.qmaxt,
        )
        for line in dcline.itertuples()
    ]
    return pd.DataFrame({"et": "dcline", "element": elements}, index=dcline.index)
