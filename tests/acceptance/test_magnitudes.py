"""Badly scaled data gets the right answer, or is refused with the range that works."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import by_element, close_to, refusals, solve, solved
from tests.acceptance.small_grids import CHEAP_SOURCE, radial, triangle
from tests.oracle import Branch, Candidate, Case, Generator, Load, load_budget

pytestmark = pytest.mark.filterwarnings("error::pp_robust_tep.TepWarning")


@pytest.mark.parametrize("x_pu", [1e-9, 1e-12])
def test_a_feeder_before_a_tiny_coupler_needs_its_twin(x_pu):
    feeder = Branch(0, 1, 0.3, 100)
    case = radial(50, [feeder, Branch(1, 2, x_pu, 100, parallel=2)], [Candidate(feeder, 1000)])
    assert solved(case, contingencies="n-1")[1].investment_cost == 1000


@pytest.mark.parametrize("flow", ["dc", "cycle"])
def test_tiny_couplers_share_their_flow_exactly(flow):
    couplers = [Branch(1, 2, 1e-12, 500), Branch(1, 2, 3e-12, 500)]
    net, _ = solved(radial(100 / 3, [Branch(0, 1, 0.37, 100), *couplers]), flow=flow)
    assert list(net.res_tep_branch.p_mw) == pytest.approx([100 / 3, 25, 25 / 3], abs=1e-7)
    assert len(tep.apply_plan(net).line) == 3


def test_a_tiny_coupler_as_a_candidate():
    """It takes the weak line's whole flow, so the cheap generator serves all."""
    _, summary = solved(triangle([Candidate(Branch(0, 2, 1e-12, 150), 100)]))
    assert (summary.lower_bound, summary.objective) == close_to((1100, 1100))


@pytest.mark.parametrize(("x_pu", "advice"), [(1e-14, "closed switch"), (1e13, "out of service")])
def test_reactances_too_far_apart_are_refused(x_pu, advice):
    case = triangle()
    net = oracle.to_net(replace(case, branches=(*case.branches, Branch(0, 1, x_pu, 100))))
    with pytest.raises(tep.InputError, match=rf"line \[3\].*may differ by 1e\+12.*{advice}"):
        tep.validate(net)


@pytest.mark.parametrize(
    ("weak", "cause"),
    [
        (Branch(0, 1, 3e7, 35), r"an angle of more than 1e\+06 rad"),
        (Branch(0, 1, 1e4, 35, min_angle_degree=-1, max_angle_degree=1), "less than 0.001 MW"),
    ],
)
def test_a_branch_too_weak_to_keep_its_limits_is_refused(weak, cause):
    case = triangle()
    with pytest.raises(tep.InputError, match=rf"line \[3\].*{cause}"):
        tep.validate(oracle.to_net(replace(case, branches=(*case.branches, weak))))


def test_the_angle_limit_of_a_weak_branch_holds_the_strong_ones():
    """At 1°, the line of 0.1 pu carries 17.45 MW. The dear generator gives the rest."""
    lines = Branch(0, 1, 0.1, 100), Branch(0, 1, 1e3, 35, min_angle_degree=-1, max_angle_degree=1)
    case = Case(2, (Load(1, 50),), (Generator(0, 100, 1), Generator(1, 100, 2)), lines)
    assert solved(case)[1].objective == close_to(100 - np.radians(1) * (1000 + 0.1))


def _many_small_loads():
    """With a second line, at 10, the peak of 62 MW comes at a price of 1."""
    line, loads = Branch(0, 1, 0.03, 40), (Load(1, 2.0),) * 30
    generators, offers = (Generator(0, 100, 1), Generator(1, 100, 3)), (Candidate(line, 10),)
    return oracle.to_net(Case(2, loads, generators, (line,), offers, (load_budget(loads, 0.5, 2),)))


@pytest.mark.parametrize("price", [1e5, 1e7, 1e8])
def test_a_price_that_is_never_paid_changes_nothing(price):
    summary = tep.run(_many_small_loads(), shedding_cost=price)
    assert summary.status == "optimal"
    assert (summary.lower_bound, summary.objective) == close_to((72, 72), rel=1e-4)


