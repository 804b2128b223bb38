"""suggest_candidates."""

import pandapower.networks
import pytest

import pp_robust_tep as tep
from pp_robust_tep.studies import congestion
from tests.oracle import Branch, Case, Generator, Load, to_net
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


def test_wrong_arguments_are_refused_together():
    with pytest.raises(tep.InputError, match="3 problems"):
        tep.suggest_candidates(two_buses(), 0, element_type="bus", shedding_cost=-1)
