"""`method="sdp"` against published optima and enumeration."""

import sys
from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep import PathFlow, Sdp, networks
from pp_robust_tep.api.solving import search
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.model.problem import build_problem
from pp_robust_tep.net.adapters.reading import read_grid
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.proof.sdp.scenarios import Scenarios
from pp_robust_tep.proof.sdp.worst_case import WorstCase
from pp_robust_tep.search.sdp import SdpMethod
from pp_robust_tep.solvers.clock import Stopped
from pp_robust_tep.solvers.highs import Program
from tests import oracle
from tests.oracle import known
from tests.oracle.cases import load_budget
from tests.oracle.random_grids import FEATURES

PAPER_FLOW = PathFlow(k=2, local_supply=False)


def problem_of(case, flow="dc"):
    return build_problem(read_grid(oracle.to_net(case)), flow)


def solve_sdp(problem, monitor):
    search(method := SdpMethod(Case(problem), monitor, Sdp()), monitor)
    return method


def exact(case, **options):
    return oracle.optimum(case, method="exact", **options)


def ring(dearest_max_mw=220):
    """Loads between nothing and double: the best dispatch is far from affine."""
    loads = tuple(oracle.Load(bus, mw) for bus, mw in ((1, 72), (2, 40), (3, 40)))
    units = (0, 110, 20), (1, 100, 10), (2, dearest_max_mw, 30)
    lines = (0, 1, 0.1, 21), (1, 2, 0.2, 91), (2, 3, 0.2, 49), (3, 0, 0.1, 42), (0, 2, 0.3, 28)
    generators = tuple(oracle.Generator(*unit) for unit in units)
    branches = tuple(oracle.Branch(*line) for line in lines)
    return oracle.Case(4, loads, generators, branches, sets=(load_budget(loads, 1.0, 3),))


def assert_closes_on(summary, optimum):
    noise = 1e-8 * abs(optimum)
    assert summary.lower_bound - noise <= optimum <= summary.objective + noise
    assert summary.objective - summary.lower_bound <= 1e-4 * abs(optimum)
    assert summary.status == "optimal"


def assert_matches_enumeration(case, order=2, **options):
    reference, net = exact(case, **options), oracle.to_net(case)
    if not reference.feasible:
        with pytest.raises(tep.InfeasibleError):
            tep.run(net, method=Sdp(order), **options)
        return
    summary = tep.run(net, method=Sdp(order), **options)
    assert_closes_on(summary, reference.objective)
    assert reference.objectives[oracle.plan_of(case, net)] == pytest.approx(summary.objective)


@pytest.mark.parametrize("flow", ["dc", "cycle", "path"])
@pytest.mark.parametrize(("kappa", "optimum"), [(None, 860), (2, 956), (5, 1112)])
def test_garver6y(flow, kappa, optimum):
    assert_closes_on(tep.run(networks.garver6y(kappa), method="sdp", flow=flow), optimum)


def test_the_papers_table():
    summary = tep.run(networks.garver6y(greenfield=True), method="sdp", flow=PAPER_FLOW)
    assert_closes_on(summary, 1256)


def test_garver6y_with_samples():
    """All units cost 1 per MW and one line is enough, so the worst cost is the CVaR of demand."""
    net = networks.garver6y(kappa=None)
    factors = np.random.default_rng(1).uniform(0.8, 1.2, (10, 5))
    samples = pd.DataFrame(factors * net.load.p_mw.to_numpy(), columns=net.load.index)
    tep.create_cvar_uncertainty(net, samples, alpha=0.5)
    assert_closes_on(tep.run(net, method="sdp"), 100 + samples.sum(axis=1).nlargest(5).mean())


@pytest.mark.parametrize("seed", [1, 4])
@pytest.mark.parametrize("kind", [None, "budget", "cvar", "several", "wind", "availability"])
def test_random_grids(seed, kind):
    assert_matches_enumeration(oracle.random_case(seed, kind))


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_features(seed, feature):
    case = oracle.random_case(seed, "budget", feature)
    assert_matches_enumeration(case, flow=("dc", "cycle")[seed % 2], operating_hours=seed % 3)


@pytest.mark.parametrize(
    "options", [{"flow": PathFlow(k=None)}, {"shedding_cost": 80.0}, {"max_investment": 300.0}]
)
def test_options(options):
    assert_matches_enumeration(oracle.random_case(1, "cvar"), **options)


@pytest.mark.parametrize("case", [known.AFFINE_COSTS_MORE, known.NO_AFFINE_RULE])
def test_beats_the_affine_rule(case):
    assert_matches_enumeration(case)


