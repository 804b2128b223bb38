"""MATLAB's rules for joining and indexing matrices. Each is a 2-D array, and is never changed."""

import math
from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_robust_tep.io.matpower.mfile.tree import CodeError

Matrix = NDArray[Any]
Subscript = Matrix | None
"""None is a bare colon."""

MAX_COMPUTED_CELLS = 200_000_000
"""Enough to rewrite the branches of a 70,000-bus case a hundred times, in a second or two."""


class Budget:
    """Bounds time and memory: every matrix is paid for before it is made."""

    def __init__(self) -> None:
        self._n_cells = 0.0

    def spend(self, *shape: float) -> None:
        # An empty matrix counts by its other side, since indexing it lists that side.
        self._n_cells += math.prod(max(float(length), 1.0) for length in shape)
        if not self._n_cells <= MAX_COMPUTED_CELLS:
            raise CodeError(f"the code computes over the limit of {MAX_COMPUTED_CELLS:,} numbers")


def as_matrix(value: Any) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise CodeError("a text or a struct stands where numbers are needed")
    return value


def as_number(value: Any) -> float:
    if as_matrix(value).size != 1 or not np.isfinite(value).all():
        raise CodeError("one finite number is needed")
    return float(value.item())


def as_truth(value: Any) -> Matrix:
    if np.isnan(as_matrix(value)).any():
        raise CodeError("NaN is neither true nor false")
    return value != 0


def joined(parts: Sequence[Any], axis: int, budget: Budget) -> Any:
    """`[a; b]` for axis 0, and `[a b]` for axis 1. Texts make rows, without any numbers."""
    if not all(isinstance(part, np.ndarray) for part in parts):
        return _joined_texts(parts, axis, budget)
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise CodeError("the parts of the matrix do not fit together")
    budget.spend(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.zeros((0, 0))


def _joined_texts(parts: Sequence[Any], axis: int, budget: Budget) -> str | list[tuple[str, ...]]:
    if any(isinstance(part, dict) for part in parts):
        raise CodeError("an array of structs is not read")
    lists = [[(p,)] if isinstance(p, str) else p for p in parts if not isinstance(p, np.ndarray)]
    budget.spend(sum(len(part) for part in parts))
    if axis == 1 and all(isinstance(part, str) for part in parts):
        return "".join(parts)
    if len(parts) == 1 and isinstance(parts[0], str):
        return parts[0]
    if axis == 1 and len(set(map(len, lists))) == 1:
        budget.spend(sum(len(row) for rows in lists for row in rows))
        return [tuple(chain(*pieces)) for pieces in zip(*lists, strict=True)]
    return [row for rows in lists for row in rows]


def transposed(value: Any, budget: Budget) -> Any:
    if not isinstance(value, list):
        return as_matrix(value).T
    budget.spend(len(value) * max(map(len, value)))
    return list(zip_longest(*value, fillvalue=""))


def selected(matrix: Matrix, subscripts: Sequence[Subscript], budget: Budget) -> Matrix:
    """`matrix(subscripts)`."""
    places = _places(matrix, subscripts, budget)
    budget.spend(*map(len, places))
    if len(places) == 2:
        return matrix[np.ix_(*places)]
    values, (subscript,) = matrix.T.flat[places[0]], subscripts
    if subscript is None:
        return values[:, None]
    shape = subscript.shape
    if subscript.dtype == bool:
        shape = (1, len(values)) if len(subscript) == 1 else (len(values), 1)
    if 1 in shape and 1 in matrix.shape and matrix.size != 1:  # a vector keeps its direction
        shape = (1, len(values)) if len(matrix) == 1 else (len(values), 1)
    return values.reshape(shape, order="F")


def assigned(
    matrix: Matrix, subscripts: Sequence[Subscript], value: Matrix, budget: Budget
) -> Matrix:
    """`matrix` after `matrix(subscripts) = value`. It grows by zeros as needed."""
    places = _places(matrix, subscripts, budget, may_grow=True)
    if len(places) == 2 and matrix.shape == (0, 0):  # a colon then takes its length from the value
        places = [
            np.arange(length) if subscript is None else place
            for subscript, place, length in zip(subscripts, places, value.shape, strict=True)
        ]
    counts = [len(place) for place in places]
    budget.spend(*counts)
    fits = value.size == counts[0] if len(places) == 1 else _long(value.shape) == _long(counts)
    if not (fits or value.size == 1 or value.size == math.prod(counts) == 0):
        target = " by ".join(map(str, counts))
        raise CodeError(f"{value.shape[0]} by {value.shape[1]} values do not fit {target} places")
    if value.size == 0:
        return matrix
    needed = [int(place.max(initial=-1)) + 1 for place in places]
    if len(places) == 1:
        needed = _shape_to_hold(matrix, needed[0])
    shape = np.maximum(matrix.shape, needed)
    budget.spend(*shape)
    result = np.zeros(shape, np.result_type(matrix, value))
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    if len(places) == 1:
        result.T.flat[places[0]] = value.ravel("F")
    else:
        result[np.ix_(*places)] = value if value.size == 1 else value.reshape(counts)
    return result


def deleted(matrix: Matrix, subscripts: Sequence[Subscript], budget: Budget) -> Matrix:
    """`matrix` after `matrix(subscripts) = []`."""
    places = _places(matrix, subscripts, budget)
    budget.spend(*matrix.shape)
    if len(places) == 1 and 1 in matrix.shape:
        return np.delete(matrix, places[0], axis=int(len(matrix) == 1))
    if len(places) == 2:
        for axis in (0, 1):
            if subscripts[1 - axis] is None:
                return np.delete(matrix, places[axis], axis)
    raise CodeError("only whole rows or columns, marked by a colon, can be deleted")


def axis_lengths(matrix: Matrix, n_subscripts: int) -> tuple[int, ...]:
    """What `end` means in each subscript."""
    if n_subscripts not in (1, 2):
        raise CodeError("a matrix takes one subscript or two")
    return matrix.shape if n_subscripts == 2 else (matrix.size,)


def _places(
    matrix: Matrix, subscripts: Sequence[Subscript], budget: Budget, may_grow: bool = False
) -> list[Matrix]:
    """The positions from 0 that each subscript names."""
    places = []
    for subscript, length in zip(subscripts, axis_lengths(matrix, len(subscripts)), strict=True):
        budget.spend(length if subscript is None else subscript.size)
        if subscript is None:
            place = np.arange(length)
        elif subscript.dtype == bool:
            place = np.flatnonzero(subscript.T)
        elif ((subscript >= 1) & (subscript < 2**53) & (subscript % 1 == 0)).all():
            place = subscript.ravel("F").astype(np.int64) - 1
        else:
            raise CodeError("an index must be a whole number from 1")
        if not may_grow and (place >= length).any():
            raise CodeError(f"the index {place.max() + 1} is beyond the last one, {length}")
        places.append(place)
    return places


def _shape_to_hold(matrix: Matrix, n_cells: int) -> list[int]:
    if n_cells <= matrix.size:
        return list(matrix.shape)
    if len(matrix) == 1 or matrix.shape == (0, 0):
        return [1, n_cells]
    if matrix.shape[1] == 1:
        return [n_cells, 1]
    raise CodeError(f"the index {n_cells} is beyond the last one, {matrix.size}")


def _long(shape: Sequence[int]) -> list[int]:
    return [length for length in shape if length != 1]
