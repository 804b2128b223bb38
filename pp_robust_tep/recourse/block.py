"""A stage at one point of the set, as columns and rows of a linear program."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.solvers.highs import Program, Status

TOLERANCE_MW = 1e-6
"""A row that is exceeded by more than this is violated."""

ROWS_PER_ROUND = 40
"""Limits are dense rows, and most of those violated at first clear once the worst are in."""

_NO_COLUMNS = np.zeros(0, dtype=np.int32)


class Block:
    """Adds the stage's explicit rows at once, and lazy rows when they are violated.

    `plan` names the columns of x, and `shared` existing columns for the first variables.
    An `elastic` block may violate any row, at a cost of 1 per unit. It uncrosses the bounds of
    a row that nothing can satisfy, so that it always has a solution.
    With a `start`, y is `start + up - down`.
    """

    def __init__(
        self,
        program: Program,
        stage: Stage,
        point: Floats,
        *,
        plan: Ints = _NO_COLUMNS,
        shared: Ints = _NO_COLUMNS,
        elastic: bool = False,
        start: Floats | None = None,
    ) -> None:
        self.stage, self.point = stage, point
        self._program, self._elastic = program, elastic
        self._start, self._down, self.slack = np.zeros(0), _NO_COLUMNS, _NO_COLUMNS
        lower, upper = stage.lower[len(shared) :], stage.upper[len(shared) :]
        if start is not None:
            self._start = np.pad(start, (0, len(lower) - len(start))).clip(lower, upper)
            self._down = program.add_columns(len(lower), 0.0, self._start - lower)
            lower, upper = 0 * self._start, upper - self._start
        self.columns = np.concatenate([shared, program.add_columns(len(lower), lower, upper)])
        self.taken = [np.zeros(len(lazy.lower), dtype=bool) for lazy in stage.lazy]
        rows = stage.rows
        self._bounds = np.array([rows.lower, rows.upper]) - self.at_start(rows.y_terms)
        shift = rows.xi_terms @ point
        self.rows = self._add_rows(self._bounds - shift, rows.y_terms, (rows.x_terms, plan))
        self._lazy_xi_terms = np.zeros((0, len(point)))
        self._lazy_rows: list[tuple[int, int]] = []

    @property
    def n_taken(self) -> int:
        """How many lazy limits have been needed; pieces of curves do not count."""
        families = zip(self.stage.lazy, self.taken, strict=True)
        return sum(int(taken.sum()) for lazy, taken in families if lazy.piece_of is None)

    def y(self, values: Floats) -> Floats:
        own = values[self.columns]
        return own + self._start - values[self._down] if len(self._down) else own

    def price(self, cost: Floats, per_mw_moved: float = 0.0) -> None:
        self._program.set_costs(self.columns, cost + per_mw_moved)
        if len(self._down):
            self._program.set_costs(self._down, per_mw_moved - cost)

    def move(self, point: Floats) -> None:
        self.point = point
        shift = np.concatenate([self.stage.rows.xi_terms @ point, self._lazy_xi_terms @ point])
        bounds = np.sort(self._bounds, axis=0) if self._elastic else self._bounds
        self._program.set_row_bounds(self.rows, *(bounds - shift))

    def add_violated(self, values: Floats) -> bool:
        """Take the lazy rows that the program's `values` violate; say if there were any."""
        y, found = self.y(values), False
        for family, lazy in enumerate(self.stage.lazy):
            value = lazy.values(y, self.point)
            excess = np.maximum(value - lazy.upper, lazy.lower - value) - TOLERANCE_MW
            excess[self.taken[family]] = 0
            found |= self.take(family, lazy.most_violated(excess, ROWS_PER_ROUND))
        return found

    def add_all(self) -> bool:
        return any([self.take(f, np.flatnonzero(~taken)) for f, taken in enumerate(self.taken)])  # noqa: C419

    def take(self, family: int, rows: Ints) -> bool:
        if len(rows) == 0:
            return False
        lazy = self.stage.lazy[family]
        y_terms, xi_terms = lazy.take(rows)
        bounds = np.array([lazy.lower[rows], lazy.upper[rows]]) - self.at_start(y_terms)
        added = self._add_rows(bounds - xi_terms @ self.point, y_terms)
        self.rows = np.concatenate([self.rows, added])
        self._bounds = np.hstack([self._bounds, bounds])
        self._lazy_xi_terms = np.vstack([self._lazy_xi_terms, xi_terms])
        self._lazy_rows += [(family, row) for row in rows]
        self.taken[family][rows] = True
        return True

    def gradient(self, row_duals: Floats) -> Floats:
        """The slope of the program's objective in ξ."""
        explicit, lazy = np.split(row_duals[self.rows], [len(self.stage.rows)])
        return -(explicit @ self.stage.rows.xi_terms + lazy @ self._lazy_xi_terms)

    def lazy_prices(self, row_duals: Floats) -> dict[tuple[int, int], float]:
        """The non-zero duals of lazy rows, by family and row."""
        duals = row_duals[self.rows[len(self.stage.rows) :]]
        return {self._lazy_rows[i]: duals[i] for i in np.flatnonzero(np.abs(duals) > 1e-9)}

    def priced_conditions(self, row_duals: Floats) -> tuple[Condition, ...]:
        """The linked conditions that own a row with a price."""
        stage = self.stage
        owners = {stage.owner(*own) for own in self.lazy_prices(row_duals)} if stage.links else ()
        prices = np.abs(row_duals[self.rows])
        return tuple(
            c for c, own in stage.links.items() if c in owners or prices[own.rows].sum() > 1e-9
        )

    def at_start(self, y_terms: Sparse | Floats) -> Floats | float:
        return y_terms @ self._start[: y_terms.shape[1]] if len(self._down) else 0.0

    def _add_rows(
        self, bounds: Floats, y_terms: Sparse | Floats, *more: tuple[Sparse, Ints]
    ) -> Ints:
        terms, count = [(y_terms, self.columns), *more], bounds.shape[1]
        if len(self._down):
            terms.append((-y_terms, self._down))
        if self._elastic:
            bounds = np.sort(bounds, axis=0)
            slack = self._program.add_columns(2 * count, lower=0.0, cost=1.0)
            self.slack = np.append(self.slack, slack)
            entries = np.tile([1.0, -1.0], count), np.arange(2 * count), 2 * np.arange(count + 1)
            terms.append((sparse.csr_array(entries, shape=(count, 2 * count)), slack))
        return self._program.add_rows(bounds[0], bounds[1], *terms)


def solve_with_lazy_rows(program: Program, blocks: Sequence[Block]) -> bool:
    """Solve until no lazy row is violated; say whether the program is feasible."""
    while True:
        status = program.solve()
        if status is Status.INFEASIBLE:
            return False
        if status is Status.UNBOUNDED:
            if not sum(block.add_all() for block in blocks):
                raise unbounded_cost()
        elif not sum(block.add_violated(program.values) for block in blocks):
            return True


def unbounded_cost() -> InputError:
    message = (
        "the operating cost falls without end, as one element can feed another without limit; "
        "give ext_grids and controllable elements min_p_mw and max_p_mw"
    )
    return InputError([InputProblem("ext_grid", "min_p_mw", (), message)])
