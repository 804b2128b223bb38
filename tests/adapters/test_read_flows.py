"""The arrays give the flows of pandapower's DC power flow."""

import copy
import logging

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

from pp_robust_tep.net.adapters import read_grid

pytestmark = [
    pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning:pandapower"),
]
EMPTY = pp.create_empty_network()


def flows_mw(grid, net):
    """Solve the grid's DC equations with the injections and slack angles that rundcpp found."""
    b, units, fixed = grid.branches, grid.units, grid.fixed
    p_mw = [
        net.dcline.p_mw[i] if kind == "dcline" else net[f"res_{kind}"].p_mw[i]
        for kind, i in zip(units.element_type, units.element, strict=True)
    ]
    injection = units.injection @ np.array(p_mw)
    np.add.at(injection, fixed.node, fixed.sign * fixed.p_mw)
    assert injection.sum() == pytest.approx(0, abs=1e-6)
    rows = np.tile(np.arange(len(b)), 2)
    entries = (np.repeat([1.0, -1.0], len(b)), (rows, np.append(b.from_node, b.to_node)))
    incidence = csr_array(entries, shape=(len(b), grid.n_nodes))
    weight = b.susceptance_mw_per_rad * b.circuits
    laplacian = (incidence.T @ diags_array(weight) @ incidence).tolil()
    right = injection + incidence.T @ (weight * b.shift_rad)
    slacks = units.injection[:, np.flatnonzero(units.element_type == "ext_grid")].tocsc().indices
    for node in slacks:
        laplacian[node, :] = 0
        laplacian[node, node] = 1
        right[node] = np.deg2rad(net.res_bus.va_degree[grid.node_bus[node]])
    return weight * (incidence @ spsolve(laplacian.tocsc(), right) - b.shift_rad)


def assert_flows_match(net):
    grid = read_grid(net)
    pp.rundcpp(net)
    b = grid.branches
    keys = zip(b.element_type, b.element, b.side, strict=True)
    ours = dict(zip(keys, flows_mw(grid, net), strict=True))
    columns = [
        ("line", "", "p_from_mw", 1),
        ("trafo", "", "p_hv_mw", 1),
        ("impedance", "", "p_from_mw", 1),
        ("trafo3w", "hv", "p_hv_mw", 1),
        ("trafo3w", "mv", "p_mv_mw", -1),
        ("trafo3w", "lv", "p_lv_mw", -1),
    ]
    for kind, side, column, sign in columns:
        theirs = sign * net[f"res_{kind}"][column].fillna(0)
        mine = [ours.get((kind, index, side), 0.0) for index in theirs.index]
        np.testing.assert_allclose(mine, theirs, atol=1e-6, err_msg=f"{kind} {side}")


