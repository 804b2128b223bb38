"""Periods and operating states, from the create functions to the grid of each snapshot."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox

import pp_robust_tep as tep
from pp_robust_tep.net.adapters import read_grid
from pp_robust_tep.net.adapters.snapshots import (
    Snapshot,
    net_in,
    read_snapshot_grids,
    read_snapshots,
)

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")
PLAIN = tep.networks.garver6y(kappa=None)
LOAD_MW = PLAIN.load.p_mw.to_numpy()
HISTORY_MW = np.array([[150.0, 200, 30], [170, 250, 50]])


def study():
    net = copy.deepcopy(PLAIN)
    pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=60, controllable=True)
    later = {
        ("load", "p_mw"): net.load.p_mw * 1.5,
        ("sgen", "max_p_mw"): 120,
        ("gen", "in_service"): {1: False},
        ("load", "shedding_cost"): {0: np.inf, 1: 1.0},
        ("candidate_line", "construction_cost"): {0: 7},
        ("poly_cost", "cp1_eur_per_mw"): {0: 3},
    }
    tep.create_period(net, 2032, 3, later)
    tep.create_period(net, 2030, 2)
    tep.create_operating_state(net, "peak", 0)
    tep.create_operating_state(net, "night", 2200, {("load", "scaling"): 0.5, ("line", "df"): 0.8})
    tep.create_budget_uncertainty(net, 1, deviation_percent=10, elements=[0], operating_state=0)
    tep.create_budget_uncertainty(
        net, 1, deviation_percent=20, elements=[0], operating_state="night"
    )
    history = {
        "load": pd.DataFrame(HISTORY_MW[:, :2], columns=[3, 4]),
        "sgen": pd.DataFrame(HISTORY_MW[:, 2:]),
    }
    tep.create_cvar_uncertainty(net, history, 0.5)
    tep.create_parallel_candidates(net, [0], 1000, lifetime_years=2, earliest_year=2031, index=99)
    return net


STUDY = study()


@pytest.fixture
def net():
    return copy.deepcopy(STUDY)


@pytest.fixture
def plain():
    return copy.deepcopy(PLAIN)


def grids_of(net, **options):
    return read_snapshot_grids(net, read_snapshots(net), **options)


def problems_of(call, *arguments, **options):
    with pytest.raises(tep.InputError) as caught:
        call(*arguments, **options)
    return [str(problem) for problem in caught.value.problems]


def check_study(net):
    """The four grids of `study`, against figures worked out by hand."""
    grids, base = grids_of(net, shedding_cost=50, discount_rate=0.1), read_grid(PLAIN)
    for grid, later, night in zip(grids, (0, 0, 1, 1), (0, 1, 0, 1), strict=True):
        factor = (1.5 if later else 1) * (0.5 if night else 1)
        budget, history = grid.sets
        assert sorted(grid.fixed.p_mw) == pytest.approx(
            sorted(factor * np.array([*LOAD_MW[:3], 160, 225]))
        )
        assert budget.deviation_mw == pytest.approx(LOAD_MW[:1] * factor * (0.2 if night else 0.1))
        assert history.samples_mw == pytest.approx(HISTORY_MW * [factor, factor, 1 + later])
        assert (grid.units.element_type == "gen").sum() == len(PLAIN.gen) - later
        assert len(grid.shedding_units) == 5 - later
        assert sorted(grid.branches.rating_mw[:6]) == pytest.approx(
            sorted(base.branches.rating_mw[:6] * (0.8 if night else 1))
        )
        costs = list(base.candidates.construction_cost)
        if later:
            costs = [7, *costs[1:], 1000 / (1 / 1.1 + 1 / 1.21)]
        assert grid.candidates.construction_cost == pytest.approx(costs)


def test_snapshots_come_by_year_with_discounted_weights(net):
    first, second = 1 + 1 / 1.1, 1.1**-2 + 1.1**-3 + 1.1**-4
    assert read_snapshots(net, 0.1) == [
        Snapshot(2030, "peak", 0, pytest.approx(first), 0),
        Snapshot(2030, "night", 0, pytest.approx(first), 2200),
        Snapshot(2032, "peak", 1, pytest.approx(second), 0),
        Snapshot(2032, "night", 1, pytest.approx(second), 2200),
    ]


def test_a_plain_net_is_its_one_snapshot():
    assert read_snapshots(PLAIN) == [Snapshot(None, None, 0, 1.0, None)]
    assert net_in(PLAIN, read_snapshots(PLAIN)[0]) is PLAIN


def test_each_snapshot_is_a_plain_net_and_the_study_is_left_alone(net):
    check_study(net)
    last = net_in(net, read_snapshots(net)[-1])
    assert read_snapshots(last) == read_snapshots(PLAIN)
    assert last.gen.in_service.dtype == bool
    assert last.bus is net.bus
    assert last.poly_cost.cp1_eur_per_mw[0] == 3
    assert toolbox.nets_equal(net, STUDY)


@pytest.mark.parametrize(
    ("save", "load", "suffix"),
    [
        (pp.to_json, tep.read_net, "json"),
        (pp.to_excel, pp.from_excel, "xlsx"),
        (pp.to_excel, tep.read_net, "xlsx"),
        (pp.to_pickle, pp.from_pickle, "p"),
    ],
)
def test_the_tables_survive_saving(net, tmp_path, save, load, suffix):
    save(net, path := str(tmp_path / f"net.{suffix}"))
    loaded = load(path)
    check_study(loaded)
    tep.create_period(loaded, 2035, 1, {("gen", "in_service"): {0: False}})
    in_service = net_in(loaded, read_snapshots(loaded)[-1]).gen.in_service
    assert (in_service.dtype, in_service.tolist()) == (bool, [False, True, True])


@pytest.mark.parametrize("table", ["load", "gen", "poly_cost", "candidate_line"])
def test_values_follow_a_renumbering_after_relink(net, table):
    before = [net_in(net, own)[table].drop(columns="tep_marker") for own in read_snapshots(net)]
    if table in ("load", "gen"):
        toolbox.reindex_elements(net, table, np.roll(net[table].index, 1))
    else:
        net[table].index = np.roll(net[table].index, 1)
    assert any("relink(net)" in problem for problem in problems_of(read_snapshots, net))
    tep.relink(net)
    for snapshot, old in zip(read_snapshots(net), before, strict=True):
        new = net_in(net, snapshot)[table].set_axis(old.index)
        columns = [column for column in old if not column.endswith("_link")]
        pd.testing.assert_frame_equal(new[columns], old[columns])


def test_a_wrong_call_names_every_cause_and_changes_nothing(net):
    values = {
        ("lod", "p_mw"): 1,
        ("load", "pmw"): 1,
        ("load", "bus"): 1,
        ("load", "p_mw"): {77: 1},
        ("load", "q_mvar"): [1, 2],
        ("load", "scaling"): {0: np.nan},
        ("gen", "in_service"): "no",
        ("gen", "p_mw"): pd.Series([1, 2], [0, 0]),
        ("candidate_line", "construction_cost"): 1,
        ("candidate_line", "in_service"): False,
        "load": 1,
    }
    causes = [
        *("already", "hours", "no such table", "no such column", "same at all times", "[77]"),
        *("got list", "a number", "True or False", "twice", "one plan", "earliest_year", "key"),
    ]
    found = problems_of(tep.create_operating_state, net, "peak", -1, values)
    assert all(cause in problem for cause, problem in zip(causes, found, strict=True))
    assert "starts in 2030, 2032" in problems_of(tep.create_period, net, 2031, 2)[0]
    assert len(problems_of(tep.create_period, net, 2040.5, 0, 3)) == 3
    for name in ("01", "NA", "", "true", None):
        assert "spreadsheet" in problems_of(tep.create_operating_state, net, name, 1)[0]
    tables = {"load": pd.DataFrame({1: [1.0]}), "gen": pd.DataFrame({1: [1.0]}, index=[5])}
    assert "same index" in problems_of(tep.create_cvar_uncertainty, net, tables, 0)[0]
    options = {"lifetime_years": 0, "earliest_year": 1.5}
    assert len(problems_of(tep.create_parallel_candidates, net, [0], 1, **options)) == 2
    assert toolbox.nets_equal(net, STUDY)


def test_edited_tables_are_refused_with_every_cause(net):
    tep.create_operating_state(net, "day", 1, {("load", "p_mw"): {2: 1}, ("gen", "p_mw"): 1})
    tep.create_operating_state(net, "spare", 1)
    net.period.loc[1, "n_years"] = 3
    net.operating_state.loc[3] = "peak", -1.0
    net.uncertainty_set.loc[0, "operating_state"] = "dusk"
    values = net.element_value
    values.loc[0, "element"], values.loc[1, "column"], values.loc[3, "year"] = 77, "bus", 2050
    net.element_value = pd.concat([values, values.iloc[-1:]], ignore_index=True)
    causes = [
        *("discount_rate", "overlap", "several states", "hours", "starts in this year"),
        *("no row of net.load", "load.bus", "twice by the state 'day'"),
        *("both the period 2032 and the state 'day'", "uncertainty_set.operating_state"),
    ]
    found = problems_of(read_snapshots, net, 5)
    assert all(cause in problem for cause, problem in zip(causes, found, strict=True))


def test_a_new_period_does_not_adopt_the_values_of_a_dropped_one(net):
    net.period = net.period.drop(index=0)
    assert "still has rows" in problems_of(tep.create_period, net, 2032, 1)[0]


def test_problems_say_where_unless_they_are_everywhere(net):
    net.gen.loc[1, "min_p_mw"] = 1e4
    net.line.loc[0, "length_km"] = -1
    tep.create_operating_state(net, "storm", 1, {("line", "df"): {1: 0}})
    found = problems_of(tep.validate, net)
    assert [problem.partition(" (in ")[2] for problem in found] == ["", "2030)", "storm)"]


def test_each_remark_is_given_once(net, plain):
    tep.create_period(net, 2040, 1)
    net.gen.loc[0, "max_p_mw"] = np.nan
    net.candidate_line.loc[0, "earliest_year"] = 2041
    tep.create_parallel_candidates(plain, [0], 1, earliest_year=2030)
    with pytest.warns(tep.TepWarning) as caught:
        tep.validate(net)
        tep.validate(plain)
    causes = "years between", "never built", "no upper limit", "no periods"
    assert all(cause in str(own.message) for cause, own in zip(causes, caught, strict=True))


@pytest.mark.filterwarnings("ignore:.*max_p_mw is taken as the nominal")
@pytest.mark.parametrize("kind", ["cvar", "budget", "nominal_p_mw"])
@pytest.mark.parametrize(
    ("p_mw", "values", "factor"),
    [
        (40, {"p_mw": 60, "scaling": 0.5}, 0.75),
        (40, {"max_p_mw": 80}, 1),
        (40, {"scaling": 0}, 0),
        (0, {"max_p_mw": 80, "scaling": 0.25}, 0.5),
        (0, {"p_mw": 10, "scaling": 0}, 0),
    ],
)
def test_available_power_follows_the_state(plain, kind, p_mw, values, factor):
    pp.create_sgen(plain, 1, p_mw, max_p_mw=40, controllable=True)
    if kind == "cvar":
        tep.create_cvar_uncertainty(plain, {"sgen": pd.DataFrame([30.0, 50])}, 0.5)
    else:
        tep.create_budget_uncertainty(plain, 1, deviation_percent=10, element_type="sgen")
    if kind == "nominal_p_mw":
        plain.uncertain_element["nominal_p_mw"] = 40
    tep.create_operating_state(plain, "calm", 1, {("sgen", c): v for c, v in values.items()})
    assert grids_of(plain)[0].uncertain.reference_mw == pytest.approx([40 * factor])


def test_samples_cannot_grow_from_a_power_of_zero(net):
    net.load.loc[3, "p_mw"] = 0
    (problem,) = problems_of(tep.validate, net)
    assert problem.startswith("load.p_mw [3]: its power is 0") and problem.endswith("(in 2032)")
