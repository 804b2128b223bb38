"""`appraise`: on paper, and against the enumeration of every plan less one project."""

import copy
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import inf
from random import Random

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep import tuning
from pp_robust_tep.net.results.wording import amount
from pp_robust_tep.search.appraisal import Trial
from pp_robust_tep.search.outages import OutageCheck
from pp_robust_tep.solvers.clock import Stopped
from tests import oracle
from tests.acceptance.test_schedules import (
    YEARS,
    enumerated_study,
    line,
    random_study,
    schedule_of,
    town,
)
from tests.oracle import Branch, Candidate, Case, Generator, Load, known
from tests.oracle.operation import Operation, hourly_cost, survives
from tests.oracle.outages import outages_of
from tests.oracle.schedules import with_loads_times
from tests.oracle.shortfall import shortfall_range_mw

N_SEEDS = int(os.environ.get("N_APPRAISAL_SEEDS", 5))
pytestmark = pytest.mark.filterwarnings("ignore:.*are set aside")


def harbour():
    """Two lines of 100 MW feed 138 MW in the winter of 2035."""
    net = oracle.to_net(replace(town(Candidate(line(100), 10)), branches=(line(100), line(100))))
    net.line["name"] = ["Coast", "North–Harbour"]
    tep.create_period(net, 2030, 5, {("load", "p_mw"): 60})
    tep.create_period(net, 2035, 5, {("load", "p_mw"): 92})
    tep.create_operating_state(net, "summer", 1)
    tep.create_operating_state(net, "winter peak", 1, {("load", "scaling"): 1.5})
    tep.run(net, contingencies=tep.Contingencies(lines=[0]))
    return net


def trade():
    """50 MW more can come at 1 in place of 3, which saves 100 an hour."""
    generators = Generator(0, 1000, 1), Generator(1, 1000, 3)
    return Case(2, (Load(1, 200),), generators, (line(100),), (Candidate(line(50), 95),))


def test_a_needed_project_names_the_outage_the_branch_and_the_moment():
    net = harbour()
    before = copy.deepcopy(net)
    (row,) = tep.appraise(net).itertuples()
    assert row.reason == (
        "Without it, the loss of Coast overloads North–Harbour by 38 MW in the winter peak of 2035."
    )
    assert (row.needed, row.saving, row.benefit_cost_ratio) == (True, inf, inf)
    assert (row.outage, row.year, row.operating_state) == (("line", 0), 2035, "winter peak")
    assert (row.limiting, row.shortfall_mw) == ([("line", 1)], pytest.approx(38))
    assert row.overloads_mw == {("line", 1): pytest.approx(38)}
    assert (row.circuits, row.investment_cost) == (1, 50)
    assert pp.to_json(net) == pp.to_json(before)


def test_the_worst_failure_is_named_though_a_slight_one_comes_first():
    """One line of 100 MW is left, which is 0.1 MW too little in the first year."""
    net = oracle.to_net(replace(town(Candidate(line(200), 10)), branches=(line(100), line(100))))
    for year, load_mw in ((2030, 100.1), (2035, 162), (2040, 130)):
        tep.create_period(net, year, 5, {("load", "p_mw"): load_mw})
    tep.run(net, contingencies=tep.Contingencies(lines=[0]))
    (row,) = tep.appraise(net).itertuples()
    assert (row.year, row.shortfall_mw, row.is_worst) == (2035, pytest.approx(62), True)


def test_a_failure_says_so_if_time_ran_out_before_the_others_were_compared(monkeypatch):
    def stop(*_):
        raise Stopped

    monkeypatch.setattr(Trial, "failures", stop)
    (row,) = tep.appraise(harbour()).itertuples()
    assert (row.needed, row.is_worst) == (True, False)
    assert row.reason.endswith("Time ran out: another failure may be worse.")


def test_a_project_that_pays_says_how_often():
    tep.run(net := oracle.to_net(trade()), operating_hours=2)
    (row,) = tep.appraise(net).itertuples()
    assert (row.needed, row.outage, row.reason) == (False, None, "Saves 2.1 times its cost.")
    assert [row.min_saving, row.saving, row.max_saving] == pytest.approx([200] * 3)


