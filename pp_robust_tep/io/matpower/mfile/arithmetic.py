"""Every operator and function that a .m file may use. They take matrices, and do nothing else."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pp_robust_tep.io.matpower.mfile.matrices import Budget, Matrix, as_number, as_truth
from pp_robust_tep.io.matpower.mfile.tree import CodeError

Function = Callable[..., Any]


def _real(function: Function) -> Function:
    """Where MATLAB's result would be complex, numpy's is NaN."""

    def checked(*operands: Matrix) -> Matrix:
        result = function(*operands)
        if (np.isnan(result) & ~np.isnan(sum(map(np.abs, operands)))).any():
            raise CodeError("the result is not a real number")
        return result

    return checked


def _either(left: Matrix, right: Matrix) -> Matrix:
    return as_truth(left) | as_truth(right)


def _both(left: Matrix, right: Matrix) -> Matrix:
    return as_truth(left) & as_truth(right)


_INFIX: dict[str, Function] = {
    **{"+": np.add, "-": np.subtract, "<": np.less, ">": np.greater, "==": np.equal},
    **{"<=": np.less_equal, ">=": np.greater_equal, "~=": np.not_equal, "!=": np.not_equal},
    **{"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
    **{"^": _real(np.power), ".^": _real(np.power)},
    **{"|": _either, "||": _either, "&": _both, "&&": _both},
}
_OF_EACH_CELL: dict[str, Function] = {
    **{name: _real(getattr(np, name)) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "ceil", "isinf", "isnan")},
    **{"acos": _real(np.arccos), "asin": _real(np.arcsin), "atan": np.arctan},
    **{"deg2rad": np.radians, "rad2deg": np.degrees, "isfinite": np.isfinite},
    "round": lambda x: np.trunc(x) + np.sign(x) * (abs(x - np.trunc(x)) >= 0.5),
}


def infix(sign: str, left: Matrix, right: Matrix, budget: Budget) -> Matrix:
    is_by_cell = {
        "*": left.size == 1 or right.size == 1,
        "/": right.size == 1,
        **dict.fromkeys(("^", "&&", "||"), left.size == right.size == 1),
    }.get(sign, True)
    if is_by_cell:
        return _by_cell(_INFIX[sign], budget, left, right)
    if sign != "*" or left.shape[1] != right.shape[0]:
        raise CodeError(f"{sign} is not read between matrices of these sizes")
    budget.spend(*left.shape, right.shape[1])
    return left.astype(float) @ right.astype(float)


def prefix(sign: str, operand: Matrix, budget: Budget) -> Matrix:
    budget.spend(*operand.shape)
    return ~as_truth(operand) if sign in "~!" else operand * (-1.0 if sign == "-" else 1.0)


def stepped(start: Matrix, step: Matrix, stop: Matrix, budget: Budget) -> Matrix:
    """`start:step:stop`."""
    first, stride, last = map(as_number, (start, step, stop))
    # The margin lets 0:0.1:0.3 reach its end.
    count = max(np.floor((last - first) / stride + 1e-10) + 1, 0) if stride else 0
    budget.spend(count)
    return first + stride * np.arange(count, dtype=float)[None]


def call(name: str, arguments: list[Matrix], budget: Budget) -> Matrix:
    try:
        inspect.signature(FUNCTIONS[name]).bind(budget, *arguments)
    except TypeError:
        raise CodeError(f"{name} is not read with {len(arguments)} arguments") from None
    for argument in arguments:
        budget.spend(*argument.shape)
    result = np.atleast_2d(FUNCTIONS[name](budget, *arguments))
    return result if result.dtype == bool else result.astype(float, copy=False)


def _by_cell(function: Function, budget: Budget, *operands: Matrix) -> Matrix:
    try:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    except ValueError:
        raise CodeError("the sizes of the two matrices do not agree") from None
    budget.spend(*shape)
    return function(*(operand.astype(float, copy=False) for operand in operands))


def _of_each_cell(function: Function, budget: Budget, matrix: Matrix) -> Matrix:
    return _by_cell(function, budget, matrix)


def _shape(rows: Matrix | None, columns: Matrix | None) -> tuple[int, int]:
    """The size in `zeros`, `zeros(n)`, `zeros(m, n)` or `zeros([m n])`."""
    if rows is None:
        return 1, 1
    if columns is None:
        rows, columns = (rows[:, :1], rows[:, 1:]) if rows.shape == (1, 2) else (rows, rows)
    lengths = as_number(rows), as_number(columns)
    if not all(length.is_integer() for length in lengths):
        raise CodeError("a size must be a whole number")
    return max(int(lengths[0]), 0), max(int(lengths[1]), 0)


def _filled(
    value: float, budget: Budget, rows: Matrix | None = None, columns: Matrix | None = None
) -> Matrix:
    shape = _shape(rows, columns)
    budget.spend(*shape)
    return np.full(shape, value)


def _repeated(
    budget: Budget, matrix: Matrix, rows: Matrix, columns: Matrix | None = None
) -> Matrix:
    times = _shape(rows, columns)
    budget.spend(*matrix.shape, *times)
    return np.tile(matrix, times)


def _size(budget: Budget, matrix: Matrix, axis: Matrix | None = None) -> Any:
    return matrix.shape if axis is None else matrix.shape[_axis(matrix, axis)]


def _axis(matrix: Matrix, axis: Matrix | None) -> int:
    if axis is None:
        return int(len(matrix) == 1)
    if as_number(axis) not in (1, 2):
        raise CodeError("a dimension must be 1 or 2")
    return int(as_number(axis)) - 1


def _reduced(function: Function, budget: Budget, matrix: Matrix, axis: Matrix | None = None) -> Any:
    if matrix.shape == (0, 0) and axis is None:
        return function(matrix)
    return function(matrix, axis=_axis(matrix, axis), keepdims=True)


def _extreme(function: Any, budget: Budget, matrix: Matrix, other: Matrix | None = None) -> Matrix:
    if other is not None:
        return _by_cell(function, budget, matrix, other)
    if not matrix.size:
        return np.zeros((0, 0))
    return _reduced(function.reduce, budget, matrix)


def _find(budget: Budget, matrix: Matrix) -> Matrix:
    found = np.flatnonzero(matrix.T) + 1
    return found[None] if len(matrix) == 1 else found[:, None]


def _is_member(budget: Budget, matrix: Matrix, members: Matrix) -> Matrix:
    budget.spend(matrix.size + members.size, 20)  # it sorts them
    return np.isin(matrix, members)


FUNCTIONS: dict[str, Function] = {
    **{name: partial(_of_each_cell, function) for name, function in _OF_EACH_CELL.items()},
    **{name: partial(_reduced, getattr(np, name)) for name in ("sum", "any", "all")},
    **dict.fromkeys(("Inf", "inf"), partial(_filled, math.inf)),
    **dict.fromkeys(("NaN", "nan", "NA"), partial(_filled, math.nan)),
    "zeros": partial(_filled, 0.0),
    "ones": partial(_filled, 1.0),
    "true": partial(_filled, True),
    "false": partial(_filled, False),
    "pi": lambda budget: math.pi,
    "eps": lambda budget: math.ulp(1.0),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "size": _size,
    "numel": lambda budget, matrix: matrix.size,
    "length": lambda budget, matrix: max(matrix.shape) if matrix.size else 0,
    "isempty": lambda budget, matrix: matrix.size == 0,
    "find": _find,
    "ismember": _is_member,
    "repmat": _repeated,
}
