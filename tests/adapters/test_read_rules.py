"""What the arrays hold for limits, costs, sets, shedding, candidates and outages."""

import copy
import warnings
from dataclasses import fields

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep import Contingencies, InputError, TepWarning
from pp_robust_tep.model.grid.model import NONE, Outage
from pp_robust_tep.net import tables
from pp_robust_tep.net.adapters import read_grid, validate
from pp_robust_tep.networks import garver6y

GARVER = garver6y(kappa=None)


@pytest.fixture
def net():
    return copy.deepcopy(GARVER)


def cost(curve, p_mw):
    return curve.quadratic * p_mw**2 + max(curve.slopes * p_mw + curve.intercepts)


def keys(elements):
    return list(zip(elements.element_type, elements.element, strict=True))


def problems(net, **options):
    with pytest.raises(InputError) as caught:
        read_grid(net, **options)
    return {(p.table, p.column, p.indices) for p in caught.value.problems}


def test_ratings(net):
    net.line["max_loading_percent"] = [np.nan, 0, 50, 100, 100, 100]
    net.line.loc[3, ["df", "parallel"]] = 0.5, 2
    net.line.loc[1, "max_i_ka"] = np.nan
    branches = read_grid(net).branches
    assert branches.rating_mw[:4] == pytest.approx([180, np.inf, 180, 90])
    assert branches.nominal_mw[:4] == pytest.approx([180, np.inf, 360, 90])
    assert list(branches.circuits) == [1, 1, 1, 2, 1, 1, 0, 0, 0]


def test_only_true_makes_an_sgen_controllable_or_a_line_switchable(net):
    pp.create_sgens(net, [0, 1, 2], 5.0, max_p_mw=9.0)
    net.sgen["controllable"] = [True, False, np.nan]
    net.gen["controllable"] = [np.nan, False, True]
    net.line["switchable"] = [True, False, np.nan, None, True, False]
    grid = read_grid(net)
    assert keys(grid.units) == [("gen", 0), ("gen", 2), ("sgen", 0)]
    assert list(np.flatnonzero(grid.branches.switchable)) == [0, 4]


def test_missing_limits(net):
    net.gen = net.gen.drop(columns=["min_p_mw", "max_p_mw"])
    pp.create_ext_grid(net, 0)
    with pytest.warns(TepWarning, match=r"gen.max_p_mw \[0, 1, 2\]"):
        units = read_grid(net).units
    assert list(units.min_mw) == [-np.inf, 0, 0, 0]
    assert np.isposinf(units.max_mw).all()


@pytest.mark.parametrize("priced", [True, False])
def test_total_cost_is_that_of_rundcopp(priced):
    net = pn.case9()
    net.gen.loc[1, "controllable"] = False
    idle = pp.create_sgen(net, 4, 7.0, controllable=False)
    pp.create_poly_cost(net, idle, "sgen", 999.0)
    pp.create_storage(net, 5, 0.0, 9.0, min_p_mw=1.0, max_p_mw=4.0, controllable=True)
    net.poly_cost = net.poly_cost if priced else net.poly_cost.iloc[:0]
    units = read_grid(net).units
    pp.rundcopp(net)
    p_mw = [net[f"res_{kind}"].p_mw[element] for kind, element in keys(units)]
    assert sum(map(cost, units.cost, p_mw)) == pytest.approx(net.res_cost, rel=1e-6)


def test_piecewise_cost(net):
    net.poly_cost = net.poly_cost.drop(0)
    pp.create_pwl_cost(net, 0, "gen", [[20, 50, 10], [50, 60, 30]])
    pp.create_pwl_cost(net, 0, "gen", [[0, 50, 99], [50, 60, 1]], power_type="q")
    net.pwl_cost.at[0, "points"] = np.array(net.pwl_cost.points[0])
    curve = read_grid(net).units.cost[0]
    assert [cost(curve, p_mw) for p_mw in (0, 20, 80)] == [0, 200, 1400]


def test_a_priced_generator_out_of_service_is_as_if_deleted(net):
    net.poly_cost = net.poly_cost.loc[[1]].assign(cp1_eur_per_mw=np.nan)
    net.gen.loc[1, "in_service"] = False
    assert [cost(curve, 3) for curve in read_grid(net).units.cost] == [3, 3]


