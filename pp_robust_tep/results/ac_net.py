"""The planned grid as a net on which pandapower's OPF has the planning problem's limits and costs.

pandapower prices consumers with the wrong sign in places, and finds some rows by position. So
dispatched loads and storage become static generators, and the dispatched tables are renumbered.
"""

import copy
import warnings
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.adapters.reading import Reading
from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.errors import InputProblem, TepWarning
from pp_robust_tep.grid.costs import hourly_cost
from pp_robust_tep.grid.model import NONE, CostCurve
from pp_robust_tep.tables.schema import INPUT_TABLES, UNCERTAIN_TYPES

_DEFAULT_VM_PU = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_DCLINE_Q_LIMITS = [f"{b}_q_{end}_mvar" for b in ("min", "max") for end in ("from", "to")]
_CHORDS = 12
_VISIBLE_MW = 1e-5
_REACH = 10.0
"""The solver starts midway between the limits, so missing ones become this times all power."""


@dataclass(frozen=True, eq=False)
class AcCase:
    """Unit g has the power `offset_mw[g] + sign[g] * p_mw` of `row[g]` in `table[g]`."""

    net: pandapowerNet
    table: Texts
    row: Ints
    sign: Floats
    offset_mw: Floats

    def unit_mw(self, solved: pandapowerNet) -> Floats:
        p_mw = np.zeros(len(self.row))
        for name in set(self.table) - {""}:
            own = self.table == name
            results = solved[f"res_{name}"].loc[self.row[own]]
            if name == "dcline":  # a dcline's power is that sent, negative if from its to side
                start_mw, end_mw = results["p_from_mw"], results["p_to_mw"]
                p_mw[own] = np.where(start_mw > end_mw, start_mw, -end_mw)
            else:
                p_mw[own] = results["p_mw"]
        return self.offset_mw + self.sign * p_mw


