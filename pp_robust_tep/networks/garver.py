"""Garver's six-bus system, and the variant Garver6y."""

from math import inf

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.tables import create_budget_uncertainty
from pp_robust_tep.networks.assembly import (
    Corridor,
    add_corridors,
    add_generators,
    add_loads,
    new_net,
)

_COORDINATES = ((4.0, 4.0), (2.0, 2.0), (0.6, 3.2), (4.0, 0.0), (2.0, 4.8), (0.0, 0.0))
_LOAD_MW: dict[int, float] = {1: 80, 2: 240, 3: 40, 4: 160, 5: 240}
_MAX_MW: dict[int, float] = {1: 150, 3: 360, 6: 600}
_FIXED_MW: dict[int, float] = {1: 50, 3: 165, 6: 545}
_CORRIDORS = (
    Corridor(1, 2, 0.4, 100, 1, 40),
    Corridor(1, 3, 0.38, 100, 0, 38),
    Corridor(1, 4, 0.6, 80, 1, 60),
    Corridor(1, 5, 0.2, 100, 1, 20),
    Corridor(1, 6, 0.68, 70, 0, 68),
    Corridor(2, 3, 0.2, 100, 1, 20),
    Corridor(2, 4, 0.4, 100, 1, 40),
    Corridor(2, 5, 0.31, 100, 0, 31),
    Corridor(2, 6, 0.3, 100, 0, 30),
    Corridor(3, 4, 0.59, 82, 0, 59),
    Corridor(3, 5, 0.2, 100, 1, 20),
    Corridor(3, 6, 0.48, 100, 0, 48),
    Corridor(4, 5, 0.63, 75, 0, 63),
    Corridor(4, 6, 0.3, 100, 0, 30),
    Corridor(5, 6, 0.61, 78, 0, 61),
)

_Y_MAX_MW: dict[int, float] = {1: 160, 3: 370, 6: 610}
_Y_MAX_MVAR = (48.25, 101.25, 183.0)
_Y_CORRIDORS = (
    Corridor(1, 2, 0.40, 180, 1, 100),
    Corridor(1, 4, 0.60, 150, 1, 100),
    Corridor(1, 5, 0.10, 360, 1, 100),
    Corridor(2, 3, 0.20, 180, 1, 100),
    Corridor(2, 4, 0.40, 180, 1, 100),
    Corridor(2, 6, 0.15, 360, 0, 100),
    Corridor(3, 5, 0.10, 360, 1, 100),
    Corridor(3, 6, 0.24, 360, 0, 100),
    Corridor(4, 6, 0.08, 360, 0, 100),
)


def garver6(fixed_dispatch: bool = False) -> pandapowerNet:
    """Garver's system: 760 MW of load, and up to five new circuits on each of 15 corridors.

    The figures are those of L. L. Garver, "Transmission network estimation using linear
    programming", IEEE Trans. PAS 89(7), 1970. Construction costs are in thousand US$. Generation
    costs 1 per MW; the published optima, 110 and 200, are for `operating_hours=0`.

    Args:
        fixed_dispatch: Cap each generator at its published output, which leaves no redispatch.

    Returns:
        A net with candidates and no uncertainty set. Bus `n` has index `n - 1` and name `"n"`.
    """
    net = new_net("garver6", 6, _COORDINATES)
    add_loads(net, _LOAD_MW)
    add_generators(net, _FIXED_MW if fixed_dispatch else _MAX_MW, p_mw=list(_FIXED_MW.values()))
    add_corridors(net, _CORRIDORS, max_circuits=5)
    return net


def garver6y(kappa: float | None = 2.0, greenfield: bool = False) -> pandapowerNet:
    """Garver6y, with AC data: lines 2-6, 3-6 and 4-6 may connect bus 6, at 100 each.

    The figures are those of J. Marecek, A. Ouorou and G. Wang, "Adjustably Robust Optimal Power
    Flows with Demand Uncertainty via Path-based Flows", 2016. Generation costs 1 per MW.

    Args:
        kappa: Budget of a set in which every load deviates by 20%; None for no set.
        greenfield: Make all nine lines candidates and lift the generators' upper limits, which
            is the problem behind the paper's table of results.

    Returns:
        A net ready for `run`. Bus `n` has index `n - 1` and name `"n"`.
    """
    net = new_net("garver6y", 6, _COORDINATES)
    add_loads(net, _LOAD_MW, mvar_per_mw=0.2)
    add_generators(
        net,
        dict.fromkeys(_Y_MAX_MW, inf) if greenfield else _Y_MAX_MW,
        p_mw=list(_FIXED_MW.values()),
        min_q_mvar=-10.0,
        max_q_mvar=list(_Y_MAX_MVAR),
    )
    corridors = [c._replace(existing=0) if greenfield else c for c in _Y_CORRIDORS]
    add_corridors(net, corridors, max_circuits=1, reinforce=False, r_per_x=0.1)
    if kappa is not None:
        create_budget_uncertainty(net, kappa, deviation_percent=20.0)
    return net
