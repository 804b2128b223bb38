"""The fields of a MATPOWER .mat file."""

import io
import struct
import zlib
from typing import Any

import numpy as np

from pp_robust_tep.errors import TepError
from pp_robust_tep.readers.files import FilePath, file_error

_HEADER_BYTES = 128
_COMPRESSED = 15
_STEP_BYTES = 10_000


def parse_mat_file(path: FilePath, data: bytes, limit_bytes: int) -> dict[str, Any]:
    """The fields of the one case in the file, whatever its variable is called."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise file_error(path, "is a version 7.3 .mat file; save it with the flag -v7")
    if data.startswith(b"# Created by Octave"):
        raise file_error(path, "is in Octave's own text format; save it with the flag -v7")
    try:
        _check_unpacked_size(path, data, limit_bytes)
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except TepError:
        raise
    except Exception as error:  # scipy passes on whatever a damaged file raises
        raise file_error(path, f"is not a readable .mat file: {error}") from error
    cases = {name: v for name, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1:
        raise file_error(path, f"holds several cases, {list(cases)}; save one alone")
    fields = next(iter(cases.values()), variables)
    return {name: _plain(value) for name, value in fields.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return [item.strip() if isinstance(item, str) else "" for item in value.ravel()]
    return value


def _check_unpacked_size(path: FilePath, data: bytes, limit_bytes: int) -> None:
    byte_order = ">" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"MI" else "<"
    position, unpacked = _HEADER_BYTES, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(byte_order + "II", data, position)
        packed = data[position + 8 : position + 8 + size] if kind == _COMPRESSED else b""
        unpacker = zlib.decompressobj()
        for start in range(0, len(packed), _STEP_BYTES):
            unpacked += len(unpacker.decompress(packed[start : start + _STEP_BYTES]))
            if unpacked > limit_bytes:
                raise file_error(path, f"unpacks to over the limit of {limit_bytes / 1e6:,.0f} MB")
        position += 8 + size
