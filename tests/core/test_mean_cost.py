"""The mean cost over all samples, against enumeration with a plain LP for the hours."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import pp_robust_tep as tep
from pp_robust_tep.methods.mean import mean_problem
from pp_robust_tep.methods.method import Case as MethodCase
from pp_robust_tep.methods.method import method_for
from pp_robust_tep.methods.monitor import Monitor
from pp_robust_tep.methods.problem import NoPlan
from pp_robust_tep.options import Settings
from pp_robust_tep.posing import read_problems
from tests import oracle
from tests.oracle import Branch, Case, Cvar, Generator, Load

HOURS = 3.0


def solved(case, **options):
    monitor, settings = Monitor(), Settings(**{"operating_hours": HOURS, "gap": 1e-7} | options)
    (problem,) = read_problems(oracle.to_net(case), settings).values()
    problem, points = mean_problem(problem, monitor)
    method = method_for([MethodCase(problem, samples=points)], monitor)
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


@pytest.mark.parametrize("uncertainty", ["cvar", "several", "wind"])
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_that_of_enumeration(seed, uncertainty):
    case = oracle.random_case(seed, uncertainty)
    if (least := least_objective(case)) == inf:
        with pytest.raises(NoPlan):
            solved(case)
    else:
        bounds = solved(case)
        assert (bounds.lower, bounds.upper) == pytest.approx((least, least), rel=1e-6)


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
