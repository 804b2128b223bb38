"""Which existing branches are switched in."""

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools
from pp_robust_tep.net.tables.rows import INDEX, Findings, Rows
from pp_robust_tep.net.tables.schema import ENDS

SWITCH_CODE = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def open_switches(switches: Rows, table: str) -> Rows:
    """Those at the branches of `table`."""
    is_own = switches.objects("et") == SWITCH_CODE.get(table, "")
    return switches.where(is_own & ~switches.flag("closed", True))


def conducts(net: pandapowerNet, branches: Rows) -> Bools:
    """In service, between buses in service, and with no open switch."""
    findings = Findings()  # mistakes in these tables are for `validate` to name
    live = Rows.of(net, "bus", findings).in_service().index
    opened = open_switches(Rows.of(net, "switch", findings), branches.name).number("element", INDEX)
    ends = [np.isin(branches.number(end, INDEX), live) for end in ENDS[branches.name]]
    return branches.flag("in_service") & np.all(ends, axis=0) & ~np.isin(branches.index, opened)
