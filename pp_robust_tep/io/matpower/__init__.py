"""MATPOWER cases as pandapower nets, with what planning needs and pandapower's converter drops."""

import math
from numbers import Real
from pathlib import Path

import pandapower as pp

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.files import FilePath
from pp_robust_tep.io.matpower.branches import add_branches, add_ne_branches
from pp_robust_tep.io.matpower.case import read_case
from pp_robust_tep.io.matpower.costs import add_costs
from pp_robust_tep.io.matpower.elements import add_buses, add_dclines, add_generators
from pp_robust_tep.io.matpower.outage_limits import OutageLimits
from pp_robust_tep.io.matpower.remarks import Remarks

__all__ = ["from_matpower"]


def from_matpower(
    path: FilePath,
    *,
    f_hz: float = 50.0,
    emergency_rating: str | None = None,
    short_term_rating: str | None = None,
    redispatch: str | None = None,
) -> pp.pandapowerNet:
    """Read a MATPOWER case, with the candidates of PowerModels' `ne_branch`.

    DC flows and costs equal MATPOWER's. Angle limits, branches out of service, unrated branches
    and DC lines are kept. A bus's index is its number minus 1, as in pandapower's `from_mpc`.

    Args:
        path: A .m or .mat file of case format 1 or 2, solved or not. A .m file is never run:
            its assignments and arithmetic are followed, and any other code is refused.
        f_hz: The frequency, by which line charging becomes a capacitance.
        emergency_rating: `"rateB"` or `"rateC"`, to take as each branch's limit after an outage.
            It fills the column `emergency_rating_percent` of branches and candidates.
        short_term_rating: The same for the limit just after an outage, before any redispatch.
            It fills `short_term_rating_percent`.
        redispatch: `"ramp_10"` or `"ramp_30"`, to take as the MW by which each generator can move
            after an outage. It fills `max_redispatch_mw`. A rating or ramp of 0 counts as not
            given: its cell stays empty, with a warning.

    Returns:
        The net.

    Raises:
        InputError: With the matrix, column and rows of each mistake in the file.
    """
    if not (isinstance(f_hz, Real) and 0 < f_hz < math.inf):
        raise option_error("f_hz", f"must be a number above 0; got {f_hz!r}")
    limits = OutageLimits(emergency_rating, short_term_rating, redispatch)
    remarks = Remarks(path)
    case = read_case(path, limits, remarks)
    if without_voltage := int((case.bus.base_kv == 0).sum()):
        message = f"{without_voltage} buses have no baseKV, and get 1 kV"
        remarks.warn("", f"{message}; no flow or cost depends on it")
    net = pp.create_empty_network(name=Path(path).stem, f_hz=f_hz, sn_mva=case.base_mva)
    limits.mark(net)
    add_buses(net, case.bus)
    generators = add_generators(net, case.gen, case.bus)
    add_branches(net, case.branch)
    dclines = add_dclines(net, case.dcline)
    add_costs(net, case.gencost, generators)
    add_costs(net, case.dclinecost, dclines)
    add_ne_branches(net, case.ne_branch)
    remarks.issue_warnings()
    return net
