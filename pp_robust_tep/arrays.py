"""The array types used throughout, and arrays as keys."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Texts: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any
"""A `scipy.sparse.csr_array`."""


def rounded_key(values: Floats) -> bytes:
    """Equal for arrays that differ by a solver's noise, or by the sign of a zero."""
    return (values.round(9) + 0.0).tobytes()
