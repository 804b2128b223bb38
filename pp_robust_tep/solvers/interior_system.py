"""The Newton equations of the interior-point method for budget sets, solved block by block."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from pp_robust_tep.arrays import Floats
from pp_robust_tep.solvers.robust_program import RobustProgram

_CHUNK_ENTRIES = 60_000


@dataclass(frozen=True, eq=False)
class State:
    system: "NewtonSystem"
    v: Floats
    slack: Floats
    dual: Floats


class NewtonSystem:
    """The inequalities G v ≤ limit over v = (x, Z, t, w), and their Newton equations.

    Arrays over coordinates and rows are kept coordinate-major.
    """

    def __init__(self, program: RobustProgram) -> None:
        self._program = p = program
        (n_rows, self._n_free), n_coordinates = p.response.shape, p.exposure.shape[1]
        self._n_x, self._shape = len(p.cost), (n_coordinates, n_rows)
        self._budget = np.array([budget for _, budget in p.budgets])
        self._member = np.zeros((n_coordinates, len(p.budgets)))
        for factor, (own, _) in enumerate(p.budgets):
            self._member[own, factor] = 1
        self._of_row = (p.side_row[:, None] == np.arange(n_rows)).astype(float)
        self._floored, self._capped = (np.flatnonzero(np.isfinite(b)) for b in (p.lower, p.upper))
        cells, n_t = n_coordinates * n_rows, len(p.budgets) * n_rows
        self._v_ends = np.cumsum([self._n_x, n_coordinates * self._n_free, n_t])
        self._ends = np.cumsum([cells, cells, cells, n_t, len(self._floored), len(self._capped)])
        exposure = p.exposure.T.ravel()
        bounds = -p.lower[self._floored], p.upper[self._capped]
        self.limit = np.concatenate(
            [-exposure, exposure, np.zeros(cells + n_t), *bounds, p.side_limit]
        )
        # On the usual central path the many cells would outweigh the few rows that bind them, and
        # steps would stay short. Each row's cells share one weight instead, by their size.
        sizes = np.abs(p.exposure).max(axis=0)
        sizes = sizes + 1e-3 * sizes.mean() + 1e-12
        share = np.tile(np.repeat(sizes / sizes.sum(), n_rows), 3)
        self._importance = np.concatenate([share, np.full(len(self.limit) - 3 * cells, 0.2)])
        self.share_of_gap = self._importance / self._importance.sum()
        self._inverse_factors = np.empty((n_coordinates, self._n_free, self._n_free))

    def unpack(self, v: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        x, z, t, w = np.split(v, self._v_ends)
        n_coordinates, n_rows = self._shape
        return x, z.reshape(n_coordinates, -1), t.reshape(-1, n_rows), w.reshape(self._shape)

    def split(self, rows: Floats) -> list[Floats]:
        """By kind: a ≤ t + w, -a ≤ t + w, w ≥ 0, t ≥ 0, lower bounds, upper bounds, sides."""
        parts = np.split(rows, self._ends)
        return [part.reshape(-1, self._shape[1]) for part in parts[:4]] + parts[4:]

    def apply(self, v: Floats) -> Floats:
        x, z, t, w = self.unpack(v)
        slopes, cover = z @ self._program.response.T, self._member @ t + w
        sides = self._program.sides @ x + self._of_row @ (self._budget @ t + w.sum(axis=0))
        parts = slopes - cover, -slopes - cover, -w, -t, -x[self._floored], x[self._capped], sides
        return np.concatenate([part.ravel() for part in parts])

    def apply_transposed(self, dual: Floats) -> Floats:
        above, below, on_w, on_t, floor, cap, sides = self.split(dual)
        on_x, price, cover = sides @ self._program.sides, sides @ self._of_row, above + below
        on_x[self._floored] -= floor
        on_x[self._capped] += cap
        parts = (
            on_x,
            (above - below) @ self._program.response,
            np.outer(self._budget, price) - self._member.T @ cover - on_t,
            price - cover - on_w,
        )
        return np.concatenate([part.ravel() for part in parts])

    def starting_point(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """On the weighted central path, though not yet feasible."""
        sizes = np.abs(self._program.exposure.T)
        scale = max(float(sizes.max(initial=0.0)), 1e-3)
        share = self._member @ (self._budget / self._member.sum(axis=0))
        t = np.tile(0.1 * sizes.max(axis=0) + 0.03 * scale, (len(self._budget), 1))
        w = np.broadcast_to((0.3 * scale * share)[:, None], self._shape)
        v = np.concatenate([x, np.zeros(self._shape[0] * self._n_free), t.ravel(), w.ravel()])
        slack = self.limit - self.apply(v)
        outer = slice(self._ends[3], None)
        slack[outer] = np.maximum(np.abs(slack[outer]), scale)
        slack[: self._ends[1]] = np.maximum(slack[: self._ends[1]], 0.03 * scale)
        # A floor starts with the multiplier that balances its variable's cost.
        product, floors = 3 * scale * self._importance, slice(self._ends[3], self._ends[4])
        dual = product / slack
        dual[floors] = np.maximum(dual[floors], self._program.cost[self._floored])
        return v, product / dual, dual

    def resumed(self, old: State) -> tuple[Floats, Floats, Floats]:
        """The old point, with each new row placed near its own central path."""
        p, before = self._program, old.system
        x, z, old_t, old_w = before.unpack(old.v)
        sizes, mu = np.abs(z @ p.response.T + p.exposure.T), old.slack @ old.dual
        t = np.array([_threshold(sizes[own], budget) for own, budget in p.budgets])
        w = (sizes - self._member @ t).clip(0)
        reach = self._of_row @ (self._budget @ t + w.sum(axis=0))
        room = np.abs(p.side_limit - p.sides @ x - reach) + 1e-3 * (reach + 1)
        product = mu * self.share_of_gap
        on_cells, _, _, on_t, _, _, on_sides = self.split(product)
        # On the path, the cells take up most of the room that a row's tightest side has.
        side_price = (3 * on_cells[:, :1].sum() + on_sides) / room
        price = np.maximum(side_price @ self._of_row, 1e-300)
        t, w = t + on_t / price / self._budget[:, None], w + on_cells / price
        v = np.concatenate([x, z.ravel(), t.ravel(), w.ravel()])
        slack = self.limit - self.apply(v)
        outer = slice(self._ends[-1], None)
        slack[outer] = np.maximum(slack[outer], on_sides / side_price)
        dual = product / np.maximum(slack, 1e-300)

        rows, sides = (
            np.intersect1d(now, then, return_indices=True)[1:]
            for now, then in (
                (p.row_keys, before._program.row_keys),
                (p.side_keys, before._program.side_keys),
            )
        )
        for new, kept in zip(self.unpack(v)[2:], (old_t, old_w), strict=True):
            new[:, rows[0]] = kept[:, rows[1]]
        for values, old_values in ((slack, old.slack), (dual, old.dual)):
            new_parts, old_parts = self.split(values), before.split(old_values)
            for new, kept in zip(new_parts[:4], old_parts, strict=False):
                new[:, rows[0]] = kept[:, rows[1]]
            new_parts[4][:], new_parts[5][:] = old_parts[4:6]
            new_parts[6][sides[0]] = old_parts[6][sides[1]]
        return v, slack, dual

    def factorise(self, weights: Floats) -> bool:
        """Eliminate w, then each coordinate's Z, and factor what remains."""
        p, self._weights = self._program, weights
        above, below, on_w, on_t, floor, cap, sides = self.split(weights)
        both, lean = above + below, below - above
        self._both, self._lean, self._total = both, lean, (total := both + on_w)
        in_slope = np.sqrt((4 * above * below + both * on_w) / total)
        self._with_t, self._with_price = lean * on_w / total, -lean / total

        n_rows, n_t = self._shape[1], on_t.size
        core = np.zeros((n_t + n_rows, n_t + n_rows))
        rows = np.arange(n_rows)
        for factor, (own, budget) in enumerate(p.budgets):
            t, price = factor * n_rows + rows, n_t + rows
            core[np.ix_(*[np.concatenate([t, price])] * 2)] -= self._eliminate(own, in_slope)
            core[t, t] += (both * on_w / total)[own].sum(axis=0) + on_t[factor]
            core[t, price] += budget - (both / total)[own].sum(axis=0)
            core[price, t] = core[t, price]
        core[n_t + rows, n_t + rows] -= (1 / total).sum(axis=0)

        on_x = np.full(self._n_x, 1e-12)
        on_x[self._floored] += floor
        on_x[self._capped] += cap
        coupling = self._of_row @ core[n_t:, :n_t]
        among_sides = self._of_row @ core[n_t:, n_t:] @ self._of_row.T - np.diag(1 / sides)
        n_sides, n_equal = len(sides), len(p.equal_value)
        zeros = np.zeros
        matrix = np.block(
            [
                [core[:n_t, :n_t], zeros((n_t, self._n_x)), coupling.T, zeros((n_t, n_equal))],
                [zeros((self._n_x, n_t)), np.diag(on_x), p.sides.T, p.equal.T],
                [coupling, p.sides, among_sides, zeros((n_sides, n_equal))],
                [
                    zeros((n_equal, n_t)),
                    p.equal,
                    zeros((n_equal, n_sides)),
                    -1e-12 * np.eye(n_equal),
                ],
            ]
        )
        *self._lu, failed = lapack.dgetrf(matrix)
        return not failed and bool(np.isfinite(self._lu[0]).all())

    def solve(
        self,
        primal_residual: Floats,
        dual_residual: Floats,
        equal_residual: Floats,
        slack: Floats,
        centring: Floats,
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The changes of v, the slacks, the multipliers and the equalities' multipliers."""
        p, outer = self._program, slice(self._ends[-1], None)
        pushed = self._weights * primal_residual + centring / slack
        inner = pushed.copy()
        inner[outer] = 0
        on_x, on_z, on_t, on_w = self.unpack(-dual_residual - self.apply_transposed(inner))
        free_w = on_w / self._total
        on_z = on_z - (self._lean * free_w) @ p.response
        free_slopes = self._solve_blocks(on_z) @ p.response.T
        on_t = on_t - self._member.T @ (self._both * free_w + self._with_t * free_slopes)
        reach = (free_w + self._with_price * free_slopes).sum(axis=0)
        on_sides = -pushed[outer] / self._weights[outer] - self._of_row @ reach
        right_side = np.concatenate([on_t.ravel(), on_x, on_sides, -equal_residual])
        solution = lapack.dgetrs(*self._lu, right_side)[0]
        t, x, sides, prices = np.split(solution, np.cumsum([on_t.size, len(on_x), len(on_sides)]))

        each_t, price = self._member @ t.reshape(on_t.shape), sides @ self._of_row
        z = self._solve_blocks(
            on_z - (self._with_t * each_t + self._with_price * price) @ p.response
        )
        w = free_w - (price + self._both * each_t + self._lean * (z @ p.response.T)) / self._total
        v = np.concatenate([x, z.ravel(), t, w.ravel()])
        moved = self.apply(v)
        dual = self._weights * moved + pushed
        dual[outer] = sides
        return v, -primal_residual - moved, dual, prices

    def _eliminate(self, coordinates: slice, in_slope: Floats) -> Floats:
        """Factor each coordinate's block; return their sum's effect on t and the rows' prices."""
        response, n_rows = self._program.response, self._shape[1]
        effect = np.zeros((2 * n_rows, 2 * n_rows))
        if self._n_free == 0:
            return effect
        size = max(1, _CHUNK_ENTRIES // response.size)
        for first in range(coordinates.start, coordinates.stop, size):
            own = slice(first, min(first + size, coordinates.stop))
            inverses = self._inverse_factors[own]
            for inverse, scales in zip(inverses, in_slope[own], strict=True):
                inverse[:] = _inverse_cholesky(
                    blas.dsyrk(1.0, (response * scales[:, None]).T, lower=1)
                )
            whitened = (inverses.reshape(-1, self._n_free) @ response.T).reshape(
                len(inverses), -1, 1, n_rows
            )
            both = np.stack([self._with_t[own], self._with_price[own]], axis=1)[:, None]
            stacked = (whitened * both).reshape(-1, 2 * n_rows)
            effect += stacked.T @ stacked
        return effect

    def _solve_blocks(self, right_sides: Floats) -> Floats:
        half = self._inverse_factors @ right_sides[:, :, None]
        return (half.transpose(0, 2, 1) @ self._inverse_factors)[:, 0]


def _threshold(sizes: Floats, budget: float) -> Floats:
    """For each column, the t that makes budget·t + Σ w least."""
    return np.sort(sizes, axis=0)[-min(int(np.ceil(budget)), len(sizes))]


def _inverse_cholesky(matrix: Floats) -> Floats:
    """Near the optimum a block is singular to rounding; a nudged diagonal keeps the step useful."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    for nudge in (1e-14, 1e-11, 1e-8) if failed else ():
        factor, failed = lapack.dpotrf(matrix + np.diag(nudge * matrix.diagonal()), lower=1)
        if not failed:
            break
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
