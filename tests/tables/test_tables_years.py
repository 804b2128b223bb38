"""Periods and operating states, from the create functions to the grid of each snapshot."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox

import pp_robust_tep as tep
from pp_robust_tep.adapters import read_grid
from pp_robust_tep.adapters.snapshots import Snapshot, net_in, read_snapshot_grids, read_snapshots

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