@pytest.mark.parametrize(
    ("p_mw", "limits", "injection", "loss_node", "cost_at_limit"),
    [(5, (2, 50), [-1, 0.98], 1, 3 * 50), (-5, (-50, -2), [-0.98, 1], 0, 3 * (-49 + 1))],
)
def test_dcline(net, p_mw, limits, injection, loss_node, cost_at_limit):
    pp.create_dcline(net, 0, 1, p_mw, 2.0, 1.0, 1.0, 1.0, max_p_mw=50, min_p_mw=2.0)
    pp.create_poly_cost(net, 0, "dcline", 3.0)
    grid = read_grid(net)
    assert (grid.units.min_mw[-1], grid.units.max_mw[-1]) == limits
    assert grid.units.injection.toarray()[:2, -1] == pytest.approx(injection)
    assert (grid.fixed.node[-1], grid.fixed.p_mw[-1]) == (loss_node, 1.0)
    assert cost(grid.units.cost[-1], 10 * p_mw) == pytest.approx(cost_at_limit)


def test_asymmetric_load_counts_with_all_phases(net):
    pp.create_asymmetric_load(net, 1, 1.0, 2.0, 3.0, scaling=0.5)
    with pytest.warns(TepWarning, match="phases"):
        assert read_grid(net).fixed.p_mw[-1] == 3.0


def test_percentage_follows_the_current_scaled_power(net):
    tables.create_budget_uncertainty(net, 1.5, tau=3, deviation_percent=20, elements=[1, 0, 2])
    net.load.loc[1, ["p_mw", "scaling"]] = -100, 0.5
    net.load.loc[2, "in_service"] = False
    grid = read_grid(net)
    (budget,) = grid.sets
    assert list(grid.uncertain.reference_mw) == [-50, 80]
    assert (list(budget.deviation_mw), budget.kappa, budget.tau) == ([10, 16], 1.5, 1)
    assert list(grid.fixed.uncertain) == [1, 0, NONE, NONE]


def test_available_power(net):
    net.gen.loc[2, "p_mw"] = 0.0
    tables.create_budget_uncertainty(net, 1, deviation_mw=9, element_type="gen", elements=[1, 2])
    with pytest.warns(TepWarning, match=r"gen.p_mw \[2\].*max_p_mw"):
        grid = read_grid(net)
    assert list(grid.uncertain.reference_mw) == [165, 610]
    assert list(grid.units.available) == [NONE, 0, 1]
    assert list(grid.units.max_mw) == [160, 370, 610]


def test_samples_in_any_row_order_and_across_chunks(net, monkeypatch):
    monkeypatch.setattr("pp_robust_tep.net.adapters.samples._CHUNK_ROWS", 7)
    hours = pd.date_range("2020", periods=9, freq="h")
    samples = pd.DataFrame(np.random.default_rng(0).random((9, 3)), hours, [4, 0, 2])
    tables.create_cvar_uncertainty(net, samples, 0.5)
    tables.create_cvar_uncertainty(net, 2 * samples[[0, 2]][:4], 0.0, element_type="gen")
    net.load["scaling"] = 0.5
    net.uncertainty_sample = net.uncertainty_sample.sample(frac=1, random_state=0)
    grid = read_grid(net)
    np.testing.assert_array_equal(grid.sets[0].samples_mw, samples)
    np.testing.assert_array_equal(grid.sets[1].samples_mw, 2 * samples[[0, 2]][:4])
    assert grid.fixed.p_mw[4] == pytest.approx(samples[4].mean())


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda t: t.drop(3), ("uncertain_element", "element", (1,))),
        (lambda t: pd.concat([t, t.loc[[0]]]), ("uncertain_element", "element", (0,))),
        (lambda t: t.assign(sample=[0, 0, 0, 1]), ("uncertain_element", "element", (0,))),
        (lambda t: t.assign(p_mw=[1, np.nan, 1, 1]), ("uncertainty_sample", "p_mw", (1,))),
        (lambda t: t.iloc[:0], ("uncertain_element", "element", (0, 1))),
        (lambda t: t.drop(columns="p_mw"), ("uncertainty_sample", "p_mw", ())),
    ],
)
def test_faulty_samples(net, edit, expected):
    tables.create_cvar_uncertainty(net, pd.DataFrame({0: [1, 2], 1: [3, 4]}), 0.5)
    net.uncertainty_sample = edit(net.uncertainty_sample)
    assert expected in problems(net)


