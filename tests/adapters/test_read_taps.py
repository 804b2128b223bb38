"""Characteristics and pandapower 2's columns: flows equal rundcpp's, or the advice works."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import Characteristic, SplineCharacteristic

import pp_robust_tep as tep
from tests.adapters.test_read_flows import EMPTY, assert_flows_match

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pandapower")
TAPS = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def substation():
    """Two transformers, at taps -1 and 2, and one of three windings feed 70 MW."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [60, 10])
    for position in (-1, 2):
        data = 63, 110, 20, 0.3, 11, 20, 0.1
        pp.create_transformer_from_parameters(net, 0, 1, *data, tap_pos=position, **TAPS)
    data = 110, 20, 10, 60, 50, 30, 11, 9, 14, 0.3, 0.3, 0.3, 30, 0.1
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, *data, tap_pos=2, **TAPS)
    return net


def tabulated(tables):
    net = substation()
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, tables
    steps = [(0, n, 1 + n / 70, n / 3, 11.0 + n, 0.3) for n in range(-2, 3)]
    columns = ["id_characteristic", "step", "voltage_ratio", "angle_deg", "vk_percent"]
    net["trafo_characteristic_table"] = pd.DataFrame(steps, columns=[*columns, "vkr_percent"])
    return net


def with_curves():
    net = substation()
    for kind, column in (("trafo", "vk_percent"), ("trafo3w", "vk_hv_percent")):
        net[kind] = net[kind].drop(columns="tap_dependency_table", errors="ignore")
        net[kind]["tap_dependent_impedance"] = True
        shape = Characteristic if kind == "trafo" else SplineCharacteristic
        net[kind][f"{column}_characteristic"] = shape(net, [-3, 0, 3], [9, 11, 14.0]).index
    return net


def planned_mw(net):
    tep.run(net)
    return net.res_tep_branch.p_mw.tolist()


def refusal(net):
    with pytest.raises(tep.InputError) as caught:
        tep.validate(net)
    return caught.value.problems


@pytest.mark.parametrize("in_service", [True, False])
def test_a_table_shared_at_different_taps_needs_a_copy(in_service):
    net = tabulated([0, 0])
    net.trafo.loc[1, "in_service"] = in_service
    (problem,) = refusal(net)
    assert problem.indices == (0, 1)[: 1 + in_service] and "copy its rows" in problem.message
    table = net.trafo_characteristic_table
    net["trafo_characteristic_table"] = pd.concat([table, table.assign(id_characteristic=1)])
    net.trafo["id_characteristic_table"] = [0, 1]
    assert_flows_match(net)


def test_a_table_may_be_shared_at_one_tap_but_not_with_a_candidate_at_another():
    net = tabulated([0, 0])
    net.trafo["tap_pos"] = 2.0
    tep.create_parallel_candidates(net, [0], 1, element_type="trafo")
    assert_flows_match(net)
    net.candidate_trafo["tap_pos"] = 1.0
    assert {problem.table for problem in refusal(net)} == {"trafo", "candidate_trafo"}


@pytest.mark.parametrize("damage", ["step", "table", "twice", "gap"])
def test_a_step_that_the_table_does_not_settle_is_refused(damage):
    net = tabulated([0, 0])
    net.trafo["tap_pos"], table = 5.0 if damage == "step" else 1.0, net.trafo_characteristic_table
    if damage == "table":
        del net["trafo_characteristic_table"]
    elif damage == "twice":
        net["trafo_characteristic_table"] = pd.concat([table, table.assign(vk_percent=7.0)])
    elif damage == "gap":
        table["vk_percent"] = None
    assert [problem.column for problem in refusal(net)] == ["id_characteristic_table"]


def test_the_characteristics_of_pandapower_2_are_followed():
    net = with_curves()
    assert_flows_match(net)
    assert planned_mw(net) != pytest.approx(planned_mw(substation()), rel=1e-2)
    net.trafo["tap_dependency_table"] = False
    with pytest.warns(tep.TepWarning, match="tap_dependent_impedance.*has no effect"):
        assert_flows_match(net)


def test_a_copied_candidate_follows_the_characteristic_of_its_original():
    net = with_curves()
    tep.create_candidate_trafo(net, 0, 1, "63 MVA 110/20 kV", construction_cost=9)
    tep.create_parallel_candidates(net, [1], 1, element_type="trafo", min_circuits=1)
    tep.run(net)
    flows_mw = net.res_tep_branch.set_index(["element_type", "element"]).p_mw.to_dict()
    assert flows_mw["candidate_trafo", 1] == pytest.approx(flows_mw["trafo", 1])


@pytest.mark.parametrize("has_copy", [True, False])
def test_the_built_grid_keeps_the_characteristics_of_pandapower_2(has_copy):
    net = with_curves()
    data = 0, 1, 63, 110, 20, 0.3, 12, 20, 0.1
    tep.create_candidate_trafo_from_parameters(net, *data, construction_cost=9, min_circuits=1)
    if has_copy:
        tep.create_parallel_candidates(net, [1], 1, element_type="trafo", min_circuits=1)
    tep.run(net)
    built, planned = tep.apply_plan(net), net.res_tep_branch
    pp.rundcpp(built, numba=False)
    planned = planned[planned.element_type != "trafo3w"]
    assert list(built.res_trafo.p_hv_mw) == pytest.approx(list(planned.p_mw))


@pytest.mark.parametrize(("curve", "column"), [(7, "vk_percent_characteristic"), (None, "tap_dep")])
def test_a_characteristic_that_is_not_there_is_refused(curve, column):
    net = with_curves()
    net.trafo["vk_percent_characteristic"] = [0, curve]
    assert refusal(net)[0].indices == (1,) and refusal(net)[0].column.startswith(column)


@pytest.mark.parametrize("version", ["2.14.0", None])
def test_the_advice_for_pandapower_2s_taps_restores_the_flows(version):
    net = substation()
    net.trafo.loc[0, "tap_changer_type"] = "Ideal"
    tep.create_parallel_candidates(net, [0], 1, element_type="trafo", min_circuits=1)
    expected = planned_mw(net)
    for name in ("trafo", "candidate_trafo"):
        net[name]["tap_phase_shifter"] = net[name].pop("tap_changer_type") == "Ideal"
    if version:
        net.version = net.format_version = version
        del net.trafo3w["tap_changer_type"]
    problems = refusal(net)
    assert len(problems) == (4 if version else 2)
    for problem in problems:
        if "convert_format(net)" in problem.message:
            pp.convert_format(net)
            if 'set tap_changer_type to "Ideal"' in problem.message:
                net[problem.table].loc[list(problem.indices), "tap_changer_type"] = "Ideal"
        else:
            exec(problem.message.split("replace it with: ")[1], {"net": net})
    assert planned_mw(net) == pytest.approx(expected)


def test_an_old_tap_beside_the_new_column_is_named():
    net = substation()
    net.trafo["tap_phase_shifter"], net.trafo["tap_changer_type"] = False, [None, "Ratio"]
    with pytest.warns(tep.TepWarning, match=r"tap_changer_type \[0\]: is empty"):
        assert_flows_match(net)
