"""Each way in which an outage is tied to the intact dispatch, and mixtures, against enumeration."""

from dataclasses import replace
from math import inf

import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import METHODS, close_to, first, solved
from tests.acceptance.test_pyomo_round_trip import optimise
from tests.differential.judge import RIGHT, judge
from tests.differential.studies import Study
from tests.oracle import Branch, Generator, Horizon, Load, Period, upgrade_of

LIMITED, SHORT_TERM = {"redispatch_percent": 8}, {"short_term_rating_percent": 115}
SHEDDING, LOST_POWER = {"max_shedding_mw": 6}, {"dclines": True, "gens": [1]}
COUPLINGS = {
    "free": {},
    "fixed": {"preventive": True},
    "limited": LIMITED,
    "short-term": SHORT_TERM,
    "limited, short-term": LIMITED | SHORT_TERM,
    "limited, shedding": LIMITED | SHEDDING,
    "fixed, lost power": {"preventive": True} | LOST_POWER,
    "all": LIMITED | SHORT_TERM | SHEDDING | LOST_POWER,
}


def mixed_case(seed):
    """A mesh with a spur and a lossy link. On offer are an upgrade, a twin and a new route."""
    case = oracle.random_case(seed, "cvar", strength=1.5)
    (samples,) = case.sets
    link = Generator(0, 30, 0, kind="dcline", to_bus=3, loss_percent=2, ramp_mw=10)
    twin, route, _ = case.candidates
    return replace(
        case,
        n_buses=case.n_buses + 1,
        branches=(*case.branches, Branch(1, case.n_buses, 0.1, 50)),
        loads=(*case.loads, Load(case.n_buses, 10)),
        generators=(*case.generators, link),
        candidates=(upgrade_of(case.branches, 0, 60, 1.5), replace(twin, max_circuits=1), route),
        sets=(replace(samples, samples_mw=samples.samples_mw[:4], alpha=0.5),),
    )


def rules(name):
    return tep.Contingencies(islanding="trip", **COUPLINGS[name])


def few_outages(name):
    """Of the lines, only the one that may be upgraded and the spur can be lost."""
    return replace(rules(name), lines=[0, 5], candidates=False)


CASE = mixed_case(69)


def test_the_couplings_ask_for_different_plans_at_different_costs():
    best = [oracle.optimum(CASE, contingencies=rules(name)) for name in COUPLINGS]
    assert len({round(one.objective) for one in best}) >= 7
    assert len({one.plan for one in best}) >= 4


@pytest.mark.parametrize("turn", first(1, [0, 1]))
@pytest.mark.parametrize("name", COUPLINGS)
def test_the_methods_for_large_grids_find_the_optimum(name, turn):
    method = METHODS[(list(COUPLINGS).index(name) + turn) % 2]
    options = {"contingencies": rules(name), "method": method, "gap": 1e-6}
    study = Study(CASE, options, benders=True, as_if_large=True)
    assert judge(study, thorough=False) == (RIGHT, "")


def test_with_periods_and_secure_hours():
    options = {"contingencies": few_outages("all"), "method": "exact", "gap": 1e-6}
    options |= {"cost_at": "secure_mean", "discount_rate": 0.05}
    study = Study(CASE, options, horizon=Horizon((Period(2030, 2, 0.8), Period(2032, 1, 0.95))))
    assert judge(study, thorough=False) == (RIGHT, "")


@pytest.mark.parametrize(
    ("name", "cost_at"),
    first(1, [("all", "secure_mean"), ("all", "worst"), ("fixed, lost power", "worst")]),
)
def test_the_pyomo_model_is_the_same_problem(name, cost_at):
    options = {"contingencies": few_outages(name), "cost_at": cost_at}
    net, best = oracle.to_net(CASE), oracle.optimum(CASE, **options)
    model = tep.to_pyomo(net, **options)
    assert optimise(model) == close_to(best.objective)
    assert tep.from_pyomo(net, model, lower_bound=0).objective == close_to(best.objective)
    assert best.objectives[oracle.plan_of(CASE, net)] == close_to(best.objective)


@pytest.mark.parametrize("cost_at", first(1, ["secure_mean", "worst"]))
def test_a_project_is_appraised_under_the_rules_of_the_run(cost_at):
    decided = tuple(replace(one, min_circuits=1) for one in CASE.candidates)
    case, options = replace(CASE, candidates=decided), {"contingencies": few_outages("all")}
    options |= {"method": "exact", "cost_at": cost_at}
    net, _ = solved(case, **options)
    costs = oracle.optimum(CASE, **options).objectives
    table = tep.appraise(pp.from_json_string(pp.to_json(net)))
    assert len(table) == len(decided)
    for row in table.itertuples():
        less = oracle.Plan(
            tuple(int(key != (row.element_type, row.element)) for key in case.offered)
        )
        saving = costs[less] + row.investment_cost - costs[oracle.everything_built(case)]
        assert row.needed == (saving == inf)
        assert row.min_saving - 1e-3 <= saving <= row.max_saving + 1e-3
        assert row.saving == pytest.approx(saving, abs=1e-2)
