"""One order of the hierarchy: check the size, solve, and look for minimisers."""

import time
from collections import Counter
from dataclasses import dataclass
from math import inf
from numbers import Real

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import option_error
from pp_robust_tep.options import Sdp
from pp_robust_tep.polynomial.extraction import extract
from pp_robust_tep.polynomial.program import Program, box_of, unit_program
from pp_robust_tep.polynomial.relaxation import Degrees, smallest_clique, solve_relaxation
from pp_robust_tep.polynomial.size import Size, count_monomials, require_fit
from pp_robust_tep.polynomial.sparsity import Clique, maximal_cliques, sparsity_graph


@dataclass(frozen=True, eq=False)
class Result:
    """What one order of the hierarchy shows.

    Attributes:
        status: `optimal` if minimisers were found, `bounded` if only a bound, `infeasible` if
            there is proven to be no feasible point, or `time_limit`.
        lower_bound: No feasible point has a lower objective. Proven whatever the status;
            infinite if the program is infeasible.
        minimizers: Points that meet the constraints and reach the bound, each to 1e-5 of the
            polynomial's largest coefficient after scaling the box to [-1, 1]. At most 1,000.
        flat: Whether the moment matrices of all cliques passed the rank test.
        order: The order that was solved.
        cliques: The variables of each moment matrix.
    """

    status: str
    lower_bound: float
    minimizers: tuple[Floats, ...]
    flat: bool
    order: int
    cliques: tuple[tuple[int, ...], ...]


def minimize(
    program: Program,
    order: int | None = None,
    *,
    dense: bool = False,
    time_limit_s: float | None = None,
) -> Result:
    """Bound the minimum of `program` from below, and find its minimisers if the bound is tight.

    Args:
        program: What to minimise.
        order: Moments go up to twice this degree. None for the lowest that holds the program.
        dense: Whether to put all variables into one clique, which is larger and can be tighter.
        time_limit_s: Stop after the first iteration that ends later than this.

    Raises:
        InputError: If the order is too low for the degrees, or the relaxation too large.
        SolverError: If Clarabel is not installed.
    """
    if time_limit_s is not None and not (isinstance(time_limit_s, Real) and time_limit_s >= 0):
        raise option_error("time_limit_s", f"must be 0 or more, or None; got {time_limit_s!r}")
    deadline = time.monotonic() + (inf if time_limit_s is None else time_limit_s)
    order = _checked_order(program, order)
    cliques = _cliques(program, dense)
    advice = "Lower the order, or couple fewer variables in each constraint."
    require_fit(_size(program, cliques, order), order, "the program", advice)

    unit = unit_program(program)
    moments = solve_relaxation(
        unit, cliques, Degrees(2 * order), lambda: time.monotonic() >= deadline
    )
    flat, minimizers = False, []
    if moments.values and not moments.stopped:
        flat, points = extract(unit, cliques, order, moments.values, moments.bound)
        centre, radius = box_of(program)
        minimizers = [centre + radius * point for point in points]
    if moments.bound == inf:
        status = "infeasible"
    elif moments.stopped:
        status = "time_limit"
    else:
        status = "optimal" if minimizers else "bounded"
    return Result(status, moments.bound, tuple(minimizers), flat, order, tuple(cliques))


def relaxation_size(program: Program, order: int | None = None, *, dense: bool = False) -> Size:
    """What `minimize` would need for these arguments, counted without building anything.

    Args:
        program: What to minimise.
        order: As in `minimize`.
        dense: As in `minimize`.
    """
    return _size(program, _cliques(program, dense), _checked_order(program, order))


def _cliques(program: Program, dense: bool) -> list[Clique]:
    if dense:
        return [tuple(range(len(program.bounds)))]
    return maximal_cliques(sparsity_graph(program))


def _checked_order(program: Program, order: int | None) -> int:
    degree = max(p.degree for p in (program.objective, *program.inequalities, *program.equalities))
    lowest = max(1, (degree + 1) // 2)
    if order is None:
        return lowest
    if Sdp(order).order < lowest:
        raise option_error("order", f"must be {lowest} or more for degree {degree}; got {order}")
    return int(order)


def _size(program: Program, cliques: list[Clique], order: int) -> Size:
    binary = set(program.binary)

    def count(members: Clique | set[int], degree: int) -> int:
        n_binary = len(binary.intersection(members))
        return count_monomials(len(members) - n_binary, n_binary, degree)

    matrices = Counter(count(clique, order) for clique in cliques)
    boxes = [(frozenset([i]), 2) for i in range(len(program.bounds)) if i not in binary]
    for support, degree in [*((g.support, g.degree) for g in program.inequalities), *boxes]:
        matrices[count(smallest_clique(support, cliques), (2 * order - degree) // 2)] += 1
    # By running intersection, a clique's old moments are those of its overlap with the rest.
    n_moments, seen = 0, set[int]()
    for clique in cliques:
        n_moments += count(clique, 2 * order) - count(seen.intersection(clique), 2 * order)
        seen.update(clique)
    return Size(tuple(map(len, cliques)), n_moments, dict(matrices))
