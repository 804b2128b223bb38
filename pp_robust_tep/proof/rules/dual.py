"""Rules whose rows hold over the set by duality, as in the paper's counterpart."""

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.uncertainty.base import UncertaintySet
from pp_robust_tep.proof.rules.program import RuleProgram
from pp_robust_tep.solvers.clock import Clock

_QUICK_FOR_SIMPLEX_ENTRIES = 10_000  # beyond, an interior point finds the first basis sooner


class DualRuleProgram(RuleProgram):
    """Every responder has a slope of its own on every coordinate of ξ."""

    def __init__(
        self,
        stage: Stage,
        points: UncertaintySet,
        clock: Clock,
        responders: Ints,
        given: Floats | None = None,
    ) -> None:
        dimension = points.dimension
        features = np.eye(dimension) if len(responders) else np.zeros((0, dimension))
        super().__init__(stage, points, clock, responders, features, given)
        self._dual = points.dual_rows() if len(responders) else None
        self._sides: list[tuple[Ints, Ints, bool]] = []

    def _prepare_solve(self) -> None:
        if len(self.responders) and self._program.n_entries > _QUICK_FOR_SIMPLEX_ENTRIES:
            self._program.find_basis_by_interior_point()

    def _require_over_set(
        self,
        level: list[tuple[Sparse, Ints]],
        carriers: Sparse,
        xi_terms: Floats,
        lower: Floats,
        upper: Floats,
    ) -> None:
        """sign · level + σ(sign · slopes) ≤ sign · limit, for each finite limit."""
        dual, program = self._dual, self._program
        assert dual is not None
        weights = self._weights[: carriers.shape[1]].ravel()
        shared = None
        for sign, limit in ((1.0, upper), (-1.0, lower)):
            rows = np.flatnonzero(np.isfinite(limit))
            if len(rows) == 0:
                continue
            # A symmetric set reaches equally far either way, so one dual serves both limits.
            if self.set.symmetric:
                shared = shared or self._add_reach(carriers, xi_terms)
                auxiliary, reach_rows = (part[rows] for part in shared)
            else:
                auxiliary, reach_rows = self._add_reach(
                    sign * carriers[rows], sign * xi_terms[rows]
                )
            terms = [(sign * matrix[rows], columns) for matrix, columns in level]
            terms.append((sparse.kron(sparse.eye_array(len(rows)), [dual.cost]), auxiliary.ravel()))
            terms.append((-np.ones((len(rows), 1)), self._violation))
            if dual.offset.any():
                terms.append((sparse.kron(sign * carriers[rows], [dual.offset]), weights))
            room = sign * (limit[rows] - xi_terms[rows] @ dual.offset)
            limit_rows = program.add_rows(-np.inf, room, *terms)
            self._sides.append((limit_rows, reach_rows, self.set.symmetric and sign < 0))

    def _add_reach(self, carriers: Sparse, xi_terms: Floats) -> tuple[Ints, Ints]:
        """The set's dual rows for each row's slopes: their columns and their row numbers."""
        dual, count = self._dual, carriers.shape[0]
        assert dual is not None
        auxiliary = self._program.add_columns(count * len(dual.cost), np.tile(dual.lower, count))
        rows = self._program.add_rows(
            (dual.direction @ xi_terms.T).T.ravel(),
            np.inf,
            (sparse.kron(sparse.eye_array(count), dual.auxiliary, format="csr"), auxiliary),
            (
                sparse.kron(-carriers, dual.direction, format="csr"),
                self._weights[: carriers.shape[1]].ravel(),
            ),
        )
        return auxiliary.reshape(count, -1), rows.reshape(count, -1)

    def critical_points(self) -> Floats:
        duals = np.abs(self._program.row_duals)
        price = np.zeros(self._program.n_rows)
        for limit_rows, reach_rows, _ in self._sides:
            price[reach_rows[:, 0]] += duals[limit_rows]
        points = [self._tightest_points()]
        for limit_rows, reach_rows, mirrored in self._sides:
            for own in reach_rows[duals[limit_rows] > 1e-9]:
                point = self.set.point_from_duals(duals[own] / price[own[0]])
                assert self._dual is not None
                points.append((2 * self._dual.offset - point if mirrored else point)[None])
        return np.vstack(points)
