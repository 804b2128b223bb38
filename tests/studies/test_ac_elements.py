"""The AC check sees every element as planning and pandapower's power flow do."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import pp_robust_tep as tep
from tests.studies.test_studies_ac import checked, feeder
from tests.studies.untidy_grid import untidy_grid


def lossless():
    net = feeder()
    net.line["r_ohm_per_km"] = 0.0
    return net


def reference(net):
    return checked(net).loc["reference"]


def assert_equals_runpp(net):
    """For a net whose set points leave the OPF no choice, and whose supply costs 1 or 10."""
    row, flow = reference(net), tep.apply_plan(net)
    pp.runpp(flow, numba=False, init="flat" if len(net.ssc) else "dc", tolerance_mva=1e-7)
    results = [flow[f"res_{kind}"] for kind in ("line", "trafo", "trafo3w", "impedance")]
    losses_mw = sum(table.pl_mw.sum() for table in results)
    if len(flow.switch):
        losses_mw += (flow.res_switch.p_from_mw + flow.res_switch.p_to_mw).sum()
    loading = max(table.loading_percent.max() for table in results[:3] if len(table))
    if len(flow.impedance):  # pandapower gives it no loading
        i_ka = flow.res_impedance[["i_from_ka", "i_to_ka"]].max(axis=1)
        loading = max(loading, (100 * 3**0.5 * 110 * i_ka / flow.impedance.sn_mva).max())
    bought = flow.res_ext_grid.p_mw.sum() * net.poly_cost.cp1_eur_per_mw[0]
    vm_pu = flow.res_bus.vm_pu
    assert row.feasible
    assert [row.ac_cost, row.losses_mw] == pytest.approx([bought, losses_mw], rel=1e-4, abs=1e-4)
    assert [row.min_vm_pu, row.max_vm_pu] == pytest.approx([vm_pu.min(), vm_pu.max()], abs=1e-5)
    assert row.max_loading_percent == pytest.approx(loading, rel=1e-3)


@pytest.mark.filterwarnings("ignore:asymmetric")
@pytest.mark.parametrize("seed", [0, 1, 13])
def test_every_element_acts_as_in_runpp(seed):
    net = untidy_grid(seed)
    pp.create_asymmetric_load(net, 12, 1, 2, 3, 0.5, 0.2, 1, scaling=0.9)
    pp.create_asymmetric_sgen(net, 13, 1, 0, 2, 0.1, 0.3, 0)
    assert_equals_runpp(net)


@pytest.mark.parametrize("controllable", [True, False])
@pytest.mark.parametrize("kind", ["svc", "ssc"])
def test_compensators_act_as_in_runpp(kind, controllable):
    net = feeder()
    if kind == "svc":
        pp.create_svc(net, 1, 80, -800, 1.0, 145, controllable=controllable)
    else:
        pp.create_ssc(net, 1, 1, 60, 1.01, vm_internal_pu=1.03, controllable=controllable)
    assert_equals_runpp(net)


def test_an_svc_stays_within_its_firing_angles():
    net = feeder()
    pp.create_svc(net, 1, 80, -8000, 1.0, 145)  # 6 Mvar at most, against a load of 20
    assert not reference(net).feasible


@pytest.mark.parametrize("forward", [True, False])
def test_a_dcline_has_the_losses_and_the_minimum_of_the_plan(forward):
    net = lossless()
    remote = pp.create_bus(net, 220, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, remote), "ext_grid", 25)
    ends = (remote, 1) if forward else (1, remote)
    pp.create_dcline(net, 0, 1, 5, 9, 9, 1, 1, in_service=False)
    pp.create_dcline(net, *ends, 1 if forward else -1, 5, 0.5, 1, 1, max_p_mw=90, min_p_mw=40)
    row = reference(net)
    assert row.ac_cost == pytest.approx(40 * 25 + (100 - 37.5) * 10, rel=1e-5)
    assert row.losses_mw == pytest.approx(2.5, rel=1e-4)


def test_the_answer_does_not_depend_on_the_base_power():
    net, tables = feeder(), []
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=60)
    for net.sn_mva in (1e-3, 1, 1e5):
        tables.append(checked(net))
    assert tables[0].feasible.all() and all(table.equals(tables[0]) for table in tables)


@pytest.mark.parametrize("size", [1e-5, 1e2])
def test_the_answer_scales_with_the_grid(size):
    net = feeder(rating_ka=size)
    net.load["scaling"] *= size
    net.line["length_km"] /= size
    assert reference(net).ac_cost == pytest.approx(size * reference(feeder()).ac_cost, rel=1e-5)


@pytest.mark.parametrize(("percent", "feasible"), [(0, True), (210, True), (201, False)])
def test_an_impedance_has_its_planned_limit(percent, feasible):
    net = feeder()
    net.line["in_service"] = False
    pp.create_impedance(net, 0, 1, 0, 0.01, 50, max_loading_percent=percent)
    assert reference(net).feasible == feasible


def test_angle_limits_hold():
    net = feeder()
    net.line["r_ohm_per_km"], net.load["q_mvar"] = 0.0, 200.0
    pp.runpp(net, numba=False)
    ac_degree, dc_degree = -net.res_bus.va_degree[1], np.rad2deg(100 * 20 / 220**2)
    for limit, feasible in (((ac_degree + dc_degree) / 2, False), (ac_degree * 1.001, True)):
        net.line["max_angle_degree"] = limit
        assert reference(net).feasible == feasible


def test_a_capability_curve_limits_reactive_power():
    net = feeder()
    pp.create_gen(net, 1, 40, 1.0, controllable=False)  # needs about 28 Mvar
    net.gen["reactive_capability_curve"], net.gen["id_q_capability_characteristic"] = True, 0
    net.gen["curve_style"] = "straightLineYValues"
    with pytest.warns(tep.TepWarning, match="id_q_capability_characteristic"):
        assert reference(net).feasible
    for idle_mvar, feasible in ((70.0, True), (40.0, False)):
        curve = {"p_mw": [0.0, 80.0], "q_min_mvar": -50.0, "q_max_mvar": [idle_mvar, 0.0]}
        net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **curve})
        net.pop("q_capability_characteristic", None)
        create_q_capability_characteristics_object(net)
        assert reference(net).feasible == feasible


def test_idle_islands_and_tiny_couplers_fail_nothing():
    net = feeder()
    expected = reference(net).ac_cost
    lone, farm, far, joined = pp.create_buses(net, 4, 220, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_gen(net, lone, 0, controllable=False)
    pp.create_sgen(net, farm, 0, controllable=True, max_p_mw=9, min_q_mvar=0, max_q_mvar=0)
    pp.create_line_from_parameters(net, farm, far, 30, 0.1, 0.2, 200, 1)
    pp.create_switch(net, 1, joined, "b", z_ohm=1e-5)
    net.load["bus"] = joined
    assert reference(net).ac_cost == pytest.approx(expected, rel=1e-5)


def test_set_points_that_clash_or_leave_the_limits_are_named():
    net = feeder()
    net.ext_grid["vm_pu"] = 1.105
    with pytest.warns(tep.TepWarning, match=r"ext_grid \[4\]: holds a voltage outside"):
        assert reference(net).max_vm_pu == pytest.approx(1.105)
    pp.create_gen(net, 0, 5, 1.0, controllable=False)
    with pytest.raises(tep.InputError, match=r"gen \[0\]: .* different voltages"):
        checked(net)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("line", "r_ohm_per_km", np.nan),
        ("line", "c_nf_per_km", "?"),
        ("load", "q_mvar", None),
        ("ext_grid", "vm_pu", 0),
        ("ext_grid", "min_q_mvar", np.inf),
        ("bus", "min_vm_pu", 1.15),
    ],
)
def test_bad_ac_data_are_refused_and_not_taken_for_a_failing_plan(table, column, value):
    net = feeder()
    net[table][column] = value
    tep.run(net)
    with pytest.raises(tep.InputError, match=f"{table}.{column}"):
        tep.check_ac(net)
