"""The check of today's grid, for the report and the command line."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.api.security import check_security
from pp_robust_tep.errors import TepWarning
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.stored import first_row
from pp_robust_tep.net.results.terms import contingencies_of_run
from pp_robust_tep.options import Contingencies
from pp_robust_tep.reporting.outages import NO_COMMON_DISPATCH
from pp_robust_tep.solvers.clock import Clock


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


def checks_today(
    nets: Sequence[pandapowerNet], first: int, time_limit_s: float | None
) -> list[pd.DataFrame | None]:
    """Of each plain net, within one time limit. It begins with `first`, and goes on backwards."""
    checks: list[pd.DataFrame | None] = [None] * len(nets)
    clock = Clock(time_limit_s)
    with keeping_the_plan("the report does not say how today's grid fares"):
        for place in sorted(range(len(nets)), key=lambda own: (own != first, -own)):
            is_timed = place != first and time_limit_s is not None
            left_s = max(clock.remaining_s, 0.0) if is_timed else time_limit_s
            checks[place] = _check_today(nets[place], left_s)
    return checks


def _check_today(net: pandapowerNet, time_limit_s: float | None) -> pd.DataFrame | None:
    """`check_security` with the outages and rules of the run; None if there is no time."""
    if time_limit_s == 0:
        return None
    method = "affine" if first_row(net)["method"] == "affine" else "exact"
    contingencies = contingencies_of_run(net)
    with warnings.catch_warnings():
        # The run has given those about the net, and the report words the one on preventive mode.
        warnings.simplefilter("ignore", TepWarning)
        return check_as_a_whole(net, contingencies, method=method, time_limit_s=time_limit_s)