def test_a_prescribed_project_does_not_pass_for_a_good_one():
    net = oracle.to_net(trade())
    net.candidate_line["min_circuits"] = 1
    tep.run(net, operating_hours=0.5)
    assert tep.appraise(net).reason[0] == (
        "Prescribed by min_circuits. The plan holds without it, and it saves only 53% of its cost."
    )


@pytest.mark.parametrize("as_group", [True, False])
def test_an_upgrade_is_not_credited_with_the_outage_of_the_branch_that_it_replaces(as_group):
    upgrade = Candidate(Branch(0, 1, 0.1, 200), 10, min_circuits=1, replaces=0)
    groups = {"7": [("line", 0)]} if as_group else None
    rules = tep.Contingencies([1] if as_group else [0, 1], candidates=False, groups=groups)
    net = oracle.to_net(replace(town(upgrade), branches=(line(100), line(100))))
    tep.run(net, contingencies=rules)
    (row,) = tep.appraise(pp.from_json_string(pp.to_json(net))).itertuples()
    assert (row.needed, row.outage) == (False, None)
    weak = oracle.to_net(replace(town(upgrade), branches=(line(100), line(60))))
    with pytest.raises(tep.InfeasibleError, match="short: bus 1 by 40 MW"):
        tep.run(weak, contingencies=rules)


def test_a_project_may_be_needed_by_a_sample_outside_the_set():
    net = oracle.to_net(town(Candidate(line(50), 10)))
    tep.create_cvar_uncertainty(net, pd.DataFrame({0: [70.0, 70.0, 105.0, 120.0]}), 0.0)
    tep.run(net, cost_at="mean")
    (row,) = tep.appraise(net).itertuples()
    assert row.reason.startswith("Without it, an observed demand overloads line 0")
    assert (row.shortfall_mw, row.demand["load", 0]) == pytest.approx((20, 120))


def test_a_project_may_be_needed_by_two_outages_together():
    """Each plant may send 40 MW if one of its two lines can be lost, and the town takes 100."""
    lines = tuple(Branch(bus, 2, 0.1, 40) for bus in (0, 0, 1, 1))
    plants = Generator(0, 100, 1), Generator(1, 100, 1)
    net = oracle.to_net(Case(3, (Load(2, 100),), plants, lines, (Candidate(lines[0], 10),)))
    tep.run(net, contingencies=tep.Contingencies(preventive=True))
    (row,) = tep.appraise(net).itertuples()
    assert (row.needed, row.outage) == (True, None)
    assert row.reason == "Without it, no one dispatch of the intact grid survives all outages."


@pytest.mark.parametrize("method", ["affine", "exact"])
def test_a_project_that_only_a_linear_rule_needs_says_so(method):
    case = known.NO_AFFINE_RULE
    offers = tuple(Candidate(own, 1e4) for own in case.branches)
    tep.run(net := oracle.to_net(replace(case, candidates=offers)))
    net.candidate_line["min_circuits"] = net.res_candidate_line.circuits
    tep.run(net, method=method)
    (row,) = tep.appraise(net).itertuples()
    assert row.needed == ("no linear dispatch rule" in row.reason) == (method == "affine")


def test_what_time_cuts_off_is_undecided():
    (row,) = tep.appraise(harbour(), time_limit_s=0).itertuples()
    assert row.needed is pd.NA
    assert np.isnan([row.saving, row.benefit_cost_ratio, row.shortfall_mw]).all()
    assert row.reason.startswith("Not decided")


def test_an_empty_plan_has_an_empty_table():
    tep.run(net := oracle.to_net(town(Candidate(line(50), 10))))
    table = tep.appraise(net)
    assert table.empty
    assert table.dtypes.equals(tep.appraise(harbour()).dtypes)


def test_mistakes_are_refused_together():
    net = oracle.to_net(trade())
    with pytest.raises(tep.InputError, match="no results"):
        tep.appraise(net)
    tep.run(net, flow="path")
    with pytest.raises(tep.InputError) as info:
        tep.appraise(net, executor=2, time_limit_s=-1)
    assert {own.column for own in info.value.problems} == {"flow", "executor", "time_limit_s"}


