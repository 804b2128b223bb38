"""The mean cost over all samples, against enumeration with a plain LP for the hours."""

import os
from dataclasses import replace
from itertools import product
from math import inf

import numpy as np
import pytest

import pp_robust_tep as tep
from pp_robust_tep import tuning
from pp_robust_tep.api.posing import read_problems
from pp_robust_tep.model.horizon import Case as Part
from pp_robust_tep.model.mean import mean_problem
from pp_robust_tep.model.problem import NoPlan
from pp_robust_tep.options import Settings
from pp_robust_tep.proof import hours
from pp_robust_tep.proof.copper_plate import with_copper_plate
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.recourse.hours import Hours
from pp_robust_tep.search.certifier import ExactCertifier
from pp_robust_tep.search.method import Method
from pp_robust_tep.solvers.batch import Batch
from tests import oracle
from tests.oracle import Branch, Case, Cvar, Generator, Load
from tests.oracle.random_grids import FEATURES

HOURS = 3.0
N_SEEDS = int(os.environ.get("N_MEAN_SEEDS", len(FEATURES)))


def solved(case, **options):
    monitor, settings = Monitor(), Settings(**{"operating_hours": HOURS, "gap": 1e-7} | options)
    (problem,) = read_problems(oracle.to_net(case), settings).values()
    problem, points = mean_problem(problem, monitor)
    method = Method([Part(with_copper_plate(problem, monitor, points), samples=points)], monitor)
    method.solve()
    return method.bounds


def hours_of(case):
    """Members of budget sets stay at their reference."""
    (count,) = {len(one.samples_mw) for one in case.sets if isinstance(one, Cvar)}
    return np.hstack(
        [
            one.samples_mw
            if isinstance(one, Cvar)
            else [list(map(case.nominal_mw, one.elements))] * count
            for one in case.sets
        ]
    )


def least_objective(case, **options):
    return min(
        oracle.investment(case, plan)
        + HOURS * oracle.point_costs(case, plan, hours_of(case), **options).mean()
        for plan in oracle.plans(case)
    )


def assert_optimal(case, **options):
    if (least := least_objective(case, **options)) == inf:
        with pytest.raises(NoPlan):
            solved(case, **options)
    else:
        bounds = solved(case, **options)
        assert (bounds.lower, bounds.upper) == pytest.approx((least, least), rel=1e-6)


@pytest.mark.parametrize("is_one_by_one", [False, True])
@pytest.mark.parametrize("uncertainty", ["cvar", "several", "wind"])
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_that_of_enumeration(seed, uncertainty, is_one_by_one, monkeypatch):
    if is_one_by_one:
        monkeypatch.setattr(Hours, "of", lambda *_: None)
    assert_optimal(oracle.random_case(seed, uncertainty))


def long_history(seed, n_hours=16):
    """Loads and the power available to a cheap generator, in one set. Each seed adds a feature."""
    rng = np.random.default_rng(seed)
    case = oracle.random_case(seed, None, list(FEATURES)[seed % len(FEATURES)])
    cheap, *others = case.generators
    cheap = replace(cheap, available_mw=cheap.max_mw)
    members = *(("load", place) for place in range(len(case.loads))), ("gen", 0)
    load_mw = rng.uniform(0.3, 1.2, (n_hours, len(case.loads))) * [one.p_mw for one in case.loads]
    samples_mw = np.column_stack([load_mw, rng.uniform(0.7, 1.2, n_hours) * cheap.max_mw])
    joint = Cvar(members, tuple(map(tuple, samples_mw)), 0.8)
    options = {"shedding_cost": 90.0} if seed % 3 == 0 else {}
    return replace(case, generators=(cheap, *others), sets=(joint,)), options


def test_an_hour_that_the_batch_leaves_unsolved_costs_neither_speed_nor_truth(monkeypatch):
    solve, made = Batch.solve, []

    def all_but_the_first(batch):
        found, is_first = solve(batch), np.arange(len(batch.target)) == 0
        return replace(
            found, cost=found.cost - 0.1 * is_first, is_solved=found.is_solved & ~is_first
        )

    monkeypatch.setattr(Batch, "solve", all_but_the_first)
    monkeypatch.setattr(Hours, "of", lambda *args, of=Hours.of: made.append(of(*args)) or made[-1])
    case, options = long_history(0)
    assert_optimal(case, **options)
    assert made and None not in made


@pytest.fixture
def few_clusters(monkeypatch):
    """So that sixteen hours take three steps."""
    monkeypatch.setattr(hours, "GROUPS", 2)
    monkeypatch.setattr(hours, "CLUSTERS_PER_GROUP", 2)
    monkeypatch.setattr(hours, "_HOURS_WORTH_A_CLUSTER", 2)