def test_quadratic_costs():
    net = networks.garver6y()
    net.poly_cost["cp2_eur_per_mw2"] = 0.001
    by_sdp, by_exact = (tep.run(net, method=method) for method in ("sdp", "exact"))
    assert by_sdp.status == "optimal"
    assert by_sdp.objective == pytest.approx(by_exact.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("case", "bound"), [(ring(), "objective"), (oracle.random_case(1, "several"), "lower_bound")]
)
def test_order_two_closes_what_order_one_leaves(case, bound):
    optimum = exact(case).objective
    first = tep.run(oracle.to_net(case), method=Sdp(1))
    assert first.status == "bounded"
    assert first.lower_bound - 1e-6 <= optimum <= first.objective + 1e-6
    assert abs(getattr(first, bound) - optimum) > 0.01 * optimum
    assert_matches_enumeration(case)


def test_an_order_that_certifies_nothing_says_so():
    with pytest.raises(tep.SolverError, match="raise the order"):
        tep.run(oracle.to_net(ring(160)), method=Sdp(1))
    assert_matches_enumeration(ring(160))


def test_a_plan_that_fails_at_one_vertex_is_never_certified():
    assert not exact(ring(150)).feasible
    assert_matches_enumeration(ring(150))


def test_any_high_order_is_exact():
    assert_matches_enumeration(ring(), order=1_000_000)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_the_proof_owes_nothing_to_the_search(seed, order, monkeypatch):
    """With every point reported as the reference, the relaxation alone must lift the bound."""
    case = replace(oracle.random_case(seed, ("budget", "cvar")[seed % 2]), candidates=())
    problem = build_problem(read_grid(oracle.to_net(case), shedding_cost=100.0))
    plan, monitor = np.zeros(0), Monitor()
    scenarios = Scenarios(problem, monitor)
    reference = scenarios.probe(plan, np.zeros(problem.uncertainty.dimension))
    monkeypatch.setattr(scenarios, "probe", lambda *_: reference)
    certificate = WorstCase(problem, monitor).certify(plan, reference, order, inf, scenarios)
    worst = exact(case, shedding_cost=100.0).objective
    assert reference.value < 0.99 * worst
    assert worst * (1 - 1e-5) <= certificate.hourly_cost <= worst * 1.01


def test_no_integer_program_is_solved(monkeypatch):
    monkeypatch.delattr(Program, "copy_to_highs")
    outcome = solve_sdp(problem_of(known.garver6y()), Monitor())
    assert outcome.bounds.plan.sum() == 1
    assert outcome.bounds.incumbent.parts[0].upper_cost == pytest.approx(856)
    assert outcome.bounds.lower == pytest.approx(956)
    assert set(outcome.clique_sizes) == {3, 11}


def test_no_line_is_opened_for_no_gain():
    net = networks.garver6y()
    net.line["switchable"] = [True, False, False, False, True, False]
    assert_closes_on(tep.run(net, method="sdp"), 956)
    assert not net.res_switched_line.opened.any()


def test_a_wide_gap_hides_no_needless_circuit():
    summary = tep.run(networks.garver6y(), method="sdp", operating_hours=1e6, gap=0.01)
    assert summary.pruned
    assert summary.investment_cost == 100


class StopsAfter(Monitor):
    """Stops when it has been asked so many times."""

    def __init__(self, questions):
        super().__init__()
        self.left = questions

    @property
    def must_stop(self):
        self.left -= 1
        return self.left < 0


def test_bounds_hold_wherever_the_run_is_stopped():
    case = oracle.random_case(1, "several")
    problem, optimum = problem_of(case), exact(case).objective
    counter = StopsAfter(10**9)
    solve_sdp(problem, counter)
    gaps = []
    for questions in np.linspace(0, 10**9 - counter.left, 12):
        try:
            bounds = solve_sdp(problem, StopsAfter(int(questions))).bounds
        except Stopped:
            assert not gaps
            continue
        assert bounds.lower - 1e-6 <= optimum <= bounds.upper + 1e-6
        gaps.append(bounds.upper - bounds.lower)
    assert len(gaps) < 12
    assert gaps[0] > 1 > gaps[-1]


def test_too_many_binaries_are_refused_with_the_size():
    with pytest.raises(tep.InputError, match=r"choice of plan is too large.*moments.*Shrink"):
        tep.run(networks.ieee24(), method="sdp")


def test_too_many_samples_are_refused_with_the_size():
    net = networks.garver6y(kappa=None)
    factors = np.random.default_rng(1).uniform(0.9, 1.1, (100, 5))
    samples = pd.DataFrame(factors * net.load.p_mw.to_numpy(), columns=net.load.index)
    tep.create_cvar_uncertainty(net, samples, alpha=0.9)
    with pytest.raises(tep.InputError, match=r"worst case is too large.*101 × 101.*Lower the"):
        tep.run(net, method="sdp")
    assert_closes_on(tep.run(net, method=Sdp(1)), 100 + samples.sum(axis=1).nlargest(10).mean())


def test_missing_solver_is_named_before_any_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    with pytest.raises(tep.SolverError, match=r"pp_robust_tep\[sdp\]"):
        tep.run(networks.garver6y(), method="sdp")
