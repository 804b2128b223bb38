"""Outages that each hold alone, but not from one intact dispatch."""

from dataclasses import replace

import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.cli import main
from tests import oracle
from tests.acceptance.checks import METHODS, by_element, close_to, first, solved
from tests.differential.judge import RIGHT, judge
from tests.differential.outage_tables import check_security_table
from tests.differential.studies import Study
from tests.oracle import Branch, Candidate, Case, Generator, Load, load_budget

LOADS = (Load(2, 90),)
WEST, EAST, SOUTH = (Branch(bus, 2, 0.1, 40, parallel=2) for bus in (0, 1, 3))
PLANTS = Generator(0, 100, 10), Generator(1, 100, 20)
# After the loss of a circuit, a plant may send 40 MW. If it can fall by 10, the two may give 100 MW
# before, but the town takes up to 108. With a fall of 15 they may give 110.
GRID = Case(4, LOADS, PLANTS, (WEST, EAST, SOUTH), sets=(load_budget(LOADS, 0.2, 1),))
RULES = tep.Contingencies(redispatch_percent=10)
REPORT = replace(RULES, unsurvivable="report")


@pytest.mark.parametrize("method", METHODS)
def test_check_security_names_the_conflict_and_a_demand_that_shows_it(method):
    study = Study(GRID, {"contingencies": RULES, "method": method})
    rows = check_security_table(study, study.to_net())
    assert rows["intact", -1].status == rows["line", 2].status == "secure"
    assert {rows["line", 0].status, rows["line", 1].status} <= {"secure", "conflict"}
    demands = [row.demand["load", 0] for row in rows.values() if row.status == "conflict"]
    assert demands and min(demands) > 100


@pytest.mark.parametrize(("percent", "code"), [(10, 8), (15, 0)])
def test_a_conflict_is_the_commands_exit_code_8(percent, code, tmp_path, capsys):
    pp.to_json(oracle.to_net(GRID), path := str(tmp_path / "net.json"))
    assert main(["security", path, "--redispatch-percent", str(percent)]) == code
    assert ("conflict" in capsys.readouterr().out) == bool(code)


def test_a_run_blames_no_single_outage():
    with pytest.raises(tep.InfeasibleError) as raised:
        solved(GRID, contingencies=RULES)
    assert raised.value.outages == []


@pytest.mark.parametrize("method", first(1, METHODS))
def test_report_sets_one_of_the_two_aside(method):
    net = oracle.to_net(GRID)
    with pytest.warns(tep.TepWarning, match="set aside"):
        summary = tep.run(net, contingencies=REPORT, method=method, gap=1e-7)
    (aside,) = by_element(net.res_contingency.query("status == 'set_aside'"), "status").index
    cheap_mw = {("line", 0): 80, ("line", 1): 50}[aside]
    assert summary.n_set_aside == 1
    assert summary.objective == close_to(10 * cheap_mw + 20 * (108 - cheap_mw))
    assert judge(Study(GRID, {"contingencies": REPORT, "method": method}), thorough=False) == (
        RIGHT,
        "",
    )


def test_report_sets_nothing_aside_that_a_candidate_resolves():
    case = replace(GRID, candidates=(Candidate(replace(WEST, parallel=1), 1e4, beside=0),))
    _, summary = solved(case, contingencies=REPORT)
    assert (summary.n_set_aside, summary.investment_cost) == (0, 1e4)


def test_report_sets_aside_the_one_outage_that_is_in_conflict_with_two():
    """The west's outage wants 58 MW from the east, and each of the east's allows 50."""
    case = replace(GRID, branches=(WEST, *[replace(EAST, parallel=1)] * 2))
    net, _ = solved(case, contingencies=REPORT)
    assert list(net.res_contingency.status) == ["set_aside", "secure", "secure"]


def test_no_upgrade_is_bought_to_escape_an_outage_that_is_set_aside():
    line = (replace(WEST, parallel=1, rating_mw=200),)
    case = Case(3, LOADS, PLANTS[:1], line, (oracle.upgrade_of(line, 0, 7, 2),))
    net, summary = solved(case, contingencies=REPORT)
    assert summary.investment_cost == 0
    assert by_element(net.res_contingency, "status").to_dict() == {("line", 0): "set_aside"}