class AcNet:
    """`expanded` is `apply_plan(net)`, and is taken over. `reading` is that of `net`."""

    def __init__(self, net: pandapowerNet, expanded: pandapowerNet, reading: Reading) -> None:
        self._original, self._net, self._grid = net, expanded, reading.grid
        for name in INPUT_TABLES:
            expanded.pop(name, None)
        for kind in ("line", "trafo", "trafo3w"):
            expanded[kind]["max_loading_percent"] = _column(expanded[kind], "max_loading_percent")
            expanded[kind] = expanded[kind].fillna({"max_loading_percent": 100.0})
        for kind in ("ext_grid", "gen", "sgen"):
            for column in _LIMITS:
                expanded[kind][column] = _column(expanded[kind], column)
        for column in _DCLINE_Q_LIMITS:
            expanded.dcline[column] = _column(expanded.dcline, column)
        self._limit_voltages(reading)
        # An island's added reference gives an angle, and nothing else.
        added = ~expanded.ext_grid.index.isin(net.ext_grid.index)
        free = expanded.ext_grid.get("controllable", pd.Series(False, expanded.ext_grid.index))
        expanded.ext_grid["controllable"] = free.isin([True]) | added
        expanded.ext_grid.loc[added, list(_LIMITS)] = 0.0
        for kind in UNCERTAIN_TYPES:
            expanded[kind]["controllable"] = expanded[kind].index.isin(self._elements(kind))

    def at(self, values_mw: Floats, dc_mw: Floats) -> AcCase:
        """The net at these values of the uncertain elements, starting from the DC dispatch.

        Load is shed as under DC flow. Only if some is, the OPF may shed more.
        """
        net, units, fixed = copy.deepcopy(self._net), self._grid.units, self._grid.fixed
        sheds = units.element_type == "shedding"
        fixed_mw = np.where(
            fixed.uncertain == NONE, fixed.p_mw, np.append(values_mw, 0.0)[fixed.uncertain]
        )
        high_mw = np.minimum(units.max_mw, np.append(values_mw, np.inf)[units.available])
        reach_mw = _REACH * (1 + np.abs(fixed_mw).sum() + np.abs(dc_mw).sum())
        low_mw = np.where(np.isfinite(units.min_mw), units.min_mw, -reach_mw)
        high_mw = np.where(np.isfinite(high_mw), high_mw, np.maximum(low_mw, 0) + reach_mw)
        dc_mw = np.clip(dc_mw, low_mw, high_mw)
        offset_mw = np.where(sheds, dc_mw, 0.0)
        self._set_fixed(net, fixed_mw, pd.Series(dc_mw[sheds], units.element[sheds]))

        sign = np.where(np.isin(units.element_type, ["load", "storage"]), -1.0, 1.0)
        low_mw, high_mw = np.sort(sign * (np.array([low_mw, high_mw]) - offset_mw), axis=0)
        low_mw[sheds] = 0
        power = pd.DataFrame(
            {"p_mw": sign * dc_mw - offset_mw, "min_p_mw": low_mw, "max_p_mw": high_mw}
        )
        table, row = units.element_type.astype(object), units.element.copy()
        table[sheds & (offset_mw.sum() <= _VISIBLE_MW)] = ""
        for kind in sorted(set(table) - {""}):
            own = np.flatnonzero(units.element_type == kind)
            table[own], row[own] = _dispatchable(net, kind, units.element[own], power.iloc[own])
        for kind in ("ext_grid", "gen", "dcline"):
            live = net[kind][net[kind]["in_service"].astype(bool)]
            row[table == kind] = live.index.get_indexer(row[table == kind])
            net[kind] = live.reset_index(drop=True)
        case = AcCase(net, table, row, sign, offset_mw)
        _set_costs(case, units.cost, low_mw, high_mw, dc_mw)
        return case

    def _elements(self, kind: str) -> Ints:
        return self._grid.units.element[self._grid.units.element_type == kind]

    def _set_fixed(self, net: pandapowerNet, fixed_mw: Floats, shed_mw: pd.Series) -> None:
        for kind in UNCERTAIN_TYPES:
            own = self._grid.fixed.element_type == kind
            nominal = self._original[kind].loc[self._grid.fixed.element[own]]
            p_mw = pd.Series(fixed_mw[own], nominal.index)
            if kind == "load":
                p_mw -= shed_mw.reindex(nominal.index, fill_value=0.0)
            columns = {"p_mw": p_mw, "scaling": 1.0}
            if kind != "gen":
                nominal_mw, q_mvar = _column(nominal, "p_mw"), _column(nominal, "q_mvar")
                factor = (p_mw / nominal_mw).where(nominal_mw != 0, _column(nominal, "scaling"))
                columns["q_mvar"] = q_mvar * factor
            _assign(net[kind], nominal.index, columns)

    def _limit_voltages(self, reading: Reading) -> None:
        """Each bus gets the tightest limits of its node: pandapower reads only one of them."""
        bus, gen = self._net.bus, self._net.gen
        node = pd.Series(reading.node_of(bus.index.to_numpy()), bus.index)
        running = gen[gen["in_service"].astype(bool)]
        nodes = np.append(node, node[running["bus"]])
        missing = pd.Series(False, bus.index)
        for column, default in _DEFAULT_VM_PU.items():
            given = pd.Series(np.append(_column(bus, column), _column(running, column)))
            # create_bus writes 0 and 2 into the gaps of these columns.
            given = given.where((given > 0) & (given < 2))
            tightest = given.groupby(nodes).agg("max" if column == "min_vm_pu" else "min")
            limit = node.map(tightest)
            missing |= limit.isna() & (node != NONE)
            bus[column] = limit.fillna(default)
        self._net.gen = gen.drop(columns=list(_DEFAULT_VM_PU), errors="ignore")
        if missing.any():
            message = "voltage limits are missing, so the AC check takes 0.9 and 1.1 pu"
            remark = InputProblem("bus", "", tuple(bus.index[missing]), message)
            warnings.warn(str(remark), TepWarning, stacklevel=5)


