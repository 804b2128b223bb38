"""What large grids go through, forced onto grids small enough for the oracle."""

from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep import tuning
from pp_robust_tep.model.problem import build_problem
from pp_robust_tep.net.adapters import read_grid
from pp_robust_tep.proof import worst_case
from pp_robust_tep.proof.rules import dual
from pp_robust_tep.proof.verifier import Verifier
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.search.certifier import AffineCertifier
from pp_robust_tep.search.rules import forms, interior, interior_budget
from pp_robust_tep.search.rules.interior_budget import BudgetRuleProgram
from pp_robust_tep.search.rules.interior_round import RoundRuleProgram
from pp_robust_tep.solvers.clock import Clock
from tests import oracle
from tests.acceptance.checks import alternating_case, first, solve
from tests.oracle import pinned

GAP = 1e-4
HARD = {
    name: case
    for group in (pinned.AFFINE_COSTS_MORE, pinned.ONLY_EXACT_IS_FEASIBLE)
    for name, case in first(4, group.items())
} | dict(first(3, pinned.SEARCH_MISSES_THE_WORST.items()))
CASES = HARD | {f"random-{seed}": alternating_case(seed) for seed in first(6, range(60))}


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(forms, "_SMALL_FULL_RULE", 0)
    monkeypatch.setattr(forms, "_FIRST_EXTRA_RESPONDERS", 1)
    monkeypatch.setattr(forms, "_FEW_DUAL_ROWS", 0)
    monkeypatch.setattr(tuning, "FEW_BINARIES", -1)
    monkeypatch.setattr(tuning, "FEW_COORDINATES", -1)
    monkeypatch.setattr(tuning, "FEW_ENTRIES", 0)
    monkeypatch.setattr(tuning, "FEW_UNDECIDED_CHOICES", 0)


@cache
def optimum(name, method):
    best = oracle.optimum(CASES[name], method=method)
    return best.objective if best.feasible else inf


def assert_proves(case, expected, **options):
    net = oracle.to_net(case)
    if expected == inf:
        with pytest.raises(tep.InfeasibleError):
            solve(net, gap=GAP, **options)
        return
    summary = solve(net, gap=GAP, **options)
    assert summary.status == "optimal"
    assert summary.lower_bound <= expected * (1 + 1e-7)
    assert expected * (1 - 1e-7) <= summary.objective <= expected * (1 + 1.01 * GAP)


@pytest.mark.parametrize("method", ["affine", "exact"])
@pytest.mark.parametrize("name", CASES)
def test_interior_points_and_cuts(as_if_large, name, method):
    assert_proves(CASES[name], optimum(name, method), method=method)


@pytest.mark.parametrize("name", HARD)
def test_the_full_rule_from_an_interior_point(monkeypatch, name):
    monkeypatch.setattr(dual, "_QUICK_FOR_SIMPLEX_ENTRIES", 0)
    assert_proves(CASES[name], optimum(name, "affine"))


@pytest.mark.parametrize("name", ["A", "B"])
def test_whether_a_rule_exists_is_decided_where_costs_outweigh_a_violation(monkeypatch, name):
    monkeypatch.setattr(interior, "_VIOLATION_PRICE", 1e-5)
    monkeypatch.setattr(forms, "_LARGEST_FULL_RULE", 0)
    monkeypatch.setattr(forms, "_SMALL_FULL_RULE", 1)
    monkeypatch.setattr(forms, "_QUICK_RULE_FIRST", inf)
    case = (pinned.AFFINE_COSTS_MORE | pinned.ONLY_EXACT_IS_FEASIBLE)[name]
    problem = build_problem(read_grid(oracle.to_net(replace(case, candidates=()))))
    certifier = AffineCertifier(problem, np.zeros(0), [], Clock())
    while not (plan := certifier.evidence).is_final:
        certifier.tighten(0.0)
    if name == "A":
        assert plan.lower <= 6725 <= plan.upper + 1e-6 < inf
        assert Verifier(problem.uncertainty.set).holds(plan.certificate.rule, plan.stages.intact)
    else:
        assert plan.lower == inf


