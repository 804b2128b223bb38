"""A few seeds of the differential test, and proof that it notices a wrong answer."""

from dataclasses import replace
from random import Random

import pytest

import pp_robust_tep as tep
from tests.acceptance.checks import solved
from tests.acceptance.test_conflicts import GRID
from tests.acceptance.test_three_steps import linked, town
from tests.differential.judge import INFEASIBLE, RIGHT, judge
from tests.differential.magnitudes import STRETCHES, random_study
from tests.differential.outage_tables import check_security_table
from tests.differential.replay import check_in_pandapower
from tests.differential.studies import Study
from tests.oracle import Branch, Candidate, Case, Generator, Load, load_budget


@pytest.mark.parametrize("seed", range(12))
def test_a_random_study(seed):
    assert judge(random_study(seed), seed)[0] in (RIGHT, INFEASIBLE)


def test_the_seeds_mix_everything():
    studies = [random_study(seed) for seed in range(800)]
    cases = [study.case for study in studies]
    kinds = {kind for case in cases for kind, _ in (*case.powers, *case.existing, *case.offered)}
    assert kinds == {
        *("line", "trafo", "impedance", "switch", "dcline", "ext_grid", "gen", "sgen", "storage"),
        *("load", "motor", "ward", "xward", "shunt", "asymmetric_load", "asymmetric_sgen"),
        *("candidate_line", "candidate_trafo", "candidate_impedance", "candidate_dcline"),
    }
    assert any(case.stars for case in cases)
    assert any(one.steering_degree for case in cases for one in case.branches)
    times = {
        (bool(study.horizon.periods), bool(study.horizon.states), study.options.get("cost_at"))
        for study in studies
    }
    assert len(times) == 2 * 2 * 4
    assert {name[:-5].strip() for s in studies for name in s.stretched} == set(STRETCHES)
    modes = {
        (study.benders, study.options["method"], own.preventive, own.islanding)
        for study in studies
        if (own := study.options.get("contingencies"))
    }
    assert len(modes) == 2 * 2 * 2 * 3
    limits = {
        (type(own.redispatch_percent), type(own.short_term_rating_percent), own.max_shedding_mw > 0)
        for study in studies
        if (own := study.options.get("contingencies"))
    }
    assert {(str, str, True), (int, float, True), (int, type(None), False)} <= limits


def _spur_study():
    """Two lines of 60 MW feed 70 MW, so a third is needed. Line 2 is a spur."""
    loads = Load(1, 50), Load(2, 20)
    lines = Branch(0, 1, 0.1, 60), Branch(0, 1, 0.1, 60), Branch(1, 2, 0.1, 60)
    offers = Candidate(lines[0], 100, beside=0), Candidate(lines[2], 30, beside=2)
    case = Case(3, loads, (Generator(0, 200, 10),), lines, offers, (load_budget(loads, 0.1, 1),))
    return Study(case, {"contingencies": tep.Contingencies(islanding="trip")})


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        ({"emergency_rating_percent": 150}, "fails or is not allowed"),
        ({"islanding": "balance"}, "false bound"),
        ({"islanding": "skip"}, "is secure, but"),
    ],
)
def test_it_notices_the_answer_to_another_question(mistake, complaint, monkeypatch):
    def run(net, contingencies, true_run=tep.run, **options):
        return true_run(net, contingencies=replace(contingencies, **mistake), **options)

    assert judge(_spur_study()) == (RIGHT, "")
    monkeypatch.setattr(tep, "run", run)
    with pytest.raises(AssertionError, match=complaint):
        judge(_spur_study())


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        ({"redispatch_percent": 10.1}, "too low"),
        ({"redispatch_percent": 9.9}, "false bound"),
        ({"max_shedding_mw": 5.1}, "too low"),
        ({"short_term_rating_percent": 141}, "false bound"),
        ({"dclines": False}, "too low"),
    ],
)
def test_it_notices_a_limit_that_is_a_little_off(mistake, complaint, monkeypatch):
    """85 MW may come in, which is 141.7% of the line."""

    def run(net, contingencies, true_run=tep.run, **options):
        return true_run(net, contingencies=replace(contingencies, **mistake), **options)

    limits = {"redispatch_percent": 10, "short_term_rating_percent": 150, "max_shedding_mw": 5}
    rules = tep.Contingencies(lines=False, dclines=True, **limits)
    monkeypatch.setattr(tep, "run", run)
    with pytest.raises(AssertionError, match=complaint):
        judge(Study(linked(), {"contingencies": rules}), thorough=False)


def test_it_notices_a_needless_circuit_within_the_gap(monkeypatch):
    def run(net, true_run=tep.run, **options):
        net.candidate_line["min_circuits"] = 1
        return replace(true_run(net, **options), lower_bound=0.0)

    study = _spur_study()
    monkeypatch.setattr(tep, "run", run)
    with pytest.raises(AssertionError, match="needless"):
        judge(replace(study, options=study.options | {"gap": 0.5}), thorough=False)


@pytest.mark.parametrize(
    ("percent", "status", "complaint"),
    [(10, "secure", "share no dispatch"), (15, "conflict", "it is secure")],
)
def test_it_notices_a_conflict_that_is_missed_or_made_up(percent, status, complaint, monkeypatch):
    def check_security(*arguments, true_check=tep.check_security, **options):
        table = true_check(*arguments, **options)
        table.loc[1:2, "status"] = status
        return table

    study = Study(GRID, {"contingencies": tep.Contingencies(redispatch_percent=percent)})
    monkeypatch.setattr(tep, "check_security", check_security)
    with pytest.raises(AssertionError, match=complaint):
        check_security_table(study, study.to_net())


@pytest.mark.parametrize(
    ("name", "limit", "complaint"),
    [
        ("redispatch_percent", 10, "moves by"),
        ("short_term_rating_percent", 135, "overloads"),
    ],
)
def test_the_replay_notices_a_step_beyond_its_limit(name, limit, complaint):
    net, _ = solved(town(), contingencies=tep.Contingencies(**{name: 1.02 * limit}))
    rules = tep.Contingencies(**{name: limit})
    with pytest.raises(AssertionError, match=complaint):
        check_in_pandapower(Study(town(), {"contingencies": rules}), net, Random(0))


@pytest.mark.parametrize(
    ("column", "value", "complaint"),
    [
        ("status", "secure", "it is not secure"),
        ("shortfall_mw", 14.0, "MW are short"),
        ("limiting", [], "more branches are in the way"),
        ("demand", {("load", 0): 60, ("load", 1): 20}, "outside the set"),
        ("cut_off_mw", 20.0, "MW are cut off"),
    ],
)
def test_it_notices_a_wrong_security_table(column, value, complaint, monkeypatch):
    def check_security(*arguments, true_check=tep.check_security, **options):
        table = true_check(*arguments, **options)
        table.at[1, column] = value
        return table

    monkeypatch.setattr(tep, "check_security", check_security)
    with pytest.raises(AssertionError, match=complaint):
        judge(_spur_study())


@pytest.mark.parametrize("after_an_outage", [False, True])
def test_it_notices_a_dispatch_that_pandapower_does_not_bear_out(after_an_outage, monkeypatch):
    def apply_plan(net, true_apply=tep.apply_plan, **arguments):
        expanded = true_apply(net, **arguments)
        expanded.load.loc[0, "p_mw"] += 0.01 * (("outage" in arguments) == after_an_outage)
        return expanded

    monkeypatch.setattr(tep, "apply_plan", apply_plan)
    with pytest.raises(AssertionError, match="planned"):
        judge(_spur_study())
