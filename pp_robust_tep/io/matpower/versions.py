"""What columns 12 and 13 of `branch` are: angle limits in format 2, and flows in format 1."""

from typing import Any

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.io.matpower.remarks import Remarks

_SHARED_COLUMNS = 11
_SOLVED_FORMAT_1_COLUMNS = (15, 17)
_FORMAT_2_GEN_COLUMNS = 21


def without_flows(branch: Floats, version: Any, n_gen_columns: int, remarks: Remarks) -> Floats:
    """`branch`, cut to its first 11 columns if it is of format 1."""
    if isinstance(version, np.ndarray) and version.size == 1 and version.dtype.kind in "iuf":
        version = f"{version.item():g}"
    is_declared = isinstance(version, str)
    # Where no version is declared, MATPOWER goes by the width of gen.
    is_format_1 = version == "1" if is_declared else n_gen_columns < _FORMAT_2_GEN_COLUMNS
    if not is_format_1 or branch.shape[1] <= _SHARED_COLUMNS:
        return branch
    angles = branch[:, _SHARED_COLUMNS : _SHARED_COLUMNS + 2]
    is_symmetric = ((angles[:, 0] < 0) & (angles[:, 0] == -angles[:, -1])).all()
    if branch.shape[1] in _SOLVED_FORMAT_1_COLUMNS and not is_symmetric:
        return branch[:, :_SHARED_COLUMNS]
    if ((angles != 0) & (abs(angles) < 360)).any():
        message = (
            "the case says it is of format 1, so columns 12 and 13 are not read as angle limits"
            if is_declared
            else "the case gives no version, and columns 12 and 13 are read as angle limits, "
            "which MATPOWER would not do"
        )
        remarks.warn("branch", f"{message}; if they are limits, set version to '2'")
    return branch[:, :_SHARED_COLUMNS] if is_declared else branch