def everything():
    """A meshed net with each kind of element that carries active power."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 6, 110.0, index=[10, 4, 7, 30, 31, 32])
    pp.create_buses(net, 3, [20.0, 20.0, 10.0], index=[1, 2, 3])
    pp.create_bus(net, 110.0, index=50, in_service=False)
    pp.create_ext_grid(net, 10)
    pp.create_ext_grid(net, 7, va_degree=-1.0)
    starts, ends = [10, 4, 7, 10, 4, 31, 4, 10], [4, 7, 10, 30, 7, 32, 50, 7]
    x_ohm = [0.4, 0.3, 0.5, 0.2, -1.3, 0.3, 0.3, 0.3]
    pp.create_lines_from_parameters(net, starts, ends, 20, 0.1, x_ohm, 9, 0.6)
    net.line.loc[1, "parallel"] = 2
    pp.create_switch(net, 7, 7, "l", closed=False)
    pp.create_switch(net, 30, 31, "b")
    pp.create_switch(net, 32, 4, "b", z_ohm=3.0)
    pp.create_switch(net, 32, 7, "b", closed=False)
    pp.create_impedance(net, 1, 2, 0.02, 0.1, 40.0, rtf_pu=0.02, xtf_pu=0.12)
    pp.create_transformer(net, 4, 1, "40 MVA 110/20 kV", tap_pos=3, parallel=2)
    pp.create_transformer_from_parameters(
        *(net, 7, 1, 30, 115, 21, 0.3, 12, 20, 0.1, 148),
        **{"tap_side": "lv", "tap_neutral": 0, "tap_pos": -2, "tap_step_degree": 1.5},
        tap_changer_type="Ideal",
    )
    pp.create_transformer3w(net, 31, 2, 3, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 150.0
    pp.create_transformer(net, 10, 3, "25 MVA 110/10 kV")
    pp.create_loads(net, [1, 2, 3, 32, 50], [20, 9, 7, 15, 99], scaling=0.9)
    pp.create_load(net, 4, 3.0, controllable=True, min_p_mw=0, max_p_mw=5)
    pp.create_sgen(net, 2, 4.0, scaling=0.5)
    pp.create_gen(net, 30, 12.0, scaling=0.5, controllable=False)
    pp.create_gen(net, 32, 5.0, max_p_mw=9.0)
    pp.create_storage(net, 1, -2.0, 10.0)
    pp.create_motor(net, 3, 2.0, 0.9, efficiency_percent=90, loading_percent=80, scaling=0.7)
    pp.create_shunt(net, 2, 1.0, p_mw=0.4, vn_kv=21.0, step=2, max_step=3)
    pp.create_ward(net, 4, 1.0, 0.2, 0.5, 0.1)
    pp.create_xward(net, 32, 2.0, 0.2, 0.7, 0.1, 1.0, 9.0, 1.0)
    pp.create_dcline(net, 4, 2, 6.0, 2.0, 0.3, 1.0, 1.0, max_p_mw=10)
    pp.create_dcline(net, 30, 1, -3.0, 4.0, 0.2, 1.0, 1.0, max_p_mw=10)
    return net


EVERYTHING = everything()


@pytest.mark.parametrize(
    "build",
    [
        pn.example_multivoltage,
        pn.mv_oberrhein,
        pn.create_cigre_network_hv,
        lambda: pn.create_cigre_network_mv(with_der="all"),
        pn.create_cigre_network_lv,
        pn.case300,
        everything,
    ],
)
def test_flows_equal_rundcpp(build):
    assert_flows_match(build())


@settings(derandomize=True, max_examples=10, deadline=None)
@given(
    tap=st.integers(-9, 9),
    changer=st.sampled_from(["Ratio", "Symmetrical", None]),
    side=st.sampled_from(["hv", "mv", "lv"]),
    at_star_point=st.booleans(),
    open_at=st.sampled_from([None, 31, 2, 3]),
    seed=st.integers(0, 99),
)
def test_flows_under_taps_open_windings_and_shuffled_rows(
    tap, changer, side, at_star_point, open_at, seed
):
    net = copy.deepcopy(EVERYTHING)
    columns = ["tap_pos", "tap_changer_type", "tap_step_degree"]
    net.trafo.loc[0, columns] = net.trafo3w.loc[0, columns] = tap, changer, 20.0
    net.trafo3w.loc[0, ["tap_side", "tap_at_star_point"]] = side, at_star_point
    if open_at is not None:
        pp.create_switch(net, open_at, 0, "t3", closed=False)
    for table in ("bus", "line", "trafo", "load", "switch"):
        net[table] = net[table].sample(frac=1, random_state=seed)
    assert_flows_match(net)


@pytest.mark.parametrize("bus", [2, 3, 31])
def test_three_winding_transformer_at_a_bus_out_of_service(bus):
    net = copy.deepcopy(EVERYTHING)
    net.dcline["in_service"] = False
    net.bus.loc[bus, "in_service"] = False
    assert_flows_match(net)


def test_characteristic_tables_of_transformers_and_shunts():
    net = copy.deepcopy(EVERYTHING)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [2, 3], "voltage_ratio": [1.02, 1.07]}
    ).assign(angle_deg=[0.0, 2.0], vk_percent=[15.0, 19.0], vkr_percent=0.3)
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": 1.0, "p_mw": [0.3, 1.9]}
    )
    net.shunt.loc[0, ["step_dependency_table", "id_characteristic_table"]] = True, 0
    assert_flows_match(net)


def test_reading_changes_nothing_and_says_nothing(caplog, capsys):
    net = copy.deepcopy(EVERYTHING)
    net.shunt["vn_kv"] = np.nan
    before = pp.to_json(net)
    with caplog.at_level(logging.INFO):
        read_grid(net, shedding_cost=100, contingencies="n-1")
    assert pp.to_json(net) == before
    assert net._ppc is None
    assert not caplog.records
    assert capsys.readouterr() == ("", "")
