"""The Pyomo model is the same problem, and other solvers find the same optimum."""

import pyomo.environ as pyo
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import (
    ALL_PATHS,
    GAP,
    METHODS,
    alternating_case,
    as_keywords,
    assert_matches_oracle,
    close_to,
    first,
    solved,
)
from tests.acceptance.replay import assert_secure
from tests.oracle import known


def optimise(model):
    pyo.assert_optimal_termination(
        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": GAP})
    )
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)


CASES = {
    "no set": oracle.random_case(4, None),
    **{
        kind: oracle.random_case(6, kind)
        for kind in ("budget", "cvar", "several", "wind", "availability")
    },
    **{
        feature: alternating_case(4, feature)
        for feature in (
            "upgrade",
            "transformers",
            "angle_limits",
            "stepped_costs",
            "min_circuits",
            "exclusive_group",
            "own_shedding_cost",
        )
    },
    "switching": alternating_case(14, "switching"),
    "affine costs more": known.AFFINE_COSTS_MORE,
}


@pytest.mark.parametrize("name", first(7, CASES))
def test_the_model_has_the_affine_optimum_and_a_rule_that_holds(name):
    case = CASES[name]
    net, best = oracle.to_net(case), oracle.optimum(case, operating_hours=2)
    model = tep.to_pyomo(net, operating_hours=2)
    assert isinstance(model, pyo.ConcreteModel)
    assert optimise(model) == close_to(best.objective)

    summary = tep.from_pyomo(net, model)
    assert summary.objective == close_to(best.objective)
    assert best.objectives[oracle.plan_of(case, net)] == close_to(best.objective)
    corners = oracle.vertices(case)
    for point in corners[corners.sum(axis=1).argsort()[[0, -1]]]:
        assert_secure(tep.apply_plan(net, **as_keywords(oracle.elements(case), point)))


@pytest.mark.parametrize("flow", ["cycle", ALL_PATHS], ids=["cycle", "paths"])
@pytest.mark.parametrize("name", ["budget", "cvar"])
def test_other_flows(name, flow):
    model = tep.to_pyomo(oracle.to_net(CASES[name]), flow=flow)
    assert optimise(model) == close_to(oracle.optimum(CASES[name], flow=flow).objective)


def test_the_papers_counterpart():
    net = tep.networks.garver6y(greenfield=True)
    model = tep.to_pyomo(net, flow=tep.PathFlow(2, local_supply=False))
    assert optimise(model) == close_to(1256)
    assert tep.from_pyomo(net, model).investment_cost == close_to(400)


def test_a_users_constraint_reaches_the_result_tables():
    net = tep.networks.garver6y()
    model = tep.to_pyomo(net)
    choices = [one for one in model.component_data_objects(pyo.Var) if one.is_integer()]
    model.build_everything = pyo.Constraint(expr=sum(choices) == len(choices))
    optimise(model)
    assert tep.from_pyomo(net, model).objective == close_to(956 + 200)
    assert net.res_candidate_line.built.all()


def test_an_unsolved_model_is_refused():
    net = tep.networks.garver6y()
    with pytest.raises(tep.TepError):
        tep.from_pyomo(net, tep.to_pyomo(net))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "case", [alternating_case(0), CASES["cvar"], known.AFFINE_COSTS_MORE, known.NO_AFFINE_RULE]
)
def test_a_second_solver(case, method):
    assert_matches_oracle(case, method=method, solver="scip_direct")


def test_an_unknown_solver_is_named():
    with pytest.raises(tep.TepError, match="no_such_solver"):
        solved(CASES["budget"], solver="no_such_solver")
