"""Under preventive operation, the dispatch that is reported survives each outage as it is."""

import numpy as np
import pytest

import pp_robust_tep as tep
from tests.acceptance.replay import assert_secure
from tests.adapters.outage_replay import replayed
from tests.oracle import (
    Branch,
    Candidate,
    Case,
    Generator,
    Load,
    congested_case,
    load_budget,
    to_net,
    vertices,
)


def preventive(lines, percent):
    return tep.Contingencies(
        lines=lines, candidates=False, emergency_rating_percent=percent, preventive=True
    )


def assert_survives(built, line, percent):
    built.line.loc[line, "in_service"] = False
    assert_secure(built, percent / 100)


@pytest.mark.parametrize("method", ["affine", "exact"])
def test_a_rule_for_the_intact_grid_alone_is_not_reported(method):
    """Here `exact` proves a plan whose cheapest rule overloads a line once line 3 is lost."""
    loads = (Load(1, 60), Load(2, 100), Load(3, 80))
    generators = (Generator(0, 90, 30), Generator(3, 190, 20), Generator(2, 160, 10))
    lines = (0, 1, 0.2, 98), (1, 2, 0.4, 21), (2, 3, 0.15, 35), (3, 0, 0.2, 63), (0, 2, 0.3, 49)
    offers = Candidate(Branch(1, 2, 0.3, 21), 450), Candidate(Branch(0, 1, 0.15, 105), 600)
    branches = tuple(Branch(*line) for line in lines)
    case = Case(4, loads, generators, branches, offers, (load_budget(loads, 0.5, 2),))
    net = to_net(case)
    summary = tep.run(
        net, method=method, operating_hours=0.56, contingencies=preventive([3], 169.8)
    )
    assert_survives(tep.apply_plan(net), 3, 169.8)
    for point in vertices(case):
        outage = ("line", 3) if np.isnan(summary.affine_objective) else None
        assert_survives(tep.apply_plan(net, load=dict(enumerate(point)), outage=outage), 3, 169.8)


def test_without_a_rule_one_dispatch_serves_every_outage():
    case = congested_case(2, rating_factor=1.3)
    net = to_net(case)
    summary = tep.run(net, method="exact", contingencies=preventive([1, 3], 170))
    assert np.isnan(summary.affine_objective) and net.res_dispatch_rule.empty
    for line in (1, 3):
        assert_survives(tep.apply_plan(net), line, 170)
        assert list(tep.dispatch(net, outage=("line", line)).p_mw) == list(net.res_dispatch.p_mw)
    for point in vertices(case)[::3]:
        load = dict(enumerate(point))
        after = replayed(net, ("line", 1), load=load)
        after.line.loc[1, "in_service"] = True
        assert_secure(after)
        assert_survives(after, 3, 170)
        other = tep.dispatch(net, load=load, outage=("line", 3))
        assert list(other.p_mw) == pytest.approx(list(after.gen.p_mw))
    with pytest.raises(tep.InfeasibleError, match="outside the set"):
        tep.dispatch(net, load={0: 1e4}, outage=("line", 1))
