"""A few seeds of the differential test, and proof that it notices a wrong answer."""

from dataclasses import replace

import pytest

import pp_robust_tep as tep
from tests.differential.judge import INFEASIBLE, RIGHT, judge
from tests.differential.magnitudes import STRETCHES, random_study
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
    assert len(times) == 2 * 2 * 3
    assert {name[:-5].strip() for s in studies for name in s.stretched} == set(STRETCHES)
    modes = {
        (study.benders, study.options["method"], own.preventive, own.islanding)
        for study in studies
        if (own := study.options.get("contingencies"))
    }
    assert len(modes) == 2 * 2 * 2 * 3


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
