"""Outages that constrain the intact grid's own decisions, joined with it in one stage.

In preventive mode an outage keeps the intact dispatch. With shedding, a load may be shed after
an outage only as far as it is shed, and paid for, in the intact grid.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.stage import LazyRows, Rows, Stage, stacked
from pp_robust_tep.grid.model import Grid, Outage


def shedding_units(grid: Grid) -> Ints:
    return np.flatnonzero(grid.units.element_type == "shedding")


def keeps_dispatch(grid: Grid, outage: Outage) -> bool:
    return grid.security.preventive and bool(outage.branches)


def is_linked(grid: Grid, outage: Outage) -> bool:
    return keeps_dispatch(grid, outage) or len(shedding_units(grid)) > 0


def without_shedding(grid: Grid, stage: Stage) -> Stage:
    """An outage that is survived in this stage asks nothing of the intact grid."""
    upper = stage.upper.copy()
    upper[shedding_units(grid)] = 0
    return replace(stage, upper=upper)


def link(grid: Grid, intact: Stage, outages: dict[Outage, Stage]) -> Stage:
    """The intact stage, followed by the variables and rows of each outage."""
    if not outages:
        return intact
    n_units, shedding = len(grid.units), shedding_units(grid)
    places, width = {}, intact.n_variables
    for outage, stage in outages.items():
        n_shared = n_units if keeps_dispatch(grid, outage) else 0
        n_own = stage.n_variables - n_shared
        places[outage] = np.concatenate([np.arange(n_shared), width + np.arange(n_own)])
        width += n_own
    lower, upper, cost = np.zeros((3, width))
    moves_with = np.zeros(width, dtype=int)
    parts = [_moved(intact.rows, np.arange(intact.n_variables), width)]
    lazy, outage_rows, count = list(intact.lazy), {}, len(intact.rows)
    for outage, stage in outages.items():
        columns, first = places[outage], count
        lower[columns], upper[columns] = stage.lower, stage.upper
        moves_with[columns] = columns[stage.moves_with]
        lazy += [_MovedRows(rows, columns) for rows in stage.lazy]
        own = [_moved(stage.rows, columns, width)]
        if not keeps_dispatch(grid, outage):
            own.append(_at_most(columns[shedding], shedding, width, intact.rows))
        parts += own
        count += sum(map(len, own))
        outage_rows[outage] = slice(first, count)
    own_part = slice(intact.n_variables)
    lower[own_part], upper[own_part], cost[own_part] = intact.lower, intact.upper, intact.cost
    moves_with[own_part] = intact.moves_with
    return replace(
        intact,
        lower=lower,
        upper=upper,
        cost=cost,
        rows=stacked(parts),
        lazy=tuple(lazy),
        moves_with=moves_with,
        outage_rows=outage_rows,
        outage_columns=places,
    )


def _moved(rows: Rows, columns: Ints, width: int) -> Rows:
    terms = rows.y_terms
    parts = terms.data, columns[terms.indices], terms.indptr
    return replace(rows, y_terms=sparse.csr_array(parts, shape=(len(rows), width)))


def _at_most(lesser: Ints, greater: Ints, width: int, like: Rows) -> Rows:
    count, pick = len(lesser), sparse.eye_array(width, format="csr")
    return Rows(
        y_terms=pick[lesser] - pick[greater],
        x_terms=sparse.csr_array((count, like.x_terms.shape[1])),
        xi_terms=sparse.csr_array((count, like.xi_terms.shape[1])),
        lower=np.full(count, -np.inf),
        upper=np.zeros(count),
    )


class _MovedRows(LazyRows):
    def __init__(self, rows: LazyRows, columns: Ints) -> None:
        self._rows, self._columns = rows, columns
        self.name, self.outage, self.piece_of = rows.name, rows.outage, rows.piece_of
        self.lower, self.upper = rows.lower, rows.upper

    @property
    def source(self) -> LazyRows:
        return self._rows

    def values(self, y: Floats, xi: Floats) -> Floats:
        return self._rows.values(y[self._columns], xi)

    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        own_terms, xi_terms = self._rows.take(rows)
        y_terms = np.zeros((len(rows), self._columns.max(initial=-1) + 1))
        y_terms[:, self._columns[: own_terms.shape[1]]] = own_terms
        return y_terms, xi_terms

    def slopes(self, rows: Ints, y_slopes: Floats) -> Floats:
        return self._rows.slopes(rows, y_slopes[self._columns])
