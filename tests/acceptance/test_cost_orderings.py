"""Orderings of the optimum that hold on every grid. An infeasible case counts as infinite."""

from dataclasses import replace
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import ALL_PATHS, METHODS, THOROUGH, close_to, objective

few = settings(max_examples=40 if THOROUGH else 3, derandomize=True, deadline=None)
seeds = st.integers(3, 10_000)
methods = st.sampled_from(METHODS)
set_kinds = st.sampled_from(["budget", "cvar"])
cases = st.one_of(
    st.builds(oracle.random_case, seeds, st.sampled_from(["budget", "cvar", "several", "wind"])),
    st.builds(oracle.congested_case, seeds, set_kinds),
)


def ladder(highest_hundredths):
    steps = st.lists(st.integers(0, highest_hundredths), min_size=3, max_size=3, unique=True)
    return steps.map(lambda hundredths: [step / 100 for step in sorted(hundredths)])


def assert_rising(costs):
    assert all(low <= high * (1 + 2e-6) for low, high in pairwise(costs)), costs


def with_set(case, **changes):
    return replace(case, sets=(replace(case.sets[0], **changes),))


@few
@given(seeds, set_kinds, st.sampled_from([oracle.random_case, oracle.congested_case]))
def test_deterministic_then_exact_then_affine(seed, kind, make):
    case = make(seed, kind)
    loads = zip(case.loads, oracle.reference(case), strict=True)
    certain = replace(case, sets=(), loads=tuple(replace(one, p_mw=mw) for one, mw in loads))
    assert_rising([objective(certain), objective(case, method="exact"), objective(case)])


@few
@given(seeds, methods, ladder(350))
def test_cost_never_falls_as_kappa_grows(seed, method, kappas):
    case = oracle.random_case(seed, "budget")
    assert_rising([objective(with_set(case, kappa=kappa), method=method) for kappa in kappas])


@few
@given(seeds, methods, ladder(130))
def test_cost_never_falls_as_tau_grows(seed, method, taus):
    case = oracle.random_case(seed, "budget")
    assert_rising([objective(with_set(case, tau=tau), method=method) for tau in taus])


@few
@given(seeds, methods, ladder(95))
def test_cost_never_falls_as_alpha_grows(seed, method, alphas):
    case = oracle.random_case(seed, "cvar")
    assert_rising([objective(with_set(case, alpha=alpha), method=method) for alpha in alphas])


@few
@given(cases, methods)
def test_cycle_flow_equals_dc_flow(case, method):
    assert objective(case, method=method, flow="cycle") == close_to(objective(case, method=method))


@few
@given(cases)
def test_all_paths_cost_no_more_than_dc_flow(case):
    assert_rising([objective(case, method="exact", flow=flow) for flow in (ALL_PATHS, "dc")])


@few
@given(seeds, set_kinds)
def test_all_paths_equal_dc_flow_on_a_tree(seed, kind):
    case = oracle.random_case(seed, kind, strength=1.5)
    chain = tuple(
        replace(case.branches[bus], from_bus=bus, to_bus=bus + 1) for bus in range(case.n_buses - 1)
    )
    doubling = oracle.Candidate(chain[0], 100, max_circuits=2, beside=0)
    tree = replace(case, branches=chain, candidates=(doubling,))
    options = {"method": "exact", "shedding_cost": 100}
    assert objective(tree, flow=ALL_PATHS, **options) == close_to(objective(tree, **options))


@few
@given(seeds, set_kinds, methods)
def test_cost_never_rises_with_more_paths(seed, kind, method):
    case = oracle.random_case(seed, kind)
    assert_rising([objective(case, method=method, flow=tep.PathFlow(k)) for k in (None, 3, 2, 1)])


@few
@given(cases, methods)
def test_offering_a_candidate_never_raises_the_cost(case, method):
    fewer = replace(case, candidates=case.candidates[:-1])
    assert_rising([objective(case, method=method), objective(fewer, method=method)])


@few
@given(seeds, set_kinds, methods)
def test_stricter_security_never_lowers_the_cost(seed, kind, method):
    case = oracle.random_case(seed, kind, strength=2)
    lenient = tep.Contingencies(emergency_rating_percent=130)
    levels = None, lenient, "n-1", tep.Contingencies(preventive=True)
    assert_rising([objective(case, method=method, contingencies=level) for level in levels])