def test_shedding(net):
    tables.create_budget_uncertainty(net, 1, deviation_mw=5, elements=[1])
    net.load["shedding_cost"] = [7.0, np.nan, np.inf, np.nan, np.nan]
    net.load.loc[3, "p_mw"] = -1.0
    assert keys(read_grid(net).units)[3:] == [("shedding", 0)]
    units = read_grid(net, shedding_cost=50).units
    assert list(units.element[3:]) == [0, 1, 4]
    assert list(units.max_mw[3:]) == [80, np.inf, 240]
    assert list(units.available[3:]) == [NONE, 0, NONE]
    assert [curve.slopes[0] for curve in units.cost[3:]] == [7, 50, 50]


def test_demand_that_changes_sign_cannot_be_shed(net):
    tables.create_cvar_uncertainty(net, pd.DataFrame({2: [-1.0, 5, 5, 5]}), 0.5)
    assert ("shedding", 2) in keys(read_grid(net, shedding_cost=9).units)
    net.uncertainty_set["alpha"] = 0.75
    assert problems(net, shedding_cost=9) == {("load", "shedding_cost", (2,))}


def test_candidates(net):
    pp.create_impedance(net, 0, 1, 0.0, 0.2, 50.0)
    tables.create_parallel_candidates(net, [0], 7, element_type="impedance", exclusive_group=1)
    tep.create_candidate_line_from_parameters(
        *(net, 0, 4, 2.0, 0.0, 26.45, 0.0, 1.0),
        **{"construction_cost": 5, "max_circuits": 3, "min_circuits": 1, "parallel": 2},
        **{"exclusive_group": "1", "replaces": 2, "max_angle_degree": 180},
    )
    net.candidate_line.loc[0, "in_service"] = False
    net.candidate_line.loc[1, "max_circuits"] = 0
    grid = read_grid(net)
    candidates, branches = grid.candidates, grid.branches
    assert keys(branches)[7:] == [
        ("candidate_line", 2),
        ("candidate_line", 3),
        ("candidate_impedance", 0),
    ]
    assert list(candidates.branch) == [7, 8, 9]
    assert list(candidates.parallel) == [1, 2, 1]
    assert list(candidates.exclusive_group) == [NONE, 0, 0]
    assert list(candidates.replaces) == [NONE, 2, NONE]
    assert branches.susceptance_mw_per_rad[8:] == pytest.approx([1000, 250])
    assert (branches.min_angle_rad[8], branches.max_angle_rad[8]) == (-np.inf, np.pi)


def test_ne_line_with_its_original_in_service_is_both(net):
    net["ne_line"] = net.line.loc[[1, 2]].assign(construction_cost=4.0)
    net.line.loc[1, "in_service"] = False
    with pytest.warns(TepWarning, match=r"ne_line \[2\]"):
        found = keys(read_grid(net).branches)
    assert {("line", 2), ("ne_line", 1), ("ne_line", 2)} <= set(found)
    assert ("line", 1) not in found


def test_outages(net):
    net.line.loc[0, "in_service"] = False
    net.gen.loc[1, "controllable"] = False
    assert len(read_grid(net, contingencies="n-1").security.outages) == 5 + 3
    listed = read_grid(net, contingencies={"line": {"index": net.line.index[[0, 2]]}}).security
    assert listed.outages[:2] == (Outage("line", 2, (1,)), Outage("candidate_line", 0, (5,)))
    chosen = Contingencies(lines=False, gens=[1, 2], candidates=False, emergency_rating_percent=120)
    security = read_grid(net, contingencies=chosen).security
    assert security.outages == (
        Outage("gen", 1, fixed_powers=(5,), takes_power=True),
        Outage("gen", 2, units=(1,), takes_power=True),
    )
    assert security.emergency_factor == 1.2


@pytest.mark.parametrize(
    "options",
    [
        {"contingencies": "n-2"},
        {"contingencies": Contingencies(lines=[77])},
        {"contingencies": {"bus": {"index": [0]}}},
        {"contingencies": {"line": [0]}},
        {"shedding_cost": -1},
        {"shedding_cost": np.nan},
        {"shedding_cost": "9"},
    ],
)
def test_bad_options(net, options):
    assert [(table, column) for table, column, _ in problems(net, **options)] == [
        ("options", *options)
    ]


def test_row_order_does_not_matter(net):
    tables.create_budget_uncertainty(net, 2, deviation_mw=[1, 2, 3, 4, 5])
    before = read_grid(net)
    for name in ("bus", "line", "load", "gen", "poly_cost", "candidate_line", "uncertain_element"):
        net[name] = net[name].iloc[::-1]
    after = read_grid(net)
    for part in ("branches", "candidates", "fixed", "uncertain"):
        for field in fields(getattr(before, part)):
            first, second = (getattr(getattr(grid, part), field.name) for grid in (before, after))
            np.testing.assert_array_equal(first, second)


