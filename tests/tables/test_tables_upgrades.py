"""Upgrades, judged by pandapower's own power flows."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox

import pp_robust_tep as tep
from pp_robust_tep.net.adapters import read_grid
from tests.feeders import feeder

KINDS = ("line", "trafo", "impedance")


@pytest.fixture(scope="module")
def meshed():
    """Loops with a double line, taps, a shift, a tabulated transformer and an uneven impedance."""
    net = pp.create_empty_network(sn_mva=37)
    pp.create_buses(net, 4, [110, 110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2, 3], [20, 9, 7], [4, 2, 1])
    pp.create_line(net, 0, 1, 30, "149-AL1/24-ST1A 110.0", parallel=2, df=0.9, name="North")
    pp.create_impedance(net, 0, 1, 0.01, 0.05, 50, 0.02, 0.06, gf_pu=0.001, bf_pu=0.02, bt_pu=0.01)
    pp.create_line(net, 2, 3, 4, "NA2XS2Y 1x240 RM/25 12/20 kV")
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.5, "tap_pos": 2}
    data = 110, 20, 0.4, 12, 30, 0.4
    shifted = {"tap_changer_type": "Ratio", "tap_step_degree": 20, "parallel": 2}
    pp.create_transformer_from_parameters(net, 0, 2, 25, *data, 1.0, **taps, **shifted)
    tabulated = {"tap_dependency_table": True, "id_characteristic_table": 0}
    pp.create_transformer_from_parameters(
        net, 1, 3, 40, *data, tap_changer_type="Tabular", **taps, **tabulated
    )
    step = {"step": 2, "voltage_ratio": 1.02, "angle_deg": 0.5, "vk_percent": 14, "vkr_percent": 1}
    net["trafo_characteristic_table"] = pd.DataFrame([{"id_characteristic": 0, **step}])
    net.line["short_term_rating_percent"] = 140.0
    return net


def test_an_applied_upgrade_changes_no_flow_and_lowers_the_loading(meshed):
    net, before, factor = copy.deepcopy(meshed), copy.deepcopy(meshed), 1.7
    for kind in KINDS:
        tep.create_upgrade_candidates(
            net, net[kind].index, 1, rating_factor=factor, element_type=kind, min_circuits=1
        )
    grid = read_grid(net)
    branches, new, old = grid.branches, grid.candidates.branch, grid.candidates.replaces
    for same in (branches.susceptance_mw_per_rad, branches.shift_rad):
        assert (same[new] == same[old]).all()
    assert (grid.candidates.parallel == branches.circuits[old]).all()
    np.testing.assert_allclose(branches.rating_mw[new], factor * branches.rating_mw[old])

    assert tep.run(net).investment_cost == 5
    after = tep.apply_plan(net)
    built = after.line[after.line.in_service]
    assert built.name.tolist() == ["North upgraded", None]
    assert built.short_term_rating_percent.tolist() == [140, 140]
    for power_flow in (pp.rundcpp, pp.runpp):
        power_flow(before)
        power_flow(after)
        for kind in KINDS:
            was, now = before[f"res_{kind}"], after[f"res_{kind}"][after[kind].in_service]
            powers = was.filter(regex="^[pq]").columns
            np.testing.assert_allclose(now[powers], was[powers], atol=1e-6)
            if kind != "impedance":
                np.testing.assert_allclose(now.loading_percent * factor, was.loading_percent, 1e-6)


def test_one_size_is_bought_for_both_circuits_of_a_double_line():
    net = feeder(150, 50)
    net.line["parallel"] = 2
    sizes = tep.create_upgrade_candidates(net, [0, 0, 0], [1, 5, 9], rating_factor=[1.4, 1.6, 3])
    assert tep.run(net).investment_cost == 5
    assert net.res_candidate_line.circuits[sizes].tolist() == [0, 1, 0]
    assert tep.run(net, contingencies="n-1").investment_cost == pytest.approx(9)


def test_a_branch_that_carries_nothing_is_not_revived_by_its_upgrade():
    net = feeder(10, 50, 50, 50)
    net.line.loc[1, "in_service"] = False
    pp.create_switch(net, 0, 2, "l", closed=False)
    with pytest.warns(tep.TepWarning, match=r"line \[1, 2\]: carries no power"):
        tep.create_upgrade_candidates(net, net.line.index, 1, rating_factor=2)
    assert net.candidate_line.in_service.tolist() == [True, False, False]


@pytest.mark.parametrize("factor", [1, 0.6, -2, np.nan, np.inf, None, "2", True, [2, 2, 2], {0: 2}])
def test_a_factor_that_raises_no_rating_is_refused(meshed, factor):
    net = copy.deepcopy(meshed)
    with pytest.raises(tep.InputError, match="rating_factor"):
        tep.create_upgrade_candidates(net, [0, 1], 1, rating_factor=factor)
    assert set(net) == set(meshed) and toolbox.dataframes_equal(net.line, meshed.line)
