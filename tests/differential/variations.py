"""What is laid over a seed's study. Each has its own stream, so a new one changes no other."""

from dataclasses import replace
from math import inf
from random import Random

from tests.differential.studies import everyday_study, sometimes
from tests.oracle import (
    Branch,
    Candidate,
    Cvar,
    Generator,
    Horizon,
    Load,
    Period,
    State,
    upgrade_of,
)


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


def _offering(study, *candidates):
    """In place of the last candidates, as far as no group of outages names them."""
    rules, offers = study.options.get("contingencies"), dict(study.case.offered)
    named = [member for own in ((rules and rules.groups) or {}).values() for member in own]
    for _ in candidates:
        if offers and list(offers)[-1] not in named:
            offers.popitem()
    return _with_case(study, candidates=[*offers.values(), *candidates])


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


def _with_rules(study, **changes):
    return _with_options(study, contingencies=replace(study.options["contingencies"], **changes))


def _upgrades(rng, study):
    """One or two, now and then of the same branch."""
    branches = study.case.branches
    rated = [place for place, one in enumerate(branches) if one.rating_mw < inf]
    offers = [
        upgrade_of(branches, place, rng.uniform(5, 300), rng.uniform(1.2, 3))
        for place in (rng.choices(rated, k=rng.randint(1, 2)) if rated else ())
    ]
    return _offering(study, *offers)


def _lost_links(rng, study):
    """A DC line that can be lost: alone, or with another element."""
    case, rules = study.case, study.options.get("contingencies")
    if not rules:
        return study
    (start, end), size_mw = rng.sample(range(case.n_buses), 2), rng.uniform(20, 80)
    link = Generator(start, size_mw, 0, kind="dcline", to_bus=end)
    losses = {"loss_percent": rng.uniform(1, 5), "loss_mw": rng.choice((0, 0.5))}
    link = replace(link, **rng.choice((losses, {"min_mw": -size_mw}, {"min_mw": size_mw / 4})))
    study = _with_case(study, generators=[*case.generators, link])
    others = [key for key in (*case.existing, *case.offered) if key[0] != "switch"]
    if others and rng.random() < 0.4:
        cable = {"cable": [("dcline", 0), rng.choice(others)]}
        study = _with_rules(study, groups=(rules.groups or {}) | cable)
    return _with_rules(study, dclines=rng.choice((True, True, [0], False)))


def _free_kind(case):
    """A kind of unit that can be added without renumbering the winds, which come last."""
    return "sgen" if any(one.kind == "gen" for one in case.winds) else "gen"


def _idle_powers(rng, study):
    """A unit and a load that can only be 0, which must not waive or free anything."""
    case = study.case
    if not study.options.get("contingencies"):
        return study
    kind, lines = _free_kind(case), [key for key in case.existing if key[0] == "line"]
    idle = {"idle": [(kind, sum(one.kind == kind for one in case.generators)), *lines[:1]]}
    unit = Generator(rng.randrange(case.n_buses), 0, 1, kind=kind)
    load = Load(rng.randrange(case.n_buses), 0)
    study = _with_case(study, generators=[*case.generators, unit], loads=[*case.loads, load])
    return _with_rules(study, groups=(study.options["contingencies"].groups or {}) | idle)


def _congestion(rng, study):
    """Weaker branches, and dear units at the loads, so that security has a price."""
    case, factor = study.case, rng.uniform(0.25, 0.6)
    if not study.options.get("contingencies"):
        return study

    def weaker(one):
        return replace(one, rating_mw=factor * one.rating_mw)

    local = [
        Generator(x.bus, 2 * abs(x.p_mw), rng.uniform(70, 95), kind=_free_kind(case))
        for x in case.loads[:3]
    ]
    offers = [replace(one, branch=weaker(one.branch)) for one in case.candidates]
    grid = {"branches": map(weaker, case.branches), "candidates": offers}
    return _with_case(study, generators=[*case.generators, *local], **grid)


def _three_steps(rng, study):
    """Any mixture of the three limits. The columns are filled even where they must be ignored."""
    case, rules = study.case, study.options.get("contingencies")
    if not rules:
        return study
    percent = rules.emergency_rating_percent * rng.choice((1, 1.1, 1.3, 2))

    def limited(one):
        if getattr(one, "kind", None) == "dcline":
            return replace(one, ramp_mw=sometimes(rng, 0.6, rng.choice((0, rng.uniform(2, 30)))))
        if isinstance(one, Generator):
            return replace(one, ramp_mw=sometimes(rng, 0.35, rng.choice((0, 5, 20, 60, inf))))
        least = one.emergency_percent or rules.emergency_rating_percent
        own = least * rng.choice((1, 1.2, 1.5, inf))
        is_wanted = least > percent or rng.random() < 0.3
        return replace(
            one,
            short_term_percent=own
            if is_wanted and getattr(one, "kind", None) != "switch"
            else None,
        )

    def offer(one):
        if one.beside is None:
            return replace(one, branch=limited(one.branch))
        copied = branches[one.beside].short_term_percent
        return replace(one, branch=replace(one.branch, short_term_percent=copied))

    branches = list(map(limited, case.branches))
    parts = {name: map(limited, getattr(case, name)) for name in ("generators", "stars")}
    study = _with_case(study, branches=branches, candidates=map(offer, case.candidates), **parts)
    if rules.preventive and rng.random() < 0.3:
        return study
    return _with_rules(
        study,
        preventive=False,
        redispatch_percent=rng.choice((None, None, "columns", 0, 5, 10, 10, 30)),
        short_term_rating_percent=rng.choice((None, None, "columns", percent, percent)),
        max_shedding_mw=sometimes(rng, 0.35, rng.uniform(2, 40), 0.0),
    )


def _cost_at(rng, study):
    has_samples = any(isinstance(one, Cvar) for one in study.case.sets)
    means = ["mean", "secure_mean", "secure_mean"] * has_samples
    return _with_options(study, cost_at=rng.choice(["reference", *means]))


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
    "upgrades": (_upgrades, 0.3),
    "lost links": (_lost_links, 0.25),
    "idle powers": (_idle_powers, 0.1),
    "congestion": (_congestion, 0.6),
    "three steps": (_three_steps, 0.65),
    "cost_at": (_cost_at, 0.4),
    "periods": (_periods, 0.15),
    "states": (_states, 0.15),
}
"""By name: the change, and the share of seeds that get it."""
