"""Fills pandapower's tables whole, which is ten times quicker than a `create` call per row."""

import pickle
from collections import defaultdict
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd


class Tables:
    """Collects rows. What a row leaves out is as pandapower's `create` function has it."""

    def __init__(self):
        self._rows, self._last = defaultdict(list), defaultdict(list)

    def add(self, table, **columns):
        """Returns the row's index."""
        self._rows[table].append(columns)
        return len(self._rows[table]) - 1

    def add_last(self, table, **columns):
        """A row that comes after all the others, and only once."""
        if columns not in self._last[table]:
            self._last[table].append(columns)

    def net(self, sn_mva):
        net = pickle.loads(_empty_net())
        net.sn_mva = sn_mva
        for table in self._rows | self._last:
            net[table] = _frame(table, self._rows[table] + self._last[table])
        return net


def _frame(table, rows):
    columns, defaults = {}, _defaults(table)
    for name in dict.fromkeys([*defaults, *(name for row in rows for name in row)]):
        gap = (False, bool) if name in ("switchable", "controllable") else (np.nan, float)
        default, dtype = defaults.get(name, gap)
        values = np.empty(len(rows), dtype if isinstance(dtype, np.dtype | type) else object)
        for place, row in enumerate(rows):
            values[place] = row.get(name, default)
        columns[name] = values if values.dtype == dtype else pd.array(values, dtype)
    return pd.DataFrame(columns, index=np.arange(len(rows)))


@cache
def _empty_net():
    """Unpickling is the quickest way to a fresh one."""
    return pickle.dumps(pp.create_empty_network())


@cache
def _defaults(table):
    """The value and the type of each column."""
    frame = _one_of_each()[table]
    return {name: (frame[name].iloc[0], frame[name].dtype) for name in frame}


@cache
def _one_of_each():
    net = pickle.loads(_empty_net())
    pp.create_buses(net, 3, 1.0)
    for kind in ("load", "sgen", "gen", "shunt"):
        getattr(pp, f"create_{kind}")(net, 0, 0.0)
    for kind in ("ext_grid", "asymmetric_load", "asymmetric_sgen"):
        getattr(pp, f"create_{kind}")(net, 0)
    pp.create_storage(net, 0, 0.0, max_e_mwh=1.0)
    pp.create_motor(net, 0, 0.0, cos_phi=0.9)
    pp.create_ward(net, 0, 0.0, 0.0, 0.0, 0.0)
    pp.create_xward(net, 0, 0.0, 0.0, 0.0, 0.0, r_ohm=0.0, x_ohm=1.0, vm_pu=1.0)
    pp.create_dcline(net, 0, 1, 0.0, 0.0, 0.0, 1.0, 1.0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.0, 1.0, 0.0, 1.0)
    pp.create_impedance(net, 0, 1, 0.0, 1.0, 1.0)
    pp.create_switch(net, 0, 1, "b")
    pp.create_transformer_from_parameters(net, 0, 1, 1.0, 1.0, 1.0, 0.0, 10.0, 0.0, 0.0)
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, *[1.0] * 9, *[0.0] * 5)
    pp.create_poly_cost(net, 0, "gen", 0.0)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 1]])
    return net
