"""Periods, operating states and what operation costs: on paper, and by enumeration."""

import os
from dataclasses import replace
from math import inf
from random import Random

import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep import tuning
from tests import oracle
from tests.acceptance.checks import close_to
from tests.oracle import (
    Branch,
    Candidate,
    Case,
    Generator,
    Horizon,
    Load,
    Period,
    State,
    schedule_of,
)

N_SEEDS = int(os.environ.get("N_SCHEDULE_SEEDS", 12))
YEARS = (2030, 3), (2033, 2), (2035, 10)


def line(rating_mw):
    """Lines share a flow by their ratings."""
    return Branch(0, 1, 10 / rating_mw, rating_mw)


def town(*candidates):
    """100 MW at bus 1, on a line that carries no more. A MWh costs 1."""
    return Case(2, (Load(1, 100),), (Generator(0, 1000, 1),), (line(100),), candidates)


def growing(case, loads_mw):
    net = oracle.to_net(case)
    for year, load_mw in enumerate(loads_mw, start=2030):
        tep.create_period(net, year, 1, {("load", "p_mw"): load_mw})
    return net


def test_a_circuit_is_built_when_it_is_needed_and_no_sooner():
    net = growing(town(Candidate(line(50), 10, max_circuits=3)), [100, 140, 140, 240])
    summary = tep.run(net, operating_hours=2, discount_rate=0.1)
    assert net.res_build[["year", "circuits"]].to_numpy().tolist() == [[2031, 1], [2033, 2]]
    invested = 10 / 1.1 + 10 / 1.1**2 + 30 / 1.1**3
    operated = 2 * (100 + 140 / 1.1 + 140 / 1.1**2 + 240 / 1.1**3)
    assert summary.investment_cost == close_to(invested)
    assert summary.operating_cost == summary.copper_plate_cost == close_to(operated)
    assert net.res_candidate_line.iloc[0].tolist() == [True, 3, close_to(invested)]
    assert net.res_operating_state.cost_per_hour.tolist() == close_to([100, 140, 140, 240])
    assert net.res_dispatch.groupby("year").p_mw.sum().tolist() == close_to([100, 140, 140, 240])
    assert "2033: build 2 ×" in str(summary)


def test_building_for_each_year_in_turn_costs_more_than_the_best_schedule():
    """The small line does for the first year, but then stands beside the large one for ever."""
    case, loads_mw = town(Candidate(line(50), 10), Candidate(line(200), 15)), [140, 280, 280]
    in_turn, standing = 0.0, oracle.to_net(case)
    for load_mw in loads_mw:
        standing.load["p_mw"] = float(load_mw)
        in_turn += tep.run(standing, operating_hours=0).objective
        standing.candidate_line["min_circuits"] = standing.res_candidate_line.circuits
    summary = tep.run(net := growing(case, loads_mw), operating_hours=0)
    assert (in_turn, summary.objective, summary.status) == (60, 45, "optimal")
    assert net.res_build[["element", "year"]].to_numpy().tolist() == [[1, 2030]]


def test_a_circuit_stays_when_demand_falls():
    net = growing(town(Candidate(line(50), 10)), [140, 90])
    assert tep.run(net, operating_hours=0).objective == 20


def test_a_state_without_hours_is_served_and_free():
    net = oracle.to_net(town(Candidate(line(50), 10)))
    tep.create_operating_state(net, "usual", 3)
    tep.create_operating_state(net, "storm", 0, {("line", "df"): 0.8, ("load", "scaling"): 1.1})
    summary = tep.run(net)
    assert (summary.investment_cost, summary.operating_cost) == (10, close_to(300))


def test_a_capital_cost_becomes_an_annuity():
    net = growing(town(Candidate(line(50), 1000)), [140, 140])
    net.candidate_line["lifetime_years"] = 40.0
    yearly = 1000 * 0.05 / (1 - 1.05**-40)
    summary = tep.run(net, operating_hours=0, discount_rate=0.05)
    assert summary.objective == close_to(yearly + yearly / 1.05)


@pytest.mark.parametrize("method", ["affine", "exact"])
def test_one_period_with_one_state_is_the_plain_run(method):
    plain, timed = tep.networks.garver6y(), tep.networks.garver6y()
    tep.create_period(timed, 2030, 1)
    tep.create_operating_state(timed, "all", 1)
    expected, found = tep.run(plain, method=method), tep.run(timed, method=method)
    assert (found.objective, found.lower_bound) == (expected.objective, expected.lower_bound)
    for table in ("res_candidate_line", "res_dispatch", "res_dispatch_rule", "res_tep_branch"):
        pd.testing.assert_frame_equal(timed[table], plain[table])


