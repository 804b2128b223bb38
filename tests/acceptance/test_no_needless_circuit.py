"""A plan has no circuit that can be dropped with a gain, unless its summary says that it may."""

import itertools
from bisect import bisect_left

import pytest

import pp_robust_tep as tep
from pp_robust_tep.solvers.clock import Clock
from tests import oracle
from tests.acceptance.checks import METHODS, first, solved
from tests.acceptance.test_couplings import CASE, rules
from tests.differential.judge import RIGHT, judge, less_a_circuit
from tests.differential.studies import Study
from tests.oracle import known

GARVER = known.garver6y(kappa=1)
# A year of fuel costs 6.7 million, so a needless circuit of 100 is within the default gap.
YEAR = {"operating_hours": 8760, "cost_at": "reference", "contingencies": tep.Contingencies()}


@pytest.mark.parametrize("method", first(1, METHODS))
def test_fuel_hides_no_circuit_from_the_gap(method):
    _, summary = solved(GARVER, gap=1e-4, method=method, **YEAR)
    assert (summary.investment_cost, summary.pruned, summary.fallback) == (200, True, False)


@pytest.mark.parametrize(("name", "is_large"), first(1, [("limited", True), ("all", False)]))
def test_a_loose_gap_leaves_none(name, is_large):
    study = Study(CASE, {"contingencies": rules(name), "gap": 0.9}, is_large, is_large)
    assert judge(study, thorough=False) == (RIGHT, "")


def test_a_run_that_is_cut_short_says_what_its_plan_is(monkeypatch):
    """Each look at the clock takes a minute, so that a run stops at the same place every time."""
    costs, fallbacks = oracle.optimum(GARVER, **YEAR).objectives, []

    def has_a_plan(minutes):
        looks = itertools.count()
        monkeypatch.setattr(Clock, "elapsed_s", property(lambda _: 60.0 * next(looks)))
        try:
            net, summary = solved(GARVER, time_limit_s=60 * minutes, **YEAR)
        except tep.TimeLimitError:
            return False
        plan = oracle.plan_of(GARVER, net)
        can_drop = any(costs[less] < costs[plan] for (less,) in less_a_circuit((plan,)))
        assert not (summary.pruned and can_drop)
        assert summary.pruned or summary.fallback or "not pruned" in str(summary)
        is_all = plan == oracle.everything_built(GARVER)
        assert summary.fallback == (is_all and summary.status == "time_limit")
        assert summary.fallback == ("fallback" in str(summary))
        fallbacks.append(summary.fallback)
        return True

    bisect_left(range(0, 512, 4), True, key=has_a_plan)
    assert fallbacks[-1], "the first plan that is known has everything built"
