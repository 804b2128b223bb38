"""The verifier must say no: to a rule just past any limit, a missing outage, and a wrong plan.

Two lines join a unit to a load of 100 ± 10 MW, which has a unit of its own. Each study puts one
limit exactly where a rule that is worked out by hand reaches it. A nudge changes the slopes alone,
so the rule still holds at the reference.
"""

import copy
from dataclasses import dataclass, field, replace
from functools import cache
from math import degrees

import numpy as np
import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.api.posing import read_problems
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.options import Settings
from pp_robust_tep.proof.evidence import Certificate
from pp_robust_tep.proof.plan import PlanProof
from pp_robust_tep.solvers.clock import Clock

NUDGE_MW = 1e-4  # ten times the tolerance
MW_PER_KA, MW_PER_RAD = 110 * 3**0.5, 110**2 / 10
# Levels and slopes in MW: the far unit, the near one, and then a link or shedding.
INTACT = (60, 40), (5, 5)
REDISPATCHED = (45, 55), (5, 5)
SHEDDING = (45, 40, 15), (5, 5, 0)
LINKED, UNLINKED = ((60, 40, 15), (5, 5, 5)), ((60, 40, 0), (5, 5, 0))


@dataclass
class Study:
    rating_mw: float = 500
    cells: dict = field(default_factory=dict)
    """By table, column and row."""
    outages: dict | None = None
    intact: tuple = INTACT
    after: tuple | None = None
    nudge: tuple = (1, -1)
    """Of the rule `after` if there is one, unless `nudges_intact`."""
    nudges_intact: bool = False


def line_cells(column, value):
    return {("line", column, row): value for row in (0, 1)}


def moves(unit):
    return {("gen", "max_redispatch_mw", unit): 15}


PREVENTIVE, BY_COLUMNS = {"preventive": True}, {"redispatch_percent": "columns"}
LIMITS = {
    "balance": Study(nudge=(1, 0)),
    "most of a unit": Study(cells={("gen", "max_p_mw", 0): 65}),
    "least of a unit": Study(cells={("gen", "min_p_mw", 0): 55}),
    "normal rating": Study(32.5),
    "greatest angle": Study(cells=line_cells("max_angle_degree", degrees(32.5 / MW_PER_RAD))),
    "least angle": Study(cells=line_cells("min_angle_degree", degrees(27.5 / MW_PER_RAD))),
    "link": Study(cells={("dcline", "max_p_mw", 0): 20}, intact=LINKED, nudge=(0, 0, 1)),
    "normal rating, with outages": Study(32.5, outages={"emergency_rating_percent": 300}),
    "emergency rating, held": Study(50, outages={**PREVENTIVE, "emergency_rating_percent": 130}),
    "emergency rating, unchanged": Study(50, outages={"emergency_rating_percent": 130}),
    "emergency rating, in a group": Study(
        65, outages={"lines": False, "groups": {"tower": [("line", 0)]}}
    ),
    "emergency rating, redispatched": Study(50, outages={}, after=REDISPATCHED),
    "short-term rating": Study(
        50, outages={"short_term_rating_percent": 130}, after=REDISPATCHED, nudges_intact=True
    ),
    "angle after an outage": Study(
        cells=line_cells("max_angle_degree", degrees(65 / MW_PER_RAD)), outages=PREVENTIVE
    ),
    "balance after an outage": Study(55, outages={}, after=REDISPATCHED, nudge=(0, 1)),
    "unit after an outage": Study(
        55, {("gen", "max_p_mw", 1): 60}, {}, INTACT, REDISPATCHED, (-1, 1)
    ),
    "redispatch down": Study(55, moves(0), BY_COLUMNS, after=REDISPATCHED),
    "redispatch up": Study(55, moves(1), BY_COLUMNS, after=REDISPATCHED),
    "redispatch, by the rule before": Study(
        55, moves(1), BY_COLUMNS, after=REDISPATCHED, nudges_intact=True
    ),
    "shedding cap": Study(55, outages={"max_shedding_mw": 15}, after=SHEDDING, nudge=(-1, 0, 1)),
    "lost link": Study(
        cells={("dcline", "max_p_mw", 0): 50},
        outages={"lines": False, "dclines": True},
        intact=LINKED,
        after=UNLINKED,
        nudge=(0, 0, 1),
    ),
    "lost unit": Study(
        outages={"lines": False, "gens": [1]}, after=((100, 0), (10, 0)), nudge=(-1, 1)
    ),
}


@cache
def empty_net():
    """To make one takes longer than all else in a test."""
    return pp.create_empty_network()


def problem_of(study, candidates=False):
    net = copy.deepcopy(empty_net())
    pp.create_buses(net, 2, 110)
    pp.create_load(net, 1, 100)
    for bus in (0, 1):
        pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=200, slack=not bus)
        pp.create_line_from_parameters(net, 0, 1, 1, 0, 10, 0, study.rating_mw / MW_PER_KA)
    if len(study.intact[0]) > 2:
        pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1)
    for (table, column, row), value in study.cells.items():
        net[table].loc[row, column] = value
    if candidates:
        tep.create_parallel_candidates(net, [0], 1.0)
    tep.create_budget_uncertainty(net, kappa=1, deviation_percent=10)
    outages = None if study.outages is None else tep.Contingencies(**study.outages)
    (problem,) = read_problems(net, Settings(contingencies=outages)).values()
    return problem


