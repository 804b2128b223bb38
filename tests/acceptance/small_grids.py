"""Grids small enough to solve on paper."""

from tests.oracle import Branch, Case, Generator, Load

CHEAP_SOURCE = Generator(0, 500, 10)


def radial(load_mw=100, branches=None, candidates=(), generators=(CHEAP_SOURCE,), **fields):
    """Generation at bus 0 feeds one load at the last bus; by default over one strong line."""
    branches = (Branch(0, 1, 0.1, 500),) if branches is None else tuple(branches)
    every = [*branches, *(candidate.branch for candidate in candidates)]
    last = max([1, *(max(one.from_bus, one.to_bus) for one in every)])
    loads = (Load(last, load_mw),)
    return Case(last + 1, loads, tuple(generators), branches, tuple(candidates), **fields)


def triangle(candidates=(), switchable=False, backup_mw=200):
    """Line 0-2 is short and weak, so under DC flow it holds the cheap generator to 80 MW.

    The 100 MW load then costs 80 × 10 + 20 × 50 = 1800, and 1000 without Kirchhoff's voltage law.
    """
    weak = Branch(0, 2, 0.2, 40, switchable=switchable)
    branches = Branch(0, 1, 0.1, 150), Branch(1, 2, 0.1, 150), weak
    return radial(100, branches, candidates, (CHEAP_SOURCE, Generator(2, backup_mw, 50)))
