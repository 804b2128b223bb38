"""Limits on redispatch, short-term ratings, shedding, lost links and upgrades, on paper."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import by_element, close_to, solved
from tests.acceptance.small_grids import CHEAP_SOURCE, radial
from tests.differential.judge import INFEASIBLE, RIGHT, judge
from tests.differential.studies import Study
from tests.oracle import Branch, Candidate, Case, Cvar, Generator, Load, upgrade_of

LINE, LOCAL = Branch(0, 1, 0.1, 60), Generator(1, 200, 50)
LINK = Generator(0, 60, 0, kind="dcline", to_bus=1)


def town(cheap=CHEAP_SOURCE, local=LOCAL, lines=(LINE, LINE), *links, **fields):
    """100 MW come over two lines of 60 MW at 10, or from a local unit of 200 MW at 50."""
    return replace(Case(2, (Load(1, 100),), (cheap, local, *links), tuple(lines)), **fields)


def importing(mw):
    """What an hour costs the town."""
    return 10 * mw + 50 * (100 - mw)


def assert_costs(expected, case, cost_at="worst", shedding_cost=None, **rules):
    """The figure from paper is that of enumeration, and all that a run gives agrees with it."""
    options = {"cost_at": cost_at, "shedding_cost": shedding_cost}
    options["contingencies"] = tep.Contingencies(**rules)
    assert oracle.optimum(case, **options).objective == close_to(expected)
    outcome, _ = judge(Study(case, options | {"gap": 1e-7}), thorough=False)
    assert outcome == (RIGHT if expected < inf else INFEASIBLE)


@pytest.mark.parametrize(
    ("redispatch", "short_term", "emergency", "shedding_mw", "import_mw"),
    [
        (0, None, 100, 0, 60),
        (10, None, 100, 0, 60 + 20),
        (10, None, 120, 0, 72 + 20),
        (None, 150, 100, 0, 90),
        (10, 150, 100, 0, 60 + 20),
        (10, 125, 100, 0, 75),
        (10, None, 100, 15, 60 + 20 + 15),
        (10, 150, 100, 15, 90),
    ],
)
def test_the_tightest_step_sets_the_import(
    redispatch, short_term, emergency, shedding_mw, import_mw
):
    rules = {"redispatch_percent": redispatch, "short_term_rating_percent": short_term}
    rules |= {"emergency_rating_percent": emergency, "max_shedding_mw": shedding_mw}
    assert_costs(importing(import_mw), town(), **rules)


@pytest.mark.parametrize(
    ("cheap_mw", "local_mw", "rules", "import_mw"),
    [
        (5, None, {"redispatch_percent": 10}, 65),
        (None, inf, {"redispatch_percent": 6}, 60 + 30),
        (None, 7, {"redispatch_percent": "columns"}, 67),
        (5, 5, {}, 100),
        (50, 50, {"preventive": True}, 60),
    ],
)
def test_a_units_own_limit(cheap_mw, local_mw, rules, import_mw):
    case = town(replace(CHEAP_SOURCE, ramp_mw=cheap_mw), replace(LOCAL, ramp_mw=local_mw))
    assert_costs(importing(import_mw), case, **rules)


@pytest.mark.parametrize(
    ("own", "given", "import_mw"), [(140, 110, 84), (110, "columns", 66), (110, None, 100)]
)
def test_a_branchs_own_short_term_rating(own, given, import_mw):
    case = town(lines=(LINE, replace(LINE, short_term_percent=own)))
    assert_costs(importing(import_mw), case, lines=[0], short_term_rating_percent=given)


@pytest.mark.parametrize(("percent", "import_mw"), [(6, 60 + 30), (0, 60)])
def test_a_unit_without_a_maximum_has_no_limit_unless_nothing_may_move(percent, import_mw):
    case = town(local=replace(LOCAL, kind="ext_grid", max_mw=inf))
    assert_costs(importing(import_mw), case, redispatch_percent=percent)


def test_an_angle_limit_holds_just_after_the_outage():
    """At 4°, a line carries 69.8 MW."""
    case = town(lines=[replace(LINE, max_angle_degree=4)] * 2)
    assert_costs(importing(69.8131701), case, short_term_rating_percent=150)


def test_a_protected_load_is_not_shed():
    case = town(loads=(Load(1, 96, inf), Load(1, 4)))
    assert_costs(importing(60 + 20 + 4), case, redispatch_percent=10, max_shedding_mw=15)


def test_free_shedding_comes_on_top_of_what_is_paid_for():
    """Of 100 MW, 60 come over the line that is left, 15 go for free, and 25 are paid for."""
    rules = {"redispatch_percent": 10, "max_shedding_mw": 15}
    assert_costs(75 * 10 + 25 * 30, town(local=replace(LOCAL, max_mw=0)), shedding_cost=30, **rules)


def test_a_lost_unit_has_no_second_step_and_the_others_keep_their_limits():
    rules = {"lines": False, "gens": [0], "short_term_rating_percent": 100}
    assert_costs(importing(100), town(), **rules)
    assert_costs(importing(20), town(), redispatch_percent=10, **rules)


def behind_a_spur(**fields):
    return town(lines=(LINE, LINE, Branch(0, 2, 0.1, 200)), n_buses=3, **fields)


TRIPPING = {"lines": [2], "islanding": "trip", "short_term_rating_percent": 100}


def test_load_that_trips_must_be_followed_within_the_limits():
    """The source can fall by 25 of the 30 MW, so the local unit must have 5 to give up."""
    case = behind_a_spur(loads=(Load(1, 100), Load(2, 30)))
    assert_costs(125 * 10 + 5 * 50, case, redispatch_percent=5, **TRIPPING)


def test_a_unit_that_trips_falls_freely_and_the_rest_rise_within_their_limits():
    case = behind_a_spur(generators=(CHEAP_SOURCE, LOCAL, Generator(2, 100, 1)))
    assert_costs((50 + 20) * 1 + 30 * 10, case, redispatch_percent=10, **TRIPPING)


@pytest.mark.parametrize(
    ("rules", "import_mw"), [({"short_term_rating_percent": 150}, 90), ({"preventive": True}, 60)]
)
def test_what_can_only_be_zero_frees_nothing(rules, import_mw):
    case = behind_a_spur(generators=(CHEAP_SOURCE, LOCAL, Generator(2, 0, 1)))
    groups = {"tower": [("line", 0), ("line", 2), ("gen", 2)]}
    assert_costs(importing(import_mw), case, lines=False, groups=groups, islanding="trip", **rules)


def linked(link=LINK, lines=(LINE,), local=LOCAL, **fields):
    return town(CHEAP_SOURCE, local, lines, link, **fields)


@pytest.mark.parametrize(
    ("rules", "import_mw"),
    [
        ({"dclines": True, "redispatch_percent": 10}, 80),
        ({"dclines": [0], "short_term_rating_percent": 150}, 90),
        ({"dclines": True, "preventive": True, "emergency_rating_percent": 110}, 66),
        ({"groups": {"cable": [("dcline", 0)]}, "redispatch_percent": 10}, 80),
        ({"redispatch_percent": 10}, 100),
    ],
)
def test_the_line_takes_over_from_a_lost_link(rules, import_mw):
    assert_costs(importing(import_mw), linked(), lines=False, **rules)


def test_the_line_takes_over_what_a_lossy_link_delivered():
    """90 MW may arrive, 30 of them by the link."""
    case = linked(replace(LINK, loss_percent=10, loss_mw=1.5))
    rules = {"lines": False, "dclines": True, "short_term_rating_percent": 150}
    assert_costs(10 * (60 + 31.5 / 0.9) + 50 * 10, case, **rules)


@pytest.mark.parametrize("rules", [{"short_term_rating_percent": 100}, {"preventive": True}])
def test_the_only_tie_between_two_islands_has_no_second_step(rules):
    assert_costs(importing(60), linked(lines=()), dclines=True, **rules)


@pytest.mark.parametrize("is_new", [False, True])
@pytest.mark.parametrize(("ramp_mw", "link_mw"), [(None, 0), (5, 35)])
def test_a_link_moves_freely_unless_it_has_a_limit(ramp_mw, link_mw, is_new):
    """No unit moves, so the link must carry 40 MW once a line is lost, and is best idle before."""
    if is_new:
        offer = Candidate(Branch(0, 1, 0, 20, kind="dcline", ramp_mw=ramp_mw), 0, 2, 2)
        case = town(candidates=(offer,))
    else:
        case = linked(replace(LINK, cost=1, ramp_mw=ramp_mw), (LINE, LINE))
    assert_costs(1000 + link_mw * (not is_new), case, candidates=False, redispatch_percent=0)


def test_pandapowers_dict_of_cases_may_name_a_link():
    case = linked(local=replace(LOCAL, max_mw=30), candidates=(Candidate(LINE, 7),))
    net, summary = solved(case, contingencies={"dcline": {"index": [0]}})
    assert summary.objective == close_to(1007)
    statuses = by_element(net.res_contingency, "status").to_dict()
    assert statuses == {("dcline", 0): "secure", ("candidate_line", 0): "secure"}


HOURS = (Cvar((("load", 0),), ((50,), (100,), (120,)), 0),)
"""The set is their mean of 90 MW alone."""


@pytest.mark.parametrize(
    ("cost_at", "price", "expected"),
    [
        ("mean", 500, 900),
        ("secure_mean", 500, 900 + 500),
        ("secure_mean", 900, (500 + 1800 + 2800) / 3),
        ("reference", 900, 80 * 10 + 10 * 50),
    ],
)
def test_a_line_is_worth_the_security_that_it_gives_in_each_hour(cost_at, price, expected):
    case = town(sets=HOURS, candidates=(Candidate(LINE, price),))
    assert_costs(expected, case, cost_at, redispatch_percent=10)


@pytest.mark.parametrize(("cost_at", "expected"), [("mean", 900), ("secure_mean", 900 + 5000)])
def test_a_sample_outside_the_set_must_be_secure_to_be_paid_for_as_such(cost_at, expected):
    case = town(local=replace(LOCAL, max_mw=40), sets=HOURS, candidates=(Candidate(LINE, 5000),))
    assert_costs(expected, case, cost_at)


PAIR = (Branch(0, 1, 0.1, 100),) * 2
"""Under 150 MW."""


def reconductored(position, rating_mw, x_pu=0.1):
    return Candidate(Branch(0, 1, x_pu, rating_mw), 7, replaces=position)


@pytest.mark.parametrize("x_pu", [0.1, 0.09])
@pytest.mark.parametrize(("rating_mw", "expected"), [(101, inf), (150, 1514)])
def test_no_replacement_buys_a_way_out_of_an_outage(rating_mw, expected, x_pu):
    offers = [reconductored(position, rating_mw, x_pu) for position in (0, 1)]
    assert_costs(expected, radial(150, PAIR, offers), candidates=False)


@pytest.mark.parametrize(("x_pu", "expected"), [(0.1, 1507), (0.09, 1514)])
def test_an_upgrade_is_no_new_circuit_but_another_replacement_is(x_pu, expected):
    offers = [upgrade_of(PAIR, 0, 7, 1.5), reconductored(1, 150, x_pu)]
    assert_costs(expected, radial(150, PAIR, offers), lines=[0])


def test_a_group_takes_what_replaces_its_branch():
    offers = [upgrade_of(PAIR, 0, 1, 1.5), upgrade_of(PAIR, 1, 7, 1.5)]
    rules = {"lines": False, "candidates": False, "groups": {"tower": [("line", 0)]}}
    assert_costs(1507, radial(150, PAIR, offers), **rules)


def test_an_upgraded_double_line_loses_one_circuit_and_has_a_higher_short_term_rating():
    double = (replace(LINE, parallel=2, short_term_percent=110),)
    case = town(lines=double, candidates=(upgrade_of(double, 0, 7, 1.25),))
    assert_costs(importing(60 * 1.25 * 1.1) + 7, case, short_term_rating_percent="columns")


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ({"redispatch_percent": -1}, "redispatch_percent"),
        ({"redispatch_percent": float("nan")}, "redispatch_percent"),
        ({"short_term_rating_percent": float("nan")}, "short_term_rating_percent"),
        ({"short_term_rating_percent": 110, "emergency_rating_percent": 120}, "short_term_rating"),
        ({"max_shedding_mw": -1}, "max_shedding_mw"),
        ({"max_shedding_mw": float("nan")}, "max_shedding_mw"),
        ({"preventive": True, "redispatch_percent": 0}, "preventive"),
        ({"preventive": True, "short_term_rating_percent": 150}, "preventive"),
        ({"preventive": True, "max_shedding_mw": 1}, "preventive"),
    ],
)
def test_wrong_and_contradictory_limits_are_refused(rules, named):
    with pytest.raises(tep.InputError, match=named):
        tep.Contingencies(**rules)


def test_the_table_of_outages_has_the_worst_of_each_step():
    """At the peak of 110 MW, 90 come in. The line that is left takes 60, the local unit 20 more."""
    case = town(sets=(oracle.load_budget([Load(1, 100)], 0.1, 1),))
    rules = tep.Contingencies(
        redispatch_percent=10, short_term_rating_percent=150, max_shedding_mw=10
    )
    net, summary = solved(case, contingencies=rules)
    assert summary.objective == close_to(90 * 10 + 20 * 50)
    columns = ["worst_short_term_loading_percent", "worst_redispatch_mw", "worst_shedding_mw"]
    assert net.res_contingency[columns].to_numpy() == pytest.approx(np.array([[150, 20, 10]] * 2))
    peak = {"load": {0: 110}, "outage": ("line", 0)}
    held, moved = (by_element(tep.dispatch(net, **peak, redispatched=own)) for own in (False, True))
    assert [held["gen", 0], held["gen", 1]] == close_to([90, 20])
    assert moved.to_dict() == close_to({("gen", 0): 60, ("gen", 1): 40, ("shedding", 0): 10})


def test_a_project_that_only_a_step_needs_is_appraised_as_needed():
    """The local unit has 5 MW, so at least 95 come in, which is 158% of one line."""
    case = town(local=replace(LOCAL, max_mw=5), candidates=(Candidate(LINE, 7),))
    rules = tep.Contingencies(short_term_rating_percent=150, max_shedding_mw=40)
    (row,) = tep.appraise(solved(case, contingencies=rules)[0]).itertuples()
    assert (row.needed, row.outage[0], row.shortfall_mw) == (True, "line", close_to(5))


def test_a_lost_links_losses_stay_in_the_replay_of_the_second_step():
    case = linked(replace(LINK, loss_percent=10, loss_mw=1.5))
    rules = tep.Contingencies(lines=False, dclines=True, short_term_rating_percent=150)
    assert judge(Study(case, {"contingencies": rules})) == (RIGHT, "")


def test_cycle_flow_takes_a_grid_whose_only_choice_is_an_upgrade():
    lines = Branch(0, 1, 0.1, 60), Branch(1, 2, 0.1, 60), Branch(0, 2, 0.1, 60)
    case = radial(100, lines, [upgrade_of(lines, 2, 5, 2)])
    assert solved(case, flow="cycle")[1].objective == close_to(1005)


def test_load_that_trips_faster_than_the_units_can_follow_leaves_a_surplus():
    case = Case(2, (Load(0, 40), Load(1, 17)), (replace(CHEAP_SOURCE, ramp_mw=5),), (LINE,))
    rules = tep.Contingencies(islanding="trip", redispatch_percent="columns")
    row = tep.check_security(oracle.to_net(case), rules).iloc[1]
    assert (row.status, row.shortfall_mw, row.surplus_mw) == ("fails", close_to(12), close_to(12))
