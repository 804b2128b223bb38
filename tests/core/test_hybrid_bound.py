"""The hybrid model bounds the investment from below, and reaches its published optima."""

from math import inf

import pytest

import pp_robust_tep as tep
from pp_robust_tep import tuning
from pp_robust_tep.api.posing import read_problems
from pp_robust_tep.model.problem import Scenario
from pp_robust_tep.options import Settings
from pp_robust_tep.proof.master.benders import BendersCuts
from pp_robust_tep.proof.master.hybrid import prove_hybrid_bound
from pp_robust_tep.proof.master.master import Master
from pp_robust_tep.solvers.clock import Clock
from tests import oracle
from tests.oracle.random_grids import FEATURES


def hybrid_bound(net):
    (problem,) = read_problems(net, Settings(operating_hours=0)).values()
    proven, points = [], problem.uncertainty.set
    cuts = BendersCuts(problem.without_hours(), Clock())
    for vertex in list(points.vertices())[:2]:
        cuts.add([(1.0, Scenario(vertex))])
    prove_hybrid_bound(Master(cuts.problem, [cuts], proven.append), inf)
    return max(own.objective for own in proven)


@pytest.mark.parametrize(("fixed_dispatch", "published"), [(False, 110), (True, 200)])
def test_garvers_system(fixed_dispatch, published):
    assert hybrid_bound(tep.networks.garver6(fixed_dispatch)) == pytest.approx(published, rel=1e-4)


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(2 * list(FEATURES)[:8])))
def test_against_every_plan(seed, feature, monkeypatch):
    case = oracle.random_case(seed, "budget", feature, strength=0.9)
    best = oracle.optimum(case, method="exact", operating_hours=0).objective
    net = oracle.to_net(case)
    assert hybrid_bound(net) <= best + 1e-6
    if best < inf:
        monkeypatch.setattr(tuning, "CHOICES_IN_EXTENSIVE_FORM", 0)
        monkeypatch.setattr(tuning, "ROUNDS_BEFORE_HYBRID_MODEL", 0)
        summary = tep.run(net, method="exact", operating_hours=0)
        assert (summary.status, summary.objective) == ("optimal", pytest.approx(best))
