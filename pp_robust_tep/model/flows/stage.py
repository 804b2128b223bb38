"""One hour of operation as a linear system: what flow models write and methods read.

Its symbols are the operating variables y, the plan's binaries x and the uncertainty ξ.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.linear import Linear

PROHIBITIVE = 1e3
"""A price this many times the marginal one is seldom paid, so it must not set the scale."""


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower ≤ y_terms @ y + x_terms @ x + xi_terms @ ξ ≤ upper`, with sparse terms."""

    y_terms: Sparse
    x_terms: Sparse
    xi_terms: Sparse
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def picked(self, rows: Ints | slice) -> "Rows":
        return Rows(*(getattr(self, part)[rows] for part in Rows.__dataclass_fields__))


class LazyRows(ABC):
    """Many rows in y and ξ of which few bind; a method takes those that it finds violated."""

    name: str
    lower: Floats
    upper: Floats
    piece_of: Ints | None = None
    """For pieces of curves, the curve: only its most violated piece is worth taking."""
    branches: Ints | None = None
    """For limits on flows, the branch of each row."""

    @abstractmethod
    def values(self, y: Floats, xi: Floats) -> Floats: ...

    @abstractmethod
    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        """Dense terms in y and in ξ. The terms in y may stop short of the last variables."""

    def slopes(self, rows: Ints, y_slopes: Floats) -> Floats:
        """The rows' terms in ξ when y follows ξ with `y_slopes`."""
        y_terms, xi_terms = self.take(rows)
        return y_terms @ y_slopes[: y_terms.shape[1]] + xi_terms

    def most_violated(self, excess: Floats, limit: int) -> Ints:
        """Up to `limit` rows whose excess is positive, worst first; one per curve or branch."""
        rows = np.flatnonzero(excess > 0)
        rows = rows[np.argsort(-excess[rows], kind="stable")]
        if self.branches is not None:  # its worst outage will do
            rows = rows[np.sort(np.unique(self.branches[rows], return_index=True)[1])]
        if self.piece_of is None:
            return rows[:limit]
        return rows[np.unique(self.piece_of[rows], return_index=True)[1]]


class StoredRows(LazyRows):
    """Lazy rows that are written out, such as the straight pieces of convex curves."""

    def __init__(self, name: str, rows: Rows, piece_of: Ints | None = None) -> None:
        self.name, self.piece_of, self.rows = name, piece_of, rows
        self.lower, self.upper = rows.lower, rows.upper

    def values(self, y: Floats, xi: Floats) -> Floats:
        return self.rows.y_terms @ y[: self.rows.y_terms.shape[1]] + self.rows.xi_terms @ xi

    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        return self.rows.y_terms[rows].toarray(), self.rows.xi_terms[rows].toarray()

    def slopes(self, rows: Ints, y_slopes: Floats) -> Floats:
        y_terms = self.rows.y_terms[rows]
        return y_terms @ y_slopes[: y_terms.shape[1]] + self.rows.xi_terms[rows].toarray()


@dataclass(frozen=True, eq=False)
class Link:
    """Where a condition stands in the stage that it is linked to."""

    columns: Ints
    """Those of its own stage's variables."""
    rows: slice
    balance: slice | None
    """On a built grid; None if it shares its parent's."""
    family: int
    limits: slice
    """On a built grid, its branch limits are these rows of this family of lazy rows."""


@dataclass(frozen=True, eq=False)
class Stage:
    """Minimise `cost @ y + cost_constant` over `lower ≤ y ≤ upper`, `rows` and all `lazy` rows.

    y starts with the units' power, in the order of `Grid.units`.
    """

    lower: Floats
    upper: Floats
    cost: Floats
    cost_constant: float
    rows: Rows
    lazy: tuple[LazyRows, ...]
    variables: dict[str, slice]
    constraints: dict[str, slice]
    """Names of runs of `rows`."""
    n_decided: int
    """The first variables, which a rule decides. The rest follow from them and the plan."""
    moves_with: Ints
    """For each variable, the unit or other variable that it must respond together with."""
    unit_range_mw: Floats
    """The least and the most power of each unit, where the grid is tighter than its bounds."""
    marginal_price: float = np.inf
    """About what a MW costs in use, if the stage has the units' own costs."""
    links: dict[Condition, Link] = field(default_factory=dict)

    @property
    def n_variables(self) -> int:
        return len(self.lower)

    @cached_property
    def price_scale(self) -> float:
        """A typical cost coefficient; dividing by it keeps programs well scaled."""
        prices = np.abs(self.cost[self.cost != 0])
        mean = float(np.exp(np.log(prices).mean())) if len(prices) else 1.0
        return min(mean, PROHIBITIVE * self.marginal_price)

    @cached_property
    def balance_axes(self) -> Floats:
        """Orthonormal rows that span the directions of ξ which the equalities depend on."""
        terms = self.rows.xi_terms[self.rows.lower == self.rows.upper].toarray()
        return orth(terms.T).T if terms.size else terms[:0]

    def owner(self, family: int, row: int) -> Condition | None:
        """The linked condition that a lazy row belongs to."""
        for condition, own in self.links.items():
            if own.family == family and own.limits.start <= row < own.limits.stop:
                return condition
        return None

    def excess_mw(self, y: Floats, point: Floats) -> float:
        """The most by which one dispatch of a built grid exceeds any limit."""
        rows = self.rows
        checks: list[tuple[Floats, Stage | Rows | LazyRows]] = [
            (y, self),
            (rows.y_terms @ y + rows.xi_terms @ point, rows),
            *((lazy.values(y, point), lazy) for lazy in self.lazy),
        ]
        return max(np.maximum(v - of.upper, of.lower - v).max(initial=0.0) for v, of in checks)

    def all_rows(self) -> tuple[Rows, dict[str, slice]]:
        """Every row, lazy ones included, with their names. For small grids."""
        parts, names, count = [self.rows], dict(self.constraints), len(self.rows)
        for lazy in self.lazy:
            size = len(lazy.lower)
            y_terms, xi_terms = map(sparse.csr_array, lazy.take(np.arange(size)))
            y_terms.resize((size, self.n_variables))
            x_terms = sparse.csr_array((size, self.rows.x_terms.shape[1]))
            parts.append(Rows(y_terms, x_terms, xi_terms, lazy.lower, lazy.upper))
            names[lazy.name] = slice(count, count := count + size)
        return stacked(parts), names


