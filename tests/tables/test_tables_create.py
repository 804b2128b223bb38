"""The create functions, `annuity` and the test networks."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pp_robust_tep as tep
from pp_robust_tep import InputError, networks
from pp_robust_tep.net import tables

GARVER = networks.garver6y(kappa=None)
CABLE, TRAFO = "NAYY 4x50 SE", "25 MVA 110/20 kV"


@pytest.fixture
def net():
    return copy.deepcopy(GARVER)


def assert_same_row(ours, theirs):
    theirs = theirs.dropna()
    assert ours[theirs.index].to_dict() == theirs.to_dict()


def test_candidate_line_has_the_row_of_pandapowers_line(net):
    options = {"name": "a", "df": 0.9, "parallel": 2, "max_loading_percent": 80, "index": 40}
    assert tep.create_candidate_line(net, 0, 1, 3, CABLE, construction_cost=9, **options) == 40
    pp.create_line(net, 0, 1, 3, CABLE, **options)
    assert_same_row(net.candidate_line.loc[40], net.line.loc[40])
    assert tep.create_candidate_line(net, 0, 1, 3, CABLE, construction_cost=9) == 41


def test_candidate_trafos_have_the_rows_of_pandapowers(net):
    tep.create_candidate_trafo(net, 0, 1, TRAFO, construction_cost=9, tap_pos=2)
    pp.create_transformer(net, 0, 1, TRAFO, tap_pos=2)
    arguments = (0, 1, 90, 230, 220, 0.3, 12, 20, 0.1, 30)
    tep.create_candidate_trafo_from_parameters(net, *arguments, construction_cost=9, replaces=0)
    pp.create_transformer_from_parameters(net, *arguments)
    for index in (0, 1):
        assert_same_row(net.candidate_trafo.loc[index], net.trafo.loc[index].drop("tep_marker"))


def test_parallel_candidates_copy_one_circuit(net):
    net.line["parallel"] = 3
    cost = pd.Series([10.0, 11, 12, 13, 14, 15])
    new = tables.create_parallel_candidates(net, [4, 1], cost, max_circuits=[2, 3], index=[9, 7])
    rows = net.candidate_line.loc[new]
    assert list(new) == [9, 7]
    assert rows[["construction_cost", "max_circuits", "parallel"]].to_numpy().tolist() == [
        [14, 2, 1],
        [11, 3, 1],
    ]
    assert list(rows.x_ohm_per_km) == list(net.line.x_ohm_per_km[[4, 1]])
    assert len(tables.create_parallel_candidates(net, [], 1.0)) == 0


def test_samples_are_copied(net):
    samples = pd.DataFrame({"3": [1.0, 2.0]})
    tables.create_cvar_uncertainty(net, samples, 0.5)
    samples.iloc[0, 0] = 9.0
    assert net.uncertainty_sample.to_numpy().tolist() == [
        [0, 0, "load", 3, 1],
        [0, 1, "load", 3, 2],
    ]


def test_a_new_set_does_not_adopt_the_rows_of_a_dropped_one(net):
    tables.create_cvar_uncertainty(net, pd.DataFrame({0: [1.0]}), 0.5)
    net.uncertainty_set = net.uncertainty_set.iloc[:0]
    assert tables.create_budget_uncertainty(net, 1, deviation_mw=1) == 1


def line(net, to_bus=1, std_type=CABLE, **options):
    tep.create_candidate_line(net, 0, to_bus, 1, std_type, **{"construction_cost": 1, **options})


def trafo(net, **options):
    tep.create_candidate_trafo(net, 0, 1, TRAFO, construction_cost=1, **options)


def budget(net, kappa=1, **options):
    tables.create_budget_uncertainty(net, kappa, **{"deviation_mw": 1, **options})


def cvar(net, samples, alpha=0.5):
    tables.create_cvar_uncertainty(net, pd.DataFrame(samples), alpha)


@pytest.mark.parametrize(
    ("create", "cause"),
    [
        (lambda net: line(net, to_bus=77), "to_bus"),
        (lambda net: line(net, to_bus=0), "same bus"),
        (lambda net: line(net, std_type="none"), "std_type"),
        (lambda net: line(net, construction_cost=-1), "construction_cost"),
        (lambda net: line(net, construction_cost=[1, 2]), "construction_cost"),
        (lambda net: line(net, max_circuits=1.5), "max_circuits"),
        (lambda net: line(net, min_circuits=2), "min_circuits"),
        (lambda net: line(net, replaces=77), "replaces"),
        (lambda net: line(net, exclusive_group="NA"), "exclusive_group"),
        (lambda net: line(net, index=0), "in use"),
        (lambda net: line(net, max_circuit=2), "max_circuit"),
        (lambda net: trafo(net, tap_position=2), "tap_position"),
        (lambda net: trafo(net, df=0), "df"),
        (lambda net: tables.create_parallel_candidates(net, [0, 77], 1), "77"),
        (lambda net: tables.create_parallel_candidates(net, [0, 1], [1, 2, 3]), "each of 2"),
        (lambda net: tables.create_parallel_candidates(net, net.line.df > 0, 1), "indices"),
        (lambda net: budget(net, kappa=-1), "kappa"),
        (lambda net: budget(net, deviation_percent=1), "either"),
        (lambda net: budget(net, deviation_mw={0: 1.0}), "each element"),
        (lambda net: budget(net, elements=[1, 1]), "more than once"),
        (lambda net: budget(net, element_type="ext_grid"), "element_type"),
        (lambda net: budget(net, element_type="sgen"), "no sgen"),
        (lambda net: cvar(net, {0: [1.0]}, alpha=1), "alpha"),
        (lambda net: cvar(net, {0: [1.0, np.nan]}), "NaN"),
        (lambda net: cvar(net, {0: ["a"]}), "numbers"),
        (lambda net: cvar(net, {77: [1.0]}), "77"),
        (lambda net: cvar(net, {0: []}), "samples"),
    ],
)
def test_a_failed_create_names_the_cause_and_changes_nothing(net, create, cause):
    with pytest.raises((InputError, TypeError), match=cause) as caught:
        create(net)
    assert (caught.type is TypeError) == ("keyword" in str(caught.value))
    assert net.keys() == GARVER.keys()
    for name in ("bus", "line", "trafo", "load", "candidate_line"):
        pd.testing.assert_frame_equal(net[name], GARVER[name])


@given(rate=st.floats(0, 1), years=st.integers(1, 80))
def test_annuities_repay_the_cost(rate, years):
    payment = tables.annuity(1e6, rate, years)
    assert sum(payment / (1 + rate) ** t for t in range(1, years + 1)) == pytest.approx(1e6)


def test_annuity_keeps_a_series_and_refuses_a_percentage():
    assert tables.annuity(pd.Series({7: 100.0}), 0, 4).to_dict() == {7: 25.0}
    with pytest.raises(InputError, match=r"0\.05 for 5%"):
        tables.annuity(100, 5, 40)


@pytest.mark.parametrize(
    ("build", "load_mw", "circuits", "corridors"),
    [(networks.garver6, 760, 6, 15), (networks.ieee24, 8550, 38, 41)],
)
def test_published_totals(build, load_mw, circuits, corridors):
    net = build(fixed_dispatch=True)
    assert net.load.p_mw.sum() == net.gen.max_p_mw.sum() == load_mw
    assert (net.line.parallel.sum(), len(net.candidate_line)) == (circuits, corridors)


def test_garver6y_has_an_ac_solution_for_two_configurations():
    solvable = []
    for chosen in itertools.product([False, True], repeat=3):
        net = copy.deepcopy(GARVER)
        built = net.candidate_line[list(chosen)]
        net.line = pd.concat([net.line, built[net.line.columns]], ignore_index=True)
        try:
            pp.runopp(net, numba=False)
        except pp.OPFNotConverged:
            continue
        solvable.append(list(built.name))
    assert solvable == [["2-6", "4-6"], ["2-6", "3-6", "4-6"]]
