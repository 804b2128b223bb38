"""Branches that dispatch steers: candidate HVDC links, and transformers with a range of shift."""

from dataclasses import replace

import numpy as np

from pp_robust_tep.model.grid.model import Branches
from pp_robust_tep.net.tables.rows import FINITE, NUMBER, POSITIVE, Range, Rows
from pp_robust_tep.net.tables.schema import SHIFT_COLUMNS

_SHIFT = Range("a number from -360 to 360", low=-360, high=360)
_SAME_DEGREE = 1e-9  # less is the rounding of degrees to radians
_NOT_OF_LINKS = (
    *("replaces", "min_p_mw", "parallel", "max_loading_percent", "emergency_rating_percent"),
    *("min_angle_degree", "max_angle_degree"),
)


def as_links(rows: Rows, plain: Branches) -> Branches:
    """`plain` are the rows of `candidate_dcline`, without susceptance or limits."""
    for column in ("loss_percent", "loss_mw"):
        message = "must be 0 or empty, as a link that runs both ways is modelled without losses"
        rows.refuse(np.abs(rows.number(column, FINITE, 0.0)) > 0, column, message)
    for column in _NOT_OF_LINKS:
        message = "must be empty; a candidate HVDC link is described by max_p_mw alone"
        rows.refuse(~np.isnan(rows.number(column, NUMBER, np.nan)), column, message)
    max_mw = rows.number("max_p_mw", POSITIVE)
    return replace(plain, rating_mw=max_mw, nominal_mw=max_mw, max_push_mw=max_mw)


def with_shift_ranges(rows: Rows, trafos: Branches) -> Branches:
    """Transformers that have a range stand at its middle, whatever their `shift_degree` is."""
    if not any(column in rows.frame for column in SHIFT_COLUMNS):
        return trafos
    least, most = (rows.number(column, _SHIFT, np.nan) for column in SHIFT_COLUMNS)
    is_given = [[cell is not None for cell in rows.objects(column)] for column in SHIFT_COLUMNS]
    for column, own, other in zip(SHIFT_COLUMNS, is_given, is_given[::-1], strict=True):
        rows.refuse(np.greater(other, own), column, "is empty, and a range needs both its ends")
    rows.refuse(least > most, "min_shift_degree", "must not exceed max_shift_degree")
    middle = (least + most) / 2
    is_shifter = ~np.isnan(middle)
    for column in ("min_angle_degree", "max_angle_degree"):
        is_limited = np.isfinite(rows.number(column, NUMBER, np.nan))
        message = "cannot be kept on a transformer whose shift dispatch sets; leave it empty"
        rows.refuse(is_shifter & is_limited, column, message)
    by_taps_rad = trafos.shift_rad - np.deg2rad(rows.number("shift_degree"))
    rows.remark(
        is_shifter & (np.abs(np.rad2deg(by_taps_rad)) > _SAME_DEGREE),
        "tap_pos",
        "the tap changer shifts the phase too, on top of the range from min_shift_degree to "
        "max_shift_degree; if that range stands for the taps, set tap_pos to tap_neutral",
    )
    reach_mw = np.abs(trafos.susceptance_mw_per_rad) * np.deg2rad(most - middle)
    return replace(
        trafos,
        shift_rad=np.where(is_shifter, by_taps_rad + np.deg2rad(middle), trafos.shift_rad),
        max_push_mw=np.where(is_shifter, reach_mw, 0.0),
        middle_shift_degree=middle,
    )
