"""An interior-point method for robust linear programs over round sets, such as CVaR sets.

Each row sees the set as a ball that touches it at the row's current worst point, which makes the
row a second-order cone. The balls roll along as the rows turn. So the work per step is one pass
over the samples, and the result is a proposal that the caller must check.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from pp_robust_tep.arrays import Floats
from pp_robust_tep.solvers.interior import Iterate
from pp_robust_tep.solvers.robust_program import RobustProgram

_MAX_ITERATIONS = 70
_STEP_BACK = 0.95


def ball_iterates(
    program: RobustProgram,
    start: Floats,
    check: Callable[[], None],
    *,
    features: Floats,
    worst_points: Callable[[Floats], Floats],
    radius: float,
    settle_gap: float,
) -> Iterator[Iterate]:
    """Mehrotra steps with Nesterov-Todd scaling. Z is confined to the rows of `features`.

    The balls stop rolling once the duality gap is below `settle_gap`, or the last steps would
    stay short.
    """
    cones = _Cones(program, features, radius)
    v = np.concatenate([start, np.zeros(cones.n_weights)])
    cones.roll(v, worst_points)
    slack = cones.slack(v)
    scale = max(float(np.abs(slack[:, 1:]).max()), 1e-3)
    slack[:, 0] = np.maximum(np.abs(slack[:, 0]), np.linalg.norm(slack[:, 1:], axis=1) + scale)
    dual = 3 * scale * _mirrored(slack) / _det(slack)[:, None]
    cost = np.pad(program.cost, (0, cones.n_weights))
    equal = np.pad(program.equal, ((0, 0), (0, cones.n_weights)))
    prices, rolling = np.zeros(len(equal)), True
    for _ in range(_MAX_ITERATIONS):
        check()
        gap = float((slack * dual).sum())
        if rolling := rolling and gap > settle_gap:
            cones.roll(v, worst_points)
        residual, equal_residual = slack - cones.slack(v), equal @ v - program.equal_value
        dual_residual = cost + cones.transposed(dual) + prices @ equal
        infeasibility = max(np.abs(residual).max(), np.abs(equal_residual).max(initial=0))
        x, z = cones.unpack(v)
        side_prices = dual[: len(program.side_limit), 0]
        yield Iterate(
            x, (z @ features).T, side_prices, prices, cones.moments(dual), infeasibility, gap
        )
        if not min(_det(slack).min(), _det(dual).min()) > 0:
            return
        scaling = _Scaling(slack, dual)
        matrix = np.block([[cones.hessian(scaling), equal.T], [equal, -1e-12 * np.eye(len(equal))]])
        *lu, failed = lapack.dgetrf(matrix)
        if failed:
            return
        centring = -_product(scaling.point, scaling.point)
        for corrected in (False, True):
            pushed = residual + scaling.apply(_quotient(centring, scaling.point))
            move, d_prices = np.zeros(len(v)), np.zeros(len(equal))
            d_dual = scaling.inverse_squared(pushed)
            for _ in range(2):  # the second pass refines the first
                left = dual_residual + cones.transposed(d_dual) + d_prices @ equal
                right_side = -np.concatenate([left, equal_residual + equal @ move])
                more, more_prices = np.split(lapack.dgetrs(*lu, right_side)[0], [len(v)])
                move, d_prices = move + more, d_prices + more_prices
                d_dual += scaling.inverse_squared(cones.apply(more))
            d_slack = -residual - cones.apply(move)
            step = min(_longest(slack, d_slack), _longest(dual, d_dual))
            if not corrected:
                centring -= step * _product(scaling.apply(d_slack, -1), scaling.apply(d_dual))
                centring[:, 0] += np.clip((1 - step) ** 3, 0.1, 0.5) * gap / len(slack)
        if not step > 1e-8:
            return
        v, slack = v + step * move, slack + step * d_slack
        dual, prices = dual + step * d_dual, prices + step * d_prices


class _Scaling:
    """W, with W dual = W⁻¹ slack = `point`, for all cones at once."""

    def __init__(self, slack: Floats, dual: Floats) -> None:
        sizes = np.sqrt(_det(slack))[:, None], np.sqrt(_det(dual))[:, None]
        s, z = slack / sizes[0], dual / sizes[1]
        self.axis = (s + _mirrored(z)) / np.sqrt(2 + 2 * (s * z).sum(axis=1))[:, None]
        self.size = np.sqrt(sizes[0] / sizes[1])
        self.point = self.apply(dual)

    def apply(self, u: Floats, power: int = 1) -> Floats:
        head, tail = self.axis[:, :1], power * self.axis[:, 1:]
        along = (tail * u[:, 1:]).sum(axis=1, keepdims=True)
        rest = u[:, 1:] + (u[:, :1] + along / (1 + head)) * tail
        return self.size**power * np.hstack([head * u[:, :1] + along, rest])

    def inverse_squared(self, u: Floats) -> Floats:
        return self.apply(self.apply(u, -1), -1)


class _Cones:
    """One cone per side and bound: (room - centre·a, radius · a), a being the side's slopes."""

    def __init__(self, program: RobustProgram, features: Floats, radius: float) -> None:
        p, self._features, self._radius = program, features, radius
        self._program, identity = program, np.eye(len(p.cost))
        floored, capped = np.isfinite(p.lower), np.isfinite(p.upper)
        self._levels = np.vstack([p.sides, -identity[floored], identity[capped]])
        self._limit = np.concatenate([p.side_limit, -p.lower[floored], p.upper[capped]])
        self._steered = np.flatnonzero(p.side_row >= 0)
        rows, signs = p.side_row[self._steered], p.side_sign[self._steered, None]
        self._response, self._exposure = signs * p.response[rows], signs * p.exposure[rows]
        self._centres = np.zeros(self._exposure.shape)
        self.n_weights = p.response.shape[1] * len(features)

    def unpack(self, v: Floats) -> tuple[Floats, Floats]:
        x, z = np.split(v, [self._levels.shape[1]])
        return x, z.reshape(self._response.shape[1], len(self._features))

    def roll(self, v: Floats, worst_points: Callable[[Floats], Floats]) -> None:
        slopes = self._response @ self.unpack(v)[1] @ self._features + self._exposure
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        self._centres = worst_points(slopes) - self._radius * slopes / np.maximum(lengths, 1e-300)

    def apply(self, v: Floats) -> Floats:
        x, z = self.unpack(v)
        return self._image(self._levels @ x, self._response @ z @ self._features)

    def slack(self, v: Floats) -> Floats:
        return -self._image(-self._limit, self._exposure) - self.apply(v)

    def transposed(self, dual: Floats) -> Floats:
        on_z = self._response.T @ self._on_features(dual[self._steered])
        return np.concatenate([dual[:, 0] @ self._levels, on_z.ravel()])

    def moments(self, dual: Floats) -> Floats:
        """For each steered row, the multiplier of its slopes."""
        own, moments = dual[self._steered], np.zeros(self._program.exposure.shape)
        points = own[:, :1] * self._centres - self._radius * own[:, 1:]
        signs = self._program.side_sign[self._steered, None]
        np.add.at(moments, self._program.side_row[self._steered], signs * points)
        return moments

    def hessian(self, scaling: _Scaling) -> Floats:
        """Gᵀ W⁻² G, where W⁻² = (2 w wᵀ - J) / size² for the mirrored axis w."""
        n_x, own = self._levels.shape[1], self._steered
        inverse_size, axis = 1 / scaling.size[own], _mirrored(scaling.axis[own])
        head = np.zeros(axis.shape)
        head[:, 0] = 1
        along, first = (inverse_size * self._gradients(u) for u in (np.sqrt(2) * axis, head))
        matrix = along.T @ along - first.T @ first
        response = self._radius * inverse_size * self._response
        matrix[n_x:, n_x:] += np.kron(response.T @ response, np.eye(len(self._features)))
        plain = np.delete(self._levels / scaling.size, own, axis=0)
        matrix[:n_x, :n_x] += plain.T @ plain + 1e-12 * np.eye(n_x)
        return matrix

    def _image(self, levels: Floats, slopes: Floats) -> Floats:
        image = np.zeros((len(levels), 1 + slopes.shape[1]))
        image[:, 0] = levels
        image[self._steered, 0] += (self._centres * slopes).sum(axis=1)
        image[self._steered, 1:] = -self._radius * slopes
        return image

    def _on_features(self, u: Floats) -> Floats:
        return (u[:, :1] * self._centres - self._radius * u[:, 1:]) @ self._features.T

    def _gradients(self, u: Floats) -> Floats:
        """For each steered cone, Gᵀ u."""
        on_z = self._response[:, :, None] * self._on_features(u)[:, None, :]
        return np.hstack([u[:, :1] * self._levels[self._steered], on_z.reshape(len(u), -1)])


def _mirrored(u: Floats) -> Floats:
    return np.hstack([u[:, :1], -u[:, 1:]])


def _det(u: Floats) -> Floats:
    length = np.linalg.norm(u[:, 1:], axis=1)
    return (u[:, 0] - length) * (u[:, 0] + length)


def _product(u: Floats, w: Floats) -> Floats:
    return np.column_stack([(u * w).sum(axis=1), u[:, :1] * w[:, 1:] + w[:, :1] * u[:, 1:]])


def _quotient(r: Floats, u: Floats) -> Floats:
    """The w for which `_product(u, w)` is r."""
    head = ((_mirrored(u) * r).sum(axis=1) / _det(u))[:, None]
    return np.hstack([head, (r[:, 1:] - head * u[:, 1:]) / u[:, :1]])


def _longest(u: Floats, change: Floats) -> float:
    size = np.sqrt(_det(u))[:, None]
    u, change = u / size, change / size
    head = (_mirrored(u) * change).sum(axis=1, keepdims=True)
    tail = change[:, 1:] - (head + change[:, :1]) / (u[:, :1] + 1) * u[:, 1:]
    return float(1 / max(1.0, (np.linalg.norm(tail, axis=1) - head[:, 0]).max() / _STEP_BACK))
