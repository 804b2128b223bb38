"""Runs a study, and holds what comes back against enumeration."""

import warnings
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from math import inf
from random import Random
from statistics import median_low
from unittest import mock

import numpy as np

import pp_robust_tep as tep
from pp_robust_tep import tuning
from pp_robust_tep.search.rules import forms
from tests import oracle
from tests.differential.magnitudes import with_load_times
from tests.differential.outage_tables import (
    check_contingency_table,
    check_security_table,
    possibly_set_aside,
)
from tests.differential.replay import check_in_pandapower
from tests.oracle.operation import TANGENTS, survives
from tests.oracle.outages import under_both_names
from tests.oracle.schedules import discounted_years
from tests.oracle.steps import has_limits

RIGHT, INFEASIBLE, REFUSED, OPEN = "right", "rightly infeasible", "refused", "open"
_ROUNDING, _CERTIFIED_MW = 5e-6, 1e-5
_TIME_LIMIT_S = 20  # a hundred times what a study takes


_BENDERS = "CHOICES_IN_EXTENSIVE_FORM", "CHOICES_IN_EXTENSIVE_FORM_WITH_OUTAGES"
_LARGE = (
    *("FEW_BINARIES", "FEW_ENTRIES", "MANY_CHOICES", "FEW_UNDECIDED_CHOICES"),
    "CHOICES_QUICK_FOR_SIMPLEX",
)


@contextmanager
def code_paths(study):
    """Sets to 0 the thresholds below which a grid counts as small."""
    lowered = [(tuning, name) for name in _BENDERS * study.benders + _LARGE * study.as_if_large]
    with ExitStack() as stack:
        for module, name in lowered + [(forms, "_SMALL_FULL_RULE")] * study.as_if_large:
            stack.enter_context(mock.patch.object(module, name, 0))
        yield


def judge(study, seed=0, thorough=True):
    """The outcome and a remark on it. A wrong answer is an `AssertionError`.

    Open is an answer that is true but incomplete: a gap is left, or a solver gave up and said so.
    `seed` picks what is replayed. Unless `thorough`, `check_security` and `rundcpp` each get
    one study in four, as they take as long as all the rest.
    """
    net = study.to_net()
    with code_paths(study), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = tep.run(net, progress=False, time_limit_s=_TIME_LIMIT_S, **study.options)
        except tep.InputError as error:
            assert study.stretched, f"an everyday study is refused: {error}"
            return REFUSED, str(error)
        except (tep.SolverError, tep.TimeLimitError) as error:
            assert "exceeds a verified" not in str(error), f"crossed bounds: {error}"
            return OPEN, str(error)
        except tep.InfeasibleError as error:
            answer = error
        told = [str(one.message) for one in caught if one.category is tep.TepWarning]
        told = [text for text in told if "to_json" not in text and "phases" not in text]
        assert not any("exceeds a verified" in text for text in told), f"crossed bounds: {told}"
        try:
            _check(study, net, answer, Random(seed), thorough)
        except AssertionError:
            if (rounded := _without_negligible_loads(study)) is study:
                raise
            _check(rounded, net, answer, Random(seed), thorough)
    if isinstance(answer, tep.InfeasibleError):
        return INFEASIBLE, ""
    if answer.status != "optimal":
        return OPEN, f"{answer.status} at a gap of {answer.gap:.2g} {told}"
    return RIGHT, ""


def _without_negligible_loads(study):
    """A load within the tolerance on power may be served or not."""
    for element, one in study.case.powers.items():
        if element[0] == "load" and 0 < getattr(one, "p_mw", 0) < _CERTIFIED_MW:
            study = with_load_times(study, element, 0.0)
    return study


def _check(study, net, answer, rng, thorough):
    options = study.options
    best = _optimum(study)
    if options.get("contingencies") and (thorough or rng.random() < 0.25):
        check_security_table(study, net)
    if isinstance(answer, tep.InfeasibleError):
        _check_infeasibility(study, best, answer)
        return
    *others, last = possibly_set_aside(study, best.set_aside, net)
    for set_aside in others:
        with suppress(AssertionError):
            _check_answer(study, _optimum(study, set_aside=set_aside), net, answer)
            break
    else:
        best = best if last == best.set_aside else _optimum(study, set_aside=last)
        _check_answer(study, best, net, answer)
    if options.get("flow", "dc") in ("dc", "cycle") and (thorough or rng.random() < 0.25):
        check_in_pandapower(study, net, rng)


def _check_answer(study, best, net, summary):
    _check_plan(study, best, net, summary)
    if study.options.get("contingencies"):
        check_contingency_table(study, best, net)


def _optimum(study, **changes):
    kept = {name: value for name, value in study.options.items() if name not in ("gap", "solver")}
    return oracle.best_schedule(study.case, study.horizon, **kept | changes)


