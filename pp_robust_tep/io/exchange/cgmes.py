"""A CGMES model as a net: pandapower's conversion, with what planning needs put right."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from pp_robust_tep.io.exchange.cgmes_limits import limit_mva, permanent_limits
from pp_robust_tep.io.exchange.cgmes_profiles import Profiles
from pp_robust_tep.io.exchange.cgmes_taps import put_taps, take_taps
from pp_robust_tep.io.exchange.conversion import BASE_MVA, Conversion, settle_dispatch

_WITHOUT_EFFECT = ("BusbarSection", "Junction")
_CONVERTERS = ("VsConverter", "CsConverter")
_WITH_POWER = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "SynchronousMachine")


def from_cgmes(conversion: Conversion) -> pp.pandapowerNet:
    """Each element keeps its ID in the column `origin_id`."""
    profiles = Profiles(conversion)
    with conversion.in_library():
        _check(profiles, conversion)
        limits = permanent_limits(profiles, conversion)
        ratios = take_taps(profiles, conversion)
        unrated = _rate_windings(profiles, limits)
        segments = profiles.numbers("ACLineSegment", "length", "x")
        profiles.replace("ACLineSegment", "length", segments.length.where(segments.length > 0))
        unmeasured = segments.index[~(segments.length > 0)]
        equipment = _equipment(profiles, limits.equipment)
        terminals = profiles.table("Terminal", "connected", profile="ssh")
        net = _convert(profiles, conversion)

        put_taps(net, ratios)
        # pandapower drops the sign of a series capacitor's reactance.
        net.line["x_ohm_per_km"] *= np.where(net.line.origin_id.map(segments.x) < 0, -1, 1)
        _rate_branches(net, limits.groupby("equipment").min(), unrated)
        _open_windings(net, terminals.index[terminals.connected == "false"])
        _hold_dclines(net)
        _account_for(net, equipment, conversion)
        conversion.unmeasured = net.line.index[net.line.origin_id.isin(unmeasured)]
        settle_dispatch(net)
    net.name = Path(conversion.path).stem
    return net


def _check(profiles: Profiles, conversion: Conversion) -> None:
    """Refuse what the converter would turn into NaN, or into an error that names nothing."""
    for kind in _WITH_POWER:
        ids = profiles.table(kind).index
        p_mw = profiles.numbers(kind, "p", "q", profile="ssh").p.reindex(ids)
        conversion.refuse(f"SSH gives no power for the {kind}", ids[p_mw.isna()])
    for kind, columns in (("ACLineSegment", "r x"), ("PowerTransformerEnd", "r x ratedU")):
        for column, values in profiles.numbers(kind, *columns.split()).items():
            conversion.refuse(f"{kind}.{column} is missing in", values.index[values.isna()])
    nodes = {
        node
        for profile in ("eq", "eq_bd", "tp", "tp_bd")
        for kind in ("ConnectivityNode", "TopologicalNode")
        for node in profiles.table(kind, profile=profile).index
    }
    physical = profiles.table("Terminal", "ConnectivityNode").ConnectivityNode
    topological = profiles.table("Terminal", "TopologicalNode", profile="tp").TopologicalNode
    is_placed = physical.isin(nodes) | physical.index.isin(
        topological.index[topological.isin(nodes)]
    )
    message = (
        "the topology (TP) or the boundary set is missing, as no node is found for the terminals"
    )
    conversion.refuse(message, physical.index[~is_placed])


def _rate_windings(profiles: Profiles, limits: pd.DataFrame) -> pd.Series:
    """Make each winding's limit its rated power. Returns the transformers that lack both."""
    kind = "PowerTransformerEnd"
    ends = profiles.table(kind, "PowerTransformer", "Terminal", "BaseVoltage")
    rated = profiles.numbers(kind, "ratedS", "ratedU")
    levels = pd.concat(
        [profiles.numbers("BaseVoltage", "nominalVoltage", profile=p) for p in ("eq", "eq_bd")]
    ).nominalVoltage
    vn_kv = ends.BaseVoltage.map(levels.to_dict()).astype(float).fillna(rated.ratedU)
    has_two = ends.PowerTransformer.map(ends.PowerTransformer.value_counts()) == 2

    def shared(mva: pd.Series) -> pd.Series:
        return mva.mask(has_two, mva.groupby(ends.PowerTransformer).transform("min"))

    mva = shared(limit_mva(limits, ends.Terminal, vn_kv))
    mva = mva.fillna(shared(rated.ratedS.where(rated.ratedS > 0)))
    profiles.replace(kind, "ratedS", mva.fillna(BASE_MVA))
    return ends.PowerTransformer[mva.isna()]