def stacked(parts: list[Rows]) -> Rows:
    return Rows(
        y_terms=sparse.vstack([part.y_terms for part in parts], format="csr"),
        x_terms=sparse.vstack([part.x_terms for part in parts], format="csr"),
        xi_terms=sparse.vstack([part.xi_terms for part in parts], format="csr"),
        lower=np.concatenate([part.lower for part in parts]),
        upper=np.concatenate([part.upper for part in parts]),
    )


class StageBuilder:
    """Collects variables and constraints. Expressions run over the columns [ξ, x, y]."""

    def __init__(self, dimension: int, n_binaries: int) -> None:
        self._dimension, self._first_y = dimension, dimension + n_binaries
        self._columns: list[Floats] = []
        self._variables: dict[str, slice] = {}
        self._constraints: dict[str, tuple[Linear, Any, Any]] = {}
        self._n_variables = self._n_decided = 0
        self.lazy: list[LazyRows] = []
        self.cost_constant, self.marginal_price = 0.0, np.inf

    def of_uncertainty(self, matrix: Sparse, constant: Any = 0.0) -> Linear:
        return Linear.of(matrix, 0, constant)

    def of_plan(self, matrix: Sparse, constant: Any = 0.0) -> Linear:
        return Linear.of(matrix, self._dimension, constant)

    def decisions(
        self,
        name: str,
        count: int,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        cost: Any = 0.0,
        moves_with: Ints | None = None,
    ) -> Linear:
        """Variables that a rule decides. They come before all `states`."""
        first = self._n_variables
        self._n_variables = self._n_decided = first + count
        self._variables[name] = slice(first, first + count)
        leader = first + np.arange(count) if moves_with is None else moves_with
        self._columns.append(
            np.array([np.full(count, v, float) for v in (lower, upper, cost, leader)])
        )
        return self.variables(name)

    def variables(self, name: str) -> Linear:
        own = self._variables[name]
        identity = sparse.eye_array(own.stop - own.start, format="csr")
        return Linear.of(identity, self._first_y + own.start)

    def states(self, name: str, count: int, lower: Any = -np.inf, upper: Any = np.inf) -> Linear:
        """Variables that follow from the decisions and the plan."""
        n_decided = self._n_decided
        variables = self.decisions(name, count, lower, upper)
        self._n_decided = n_decided
        return variables

    def require(
        self, name: str, expression: Linear, lower: Any = -np.inf, upper: Any = np.inf
    ) -> None:
        if len(expression):
            self._constraints[name] = expression, lower, upper

    def require_zero(self, name: str, expression: Linear) -> None:
        self.require(name, expression, 0.0, 0.0)

    def rows(self, expression: Linear, lower: Any = -np.inf, upper: Any = np.inf) -> Rows:
        matrix = expression.widened(self._first_y + self._n_variables)
        return Rows(
            y_terms=matrix[:, self._first_y :],
            x_terms=matrix[:, self._dimension : self._first_y],
            xi_terms=matrix[:, : self._dimension],
            lower=lower - expression.constant,
            upper=upper - expression.constant,
        )

    def finish(self, unit_range_mw: Floats) -> Stage:
        width = self._first_y + self._n_variables
        matrices, names, count = [sparse.csr_array((0, width))], {}, 0
        lower, upper = [np.zeros(0)], [np.zeros(0)]
        for name, (expression, low, high) in self._constraints.items():
            matrices.append(expression.widened(width))
            lower.append(low - expression.constant)
            upper.append(high - expression.constant)
            names[name] = slice(count, count := count + len(expression))
        matrix = sparse.vstack(matrices, format="csr")
        matrix.eliminate_zeros()
        rows = self.rows(Linear(matrix), np.concatenate(lower), np.concatenate(upper))
        low, high, cost, moves_with = np.hstack(self._columns)
        return Stage(
            lower=low,
            upper=high,
            cost=cost,
            cost_constant=self.cost_constant,
            rows=rows,
            lazy=tuple(self.lazy),
            variables=self._variables,
            constraints=names,
            n_decided=self._n_decided,
            moves_with=moves_with.astype(int),
            unit_range_mw=unit_range_mw,
            marginal_price=self.marginal_price,
        )
