"""Every vertex of an uncertainty set, in MW."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product

import numpy as np
from scipy.optimize import nnls

from tests.oracle.cases import Budget, Cvar

_ROUNDING = 1e-9


def elements(case):
    """The uncertain elements, in the order of a point's entries."""
    return [element for one in case.sets for element in one.elements]


def reference(case):
    """Nominal values for budget sets, sample means for CVaR sets."""
    return np.concatenate([np.empty(0), *(_centre(case, one) for one in case.sets)])


@lru_cache(maxsize=64)
def vertices(case):
    """Points × elements. They lie in the product of the sets and include all its vertices."""
    per_set = [_corners(case, one) for one in case.sets]
    return np.array([np.concatenate([np.empty(0), *parts]) for parts in product(*per_set)])


def samples(case):
    """Points × elements. A row is the same hour in each CVaR set; budget sets stand still."""
    (count,) = {len(one.samples_mw) for one in case.sets if isinstance(one, Cvar)}
    return np.hstack(
        [
            one.samples_mw if isinstance(one, Cvar) else np.tile(_centre(case, one), (count, 1))
            for one in case.sets
        ]
    )


def contains(case, point):
    """Whether the point is a weighted mean of the vertices."""
    corners = vertices(case)
    size = np.abs(corners).max(initial=0) or 1.0
    rows = np.vstack([corners.T / size, np.ones(len(corners))])
    return nnls(rows, np.append(point / size, 1))[1] < 1e-7


def at_point(case, point):
    """The case with a set of this point alone."""
    return replace(case, sets=(Cvar(tuple(elements(case)), (tuple(point),), 0),) * bool(case.sets))


def _centre(case, one):
    if isinstance(one, Budget):
        return np.array([case.nominal_mw(element) for element in one.elements], dtype=float)
    return np.mean(one.samples_mw, axis=0)


def _corners(case, one):
    if isinstance(one, Budget):
        size = len(one.elements)
        signs = np.array(list(product((-1, 1), repeat=size)))
        xi = np.vstack([signs * fill for fill in _fillings(size, min(one.tau, 1), one.kappa)])
        points = _centre(case, one) + xi * one.deviation_mw
    else:
        size = len(one.samples_mw)
        weights = np.array(list(_fillings(size, 1 / (size * (1 - one.alpha)), 1.0)))
        points = weights @ np.array(one.samples_mw)
    size = np.abs(points).max(axis=0).clip(1e-300)
    return points[np.unique((points / size).round(12) + 0.0, axis=0, return_index=True)[1]]


def _fillings(size, cap, total):
    """Every way to pour `total` into `size` slots of height `cap`, one full slot at a time."""
    n_full = min(size, int(total / cap + _ROUNDING)) if cap else size
    rest = total - n_full * cap
    for full in combinations(range(size), n_full):
        filling = np.zeros(size)
        filling[list(full)] = cap
        if rest < _ROUNDING or n_full == size:
            yield filling
        else:
            for partial in sorted(set(range(size)) - set(full)):
                yield filling + rest * np.eye(size)[partial]