@pytest.mark.parametrize("proof", ["enclosure", "projection", "branching"])
@pytest.mark.parametrize("name", HARD)
def test_exact_without_listing_the_vertices(as_if_large, monkeypatch, name, proof):
    monkeypatch.setattr(worst_case, "MAX_LISTED_VERTICES", 0)
    monkeypatch.setattr(worst_case, "_LEAF_VERTICES", 2)
    if proof != "enclosure":
        monkeypatch.setattr(worst_case, "MAX_ENCLOSED_DIMENSION", 0)
    if proof == "branching":
        monkeypatch.setattr(worst_case, "MAX_PROJECTED_DIMENSION", 0)
    monkeypatch.setattr(tuning, "RULES_BEFORE_A_PROOF", 0)
    assert_proves(CASES[name], optimum(name, "exact"), method="exact")


@pytest.mark.parametrize("method", ["affine", "exact"])
@pytest.mark.parametrize("shedding_cost", [None, 90])
@pytest.mark.parametrize("preventive", [False, True])
@pytest.mark.parametrize("seed", first(1, range(8)))
def test_outages(as_if_large, seed, preventive, shedding_cost, method):
    case = alternating_case(seed, strength=2.0)
    outages = tep.Contingencies(emergency_rating_percent=115, preventive=preventive)
    options = {"method": method, "contingencies": outages, "shedding_cost": shedding_cost}
    best = oracle.optimum(case, **options)
    assert_proves(case, best.objective if best.feasible else inf, **options)


def rule_program(kind, case, responders=None):
    problem = build_problem(read_grid(oracle.to_net(case)))
    stage, points = problem.flow.stage(problem.plans.open_topology), problem.uncertainty.set
    start = Operation(stage, Clock()).at(0 * points.lifted().offset).y
    movable = (stage.lower < stage.upper).nonzero()[0][:responders]
    program = kind(stage, points, Clock(), movable, start, 1e-7)
    rule = program.solve([movable[:0]])
    assert rule is None or Verifier(points).holds(rule, stage)
    return program, inf if rule is None else rule.worst_cost(stage, points)


def test_the_interior_point_method_meets_the_affine_optimum_from_both_sides():
    program, cost = rule_program(BudgetRuleProgram, pinned.AFFINE_COSTS_MORE["A"])
    assert 6725 * (1 - 1e-4) <= program.bound <= 6725 <= cost + 1e-6 <= 6725 * (1 + 1e-5)


@pytest.mark.parametrize("responders", [1, 2])
def test_its_bound_holds_for_all_rules_however_few_units_respond(responders):
    program, cost = rule_program(BudgetRuleProgram, pinned.AFFINE_COSTS_MORE["A"], responders)
    assert program.bound <= 6725 <= cost + 1e-6


def test_its_multipliers_prove_that_no_rule_exists():
    program, cost = rule_program(BudgetRuleProgram, pinned.ONLY_EXACT_IS_FEASIBLE["B"])
    assert program.bound == cost == inf


@pytest.mark.parametrize("name", ["A", "317-budget", "139-budget"])
def test_limits_that_join_on_the_way_need_no_second_start(monkeypatch, name):
    starts, iterates = [], interior_budget.iterates

    def counted(program, start, check):
        starts.append(isinstance(start, np.ndarray))
        return iterates(program, start, check)

    monkeypatch.setattr(interior_budget, "iterates", counted)
    case = replace(pinned.AFFINE_COSTS_MORE[name], candidates=())
    _, cost = rule_program(BudgetRuleProgram, case)
    assert cost == pytest.approx(oracle.optimum(case, method="affine").objective, rel=1e-5)
    assert sum(starts) == 1 < len(starts)


def test_the_cone_method_comes_near_the_full_rule_on_many_samples():
    net = oracle.to_net(pinned.AFFINE_COSTS_MORE["A"])
    net.uncertainty_set["in_service"] = False
    noise = np.random.default_rng(0).normal(1, 0.2, (2000, len(net.load)))
    tep.create_cvar_uncertainty(net, pd.DataFrame(noise * net.load.p_mw.to_numpy()), 0.95)
    problem = build_problem(read_grid(net))
    stage, points = problem.flow.stage(problem.plans.open_topology), problem.uncertainty.set
    start = Operation(stage, Clock()).at(np.zeros(points.dimension)).y
    program = RoundRuleProgram(stage, points, Clock(), np.arange(3), start, 1e-5)
    rule = program.solve([np.zeros(0, dtype=int)])
    assert Verifier(points).holds(rule, stage)
    assert rule.worst_cost(stage, points) == pytest.approx(solve(net).objective, rel=1e-3)
