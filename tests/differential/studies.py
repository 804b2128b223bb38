"""A seed's study: a small grid of any elements, with any options, in everyday magnitudes."""

from dataclasses import dataclass, field, replace
from math import inf
from random import Random

import pp_robust_tep as tep
from tests.oracle import (
    Branch,
    Budget,
    Candidate,
    Case,
    Cvar,
    Generator,
    Horizon,
    Load,
    Spelling,
    Star,
    Wind,
    plans,
    schedule_of,
    to_net,
    vertices,
)
from tests.oracle.cases import TIMELESS
from tests.oracle.schedules import moments

# Enumeration takes a linear program per plan, with rows for each vertex and outage.
_MOST_PLANS, _MOST_VERTICES = 8, 12
_OTHER_LOADS = ("storage", "motor", "ward", "xward", "shunt", "asymmetric_load")


@dataclass(frozen=True)
class Study:
    case: Case
    options: dict = field(default_factory=dict)
    """Those of `run`."""
    benders: bool = False
    """Whether to force the master that large grids get."""
    as_if_large: bool = False
    """Whether to force their heuristics, bound tightening and interior-point rules."""
    stretched: tuple[str, ...] = ()
    """What has been moved far from its everyday magnitude, and by how many orders."""
    horizon: Horizon = TIMELESS

    @property
    def moments(self):
        return moments(self.case, self.horizon, self.options.get("operating_hours"))

    def to_net(self):
        return to_net(self.case, self.horizon)

    def schedule_in(self, net):
        return schedule_of(self.case, net, [one.year for one in self.horizon.periods])


def everyday_study(seed):
    rng = Random(f"study {seed}")
    if rng.random() < 0.04:
        return _path_study(rng)
    has_outages = rng.random() < 0.65
    case = _grid(rng, strength=rng.uniform(1.2, 3) if has_outages else rng.uniform(0.6, 1.6))
    case = _with_sets(rng, _with_candidates(rng, _with_powers(rng, case)))
    case = replace(case, spelling=_spelling(rng))
    options = _options(rng, case) | {"flow": rng.choice(("dc", "dc", "dc", "cycle"))}
    if has_outages:
        options["contingencies"] = _contingencies(rng, case)
    return Study(case, options, benders=rng.random() < 0.5, as_if_large=rng.random() < 0.25)


def _path_study(rng):
    """Path flow knows sources and sinks alone, and no outages."""
    n_buses = rng.randint(3, 4)
    case = Case(
        n_buses,
        tuple(Load(bus, rng.uniform(20, 70)) for bus in range(1, n_buses)),
        tuple(Generator(bus, rng.uniform(90, 250), rng.uniform(5, 60)) for bus in (0, n_buses - 1)),
        tuple(_line(rng, bus, (bus + 1) % n_buses, 0.6) for bus in range(n_buses)),
        tuple(Candidate(_line(rng, 0, bus, 1), rng.uniform(20, 600)) for bus in (1, 2)),
    )
    case = replace(case, sets=(_set(rng, case, [("load", 0), ("load", 1)]),))
    return Study(case, _options(rng, case) | {"flow": tep.PathFlow(k=None)})


def sometimes(rng, chance, value, otherwise=None):
    return value if rng.random() < chance else otherwise


def _line(rng, start, end, strength):
    return Branch(start, end, rng.uniform(0.05, 0.4), strength * rng.uniform(30, 130))


def _branch(rng, start, end, strength, kinds):
    kind, angle = rng.choice(kinds), sometimes(rng, 0.07, rng.uniform(4, 15), inf)
    branch = replace(_line(rng, *rng.sample((start, end), 2), strength), kind=kind)
    if kind == "switch":
        return replace(branch, rating_mw=inf)
    return replace(
        branch,
        rating_mw=sometimes(rng, 0.05, inf, branch.rating_mw),
        parallel=1 if kind == "impedance" else sometimes(rng, 0.2, 2, 1),
        shift_degree=sometimes(rng, 0.4 * (kind == "trafo"), rng.uniform(-4, 4), 0.0),
        min_angle_degree=-angle,
        max_angle_degree=1.2 * angle,
        emergency_percent=sometimes(rng, 0.15, rng.choice((100, 115, 160, inf))),
    )


