"""Budget sets whose members move together, against vertices written out by hand."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.adapters import read_grid
from pp_robust_tep.net.results.checksums import changed_parts, checksum_table
from tests import oracle
from tests.oracle import Branch, Candidate, Case, Cvar, Generator, Load

NOMINAL_MW = np.array([60.0, 40, 50, 30])
DEVIATION_MW = [20.0, 10, 25, 5]
GROUPS = pd.Series(["north", None, "north", "south"])
TRIANGLE = Case(
    3,
    (Load(1, 60), Load(1, 40), Load(2, 50), Load(2, 30)),
    (Generator(0, 400, 10), Generator(2, 40, 30)),
    (Branch(0, 1, 0.1, 100), Branch(0, 2, 0.1, 80), Branch(1, 2, 0.1, 50)),
    candidates=(Candidate(Branch(0, 1, 0.1, 100), 500), Candidate(Branch(0, 2, 0.1, 80), 700)),
)
# With a budget of 1.5, one of the three moves fully and another by half, either way.
MOVES_MW = np.array([[20, 0, 25, 0], [0, 10, 0, 0], [0, 0, 0, 5]])
VERTICES_MW = np.array(
    [
        NOMINAL_MW + full * MOVES_MW[i] + half * MOVES_MW[j]
        for i, j in np.argwhere(~np.eye(3, dtype=bool))
        for full in (-1, 1)
        for half in (-0.5, 0.5)
    ]
)
HULL = Cvar(tuple(("load", k) for k in range(4)), tuple(map(tuple, VERTICES_MW)), 23 / 24)


def grouped(groups=GROUPS):
    net = oracle.to_net(TRIANGLE)
    tep.create_budget_uncertainty(net, 1.5, deviation_mw=DEVIATION_MW, groups=groups)
    return net


def enumerated(method="affine"):
    return pytest.approx(
        oracle.optimum(replace(TRIANGLE, sets=(HULL,)), method=method).objective, rel=1e-4
    )


@pytest.mark.parametrize("method", ["affine", "exact"])
def test_the_optimum_is_that_of_the_vertices(method):
    assert tep.run(grouped(), method=method, operating_hours=1).objective == enumerated(method)
    assert tep.run(grouped(None), method=method, operating_hours=1).objective != enumerated(method)


@pytest.mark.parametrize("through_pyomo", [False, True])
def test_the_rule_per_mw_serves_every_vertex(through_pyomo):
    net = grouped()
    if through_pyomo:
        model = tep.to_pyomo(net, operating_hours=1)
        pyo.SolverFactory("highs").solve(model)
        assert tep.from_pyomo(net, model).objective == enumerated()
    else:
        tep.run(net, operating_hours=1)
    for demand_mw in VERTICES_MW[VERTICES_MW.sum(axis=1).argsort()[[0, -2, -1]]]:
        planned = tep.apply_plan(net, load=pd.Series(demand_mw))
        pp.rundcpp(planned)
        assert planned.res_line.loading_percent.max() <= 100 + 1e-4
    # The last demand splits a group, and so lies outside the set: the rule still balances it.
    demands_mw = np.vstack([VERTICES_MW, NOMINAL_MW + np.array([3, 0, -1, 0])])
    for demand_mw in demands_mw:
        supply_mw = tep.dispatch(net, load=pd.Series(demand_mw)).p_mw.sum()
        assert supply_mw == pytest.approx(demand_mw.sum())
    table = tep.evaluate(net, pd.DataFrame(VERTICES_MW))
    assert table[["rule_overload_mw", "rule_unserved_mw"]].max(axis=None) < 1e-5
    investment = net.res_candidate_line.investment_cost.sum()
    assert investment + table.rule_cost.max() == enumerated()


def test_zones_group_the_loads_and_survive_saving():
    net = oracle.to_net(TRIANGLE)
    with pytest.raises(tep.InputError, match=r"bus\.zone \[1, 2\]"):
        tep.create_budget_uncertainty(net, 1, deviation_mw=1, groups="zone")
    for wrong in ("area", {0: "a"}, GROUPS.fillna("NA")):
        with pytest.raises(tep.InputError, match="groups"):
            tep.create_budget_uncertainty(net, 1, deviation_mw=1, groups=wrong)
    assert "uncertainty_set" not in net
    net.bus["zone"] = ["a", 7, "c"]
    tep.create_budget_uncertainty(net, 1, deviation_mw=1, groups="zone")
    assert read_grid(pp.from_json_string(pp.to_json(net))).sets[0].group.tolist() == [0, 0, 1, 1]


def test_results_notice_other_groups_but_not_other_labels():
    stored = checksum_table(read_grid(grouped()))
    assert changed_parts(read_grid(grouped([1, 2, 1, 3])), stored) == []
    for other in (None, [1, 1, 2, 3]):
        assert changed_parts(read_grid(grouped(other)), stored) == ["uncertainty sets"]


def test_fitting_to_the_vertices_gives_the_set_back():
    net = oracle.to_net(TRIANGLE)
    tep.fit_budget_uncertainty(net, pd.DataFrame(VERTICES_MW), 1, groups=GROUPS)
    (fitted,) = read_grid(net).sets
    assert (fitted.kappa, fitted.group.tolist()) == (pytest.approx(1.5), [0, 1, 0, 2])
    assert fitted.deviation_mw == pytest.approx(DEVIATION_MW)


def test_a_fitted_set_covers_the_totals_of_each_zone_and_type():
    net = oracle.to_net(TRIANGLE)
    net.bus["zone"] = "all"
    pp.create_sgen(net, 1, 10, controllable=False)
    change_mw = np.random.default_rng(0).normal(size=(100, 5))
    samples = {
        "load": pd.DataFrame(NOMINAL_MW + change_mw[:, :4]),
        "sgen": pd.DataFrame(10 + change_mw[:, 4:]),
    }
    with pytest.raises(tep.InputError, match="several types"):
        tep.fit_budget_uncertainty(net, samples, groups=GROUPS)
    tep.fit_budget_uncertainty(net, samples, 0.9, groups="zone")
    (fitted,) = read_grid(net).sets
    assert fitted.group.tolist() == [0, 0, 0, 0, 1]
    totals_mw = np.column_stack([change_mw[:, :4].sum(axis=1), change_mw[:, 4]])
    used = np.abs(totals_mw) / [fitted.deviation_mw[:4].sum(), fitted.deviation_mw[4]]
    assert 90 <= ((used.max(axis=1) <= 1) & (used.sum(axis=1) <= fitted.kappa)).sum() < 100
