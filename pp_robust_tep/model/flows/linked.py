"""Conditions, joined in one stage with the intact grid whose dispatch they restrict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import INTACT, Condition, Coupling, max_moves_mw
from pp_robust_tep.model.flows.circuits import OutageLimits, branch_limits_of
from pp_robust_tep.model.flows.stage import LazyRows, Link, Rows, Stage, stacked
from pp_robust_tep.model.grid.model import NONE, Grid


def without_shedding(grid: Grid, stage: Stage) -> Stage:
    """Without the shedding that is paid for, and that the intact grid would have to share."""
    shedding = grid.shedding_units
    if not len(shedding):
        return stage
    upper, row_upper = stage.upper.copy(), stage.rows.upper.copy()
    upper[shedding] = 0
    # No load is negative, so the rows that cap its shedding now hold by themselves.
    caps = row_upper[stage.constraints.get("available_power", slice(0))]
    caps[np.isin(np.flatnonzero(grid.units.available != NONE), shedding)] = np.inf
    return replace(stage, upper=upper, rows=replace(stage.rows, upper=row_upper))


def link(
    grid: Grid,
    root: Stage,
    children: Mapping[Condition, Stage],
    held: Sequence[tuple[Sequence[Condition], OutageLimits]] = (),
) -> Stage:
    """The root's variables and rows, then those of each child, coupled to its parent's.

    A parent comes before its children. `held` conditions need nothing but their limits.
    """
    if not children and not held:
        return root
    units, width, count = np.arange(len(grid.units)), root.n_variables, len(root.rows)
    columns_of, links, lazy = {INTACT: np.arange(width)}, {}, list(root.lazy)
    variables = [(root.lower, root.upper, root.moves_with)]
    parts, tied, moves_mw = [(root.rows, columns_of[INTACT])], [], []
    for conditions, limits in held:
        ends = np.searchsorted(limits.outage, np.arange(len(conditions) + 1)).tolist()
        for condition, start, stop in zip(conditions, ends, ends[1:], strict=False):
            links[condition] = Link(units, slice(0, 0), None, len(lazy), slice(start, stop))
        lazy.append(limits)
    for condition, stage in children.items():
        before = columns_of[condition.parent or INTACT][units]
        shared = before if condition.coupling is Coupling.FIXED else before[:0]
        own = slice(len(shared), None)
        columns = np.append(shared, width + np.arange(stage.n_variables - len(shared)))
        variables.append((stage.lower[own], stage.upper[own], columns[stage.moves_with[own]]))
        parts.append((stage.rows, columns))
        balance = stage.constraints.get("island_balance")
        links[condition] = Link(
            columns,
            rows=slice(count, count + len(stage.rows)),
            balance=balance and slice(count + balance.start, count + balance.stop),
            family=len(lazy),
            limits=slice(0, len(stage.lazy[0].lower) if stage.lazy else 0),
        )
        lazy += [MovedRows(rows, columns) for rows in stage.lazy]
        if not len(shared):
            down_mw, up_mw = max_moves_mw(grid, condition.outage)
            can_bind = stage.upper[units] - root.lower[units] > up_mw
            can_bind |= root.upper[units] - stage.lower[units] > down_mw
            tied.append(np.array([columns[units], before])[:, can_bind])
            moves_mw.append(np.array([-down_mw, up_mw])[:, can_bind])
        columns_of[condition] = columns
        width, count = width + stage.n_variables - len(shared), count + len(stage.rows)
    rows = [_moved(own, columns, width) for own, columns in parts]
    if tied:
        rows.append(_moves(np.hstack(tied), np.hstack(moves_mw), width, root.rows))
    lower, upper, moves_with = map(np.concatenate, zip(*variables, strict=True))
    return replace(
        root,
        lower=lower,
        upper=upper,
        cost=np.pad(root.cost, (0, width - root.n_variables)),
        rows=stacked(rows) if children else root.rows,
        lazy=tuple(lazy),
        constraints=root.constraints | {"redispatch_limit": slice(count, sum(map(len, rows)))},
        moves_with=moves_with,
        links=links,
    )


def limit_rows(stage: Stage, condition: Condition | None, branch: int) -> tuple[int, Ints] | None:
    """The family and rows that limit a branch, in a linked condition or in the stage's own grid."""
    if condition is None:
        family, own = stage.lazy.index(branch_limits_of(stage)), slice(0, None)
    elif (place := stage.links.get(condition)) is not None:
        family, own = place.family, place.limits
    else:
        return None
    lazy = stage.lazy[family]
    assert lazy.branches is not None
    rows = own.start + np.flatnonzero(lazy.branches[own] == branch)
    return family, rows[np.isfinite(lazy.upper[rows] - lazy.lower[rows])]


def _moved(rows: Rows, columns: Ints, width: int) -> Rows:
    terms = rows.y_terms
    parts = terms.data, columns[terms.indices], terms.indptr
    return replace(rows, y_terms=sparse.csr_array(parts, shape=(len(rows), width)))


def _moves(pairs: Ints, limits_mw: Floats, width: int, like: Rows) -> Rows:
    """`power after - power before`, within its limits."""
    count = pairs.shape[1]
    entries = np.tile([1.0, -1.0], count), pairs.T.ravel(), 2 * np.arange(count + 1)
    return Rows(
        sparse.csr_array(entries, shape=(count, width)),
        sparse.csr_array((count, like.x_terms.shape[1])),
        sparse.csr_array((count, like.xi_terms.shape[1])),
        *limits_mw,
    )


class MovedRows(LazyRows):
    """The rows of `source`, whose variables are these `columns`."""

    def __init__(self, source: LazyRows, columns: Ints) -> None:
        self.source, self.columns = source, columns
        self.name, self.piece_of, self.branches = source.name, source.piece_of, source.branches
        self.lower, self.upper = source.lower, source.upper

    def values(self, y: Floats, xi: Floats) -> Floats:
        return self.source.values(y[self.columns], xi)

    def take(self, rows: Ints) -> tuple[Floats, Floats]:
        own_terms, xi_terms = self.source.take(rows)
        y_terms = np.zeros((len(rows), self.columns.max(initial=-1) + 1))
        y_terms[:, self.columns[: own_terms.shape[1]]] = own_terms
        return y_terms, xi_terms

    def slopes(self, rows: Ints, y_slopes: Floats) -> Floats:
        return self.source.slopes(rows, y_slopes[self.columns])
