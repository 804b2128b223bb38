"""lightsim2grid's DC contingency analysis: flows at one demand, with no redispatch."""

from collections.abc import Callable

import numpy as np
import pandapower as pp
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower
from pandapower.pypower.idx_brch import F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BUS_I
from pandapower.pypower.idx_gen import GEN_BUS

from benchmarks.peers.matrices import matrices
from benchmarks.real.nets import Branch


def contingency_analysis(net: pp.pandapowerNet, outages: list[Branch]) -> Callable[[], np.ndarray]:
    """Converts the net. The call gives MW, by outage and by row of MATPOWER's branch matrix."""
    case, rows = matrices(net)
    bus, gen, branch = (case[name].real.copy() for name in ("bus", "gen", "branch"))
    bus[:, BUS_I] += 1
    gen[:, GEN_BUS] += 1
    branch[:, [F_BUS, T_BUS]] += 1
    is_trafo = (branch[:, TAP] != 1) | (branch[:, SHIFT] != 0)
    branch[~is_trafo, TAP] = 0
    # lightsim2grid numbers all lines before all transformers.
    number = np.argsort(np.argsort(is_trafo, kind="stable"))
    grid = init_from_matpower(
        {"baseMVA": case["baseMVA"], "bus": bus[:, :13], "gen": gen, "branch": branch[:, :13]}
    )
    lost = [int(number[rows[outage]]) for outage in outages]

    def analyse() -> np.ndarray:
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.DC_KLU)
        analysis.add_multiple_n1(lost)
        analysis.compute(np.ones(len(bus), dtype=complex), 1, 1e-6)
        analysis.compute_power_flows()
        place = {branch: row for row, (branch,) in enumerate(analysis.my_defaults())}
        return analysis.get_power_flows()[np.ix_([place[branch] for branch in lost], number)]

    return analyse
