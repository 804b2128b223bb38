"""Many small programs that share a matrix and their costs, solved side by side.

Each is  min Σ price·v + curvature·v²  subject to  matrix @ v = target,  0 ≤ v ≤ width.
The method is Mehrotra's predictor-corrector (1992), with one row of every array per program.
Nothing rests on its convergence: an answer is checked against the bound that its duals prove.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Bools, Floats

_ITERATIONS = 50  # about 12 are usual
_RELATIVE_GAP = 5e-11  # ten times this is accepted: half the least gap that a run can ask for
_RESIDUAL = 1e-7  # HiGHS's own tolerance
# Without an interior, as where an island sheds all its load, duals grow without limit. So each
# bound gives way by this share of its variable's width plus 100: far within both tolerances.
_MARGIN = 1e-12
_TO_BOUNDARY = 0.9995
_RIDGE = 1e-14  # keeps dependent rows solvable
# Free power that is partly used would swamp all else in the normal equations. A proximal term
# of this share of the cost, over the whole box, keeps their digits and leaves the optimum alone.
_DAMPING = 1e-6


@dataclass(frozen=True, eq=False)
class Answers:
    values: Floats
    duals: Floats
    cost: Floats
    bound: Floats
    """What `duals` prove, whether or not the program is solved."""
    is_solved: Bools
    """The values are feasible, and their cost meets the bound."""


@dataclass(frozen=True, eq=False)
class Batch:
    """`width` and `target` have a row per program. `cost_size` is that of a typical optimum."""

    matrix: Floats
    price: Floats
    curvature: Floats
    width: Floats
    target: Floats
    cost_size: float

    def solve(self) -> Answers:
        with np.errstate(all="ignore"):
            values, duals = self._iterate()
            values = values.clip(0, self.width)
            cost, bound = self._cost(values), self._bound(duals)
        residual = np.abs(self.target - values @ self.matrix.T).max(axis=1)
        rounding = np.finfo(float).eps * _dot(np.abs(duals), np.abs(self.target))
        is_met = np.abs(cost - bound) + rounding <= 10 * self._allowed_gap(cost)
        is_feasible = (residual <= 10 * _RESIDUAL) & (self.width >= 0).all(axis=1)
        return Answers(values, duals, cost, bound, is_met & is_feasible)

    @cached_property
    def _damping(self) -> float:
        return _DAMPING * self.cost_size / max(float(self.width.sum(axis=1).max()), 1.0) ** 2

    def _cost(self, values: Floats) -> Floats:
        return values @ self.price + values**2 @ self.curvature

    def _allowed_gap(self, cost: Floats) -> Floats:
        return _RELATIVE_GAP * np.maximum(np.abs(cost), self.cost_size)

    def _bound(self, duals: Floats) -> Floats:
        """The Lagrangian's minimum over the box."""
        reduced = self.price - duals @ self.matrix
        best = np.where(reduced < 0, -reduced / (2 * self.curvature), 0.0).clip(0, self.width)
        return _dot(duals, self.target) + _dot(best, reduced + self.curvature * best)

    def _iterate(self) -> tuple[Floats, Floats]:
        """The last finite iterate of each. Programs leave as they converge or prove infeasible."""
        matrix, margin = self.matrix, _MARGIN * (self.width.clip(0) + 100)
        target = self.target + margin @ matrix.T
        products = (matrix[:, None] * matrix).reshape(len(matrix) ** 2, -1).T.copy()
        # Distances to the lower and to the upper bound, and the multipliers of those bounds.
        room = np.array([self.width.clip(0) / 2 + margin] * 2)
        slope = self.price + 2 * self.curvature * room[0]
        centre = _dot(np.abs(slope), room[0])[:, None] / len(self.price) + _RESIDUAL
        push = np.array([slope, -slope]).clip(0) + centre / room
        own = np.zeros(target.shape)
        values, duals, left = room[0].copy(), own.copy(), np.arange(len(target))
        for _ in range(_ITERATIONS):
            residual, worth = target - room[0] @ matrix.T, own @ matrix
            gap = _dot(room, push).sum(axis=0)
            is_sound = np.isfinite(gap + own.sum(axis=1))
            values[left[is_sound]], duals[left[is_sound]] = room[0, is_sound], own[is_sound]
            is_open = gap > self._allowed_gap(self._cost(room[0]))
            is_open |= np.abs(residual).max(axis=1) > _RESIDUAL
            # Farkas's lemma: no point of the box reaches the target in the direction of the duals.
            beyond = _dot(own, target) - _dot(worth.clip(0), room[0] + room[1])
            stays = is_sound & is_open & (beyond <= _RESIDUAL * np.abs(own).sum(axis=1))
            if not stays.any():
                break
            if not stays.all():
                room, push = room[:, stays], push[:, stays]
                left, target, own, residual, worth = (
                    part[stays] for part in (left, target, own, residual, worth)
                )
            own += self._step(products, room, push, residual, worth)
        return values - margin, duals

    def _step(
        self, products: Floats, room: Floats, push: Floats, residual: Floats, worth: Floats
    ) -> Floats:
        """Move `room` and `push` in place; return the move of the duals."""
        matrix, count = self.matrix, len(self.matrix)
        per_room = 1 / room
        stiffness = push * per_room
        give = 1 / (2 * self.curvature + stiffness[0] + stiffness[1] + self._damping)
        normal = give @ products
        normal[:, :: count + 1] *= 1 + _RIDGE
        normal[:, :: count + 1] += _RIDGE**2
        normal = normal.reshape(-1, count, count)
        descent = worth - self.price - 2 * self.curvature * room[0]

        def direction(aim: Floats | None) -> tuple[Floats, Floats, Floats]:
            """Moves as shares of room and of push, towards `room · push = aim · room`."""
            force = descent if aim is None else descent + aim[0] - aim[1]
            right = residual - (give * force) @ matrix.T
            duals = np.linalg.solve(normal, right[..., None])[..., 0]
            of_room = per_room * (give * (duals @ matrix + force))
            of_room[1] *= -1
            return of_room, (-1 if aim is None else aim / push - 1) - of_room, duals

        of_room, of_push, _ = direction(None)
        length, product = _longest(of_room, of_push), room * push
        second_order = product * of_room * of_push
        gap = product.sum(axis=(0, 2))[:, None]
        hoped = (1 - length) * gap + length**2 * second_order.sum(axis=(0, 2))[:, None]
        centre = (hoped / gap) ** 3 * gap / (2 * len(self.price))
        of_room, of_push, duals = direction((centre - second_order) * per_room)
        length = _TO_BOUNDARY * _longest(of_room, of_push)
        room *= 1 + length * of_room
        push *= 1 + length * of_push
        return length * duals


def _longest(of_room: Floats, of_push: Floats) -> Floats:
    """The step, up to a whole one, at which the first of them reaches 0."""
    least = np.minimum(of_room.min(axis=(0, 2)), of_push.min(axis=(0, 2)))
    return -1 / least.clip(max=-1)[:, None]


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("...i,...i->...", left, right)
