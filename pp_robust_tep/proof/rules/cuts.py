"""Rules whose rows hold over the set by cuts at their worst points.

This needs only the set's maximiser, so its size does not grow with the number of samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.flows.linear import Linear
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.uncertainty.base import UncertaintySet
from pp_robust_tep.proof.rules.program import RuleProgram
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.solvers.clock import Clock

_ROUNDS_KEPT = 4  # a cut that goes sooner tends to come back


@dataclass(frozen=True, eq=False)
class _Sides:
    """One-sided rows: `level @ v + (carriers @ weights @ features + xi_terms) @ ξ ≤ limit`."""

    level: Sparse
    carriers: Sparse
    xi_terms: Floats
    limit: Floats


class CutRuleProgram(RuleProgram):
    """Slopes are combinations of the orthonormal rows of `features`.

    Every row starts with a cut at each of the points `seeds`. Cuts lie a share `overshoot`
    beyond the set, so that a rule fits long before they have converged; `bound` then proves
    nothing.
    """

    def __init__(
        self,
        stage: Stage,
        points: UncertaintySet,
        clock: Clock,
        responders: Ints,
        features: Floats,
        seeds: Floats,
        overshoot: float = 0.0,
    ) -> None:
        super().__init__(stage, points, clock, responders, features)
        self._seeds, self._overshoot, self._is_exact = seeds, overshoot, not overshoot
        empty = sparse.csr_array((0, 0))
        self._sides = _Sides(empty, empty, np.zeros((0, points.dimension)), np.zeros(0))
        self._cuts: list[tuple[Ints, Floats]] = []
        self._seed_rows: Ints = np.zeros(0, dtype=int)
        self._n_rounds = 0

    def _require_over_set(
        self,
        level: list[tuple[Sparse, Ints]],
        carriers: Sparse,
        xi_terms: Floats,
        lower: Floats,
        upper: Floats,
    ) -> None:
        width, old = self._program.n_columns, self._sides
        everywhere = sparse.eye_array(width, format="csr")
        terms = sum(matrix @ everywhere[columns] for matrix, columns in level)
        limit = np.concatenate([upper, -lower])
        kept = np.flatnonzero(np.isfinite(limit))
        self._sides = _Sides(
            level=_below(old.level, sparse.vstack([terms, -terms], format="csr")[kept]),
            carriers=_below(old.carriers, sparse.vstack([carriers, -carriers], format="csr")[kept]),
            xi_terms=np.vstack([old.xi_terms, np.vstack([xi_terms, -xi_terms])[kept]]),
            limit=np.concatenate([old.limit, limit[kept]]),
        )
        fresh = np.arange(len(old.limit), len(self._sides.limit))
        self._cut(np.repeat(fresh, len(self._seeds)), np.tile(self._seeds, (len(fresh), 1)))
        self._seed_rows = np.append(self._seed_rows, self._cuts[-1][0])

    def _refine(self) -> bool:
        sides, values = self._sides, self._program.values
        weights = values[self._weights[: sides.carriers.shape[1]]]
        slopes = sides.carriers @ weights @ self.features + sides.xi_terms
        points = self.set.maximisers(slopes)
        worst = sides.level @ values[: sides.level.shape[1]] + (slopes * points).sum(axis=1)
        violated = np.flatnonzero(worst - sides.limit > TOLERANCE_MW)
        if self.enough < np.inf:
            self._drop_idle_cuts()
        if len(violated):
            self._cut(violated, points[violated])
        return self._take_violated_at_seeds() or len(violated) > 0

    def _take_violated_at_seeds(self) -> bool:
        """A look at a few points finds most lazy rows, far sooner than the whole set would."""
        rule, found = self._current_rule(), False
        for family, lazy in enumerate(self.stage.lazy):
            values = np.array([lazy.values(rule.at(point), point) for point in self._seeds])
            for excess in np.maximum(values - lazy.upper, lazy.lower - values):
                found |= self._take_violated(family, excess)
        return found

    def _drop_idle_cuts(self) -> None:
        """Old cuts without a price only slow the solver down. Dropping them may cycle, so this is
        for when a bound is all that is wanted."""
        self._n_rounds += 1
        if self._n_rounds % _ROUNDS_KEPT:
            return
        priced = np.abs(self._program.row_duals) > 0
        kept = np.ones(self._program.n_rows, dtype=bool)
        for rows, _ in self._cuts[:-_ROUNDS_KEPT]:
            kept[rows] = priced[rows] | np.isin(rows, self._seed_rows)
        self._program.delete_rows(np.flatnonzero(~kept))
        moved = np.cumsum(kept) - 1
        self._cuts = [(moved[rows[kept[rows]]], points[kept[rows]]) for rows, points in self._cuts]
        self._unsteered = [(moved[rows], slopes) for rows, slopes in self._unsteered]
        self._seed_rows = moved[self._seed_rows]

    def _cut(self, rows: Ints, points: Floats) -> None:
        sides, n_features = self._sides, len(self.features)
        entries = sides.carriers[rows].tocoo()
        beyond = points + self._overshoot * (points - self._seeds.mean(axis=0))
        along = beyond @ self.features.T
        matrix = sparse.coo_array(
            (
                (entries.data[:, None] * along[entries.row]).ravel(),
                (
                    np.repeat(entries.row, n_features),
                    np.add.outer(entries.col * n_features, np.arange(n_features)).ravel(),
                ),
            ),
            shape=(len(rows), self._weights.size),
        )
        added = self._program.add_rows(
            -np.inf,
            sides.limit[rows] - (sides.xi_terms[rows] * beyond).sum(axis=1),
            (sides.level[rows], np.arange(sides.level.shape[1])),
            (matrix, self._weights.ravel()),
            (-np.ones((len(rows), 1)), self._violation),
        )
        self._cuts.append((added, points))

    def critical_points(self) -> Floats:
        duals = self._program.row_duals
        priced = [points[np.abs(duals[rows]) > 1e-9] for rows, points in self._cuts]
        return np.unique(np.vstack([self._tightest_points(), *priced]), axis=0)


def _below(top: Sparse, bottom: Sparse) -> Sparse:
    width = max(top.shape[1], bottom.shape[1])
    return sparse.vstack([Linear(part).widened(width) for part in (top, bottom)], format="csr")
