"""`check_security`, on paper and against enumeration."""

import copy
from dataclasses import replace

import pytest
from pandapower.toolbox import nets_equal

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import METHODS, close_to, solve, solved
from tests.acceptance.small_grids import CHEAP_SOURCE, radial
from tests.differential.outage_tables import check_security_table
from tests.differential.studies import everyday_study
from tests.oracle import Branch, Candidate, Case, Generator, Load, Wind, known, load_budget

LOADS = Load(1, 60), Load(2, 30)
LINES = Branch(0, 1, 0.1, 200), Branch(0, 1, 0.1, 95), Branch(1, 2, 0.1, 100)
# Demand peaks at 102 MW, which line 1 cannot carry alone. Line 2 is a spur.
GRID = Case(
    3,
    LOADS,
    (CHEAP_SOURCE,),
    LINES,
    (Candidate(LINES[1], 50, beside=1), Candidate(LINES[2], 20, beside=2)),
    (load_budget(LOADS, 0.2, 1),),
)


def checked(case, *arguments, **options):
    table = tep.check_security(oracle.to_net(case), *arguments, **options)
    return table.set_index(["element_type", "element"])


@pytest.mark.parametrize("method", METHODS)
def test_it_says_where_and_by_how_much(method):
    table = checked(GRID, method=method)
    assert list(table.index) == [("intact", -1), ("line", 0), ("line", 1), ("line", 2)]
    assert list(table.status) == ["secure", "fails", "secure", "fails"]
    assert list(table.islanding) == [False, False, False, True]
    assert list(table.shortfall_mw) == close_to([0, 7, 0, 36])
    assert list(table.limiting) == [[], [("line", 1)], [], []]
    assert table.demand["line", 0] == close_to({("load", 0): 72, ("load", 1): 30})


@pytest.mark.parametrize(("islanding", "status"), [("trip", "secure"), ("skip", "skipped")])
def test_a_spur_may_be_lost(islanding, status):
    row = checked(GRID, tep.Contingencies(islanding=islanding)).loc["line", 2]
    assert (row.status, row.islanding, row.cut_off_mw) == (status, True, 30)


def test_generation_with_nowhere_to_go_is_a_surplus():
    row = checked(replace(GRID, sets=(), winds=(Wind(2, 45),))).loc["line", 2]
    assert (row.status, row.shortfall_mw, row.surplus_mw) == ("fails", close_to(15), close_to(15))


def test_the_intact_grid_has_its_normal_ratings():
    outages = tep.Contingencies(emergency_rating_percent=300)
    table = checked(radial(100, [Branch(0, 1, 0.1, 40, parallel=2)]), outages)
    assert list(table.status) == ["fails", "secure"]
    assert table.shortfall_mw["intact", -1] == close_to(20)


def test_nothing_is_built_even_if_decided():
    decided = tuple(replace(one, min_circuits=1) for one in GRID.candidates)
    assert list(checked(replace(GRID, candidates=decided)).status) == list(checked(GRID).status)


def test_only_exact_decides_where_no_affine_rule_exists():
    assert list(checked(known.NO_AFFINE_RULE, None).status) == ["undecided"]
    assert list(checked(known.NO_AFFINE_RULE, None, method="exact").status) == ["secure"]


def test_a_plan_passes():
    net, _ = solved(GRID, contingencies="n-1")
    assert set(tep.check_security(tep.apply_plan(net)).status) == {"secure"}


def test_it_changes_nothing():
    net = oracle.to_net(GRID)
    solve(net)
    before = copy.deepcopy(net)
    tep.check_security(net)
    assert list(net) == list(before) and nets_equal(net, before, check_only_results=False)


def test_what_time_does_not_allow_is_undecided():
    table = checked(GRID, time_limit_s=0)
    assert list(table.status) == ["undecided"] * 4 and table.shortfall_mw.isna().all()


def test_it_warns_where_no_one_preventive_dispatch_survives_all():
    """Each source may be left with a line of 30 MW, and together they must give 100."""
    lines = [Branch(bus, 2, *own) for bus in (0, 1) for own in ((0.1, 200), (0.9, 30))]
    case = radial(100, lines, generators=(CHEAP_SOURCE, Generator(1, 500, 20)))
    with pytest.warns(tep.TepWarning, match="no one dispatch"):
        assert set(checked(case, tep.Contingencies(preventive=True)).status) == {"secure"}


def test_every_mistake_is_listed():
    outages = tep.Contingencies(lines=[7], groups={"tower": [("trafo", 0)]})
    with pytest.raises(tep.InputError) as refused:
        checked(GRID, outages, method="sdp", time_limit_s=-1)
    columns = {problem.column for problem in refused.value.problems}
    assert columns == {"method", "time_limit_s", "contingencies", "groups"}


@pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning")
@pytest.mark.parametrize("seed", [138, 458, 1426])
def test_against_enumeration(seed):
    study = everyday_study(seed)
    rows = check_security_table(study, oracle.to_net(study.case))
    assert {"secure", "fails"} <= {row.status for row in rows.values()}