def test_all_problems_come_in_one_error(net):
    pp.create_transformer_from_parameters(net, 0, 1, 100, 230, 230, 0, 10, 0, 0, np.nan, index=8)
    ideal = {"tap_changer_type": "Ideal", "tap_step_degree": 1, "tap_step_percent": 1}
    for index, tap in ((9, {}), (10, {"tap_side": "hv", "tap_neutral": 0, **ideal})):
        pp.create_transformer_from_parameters(
            net, 0, 1, 99, 230, 230, 0, 9, 0, 0, index=index, **tap
        )
    low = pp.create_bus(net, 20.0)
    off = pp.create_bus(net, 230.0, in_service=False)
    for bus in (low, off):
        tep.create_candidate_line(net, 0, bus, 1, "NAYY 4x50 SE", construction_cost=1)
    tables.create_budget_uncertainty(net, 1, deviation_mw=1, elements=[0, 1])
    tables.create_cvar_uncertainty(net, pd.DataFrame({1: [1.0], 2: [1.0]}), 0.5)
    pp.create_tcsc(net, 0, 1, 1, -10, 5, 140)
    pp.create_pwl_cost(net, 0, "gen", [[0, 1, 9], [1, 2, 3]], check=False)
    net.candidate_line.loc[1, ["x_ohm_per_km", "min_circuits"]] = 0.0, 4
    net.line.loc[2, "to_bus"] = 99
    net.load.loc[[0, 3], ["controllable", "p_mw"]] = [[True, 1.0], [False, np.inf]]
    net.gen.loc[2, "min_p_mw"] = 1e4
    net.poly_cost.loc[1, "cp2_eur_per_mw2"] = -1
    net.uncertainty_set[["kappa", "alpha"]] = -1.0, 1.0
    assert problems(net) == {
        ("trafo", "shift_degree", (8,)),
        ("trafo", "", (10,)),
        ("tcsc", "in_service", (0,)),
        ("line", "to_bus", (2,)),
        ("candidate_line", "x_ohm_per_km", (1,)),
        ("candidate_line", "min_circuits", (1,)),
        ("candidate_line", "to_bus", (3,)),
        ("candidate_line", "to_bus", (4,)),
        ("uncertain_element", "element", (0,)),
        ("uncertain_element", "element", (1, 2)),
        ("uncertainty_set", "kappa", (0,)),
        ("uncertainty_set", "alpha", (1,)),
        ("load", "p_mw", (3,)),
        ("gen", "min_p_mw", (2,)),
        ("poly_cost", "cp2_eur_per_mw2", (1,)),
        ("poly_cost", "element", (0,)),
        ("pwl_cost", "element", (0,)),
        ("pwl_cost", "points", (0,)),
    }


def rich_net():
    net = copy.deepcopy(GARVER)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 0, 0, "l", closed=False)
    pp.create_switch(net, 0, 3, "b", z_ohm=1.0)
    pp.create_dcline(net, 0, 1, 5.0, 2.0, 1.0, 1.0, 1.0)
    pp.create_shunt(net, 0, 1.0)
    tables.create_parallel_candidates(net, [0], 1, element_type="trafo")
    tables.create_budget_uncertainty(net, 1, deviation_mw=1, elements=[0])
    tables.create_cvar_uncertainty(net, pd.DataFrame({1: [1.0, 2.0]}), 0.5)
    return net


@pytest.mark.parametrize("junk", ["drop", None, "text", np.inf])
def test_a_spoilt_table_is_read_or_refused_but_never_crashes(junk):
    net = rich_net()
    filled = [name for name, table in net.items() if isinstance(table, pd.DataFrame) and len(table)]
    refused = set()
    for name in filled:
        table = net[name]
        # Every third column at once keeps this quick, and mixes the faults.
        for columns in (table.columns[start::3] for start in range(3)):
            spoilt = table.assign(**dict.fromkeys(columns, junk))
            net[name] = table.drop(columns=columns) if junk == "drop" else spoilt
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", TepWarning)
                try:
                    branches = read_grid(net, shedding_cost=9, contingencies="n-1").branches
                    assert np.isfinite(branches.susceptance_mw_per_rad).all()
                except InputError:
                    refused.add(name)
        net[name] = table
    assert refused == set(filled)


def test_repeated_index_and_no_net(net):
    net.line.index = [0, 1, 1, 3, 4, 5]
    assert problems(net) == {("line", "", (1,))}
    with pytest.raises(InputError, match="pandapower net"):
        validate("net.json")
