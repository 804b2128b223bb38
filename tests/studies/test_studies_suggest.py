"""suggest_candidates."""

from dataclasses import replace

import pandapower.networks
import pytest

import pp_robust_tep as tep
from pp_robust_tep.api.studies import congestion
from tests.oracle import Branch, Case, Generator, Load, random_case, to_net
from tests.studies.study_grids import assert_unchanged, tables, two_buses


@pytest.mark.parametrize("most_vertices", [0, 500])
def test_congestion_that_only_the_set_shows(most_vertices, monkeypatch):
    monkeypatch.setattr(congestion, "_ALL_VERTICES_UP_TO", most_vertices)
    net = two_buses(rating_mw=110)
    assert not tep.suggest_candidates(net).congested[0]
    tep.create_budget_uncertainty(net, 1, deviation_mw=21)
    before = tables(net)
    row = tep.suggest_candidates(net).iloc[0]
    assert row.congested
    assert (row.shadow_price, row.relief_mw_per_mw) == pytest.approx((20, 0))
    assert (row.loading_percent, row.unconstrained_loading_percent) == pytest.approx((100, 110))
    assert_unchanged(net, before)


def test_the_suggestions_repair_an_infeasible_net():
    branches = (
        Branch(0, 1, 0.1, 500),
        Branch(1, 2, 0.1, 60, kind="trafo"),
        Branch(1, 3, 0.1, 40),
    )
    net = to_net(Case(4, (Load(2, 100), Load(3, 50)), (Generator(0, 300, 10),), branches))
    table = tep.suggest_candidates(net)
    assert table.element_type.tolist() == ["trafo", "line", "line"]
    assert table.element.tolist() == [0, 1, 0]
    assert table.relief_mw_per_mw.tolist() == [1, 1, 0]
    for kind, rows in table[table.congested].groupby("element_type"):
        tep.create_parallel_candidates(net, rows.element, 5.0, element_type=kind)
    assert tep.run(net).investment_cost == 10
    assert tep.suggest_candidates(net, 1, element_type="line").element.tolist() == [1]


def test_prices_equal_those_of_pandapower():
    net = pandapower.networks.case5()
    best = tep.suggest_candidates(net).iloc[0]
    pandapower.rundcopp(net)
    cost = net.res_cost
    net.line.loc[best.element, "max_i_ka"] += 1 / (3**0.5 * net.bus.vn_kv[best.from_bus])
    pandapower.rundcopp(net)
    assert best.shadow_price == pytest.approx(cost - net.res_cost, rel=1e-3)
    assert best.shadow_price > 0


def offer(net, table):
    for kind, rows in table[table.congested].groupby("element_type"):
        most = rows.max_circuits.to_numpy()
        tep.create_parallel_candidates(net, rows.element, 1.0, max_circuits=most, element_type=kind)


def ring_and_spur():
    """Without line 0, 100 MW must pass line 1 at 70 and line 2 at 90. Line 3 alone feeds 10."""
    lines = (0, 2, 0.1, 200), (0, 1, 0.1, 70), (1, 2, 0.1, 90), (0, 3, 0.1, 50)
    branches = tuple(Branch(*line) for line in lines)
    return to_net(Case(4, (Load(2, 100), Load(3, 10)), (Generator(0, 300, 10),), branches))


@pytest.mark.parametrize("shedding_cost", [None, 1000])
def test_under_outages_the_bottleneck_behind_a_bottleneck_is_found_too(shedding_cost):
    net = ring_and_spur()
    assert not tep.suggest_candidates(net).congested.any()
    before = tables(net)
    table = tep.suggest_candidates(net, contingencies="n-1", shedding_cost=shedding_cost)
    assert table.congested.all() and list(table.n_failures) == [1, 1, 1, 1]
    assert table.shortfall_mw.is_monotonic_decreasing
    shortfall_mw = table.set_index("element").shortfall_mw.to_dict()
    assert shortfall_mw == pytest.approx({0: 30, 1: 30, 2: 10, 3: 10})
    assert_unchanged(net, before)


@pytest.mark.parametrize("islanding", ["skip", "trip"])
def test_a_spur_that_may_be_lost_is_not_suggested(islanding):
    options = tep.Contingencies(islanding=islanding, emergency_rating_percent=120)
    table = tep.suggest_candidates(ring_and_spur(), contingencies=options)
    assert sorted(table.element[table.congested]) == [0, 1]


@pytest.mark.parametrize(("candidates", "circuits"), [(True, 2), (False, 1)])
def test_a_new_circuit_that_can_be_lost_needs_a_spare(candidates, circuits):
    net = two_buses(rating_mw=60, local_mw=0)
    options = tep.Contingencies(lines=False, candidates=candidates)
    table = tep.suggest_candidates(net, contingencies=options)
    assert list(table.max_circuits) == [circuits]
    offer(net, table)
    assert tep.run(net, contingencies=options).investment_cost == circuits


def test_outages_that_no_one_dispatch_survives_are_relieved():
    """Without line 0, unit 0 can give 40 of the 100 MW; without line 2, so can unit 1."""
    branches = tuple(Branch(bus, 2, 0.1, mw) for bus in (0, 1) for mw in (200, 40))
    generators = Generator(0, 200, 10), Generator(1, 200, 10)
    net = to_net(Case(3, (Load(2, 100),), generators, branches))
    assert not tep.suggest_candidates(net, contingencies="n-1").n_failures.any()
    options = tep.Contingencies(preventive=True)
    table = tep.suggest_candidates(net, contingencies=options)
    assert list(table.n_failures > 0) == [True] * 4
    offer(net, table)
    assert tep.run(net, contingencies=options).investment_cost == 1


@pytest.mark.parametrize("seed", range(6))
def test_the_suggestions_alone_give_a_secure_plan(seed):
    case = random_case(seed, "budget")
    buses = {bus for branch in case.branches for bus in (branch.from_bus, branch.to_bus)}
    ties = tuple(Branch(0, bus, 0.1, 40) for bus in set(range(case.n_buses)) - buses)
    net = to_net(replace(case, branches=case.branches + ties, candidates=()))
    options = tep.Contingencies(
        preventive=seed % 2 == 1, groups={"two": [("line", 0), ("line", 1)]}
    )
    offer(net, tep.suggest_candidates(net, contingencies=options))
    assert tep.run(net, contingencies=options, operating_hours=0).investment_cost > 0


@pytest.mark.parametrize(
    ("load_mw", "when"), [(100, "after the loss of gen 0"), (900, "when intact")]
)
def test_what_no_circuit_relieves_is_warned_of(load_mw, when):
    net = two_buses(rating_mw=500)
    net.load["p_mw"] = load_mw
    with pytest.warns(tep.TepWarning, match=f"the grid fails {when}"):
        table = tep.suggest_candidates(net, contingencies={"gen": {"index": [0]}})
    assert not table.congested.any()


def test_wrong_arguments_are_refused_together():
    with pytest.raises(tep.InputError, match="4 problems"):
        tep.suggest_candidates(
            two_buses(), 0, element_type="bus", shedding_cost=-1, contingencies="n-2"
        )
