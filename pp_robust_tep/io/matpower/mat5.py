"""The variables of a .mat file of versions 5 to 7, as far as a case needs them.

The layout is that of MathWorks' "MAT-File Format". scipy's reader trusts the types and sizes that
a file declares, so a single damaged byte can crash the interpreter.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

HEADER_BYTES = 128
MAX_ELEMENTS = 2_000_000
"""An element takes a few µs, and a name in a list is five of them."""

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_ARRAY, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC, _OPAQUE = 1, 2, 4, 5, range(6, 16), 17
_COMPLEX_FLAG = 0x800
_NOT_READ = object()
"""Stands for an object, a complex matrix, or whatever lies deeper than a case's data."""

Element = tuple[int, memoryview]


class DamageError(Exception):
    """The bytes do not follow the format."""


class TooLargeError(Exception):
    """The file unpacks to more than its limit."""


class Mat5File:
    """Gives a matrix as a 2-D array, text as a str, texts as rows and a struct as a dict."""

    def __init__(self, data: bytes, limit_bytes: int) -> None:
        mark = data[HEADER_BYTES - 2 : HEADER_BYTES]
        if mark not in (b"IM", b"MI"):
            raise DamageError("it lacks MATLAB's header")
        self._order = "<" if mark == b"IM" else ">"
        self._body = memoryview(data)[HEADER_BYTES:]
        self._spare_bytes = limit_bytes
        self._n_elements = 0

    def variables(self) -> dict[str, Any]:
        variables = {}
        for element in self._elements(self._body):
            if element[0] == _COMPRESSED:
                element = _next(self._elements(self._unpacked(element[1])))
            name, value = self._array(element, depth=0)
            if name:  # the one without a name holds the insides of MATLAB's objects
                variables[name] = value
        return variables

    def _unpacked(self, packed: memoryview) -> memoryview:
        unpacker = zlib.decompressobj()
        try:
            data = unpacker.decompress(packed, self._spare_bytes + 1)
        except zlib.error as error:
            raise DamageError(str(error)) from None
        self._spare_bytes -= len(data)
        if self._spare_bytes < 0:
            raise TooLargeError
        return memoryview(data)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position + 8 <= len(data):
            self._count(1)
            kind, size = struct.unpack_from(self._order + "II", data, position)
            start, end = position + 8, position + 8 + size
            if kind >> 16:  # up to four bytes are packed into the tag
                kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            if start + size > min(end, len(data)):
                raise DamageError("it ends in the middle of a variable")
            yield kind, data[start : start + size]
            position = end if kind == _COMPRESSED else end + (position - end) % 8

    def _count(self, n_elements: int) -> None:
        self._n_elements += n_elements
        if self._n_elements > MAX_ELEMENTS:
            raise DamageError(f"it has over the limit of {MAX_ELEMENTS:,} elements")

    def _numbers(self, element: Element, must_be_whole: bool = False) -> Any:
        kind, data = element
        code = _NUMBER_TYPES.get(kind, "")
        if not code or len(data) % int(code[1]) or (must_be_whole and code[0] == "f"):
            raise DamageError("numbers are of a wrong type")
        return np.frombuffer(data, self._order + code)

    def _whole_numbers(self, element: Element, counts: range) -> list[int]:
        numbers = self._numbers(element, must_be_whole=True)
        if len(numbers) not in counts or min(values := numbers.tolist()) < 0:
            raise DamageError("a variable has a wrong description")
        return list(values)

    def _array(self, element: Element, depth: int) -> tuple[str, Any]:
        """The name and the value. A variable has depth 0, and a field of it depth 1."""
        if element[0] != _ARRAY:
            raise DamageError("a variable is missing where one should begin")
        if not element[1]:
            return "", np.zeros((0, 0))
        parts = self._elements(element[1])
        flags = self._whole_numbers(_next(parts), range(2, 3))[0]
        kind = flags & 0xFF
        if kind == _OPAQUE:  # such as a string in double quotes; it has no dimensions
            return _name(_next(parts)[1]), _NOT_READ
        shape = self._whole_numbers(_next(parts), range(2, 33))
        name = _name(_next(parts)[1])
        value: Any = _NOT_READ
        if 0 in shape:
            value = np.zeros((0, 0))
        elif flags & _COMPLEX_FLAG or len(shape) > 2:
            pass
        elif kind == _CHAR:
            value = self._text(_next(parts), shape)
        elif kind in _NUMERIC:
            value = _shaped(self._numbers(_next(parts)), shape)
        elif kind == _SPARSE:
            value = self._sparse(parts, shape)
        elif kind == _CELL and depth < 2:
            cells = [self._array(_next(parts), depth=2)[1] for _ in range(math.prod(shape))]
            texts = [cell if isinstance(cell, str) else "" for cell in cells]
            value = [tuple(texts[row :: shape[0]]) for row in range(shape[0])]
        elif kind == _STRUCT and depth == 0 and shape == [1, 1]:
            value = self._fields(parts)
        return name, value

    def _text(self, element: Element, shape: list[int]) -> str | list[tuple[str]]:
        self._count(shape[0] - 1)
        if element[0] == _UTF8:
            text = bytes(element[1]).decode("utf-8", "replace")
        else:
            codes = self._numbers(element, must_be_whole=True)
            text = codes.astype("<u4").tobytes().decode("utf-32-le", "replace")
        # Each row of a text matrix is a name, and the matrix is stored column by column.
        rows = [text[row :: shape[0]].strip() for row in range(shape[0])]
        return [(row,) for row in rows] if len(rows) > 1 else rows[0]

    def _sparse(self, parts: Iterator[Element], shape: list[int]) -> Any:
        rows, starts = (self._numbers(_next(parts), must_be_whole=True) for _ in range(2))
        try:
            values = self._numbers(_next(parts))
        except DamageError:
            return _NOT_READ  # MATLAB declares a logical matrix's bytes to be doubles
        if len(starts) != shape[1] + 1 or max(shape) >= 2**31:
            raise DamageError("a sparse matrix does not fit its size")
        counts = np.diff(starts.astype(np.int64))
        n_values = int(starts[-1])
        if starts[0] or (counts < 0).any() or not 0 <= starts.min() <= starts.max() <= len(rows):
            raise DamageError("a sparse matrix does not fit its size")
        if n_values > len(values):
            return _NOT_READ
        rows, columns = rows[:n_values].astype(np.int64), np.repeat(np.arange(shape[1]), counts)
        if ((rows < 0) | (rows >= shape[0])).any():
            raise DamageError("a sparse matrix does not fit its size")
        return sparse.coo_array((values[:n_values].astype(float), (rows, columns)), tuple(shape))

    def _fields(self, parts: Iterator[Element]) -> dict[str, Any]:
        length = max(self._whole_numbers(_next(parts), range(1, 2))[0], 1)
        names = _next(parts)[1]
        return {
            _name(names[start : start + length]): self._array(_next(parts), depth=1)[1]
            for start in range(0, len(names), length)
        }


def _next(elements: Iterator[Element]) -> Element:
    if (element := next(elements, None)) is None:
        raise DamageError("a variable lacks some of its parts")
    return element


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")


def _shaped(numbers: Any, shape: list[int]) -> Any:
    if len(numbers) != math.prod(shape):
        raise DamageError("a matrix does not fit its size")
    return numbers.reshape(shape, order="F")
