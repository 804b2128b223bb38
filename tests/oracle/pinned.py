"""Cases on which shortcuts go wrong, found by searching seeds with the oracle.

The tests confirm with the oracle that each still has the property it is listed for.
"""

from dataclasses import replace

from tests.oracle import known
from tests.oracle.cases import Branch, Candidate, Cvar
from tests.oracle.random_grids import congested_case
from tests.oracle.vertices import elements, vertices


def _congested(*settings):
    return {"-".join(map(str, one)): congested_case(*one) for one in settings}


def _as_convex_hull(case):
    """The same set, given as samples."""
    samples = tuple(map(tuple, vertices(case)))
    return replace(case, sets=(Cvar(tuple(elements(case)), samples, 1 - 1 / len(samples)),))


AFFINE_COSTS_MORE = {
    "A": known.AFFINE_COSTS_MORE,
    **_congested((317, "budget"), (485, "cvar"), (139, "budget"), (138, "cvar"), (84, "budget")),
    **_congested((528, "cvar"), (159, "budget", 6), (70, "cvar", 6)),
}

ONLY_EXACT_IS_FEASIBLE = {
    "B": known.NO_AFFINE_RULE,
    **_congested((293, "cvar", 4, 0.88), (56, "budget", 6, 0.69), (185, "budget", 6, 0.65)),
    "B-hull": _as_convex_hull(known.NO_AFFINE_RULE),
}

# With the operating hours at which they do.
PLANS_DIFFER = {
    "B-candidate": (
        replace(known.NO_AFFINE_RULE, candidates=(Candidate(Branch(0, 1, 0.4, 60), 5000),)),
        1,
    ),
    "84-budget": (congested_case(84, "budget"), 11.36),
    "175-cvar": (congested_case(175, "cvar"), 4.19),
    "247-cvar": (congested_case(247, "cvar"), 3),
    "157-budget": (congested_case(157, "budget"), 0.56),
    "317-budget": (congested_case(317, "budget"), 4.19),
    "293-cvar": (congested_case(293, "cvar", 4, 0.92), 1),
}

SEARCH_MISSES_THE_WORST = {
    **_congested((424, "budget"), (435, "cvar"), (139, "budget", 6), (117, "cvar")),
    **_congested(*((seed, "budget") for seed in (374, 462, 520, 860))),
    **_congested(*((seed, "budget", 6) for seed in (52, 138, 167))),
    **_congested(*((seed, "cvar") for seed in (31, 281, 374, 481))),
}