def _grid(rng, strength):
    """A tree with a few chords, so that some outages are radial. The last bus may be new."""
    n_buses = rng.randint(3, 6)
    n_old = n_buses - (n_buses > 3 and rng.random() < 0.15)
    routes = [(rng.randrange(bus), bus) for bus in range(1, n_old)]
    routes += [rng.sample(range(n_old), 2) for _ in range(rng.randint(0, 3))]
    stars = ()
    if rng.random() < 0.15:
        buses = tuple(rng.sample(range(n_old), 3))
        x_pu = rng.uniform(0.1, 0.2), rng.uniform(-0.02, 0.1), rng.uniform(0.1, 0.3)
        ratings_mw = tuple(strength * rng.uniform(40, 130) for _ in buses)
        stars = (Star(buses, x_pu, ratings_mw, sometimes(rng, 0.3, 130)),)
        routes = [route for route in routes if not set(route) <= set(buses) or rng.random() < 0.4]
    kinds = (*["line"] * 8, "trafo", "trafo", "impedance", "switch")
    branches = [_branch(rng, *route, strength, kinds) for route in routes]
    branches = [
        replace(one, switchable=one.kind == "line" and rng.random() < 0.06) for one in branches
    ]
    return Case(n_buses, (), (), tuple(branches), stars=stars)


def _generator(rng, bus):
    kind, max_mw = rng.choice(("gen", "gen", "gen", "sgen", "ext_grid")), rng.uniform(70, 260)
    one = Generator(bus, max_mw, sometimes(rng, 0.05, 0.0, rng.uniform(5, 60)), kind=kind)
    one = replace(one, available_mw=max_mw * rng.uniform(0.6, 1.1))
    changes = [
        {"min_mw": rng.uniform(3, 20)},
        {"step": (rng.uniform(20, 60), one.cost + rng.uniform(3, 30))},
        {"quadratic": rng.uniform(0.01, 0.2)},
        {"min_mw": -rng.uniform(5, 50)} if kind == "ext_grid" else {},
        {"max_mw": inf} if kind == "ext_grid" else {},
    ]
    return replace(one, **sometimes(rng, 0.45, rng.choice(changes), {}))


def _with_powers(rng, case):
    def bus():
        return rng.randrange(case.n_buses)

    loads = [
        Load(bus(), rng.uniform(15, 70), sometimes(rng, 0.08, rng.choice((40, 300, inf))))
        for _ in range(rng.randint(2, 3))
    ]
    loads += sometimes(
        rng, 0.35, [Load(bus(), rng.uniform(2, 25), kind=rng.choice(_OTHER_LOADS))], []
    )
    loads += sometimes(rng, 0.05, [Load(bus(), -rng.uniform(2, 15))], [])
    units = [_generator(rng, at) for at in (0, *(bus() for _ in range(rng.randint(1, 2))))]
    if rng.random() < 0.12:
        units.append(Generator(bus(), rng.uniform(5, 40), -rng.uniform(10, 70), kind="load"))
    if rng.random() < 0.12:
        size_mw = rng.uniform(5, 40)
        units.append(Generator(bus(), size_mw, -rng.uniform(5, 40), -size_mw, kind="storage"))
    if rng.random() < 0.15:
        (start, end), size_mw = rng.sample(range(case.n_buses), 2), rng.uniform(20, 80)
        link = Generator(start, size_mw, rng.choice((0, 2)), kind="dcline", to_bus=end)
        lossy = {"loss_percent": rng.uniform(1, 5), "loss_mw": rng.choice((0, 0.5))}
        units.append(replace(link, **rng.choice((lossy, {"min_mw": -size_mw}))))
    kind = rng.choice(("sgen", "sgen", "sgen", "gen", "asymmetric_sgen"))
    winds = sometimes(rng, 0.35, (Wind(bus(), rng.uniform(5, 35), kind),), ())
    return replace(case, loads=tuple(loads), generators=tuple(units), winds=winds)


def _candidate(rng, case):
    terms = {
        "cost": sometimes(rng, 0.03, 0.0, rng.uniform(20, 700)),
        "max_circuits": sometimes(rng, 0.3, 2, 1),
        "exclusive_group": sometimes(rng, 0.2, "either"),
    }
    if terms["exclusive_group"] is None:
        terms["min_circuits"] = sometimes(rng, 0.05, 1, 0)
    copyable = [i for i, one in enumerate(case.branches) if one.kind != "switch"]
    if copyable and rng.random() < 0.6:
        old = case.branches[position := rng.choice(copyable)]
        twin = replace(old, parallel=1, switchable=False)
        if old.kind == "impedance" or rng.random() < 0.8:
            return Candidate(twin, beside=position, **terms)
        stronger = replace(twin, x_pu=old.x_pu / 2, rating_mw=3 * old.rating_mw)
        return Candidate(stronger, replaces=position, **terms)
    end = rng.choice((case.n_buses - 1, rng.randrange(1, case.n_buses)))
    return Candidate(_branch(rng, rng.randrange(end), end, 1.8, ("line", "line", "trafo")), **terms)


