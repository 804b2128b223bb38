"""Cases whose optima are known from elsewhere."""

from math import inf

from tests.oracle.cases import Branch, Candidate, Case, Generator, Load, load_budget

# Marecek, Ouorou and Wang (2016): buses as numbered there, reactance in pu, rating in MW.
_GARVER6Y_LINES = (
    (1, 2, 0.40, 180),
    (1, 4, 0.60, 150),
    (1, 5, 0.10, 360),
    (2, 3, 0.20, 180),
    (2, 4, 0.40, 180),
    (3, 5, 0.10, 360),
    (2, 6, 0.15, 360),
    (3, 6, 0.24, 360),
    (4, 6, 0.08, 360),
)


def garver6y(kappa=2.0, greenfield=False):
    loads = tuple(Load(bus, mw) for bus, mw in enumerate((80, 240, 40, 160, 240)))
    generators = tuple(
        Generator(bus, inf if greenfield else mw, 1) for bus, mw in ((0, 160), (2, 370), (5, 610))
    )
    lines = tuple(Branch(a - 1, b - 1, x_pu, mw) for a, b, x_pu, mw in _GARVER6Y_LINES)
    n_existing = 0 if greenfield else 6
    candidates = tuple(Candidate(line, 100) for line in lines[n_existing:])
    sets = () if kappa is None else (load_budget(loads, 0.2, kappa),)
    return Case(6, loads, generators, lines[:n_existing], candidates, sets)


def _four_buses(loads_mw, generators, reactances_pu, ratings_mw):
    loads = tuple(Load(bus, mw) for bus, mw in enumerate(loads_mw, start=1))
    routes = (0, 1), (1, 2), (2, 3), (3, 0), (0, 2)
    lines = zip(routes, reactances_pu, ratings_mw, strict=True)
    return Case(
        n_buses=4,
        loads=loads,
        generators=tuple(Generator(*generator) for generator in generators),
        branches=tuple(Branch(*route, x_pu, mw) for route, x_pu, mw in lines),
        sets=(load_budget(loads, 0.5, 2),),
    )


AFFINE_COSTS_MORE = _four_buses(
    (50, 60, 100),
    ((0, 210, 20), (2, 140, 20), (3, 180, 30)),
    (0.1, 0.2, 0.4, 0.2, 0.2),
    (40, 110, 40, 110, 40),
)
"""Exact 6450, affine 6725."""

NO_AFFINE_RULE = _four_buses(
    (40, 70, 110),
    ((0, 50, 30), (2, 120, 30), (3, 140, 20)),
    (0.4, 0.1, 0.4, 0.2, 0.4),
    (20, 70, 90, 30, 50),
)
"""Exact 7900, affine infeasible."""
