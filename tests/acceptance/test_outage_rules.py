"""Islanding, groups, emergency ratings and outages set aside: on paper, and by enumeration."""

from dataclasses import replace
from itertools import product
from math import inf

import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import METHODS, by_element, close_to, objective, refusals, solved
from tests.acceptance.small_grids import CHEAP_SOURCE, radial
from tests.differential.judge import INFEASIBLE, RIGHT, judge
from tests.differential.studies import Study, everyday_study
from tests.oracle import Branch, Budget, Candidate, Case, Generator, Load, Wind

STRONG, SPUR = Branch(0, 1, 0.1, 200, parallel=2), Branch(1, 2, 0.1, 100)
# Random studies with groups, in which the islanding rules cost different amounts.
RICH_SEEDS = 458, 1426
TRIP = tep.Contingencies(islanding="trip")


def spur(**fields):
    """100 MW at bus 1 are safe, and 30 MW hang on line 1. An hour costs 1300, and a twin 70."""
    loads, twin = (Load(1, 100), Load(2, 30)), Candidate(SPUR, 70, beside=1)
    return replace(Case(3, loads, (CHEAP_SOURCE,), (STRONG, SPUR), (twin,)), **fields)


def assert_costs(expected, case, contingencies, **options):
    """The figure from paper, under enumeration and under both masters."""
    options |= {"contingencies": contingencies}
    assert oracle.optimum(case, **options).objective == close_to(expected)
    for benders in (False, True):
        outcome, _ = judge(Study(case, options | {"gap": 1e-7}, benders), thorough=benders)
        assert outcome == (RIGHT if expected < inf else INFEASIBLE)


@pytest.mark.parametrize(
    ("islanding", "investment", "status", "splits", "cut_off_mw"),
    [
        ("balance", 70, "secure", False, 0),
        ("trip", 0, "secure", True, 30),
        ("skip", 0, "skipped", True, 30),
    ],
)
def test_a_spur(islanding, investment, status, splits, cut_off_mw):
    net, summary = solved(spur(), contingencies=tep.Contingencies(islanding=islanding))
    row = net.res_contingency.set_index(["element_type", "element"]).loc["line", 1]
    assert summary.investment_cost == investment
    assert (row.status, row.islanding, row.cut_off_mw) == (status, splits, cut_off_mw)


def test_the_rest_must_rebalance_within_its_limits():
    """The source cannot go below 110 MW, so the spur's load has to stay."""
    assert_costs(1370, spur(generators=(replace(CHEAP_SOURCE, min_mw=110),)), TRIP)


def test_the_rest_makes_up_for_generation_that_trips():
    """Without the wind beyond the spur, 80 MW cannot serve 100."""
    case = spur(generators=(Generator(0, 80, 10),), winds=(Wind(2, 60),))
    assert_costs(700 + 70, case, TRIP)


def test_the_part_with_most_load_stays_even_without_generation():
    assert_costs(inf, radial(100), TRIP)


def test_tripping_allows_redispatch_even_when_preventive():
    assert_costs(1300, spur(), replace(TRIP, preventive=True))


def test_what_may_change_its_sign_trips_whole():
    """Part of the storage would have to stay for the source's minimum, so no plan will do."""
    storage, swing = Load(2, 30, kind="storage"), Budget((("storage", 0),), (31,), 1)
    case = spur(loads=(Load(1, 100), storage, Load(2, 2)), sets=(swing,))
    assert_costs(1630, case, TRIP)
    narrow = replace(case, generators=(replace(CHEAP_SOURCE, min_mw=100.5),))
    assert_costs(1630 + 70, narrow, TRIP)


def test_a_new_circuit_beside_a_radial_branch_is_radial_too():
    upgrade = Candidate(replace(SPUR, rating_mw=50), 70, replaces=1)
    case = spur(branches=(STRONG, replace(SPUR, rating_mw=20)), candidates=(upgrade,))
    assert_costs(1370, case, TRIP)


def test_the_only_circuit_to_a_new_bus_is_not_radial():
    case = spur(branches=(STRONG,), candidates=(Candidate(SPUR, 70, max_circuits=2),))
    assert_costs(1440, case, TRIP)


def test_a_group_is_lost_at_once():
    line = Branch(0, 1, 0.1, 60)
    case = radial(100, [line] * 3, [Candidate(line, 7)])
    tower = tep.Contingencies(groups={"tower": [("line", 0), ("line", 1)]})
    assert objective(case, contingencies="n-1") == close_to(1000)
    assert_costs(1007, case, tower)
    net, _ = solved(case, contingencies=tower)
    assert by_element(net.res_contingency, "status")["group", "tower"] == "secure"


