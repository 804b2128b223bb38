"""The flatness test, and minimisers read from flat moments (Henrion and Lasserre, 2005)."""

from collections.abc import Mapping

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.polynomial.algebra import Monomial, Polynomial
from pp_robust_tep.polynomial.basis import Monomials
from pp_robust_tep.polynomial.program import UnitProgram
from pp_robust_tep.polynomial.sparsity import Clique

MAX_MINIMIZERS = 1000
_RANK_TOLERANCE = 1e-5
_OVERLAP_TOLERANCE = 1e-3
_TOLERANCE = 1e-5


def extract(
    program: UnitProgram,
    cliques: list[Clique],
    order: int,
    moments: Mapping[Monomial, float],
    bound: float,
) -> tuple[bool, list[Floats]]:
    """Whether every clique is flat, and the points found that are feasible and reach `bound`.

    Where a clique is not flat its mean is tried, which is right if the minimiser is unique.
    """
    monomials = Monomials(program)
    flat = True
    points = [np.full(program.n_variables, np.nan)]
    for clique in cliques:
        step = _rank_step(program, clique)
        # Matrices in binaries stop growing, so higher orders have nothing more to show.
        highest = min(order, len(clique) + step) if program.binary.issuperset(clique) else order
        atoms = _atoms(monomials, moments, clique, highest, step)
        if atoms is None:
            flat = False
            atoms = np.array([[moments.get((v,), 0.0) for v in clique]])
        points = _glue(points, clique, atoms)[:MAX_MINIMIZERS]
    binary = sorted(program.binary)
    for point in points:
        point[binary] = np.abs(np.round(point[binary]))
        np.clip(point, -1.0, 1.0, out=point)
    minimizers = [point for point in points if _is_minimizer(program, point, bound)]
    return flat, sorted(minimizers, key=lambda point: point.round(3).tolist())


def _rank_step(program: UnitProgram, clique: Clique) -> int:
    constraints = [*program.inequalities, *program.equalities]
    return max([1, *((g.degree + 1) // 2 for g in constraints if g.support.issubset(clique))])


def _atoms(
    monomials: Monomials, moments: Mapping[Monomial, float], clique: Clique, order: int, step: int
) -> Floats | None:
    """The points of the measure on a clique, if the rank stops growing over `step` orders."""

    def matrix(degree: int, shift: Monomial = ()) -> Floats:
        basis = monomials.up_to(clique, degree)
        products = [[monomials.reduce(a + b + shift) for b in basis] for a in basis]
        return np.array(
            [[0.0 if m is None else moments.get(m, 0.0) for m in row] for row in products]
        )

    spectra = [np.linalg.eigh(matrix(degree)) for degree in range(order + 1)]
    ranks = [int((values > _RANK_TOLERANCE * values[-1]).sum()) for values, _ in spectra]
    for degree in range(order, step - 1, -1):
        if ranks[degree] == ranks[degree - step]:
            values, vectors = spectra[degree - 1]
            whiten = vectors[:, -ranks[degree] :] / np.sqrt(np.abs(values[-ranks[degree] :]))
            # Multiplication by each variable; these commute, and their eigenvalues are the points.
            shifts = np.array([whiten.T @ matrix(degree - 1, (v,)) @ whiten for v in clique])
            weights = np.random.default_rng(0).normal(size=len(clique))
            _, common = np.linalg.eigh(np.tensordot(weights, shifts, axes=1))
            return np.asarray(np.einsum("ik,vij,jk->kv", common, shifts, common))
    return None


def _glue(points: list[Floats], clique: Clique, atoms: Floats) -> list[Floats]:
    """Extend each partial point by the atoms that agree with it on the variables they share."""
    members = list(clique)
    extended = []
    for point in points:
        known = point[members]
        for atom in atoms:
            if not (np.abs(known - atom) > _OVERLAP_TOLERANCE).any():
                extended.append(point.copy())
                extended[-1][members] = np.where(np.isnan(known), atom, known)
    return extended


def _is_minimizer(program: UnitProgram, point: Floats, bound: float) -> bool:
    def slack(polynomial: Polynomial) -> float:
        return _TOLERANCE * max((abs(c) for m, c in polynomial.terms.items() if m), default=1.0)

    return (
        all(g(point) >= -slack(g) for g in program.inequalities)
        and all(abs(h(point)) <= slack(h) for h in program.equalities)
        and program.objective(point) <= bound + slack(program.objective)
    )
