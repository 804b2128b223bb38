"""Seeded small grids. They use `random.Random`, whose streams outlive library versions."""

from dataclasses import replace
from itertools import combinations
from random import Random

from tests.oracle.cases import (
    Branch,
    Budget,
    Candidate,
    Case,
    Cvar,
    Generator,
    Load,
    Wind,
    load_budget,
)

_REACTANCES_PU = (0.1, 0.15, 0.2, 0.3, 0.4)


def random_case(seed, uncertainty="budget", *features, strength=1.0):
    """A meshed grid with a parallel candidate and new routes, half the time to a new bus.

    Args:
        seed: Picks the grid, which is the same for every kind of uncertainty.
        uncertainty: None, "budget", "cvar", "several", "wind" or "availability".
        features: Names from `FEATURES`.
        strength: A factor on the ratings. Outages need more than one.
    """
    case = _grid(Random(f"grid {seed}"), strength)
    if uncertainty is not None:
        case = _UNCERTAINTIES[uncertainty](Random(f"{uncertainty} {seed}"), case)
    for feature in features:
        case = FEATURES[feature](Random(f"{feature} {seed}"), case)
    return case


def congested_case(seed, uncertainty="budget", n_buses=4, rating_factor=1.0):
    """A tight ring with chords and wide swings: the kind of grid where the affine rule loses."""
    rng = Random(f"congested {seed}")
    loads = tuple(Load(bus, rng.randrange(30, 120, 10)) for bus in range(1, n_buses))
    sites = [0, *rng.sample(range(1, n_buses), n_buses // 2)]
    generators = tuple(
        Generator(bus, rng.randrange(90, 260, 10), rng.choice((10, 20, 30, 45))) for bus in sites
    )
    routes = _ring(n_buses) + [(0, bus) for bus in range(2, n_buses - 1, 2)]

    def line(route):
        drawn = _line(rng, *route, 0.7)
        return replace(drawn, rating_mw=rating_factor * drawn.rating_mw)

    branches = tuple(map(line, routes))
    candidates = tuple(
        Candidate(line(route), rng.randrange(100, 1500, 50))
        for route in rng.sample(list(combinations(range(n_buses), 2)), 2)
    )
    if uncertainty == "budget":
        swings = load_budget(loads, 0.5, 2)
    else:
        swings = _cvar(rng, "load", dict(enumerate(x.p_mw for x in loads)), 0.7, 9, 7 / 9)
    return Case(n_buses, loads, generators, branches, candidates, (swings,))


def _ring(n_buses):
    return [(bus, (bus + 1) % n_buses) for bus in range(n_buses)]


def _line(rng, from_bus, to_bus, strength):
    rating_mw = round(strength * rng.randrange(30, 160, 10))
    return Branch(from_bus, to_bus, rng.choice(_REACTANCES_PU), rating_mw)


def _grid(rng, strength):
    n_old = rng.choice((4, 5))
    has_new_bus = rng.random() < 0.5
    n_buses = n_old + has_new_bus
    branches = tuple(_line(rng, *route, 0.7 * strength) for route in [*_ring(n_old), (0, 2)])
    loads = tuple(
        Load(bus, rng.randrange(30, 100, 5)) for bus in sorted(rng.sample(range(1, n_buses), 3))
    )
    prices = rng.randrange(8, 16), rng.randrange(18, 30), rng.randrange(32, 60)
    generators = tuple(
        Generator(bus, rng.randrange(110, 260, 10), price, min_mw=rng.choice((0, 0, 0, 15)))
        for bus, price in zip([0, *rng.sample(range(1, n_buses), 2)], prices, strict=True)
    )
    if has_new_bus:
        routes = [(bus, n_old) for bus in rng.sample(range(n_old), 2)]
    else:
        routes = [(3, 1), rng.choice([(0, 3), (0, 1), (2, 0)])]
    beside = rng.randrange(len(branches))
    candidates = (
        Candidate(branches[beside], rng.randrange(40, 400, 5), max_circuits=2, beside=beside),
        *(Candidate(_line(rng, *ends, strength), rng.randrange(60, 700, 5)) for ends in routes),
    )
    return Case(n_buses, loads, generators, branches, candidates)


def _budget(rng, kind, nominal_mw):
    deviations = tuple(round(mw * rng.uniform(0.15, 0.5)) for mw in nominal_mw.values())
    members = tuple((kind, index) for index in nominal_mw)
    return Budget(members, deviations, rng.choice((0.6, 1, 1.5, 2, 3)), rng.choice((1, 1, 0.7, 2)))


def _cvar(rng, kind, nominal_mw, swing, n_samples, alpha):
    samples = tuple(
        tuple(round(mw * (1 + rng.uniform(-swing, swing))) for mw in nominal_mw.values())
        for _ in range(n_samples)
    )
    return Cvar(tuple((kind, index) for index in nominal_mw), samples, alpha)


def _demand_mw(case, indices=(0, 1, 2)):
    return {index: case.loads[index].p_mw for index in indices}


def _with_budget(rng, case):
    return replace(case, sets=(_budget(rng, "load", _demand_mw(case)),))


def _with_cvar(rng, case):
    alpha = rng.choice((0.3, 0.6, 0.7, 0.8, 0.95))
    return replace(case, sets=(_cvar(rng, "load", _demand_mw(case), 0.5, 5, alpha),))


def _with_several(rng, case):
    history = _cvar(rng, "load", _demand_mw(case, (2, 0)), 0.5, 4, 0.75)
    return replace(case, sets=(history, _budget(rng, "load", _demand_mw(case, (1,)))))


def _with_wind(rng, case):
    wind = Wind(rng.randrange(4), rng.randrange(20, 70, 5))
    weather = _cvar(rng, "sgen", {0: wind.p_mw}, 0.9, 6, 0.7)
    demand = _budget(rng, "load", _demand_mw(case, (0, 2)))
    return replace(case, winds=(wind,), sets=(demand, weather))


def _with_availability(rng, case):
    """The cheap generator's power may fall short, and its limit cuts off the best days."""
    cheap = case.generators[0]
    cheap = replace(cheap, max_mw=cheap.max_mw * 0.6, available_mw=cheap.max_mw * 0.55)
    weather = _budget(rng, "gen", {0: cheap.available_mw})
    demand = _budget(rng, "load", _demand_mw(case, (0, 1)))
    return replace(case, generators=(cheap, *case.generators[1:]), sets=(weather, demand))


def _changed(items, position, **changes):
    return (*items[:position], replace(items[position], **changes), *items[position + 1 :])


def _uncopied(case):
    """Positions of the branches that no parallel candidate copies."""
    return [i for i in range(len(case.branches)) if i != case.candidates[0].beside]


def _switching(rng, case):
    branches = case.branches
    for position in rng.sample(range(len(branches)), 2):
        branches = _changed(branches, position, switchable=True)
    candidates = _changed(case.candidates, 0, max_circuits=1)
    return replace(case, branches=branches, candidates=candidates)


def _min_circuits(rng, case):
    return replace(case, candidates=_changed(case.candidates, rng.randrange(3), min_circuits=1))


def _exclusive_group(rng, case):
    candidates = case.candidates
    for position in rng.sample(range(3), 2):
        candidates = _changed(candidates, position, exclusive_group="either")
    return replace(case, candidates=candidates)


def _upgrade(rng, case):
    position = rng.choice(_uncopied(case))
    old = case.branches[position]
    new = Branch(old.from_bus, old.to_bus, old.x_pu / 2, 3 * old.rating_mw)
    upgrade = Candidate(new, rng.randrange(20, 200, 5), replaces=position)
    return replace(case, candidates=(*_changed(case.candidates, 0, max_circuits=1), upgrade))


def _angle_limits(rng, case):
    def limits():
        return {"min_angle_degree": -rng.randrange(2, 7), "max_angle_degree": rng.randrange(2, 7)}

    branches = _changed(case.branches, rng.choice(_uncopied(case)), **limits())
    limited = replace(case.candidates[1].branch, **limits())
    return replace(case, branches=branches, candidates=_changed(case.candidates, 1, branch=limited))


def _copied_as(case, **changes):
    position = case.candidates[0].beside
    branches = _changed(case.branches, position, **changes)
    candidates = _changed(case.candidates, 0, branch=branches[position])
    return replace(case, branches=branches, candidates=candidates)


def _transformers(rng, case):
    case = _copied_as(case, kind="trafo", shift_degree=rng.choice((0, -2, 3)))
    shifter = replace(case.candidates[1].branch, kind="trafo", shift_degree=rng.choice((0, -4, 4)))
    return replace(case, candidates=_changed(case.candidates, 1, branch=shifter))


def _double_circuit(rng, case):
    position = rng.choice(_uncopied(case))
    half_mw = case.branches[position].rating_mw / 2
    return replace(case, branches=_changed(case.branches, position, parallel=2, rating_mw=half_mw))


def _stepped_costs(rng, case):
    generators = tuple(
        replace(one, step=(rng.randrange(30, 80, 10), one.cost + rng.randrange(5, 30)))
        for one in case.generators
    )
    return replace(case, generators=generators)


def _own_shedding_cost(rng, case):
    price = rng.randrange(15, 40)
    return replace(case, loads=_changed(case.loads, rng.randrange(3), shedding_cost=price))


_UNCERTAINTIES = {
    "budget": _with_budget,
    "cvar": _with_cvar,
    "several": _with_several,
    "wind": _with_wind,
    "availability": _with_availability,
}
FEATURES = {
    "switching": _switching,
    "min_circuits": _min_circuits,
    "exclusive_group": _exclusive_group,
    "upgrade": _upgrade,
    "angle_limits": _angle_limits,
    "transformers": _transformers,
    "impedances": lambda rng, case: _copied_as(case, kind="impedance"),
    "double_circuit": _double_circuit,
    "stepped_costs": _stepped_costs,
    "own_shedding_cost": _own_shedding_cost,
}
