"""Outages that constrain the intact grid's own decisions, joined with it in one stage.

In preventive mode an outage keeps the intact dispatch. With shedding, a load may be shed after
an outage only as far as it is shed, and paid for, in the intact grid.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.stage import LazyRows, Rows, Stage, stacked
from pp_robust_tep.model.grid.model import NONE, Grid, Outage


def keeps_dispatch(grid: Grid, outage: Outage) -> bool:
    """Power that an outage takes away has to be made up for, even in preventive mode."""
    return grid.security.preventive and not outage.changes_powers


def is_linked(grid: Grid, outage: Outage) -> bool:
    return keeps_dispatch(grid, outage) or len(grid.shedding_units) > 0


def without_shedding(grid: Grid, stage: Stage) -> Stage:
    """An outage that is survived in this stage asks nothing of the intact grid."""
    shedding = grid.shedding_units
    if not len(shedding):
        return stage
    upper, row_upper = stage.upper.copy(), stage.rows.upper.copy()
    upper[shedding] = 0
    # No load is negative, so the rows that cap its shedding now hold by themselves.
    caps = row_upper[stage.constraints.get("available_power", slice(0))]
    caps[np.isin(np.flatnonzero(grid.units.available != NONE), shedding)] = np.inf
    return replace(stage, upper=upper, rows=replace(stage.rows, upper=row_upper))


def link(grid: Grid, intact: Stage, outages: dict[Outage, Stage]) -> Stage:
    """The intact stage, followed by the variables and rows of each outage."""
    if not outages:
        return intact
    n_units, shedding = len(grid.units), grid.shedding_units
    places, width = {}, intact.n_variables
    for outage, stage in outages.items():
        n_shared = n_units if keeps_dispatch(grid, outage) else 0
        n_own = stage.n_variables - n_shared
        places[outage] = np.concatenate([np.arange(n_shared), width + np.arange(n_own)])
        width += n_own
    lower, upper, cost = np.zeros((3, width))
    moves_with = np.zeros(width, dtype=int)
    parts = [_moved(intact.rows, np.arange(intact.n_variables), width)]
    lazy, count = list(intact.lazy), len(intact.rows)
    outage_rows, outage_family, outage_balance = {}, {}, {}
    for outage, stage in outages.items():
        columns, first = places[outage], count
        lower[columns], upper[columns] = stage.lower, stage.upper
        moves_with[columns] = columns[stage.moves_with]
        if (balance := stage.constraints.get("island_balance")) is not None:
            outage_family[outage] = len(lazy)
            outage_balance[outage] = slice(first + balance.start, first + balance.stop)
        is_in_place = np.array_equal(columns, np.arange(len(columns)))
        lazy += [rows if is_in_place else _MovedRows(rows, columns) for rows in stage.lazy]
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
        outage_family=outage_family,
        outage_balance=outage_balance,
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
        self.name, self.piece_of = rows.name, rows.piece_of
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