def test_an_edited_net_is_refused():
    net = harbour()
    net.line["max_i_ka"] *= 2
    with pytest.raises(tep.InputError, match="has changed since"):
        tep.appraise(net)


def test_no_outage_is_screened_twice_for_a_project_and_an_executor_changes_nothing(
    monkeypatch, capsys
):
    net = oracle.to_net(oracle.random_case(3, "budget", strength=2.5))
    net.candidate_line["min_circuits"] = 1
    tep.run(net, contingencies=tep.Contingencies(islanding="skip", unsurvivable="report"))
    screened, screen = [], OutageCheck.findings

    def counting(self, outages, *how):
        screened.extend((self.stages.key, condition) for condition in outages)
        return screen(self, outages, *how)

    monkeypatch.setattr(tuning, "LIKELY_OUTAGES", 2)
    with monkeypatch.context() as patch:
        patch.setattr(OutageCheck, "findings", counting)
        alone = tep.appraise(net, progress=True)
    assert not alone.needed.all()
    assert len(screened) == len(set(screened)) > 2 * len(alone)
    assert f"{len(alone)}/{len(alone)}" in capsys.readouterr().err
    for name in ("WORK_TIMED_S", "WORK_WORTH_SHARING_S"):
        monkeypatch.setattr(tuning, name, 0)
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(tep.appraise(net, executor=pool), alone)


def without(case, plan, key):
    pairs = zip(case.offered, plan.circuits, strict=True)
    return replace(plan, circuits=tuple(0 if own == key else count for own, count in pairs))


def serves_with(overloads_mw, case, plan, lost, rules, point):
    """Whether the point is served if these branches may carry so much more."""
    operation = Operation(case, plan, np.atleast_2d(point), False)
    factor = rules.emergency_rating_percent / 100 if lost else 1.0

    def uprated(key, one):
        left = max(one.parallel - bool(lost and key in lost.members), 1)
        return replace(one, rating_mw=one.rating_mw + overloads_mw.get(key, 0) / left / factor)

    operation.grid = [(key, uprated(key, one)) for key, one in operation.grid]
    operation.survive(lost, rules) if lost else operation.carry_intact()
    return operation.program.minimise(operation.p, np.zeros(1)) is not None


def check_none_is_worse(row, case, less, point, rules, set_aside):
    """At the demand that the row names, no other outage fails by more."""
    others = (
        [own for own in outages_of(case, less, rules) if own.key not in set_aside] if rules else []
    )
    for lost in (None, *others):
        assert shortfall_range_mw(case, less, lost, rules, point)[0] <= row.shortfall_mw + 1e-3


def check_row(row, moments, method, cost_at="worst", **options):
    """`moments` has the discounted hours, the case and the plan, by year and state."""
    key, saving = (row.element_type, row.element), 0.0
    for hours, case, plan in moments.values():
        if (less := without(case, plan, key)) == plan:
            continue
        if hourly_cost(case, less, method, cost_at, **options) == inf:
            saving = inf
            break
        costs = [hourly_cost(case, own, "exact", cost_at, **options) for own in (less, plan)]
        saving += hours * (costs[0] - costs[1])
    assert row.needed == (saving == inf)
    assert row.saving == pytest.approx(saving, rel=1e-5, abs=1e-3)
    assert row.min_saving - 1e-3 <= saving <= row.max_saving + 1e-3
    if row.shortfall_mw > 0 and "observed" not in row.reason:
        when = tuple(None if own is pd.NA else own for own in (row.year, row.operating_state))
        _, case, plan = moments[when]
        less, rules = without(case, plan, key), options.get("contingencies")
        lost = row.outage and next(o for o in outages_of(case, less, rules) if o.key == row.outage)
        assert row.outage not in options.get("set_aside", ())
        assert not survives(case, less, lost, rules, "exact", options.get("shedding_cost"))
        if "shedding_cost" not in options:
            point = np.array([row.demand[own] for own in oracle.elements(case)])
            least_mw, most_mw = shortfall_range_mw(case, less, lost, rules, point)
            assert least_mw - 1e-4 <= row.shortfall_mw <= most_mw + 1e-4
            check_none_is_worse(row, case, less, point, rules, options.get("set_aside", ()))
            if row.overloads_mw and not (lost and rules.preventive):
                for share, is_enough in ((1.001, True), (0.99, False)):
                    more_mw = {own: share * mw for own, mw in row.overloads_mw.items()}
                    assert serves_with(more_mw, case, less, lost, rules, point) == is_enough


