"""The uncertainty sets in service, and their members."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints, Texts
from pp_robust_tep.model.grid.model import NONE, BudgetData, CvarData, UncertainElements
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.samples import Samples
from pp_robust_tep.net.tables.groups import group_numbers
from pp_robust_tep.net.tables.labels import read_labels
from pp_robust_tep.net.tables.links import check_links
from pp_robust_tep.net.tables.rows import FINITE, INDEX, NON_NEGATIVE, NUMBER, Rows
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES
from pp_robust_tep.net.tables.sets import ALPHA


@dataclass(frozen=True, eq=False)
class Uncertainty:
    elements: UncertainElements
    sets: tuple[BudgetData | CvarData, ...]

    def position(self, rows: Rows) -> Ints:
        """Where each of a table's rows is among the uncertain elements; `NONE` if it is certain."""
        position = np.full(len(rows), NONE)
        of_type = np.flatnonzero(self.elements.element_type == rows.name)
        row = rows.find(self.elements.element[of_type])
        position[row[row >= 0]] = of_type[row >= 0]
        return position

    def range_mw(self) -> tuple[Floats, Floats]:
        """For each element, values with the signs of its lowest and its highest in the set."""
        low, high = self.elements.reference_mw.copy(), self.elements.reference_mw.copy()
        for data in self.sets:
            if isinstance(data, BudgetData):
                reach_mw = data.deviation_mw * min(data.kappa, data.tau)
                low[data.members] -= reach_mw
                high[data.members] += reach_mw
                continue
            least, most = data.samples_mw.min(axis=0), data.samples_mw.max(axis=0)
            count = len(data.samples_mw)
            weight = np.diff(np.minimum(np.arange(count + 1) / (count * (1 - data.alpha)), 1))
            for column in np.flatnonzero((least < 0) & (most > 0)):
                ordered = np.sort(data.samples_mw[:, column])
                least[column], most[column] = weight @ ordered, weight @ ordered[::-1]
            low[data.members], high[data.members] = least, most
        return low, high


def is_dispatched(rows: Rows) -> Bools:
    """pandapower's OPF dispatches every ext_grid, a gen by default, and others on request."""
    if rows.name == "ext_grid":
        return np.ones(len(rows), dtype=bool)
    return rows.flag("controllable", rows.name == "gen")


def set_point_mw(rows: Rows) -> Floats:
    return rows.number("p_mw") * rows.number("scaling")


def read_sets(net: pandapowerNet, buses: Buses) -> Uncertainty:
    table = Rows.of(net, "uncertainty_set", buses.findings)
    members = Rows.of(net, "uncertain_element", buses.findings)
    check_links(net, members, "uncertainty_set", table)
    applies = np.append(table.flag("in_service"), False)
    members = _live_members(
        net, members.where(applies[members.reference("uncertainty_set", table)]), buses
    )
    owner = members.number("uncertainty_set", INDEX)
    types = members.objects("element_type")
    elements = members.number("element", INDEX).astype(np.int64)

    active = table.where(applies[:-1])
    kinds = active.choice("type", ("budget", "cvar"))
    samples = Samples(net, active) if "cvar" in kinds else None
    reference_mw = np.zeros(len(members))
    sets: list[BudgetData | CvarData] = []
    for place, kind in enumerate(kinds):
        row = active.where(np.array([place]))
        own = np.flatnonzero(owner == row.index[0])
        rows = members.where(own)
        if kind == "budget":
            kappa = float(row.number("kappa", NON_NEGATIVE)[0])
            tau = min(float(row.number("tau", NON_NEGATIVE, 1.0)[0]), 1.0)
            reference_mw[own] = _nominal_mw(net, rows, types[own])
            deviation_mw = _deviation_mw(rows, reference_mw[own])
            sets.append(BudgetData(own, deviation_mw, kappa, tau, _groups(rows)))
        elif kind == "cvar" and samples is not None:
            alpha = float(row.number("alpha", ALPHA)[0])
            if len(own):
                samples_mw = samples.matrix(row.index[0], rows, types[own], elements[own])
                reference_mw[own] = samples_mw.mean(axis=0)
                sets.append(CvarData(own, samples_mw, alpha))
    uncertain = UncertainElements(members.index, types, elements, reference_mw)
    return Uncertainty(uncertain, tuple(data for data in sets if len(data.members)))


def _live_members(net: pandapowerNet, members: Rows, buses: Buses) -> Rows:
    """The members whose element is in service, each once."""
    types = members.choice("element_type", UNCERTAIN_TYPES)
    live = np.zeros(len(members), dtype=bool)
    for kind in dict.fromkeys(types[types != ""]):
        rows, table = members.where(types == kind), Rows.of(net, kind, buses.findings)
        check_links(net, rows, "element", table)
        rows.reference("element", table)
        connected = buses.connected(net, kind)
        place = connected.find(rows.number("element", INDEX))
        repeats = pd.Index(place).duplicated(keep=False) & (place >= 0)
        rows.refuse(repeats, "element", f"the {kind} is in two sets, or twice in one")
        live[types == kind] = (place >= 0) & ~pd.Index(place).duplicated()

        rows, elements = rows.where(place >= 0), connected.where(place[place >= 0])
        if kind in ("load", "storage"):
            message = f"a controllable {kind} is dispatched, so its power cannot be uncertain"
            rows.refuse(is_dispatched(elements), "element", message)
        elif kind == "gen":
            message = "a slack gen that is not controllable has no power of its own to be uncertain"
            rows.refuse(
                elements.flag("slack", False) & ~is_dispatched(elements), "element", message
            )
    return members.where(live)


def _nominal_mw(net: pandapowerNet, members: Rows, types: Texts) -> Floats:
    """The centre of a budget set: set points, or the available power of dispatched generators."""
    nominal_mw = members.number("nominal_p_mw", FINITE, np.nan)
    for kind in dict.fromkeys(types):
        wanted = (types == kind) & np.isnan(nominal_mw)
        table = Rows.of(net, kind, members.findings)
        rows = table.where(table.find(members.where(wanted).number("element", INDEX)))
        p_mw = set_point_mw(rows)
        if kind in ("gen", "sgen"):
            idle = is_dispatched(rows) & (p_mw == 0)
            max_mw = rows.number("max_p_mw", NUMBER, np.inf)
            rows.refuse(
                idle & np.isinf(max_mw),
                "p_mw",
                "uncertain available power needs a nominal value: set p_mw or max_p_mw",
            )
            idle &= np.isfinite(max_mw) & (max_mw != 0)
            rows.remark(idle, "p_mw", "is 0, so max_p_mw is taken as the nominal available power")
            p_mw[idle] = max_mw[idle]
        nominal_mw[wanted] = p_mw
    return nominal_mw


def _groups(members: Rows) -> Ints | None:
    group = group_numbers(read_labels(members, "group"))
    return group if len(np.unique(group)) < len(group) else None


def _deviation_mw(members: Rows, nominal_mw: Floats) -> Floats:
    percent = members.number("deviation_percent", NON_NEGATIVE, -1.0)
    absolute_mw = members.number("deviation_mw", NON_NEGATIVE, -1.0)
    members.refuse(
        ((percent < 0) & (absolute_mw < 0)) | ((percent >= 0) & (absolute_mw >= 0)),
        "deviation_percent",
        "give either it or deviation_mw",
    )
    return np.where(percent < 0, absolute_mw, percent / 100 * np.abs(nominal_mw))
