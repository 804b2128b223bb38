"""The moment relaxation of a program: moment matrices, localising matrices and equations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np
from scipy import sparse

from pp_robust_tep.polynomial.algebra import Monomial, Polynomial, as_polynomial
from pp_robust_tep.polynomial.basis import Monomials
from pp_robust_tep.polynomial.program import UnitProgram
from pp_robust_tep.polynomial.sparsity import Clique, linked_variables
from pp_robust_tep.solvers.clock import Stopped
from pp_robust_tep.solvers.conic import ConeProgram, solve_cone_program

_Row = dict[Monomial, float]
_BLOCKS_PER_CHECK = 100


@dataclass(frozen=True)
class Degrees:
    """The highest degree of a moment. Linear variables do not count towards it."""

    plain: int
    """Of a moment without a linear variable: twice the order, in Lasserre's hierarchy."""
    weighted: int = 0
    """Of a moment with one."""


@dataclass(frozen=True, eq=False)
class Moments:
    """A solved relaxation."""

    bound: float
    """Proven: no feasible point has a lower objective. Infinite if there is no such point."""
    values: dict[Monomial, float]
    """The moments, which are approximate; empty if the solver ended without them."""
    stopped: bool
    n_constraints: int
    n_variables: int


def solve_relaxation(
    program: UnitProgram, cliques: list[Clique], degrees: Degrees, should_stop: Callable[[], bool]
) -> Moments:
    """Build and solve the relaxation.

    The monomials of any feasible point satisfy its constraints and lie within [-1, 1], which is
    what the solver needs to prove its bound.
    """
    try:
        cone_program, monomials = _Builder(program, cliques, degrees).build(should_stop)
    except Stopped:
        return Moments(-inf, {}, True, 0, 0)
    n_constraints, n_variables = cone_program.matrix.shape
    if should_stop():
        return Moments(-inf, {}, True, n_constraints, n_variables - 1)
    solution = solve_cone_program(cone_program, should_stop)
    values = {}
    if solution.point is not None:
        values = dict(zip(monomials, solution.point.tolist(), strict=True))
    return Moments(solution.bound, values, solution.stopped, n_constraints, n_variables - 1)


def smallest_clique(support: frozenset[int], cliques: list[Clique]) -> Clique:
    """The clique that takes the localising matrix of a constraint on `support`."""
    return min((clique for clique in cliques if support.issubset(clique)), key=len)


class _Builder:
    def __init__(self, program: UnitProgram, cliques: list[Clique], degrees: Degrees) -> None:
        self.program, self.cliques, self.degrees = program, cliques, degrees
        self.monomials = Monomials(program)
        self.home: dict[int, Clique] = {}
        for group in linked_variables(program):
            clique = smallest_clique(group - program.linear, cliques)
            self.home.update(dict.fromkeys(sorted(group & program.linear), clique))

    def build(self, should_stop: Callable[[], bool]) -> tuple[ConeProgram, list[Monomial]]:
        one = as_polynomial(1.0)
        blocks = [self.localise(one, clique, self.degrees.plain) for clique in self.cliques]
        for g in map(self.normalised, self.program.inequalities):
            if len(blocks) % _BLOCKS_PER_CHECK == 0 and should_stop():
                raise Stopped
            blocks.append(self.localise(g, self.clique_of(g), self.spare_degree(g)))
        equations = [row for h in self.program.equalities for row in self.multiples(h) if row]
        scalars = [rows[0] for side, rows in blocks if side == 1]
        matrices = [(side, rows) for side, rows in blocks if side > 1]
        rows = [*equations, *scalars, *(row for _, block in matrices for row in block)]

        objective = self.monomials.times(self.program.objective)
        column: dict[Monomial, int] = {(): 0}
        indices = [column.setdefault(m, len(column)) for row in (*rows, objective) for m in row]
        values = [value for row in (*rows, objective) for value in row.values()]
        starts = np.cumsum([0, *map(len, rows), len(objective)])
        matrix = sparse.csr_array((values, indices, starts), shape=(len(rows) + 1, len(column)))
        sides = tuple(side for side, _ in matrices)
        cost = matrix[[-1]].toarray().ravel().astype(float)
        return ConeProgram(cost, matrix[:-1], len(equations), len(scalars), sides), list(column)

    def localise(self, g: Polynomial, clique: Clique, degree: int) -> tuple[int, list[_Row]]:
        """The side and the triangle of the matrix of the moments of g·a·b, a and b in a basis."""
        distinct: dict[frozenset[tuple[Monomial, float]], Monomial] = {}
        for monomial in self.monomials.basis(clique, degree // 2):
            if terms := self.monomials.times(g, monomial):
                distinct.setdefault(frozenset(terms.items()), monomial)
        basis = list(distinct.values())
        off_diagonal = g * sqrt(2) if len(basis) > 1 else g
        return len(basis), [
            self.monomials.times(g if a == b else off_diagonal, a + b)
            for i, a in enumerate(basis)
            for b in basis[: i + 1]
        ]

    def multiples(self, equality: Polynomial) -> Iterator[_Row]:
        """The products of an equality with monomials, whose moments all vanish."""
        h = self.normalised(equality)
        if h.support & self.program.linear:
            for monomial in self.monomials.basis(self.clique_of(h), self.spare_degree(h)):
                yield self.monomials.times(h, monomial)
            return
        factors: dict[Monomial, None] = {}
        for clique in self.cliques:
            if h.support.issubset(clique) and h.degree <= self.degrees.plain:
                factors.update(dict.fromkeys(self.monomials.up_to(clique, self.spare_degree(h))))
        for variable, clique in self.home.items():
            if h.terms and h.support.issubset(clique) and h.degree <= self.degrees.weighted:
                for monomial in self.monomials.up_to(clique, self.degrees.weighted - h.degree):
                    factors[(*monomial, variable)] = None
        for monomial in factors:
            yield self.monomials.times(h, monomial)

    def normalised(self, polynomial: Polynomial) -> Polynomial:
        terms = self.monomials.times(polynomial)
        largest = max(map(abs, terms.values()), default=1.0)
        return Polynomial((monomial, value / largest) for monomial, value in terms.items())

    def clique_of(self, polynomial: Polynomial) -> Clique:
        linear = polynomial.support & self.program.linear
        return (
            self.home[min(linear)] if linear else smallest_clique(polynomial.support, self.cliques)
        )

    def spare_degree(self, polynomial: Polynomial) -> int:
        """The highest degree of a monomial that may multiply `polynomial`."""
        linear = self.program.linear
        used = max((sum(v not in linear for v in m) for m in polynomial.terms), default=0)
        limit = self.degrees.weighted if polynomial.support & linear else self.degrees.plain
        return max(limit - used, 0)