@pytest.mark.parametrize("seed", range(N_SEEDS))
def test_a_plans_cuts_hold_for_every_plan_and_meet_its_own_cost(seed, few_clusters):
    case, options = long_history(seed)
    case = replace(case, generators=tuple(map(with_square, case.generators))) if seed % 2 else case
    lines_first = sorted(case.candidates, key=lambda one: one.branch.kind != "line")
    case = replace(case, candidates=tuple(lines_first))
    truths = {
        (*own.circuits, *sorted(own.opened)): oracle.point_costs(
            case, own, hours_of(case), **options
        ).mean()
        for own in oracle.plans(case)
    }
    monitor = Monitor()
    (problem,) = read_problems(oracle.to_net(case), Settings(gap=1e-6, **options)).values()
    problem, points = mean_problem(problem, monitor)
    mean, plans = hours.HourlyMean(Hours.of(problem, points, monitor)), problem.plans
    assert len(mean.steps) == 3
    every = np.array([*product((0.0, 1.0), repeat=plans.n_binaries)])
    every = every[[plans.allows(x) for x in every]]
    lines = np.flatnonzero([one.switchable for one in case.branches])
    keys = (
        (*(x[own].sum() for own in plans.of_candidate), *lines[x[plans.of_switch] > 0])
        for x in every
    )
    costs = np.array([truths[key] for key in keys])
    # The oracle's tangents fall short of a square.
    slack = 1e-4 if seed % 2 else 1e-7
    for place in np.random.default_rng(seed).permutation(len(every))[:6]:
        for found in mean.evidence(every[place]):
            if found.failures:
                break
            by_group = found.cuts @ np.column_stack([every, np.ones(len(every))]).T
            least = mean.floor + by_group.clip(0).sum(axis=0)
            assert (least <= costs * (1 + slack)).all()
        assert (found.lower_cost, found.upper_cost) == pytest.approx([costs[place]] * 2, rel=slack)
        assert found.failures or least[place] == pytest.approx(costs[place], rel=slack)


def with_square(generator):
    return generator if generator.step else replace(generator, quadratic=0.03)


@pytest.mark.parametrize("seed", range(N_SEEDS))
def test_cuts_alone_find_the_optimum(seed, few_clusters, monkeypatch):
    monkeypatch.setattr(tuning, "CHOICES_IN_EXTENSIVE_FORM", 0)
    case, options = long_history(seed)
    assert_optimal(case, **options)


def test_served_samples_prove_one_set_served(few_clusters, monkeypatch):
    monkeypatch.setattr(ExactCertifier, "_attempt_proof", lambda *_: pytest.fail("a slow proof"))
    case, _ = long_history(1)
    options = {"method": "exact", "cost_at": "mean", "operating_hours": HOURS, "gap": 1e-7}
    summary = tep.run(oracle.to_net(case), **options)
    assert summary.objective == pytest.approx(least_objective(case), rel=1e-6)


def two_towns(*sets):
    generators = Generator(0, 100, 10), Generator(1, 100, 30)
    return Case(2, (Load(0, 20), Load(1, 20)), generators, (Branch(0, 1, 0.1, 50),), (), sets)


def history(load, values_mw, alpha=0.0):
    return Cvar((("load", load),), tuple((mw,) for mw in values_mw), alpha)


def test_equal_rows_of_two_sets_are_one_hour():
    bounds = solved(two_towns(history(0, [0, 80]), history(1, [70, 40])))
    assert bounds.upper == pytest.approx(HOURS * (500 + 600 + 1000 + 600) / 2)
    assert bounds.problem.copper_plate_cost == pytest.approx(HOURS * (700 + 1000 + 600) / 2)


def test_a_sample_beyond_the_set_must_be_served():
    case = two_towns(history(1, [10, 160]))
    tep.run(oracle.to_net(case))
    with pytest.raises(NoPlan):
        solved(case)


def test_sets_of_unequal_length_are_refused():
    with pytest.raises(tep.InputError, match="equally many samples; they have 2 and 3"):
        solved(two_towns(history(0, [0, 80]), history(1, [70, 40, 10])))


def test_a_net_without_samples_is_refused():
    case = two_towns()
    with pytest.raises(tep.InputError, match="create_cvar_uncertainty"):
        solved(replace(case, sets=(oracle.load_budget(case.loads, 0.1, 1),)))


def test_served_samples_prove_nothing_of_two_sets(monkeypatch):
    """Their peaks may come together, though they did in no hour."""
    proofs, attempt = [], ExactCertifier._attempt_proof
    monkeypatch.setattr(ExactCertifier, "_attempt_proof", lambda *own: proofs.append(attempt(*own)))
    net = oracle.to_net(two_towns(history(0, [10, 90], 0.5), history(1, [90, 10], 0.5)))
    tep.run(net, method="exact", cost_at="mean")
    assert proofs
