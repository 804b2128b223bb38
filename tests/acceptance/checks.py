"""Runs, and their comparison with the oracle."""

import os
import warnings
from math import inf

import pandas as pd
import pytest

import pp_robust_tep as tep
from tests import oracle

GAP = 1e-7
METHODS = ("affine", "exact")
ALL_PATHS = tep.PathFlow(k=None)
THOROUGH = bool(os.environ.get("TEP_THOROUGH"))


def first(count, items):
    """The first few items; all of them if the environment variable TEP_THOROUGH is set."""
    return list(items) if THOROUGH else list(items)[:count]


def close_to(value, rel=2e-6):
    return pytest.approx(value, rel=rel, abs=1e-5)


def solve(net, **options):
    """`run` to a gap so small that only the optimum will do."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tep.TepWarning)
        return tep.run(net, **{"gap": GAP, "progress": False} | options)


def solved(case, **options):
    net = oracle.to_net(case)
    return net, solve(net, **options)


def objective(case, **options):
    """The optimum that `run` finds; infinite if it finds the case infeasible."""
    try:
        return solved(case, **options)[1].objective
    except tep.InfeasibleError:
        return inf


def alternating_case(seed, *features, **settings):
    """A random case with a budget set for even seeds, and a CVaR set for odd ones."""
    return oracle.random_case(seed, ("budget", "cvar")[seed % 2], *features, **settings)


def assert_matches_oracle(case, *, solver="highs", **options):
    """The optimum, the plan's own value and the bound, or infeasibility. Returns the net."""
    best, net = oracle.optimum(case, **options), oracle.to_net(case)
    if not best.feasible:
        with pytest.raises(tep.InfeasibleError):
            solve(net, solver=solver, **options)
        return net

    summary = solve(net, solver=solver, **options)
    plan = oracle.plan_of(case, net)
    assert summary.status == "optimal"
    assert summary.objective == close_to(best.objective)
    assert summary.lower_bound == close_to(best.objective)
    assert summary.lower_bound <= summary.objective
    assert best.objectives.get(plan) == close_to(best.objective), f"{plan} is not optimal"
    assert summary.investment_cost == close_to(oracle.investment(case, plan))
    assert summary.objective == close_to(summary.investment_cost + summary.operating_cost)
    return net


def assert_valid_bounds(summary, lowest, highest):
    """The reported bounds leave room for an optimum known to lie in [lowest, highest]."""
    assert lowest * (1 - 1e-6) <= summary.objective < inf
    assert summary.lower_bound <= min(highest * (1 + 1e-6), summary.objective)


def as_keywords(elements, point):
    """A point of the set as the keywords of `dispatch` and `apply_plan`."""
    values = {}
    for (kind, index), p_mw in zip(elements, point, strict=True):
        values.setdefault(kind, {})[index] = float(p_mw)
    return {kind: pd.Series(by_index) for kind, by_index in values.items()}


def by_element(table, column="p_mw"):
    return table.set_index(["element_type", "element"])[column]


def hourly_cost(case, dispatch, shedding_cost=None):
    """The cost of a `dispatch` table at the case's linear prices."""
    total = 0.0
    for (kind, index), p_mw in by_element(dispatch).items():
        if kind == "gen":
            total += case.generators[index].cost * p_mw
        else:
            assert kind == "shedding"
            total += (case.loads[index].shedding_cost or shedding_cost) * p_mw
    return total


def refusals(net, **options):
    """The `(table, column, indices)` of each problem for which `run` refuses a net."""
    with pytest.raises(tep.InputError) as refused:
        solve(net, **options)
    return [(one.table, one.column, tuple(one.indices)) for one in refused.value.problems]