def _equipment(profiles: Profiles, connected: pd.Series) -> pd.DataFrame:
    """By ID, all that has a terminal: its `kind`, its `label`, and whether it is `idle`."""
    idle = {
        key
        for kind in profiles.tables["ssh"]
        for key, flag in profiles.table(kind, "inService", profile="ssh").inService.items()
        if flag == "false"
    }
    tables = [profiles.table(kind, "name").assign(kind=kind) for kind in profiles.tables["eq"]]
    table = pd.concat(tables)
    table = table[table.index.isin(connected)]
    label = table["name"].where(table["name"].notna(), table.index)
    return table.assign(label=label, idle=table.index.isin(idle))


def _convert(profiles: Profiles, conversion: Conversion) -> pp.pandapowerNet:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict

    tables = profiles.parser.prepare_cim_net().get_cim_dict()
    # The converter of version 3 fails on lines without this flag, and takes a blank one for false.
    # `_account_for` applies what the model says.
    for kind in ("ACLineSegment", "DCLineSegment"):
        tables["eq"][kind]["inService"] = True
    for table in (table for table in tables["ssh"].values() if "inService" in table):
        table["inService"] = table.inService.fillna(True)
    net = from_cim_dict(
        profiles.parser.set_cim_data_types(),
        cim_version=profiles.version,
        ignore_errors=False,
        create_tap_controller=False,
        sn_mva=BASE_MVA,
    )
    # Even so, the converter only logs most errors, and goes on without the elements.
    reports = [(r.level.value, r.message.strip()) for r in net.pop("report_container").get_logs()]
    warned = [message for level, message in reports if level == "WARNING"]
    if errors := [message for level, message in reports if level == "ERROR"]:
        conversion.refuse("pandapower cannot convert it", errors + warned)
    conversion.drop("what pandapower reports", warned)
    return net


def _rate_branches(net: pp.pandapowerNet, limits: pd.DataFrame, unrated: pd.Series) -> None:
    line_kv, impedance_kv = (t.from_bus.map(net.bus.vn_kv) for t in (net.line, net.impedance))
    net.line["max_i_ka"] = limit_mva(limits, net.line.origin_id, line_kv) / np.sqrt(3) / line_kv
    net.line["max_loading_percent"] = 100.0 * net.line.max_i_ka.notna()
    # An impedance's sn_mva is only the base of its per-unit values.
    mva = limit_mva(limits, net.impedance.origin_id, impedance_kv)
    net.impedance["max_loading_percent"] = (100 * mva / net.impedance.sn_mva).fillna(0.0)
    for table in (net.trafo, net.trafo3w):
        table["max_loading_percent"] = 100.0 * ~table.origin_id.isin(unrated)


def _open_windings(net: pp.pandapowerNet, open_terminals: pd.Index) -> None:
    """pandapower takes a transformer out for one open winding, though two still carry power."""
    for index, row in net.trafo3w.iterrows():
        opened = [side for side in ("hv", "mv", "lv") if row[f"terminal_{side}"] in open_terminals]
        if len(opened) == 1:
            net.trafo3w.loc[index, "in_service"] = True
            pp.create_switch(net, row[f"{opened[0]}_bus"], index, et="t3", closed=False)


def _hold_dclines(net: pp.pandapowerNet) -> None:
    """At their schedules. pandapower gives the power at the from end, even if that receives."""
    links = net.dcline
    backwards = links.p_mw < 0
    for start, end in (("from_bus", "to_bus"), ("vm_from_pu", "vm_to_pu")):
        links.loc[backwards, [start, end]] = links.loc[backwards, [end, start]].to_numpy()
    links["p_mw"] = links.p_mw.mask(backwards, links.loss_mw - links.p_mw)
    links["min_p_mw"] = links["max_p_mw"] = links.p_mw


def _account_for(net: pp.pandapowerNet, equipment: pd.DataFrame, conversion: Conversion) -> None:
    """Take idle equipment out of service, and name what no table of the net holds."""
    converted: set[str] = set()
    idle = equipment.index[equipment.idle]
    for table in net.values():
        if isinstance(table, pd.DataFrame) and "origin_id" in table:
            converted.update(table.origin_id)
            state = "closed" if "closed" in table else "in_service"
            if state in table:
                table.loc[table.origin_id.isin(idle), state] = False
    lost = equipment[~equipment.index.isin(converted) & ~equipment.kind.isin(_WITHOUT_EFFECT)]
    for kind, labels in lost.label.groupby(lost.kind):
        has_link = kind in _CONVERTERS and len(net.dcline)
        conversion.drop(
            f"all but the power on DC lines of the {kind}" if has_link else f"the {kind}", labels
        )
