"""Random cases with HVDC candidates and phase shifters."""

from dataclasses import replace

import numpy as np

from tests.oracle.cases import Branch, Candidate, Case, Generator, Load, Spelling, load_budget
from tests.oracle.nets import to_net

HOURS, DEVIATION = 10.0, 0.25


def random_net(seed):
    return to_net(steered_case(seed))


def steered_case(seed):
    """A mesh of buses 0 to 3, bus 4 on a radial line, and bus 5 as an island of its own."""
    rng = np.random.default_rng(seed)
    units = (0, 400, 10), (2, 110, 60), (4, 45, 80), (5, 90, float(rng.choice([5, 90])))
    sizes = (2, 60, 120), (3, 30, 90), (4, 10, 40), (5, 20, 60)
    loads = tuple(Load(bus, rng.uniform(low_mw, high_mw)) for bus, low_mw, high_mw in sizes)

    def line(ends):
        return Branch(*ends, rng.uniform(5, 25) / 100, rng.uniform(45, 110))

    def shifter(*routes):
        least, half = rng.uniform(-9, 2), rng.uniform(2, 12) / 2
        rating_mw, vk_percent = rng.uniform(50, 110), rng.uniform(6, 16)
        plain = Branch(*pair(*routes), vk_percent / rating_mw, rating_mw, kind="trafo")
        return replace(plain, shift_degree=least + half, steering_degree=half)

    def offer(branch):
        return Candidate(branch, rng.uniform(500, 7000), int(rng.integers(1, 3)))

    def pair(*routes):
        return rng.permutation(routes[rng.integers(len(routes))]).tolist()

    branches = [line(ends) for ends in ((0, 1), (1, 2), (2, 3), (3, 0), (3, 4))]
    branches.append(replace(shifter((0, 2), (0, 3), (1, 3)), parallel=int(rng.integers(1, 3))))
    offers = [replace(offer(line(pair((0, 2), (0, 3), (1, 5), (0, 4)))), max_circuits=1)]
    offers.append(offer(shifter((0, 2), (0, 3), (2, 5), (1, 4))))
    for ends in (pair((0, 2), (0, 3)), pair((0, 5), (3, 5), (4, 5), (3, 4))):
        offers.append(offer(Branch(*ends, 0.0, rng.uniform(20, 70), kind="dcline")))
    generators, swing = (
        tuple(Generator(*own) for own in units),
        load_budget(loads[:2], DEVIATION, 1),
    )
    grid = tuple(branches), tuple(offers)
    return Case(6, loads, generators, *grid, (swing,), spelling=Spelling(vn_kv=100.0))
