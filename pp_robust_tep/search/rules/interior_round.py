"""Rules over sets of many samples, which look like balls from near by."""

from collections.abc import Iterator

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.proof.rules.lagrangian import Table
from pp_robust_tep.search.rules.interior import InteriorRuleProgram
from pp_robust_tep.solvers.interior import Iterate
from pp_robust_tep.solvers.interior_cones import ball_iterates
from pp_robust_tep.solvers.robust_program import RobustProgram

# Responders times features. Each step factorises a dense matrix of that size.
_MOST_WEIGHTS = 1_100
_FEWEST_FEATURES = 4
# Duality gaps, as shares of the cost: at the first, violated limits show; at the second, the
# rows' worst points have stopped moving.
_ROUGH_GAP = 2e-2
_SETTLED_GAP = 3e-3


class RoundRuleProgram(InteriorRuleProgram):
    """Proves no bound. Slopes lie in the span of what the rows depend on most."""

    _RETRIES = 3
    _radius = 1.0

    def _iterates(self, start: Floats) -> Iterator[Iterate | None]:
        must_look = bool(self.stage.cost.any())
        for last in self._ball_iterates(self._program(self._table()), start):
            if must_look and last.duality_gap < _ROUGH_GAP * self._size:
                must_look = False
                if self._take_violated(self._rule(last), limits_only=True):
                    yield None
            yield last

    def _ball_iterates(self, program: RobustProgram, start: Floats) -> Iterator[Iterate]:
        exposure, most = program.exposure, _MOST_WEIGHTS // max(program.response.shape[1], 1)
        _, singular, axes = np.linalg.svd(np.vstack([exposure, self._shares]), full_matrices=False)
        features = axes[singular > 1e-9 * singular[0]][: max(most, _FEWEST_FEATURES)]
        low, high = self.set.extremes(features)
        middle = (low + high) / 2 @ features
        self._radius = float((high - low).max()) / 2
        # With few samples in the tail, worst points lie well off their direction.
        ends = self.set.maximisers(features)
        aside = float(np.linalg.norm(ends - high[:, None] * features, axis=1).mean())
        overshoot = 30 * self._precision * 5**self._n_failures

        def worst_points(slopes: Floats) -> Floats:
            """A little beyond the set, which covers what the balls get wrong."""
            points = self.set.maximisers(slopes)
            return points + overshoot * (points - middle)

        return ball_iterates(
            program,
            start,
            self._clock.check,
            features=features,
            worst_points=worst_points,
            radius=(1.2 * self._radius + aside) * 1.5**self._n_failures,
            settle_gap=_SETTLED_GAP * self._size if self.stage.cost.any() else 1.0,
        )

    def _read_multipliers(self, table: Table, last: Iterate) -> None:
        prices = last.side_prices
        order = np.argsort(-prices, kind="stable")[: (prices > 1e-3 * prices.max()).sum()]
        row, sign = self._side_row[order], self._side_sign[order, None]
        slopes = table.y_terms[row] @ self._rule(last).slopes + table.xi_terms[row]
        self._points = self.set.maximisers(sign * slopes)
        moments = np.zeros(table.xi_terms.shape)
        moments[self._steered] = last.moments
        # A row that nothing moves is as tight at the dearest point as anywhere.
        signed = np.bincount(self._side_row, self._side_sign * prices, len(moments))
        moments[~self._steered] = np.outer(signed[~self._steered], moments[0] / prices[0])
        on_level, on_slopes = self._reduced_costs(table, prices, moments, last.equal_prices)[:2]
        self._note_promise(on_level, np.linalg.norm(on_slopes, axis=1) / self._radius)
