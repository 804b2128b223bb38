"""What is laid over a seed's study. Each has its own stream, so a new one changes no other."""

from dataclasses import replace
from math import inf
from random import Random

from tests.differential.studies import everyday_study, sometimes
from tests.oracle import Branch, Candidate, Cvar, Horizon, Period, State


def varied_study(seed):
    study = everyday_study(seed)
    for name, (vary, chance) in VARIATIONS.items():
        if (rng := Random(f"{name} {seed}")).random() < chance:
            study = vary(rng, study)
    return study


def _with_options(study, **options):
    return replace(study, options=study.options | options)


def _with_case(study, **parts):
    return replace(study, case=replace(study.case, **{k: tuple(v) for k, v in parts.items()}))


def _offering(study, candidate):
    """In place of the last candidate that no group of outages names, if there is one."""
    rules, offers = study.options.get("contingencies"), list(study.case.candidates)
    named = [member for own in ((rules and rules.groups) or {}).values() for member in own]
    if offers and list(study.case.offered)[-1] not in named:
        offers.pop()
    return _with_case(study, candidates=[*offers, candidate])


def _steering(rng, study):
    """Phase shifters, and a link on offer. Both need DC flow."""
    if study.options["flow"] not in ("dc", "cycle"):
        return study

    def steered(one):
        free = {"min_angle_degree": -inf, "max_angle_degree": inf}
        return replace(one, kind="trafo", steering_degree=rng.uniform(0.5, 8), **free)

    case = study.case
    branches = [steered(one) if one.kind == "trafo" else one for one in case.branches]
    offers = [
        replace(one, branch=replace(branches[one.beside], parallel=1, switchable=False))
        if one.beside is not None
        else one
        for one in case.candidates
    ]
    study = _with_case(study, branches=branches, candidates=offers)
    new = Branch(*rng.sample(range(case.n_buses), 2), rng.uniform(0.05, 0.4), rng.uniform(20, 90))
    new = sometimes(rng, 0.4, steered(new), replace(new, kind="dcline"))
    offer = Candidate(
        new, rng.uniform(10, 400), sometimes(rng, 0.4, 2, 1), sometimes(rng, 0.2, 1, 0)
    )
    return _with_options(_offering(study, offer), flow="dc")


def _cost_at(rng, study):
    has_samples = any(isinstance(one, Cvar) for one in study.case.sets)
    return _with_options(study, cost_at=rng.choice(["reference", *["mean"] * 3 * has_samples]))


def _periods(rng, study):
    """Two or three, with no year between them. Demand may also fall."""
    periods, year = [], 2030
    for _ in range(sometimes(rng, 0.2, 3, 2)):
        periods.append(Period(year, rng.choice((1, 3, 10)), rng.uniform(0.6, 1.15)))
        year += periods[-1].n_years
    offers = [
        replace(one, earliest_year=sometimes(rng, 0.2, rng.choice((2031, periods[-1].year))))
        for one in study.case.candidates
    ]
    study = replace(_with_case(study, candidates=offers), horizon=Horizon(tuple(periods)))
    return _with_options(study, discount_rate=rng.choice((0.0, 0.07)))


def _states(rng, study):
    hours = study.options["operating_hours"]
    derated = any(one.kind == "line" for one in study.case.branches) * rng.choice((0, 0.15))
    states = (
        State("peak", hours * rng.choice((0, 0.2))),
        State("summer", hours * 0.8, rng.uniform(0.6, 0.95), 1 - derated),
    )
    study = replace(study, horizon=replace(study.horizon, states=states))
    return _with_options(study, operating_hours=None)


VARIATIONS = {
    "steering": (_steering, 0.25),
    "cost_at": (_cost_at, 0.35),
    "periods": (_periods, 0.15),
    "states": (_states, 0.15),
}
"""By name: the change, and the share of seeds that get it."""