@pytest.mark.parametrize("seed", range(2 * N_SEEDS))
def test_against_enumeration(seed, monkeypatch):
    rng = Random(f"appraisal {seed}")
    monkeypatch.setattr(tuning, "LIKELY_OUTAGES", rng.choice([0, 2, 24]))
    options = {"method": rng.choice(["affine", "exact"])}
    if has_outages := seed % 3 > 0:
        options["contingencies"] = tep.Contingencies(
            gens=rng.random() < 0.2,
            candidates=rng.random() < 0.7,
            emergency_rating_percent=120,
            preventive=rng.random() < 0.3,
            islanding=rng.choice(["balance", "trip", "skip"]),
            unsurvivable="report",
        )
    if rng.random() < 0.25:
        options["shedding_cost"] = 200.0
    features = rng.sample(["switching", "upgrade", "min_circuits", "stepped_costs"], seed % 2)
    kind = rng.choice(["budget", "cvar", "wind", None])
    case = oracle.random_case(seed, kind, *features, strength=1 + 0.4 * has_outages)
    case = oracle.congested_case(seed) if seed % 6 == 0 else case
    net, hours = oracle.to_net(case), rng.choice([0, 1, 100])
    try:
        tep.run(net, operating_hours=hours, **options)
    except tep.InfeasibleError:
        assert oracle.optimum(case, **options).objective == inf
        return
    table, plan = tep.appraise(net), oracle.plan_of(case, net)
    assert table.circuits.tolist() == [count for count in plan.circuits if count]
    assert table.investment_cost.sum() == pytest.approx(oracle.investment(case, plan))
    if has_outages:
        aside = net.res_contingency.query("status == 'set_aside'")
        options["set_aside"] = frozenset(zip(aside.element_type, aside.element, strict=True))
    for row in table.itertuples():
        check_row(row, {(None, None): (hours, case, plan)}, **options)


@pytest.mark.parametrize("seed", range(N_SEEDS))
def test_against_enumeration_over_periods_and_states(seed):
    case, growths, states, earliest, options = random_study(seed)
    options.pop("max_investment", None)
    net, rate = oracle.to_net(case), options.pop("discount_rate")
    net.candidate_line["earliest_year"] = earliest
    # So that some projects are built for what they save.
    net.candidate_line["construction_cost"] *= 0.01
    for name, (hours, factor) in states.items():
        tep.create_operating_state(net, name, 10 * hours, {("load", "scaling"): factor})
    periods = list(zip(YEARS, growths, strict=False))
    for (year, n_years), growth in periods:
        tep.create_period(net, year, n_years, {("load", "p_mw"): growth * net.load.p_mw})
    try:
        summary = tep.run(net, discount_rate=rate, **options)
    except tep.InfeasibleError:
        assert min(enumerated_study(seed, is_capped=False)[-1].values(), default=inf) == inf
        return
    moments, plans = {}, schedule_of(case, net, [year for (year, _), _ in periods])
    for ((year, n_years), growth), plan in zip(periods, plans, strict=True):
        weight = sum((1 + rate) ** (2030 - own) for own in range(year, year + n_years))
        for name, (hours, factor) in states.items():
            moments[year, name] = 10 * weight * hours, with_loads_times(case, growth * factor), plan
    table = tep.appraise(net)
    assert table.investment_cost.sum() == pytest.approx(summary.investment_cost)
    for row in table.itertuples():
        check_row(row, moments, **options)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (38.04, "38"),
        (0.012345, "0.0123"),
        (45_678, "45,700"),
        (999_700, "1 million"),
        (-1_254_321, "-1.25 million"),
        (16_696_715_509, "16.7 billion"),
    ],
)
def test_amounts_are_written_as_a_person_would(value, text):
    assert amount(value) == text
