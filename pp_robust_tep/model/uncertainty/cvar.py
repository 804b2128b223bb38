"""The CVaR set Ξ′: mixtures of the samples in which none weighs more than a cap."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.uncertainty.base import DualRows, Lifted, UncertaintySet

_ROUNDING = 1e-9
_CHUNK_ENTRIES = 500_000


class CvarSet(UncertaintySet):
    """ξ = offset + cap · Σ w_i sample_i, with 0 ≤ w ≤ 1 and Σ w = tail."""

    symmetric = False

    def __init__(self, samples: Floats, cap: float, tail: float, offset: Floats) -> None:
        self.dimension = samples.shape[1]
        self.samples, self.cap, self.offset = samples, cap, offset
        self.tail = float(min(max(tail, 0.0), len(samples)))
        self._whole = math.floor(self.tail + _ROUNDING)
        fraction = self.tail - self._whole
        self._weights = np.array([1.0] * self._whole + [fraction] * (fraction > _ROUNDING))

    @classmethod
    def whole(cls, samples: Floats, alpha: float) -> "CvarSet":
        tail = max(len(samples) * (1 - alpha), 1.0)
        return cls(samples, 1 / tail, tail, np.zeros(samples.shape[1]))

    @property
    def n_dual_rows(self) -> int:
        return len(self.samples)

    def support(self, directions: Floats) -> Floats:
        return self.extremes(directions)[1]

    def extremes(self, directions: Floats) -> tuple[Floats, Floats]:
        units, of_row, lengths = _distinct(directions)
        ends, count = np.zeros((2, len(units))), len(self._weights)
        for rows, values in self._projections(units):
            values.partition(count - 1, axis=1)
            ends[0, rows] = values[:, :count] @ self._weights
            values.partition(-count, axis=1)
            ends[1, rows] = values[:, -count:] @ self._weights[::-1]
        low, high = directions @ self.offset + self.cap * lengths * ends[:, of_row]
        return low, high

    def maximisers(self, directions: Floats) -> Floats:
        units, of_row, _ = _distinct(directions)
        points, count = np.tile(self.offset, (len(units), 1)), len(self._weights)
        for rows, values in self._projections(units):
            tails = np.argpartition(values, -count, axis=1)[:, -count:]
            for row, tail in zip(rows, tails, strict=True):
                points[row] += self.cap * self._weights[::-1] @ self.samples[tail]
        return points[of_row]

    def dual_rows(self) -> DualRows:
        """σ(a) = min cap·(tail·t + Σ w), subject to t + w_i ≥ a·sample_i."""
        count = len(self.samples)
        return DualRows(
            offset=self.offset,
            cost=self.cap * np.concatenate([[self.tail], np.ones(count)]),
            lower=np.concatenate([[-np.inf], np.zeros(count)]),
            auxiliary=sparse.csr_array(
                sparse.hstack([np.ones((count, 1)), sparse.eye_array(count)])
            ),
            direction=sparse.csr_array(self.samples),
        )

    def point_from_duals(self, multipliers: Floats) -> Floats:
        weights = np.clip(multipliers / self.cap, 0, 1)
        missing = self.tail - weights.sum()
        room = 1 - weights if missing > 0 else weights
        weights = weights + missing * room / max(room.sum(), _ROUNDING)
        return self.offset + self.cap * weights @ self.samples

    def lifted(self) -> Lifted:
        image = sparse.csr_array(self.cap * self.samples.T)
        totals = sparse.csr_array(np.ones((1, len(self.samples))))
        return Lifted(self.offset, image, totals, np.array([self.tail]), np.array([self.tail]))

    def count_vertices(self) -> int:
        places = math.comb(len(self.samples), self._whole)
        partial = len(self._weights) > self._whole
        places *= len(self.samples) - self._whole if partial else 1
        return min(places, 2) if self.dimension == 1 else places

    def vertices(self) -> Iterator[Floats]:
        if self.dimension == 1:
            yield from self.maximisers(np.array([[1.0], [-1.0]]))[: self.count_vertices()]
            return
        everyone = range(len(self.samples))
        for full in itertools.combinations(everyone, self._whole):
            rest = (i for i in everyone if i not in full)
            n_partial = len(self._weights) - self._whole
            for partial in itertools.combinations(rest, 1) if n_partial else [()]:
                yield self.offset + self.cap * self._weights @ self.samples[[*full, *partial]]

    def split(self, points: Floats) -> list[UncertaintySet]:
        """Fix the weight of one sample at each value that it takes at a vertex."""
        chosen = int(np.argmax(((points - self.offset) @ self.samples.T).var(axis=0)))
        weights = set(self._weights)
        if len(self._weights) < len(self.samples):
            weights.add(0.0)
        others = np.delete(self.samples, chosen, axis=0)
        step = self.cap * self.samples[chosen]
        return [
            CvarSet(others, self.cap, self.tail - weight, self.offset + weight * step)
            for weight in sorted(weights, reverse=True)
        ]

    def _projections(self, directions: Floats) -> Iterator[tuple[Floats, Floats]]:
        """a·sample_i for each row a, in chunks that bound the memory."""
        if len(self._weights) == 0:
            return
        size = max(1, _CHUNK_ENTRIES // len(self.samples))
        for start in range(0, len(directions), size):
            rows = np.arange(start, min(start + size, len(directions)))
            yield rows, directions[rows] @ self.samples.T


def _distinct(directions: Floats) -> tuple[Floats, Ints, Floats]:
    """The distinct unit directions, each row's among them, and each row's length.

    Rules of low rank give many parallel rows, and each costs a pass over the samples.
    """
    lengths = np.linalg.norm(directions, axis=1)
    units = directions / np.where(lengths > 0, lengths, 1.0)[:, None]
    numbers: dict[bytes, int] = {}
    keys = (unit.tobytes() for unit in units.round(11) + 0.0)
    of_row = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int)
    return units[np.unique(of_row, return_index=True)[1]], of_row, lengths
