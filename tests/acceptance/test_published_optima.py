"""The optima of Marecek, Ouorou and Wang (2016), and of the classic test systems."""

import numpy as np
import pandas as pd
import pytest

import pp_robust_tep as tep
from tests.acceptance.checks import ALL_PATHS, METHODS, as_keywords, close_to, solve

KAPPAS = None, 2, 3, 5


def built_routes(net):
    """With buses numbered as published."""
    built = net.candidate_line[net.res_candidate_line.circuits > 0]
    return sorted(tuple(sorted((a + 1, b + 1))) for a, b in built[["from_bus", "to_bus"]].values)


@pytest.mark.parametrize("k", [2, 5])
@pytest.mark.parametrize(
    ("kappa", "cost"), list(zip(KAPPAS, (1160, 1256, 1288, 1312), strict=True))
)
def test_the_papers_table(kappa, cost, k):
    net = tep.networks.garver6y(kappa, greenfield=True)
    summary = solve(net, flow=tep.PathFlow(k, local_supply=False))
    assert (summary.status, summary.objective) == ("optimal", close_to(cost))
    assert summary.investment_cost == close_to(400)


def test_the_papers_plan_is_optimal():
    net = tep.networks.garver6y(2, greenfield=True)
    routes = [tuple(sorted(ends + 1)) for ends in net.candidate_line[["from_bus", "to_bus"]].values]
    net.candidate_line["in_service"] = [one in [(1, 5), (2, 6), (3, 5), (4, 6)] for one in routes]
    assert solve(net, flow=tep.PathFlow(2, local_supply=False)).objective == close_to(1256)


def test_the_papers_table_with_free_redispatch():
    net = tep.networks.garver6y(2, greenfield=True)
    summary = solve(net, method="exact", flow=tep.PathFlow(2, local_supply=False))
    assert summary.objective == close_to(1256)


@pytest.mark.parametrize("k", [2, 5])
@pytest.mark.parametrize(
    ("kappa", "cost"), list(zip(KAPPAS, (1060, 1156, 1188, 1212), strict=True))
)
def test_greenfield_with_local_supply(kappa, cost, k):
    net = tep.networks.garver6y(kappa, greenfield=True)
    assert solve(net, flow=tep.PathFlow(k)).objective == close_to(cost)


def test_one_path_costs_at_most_one_more_line():
    net = tep.networks.garver6y(None, greenfield=True)
    summary = solve(net, flow=tep.PathFlow(1, local_supply=False))
    assert summary.objective in (close_to(1160), close_to(1260))


@pytest.mark.parametrize("flow", ["dc", "cycle"])
@pytest.mark.parametrize(("kappa", "cost"), [(None, 1060), (2, 1156)])
def test_greenfield_under_dc_flow(kappa, cost, flow):
    net = tep.networks.garver6y(kappa, greenfield=True)
    assert solve(net, flow=flow).objective == close_to(cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("flow", ["dc", "cycle", "path"])
@pytest.mark.parametrize(("kappa", "cost"), list(zip(KAPPAS, (860, 956, 988, 1112), strict=True)))
def test_garver6y(kappa, cost, flow, method):
    summary = solve(tep.networks.garver6y(kappa), flow=flow, method=method)
    assert (summary.status, summary.objective) == ("optimal", close_to(cost))
    assert (summary.method, summary.flow) == (method, flow)


def test_garver6y_with_every_default():
    net = tep.networks.garver6y()
    assert tep.run(net).objective == close_to(956, rel=1e-4)
    assert built_routes(net) in ([(2, 6)], [(3, 6)], [(4, 6)])


@pytest.mark.parametrize(("kappa", "cost"), [(None, 960), (2, 1056)])
def test_garver6y_with_outages(kappa, cost):
    summary = solve(tep.networks.garver6y(kappa), method="exact", contingencies="n-1")
    assert summary.objective == close_to(cost)


def test_current_flow():
    net = tep.networks.garver6y(None, greenfield=True)
    summary = solve(net, flow=tep.CurrentFlow(k=None, local_supply=False), gap=1e-6)
    assert (summary.status, summary.objective) == ("optimal", pytest.approx(1729.66, abs=0.01))


@pytest.mark.parametrize(
    ("system", "fixed", "options", "investment"),
    [
        ("garver6", False, {}, 110),
        ("garver6", True, {}, 200),
        ("garver6", False, {"flow": "cycle"}, 110),
        ("garver6", True, {"flow": "cycle"}, 200),
        ("garver6", False, {"flow": ALL_PATHS}, 110),
        ("garver6", False, {"contingencies": "n-1"}, 180),
        ("garver6", True, {"contingencies": "n-1"}, 298),
        ("ieee24", False, {}, 152),
        ("ieee24", True, {}, 218),
        ("ieee24", False, {"flow": ALL_PATHS}, 102),
    ],
    ids=str,
)
def test_least_investment(system, fixed, options, investment):
    net = getattr(tep.networks, system)(fixed_dispatch=fixed)
    summary = solve(net, operating_hours=0, gap=1e-4, **options)
    assert (summary.status, summary.objective) == ("optimal", close_to(investment))
    assert net.res_candidate_line.investment_cost.sum() == close_to(investment)


@pytest.mark.parametrize("method", METHODS)
def test_cvar_runs_from_the_sample_mean_to_the_convex_hull(method):
    nominal = tep.networks.garver6y(None).load.p_mw
    shares = np.random.default_rng(0).uniform(0.8, 1.2, (10, len(nominal)))
    samples = pd.DataFrame(shares * nominal.to_numpy(), columns=nominal.index)
    costs = []
    for alpha in (0, 0.5, 0.9):
        net = tep.networks.garver6y(None)
        tep.create_cvar_uncertainty(net, samples, alpha)
        costs.append(solve(net, method=method).objective)

    at_mean = tep.networks.garver6y(None)
    at_mean.load["p_mw"] = samples.mean()
    assert costs[0] == close_to(solve(at_mean).objective)
    assert costs[0] < costs[1] < costs[2]
    # At one per MW, the dearest point of the hull is the sample with the most demand.
    assert net.res_tep.operating_cost.item() == close_to(samples.sum(axis=1).max())
    loads = [("load", index) for index in nominal.index]
    for sample in samples.to_numpy():
        assert tep.dispatch(net, **as_keywords(loads, sample)).p_mw.sum() == close_to(sample.sum())
