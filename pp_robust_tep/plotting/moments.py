"""Which year and operating state a picture shows."""

from collections.abc import Sequence

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.adapters.choice import chosen_snapshots
from pp_robust_tep.net.adapters.snapshots import Snapshot, net_in


def shown_snapshot(
    net: pandapowerNet,
    snapshots: Sequence[Snapshot],
    year: int | None = None,
    operating_state: str | None = None,
) -> Snapshot:
    """By default the last period, which has the whole plan, in its state with most load."""
    chosen = chosen_snapshots(net, snapshots, year, operating_state)
    last = [own for own in chosen if own.period == chosen[-1].period]
    return max(last, key=lambda own: _load_mw(net_in(net, own))) if last[1:] else last[0]


def _load_mw(net: pandapowerNet) -> float:
    """The net may not have been validated yet."""
    factors = net.load.filter(["p_mw", "scaling", "in_service"])
    return float(factors.apply(pd.to_numeric, errors="coerce").prod(axis=1).sum())
