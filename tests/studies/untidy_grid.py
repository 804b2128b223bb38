"""A seeded net with every kind of element, whose only freedom is its external grid."""

import copy

import numpy as np
import pandapower as pp

import pp_robust_tep as tep

_EMPTY = pp.create_empty_network()


def untidy_grid(seed):
    """Buses 10 to 14 have 110 kV, and 11, 15 and 16 are one busbar. Nothing is near a limit."""
    rng, net = np.random.default_rng(seed), copy.deepcopy(_EMPTY)
    net.sn_mva, net.f_hz = 10 ** rng.uniform(-1, 3), rng.choice([50, 60])
    draw = rng.uniform
    levels = {10: 110, 14: 110, 12: 110, 13: 110, 11: 110, 15: 110, 16: 110, 2: 20, 3: 20, 1: 10}
    pp.create_buses(net, 10, list(levels.values()), list(levels), min_vm_pu=0.8, max_vm_pu=1.2)
    dead = pp.create_bus(net, 110, in_service=False)
    pp.create_ext_grid(net, 14, in_service=False)
    pp.create_ext_grid(net, 10, vm_pu=draw(1, 1.03), va_degree=draw(-20, 20), index=5)
    pp.create_poly_cost(net, 5, "ext_grid", 1)

    def line(start, end, **columns):
        data = draw(5, 20), draw(0.05, 0.2), draw(0.3, 0.4), draw(10, 200), draw(0.6, 1)
        return pp.create_line_from_parameters(net, start, end, *data, g_us_per_km=0.5, **columns)

    for ends in (10, 11), (16, 12), (10, 12), (12, dead):
        pp.create_switch(net, ends[0], line(*ends, parallel=rng.integers(1, 3), df=0.9), "l")
    pp.create_switch(net, 13, line(10, 13), "l", closed=False)
    line(11, 16)
    pp.create_switch(net, 11, 15, "b")
    pp.create_switch(net, 16, 15, "b")
    pp.create_switch(net, 12, 13, "b", z_ohm=draw(0.5, 2))
    shunts = {"gf_pu": 1e-3, "bf_pu": 0.01, "gt_pu": 0.0, "bt_pu": 0.02}
    pp.create_impedance(net, 13, 14, 0.01, draw(0.03, 0.06), 150, 0.012, 0.05, **shunts)
    taps = {"tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    for is_closed in (True, False):
        tap = taps | {"tap_side": rng.choice(["hv", "lv"]), "tap_pos": rng.integers(-2, 3)}
        data = draw(40, 60), draw(108, 115), draw(20, 21), 0.3, 12, 30, 0.2, 150
        trafo = pp.create_transformer_from_parameters(net, 15, 2, *data, **tap)
        pp.create_switch(net, 2, trafo, "t", closed=is_closed)
    tap = taps | {"tap_side": rng.choice(["hv", "mv"]), "tap_pos": rng.integers(-2, 3)}
    data = 112, 20, 10.5, 60, 40, draw(15, 30), 11, 9, 14, 0.3, 0.3, 0.3, 35, 0.5, 30, 150
    pp.create_transformer3w_from_parameters(net, 16, 3, 1, *data, **tap)
    for bus in (16, 3, 1):
        pp.create_switch(net, bus, 0, "t3")
    circuit = 10, 15, 12, 0.1, 0.4, 12, 0.7
    tep.create_candidate_line_from_parameters(
        net,
        *circuit,
        construction_cost=1,
        min_circuits=2,
        max_circuits=2,
        replaces=2 + 2 * (seed % 2),
    )

    for bus in (15, 16, 2, 14):
        pp.create_load(net, bus, draw(5, 25), draw(-2, 6), scaling=draw(0.5, 1.2))
    shares = {"const_z_p_percent": 30, "const_i_p_percent": 50, "const_i_q_percent": 70}
    pp.create_load(net, 1, draw(2, 10), draw(0, 3), **shares)
    pp.create_sgen(net, 11, draw(5, 15), 3, max_p_mw=1, max_q_mvar=0, controllable=False)
    pp.create_storage(net, 2, draw(-3, 3), 10, q_mvar=1, scaling=0.7)
    pp.create_motor(net, 3, draw(1, 5), 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_ward(net, 15, *draw(-3, 3, 4))
    pp.create_xward(net, 16, *draw(-3, 3, 4), 2, 40, draw(0.99, 1.02))
    pp.create_shunt(net, 3, draw(-2, 2), 0.1, vn_kv=21, step=2, max_step=3)
    pp.create_gen(net, 14, draw(5, 20), draw(1, 1.02), scaling=0.8, controllable=False)
    return net
