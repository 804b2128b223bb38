"""A net as MATPOWER's matrices, which pandapower builds for its own power flow."""

from typing import Any

import pandapower as pp

from benchmarks.real.nets import Branch


def matrices(net: pp.pandapowerNet) -> tuple[dict[str, Any], dict[Branch, int]]:
    """The case with buses numbered from 0, and the row of each branch that is in service."""
    pp.rundcpp(net)
    rows = {
        (table, index): first + position
        for table, (first, _) in net._pd2ppc_lookups["branch"].items()
        for position, (index, is_live) in enumerate(net[table].in_service.items())
        if is_live
    }
    return net._ppc, rows
