"""A PSS/E .raw file as a net. powerio parses it, and brings it to per unit of the system base."""

import json
import math
import re
from pathlib import Path

import pandapower as pp
import pandas as pd

from pp_robust_tep.errors import warn
from pp_robust_tep.io.exchange import bus_branch
from pp_robust_tep.io.exchange.conversion import Conversion, settle_dispatch
from pp_robust_tep.io.exchange.psse_substations import split_buses
from pp_robust_tep.io.exchange.psse_text import spelt_out
from pp_robust_tep.io.exchange.three_windings import Record, add_three_windings
from pp_robust_tep.io.files import file_error, read_bytes
from pp_robust_tep.io.gaps import listed
from pp_robust_tep.io.matpower.case import MAX_CASE_BYTES
from pp_robust_tep.io.matpower.elements import add_shunts, arrays
from pp_robust_tep.io.matpower.outage_limits import OutageLimits, rating_doubts, rating_percents
from pp_robust_tep.io.text import read_text

_GUESS = re.compile(r"\b(C[WZ]=(?!0)|STAT \d)|both ends read as zero")
"""Where powerio has put a value of its own. A code of 0 is how some writers say the default."""
_SKIPPED = re.compile(r"PSS/E (.+) section \(\d+ record")
_HARMLESS = re.compile("retained|terminal refers to equipment .* outside the typed")
_CARRIES_POWER = re.compile(r"\bDC\b|CONVERTER|FACTS|MACHINE|GNE|SUBSTATION")
_GENERATOR_COLUMNS = {
    **{"bus": "buses", "pg": "p_mw", "qg": "q_mvar", "vg": "vm_pu", "mbase": "sn_mva"},
    **{"pmin": "min_p_mw", "pmax": "max_p_mw", "qmin": "min_q_mvar", "qmax": "max_q_mvar"},
    **{"in_service": "in_service", "machine_id": "machine_id", "name": "name"},
}


def from_psse(conversion: Conversion, limits: OutageLimits) -> pp.pandapowerNet:
    """A bus's index is its number."""
    case = _parse(conversion)
    _give_names(case)
    case["transformers_3w"] = list(map(_as_star, case["transformers_3w"]))
    split_buses(case, conversion)
    net = pp.create_empty_network(
        name=Path(conversion.path).stem, f_hz=case["base_frequency"], sn_mva=case["base_mva"]
    )
    limits.mark(net)
    buses = pd.DataFrame(case["buses"]).set_index("id")
    conversion.refuse(
        "BASKV must be above 0, and is not at the buses", buses.query("base_kv<=0").index
    )
    pp.create_buses(
        net,
        len(buses),
        index=buses.index.to_numpy(),
        name=[name or str(number) for number, name in buses["name"].fillna("").items()],
        in_service=(buses.kind != "ISOLATED").to_numpy(),
        **arrays(buses[["zone", "area"]]),
        vn_kv=buses.base_kv.to_numpy(),
        min_vm_pu=buses.vmin.to_numpy(),
        max_vm_pu=buses.vmax.to_numpy(),
    )
    _add_demand(net, case, conversion)
    _add_generators(net, case, buses.kind, conversion)
    _add_branches(net, case, limits, conversion)
    _add_switches(net, case["switches"], conversion)
    _add_dclines(net, case["hvdc"], conversion)
    settle_dispatch(net)
    return net


def _parse(conversion: Conversion) -> Record:
    powerio, path = conversion.library("powerio", "psse"), conversion.path
    text, machine_ids = spelt_out(path, read_text(path, read_bytes(path, MAX_CASE_BYTES))[0])
    with conversion.in_library():
        module = powerio.parse(text.encode(), format="psse", name=Path(path).name)
        # Only the serialised form has every field, such as the state of each winding.
        case = json.loads(powerio.serialize(module).text)["value"]["data"]
    findings = [finding.message for finding in module.diagnostics]
    conversion.refuse("holds invalid data", [text for text in findings if _GUESS.search(text)])
    for finding in findings:
        if skipped := _SKIPPED.match(finding):
            effect = ", which changes flows" if _CARRIES_POWER.search(skipped[1]) else ""
            conversion.drop(f"the {skipped[1]} data{effect}")
    others = [text for text in findings if not (_SKIPPED.match(text) or _HARMLESS.search(text))]
    conversion.drop("what powerio reports", others)
    if not case["buses"]:
        raise file_error(path, "holds no buses")
    for table in ("branches", "transformers_3w", "loads", "generators", "shunts", "hvdc"):
        case[table] = [_unwrapped(record) for record in case[table]]
    if len(machine_ids) != len(case["generators"]):
        raise file_error(path, "has lines among its generator data that are no generators")
    for generator, machine_id in zip(case["generators"], machine_ids, strict=True):
        generator["machine_id"] = machine_id
    return case


def _unwrapped(record: Record) -> Record:
    """powerio wraps a record that has more than its plain type holds."""
    return _unwrapped(record["value"]) if "value" in record else record


def _id(record: Record) -> str:
    return str(record["extras"].get("id", "1"))


def _give_names(case: Record) -> None:
    """The file's own names are often blank or alike; buses and ID tell elements apart."""
    for record in (*case["loads"], *case["shunts"], *case["generators"]):
        record["name"] = f"{record['bus']}_{record.get('machine_id') or _id(record)}"
    for record in (*case["branches"], *case["transformers_3w"]):
        ends = [w["bus"] for w in record.get("windings", [])] or [record["from"], record["to"]]
        record["name"] = (
            f"{'-'.join(map(str, ends))}_{_id(record)} {record.get('name') or ''}".strip()
        )
    for number, link in enumerate(case["hvdc"], 1):
        link["name"] = link["extras"].get("psse_dc_name", f"DC{number}")