def test_a_huge_price_that_is_paid():
    _, summary = solved(radial(100, [Branch(0, 1, 0.1, 99)]), shedding_cost=1e9)
    assert (summary.lower_bound, summary.objective) == close_to((1e9 + 990, 1e9 + 990), rel=1e-9)


def test_a_shedding_cost_beyond_the_range_is_refused():
    with pytest.raises(tep.InputError, match=r"shedding_cost.*at most 1e\+08 per MWh.*None"):
        tep.run(_many_small_loads(), shedding_cost=1e9)


def test_a_generator_beyond_the_range_is_refused():
    case = radial(generators=(CHEAP_SOURCE, Generator(1, 100, 1e10)))
    assert refusals(oracle.to_net(case)) == [("gen", "", (1,))]


def test_a_price_next_to_nothing_is_fine_while_dearer_power_is_needed():
    case = radial(generators=(Generator(0, 60, 1e-12), Generator(1, 100, 50)))
    assert solved(case, shedding_cost=1e6)[1].objective == close_to(2000)


def _garver_with_a_candidate_at(cost):
    net = tep.networks.garver6()
    return net, tep.create_parallel_candidates(net, [0], construction_cost=cost)


def test_a_prohibitive_candidate_changes_nothing():
    summary = tep.run(_garver_with_a_candidate_at(7e13)[0])
    assert (summary.status, summary.objective) == ("optimal", close_to(870))


@pytest.mark.parametrize(("hours", "most"), [(1, r"7.6e\+13"), (0, r"2e\+12")])
def test_a_candidate_beyond_the_range_is_refused(hours, most):
    net, index = _garver_with_a_candidate_at(1e17)
    with pytest.raises(tep.InputError, match=f"at most {most}.*in_service") as refused:
        tep.run(net, operating_hours=hours)
    assert [problem.indices for problem in refused.value.problems] == [tuple(index)]


def test_check_security_builds_nothing_so_any_cost_will_do():
    case = triangle([Candidate(Branch(0, 2, 0.2, 40), cost) for cost in (1, 1e17)])
    assert list(tep.check_security(oracle.to_net(case), None).status) == ["secure"]


def test_a_cap_far_below_a_candidates_cost():
    case = triangle([Candidate(Branch(0, 2, 0.2, 40), cost) for cost in (1e13, 1e-4)])
    assert solved(case, max_investment=1e-3)[1].objective == close_to(1000)


@pytest.mark.parametrize("load_mw", [1e-6, 1e9])
def test_powers_in_the_wrong_unit_are_refused(load_mw):
    with pytest.raises(tep.InputError, match=r"load \[0\].*from 0.001 to 1e\+08 MW"):
        solve(oracle.to_net(radial(load_mw)))


@pytest.mark.parametrize("factor", [1e-4, 1e5])
def test_a_grid_of_any_size_has_the_same_dispatch(factor):
    case = triangle()
    case = replace(
        case,
        loads=(Load(2, 100 * factor),),
        generators=tuple(replace(one, max_mw=one.max_mw * factor) for one in case.generators),
        branches=tuple(replace(one, rating_mw=one.rating_mw * factor) for one in case.branches),
    )
    net, _ = solved(case)
    np.testing.assert_allclose(by_element(net.res_dispatch), [80 * factor, 20 * factor])


@pytest.mark.parametrize("preventive", [False, True])
@pytest.mark.parametrize("load_mw", [5e-8, 5e-7, 3e-6, 9e-6, 2e-5])
def test_a_spur_with_a_few_watts_is_set_aside_from_one_watt_on(load_mw, preventive):
    lines = Branch(0, 1, 0.1, 100, parallel=2), Branch(1, 2, 0.1, 100)
    net = oracle.to_net(Case(3, (Load(1, 50), Load(2, load_mw)), (Generator(0, 99, 1),), lines))
    outages = tep.Contingencies(preventive=preventive, unsurvivable="report")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*set aside")
        summary = tep.run(net, contingencies=outages)
    assert (summary.objective, summary.n_set_aside) == (close_to(50), load_mw > 1e-6)
