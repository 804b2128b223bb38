"""A case's further ratings and its ramps, as the limits that hold after an outage."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.matpower.remarks import Remarks
from pp_robust_tep.net.tables.migration import migrate

RATING_COLUMNS = _EMERGENCY, _SHORT_TERM = "emergency_rating_percent", "short_term_rating_percent"
RAMPS = ("ramp_10", "ramp_30")
_RATES = {"rateB": "rate_b", "rateC": "rate_c"}


@dataclass(frozen=True)
class OutageLimits:
    """Which of a case's columns the user has asked for, by the readers' arguments."""

    emergency_rating: str | None = None
    short_term_rating: str | None = None
    redispatch: str | None = None

    def __post_init__(self) -> None:
        for argument, name in vars(self).items():
            names = RAMPS if argument == "redispatch" else tuple(_RATES)
            if name is not None and not (isinstance(name, str) and name in names):
                choices = ", ".join(map(repr, names))
                raise option_error(argument, f"must be {choices} or None; got {name!r}")

    @property
    def ratings(self) -> dict[str, str]:
        """The rating that fills each column of the net."""
        asked = {_EMERGENCY: self.emergency_rating, _SHORT_TERM: self.short_term_rating}
        return {column: rating for column, rating in asked.items() if rating}

    def mark(self, net: pandapowerNet) -> None:
        """Give a new net today's format, lest a migration take our columns for the user's own."""
        if self.short_term_rating or self.redispatch:
            migrate(net)


def rating_percents(branch: pd.DataFrame, limits: OutageLimits) -> pd.DataFrame:
    """The columns of `limits.ratings` for rows of `rate_a` to `rate_c`; NaN where none is given."""
    percents = pd.DataFrame(index=branch.index)
    for column, rating in limits.ratings.items():
        mva = branch[_RATES[rating]]
        percents[column] = 100 * (mva / branch.rate_a).where(_is_limit(branch.rate_a) & (mva > 0))
    return percents


def rating_doubts(
    branch: pd.DataFrame, limits: OutageLimits
) -> Iterator[tuple[str, str, pd.Series]]:
    """What to warn of: the case's column, a message, and the rows that it concerns."""
    percents, is_rated = rating_percents(branch, limits), _is_limit(branch.rate_a)
    for column, rating in limits.ratings.items():
        rate = _RATES[rating]
        message = f"{rating} is 0, so the {column} of Contingencies applies"
        if column == _SHORT_TERM:
            message += "; unless that is a number, the flow just after an outage has no limit"
        yield rate, message, is_rated & (branch[rate] == 0)
        message = (
            f"{rating} is below rateA, which planning for outages refuses; correct it, or set "
            f"{column} in the net to 100"
        )
        yield rate, message, percents[column] < 100
        message = (
            f"rateA sets no limit, so {rating} is not used and none holds after an outage either"
        )
        yield rate, message, ~is_rated & _is_limit(branch[rate])
    if limits.emergency_rating and limits.short_term_rating:
        message = (
            f"the short-term rating, {limits.short_term_rating}, is below the emergency rating, "
            f"{limits.emergency_rating}, which planning for outages refuses; are the two swapped?"
        )
        yield (
            _RATES[limits.short_term_rating],
            message,
            percents[_SHORT_TERM] < percents[_EMERGENCY],
        )


def with_ratings(
    field: str, branch: pd.DataFrame, limits: OutageLimits, remarks: Remarks
) -> pd.DataFrame:
    for rate in sorted({_RATES[rating] for rating in limits.ratings.values()}):
        remarks.refuse(field, "must be a number from 0", ~(branch[rate] >= 0), rate)
    for rate, message, where in rating_doubts(branch, limits):
        remarks.warn(field, message, where & (branch.br_status != 0), rate)
    return branch.join(rating_percents(branch, limits))


def with_redispatch(gen: pd.DataFrame, ramp: str, remarks: Remarks) -> pd.DataFrame:
    """`gen` with `max_redispatch_mw`, which is NaN where the case gives none.

    A 0 is no ramp of 0 MW: cases without ramp data are filled with it.
    """
    ramp_mw = gen[ramp]
    remarks.refuse("gen", "must be a number from 0", ~(ramp_mw >= 0), ramp)
    range_mw = (gen.pmax - gen.pmin).where(gen.status > 0, 0.0)
    message = (
        f"{ramp} is 0 or missing, which counts as not given, so the redispatch_percent of "
        "Contingencies applies; unless that is a number, the unit moves freely after an outage. "
        "To hold it still, set max_redispatch_mw in the net to 0"
    )
    remarks.warn("gen", message, (ramp_mw == 0) & (range_mw > 0), ramp)
    binds = (ramp_mw > 0) & (ramp_mw < range_mw)
    if binds.any() and (ramp_mw == gen.ramp_agc)[binds].all():
        message = (
            f"equals ramp_agc, which is per minute, but is read as the MW in all {ramp[-2:]} "
            f"minutes; if it is per minute too, multiply max_redispatch_mw by {ramp[-2:]}"
        )
        remarks.warn("gen", message, column=ramp)
    return gen.assign(max_redispatch_mw=ramp_mw.where(ramp_mw > 0))


def _is_limit(mva: pd.Series) -> pd.Series:
    return mva.between(0, np.inf, inclusive="neither")