def _add_demand(net: pp.pandapowerNet, case: Record, conversion: Conversion) -> None:
    if case["loads"]:
        loads = pd.DataFrame(case["loads"])
        table = loads.rename(columns={"bus": "buses", "p": "p_mw", "q": "q_mvar"})
        pp.create_loads(net, **arrays(table[["buses", "p_mw", "q_mvar", "name", "in_service"]]))
        parts = ("psse_ip", "psse_iq", "psse_yp", "psse_yq")
        varies = [any(map(extras.get, parts)) for extras in loads.extras]
        conversion.drop("how demand varies with the voltage, at the loads", loads["name"][varies])
        has_units = [bool(extras.get("psse_pdgen")) for extras in loads.extras]
        message = "distributed generation, which lowers the demand where it is on, at the loads"
        conversion.drop(message, loads["name"][has_units])
    if case["shunts"]:
        shunts = pd.DataFrame(case["shunts"])
        table = pd.DataFrame(
            {"p_mw": shunts.g, "q_mvar": -shunts.b, "in_service": shunts.in_service}
        )
        add_shunts(net, shunts.bus.to_numpy(), **arrays(table))
        switched = [shunt["bus"] for shunt in case["shunts"] if shunt.get("control")]
        conversion.drop("the steps of switched shunts, which stay at BINIT, at the buses", switched)


def _add_generators(
    net: pp.pandapowerNet, case: Record, bus_kind: pd.Series, conversion: Conversion
) -> None:
    if not case["generators"]:
        return
    records = pd.DataFrame(case["generators"])
    units = records[list(_GENERATOR_COLUMNS)].rename(columns=_GENERATOR_COLUMNS)
    regulated = bus_kind.index[bus_kind.isin(["PV", "REF"])]
    bus_branch.add_generators(net, units, regulated, bus_kind.index[bus_kind == "REF"])
    is_remote = records.regulated_bus.notna() & (records.regulated_bus != records.bus)
    conversion.drop("the control of a remote bus's voltage by", units["name"][is_remote])


def _add_branches(
    net: pp.pandapowerNet, case: Record, limits: OutageLimits, conversion: Conversion
) -> None:
    two, three = case["branches"], case["transformers_3w"]
    _rate_for_outages([*two, *three], limits, conversion)
    rows = [record | {"from_bus": record["from"], "to_bus": record["to"]} for record in two]
    rows += add_three_windings(net, three, conversion)
    columns = [*bus_branch.BRANCH_COLUMNS, *limits.ratings]
    bus_branch.add_branches(net, pd.DataFrame(rows, columns=columns))

    def drop(what: str, records: list[Record]) -> None:
        conversion.drop(what, [record["name"] for record in records if record["in_service"]])

    lossy = [r for r in two if r["charging"]["g_fr"] or r["charging"]["g_to"]]
    drop("the conductance to ground of", lossy)
    drop("the magnetising admittance of", [r for r in three if r["mag_g"] or r["mag_b"]])
    corrected = [r for r in (*two, *three) if any("psse_tab" in key for key in r["extras"])]
    drop("the impedance correction, which changes flows, of", corrected)
    controlled = [
        record
        for record in (*two, *three)
        if any((w.get("control") or {}).get("enabled") for w in record.get("windings", [record]))
    ]
    drop("the automatic control of tap or shift, which stay as they are, of", controlled)


def _as_star(transformer: Record) -> Record:
    """The file has the impedances between pairs of windings."""
    z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in transformer["z"])
    closed = transformer["extras"].get("winding_in_service", [True] * 3)
    windings = [
        winding | {"z": (z12 + z23 + z31) / 2 - opposite, "closed": on}
        for winding, opposite, on in zip(
            transformer["windings"], (z23, z31, z12), closed, strict=True
        )
    ]
    return transformer | {"windings": windings}


def _rate_for_outages(records: list[Record], limits: OutageLimits, conversion: Conversion) -> None:
    """Give each branch and winding the percentages that `limits` asks for."""
    rated = [(r, winding) for r in records for winding in r.get("windings", [r])]
    table = pd.DataFrame([w for _, w in rated], columns=["rate_a", "rate_b", "rate_c"], dtype=float)
    for column, percents in rating_percents(table, limits).items():
        for (_, winding), percent in zip(rated, percents, strict=True):
            winding[column] = percent
    names = pd.Series([record["name"] if record["in_service"] else None for record, _ in rated])
    for _, message, where in rating_doubts(table, limits):
        if concerned := listed(names[where].dropna().unique()):
            warn(f"{conversion.path}: {concerned}: {message}")


def _add_switches(net: pp.pandapowerNet, switches: list[Record], conversion: Conversion) -> None:
    rows = [
        {"buses": s["from"], "elements": s["to"], "closed": s["closed"], "name": s["uid"]}
        | {"in_ka": (s.get("thermal_rating") or math.nan) / math.sqrt(3) / net.bus.vn_kv[s["from"]]}
        for s in switches
    ]
    bus_branch.add_couplers(net, pd.DataFrame(rows))
    with_reactance = [s["uid"] for s in switches if s["closed"] and s["extras"].get("psse_xpu")]
    conversion.drop("the reactance of the switches", with_reactance)


def _add_dclines(net: pp.pandapowerNet, links: list[Record], conversion: Conversion) -> None:
    for link in links:
        bus_branch.add_scheduled_dcline(
            net,
            from_bus=link["from"],
            to_bus=link["to"],
            p_mw=link["pf"],
            loss_mw=link["pf"] - link["pt"],
            vm_from_pu=link["vf"],
            vm_to_pu=link["vt"],
            name=link["name"],
            in_service=link["in_service"],
        )
    conversion.drop("the converters' controls and reactive power of", net.dcline["name"])
