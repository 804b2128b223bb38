"""Polynomials in numbered variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from math import prod
from numbers import Integral, Real
from typing import TypeAlias

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import option_error

Monomial: TypeAlias = tuple[int, ...]
"""The variables of a product, sorted, each as often as its power: x0²·x2 is (0, 0, 2)."""


class Polynomial:
    """A real polynomial. Build one from `variables` with `+`, `-`, `*`, `/` and `**`.

    Calling it with a point gives its value there.

    Attributes:
        terms: Coefficients by monomial. A monomial lists its variables in order, each as often
            as its power: x0²·x2 is `(0, 0, 2)`, and the constant is `()`.
    """

    __slots__ = ("terms",)

    def __init__(
        self, terms: Mapping[Monomial, float] | Iterable[tuple[Monomial, float]] = ()
    ) -> None:
        sums: dict[Monomial, float] = {}
        for factors, coefficient in terms.items() if isinstance(terms, Mapping) else terms:
            monomial = tuple(sorted(factors))
            sums[monomial] = sums.get(monomial, 0.0) + float(coefficient)
        self.terms = {monomial: value for monomial, value in sums.items() if value != 0}

    @property
    def degree(self) -> int:
        """The highest total power; 0 for a constant."""
        return max(map(len, self.terms), default=0)

    @property
    def support(self) -> frozenset[int]:
        """The variables that occur."""
        return frozenset(variable for monomial in self.terms for variable in monomial)

    def __call__(self, point: Sequence[float] | Floats) -> float:
        return float(sum(c * prod(point[i] for i in m) for m, c in self.terms.items()))

    def __add__(self, other: Polynomial | float) -> Polynomial:
        if not isinstance(other, Polynomial | Real):
            return NotImplemented
        return Polynomial([*self.terms.items(), *as_polynomial(other).terms.items()])

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        if not isinstance(other, Polynomial | Real):
            return NotImplemented
        right = as_polynomial(other).terms.items()
        return Polynomial((m + n, c * d) for m, c in self.terms.items() for n, d in right)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Polynomial:
        return self * -1.0

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        return self + -other

    def __rsub__(self, other: float) -> Polynomial:
        return -self + other

    def __truediv__(self, divisor: float) -> Polynomial:
        return self * (1.0 / divisor)

    def __pow__(self, power: int) -> Polynomial:
        if not isinstance(power, Integral) or power < 0:
            raise option_error("power", f"must be a whole number from 0; got {power!r}")
        return prod([self] * power, start=as_polynomial(1.0))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __repr__(self) -> str:
        texts = []
        for monomial in sorted(self.terms, key=lambda m: (-len(m), m)):
            powers = [f"x{i}" if k == 1 else f"x{i}**{k}" for i, k in Counter(monomial).items()]
            texts.append("*".join([f"{self.terms[monomial]:g}", *powers]))
        return " + ".join(texts).replace("+ -", "- ") or "0"


def variables(count: int) -> list[Polynomial]:
    """The variables x0, x1, ... as polynomials.

    Args:
        count: How many.
    """
    return [Polynomial([((i,), 1.0)]) for i in range(count)]


def as_polynomial(value: Polynomial | float) -> Polynomial:
    """A number as a constant polynomial; a polynomial as it is."""
    return value if isinstance(value, Polynomial) else Polynomial([((), value)])


def affine(constant: float, coefficients: Iterable[float], first: int = 0) -> Polynomial:
    """`constant + Σ coefficients[i] · x[first + i]`."""
    return Polynomial([((), constant), *(((i,), c) for i, c in enumerate(coefficients, first))])


def substitute(polynomial: Polynomial, values: Sequence[Polynomial]) -> Polynomial:
    """`polynomial` with `values[i]` in the place of variable i."""
    return Polynomial(
        term
        for monomial, c in polynomial.terms.items()
        for term in prod((values[i] for i in monomial), start=as_polynomial(c)).terms.items()
    )