def _check_plan(study, best, net, summary):
    case, options = study.case, study.options
    plan = study.schedule_in(net)
    assert plan[-1] == oracle.plan_of(case, net), "the tables of the plan and its steps differ"
    own = best.objectives.get(plan, inf)
    assert own < inf, f"{plan} fails or is not allowed; the optimum is {best.objective}"
    years = discounted_years(study.horizon, options.get("discount_rate", 0.0))
    investment = years @ [oracle.investment(case, one) for one in plan]
    hours = sum(years[moment.period] * moment.hours for moment in study.moments)
    # Rewards can cancel costs, so rounding goes by their size rather than by what is left.
    rewards = sum(
        abs(min(x.cost * x.min_mw, x.cost * x.max_mw, 0)) for x in case.generators if x.cost
    )
    slack = _ROUNDING * (abs(own) + hours * rewards) + hours * _noise(study)
    tangents = hours * sum(
        one.quadratic * ((one.max_mw - one.min_mw) / TANGENTS) ** 2 / 4
        for one in case.generators
        if one.quadratic
    )
    figures = f"{summary.lower_bound} to {summary.objective} for {plan}, which costs {own}; "
    figures += f"the optimum is {best.objective} for {best.plan}"
    assert np.isclose(summary.investment_cost, investment, rtol=1e-9, atol=0), figures
    assert summary.lower_bound <= summary.objective, f"crossed bounds: {figures}"
    assert summary.objective >= own - slack, f"the objective is too low: {figures}"
    assert summary.lower_bound <= best.objective + slack + tangents, f"false bound: {figures}"
    if summary.status == "optimal":
        allowed = options.get("gap", 1e-4) * abs(summary.objective) + slack + tangents
        assert summary.objective <= best.objective + allowed, f"not optimal: {figures}"
        assert summary.pruned and not summary.fallback, f"time did not run out: {summary}"
    for less in less_a_circuit(plan) if summary.pruned else ():
        # Chords stand for a curve, as finely as the gap asks.
        chords = bool(tangents) * options.get("gap", 1e-4) * abs(own)
        gain = own - best.objectives.get(less, inf)
        assert gain <= slack + tangents + chords, f"a circuit is needless, as in {less}: {figures}"


def less_a_circuit(schedule):
    """For each candidate that is built, the schedule that never builds its last circuit."""
    for place in np.flatnonzero(schedule[-1].circuits):
        most = [count - (own == place) for own, count in enumerate(schedule[-1].circuits)]
        yield tuple(replace(one, circuits=tuple(map(min, one.circuits, most))) for one in schedule)


def _noise(study):
    """What the tolerance on power is worth, at a middling price."""
    prices = [*(one.cost for one in study.case.generators), study.options.get("shedding_cost")]
    middling = median_low([abs(price) for price in prices if price] or [1.0])
    return middling * (_CERTIFIED_MW + 1e-8 * sum(abs(one.p_mw) for one in study.case.loads))


def _check_infeasibility(study, best, error):
    options = study.options
    assert not best.feasible, f"called infeasible, but {best.plan} costs {best.objective}"
    contingencies, shedding_cost = options.get("contingencies"), options.get("shedding_cost")
    if contingencies and contingencies.unsurvivable == "report" and has_limits(contingencies):
        fullest = tuple(
            oracle.everything_built(one.case)
            for one in {m.period: m for m in study.moments}.values()
        )
        intact = _optimum(study, contingencies=None).objectives.get(fullest, inf)
        is_sampled = options.get("cost_at") == "secure_mean"
        assert intact == inf or is_sampled, "with outages set aside, building everything will do"
    elif error.affine_only:
        free = _optimum(study, method="exact")
        assert free.feasible or free.set_aside != best.set_aside, "no plan exists under exact"
    elif contingencies and contingencies.unsurvivable == "raise":
        failing = [_failing(one.case, contingencies, shedding_cost) for one in study.moments]
        if (error.year, error.operating_state) != (None, None):
            named = {"year": error.year, "operating_state": error.operating_state}.items()
            failing = [
                f for f, at in zip(failing, study.moments, strict=True) if at.when.items() <= named
            ]
        assert under_both_names(study.case, error.outages) in [own or set() for own in failing], (
            f"it names {error.outages}, not {failing}"
        )
        assert None not in failing or error.outage is None, "it is the intact grid that fails"


def _failing(case, contingencies, shedding_cost):
    """The outages that fail with every candidate built; None if the intact grid does."""
    if not survives(case, oracle.everything_built(case), None, None, "exact", shedding_cost):
        return None
    return oracle.unsurvivable(case, contingencies, "exact", shedding_cost)
