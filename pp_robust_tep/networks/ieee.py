"""The IEEE 24-bus system as used in expansion planning."""

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.networks.assembly import (
    Corridor,
    add_corridors,
    add_generators,
    add_loads,
    new_net,
)

_LOAD_MW: dict[int, float] = {
    1: 324,
    2: 291,
    3: 540,
    4: 222,
    5: 213,
    6: 408,
    7: 375,
    8: 513,
    9: 525,
    10: 585,
    13: 795,
    14: 582,
    15: 951,
    16: 300,
    18: 999,
    19: 543,
    20: 384,
}
_MAX_MW: dict[int, float] = {
    1: 576,
    2: 576,
    7: 900,
    13: 1773,
    15: 645,
    16: 465,
    18: 1200,
    21: 1200,
    22: 900,
    23: 1980,
}
_FIXED_MW: dict[int, float] = {
    1: 576,
    2: 576,
    7: 900,
    13: 1457,
    15: 325,
    16: 282,
    18: 603,
    21: 951,
    22: 900,
    23: 1980,
}
_CORRIDORS = (
    Corridor(1, 2, 0.0139, 175, 1, 3),
    Corridor(1, 3, 0.2112, 175, 1, 55),
    Corridor(1, 5, 0.0845, 175, 1, 22),
    Corridor(2, 4, 0.1267, 175, 1, 33),
    Corridor(2, 6, 0.192, 175, 1, 50),
    Corridor(3, 9, 0.119, 175, 1, 31),
    Corridor(3, 24, 0.0839, 400, 1, 50),
    Corridor(4, 9, 0.1037, 175, 1, 27),
    Corridor(5, 10, 0.0883, 175, 1, 23),
    Corridor(6, 10, 0.0605, 175, 1, 16),
    Corridor(7, 8, 0.0614, 175, 1, 16),
    Corridor(8, 9, 0.1651, 175, 1, 43),
    Corridor(8, 10, 0.1651, 175, 1, 43),
    Corridor(9, 11, 0.0839, 400, 1, 50),
    Corridor(9, 12, 0.0839, 400, 1, 50),
    Corridor(10, 11, 0.0839, 400, 1, 50),
    Corridor(10, 12, 0.0839, 400, 1, 50),
    Corridor(11, 13, 0.0476, 500, 1, 66),
    Corridor(11, 14, 0.0418, 500, 1, 58),
    Corridor(12, 13, 0.0476, 500, 1, 66),
    Corridor(12, 23, 0.0966, 500, 1, 134),
    Corridor(13, 23, 0.0865, 500, 1, 120),
    Corridor(14, 16, 0.0389, 500, 1, 54),
    Corridor(15, 16, 0.0173, 500, 1, 24),
    Corridor(15, 21, 0.049, 500, 2, 68),
    Corridor(15, 24, 0.0519, 500, 1, 72),
    Corridor(16, 17, 0.0259, 500, 1, 36),
    Corridor(16, 19, 0.0231, 500, 1, 32),
    Corridor(17, 18, 0.0144, 500, 1, 20),
    Corridor(17, 22, 0.1053, 500, 1, 146),
    Corridor(18, 21, 0.0259, 500, 2, 36),
    Corridor(19, 20, 0.0396, 500, 2, 55),
    Corridor(20, 23, 0.0216, 500, 2, 30),
    Corridor(21, 22, 0.0678, 500, 1, 94),
    Corridor(1, 8, 0.1344, 500, 0, 35),
    Corridor(2, 8, 0.1267, 500, 0, 33),
    Corridor(6, 7, 0.192, 500, 0, 50),
    Corridor(13, 14, 0.0447, 500, 0, 62),
    Corridor(14, 23, 0.062, 500, 0, 86),
    Corridor(16, 23, 0.0822, 500, 0, 114),
    Corridor(19, 23, 0.0606, 500, 0, 84),
)


def ieee24(fixed_dispatch: bool = False) -> pandapowerNet:
    """The IEEE 24-bus system: 8550 MW of load, up to five new circuits on each of 41 corridors.

    The figures are those of the IEEE Reliability Test System (1979) with load and generation
    tripled, as the planning literature uses it; see R. Romero, A. Monticelli, A. Garcia and
    S. Haffner, IEE Proc. Gener. Transm. Distrib. 149(1), 2002, on such test systems. Every branch
    is a line at 230 kV. Construction costs are in million US$. Generation costs 1 per MW; the
    published optima, 152 and 218, are for `operating_hours=0`.

    Args:
        fixed_dispatch: Cap each generator at its output in the generation plan known as G3.

    Returns:
        A net with candidates and no uncertainty set. Bus `n` has index `n - 1` and name `"n"`.
    """
    net = new_net("ieee24", 24)
    add_loads(net, _LOAD_MW)
    add_generators(net, _FIXED_MW if fixed_dispatch else _MAX_MW, p_mw=list(_FIXED_MW.values()))
    add_corridors(net, _CORRIDORS, max_circuits=5)
    return net
