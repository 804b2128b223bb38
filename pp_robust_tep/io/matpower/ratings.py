"""`rateB` or `rateC` as a branch's limit after an outage."""

import numpy as np
import pandas as pd

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.matpower.remarks import Remarks

_COLUMNS = {"rateB": "rate_b", "rateC": "rate_c"}


def check_rating_name(rating: object) -> None:
    if rating is not None and not (isinstance(rating, str) and rating in _COLUMNS):
        raise option_error("emergency_rating", f"must be 'rateB', 'rateC' or None; got {rating!r}")


def with_emergency_rating(
    field: str, branch: pd.DataFrame, rating: str, remarks: Remarks
) -> pd.DataFrame:
    """`branch` with `emergency_rating_percent`, which is NaN where the case gives none."""
    column = _COLUMNS[rating]
    emergency_mva = branch[column]
    remarks.refuse(field, "must be a number from 0", ~(emergency_mva >= 0), column)
    is_rated = branch.rate_a.between(0, np.inf, inclusive="neither")
    percent = 100 * (emergency_mva / branch.rate_a).where(is_rated & (emergency_mva > 0))
    for where, message in (
        (
            is_rated & (emergency_mva == 0),
            f"{rating} is 0, so the emergency_rating_percent of Contingencies applies",
        ),
        (
            percent < 100,
            f"{rating} is below rateA, which planning for outages refuses; correct it, or set "
            "emergency_rating_percent in the net to 100",
        ),
        (
            ~is_rated & emergency_mva.between(0, np.inf, inclusive="neither"),
            f"rateA sets no limit, so {rating} is not used and none holds after an outage either",
        ),
    ):
        remarks.warn(field, message, where & (branch.br_status != 0), column)
    return branch.assign(emergency_rating_percent=percent)
