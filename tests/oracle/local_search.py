"""The usual heuristic for the worst case, kept to show that some cases defeat it."""

import numpy as np

from tests.oracle.operation import point_costs
from tests.oracle.vertices import reference, vertices

_STEP_MW = 1e-3


def climb(case, plan, start):
    """Alternate dispatch with moving to the vertex that its prices favour; the cost reached."""
    corners, centre = vertices(case), reference(case)
    point, reached = start, -np.inf
    while True:
        # Prices are read just inside the set, where a small step stays feasible.
        inside = point + 0.01 * (centre - point)
        steps = inside + _STEP_MW * np.eye(len(inside))
        here, base, *stepped = point_costs(case, plan, np.vstack([point, inside, steps]))
        if here <= reached + 1e-6:
            return reached
        reached, point = here, corners[np.argmax(corners @ (np.array(stepped) - base))]


def searched_worst_cost(case, plan):
    """The best of climbs from the reference and from the highest and lowest total demand."""
    corners = vertices(case)
    totals = corners.sum(axis=1)
    starts = reference(case), corners[totals.argmax()], corners[totals.argmin()]
    return max(climb(case, plan, start) for start in starts)
