"""A polynomial program as its user states it, and as the relaxation takes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Integral, Real

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.polynomial.algebra import Polynomial, substitute, variables


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise a polynomial over a box, subject to polynomial constraints.

    Attributes:
        objective: What to minimise.
        bounds: `(lower, upper)` of each variable, finite. The box is part of the program, and
            the proof of the bound rests on it.
        inequalities: Polynomials that must be zero or more.
        equalities: Polynomials that must be zero.
        binary: Numbers of the variables that are 0 or 1. Their bounds are `(0, 1)`.

    Raises:
        InputError: With every mistake found.
    """

    objective: Polynomial
    bounds: Sequence[tuple[float, float]]
    inequalities: Sequence[Polynomial] = ()
    equalities: Sequence[Polynomial] = ()
    binary: Sequence[int] = ()

    def __post_init__(self) -> None:
        for name in ("bounds", "inequalities", "equalities", "binary"):
            try:
                object.__setattr__(self, name, tuple(getattr(self, name)))
            except TypeError:
                raise InputError([InputProblem("program", name, (), "must be a list")]) from None
        problems = [
            InputProblem("program", column, tuple(indices), message)
            for column, indices, message in _checks(self)
            if indices
        ]
        if problems:
            raise InputError(problems)


@dataclass(frozen=True, eq=False)
class UnitProgram:
    """A program whose feasible points are known to lie within [-1, 1].

    `linear` variables are never multiplied with each other, neither here nor in the relaxation,
    so they do not enlarge its matrices.
    """

    objective: Polynomial
    n_variables: int
    inequalities: Sequence[Polynomial] = ()
    equalities: Sequence[Polynomial] = ()
    binary: frozenset[int] = frozenset()
    linear: frozenset[int] = frozenset()


def unit_program(program: Program) -> UnitProgram:
    """`program` in variables that span [-1, 1], with its box as constraints."""
    centre, radius = box_of(program)
    units = variables(len(centre))
    values = [t * float(r) + float(c) for t, c, r in zip(units, centre, radius, strict=True)]
    binary = frozenset(map(int, program.binary))
    box = [1 - t * t for i, t in enumerate(units) if i not in binary]
    return UnitProgram(
        substitute(program.objective, values),
        len(units),
        [*(substitute(g, values) for g in program.inequalities), *box],
        [substitute(h, values) for h in program.equalities],
        binary,
    )


def box_of(program: Program) -> tuple[Floats, Floats]:
    """Centre and radius, such that a variable is `centre + radius * unit variable`."""
    lower, upper = np.array(program.bounds, dtype=float).T
    centre, radius = (upper + lower) / 2, (upper - lower) / 2
    centre[list(program.binary)], radius[list(program.binary)] = 0.0, 1.0
    return centre, radius


def _checks(program: Program) -> Iterator[tuple[str, list[int], str]]:
    """Each check as its column, the positions that fail it, and what is wrong with them."""
    n = len(program.bounds)
    yield "bounds", [] if n else [0], "at least one variable is needed"
    wrong = [i for i, pair in enumerate(program.bounds) if not _is_interval(pair)]
    yield "bounds", wrong, "must be (lower, upper), both finite, with lower ≤ upper"
    known = [i for i in program.binary if isinstance(i, Integral) and 0 <= i < n]
    yield "binary", [i for i in program.binary if i not in known], "no such variable in bounds"
    yield (
        "bounds",
        [i for i in known if i not in wrong and tuple(program.bounds[i]) != (0, 1)],
        "must be (0, 1) for a binary variable",
    )
    for column, items in (
        ("objective", [program.objective]),
        ("inequalities", program.inequalities),
        ("equalities", program.equalities),
    ):
        valid = {i: p for i, p in enumerate(items) if isinstance(p, Polynomial)}
        yield column, [i for i in range(len(items)) if i not in valid], "must be a Polynomial"
        yield (
            column,
            [i for i, p in valid.items() if not all(map(isfinite, p.terms.values()))],
            "has a coefficient that is not finite",
        )
        yield (
            column,
            [i for i, p in valid.items() if not all(0 <= v < n for v in p.support)],
            "uses a variable that has no bounds",
        )


def _is_interval(pair: object) -> bool:
    if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
        return False
    return all(isinstance(end, Real) and isfinite(end) for end in pair) and pair[0] <= pair[1]