def test_a_group_can_be_radial():
    case = spur(branches=(STRONG, SPUR, SPUR))
    groups = {"crossing": [("line", 1), ("line", 2)]}
    assert_costs(1300, case, replace(TRIP, groups=groups))
    assert_costs(1370, case, tep.Contingencies(groups=groups))


@pytest.mark.parametrize(("own", "given", "expected"), [(170, 100, 1000), (100, 170, 1007)])
def test_a_branchs_own_emergency_rating_overrides_the_argument(own, given, expected):
    line = Branch(0, 1, 0.1, 60, emergency_percent=own)
    case = radial(100, [line, line], [Candidate(line, 7, beside=0)])
    assert_costs(expected, case, tep.Contingencies(emergency_rating_percent=given))


def _two_spurs():
    """Nothing is on offer beside line 2, which alone feeds 20 MW."""
    case = spur()
    branches = (*case.branches, Branch(1, 3, 0.1, 100))
    return replace(case, n_buses=4, branches=branches, loads=(*case.loads, Load(3, 20)))


def test_the_error_names_what_no_plan_survives():
    with pytest.raises(tep.InfeasibleError, match=r"(?s)islanding=.*unsurvivable=") as raised:
        solved(_two_spurs(), contingencies="n-1")
    assert raised.value.outages == [("line", 2)]


def test_report_sets_that_aside_and_plans_for_the_rest():
    net = oracle.to_net(_two_spurs())
    with pytest.warns(tep.TepWarning, match="set aside, 1 in all: line 2"):
        summary = tep.run(net, contingencies=tep.Contingencies(unsurvivable="report"))
    assert (summary.investment_cost, summary.n_set_aside) == (70, 1)
    aside = net.res_contingency[net.res_contingency.status == "set_aside"]
    assert by_element(aside, "shortfall_mw").to_dict() == {("line", 2): close_to(20)}


@pytest.mark.parametrize("member", [("line", 9), ("candidate_line", 1), ("bus", 0)])
def test_a_group_with_an_unknown_element_is_refused(member):
    outages = tep.Contingencies(groups={"tower": [("line", 0), member]})
    ((table, column, _),) = refusals(oracle.to_net(spur()), contingencies=outages)
    assert (table, column) == ("options", "groups")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"groups": {"tower": []}}, "'tower' is empty"),
        ({"groups": {"tower": [("line", 0), ("line", 0)]}}, "twice"),
        ({"groups": {"tower": ("line", 0)}}, "must map names"),
        ({"groups": [("line", 0)]}, "must map names"),
        ({"islanding": "drop"}, "balance, trip, skip"),
        ({"unsurvivable": "ignore"}, "raise, report"),
    ],
)
def test_wrong_arguments_are_refused(arguments, complaint):
    with pytest.raises(tep.InputError, match=complaint):
        tep.Contingencies(**arguments)


def test_an_emergency_rating_below_the_normal_one_is_refused():
    net = oracle.to_net(spur(branches=(replace(STRONG, emergency_percent=90), SPUR)))
    assert refusals(net, contingencies="n-1") == [("line", "emergency_rating_percent", (0,))]


def _random(seed, **changes):
    study = everyday_study(seed)
    options = {"contingencies": replace(study.options["contingencies"], **changes), "gap": 1e-7}
    return study.case, study.options | options


MODES = list(product(METHODS, (False, True), (False, True)))


@pytest.mark.parametrize(("method", "preventive", "benders"), MODES)
@pytest.mark.parametrize("islanding", ["balance", "trip", "skip"])
def test_each_mode_against_enumeration(islanding, method, preventive, benders):
    case, options = _random(RICH_SEEDS[preventive], islanding=islanding, preventive=preventive)
    study = Study(case, options | {"method": method}, benders)
    assert judge(study, thorough=False) == (RIGHT, "")


@pytest.mark.parametrize("seed", RICH_SEEDS)
def test_what_asks_for_less_costs_no_more(seed):
    def cost(**changes):
        case, options = _random(seed, **{"unsurvivable": "raise", "preventive": False} | changes)
        return objective(case, **options)

    skip, trip, balance = (cost(islanding=rule) for rule in ("skip", "trip", "balance"))
    rounding = 1 + 1e-6
    assert skip <= rounding * trip <= rounding**2 * balance and skip < balance
    assert trip <= rounding * cost(islanding="trip", preventive=True)
    assert cost(islanding="trip", groups=None, emergency_rating_percent=200) <= rounding * trip
