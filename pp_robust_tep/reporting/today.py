"""The check of today's grid, for the report and the command line."""

import warnings
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import TepWarning
from pp_robust_tep.options import Contingencies
from pp_robust_tep.reporting.outages import NO_COMMON_DISPATCH, group_members, outage_results
from pp_robust_tep.results.stored import first_row
from pp_robust_tep.security import check_security


def check_as_a_whole(
    net: pandapowerNet, contingencies: Contingencies | None, **options: Any
) -> pd.DataFrame:
    """`check_security`, whose warning on preventive operation also marks the table.

    Without the mark, a table of secure rows would pass for a secure grid.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TepWarning)
        table = check_security(net, contingencies, **options)
    for own in caught:
        warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)
    if any("as preventive operation needs" in str(own.message) for own in caught):
        table.attrs[NO_COMMON_DISPATCH] = True
    return table


def check_today(net: pandapowerNet, time_limit_s: float | None) -> pd.DataFrame | None:
    """`check_security` with the outages and rules of the run; None if it had none, or no time."""
    run, outages = first_row(net), outage_results(net)
    if not len(outages) or time_limit_s == 0:
        return None

    def lost(kind: str) -> list[int]:
        return outages["element"][outages["element_type"] == kind].tolist()

    contingencies = Contingencies(
        lines=lost("line"),
        trafos=lost("trafo"),
        trafos3w=lost("trafo3w"),
        impedances=lost("impedance"),
        gens=lost("gen"),
        sgens=lost("sgen"),
        candidates=False,
        emergency_rating_percent=float(run["emergency_rating_percent"]),
        preventive=run["contingencies"] == "preventive",
        islanding=run.get("islanding", "balance"),
        groups=group_members(net),
    )
    with warnings.catch_warnings():
        # The run has given those about the net, and the report words the one on preventive mode.
        warnings.simplefilter("ignore", TepWarning)
        return check_as_a_whole(net, contingencies, method=run["method"], time_limit_s=time_limit_s)
