"""Moves a study's figures by up to ten orders of magnitude: all of a kind, or a single one."""

from dataclasses import replace
from random import Random

from tests.differential.variations import varied_study
from tests.oracle import Budget


def random_study(seed):
    """A quarter stay as they are. The others are stretched in one to three ways."""
    rng, study = Random(f"magnitudes {seed}"), varied_study(seed)
    for name in rng.sample(sorted(STRETCHES), rng.choice((0, 1, 2, 3))):
        # Faults lie at the far ends, so those are drawn most often.
        far_end = rng.choice([end for end in STRETCHES[name][1] if end])
        study = stretched(study, name, far_end * rng.random() ** 0.5, rng)
    return study


def stretched(study, name, orders, rng):
    changed = STRETCHES[name][0](study, 10**orders, rng)
    return replace(changed, stretched=(*study.stretched, f"{name} {orders:+.1f}"))


def _times(item, factor, *names):
    """A copy with these attributes multiplied; those that are tuples, entry by entry."""

    def scaled(value):
        if isinstance(value, tuple):
            return tuple(map(scaled, value))
        return None if value is None else factor * value

    return replace(item, **{name: scaled(getattr(item, name)) for name in names})


def _changed(study, **changes):
    """Applies a function to each item of the named parts of the case."""
    parts = {
        name: tuple(map(change, getattr(study.case, name))) for name, change in changes.items()
    }
    return replace(study, case=replace(study.case, **parts))


def _one_changed(study, part, change, rng):
    items = getattr(study.case, part)
    chosen = rng.choice(items) if items else None
    return _changed(study, **{part: lambda item: change(item) if item is chosen else item})


def _on_branches(study, change):
    return _changed(
        study, branches=change, candidates=lambda one: replace(one, branch=change(one.branch))
    )


def _option_times(study, factor, name):
    value = study.options.get(name)
    return replace(study, options=study.options | {name: value and factor * value})


def _hours(study, factor, _):
    states = tuple(_times(one, factor, "hours") for one in study.horizon.states)
    study = replace(study, horizon=replace(study.horizon, states=states))
    return _option_times(study, factor, "operating_hours")


def _construction_costs(study, factor, _):
    study = _changed(study, candidates=lambda one: _times(one, factor, "cost"))
    return _option_times(study, factor, "max_investment")


def _repriced(generator, factor):
    step = generator.step and (generator.step[0], factor * generator.step[1])
    return replace(_times(generator, factor, "cost", "quadratic"), step=step)


def _currency(study, factor, rng):
    study = _changed(
        _construction_costs(study, factor, rng),
        generators=lambda one: _repriced(one, factor),
        loads=lambda one: _times(one, factor, "shedding_cost"),
    )
    return _option_times(study, factor, "shedding_cost")


def _powers(study, factor, rng):
    """The same angles, and the same choices."""

    def generator(one):
        step = one.step and (factor * one.step[0], one.step[1])
        one = _times(one, factor, "max_mw", "min_mw", "available_mw", "loss_mw", "ramp_mw")
        return replace(one, step=step, quadratic=one.quadratic / factor)

    def carrier(one):
        return _times(_times(one, factor, "rating_mw"), 1 / factor, "x_pu")

    def branch(one):
        return _times(carrier(one), factor, "ramp_mw")

    if rules := study.options.get("contingencies"):
        rules = _times(rules, factor, "max_shedding_mw")
        study = replace(study, options=study.options | {"contingencies": rules})
    return _changed(
        _on_branches(_construction_costs(study, factor, rng), branch),
        stars=carrier,
        generators=generator,
        loads=lambda one: _times(one, factor, "p_mw"),
        winds=lambda one: _times(one, factor, "p_mw"),
        sets=lambda one: _times(one, factor, _size_of(one)),
    )


def _size_of(uncertainty):
    return "deviation_mw" if isinstance(uncertainty, Budget) else "samples_mw"


def _reactances(study, factor, _):
    """The same flows."""
    angles = "shift_degree", "steering_degree", "min_angle_degree", "max_angle_degree"
    study = _on_branches(study, lambda one: _times(one, factor, "x_pu", *angles))
    return _changed(study, stars=lambda one: _times(one, factor, "x_pu"))


def _one_branch(name):
    """Its parallel candidates change with it."""

    def stretch(study, factor, rng):
        every = [*study.case.branches, *(one.branch for one in study.case.candidates)]
        chosen = getattr(rng.choice(every), name) if every else None
        return _on_branches(
            study, lambda one: _times(one, factor, name) if getattr(one, name) == chosen else one
        )

    return stretch


def _one(part, change):
    return lambda study, factor, rng: _one_changed(study, part, lambda x: change(x, factor), rng)


def _shedding_cost(study, factor, _):
    price = study.options.get("shedding_cost") or 100.0
    return replace(study, options=study.options | {"shedding_cost": factor * price})


def _one_load(study, factor, rng):
    return with_load_times(study, ("load", rng.randrange(2)), factor)


def with_load_times(study, element, factor):
    chosen = study.case.powers[element]

    def uncertainty(one):
        def scaled(row):
            pairs = zip(one.elements, row, strict=True)
            return tuple(mw * factor if own == element else mw for own, mw in pairs)

        if isinstance(one, Budget):
            return replace(one, deviation_mw=scaled(one.deviation_mw))
        return replace(one, samples_mw=tuple(map(scaled, one.samples_mw)))

    return _changed(
        study,
        loads=lambda one: _times(one, factor, "p_mw") if one is chosen else one,
        sets=uncertainty,
    )


def _narrower(uncertainty, factor):
    is_budget = isinstance(uncertainty, Budget)
    return _times(uncertainty, factor, "deviation_mw") if is_budget else uncertainty


def _larger(generator, factor):
    """The oracle's tangents would not cover a wider curve, and ties decide what is cut off."""
    is_plain = generator.kind in ("gen", "sgen", "ext_grid") and not generator.quadratic
    return _times(generator, factor, "max_mw") if is_plain else generator


STRETCHES = {
    "currency": (_currency, (-5, 5)),
    "powers": (_powers, (-5, 5)),
    "reactances": (_reactances, (-8, 1)),
    "construction costs": (_construction_costs, (-5, 10)),
    "hours": (_hours, (-5, 5)),
    "shedding cost": (_shedding_cost, (0, 10)),
    "one small reactance": (_one_branch("x_pu"), (-10, 0)),
    "one large reactance": (_one_branch("x_pu"), (0, 10)),
    "one rating": (_one_branch("rating_mw"), (-3, 10)),
    "one construction cost": (_one("candidates", lambda x, f: _times(x, f, "cost")), (-10, 15)),
    "one price": (_one("generators", _repriced), (-10, 10)),
    "one capacity": (_one("generators", _larger), (0, 10)),
    "one load": (_one_load, (-10, 0)),
    "one set": (_one("sets", _narrower), (-10, 0)),
}
"""By name: the change, and the range of its orders of magnitude."""
