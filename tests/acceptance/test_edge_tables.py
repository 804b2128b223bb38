"""The plan does not depend on how the tables are numbered, ordered or stored."""

import pandapower as pp
import pytest
from pandapower import toolbox

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import by_element, close_to, solve
from tests.acceptance.small_grids import radial
from tests.oracle import Branch
from tests.oracle.nets import KV, line_parameters

CASE = oracle.random_case(4, "several")


def assert_same_plan(net, case=CASE):
    best = oracle.optimum(case)
    assert solve(net).objective == close_to(best.objective)
    assert tuple(net.res_candidate_line.circuits.sort_index()) == best.plan.circuits


def test_gapped_and_shuffled_indices():
    case = oracle.random_case(4, "budget")
    bus = [70, 3, 41, 12, 5, 99][: case.n_buses]
    net = pp.create_empty_network()
    pp.create_buses(net, len(bus), KV, index=bus)
    loads, gens, offers = [8, 2, 30], [9, 4, 6], [50, 11, 20]
    for index, load in zip(loads, case.loads, strict=True):
        pp.create_load(net, bus[load.bus], load.p_mw, index=index)
    for index, one in zip(gens, case.generators, strict=True):
        limits = {"min_p_mw": one.min_mw, "max_p_mw": one.max_mw}
        pp.create_gen(net, bus[one.bus], 0, index=index, slack=index == 4, **limits)
        pp.create_poly_cost(net, index, "gen", one.cost, index=20 - index)

    def placed(line):
        ends = {"from_bus": bus[line.from_bus], "to_bus": bus[line.to_bus]}
        return ends | line_parameters(line.x_pu, line.rating_mw)

    for position, line in enumerate(case.branches):
        pp.create_line_from_parameters(net, **placed(line), index=40 - 3 * position)
    for index, one in zip(offers, case.candidates, strict=True):
        terms = {"construction_cost": one.cost, "max_circuits": one.max_circuits}
        tep.create_candidate_line_from_parameters(net, **placed(one.branch), **terms, index=index)
    (budget,) = case.sets
    tep.create_budget_uncertainty(
        net, budget.kappa, tau=budget.tau, deviation_mw=list(budget.deviation_mw), elements=loads
    )

    best = oracle.optimum(case)
    assert solve(net).objective == close_to(best.objective)
    assert tuple(net.res_candidate_line.circuits[offers]) == best.plan.circuits
    assert net.res_candidate_line.index.equals(net.candidate_line.index)
    assert sorted(by_element(net.res_dispatch)["gen"].index) == sorted(gens)
    assert set(net.res_dispatch_rule.source) == set(loads)


def test_shuffled_rows():
    net = oracle.to_net(CASE)
    tables = "bus", "line", "load", "gen", "poly_cost", "candidate_line"
    for table in (*tables, "uncertainty_set", "uncertain_element", "uncertainty_sample"):
        net[table] = net[table].sample(frac=1, random_state=1)
    assert_same_plan(net)


def test_empty_tables():
    net = oracle.to_net(oracle.random_case(7, "cvar"))
    for table in ("candidate_line", "uncertainty_set", "uncertain_element", "uncertainty_sample"):
        net[table] = net[table].iloc[:0]
    bare = oracle.worst_cost(oracle.random_case(7, None), oracle.Plan((0, 0, 0)))
    assert solve(net).objective == close_to(bare)
    assert net.res_candidate_line.empty


@pytest.mark.parametrize("already_solved", [False, True])
@pytest.mark.parametrize(
    ("kind", "suffix"), [("json", "json"), ("excel", "xlsx"), ("pickle", "p"), ("sqlite", "db")]
)
def test_save_and_reload(kind, suffix, already_solved, tmp_path):
    net, path = oracle.to_net(CASE), str(tmp_path / f"net.{suffix}")
    if already_solved:
        solve(net)
    getattr(pp, f"to_{kind}")(net, path)
    assert_same_plan(getattr(pp, f"from_{kind}")(path))


def test_a_reloaded_result_can_be_applied():
    net = oracle.to_net(CASE)
    solve(net)
    reloaded = pp.from_json_string(pp.to_json(net))
    demand = 1.05 * net.load.p_mw
    expected = tep.apply_plan(net, load=demand)
    actual = tep.apply_plan(reloaded, load=demand)
    assert list(actual.gen.p_mw) == close_to(list(expected.gen.p_mw))
    assert len(actual.line) == len(expected.line) > len(net.line)


def rotate_buses(net):
    buses = list(net.bus.index)
    toolbox.reindex_buses(net, dict(zip(buses, buses[1:] + buses[:1], strict=True)))


RENUMBERINGS = {
    "buses rotated": rotate_buses,
    "buses moved up": lambda net: toolbox.create_continuous_bus_index(net, start=2),
    "loads swapped": lambda net: toolbox.reindex_elements(net, "load", lookup={0: 1, 1: 0}),
    "everything moved up": lambda net: toolbox.create_continuous_elements_index(net, start=1),
}


@pytest.mark.parametrize("name", RENUMBERINGS)
def test_renumbering_is_refused_until_relink_gives_the_same_plan(name):
    net = oracle.to_net(CASE)
    RENUMBERINGS[name](net)
    with pytest.raises(tep.InputError, match="relink") as caught:
        solve(net)
    assert all(problem.table and problem.indices for problem in caught.value.problems)
    tep.relink(net)
    assert_same_plan(net)


@pytest.mark.parametrize("renumber", [False, True])
def test_a_dropped_load_is_refused_until_it_leaves_its_set(renumber):
    net = oracle.to_net(radial(30))
    pp.create_load(net, 1, 100)
    pp.create_load(net, 1, 50)
    tep.create_budget_uncertainty(net, 2, deviation_mw=[25, 10], elements=[0, 1])
    net.load = net.load.drop(0)
    if renumber:
        toolbox.create_continuous_elements_index(net)
    with pytest.raises(tep.InputError, match="uncertain_element"):
        solve(net)
    net.uncertain_element = net.uncertain_element.drop(0)
    tep.relink(net)
    assert solve(net).objective == close_to(10 * (110 + 50))


def test_pandapowers_own_candidate_table():
    from pandapower.converter.pandamodels.to_pm import init_ne_line

    net = oracle.to_net(radial(100, [Branch(0, 1, 0.1, 60)] * 3))
    net.line.loc[[1, 2], "in_service"] = False
    init_ne_line(net, [1, 2], construction_costs=[9, 4])
    assert solve(net).objective == close_to(1004)
    assert net.res_ne_line.built.astype(bool).to_dict() == {1: False, 2: True}
    assert tep.apply_plan(net).line.in_service.sum() == 2


def test_an_element_in_two_sets_is_refused():
    net = oracle.to_net(radial(100))
    for _ in range(2):
        tep.create_budget_uncertainty(net, 1, deviation_percent=10)
    with pytest.raises(tep.InputError, match="in two sets"):
        solve(net)
