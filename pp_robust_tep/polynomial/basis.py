"""Monomials modulo the equalities of a program, so that no matrix is singular by design."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy.linalg import qr

from pp_robust_tep.polynomial.algebra import Monomial, Polynomial
from pp_robust_tep.polynomial.program import UnitProgram
from pp_robust_tep.polynomial.sparsity import Clique

_RANK_TOLERANCE = 1e-9


class Monomials:
    """Multiplies and lists monomials, using x² = x for binaries and equalities x·y = 0."""

    def __init__(self, program: UnitProgram) -> None:
        self._binary = program.binary
        self._equalities = [h for h in program.equalities if not h.support & program.linear]
        single_terms = [next(iter(h.terms)) for h in self._equalities if len(h.terms) == 1]
        self._zero_pairs = {m for m in single_terms if len(set(m)) == len(m) == 2}
        self._reduced: dict[Monomial, Monomial | None] = {}
        self._bases: dict[tuple[Clique, int], list[Monomial]] = {}

    def reduce(self, factors: Monomial) -> Monomial | None:
        """The simplest monomial equal to the product of `factors`; None if that is zero."""
        if factors not in self._reduced:
            ordered = sorted(factors)
            monomial = tuple(
                v
                for i, v in enumerate(ordered)
                if not (i and v == ordered[i - 1] and v in self._binary)
            )
            vanishes = not self._zero_pairs.isdisjoint(combinations(monomial, 2))
            self._reduced[factors] = None if vanishes else monomial
        return self._reduced[factors]

    def times(self, polynomial: Polynomial, factors: Monomial = ()) -> dict[Monomial, float]:
        """The terms of `polynomial` times the product of `factors`."""
        terms: dict[Monomial, float] = {}
        for monomial, coefficient in polynomial.terms.items():
            product = self.reduce(monomial + factors)
            if product is not None:
                terms[product] = terms.get(product, 0.0) + coefficient
        return {monomial: value for monomial, value in terms.items() if value != 0}

    def up_to(self, clique: Clique, degree: int) -> list[Monomial]:
        """All monomials up to `degree`, lowest first."""
        layer: list[Monomial] = [()]
        found = list(layer)
        for _ in range(degree):
            grown = ((*m, v) for m in layer for v in clique if not m or v >= m[-1])
            layer = [m for m in grown if self.reduce(m) == m]
            if not layer:
                break
            found += layer
        return found

    def basis(self, clique: Clique, degree: int) -> list[Monomial]:
        """The monomials up to `degree`, less those that the equalities express by the rest."""
        if (clique, degree) not in self._bases:
            monomials = self.up_to(clique, degree)
            relations = [
                self.times(h, m)
                for h in self._equalities
                if h.degree <= degree and h.support <= set(clique)
                for m in self.up_to(clique, degree - h.degree)
            ]
            dependent = _pivots(monomials[1:], filter(None, relations))
            self._bases[clique, degree] = [m for m in monomials if m not in dependent]
        return self._bases[clique, degree]


def _pivots(monomials: list[Monomial], relations: Iterable[dict[Monomial, float]]) -> set[Monomial]:
    """Monomials for which the relations can be solved, preferring those of high degree."""
    matrix = np.array([[terms.get(m, 0.0) for m in monomials] for terms in relations])
    if not matrix.any():
        return set()
    matrix = matrix[matrix.any(axis=1)]
    matrix /= np.abs(matrix).max(axis=1, keepdims=True)
    triangle, order = qr(matrix * [len(m) ** 2 for m in monomials], mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _RANK_TOLERANCE).sum())
    return {monomials[i] for i in order[:rank]}
