"""Today's grid, put to the test that the plan has passed."""

import warnings

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import TepWarning
from pp_robust_tep.options import Contingencies
from pp_robust_tep.reporting.outages import group_members, outage_results
from pp_robust_tep.results.stored import first_row
from pp_robust_tep.security import check_security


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
        return check_security(net, contingencies, method=run["method"], time_limit_s=time_limit_s)