def _with_candidates(rng, case):
    for _ in range(sometimes(rng, 0.03, 0, 3)):
        more = replace(case, candidates=(*case.candidates, _candidate(rng, case)))
        case = more if len(list(plans(more))) <= _MOST_PLANS else case
    return case


def _set(rng, case, members):
    nominal_mw = [case.nominal_mw(member) for member in members]
    swing = 1.5 if members[0][0] == "storage" else 0.5  # storage may change its sign
    if rng.random() < 0.6:
        deviation_mw = tuple(abs(mw) * rng.uniform(0.1, swing) for mw in nominal_mw)
        kappa = rng.choice((0, 0.6, 1, 1, 1.5, 2, 3))
        return Budget(tuple(members), deviation_mw, kappa, rng.choice((1, 1, 0.7, 2)))
    samples = [[mw * (1 + rng.uniform(-swing, swing)) for mw in nominal_mw] for _ in range(4)]
    return Cvar(tuple(members), tuple(map(tuple, samples)), rng.choice((0, 0.5, 0.6, 0.75, 0.9)))


def _with_sets(rng, case):
    for kind, chance in (("load", 0.85), ("sgen", 0.4), ("gen", 0.15), ("storage", 0.7)):
        members = [
            element
            for element, one in case.powers.items()
            if one.kind == kind and (kind in ("gen", "sgen") or isinstance(one, Load))
        ]
        if members and rng.random() < chance:
            members = sorted(rng.sample(members, min(len(members), rng.randint(1, 3))))
            more = replace(case, sets=(*case.sets, _set(rng, case, members)))
            case = more if len(vertices(more)) <= _MOST_VERTICES else case
    return case


def _spelling(rng):
    return Spelling(
        vn_kv=rng.choice((0.4, 20.0, 110.0, 380.0)),
        sn_mva=rng.choice((1e-3, 1.0, 100.0, 1e4)),
        scaling=rng.choice((1.0, 1.0, 0.8)),
        max_loading_percent=rng.choice((100.0, 100.0, 70.0)),
        tap_percent=rng.choice((0.0, 2.5)),
        split_busbars=rng.random() < 0.15,
        idle_elements=rng.random() < 0.15,
    )


def _options(rng, case):
    is_curved = any(one.quadratic for one in case.generators)
    return {
        "method": rng.choice(("affine", "exact")),
        "operating_hours": rng.choice((0.0, 0.3, 1.0, 1.0, 10.0, 8760.0)),
        "shedding_cost": sometimes(rng, 0.3, rng.choice((30.0, 100.0, 1000.0))),
        "max_investment": sometimes(rng, 0.1, rng.uniform(0, 900)),
        "gap": rng.choice((1e-4, 1e-2) if is_curved else (1e-6, 1e-6, 1e-4, 1e-2)),
        "solver": sometimes(rng, 0.02, "appsi_highs", "highs"),
    }


def _contingencies(rng, case):
    losable = [
        *(element for element in case.existing if element[0] != "switch"),
        *(element for element in case.powers if element[0] in ("gen", "sgen")),
        *(("trafo3w", index) for index in range(len(case.stars))),
        *case.offered,
    ]
    groups = {
        name: rng.sample(losable, min(len(losable), rng.choice((1, 2, 2, 3)))) for name in "AB"
    }
    lines = [index for kind, index in case.existing if kind == "line" and rng.random() < 0.5]
    return tep.Contingencies(
        lines=sometimes(rng, 0.3, lines, True),
        trafos=rng.random() < 0.8,
        trafos3w=rng.random() < 0.8,
        impedances=rng.random() < 0.8,
        gens=rng.random() < 0.2,
        sgens=rng.random() < 0.2,
        candidates=rng.random() < 0.75,
        emergency_rating_percent=rng.choice((100, 100, 125)),
        preventive=rng.random() < 0.35,
        islanding=rng.choice(("balance", "trip", "trip", "skip")),
        unsurvivable=rng.choice(("raise", "report")),
        groups=sometimes(rng, 0.3 * bool(losable), groups),
    )
