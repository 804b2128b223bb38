"""The check of today's grid, for the report and the command line."""

import warnings
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import TepWarning
from pp_robust_tep.options import Contingencies
from pp_robust_tep.reporting.outages import NO_COMMON_DISPATCH
from pp_robust_tep.results.stored import first_row
from pp_robust_tep.results.terms import contingencies_of_run, outage_results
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
    if not len(outage_results(net)) or time_limit_s == 0:
        return None
    run, contingencies = first_row(net), contingencies_of_run(net)
    with warnings.catch_warnings():
        # The run has given those about the net, and the report words the one on preventive mode.
        warnings.simplefilter("ignore", TepWarning)
        return check_as_a_whole(net, contingencies, method=run["method"], time_limit_s=time_limit_s)