def rule_of(figures, nudge_mw=0.0, has_features=False):
    level, slopes = np.array(figures, dtype=float)
    slopes = (slopes + nudge_mw)[:, None]
    return Rule(level, slopes / 2, np.array([[2.0]])) if has_features else Rule(level, slopes)


def proof_of(problem, plan=()):
    return PlanProof(problem, np.array(plan, dtype=float), Clock(), needs_a_rule=True)


def checked(proof, intact, after=None):
    check = proof.check(intact)
    for condition in check.unanswered:
        check.answer(condition, after)
    return check


def is_certified(proof, check):
    is_kept = proof.take_rule(check)
    assert is_kept == (proof.evidence.certificate is not None) == (proof.evidence.upper < np.inf)
    return is_kept


@pytest.mark.parametrize("name", LIMITS)
def test_a_rule_holds_at_a_limit_and_fails_just_past_it(name):
    problem = problem_of(study := LIMITS[name])
    nudges_intact = study.after is None or study.nudges_intact
    for has_features in (False, True):
        for size_mw in (0.0, NUDGE_MW, np.nan):
            nudge_mw = size_mw * np.array(study.nudge)
            intact = rule_of(study.intact, nudge_mw if nudges_intact else 0.0, has_features)
            after = study.after and rule_of(
                study.after, 0.0 if nudges_intact else nudge_mw, has_features
            )
            proof = proof_of(problem)
            assert is_certified(proof, checked(proof, intact, after)) == (size_mw == 0)


def test_a_dispatch_that_is_held_may_not_move():
    proof = proof_of(problem_of(Study(55, outages=PREVENTIVE)))
    assert not is_certified(proof, checked(proof, rule_of(INTACT), rule_of(REDISPATCHED)))
    assert is_certified(proof, checked(proof, rule_of(REDISPATCHED)))


@pytest.mark.parametrize("outages", [{}, BY_COLUMNS])
def test_only_a_free_condition_stands_alone(outages):
    proof = proof_of(problem_of(Study(50, moves(0) if outages else {}, outages)))
    verifier, condition = proof.check(rule_of(INTACT)).verifier, proof.stages.conditions[0]
    assert (verifier.alone(condition, rule_of(REDISPATCHED)) is None) == bool(outages)
    assert verifier.alone(condition, rule_of(REDISPATCHED, NUDGE_MW * np.array([1, -1]))) is None


def test_an_outage_without_a_verdict_leaves_no_certificate():
    proof = proof_of(problem_of(Study(55, outages={})))
    check = proof.check(rule_of(INTACT))
    first, second = check.unanswered
    assert check.answer(first, rule_of(REDISPATCHED))
    assert not is_certified(proof, check)
    for verdicts in ({}, check.verdicts, check.verdicts | {second: check.verdicts[first]}):
        with pytest.raises(tep.SolverError, match="no verdict"):
            Certificate(proof.stages, 0.0, verdicts)
    assert check.answer(second, rule_of(REDISPATCHED))
    assert is_certified(proof, check)
    assert proof.evidence.certificate.verdicts.keys() == {first, second}


def test_verdicts_on_one_rule_do_not_vouch_for_another():
    proof = proof_of(problem_of(Study(55, outages=PREVENTIVE)))
    good, bad = proof.check(rule_of(REDISPATCHED)), proof.check(rule_of(INTACT))
    bad.verdicts.update(good.verdicts)
    assert not is_certified(proof, bad)
    for verdict in good.verdicts.values():
        proof.take_verdict(verdict)
    assert not is_certified(proof, proof.check(rule_of(INTACT)))
    assert is_certified(proof, good)


@pytest.mark.parametrize(("rating_mw", "outages"), [(25, None), (35, {}), (35, PREVENTIVE)])
def test_a_proof_of_one_plan_is_none_of_another(rating_mw, outages):
    problem = problem_of(Study(rating_mw, outages=outages), candidates=True)
    built, unbuilt = proof_of(problem, [1]), proof_of(problem, [0])
    check = built.check(rule_of(INTACT))
    assert is_certified(built, check)
    assert not is_certified(unbuilt, check)
    for verdict in check.verdicts.values():
        unbuilt.take_verdict(replace(verdict, stands_alone=True))
    assert not is_certified(unbuilt, unbuilt.check(rule_of(INTACT)))
    if outages is not None:
        with pytest.raises(tep.SolverError, match="no verdict"):
            replace(built.evidence.certificate, stages=unbuilt.stages)


def test_a_proof_of_one_study_is_none_of_another():
    strong, weak = (proof_of(problem_of(Study(mw, outages={}))) for mw in (65, 55))
    check = strong.check(rule_of(INTACT))
    assert is_certified(strong, check)
    assert not is_certified(weak, check)
