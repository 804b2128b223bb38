"""The fields of a MATPOWER .mat file."""

import io
import warnings
from typing import Any

import numpy as np

from pp_robust_tep.io.files import FilePath, file_error
from pp_robust_tep.io.matpower.mat5 import DamageError, Mat5File, TooLargeError

_MAX_SEEKS = 10_000
"""scipy takes two for each variable, and a case has a dozen variables."""


def parse_mat_file(path: FilePath, data: bytes, limit_bytes: int) -> dict[str, Any]:
    """The fields of the one case in the file, whatever its variable is called."""
    if data.startswith(b"MATLAB 7.3"):
        raise file_error(path, "is a version 7.3 .mat file; save it with the flag -v7")
    if data.startswith(b"# Created by Octave"):
        raise file_error(path, "is in Octave's own text format; save it with the flag -v7")
    try:
        # Version 4 begins with a small integer, and later ones with text.
        variables = _version_4(data) if 0 in data[:4] else Mat5File(data, limit_bytes).variables()
    except DamageError as error:
        raise file_error(path, f"is not a readable .mat file: {error}") from None
    except TooLargeError:
        message = f"unpacks to over the limit of {limit_bytes / 1e6:,.0f} MB"
        raise file_error(path, message) from None
    cases = {name: v for name, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1:
        raise file_error(path, f"holds several cases, {list(cases)}; save one alone")
    return next(iter(cases.values()), variables)


class _BoundedStream(io.BytesIO):
    """A negative size in a damaged header would send scipy round in a circle."""

    _n_seeks = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._n_seeks += 1
        if self._n_seeks > _MAX_SEEKS:
            raise DamageError("its list of variables does not end")
        return super().seek(offset, whence)


def _version_4(data: bytes) -> dict[str, Any]:
    """scipy reads this version in plain Python, so damage can only raise or warn."""
    from scipy.io import loadmat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            variables = loadmat(_BoundedStream(data))
    except Exception as error:
        raise DamageError(str(error)) from error
    return {name: _plain(value) for name, value in variables.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        texts = [str(text).strip() for text in value.ravel()]
        return texts[0] if len(texts) == 1 else [(text,) for text in texts]
    return value
