"""What the units of phase shifters and HVDC links do to a grid with given circuits.

A push is a flow that the angles do not drive. To the rest of the grid it is a pair of injections.
"""

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.model.grid.network import incidence


def pushes(grid: Grid, circuits: Ints) -> Sparse:
    """Branches × units: the flow that a unit adds to its own branch, per MW."""
    entries = circuits[grid.steered].astype(float), (grid.steered, grid.steering_units)
    return sparse.csr_array(entries, shape=(len(grid.branches), len(grid.units)))


def unit_feed(grid: Grid, circuits: Ints) -> Sparse:
    """Nodes × units: `Units.injection`, with the pairs of injections that pushes amount to."""
    if not len(steered := grid.steered):
        return grid.units.injection
    pairs = incidence(grid, steered).T @ pushes(grid, circuits)[steered]
    return sparse.csr_array(grid.units.injection - pairs)


def unit_counts(grid: Grid, circuits: Ints) -> Floats:
    """How many times each unit's power counts: once, or once for each circuit that it steers."""
    counts = np.ones(len(grid.units))
    counts[grid.steering_units] = circuits[grid.steered]
    return counts


def per_circuit_mw(grid: Grid, circuits: Ints, total_mw: Floats) -> Floats:
    """The units' power, from the totals that results show. The last axis runs over units."""
    return total_mw / unit_counts(grid, circuits).clip(1)


def shift_terms(grid: Grid, circuits: Ints) -> tuple[Floats, Floats]:
    """By unit: `shift_degree` at 0 MW, and per MW. NaN but for the phase shifters in place."""
    branches, terms = grid.branches, np.full((2, len(grid.units)), np.nan)
    is_there = branches.is_ac[grid.steered] & (circuits[grid.steered] > 0)
    shifters, units = grid.steered[is_there], grid.steering_units[is_there]
    terms[0, units] = branches.middle_shift_degree[shifters]
    terms[1, units] = np.rad2deg(-1 / branches.susceptance_mw_per_rad[shifters])
    return terms[0], terms[1]


def has_shifters(grid: Grid) -> bool:
    return bool(grid.branches.is_ac[grid.steered].any())