def test_an_infeasible_study_names_its_year_and_state():
    net = growing(town(Candidate(line(50), 10)), [100, 140, 145])
    tep.create_operating_state(net, "mild", 1)
    tep.create_operating_state(net, "frost", 1, {("load", "scaling"): 1.1})
    with pytest.raises(tep.InfeasibleError, match=r"year: 2031\s+operating state: frost") as info:
        tep.run(net)
    assert (info.value.year, info.value.operating_state) == (2031, "frost")
    assert info.value.shortfall_mw == {1: close_to(4)}


def test_options_that_do_not_go_with_the_net_are_refused_together():
    net = growing(town(), [90, 100])
    tep.create_operating_state(net, "all", 1)
    with pytest.raises(tep.InputError) as info:
        tep.run(net, method="sdp", operating_hours=1, cost_at="mean")
    assert {own.column for own in info.value.problems} == {"method", "operating_hours", "cost_at"}


def random_study(seed):
    rng = Random(f"schedule {seed}")
    cost_at = ("worst", "worst", "reference", "mean")[seed % 4]
    kinds = ["cvar", "several"] if cost_at == "mean" else ["budget", "cvar", "wind", None]
    features = rng.sample(
        ["switching", "exclusive_group", "upgrade", "stepped_costs"], seed % 3 > 0
    )
    options = {"method": rng.choice(["affine", "exact"]), "cost_at": cost_at}
    options["discount_rate"] = rng.choice([0, 0.07])
    if has_outages := rng.random() < 0.5:
        options["contingencies"] = tep.Contingencies(
            emergency_rating_percent=130, islanding="skip", preventive=rng.random() < 0.3
        )
    if rng.random() < 0.25:
        options["shedding_cost"] = 200.0
    if rng.random() < 0.25:
        options["max_investment"] = rng.uniform(500, 2500)
    case = oracle.random_case(seed, rng.choice(kinds), *features, strength=1.1 + 0.4 * has_outages)
    offers = tuple(replace(one, max_circuits=1) for one in case.candidates)
    if seed % 5 == 0 and not has_outages:
        case = oracle.congested_case(seed, "cvar" if cost_at == "mean" else "budget")
    else:
        case = replace(case, candidates=offers)
    growths = [rng.uniform(0.6, 0.9), rng.uniform(0.7, 1.05), 1.0][-rng.choice([2, 3]) :]
    states = {"peak": (rng.choice([0, 0.1]), 1.0), "night": (rng.choice([0, 0.2, 1]), 0.8)}
    earliest = [rng.choice([2030, 2030, 2030, 2032]) for _ in case.candidates]
    return case, growths, states, earliest, options


def enumerated_study(seed, is_capped=True):
    case, growths, states, earliest, options = random_study(seed)
    if not is_capped:
        options.pop("max_investment", None)
    offers = zip(case.candidates, earliest, strict=True)
    case = replace(case, candidates=tuple(replace(one, earliest_year=y) for one, y in offers))
    periods = tuple(Period(*years, growth) for years, growth in zip(YEARS, growths, strict=False))
    horizon = Horizon(periods, tuple(State(name, *own) for name, own in states.items()))
    objectives = oracle.best_schedule(case, horizon, **options).objectives
    return case, oracle.to_net(case, horizon), periods, options, objectives


@pytest.mark.parametrize("seed", range(N_SEEDS))
def test_against_every_schedule(seed, monkeypatch):
    case, net, periods, options, objectives = enumerated_study(seed)
    best = min(objectives.values(), default=inf)
    for _ in ("in extensive form", "by Benders cuts"):
        if best == inf:
            with pytest.raises(tep.InfeasibleError):
                tep.run(net, **options)
        else:
            summary = tep.run(net, gap=1e-6, **options)
            own = objectives[schedule_of(case, net, [period.year for period in periods])]
            assert summary.objective == pytest.approx(own, rel=3e-6, abs=1e-6)
            assert summary.objective == close_to(summary.investment_cost + summary.operating_cost)
            assert summary.lower_bound <= best + 1e-7 * abs(best)
            assert (summary.status, own) == ("optimal", pytest.approx(best, rel=3e-6, abs=1e-6))
        monkeypatch.setattr(tuning, "CHOICES_IN_EXTENSIVE_FORM", 0)
        monkeypatch.setattr(tuning, "CHOICES_IN_EXTENSIVE_FORM_WITH_OUTAGES", 0)
        monkeypatch.setattr(tuning, "NEW_ROUTES_IN_BENDERS_FORM", 1)
