"""Markers that show whether an index in our tables still names the row it was meant for.

pandapower's toolbox renumbers, drops and merges rows without updating other packages' tables.
So each row of a table we refer to carries a marker, `<token>:<its index when marked>`, which
travels with it. Beside each reference stands a link, `<marker>@<index when linked>`, which ends
in `+` if it names a bus that had something connected.
"""

import zlib
from collections import Counter
from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints, Texts
from pp_robust_tep.net.tables.rows import INDEX, Findings, Rows
from pp_robust_tep.net.tables.schema import ALL_ENDS, INPUT_TABLES, UNCERTAIN_TYPES, VERSION_KEY
from pp_robust_tep.net.tables.settable import SETTABLE

MARKER = "tep_marker"
LINK_SUFFIX = "_link"
MARKED_TABLES = tuple(SETTABLE)
ACCEPT = 'if the indices are right as they stand, call relink(net, trust="indices")'

_AT_ONE_BUS = (
    *UNCERTAIN_TYPES,
    *("ext_grid", "motor", "shunt", "ward", "xward", "asymmetric_load", "asymmetric_sgen"),
    "switch",
)
_BUS_COLUMNS = {
    **dict.fromkeys(_AT_ONE_BUS, ("bus",)),
    **ALL_ENDS,
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}


def link(net: pandapowerNet, target: str, indices: Ints | Floats) -> Texts:
    """Mark `net[target]`, and return the links to `indices`: None where there is no such row."""
    if np.isnan(indices).all():
        return np.full(len(indices), None)
    rows = _mark(net, target)
    markers = rows.objects(MARKER)
    occupied = _occupied(net, indices) if target == "bus" else np.zeros(len(indices), dtype=bool)
    links = [
        f"{markers[place]}@{rows.index[place]}{'+' if in_use else ''}" if place >= 0 else None
        for place, in_use in zip(rows.find(indices), occupied, strict=True)
    ]
    return np.array(links, dtype=object)


def unmark(net: pandapowerNet, tables: tuple[str, ...] = MARKED_TABLES) -> None:
    for name in tables:
        if name in net and MARKER in net[name]:
            net[name] = net[name].drop(columns=MARKER)


def follow_links(net: pandapowerNet, rows: Rows, column: str, target: Rows) -> Floats:
    """The index today of the row that each reference was made to; NaN for none.

    A reference without a link, or edited since, is taken at its word unless rows have moved.
    """
    stated = rows.number(column, INDEX, np.nan)
    if np.isnan(stated).all():
        return stated
    markers = _Markers.of(target)
    links = [_parse(text) for text in rows.objects(column + LINK_SUFFIX)]
    found = np.array([markers.index.get(marker, np.nan) for marker, _, _ in links])
    unedited = stated == np.array([index for _, index, _ in links])
    linked = unedited | (stated == found)
    copied = linked & np.array([markers.count[marker] > 1 for marker, _, _ in links])
    gone = linked & np.isnan(found)
    rows.refuse(
        gone & (target.find(stated) >= 0),
        column,
        f"the {target.name} it was made for is gone, and another has its index; "
        f"drop or correct the row, or, {ACCEPT}",
    )
    rows.refuse(
        copied,
        column,
        f"several rows of net.{target.name} carry the {MARKER} of the one it was made for, "
        f"as after copying a row or merging a net with its copy; clear it on the copies, or, "
        f"{ACCEPT}",
    )
    if markers.moved:
        rows.refuse(
            ~linked & ~np.isnan(stated),
            column,
            f"was set by hand, and net.{target.name} has been renumbered; {ACCEPT}",
        )
    meant = np.where(linked & ~gone & ~copied, found, stated)
    was_occupied = linked & ~gone & np.array([occupied for _, _, occupied in links])
    if was_occupied.any():
        rows.refuse(
            was_occupied & ~_occupied(net, meant),
            column,
            f"the bus has lost all that was connected to it, as after fuse_buses; {ACCEPT}",
        )
    return meant


def check_links(net: pandapowerNet, rows: Rows, column: str, target: Rows) -> None:
    """Refuse references that no longer name the row they were made to."""
    stated = rows.number(column, INDEX, np.nan)
    rows.refuse(
        (follow_links(net, rows, column, target) != stated) & ~np.isnan(stated),
        column,
        f"net.{target.name} has been renumbered since this row was made; "
        "call relink(net) to follow the new numbers",
    )


def check_tables_kept(net: pandapowerNet, findings: Findings) -> None:
    """Refuse a net whose markers show that it has lost our tables."""
    if VERSION_KEY in net or any(name in net for name in INPUT_TABLES):
        return
    for name in MARKED_TABLES:
        if any(Rows.of(net, name, findings).objects(MARKER)):
            message = (
                "the net had candidates, uncertainty sets, periods or states, and their tables "
                "are gone; select_subnet keeps them with keep_everything_else=True. "
                "To plan without them, call relink(net)"
            )
            findings.refuse(name, MARKER, (), message)
            return


@dataclass(frozen=True)
class _Markers:
    index: dict[str, int]
    count: Counter[str]
    moved: bool

    @classmethod
    def of(cls, rows: Rows) -> "_Markers":
        pairs = zip(rows.objects(MARKER), rows.index.tolist(), strict=True)
        marked = [(marker, index) for marker, index in pairs if isinstance(marker, str)]
        return cls(
            index=dict(marked),
            count=Counter(marker for marker, _ in marked),
            moved=any(not marker.endswith(f":{index}") for marker, index in marked),
        )


def _parse(text: object) -> tuple[str, float, bool]:
    marker, _, index = str(text).partition("@")
    try:
        return marker, int(index.rstrip("+")), index.endswith("+")
    except ValueError:
        return "", np.nan, False


def _mark(net: pandapowerNet, name: str) -> Rows:
    rows = Rows.of(net, name, Findings())
    markers = rows.objects(MARKER)
    unmarked = np.array([not isinstance(marker, str) for marker in markers], dtype=bool)
    if not unmarked.any():
        return rows
    token = _token(net, rows)
    markers[unmarked] = [f"{token}:{index}" for index in rows.index[unmarked]]
    net[name] = rows.frame.assign(**{MARKER: markers[np.argsort(rows.positions)]})
    return Rows.of(net, name, Findings())


def _token(net: pandapowerNet, rows: Rows) -> str:
    """Differs between nets, so that they can be merged, yet a script always builds the same net."""
    columns = ("name", "bus", "p_mw", "vn_kv", "kappa", "alpha", MARKER)
    content = [rows.objects(column).tolist() for column in columns]
    sizes = [len(net.get(name, ())) for name in (*MARKED_TABLES, *INPUT_TABLES)]
    grid = [net.line["x_ohm_per_km"].tolist(), net.load["p_mw"].tolist()]
    return f"m{zlib.crc32(repr((net.get('name'), rows.name, content, sizes, grid)).encode()):08x}"


def _occupied(net: pandapowerNet, buses: Ints | Floats) -> Bools:
    """Whether any of pandapower's own elements, in service or not, is at each bus."""
    used = [
        net[name][column].to_numpy()
        for name, columns in _BUS_COLUMNS.items()
        for column in columns
        if len(net.get(name, ())) and column in net[name]
    ]
    if len(net.switch) and {"element", "et"} <= set(net.switch):
        used.append(net.switch["element"].to_numpy()[net.switch["et"].to_numpy() == "b"])
    known = set(np.concatenate(used).tolist()) if used else set()
    return np.array([bus in known for bus in buses.tolist()], dtype=bool)
