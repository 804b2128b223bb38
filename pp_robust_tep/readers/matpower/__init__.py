"""MATPOWER cases as pandapower nets, with what planning needs and pandapower's converter drops."""

import os
import warnings
from pathlib import Path

import pandapower as pp

from pp_robust_tep.errors import TepWarning
from pp_robust_tep.readers.files import FilePath
from pp_robust_tep.readers.matpower.branches import add_branches, add_ne_branches
from pp_robust_tep.readers.matpower.case import read_case
from pp_robust_tep.readers.matpower.costs import add_costs
from pp_robust_tep.readers.matpower.elements import add_buses, add_dclines, add_generators

__all__ = ["from_matpower"]


def from_matpower(path: FilePath, *, f_hz: float = 50.0) -> pp.pandapowerNet:
    """Read a MATPOWER case, with the candidates of PowerModels' `ne_branch`.

    DC flows and costs equal MATPOWER's. Angle limits, branches out of service, unrated branches
    and DC lines are kept. A bus's index is its number minus 1, as in pandapower's `from_mpc`.

    Args:
        path: A .m or .mat file of case format 2. A .m file is parsed, never run.
        f_hz: The frequency, by which line charging becomes a capacitance.

    Returns:
        The net.

    Raises:
        InputError: With the matrix, column and rows of each mistake in the file.
    """
    case = read_case(path)
    if without_voltage := int((case.bus.base_kv == 0).sum()):
        message = f"{os.fspath(path)}: {without_voltage} buses have no baseKV, and get 1 kV"
        warnings.warn(f"{message}; no flow or cost depends on it", TepWarning, stacklevel=2)
    net = pp.create_empty_network(name=Path(path).stem, f_hz=f_hz, sn_mva=case.base_mva)
    add_buses(net, case.bus)
    generators = add_generators(net, case.gen, case.bus)
    add_branches(net, case.branch)
    dclines = add_dclines(net, case.dcline)
    add_costs(net, case.gencost, generators)
    add_costs(net, case.dclinecost, dclines)
    add_ne_branches(net, case.ne_branch)
    return net
