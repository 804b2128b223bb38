"""From the user's sets, in MW, to one polytope in coordinates ξ."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Sparse
from pp_robust_tep.model.grid.model import BudgetData, CvarData, Grid
from pp_robust_tep.model.uncertainty.base import UncertaintySet
from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.model.uncertainty.cvar import CvarSet
from pp_robust_tep.model.uncertainty.product import ProductSet, block_diagonal

# A direction in which samples vary by less than this share of their size is rounding noise.
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The uncertain elements take the values `reference_mw + basis_mw @ ξ`, for ξ in `set`.

    The set has full dimension, and the columns of `basis_mw` are orthogonal.
    """

    set: ProductSet
    reference_mw: Floats
    basis_mw: Sparse
    lowest_mw: Floats
    highest_mw: Floats

    @property
    def dimension(self) -> int:
        return self.set.dimension

    def power_mw(self, point: Floats) -> Floats:
        return self.reference_mw + self.basis_mw @ point

    @property
    def coordinates_per_mw(self) -> Sparse:
        """The pseudo-inverse of the basis."""
        lengths = np.asarray((self.basis_mw * self.basis_mw).sum(axis=0)).ravel()
        return sparse.csr_array(sparse.diags_array(1 / lengths) @ self.basis_mw.T)

    def excludes(self, power_mw: Floats, tolerance_mw: float) -> bool:
        """True only if these powers lie outside, even when each is off by the tolerance.

        A few hyperplanes are tried, to spare a linear program over all samples. They decide a
        budget set, but can miss a point that is just outside a CVaR set.
        """
        if (np.maximum(self.lowest_mw - power_mw, power_mw - self.highest_mw) > tolerance_mw).any():
            return True
        if not self.dimension:
            return False
        per_mw = self.coordinates_per_mw
        point = per_mw @ (power_mw - self.reference_mw)
        if np.linalg.norm(self.power_mw(point) - power_mw) > tolerance_mw * len(power_mw) ** 0.5:
            return True
        for factor, part in self.set.parts:
            directions = np.array([point[part], np.sign(point[part])])
            margin = tolerance_mw * np.abs(directions @ per_mw[part]).sum(axis=1)
            if (directions @ point[part] > factor.support(directions) + margin).any():
                return True
        return False


def read_uncertainty(grid: Grid) -> Uncertainty:
    reference_mw = grid.uncertain.reference_mw
    lowest_mw, highest_mw = reference_mw.copy(), reference_mw.copy()
    factors, bases = [], []
    for data in grid.sets:
        factor, basis = _budget(data) if isinstance(data, BudgetData) else _cvar(data)
        bases.append(basis)
        if factor.dimension:
            factors.append(factor)
            if isinstance(data, BudgetData):
                high = basis @ np.ones(factor.dimension)
                low = -high
            else:
                low, high = factor.extremes(basis.toarray())
            lowest_mw[data.members] += low
            highest_mw[data.members] += high
    members = np.concatenate([np.zeros(0, dtype=int), *(data.members for data in grid.sets)])
    basis_mw = block_diagonal(bases)[np.argsort(members)]
    return Uncertainty(ProductSet(factors), reference_mw, basis_mw, lowest_mw, highest_mw)


def _budget(data: BudgetData) -> tuple[UncertaintySet, Sparse]:
    """A coordinate for each group that moves, rescaled so that it reaches exactly ±1."""
    reach = min(data.tau, data.kappa, 1.0)
    moving = np.flatnonzero(reach * data.deviation_mw > 0)
    groups, coordinate = np.unique(
        moving if data.group is None else data.group[moving], return_inverse=True
    )
    basis = sparse.csr_array(
        (reach * data.deviation_mw[moving], (moving, coordinate)),
        shape=(len(data.members), len(groups)),
    )
    return BudgetSet.whole(len(groups), data.kappa / reach if reach else 0.0), basis


def _cvar(data: CvarData) -> tuple[UncertaintySet, Sparse]:
    """Principal components of unit variance: a few regional shapes give a few coordinates."""
    count = len(data.samples_mw)
    centred_mw = data.samples_mw - data.samples_mw.mean(axis=0)
    _, singular, axes = np.linalg.svd(np.linalg.qr(centred_mw, mode="r"), full_matrices=False)
    kept = (singular > _RANK_TOLERANCE * np.linalg.norm(data.samples_mw)) & (data.alpha > 0)
    spread_mw = singular[kept] / np.sqrt(count)
    samples = centred_mw @ (axes[kept].T / spread_mw)
    return CvarSet.whole(samples, data.alpha), sparse.csr_array(axes[kept].T * spread_mw)
