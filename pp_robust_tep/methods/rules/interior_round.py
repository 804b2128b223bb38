"""Rules over sets of many samples, which look like balls from near by."""

from collections.abc import Iterator

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.rules.interior import InteriorRuleProgram, Table
from pp_robust_tep.solvers.interior import Iterate, RobustProgram
from pp_robust_tep.solvers.interior_cones import ball_iterates

_MOST_WEIGHTS = 1_100
_FEWEST_FEATURES = 4


class RoundRuleProgram(InteriorRuleProgram):
    """Proves no bound. Slopes lie in the span of what the rows depend on most."""

    def _iterates(self, program: RobustProgram, start: Floats) -> Iterator[Iterate]:
        exposure, most = program.exposure, _MOST_WEIGHTS // max(program.response.shape[1], 1)
        _, singular, axes = np.linalg.svd(np.vstack([exposure, self._shares]), full_matrices=False)
        features = axes[singular > 1e-9 * singular[0]][: max(most, _FEWEST_FEATURES)]
        low, high = self.set.extremes(features)
        middle = (low + high) / 2 @ features
        overshoot = 30 * self._precision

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
            radius=0.6 * float((high - low).max()),
            settle_gap=3 * self._precision * self._size if self.stage.cost.any() else 1e-3,
        )

    def _read_multipliers(self, table: Table, last: Iterate) -> None:
        prices = last.side_prices
        order = np.argsort(-prices, kind="stable")[: (prices > 1e-3 * prices.max()).sum()]
        row, sign = self._side_row[order], self._side_sign[order, None]
        slopes = table.y_terms[row] @ self._rule(last).slopes + table.xi_terms[row]
        self._points = self.set.maximisers(sign * slopes)
        # Without a bound to go by, the units whose cost is nearest their price come next.
        on_level = (self._side_sign * prices) @ table.y_terms[self._side_row]
        self.promise = 1 / (1e-9 + np.abs(on_level + last.equal_prices @ self._equal.y_terms))
        self.promise[self.responders] = 0
        self.promise[self.stage.moves_with != np.arange(self.stage.n_variables)] = 0
        self.promise[self.stage.lower == self.stage.upper] = 0
