"""DC lines. As in `rundcpp`, of `p` MW sent, `p * (1 - loss_percent / 100) - loss_mw` arrive."""

from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.tables.rows import NON_NEGATIVE, NUMBER, Range, Rows

_LOSS_PERCENT = Range("at least 0 and below 100", low=0, high=float(np.nextafter(100, 0)))


@dataclass(frozen=True, eq=False)
class DcLines:
    """Power is that sent, and is negative if it goes from `to_node` to `from_node`."""

    rows: Rows
    from_node: Ints
    to_node: Ints
    forward: Bools
    efficiency: Floats
    loss_mw: Floats
    min_mw: Floats
    max_mw: Floats


def read_dclines(net: pandapowerNet, buses: Buses) -> DcLines:
    rows = Rows.of(net, "dcline", buses.findings).in_service()
    rows = rows.where(buses.live[buses.of(rows, "from_bus")] | buses.live[buses.of(rows, "to_bus")])
    start, end = buses.of(rows, "from_bus"), buses.of(rows, "to_bus")
    message = "one end is at a bus out of service; take the dcline out of service too"
    rows.refuse(buses.live[start] != buses.live[end], "in_service", message)
    efficiency = 1 - rows.number("loss_percent", _LOSS_PERCENT) / 100
    loss_mw = rows.number("loss_mw", NON_NEGATIVE)
    least, most = rows.number("min_p_mw", NUMBER, 0.0), rows.number("max_p_mw", NUMBER, np.inf)
    rows.refuse(least > most, "min_p_mw", "must not exceed max_p_mw")

    # Limits from 0 hold in the direction of p_mw; a negative minimum makes them signed.
    signed = least < 0
    forward = np.where(signed, most > 0, rows.number("p_mw") > 0)
    rows.refuse(
        signed & (most > 0) & ((efficiency < 1) | (loss_mw > 0)),
        "min_p_mw",
        "a dcline with losses runs one way only; give each direction its own dcline",
    )
    as_given = signed | forward
    return DcLines(
        rows,
        buses.node[start],
        buses.node[end],
        forward,
        efficiency,
        loss_mw,
        min_mw=np.where(as_given, least, -most),
        max_mw=np.where(as_given, most, 0.0 - least),
    )