def _dispatchable(
    net: pandapowerNet, kind: str, elements: Ints, power: pd.DataFrame
) -> tuple[str, Ints]:
    """Give units their start and limits; return the table and the rows that stand for them."""
    columns = {name: values.to_numpy() for name, values in power.items()}
    if kind == "dcline":  # pandapower's run one way, from 0, in the direction of p_mw
        p_mw, low_mw, high_mw = columns.values()
        forward = (p_mw > 0) | (low_mw >= 0)
        p_mw = np.where(forward, np.maximum(p_mw, _VISIBLE_MW), p_mw)
        columns = {"p_mw": p_mw, "max_p_mw": np.where(forward, high_mw, -low_mw)}
        columns["min_p_mw"] = np.maximum(np.where(forward, low_mw, -high_mw), 0)
    elif kind == "ext_grid":
        del columns["p_mw"]
    elif kind in ("gen", "sgen"):
        columns["scaling"] = 1.0
    else:
        rows = net["load" if kind == "shedding" else kind].loc[elements]
        low_mvar = high_mvar = np.zeros(len(rows))
        if kind != "shedding":
            net[kind].loc[elements, ["in_service", "controllable"]] = False
            set_mvar = _column(rows, "q_mvar") * _column(rows, "scaling")
            low_mvar = -_column(rows, "max_q_mvar").fillna(set_mvar).to_numpy()
            high_mvar = -_column(rows, "min_q_mvar").fillna(set_mvar).to_numpy()
        reactive = {"min_q_mvar": low_mvar, "max_q_mvar": high_mvar}
        buses = rows["bus"].to_numpy()
        return "sgen", pp.create_sgens(net, buses, controllable=True, **columns, **reactive)
    _assign(net[kind], elements, columns)
    return kind, elements


def _set_costs(
    case: AcCase, curves: tuple[CostCurve, ...], low_mw: Floats, high_mw: Floats, dc_mw: Floats
) -> None:
    """pandapower cannot mix squares with pieces, so where there are pieces all curves are."""
    net = case.net
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    in_pieces = any(len(curve.slopes) > 1 for curve in curves)
    for g in np.flatnonzero(case.table != ""):
        curve, sign, element = curves[g], case.sign[g], (int(case.row[g]), case.table[g])
        if case.table[g] == "dcline":
            piece = np.argmax(curve.slopes * dc_mw[g] + curve.intercepts)
            slope = curve.slopes[piece] + 2 * curve.quadratic * dc_mw[g]
            pp.create_poly_cost(net, *element, slope, check=False)
        elif not in_pieces:
            slope, square = sign * curve.slopes[0], curve.quadratic
            pp.create_poly_cost(net, *element, slope, cp2_eur_per_mw2=square, check=False)
        else:
            knots_mw = _knots_mw(curve, sign, low_mw[g], max(high_mw[g], low_mw[g] + 1))
            slopes = np.diff(hourly_cost(curve, sign * knots_mw)) / np.diff(knots_mw)
            points = np.column_stack([knots_mw[:-1], knots_mw[1:], slopes]).tolist()
            pp.create_pwl_cost(net, *element, points, check=False)


def _knots_mw(curve: CostCurve, sign: float, low_mw: float, high_mw: float) -> Floats:
    bends = np.diff(curve.slopes) != 0
    kinks_mw = -sign * np.diff(curve.intercepts)[bends] / np.diff(curve.slopes)[bends]
    even_mw = np.linspace(low_mw, high_mw, _CHORDS + 1 if curve.quadratic else 2)
    return np.unique(np.append(even_mw, kinks_mw.clip(low_mw, high_mw)).round(6))


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    """As floats, with NaN for a gap, an infinite limit or a missing column."""
    values = pd.to_numeric(table.get(name, pd.Series(np.nan, table.index)), errors="coerce")
    return values.astype(float).replace([np.inf, -np.inf], np.nan)


def _assign(table: pd.DataFrame, rows: Ints, columns: dict[str, Floats]) -> None:
    for name, values in columns.items():
        table[name] = _column(table, name)
        table.loc[rows, name] = values
