"""The bounds that steering touches hold for every plan: big-Ms, Benders cuts, outage screens."""

import itertools

import numpy as np
import pytest

import pp_robust_tep as tep
from pp_robust_tep.model.conditions import INTACT
from pp_robust_tep.model.flows.circuits import branch_limits_of
from pp_robust_tep.model.problem import build_problem
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.net.adapters import read_grid
from pp_robust_tep.proof.master.gains import Gains
from pp_robust_tep.proof.outages import OutageVerifier
from pp_robust_tep.recourse.block import Block, solve_with_lazy_rows
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program
from tests.oracle.steered import random_net

PEAK = np.array([1.0, 0.0])
PREVENTIVE = tep.Contingencies(lines=[0], preventive=True, emergency_rating_percent=140)


def problem_and_plans(seed, count):
    problem = build_problem(read_grid(random_net(seed), contingencies=PREVENTIVE))
    every = map(np.array, itertools.product([0.0, 1.0], repeat=problem.plans.n_binaries))
    allowed = np.array([plan for plan in every if problem.plans.allows(plan)])
    return problem, np.random.default_rng(seed).permutation(allowed)[:count]


def dispatched(problem, topology):
    stage = (stages := Stages(problem, topology)).linked(problem.conditions)
    return stages, stage, Operation(stage, Clock()).at(PEAK)


@pytest.mark.parametrize("seed", [2, 5])
def test_big_ms_and_cuts_shut_out_no_plan(seed, count=14):
    problem, plans = problem_and_plans(seed, count)
    built = [dispatched(problem, problem.plans.topology(plan)) for plan in plans]
    costs = np.array([dispatch.hourly_cost for *_, dispatch in built])

    stage = Stages(problem, problem.plans.open_topology).linked(problem.conditions)
    program = Program(Clock())
    x = program.add_columns(problem.plans.n_binaries)
    block = Block(program, stage, PEAK, plan=x)
    block.price(stage.cost)
    for plan, cost in zip(plans, costs, strict=True):
        program.set_bounds(x, plan, plan)
        found = program.objective if solve_with_lazy_rows(program, [block]) else np.inf
        assert found == pytest.approx(cost, rel=1e-6)

    choices, sensitivities = problem.plans.open_topology.choices, Gains(problem)
    holds = choices.constant + plans @ choices.indicator.T > 0.5
    for own, (stages, stage, dispatch) in zip(holds, built, strict=True):
        gains = sensitivities.of_dispatch(stages, stage, dispatch, INTACT)
        assert gains[own].max() < 1e-6
        most = np.where(holds, gains, 0.0).sum(axis=1)
        if dispatch.served:
            assert (costs >= dispatch.hourly_cost - most - 1e-6).all()
        else:
            assert (most[np.isfinite(costs)] >= dispatch.violation_mw - 1e-6).all()


def test_the_screen_of_an_outage_encloses_its_flows():
    problem = build_problem(read_grid(random_net(5), contingencies="n-1"))
    stages = Stages(problem, problem.plans.topology(problem.plans.everything_built()))
    rng, points, count = np.random.default_rng(0), problem.uncertainty.set, len(problem.grid.units)
    # Each bound is nearly tight where one of the two rules stands still and the other is steep.
    still, steep = (
        Rule(rng.normal(size=count), size * rng.normal(size=(count, 1)), np.ones((1, 2)))
        for size in (0, 1000)
    )
    for reference, rule in itertools.product((still, steep), repeat=2):
        verifier = OutageVerifier(stages, reference)
        for condition in stages.conditions:
            limits = branch_limits_of(stages.of(condition))
            low, high = limits.values(rule.level, 0 * PEAK) + verifier.outer_swings(rule, limits)
            least, most = rule.ranges(limits, points)
            assert (low <= least + 1e-7).all() and (high >= most - 1e-7).all()
